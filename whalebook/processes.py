"""End a process together with those that it started."""

import contextlib
import os
import signal
import sys

import psutil


def end_family(pid: int) -> None:
    """End a process that was started in a new session, and its descendants. It may be the caller."""
    with contextlib.suppress(OSError, psutil.Error):
        if sys.platform != "win32":
            os.killpg(pid, signal.SIGTERM)  # which spares joblib's resource tracker, so that it can tidy up
            return
        for process in [*psutil.Process(pid).children(recursive=True), psutil.Process(pid)]:
            with contextlib.suppress(psutil.Error):
                process.kill()

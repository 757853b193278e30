"""A Jupyter kernel that never outlives the command that started it, and takes its workers with it.

It runs as ``python -m whalecore.book.build.processes COMMAND_PID``, followed by ipykernel's own arguments.
"""

import contextlib
import os
import signal
import sys
import threading
import time

import psutil

POSIX = os.name == "posix"


def end_family(pid: int) -> None:
    """End a kernel and every process that it started. It may be the caller."""
    if not POSIX:
        with contextlib.suppress(psutil.Error):
            kernel = psutil.Process(pid)
            for process in [*kernel.children(recursive=True), kernel]:
                with contextlib.suppress(psutil.Error):
                    process.kill()
        return
    # The kernel leads a process group. SIGTERM spares joblib's resource tracker, which then tidies up and exits.
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(pid, signal.SIGTERM)
        deadline = time.monotonic() + 1
        while time.monotonic() < deadline:
            with contextlib.suppress(ChildProcessError):
                os.waitpid(pid, os.WNOHANG)
            os.killpg(pid, 0)
            time.sleep(0.02)
        os.killpg(pid, signal.SIGKILL)


def wait_for_end(pid: int) -> None:
    """Return once a process has ended, whether or not anybody has collected its exit code."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.1)


def main() -> None:
    command = int(sys.argv.pop(1))

    def watch() -> None:
        wait_for_end(command)
        end_family(os.getpid())

    threading.Thread(target=watch, daemon=True).start()
    # Given this, ipykernel would watch too, and whenever it noticed first it would exit and leave the workers behind.
    os.environ.pop("JPY_PARENT_PID", None)
    from ipykernel.kernelapp import launch_new_instance

    launch_new_instance()


if __name__ == "__main__":
    main()

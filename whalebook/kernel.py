"""The process in which chapters run: an IPython shell that takes cells, and gives outputs as a notebook holds them.

It runs as ``python -m whalebook.kernel COMMAND_PID``. Each line of its input is a cell in JSON, and it answers with a
line for each output and then an empty one.
"""

import base64
import contextlib
import gc
import io
import json
import logging
import os
import sys
import threading
import time
from typing import Any

import joblib
import psutil
from IPython.core.displayhook import DisplayHook
from IPython.core.displaypub import DisplayPublisher
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

from whalebook.processes import end_family


def main() -> None:
    # The pipes move to descriptors of their own, which no cell or worker can read or write.
    requests, replies = open(os.dup(0), "rb"), open(os.dup(1), "w", buffering=1, encoding="ascii")  # noqa: SIM115
    for descriptor in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)

    def send(kind: str, **output: Any) -> None:
        replies.write(json.dumps({"output_type": kind, **output}, default=_plain) + "\n")

    class Stream(io.TextIOBase):
        def __init__(self, name: str) -> None:
            self.name = name

        def write(self, text: str) -> int:
            send("stream", name=self.name, text=text)
            return len(text)

    class Displays(DisplayPublisher):
        def publish(self, data: Any, metadata: Any = None, *_: Any, **__: Any) -> None:  # type: ignore[override]
            send("display_data", data=data, metadata=metadata or {})

    class LastValue(DisplayHook):
        def write_output_prompt(self) -> None:
            pass

        def write_format_data(self, format_dict: Any, md_dict: Any = None) -> None:
            send("execute_result", data=format_dict, metadata=md_dict or {}, execution_count=None)

    settings = Config(HistoryManager={"enabled": False}, InteractiveShell={"colors": "nocolor", "separate_out2": ""})
    shell = InteractiveShell.instance(config=settings, display_pub_class=Displays, displayhook_class=LastValue)
    sys.stdout, sys.stderr = Stream("stdout"), Stream("stderr")
    progress = logging.getLogger("whalecore.progress")
    progress.addHandler(logging.StreamHandler(Stream("progress")))
    progress.setLevel(logging.INFO)
    sys.path.append("")  # for a reader's own module beside the chapter
    threading.Thread(target=_end_with, args=(int(sys.argv.pop()),), daemon=True).start()

    for cell in map(json.loads, requests):
        if cell["folder"]:  # a new chapter. Compiled code and workers stay, to save time
            shell.reset()
            gc.freeze()  # what is left is the libraries' own, and the collector need not search it again
            os.chdir(cell["folder"])
        os.environ["WHALECORE_JOBS"] = str(cell["jobs"])
        joblib.parallel_config(n_jobs=cell["jobs"])
        done = shell.run_cell(cell["code"])
        if error := done.error_before_exec or done.error_in_exec:
            send("error", ename=type(error).__name__, evalue=str(error))
        replies.write("\n")


def _end_with(command: int) -> None:
    """Never outlive the command, even if it is killed."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(command)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.1)
    end_family(os.getpid())


def _plain(value: Any) -> Any:
    """What JSON lacks: a picture's bytes, and NumPy's numbers."""
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value.item()


if __name__ == "__main__":
    main()

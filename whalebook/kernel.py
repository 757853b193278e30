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
import tempfile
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
from whalecore.errors import InputError


def main() -> None:
    # The pipes move to descriptors of their own, which no cell or worker can read or write.
    requests, replies = open(os.dup(0), "rb"), open(os.dup(1), "w", buffering=1, encoding="ascii")  # noqa: SIM115
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    of_workers = {name: tempfile.TemporaryFile("a+b", buffering=0) for name in ("stdout", "stderr")}  # noqa: SIM115
    for descriptor, file in enumerate(of_workers.values(), 1):
        os.dup2(file.fileno(), descriptor)

    def send(kind: str, **output: Any) -> None:
        replies.write(json.dumps({"output_type": kind, **output}, default=_plain) + "\n")

    class Stream(io.TextIOBase):
        encoding = "utf-8"

        def __init__(self, name: str) -> None:
            self.name = name

        def write(self, text: str) -> int:
            send("stream", name=self.name, text=text)
            return len(text)

    class Displays(DisplayPublisher):
        def publish(self, data: Any, metadata: Any = None, *_: Any, **how: Any) -> None:  # type: ignore[override]
            kind = "update" if how.get("update") else "display_data"
            send(kind, data=data, metadata=metadata or {}, **how.get("transient") or {})

        def clear_output(self, wait: bool = False) -> None:
            send("clear")

    class LastValue(DisplayHook):
        def write_output_prompt(self) -> None:
            pass

        def write_format_data(self, format_dict: Any, md_dict: Any = None) -> None:
            send("execute_result", data=format_dict, metadata=md_dict or {}, execution_count=None)

    settings = Config(HistoryManager={"enabled": False}, InteractiveShell={"colors": "nocolor", "separate_out2": ""})
    shell = InteractiveShell.instance(config=settings, display_pub_class=Displays, displayhook_class=LastValue)
    vars(shell)["enable_gui"] = lambda gui=None: None  # which %matplotlib calls
    sys.stdout, sys.stderr = Stream("stdout"), Stream("stderr")
    progress = logging.getLogger("whalecore.progress")
    progress.addHandler(logging.StreamHandler(Stream("progress")))
    progress.setLevel(logging.INFO)
    gc.set_threshold(20_000)  # simulations make many objects and few cycles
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
            kind = next((each for each in (InputError, OSError) if isinstance(error, each)), type(error))
            send("error", ename=kind.__name__, evalue=str(error))
        for name, file in of_workers.items():
            file.seek(0)
            send("stream", name=name, text=file.read().decode(errors="replace"))
            file.truncate(0)
        replies.write("\n")


def _end_with(command: int) -> None:
    """Never outlive the command, even if it is killed."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(command)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.1)
    end_family(os.getpid())


def _plain(value: Any) -> Any:
    """What JSON lacks: a picture's bytes, NumPy's numbers, and dates."""
    return base64.b64encode(value).decode() if isinstance(value, bytes) else getattr(value, "item", value.__str__)()


if __name__ == "__main__":
    main()

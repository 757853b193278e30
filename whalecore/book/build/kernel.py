"""One Jupyter kernel for every chapter. nbclient runs the cells; this starts it, and leaves no process behind."""

import asyncio
import contextlib
import logging
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import nbformat
from jupyter_client.asynchronous.client import AsyncKernelClient
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient
from nbclient.exceptions import DeadKernelError

_POSIX = os.name == "posix"
_QUIET = logging.Logger("kernel", logging.CRITICAL)  # what nbclient would log is raised too


class Kernel(NotebookClient):
    """This Python as a kernel, whatever kernels the user has installed. ``watch`` sees each output as it comes."""

    def __init__(self, manager: KernelManager, watch: Callable[[nbformat.NotebookNode], None]) -> None:
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell()])
        patient = {"iopub_timeout": 120, "raise_on_iopub_timeout": True}  # by default, late outputs are dropped
        super().__init__(notebook, manager, allow_errors=True, record_timing=False, log=_QUIET, **patient)
        self._watch = watch

    def output(self, *arguments: Any, **options: Any) -> nbformat.NotebookNode | None:
        if output := super().output(*arguments, **options):
            self._watch(output)
        return output

    def run(self, code: str) -> list[nbformat.NotebookNode]:
        """Run a cell, and give its outputs. An error is one of them."""
        self.reset_execution_trackers()
        try:
            return self.execute_cell(nbformat.v4.new_code_cell(code), 0, store_history=False).outputs
        except DeadKernelError:
            raise ChildProcessError("the Python process that ran it died, perhaps for lack of memory") from None

    def begin(self, folder: Path) -> None:
        """Forget the last chapter's variables and move to a folder. Compiled code and workers stay, to save time."""
        self._do(f"get_ipython().reset(); __import__('os').chdir({str(folder)!r})")

    def _do(self, code: str) -> None:
        for output in self.run(code):
            if output.output_type == "error":
                raise ChildProcessError(f"the kernel could not be prepared: {output.ename}: {output.evalue}")


@contextlib.contextmanager
def started(environment: Mapping[str, str], watch: Callable[[nbformat.NotebookNode], None]) -> Iterator[Kernel]:
    """Start a kernel, and afterwards end it and every worker that it started."""
    with tempfile.TemporaryDirectory(prefix="whalecore-") as folder:
        sockets = len(folder) < 80 and _POSIX  # a socket's path has room for about 100 characters
        manager = KernelManager(
            client_class="jupyter_client.asynchronous.AsyncKernelClient",
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            connection_file=os.path.join(folder, "kernel.json"),
            **({"transport": "ipc", "ip": os.path.join(folder, "kernel")} if sockets else {}),
        )
        manager.start_kernel(
            env={**environment, "IPYTHONDIR": folder},
            extra_arguments=["--HistoryManager.enabled=False", "--InteractiveShell.colors=nocolor"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        kernel = Kernel(manager, watch)
        kernel.kc = client = cast(AsyncKernelClient, manager.client())
        try:
            client.start_channels(hb=False)
            try:
                run_sync(client.wait_for_ready)(timeout=120)
            except RuntimeError as error:
                raise ChildProcessError(f"the kernel did not start: {error}") from error
            kernel._do(f"from {__name__} import end_with; end_with({os.getpid()})")
            yield kernel
        finally:
            run_sync(_stop_waiting)()
            client.stop_channels()
            _end(manager)


async def _stop_waiting() -> None:
    """Cancel what nbclient was awaiting when Ctrl-C came, or each task would complain as Python exits."""
    waiting = asyncio.all_tasks() - {asyncio.current_task()}
    for task in waiting:
        task.cancel()
    await asyncio.gather(*waiting, return_exceptions=True)


def end_with(parent: int) -> None:
    """Inside a kernel: end it and its workers as soon as the command that started it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os.killpg(0, signal.SIGTERM)

    if _POSIX and os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


def _end(manager: KernelManager) -> None:
    # The kernel leads a process group. SIGTERM spares joblib's resource tracker, which then tidies up and exits.
    if group := getattr(manager.provisioner, "pgid", None):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(group, signal.SIGTERM)
            deadline = time.monotonic() + 1
            while time.monotonic() < deadline:
                manager.is_alive()  # reaps the kernel
                os.killpg(group, 0)
                time.sleep(0.02)
            os.killpg(group, signal.SIGKILL)
    manager.shutdown_kernel(now=True)

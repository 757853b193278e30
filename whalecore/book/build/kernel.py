"""A Jupyter kernel for a series of chapters. nbclient runs the cells; this starts it, and leaves no process behind."""

import asyncio
import contextlib
import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Awaitable, Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

import nbformat
from jupyter_client.asynchronous.client import AsyncKernelClient
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient
from nbclient.exceptions import DeadKernelError

from whalecore.book.build import processes

Value = TypeVar("Value")
_QUIET = logging.Logger("kernel", logging.CRITICAL)  # what nbclient would log is raised too


class Stopped(Exception):
    """Another thread asked the kernel to stop."""


class Kernel(NotebookClient):
    """This Python as a kernel, whatever kernels the user has installed. ``watch`` sees each output as it comes."""

    def __init__(self, manager: KernelManager, stop: threading.Event) -> None:
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell()])
        patient = {"iopub_timeout": 120, "raise_on_iopub_timeout": True}  # by default, late outputs are dropped
        super().__init__(notebook, manager, allow_errors=True, record_timing=False, log=_QUIET, **patient)
        self.watch: Callable[[nbformat.NotebookNode], None] = lambda _: None
        self._stop = stop
        self._jobs: int | None = None

    def output(self, *arguments: Any, **options: Any) -> nbformat.NotebookNode | None:
        if output := super().output(*arguments, **options):
            self.watch(output)
        return output

    def run(self, code: str) -> list[nbformat.NotebookNode]:
        """Run a cell, and give its outputs. An error is one of them."""
        self.reset_execution_trackers()
        try:
            return self.wait(self.async_execute_cell(nbformat.v4.new_code_cell(code), 0, store_history=False)).outputs
        except DeadKernelError:
            raise ChildProcessError("the Python process that ran it died, perhaps for lack of memory") from None

    def begin(self, folder: Path) -> None:
        """Forget the last chapter's variables and move to a folder. Compiled code and workers stay, to save time."""
        # What outlives the reset is the libraries' own, and the garbage collector need not search it again.
        self._prepare(f"get_ipython().reset(); __import__('gc').freeze(); __import__('os').chdir({str(folder)!r})")

    def set_jobs(self, jobs: int) -> None:
        """Change the number of workers, for the rest of this chapter and for those that follow."""
        if jobs != self._jobs:
            self._prepare(f"__import__('os').environ['WHALECORE_JOBS'] = '{jobs}'")
            self._prepare(f"__import__('joblib').parallel_config(n_jobs={jobs});")
            self._jobs = jobs

    def _prepare(self, code: str) -> None:
        for output in self.run(code):
            if output.output_type == "error":
                raise ChildProcessError(f"the kernel could not be prepared: {output.ename}: {output.evalue}")

    def wait(self, work: Awaitable[Value]) -> Value:
        """The result of some work, unless the kernel is asked to stop first."""

        async def race() -> Value:
            task = asyncio.ensure_future(work)
            while not task.done():
                if self._stop.is_set():
                    raise Stopped
                await asyncio.wait([task], timeout=0.05)
            return task.result()

        return run_sync(race)()


@contextlib.contextmanager
def started(environment: Mapping[str, str], stop: threading.Event) -> Iterator[Kernel]:
    """Start a kernel, and afterwards end it and every worker that it started."""
    with tempfile.TemporaryDirectory(prefix="whalecore-", ignore_cleanup_errors=True) as folder:
        sockets = len(folder) < 80 and processes.POSIX  # a socket's path has room for about 100 characters
        manager = KernelManager(
            client_class="jupyter_client.asynchronous.AsyncKernelClient",
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            connection_file=os.path.join(folder, "kernel.json"),
            **({"transport": "ipc", "ip": os.path.join(folder, "kernel")} if sockets else {}),
        )
        launcher = [sys.executable, "-P", "-m", processes.__name__, str(os.getpid())]
        cast(Any, manager.kernel_spec).argv = [*launcher, "-f", "{connection_file}"]
        manager.start_kernel(
            env={**environment, "IPYTHONDIR": folder},
            extra_arguments=["--HistoryManager.enabled=False", "--InteractiveShell.colors=nocolor"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        kernel = Kernel(manager, stop)
        kernel.kc = client = cast(AsyncKernelClient, manager.client())
        try:
            client.start_channels(hb=False)
            try:
                kernel.wait(client.wait_for_ready(timeout=120))
            except RuntimeError as error:
                raise ChildProcessError(f"the kernel did not start: {error}") from error
            yield kernel
        finally:
            run_sync(_stop_waiting)()
            client.stop_channels()
            processes.end_family(cast(Any, manager.provisioner).pid)
            manager.shutdown_kernel(now=True)


async def _stop_waiting() -> None:
    """Cancel what nbclient was awaiting when it was stopped, or each task would complain as Python exits."""
    waiting = asyncio.all_tasks() - {asyncio.current_task()}
    for task in waiting:
        task.cancel()
    await asyncio.gather(*waiting, return_exceptions=True)

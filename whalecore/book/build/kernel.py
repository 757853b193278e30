"""A Jupyter kernel that runs cells, notices its own death, and leaves no process behind."""

import contextlib
import os
import queue
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import nbformat
from jupyter_client.blocking.client import BlockingKernelClient
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

_POSIX = os.name == "posix"
_OUTPUTS = ("stream", "display_data", "execute_result", "error")


class Kernel:
    """This Python as a kernel, whatever kernels the user has installed."""

    def __init__(self, manager: KernelManager, client: BlockingKernelClient) -> None:
        self._manager, self._client = manager, client

    def run(self, code: str) -> Iterator[nbformat.NotebookNode]:
        """Run a cell, and yield its outputs as they come."""
        request = self._client.execute(code, store_history=False, allow_stdin=False)
        while True:
            try:
                message = self._client.get_iopub_msg(timeout=0.5)
            except queue.Empty:
                if self._manager.is_alive():
                    continue
                raise ChildProcessError("the Python process that ran it died, perhaps for lack of memory") from None
            if message["parent_header"].get("msg_id") != request:
                continue
            if message["msg_type"] in _OUTPUTS:
                yield nbformat.v4.output_from_msg(message)
            elif message["content"].get("execution_state") == "idle":
                return

    def begin(self, folder: Path) -> None:
        """Forget the last chapter's variables and move to a folder. Compiled code and workers stay, to save time."""
        self._do(f"get_ipython().reset(); __import__('os').chdir({str(folder)!r})")

    def _do(self, code: str) -> None:
        for output in self.run(code):
            if output.output_type == "error":
                raise ChildProcessError(f"the kernel could not be prepared: {output.ename}: {output.evalue}")


@contextlib.contextmanager
def started(environment: Mapping[str, str]) -> Iterator[Kernel]:
    """Start a kernel, and afterwards end it and every worker that it started."""
    with tempfile.TemporaryDirectory(prefix="whalecore-") as folder:
        sockets = len(folder) < 80 and _POSIX  # a socket's path has room for about 100 characters
        manager = KernelManager(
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
        client = manager.blocking_client()
        try:
            client.start_channels(hb=False)
            kernel = Kernel(manager, client)
            try:
                client.wait_for_ready(timeout=120)
            except RuntimeError as error:
                raise ChildProcessError(f"the kernel did not start: {error}") from error
            kernel._do(f"from {__name__} import end_with; end_with({os.getpid()})")
            yield kernel
        finally:
            client.stop_channels()
            _end(manager)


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

"""Run the chapters that the cache does not hold, in one kernel or two, on files that stay as they are meanwhile."""

import contextlib
import hashlib
import os
import shutil
import threading
from collections import deque
from collections.abc import Callable, Container, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path

import joblib

from whalecore.book.build import execute, kernel
from whalecore.book.build.execute import BuildError, Chapter, Run, tell
from whalecore.book.build.toc import contents
from whalecore.book.page import papers
from whalecore.book.page.cache import load, store
from whalecore.book.page.fingerprint import Watch
from whalecore.book.page.options import PACKAGE, Options, root

_ATTEMPTS = 3
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# glibc would hand each replicate's arrays back to the system, and the next replicate would wait to get them again.
_KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**27), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


class _Edited(Exception):
    """A module or a data file changed during the run."""


def run_book(options: Options, cache: Path, *, only: Container[str] | None = None, draw: bool = True) -> Run:
    """Execute the book, or ``only`` some of its chapters. If a file changes meanwhile, begin again in new kernels.

    Outputs made without ``draw`` have no figures, and need a cache of their own.
    """
    for _ in range(_ATTEMPTS):
        try:
            return _Attempt(options, cache, only, draw).run()
        except _Edited as edit:
            edited = edit
            tell(f"{edit} changed during the run, so what was being computed is discarded.")
    raise BuildError(f"{edited} keeps changing. Run the command again when it is left alone.")


class _Attempt:
    def __init__(self, options: Options, cache: Path, only: Container[str] | None, draw: bool) -> None:
        papers.results()  # a fault in a printed table shows at once
        names = [name for _, part in contents() for name in part if only is None or name in only]
        self.chapters = {name: execute.read(name) for name in names}
        self.executable = [name for name, chapter in self.chapters.items() if chapter.code_cells]
        self.options, self.cache, self.draw = options, cache, draw
        self.watch = Watch([self.chapters[name].code for name in self.executable], options)
        self.stop, self.begun = threading.Event(), list[str]()
        self.core_each = False

    def run(self) -> Run:
        waiting = deque[Chapter]()
        for name in self.executable:
            if done := execute.restored(self.chapters[name], self.options, self.cache):
                self._finish(done)
            else:
                waiting.append(self.chapters[name])
        self.count = len(waiting)
        # A chapter leaves cores idle while it compiles or draws, so a second kernel works from the far end of the book.
        cores = joblib.cpu_count()
        both = cores > 1 and not 0 < self.options.jobs < cores
        if ends := [waiting.popleft, waiting.pop][: min(1 + both, len(waiting))]:
            self.core_each = len(ends) == cores and self.options.jobs == -1
            # Ctrl-C falls in this thread, which only waits.
            with _compiled_code(self.cache / "compiled"), ThreadPoolExecutor() as pool:
                try:
                    lanes = [pool.submit(self._work, take) for take in ends]
                    while not any(lane.done() and lane.exception() for lane in lanes):
                        if not wait(lanes, timeout=0.2, return_when=FIRST_EXCEPTION).not_done:
                            break
                finally:
                    self.stop.set()
            self._check_files()  # an edit may be what made a cell fail
            for lane in lanes:
                lane.result()
        self._check_files()
        return Run(self.chapters, self.options, self.cache)

    def _work(self, take: Callable[[], Chapter]) -> None:
        with contextlib.suppress(kernel.Stopped), contextlib.ExitStack() as stack:
            running = None
            while True:
                try:
                    chapter = take()
                except IndexError:
                    self.core_each = False
                    return
                self.begun.append(chapter.name)
                tell(f"[{self.begun.index(chapter.name) + 1}/{self.count}] {chapter.name}")
                try:
                    running = running or stack.enter_context(kernel.started(self._environment(), self.stop))
                    done = execute.executed(chapter, running, self.options, self.cache, self._check_files, self._jobs)
                    self._finish(done)
                except ChildProcessError as error:
                    raise BuildError(f"{chapter.name}: {error}. Run the command again.") from error

    def _jobs(self) -> int:
        """While each core has a kernel at work, workers would only take turns with them, and add to the work."""
        return 1 if self.core_each else self.options.jobs

    def _finish(self, chapter: Chapter) -> None:
        for warning in chapter.warnings:
            tell(warning)
        self.chapters[chapter.name] = chapter

    def _check_files(self) -> None:
        if edited := self.watch.edited():
            raise _Edited(edited[0])

    def _environment(self) -> dict[str, str]:
        environment = {**_KEEP_MEMORY, **os.environ, **self.options.environment(), **dict.fromkeys(_ONE_THREAD, "1")}
        if PACKAGE.parent == root():
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(root()), os.environ.get("PYTHONPATH")]))
        return environment | {
            "WHALECORE_ROOT": str(root()),
            "WHALECORE_CACHE": str(self.cache),
            "WHALECORE_PROGRESS": "1",
            "WHALECORE_NO_FIGURES": "" if self.draw else "1",
            "MPLBACKEND": "agg",  # a figure reaches the page through book.figure, with a caption, or not at all
            "NUMBA_CACHE_DIR": str(self.cache / "compiled"),
        }


@contextlib.contextmanager
def _compiled_code(folder: Path) -> Iterator[None]:
    """Empty numba's cache if it is damaged, since numba trusts its files, or if a model has changed."""

    def digest(paths: Iterator[Path]) -> str:
        return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths) if path.is_file())).hexdigest()

    seal = folder.with_suffix(".seal")
    models = digest(path for path in PACKAGE.glob("*/*.py") if path.parent.name != "book")
    if load(seal, models + digest(folder.rglob("*"))) is None:
        shutil.rmtree(folder, ignore_errors=True)
    try:
        yield
    finally:
        store(seal, models + digest(folder.rglob("*")), b"")

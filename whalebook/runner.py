"""Run the chapters that the cache does not hold, in one kernel or two, on a snapshot of the code and the data."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Container, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import joblib

from whalebook import chapters, papers, snapshot
from whalebook.cache import store
from whalebook.chapters import Chapter, Run, tell
from whalebook.options import BuildError, Options, root
from whalebook.processes import end_family
from whalebook.toc import contents
from whalecore.errors import InputError

Output = dict[str, Any]
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# glibc would hand each replicate's arrays back to the system, and the next replicate would wait to get them again.
_KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**27), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


def run_book(options: Options, cache: Path, *, only: Container[str] | None = None, draw: bool = True) -> Run:
    """Execute the book, or ``only`` some of its chapters, as its files are now. Later edits wait for the next run.

    Outputs made without ``draw`` have no figures, and need a cache of their own.
    """
    papers.results()  # a fault in a printed table shows at once
    files = snapshot.read()
    pages = {name: chapters.read(name) for _, part in contents() for name in part if only is None or name in only}
    run, waiting = Run(pages, options, cache / snapshot.digest(files)), deque[Chapter]()
    for earlier in set(cache.glob("*")) - {run.folder}:
        shutil.rmtree(earlier, ignore_errors=True)
    for page in list(pages.values()):
        if page.code_cells and (done := chapters.restored(page, options, run.folder)):
            _finish(run, done)
        elif page.code_cells:
            waiting.append(page)
    with snapshot.copied(files, run.source):
        _run_waiting(run, waiting, draw)
    return run


def _run_waiting(run: Run, waiting: deque[Chapter], draw: bool) -> None:
    """A chapter leaves cores idle while it compiles or draws, so a second kernel works from the far end of the book."""
    cores, jobs, total, numbers = joblib.cpu_count(), run.options.jobs, len(waiting), count(1)
    ends = [waiting.popleft, waiting.pop][: min(total, 1 if cores == 1 or 0 < jobs < cores else 2)]
    busy = set(ends)

    def jobs_now() -> int:
        """While each core has a kernel at work, workers would only take turns with them."""
        return 1 if jobs == -1 and len(busy) == cores else jobs

    def work(take: Callable[[], Chapter], kernel: subprocess.Popen[str]) -> None:
        while True:
            try:
                chapter = take()
            except IndexError:
                busy.remove(take)
                return end_family(kernel.pid)
            tell(f"[{next(numbers)}/{total}] {chapter.name}")
            stored = _execute(chapter, kernel, jobs_now, run)
            store(*chapters.cache_entry(chapter, run.options, run.folder), stored)
            _finish(run, chapters.with_outputs(chapter, stored))

    # Ctrl-C falls in this thread, which only waits. Ending the kernels then ends the other threads.
    with ThreadPoolExecutor() as pool, contextlib.ExitStack() as kernels:
        lanes = {pool.submit(work, take, kernels.enter_context(_kernel(run, draw))) for take in ends}
        while lanes:
            finished, lanes = wait(lanes, timeout=0.2, return_when=FIRST_EXCEPTION)
            for lane in finished:
                lane.result()


@contextlib.contextmanager
def _kernel(run: Run, draw: bool) -> Iterator[subprocess.Popen[str]]:
    """Start a kernel on the snapshot, and afterwards end it and its workers."""
    options = replace(run.options, data=run.options.data and run.source / snapshot.SUPPLIED)
    environment = {**_KEEP_MEMORY, **os.environ, **options.environment(), **dict.fromkeys(_ONE_THREAD, "1")} | {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(run.source), os.environ.get("PYTHONPATH")])),
        "WHALECORE_ROOT": str(root()),
        "WHALECORE_SNAPSHOT": str(run.source),
        "WHALECORE_CACHE": str(run.folder.parent),
        "WHALECORE_NO_FIGURES": "" if draw else "1",
        "IPYTHONDIR": str(run.folder),
        "MPLBACKEND": "agg",  # a figure reaches the page through book.figure, with a caption, or not at all
    }
    command = [sys.executable, "-P", "-m", "whalebook.kernel", str(os.getpid())]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    kernel = subprocess.Popen(command, env=environment, start_new_session=True, text=True, bufsize=1, **pipes)
    try:
        yield kernel
    finally:
        end_family(kernel.pid)
        kernel.kill()
        kernel.wait()


def _execute(chapter: Chapter, kernel: Any, jobs: Callable[[], int], run: Run) -> bytes:
    """A chapter's seconds and each cell's outputs, in JSON. ``jobs`` says before each cell how many workers it has."""
    began, cells, displays = time.monotonic(), list[list[Output]](), dict[str, Output]()
    for code, place in chapter.steps:
        folder = "" if cells else str((root() / chapter.name).parent)
        cells.append(outputs := list[Output]())
        with contextlib.suppress(OSError):  # that a kernel has died shows in its answer
            kernel.stdin.write(json.dumps({"code": code, "folder": folder, "jobs": jobs()}) + "\n")
        while (line := kernel.stdout.readline()) != "\n":
            if not line.endswith("\n"):
                cause = "the Python process that ran it died, perhaps for lack of memory"
                raise BuildError(f"{chapter.name}: {cause}. Run the command again.")
            output = json.loads(_with_original_paths(line, run))
            if output["output_type"] == "error":
                raise _failure(output, outputs[-1].get("text", "") if outputs else "", place)
            if output.get("name") == "progress":
                tell(f"      {chapter.name.rpartition('/')[2]}, {output['text'].strip()}")
            else:
                _add(output, outputs, displays)
    tell(f"      {chapter.name} took {(seconds := time.monotonic() - began):.1f} s")
    return json.dumps([seconds, cells]).encode()


def _add(output: Output, outputs: list[Output], displays: dict[str, Output]) -> None:
    """Change a cell's outputs as Jupyter would. ``displays`` holds the chapter's that have an id."""
    if output["output_type"] == "clear":
        outputs.clear()
    elif output["output_type"] == "update":
        displays.get(output["display_id"], {}).update(data=output["data"], metadata=output["metadata"])
    elif "name" in output and outputs and outputs[-1].get("name") == output["name"]:
        outputs[-1]["text"] += output["text"]
    elif output.get("text") != "":
        displays[output.pop("display_id", "")] = output
        outputs.append(output)


def _with_original_paths(line: str, run: Run) -> str:
    """A line of JSON that names the reader's own files in place of the snapshot's."""
    for copy, original in (
        (run.source / snapshot.SUPPLIED, run.options.data and run.options.data.resolve()),
        (run.source, root()),
    ):
        line = line.replace(json.dumps(str(copy))[1:-1], json.dumps(str(original))[1:-1])
    return line


def _failure(error: dict[str, str], traceback: str, place: str) -> Exception:
    if error["ename"] == InputError.__name__:
        return InputError(f"{error['evalue']}\n(met in {place})")
    if error["ename"] == OSError.__name__:
        return BuildError(f"{place} failed: {error['evalue']}")
    return BuildError(f"{place} failed.\n{traceback}\n{place} failed: {error['ename']}: {error['evalue']}")


def _finish(run: Run, chapter: Chapter) -> None:
    for warning in chapter.warnings:
        tell(warning)
    run.chapters[chapter.name] = chapter

"""Run the chapters in order, or take their outputs from the cache if nothing that they depend on has changed."""

import contextlib
import hashlib
import json
import os
import re
import shutil
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import nbformat
from jinja2 import TemplateError
from myst_nb.core.read import MystMetadataParsingError, read_myst_markdown_notebook

from whalecore.book.build import kernel
from whalecore.book.build.toc import contents
from whalecore.book.page import findings, ledger, papers
from whalecore.book.page.cache import load, store
from whalecore.book.page.fingerprint import fingerprint
from whalecore.book.page.options import PACKAGE, Options, root
from whalecore.book.page.prose import sentences_under, settle
from whalecore.errors import InputError

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class BuildError(Exception):
    """The book could not be executed or typeset. The message names the chapter."""


@dataclass(frozen=True)
class Chapter:
    """A page as a notebook with its outputs, how long they took to compute, and what was written to standard error."""

    name: str
    notebook: nbformat.NotebookNode
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()

    @property
    def code_cells(self) -> list[nbformat.NotebookNode]:
        return [cell for cell in self.notebook.cells if cell.cell_type == "code"]

    @property
    def outputs(self) -> list[nbformat.NotebookNode]:
        return [output for cell in self.code_cells for output in cell.outputs]

    @property
    def claims(self) -> dict[str, bool]:
        """Whether each condition that the chapter evaluated holds."""
        return {name: holds for output in self.outputs for name, holds in payload(output).get("claims", {}).items()}

    def prose(self, text: str) -> str:
        """Some of the chapter's text, without the sentences that do not hold in this run."""
        try:
            return settle(text, self.claims, strict=Options.current().data is None)
        except TemplateError as error:
            raise BuildError(f"{self.name}.md has a faulty condition: {error}") from error


@dataclass(frozen=True)
class Run:
    """Every page of the book, executed under one set of options."""

    chapters: dict[str, Chapter]
    options: Options

    @cached_property
    def entries(self) -> list[ledger.Entry]:
        """The ledger that the chapters recorded."""
        recorded = (
            ledger.Entry(**payload(output)["entry"] | {"chapter": chapter.name})
            for chapter in self.chapters.values()
            for output in chapter.outputs
            if payload(output).get("kind") == "entry"
        )
        try:
            return ledger.collect(recorded)
        except ValueError as error:
            raise BuildError(str(error)) from error

    @cached_property
    def findings(self) -> list[findings.Finding]:
        """The book's own numbers that the chapters released."""
        recorded = (
            (chapter.name, finding)
            for chapter in self.chapters.values()
            for output in chapter.outputs
            for finding in payload(output).get("findings", ())
        )
        try:
            return findings.collect(recorded)
        except ValueError as error:
            raise BuildError(str(error)) from error

    @cached_property
    def labels(self) -> list[dict[str, str]]:
        """The words by which each entry is counted."""
        return list(map(ledger.labels, self.entries))

    @property
    def untrue(self) -> list[str]:
        """In the released run, each condition that is false, with its sentence. Any other run just leaves those out."""
        return [
            f"{chapter.name}.md: {name} is false{sentences_under(name, chapter.notebook.cells)}"
            for chapter in self.chapters.values()
            for name, holds in chapter.claims.items()
            if self.options.released and not holds
        ]


def payload(output: nbformat.NotebookNode) -> dict[str, Any]:
    """What a chapter handed to the book with this output, if anything."""
    return output.get("metadata", {}).get("whalecore", {})


def tell(text: str) -> None:
    """Report progress."""
    print(text, file=sys.stderr, flush=True)


def run_book(options: Options, cache: Path) -> Run:
    """Execute what the cache does not hold. One kernel serves every chapter, and starts only if it is needed."""
    papers.results()  # a fault in a printed table shows at once
    chapters = {name: read(name) for _, names in contents() for name in names}
    executable = [chapter for chapter in chapters.values() if chapter.code_cells]
    with contextlib.ExitStack() as stack:
        running = None
        for number, chapter in enumerate(executable, 1):
            if (done := restored(chapter, options, cache)) is None:
                tell(f"[{number}/{len(executable)}] {chapter.name}")
                path, key = _place(chapter, options, cache)
                try:
                    if running is None:
                        stack.enter_context(_compiled_code(cache / "compiled"))
                        running = stack.enter_context(kernel.started(_environment(options, cache), _show_progress))
                    stored = json.dumps(_execute(chapter, running)).encode()
                except ChildProcessError as error:
                    raise BuildError(f"{chapter.name}: {error}. Run the command again.") from error
                store(path, key, stored)
                done = _filled(chapter, stored)
            for warning in done.warnings:
                tell(warning)
            chapters[chapter.name] = done
    return Run(chapters, options)


def read(name: str) -> Chapter:
    """A page, not yet executed."""
    path = root() / f"{name}.md"
    try:
        text = path.read_text(encoding="utf-8-sig")
        return Chapter(name, read_myst_markdown_notebook(text or "#", add_source_map=True, path=path))
    except (OSError, UnicodeError, MystMetadataParsingError) as error:
        raise BuildError(f"{name}.md cannot be read: {error}") from error


def restored(chapter: Chapter, options: Options, cache: Path) -> Chapter | None:
    """The chapter with the outputs that the cache holds for it, unless something behind them has changed."""
    stored = load(*_place(chapter, options, cache))
    return None if stored is None else _filled(chapter, stored)


def _place(chapter: Chapter, options: Options, cache: Path) -> tuple[Path, str]:
    code = "\n# cell\n".join(cell.source for cell in chapter.code_cells)
    return cache / "chapters" / f"{chapter.name}{'.quick' * options.quick}", fingerprint(code, options)


def _places(chapter: Chapter) -> list[str]:
    """Where each code cell stands, for a message."""
    cells = zip(chapter.notebook.metadata.source_map, chapter.notebook.cells, strict=True)
    return [f"{chapter.name}.md, the cell at line {line}" for line, cell in cells if cell.cell_type == "code"]


def _filled(chapter: Chapter, stored: bytes) -> Chapter:
    seconds, outputs = json.loads(stored)
    warnings = []
    for count, (cell, place, made) in enumerate(zip(chapter.code_cells, _places(chapter), outputs, strict=True), 1):
        # A warning may hold this machine's paths, so it stays off the page.
        warnings += [f"{place}: {output['text'].rstrip()}" for output in made if output.get("name") == "stderr"]
        cell.outputs = nbformat.from_dict([output for output in made if output.get("name") != "stderr"])
        cell.execution_count = count
    return replace(chapter, seconds=seconds, warnings=tuple(warnings))


def _execute(chapter: Chapter, running: kernel.Kernel) -> tuple[float, list[list[nbformat.NotebookNode]]]:
    began, cells = time.monotonic(), []
    running.begin((root() / chapter.name).parent)
    for cell, place in zip(chapter.code_cells, _places(chapter), strict=True):
        outputs = running.run(cell.source)
        if errors := [output for output in outputs if output.output_type == "error"]:
            raise _failure(errors[0], place)
        cells.append([output for output in outputs if payload(output).get("kind") != "progress"])
    seconds = time.monotonic() - began
    tell(f"      {seconds:.1f} s")
    return seconds, cells


def _show_progress(output: nbformat.NotebookNode) -> None:
    if payload(output).get("kind") == "progress":
        tell(f"      {payload(output)['text']}")


def _failure(error: nbformat.NotebookNode, place: str) -> Exception:
    if error.ename == InputError.__name__:
        return InputError(f"{error.evalue}\n(met in {place})")
    if error.ename in (ChildProcessError.__name__, OSError.__name__):
        return BuildError(f"{place} failed: {error.evalue}")
    trace = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback))
    return BuildError(f"{place} failed.\n{trace}\n{place} failed: {error.ename}: {error.evalue}")


def _environment(options: Options, cache: Path) -> dict[str, str]:
    environment = {**os.environ, **options.environment(), **dict.fromkeys(_ONE_THREAD, "1")}
    if PACKAGE.parent == root():
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(root()), os.environ.get("PYTHONPATH")]))
    return environment | {
        "WHALECORE_ROOT": str(root()),
        "WHALECORE_CACHE": str(cache),
        "WHALECORE_PROGRESS": "1",
        "MPLBACKEND": "agg",  # a figure reaches the page through book.figure, with a caption, or not at all
        "NUMBA_CACHE_DIR": str(cache / "compiled"),
    }


@contextlib.contextmanager
def _compiled_code(folder: Path) -> Iterator[None]:
    """Keep numba's cache only if it is undamaged and no model has changed.

    numba checks neither: it trusts its files, and looks at a kernel's own module but not at those that it calls.
    """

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

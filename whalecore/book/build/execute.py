"""Run a chapter, or take its outputs from the cache if nothing that it depends on has changed."""

import json
import re
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import nbformat
from jinja2 import TemplateError
from myst_nb.core.read import MystMetadataParsingError, read_myst_markdown_notebook

from whalecore.book.build import kernel
from whalecore.book.page import findings, ledger
from whalecore.book.page.cache import load, store
from whalecore.book.page.fingerprint import fingerprint
from whalecore.book.page.options import Options, root
from whalecore.book.page.prose import sentences_under, settle
from whalecore.errors import InputError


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
    def code(self) -> str:
        return "\n# cell\n".join(cell.source for cell in self.code_cells)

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
    cache: Path | None = None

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
        return ledger.labels(self.entries)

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
    print(f"{text}\n", end="", file=sys.stderr, flush=True)  # in one piece, since two threads report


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


def executed(
    chapter: Chapter,
    running: kernel.Kernel,
    options: Options,
    cache: Path,
    check: Callable[[], None],
    jobs: Callable[[], int],
) -> Chapter:
    """The chapter with new outputs. They go into the cache, unless ``check`` then objects.

    ``jobs`` is asked before each cell how many workers it may have.
    """
    path, key = _place(chapter, options, cache)
    stored = json.dumps(_execute(chapter, running, jobs)).encode()
    check()
    store(path, key, stored)
    return _filled(chapter, stored)


def _place(chapter: Chapter, options: Options, cache: Path) -> tuple[Path, str]:
    return cache / "chapters" / f"{chapter.name}{'.quick' * options.quick}", fingerprint(chapter.code, options)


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


def _execute(
    chapter: Chapter, running: kernel.Kernel, jobs: Callable[[], int]
) -> tuple[float, list[list[nbformat.NotebookNode]]]:
    began, cells = time.monotonic(), []
    running.watch = partial(_show_progress, chapter.name)
    running.begin((root() / chapter.name).parent)
    for cell, place in zip(chapter.code_cells, _places(chapter), strict=True):
        running.set_jobs(jobs())
        outputs = running.run(cell.source)
        if errors := [output for output in outputs if output.output_type == "error"]:
            raise _failure(errors[0], place)
        cells.append([output for output in outputs if payload(output).get("kind") != "progress"])
    seconds = time.monotonic() - began
    tell(f"      {chapter.name} took {seconds:.1f} s")
    return seconds, cells


def _show_progress(name: str, output: nbformat.NotebookNode) -> None:
    if payload(output).get("kind") == "progress":
        tell(f"      {name.rpartition('/')[2]}, {payload(output)['text']}")


def _failure(error: nbformat.NotebookNode, place: str) -> Exception:
    if error.ename == InputError.__name__:
        return InputError(f"{error.evalue}\n(met in {place})")
    if error.ename in (ChildProcessError.__name__, OSError.__name__):
        return BuildError(f"{place} failed: {error.evalue}")
    trace = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback))
    return BuildError(f"{place} failed.\n{trace}\n{place} failed: {error.ename}: {error.evalue}")

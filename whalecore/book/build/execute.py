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
import yaml
from jinja2 import TemplateError
from myst_nb.core.read import MystMetadataParsingError, read_myst_markdown_notebook

from whalecore.book.build import kernel
from whalecore.book.page import ledger, papers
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
    """A page as a notebook with its outputs, and how long they took to compute."""

    name: str
    notebook: nbformat.NotebookNode
    seconds: float = 0.0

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


def contents() -> list[tuple[str, list[str]]]:
    """The parts' titles and pages, from ``_toc.yml``. The front page comes first, in a part without a title."""
    path = root() / "_toc.yml"
    try:
        toc = yaml.safe_load(path.read_text(encoding="utf-8"))
        parts = [(part.get("caption", ""), list(_pages(part))) for part in toc.get("parts", [toc])]
        return [("", [toc["root"].removesuffix(".md")]), *parts]
    except (yaml.YAMLError, UnicodeError, AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{path}: not a Jupyter Book table of contents ({error})") from error


def run_book(options: Options, cache: Path) -> Run:
    """Execute what the cache does not hold. One kernel serves every chapter, and starts only if it is needed."""
    papers.results()  # a fault in a printed table shows at once
    chapters = {name: _read(name) for _, names in contents() for name in names}
    executable = [chapter for chapter in chapters.values() if chapter.code_cells]
    with contextlib.ExitStack() as stack:
        running = None
        for number, chapter in enumerate(executable, 1):
            sources = [cell.source for cell in chapter.code_cells]
            key = fingerprint("\n# cell\n".join(sources), options)
            path = cache / "chapters" / f"{chapter.name}{'.quick' * options.quick}"
            if (stored := load(path, key)) is None:
                tell(f"[{number}/{len(executable)}] {chapter.name}")
                try:
                    if running is None:
                        stack.enter_context(_compiled_code(cache / "compiled"))
                        running = stack.enter_context(kernel.started(_environment(options, cache)))
                    stored = json.dumps(_execute(chapter, running)).encode()
                except ChildProcessError as error:
                    raise BuildError(f"{chapter.name}: {error}. Run the command again.") from error
                store(path, key, stored)
            seconds, outputs = json.loads(stored)
            for count, (cell, shown) in enumerate(zip(chapter.code_cells, outputs, strict=True), 1):
                cell.outputs, cell.execution_count = nbformat.from_dict(shown), count
            chapters[chapter.name] = replace(chapter, seconds=seconds)
    return Run(chapters, options)


def _pages(node: dict[str, Any]) -> Iterator[str]:
    for child in node.get("chapters", node.get("sections", [])):
        if "file" in child:
            yield child["file"].removesuffix(".md")
        yield from _pages(child)


def _read(name: str) -> Chapter:
    path = root() / f"{name}.md"
    try:
        text = path.read_text(encoding="utf-8-sig")
        return Chapter(name, read_myst_markdown_notebook(text or "#", add_source_map=True, path=path))
    except (OSError, UnicodeError, MystMetadataParsingError) as error:
        raise BuildError(f"{name}.md cannot be read: {error}") from error


def _execute(chapter: Chapter, running: kernel.Kernel) -> tuple[float, list[list[nbformat.NotebookNode]]]:
    began, cells = time.monotonic(), []
    running.begin((root() / chapter.name).parent)
    for line, cell in zip(chapter.notebook.metadata.source_map, chapter.notebook.cells, strict=True):
        if cell.cell_type != "code":
            continue
        place, shown = f"{chapter.name}.md, the cell at line {line}", []
        for output in running.run(cell.source):
            if output.output_type == "error":
                raise _failure(output, place)
            if payload(output).get("kind") == "progress":
                tell(f"      {payload(output)['text']}")
            elif output.get("name") == "stderr":  # it may hold this machine's paths, so it stays off the page
                tell(f"{place}: {output.text.rstrip()}")
            else:
                shown.append(output)
        cells.append(shown)
    seconds = time.monotonic() - began
    tell(f"      {seconds:.1f} s")
    return seconds, cells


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

"""The book's pages as notebooks, and what their outputs say once they have run."""

import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import nbformat
from jinja2 import TemplateError
from myst_nb.core.read import MystMetadataParsingError, read_myst_markdown_notebook

from whalebook import findings, ledger
from whalebook.cache import load
from whalebook.options import BuildError, Options, root
from whalebook.page.prose import sentences_under, settle


@dataclass(frozen=True)
class Chapter:
    """A page as a notebook with its outputs, how long they took to compute, and what was written to standard error."""

    name: str
    text: str
    notebook: nbformat.NotebookNode
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()

    @property
    def code_cells(self) -> list[nbformat.NotebookNode]:
        return [cell for cell in self.notebook.cells if cell.cell_type == "code"]

    @property
    def places(self) -> list[str]:
        """Where each code cell stands, for a message."""
        cells = zip(self.notebook.metadata.source_map, self.notebook.cells, strict=True)
        return [f"{self.name}.md, the cell at line {line}" for line, cell in cells if cell.cell_type == "code"]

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
    folder: Path  # of the cache, for this snapshot

    @property
    def source(self) -> Path:
        """The snapshot itself."""
        return self.folder / "source"

    def handed_over(self, kind: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """What the chapters handed to the book of one kind, each with its chapter's name."""
        for chapter in self.chapters.values():
            yield from ((chapter.name, each) for each in map(payload, chapter.outputs) if each.get("kind") == kind)

    @cached_property
    def entries(self) -> list[ledger.Entry]:
        """The ledger that the chapters recorded."""
        return ledger.collect(
            ledger.Entry(**each["entry"] | {"chapter": name}) for name, each in self.handed_over("entry")
        )

    @cached_property
    def findings(self) -> list[findings.Finding]:
        """The book's own numbers that the chapters released."""
        return findings.collect((name, one) for name, each in self.handed_over("findings") for one in each["findings"])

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

    def check(self) -> None:
        """Stop before typesetting, if a result is recorded twice or a sentence is untrue."""
        _ = self.entries, self.findings
        if self.untrue:
            raise BuildError("\n  ".join(["the released text says what this run does not bear out:", *self.untrue]))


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
        return Chapter(name, text, read_myst_markdown_notebook(text or "#", add_source_map=True, path=path))
    except (OSError, UnicodeError, MystMetadataParsingError) as error:
        raise BuildError(f"{name}.md cannot be read: {error}") from error


def cache_entry(chapter: Chapter, options: Options, folder: Path) -> tuple[Path, str]:
    """The file for a chapter's outputs in a snapshot's folder, and their key. Neither prose nor jobs change them."""
    key = repr(([cell.source for cell in chapter.code_cells], options.seed, options.data and options.data.resolve()))
    return folder / "chapters" / f"{chapter.name}{'.quick' * options.quick}", key


def restored(chapter: Chapter, options: Options, folder: Path) -> Chapter | None:
    """The chapter with the outputs that the cache holds for it, if it holds any."""
    stored = load(*cache_entry(chapter, options, folder))
    return None if stored is None else with_outputs(chapter, stored)


def with_outputs(chapter: Chapter, stored: bytes) -> Chapter:
    """The chapter, given its seconds and each cell's outputs in JSON."""
    seconds, outputs = json.loads(stored)
    warnings = []
    for count, (cell, place, made) in enumerate(zip(chapter.code_cells, chapter.places, outputs, strict=True), 1):
        # A warning may hold this machine's paths, so it stays off the page.
        warnings += [f"{place}: {output['text'].rstrip()}" for output in made if output.get("name") == "stderr"]
        cell.outputs = nbformat.from_dict([output for output in made if output.get("name") != "stderr"])
        cell.execution_count = count
    return replace(chapter, seconds=seconds, warnings=tuple(warnings))

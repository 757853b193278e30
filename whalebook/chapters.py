"""The book's pages as notebooks, and what their outputs say once they have run."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import nbformat
from myst_nb.core.read import MystMetadataParsingError, read_myst_markdown_notebook

from whalebook import findings, ledger
from whalebook.cache import load
from whalebook.options import BuildError, Options, root
from whalebook.page import choices, prose
from whalebook.page.formats import Rounded
from whalebook.toc import appendix_of

CHECKS = re.compile("^# Checks$", re.MULTILINE)  # what follows this heading in a chapter goes to the appendix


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
    def words(self) -> str:
        """All of its prose, as it is written."""
        return "\n\n".join(cell.source for cell in self.notebook.cells if cell.cell_type == "markdown")

    @property
    def checks_start(self) -> int:
        """The position of the first cell of its checks, or else the number of its cells."""
        cells = self.notebook.cells
        starts = (at for at, cell in enumerate(cells) if cell.cell_type != "code" and CHECKS.match(cell.source))
        return next(starts, len(cells))

    @property
    def steps(self) -> list[tuple[str, str]]:
        """The code to run, and where it stands: each cell, and last the expressions of the prose."""
        cells = zip(self.notebook.metadata.source_map, self.notebook.cells, strict=True)
        steps = [(cell.source, f"the cell at line {line}") for line, cell in cells if cell.cell_type == "code"]
        if pieces := prose.computed(self.words):
            steps.append((f"from {prose.__name__} import hand_over; hand_over({pieces!r}, globals())", "its prose"))
        return [(code, f"{self.name}.md, {place}") for code, place in steps]

    @property
    def outputs(self) -> list[nbformat.NotebookNode]:
        return [output for cell in self.code_cells for output in cell.outputs]

    @cached_property
    def values(self) -> prose.Values:
        """What the expressions and conditions of its prose came to."""
        if self.code_cells:
            return next((payload(output)["values"] for output in self.outputs if "values" in payload(output)), {})
        return prose.evaluate(prose.computed(self.words), {}, strict=True)

    def prose(self, text: str, quote: Callable[[Rounded], str]) -> str:
        """Some of its text as this run bears it out, with each value as ``quote`` writes it."""
        return prose.settle(choices.BLOCK.sub("", text), self.values, quote)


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

    def shown_on(self, page: str) -> list[tuple[Chapter, range]]:
        """The cells that make up a page: its own up to any checks, and in the appendix the checks of its chapters."""
        found = [(self.chapters[page], range(self.chapters[page].checks_start))]
        for chapter in self.chapters.values():
            if appendix_of(chapter.name) == page and chapter.checks_start < len(chapter.notebook.cells):
                found.append((chapter, range(chapter.checks_start, len(chapter.notebook.cells))))
        return found

    def handed_over(self, kind: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """What the chapters handed to the book of one kind, each with its chapter's name."""
        for chapter in self.chapters.values():
            yield from ((chapter.name, each) for each in map(payload, chapter.outputs) if each.get("kind") == kind)

    @cached_property
    def entries(self) -> list[ledger.Entry]:
        """The ledger that the chapters recorded."""
        notes = {each["id"]: {"note": each["note"]} for _, each in self.handed_over("note")}
        return ledger.collect(
            ledger.Entry(**each["entry"] | {"chapter": name} | notes.get(each["entry"]["id"], {}))
            for name, each in self.handed_over("entry")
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
        found = []
        for chapter in self.chapters.values():
            try:
                list(choices.choices(chapter.words, chapter.values))
                found += [f"{chapter.name}.md: {each}" for each in prose.untrue(chapter.words, chapter.values)]
            except ValueError as error:
                raise BuildError(f"{chapter.name}.md: {error}") from error
        return found * self.options.released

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
        notebook = read_myst_markdown_notebook(text or "#", add_source_map=True, path=path)
    except (OSError, UnicodeError, MystMetadataParsingError) as error:
        raise BuildError(f"{name}.md cannot be read: {error}") from error
    for at, cell in enumerate(notebook.cells):  # the checks begin a cell of their own
        if cell.cell_type == "markdown" and (heading := CHECKS.search(cell.source, 1)):
            notebook.cells.insert(at + 1, nbformat.v4.new_markdown_cell(cell.source[heading.start() :]))
            notebook.metadata.source_map.insert(at + 1, CHECKS.split(text)[0].count("\n"))
            cell.source = cell.source[: heading.start()].rstrip()
            break
    return Chapter(name, text, notebook)


def cache_entry(chapter: Chapter, options: Options, folder: Path) -> tuple[Path, str]:
    """The file for a chapter's outputs in a snapshot's folder, and their key. Neither words nor jobs change them."""
    key = repr(([code for code, _ in chapter.steps], options.seed, options.data and options.data.resolve()))
    return folder / "chapters" / f"{chapter.name}{'.quick' * options.quick}", key


def restored(chapter: Chapter, options: Options, folder: Path) -> Chapter | None:
    """The chapter with the outputs that the cache holds for it, if it holds any."""
    stored = load(*cache_entry(chapter, options, folder))
    return None if stored is None else with_outputs(chapter, stored)


def with_outputs(chapter: Chapter, stored: bytes) -> Chapter:
    """The chapter, given its seconds and each step's outputs in JSON."""
    seconds, outputs = json.loads(stored)
    warnings, cells = [], chapter.code_cells
    for at, ((_, place), made) in enumerate(zip(chapter.steps, outputs, strict=True)):
        # A warning may hold this machine's paths, so it stays off the page.
        warnings += [f"{place}: {output['text'].rstrip()}" for output in made if output.get("name") == "stderr"]
        cell = cells[min(at, len(cells) - 1)]  # the last cell keeps the values of the prose too
        cell.outputs += nbformat.from_dict([output for output in made if output.get("name") != "stderr"])
        cell.execution_count = cell.execution_count or at + 1
    return replace(chapter, seconds=seconds, warnings=tuple(warnings))

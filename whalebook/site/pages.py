"""Hand Sphinx each executed chapter, with its tables and figures as numbered parts of the page."""

import copy
import html
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote, unquote
from weakref import WeakKeyDictionary

import nbformat
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.util.docutils import SphinxDirective, SphinxRole

from whalebook.chapters import CHECKS, Chapter, Run, payload
from whalebook.ledger import Entry
from whalebook.page.recording import entry_table
from whalebook.page.tables import Layout
from whalebook.toc import appendix_of

RUNS: WeakKeyDictionary[Sphinx, Run] = WeakKeyDictionary()


def setup(app: Sphinx) -> None:
    """Register the reader and the directives."""
    app.connect("config-inited", _read_as_notebooks, priority=100)
    app.connect("source-read", _substitute)
    app.add_role("verbatim", Verbatim())
    app.add_directive("book-output", Output)
    app.add_directive("book-anchors", Anchors)


def anchor(result_id: str) -> str:
    """The fragment of a link to a result, in its chapter and in the ledger."""
    return f"result-{result_id}"


def image_uri(path: PurePath) -> str:
    """How to name an absolute path to Sphinx, which drops the first slash and joins the rest to the book's folder.

    A relative path would not do: on Windows there is none from one drive to another.
    """
    return f"/{path.as_posix()}"


def _read_as_notebooks(app: Sphinx, config: Config) -> None:
    config.nb_custom_formats = {".md": ["nbformat.reads", {"as_version": 4}]}
    config.nb_execution_mode = "off"


def quoted(text: str) -> str:
    """MyST that shows a computed text as it is, wherever it stands."""
    return f"{{verbatim}}`{quote(text)}`" if text else ""


class Verbatim(SphinxRole):
    """What `quoted` writes."""

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        return [nodes.inline("", unquote(self.text), support_smartquotes=False)], []


def _substitute(app: Sphinx, name: str, source: list[str]) -> None:
    """Replace a page's text by a notebook, in which each of the book's outputs has become a directive."""
    run = RUNS[app]
    page = run.chapters[name]
    placed = [each for chapter, positions in run.shown_on(name) for each in _cells(chapter, positions)]
    if page.checks_start < len(page.notebook.cells):
        link = f"*The appendix has {{ref}}`the checks on this chapter <{_checks_label(page)}>`.*"
        placed.append((placed[-1][0], nbformat.v4.new_markdown_cell(f":::{{container}} to-checks\n{link}\n:::")))
    metadata = {key: value for key, value in page.notebook.metadata.items() if key != "jupytext"}
    metadata |= {"source_map": [line for line, _ in placed], "language_info": {"name": "python"}}
    source[0] = nbformat.v4.writes(nbformat.v4.new_notebook(cells=[cell for _, cell in placed], metadata=metadata))


def _cells(chapter: Chapter, positions: range) -> Iterator[tuple[int, nbformat.NotebookNode]]:
    """Some of a chapter's cells as Sphinx is to read them, each with its line in the source."""
    cells, landing = chapter.notebook.cells, _landing(chapter.notebook.cells)
    for at in positions:
        cell, kept, after = cells[at], [], []
        for position, output in enumerate(cell.get("outputs", [])):
            kind = payload(output).get("kind")
            if kind in ("table", "figure", "files"):
                after.append(f"book-output}} {at} {position} {chapter.name}")
            elif kind is None:
                kept.append(copy.deepcopy(output))
        before = [f"book-anchors}} {' '.join(landing[at])}"] if at in landing else []
        if cell.cell_type == "code":
            cell = nbformat.NotebookNode(cell | {"outputs": kept})
        else:
            text = chapter.prose(cell.source, quoted)
            cell = nbformat.v4.new_markdown_cell(_in_appendix(chapter, text) if positions.start else text)
        for each in (*map(_directive, before), cell, *map(_directive, after)):
            yield chapter.notebook.metadata.source_map[at], each


def _in_appendix(chapter: Chapter, text: str) -> str:
    """A chapter's checks are a section there, under its title. Their cells' names link as its own do."""
    title = re.findall("^# (.*)", chapter.words, re.MULTILINE)[0]
    imports = re.findall(r"^from whale\S+ import [^(\n]+$", chapter.text, re.MULTILINE)
    opening = "\n".join([f"({_checks_label(chapter)})=", f"## {title}", "", "```{autolink-preface}", *imports, "```"])
    opening += f"\n\n*These checks carry on from {{doc}}`the chapter </{chapter.name}>`.*"
    return opening.join(re.sub("^##", "###", part, flags=re.MULTILINE) for part in CHECKS.split(text))


def _checks_label(chapter: Chapter) -> str:
    return f"checks-on-{chapter.name.removeprefix('chapters/').replace('/', '-')}"


def _landing(cells: list[nbformat.NotebookNode]) -> dict[int, list[str]]:
    """The results that each cell computes, by the cell's position.

    A result belongs to the cell with the longest prefix of its id under ``computes``, or else to the last cell in
    view before it was recorded. A chapter turns to supplied data after the printed tables, so for those the last cell
    with such a prefix wins. A result that has no value belongs where it was recorded.
    """
    declared = {prefix: at for at, cell in enumerate(cells) for prefix in cell.metadata.get("computes", ())}
    found: dict[int, list[str]] = {}
    in_view = None
    for at, cell in enumerate(cells):
        if cell.cell_type == "code" and "hide-input" not in cell.metadata.get("tags", ()):
            in_view = at
        for entry in filter(None, (payload(output).get("entry") for output in cell.get("outputs", ()))):
            best = declared.__getitem__ if entry["basis"] == "supplied" else len
            prefix = max(filter(entry["id"].startswith, declared), key=best, default="")
            computes = declared.get(prefix, at if in_view is None else in_view)
            found.setdefault(at if entry["computed"] is None else computes, []).append(entry["id"])
    return found


def _directive(opening: str) -> nbformat.NotebookNode:
    return nbformat.v4.new_markdown_cell(f"```{{{opening}\n```")


class BookDirective(SphinxDirective):
    """A directive that can see the whole run, and typeset in the book's style."""

    @property
    def book(self) -> Run:
        return RUNS[self.env.app]

    def inline(self, markup: str) -> list[nodes.Node]:
        """Parse a line of MyST."""
        return list(self.state.inline_text(markup, self.lineno)[0])

    def link(self, text: str, page: str, fragment: str = "") -> nodes.reference:
        """A link to a place in the book."""
        uri = self.env.app.builder.get_relative_uri(self.env.docname, page)
        return nodes.reference("", text, refuri=f"{uri}#{fragment}" if fragment else uri, internal=True)

    def result_link(self, text: str, entry: Entry) -> nodes.reference:
        """A link to the cell that computes a result."""
        return self.link(text, self._result_pages[entry.id], anchor(entry.id))

    @cached_property
    def _result_pages(self) -> dict[str, str]:
        return {
            result: name if at < chapter.checks_start else appendix_of(name)
            for name, chapter in self.book.chapters.items()
            for at, results in _landing(chapter.notebook.cells).items()
            for result in results
        }

    def download(self, path: str, content: str, text: str) -> nodes.reference:
        """Write a file into the site, and link to it. The byte-order mark lets Excel read other scripts."""
        target = Path(self.env.app.outdir, path)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(content, encoding="utf-8" if content.isascii() else "utf-8-sig", newline="")
        return self.file_link(path, text)

    def file_link(self, path: str, text: str = "") -> nodes.reference:
        """A link to a file of the site."""
        return nodes.reference("", text or path, refuri="../" * self.env.docname.count("/") + path, internal=True)

    def named(self, node: nodes.Element, name: str) -> None:
        """Make a table or figure the target of references."""
        node["names"].append(nodes.fully_normalize_name(name))
        self.set_source_info(node)
        self.state.document.note_explicit_target(node, node)

    def table(self, layout: Layout, link_text: str = "Download as CSV") -> nodes.container:
        """A table that scrolls by itself on a narrow screen, and the link to its CSV file. A caption numbers it."""
        group = nodes.tgroup("", *(nodes.colspec(colwidth=1) for _ in layout.headings), cols=len(layout.headings))
        headings = [
            self._cell(text, "markup", style) for text, style in zip(layout.headings, layout.styles, strict=True)
        ]
        group += nodes.thead("", nodes.row("", *headings))
        rows = (nodes.row("", *map(self._cell, row, layout.styles, layout.styles)) for row in layout.rows)
        group += nodes.tbody("", *rows)
        title = [nodes.title("", "", *self.inline(layout.caption))] if layout.caption else []
        table = nodes.table("", *title, group, classes=["colwidths-auto"])
        self.named(table, layout.name)
        link = self.download(f"tables/{layout.name}.csv", layout.csv, link_text)
        return nodes.container("", table, nodes.paragraph("", "", link, classes=["csv"]), classes=["book-table"])

    def _cell(self, text: str, form: str, style: str) -> nodes.entry:
        content = nodes.paragraph(support_smartquotes=form == "markup")
        if form == "verdict":
            content += nodes.inline("", text, classes=["verdict", *text.split()])
        else:
            content += self.inline(text) if form == "markup" else nodes.Text(text)
        return nodes.entry("", content, classes=["number"] if style == "number" else [])


class Output(BookDirective):
    """A table, figure or set of files, given by the positions of its cell and output, and by its chapter."""

    required_arguments = 3
    final_argument_whitespace = True

    def run(self) -> list[nodes.Node]:
        cell, position, chapter = self.arguments
        output = self.book.chapters[chapter].notebook.cells[int(cell)].outputs[int(position)]
        shown = payload(output)
        if shown["kind"] == "table":
            layout, final = Layout(**shown["layout"]), {entry.id: entry for entry in self.book.entries}
            if "ids" in shown:  # a later cell may have added a cause to an entry's note
                layout = entry_table([final[each] for each in shown["ids"]], layout.name, layout.caption)
            return [self.table(layout)]
        if shown["kind"] == "figure":
            return [self._figure(output.data["image/svg+xml"], shown)]
        links = nodes.paragraph(
            "", "Download, for ", nodes.literal("", f"{shown['folder']}/"), nodes.Text(": "), classes=["files"]
        )
        for name, content in shown["files"].items():
            links += [self.download(f"files/{shown['folder']}/{name}", content, name), nodes.Text(" ")]
        return [links]

    def _figure(self, svg: str, shown: dict[str, Any]) -> nodes.figure:
        path = Path(self.env.doctreedir, "figures", f"{shown['name']}.svg")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(svg, encoding="utf-8", newline="")
        image = nodes.image(uri=image_uri(path), alt=shown["alt"], classes=["dark-light"])
        self.set_source_info(image)
        figure = nodes.figure("", image, nodes.caption("", "", *self.inline(shown["caption"])), classes=["book-figure"])
        self.named(figure, shown["name"])
        return figure


class Anchors(BookDirective):
    """Where the ledger's links land, above the cell that computes some results. A link reveals its own row there."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self) -> list[nodes.Node]:
        wanted = self.arguments[0].split()
        rows = "".join(self._row(entry) for entry in self.book.entries if entry.id in wanted)
        return [nodes.raw("", f'<div class="anchors">{rows}</div>', format="html")]

    def _row(self, entry: Entry) -> str:
        layout = entry_table([entry], "", "")
        cells = [html.escape(text) for text in layout.rows[0]]
        cells[0] += f'<p class="aside">{entry.id}</p><p class="remark">{html.escape(entry.note)}</p>'
        cells[-1] = f'<span class="verdict {cells[-1]}">{cells[-1]}</span>'
        head, body = (
            "".join(f'<{tag} class="{style}">{text}</{tag}>' for text, style in zip(texts, layout.styles, strict=True))
            for tag, texts in (("th", layout.headings), ("td", cells))
        )
        caption = "From the ledger." + " The cell below computes it." * (entry.computed is not None)
        return (
            f'<div class="landing" id="{anchor(entry.id)}"><div class="book-table ledger"><table class="table">'
            f"<caption>{caption}</caption><thead><tr>{head}</tr></thead><tbody><tr>{body}</tr></tbody>"
            "</table></div></div>"
        )

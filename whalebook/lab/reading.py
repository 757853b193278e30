"""A chapter's prose and captions as Jupyter shows them. This is also the extension that its kernel loads."""

import hashlib
import re
from collections import Counter
from typing import Any

import nbformat

from whalebook import ledger, toc
from whalebook.chapters import CHECKS, Chapter
from whalebook.options import Options, data_path
from whalebook.page import choices, notebook, prose, tables
from whalebook.plain import EQUATION_LABEL, Plain

PROSE = "%%prose\n"
_UNKNOWN = "…"  # a number that has not been computed yet
_NAMES = {"Table ": r'(?:"|\} )(tbl-[\w-]+)["\n]', "Figure ": r'"(fig-[\w-]+)"', "": EQUATION_LABEL.pattern}


def plain() -> Plain:
    """Numbers for tables, figures and equations come from their order in the source, since no site need exist."""
    numbers, counts, letters = dict[str, str](), Counter[tuple[str, object]](), toc.letters()
    for chapter, (page, text) in enumerate(toc.sources().items()):
        starts = letters.get(page, chapter), letters.get(toc.appendix_of(page), chapter)
        for start, part in zip(starts, CHECKS.split(text), strict=False):
            for word, pattern in _NAMES.items():
                for name in dict.fromkeys(re.findall(pattern, part)):
                    counts[word, start] += 1
                    numbers[name] = f"{word}{start}.{counts[word, start]}"
    released = data_path("ledger.csv")
    return Plain(numbers, ledger.labels(ledger.read(released)) if released.is_file() else [])


def cells(chapter: Chapter, style: Plain) -> list[nbformat.NotebookNode]:
    """A chapter's cells with their outputs. Its prose is folded cells too, so that it follows when they are run."""
    found = []
    for cell in nbformat.from_dict(chapter.notebook.cells):
        if cell.cell_type == "code":
            cell.outputs = list(filter(style.output, cell.outputs))
        else:
            output = nbformat.v4.new_output("display_data", _shown(style, cell.source, chapter.values))
            cell = nbformat.v4.new_code_cell(PROSE + cell.source, outputs=[output])
        if cell.source.startswith(PROSE) or "hide-input" in cell.metadata.get("tags", ()):
            cell.metadata.jupyter = {"source_hidden": True}
        found.append(cell)
    return found


def _shown(style: Plain, text: str, values: prose.Values) -> dict[str, str]:
    """The output for a stretch of prose. Until a condition is evaluated it counts as in the released run."""
    text, holds = choices.BLOCK.sub("", text), Options.current().data is None
    pending = {piece: holds if piece.startswith("{%") else [_UNKNOWN] for piece in prose.computed(text)}
    known = {piece: value for piece, value in values.items() if value is not None}
    settled = style.prose(prose.settle(text, pending | known, tables.literal))
    notice = f"\n\n*Run the chapter to fill in each {_UNKNOWN}*" * (settled.count(_UNKNOWN) > text.count(_UNKNOWN))
    return {"text/markdown": settled + notice}


def load_ipython_extension(shell: Any) -> None:
    """Add the ``%%prose`` cell, and bring every such cell up to date after each cell that runs."""
    style = plain()
    on_screen: dict[str, dict[str, str]] = {}

    def show(_: str, text: str, update: bool = False) -> None:
        output = _shown(style, text, prose.evaluate(prose.computed(text), shell.user_ns, strict=False))
        if not update or output != on_screen[text]:
            on_screen[text] = output
            name = hashlib.sha256(text.encode()).hexdigest()
            shell.display_pub.publish(output, transient={"display_id": name}, update=update)

    def bring_up_to_date(_: object) -> None:
        for text in on_screen:
            show("", text, update=True)

    shell.register_magic_function(show, "cell", "prose")
    shell.events.register("post_run_cell", bring_up_to_date)
    notebook.filters.append(style.output)

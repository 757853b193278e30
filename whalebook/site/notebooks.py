"""Offer each chapter as an executed notebook that reads well in Jupyter, which knows nothing of MyST's roles."""

import json
from pathlib import Path
from typing import Any

import nbformat
from sphinx.application import Sphinx

from whalebook.lab import reading
from whalebook.page import prose
from whalebook.plain import Plain
from whalebook.site.pages import RUNS


def setup(app: Sphinx) -> None:
    """Write the notebooks as the pages are written, before the theme draws its download menu."""
    app.connect("html-page-context", _offer, priority=100)


def _offer(app: Sphinx, name: str, _template: str, context: dict[str, Any], _doctree: Any) -> None:
    chapter = RUNS[app].chapters.get(name)
    if not chapter or not chapter.code_cells:
        return
    cells = [nbformat.v4.new_code_cell(f"%load_ext {reading.__name__}")]
    for cell in reading.cells(chapter, Plain(_numbers(app), RUNS[app].labels)):
        fixed = cell.source.startswith(reading.PROSE) and not prose.computed(cell.source)
        cells.append(nbformat.v4.new_markdown_cell(cell.outputs[0].data["text/markdown"]) if fixed else cell)
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    metadata = {key: value for key, value in chapter.notebook.metadata.items() if key == "kernelspec"}
    notebook = nbformat.v4.new_notebook(cells=cells, metadata=metadata)
    path = Path(app.outdir, "_sources", f"{name}.ipynb")
    path.parent.mkdir(parents=True, exist_ok=True)
    text = nbformat.v4.writes(notebook)
    path.write_text(text, encoding="utf-8", newline="")
    # A page opened from the disk may neither fetch nor download a file beside it, but it may load a script.
    script = f"document.currentScript.notebook = {json.dumps(text)};\n"
    path.with_suffix(".ipynb.js").write_text(script, encoding="utf-8", newline="")
    context["ipynb_source"] = f"{name}.ipynb"


def _numbers(app: Sphinx) -> dict[str, str]:
    """The number that the site gives to each table, figure and equation."""
    return {
        fragment.removeprefix("equation-"): app.config.numfig_format.get(kind, "%s") % ".".join(map(str, number))
        for kinds in app.env.toc_fignumbers.values()
        for kind, numbers in kinds.items()
        for fragment, number in numbers.items()
    }

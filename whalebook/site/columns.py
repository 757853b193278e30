"""Mark what each table and cell holds, so that the style sheet can keep it readable on a phone."""

from docutils import nodes
from sphinx.application import Sphinx

from whalebook.page.recording import entry_table

_LONGEST = {"holds-words": 18, "holds-phrase": 50, "holds-sentence": float("inf")}  # in characters


def setup(app: Sphinx) -> None:
    """Mark every table, whether a chapter computed it or its prose holds it."""
    app.connect("doctree-resolved", _mark)


def _mark(app: Sphinx, doctree: nodes.document, name: str) -> None:
    for table in doctree.findall(nodes.table):
        head, *body = ([*row.findall(nodes.entry)] for row in table.findall(nodes.row))
        headings = [cell.astext() for cell in head]
        if headings == entry_table([], "", "").headings:
            table["classes"].append("entries")
            continue
        for row in (head, *body):
            for cell in row:
                if len((text := cell.astext()).split()) > 2:
                    cell["classes"].append(next(kind for kind, most in _LONGEST.items() if len(text) <= most))
                elif " " in text and len(text) <= 12 and row is not head:
                    cell["classes"].append("holds-label")

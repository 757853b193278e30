"""The search page and its index: the text of every section, for ``search.js`` to look through.

Sphinx's own index keeps no phrases, numbers or counts, and cannot quote a page under ``file://``.
"""

import json
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

from whalebook.options import BuildError
from whalebook.site.pages import RUNS

_INDEX = "searchindex.js"
_SKIPPED = (nodes.raw, nodes.comment, nodes.system_message, nodes.substitution_definition, addnodes.only)
_UNSEEN = {"tag_hide-input", "toctree-wrapper", "csv", "viewcode-link"}


@dataclass
class _Passage:
    """A section or a documented name. Its ``details``, which are its tables and code, count for less than its prose."""

    id: str
    title: str
    prose: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)


def setup(app: Sphinx) -> None:
    """Take the place of Sphinx's search."""
    app.connect("builder-inited", lambda app: setattr(app.builder, "search", False))
    app.connect("html-page-context", _note)
    app.connect("html-collect-pages", _write)
    app.add_js_file("search.js", loading_method="defer")


def _note(app: Sphinx, name: str, _template: str, _context: Any, doctree: nodes.document | None) -> None:
    if doctree and name in app.env.titles:
        number = ".".join(map(str, app.env.toc_secnumbers.get(name, {}).get("") or ()))
        passages = [_Passage("", f"{number}. " * bool(number) + _words(app.env.titles[name]))]
        _read(doctree, passages[0].prose, passages[0], passages)
        texts = [{key: " ".join("".join(text).split()) for key, text in vars(each).items()} for each in passages]
        page = {"name": name, "keywords": _keywords(app, name), "passages": texts}
        _kept(app, name).write_text(json.dumps(page), encoding="utf-8")


def _kept(app: Sphinx, name: str) -> Path:
    """A page's part of the index, which serves until the page is written again."""
    return Path(app.doctreedir, f"{name}.search.json")


def _read(node: nodes.Element, words: list[str], passage: _Passage, passages: list[_Passage]) -> None:
    """Add a node's text to ``words``, which is the passage's prose or its details."""
    for child in node.children:
        if isinstance(child, nodes.Text):
            words.append(child.astext())
        elif not isinstance(child, nodes.Element) or isinstance(child, _SKIPPED) or _UNSEEN & set(child["classes"]):
            continue
        elif isinstance(child, nodes.math):
            words.append(_formula(child.astext()))
        elif isinstance(child, nodes.math_block):
            passage.details.append(f"{_formula(child.astext())} ")
        elif own := _opened(child):
            passages.append(own)
            _read(child, own.prose, own, passages)
        elif not (isinstance(child, nodes.title) and isinstance(node, nodes.section)):
            detail = isinstance(child, nodes.tgroup | nodes.literal_block | nodes.doctest_block)
            into = passage.details if detail else words
            _read(child, into, passage, passages)
            inline = isinstance(child, nodes.Inline) or isinstance(node, nodes.Inline)
            into.append(", " if isinstance(child, addnodes.desc_parameter) else "" if inline else " ")


def _opened(node: nodes.Element) -> _Passage | None:
    first = node.children[0] if node.children else None
    if isinstance(node, nodes.section) and isinstance(node.parent, nodes.section) and isinstance(first, nodes.title):
        return _Passage(node["ids"][0], _words(first))
    if isinstance(first, addnodes.desc_signature) and first["ids"]:
        return _Passage(first["ids"][0], first["ids"][0].removeprefix("whalecore."))
    return None


def _words(title: nodes.Element) -> str:
    passage = _Passage("", "")
    _read(title, passage.prose, passage, [])
    return "".join(passage.prose)


def _formula(latex: str) -> str:
    """Mathematics as a reader would type it: Greek letters as such, and no other commands."""

    def letter(command: re.Match[str]) -> str:
        name = command[1].removeprefix("var").upper().replace("LAMBDA", "LAMDA")  # as Unicode spells it
        try:
            return unicodedata.lookup(f"GREEK {'CAPITAL' if command[1][0].isupper() else 'SMALL'} LETTER {name}")
        except KeyError:
            return command[1] if command[1] in ("log", "exp") else " "

    return re.sub(r"\\.|[{}_&]", "", re.sub(r"\\([A-Za-z]+)", letter, latex))


def _keywords(app: Sphinx, name: str) -> list[str]:
    """The terms for which a page comes first, like the bold entries of a book's index. Its front matter has them."""
    keywords = RUNS[app].chapters[name].notebook.metadata.get("keywords", [])
    if not isinstance(keywords, list) or not all(isinstance(keyword, str) for keyword in keywords):
        raise BuildError(f"{name}.md: its keywords must be a list of texts, as in [REML, Annex H]")
    return keywords


def _write(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    pages = ", ".join(_kept(app, name).read_text(encoding="utf-8") for name in sorted(app.env.found_docs))
    Path(app.outdir, _INDEX).write_text(f"const SEARCH_INDEX = [{pages}];\n", encoding="utf-8", newline="")
    body = (
        '<h1>Search</h1><form id="search-form" role="search"><input type="search" name="q" aria-label="Search for">'
        "<button>Search</button></form><noscript><p>Searching needs JavaScript.</p></noscript>"
        f'<div id="search-results"><p role="status"></p><ul></ul></div><script src="{_INDEX}"></script>'
    )
    yield "search", {"title": "Search", "body": body}, "page.html"

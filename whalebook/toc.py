"""The book's pages, in order."""

from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import yaml

from whalebook.options import root
from whalecore.errors import InputError


def contents() -> list[tuple[str, list[str]]]:
    """The parts' titles and pages, from ``_toc.yml``. The front page comes first, in a part without a title."""
    return [(title, pages) for title, pages, _ in _parts()]


def without_manual() -> list[tuple[str, list[str]]]:
    """The parts that are printed and verified. The manual's examples are made up, and state no result."""
    return [(title, pages) for title, pages in contents() if title != "Manual"]


def letters() -> dict[str, str]:
    """A page without a number letters its tables by its part's initial, as in Table A.3."""
    return {page: title[0] for title, pages, numbered in _parts() if title and not numbered for page in pages}


def appendix_of(chapter: str) -> str:
    """The page that shows the checks of a chapter."""
    return f"chapters/checks/{PurePosixPath(chapter).parent.name}"


def sources() -> dict[str, str]:
    """Each page's text, by its name."""
    return {name: (root() / f"{name}.md").read_text(encoding="utf-8-sig") for _, names in contents() for name in names}


def _parts() -> list[tuple[str, list[str], bool]]:
    path = root() / "_toc.yml"
    try:
        toc = yaml.safe_load(path.read_text(encoding="utf-8"))
        parts = [(toc.get("defaults") or {}) | part for part in toc.get("parts", [toc])]
        listed = [(part.get("caption", ""), list(_pages(part)), bool(part.get("numbered"))) for part in parts]
        return [("", [toc["root"].removesuffix(".md")], False), *listed]
    except (yaml.YAMLError, UnicodeError, AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{path}: not a Jupyter Book table of contents ({error})") from error


def _pages(node: dict[str, Any]) -> Iterator[str]:
    for child in node.get("chapters", node.get("sections", [])):
        if "file" in child:
            yield child["file"].removesuffix(".md")
        yield from _pages(child)

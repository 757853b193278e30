"""The book's pages, in order."""

from collections.abc import Iterator
from typing import Any

import yaml

from whalebook.options import root
from whalecore.errors import InputError


def contents() -> list[tuple[str, list[str]]]:
    """The parts' titles and pages, from ``_toc.yml``. The front page comes first, in a part without a title."""
    path = root() / "_toc.yml"
    try:
        toc = yaml.safe_load(path.read_text(encoding="utf-8"))
        parts = [(part.get("caption", ""), list(_pages(part))) for part in toc.get("parts", [toc])]
        return [("", [toc["root"].removesuffix(".md")]), *parts]
    except (yaml.YAMLError, UnicodeError, AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{path}: not a Jupyter Book table of contents ({error})") from error


def sources() -> dict[str, str]:
    """Each page's text, by its name."""
    return {name: (root() / f"{name}.md").read_text(encoding="utf-8-sig") for _, names in contents() for name in names}


def _pages(node: dict[str, Any]) -> Iterator[str]:
    for child in node.get("chapters", node.get("sections", [])):
        if "file" in child:
            yield child["file"].removesuffix(".md")
        yield from _pages(child)

"""Conditional prose: a sentence that states an outcome stands only while the outcome does."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import jinja2

from whalebook.options import DATA_SETS, supplied

_TAG = re.compile(r"\{%.*?%\}", re.DOTALL)
_MARK = "\0"  # where a tag stood


def settle(text: str, claims: Mapping[str, bool], *, strict: bool) -> str:
    """Apply the text's ``{% if %}`` tags, which may name the claims and call ``supplied(data_set)``.

    ``supplied()`` asks whether any data set was. A name that the chapter did not evaluate is an error if
    ``strict``, and otherwise false.
    """
    if "{%" not in text:
        return text
    # Jinja's other two kinds of tag are switched off, because LaTeX and MyST are full of braces.
    environment = jinja2.Environment(
        variable_start_string="\1",
        comment_start_string="\2",
        undefined=jinja2.StrictUndefined if strict else jinja2.Undefined,
    )
    template = environment.from_string(_TAG.sub(rf"{_MARK}\g<0>{_MARK}", text))
    lines = template.render(**claims, supplied=_any_supplied).split("\n")
    # A line that held nothing else goes altogether, so that it does not split its paragraph.
    return "\n".join(line.replace(_MARK, "") for line in lines if _MARK not in line or line.strip(f"{_MARK} "))


def conditions(text: str) -> set[str]:
    """The claims that a text's tags name."""
    tests = " ".join(re.findall(r"\{% *(?:el)?if (.*?)%\}", text, re.DOTALL))
    return set(re.findall(r"\w+", re.sub(r"supplied\(.*?\)", "", tests))) - {"not", "and", "or"}


def sentences_under(name: str, cells: Iterable[Any]) -> str:
    """How each passage that rests on a claim begins, for a message."""
    opening = re.compile(rf"\{{%[^%]*\b{name}\b[^%]*%\}}(.*?)\{{%", re.DOTALL)
    found = [text for cell in cells if cell.cell_type == "markdown" for text in opening.findall(cell.source)]
    return "".join(f', under "{" ".join(text.split())[:100]}"' for text in found)


def _any_supplied(*data_sets: str) -> bool:
    return any(map(supplied, data_sets or DATA_SETS))

"""Prose that computes: an ``{eval}`` role stands for its value, and a passage under ``{% if %}`` for an outcome."""

import re
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from whalebook.options import Options, supplied
from whalebook.page import formats, notebook

# Each expression's text and its numbers unrounded, each condition's truth, or None for what could not be evaluated.
Values = Mapping[str, Any]
_PIECES = re.compile(r"(\{%.*?%\}|\{eval\}`[^`]+`)", re.DOTALL)
_FORMAT = re.compile(r"(.*?)(?::(~\d+|±?[+,]*(?:\.\d+)?[dfg%]))?", re.DOTALL)
_TAG, _MISSING = "\0", "\1"  # where a tag stood, and where a value is wanting


def computed(text: str) -> list[str]:
    """A text's expressions and tags in order, which is all of it that needs a chapter to run."""
    return [" ".join(piece.split()) for piece in _PIECES.findall(text)]


def evaluate(pieces: list[str], variables: Mapping[str, Any], *, strict: bool) -> dict[str, Any]:
    """The values of what `computed` found, but for those under a condition that is false.

    Besides a chapter's variables they may use ``supplied``: whether a reader supplied the data of its paper.
    """
    paper, values = notebook.paper_now, dict[str, Any]()
    names = {"supplied": supplied(paper) if paper else Options.current().data, **variables}

    def value(piece: str) -> Any:
        try:
            values[piece] = _value(piece, names)
        except Exception as error:
            if strict:
                raise ValueError(f"{piece}: {type(error).__name__}: {error}") from None
            values[piece] = None
        return values[piece]

    for piece in _standing(pieces, value):
        if piece.startswith("{eval}"):
            value(piece)
    return values


def hand_over(pieces: list[str], variables: Mapping[str, Any]) -> None:
    """A chapter's last step. A reader's data may not yield all that the text speaks of, and then that is left out."""
    values = evaluate(pieces, variables, strict=Options.current().data is None)
    notebook.emit(None, "prose", values=values)
    if lacking := sum(value is None for value in values.values()):
        print(f"Expressions that the supplied data cannot give, whose text is left out: {lacking}", file=sys.stderr)


def settle(text: str, values: Values, quote: Callable[[formats.Rounded], str]) -> str:
    """The text with its values, as ``quote`` writes them. It loses any passage that is false or lacks a value."""
    parts = _PIECES.split(text)
    parts[1::2] = computed(text)
    kept = ""
    for part in _standing(parts, values.get):
        if part.startswith("{eval}"):
            kept += quote(formats.Rounded(*values[part])) if values.get(part) else _MISSING
        else:
            kept += _TAG if part.startswith("{%") else part
    # A line that held only tags goes altogether, so that it does not split its paragraph.
    lines = [line.replace(_TAG, "") for line in kept.split("\n") if _TAG not in line or line.strip(f"{_TAG} ")]
    return "\n\n".join(paragraph for paragraph in "\n".join(lines).split("\n\n") if _MISSING not in paragraph)


def untrue(text: str, values: Values) -> Iterator[str]:
    """Each false condition of a text, with the words that follow it."""
    for piece, following in zip(computed(text), _PIECES.split(text)[2::2], strict=True):
        if values.get(piece) is False:
            yield f'{piece} is false, before "{" ".join(following.split())[:100]}"'


def _standing(parts: list[str], holds: Callable[[str], Any]) -> Iterator[str]:
    """The parts that are under no false condition."""
    conditions: list[bool] = []
    for part in parts:
        if part.startswith("{% if "):
            conditions.append(all(conditions) and bool(holds(part)))
        elif part == "{% endif %}" and conditions:
            conditions.pop()
        elif part.startswith("{%"):
            raise ValueError(f"{part}: a passage opens with {{% if condition %}} and closes with {{% endif %}}")
        if part.startswith("{%") or all(conditions):
            yield part
    if conditions:
        raise ValueError("a passage under {% if %} has no {% endif %}")


def _value(piece: str, names: dict[str, Any]) -> Any:
    if piece.startswith("{%"):
        return bool(eval(piece[6:-2], names))
    code, form = _FORMAT.fullmatch(piece[7:-1]).groups()  # type: ignore[union-attr]
    text = formats.in_prose(eval(code, names), form)
    return [notebook.with_minus(text), *formats.numbers_in(text)]

"""How a running chapter hands things to the book: as cell outputs, which are collected after execution."""

import re
from collections.abc import Callable
from typing import Any

from whalebook.options import supplied

MIME = "application/vnd.whalecore+json"  # for outputs that Jupyter should not show
_KINDS = ("real", "supplied", "stand-in", "simulated")  # of data, in the order in which a caption names them

paper_now = ""  # the paper that the running chapter reproduces, as ``verify --only`` names it
filters: list[Callable[[dict[str, Any]], bool]] = []  # each may rewrite an output, or hold it back


def emit(shown: dict[str, Any] | None, kind: str, **payload: Any) -> None:
    """Output what Jupyter shows, with a payload from which the site typesets its own version."""
    from IPython.core.getipython import get_ipython

    output: dict[str, Any] = {"data": shown or {MIME: {}}, "metadata": {"whalecore": {"kind": kind, **payload}}}
    if (shell := get_ipython()) and all(passes(output) for passes in filters):
        shell.display_pub.publish(**output)


def with_minus(text: str) -> str:
    """The text with a true minus sign before each negative number."""
    return re.sub(r"(?<![\w.%)])-(?=\d)", "−", text)


def with_origin(caption: str, data: str | None) -> str:
    """A caption that ends by saying what kinds of data it rests on.

    ``data`` is ``real``, ``simulated``, ``stand-in`` or the name of a data set, which stands for whatever this run has
    of it. A mixture joins them with a plus sign, as in ``real + stand-in``. The papers' own numbers need no note.
    """
    if not data or (data == "antarctic" and not supplied(data)):
        return caption
    *others, last = sorted({_kind(name.strip()) for name in data.split("+")}, key=_KINDS.index)
    kinds = f"{', '.join(others)} and {last}" if others else last
    return f"{caption} **{kinds.capitalize()} data.**"


def _kind(name: str) -> str:
    if name in _KINDS:
        return name
    if supplied(name):
        return "supplied"
    return "real" if name == "antarctic" else "stand-in"  # the one paper that prints its data

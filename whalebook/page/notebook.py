"""How a running chapter hands things to the book: as cell outputs, which are collected after execution."""

import ast
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from whalebook.options import supplied

MIME = "application/vnd.whalecore+json"  # for outputs that Jupyter should not show
_GLUE = "application/papermill.record/"
_KINDS = ("real", "supplied", "stand-in", "simulated")  # of data, in the order in which a caption names them

# What the running chapter has said and claimed so far. JupyterLab shows the prose from these.
texts_now: dict[str, str] = {}
claims_now: dict[str, bool] = {}
paper_now = ""  # the paper that it reproduces, as ``verify --only`` names it
filters: list[Callable[[dict[str, Any]], bool]] = []  # each may rewrite an output, or hold it back


def emit(shown: dict[str, Any] | None, kind: str, **payload: Any) -> None:
    """Output what Jupyter shows, with a payload from which the site typesets its own version."""
    _publish(shown or {MIME: {}}, {"whalecore": {"kind": kind, **payload}})


def say(**texts: object) -> None:
    """Give the prose computed words and numbers, which it quotes with the ``glue:text`` role."""
    for name, text in texts.items():
        signed = texts_now[name] = with_minus(str(text))
        _publish({f"{_GLUE}text/plain": repr(signed)}, {"scrapbook": {"name": name, "mime_prefix": _GLUE}})


class _Truth(int):
    """True or false, but not shown when it ends a cell."""

    def _ipython_display_(self) -> None:
        pass


def claim(**conditions: bool | np.bool_) -> int:
    """Name the conditions on which sentences of the prose rest, and say whether all of them hold.

    A sentence between ``{% if name %}`` and ``{% endif %}`` is left out when its condition is false. In the released
    run that is a failure, since the sentence was written of that run.
    """
    for name, holds in conditions.items():
        if not isinstance(holds, bool | np.bool_ | _Truth):
            raise TypeError(f"the claim {name} must be true or false, not {type(holds).__name__}")
    claims = {name: bool(holds) for name, holds in conditions.items()}
    claims_now.update(claims)
    emit(None, "claims", claims=claims)
    return _Truth(all(claims.values()))


def with_minus(text: str) -> str:
    """The text with a true minus sign before each negative number."""
    return re.sub(r"(?<![\w.%)])-(?=\d)", "−", text)


def said(outputs: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    """The texts that `say` left in some outputs, by name."""
    return {
        output["metadata"]["scrapbook"]["name"]: ast.literal_eval(output["data"][f"{_GLUE}text/plain"])
        for output in outputs
        if f"{_GLUE}text/plain" in output.get("data", {})
    }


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


def _publish(data: dict[str, Any], metadata: dict[str, Any]) -> None:
    from IPython.core.getipython import get_ipython

    shell = get_ipython()
    if shell and all(passes({"data": data, "metadata": metadata}) for passes in filters):
        shell.display_pub.publish(data, metadata)

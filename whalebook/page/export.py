"""Data frames as CSV files that a program or a spreadsheet reads as data."""

import html
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

_SYMBOLS = {"times": "×", "le": "≤", "ge": "≥", "pm": "±", "infty": "∞", "log": "log", "exp": "exp", "sqrt": "√"}
_ACCENTS = {"hat": "\u0302", "bar": "\u0304", "tilde": "\u0303"}


def to_csv(frame: pd.DataFrame) -> str:
    """CSV text at full precision, with whole numbers written as such.

    A label that a spreadsheet would run as a formula is marked as text.
    """
    rows = [list(map(_field, row)) for row in frame.astype(object).itertuples(index=False, name=None)]
    written = pd.DataFrame(rows, columns=list(map(_field, frame.columns)), dtype=object)
    return written.to_csv(index=False, lineterminator="\n")


def with_numbers(heading: str, texts: Sequence[str], numbers: Sequence[Sequence[float]]) -> pd.DataFrame:
    """A column that mixes words and numbers, as its words and then a column for each of a cell's numbers."""
    apart = pd.DataFrame(list(map(list, numbers)), dtype=float).rename(
        columns=lambda at: f"{heading} (number {at + 1})"
    )
    return pd.DataFrame({f"{heading} (in words)": list(map(str, texts))}).join(apart)


def plain(markup: str) -> str:
    """A line of MyST as plain text: mathematics in Unicode, and no roles, links or emphasis."""
    text = re.sub(r"\{[a-z:]+\}`([^`]*?)(?: *<[^`]*>)?`", r"\1", markup)
    text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", text)
    pieces = re.split(r"(`[^`]*`|\$[^$]*\$)", text)
    pieces[::2] = (re.sub(r"(\*+)(\S.*?)\1", r"\2", piece) for piece in pieces[::2])
    pieces[1::2] = (piece[1:-1] if piece[0] == "`" else _mathematics(piece[1:-1]) for piece in pieces[1::2])
    return html.unescape("".join(pieces))


def _mathematics(latex: str) -> str:
    text = re.sub(r"\\(?:mathrm|text|operatorname|rm)\b *", "", latex)
    text = re.sub(r"\\(?!hat|bar|tilde)([A-Za-z]+)", lambda match: _symbol(match[1]), text)
    text = re.sub(r"\\(hat|bar|tilde) *\{?(\w)", lambda match: match[2] + _ACCENTS[match[1]], text)
    return re.sub(r"[{}\\]", "", re.sub(r"\\[,;: ]", " ", text))


def _symbol(command: str) -> str:
    letter = command.removeprefix("var").upper().replace("LAMBDA", "LAMDA")  # as Unicode spells it
    try:
        return unicodedata.lookup(f"GREEK {'CAPITAL' if command[0].isupper() else 'SMALL'} LETTER {letter}")
    except KeyError:
        return _SYMBOLS.get(command, command)


def _field(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return int(value) if float(value).is_integer() and abs(float(value)) < 2**53 else value
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula and not re.fullmatch(r"[-+]?[\d.]*", value) else value

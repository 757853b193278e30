"""How a table's values read on the page. The values themselves go unchanged into its CSV file."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from whalebook.page.estimates import Estimate

Format = str | Callable[[Any], str]


class Rounded(str):
    """Text that keeps its numbers unrounded, for a CSV file. So does its sum with other text."""

    numbers: tuple[float, ...]

    def __new__(cls, text: str, *numbers: float) -> "Rounded":
        made = super().__new__(cls, text)
        made.numbers = tuple(map(float, numbers))
        return made

    def __add__(self, other: str) -> "Rounded":
        return Rounded(f"{self}{other}", *self.numbers, *numbers_in(other))

    def __radd__(self, other: str) -> "Rounded":
        return Rounded(f"{other}{self}", *self.numbers)


def numbers_in(text: str) -> tuple[float, ...]:
    """The numbers that a text was made from, if it came from one of these formats."""
    return text.numbers if isinstance(text, Rounded) else ()


@dataclass(frozen=True)
class Joined:
    """A format that shows several columns as one, while the CSV file keeps them apart.

    Parameters
    ----------
    show : callable
        Makes a cell's text from the column's own value, followed by those of the ``parts``.
    parts : mapping
        Each further column of the frame, with the word that the CSV file adds in brackets to the page's heading.
        A column that serves only the page has ``None``.
    own : str
        Such a word for the column's own value, if it needs one.
    """

    show: Callable[..., str]
    parts: Mapping[Any, str | None]
    own: str = ""


def plus_minus(form: str, error: Any, *, mark: Any = None) -> Joined:
    """The format "value ± error". ``error`` names a column, and so does ``mark``, whose text follows the number.

    Both are rounded at the error's first figure, or its second if the first is a 1. A value with no error stands alone.
    """

    def show(value: float, spread: float, sign: str | None = None) -> str:
        text = number(value, form, spread / 2)
        if not pd.isna(value) and not pd.isna(spread):
            text = Rounded(text.removesuffix("%"), value) + "\u00a0±\u00a0"
            text += number(spread, form.replace("+", ""), spread / 2)
        return text + f"\u00a0{sign}" if isinstance(sign, str) and sign else text

    return Joined(show, {error: "error"} | ({} if mark is None else {mark: "mark"}))


def with_interval(form: Format, low: Any, high: Any) -> Joined:
    """The format "value (low to high)". ``low`` and ``high`` name columns."""

    def show(value: float, *interval: float) -> str:
        between = " to ".join(cell(end, form) for end in interval)
        return cell(value, form) if all(map(pd.isna, interval)) else f"{cell(value, form)} ({between})"

    return Joined(show, {low: "low", high: "high"})


def span(values: Iterable[float], form: Format) -> str:
    """The range of some values as "least to greatest", or as one number if the two read the same."""
    known = pd.Series([getattr(value, "computed", value) for value in values], dtype=float)
    low, high = cell(known.min(), form), cell(known.max(), form)
    whole = low + " to " + high
    return whole if low != high else Rounded(low, *numbers_in(whole))


def in_prose(value: Any, form: str | None) -> str:
    """A value as a sentence shows it. Several numbers become their range, and several words a list."""
    if not pd.api.types.is_list_like(value):
        return cell(value, form)
    if form:
        return span(np.ravel(value), form)
    *others, last = [cell(each, None) for each in value] or ["none"]
    return f"{', '.join(others)} and {last}" if others else last


def se_and_limits(form: Format) -> dict[str, tuple[str, Format]]:
    """The usual columns of a result's summary, after its estimate."""
    return {"se": ("SE", form), "low": ("Lower 95%", form), "high": ("Upper 95%", form)}


def number(value: float | None, spec: str, error: float | None = None) -> str:
    """A number with a true minus sign, and no sign on a zero. A dash stands for no value.

    Given its Monte Carlo ``error``, it loses the figures that lie beyond the error's first.
    """
    if value is None or pd.isna(value):
        return "–"
    shown = value
    if error and 0 < error < math.inf:
        places = -math.floor(math.log10(error))
        shown, most = round(value, places) if places < 0 else value, max(0, places - 2 * spec.endswith("%"))
        spec = re.sub(r"\d+(?=[f%])", lambda decimals: str(min(int(decimals[0]), most)), spec)
    text = format(shown, spec).replace("inf", "∞")
    return Rounded(text[1:] if re.fullmatch(r"[-+][0.]+%?", text) else text.replace("-", "−"), value)


def cell(value: Any, form: Format | None) -> str:
    """A value as a table shows it. The format ``~100`` rounds to hundreds, and ``±.2f`` adds an estimate's error."""
    if isinstance(form, str) and form.startswith("~"):
        unit, value = int(form[1:]), getattr(value, "computed", value)
        return "–" if pd.isna(value) else Rounded(number(unit * np.round(value / unit), ",.0f"), value)
    if isinstance(value, Estimate) and isinstance(form, str):
        if form.startswith("±"):
            return plus_minus(form[1:], None).show(value.computed, value.mcse or np.nan)
        return number(value.computed, form, value.mcse)
    value = getattr(value, "computed", value)
    if callable(form):
        text = "–" if pd.isna(value) is True else form(value)
        return text if isinstance(text, str) else str(text)
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real):
        value = float(value)
        whole = value.is_integer()
        # Below 10,000 a whole number goes without a separator, since it may be a year.
        default = ",.0f" if abs(value) >= (10_000 if whole else 1000) else ".0f" if whole else ".4g"
        return number(
            int(value) if form and form.endswith("d") and whole else value, form.lstrip("±") if form else default
        )
    return "–" if value is None or value is pd.NA else value if isinstance(value, str) else str(value)

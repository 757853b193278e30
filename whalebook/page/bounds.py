"""The one form in which the West Greenland chapters quote and tabulate a set of ``sexratio.Bounds``."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from whalebook.page.formats import Format, number, plus_minus
from whalebook.page.tables import table

_COLUMNS = (("$K$ at 5%", "capacity", 0.05), ("Abundance at 5%", "abundance", 0.05), ("$K$ at 50%", "capacity", 0.5))


def bound_text(found: Any, quantity: str = "capacity", level: float = 0.05) -> str:
    """A bound ± its Monte Carlo error, for the prose."""
    return plus_minus(",.0f", "error").show(*_bound_and_error(found, quantity, level))


def bound_change(before: Any, after: Any) -> str:
    """How far a 5% bound on capacity moves, if that is more than twice the two Monte Carlo errors together."""
    values, errors = np.nan_to_num([_bound_and_error(found, "capacity", 0.05) for found in (before, after)]).T
    if abs(values[1] - values[0]) < 2 * np.hypot(*errors):
        return "no more than Monte Carlo error"
    return number(values[1] / values[0] - 1, "+.0%")


def bounds_table(
    variants: Mapping[str, Any],
    heading: str = "Variant",
    more: Mapping[str, tuple[Iterable[float], Format]] | None = None,
    **how: Any,
) -> None:
    """Show a :func:`table` with the bounds of each variant, at 5% and at 50%.

    ``more`` gives the values and the format of each column to put before them, by its heading.
    """
    rows = pd.DataFrame({"variant": list(variants)})
    columns: dict[str, Any] = {"variant": heading}
    for title, (values, form) in (more or {}).items():
        rows[title], columns[title] = list(values), (title, form)
    for title, quantity, level in _COLUMNS:
        rows[[title, f"{title} error"]] = [_bound_and_error(found, quantity, level) for found in variants.values()]
        columns[title] = (title, plus_minus(",.0f", f"{title} error"))
    table(rows, columns=columns, **how)


def _bound_and_error(found: Any, quantity: str, level: float) -> tuple[float, float]:
    """A profile's bound has no Monte Carlo error, which is NaN."""
    value, error = found.summary().loc[level, [quantity, f"{quantity}_mcse"]]
    return value, error if found.method == "simulation" else np.nan

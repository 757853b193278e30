"""The functions and constants that a formula may name: formulaic's, and those of R that it lacks."""

from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, basis_spline, poly, stateful_transform
from scipy.interpolate import BSpline


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _numbers(x: Any) -> np.ndarray:
    if not pd.api.types.is_numeric_dtype(pd.Series(x)):
        raise ValueError("it needs numbers, and was given labels")
    return np.asarray(x, dtype=float)


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def as_label_of(value: Any, other: Any) -> Any:
    """The label in the column ``other`` that spells a number or truth value, so that ``block == 2`` matches "2".

    The value is returned as it is if the column is numeric or has no such label.
    """
    if isinstance(value, str) or not isinstance(other, pd.Series) or pd.api.types.is_numeric_dtype(other):
        return value
    return next((label for label in other.unique() if str(label).upper() == _text(value)), value)


def as_logical(x: Any) -> Any:
    """Truth values, from numbers or from the labels TRUE and FALSE, which is how the reader keeps them."""
    values = pd.Series(x)
    if not pd.api.types.is_numeric_dtype(values):
        labels = values.astype(str).str.upper()
        if not labels.isin(["TRUE", "FALSE", "T", "F"]).all():
            raise ValueError(f"labels are neither true nor false; compare them, as in x == {values.iloc[0]!r}")
        values = labels.str.startswith("T")
    return values.astype(bool) if np.ndim(x) else values.astype(bool).to_numpy()[0]


def as_number(x: Any) -> Any:
    """Truth values as 0 and 1, and anything else as it is."""
    return x.astype(int) if getattr(x, "dtype", None) == np.dtype(bool) else x


def is_in(x: Any, values: Any) -> pd.Series:
    """R's ``%in%``, for which the number 1 and the label "1" are the same."""
    return pd.Series(x).astype(object).map(_text).isin([_text(value) for value in _combine(values)])


def _combine(*values: Any) -> np.ndarray:
    return np.concatenate([np.atleast_1d(value) for value in values])


def _factor(x: Any, levels: Any = None, labels: Any = None) -> pd.Series:
    values = pd.Series(x).astype("category").cat.remove_unused_categories().cat.rename_categories(_text)
    if levels is not None:
        levels = [_text(level) for level in levels]
        if unlisted := [level for level in values.cat.categories if level not in levels]:
            raise ValueError(f"its levels leave out {unlisted[0]!r}")
        values = values.cat.set_categories(levels)
    if labels is not None:
        values = values.cat.rename_categories([_text(label) for label in labels])
    return values.cat.remove_unused_categories()


def _relevel(x: Any, ref: Any) -> pd.Series:
    values = _factor(x)
    levels = list(values.cat.categories)
    if not isinstance(ref, str) or ref not in levels:  # R takes a number for a position, which is seldom meant
        raise ValueError(f"ref must be one of the levels, in quotation marks, such as {levels[-1]!r}")
    return values.cat.reorder_categories([ref, *(level for level in levels if level != ref)])


@stateful_transform
def _cut(
    x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True, _state: Any = None
) -> pd.Series:
    x = _numbers(x)
    if np.ndim(breaks) == 0:
        margin = np.r_[-1, np.zeros(breaks - 1), 1] * np.ptp(x) / 1000
        breaks = np.linspace(x.min(), x.max(), breaks + 1) + margin
    breaks = _state.setdefault("breaks", np.sort(breaks))
    codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
    if (outside := (codes < 0) | (codes > len(breaks) - 2)).any():
        raise ValueError(f"the value {x[outside][0]:g} is in none of its intervals")
    if labels is None:
        form = "({:g},{:g}]" if right else "[{:g},{:g})"
        labels = map(form.format, breaks[:-1], breaks[1:])
    return pd.Series(pd.Categorical.from_codes(codes, list(labels))).cat.remove_unused_categories()


@stateful_transform
def _poly(x: Any, degree: int = 1, raw: bool = False, _state: Any = None) -> Any:
    x = _numbers(x)
    if np.ndim(degree):
        raise ValueError("it takes one column and a degree")
    if not raw and degree >= len(np.unique(x)):
        raise ValueError(f"a degree of {degree} needs more than the column's {len(np.unique(x))} different values")
    return poly(x, degree, raw, _state=_state)


@stateful_transform
def _bs(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
    x = _numbers(x)
    if "boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = options.pop("boundary_knots")
    if _state and "extrapolation" not in options:
        low, high = _state["lower_bound"], _state["upper_bound"]
        if x.min() < low or x.max() > high:
            raise ValueError(f"it says nothing outside {low:g} to {high:g}; ns() goes on in a straight line")
    return basis_spline(x, *arguments, _state=_state, **options)


@stateful_transform
def _ns(x: Any, df: int = 1, knots: Any = None, *, boundary_knots: Any = None, _state: Any = None) -> dict[int, Any]:
    """R's natural cubic splines, which are linear beyond the boundary knots, in R's basis and with no intercept."""
    x = _numbers(x)
    if not _state:
        low, high = (x.min(), x.max()) if boundary_knots is None else sorted(boundary_knots)
        if knots is None:
            knots = np.quantile(x[(x >= low) & (x <= high)], np.arange(1, df) / df)
        knots = np.sort(np.atleast_1d(knots))
        if ((knots <= low) | (knots >= high)).any():
            raise ValueError(f"its knots must lie between {low:g} and {high:g}; lower df, or give knots")
        _state["knots"] = np.r_[[low] * 4, knots, [high] * 4]
    ends = _state["knots"][[0, -1]]
    splines = BSpline(_state["knots"], np.eye(len(_state["knots"]) - 4)[:, 1:], 3)
    straight = np.linalg.qr(splines(ends, nu=2).T, mode="complete")[0][:, 2:]
    nearest = np.clip(x, *ends)
    basis = (splines(nearest) + (x - nearest)[:, None] * splines(nearest, nu=1)) @ straight
    return dict(enumerate(basis.T, start=1))


FUNCTIONS: dict[str, Any] = {
    **{each.__name__: each for each in (abs, round, min, max, sum)},
    **TRANSFORMS,
    # R's functions, which replace any of formulaic's that have the same name.
    **{name: getattr(np, name) for name in ("sqrt", "log1p", "sin", "cos", "tan", "floor", "mean", "median")},
    "as.factor": _factor,
    "as.numeric": _numbers,
    "bs": _bs,
    "c": _combine,
    "ceiling": np.ceil,
    "cut": _cut,
    "exp10": lambda x: 10.0**x,
    "factor": _factor,
    "ifelse": lambda test, yes, no: np.where(as_logical(test), yes, no),
    "log": _log,
    "ns": _ns,
    "offset": _numbers,
    "pmax": lambda x, y: np.maximum(x, y),
    "pmin": lambda x, y: np.minimum(x, y),
    "poly": _poly,
    "quantile": lambda x, probs: np.quantile(x, probs),
    "relevel": _relevel,
    "sd": lambda x: np.std(x, ddof=1),
}
CONSTANTS: dict[str, Any] = {
    **{name: FUNCTIONS[name] for name in ("np", "contr", "Treatment", "Poly", "Sum", "Helmert", "Diff")},
    **{kind.__name__: kind for kind in (int, float, str, bool)},
    "TRUE": True,
    "FALSE": False,
    "Inf": np.inf,
    "pi": np.pi,
}

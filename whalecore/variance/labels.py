"""Put the arguments of ``reml`` in one order by their pandas labels, and complete a covariance given as a triangle."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from whalecore.checks import list_some
from whalecore.errors import InputError, warn


def aligned(**arrays: Any) -> tuple[list[Any], tuple[str, ...]]:
    """The arrays with their rows in the order of ``y``, and the problems of any that were paired by position."""
    problems = []
    arrays["V"] = _square(arrays["V"])
    labelled = [name for name, array in arrays.items() if isinstance(array, pd.Series | pd.DataFrame)]
    # A default index does not identify rows, so the first array that has real labels is the one the rest must match.
    first = next((name for name in labelled if not _is_default_index(arrays[name].index)), None)
    for name in labelled:
        if first is None or name == first:
            continue
        order = _order(arrays[name].index, name, arrays[first].index, first)
        if isinstance(order, str):
            problems += [f"{order}, so they are paired by position; if that is meant, pass .values"] * bool(order)
            continue
        if first != "y":
            raise InputError(f"{first} and {name} have their labels in different orders, and y has none to settle it")
        square = name == "V" and arrays[name].shape == (len(order), len(order))
        arrays[name] = arrays[name].iloc[order, order] if square else arrays[name].iloc[order]
    return list(arrays.values()), tuple(problems)


def _square(V: Any) -> Any:
    """A covariance with its columns in the order of its rows, and with both triangles."""
    if isinstance(V, pd.DataFrame) and V.shape[0] == V.shape[1]:
        if _is_default_index(V.index) and V.columns.inferred_type == "string" and set(V.columns) != set(_keys(V.index)):
            V = V.set_axis(V.columns, axis=0)  # as read from a file with labels along the top only
        elif set(_keys(V.columns)) == set(_keys(V.index)) and _has_labelled_columns(V):
            V = V.iloc[:, pd.Index(_keys(V.columns)).get_indexer(_keys(V.index))]
        elif not (_is_default_index(V.columns) or _is_default_index(V.index)):
            _order(V.columns, "V's columns", V.index, "its rows")
        return pd.DataFrame(_mirrored(V), V.index, V.index)
    return V if isinstance(V, pd.Series | pd.DataFrame) else _mirrored(V)


def _has_labelled_columns(V: pd.DataFrame) -> bool:
    """Whether to reorder the columns by label. Default labels are ignored if the matrix is already symmetric."""
    if len(set(_keys(V.index))) < len(V):
        return False
    if not _is_default_index(V.columns):
        return True
    values = V.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    return not np.allclose(values, values.T, rtol=1e-6, atol=0)


def _mirrored(V: Any) -> Any:
    """Fill a triangle that is NaN, or all zero, from the other one."""
    try:
        if np.iscomplexobj(V):
            return V
        values = V.to_numpy(float, na_value=np.nan) if isinstance(V, pd.DataFrame) else np.asarray(V, dtype=float)
    except (TypeError, ValueError):
        return V  # checks.array reports the fault later
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        return V
    above = ~np.tri(len(values), dtype=bool)
    for half, side in ((above, "above"), (above.T, "below")):
        if not values[half].any() and np.nan_to_num(values.T[half]).any():
            warn(f"V: every value {side} the diagonal is 0, so the other triangle is taken for both")
            values = np.where(half, np.nan, values)
    return np.where(np.isnan(values), values.T, values)


def _keys(index: pd.Index) -> list[str]:
    """Labels as text, so that 7, 7.0 and "7" are one."""
    return [f"{label:.15g}" if isinstance(label, float) else str(label).strip() for label in index]


def _is_default_index(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))


def _order(index: pd.Index, name: str, wanted: pd.Index, other: str) -> np.ndarray | str:
    """The position in ``index`` of each wanted label.

    If the rows are to be paired by position instead, the result is text: the problem with that, or empty if none.
    """
    own, theirs = _keys(index), _keys(wanted)
    if own == theirs:
        return ""
    if _is_default_index(index):
        return f"{other} has row numbers in another order than {name}'s 0, 1, 2, …" * (set(own) == set(theirs))
    if not set(own) & set(theirs):
        texts = index.inferred_type == wanted.inferred_type == "string"
        return f"{name} has labels such as {own[0]!r} and {other} such as {theirs[0]!r}" * texts
    if set(own) != set(theirs):
        if any(each.equals(pd.RangeIndex(1, len(each) + 1)) for each in (index, wanted)) and len(own) == len(theirs):
            return f"one of {name} and {other} is numbered 1, 2, 3, … and the other is not"
        only = [(who, sorted(set(a) - set(b))) for who, a, b in ((other, theirs, own), (name, own, theirs))]
        listed = "; ".join(f"only in {who}: {list_some(labels, 6)}" for who, labels in only if labels)
        raise InputError(f"the labels of {name} and {other} do not correspond ({listed})")
    if repeated := [label for keys in (own, theirs) for label, count in Counter(keys).items() if count > 1]:
        raise InputError(f"{name} and {other} are in different orders, and the label {repeated[0]!r} is used twice")
    return pd.Index(own).get_indexer(theirs)

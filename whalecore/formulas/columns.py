"""Build a formula's model matrix, with the levels, centres and knots of the data to which the model was fitted."""

import math
import warnings
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import C, ContrastsRegistry
from scipy.linalg.lapack import dtrtri

from whalecore.checks import list_some
from whalecore.formulas.syntax import Formula

# The relative residual of an aliased column is about 1e-15. That of a valid cubic in five calendar years is 5e-11.
_ALIASED = 1e-12


class Columns(NamedTuple):
    """The model matrix, and the sum of the offsets. Either may hold values that are not finite."""

    matrix: pd.DataFrame
    offset: np.ndarray


def evaluate(
    formula: Formula,
    data: pd.DataFrame,
    learned_on: pd.DataFrame | None = None,
    *,
    most_levels: int,
    sum_to_zero: Collection[str] = (),
) -> Columns:
    """The model matrix of ``data``. Levels, centres and knots come from ``learned_on``, or else from ``data``.

    A factor's first level is its base, but the effects of the columns in ``sum_to_zero`` sum to zero.

    >>> from whalecore.formulas import parse
    >>> first, later = pd.DataFrame({"sea": [0, 1, 5]}), pd.DataFrame({"sea": [3]})
    >>> evaluate(parse("I(sea - mean(sea))"), later, first, most_levels=10).matrix.to_numpy().tolist()
    [[1.0, 1.0]]
    """
    first = (data if learned_on is None else learned_on).reset_index(drop=True)
    memory: dict[str, dict[Any, Any]] = {label: {} for label in formula.expressions}
    learned = _values(formula, first, memory)
    levels = {label: _levels(value) for label, value in learned.items()}
    for label, found in levels.items():
        if found is None and label in formula.squared:
            raise formula.error(f"{label} crossed with itself is just {label}. For its square, write I({label}^2)")
        if found is not None and len(found) > most_levels:
            raise formula.error(f"{label} has {len(found):,} levels, and the limit is {most_levels:,}")
    for term in formula.terms:  # an interaction multiplies its factors' levels, and could exhaust the memory
        if (width := math.prod(len(levels.get(str(factor)) or [0]) for factor in term.factors)) > 4 * most_levels:
            raise formula.error(
                f"the term {term} has {width:,} combinations of levels, and the limit is {most_levels:,}"
            )
    fitted = _columns(formula, learned, len(first), sum_to_zero)
    if learned_on is None or data.reset_index(drop=True).equals(first):
        return fitted

    # The new rows are evaluated between two copies of the original rows, so that every level gets its column. A term
    # that depends on other rows, such as a rank or a running sum, is detected because it changes one of the copies.
    stacked, new = _stacked(formula, first, data), slice(len(first), len(first) + len(data))
    values = _values(formula, stacked, memory)
    for label, known in levels.items():
        if known is not None and (unknown := [level for level in _levels(values[label]) or () if level not in known]):
            raise formula.error(f"the model has no effect for {label} {unknown[0]!r}; it knows {list_some(known)}")
    matrix, offset = _columns(formula, values, len(stacked), sum_to_zero)
    before, after = np.c_[fitted.matrix, fitted.offset], np.c_[matrix, offset]
    for copy in (after[: new.start], after[new.stop :]):
        if (changed := ~np.isclose(copy, before, rtol=1e-9, atol=1e-12, equal_nan=True).all(axis=0)).any():
            term = [*matrix, "offset"][changed.argmax()]
            raise formula.error(
                f"the term {term!r} changes with the rows that it is given, so it cannot predict. Make it a column"
            )
    return Columns(matrix.iloc[new].reset_index(drop=True), offset[new])


def first_aliased(triangle: np.ndarray) -> int | None:
    """The first column of a design that the earlier ones determine, from the R of its QR decomposition.

    With the columns scaled to unit length, a column is aliased if some unit vector of weights on it and the earlier
    ones gives almost zero. Its own residual is not a reliable test: that is tiny for a valid year³, and large for an
    aliased (year − 2000)³.

    >>> year = np.arange(2015.0, 2020.0)
    >>> design = np.column_stack([year**0, year, year**2, year**3, (year - 2017) ** 3])
    >>> first_aliased(np.linalg.qr(design, mode="r"))
    4
    """
    square = triangle[: min(triangle.shape), : min(triangle.shape)]
    unit = square / np.maximum(np.hypot.reduce(square, axis=0), 1e-300)
    # Only the columns before the first zero on the diagonal can be inverted.
    first = [*(np.abs(unit.diagonal()) <= _ALIASED).tolist(), True].index(True)
    if first:
        inverse = dtrtri(unit[:first, :first])[0]
        first = [*(np.einsum("ij,ij->j", inverse, inverse) < _ALIASED**-2).tolist(), False].index(False)
    return first if first < len(square) else None


def _values(formula: Formula, data: pd.DataFrame, memory: dict[str, dict[Any, Any]]) -> dict[str, Any]:
    """The value of each of the formula's expressions, by label."""
    values = {}
    for label, expression in formula.expressions.items():
        try:
            with np.errstate(all="ignore"):
                value = expression.evaluate(data, memory[label])
        except Exception as error:  # the code is the user's, and may fail in any way
            texts = [name for name in sorted(expression.columns) if not pd.api.types.is_numeric_dtype(data[name])]
            hint = f". The column {texts[0]!r} holds labels" if texts and isinstance(error, TypeError) else ""
            raise formula.error(f"in {label}, {str(error).partition(chr(10))[0].rstrip('.')}{hint}") from error
        if np.isscalar(value):
            value = np.full(len(data), value)
        if type(value) in (list, pd.Categorical) or (type(value) is np.ndarray and value.ndim == 1):
            value = pd.Series(value)
        if not isinstance(value, dict) and np.shape(value)[:1] != (len(data),):
            raise formula.error(f"{label} must give one value for each row")
        if (found := _levels(value)) is not None and pd.isna(found).any():
            raise formula.error(f"{label} leaves some rows without a level")
        values[label] = value
    return values


def _levels(value: Any) -> list[Any] | None:
    """The levels that occur, if the value is a factor."""
    metadata = getattr(value, "__formulaic_metadata__", None)
    if metadata is not None and metadata.kind.value == "categorical":
        return pd.Series(value.__wrapped__).unique().tolist()
    if isinstance(value, pd.Series) and not pd.api.types.is_numeric_dtype(value):
        return value.unique().tolist()
    return None


def _columns(formula: Formula, values: dict[str, Any], rows: int, sum_to_zero: Collection[str]) -> Columns:
    coded = {label: C(value, ContrastsRegistry.sum()) for label, value in values.items() if label in sum_to_zero}
    empty = pd.DataFrame(index=range(rows))
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            built = SimpleFormula(formula.terms).get_model_matrix(empty, context=values | coded, na_action="ignore")
            matrix = pd.DataFrame(np.asarray(built, dtype=float), columns=[str(name) for name in built.columns])
    except DataMismatchWarning as error:
        raise formula.error("the levels given to C() leave out some that the data have") from error
    except (FormulaicError, TypeError, ValueError) as error:
        raise formula.error(str(error).partition("\n")[0]) from error
    return Columns(matrix, sum((np.asarray(values[label]) for label in formula.offsets), np.zeros(rows)))


def _stacked(formula: Formula, first: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The original rows, the new rows and the original rows again, with each column in its original type."""
    columns = {}
    for name in first.columns.intersection(new.columns):
        known, values = first[name], new[name]
        if not pd.api.types.is_numeric_dtype(known):
            # A survey that has only the levels 0 and 1 of "0", "1" and "2+" was read as numbers.
            labels = values.map("{:g}".format) if values.dtype.kind in "iuf" else values.astype(str)
            spelling = {label.casefold(): label for label in known.unique()}
            values = labels.map(lambda label, spelling=spelling: spelling.get(label.casefold(), label))
            if isinstance(known.dtype, pd.CategoricalDtype):
                known = known.cat.add_categories(sorted(set(values) - set(known.cat.categories)))
            values = values.astype(known.dtype)
        elif not pd.api.types.is_numeric_dtype(values):
            words = values[pd.to_numeric(values.astype(object), errors="coerce").isna()]
            raise formula.error(f"{name} must be a number, not {[*words, *values][0]!r}")
        elif known.dtype.kind == "i" and (values % 1 == 0).all() and (values.abs() < 1e15).all():
            values = values.astype(known.dtype)
        columns[name] = pd.concat([known, values, known], ignore_index=True)
    return pd.DataFrame(columns, index=range(2 * len(first) + len(new)))

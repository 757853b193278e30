"""Design matrices from a formula, for the estimates and for predictions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from whalecore import formulas
from whalecore.checks import list_some
from whalecore.errors import InputError
from whalecore.reader.columns import heading_key
from whalecore.variance.estimates import Estimates
from whalecore.variance.reading import MAX_ESTIMATES, MODES

_FURTHEST_YEAR = 500  # years from the surveys; a year beyond this is probably mistyped, as 18 is for 2018


@dataclass(frozen=True, eq=False)
class Design:
    """A formula's matrix on the estimates, and the means to build the same columns for other rows."""

    formula: str
    matrix: np.ndarray
    terms: list[str]
    data: pd.DataFrame  # the columns that the formula uses
    offset: np.ndarray

    def columns_for(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The formula's matrix and offset for new rows."""
        for name, column in self.data.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                known = list(column.cat.categories)
                if unknown := set(rows[name]) - set(known):
                    raise InputError(f"no estimate has {name} {unknown.pop()!r}; the values are {list_some(known)}")
        formula = formulas.parse(self.formula)
        matrix, offset = formulas.evaluate(formula, rows[list(self.data)], self.data, most_levels=MAX_ESTIMATES)
        if not np.isfinite(np.c_[matrix, offset]).all():
            raise InputError(f"the formula {self.formula!r} has no finite value at the covariates given")
        return matrix.to_numpy(), offset


def build_design(estimates: Estimates, text: str) -> Design:
    """Evaluate a formula on the estimates. Labels become factors in sorted order, with passing as the base mode."""
    formula, table, frame = formulas.parse(text), estimates.source, estimates.frame
    if absent := [name for name in formula.variables if name not in frame]:
        raise formula.error(f"there is no column {absent[0]!r}. The columns are {list_some(list(frame), 40)}")
    named = {*formula.variables, *re.findall(r"\bpi\b", text)}  # a column called pi displaces the constant
    data = frame[[name for name in frame if name in named]].copy()
    for name in data:
        if name not in ("block", "year"):
            table.covariate(name)
        if not pd.api.types.is_numeric_dtype(data[name]):
            present = set(data[name])
            levels = [mode for mode in MODES if mode in present] if name == "mode" else sorted(present)
            data[name] = pd.Categorical(data[name], levels)
    matrix, offset = formulas.evaluate(formula, data, most_levels=MAX_ESTIMATES)
    terms = list(matrix)
    if not 0 < len(terms) <= MAX_ESTIMATES:
        raise InputError(f"the formula {text!r} gives {len(terms):,} terms; it needs 1 to {MAX_ESTIMATES:,}")
    if (faults := np.argwhere(~np.isfinite(np.c_[matrix, offset]))).size:
        row, term = int(faults[0, 0]), [*terms, " + ".join(formula.offsets)][faults[0, 1]]
        source = next((name for name in data if name in re.findall(r"\w+", term)), "block")
        raise table.error(row, source, f"the term {term!r} has no finite value for this row")
    return Design(text, matrix.to_numpy(copy=True), terms, data, offset)


def prediction_settings(frame: pd.DataFrame, covariates: set[str], year: Any, at: Any) -> dict[str, Any]:
    """The ``year`` and ``at`` of a prediction, checked, by the names of their columns."""
    if not isinstance(at, Mapping):
        raise InputError(f"at must map covariates to values, as in {{'depth': 200}}, not {at!r}")
    given = ({} if year is None else {"year": year}) | dict(at)
    settings = {heading_key(str(name)): value for name, value in given.items()}
    if "year" in settings and "year" not in covariates:
        raise InputError(
            "the formula has no year, so it predicts one level for all years. Leave out year=, add a trend to the "
            "formula, or use cycle_total(first, last) for the total of some years' own estimates"
        )
    settable = sorted(covariates - {"block"})
    for name, value in settings.items():
        if name not in settable:
            raise InputError(f"at names {name!r}, but the model's covariates are {list_some(settable)}")
        if not (pd.api.types.is_scalar(value) or isinstance(value, Mapping | pd.Series)):
            raise InputError(f"{name} must be one value, or a mapping from blocks to values, not {value!r}")
    year, first, last = settings.get("year", frame["year"].min()), frame["year"].min(), frame["year"].max()
    if pd.api.types.is_number(year) and not first - _FURTHEST_YEAR <= year <= last + _FURTHEST_YEAR:
        raise InputError(
            f"the year {year:g} is too far from the estimates, which are for {first} to {last}; write it as they do"
        )
    return settings


def membership(frame: pd.DataFrame, by: Any) -> pd.DataFrame:
    """A row for each group and a column for each block, sorted, with 1 where the block belongs to the group."""
    blocks = frame.groupby("block", sort=True)
    if by is None:
        return pd.DataFrame(1.0, ["total"], list(blocks.groups))
    if not isinstance(by, str) or (name := heading_key(by)) not in frame:
        raise InputError(f"by must be one of the columns {list_some(list(frame))}, not {by!r}")
    if blocks[name].nunique(dropna=False).max() > 1 or frame[name].isna().any():
        raise InputError(f"by must name a column that has one value for each block, which {by!r} has not")
    return pd.get_dummies(blocks[name].first(), dtype=float).T.rename_axis(by)


def block_rows(frame: pd.DataFrame, needed: set[str], settings: Mapping[str, Any]) -> pd.DataFrame:
    """One row for each block, sorted, with the needed columns as given in ``settings`` or as the block has them."""
    groups = frame.groupby("block", sort=True)
    rows = groups.first().reset_index()
    for name in sorted(needed - {"block"} - set(settings)):
        if groups[name].nunique().max() > 1:
            how = "year=…" if name == "year" else f"at={{{name!r}: …}}"
            raise InputError(f"{name} varies within a block, so a prediction needs its value: give {how}")
    for name, value in settings.items():
        if isinstance(value, Mapping | pd.Series):
            value = {str(block): each for block, each in value.items()}
            if lacking := [block for block in rows["block"] if block not in value]:
                raise InputError(f"at gives {name} no value for {list_some(lacking)}")
            value = rows["block"].map(value)
        rows[name] = value
    return rows

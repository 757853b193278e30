"""Design matrices from a formula, for the estimates and for predictions."""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelMatrix, model_matrix
from formulaic.errors import DataMismatchWarning, FormulaicError

from whalecore.checks import list_some
from whalecore.errors import InputError
from whalecore.variance.estimates import MAX_ESTIMATES, MODES, STANDARD_COLUMNS, Estimates


@dataclass(frozen=True, eq=False)
class Design:
    """A formula's matrix on the estimates, and the means to build the same columns for other rows."""

    formula: str
    matrix: np.ndarray
    terms: list[str]
    data: pd.DataFrame  # the columns that the formula uses
    spec: Any

    def matrix_for(self, rows: pd.DataFrame) -> np.ndarray:
        """The formula's columns for new rows."""
        rows = rows[list(self.data)].copy()
        for name, column in self.data.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                known = list(column.cat.categories)
                if unknown := set(rows[name]) - set(known):
                    raise InputError(f"no estimate has {name} {unknown.pop()!r}; the values are {list_some(known)}")
                rows[name] = pd.Categorical(rows[name], known)
            elif not pd.api.types.is_numeric_dtype(rows[name]):
                raise InputError(f"{name} must be a number, not {rows[name].iloc[0]!r}")
        # Beside the estimates' own rows, a term such as I(year - year.min()) keeps the meaning that it had in the fit.
        both = pd.concat([self.data, rows], ignore_index=True)
        matrix = np.asarray(_evaluate(self.formula, both, lambda: self.spec.get_model_matrix(both)), dtype=float)
        fitted, matrix = np.split(matrix, [len(self.data)])
        if not np.isfinite(matrix).all():
            raise InputError(f"the formula {self.formula!r} has no finite value at the covariates given")
        changed = ~np.isclose(fitted, self.matrix, rtol=1e-9, atol=1e-12).all(axis=0)
        if changed.any():
            raise InputError(
                f"the term {self.terms[changed.argmax()]!r} changes with the rows that it is given, so it cannot "
                "predict. Use center(…), scale(…) or a constant, as in I(year - 2000)"
            )
        return matrix


def build_design(estimates: Estimates, formula: str) -> Design:
    """Evaluate a formula on the estimates. Labels become factors in sorted order, with passing as the base mode."""
    if not isinstance(formula, str) or "~" in formula or not formula.strip():
        raise InputError(f"a formula is the right-hand side alone, as text such as '0 + block', not {formula!r}")
    if re.search(r"(?<![\w)\]])\.(?!\w)", formula):
        raise InputError(f"the formula {formula!r} must name its columns, since '.' would include the estimate itself")
    table, frame = estimates._table, estimates.frame
    words = set(re.findall(r"\w+", formula))
    data = frame[[name for name in frame if name in words]].copy()
    for name in data:
        if name not in STANDARD_COLUMNS:
            table.covariate(name)
        if not pd.api.types.is_numeric_dtype(data[name]):
            present = set(data[name])
            levels = [mode for mode in MODES if mode in present] if name == "mode" else sorted(present)
            data[name] = pd.Categorical(data[name], levels)
    result = _evaluate(formula, frame, lambda: model_matrix(formula, data, context={}, na_action="ignore"))
    matrix, terms = np.asarray(result, dtype=float), [str(term) for term in result.columns]
    if not 0 < len(terms) <= MAX_ESTIMATES:
        raise InputError(f"the formula {formula!r} gives {len(terms):,} terms; it needs 1 to {MAX_ESTIMATES:,}")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        source = next((name for name in data if name in re.findall(r"\w+", terms[column])), "block")
        raise table.error(int(row), source, f"the term {terms[column]!r} has no finite value for this row")
    return Design(formula, matrix, terms, data, result.model_spec)


def block_rows(frame: pd.DataFrame, needed: set[str], settings: Mapping[str, Any]) -> pd.DataFrame:
    """One row for each block, sorted, with the needed columns as given in ``settings`` or as the block has them."""
    groups = frame.groupby("block", sort=True)
    rows = groups.first().reset_index()
    for name in sorted(needed - {"block"} - set(settings)):
        if groups[name].nunique().max() > 1:
            how = "year=…" if name == "year" else f"at={{{name!r}: …}}"
            raise InputError(f"{name} varies within a block, so a prediction needs its value: give {how}")
    return rows.assign(**settings)


def _evaluate(formula: str, frame: pd.DataFrame, build: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            result = build()
    except (FormulaicError, DataMismatchWarning, SyntaxError, TypeError, ValueError) as error:
        cause = re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()[0]
        raise InputError(
            f"cannot use the formula {formula!r}: {cause} The columns are {list_some(list(frame))}"
        ) from error
    if not isinstance(result, ModelMatrix):
        raise InputError(f"the formula {formula!r} must have one part; give random terms as random=…")
    return result

"""Whether a table of estimates means what its headings say: its CVs or standard errors, its species, its areas."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from whalecore.checks import list_some
from whalecore.reader import Table, species, units
from whalecore.reader.notices import warn

MAX_CV = 5.0  # a larger one is a percentage or a standard error in the wrong column
POPULATIONS = (*species.HEADINGS, "stock", "population")
_USUAL_CVS = (0.01, 1.5)  # the median of a survey's CVs lies between these
_LEAST_CV = 0.002  # a standard error that is smaller than this, relative to its estimate, is a CV
_LEAST_SIZE = 1000  # numbers that label areas stay below this, and their sizes in km² do not


def first_row(faulty: np.ndarray | pd.Series) -> int | None:
    """The position of the first row that is marked as faulty, if there is one."""
    return int(np.argmax(faulty)) if np.any(faulty) else None


def with_cv(table: Table) -> Table:
    """The table with a checked column ``cv``, which is its own or else comes from its standard errors."""
    se = next((name for name in ("se", "s_e") if name in table.frame), None)
    if "cv" in table.frame:
        _check_cv(table)
        if se:
            _compare(table, se)
        return table
    if se is None:
        headings = list_some([heading for heading in table.header if heading], 40)
        advice = "if one of these holds either, say which with columns={'cv': ...} or columns={'se': ...}"
        raise table.error(None, None, f"column 'cv' is missing, and so is 'se'; the header has {headings}; {advice}")
    frame = table.frame.copy()
    frame.insert(frame.columns.get_loc("estimate") + 1, "cv", _cv_from(table, se))
    return replace(table, frame=frame, headings=table.headings | {"cv": table.headings[se]})


def _check_cv(table: Table) -> None:
    cv = table.frame["cv"]
    advice = "For per cent, head the column 'cv (%)'; for standard errors, head it 'se'"
    if (row := first_row(cv > MAX_CV)) is not None:
        raise table.error(row, "cv", f"a CV of {cv[row]:g} is above the limit of {MAX_CV:g}. {advice}")
    if cv.median() > _USUAL_CVS[1] and len(cv) > 2:
        warn(str(table.error(None, "cv", f"half of the CVs are {cv.median():.3g} or more, which is rare. {advice}")))


def _cv_from(table: Table, name: str) -> pd.Series:
    se, estimate = table.covariate(name), table.frame["estimate"]
    if units.in_percent(table.headings[name]):
        raise table.error(None, name, "a standard error in per cent of its estimate is a CV; read it as 'cv'")
    if not pd.api.types.is_numeric_dtype(se):
        word = int(pd.to_numeric(se, errors="coerce").isna().argmax())
        raise table.error(word, name, f"{se[word]!r} is not a plain number")
    if (row := first_row(se <= 0)) is not None:
        raise table.error(row, name, f"must be above 0, not {se[row]:g}")
    cv = se / estimate
    tiny = cv < (_USUAL_CVS[0] if cv.median() < _USUAL_CVS[0] else _LEAST_CV)
    for faulty, advice in (
        (cv > MAX_CV, f"above the limit of {MAX_CV:g}. Is it a variance, or in another unit than the estimate?"),
        (tiny, "which no survey reaches. If it is a CV or the SE of a logarithm, head the column 'cv' or 'cv (%)'"),
    ):
        if (row := first_row(faulty)) is not None:
            cause = f"a standard error of {se[row]:g} on an estimate of {estimate[row]:g} is a CV of {cv[row]:.2g}"
            raise table.error(row, name, f"{cause}, {advice}")
    return cv


def _compare(table: Table, name: str) -> None:
    """Warn if the standard errors beside the CVs are neither those of the estimates nor those of their logarithms."""
    se, cv, estimate = (table.frame[column] for column in (name, "cv", "estimate"))
    if not pd.api.types.is_numeric_dtype(se) or (se <= 0).any():
        return  # the column is something else, such as a mark for the south-east
    slack, own = 0.05 * cv + max(_rounding(cv), 0.005), _rounding(se.dropna())
    natural = (se / estimate - cv).abs() > slack + own / estimate
    logarithmic = (se - se.clip(np.sqrt(np.log1p(cv**2)), cv)).abs() > slack + min(own, 0.05)
    if logarithmic.any() and (row := first_row(natural)) is not None:
        cause = (
            f"this standard error is a CV of {se[row] / estimate[row]:.3g}, but the CV given is {cv[row]:g}. The two "
            f"disagree in {natural.sum()} of {len(cv)} rows, and the CVs are used. Say which to ignore with "
            "columns={'se': None} or columns={'cv': None}"
        )
        warn(str(table.error(row, name, cause)))


def _rounding(values: pd.Series) -> float:
    """Half of the last place in which the values are written."""
    steps = (10.0**power for power in range(3, -7, -1))
    return next((step / 2 for step in steps if np.allclose(values / step, (values / step).round(), 1e-9, 0)), 0.0)


def warn_of_pooling(table: Table, used: Collection[str]) -> None:
    """Warn if a model that uses only these columns takes several species or stocks for one."""
    frame = table.frame
    for name in (name for name in POPULATIONS if name in frame and name not in used):
        counts = frame[name][frame[name] != ""].value_counts()
        # A column of fractions, or one with a value for each row, is a measurement.
        measured = pd.api.types.is_numeric_dtype(frame[name]) and ((counts.index % 1).any() or counts.max() == 1)
        if len(counts) > 1 and not measured:
            listed = ", ".join(f"{label} ({count})" for label, count in counts.head(6).items())
            cause = (
                f"the estimates are of {len(counts)} kinds, {listed}, and the model pools them. Fit each on its own; "
                f"or, if that is meant, read the column under another name, as in columns={{'group': {name!r}}}"
            )
            warn(str(table.error(None, name, cause)))


def warn_of_sizes_as_areas(table: Table) -> None:
    """Warn if ``area``, which labels a group of blocks, seems to hold each block's size."""
    sizes = pd.to_numeric(table.frame.groupby("block")["area"].first().str.replace(",", ""), errors="coerce")
    if sizes.notna().all() and sizes.is_unique and sizes.max() >= _LEAST_SIZE:
        cause = (
            "the formula takes this for the label of a group of blocks, but it seems to be each block's size. To use "
            f"it as a number, read it with columns={{'area_km2': {table.headings['area']!r}}}"
        )
        warn(str(table.error(None, "area", cause)))

"""The files of estimates by block and year, and of their covariance."""

from collections.abc import Collection, Mapping
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from whalecore.reader import Column, Table, read_table, refuse_unused, units
from whalecore.reader.estimates import (
    CV,
    ESTIMATE,
    MAX_CV,
    PROBLEMS,
    YEAR,
    inherit_problems,
    matched_by_id,
    relative_covariance,
    surveyed,
)
from whalecore.reader.species import SPECIES, refuse_several_species

MAX_ESTIMATES = 2_000  # a fit takes time in proportion to the cube of this; the papers have about 30
MODES = ("passing", "closing")
COLUMNS = [
    Column("block", "label", also=("stratum", "strata", "subarea", "small_area", "block_name")),
    YEAR,
    ESTIMATE,
    CV,
    Column("area", "label", required=False),
    Column("mode", "label", required=False, choices=MODES),
    Column("id", "label", required=False),
    Column("se", also=("std_error", "std_err", "standard_error"), on_demand=True, above=0),
    Column("stock", "label", also=("population",), on_demand=True),
    PROBLEMS,
    SPECIES,
]
_KEY = ["block", "year", "mode", "id"]
_USUAL_CVS = (0.01, 1.5)  # the plausible range of the median CV
_MAX_AREAS = 100  # numbers under `area` may label groups of blocks; if all are above this, they are probably sizes
_MIN_CV = 0.002  # a standard error below this share of its estimate is probably a CV under the wrong heading


def read(
    source: Any, covariance: Any, columns: Mapping[str, str | None] | None, encoding: str | None
) -> tuple[Table, np.ndarray]:
    """The checked table, and the relative covariance cov / (N₁N₂), which is a vector of cv² if none was given."""
    table = read_table(
        source, COLUMNS, name="estimates", key=_KEY, unique=False, renamed=columns, encoding=encoding, keep=surveyed
    )
    refuse_unused(columns, table)
    table = table if "cv" in table.frame else _with_cv(table)
    _doubt_cv(table)
    _check_rows(table)
    inherit_problems(table)
    if covariance is None:
        return table, table.frame["cv"].to_numpy(float) ** 2
    return table, relative_covariance(table, *matched_by_id(table, covariance, encoding))


def pooling_problems(table: Table, covariates: Collection[str]) -> tuple[str, ...]:
    """Refuse a model that pools species. Report one that pools stocks, or whose ``area`` seems to hold sizes."""
    species, stock = (table.on_demand[name].name if name in table.on_demand else None for name in ("species", "stock"))
    if species not in covariates:
        refuse_several_species(table)
    counts = table.frame[stock].replace("", np.nan).value_counts() if stock and stock not in covariates else []
    problems = {}
    if len(counts) > 1 and max(counts) > 1:  # a column with a value for each row is a measurement
        advice = f"Fit each on its own or, if that is meant, pass columns={{'group': {stock!r}}}"
        problems[stock] = f"the model pools {len(counts)} stocks. {advice}"
    if "area" in covariates and (pd.to_numeric(table.frame["area"], errors="coerce") > _MAX_AREAS).all():
        problems["area"] = "this names groups of blocks, but seems to hold their sizes; head those 'area_km2'"
    return tuple(str(table.error(None, column, cause)) for column, cause in problems.items())


def renaming_evidence(frame: pd.DataFrame) -> str:
    """Say why two blocks may be one that was renamed, split or merged. The text is empty if there is no sign of that.

    There are two signs. The repeated surveys of one block end before those of another begin. Or two blocks were
    surveyed in complementary sets of years, while a third was surveyed in every year.
    """
    years, every = frame.groupby("block")["year"].agg(frozenset), frozenset(frame["year"])
    first, last = years.map(min), years[years.map(len) > 1].map(max)
    if len(last) and last.min() < first.max():
        old, new = last.idxmin(), first.idxmax()
        return f"the surveys of {old!r} end in {last[old]}, before those of {new!r} begin in {first[new]}"
    partial = years[years != every] if (years == every).any() else years[:0]
    for (one, own), (other, theirs) in permutations(partial.drop_duplicates().items(), 2):
        if own == every - theirs:
            return f"{other!r} was surveyed in just the years in which {one!r} was not"
    return ""


def _with_cv(table: Table) -> Table:
    """The table with a column ``cv``, from its standard errors."""
    key, se = table.demand("se") or ("se", np.empty(0))
    if units.in_percent(table.headings[key]):
        raise table.error(None, key, "a standard error in per cent of its estimate is a CV; read it as 'cv'")
    cv = se / table.frame["estimate"].to_numpy()
    least = _USUAL_CVS[0] if np.median(cv) < _USUAL_CVS[0] else _MIN_CV
    advice = "which no survey has. Is it a CV, a variance, or in another unit than the estimate?"
    table.refuse((cv < least) | (cv > MAX_CV), key, lambda at: f"{se[at]:g} is a CV of {cv[at]:.2g}, {advice}")
    table = table.derive(cv=(key, cv))
    table.frame.insert(table.frame.columns.get_loc("estimate") + 1, "cv", table.frame.pop("cv"))
    return table


def _doubt_cv(table: Table) -> None:
    """Report CVs that look like percentages, and standard errors that disagree with the CVs."""
    estimate, cv, place = table.frame["estimate"], table.frame["cv"], table.on_demand.get("se")
    if cv.median() > _USUAL_CVS[1] and len(cv) > 2:
        table.doubt(None, "cv", f"half of the CVs are {cv.median():.3g} or more; if in per cent, head them 'cv (%)'")
    if place and (se := table.frame[place.name]).dtype.kind == "f" and not (se <= 0).any():
        # The standard errors may be on the natural or the log scale, and all three columns may be rounded.
        slack, own = 0.05 * cv + max(_rounding(cv), 0.005), _rounding(se.dropna())
        natural = (se / estimate - cv).abs() > slack + own / estimate
        if natural.any() and ((se - se.clip(np.sqrt(np.log1p(cv**2)), cv)).abs() > slack + min(own, 0.05)).any():
            cause = f"these disagree with the CVs, which are used, in {natural.sum()} of {len(cv)} rows. Choose with"
            table.doubt(int(natural.argmax()), place.name, f"{cause} columns={{'se': None}} or {{'cv': None}}")


def _rounding(values: pd.Series) -> float:
    """The largest rounding error of the values: half a unit in the last decimal place that they use."""
    steps = (10.0**power for power in range(3, -7, -1))
    return next((step / 2 for step in steps if np.allclose(values / step, (values / step).round(), 1e-9, 0)), 0.0)


def _check_rows(table: Table) -> None:
    frame = table.frame
    if len(frame) > MAX_ESTIMATES:
        raise table.error(None, None, f"there are {len(frame):,} estimates, and the limit is {MAX_ESTIMATES:,}")
    several = any(
        frame[table.on_demand[name].name].nunique() > 1 for name in ("species", "stock") if name in table.on_demand
    )
    table.refuse_duplicates(_KEY, "If it is of another species or stock, read the rows of one at a time" * several)
    if "id" in frame:
        table.refuse(frame["id"].duplicated(), "id", lambda at: f"the id {frame['id'][at]!r} is used twice")
        table.refuse(
            frame.drop(columns="id").duplicated(),
            "id",
            "this row repeats an earlier one in all but its id; was it pasted twice?",
        )
    if "area" in frame:
        block, area, first = frame["block"], frame["area"], frame.groupby("block")["area"].transform("first")
        table.refuse(
            area != first,
            "area",
            lambda at: f"the area of block {block[at]!r} is {area[at]!r} here and {first[at]!r} in an earlier row",
        )

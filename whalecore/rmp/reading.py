"""The two files behind a catch limit: an area's yearly catches, and its estimates of abundance."""

from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from whalecore import checks
from whalecore.errors import InputError
from whalecore.reader import Column, Renamed, Source, Table, read_table, refuse_unused
from whalecore.reader import estimates as usual
from whalecore.reader.species import SPECIES, refuse_several_species

MAX_ROWS = 1_000  # in either file
_PLACE = Column("block", "label", also=("stratum", "subarea", "small_area", "region", "stock"), on_demand=True)
_CATCH = Column(
    "catch", also=("catches", "total_catch", "landings", "removals"), adds_up=True, at_least=0, rarely_below=1e3
)
CATCH_COLUMNS = [usual.YEAR, _CATCH, _PLACE, SPECIES]
ESTIMATE_COLUMNS = [
    *(usual.YEAR, usual.ESTIMATE, replace(usual.CV, instead=()), Column("id", "label", required=False)),
    *(_PLACE, SPECIES, usual.PROBLEMS),
]


@dataclass(frozen=True)
class History:
    """What the algorithm is given. The ``catches`` run without a gap up to the year before the limit's."""

    year: int
    catches: np.ndarray
    estimate_years: np.ndarray
    estimates: np.ndarray
    log_covariance: np.ndarray
    tables: tuple[Table, Table]


def read(
    catches: Source, estimates: Source, covariance: Any, year: int | None, columns: Renamed | None, encoding: str | None
) -> History:
    """Read and check both files, for a limit in ``year`` or else in the year after the last catch."""
    how: dict[str, Any] = {"renamed": columns, "encoding": encoding, "unique": False}
    taken = read_table(catches, CATCH_COLUMNS, name="catches", key=["year"], **how)
    seen = read_table(estimates, ESTIMATE_COLUMNS, name="estimates", key=["year"], keep=usual.surveyed, **how)
    refuse_unused(columns, taken, seen)
    for table, key in ((taken, ["year"]), (seen, ["year", "estimate"])):
        _refuse_mixtures(table)
        table.refuse_duplicates(key)
    usual.inherit_problems(seen)
    if year is not None:
        year = checks.whole("year", year, at_least=int(taken.frame["year"].min()) + 1)
    taken = _series(taken, year)
    year, years = int(taken.frame["year"].iloc[-1]) + 1, seen.frame["year"].to_numpy(int)
    seen.refuse(
        years >= year, "year", lambda at: f"a limit for {year} takes only earlier estimates, not one of {years[at]}"
    )
    whales, sizes = taken.frame["catch"].to_numpy(float), seen.frame["estimate"].to_numpy(float)
    return History(year, whales, years, sizes, _log_covariance(seen, covariance, encoding), (taken, seen))


def _refuse_mixtures(table: Table) -> None:
    if len(table.frame) > MAX_ROWS:
        raise table.error(None, None, f"there are {len(table.frame):,} rows, and the limit is {MAX_ROWS:,}")
    refuse_several_species(table)
    if key := table.key("block"):
        places = table.frame[key].fillna("")
        advice = (
            "a limit is for one area, but this row is of another than the first. Add the areas up by year, or take one"
        )
        table.refuse(places != places.iloc[0], key, advice)


def _series(table: Table, year: int | None) -> Table:
    """The catches before ``year``, in order."""
    if year is not None:
        table = table.leave_out(table.frame["year"] >= year, "year", f"not before the limit's year, {year}")
    table = table.take(np.argsort(table.frame["year"].to_numpy()).tolist())
    years = table.frame["year"].to_numpy(int)
    gaps = np.diff(years, append=year or years[-1] + 1) > 1
    table.refuse(
        gaps, "year", lambda at: f"no row has the catch of the next year, {years[at] + 1}; write 0 if it was none"
    )
    if not table.frame["catch"].any():
        cause = (
            "no whale has been caught, so the stock is at its unexploited size whatever that is, and the posterior is"
        )
        raise table.error(0, "catch", f"{cause} undefined. For a stock that is all but unexploited, enter a catch of 1")
    return table


def _log_covariance(table: Table, source: Any, encoding: str | None) -> np.ndarray:
    """As in the IWC's programs, the variance of a log estimate is its squared CV."""
    count = len(table.frame)
    if source is None:
        return np.diag(table.frame["cv"].to_numpy(float) ** 2)
    labelled = isinstance(source, pd.DataFrame) and not isinstance(source.columns, pd.RangeIndex)
    if labelled or isinstance(source, str | PathLike):
        return usual.relative_covariance(table, *usual.matched_by_id(table, source, encoding))
    values, labels = checks.array("covariance", source, (2,)), list(range(1, count + 1))
    if values.shape != (count, count):
        raise InputError(f"covariance must have a row and a column for each of {count} estimates, not {values.shape}")
    matrix = Table(pd.DataFrame(values, labels, labels), "covariance", labels)
    return usual.relative_covariance(table, matrix, np.arange(count))

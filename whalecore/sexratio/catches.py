"""Catch records: reading them, giving the unsexed whales a sex, and cutting out one stratum."""

from dataclasses import dataclass, field
from os import PathLike

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.reader import Column, Table, read_table
from whalecore.reader.columns import heading_key

NORTH, SOUTH = STRATA = ("NW+CW", "SW")
GREENLAND, NORWAY = FISHERIES = ("greenland", "norway")
MOST_YEARS = 500
MOST_PERIODS = 50
LARGEST_CATCH = 100_000
MOST_SEXED = 1_000_000
COUNTS = ["catch", "females", "males"]
COLUMNS = [
    Column("year", "year"),
    Column("fishery", "label", choices=FISHERIES),
    Column("stratum", "label", blank=True, choices=STRATA),
    Column("catch", "count"),
    Column("females", "count", blank=True),
    Column("males", "count", blank=True),
    Column("period", "label", required=False, blank=True),
]


@dataclass(frozen=True, eq=False)
class Catches:
    """A checked series of catches, as :func:`read_catches` returns it.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each year, fishery and stratum, in that order, with ``catch``, the numbers sexed as ``females`` and
        ``males``, and ``period``.
    """

    table: pd.DataFrame = field(repr=False)
    _source: Table = field(repr=False)

    def __repr__(self) -> str:
        rows = self.table
        sexed = rows.females.sum() + rows.males.sum()
        return f"Catches({rows.year.min()}-{rows.year.max()}: {rows.catch.sum():,} whales, {sexed:,} sexed)"

    def _repr_html_(self) -> str:
        return results.as_html(repr(self), self.table.groupby(["fishery", "period"])[COUNTS].sum())


def read_catches(source: str | PathLike[str] | pd.DataFrame) -> Catches:
    """Read and check a series of catches.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A CSV, TSV or Excel file, or a data frame, with one row for each year, fishery and stratum. A year without a
        row had no catch. The columns are:

        ``year``
            The series may span up to 500 years. The stock is taken to be unexploited at the start of the first.
        ``fishery``
            ``greenland`` or ``norway``. Enter any other main hunt as ``greenland``.
        ``stratum``
            ``NW+CW``, ``SW``, or empty if unknown.
        ``catch``
            All whales taken, :math:`C_y`, up to 100,000 a row.
        ``females``, ``males``
            The numbers sexed, up to a million in all. Both may be empty if none was.
        ``period`` (optional)
            A label for the years of a fishery that share λ and σ, up to 50 labels. By default each fishery and stratum
            is a period, labelled like ``greenland SW``, or ``greenland`` where the stratum is unknown.

        Other columns are passed over, unless one is named as the ``covariate`` of :func:`fit`.

    Raises
    ------
    InputError
        If the table cannot be read, a row is repeated, more whales are sexed than caught, or none is sexed.

    Examples
    --------
    >>> import pandas as pd
    >>> from whalecore import sexratio
    >>> rows = pd.DataFrame({"year": [1990, 1991], "catch": 100, "females": [45, 41], "males": [15, 19]})
    >>> sexratio.read_catches(rows.assign(fishery="greenland", stratum="SW"))
    Catches(1990-1991: 200 whales, 120 sexed)
    """
    table = read_table(source, COLUMNS, name="catches", key=("year", "fishery", "stratum"))
    rows = table.frame.reindex(columns=[column.name for column in COLUMNS])

    def refuse(faulty: pd.Series, column: str, cause: str) -> None:
        if faulty.any():
            position = int(np.argmax(faulty))
            raise table.error(position, column, cause.format(**rows.iloc[position]))

    for sex, other in (("females", "males"), ("males", "females")):
        half = rows[sex].isna() & (rows[other] > 0)
        refuse(half, sex, f"is empty although the row has {other}; write 0 if no {sex} were found")
    refuse(rows.catch > LARGEST_CATCH, "catch", f"a catch of {{catch:,.0f}} is beyond the limit of {LARGEST_CATCH:,}")
    rows[COUNTS] = rows[COUNTS].fillna(0)
    cause = "{females:.0f} females and {males:.0f} males were sexed, which is more than the catch of {catch:.0f}"
    refuse(rows.females + rows.males > rows.catch, "catch", cause)
    total = (rows.females + rows.males).cumsum()
    refuse(total > MOST_SEXED, "females", f"the whales sexed up to this row are beyond the limit of {MOST_SEXED:,}")
    rows = rows.astype(dict.fromkeys(["year", *COUNTS], "int64"))
    if rows.year.max() - rows.year.min() >= MOST_YEARS:
        distance = (rows.year - rows.year.median()).abs()
        refuse(distance == distance.max(), "year", f"{{year}} takes the series beyond the limit of {MOST_YEARS} years")
    labels = rows.period.astype(object).where(rows.period.notna(), "").astype(str)
    rows["period"] = labels.where(labels != "", (rows.fishery + " " + rows.stratum).str.strip())
    too_many = (~rows.period.duplicated()).cumsum() > MOST_PERIODS
    refuse(too_many, "period", f"there are more than {MOST_PERIODS} periods; a period is a run of years, not one year")
    if not (rows.females + rows.males).any():
        raise table.error(0, "females", "no whale in any row was sexed, and the method rests on the sex ratio")
    return Catches(rows.sort_values(["year", "fishery", "stratum"], ignore_index=True), table)


def example_catches() -> Catches:
    """A made-up hunt to try the package on: 200 whales a year, of which about three quarters are females.

    >>> example_catches()
    Catches(1990-2001: 2,400 whales, 720 sexed)
    """
    rows = pd.DataFrame({"year": range(1990, 2002), "catch": 200, "females": [43, 44, 47] * 4})
    return read_catches(rows.assign(males=60 - rows.females, fishery="greenland", stratum=""))


def rows_of(catches: Catches) -> pd.DataFrame:
    """Return a copy of the rows, refusing anything that has not been through :func:`read_catches`."""
    return checks.instance("catches", catches, Catches, "read_catches").table.copy()


def covariate_column(catches: Catches, name: str) -> pd.Series:
    """Return an extra column of the catch file by year, from the Greenlandic rows of SW."""
    rows_of(catches)
    table, column = catches._source, heading_key(name)
    if column not in table.frame or column in table.doubts:
        table.covariate(column)  # Raises the reader's own account of the fault.
    rows = table.frame[(table.frame.fishery == GREENLAND) & (table.frame.stratum == SOUTH)]
    values = pd.to_numeric(rows[column], errors="coerce")
    if (words := values.isna() & rows[column].notna() & rows[column].ne("")).any():
        raise table.error(int(words.idxmax()), column, f"{rows[column][words.idxmax()]!r} is not a number")
    return values.set_axis(rows.year)


def _periods(rows: pd.DataFrame) -> np.ndarray:
    """Number the periods. Two fisheries never share one, even under the same label."""
    return 2 * pd.factorize(rows.period)[0] + (rows.fishery == NORWAY).to_numpy()


def _donors(rows: pd.DataFrame) -> np.ndarray:
    """Return the position of the row whose period each row belongs to, as :func:`adopt_unsexed` describes."""
    sexed, periods = rows.females.to_numpy() + rows.males.to_numpy(), _periods(rows)
    known, orphans = np.flatnonzero(sexed), np.flatnonzero(np.bincount(periods, sexed)[periods] == 0)
    if not known.size:
        raise InputError("No whale of this stock was sexed, and the method rests on the sex ratio.")
    year, fishery, stratum = (rows[column].to_numpy() for column in ("year", "fishery", "stratum"))
    unlike = 2 * (fishery[orphans, None] != fishery[known]) + (stratum[orphans, None] != stratum[known])
    donors = np.arange(len(rows))
    donors[orphans] = known[(np.abs(year[orphans, None] - year[known]) + MOST_YEARS * unlike).argmin(axis=1)]
    return donors


def adopt_unsexed(rows: pd.DataFrame) -> pd.DataFrame:
    """Move the rows of each period in which no whale was sexed to the sexed period nearest in time.

    The same fishery is preferred, and then the same stratum. The paper treats 1948-54 and 1979-86 in this way.
    """
    donors = _donors(rows)
    return rows.assign(fishery=rows.fishery.array[donors], period=rows.period.array[donors])


def all_females(rows: pd.DataFrame) -> np.ndarray:
    """Return the females in each row's whole catch. The unsexed take the sex ratio of their period's sexed whales."""
    periods, (catch, females, males) = _periods(rows)[_donors(rows)], rows[COUNTS].to_numpy().T
    female_share = np.bincount(periods, females)[periods] / np.bincount(periods, females + males)[periods]
    return females + (catch - females - males) * female_share


def removals_of(catches: Catches, stratum: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the years, and the whole catch of one stratum or of all as ``[1, year, sex]``."""
    rows = rows_of(catches)
    years = np.arange(rows.year.min(), rows.year.max() + 1)
    if stratum is not None:
        rows = one_stratum(rows, stratum)[0]
    females, removals = all_females(rows), np.zeros((1, years.size, 2))
    np.add.at(removals[0], rows.year.to_numpy() - years[0], np.c_[females, rows.catch - females])
    return years, removals


def one_stratum(rows: pd.DataFrame, stratum: str | None) -> tuple[pd.DataFrame, str]:
    """Return the rows of one stratum as a stock of its own (Model 5), and its name.

    As in the paper's Appendix, Norwegian catches of unknown stratum are all from NW+CW, and Greenlandic ones are
    divided, sex by sex, as the Greenlandic catches of known stratum are. The parts are rounded to whole whales.
    If the catches name only one stratum, it gets every row.
    """
    present = [name for name in STRATA if (rows.catch[rows.stratum == name] > 0).any()]
    if stratum is None:
        stratum = present[0] if present else NORTH
    stratum = checks.choice("stratum", stratum, STRATA)
    if stratum not in (present or [NORTH]):
        raise InputError(f"stratum is {stratum!r}, but no row of the catches has a whale from that stratum.")
    if len(present) < 2:
        return rows, stratum

    females = all_females(rows)
    by_sex = pd.DataFrame({"females": females, "males": rows.catch - females})
    placed = (rows.fishery == GREENLAND) & (rows.stratum != "")
    north = (by_sex[placed & (rows.stratum == NORTH)].sum() / by_sex[placed].sum()).fillna(0.5)
    sexed = (rows[["females", "males"]] * north).round()
    unsexed = ((by_sex - rows[["females", "males"]]) * north).sum(axis=1).round()
    northern = sexed.assign(catch=sexed.sum(axis=1) + unsexed)[COUNTS].astype("int64")
    whole = (rows.stratum == NORTH) | ((rows.stratum == "") & (rows.fishery == NORWAY))
    northern.loc[whole] = rows.loc[whole, COUNTS]
    northern.loc[rows.stratum == SOUTH] = 0
    part = rows.assign(stratum=stratum)
    part[COUNTS] = northern if stratum == NORTH else rows[COUNTS] - northern
    return part[part.catch > 0].reset_index(drop=True), stratum

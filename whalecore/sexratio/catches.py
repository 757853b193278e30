"""Catch records: imputing the sex of the unsexed whales, and extracting one stratum."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.reader import Table
from whalecore.reader.columns import heading_key
from whalecore.sexratio.roles import NORTH, STRATA, Roles, named

MAX_YEARS = 500
COUNTS = ["catch", "females", "males"]
SEXES = ["females", "males"]


@dataclass(frozen=True, eq=False)
class Catches:
    """A checked series of catches, as :func:`read_catches` returns it.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each year, fishery and stratum, in that order, with ``catch``, the numbers sexed as ``females`` and
        ``males``, and ``period``. A file's months are added up, as far as they share a period.
    """

    table: pd.DataFrame = field(repr=False)
    source: Table = field(repr=False)
    roles: Roles = field(repr=False)

    @property
    def notes(self) -> tuple[str, ...]:
        """The rows that were left out, with counts, and the problems."""
        return tuple(self.source.notes)

    @property
    def problems(self) -> tuple[str, ...]:
        """What is improbable in the file. Every result that rests on these catches has these problems too."""
        return tuple(self.source.problems)

    @property
    def unused_columns(self) -> tuple[str, ...]:
        """The headings that are no part of the format. One of them may be a fit's ``covariate``."""
        return self.source.unused()

    def __repr__(self) -> str:
        rows = self.table
        sexed = rows.females.sum() + rows.males.sum()
        parts = [f"{rows.year.min()}-{rows.year.max()}: {rows.catch.sum():,} whales, {sexed:,} sexed"]
        for column, plural in (("fishery", "fisheries"), ("stratum", "strata")):
            if not self.roles.as_in_the_paper and (names := sorted(set(rows[column]) - {""})):
                parts.append(f"{plural if len(names) > 1 else column} {checks.list_some(names)}")
        return f"Catches({'; '.join(parts)})"

    def _repr_html_(self) -> str:
        return results.as_html(repr(self), self.table.groupby(["fishery", "period"])[COUNTS].sum(), self.notes)


def checked(catches: Catches) -> Catches:
    """Refuse anything that has not been through :func:`read_catches`."""
    return checks.instance("catches", catches, Catches, "read_catches")


def covariate_column(catches: Catches, name: str, roles: Roles) -> pd.Series:
    """Return an extra column of the catch file by year, from the main fishery's rows in the stratum with the trend."""
    table, column = catches.source, heading_key(name)
    if column not in table.frame or column in table.faults:
        table.covariate(column)  # Raises the reader's error for this column.
    rows = table.frame[(table.frame.fishery == roles.main) & (table.frame.stratum == roles.trend)]
    values = pd.to_numeric(rows[column], errors="coerce")
    if (words := values.isna() & rows[column].notna() & rows[column].ne("")).any():
        raise table.error(int(words.idxmax()), column, f"{rows[column][words.idxmax()]!r} is not a number")
    return values.groupby(rows.year).mean()  # Over its months, if it has any.


def _periods(rows: pd.DataFrame) -> np.ndarray:
    """Number the periods. Two fisheries never share one, even under the same label."""
    fishery, names = pd.factorize(rows.fishery)
    return len(names) * pd.factorize(rows.period)[0] + fishery


def donors(rows: pd.DataFrame) -> np.ndarray:
    """For each row, the position of the row whose period it joins in :func:`adopt_unsexed`. Usually it is its own."""
    sexed, periods = rows.females.to_numpy() + rows.males.to_numpy(), _periods(rows)
    known, orphans = np.flatnonzero(sexed), np.flatnonzero(np.bincount(periods, sexed)[periods] == 0)
    if not known.size:
        raise InputError("No whale of this stock was sexed, and the method rests on the sex ratio.")
    year, fishery, stratum = rows.year.to_numpy(), pd.factorize(rows.fishery)[0], pd.factorize(rows.stratum)[0]
    found = np.arange(len(rows))
    for orphan in orphans:
        unlike = 2 * (fishery[known] != fishery[orphan]) + (stratum[known] != stratum[orphan])
        found[orphan] = known[np.argmin(np.abs(year[known] - year[orphan]) + MAX_YEARS * unlike)]
    return found


def adopt_unsexed(rows: pd.DataFrame) -> pd.DataFrame:
    """Move the rows of each period in which no whale was sexed to the sexed period nearest in time.

    The same fishery is preferred, and then the same stratum. The paper treats 1948-54 and 1979-86 in this way.
    """
    sources = donors(rows)
    return rows.assign(**{column: rows[column].array[sources] for column in ("fishery", "period", "sorts_as")})


def all_females(rows: pd.DataFrame) -> np.ndarray:
    """Return the females in each row's whole catch. The unsexed take the sex ratio of their period's sexed whales."""
    periods, (catch, females, males) = _periods(rows)[donors(rows)], rows[COUNTS].to_numpy().T
    female_share = np.bincount(periods, females)[periods] / np.bincount(periods, females + males)[periods]
    return females + (catch - females - males) * female_share


def hunted_strata(rows: pd.DataFrame, roles: Roles) -> list[str]:
    """Return the strata that some whale is known to be from."""
    hunted = set(rows.stratum[rows.catch > 0])
    return [name for name in roles.strata if name in hunted]


def one_stratum(rows: pd.DataFrame, stratum: str | None, roles: Roles) -> tuple[pd.DataFrame, str | None]:
    """Return the rows of one stratum as a stock of its own (Model 5), and its name.

    As in the paper's Appendix, a fishery's catches of unknown stratum are either all assumed to be from one stratum,
    or divided, sex by sex, as its catches of known stratum are. A lone stratum gets every row.
    """
    present, papers = hunted_strata(rows, roles), set(roles.strata) == set(STRATA)
    if stratum is None:
        if len(present) < 2:
            return rows, next(iter(present), None)
        if not papers:
            raise InputError(
                f"Model 5 takes one stratum as a stock of its own. Pass stratum, one of {checks.list_some(present)}."
            )
        stratum = NORTH
    stratum = named("stratum", stratum, roles.strata)
    if stratum not in (present or [NORTH]):
        raise InputError(f"stratum is {stratum!r}, but no row of the catches has a whale from that stratum.")
    if len(present) < 2:
        return rows, stratum

    females = all_females(rows)
    by_sex = pd.DataFrame({"females": females, "males": rows.catch - females})
    counts = rows[COUNTS].mul(rows.stratum == stratum, axis=0)
    unplaced = rows[(rows.stratum == "") & (rows.catch > 0)]
    for fishery, own in unplaced.groupby("fishery"):
        before, through = (
            _whole_whales(own, by_sex, _share(rows, by_sex, fishery, present, count, roles))
            for count in (present.index(stratum), present.index(stratum) + 1)
        )
        counts.loc[own.index] = through - before
    part = rows.assign(stratum=stratum, **counts)
    return part[part.catch > 0].reset_index(drop=True), stratum


def _share(
    rows: pd.DataFrame, by_sex: pd.DataFrame, fishery: str, strata: list[str], count: int, roles: Roles
) -> pd.Series | float:
    """Return the share of each sex that the first ``count`` strata have of a fishery's catches of unknown stratum."""
    if fishery in roles.assumed:
        if (assumed := roles.assumed[fishery]) not in strata:
            raise InputError(f"assumed_stratum names {assumed!r}, but no row has a whale from that stratum.")
        return float(assumed in strata[:count])
    placed = (rows.fishery == fishery) & (rows.stratum != "")
    if fishery != roles.main and not rows.catch[placed].any():
        raise InputError(
            f"No catch of the fishery {fishery!r} has a stratum, so Model 5 cannot divide them. Say where they were "
            f"taken, as in assumed_stratum={{{fishery!r}: {strata[0]!r}}}."
        )
    share = by_sex[placed & rows.stratum.isin(strata[:count])].sum() / by_sex[placed].sum()
    return share.fillna(count / len(strata))


def _whole_whales(rows: pd.DataFrame, by_sex: pd.DataFrame, share: pd.Series | float) -> pd.DataFrame:
    """Round a share of some rows' counts. Shares are summed over strata before this, so that no whale is lost."""
    sexed = (rows[SEXES] * share).round()
    unsexed = ((by_sex.loc[rows.index] - rows[SEXES]) * share).sum(axis=1).round()
    return sexed.assign(catch=sexed.sum(axis=1) + unsexed)[COUNTS].astype("int64")

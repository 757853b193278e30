"""A block that was surveyed in several years: the year of each row, and the average over those years.

Here ``blocks`` has a row for each block and year, as Table 1 of Skaug et al. (2004) has two for LOC. Eq. 9 and
the simulator treat each row as a block of its own, and the results average them.
"""

import numpy as np
import pandas as pd

from whalecore import checks
from whalecore.errors import InputError
from whalecore.hazard.survey.formats import YEAR
from whalecore.reader import Table
from whalecore.reader.cells import read_each
from whalecore.reader.clock import dates_with_known_year
from whalecore.reader.columns import heading_key

_SEASON_GAP = pd.Timedelta(days=90)  # dates on either side of New Year that are closer than this are of one season


def stated_years(table: Table) -> np.ndarray:
    """The column ``year`` as numbers. It may be a covariate with any labels, so a cell that is not a year is NaN."""
    cells = table.frame.get(table.key("year") or "year", pd.Series("", table.frame.index))
    years, _ = read_each(cells.astype(object).where(cells.notna(), ""), lambda cell: YEAR.number(cell, 1.0, set(), ""))
    return np.array(years, float)


def dated_years(table: Table, effort: Table) -> np.ndarray:
    """The year of each row's date, or NaN. A southern summer counts as the year in which it ends."""
    dates, sailed = _dates(table), _dates(effort)
    days = (dates if sailed.isna().all() else sailed).dropna().sort_values()
    southern = ((days.dt.year.diff() > 0) & (days.diff() < _SEASON_GAP)).any() and not days.dt.month.isin([6, 7]).any()
    return (dates.dt.year + southern * (dates.dt.month > 6)).to_numpy(float)


def _dates(table: Table) -> pd.Series:
    for name in ("start_date", "date", "start", "time"):
        if (
            name in table.on_demand
            and (dates := dates_with_known_year(table, table.on_demand[name].name)).notna().any()
        ):
            table.key(name)
            return dates
    return pd.Series(pd.NaT, table.frame.index)


def row_labels(blocks: pd.DataFrame) -> pd.Index:
    """A label for each row of the blocks: the block's own or, if it recurs, one such as ``LOC 1996``."""
    if blocks["block"].is_unique:
        return pd.Index(blocks["block"])
    with_year = blocks["block"] + blocks["year"].map(" {:.0f}".format).replace(" nan", "")
    return pd.Index(with_year.where(blocks["block"].duplicated(keep=False), blocks["block"]), name="block")


def averaging(blocks: pd.DataFrame, length_km: np.ndarray, by: str | None) -> pd.DataFrame:
    """The weights that add the rows of ``blocks`` into groups, or with no ``by`` into their ``Total``.

    A group counts a block once: its years have the weights of their lengths of transect.
    """
    if by is None:
        groups = pd.Series("Total", blocks.index)
    elif not isinstance(by, str) or (name := heading_key(by)) not in blocks:
        raise InputError(f"by must be one of the blocks' columns, {checks.list_some(list(blocks))}, not {by!r}")
    elif (lacking := (groups := blocks[name]).isna() | groups.eq("")).any():
        raise InputError(f"the blocks give no {name} for {checks.list_some(list(row_labels(blocks)[lacking]))}")
    lengths = pd.Series(length_km, blocks.index)
    shares = lengths / lengths.groupby([groups, blocks["block"]]).transform("sum")
    code, names = pd.factorize(groups.astype(int) if groups.name == "year" else groups, sort=groups.name == "year")
    return pd.DataFrame(np.eye(len(names))[code].T * shares.to_numpy(), names.rename(by))


def over_years(blocks: pd.DataFrame, table: pd.DataFrame, sums: list[str]) -> pd.DataFrame:
    """Combine a table's rows for each block and year into one for each block.

    The columns in ``sums`` are added, and the others are averaged with its ``length_km`` as the weights.
    """
    if blocks["block"].is_unique:
        return table
    means = averaging(blocks, table["length_km"].to_numpy(), "block") @ table.reset_index(drop=True)
    return means.assign(**table[sums].groupby(blocks["block"].to_numpy()).sum())

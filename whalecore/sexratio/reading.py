"""Read a catch file, and check that its counts, years and names are consistent."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from os import PathLike

import pandas as pd

from whalecore.reader import Column, Table, numerals, read_table, refuse_unused
from whalecore.reader.species import SPECIES, refuse_several_species
from whalecore.sexratio.catches import COUNTS, MAX_YEARS, Catches
from whalecore.sexratio.roles import FISHERIES, STRATA, default_period, plain, roles_in

MAX_ROWS = 20_000
MAX_NAMES = 200
MAX_PERIODS = 50
LARGEST_CATCH = 100_000
MAX_SEXED = 1_000_000
LONG_GAP = 10  # Years with no row, between a lone first or last year and the rest.
KEY = ["year", "fishery", "stratum"]
UNKNOWN = numerals.MISSING | {
    *("unk", "unknown", "unspecified", "unassigned", "unrecorded", "unstratified"),
    *("not known", "not recorded", "not given", "missing", "no data"),
}
_LANDED = ("landed", "landings")
_LOST = ("struck_and_lost", "struck_lost", "lost")
_UNSEXED = ("unsexed", "not_sexed", "unknown_sex", "sex_unknown", "unknown")
COLUMNS = [
    Column("year", "year", also=("season", "yr")),
    Column("fishery", "label", also=("fleet", "hunt", "hunters", "nation"), marks=numerals.MISSING),
    Column("stratum", "label", also=("area", "subarea", "ground", "region"), blank=True, marks=UNKNOWN),
    Column("catch", "count", also=("total_catch", "caught", *_LANDED), adds_up=True, at_most=LARGEST_CATCH),
    Column("females", "count", also=("female", "cows", "f"), blank=True, adds_up=True),
    Column("males", "count", also=("male", "bulls", "m"), blank=True, adds_up=True),
    Column("period", "label", required=False, blank=True, marks=numerals.MISSING - {"none", "na"}),
    Column("month", "label", required=False, blank=True, marks=numerals.MISSING),
    SPECIES,
]
DEFAULT_LABELS = {"fishery": "hunt", "stratum": ""}  # Used if the caller says that there is no such column.


def read_catches(
    source: str | PathLike[str] | pd.DataFrame,
    *,
    columns: Mapping[str, str | None] | None = None,
    encoding: str | None = None,
) -> Catches:
    """Read and check a series of catches.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A CSV, TSV or Excel file, or a data frame, with a row for each ``year``, ``fishery`` and ``stratum``, or for
        each ``month`` of those. It has the whole ``catch``, the ``females`` and ``males`` among those that were sexed
        and, optionally, the ``period`` that shares λ and σ. :ref:`own-catches` has the format and its limits.
    columns : mapping, optional
        From those names to the file's own headings. ``None`` ignores the file's column of that name. For ``fishery``
        or ``stratum`` it also serves if there is none: the catches are then of one fishery, ``hunt``, or of no known
        stratum.
    encoding : str, optional
        That of a text file in a rare code page, such as ``"cp1251"``.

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
    >>> sexratio.read_catches(rows.assign(Fleet="Coastal"), columns={"fishery": "Fleet", "stratum": None})
    Catches(1990-1991: 200 whales, 120 sexed; fishery 'Coastal')
    """
    ignored = [name for name in DEFAULT_LABELS if isinstance(columns, Mapping) and columns.get(name, name) is None]
    wanted = [replace(each, required=False, also=()) if each.name in ignored else each for each in COLUMNS]
    table = read_table(
        source,
        wanted,
        name="catches",
        key=[*KEY, "month"],
        unique=False,
        renamed=columns,
        encoding=encoding,
        keep=_with_missing_periods,
    )
    refuse_unused(columns and {name: heading for name, heading in columns.items() if name not in ignored}, table)
    table.refuse(table.frame.index >= MAX_ROWS, None, f"a series of catches may have up to {MAX_ROWS:,} rows")
    table.used.update(DEFAULT_LABELS)
    table = _with_names(replace(table, frame=table.frame.assign(**{name: DEFAULT_LABELS[name] for name in ignored})))
    refuse_several_species(table)
    _check_months(table)
    rows = _checked_counts(table)

    given = table.frame.get("period", pd.Series("", rows.index))
    defaults = pd.Series(map(default_period, rows.fishery, rows.stratum), rows.index)
    rows["period"] = given.where(given != "", defaults)
    too_many = ((rows.period != defaults) & ~rows.period.duplicated()).cumsum() > MAX_PERIODS
    table.refuse(
        too_many, "period", f"there are more than {MAX_PERIODS} periods; a period is a run of years, not one year"
    )
    _doubt_years(table, rows)
    roles = roles_in(rows)
    if (rows.period != defaults)[given != ""].any():  # Then no label that the file gives is a default.
        kept = {label: names for label, names in roles.default_periods.items() if label not in set(given)}
        roles = replace(roles, default_periods=kept)
    by_year = rows.groupby([*KEY, "period"], as_index=False).sum()
    return Catches(by_year[[*KEY, *COUNTS, "period"]], table, roles)


def example_catches() -> Catches:
    """A made-up hunt to try the package on: 200 whales a year, of which about three quarters are females.

    >>> example_catches()
    Catches(1990-2001: 2,400 whales, 720 sexed)
    """
    rows = pd.DataFrame({"year": range(1990, 2002), "catch": 200, "females": [43, 44, 47] * 4})
    return read_catches(rows.assign(males=60 - rows.females, fishery="greenland", stratum=""))


def _with_missing_periods(table: Table) -> Table:
    """Read ``NA`` under ``period`` as a missing value, unless it is a period's name.

    It is a name among other two-letter codes, or if the file leaves its missing values empty. ``None`` is
    always a name, as of a period with no quota.
    """
    cells = table.frame
    if "period" not in cells or cells.filter([column.name for column in COLUMNS]).eq("").any(axis=None):
        return table
    absent = Column("period", marks=frozenset({"na"})).marks_among(map(str, cells.period))
    return replace(table, frame=cells.assign(period=cells.period.mask(cells.period.isin(absent), "")))


def _with_names(table: Table) -> Table:
    """The table with one spelling of each fishery and stratum: the paper's, if they are all the paper's."""
    rows = table.frame.copy()
    # NA is R's mark for an empty cell, even among codes such as SW. In the same years as other named strata it may
    # instead mean the North Atlantic.
    marked, named = rows.stratum == "NA", ~rows.stratum.isin(["", "NA", *STRATA])
    if len(rows[marked].merge(rows[named], on=["year", "fishery"])):
        cause = "'NA' is read as an unknown stratum; if it is one, give it a longer name, and if not, empty the cells"
        table.doubt(int(marked.argmax()), "stratum", cause)
    rows["stratum"] = rows.stratum.mask(marked, "")
    for column, papers in (("fishery", FISHERIES), ("stratum", ("", *STRATA))):
        keys = rows[column].map(plain)
        beyond = (~keys.duplicated() & (keys != "")).cumsum() > MAX_NAMES
        table.refuse(beyond, column, f"there are more than {MAX_NAMES} different names")
        spelt = keys.map({plain(name): name for name in papers})
        commonest = rows[column].groupby(keys).transform(lambda names: names.mode().iloc[0])
        rows[column] = spelt.astype(str) if spelt.notna().all() else commonest
    return replace(table, frame=rows)


def _check_months(table: Table) -> None:
    """Refuse a row that repeats another, and report one that may be its year's total as a problem."""
    if "month" not in table.frame:
        table.refuse_duplicates(KEY)
        return
    rows = table.frame.assign(month=table.frame.month.replace(r"^([^\W\d]{3})[^\W\d]*\.?$", r"\1", regex=True))
    replace(table, frame=rows).refuse_duplicates(["month", *KEY])
    others = rows.groupby(KEY).catch.transform("sum") - rows.catch
    if (whole := rows.month.eq("") & others.between(1, rows.catch)).any():
        cause = "this row has no month, and more whales than its year's months; if it is their total, remove those"
        table.doubt(int(whole.argmax()), "month", cause)


def _checked_counts(table: Table) -> pd.DataFrame:
    rows = table.frame[KEY + COUNTS]
    for sex, other in (("females", "males"), ("males", "females")):
        table.refuse(
            rows[sex].isna() & (rows[other] > 0),
            sex,
            f"is empty although the row has {other}; write 0 if no {sex} were found",
        )
    rows = rows.fillna(dict.fromkeys(COUNTS, 0)).astype(dict.fromkeys(["year", *COUNTS], "int64"))
    sexed = rows.females + rows.males
    hundreds = (
        (sexed > 0).sum() >= 3
        and sexed[sexed > 0].between(99, 101).all()
        and not rows.catch[sexed > 0].between(99, 101).all()
    )
    advice = "; they seem to be percentages, and must be numbers of whales" * int(hundreds)
    table.refuse(
        sexed > rows.catch,
        "catch",
        lambda at: f"{sexed[at]} whales were sexed, which is more than the catch of {rows.catch[at]}{advice}",
    )
    if hundreds:
        table.doubt(int((sexed > 0).argmax()), "females", f"the sexes add up to 100 in every row that has them{advice}")
    table.refuse(
        sexed.cumsum() > MAX_SEXED,
        "females",
        f"the whales sexed up to this row are beyond the limit of {MAX_SEXED:,}",
    )
    if not sexed.any():
        raise table.error(0, "females", "no whale in any row was sexed, and the method rests on the sex ratio")
    # The catch must be every whale removed. If it equals the number sexed, or is headed "landed", then a column of
    # unsexed or struck-and-lost whales counts removals that it leaves out.
    outside = (
        (*_UNSEXED, *_LOST) if (rows.catch == sexed).all() else _LOST * (plain(table.headings["catch"]) in _LANDED)
    )
    for name, cells in table.frame.filter(outside).items():
        more = pd.to_numeric(cells, errors="coerce")
        cause = (
            f"these {more.sum():,.0f} whales are not in the catch, which must be every whale removed; add them to it"
        )
        table.refuse(more > 0, name, cause)
    return rows


def _doubt_years(table: Table, rows: pd.DataFrame) -> None:
    """Report an isolated first or last year, and two names with complementary years, which may be one misspelt."""
    years = rows.year.drop_duplicates().sort_values()
    if years.iloc[-1] - years.iloc[0] >= MAX_YEARS:
        at = int((years - rows.year.median()).abs().idxmax())
        raise table.error(at, "year", f"{years[at]} takes the series beyond the limit of {MAX_YEARS} years")
    gaps = years.diff().iloc[1:] - 1
    for end in (0, -1) if len(years) > 3 else ():
        if gaps.iloc[end] >= max(LONG_GAP, 3 * gaps.median()):
            cause = (
                f"{years.iloc[end]} stands apart from the rest by {gaps.iloc[end]:.0f} years; is it mistyped? If not,"
            )
            table.doubt(int(years.index[end]), "year", f"{cause} add a row with a catch of 0 for the year next to it")

    for column, papers in (("fishery", FISHERIES), ("stratum", STRATA)):
        own = rows[rows[column] != ""].groupby(column).year.agg(frozenset).sort_values(key=lambda each: -each.map(len))
        for (common, most), (rare, few) in combinations(own.items(), 2):
            unbroken = not most & few and len(most | few) == max(most | few) - min(most | few) + 1 > 5
            # One fishery often takes over from another, but seldom for a year or two, or in the other's gaps.
            odd = column == "stratum" or len(few) <= 2 or min(most) < min(few) < max(most)
            if unbroken and odd and {common, rare} != set(papers):
                cause = f"{rare!r} has just the years that {common!r} lacks, so they may be one {column}"
                advice = "If so, give it one name; if not, give either a year with a catch of 0 beside the other"
                table.doubt(int((rows[column] == rare).argmax()), column, f"{cause}. {advice}")
                break

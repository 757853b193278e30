"""Read a catch file, refuse what cannot be used, and warn of what may not mean what it says."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike

import pandas as pd

from whalecore import checks
from whalecore.reader import Column, Table, notices, read_table, refuse_unused
from whalecore.reader.species import species_in
from whalecore.sexratio import labels, totals
from whalecore.sexratio.catches import COUNTS, MOST_YEARS, Catches
from whalecore.sexratio.roles import default_period, roles_in

MOST_ROWS = 20_000
MOST_PERIODS = 50
LARGEST_CATCH = 100_000
MOST_SEXED = 1_000_000
LONG_GAP = 10  # Years with no row, between a lone first or last year and the rest.
KEY = ["year", "fishery", "stratum"]
COLUMNS = [
    Column("year", "year"),
    Column("fishery", "label"),
    Column("stratum", "label", blank=True),
    Column("catch", "count"),
    Column("females", "count", blank=True),
    Column("males", "count", blank=True),
    Column("period", "label", required=False, blank=True),
]
WITHOUT = {"fishery": "hunt", "stratum": ""}  # What every row has, if the caller says that there is no such column.
OTHER_REMOVALS = ("unsexed", "not_sexed", "unknown_sex", "sex_unknown", "struck_and_lost", "struck_lost", "lost")


def read_catches(
    source: str | PathLike[str] | pd.DataFrame, *, columns: Mapping[str, str | None] | None = None
) -> Catches:
    """Read and check a series of catches.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A CSV, TSV or Excel file, or a data frame, with one row for each year, fishery and stratum. A year without a
        row had no catch. The columns are:

        ``year``
            The series may span up to 500 years. The stock is taken to be unexploited at the start of the first.
        ``fishery``
            Any name. The paper's are ``greenland`` and ``norway``.
        ``stratum``
            Any name, or empty if unknown. The paper's are ``NW+CW`` and ``SW``.
        ``catch``
            All whales taken, :math:`C_y`, up to 100,000 a row.
        ``females``, ``males``
            The numbers sexed, up to a million in all. Both may be empty if none was.
        ``period`` (optional)
            A label for the years of a fishery that share λ and σ, up to 50 labels. By default each fishery and stratum
            is a period, labelled like ``greenland SW``, or ``greenland`` where the stratum is unknown.

        Other columns are passed over, unless one is named as the ``covariate`` of :func:`fit`.
    columns : mapping, optional
        From those names to the file's own headings. ``None`` ignores the file's column of that name. For ``fishery``
        or ``stratum`` it also serves if there is none: the catches are then of one fishery, ``hunt``, or of no known
        stratum.

    Raises
    ------
    InputError
        If the table cannot be read, a row is repeated, more whales are sexed than caught, or none is sexed.

    Warns
    -----
    UserWarning
        If totals are left out, a name seems to be misspelt, or a value is unlikely to mean what its heading says.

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
    table = _read(source, columns)
    rows = labels.tidied(table).reindex(columns=[column.name for column in COLUMNS])
    for sex, other in (("females", "males"), ("males", "females")):
        half = rows[sex].isna() & (rows[other] > 0)
        _refuse(table, rows, half, sex, f"is empty although the row has {other}; write 0 if no {sex} were found")
    rows = rows.fillna(dict.fromkeys(COUNTS, 0)).astype(dict.fromkeys(["year", *COUNTS], "int64"))
    rows, doubts = totals.without_totals(table, rows)
    rows = labels.in_the_papers_spelling(rows)
    _check_repeats(table, rows)
    _check_numbers(table, rows)

    given = rows.period.astype(object).where(rows.period.notna(), "").astype(str)
    defaults = pd.Series(map(default_period, rows.fishery, rows.stratum), rows.index)
    rows["period"] = given.where(given != "", defaults)
    too_many = ((rows.period != defaults) & ~rows.period.duplicated()).cumsum() > MOST_PERIODS
    cause = f"there are more than {MOST_PERIODS} periods; a period is a run of years, not one year"
    _refuse(table, rows, too_many, "period", cause)

    doubts += [
        *labels.doubts(table, rows),
        *_doubtful_years(rows),
        *_doubtful_counts(rows),
        *_other_columns(table, rows),
    ]
    for doubt in doubts:
        notices.warn(str(table.error(*doubt)))
    roles = roles_in(rows)
    if (rows.period != defaults)[given != ""].any():  # Then no label that the file gives is a default.
        kept = {label: names for label, names in roles.default_periods.items() if label not in set(given)}
        roles = replace(roles, default_periods=kept)
    kept_rows = table.frame.loc[rows.index].assign(fishery=rows.fishery, stratum=rows.stratum)
    return Catches(rows.sort_values(KEY, ignore_index=True), replace(table, frame=kept_rows), roles)


def example_catches() -> Catches:
    """A made-up hunt to try the package on: 200 whales a year, of which about three quarters are females.

    >>> example_catches()
    Catches(1990-2001: 2,400 whales, 720 sexed)
    """
    rows = pd.DataFrame({"year": range(1990, 2002), "catch": 200, "females": [43, 44, 47] * 4})
    return read_catches(rows.assign(males=60 - rows.females, fishery="greenland", stratum=""))


def _read(source: str | PathLike[str] | pd.DataFrame, columns: Mapping[str, str | None] | None) -> Table:
    ignored = [name for name in WITHOUT if isinstance(columns, Mapping) and columns.get(name, name) is None]
    wanted = [replace(column, required=False) if column.name in ignored else column for column in COLUMNS]
    # Repeats and sums are judged here and not by a key, since an empty stratum is legal and has several spellings.
    table = read_table(source, wanted, name="catches", renamed=columns)
    refuse_unused(columns and {name: heading for name, heading in columns.items() if name not in ignored}, table)
    if len(table.frame) > MOST_ROWS:
        raise table.error(MOST_ROWS, None, f"a series of catches may have up to {MOST_ROWS:,} rows")
    return replace(table, frame=table.frame.assign(**{name: WITHOUT[name] for name in ignored}))


def _refuse(table: Table, rows: pd.DataFrame, faulty: pd.Series, column: str, cause: str) -> None:
    if faulty.any():
        position = int(faulty.idxmax())
        raise table.error(position, column, cause.format(**rows.loc[position]))


def _check_repeats(table: Table, rows: pd.DataFrame) -> None:
    if (repeats := rows.duplicated(KEY)).any():
        position = int(repeats.idxmax())
        first = int((rows[KEY] == rows.loc[position, KEY]).all(axis=1).idxmax())
        cause = f"repeats row {table.row_numbers[first]} in its year, fishery and stratum"
        column, species = species_in(table.frame.loc[[first, position]])
        if len(species) > 1:
            cause += f", for another species ({checks.list_some(list(species.index))}); keep the rows of one"
            raise table.error(position, column, cause)
        raise table.error(position, "stratum", f"{cause}; was it pasted twice?")


def _check_numbers(table: Table, rows: pd.DataFrame) -> None:
    sexed = rows.females + rows.males
    cause = f"a catch of {{catch:,}} is beyond the limit of {LARGEST_CATCH:,}"
    _refuse(table, rows, rows.catch > LARGEST_CATCH, "catch", cause)
    cause = "{females} females and {males} males were sexed, which is more than the catch of {catch}"
    if _in_per_cent(rows):
        cause += "; they seem to be percentages, and must be numbers of whales"
    _refuse(table, rows, sexed > rows.catch, "catch", cause)
    cause = f"the whales sexed up to this row are beyond the limit of {MOST_SEXED:,}"
    _refuse(table, rows, sexed.cumsum() > MOST_SEXED, "females", cause)
    if rows.year.max() - rows.year.min() >= MOST_YEARS:
        distance = (rows.year - rows.year.median()).abs()
        cause = f"{{year}} takes the series beyond the limit of {MOST_YEARS} years"
        _refuse(table, rows, distance == distance.max(), "year", cause)
    if not sexed.any():
        cause = "no whale in any row was sexed, and the method rests on the sex ratio"
        raise table.error(int(rows.index[0]), "females", cause)


def _in_per_cent(rows: pd.DataFrame) -> bool:
    """Whether the sexes add up to 100 in every row that has them, to within rounding, though the catch is not 100."""
    sexed = rows[rows.females + rows.males > 0]
    hundreds = (sexed.females + sexed.males).between(99, 101)
    return bool(len(sexed) >= 3 and hundreds.all() and not sexed.catch.between(99, 101).all())


def _doubtful_years(rows: pd.DataFrame) -> Iterator[totals.Doubt]:
    years = rows.year.drop_duplicates().sort_values()
    gaps = years.diff().fillna(1) - 1
    if len(years) > 3:
        for end, gap in ((0, gaps.iloc[1]), (-1, gaps.iloc[-1])):
            if gap >= max(LONG_GAP, 3 * gaps.median()):
                cause = (
                    f"{years.iloc[end]} stands apart from the rest by {gap:.0f} years with no row; is it mistyped? "
                    "If it is right, add a row with a catch of 0 for the year next to it"
                )
                yield int(years.index[end]), "year", cause


def _doubtful_counts(rows: pd.DataFrame) -> Iterator[totals.Doubt]:
    if _in_per_cent(rows):
        cause = "the sexes add up to 100 in every row that has them; are they percentages? They are read as whales"
        yield int((rows.females + rows.males > 0).idxmax()), "females", cause


def _other_columns(table: Table, rows: pd.DataFrame) -> Iterator[totals.Doubt]:
    """Columns that are passed over, but show that the catches are not all the removals from one stock."""
    heading, species = species_in(table.frame.loc[rows.index])
    if len(species) > 1:
        cause = f"the catches of {checks.list_some(list(species.index))} are taken from one stock; keep one species"
        yield int(species.iloc[1]), heading, cause
    if (rows.catch == rows.females + rows.males).all():
        for column in (name for name in OTHER_REMOVALS if name in table.frame):
            more = pd.to_numeric(table.frame[column][rows.index], errors="coerce")
            if (more > 0).any():
                cause = (
                    f"these {more.sum():,.0f} whales are not in the catch, which is just the sexed ones; add them to it"
                )
                yield int((more > 0).idxmax()), column, cause

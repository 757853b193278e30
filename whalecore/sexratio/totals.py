"""Rows of a catch file that add up other rows, and would count their whales twice."""

import re
from collections.abc import Iterator

import pandas as pd

from whalecore.reader import Table
from whalecore.reader.columns import heading_key
from whalecore.sexratio.catches import COUNTS

TOTAL = re.compile(
    r"(\w+_)?(sub)?totals?|totals?_\w+|sum|(all|both)(_(areas|strata|regions|fisheries|fleets|hunts))?"
    r"|combined|overall|pooled|tot|totalt|i_?alt|samlet|samtals|gesamt|summe|всего|итого|合計|計|합계"
)
FEWEST_SUMS = 3  # With fewer rows than this, equal catches alone could be chance.
FEWEST_WHALES = 20
MOST_OF_THEM = 0.8
Doubt = tuple[int, str, str]


def without_totals(table: Table, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[Doubt]]:
    """Return the rows that are data, and the position, column and cause of each warning."""
    doubts: list[Doubt] = []
    rows = _without_named(table, rows, doubts)
    for column, within in (("stratum", ["year", "fishery"]), ("fishery", ["year"])):
        for name, found, certain in list(_unnamed(rows, column, within)):
            which = f"the rows of {name!r}" if name else "the rows with no stratum"
            cause = f"{which} equal the sum of their year's other rows"
            if certain and not name:
                doubts.append((int(found[0]), column, f"{cause}, so {_left_out(rows.loc[found])}"))
                rows = rows.drop(found)
            else:
                advice = "They are counted as further catches; if they are totals, remove them"
                doubts.append((int(found[0]), column, f"{cause} ({len(found)} in all). {advice}"))
    return rows, doubts


def _without_named(table: Table, rows: pd.DataFrame, doubts: list[Doubt]) -> pd.DataFrame:
    """Leave out the rows that are called totals. One that has no parts is its year's only record, and stays."""
    for column, within in (("stratum", ["year", "fishery"]), ("fishery", ["year"])):
        called = _called_total(rows[column])
        if not called.any():
            continue
        parts, totals = rows[~called], rows[called]
        of_fisheries = parts[~_called_total(parts.fishery)]
        ways = [(parts, within), (of_fisheries, ["year"]), (of_fisheries, ["year", "stratum"])]
        sums = [totals[by].join(some.groupby(by)[COUNTS].sum(), on=by)[COUNTS] for some, by in ways]
        adds_up = pd.concat([_agree(totals, each) for each in sums], axis=1).any(axis=1)
        alone = sums[0].catch.isna() & ~adds_up
        if (wrong := ~adds_up & ~alone).any():
            position = int(wrong.idxmax())
            catch, females, males = sums[0].loc[position]
            cause = (
                f"{rows[column][position]!r} seems to be a total, but the year's other rows add up to a catch of "
                f"{catch:,.0f}, with {females:,.0f} females and {males:,.0f} males; correct them, or remove this row"
            )
            raise table.error(position, column, cause)
        if adds_up.any():
            position = int(adds_up.idxmax())
            cause = f"{rows[column][position]!r} is the sum of other rows, so {_left_out(totals[adds_up])}"
            doubts.append((position, column, cause))
        rows = rows.drop(totals.index[adds_up])
        if column == "stratum" and (parts.stratum != "").any():
            rows.loc[totals.index[alone], "stratum"] = ""
    return rows


def _unnamed(rows: pd.DataFrame, column: str, within: list[str]) -> Iterator[tuple[str, pd.Index, bool]]:
    """Yield each name whose rows are the sum of the others, those rows, and whether chance is ruled out."""
    own = rows.groupby([*within, column])[COUNTS].transform("sum")
    rest = rows.groupby(within)[COUNTS].transform("sum") - own
    names = rows[column].where(rows.catch > 0).groupby([rows[key] for key in within]).transform("nunique")
    sexed, rest_sexed = own.females + own.males, rest.females + rest.males
    same = (own == rest).all(axis=1) & (own.catch > 0)
    equal = (_agree(own, rest) | ((own.catch == rest.catch) & (rest_sexed == 0))) & (own.catch > 0)
    # Beside a single other name, equal numbers are no sign of a sum.
    compared = (names > 2) & (own.catch > 0) & ~rows.duplicated([*within, column])
    for name in rows[column][compared & equal].unique():
        mine = compared & (rows[column] == name)
        both_sexed = mine & (sexed > 0) & (rest_sexed > 0)
        usual = equal[mine].mean() >= MOST_OF_THEM and equal[both_sexed].sum() >= MOST_OF_THEM * both_sexed.sum()
        enough = own.catch[mine & equal].sum() >= FEWEST_WHALES
        by_sex = sexed[mine & same].sum() >= FEWEST_WHALES
        by_catch = own.catch[mine & equal].nunique() >= FEWEST_SUMS and (sexed[mine & equal & ~same] == 0).all()
        stands_out = mine & same & (sexed >= FEWEST_WHALES) & (own.catch > 2 * own.catch[mine].median())
        if usual and enough and (by_sex or by_catch or not name):
            found = equal & (rows[column] == name)
            yield name, rows.index[found], bool(by_sex or by_catch)
        elif stands_out.any():
            yield name, rows.index[stands_out], False


def _called_total(names: pd.Series) -> pd.Series:
    return names.isin([name for name in names.unique() if TOTAL.fullmatch(heading_key(name))])


def _agree(totals: pd.DataFrame, sums: pd.DataFrame) -> pd.Series:
    """Whether each row has the catch of the sum, and its sexes too unless the row gives none."""
    unsexed = totals.females + totals.males == 0
    return (totals.catch == sums.catch) & (unsexed | ((totals.females == sums.females) & (totals.males == sums.males)))


def _left_out(rows: pd.DataFrame) -> str:
    count = "1 such row is" if len(rows) == 1 else f"{len(rows):,} such rows are"
    return f"{count} left out, with {rows.catch.sum():,} whales"

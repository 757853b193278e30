"""Find the rows that sum other rows. Their amounts show it, and a label only says where to look."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from whalecore.reader.cells import Cell, as_text
from whalecore.reader.columns import Column
from whalecore.reader.header import Place
from whalecore.reader.table import IMPOSSIBLE, Table

_TOTAL = (
    r"(?:grand |sub ?)?tota(?:l|ls|le|les|lt|al)|sous total|gesamt|insgesamt|zwischensumme|i ?alt|til ?sammen|samtals"
    r"|tot|samlet|katillugit|yhteensä|итого|всего"
)
_SUM = r"sums?|summ[ae]|suma|soma|somme|delsum|alls|razem|сумма|σ|∑"
_ALL = r"all|alle|both|tous|todos|все|overall|combined|pooled|whole|entire"
# A sure word names a summary and little else. A likely one is also an ordinary label, or the name of a place.
_SURE = re.compile(rf"(?:{_TOTAL})(?: .*)?|.* (?:{_TOTAL})|.*(?:[合小総总][計计]|[합소총]계).*|計|mean|average|median")
_LIKELY = re.compile(rf"(?:{_SUM})(?: .*)?|.* (?:{_SUM}|combined|pooled)|(?:{_ALL})(?: (?:the )?\w+)?")
_ROUNDED = 0.01  # a printed total is often rounded, or is the sum of values that were not
_NEARLY = 0.25  # a row with a likely word that is as near as this to the sum is a total that does not add up
_MANY = 20  # if so many more are accounted for in further columns, a row with no label is a sum
_SPREAD = 0.2  # an amount that is no sum is spread over at least this share of its size


def without_totals(
    table: Table, faulty: np.ndarray, rows: Mapping[int, list[Cell]], known: Sequence[Place], key: Sequence[str]
) -> Table:
    """The table less its totals. One that does not add up is refused, and so is one under a name of its own."""
    columns = {place.name: place.column for place in known if place.column}
    # A row that cannot be read as data needs only the word, wherever that stands.
    total = faulty.copy()
    total[faulty] = [any(map(_rank, rows[number])) for number in np.array(table.row_numbers, int)[faulty]]
    amounts = table.frame[[name for name in columns if columns[name].adds_up]].astype(float)
    if amounts.empty:
        return table.leave_out(total, None, "a total")
    frame, years = table.frame, [name for name in columns if columns[name].kind == "year"]
    names = [name for name in columns if columns[name].kind == "label"] + years
    labels = pd.DataFrame({name: frame[name].astype(str).str.casefold().mask(frame[name].isna(), "") for name in names})
    keys, counted = [name for name in key if name in names], any(each.kind == "count" for each in columns.values())
    rounded = 1e-9 if counted else _ROUNDED

    ranks = {name: labels[name].map({each: _rank(each) for each in labels[name].unique()}) for name in keys}
    ranks = {name: rank for name, rank in ranks.items() if rank.any() and not rank.all()}  # all totals are data
    unnamed = faulty & ~total & labels[keys].eq("").any(axis=1).to_numpy()
    suspect = np.any([total, unnamed, *ranks.values()], axis=0)
    gap = _least_gaps(amounts, labels, suspect, years) if suspect.any() else np.full(len(frame), np.inf)
    total |= unnamed & (gap <= rounded / 10)
    for name, rank in ranks.items():
        parts = (rank == 0).groupby(_beside(labels, name, keys)).transform("sum").to_numpy()
        for label in labels[name][(rank > 0) & ~faulty].unique():
            own = (labels[name] == label).to_numpy() & ~faulty
            adds_up, near = own & (gap <= rounded), (gap <= _NEARLY)[own & (parts > 1)]
            if _rank(label) == 2 or 2 * near.sum() > len(near) or adds_up[own].all():
                total |= adds_up
                # Counts are never added over years, so a total of them is harmless where it has no parts.
                cause = "seems to be a summary of other rows, but is not their sum; correct it, remove it or rename it"
                table.refuse(own & ~adds_up & ~(counted & (parts == 0)), name, f"{frame[name][own].iloc[0]!r} {cause}")
            if columns[name].blank:
                frame = frame.assign(**{name: frame[name].mask(own & ~total & (parts == 0), "")})
    table = replace(table, frame=frame)
    for name in (name for name in keys if name not in years):
        total |= _sums_of_the_rest(table, amounts[~total & ~faulty], labels, columns[name], keys, years)
    return table.leave_out(total, None, "a total")


def _beside(labels: pd.DataFrame, name: str, keys: list[str]) -> np.ndarray:
    """A number for each set of rows that differ in this column of the key alone. A column of ids does not count."""
    others = [each for each in keys if each != name and not labels[each].is_unique]
    return labels.groupby(others).ngroup().to_numpy() if others else np.zeros(len(labels), np.int64)


def _rank(cell: Cell) -> int:
    """2 for a sure word, 1 for a likely one, and 0 for any other cell."""
    word = " ".join(re.findall(r"[^\W_¹²³]+|∑", as_text(cell).casefold())) if isinstance(cell, str) else ""
    return 0 if len(word.split()) > 4 else 2 if _SURE.fullmatch(word) else int(bool(_LIKELY.fullmatch(word)))


def _least_gaps(amounts: pd.DataFrame, labels: pd.DataFrame, suspect: np.ndarray, years: list[str]) -> np.ndarray:
    """How far each suspect row is, as a share of itself, from the nearest sum of other rows.

    The others share some of its labels, and its year if it has one. They may also be just the run above or below it.
    """
    parts, gaps = amounts.mul(~suspect, axis=0).fillna(0), []

    def distance(sums: pd.DataFrame) -> pd.Series:
        gap = (sums - amounts).abs() / amounts.clip(lower=1e-9)
        return gap.where(amounts > 0).max(axis=1).where(sums.iloc[:, 0] > 0)

    runs = [np.zeros(len(suspect)), np.cumsum(suspect), np.cumsum(suspect[::-1])[::-1]]
    for shared in (list(some) for n in range(labels.shape[1] + 1) for some in combinations(labels, n)):
        across_years = labels[[name for name in years if name not in shared]].ne("").any(axis=1)
        for run in runs:
            sums = parts.groupby([run, *(labels[name] for name in shared)]).transform("sum")
            gaps.append(distance(sums).mask(across_years))
    # Any of the last few rows may be a subtotal's. There are many such sums, so they must come nearer.
    gaps += [
        distance(parts.rolling(count).sum().shift()).where(lambda gap: gap < _ROUNDED / 10) for count in range(2, 30)
    ]
    return pd.concat(gaps, axis=1).min(axis=1).fillna(np.inf).to_numpy()


def _sums_of_the_rest(
    table: Table, amounts: pd.DataFrame, labels: pd.DataFrame, column: Column, keys: list[str], years: list[str]
) -> np.ndarray:
    """Judge each label, such as "Antarctic", whose rows equal the sum of those beside them, by the chance of that.

    An empty label has no other meaning, so such rows are returned to be left out.
    """
    name = column.name
    found, labels, values = np.zeros(len(table.frame), bool), labels.loc[amounts.index], amounts.to_numpy()
    # Subtotals may go by a label that is not in the key, such as the area, and totals by the year alone.
    for shared in [keys, *([*keys, each] for each in labels if each not in keys), *[years] * (len(keys) > 2)]:
        group = _beside(labels, name, shared)
        rest = np.array([np.bincount(group, np.nan_to_num(each))[group] for each in values.T]).T - values
        compared = (np.bincount(group)[group] > 2) & (values[:, 0] > 0) & (rest[:, 0] > 0)
        gap = np.where((values > 0) & (rest > 0), np.abs(values - rest), np.nan)
        equal = compared & ~(gap > _ROUNDED * values).any(axis=1)
        for label in labels[name][equal].unique():
            named = (labels[name] == label).to_numpy()
            own, gaps, rows = values[equal & named], gap[equal & named], amounts.index[equal & named]
            # Round numbers add up more easily, and an amount such as the females follows the first closely.
            step = 10.0 ** sum((own * 1000).round() % 10**power == 0 for power in range(1, 10)) / 1000
            spread = np.c_[_SPREAD * own[:, 0], np.sqrt(own[:, 1:])]
            logs = np.nansum(np.log(np.minimum(np.maximum(step, 2 * gaps) / (spread + step), 1)), axis=1)
            ways = math.comb(int((compared & named).sum()), len(own)) * labels[name].nunique()
            chance = math.exp(min(math.log(ways) + logs[~pd.DataFrame(own).duplicated()].sum(), 0))
            throughout = len(own) == (compared & named).sum() and np.nansum(own[:, 1:] * (gaps[:, 1:] == 0)) >= _MANY
            if column.blank and label == "" and (chance < IMPOSSIBLE or throughout):
                found[rows] = True
            else:
                which = f"the rows of {table.frame[name][rows[0]]!r}" if label else f"rows with no {name}"
                cause = f"{which} equal the sum of the rows beside them ({len(own):,} in all), and would count twice"
                table.judge(chance, int(rows[0]), name, f"{cause}; remove them, or call them Total")
    return found

"""Find the rows that are totals of other rows. A label such as Total makes a row suspect, and its amounts decide."""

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
# A sure word almost always labels a summary. A likely word may also be an ordinary label, or the name of a place.
_SURE = re.compile(rf"(?:{_TOTAL})(?: .*)?|.* (?:{_TOTAL})|.*(?:[合小総总][計计]|[합소총]계).*|計|mean|average|median")
_LIKELY = re.compile(rf"(?:{_SUM})(?: .*)?|.* (?:{_SUM}|combined|pooled)|(?:{_ALL})(?: (?:the )?\w+)?")
_ROUNDED = 0.01  # a printed total is often rounded, or is the sum of values that were not
_NEARLY = 0.25  # a row with a likely word that is as near as this to the sum is a total that does not add up
_MANY = 20  # rows with no label are totals if their other amounts, such as females, add up exactly to this many
_SPREAD = 0.2  # the least relative spread that is assumed for an amount that is not a total


def without_totals(
    table: Table, faulty: np.ndarray, rows: Mapping[int, list[Cell]], known: Sequence[Place], key: Sequence[str]
) -> Table:
    """The table without its totals. One that does not add up is refused, as is one under an ordinary name.

    ``faulty`` marks the rows that failed to parse, and ``rows`` has the original cells by row number.
    """
    columns = {place.name: place.column for place in known if place.column}
    # A row that failed to parse is a total if any of its cells has a word such as Total.
    total = faulty.copy()
    total[faulty] = [any(map(_word_rank, rows[number])) for number in np.array(table.row_numbers, int)[faulty]]
    amounts = table.frame[[name for name in columns if columns[name].adds_up]].astype(float)
    if amounts.empty:
        return table.leave_out(total, None, "a total")
    frame, years = table.frame, [name for name in columns if columns[name].kind == "year"]
    names = [name for name in columns if columns[name].kind == "label"] + years
    labels = pd.DataFrame({name: frame[name].astype(str).str.casefold().mask(frame[name].isna(), "") for name in names})
    keys, counted = [name for name in key if name in names], any(each.kind == "count" for each in columns.values())
    rounded = 1e-9 if counted else _ROUNDED

    ranks = {name: labels[name].map({each: _word_rank(each) for each in labels[name].unique()}) for name in keys}
    # If every row is called a total, the totals are the data.
    ranks = {name: rank for name, rank in ranks.items() if rank.any() and not rank.all()}
    unnamed = faulty & ~total & labels[keys].eq("").any(axis=1).to_numpy()
    suspect = np.any([total, unnamed, *ranks.values()], axis=0)
    gap = _gaps_from_sums(amounts, labels, suspect, years) if suspect.any() else np.full(len(frame), np.inf)
    total |= unnamed & (gap <= rounded / 10)
    for name, rank in ranks.items():
        # For each row, the number of ordinary rows that it could be the total of.
        parts = (rank == 0).groupby(_sibling_groups(labels, name, keys)).transform("sum").to_numpy()
        for label in labels[name][(rank > 0) & ~faulty].unique():
            own = (labels[name] == label).to_numpy() & ~faulty
            adds_up, near = own & (gap <= rounded), (gap <= _NEARLY)[own & (parts > 1)]
            if _word_rank(label) == 2 or 2 * near.sum() > len(near) or adds_up[own].all():
                total |= adds_up
                # Counts are never added over years, so a total of them is harmless where it has no parts.
                cause = "seems to be a summary of other rows, but is not their sum; correct it, remove it or rename it"
                table.refuse(own & ~adds_up & ~(counted & (parts == 0)), name, f"{frame[name][own].iloc[0]!r} {cause}")
            if columns[name].blank:  # a total with no parts is data whose label is unknown
                frame = frame.assign(**{name: frame[name].mask(own & ~total & (parts == 0), "")})
    table = replace(table, frame=frame)
    for name in (name for name in keys if name not in years):
        total |= _unmarked_totals(table, amounts[~total & ~faulty], labels, columns[name], keys, years)
    return table.leave_out(total, None, "a total")


def _sibling_groups(labels: pd.DataFrame, name: str, keys: list[str]) -> np.ndarray:
    """Number the groups of rows that agree in all the ``keys`` but ``name``. Keys that never repeat are ignored."""
    others = [each for each in keys if each != name and not labels[each].is_unique]
    return labels.groupby(others).ngroup().to_numpy() if others else np.zeros(len(labels), np.int64)


def _word_rank(cell: Cell) -> int:
    """2 for a sure word, 1 for a likely one, and 0 for any other cell."""
    word = " ".join(re.findall(r"[^\W_¹²³]+|∑", as_text(cell).casefold())) if isinstance(cell, str) else ""
    return 0 if len(word.split()) > 4 else 2 if _SURE.fullmatch(word) else int(bool(_LIKELY.fullmatch(word)))


def _gaps_from_sums(amounts: pd.DataFrame, labels: pd.DataFrame, suspect: np.ndarray, years: list[str]) -> np.ndarray:
    """The relative difference between each suspect row and the closest sum of rows that are not suspect.

    The sums are over rows that share some of its labels, and its year if it has one. They are taken over the whole
    table, and over the run of rows just above or just below it.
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
    # A subtotal may also cover just the last few rows. So many sums are tried that the match must be closer.
    gaps += [
        distance(parts.rolling(count).sum().shift()).where(lambda gap: gap < _ROUNDED / 10) for count in range(2, 30)
    ]
    return pd.concat(gaps, axis=1).min(axis=1).fillna(np.inf).to_numpy()


def _unmarked_totals(
    table: Table, amounts: pd.DataFrame, labels: pd.DataFrame, column: Column, keys: list[str], years: list[str]
) -> np.ndarray:
    """Test each ordinary label, such as "Antarctic", whose rows equal the sum of their sibling rows.

    The chance of such a coincidence decides between an error, a problem and nothing. Totals with an empty label can be
    nothing else, so they are returned in a mask, to be left out.
    """
    name = column.name
    found, labels, values = np.zeros(len(table.frame), bool), labels.loc[amounts.index], amounts.to_numpy()
    # Subtotals may go by a label that is not in the key, such as the area, and totals by the year alone.
    for shared in [keys, *([*keys, each] for each in labels if each not in keys), *[years] * (len(keys) > 2)]:
        group = _sibling_groups(labels, name, shared)
        rest = np.array([np.bincount(group, np.nan_to_num(each))[group] for each in values.T]).T - values
        compared = (np.bincount(group)[group] > 2) & (values[:, 0] > 0) & (rest[:, 0] > 0)
        gap = np.where((values > 0) & (rest > 0), np.abs(values - rest), np.nan)
        equal = compared & ~(gap > _ROUNDED * values).any(axis=1)
        for label in labels[name][equal].unique():
            named = (labels[name] == label).to_numpy()
            own, gaps, rows = values[equal & named], gap[equal & named], amounts.index[equal & named]
            # The chance of each match is its precision over the amount's spread. Round numbers match more easily, and
            # further amounts, such as the females, vary only by Poisson error once the first is given.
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

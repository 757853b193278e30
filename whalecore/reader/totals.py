"""Find the rows that sum other rows. A label alone proves nothing, since a block may be called anything."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np
import pandas as pd

from whalecore.reader import numerals
from whalecore.reader.cells import Cell, Row, as_text, cell_at
from whalecore.reader.header import Place, accepts

_TOTAL = (
    r"(?:grand |sub ?)?tota(?:l|ls|le|les|lt|al)|sous total|gesamt|insgesamt|zwischensumme|i ?alt|til ?sammen|samtals"
    r"|tot|samlet|katillugit|yhteensä|итого|всего"
)
_SUM = r"sums?|summ[ae]|suma|soma|somme|delsum|alls|razem|сумма|σ|∑"
_ALL = r"all|alle|both|tous|todos|все|overall|combined|pooled|whole|entire"
_WHAT = r"(?:the )?(?:block|area|region|year|season|leg|transect|fleet|sector|survey|mode)s?|strata|fisheries|combined"
# A sure word names a total and little else. A likely one is also an ordinary label, or the name of a place.
_SURE = re.compile(rf"(?:{_TOTAL})(?: .*)?|.* (?:{_TOTAL})|sum|.*(?:[合小総总][計计]|[합소총]계).*|計")
_LIKELY = re.compile(rf"(?:{_SUM})(?: .*)?|.* (?:{_SUM}|combined|pooled)|(?:{_ALL})(?: (?:{_WHAT}))*")
_AVERAGE = re.compile(r"mean|average|median")
_MANY_PARTS = 6  # even a round number is seldom the sum of so many by chance
_TOLERANCE = 0.01  # a printed total is often rounded, or is the sum of values that were not


def find_totals(
    rows: list[Row], places: list[Place], key: Sequence[str], separator: str
) -> tuple[list[Row], list[Row]]:
    """The rows that are totals, and those that look like totals but cannot be shown to be."""
    sums = _Sums(rows, places, key, separator)
    named = _named(rows, places)
    sums.peers[[position for positions in named.values() for position in positions]] = False
    totals, suspects = set(), set()
    for (at, word), positions in named.items():
        proved = _proved(sums, at, word, positions)
        if 2 * len(proved) > len(positions):
            # Sound rows are left out only for their label. "Total" in a covariate may be the cloud cover.
            totals |= {position for position in proved if at in sums.labels or not sums.is_data(position)}
            suspects.update(positions)
        elif (at in sums.keys or (at == 0 and len(positions) == 1)) and _is_suspect(sums, at, word, positions[0]):
            suspects.update(positions)
    sums.peers[:] = True
    sums.peers[list(totals)] = False
    unlabelled, doubtful = _unlabelled(sums)
    totals |= unlabelled
    sums.peers[list(totals)] = False
    suspects |= doubtful | _sums_of_the_rest(sums)
    return [rows[position] for position in sorted(totals)], [rows[position] for position in sorted(suspects - totals)]


class _Sums:
    """A table's amounts and labels, from which the groups that a row might total are formed."""

    def __init__(self, rows: list[Row], places: list[Place], key: Sequence[str], separator: str) -> None:
        self.rows, self.places = rows, places
        self.peers = np.ones(len(rows), dtype=bool)  # the rows that may be parts of a total
        known = [(place.at, place.column) for place in places if place.column]
        self.keys = [at for at, column in known if column.name in key]
        self.years = [at for at, column in known if column.kind == "year"]
        amounts = [_numbers(self.column(at), separator) for at, column in known if column.adds_up]
        self.amounts = np.array(amounts, dtype=float).reshape(len(amounts), len(rows)).T
        grouping = [at for at, column in known if column.kind in ("label", "year") and amounts]
        self.labels = {
            at: pd.factorize(np.array([as_text(cell).casefold() for cell in self.column(at)], dtype=object))[0]
            for at in grouping
        }

    def column(self, at: int) -> list[Cell]:
        return [cell_at(cells, at) for _, cells in self.rows]

    def lacks(self, position: int, at: int) -> bool:
        return numerals.is_missing(cell_at(self.rows[position][1], at))

    def is_data(self, position: int) -> bool:
        return accepts(self.places, self.rows[position][1])

    def sharing(self, position: int, columns: Sequence[int]) -> np.ndarray:
        """The other rows that have this row's labels in some columns."""
        members = self.peers.copy()
        members[position] = False
        for at in columns:
            members &= self.labels[at] == self.labels[at][position]
        return np.flatnonzero(members)

    def fellows(self, position: int, at: int) -> np.ndarray:
        """The rows that differ from this one in one column of the key alone. A column of ids does not count."""
        repeating = [other for other in self.keys if other in self.labels and self.repeats(other)]
        return self.sharing(position, [other for other in repeating if other != at])

    def repeats(self, at: int) -> bool:
        return bool(self.labels[at].max() + 1 < len(self.rows))

    def groups(self, position: int, any_run: bool) -> Iterator[np.ndarray]:
        """The rows that share any of this row's labels: all of them, or a run of them just above or below it."""
        others = np.flatnonzero(~self.peers)
        before = others[others < position].max(initial=-1)
        after = others[others > position].min(initial=len(self.rows))
        shared = [at for at in self.labels if self.sharing(position, [at]).size]
        for columns in (columns for count in range(len(shared) + 1) for columns in combinations(shared, count)):
            if any(at not in columns and at in shared for at in self.years):
                continue  # a row that has a year is not the sum of other years
            members = self.sharing(position, columns)
            above = members[members < position]
            yield from (members, above, above[above > before], members[(members > position) & (members < after)])
            if any_run:
                yield from (above[-count:] for count in range(2, min(len(above), 30)))

    def matches(self, position: int, members: np.ndarray, tolerance: float) -> bool:
        """Whether each amount that the row gives is the sum of the members'."""
        own = self.amounts[position]
        given = ~np.isnan(own)
        gaps = np.abs(np.nansum(self.amounts[members], axis=0) - own)[given]
        return bool(own[given].any() and (gaps <= (tolerance + 1e-9) * np.abs(own[given])).all())


def _numbers(cells: list[Cell], separator: str) -> list[float]:
    marks, values = numerals.marks_in(cells), {}
    for cell in set(cells):
        try:
            values[cell] = numerals.parse(cell, marks, separator, whole=separator not in (",", ""))
        except ValueError:
            values[cell] = max(numerals.readings(cell).values(), default=math.nan)
    return [values[cell] for cell in cells]


def _named(rows: list[Row], places: list[Place]) -> dict[tuple[int, str], list[int]]:
    """The rows in which each word for a total stands, by column."""
    known = {place.at for place in places if place.column}
    named = defaultdict(list)
    for at in sorted({0} | {place.at for place in places}):
        cells = [cell_at(row, at) for _, row in rows]
        words = {}
        for cell in set(cells):
            if isinstance(cell, str) and not cell.isdigit() and re.search(r"[^\W\d]|∑", cell):
                word = " ".join(re.findall(r"[^\W_¹²³]+|∑", cell.casefold()))
                remark = at not in known and at > 0 and len(word.split()) > 2
                if not remark and any(kind.fullmatch(word) for kind in (_SURE, _LIKELY, _AVERAGE)):
                    words[cell] = word
        if words and len(words) < len(set(cells)):  # a table of nothing but totals is a table of data
            for position, cell in enumerate(cells):
                if cell in words:
                    named[at, words[cell]].append(position)
    return named


def _proved(sums: _Sums, at: int, word: str, positions: list[int]) -> set[int]:
    """The rows with a total's label that are no data as they stand, or whose amounts are sums."""
    sure = bool(_SURE.fullmatch(word))
    telling = at in sums.keys or at == 0  # such a column says what its row is
    slack = _TOLERANCE if telling else _TOLERANCE / 10
    own_column = [place for place in sums.places if place.at == at and place.column and place.column.kind != "label"]
    proved: set[int] = set()
    copies: set[int] = set()
    for count, position in enumerate(positions):
        cells = sums.rows[position][1]
        if count == 20 and len(proved | copies) < 5:  # a real label, which may have many more rows
            break
        if not sums.is_data(position):
            first = all(cell == "" for cell in cells[:at])
            unnamed = any(sums.lacks(position, other) for other in sums.keys)
            if telling or first or (sure and unnamed) or not accepts(own_column, cells):
                proved.add(position)
        elif sums.amounts.size and (sure or telling):
            groups = [(members, slack) for members in sums.groups(position, any_run=sure and telling)]
            if telling and not sure:
                groups += [(members, 0) for members in sums.groups(position, any_run=True)]
            sizes = {len(members) for members, tolerance in groups if sums.matches(position, members, tolerance)}
            plain_total = sure and word != "sum" and at in sums.keys  # Sum is also a place
            if max(sizes, default=0) > 1 or (plain_total and _exceeds_the_rest(sums, position, at)):
                proved.add(position)
            elif sizes:
                copies.add(position)  # the total of one row, which proves nothing by itself
    return proved | copies if proved else proved


def _is_suspect(sums: _Sums, at: int, word: str, position: int) -> bool:
    """Whether a label that is not proved to be a total's deserves a warning all the same."""
    if _AVERAGE.fullmatch(word):
        return True
    return bool(
        sums.amounts.size and (_SURE.fullmatch(word) or (at in sums.keys and _exceeds_the_rest(sums, position, at)))
    )


def _exceeds_the_rest(sums: _Sums, position: int, at: int) -> bool:
    """Whether a row could total its fellows and some that are not listed."""
    fellows = sums.fellows(position, at)
    return len(fellows) > 1 and bool(sums.amounts[position, 0] >= np.nansum(sums.amounts[fellows, 0]))


def _unlabelled(sums: _Sums) -> tuple[set[int], set[int]]:
    """The totals and the suspects among the rows that have a gap in their key."""
    totals: set[int] = set()
    suspects: set[int] = set()
    gaps = {
        at: [position for position in np.flatnonzero(sums.peers).tolist() if sums.lacks(position, at)]
        for at in (sums.keys if sums.amounts.size else ())
    }
    for positions in gaps.values():
        sums.peers[positions] = False
    for at, positions in gaps.items():
        alike: set[int] = set()
        for position in positions:
            if not sums.is_data(position):
                fewest = 1 if totals else 2
                groups = (members for members in sums.groups(position, any_run=False) if len(members) >= fewest)
                if not any(sums.matches(position, members, 0.001) for members in groups):
                    break  # this row will be refused
                totals.add(position)
            elif len(fellows := sums.fellows(position, at)) > 1 and sums.matches(position, fellows, 0):
                # An unknown stratum is legal, and its catch may equal the others' by chance. Its sexes will not too.
                (totals if (sums.amounts[position] > 0).sum() > 2 else alike).add(position)
        if 2 * len(alike | (totals & set(positions))) > len(positions):
            suspects |= alike
    return totals, suspects


def _sums_of_the_rest(sums: _Sums) -> set[int]:
    """The rows of any label, such as "Antarctic", that every time has just the sum of the other labels' amounts."""
    keys = [at for at in sums.keys if at in sums.labels]
    positions = np.flatnonzero(sums.peers)
    if not keys or not positions.size:
        return set()
    amount = sums.amounts[positions, 0]
    telling = (amount >= 100) & (amount % 25 != 0) & (amount % 10 != 0)  # round numbers add up by chance
    suspects = set()
    groupings = [[], *([at] for at in sums.labels if at not in keys)]  # subtotals may go by a label such as the area
    for at, within in product(set(keys) - set(sums.years), groupings):
        group = np.zeros(len(amount), dtype=np.int64)
        for other in keys + within:
            if other != at and sums.repeats(other):
                group = pd.factorize(group * len(sums.rows) + sums.labels[other][positions])[0]
        parts = np.bincount(group)[group] - 1
        gap = np.where(parts > 1, np.abs(2 * amount - np.bincount(group, amount)[group]), np.inf)
        exact, near = gap <= np.minimum(1, amount / 2000), gap <= amount * _TOLERANCE / 2
        labels = sums.labels[at][positions]
        for label in np.unique(labels[near]):
            own = labels == label
            unlikely = len(set(amount[own])) > 2 or (parts[own].min() >= _MANY_PARTS and gap[own].max() <= 1)
            if (near[own].all() and unlikely) or (exact[own].all() and ((parts - 1) * telling)[own].sum() > 1):
                suspects.update(positions[own].tolist())
    return suspects

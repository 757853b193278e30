"""The names of fisheries and strata in a catch file: one spelling for each, and a warning of any that seems a slip."""

import re
import unicodedata
from collections.abc import Iterator
from difflib import SequenceMatcher
from itertools import combinations
from os.path import commonprefix

import pandas as pd

from whalecore.reader import Table, numerals
from whalecore.sexratio.roles import FISHERIES, STRATA, plain

MOST_NAMES = 200
FEW_ROWS = 2  # A name with no more rows than this is rare, beside one with over twice as many.
ALIKE = 0.75  # The share of their letters that a rare name and a common one must have in common.
UNKNOWN = re.compile(r"unk|un(known|specified|assigned|recorded|stratified)|not(known|recorded|given)|missing|nodata")
# Digits, Roman numerals, single letters and points of the compass, by which real names differ as little as slips do.
CODE = re.compile(r"\d+|north|south|east|west|\b([ivx]+|\w|[nsewc]{2,3})\b")


def tidied(table: Table) -> pd.DataFrame:
    """Return the table's rows with marks for an unknown stratum emptied."""
    rows = table.frame.copy()
    if (absent := rows.fishery.map(numerals.is_missing)).any():
        raise table.error(int(absent.idxmax()), "fishery", "the value is missing")
    unknown = [name for name in rows.stratum.unique() if numerals.is_missing(name) or UNKNOWN.fullmatch(plain(name))]
    rows["stratum"] = rows.stratum.mask(rows.stratum.isin(unknown), "")
    for column in ("fishery", "stratum"):
        keys = rows[column].map(plain)
        if (beyond := (~keys.duplicated() & (keys != "")).cumsum() > MOST_NAMES).any():
            raise table.error(int(beyond.idxmax()), column, f"there are more than {MOST_NAMES} different names")
        rows[column] = rows[column].groupby(keys).transform(lambda names: names.mode().iloc[0])
    return rows


def in_the_papers_spelling(rows: pd.DataFrame) -> pd.DataFrame:
    """Spell the names of a column as the paper does, if they are all the paper's."""
    for column, papers in (("fishery", FISHERIES), ("stratum", ("", *STRATA))):
        spelt = rows[column].map(plain).map({plain(name): name for name in papers})
        if spelt.notna().all():
            rows = rows.assign(**{column: spelt.astype(str)})
    return rows


def doubts(table: Table, rows: pd.DataFrame) -> Iterator[tuple[int, str, str]]:
    """Yield the position, column and cause of each name that may not be what it is taken for."""
    for column, other in (("fishery", "stratum"), ("stratum", "fishery")):
        places = {name: set(zip(own.year, own[other], strict=True)) for name, own in rows.groupby(column) if name != ""}
        doubted = set()
        for common, rare in combinations(sorted(places, key=lambda name: -len(places[name])), 2):
            if rare not in doubted and _is_slip(rare, common, places[rare], places[common]):
                doubted.add(rare)
                cause = (
                    f"is {rare!r} a misspelling of {common!r}? It is read as a {column} of its own, with "
                    f"{rows.catch[rows[column] == rare].sum():,} whales in {len(places[rare])} of the rows"
                )
                yield int((rows[column] == rare).idxmax()), column, cause
        for name in (name for name in places if plain(name) in ("mean", "average", "median")):
            cause = f"{name!r} seems to be a summary of other rows, but is counted as a {column}; remove its rows"
            yield int((rows[column] == name).idxmax()), column, cause

    # NA is R's mark for an empty cell, but beside NP and SA it is more likely an ocean.
    marked, named = rows[table.frame.stratum[rows.index] == "NA"], rows[rows.stratum != ""]
    beside = named.merge(marked[["year", "fishery"]]).stratum
    if not named.stratum.isin(STRATA).all() and beside.str.fullmatch("[A-Z]{2}").any():
        cause = "'NA' is read as an unknown stratum; if it is one, give it a longer name, and if not, empty the cells"
        yield int(marked.index[0]), "stratum", cause


def _is_slip(name: str, other: str, places: set[tuple[int, str]], others: set[tuple[int, str]]) -> bool:
    """Whether a name seems to be a commoner one, by its letters and by where each has rows.

    A slip takes the place of the right name, so the two seldom share a year, as two real names usually do.
    """
    if {name, other} in (set(FISHERIES), set(STRATA)):
        return False
    apart, rare = not places & others, len(places) <= FEW_ROWS and len(others) > 2 * len(places)
    if not apart and not rare:
        return False
    words, other_words = _words(name), _words(other)
    letters, other_letters = plain(words), plain(other_words)
    close = (
        _one_keystroke(letters, other_letters) or other_letters.startswith(letters) or letters.startswith(other_letters)
    )
    if rare and apart:
        neighbours = min(((year - 1, rest) in others) + ((year + 1, rest) in others) for year, rest in places)
        if neighbours == 2 or (neighbours == 1 and close):
            return True
    if plain(CODE.sub("", words)) == plain(CODE.sub("", other_words)):
        return letters == other_letters
    if rare and SequenceMatcher(None, letters, other_letters).ratio() >= (ALIKE if apart else 0.85):
        return True
    return apart and close and min(len(letters), len(other_letters)) >= 4


def _words(name: str) -> str:
    """A name without its letter case, accents and punctuation."""
    bare = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    return re.sub(r"[\W_]+", " ", bare.casefold().replace("ø", "o")).strip() or name


def _one_keystroke(one: str, other: str) -> bool:
    """Whether a letter added, lost or changed, or two letters exchanged, would turn one text into the other."""
    start = len(commonprefix([one, other]))
    one, other = one[start:], other[start:]
    exchanged = one[:2] == other[:2][::-1] and one[2:] == other[2:]
    return one[1:] in (other, other[1:]) or one == other[1:] or exchanged

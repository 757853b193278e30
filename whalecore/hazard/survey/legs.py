"""Put a survey's legs in order, and find the leg that a sighting's labels name."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from whalecore.hazard.detection import KNOT_M_S
from whalecore.hazard.survey.years import dated_years, row_labels, stated_years
from whalecore.reader import Table

YEARS_APART = "If it is from another year's survey, give the rows a column 'year'"


def durations_s(effort: Table) -> np.ndarray:
    """How long each leg lasts at its speed."""
    return (1000 * effort.frame["length_km"] / (effort.frame["speed_kn"] * KNOT_M_S)).to_numpy()


def label_codes(known: pd.DataFrame, wanted: pd.DataFrame, columns: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct combinations of labels in ``known``, and return the codes of the rows of both frames.

    A wanted row that is not in ``known`` gets -1. Letter case is ignored, and 7.0 matches 7 unless ``known`` has both.
    """
    if not columns:
        return np.zeros(len(known), int), np.zeros(len(wanted), int)
    exact = [frame[columns].astype(str).apply(lambda labels: labels.str.casefold()) for frame in (known, wanted)]
    loose = [frame.replace(r"^(\d+)[.,]0+$", r"\1", regex=True) for frame in exact]
    distinct = loose[0].duplicated().sum() == exact[0].duplicated().sum()
    keys, asked = map(pd.MultiIndex.from_frame, loose if distinct else exact)
    return keys.unique().get_indexer(keys), keys.unique().get_indexer(asked)


def leg_codes(sightings: Table, effort: Table) -> tuple[np.ndarray, np.ndarray]:
    """Codes for the legs and for the sightings, equal where they agree in the block, year and leg.

    Only the labels that the sightings give are compared. A sighting that matches no leg is refused.
    """
    legs, seen = effort.frame, sightings.frame
    columns = [column for column in ("block", "leg") if column in seen]
    if "year" in leg_key(legs):
        year = stated_years(sightings)
        if "time_s" in seen:  # without it, dated clock times find their own leg
            year = np.where(np.isnan(year), dated_years(sightings, effort), year)
            cause = f"the legs of {effort.name} are numbered afresh each year, so a sighting needs a 'year' or a 'date'"
            sightings.refuse(np.isnan(year), "year" if "year" in seen else None, cause)
        if not np.isnan(year).any():
            legs, seen = legs.assign(year=legs["year"].fillna(0).astype(int)), seen.assign(year=year.astype(int))
            columns.insert("block" in columns, "year")
    of_legs, of_sightings = label_codes(legs, seen, columns)
    if (lost := np.flatnonzero(of_sightings < 0)).size:
        row = seen.iloc[lost[:1]]
        # Name the labels up to the first that matches no leg.
        named = next(columns[:n] for n in (1, 2, 3) if label_codes(legs, row, columns[:n])[1][0] < 0)[::-1]
        what = " of ".join(f"{column} {row[column].tolist()[0]!r}" for column in named)
        cause = f"{what} has no effort in {effort.name}"
        for note in (note for note in effort.notes if "off effort" in note or "on watch" in note):
            cause += f". It may be here: {note}. Mark such sightings under 'on_effort', or ignore that column"
        raise sightings.error(int(lost[0]), named[0], cause)
    return of_legs, of_sightings


def leg_key(legs: pd.DataFrame) -> list[str]:
    """The columns that name a leg. The year is one only if the legs are numbered afresh each year."""
    return ["block", "year", "leg"] if legs.duplicated(["block", "leg"]).any() else ["block", "leg"]


def sort_legs(effort: Table, blocks: Table) -> tuple[Table, Table, np.ndarray]:
    """The sorted effort, the blocks with a row for each year in which they have effort, and each leg's row in those.

    The legs are sorted by block, year and label, so that the order of the file's rows does not affect any result.
    """
    of_blocks, block = label_codes(blocks.frame, effort.frame, ["block"])
    effort.refuse(block < 0, "block", lambda at: f"{effort.frame['block'].iloc[at]!r} is not a block in {blocks.name}")
    listed = pd.DataFrame({"block": of_blocks, "year": stated_years(blocks), "row": range(len(of_blocks))})
    listed_once = listed.drop_duplicates("block", keep=False).set_index("block").reindex(block)
    # Each block takes its legs' years from the first source that has any: the effort, the blocks or the dates.
    year = np.full(len(block), np.nan)
    for known in (stated_years(effort), listed_once["year"].to_numpy(), dated_years(effort, effort)):
        year = np.where(np.isin(block, block[~np.isnan(year)]), year, known)
    years = pd.Series(year).groupby(block)
    cause = "this block has legs in several years, and this leg's 'year' or date gives none"
    effort.refuse(np.isnan(year) & (years.transform("nunique") > 1), effort.key("year"), cause)
    year = np.where(np.isnan(year), years.transform("first"), year)

    # Find each leg's row of the blocks. The year matters only if the block is listed more than once.
    row = pd.DataFrame({"block": block, "year": year}).merge(listed, how="left")["row"].fillna(-1).to_numpy(int)
    row = np.where(listed_once["row"].isna(), row, listed_once["row"]).astype(int)
    cause = f"{blocks.name} has this block in several years, and this leg's 'year' or 'date' must give one of them"
    effort.refuse(row < 0, "year" if "year" in effort.frame else "block", cause)
    blocks.refuse(
        ~np.isin(listed["row"], row),
        "block",
        lambda at: f"{row_labels(blocks.frame)[at]!r} has no effort in {effort.name}, so it can have no estimate",
    )
    legs = effort.frame.assign(block=blocks.frame["block"].to_numpy()[row])
    replace(effort, frame=legs.assign(year=year)).refuse_duplicates(["block", "year", "leg"], YEARS_APART)

    # Give the blocks a row for each year in which they have effort.
    _, first, leg_row = np.unique(np.c_[row, np.nan_to_num(year)], axis=0, return_index=True, return_inverse=True)
    blocks = blocks.take(row[first].tolist())
    if not np.isnan(year).all():
        blocks = blocks.derive(year=("year", year[first]))
    if len(first) > len(listed):
        what = f"{len(listed):,} blocks have {len(first):,} estimates, since each year's legs give one"
        effort.note(None, None, what, quietly=True)
        if (lone := (np.bincount(leg_row)[leg_row] == 1) & (np.bincount(row)[row] > 5)).any():
            cause = (
                f"this is its block's only leg in {year[lone][0]:.0f}, and has an estimate of its own; is it a slip?"
            )
            effort.doubt(int(lone.argmax()), None, cause)
    if "year" in leg_key(legs):
        legs["year"] = year
    keys = list(zip(leg_row, map(_natural_sort_key, legs["leg"].str.casefold()), legs["leg"], strict=True))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return replace(effort, frame=legs).take(order), blocks, leg_row[order]


def _natural_sort_key(label: str) -> list[tuple[int, str]]:
    """A key that puts leg 2 before leg 10."""
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if part.isdigit() else (0, part) for part in re.split(r"(\d+)", label)
    ]

"""Put a survey's legs in order, and find the leg that a sighting's labels name."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from whalecore.hazard.detection import KNOT_M_S
from whalecore.hazard.fields import refuse
from whalecore.reader import Table


def durations_s(effort: Table) -> np.ndarray:
    """How long each leg lasts at its speed."""
    return (1000 * effort.frame["length_km"] / (effort.frame["speed_kn"] * KNOT_M_S)).to_numpy()


def label_codes(known: pd.DataFrame, wanted: pd.DataFrame, columns: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """A number for each distinct set of the known labels, by known row and by wanted row, or -1 if it is not known.

    Case is ignored, and 7.0 is 7 unless both are known.
    """
    if not columns:
        return np.zeros(len(known), int), np.zeros(len(wanted), int)
    exact = [frame[columns].astype(str).apply(lambda labels: labels.str.casefold()) for frame in (known, wanted)]
    loose = [frame.replace(r"^(\d+)[.,]0+$", r"\1", regex=True) for frame in exact]
    distinct = loose[0].duplicated().sum() == exact[0].duplicated().sum()
    keys, asked = map(pd.MultiIndex.from_frame, loose if distinct else exact)
    return keys.unique().get_indexer(keys), keys.unique().get_indexer(asked)


def labelled(sightings: Table, effort: Table) -> tuple[np.ndarray, np.ndarray]:
    """The codes of the legs and of the sightings, by whichever of ``block`` and ``leg`` the sightings have."""
    columns = [column for column in ("block", "leg") if column in sightings.frame]
    of_legs, of_sightings = label_codes(effort.frame, sightings.frame, columns)
    if (lost := np.flatnonzero(of_sightings < 0)).size:
        row = sightings.frame.iloc[lost[:1]]
        no_block = "block" in columns and label_codes(effort.frame, row, ["block"])[1][0] < 0
        named = ["block"] if no_block else columns[::-1]
        what = " of ".join(f"{column} {row[column].iloc[0]!r}" for column in named)
        raise sightings.error(int(lost[0]), named[0], f"{what} has no effort in {effort.name}")
    return of_legs, of_sightings


def in_order(effort: Table, blocks: Table) -> Table:
    """The effort, checked against the blocks and sorted, so that the order of its rows changes nothing."""
    block = label_codes(blocks.frame, effort.frame, ["block"])[1]
    refuse(effort, block < 0, "block", lambda at: f"{effort.frame['block'].iloc[at]!r} is not a block in {blocks.name}")
    refuse(
        blocks,
        ~np.isin(np.arange(len(blocks.frame)), block),
        "block",
        lambda at: f"{blocks.frame['block'].iloc[at]!r} has no effort in {effort.name}, so it can have no estimate",
    )
    twice = effort.frame.assign(block=block).duplicated(["block", "leg"])
    refuse(effort, twice, "leg", "repeats an earlier leg of this block; was it pasted twice?")
    keys = list(zip(block, map(_natural, effort.frame["leg"].str.casefold()), effort.frame["leg"], strict=True))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    frame = effort.frame.assign(block=blocks.frame["block"].to_numpy()[block]).iloc[order].reset_index(drop=True)
    doubts = {name: (None if at is None else order.index(at), cause) for name, (at, cause) in effort.doubts.items()}
    return replace(effort, frame=frame, row_numbers=[effort.row_numbers[at] for at in order], doubts=doubts)


def _natural(label: str) -> list[tuple[int, str]]:
    """A key that puts leg 2 before leg 10."""
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if part.isdigit() else (0, part) for part in re.split(r"(\d+)", label)
    ]

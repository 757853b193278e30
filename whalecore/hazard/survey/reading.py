"""Read a double-platform survey from its three tables: blocks, effort and sightings."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from whalecore.errors import InputError
from whalecore.hazard.survey import formats, reports
from whalecore.hazard.survey.boundaries import across_boundaries
from whalecore.hazard.survey.legs import YEARS_APART, sort_legs
from whalecore.hazard.survey.placing import place, with_places
from whalecore.hazard.survey.positions import with_positions
from whalecore.hazard.survey.screening import screen_sightings, screen_survey
from whalecore.hazard.survey.tables import Survey
from whalecore.hazard.survey.timetable import with_speed
from whalecore.hazard.survey.watch import searched
from whalecore.reader import MissingColumns, Renamed, Source, Table, find_table, read_table, refuse_unused
from whalecore.reader.columns import heading_key
from whalecore.reader.header import entries

_FORMATS: dict[str, dict[str, Any]] = {
    "blocks": {"columns": formats.BLOCKS, "key": ["block"]},
    "effort": {"columns": formats.EFFORT, "key": ["block", "leg"], "keep": formats.on_effort},
    "sightings": {"columns": formats.SIGHTINGS, "may_be_empty": True, "keep": formats.on_effort},
}


def read_survey(
    folder: str | os.PathLike[str] | None = None,
    *,
    blocks: Source | None = None,
    effort: Source | None = None,
    sightings: Source | None = None,
    columns: Mapping[str, str | None] | None = None,
    encoding: str | None = None,
) -> Survey:
    """Read a survey from CSV, TSV or Excel files, or from data frames.

    :ref:`survey-files` has the whole format, with each column's substitutes and other headings.

    Parameters
    ----------
    folder : path, optional
        The folder that holds whichever of the three tables are not given by the other arguments.
    blocks : path or pandas.DataFrame, optional
        ``block``, ``area_km2`` and, optionally, ``region`` and ``year``.
    effort : path or pandas.DataFrame, optional
        ``block``, ``leg``, ``length_km``, ``speed_kn`` and, optionally, ``year``, ``transect``, ``sides``, ``watch_a``,
        ``watch_b`` and any covariates.
    sightings : path or pandas.DataFrame, optional
        One row for each reported surfacing: ``block``, ``leg``, ``platform``, ``track``, ``time_s`` from the leg's
        start, ``distance_m``, ``angle_deg`` and, optionally, ``year``, ``size``, ``on_effort`` and ``whale``.
    columns : mapping, optional
        From these names to the files' own headings, for all three files: ``{"length_nmi": "Miles"}``. A name that
        maps to None is ignored in the files.
    encoding : str, optional
        That of text files in a rare code page, such as ``"cp1251"``.

    Raises
    ------
    InputError
        If a table cannot be used. The message names the file, row, column and cause.

    Examples
    --------
    >>> from whalecore import hazard
    >>> import pandas as pd
    >>> blocks = pd.DataFrame({"block": ["North"], "area_km2": 5000})
    >>> effort = pd.DataFrame({"block": ["North"], "leg": 1, "length_nmi": 100, "speed_kn": 10})
    >>> seen = {"platform": ["A", "B"], "track": [1, 2], "time_s": 60, "distance_m": [520, 480], "angle_deg": 20}
    >>> hazard.read_survey(blocks=blocks, effort=effort, sightings=pd.DataFrame(seen).assign(block="North", leg=1))
    Survey(1 blocks, 1 legs, 185 km, 2 tracks)
    """
    if folder is not None and not isinstance(folder, str | os.PathLike):
        raise InputError("folder must be a path; pass data frames as blocks=, effort= and sightings=")

    tables, missing = [], []
    for (stem, form), given in zip(_FORMATS.items(), (blocks, effort, sightings), strict=True):
        if given is None and folder is None:
            raise InputError(f"give a folder that holds the {stem}, or {stem}=")
        source = Path(str(find_table(str(folder), stem))) if given is None else given
        try:  # whether a row repeats another depends on its year, which is not yet known
            tables.append(
                read_table(
                    source, name=stem, unique=False, renamed=_entries_for(stem, columns), encoding=encoding, **form
                )
            )
        except MissingColumns as error:
            missing.append(str(error))
    if missing:
        raise MissingColumns("\n".join(missing))
    refuse_unused(columns, *tables)
    return _assemble(*tables)


def _entries_for(stem: str, columns: Renamed | None) -> Renamed:
    """The entries of ``columns=`` for one file. Those for another are dropped, since the two may share a heading."""

    def is_for_another_file(name: str) -> bool:
        ranks = {
            other == "sightings": match[0]
            for other, form in _FORMATS.items()
            for column in form["columns"]
            if (match := column.match(heading_key(name))) and (not match[0] or column.on_demand)
        }
        return bool(ranks) and (stem == "sightings") not in ranks and heading_key(name) not in ("region", "size")

    return {
        name: found or None for name, found in entries(columns).items() if not found or not is_for_another_file(name)
    }


def _assemble(blocks: Table, effort: Table, table: Table) -> Survey:
    """The survey, from sightings in any of their forms."""
    blocks.refuse_duplicates(["year", "block"], YEARS_APART)
    table, platforms = reports.with_platforms(table)
    effort = effort.leave_out(~searched(effort, platforms).any(axis=1), None, "a leg with nobody on watch")
    effort, block_years, leg_block = sort_legs(with_speed(effort), blocks)
    effort.key("transect")
    placed, shares = place(table, effort), searched(effort, platforms)
    table = with_positions(table, effort, placed.leg)
    joined, moved = across_boundaries(table, effort, placed, platforms)
    table, leg = with_places(table, effort, joined), joined.leg
    if moved:
        what = f"{moved:,} tracks are put on the leg before their own, where the other platform first saw the whale"
        table.note(None, None, what, quietly=True)
    cause = f"this platform was off watch on this leg (A is {platforms[0]!r}); correct that, or mark the row off effort"
    table.refuse(shares[leg, table.frame["platform"].eq(platforms[1]).to_numpy(int)] == 0, "platform", cause)

    size, size_fault = reports.sizes(table, leg)
    pasted, rounded = reports.repeats(table, leg)
    if rounded.any():
        what = (
            f"repeats a report, but is kept as another surfacing since the times are coarse ({rounded.sum():,} in all)"
        )
        table.note(int(rounded.argmax()), None, what, quietly=True)
    table, leg = table.leave_out(pasted, None, "a repeat of an earlier report"), leg[~pasted]
    tracks, _ = reports.gather(table, leg, platforms, None if size is None else size[~pasted]).ahead()
    screen_sightings(table, reports.track_numbers(table, leg))
    screen_survey(table, effort, tracks, platforms, shares)
    return Survey(blocks, effort, block_years, table, size_fault, platforms, leg_block, shares, tracks)

"""Turn each way of recording a sighting's position into a radial distance and an angle from the bow."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from whalecore.errors import InputError
from whalecore.hazard.fields import derived, measure, missing, refuse
from whalecore.reader import Column, Renamed, Source, Table, numerals, read_table, refuse_unused

HORIZON_M = 50_000
POSITION = (
    Column("distance_m", required=False, blank=True, at_least=0),
    Column("angle_deg", required=False, blank=True),
)
_SIDES = {
    **dict.fromkeys(["port", "p", "left", "l", "-1"], -1.0),
    **dict.fromkeys(["starboard", "stbd", "stb", "sb", "s", "right", "r", "1"], 1.0),
}


def signed_angle(angle_deg: np.ndarray) -> np.ndarray:
    """Bearings from the bow, brought into the range from -180 to 180 degrees."""
    turned = np.where(np.abs(angle_deg) > 180, angle_deg - np.copysign(360, angle_deg), angle_deg)
    # A right angle in radians, rounded, must not fall behind the beam.
    return np.where(np.abs(np.abs(turned) - 90) < 0.05, np.clip(turned, -90, 90), turned)


def headings(table: Table) -> tuple[str, np.ndarray] | None:
    """A table's column of the ship's headings and its values in degrees, if it has one."""
    return _compass(table, "heading_deg", "heading")


def read_positions(source: Source, renamed: Renamed | None) -> Table:
    """A table that holds positions alone, with ``distance_m`` and ``angle_deg``."""
    radial = [replace(column, required=True) for column in POSITION]
    try:
        table = read_table(source, radial, name="sightings", renamed=renamed)
    except InputError:
        # Only its known columns show where a table's header is. A fault in the radial ones is raised again here.
        offsets = [Column(name, required=False, blank=True) for name in ("perpendicular_m", "forward_m")]
        table = read_table(source, [*POSITION, *offsets], name="sightings", renamed=renamed)
    refuse_unused(renamed, table)
    return with_positions(table)


def with_positions(table: Table, leg_headings: Callable[[], np.ndarray | None] = lambda: None) -> Table:
    """The sightings with ``distance_m`` and ``angle_deg``. ``leg_headings`` gives the heading of each row's leg."""
    if "distance_m" not in table.frame or "angle_deg" not in table.frame:
        table = _converted(table, leg_headings)
    distance, angle = (table.frame[name].to_numpy(float) for name in ("distance_m", "angle_deg"))
    refuse(
        table,
        distance > HORIZON_M,
        "distance_m",
        lambda at: f"is {distance[at] / 1000:,g} km, and must be at most {HORIZON_M // 1000} km; is the unit right?",
    )
    _within_a_turn(table, "angle_deg", angle)
    return table


def _converted(table: Table, leg_headings: Callable[[], np.ndarray | None]) -> Table:
    bearing = _compass(table, "bearing_deg", "bearing") if "distance_m" in table.frame else None
    if bearing:
        return derived(table, angle_deg=(bearing[0], _from_the_bow(table, *bearing, leg_headings)))
    across, ahead = measure(table, "perpendicular_m"), measure(table, "forward_m")
    if across and ahead:
        x, y = _on_its_side(table, *across), ahead[1]
        return derived(
            table, distance_m=(ahead[0], np.hypot(x, y)), angle_deg=(across[0], np.degrees(np.arctan2(x, y)))
        )
    if "distance_m" in table.frame:
        raise missing(table, "angle_deg", "a compass 'bearing_deg' or the pair 'perpendicular_m' and 'forward_m'")
    if across or ahead:
        raise missing(table, "forward_m" if across else "perpendicular_m", "the radial 'distance_m'")
    raise missing(table, "distance_m", "the pair 'perpendicular_m' and 'forward_m'")


def _compass(table: Table, *names: str) -> tuple[str, np.ndarray] | None:
    if found := measure(table, *names):
        _within_a_turn(table, *found)
    return found


def _within_a_turn(table: Table, column: str, degrees: np.ndarray) -> None:
    def cause(at: int) -> str:
        if "rad" in table.headings[column].casefold():
            return f"{np.radians(degrees[at]):g} radians is more than a full turn; the values seem to be in degrees"
        return f"must be {'at most 360' if degrees[at] > 0 else 'at least -360'}, not {degrees[at]:g}"

    refuse(table, np.abs(degrees) > 360, column, cause)


def _from_the_bow(
    table: Table, column: str, bearing: np.ndarray, leg_headings: Callable[[], np.ndarray | None]
) -> np.ndarray:
    """Compass bearings less the ship's heading: that of the row, or failing that of its leg."""
    own = headings(table)
    heading = own[1] if own else np.full(len(bearing), np.nan)
    of_legs = leg_headings() if not own or np.isnan(heading).any() else None
    if of_legs is not None:
        heading = np.where(np.isnan(heading), of_legs, heading)
    elif not own:
        cause = (
            "a compass bearing needs the ship's 'heading_deg'; if these are angles from the bow, pass "
            f"columns={{'angle_deg': {table.headings[column]!r}}}"
        )
        raise table.error(None, column, cause)
    refuse(table, np.isnan(heading) & ~np.isnan(bearing), column, "the ship's heading is missing for this bearing")
    return np.round((bearing - heading + 180) % 360 - 180, 9)


def _on_its_side(table: Table, column: str, across: np.ndarray) -> np.ndarray:
    """Perpendicular distances, negative to port if a column ``side`` says so."""
    if "side" not in table.frame:
        return across
    words = [f"{cell:g}" if isinstance(cell, float) else cell.casefold() for cell in table.frame["side"]]
    if all(map(numerals.is_missing, words)):
        return across
    sign = np.array([_SIDES.get(word, np.nan) for word in words])
    refuse(
        table,
        np.isnan(sign) & (np.abs(across) > 0),
        "side",
        lambda at: (
            "the value is missing" if numerals.is_missing(words[at]) else f"{words[at]!r} is not port or starboard"
        ),
    )
    refuse(table, (across < 0) & (sign > 0), column, "a negative distance is to port, but the side is starboard")
    return np.abs(across) * np.nan_to_num(sign, nan=1.0)

"""Turn each way of recording a sighting's position into a radial distance and an angle from the bow."""

import numpy as np

from whalecore.hazard.survey.formats import HORIZON_M, SIDES
from whalecore.reader import Table
from whalecore.reader.cells import as_text


def signed_angle(angle_deg: np.ndarray) -> np.ndarray:
    """Bearings from the bow, brought into the range from -180 to 180 degrees."""
    turned = np.where(np.abs(angle_deg) > 180, angle_deg - np.copysign(360, angle_deg), angle_deg)
    # A right angle that was rounded in radians, such as 1.571, must not count as behind the beam.
    return np.where(np.abs(np.abs(turned) - 90) < 0.05, np.clip(turned, -90, 90), turned)


def with_positions(table: Table, effort: Table | None = None, leg: np.ndarray | None = None) -> Table:
    """The sightings with ``distance_m`` and ``angle_deg``.

    A compass bearing may need the ship's heading from the ``effort``, in which ``leg`` is each sighting's row.
    """
    if {"distance_m", "angle_deg"} <= set(table.frame):
        angle, side = signed_angle(table.frame["angle_deg"].to_numpy(float)), table.on_demand.get("side")
        if not side or (angle < 0).any() or not table.frame[side.name].map(as_text).str.casefold().isin(SIDES).any():
            return table  # the angles have their signs, or the column means something else
        return table.derive(angle_deg=("angle_deg", _on_its_side(table, "angle_deg", angle)))
    if "distance_m" in table.frame and (bearing := table.demand("bearing_deg")):
        return table.derive(angle_deg=(bearing[0], _from_the_bow(table, *bearing, effort, leg)))
    across, ahead = table.demand("perpendicular_m"), table.demand("forward_m")
    assert across and ahead  # the reader has checked that one of the three forms is present
    x, y = _on_its_side(table, *across), ahead[1]
    table.refuse(np.hypot(x, y) > HORIZON_M, ahead[0], f"the whale is over {HORIZON_M:,} m away; is the unit right?")
    return table.derive(distance_m=(ahead[0], np.hypot(x, y)), angle_deg=(across[0], np.degrees(np.arctan2(x, y))))


def _from_the_bow(
    table: Table, column: str, bearing: np.ndarray, effort: Table | None, leg: np.ndarray | None
) -> np.ndarray:
    """Angles from the bow: compass bearings minus the ship's heading, from the same row or else from its leg."""
    own = table.demand("heading_deg")
    heading = own[1] if own else np.full(len(bearing), np.nan)
    if effort and (not own or np.isnan(heading).any()) and (of_legs := effort.demand("heading_deg")):
        heading = np.where(np.isnan(heading), of_legs[1][leg], heading)
    elif not own:
        advice = f"if these are angles from the bow, pass columns={{'angle_deg': {table.headings[column]!r}}}"
        raise table.error(None, column, f"a compass bearing needs the ship's 'heading_deg'; {advice}")
    table.refuse(np.isnan(heading) & ~np.isnan(bearing), column, "the ship's heading is missing for this bearing")
    return np.round((bearing - heading + 180) % 360 - 180, 9)


def _on_its_side(table: Table, column: str, values: np.ndarray) -> np.ndarray:
    """Angles or perpendicular distances, negative to port if a column ``side`` says so."""
    side = table.demand("side")
    if side is None or np.isnan(side[1]).all():
        return values
    key, sign = side
    table.refuse(np.isnan(sign) & (np.abs(values) > 0), key, "the value is missing")
    table.refuse((values < 0) & (sign > 0), column, "a negative value is to port, but the side is starboard")
    return np.where(sign < 0, -np.abs(values), values)

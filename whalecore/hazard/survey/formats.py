"""The columns of a survey's three files, and of one platform's sightings."""

from dataclasses import replace

from whalecore.reader import Column, Table, numerals
from whalecore.reader.cells import as_text
from whalecore.reader.columns import FLAGS
from whalecore.reader.species import SPECIES

HORIZON_M = 50_000
SPEEDS_KN = (0.5, 300.0)
SIDES = {
    **dict.fromkeys(("port", "p", "left", "l", "-1"), -1.0),
    **dict.fromkeys(("starboard", "stbd", "stb", "sb", "s", "right", "r", "1"), 1.0),
}
_SEARCHED = {"1": 1.0, "one": 1.0, "port": 1.0, "starboard": 1.0, "2": 2.0, "both": 2.0}
_OFF = {"off", "of", "off effort", "off-effort", "off_effort", "transit"}
_YES_OR_NO_HEADINGS = ("oneffort", "offeffort")
_ON = {"on", "on effort", "on-effort", "on_effort"}


def _on_demand(name: str, kind: str = "number", *also: str, **more: object) -> Column:
    return Column(name, kind, also=also, on_demand=True, blank=True, **more)  # type: ignore[arg-type]


BLOCK = Column("block", "label", also=("stratum", "strata", "block_name", "block_id", "region_label", "subarea"))
LEG = Column("leg", "label", also=("leg_id", "leg_no", "leg_number", "segment", "segment_id"))
YEAR = Column("year", "year", required=False, blank=True)
_YEAR = _on_demand("year", "label")  # it may also be a covariate, with any labels
_HEADING = _on_demand("heading_deg", "number", "course", "gyro", "ship_heading", at_least=-360, at_most=360)
_ON_EFFORT = _on_demand("on_effort")

BLOCKS = (
    BLOCK,
    Column(
        "area_km2", also=("block_area", "stratum_area", "size"), adds_up=True, above=0, at_most=4e8, rarely_below=1e3
    ),
    Column("region", "label", required=False, blank=True, marks=numerals.WRITTEN_BY_PROGRAMS - {"na"}),
    YEAR,
)
EFFORT = (
    BLOCK,
    LEG,
    Column("length_km", also=("leg_length", "effort", "distance", "dist"), adds_up=True, above=0, at_most=40_000),
    Column(
        "speed_kn", also=("ship_speed", "sog"), instead=(("start", "end"),), at_least=SPEEDS_KN[0], at_most=SPEEDS_KN[1]
    ),
    _on_demand("start", "clock", "start_datetime", "start_time"),
    _on_demand("end", "clock", "end_datetime", "end_time"),
    _on_demand("start_date", "clock", "date"),
    _on_demand("end_date", "clock"),
    _on_demand("transect", "label", "transect_id", "transect_no"),
    _on_demand("sides", "number", "sides_searched", "side_searched", words=_SEARCHED),
    _YEAR,
    _HEADING,
    _ON_EFFORT,
)
_OFFSETS = ("perpendicular_m", "forward_m")
POSITIONS = (
    Column(
        "distance_m",
        also=("radial_distance", "radial", "range", "rad_dist", "dist"),
        instead=(_OFFSETS,),
        blank=True,
        at_least=0,
        at_most=HORIZON_M,
        rarely_below=50,
    ),
    Column(
        "angle_deg",
        also=("relative_bearing",),
        instead=(("bearing_deg",), _OFFSETS),
        blank=True,
        at_least=-360,
        at_most=360,
    ),
    _on_demand("bearing_deg", at_least=-360, at_most=360),
    _on_demand("perpendicular_m", "number", "perpendicular_distance", "perp_dist"),
    _on_demand("forward_m", "number", "forward_distance"),
    _on_demand("side", words=SIDES),
    _HEADING,
    _ON_EFFORT,
    SPECIES,
)
SIGHTINGS = (
    replace(BLOCK, required=False),
    replace(LEG, instead=(("time",),)),
    Column("platform", "label", also=("deck", "observer_platform"), marks=numerals.MISSING),
    Column(
        "track",
        "label",
        also=("track_id", "track_no", "sighting", "sighting_no", "sighting_id"),
        marks=numerals.MISSING,
    ),
    Column("time_s", instead=(("time",),), at_least=0),
    *POSITIONS,
    Column("whale", "label", required=False, blank=True, marks=numerals.MISSING),
    _on_demand("size", "number", "group_size", "school_size", "pod_size", "cluster_size", "pod"),
    _on_demand("time", "clock", "date_time", "time_stamp"),
    _on_demand("date", "clock"),
    _YEAR,
)
ONE_PLATFORM = (*POSITIONS, _on_demand("platform", "label"), _on_demand("track", "label"))


def on_effort(table: Table) -> Table:
    """The table without the rows that any column marks as off effort.

    A word such as "off" or "transit" counts under any of the headings below. Yes and no count under all but "status"
    and "mode", and only if the column holds no other words.
    """
    for name in table.frame:
        if (kind := name.replace("_", "")) not in (
            *_YES_OR_NO_HEADINGS,
            "effort",
            "effortstatus",
            "onoff",
            "status",
            "mode",
        ):
            continue
        words = table.frame[name].map(as_text).str.casefold()
        flag, given, explicit = words.map(FLAGS), ~words.isin(numerals.MISSING), words.isin(_OFF | _ON)
        unread, off = flag.isna() & given & ~explicit, words.isin(_OFF)
        if kind in _YES_OR_NO_HEADINGS:
            table.refuse(unread, name, "must be yes or no")
        if name not in ("status", "mode") and not unread.any():
            off |= ~explicit & (flag == (kind == "offeffort"))
            table.refuse(~given & given.any() & ~off.any() & (kind == "oneffort"), name, "is empty; write yes or no")
        if explicit.any() or off.any() or kind in _YES_OR_NO_HEADINGS:
            table.used.add(name)
        table = table.leave_out(off, name, "off effort")
    return table

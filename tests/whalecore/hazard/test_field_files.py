"""Files as a field team keeps them give the result of the standard files from which they were written."""

from datetime import time

import numpy as np
import pandas as pd
import pytest

from whalecore import InputError, hazard
from whalecore.hazard.survey.tables import group_sizes

pytestmark = pytest.mark.filterwarnings("error")
KNOT = 1852 / 3600


@pytest.fixture(scope="module")
def drawn(make_scenario):
    """Eight legs of 60 km, each from 22:00 on a day of its own, with the clock time of each report."""
    survey = make_scenario(km=60, density=0.1).simulate(2)
    effort = survey.effort.assign(start=pd.date_range("2024-06-01 22:00", periods=8))
    effort["end"] = effort["start"] + pd.to_timedelta((60_000 / KNOT / effort["speed_kn"]).round(), "s")
    seen = survey.sightings.assign(time_s=survey.sightings["time_s"].round()).merge(effort[["block", "leg", "start"]])
    seen["time"] = seen.pop("start") + pd.to_timedelta(seen["time_s"], "s")
    return survey.blocks, effort, seen


def read(drawn, effort=None, seen=None, **options):
    effort, seen = drawn[1] if effort is None else effort, drawn[2] if seen is None else seen
    return hazard.read_survey(blocks=drawn[0], effort=effort, sightings=seen, **options)


def assert_same(survey, drawn):
    """The standard columns come back, and make the same tracks when they are read again."""
    found, wanted = survey.sightings, drawn[2]
    assert found[["block", "leg"]].to_numpy().tolist() == wanted[["block", "leg"]].to_numpy().tolist()
    numbers = ["time_s", "distance_m", "angle_deg"]
    np.testing.assert_allclose(found[numbers], wanted[numbers], atol=1e-6)
    again = hazard.read_survey(blocks=survey.blocks, effort=survey.effort, sightings=found)
    for mine, theirs in zip(survey.tracks[:6], again.tracks[:6], strict=True):
        np.testing.assert_array_equal(mine, theirs)


def tiny(times, legs, **columns):
    """Reports of platform A, each a track of its own, on legs of an hour at 10 knots."""
    effort = pd.DataFrame(legs).assign(block="X", leg=lambda frame: frame.index + 1, length_nmi=10)
    effort = effort if "end" in effort else effort.assign(speed_kn=10)
    seen = {"platform": "A", "track": range(len(times)), "time": times, "distance_m": 500, "angle_deg": 10}
    blocks = pd.DataFrame({"block": ["X"], "area_km2": 100})
    return hazard.read_survey(blocks=blocks, effort=effort, sightings=pd.DataFrame(seen | columns))


def places(survey):
    return list(zip(survey.sightings["leg"].astype(int), survey.sightings["time_s"], strict=True))


@pytest.mark.parametrize("dropped", [[], ["leg"], ["block"], ["block", "leg"]])
@pytest.mark.parametrize(
    ("day", "clock"),
    [("%Y-%m-%d", "%H:%M:%S"), ("%d/%m/%Y", "%H.%M.%S"), ("%m/%d/%y", "%I:%M:%S %p"), ("%d %B %Y", "%H:%M:%S")],
)
def test_dates_and_clock_times_give_the_legs_and_the_seconds(drawn, day, clock, dropped):
    _, effort, seen = drawn
    effort = effort.drop(columns="end").assign(date=effort["start"].dt.strftime(day), start=f"{time(22):{clock}}")
    seen = seen.assign(date=seen["time"].dt.strftime(day), time=seen["time"].dt.strftime(clock))
    assert_same(read(drawn, effort, seen.drop(columns=["time_s", *dropped])), drawn)


def test_timestamps_zones_and_spreadsheet_times_all_agree(drawn, tmp_path):
    _, effort, seen = drawn
    seen, moment = seen.drop(columns="time_s"), seen["time"]
    assert_same(read(drawn, seen=seen.rename(columns={"time": "datetime"})), drawn)
    assert_same(read(drawn, seen=seen.assign(time=moment - moment.dt.normalize())), drawn)
    assert_same(read(drawn, seen=seen.assign(time=(moment - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"))), drawn)
    compact = seen.assign(time=moment.dt.strftime("%H%M%S").astype(int), date=moment.dt.strftime("%Y%m%d"))
    assert_same(read(drawn, seen=compact.rename(columns={"time": "Time (hhmmss)"})), drawn)
    seen.assign(date=moment.dt.normalize(), time=moment.dt.time).to_excel(tmp_path / "seen.xlsx", index=False)
    assert_same(read(drawn, seen=tmp_path / "seen.xlsx"), drawn)

    in_oslo = effort.assign(**{name: effort[name].dt.tz_localize("Europe/Oslo") for name in ("start", "end")})
    in_utc = seen.assign(time=(moment - pd.Timedelta("2h")).dt.strftime("%Y-%m-%dT%H:%M:%SZ"))
    assert_same(read(drawn, in_oslo, in_utc), drawn)
    with pytest.raises(InputError, match="only one of these times .* has a time zone"):
        read(drawn, effort, in_utc)


def test_the_speed_follows_from_legs_that_pass_midnight(drawn):
    effort = drawn[1]
    log = effort.drop(columns=["speed_kn", "start", "end"])
    log = log.assign(date=effort["start"].dt.date, start_time=effort["start"].dt.time, end_time=effort["end"].dt.time)
    assert read(drawn, log).effort["speed_kn"].tolist() == pytest.approx(effort["speed_kn"].tolist(), rel=1e-4)


def test_a_file_with_seconds_takes_no_notice_of_other_columns(drawn):
    junk = dict.fromkeys(["time", "date", "bearing", "heading", "perpendicular_m", "forward_m", "side"], "see log")
    assert_same(read(drawn, drawn[1].assign(start="Bergen", end=3, heading="NE"), drawn[2].assign(**junk)), drawn)


def test_day_and_month_are_settled_by_the_legs_or_the_heading_or_else_refused():
    legs = {"start": ["2024-03-04 10:00", "2024-04-03 10:00"]}
    assert places(tiny(["04/03/2024 10:01"], {"start": legs["start"][1:]})) == [(1, 60)]
    with pytest.raises(InputError, match="row 1, column 'time': .* day or the month first"):
        tiny(["04/03/2024 10:01"], legs)
    assert places(tiny(["10:01"], legs, **{"Date (dd/mm/yyyy)": "04/03/2024"})) == [(1, 60)]
    assert places(tiny(["10:01"], legs, **{"Date (mm/dd/yyyy)": "04/03/2024"})) == [(2, 60)]
    assert places(tiny(["0:01"], {"start": ["1/2/24 23:30"], "end": "2/2/24 00:30"})) == [(1, 1860)]


def test_a_track_stays_on_the_leg_where_it_or_its_whale_was_first_seen():
    legs = {"start": ["23:00", "00:00"], "end": ["00:00", "01:00"]}
    times = ["23:59:00", "00:01:00", "00:02:00", "00:50:00"]
    assert places(tiny(times, legs, track=[1, 1, 2, 1])) == [(1, 3540), (1, 3660), (2, 120), (2, 3000)]
    both = tiny(times, legs, platform=list("AABB"), whale=["w", "", "w", ""])
    assert places(both) == [(1, 3540), (2, 60), (1, 3720), (2, 3000)]


def test_a_duplicate_that_straddles_a_change_of_leg_is_kept():
    legs = {"start": ["10:00", "11:00"], "end": ["11:00", "12:00"]}
    seen = {"platform": list("ABB"), "distance_m": [900, 900 - 600 * KNOT, 900], "angle_deg": [0, 0, 70]}
    survey = tiny(["10:59:30", "11:00:30", "11:00:40"], legs, **seen)
    assert places(survey) == [(1, 3570), (1, 3630), (2, 40)]
    assert hazard.match_tracks(survey).counts["duplicates"] == 1
    assert "1 tracks are put on the leg before" in survey.notes[0]


def test_what_a_log_may_fairly_hold_is_accepted():
    hour = {"start": ["10:00"], "end": "11:00"}
    assert places(tiny(["09:59:40", "10:00:10"], hour)) == [(1, 0), (1, 30)]
    assert places(tiny(["11:13:20"], {"start": ["10:00"]})) == [(1, 4400)]
    assert places(tiny(["10:59", "11:05"], hour, leg=1, platform=["A", "B"])) == [(1, 3540), (1, 3900)]
    assert places(tiny(["00:10"], {"start": ["2024-06-21 23:30"]}, date=45464, leg=1)) == [(1, 2400)]
    assert places(tiny([0.4375], hour)) == [(1, 1800)]
    assert places(tiny([], hour)) == []


@pytest.mark.parametrize(
    ("times", "legs", "columns", "message"),
    [
        (["10:30", "11:10"], {"end": "11:00"}, {"leg": 1}, "row 2, column 'time': .* its leg, 10 min after the end"),
        (["10:30", "09:50"], {}, {"leg": 1}, "row 2, column 'time': .* 10 min before.* '1'"),
        (["10:30", "15:00"], {}, {}, "row 2, column 'time': .* outside every leg, 4.0 h after the end"),
        (["10:30"], {"start": ["10:00", "10:10"]}, {}, "row 1, .*under way"),
        (["10:30", "10:61"], {}, {}, "row 2, column 'time': '10:61' is not a time"),
        (["10:30", ""], {}, {}, "row 2, column 'time': the value is missing"),
        ([1030], {}, {}, "1030 is a number, .* 'time_s'"),
        ([10.3], {}, {}, "10.3 is a number"),
        (["10:30", "2024-06-21 10:31", "10:32"], {}, {}, "row 2, .* has a date, unlike others"),
        (["10:30"], {}, {"date": "31/02/2024x"}, "column 'date': .* is not a date"),
        (["10:30"] * 2, {}, {"date": ["13/06/2024", "06/14/2024"]}, "row 2, column 'date': .* order"),
        (["10:30"], {}, {"Time (UTC)": "10:30"}, "both give time"),
        (["10:30"], {"end": "10:00"}, {}, "effort .* row 1, column 'end': .*end after"),
        (["10:30"], {"end": "09:00"}, {}, "column 'end': the leg would last 23 h"),
        (["10:30"], {"end": "09:00", "speed_kn": 10}, {}, "column 'end': the leg would last 23 h"),
        (["10:30"], {"end": ""}, {}, "column 'end': the value is missing"),
    ],
)
def test_a_time_that_cannot_be_used_names_its_row_and_cause(times, legs, columns, message):
    with pytest.raises(InputError, match=message):
        tiny(times, {"start": ["10:00"]} | legs, **columns)


@pytest.mark.parametrize(
    ("effort", "seen", "message"),
    [
        (["start"], ["time_s"], "column 'start' is missing"),
        (["speed_kn", "end"], [], "column 'speed_kn' is missing, and so is 'start' with 'end'"),
        ([], ["time_s", "time"], "column 'time_s' is missing, and so is 'time'; the header has 'block'"),
        ([], ["leg"], "column 'leg' is missing"),
        ([], ["block"], "column 'block' is missing"),
        ([], ["angle_deg"], "column 'angle_deg' is missing"),
        ([], ["distance_m"], "column 'distance_m' is missing"),
    ],
)
def test_a_missing_column_is_named_with_what_could_stand_for_it(drawn, effort, seen, message):
    with pytest.raises(InputError, match=message):
        read(drawn, drawn[1].drop(columns=effort), drawn[2].drop(columns=seen))


def test_compass_bearings_take_the_heading_of_the_row_or_of_the_leg(drawn):
    effort = drawn[1].assign(heading=[0, 45, 350, 180, 271, 90, 10, 359])
    heading = drawn[2].merge(effort, on=["block", "leg"])["heading"]
    seen = drawn[2].assign(bearing=(drawn[2]["angle_deg"] + heading) % 360).drop(columns="angle_deg")
    assert_same(read(drawn, effort, seen), drawn)
    assert_same(read(drawn, effort, seen.assign(heading_deg=heading.where(seen.index % 2 == 0))), drawn)
    assert_same(read(drawn, seen=seen.assign(heading_deg=heading.map("{:03d}".format))), drawn)
    with pytest.raises(InputError, match="needs the ship's 'heading_deg'; .*{'angle_deg': 'bearing'}"):
        read(drawn, seen=seen)
    with pytest.raises(InputError, match="row 3, column 'bearing': the ship's heading is missing"):
        read(drawn, seen=seen.assign(heading=heading.where(seen.index != 2)))
    with pytest.raises(InputError, match="behind the beam.* from the bow"):
        read(drawn, effort, seen.assign(bearing=drawn[2]["angle_deg"]))


def test_perpendicular_and_forward_distances_with_a_sign_or_a_side(drawn):
    place = drawn[2]["distance_m"] * np.exp(1j * np.radians(drawn[2]["angle_deg"]))
    x, y = np.imag(place), np.real(place)
    seen = drawn[2].drop(columns=["distance_m", "angle_deg"]).assign(forward_km=y / 1000)
    assert_same(read(drawn, seen=seen.assign(perpendicular_m=x)), drawn)
    unsigned, side = seen.assign(perpendicular_nmi=abs(x) / 1852), np.where(x < 0, "Port", "stbd")
    assert_same(read(drawn, seen=unsigned.assign(side=side)), drawn)
    assert "folded together" in read(drawn, seen=unsigned.assign(side="")).notes[0]
    for wrong, message in [
        (unsigned.assign(side=["up", *side[1:]]), "row 1, column 'side': 'up' is not one of port"),
        (seen.assign(perpendicular_m=x, side="S"), "negative value is to port"),
        (seen.assign(perpendicular_m=["far", *x[1:]]), "row 1, column 'perpendicular_m': 'far' is not a number"),
        (seen.assign(perpendicular=x), "If it is 'perpendicular', the heading must end in a known unit"),
    ]:
        with pytest.raises(InputError, match=message):
            read(drawn, seen=wrong)


def test_a_side_gives_an_angle_its_sign(drawn):
    angle = drawn[2]["angle_deg"]
    assert_same(read(drawn, seen=drawn[2].assign(angle_deg=angle.abs(), side=np.where(angle < 0, "P", "S"))), drawn)


def test_usual_headings_need_no_mapping(drawn):
    theirs = {"block": "Stratum", "distance_m": "Range (m)", "angle_deg": "Angle", "track": "Sighting no"}
    blocks, effort, seen = (frame.rename(columns=theirs) for frame in drawn)
    survey = read((blocks, effort, seen.assign(Pod=3, relative_bearing="bow")))
    assert_same(survey, drawn)
    assert set(group_sizes(survey)) == {3}
    assert group_sizes(read(drawn, seen=drawn[2].assign(Pod="J"))) is None
    with pytest.warns(UserWarning, match="seems to number the pods"):
        assert group_sizes(read(drawn, seen=drawn[2].assign(Pod=drawn[2]["track"]))) is None
    with pytest.raises(InputError, match="'Stratum' and 'Subarea' both give block; remove one, or choose"):
        read((blocks.assign(Subarea="I"), effort, seen))


def test_one_error_lists_what_all_three_files_lack(drawn):
    lacking = drawn[0][["block"]], drawn[1].drop(columns="length_km"), drawn[2].drop(columns=["platform", "track"])
    with pytest.raises(InputError, match="(?s)'area_km2' is m.*'length_km' is m.*'platform' is m.*'track' is missing"):
        read(lacking)


def test_a_fit_names_the_columns_that_it_did_not_use(drawn):
    survey = read(drawn, drawn[1].assign(Glare="none"), drawn[2].assign(Cue="blow"))
    fit = hazard.fit(survey, "sea + team", surfacing_rate=0.02)
    assert {"Glare", "Cue", "built"} <= set(fit.unused_columns) and "Glare" in repr(fit)
    assert not {"sea", "team_a", "team_b", "speed_kn", "angle_deg"} & set(fit.unused_columns)


def test_one_mapping_serves_three_files_even_where_they_share_a_heading(drawn):
    blocks, effort, seen = (frame.rename(columns={"block": "Stratum"}) for frame in drawn)
    effort = effort.rename(columns={"start": "Time", "length_km": "Dist"}).assign(platform=["ship", "boat"] * 4)
    seen = seen.drop(columns="time_s").rename(columns={"distance_m": "Dist"})
    columns = {"block": "Stratum", "start": "Time", "length_km": "Dist", "distance_m": "Dist"}
    with pytest.raises(InputError, match="column 'platform': in a formula, .* columns={'vessel': 'platform'}"):
        hazard.fit(read((blocks, effort, seen), columns=columns), "platform", surfacing_rate=0.02)
    survey = read((blocks, effort, seen), columns=columns | {"vessel": "platform"})
    assert_same(survey, drawn)
    assert "range:vessel[boat]" in hazard.fit(survey, "vessel + platform", surfacing_rate=0.02).coefficients
    assert hazard.fit(read(drawn, drawn[1].assign(platform="ship")), "platform", surfacing_rate=0.02).converged
    with pytest.raises(InputError, match="no column 'Pod'"):
        read(drawn, columns={"size": "Pod"})


def test_any_two_names_for_the_platforms(drawn):
    names = {"A": "Bridge deck", "B": "crow's $nest$"}
    seen = drawn[2].replace({"platform": names})
    effort = drawn[1].rename(columns={"team_a": "Team (bridge deck)", "team_b": "team_crow_s_nest"})
    surveys = read(drawn), read(drawn, effort, seen)
    plain, named = (hazard.fit(survey, "team + platform", surfacing_rate=0.02) for survey in surveys)
    assert named.survey.platforms == tuple(names.values())
    assert named.coefficients.tolist() == pytest.approx(plain.coefficients.tolist())
    matches, checks = hazard.match_tracks(named.survey), hazard.diagnose(named)
    assert set(matches.initial_sightings["seen_by"]) == {*names.values(), "+".join(names.values())}
    for table in (matches.trials, checks.tests, checks.sightings, checks.trials, named.survey.sightings):
        assert set(table["platform"]) == set(names.values())
    assert [text.get_text() for text in matches.plot().axes[0].get_legend().get_texts()] == [*names.values(), "Both"]
    assert checks.plot().axes[1].get_title() == "Platform crow's $nest$"
    with pytest.raises(InputError, match="column 'team_a': name it after its platform"):
        hazard.fit(read(drawn, seen=seen), "team", surfacing_rate=0.02)


def test_platforms_that_are_not_two_are_refused_unless_they_are_a_or_b(drawn):
    seen = drawn[2]
    assert read(drawn, seen=seen.query("platform == 'B'").assign(platform="b")).tracks.platform.min() == 1
    for labels, message in [
        (["upper"] * len(seen), "every report is from 'upper'"),
        (seen["platform"].mask(seen.index.isin([4, 9]), "mast"), "row 5, column 'platform': 'mast' is a third"),
        (seen["platform"].mask(seen.index == 2, "NA"), "row 3, column 'platform': the value is missing"),
    ]:
        with pytest.raises(InputError, match=message):
            read(drawn, seen=seen.assign(platform=labels))


def sized(sizes):
    return tiny(["10:03", "10:01", "10:02", "10:30"], {"start": ["10:00"]}, track=[1, 1, 1, 2], size=sizes)


def test_a_tracks_size_is_the_last_that_was_given():
    assert group_sizes(sized([None, 5, 2.5, 1])).tolist() == [2.5, 1]
    assert group_sizes(sized("")) is None
    with pytest.raises(InputError, match="row 4, column 'size': .* not 0; .*{'size': None}"):
        sized([1, 1, 1, 0])


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ([1, "2-3", 1, 1], "row 2, column 'size': '2-3' is not a number"),
        ([1, 1, 1, None], "row 4, column 'size': no report"),
        ([1, 1, 0.5, 1], "row 3, column 'size': a group has at least 1"),
    ],
)
def test_sizes_that_cannot_be_used_matter_only_when_they_are_wanted(sizes, message):
    survey = sized(sizes)
    assert survey.summary()["sightings"].tolist() == [2]
    with pytest.raises(InputError, match=message):
        group_sizes(survey)

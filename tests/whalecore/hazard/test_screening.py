"""Values that their headings cannot mean, and data that change the meaning of the estimate."""

import warnings

import numpy as np
import pandas as pd
import pytest

from whalecore import FitWarning, InputError, hazard

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def drawn(make_scenario):
    """A survey of 40 legs."""
    model = make_scenario().model
    effort = model.survey.effort.loc[np.arange(40) // 5].assign(leg=range(40), length_km=30)
    empty = hazard.read_survey(blocks=model.survey.blocks, effort=effort, sightings=model.survey.sightings)
    return hazard.Scenario(model.with_survey(empty), abundance={"North": 1500, "South": 4000}).simulate(1)


def read(survey, seen, effort=None, **options):
    effort = survey.effort if effort is None else effort
    return hazard.read_survey(blocks=survey.blocks, effort=effort, sightings=seen, **options)


def changed(**columns):
    return lambda seen: seen.assign(**columns)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (changed(angle_deg=lambda seen: np.radians(seen["angle_deg"])), "'angle_deg': .* in radians"),
        (changed(angle_deg=lambda seen: np.radians(seen["angle_deg"] % 360)), "'angle_deg': .* in radians"),
        (changed(distance_m=lambda seen: seen["distance_m"] / 1000), "'distance_m': .* in km"),
        (changed(time_s=lambda seen: seen["time_s"] / 60), "'time_s': .* units of the times"),
        (changed(angle_deg=lambda seen: (seen["angle_deg"] + 70) % 360), "'angle_deg': .* from north"),
        (changed(Species=lambda seen: np.where(seen.index == 6, "fin", "minke")), "row 7, column 'Species': .* 2 spec"),
        (
            lambda seen: seen.query("block == 'North' or platform == 'A'"),
            "'B' has no report .* block 'South'.*'watch_b'",
        ),
        (
            lambda seen: seen[seen["platform"].eq("B") | ~seen["leg"].astype(int).between(3, 12)],
            "'A' has no report on 10 legs in.* '3' of block 'North'",
        ),
        (lambda seen: seen[(seen["angle_deg"] > 0) | (seen["block"] == "North")], "port side has no report .*'sides'"),
        (changed(distance_m=lambda seen: seen["distance_m"].mask(seen.index % 8 == 0, 0)), "0 means no value"),
        (lambda seen: seen[(seen["distance_m"] * np.sin(np.radians(seen["angle_deg"]))).abs() > 200], "within 20. m"),
    ],
)
def test_what_cannot_be_true_is_refused_with_the_way_out(drawn, change, message):
    with pytest.raises(InputError, match=message):
        read(drawn, change(drawn.sightings))


def test_a_leg_in_metres_among_legs_in_kilometres_is_refused(drawn):
    with pytest.raises(InputError, match="row 4, column 'length_km': .* in metres"):
        read(drawn, drawn.sightings, drawn.effort.assign(length_km=np.where(drawn.effort.index == 3, 30_000, 30)))


@pytest.mark.parametrize(
    ("heading", "on", "off"),
    [
        ("on_effort", "yes", "no"),
        ("OnEffort", True, False),
        ("Off effort", 0, 1),
        ("Effort", "ON", "OF"),
        ("On/Off", 1, 0),
    ],
)
def test_sightings_off_effort_are_left_out_and_counted(drawn, heading, on, off):
    seen = drawn.sightings
    others = seen.head(30).assign(track=range(9000, 9030), leg="transit", distance_m="far", **{heading: off})
    with pytest.warns(UserWarning, match=r"left out as off effort \(30 in all") as caught:
        survey = read(drawn, pd.concat([seen.assign(**{heading: on}), others]))
    assert survey.sightings[seen.columns].equals(read(drawn, seen).sightings[seen.columns])
    assert caught[0].filename == __file__ and not survey.problems


def test_any_column_may_put_a_leg_off_effort(drawn):
    transit = drawn.effort[:2].assign(leg=["t1", "t2"], status="off")
    effort = pd.concat([drawn.effort.assign(status="ok"), transit]).assign(effort="primary")
    with pytest.warns(UserWarning, match=r"left out as off effort \(2 in all"):
        assert read(drawn, drawn.sightings, effort).summary().equals(drawn.summary())
        with pytest.raises(InputError, match="has no effort .* column 'status': left out as off effort"):
            read(drawn, drawn.sightings.replace({"leg": {"0": "t1"}}), effort)
    with pytest.raises(InputError, match="row 2, column 'on_effort': is empty"):
        read(drawn, drawn.sightings, drawn.effort.assign(on_effort=["yes", ""] * 20))


def test_values_too_large_for_their_unit_are_refused(drawn):
    for old, new, message in [
        ("angle_deg", "angle_rad", "unit"),
        ("distance_m", "distance_km", "unit"),
    ]:
        with pytest.raises(InputError, match=f"row .*, column '{new}': .*{message}"):
            read(drawn, drawn.sightings.rename(columns={old: new}))


def test_good_data_raise_no_alarm(drawn, make_scenario, errors):
    seen = drawn.sightings.assign(species=["Minke", "minke", "NA"] + [""] * (len(drawn.sightings) - 3), effort="on")
    assert read(drawn, seen, drawn.effort.assign(effort=np.arange(40), off_effort=0)).notes == ()
    assert read(drawn, seen.assign(species=seen["platform"]), columns={"species": None}).notes == ()
    for seed in range(12):
        survey = make_scenario(km=10 * 2 ** (seed % 6), clusters=(30, 1.0), keep_behind_beam=True, **errors).simulate(
            seed
        )
        read(survey, survey.sightings)


def test_a_few_reports_behind_the_beam_are_counted_and_shown(drawn):
    astern = drawn.sightings.head(3).assign(angle_deg=[120, -100, 200], track=lambda rows: [rows["track"][0], "x", "x"])
    survey = read(
        drawn, pd.concat([drawn.sightings, astern.assign(platform=astern["platform"][0], leg=astern["leg"][0])])
    )
    (note,) = survey.notes
    assert f"(3 of {len(drawn.sightings) + 3:,}). That leaves out 1 of the" in note
    assert note in repr(survey)
    assert "behind the beam" in survey._repr_html_()
    fit = hazard.fit(survey, surfacing_rate=0.02)
    assert hazard.Scenario(fit).simulate(1).notes == ()


@pytest.mark.parametrize(
    ("rate", "message"), [(0.77, "if it is per minute, give 0.0128"), (np.float64(0.0002), "every 5,000 s")]
)
def test_a_surfacing_rate_that_no_whale_has_is_a_problem(drawn, rate, message):
    first = drawn.sightings.query("platform == 'A'").drop_duplicates("track")
    shape = {"range_m": 700, "angle_deg": 80, "level": 0.3, "range_slope": 0.006, "speed_kn": 10}
    for call in (
        lambda: hazard.fit(drawn, surfacing_rate=rate),
        lambda: hazard.fit_single_platform(first, surfacing_rate=rate, speed_kn=10),
        lambda: hazard.Hazard(**shape, surfacing_rate=rate),
    ):
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            assert sum(message in problem for problem in call().problems) == 1
    with pytest.raises(InputError, match="mean dive time in seconds, 0.013"):
        hazard.fit(drawn, surfacing_rate=77)


def test_a_misfit_of_two_platforms_names_the_platform_and_the_measure(survey, fitted):
    assert hazard.diagnose(fitted).problems == ()
    seen = survey.sightings
    narrow = seen.assign(angle_deg=seen["angle_deg"].mask(seen["platform"] == "B", seen["angle_deg"] / 2))
    problems = " ".join(hazard.diagnose(hazard.fit(read(survey, narrow), "sea", surfacing_rate=0.02)).problems)
    assert "does not fit the angles of platform B" in problems
    assert "does not fit the trials" in problems


def test_a_fit_that_depends_on_size_can_be_diagnosed(drawn):
    seen = drawn.sightings
    sized = read(drawn, seen.assign(size=1 + seen["track"].astype(int) % 5))
    coefficients = {"range": 6.5, "range:log(size)": 0.5, "angle": 4.1, "level": 0.0, "range_slope": 0.005}
    truth = hazard.Scenario(hazard.Model(sized, "log(size)", coefficients, surfacing_rate=0.02))
    found = hazard.diagnose(hazard.fit(truth.simulate(1), "log(size)", surfacing_rate=0.02))
    assert len(found.tests) == 10
    assert found.tests["p_value"].min() > 0.005

"""A platform off watch, and one side searched, against closed forms and the independent simulator."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from plain_survey import RATE, Sea

from whalecore import InputError, hazard

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SEA = Sea(legs=2, mean_size=1, density_cv=0)


def with_effort(survey, sightings=None, **columns):
    sightings = survey.sightings[:0] if sightings is None else sightings
    return hazard.read_survey(blocks=survey.blocks, effort=survey.effort.assign(**columns), sightings=sightings)


@pytest.mark.parametrize("part", [{"off_watch": 0.5}, {"one_side": 0.5}, {"off_watch": 0.5, "one_side": 0.5}])
def test_the_total_is_recovered(part):
    sea = replace(SEA, transects=(150, 200, 250), **part)
    fit = hazard.fit(hazard.read_survey(**sea.files(1)), "sea + platform", surfacing_rate=RATE)
    assert fit.abundance()["estimate"].sum() == pytest.approx(sea.animals[-1], rel=0.05)
    assert fit.coefficients["range:platform[B]"] == pytest.approx(-0.15, abs=0.04) and not fit.problems


def test_one_side_everywhere_doubles_the_estimate(survey, fitted):
    folded = survey.sightings.assign(angle_deg=survey.sightings["angle_deg"].abs())
    one, two = (hazard.refit(fitted, with_effort(survey, folded, sides=sides)) for sides in (1, 2))
    np.testing.assert_allclose(one.coefficients, two.coefficients, rtol=1e-6)
    np.testing.assert_allclose(one.abundance()["estimate"], 2 * two.abundance()["estimate"], rtol=1e-6)


def test_the_simulator_and_the_bootstrap_keep_to_the_watch(make_scenario):
    truth = make_scenario(km=600)
    watch, sides = ["yes", "no"] * 4, [1, 1, 2, 2] * 2
    design = with_effort(truth.model.survey, watch_b=watch, sides=sides)
    drawn = hazard.Scenario(truth.model.with_survey(design), abundance={"North": 3000, "South": 4500}).simulate(1)
    seen = drawn.sightings.merge(drawn.effort)
    assert set(seen.query("watch_b == 'no'")["platform"]) == {"A"}
    assert (np.sign(seen["angle_deg"]).groupby(seen["sides"]).nunique() == pd.Series({1: 1, 2: 2})).all()
    found = hazard.estimate_abundance(hazard.fit(drawn, "sea + platform", surfacing_rate=0.02), replicates=30)
    total = found.summary().loc["Total"]
    assert total["estimate"] == pytest.approx(7500, abs=3 * total["se"]) and total["cv"] < 0.1


def test_a_watch_may_be_named_after_its_platform():
    files = replace(SEA, off_watch=0.5).files(2)
    named = files | {
        "effort": files["effort"].rename(columns={"watch_b": "Watch (mast)"}),
        "sightings": files["sightings"].replace({"platform": {"A": "Bridge", "B": "Mast"}}),
    }
    plain, other = (hazard.fit(hazard.read_survey(**each), surfacing_rate=RATE) for each in (files, named))
    pd.testing.assert_frame_equal(plain.abundance(), other.abundance())


def test_what_contradicts_the_watch_is_refused(survey):
    for columns, message in [
        ({"watch_b": ["no"] + ["yes"] * 7}, "column 'platform': this platform was off watch"),
        ({"watch_a": ["maybe"] + ["yes"] * 7}, "row 1, column 'watch_a': must be yes or no"),
        ({"sides": 3}, "row 1, column 'sides': '3' is not one of"),
        ({"sides": 1}, "one side searched have sightings on both"),
    ]:
        with pytest.raises(InputError, match=message):
            with_effort(survey, survey.sightings, **columns)


def test_a_leg_with_nobody_on_watch_is_no_effort(survey):
    seen, watch = survey.sightings.query("block != 'South' or leg != '4'"), ["yes"] * 7 + ["no"]
    with pytest.warns(UserWarning, match=r"nobody on.* \(1 in all"):
        assert len(with_effort(survey, seen, watch_a=watch, watch_b=watch).effort) == 7


def test_platforms_that_never_watch_together_cannot_be_fitted(survey):
    apart = survey.sightings.query("(platform == 'A') == (block == 'North')")
    north = survey.effort["block"] == "North"
    with pytest.raises(InputError, match="never on watch together"):
        hazard.fit(with_effort(survey, apart, watch_a=north, watch_b=~north), surfacing_rate=0.02)


def test_a_term_that_nobody_was_on_watch_for_is_named(survey):
    calm = survey.effort["sea"] == "calm"
    seen = survey.sightings.merge(survey.effort).query("platform == 'A' or sea == 'calm'")[survey.sightings.columns]
    with pytest.raises(InputError, match=r"watch where.*:sea\[.*\]:platform\[B\] would show"):
        hazard.fit(with_effort(survey, seen, watch_b=calm), "sea * platform", surfacing_rate=0.02)


@pytest.mark.filterwarnings("ignore::whalecore.FitWarning")
def test_a_level_with_too_little_effort_is_named():
    files = SEA.files(3)
    fog = files["effort"][:1].assign(leg=999, transect=999, length_km=2, weather="fog")
    survey = hazard.read_survey(**files | {"effort": pd.concat([files["effort"].assign(weather="clear"), fog])})
    with pytest.raises(InputError, match="0 tracks where weather is 'fog'"):
        hazard.estimate_abundance(hazard.fit(survey, "weather", surfacing_rate=RATE), replicates=20, progress=False)

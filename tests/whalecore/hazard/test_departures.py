"""Whales that flee, tracks that are broken or merged, and covariates chosen in each replicate."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from whalecore import InputError, hazard


def changed(truth, **changes):
    return replace(truth, complications=replace(truth.complications, **changes))


def positions(survey):
    seen, angle = survey.sightings, np.radians(survey.sightings["angle_deg"])
    return seen.assign(x=seen["distance_m"] * np.sin(angle), y=seen["distance_m"] * np.cos(angle))


@pytest.mark.kernel
def test_a_whale_lies_still_until_the_ship_is_near_and_then_flees_straight_from_it(make_scenario):
    survey = make_scenario(km=150, avoidance=(700, 2.0)).simulate(0)
    seen = positions(survey).merge(survey.effort[["block", "leg", "speed_kn"]])
    by_track, ship = seen.groupby(["platform", "track"]), seen["speed_kn"] * 1852 / 3600
    steps = by_track[["x", "y", "time_s"]].diff()
    across, along = steps["x"] / steps["time_s"], steps["y"] / steps["time_s"] + ship
    speed, before = np.hypot(across, along), by_track["distance_m"].shift()

    approaching = (seen["distance_m"] > 700) & (seen["y"] > 700) & before.notna()
    assert approaching.sum() > 5 and speed[approaching].max() < 1e-6
    fleeing = before < 700
    assert fleeing.sum() > 20 and speed[fleeing].to_numpy() == pytest.approx(2.0)
    # Its course points away from the ship, so the line abeam from which it set out is 700 m times the course's sine.
    start_x, start_y = 700 * across / 2.0, 700 * along / 2.0
    elapsed = (seen["y"] - start_y) / (along - ship)
    assert (start_x + across * elapsed)[fleeing].to_numpy() == pytest.approx(seen["x"][fleeing].to_numpy())
    assert elapsed[fleeing].min() > 0


@pytest.mark.parametrize("sideways", [False, True])
def test_the_count_of_fleeing_whales_is_the_integral_of_the_hazard_along_their_paths(make_scenario, sideways):
    truth, within, flight = make_scenario(km=20_000, density=0.1), 700.0, 3.0
    model, ship = truth.model, 8 * 1852 / 3600
    one = model.hazard(0, "A")

    def chance(x):
        def at(x, y):
            return one.probability(np.hypot(x, y), np.degrees(np.arctan2(x, y)))

        ahead = np.sqrt(max(within**2 - x**2, 0))
        y = np.linspace(ahead, 4000, 800)
        seconds = np.trapezoid(at(x, y), y) / ship
        if ahead:
            across, along = (flight, 0) if sideways else (flight * x / within, flight * ahead / within)
            closing, y = ship - along, np.linspace(0, ahead, 400)
            seconds += np.trapezoid(at(x + across * (ahead - y) / closing, y), y) / closing
        return 1 - np.exp(-model.surfacing_rate * seconds)

    half_width_m = quad(chance, 0, 4000, points=[within])[0]
    seen = changed(truth, avoidance=(within, flight), flee_sideways=sideways).simulate(0).sightings
    tracks = seen.query("block == 'North' and leg == '1' and platform == 'A'")["track"].nunique()
    expected = 0.2 * 20_000 * 2 * half_width_m / 1000
    assert abs(tracks - expected) < 3 * np.sqrt(expected)


def test_broken_tracks_keep_every_report_and_add_the_expected_number(make_scenario):
    truth = make_scenario(km=3000)
    whole, broken = (world.simulate(3).sightings for world in (truth, changed(truth, track_splitting=0.3)))
    columns = ["block", "leg", "platform", "time_s", "distance_m", "angle_deg"]
    pd.testing.assert_frame_equal(*(seen[columns].sort_values(columns, ignore_index=True) for seen in (whole, broken)))
    several = (whole.groupby("track").size() > 1).sum()
    added = broken["track"].nunique() - whole["track"].nunique()
    assert abs(added - 0.3 * several) < 3 * np.sqrt(0.3 * 0.7 * several)


def test_merged_tracks_keep_every_report_and_join_only_near_whales(make_scenario):
    truth = make_scenario(km=1000, clusters=(30, 0.5))
    whole = truth.simulate(3)
    merged = [changed(truth, track_merging=(300, chance)).simulate(3) for chance in (0, 0.5, 1)]
    none, half, every = (whole.sightings["track"].nunique() - each.sightings["track"].nunique() for each in merged)
    assert none == 0 < half < every
    assert all(sorted(each.sightings["time_s"]) == sorted(whole.sightings["time_s"]) for each in merged)

    # The same number from the reports alone: a still whale's place follows from any one of them.
    first = positions(whole).groupby("track").head(1).merge(whole.effort[["block", "leg", "speed_kn"]])
    first["along"] = first["y"] + first["time_s"] * first["speed_kn"] * 1852 / 3600
    gaps = first.sort_values("along").groupby(["block", "leg", "platform"])[["x", "along"]].diff()
    assert (np.hypot(gaps["x"], gaps["along"]) <= 300).sum() == pytest.approx(every, abs=3)


def test_near_tracks_are_merged_with_the_given_chance(make_scenario):
    worlds = [make_scenario(km=1000, clusters=(30, 0.5), track_merging=(300, chance)) for chance in (0, 0.3, 1)]
    whole, some, fewest = (sum(world.simulate_counts(seed).sum() for seed in range(100)) for world in worlds)
    assert (whole - some) / (whole - fewest) == pytest.approx(0.3, abs=3 * np.sqrt(0.3 * 0.7 / (whole - fewest)))


@pytest.mark.parametrize(
    "changes", [{}, {"keep_behind_beam": True}, {"track_splitting": 0.5}, {"avoidance": (700, 2), "cue_sd": 0.3}]
)
def test_counts_alone_are_those_of_the_whole_survey(make_scenario, errors, changes):
    truth = make_scenario(km=300, **errors | changes)
    tracks = truth.simulate(5).sightings.groupby("block")["track"].nunique()
    assert truth.simulate_counts(5).to_dict() == tracks.to_dict()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"avoidance": (700, 4)}, "the speed in avoidance is 4"),
        ({"avoidance": 700}, "avoidance"),
        ({"track_merging": (500, 1.5)}, "the chance in track_merging"),
        ({"track_splitting": -0.1}, "track_splitting"),
    ],
)
def test_impossible_departures_are_refused(make_scenario, changes, message):
    with pytest.raises(InputError, match=message):
        make_scenario(**changes)


@pytest.fixture(scope="module")
def with_idle_team(make_scenario):
    truth = make_scenario(km=1000)
    beta = dict(truth.model.coefficients) | {"range:team[x]": 0.0}
    return replace(truth, model=hazard.Model(truth.model.survey, "sea + platform + team", beta, surfacing_rate=0.02))


def test_each_replicate_chooses_as_backward_selection_does(with_idle_team):
    run = hazard.bootstrap(with_idle_team, replicates=6, significance=0.5, seed=2)
    for at, row in run.coefficients.iterrows():
        survey = with_idle_team.simulate(np.random.default_rng(np.random.SeedSequence(2, spawn_key=(at,))))
        chosen, _ = hazard.backward_selection(hazard.refit(with_idle_team.model, survey), 0.5)
        assert row[row != 0].to_dict() == pytest.approx(chosen.coefficients.to_dict(), abs=2e-3)
    assert 0 < (run.coefficients["range:team[x]"] == 0).sum() < 6


def test_a_covariate_with_no_effect_is_kept_as_often_as_the_level_says(with_idle_team):
    run = hazard.bootstrap(replace(with_idle_team, known_whales=True), replicates=200, significance=0.2, seed=0)
    kept = (run.coefficients != 0).mean()
    assert kept["range:team[x]"] == pytest.approx(0.2, abs=3 * np.sqrt(0.2 * 0.8 / 200))
    assert kept["range:sea[calm]"] == 1

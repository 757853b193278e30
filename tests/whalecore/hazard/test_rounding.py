"""Rounding the records to any usual step moves abundance by less than its standard error."""

import numpy as np
import pandas as pd
import pytest

from whalecore import hazard
from whalecore.hazard.survey.noise import measure_noise
from whalecore.hazard.survey.rounding import find_steps

pytestmark = pytest.mark.filterwarnings("error")
ERRORS = {"distance_error": (1, 0.15, 0), "angle_error": (1, 3, 0, 55), "time_error": (5, 2)}
RETICLES_M = np.append(np.arange(50, 300, 50), 7000 / np.arange(22, 0, -1))


def to(step, values):
    return step * np.round(values / step) if step else values


def stepped(metres=0, degrees=0, seconds=0):
    return lambda seen: seen.assign(
        distance_m=to(metres, seen["distance_m"]),
        angle_deg=to(degrees, seen["angle_deg"]),
        time_s=to(seconds, seen["time_s"]),
    )


def by_reticle(seen):
    return seen.assign(distance_m=RETICLES_M[np.abs(seen[["distance_m"]].to_numpy() - RETICLES_M).argmin(axis=1)])


def by_compass(seen):
    heading = 37.3 * seen["leg"].astype(int) + 101 * seen["block"].eq("North")
    return seen.assign(bearing=to(10, seen["angle_deg"] + heading) % 360, heading=heading).drop(columns="angle_deg")


def on_a_grid(seen):
    x, y = (to(200, seen["distance_m"] * part(np.radians(seen["angle_deg"]))) for part in (np.sin, np.cos))
    return seen.assign(perpendicular_m=x, forward_m=y).drop(columns=["distance_m", "angle_deg"])


def where(rows):
    return lambda seen: seen.mask(seen.eval(rows), stepped(250, 10)(seen), axis=0)


WAYS = {
    **{f"{m} m, {deg} deg": stepped(m, deg) for m, deg in [(25, 1), (50, 2), (100, 5), (185.2, 5), (250, 10)]},
    "250 m": stepped(metres=250),
    "10 deg": stepped(degrees=10),
    "5 s": stepped(seconds=5),
    "all three": stepped(250, 10, 10),
    "reticles": by_reticle,
    "compass": by_compass,
    "grid": on_a_grid,
    "one platform": where("platform == 'B'"),
    "one block": where("block == 'North'"),
}


def read(survey, seen):
    return hazard.read_survey(blocks=survey.blocks, effort=survey.effort, sightings=seen)


def whales(survey, rules=None):
    return hazard.fit(survey, "sea + platform", surfacing_rate=0.02, rules=rules).abundance()["estimate"].sum()


@pytest.fixture(scope="module", params=[{}, ERRORS], ids=["exact", "with errors"])
def drawn(make_scenario, request):
    """A survey, and the standard error of its count of whales alone, which is less than that of the estimate."""
    survey = make_scenario(km=120, density=0.1, **request.param).simulate(3, matched=True)
    return survey, whales(survey) / np.sqrt(survey.sightings["whale"].nunique())


@pytest.mark.parametrize("labels", [[], ["whale"]], ids=["labelled", "unlabelled"])
def test_rounding_moves_abundance_by_less_than_its_standard_error(drawn, labels):
    survey, se = drawn
    seen = survey.sightings.drop(columns=labels)
    fine = whales(read(survey, seen))
    names = WAYS if labels else ["250 m, 10 deg", "185.2 m, 5 deg", "all three"]  # labels leave far less to go wrong
    moves = {name: (whales(read(survey, WAYS[name](seen))) - fine) / se for name in names}
    assert {name: move for name, move in moves.items() if abs(move) > 1} == {}


def test_sds_that_are_given_are_widened_for_rounding(drawn):
    survey, se = drawn
    seen, rules = survey.sightings.drop(columns="whale"), hazard.Rules(report_sd=(2, 0.15, 3))
    coarse = whales(read(survey, stepped(400, 15, 10)(seen)), rules)
    assert coarse == pytest.approx(whales(read(survey, seen), rules), abs=se)


def test_the_noise_before_rounding_is_recovered(make_scenario):
    survey = make_scenario(km=1000, **ERRORS).simulate(1)
    tracks = read(survey, stepped(250, 10, 5)(survey.sightings)).tracks
    assert measure_noise(tracks).sds == pytest.approx((2, 0.15, 3), rel=0.25)


@pytest.mark.kernel
def test_steps_are_found_in_coarse_records_and_not_in_fine_ones(drawn):
    survey, _ = drawn
    assert measure_noise(read(survey, stepped(10, 1, 1)(survey.sightings).drop_duplicates()).tracks).steps is None
    steps = measure_noise(read(survey, stepped(250, 10, 10)(survey.sightings)).tracks).steps
    assert np.median(steps, axis=1).tolist() == [10, 250, 10, 0]
    heaped = survey.tracks._replace(distance_m=np.append(900, np.full(len(survey.sightings) - 1, 500.0)))
    heaped = heaped._replace(unrounded=False)
    assert set(measure_noise(heaped).steps.distance_m) <= {0, 400}


def test_a_platform_with_few_reports_has_steps_of_its_own(make_scenario):
    tracks = make_scenario(km=1000, **ERRORS).simulate(1).tracks
    of_b = tracks.platform[tracks.owner] == 1
    tracks = tracks._replace(distance_m=np.where(of_b, to(200, tracks.distance_m), tracks.distance_m), unrounded=False)
    few = tracks._replace(angle_deg=np.where(of_b & (tracks.owner % 12 > 0), 180, tracks.angle_deg)).ahead()[0]
    steps, of_b = find_steps(few).distance_m, few.platform[few.owner] == 1
    assert of_b.mean() < 0.1 and (np.median(steps[of_b]), steps[~of_b].max()) == (200, 0)


def test_a_coarse_clock_keeps_true_repeats_and_drops_pasted_rows(drawn):
    survey, _ = drawn
    seen = stepped(250, 10, 10)(survey.sightings)
    kept = read(survey, seen)
    assert len(kept.sightings) == len(seen) > len(seen.drop_duplicates())
    assert f"since the times are coarse ({seen.duplicated().sum()} in all)" in kept.notes[0]
    with pytest.warns(UserWarning, match=r"left out .* \(30 in all\)"):
        assert len(read(survey, pd.concat([seen, seen.head(30)])).sightings) == len(seen)
    with pytest.warns(UserWarning, match="left out"):
        assert not read(survey, seen.loc[seen.index.repeat(2)]).sightings.duplicated().any()


@pytest.mark.parametrize(
    ("way", "message"),
    [
        (stepped(seconds=60), "steps of about 60 s"),
        (stepped(metres=926), "about 926 m"),
        (stepped(degrees=30), "30 degrees"),
    ],
)
def test_records_that_are_too_coarse_warn(make_scenario, way, message):
    survey = make_scenario(km=200).simulate(1)
    with pytest.warns(UserWarning, match=f"{message}.* too coarse"):
        read(survey, way(survey.sightings))

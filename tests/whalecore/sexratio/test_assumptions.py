"""What a result owes to its assumptions, to the catches alone, to the surveys and to other stocks."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from whalecore import FitWarning, sexratio

pytestmark = pytest.mark.filterwarnings("error")


def hunt(share, seed=1, stratum="Hav"):
    females = np.random.default_rng(seed).binomial(240, np.broadcast_to(share, 42))
    rows = {"year": range(1948, 1990), "fishery": "coastal", "stratum": stratum, "catch": 240}
    return pd.DataFrame(rows | {"females": females, "males": 240 - females})


def survey(estimate):
    return pd.DataFrame({"year": [1988], "estimate": estimate, "cv": 0.2})


STEADY, DRIFTING = hunt(0.7), hunt(np.linspace(0.62, 0.46, 42))


def test_a_result_shows_what_it_assumed():
    life = sexratio.LifeHistory(adult_survival=0.93, maturity_age=9)
    bounds = sexratio.lower_bounds(sexratio.read_catches(STEADY), msyr=0.035, life_history=life, method="profile")
    assert (bounds.fit.msyr, bounds.fit.life_history) == (0.035, life)
    for shown in (repr(bounds), repr(bounds.fit), bounds._repr_html_()):
        assert all(figure in shown for figure in ("3.5%", "0.93", "age 9")) and "minke" not in shown
    assert "minke" in repr(sexratio.fit(sexratio.read_catches(STEADY)))


def test_a_bound_at_the_least_possible_capacity_is_put_down_to_the_catches():
    steady, drifting = (sexratio.lower_bounds(sexratio.read_catches(t), method="profile") for t in (STEADY, DRIFTING))
    assert drifting.table.capacity[0.05] < 1.01 * drifting.fit.smallest_capacity
    assert "catch history alone" in repr(drifting) and "catch history alone" not in repr(steady)


def test_sexes_that_contradict_a_survey_are_a_problem():
    catches = sexratio.read_catches(DRIFTING)
    with pytest.warns(FitWarning, match="conflict"):
        bounds = sexratio.lower_bounds(catches, surveys=survey(17_000))
    # One survey can be met exactly, so the deviance is all that the sexes' own best fit loses.
    deviance = 2 * (sexratio.fit(catches).log_likelihood - bounds.fit.log_likelihood)
    met = minimize_scalar(lambda K: (sexratio.project(catches, K).abundance[1988] - 17_000) ** 2, bounds=(1e4, 1e5)).x
    (problem,) = bounds.problems
    assert f"{deviance:.1f}" in problem
    assert float(problem.split("the surveys ")[2].split(".")[0].replace(",", "")) == pytest.approx(met, rel=0.01)


def test_surveys_of_the_stock_that_was_hunted_seldom_conflict():
    truth = sexratio.fit(sexratio.read_catches(STEADY), capacity=16_000)
    rng, size = np.random.default_rng(1), truth.trajectory.abundance[1988]
    for _ in range(20):  # any problem would warn
        sexratio.fit(truth.simulate(rng), surveys=survey(size * rng.lognormal(0, 0.2)))


def test_infinity_lies_above_the_surveys():
    fit = sexratio.fit(sexratio.read_catches(hunt(0.5)), surveys=survey(600_000))
    assert fit.trajectory.abundance[1988] == pytest.approx(600_000, rel=0.02)


@pytest.mark.parametrize("method", ["profile", "simulation"])
def test_other_stocks_in_the_file_change_no_bound(method):
    crowded = pd.concat([STEADY, *(hunt(0.6, seed, name) for seed, name in enumerate(["Bank", "Fjord", "Sund"]))])
    alone, among = (
        sexratio.lower_bounds(sexratio.read_catches(rows), stratum="Hav", method=method, replicates=50).table
        for rows in (STEADY, crowded)
    )
    pd.testing.assert_frame_equal(alone, among)

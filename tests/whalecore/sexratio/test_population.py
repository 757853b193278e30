"""The population model of Brandão and Butterworth, eqs. 1-5."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from whalecore import InputError, sexratio
from whalecore.sexratio.population import solve_dynamics

LIVES = [
    sexratio.LifeHistory(),
    sexratio.LifeHistory(adult_survival=0.895, maturity_age=9, full_selection_age=3, msyl=0.7),
    sexratio.LifeHistory(juvenile_survival=0.6, maturity_age=1, full_selection_age=1, msyl=0.5),
]


@pytest.mark.parametrize("life", LIVES)
def test_an_unhunted_stock_stays_at_capacity(life):
    abundance, ratio = solve_dynamics(life, 0.02).project(np.zeros((1, 400, 2)), np.array([[20_000.0]]))
    np.testing.assert_allclose(abundance, 20_000, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(ratio, 1)


@pytest.mark.parametrize("life", LIVES)
@pytest.mark.parametrize("msyr", [0.01, 0.04])
def test_the_yield_curve_peaks_at_msyl_and_msyr(life, msyr):
    """The equilibrium at each harvest rate comes from the dominant eigenvalue of a Leslie matrix."""
    at_capacity, maximum, z = life.birth_rates(msyr)
    survival = np.r_[life.juvenile_survival * life.adult_survival, life.juvenile_survival, [life.adult_survival] * 14]

    def growth(level, rate):
        surviving = survival * np.r_[1, [1 - rate] * 15]
        leslie = np.diag(surviving[:-1], -1)
        leslie[-1, -1] = surviving[-1]
        births = at_capacity + (maximum - at_capacity) * (1 - level**z)
        leslie[0] = 0.5 * births * leslie[life.maturity_age :].sum(axis=0)
        return np.linalg.eigvals(leslie).real.max() - 1

    def rate(level):
        return brentq(lambda rate: growth(level, rate), 0, 0.5, xtol=1e-14)

    peak = minimize_scalar(lambda level: -level * rate(level), bounds=(0.2, 0.95), options={"xatol": 1e-7}).x
    assert peak == pytest.approx(life.msyl, abs=1e-5)
    assert rate(peak) == pytest.approx(msyr, rel=1e-4)


@pytest.mark.kernel
@pytest.mark.parametrize("life", LIVES)
def test_the_compiled_projection_matches_plain_numpy(plain, life):
    removals = np.random.default_rng(1).uniform(0, [220, 80], (40, 2))
    abundance, ratio = solve_dynamics(life, 0.02).project(removals[None], np.array([[16_000.0]]))
    np.testing.assert_allclose([abundance[0, 0], ratio[0, 0]], plain.project(removals, 16_000, life), rtol=1e-11)


@pytest.mark.kernel
def test_a_first_year_can_take_only_the_selected_whales():
    dynamics = solve_dynamics(None, 0.02)
    selected_females = dynamics.ages[1] @ dynamics.ages[3]
    smallest = dynamics.smallest_capacities(np.array([[[300.0, 10.0]]])).item()
    assert 300 / selected_females < smallest < 1.0002 * 300 / selected_females
    abundance = dynamics.project(np.array([[[300.0, 10.0]]]), np.array([[smallest, 0.999 * smallest]]))[0]
    assert np.isfinite(abundance[0, 0]).all() and np.isnan(abundance[0, 1]).all()


def test_an_impossible_capacity_is_refused_with_the_smallest_possible(catches):
    smallest = int(np.ceil(sexratio.fit(catches, "4b").smallest_capacity))
    with pytest.raises(InputError, match=f"capacity is 1,000, but it must be at least {smallest:,}"):
        sexratio.project(catches, 1000)
    assert sexratio.project(catches, smallest).abundance.min() > 0


def test_project_removes_the_unsexed_in_their_periods_ratio(plain, catches):
    path = sexratio.project(catches, 15_000)
    np.testing.assert_allclose(
        path.males_per_female[catches.table.year], plain.ratio(catches.table, 15_000), rtol=1e-11
    )
    assert list(path.index[[0, -1]]) == [1980, 2004]
    np.testing.assert_allclose(path.depletion, path.abundance / 15_000)


def test_a_stratum_is_projected_as_model_5_fits_it(catches):
    held = sexratio.fit(catches, stratum="SW", capacity=9000)
    np.testing.assert_allclose(sexratio.project(catches, 9000, stratum="sw"), held.trajectory)


def test_total_numbers_show_less_of_the_hunt_than_selected_ones(catches):
    selected, total = (sexratio.fit(catches, capacity=9000, selected_ratio=flag).trajectory for flag in (True, False))
    np.testing.assert_allclose(selected.abundance, total.abundance)
    assert (total.males_per_female[1:] > 1).all() and (total.males_per_female < selected.males_per_female)[1:].all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: sexratio.LifeHistory(adult_survival=95),
            "adult_survival .*finite number.* 0.5 and below 1",
        ),
        (lambda: sexratio.LifeHistory(maturity_age=7.5), "maturity_age must be a whole number"),
        (lambda: solve_dynamics(sexratio.LifeHistory(msyl=0.2), 0.02), "msyl must be above 0.4"),
        (lambda: solve_dynamics(None, 2), "0.02 for 2%"),
        (lambda: solve_dynamics({"msyl": 0.6}, 0.02), "must be a sexratio.LifeHistory"),
    ],
)
def test_an_impossible_life_history_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()

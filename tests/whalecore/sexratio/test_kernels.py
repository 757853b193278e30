"""The shortcuts in the numerical routines, each against the plain way."""

import numpy as np
import pytest
from scipy.special import expit

from whalecore import sexratio
from whalecore.sexratio import objective, projection
from whalecore.sexratio.population import solve_dynamics


@pytest.mark.kernel
@pytest.mark.parametrize("years", [12, 400])
def test_redistribution_over_uneven_years_matches_plain_numpy(years):
    """Over 400 years, the product of the expected females overflows."""
    rng = np.random.default_rng(years)
    kept = rng.random(2 * years) < 0.8
    late, stratum = np.tile(np.linspace(0, 1, years), 2)[kept], np.repeat([0, 1], years)[kept]
    sexed, ratio = rng.integers(50, 500, late.size), rng.uniform(1, 1.5, late.size)
    females, x = rng.binomial(sexed, 0.7).astype(float), np.array([-1.0, -0.5, -9, 7, -8, 8, 0.2, -0.3])

    def presence(at):
        female, male = (expit((1 - 2 * stratum) * np.interp(at, [0, 1], ends)) for ends in (x[2:4], x[4:6]))
        return male / female

    expected = sexed / (1 + np.exp(x[stratum]) * presence(late) / presence(0.5) * ratio)
    variance = np.exp(2 * x[6 + stratum]) * expected
    layout, yearly = np.array([sexed, late, stratum]), np.zeros((objective.YEARLY_ROWS, late.size))
    with np.errstate(over="ignore"):
        value = objective.objective(2, False, x, ratio, females, layout, yearly, np.zeros((9, 8)))
    assert value == pytest.approx(0.5 * np.sum((females - expected) ** 2 / variance + np.log(variance)), rel=1e-11)


def test_stocks_side_by_side_do_not_disturb_each_other(plain):
    rng, life = np.random.default_rng(1), sexratio.LifeHistory()
    removals = rng.uniform(0, [220, 80], (projection.SIDE_BY_SIDE // 2 + 1, 15, 2))
    capacities = rng.uniform([10_000, 300, 10_000], [20_000, 900, 20_000], (len(removals), 3))
    found = np.array(solve_dynamics(life, 0.02).project(removals, capacities))
    assert np.isnan(found[:, :, 1]).all()
    for index, column in np.argwhere(capacities > 900):
        wanted = plain.project(removals[index], capacities[index, column], life)
        np.testing.assert_allclose(found[:, index, column], wanted, rtol=1e-11)

"""Catch series with a known truth, and the paper's equations in plain NumPy to check the package against."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from whalecore import sexratio
from whalecore.sexratio.population import solve_dynamics


def project(removals, capacity, life=None, msyr=0.02, oldest=25):
    """Eqs. 1-5 with an explicit plus group. Returns the abundance and the selected males per female, by year."""
    life = life or sexratio.LifeHistory()
    at_capacity, maximum, z, _ = solve_dynamics(life, msyr).birth
    age = np.arange(oldest + 1)
    survival = np.select(
        [age == 0, age == 1],
        [life.juvenile_survival * life.adult_survival, life.juvenile_survival],
        life.adult_survival,
    )
    selected = np.minimum(age / life.full_selection_age, 1)
    stable = np.cumprod(np.r_[1, survival[:-1]])
    stable[-1] /= 1 - survival[-1]
    numbers = np.tile(capacity * stable / stable.sum() / 2, (2, 1))
    unexploited, history = numbers[:, 1:].sum(), [numbers]
    for catch in removals:
        left = (numbers - (catch / (numbers @ selected))[:, None] * selected * numbers) * survival
        numbers = np.c_[np.zeros(2), left[:, :-1]]
        numbers[:, -1] += left[:, -1]
        rate = at_capacity + (maximum - at_capacity) * (1 - (numbers.sum() / unexploited) ** z)
        numbers[:, 0] = 0.5 * rate * numbers[0, life.maturity_age :].sum()
        history.append(numbers)
    history = np.array(history)
    return history.sum(axis=(1, 2)), (history[:, 1] @ selected) / (history[:, 0] @ selected)


def ratio(rows, capacity):
    """The males per female in each row's year, with the unsexed in their period's sex ratio."""
    pooled = rows.groupby("period")[["females", "males"]].transform("sum")
    females = rows.females + (rows.catch - rows.females - rows.males) * pooled.females / pooled.sum(axis=1)
    removals = pd.DataFrame({"f": females, "m": rows.catch - females}).groupby(rows.year).sum()
    return project(removals.to_numpy(), capacity)[1][rows.year - rows.year.min()]


def minus_log_likelihood(females, expected):
    """The second eq. 6 for one period, with σ from the second eq. 7."""
    sigma = np.sqrt(np.mean((females - expected) ** 2 / expected))
    return np.sum((females - expected) ** 2 / (2 * sigma**2 * expected) + np.log(sigma) + np.log(expected) / 2)


def redistributed(x, late, south):
    """Model 3's selectivity from two ln λ and each sex's logits at the ends."""
    female, male = (expit(np.where(south, -1, 1) * (a + (b - a) * late)) for a, b in (x[2:4], x[4:6]))
    return np.exp(np.where(south, x[1], x[0])) * male / female


def two_strata(seed=3, years=12, scale=1):
    """An early period, a Norwegian fishery, and two strata with a trend in SW, from an endless stock."""
    rng, rows = np.random.default_rng(seed), []

    def add(year, fishery, stratum, catch, sexed, selectivity):
        females = rng.binomial(sexed * scale, 1 / (1 + selectivity))
        rows.append((year, fishery, stratum, catch * scale, females, sexed * scale - females))

    for i in range(years):
        add(1980 + i, "greenland", "", 200, 40, 0.35)
        add(1980 + i, "norway", "", 50, 50, 0.4)
        add(1980 + years + i, "greenland", "NW+CW", 100, 60, 0.36)
        add(1980 + years + i, "greenland", "SW", 50, 30, 0.15 + 0.3 * i / years)
    return pd.DataFrame(rows, columns=["year", "fishery", "stratum", "catch", "females", "males"])


def one_stock(capacity, selectivity=0.3, catch=2000, years=25, seed=0):
    """One hunt, wholly sexed, on a stock small enough to show it."""
    rng, removals = np.random.default_rng(seed), np.zeros((0, 2))
    for _ in range(years):
        females = rng.binomial(catch, 1 / (1 + selectivity * project(removals, capacity)[1][-1]))
        removals = np.r_[removals, [[females, catch - females]]]
    frame = pd.DataFrame(removals.astype(int), columns=["females", "males"])
    return frame.assign(year=2000 + frame.index, fishery="greenland", stratum="", catch=catch)


@pytest.fixture(scope="session")
def plain():
    return SimpleNamespace(
        **{f.__name__: f for f in (project, ratio, minus_log_likelihood, redistributed, two_strata, one_stock)}
    )


@pytest.fixture
def frame():
    return two_strata()


@pytest.fixture(scope="session")
def catches():
    return sexratio.read_catches(two_strata())


@pytest.fixture(scope="session")
def depleted():
    return sexratio.read_catches(one_stock(100_000))

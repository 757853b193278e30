"""The variance between transects, on counts alone, so that thousands of surveys take a moment."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from whalecore.hazard import encounters


def legs_of(block, effort, found):
    share = effort / np.bincount(block, effort)[block]
    return encounters.Legs(block, found, np.bincount(block, found)[block] * share, share)


def test_the_variance_is_statsmodels_hc2_for_a_ratio():
    rng = np.random.default_rng(0)
    effort = rng.uniform(1, 9, 15)
    found = rng.poisson(effort * rng.gamma(4, 1, 15)) * 1.0
    ratio = sm.WLS(found, effort, weights=1 / effort).fit()
    scaled = sm.OLS(found / np.sqrt(effort), np.sqrt(effort)).fit(cov_type="HC2")
    spread = encounters.spread(legs_of(np.zeros(15, int), effort, found), np.arange(15))
    assert ratio.params[0] == pytest.approx(found.sum() / effort.sum())
    assert np.sqrt(spread.squared_cv[0]) == pytest.approx(scaled.bse[0] / scaled.params[0])


def test_a_block_with_few_transects_borrows_the_right_variance():
    rng, block, borrowed = np.random.default_rng(0), np.repeat([0, 1, 2], [1, 30, 30]), []
    for _ in range(500):
        counts = rng.poisson(40 * rng.gamma(4, 0.25, len(block))) * 1.0
        sightings = np.bincount(block, counts)
        own = encounters.spread(legs_of(block, np.ones(len(block)), counts), np.arange(len(block)))
        squared_cv, freedom = encounters.with_borrowed(own, 1 / sightings, sightings)
        assert squared_cv[1:].tolist() == own.squared_cv[1:].tolist() and freedom == pytest.approx([58, 29, 29])
        borrowed.append(squared_cv[0] - 1 / sightings[0])
    assert np.mean(borrowed) == pytest.approx(0.5**2, rel=0.06)


@pytest.mark.parametrize(("legs", "least"), [(1, 0.95), (4, 0.85)])
def test_legs_are_joined_until_the_variance_is_about_right(legs, least):
    rng, block, means, variances = np.random.default_rng(0), np.zeros(30 * legs, int), [], []
    for _ in range(1000):
        counts = rng.poisson(20 / legs * rng.gamma(4, 0.25, 30).repeat(legs)) * 1.0
        found = legs_of(block, np.ones(len(block)), counts)
        means.append(counts.sum())
        variances.append(
            encounters.spread(found, encounters.transects_by_autocorrelation(found)).squared_cv * counts.sum() ** 2
        )
    assert least < np.mean(variances) / (30 * (20 + 20**2 * 0.25)) < 1.1


def test_a_label_names_a_transect_only_within_its_block():
    numbers = encounters.transects_by_label(np.array([0, 0, 0, 1]), pd.Series(["b", "a", "b", "b"]))
    assert numbers.tolist() == [1, 0, 1, 2]

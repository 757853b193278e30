import numpy as np
import pytest

from whalecore import hazard
from whalecore.hazard.clustering import Transect, minimum_contrast, neyman_scott_k


def test_k_is_the_weighted_count_of_pairs():
    rng, h = np.random.default_rng(0), np.linspace(0.05, 20, 400)
    line = Transect(
        rng.uniform(0, 100, 40), rng.integers(1, 3, 40) * 1.0, 0.5, np.array([30.0, 100]), np.array([1.0, 2.5])
    )
    weights = line.tracks / np.where(line.along_km < 30, 1, 2.5)
    apart, products = np.abs(line.along_km - line.along_km[:, None]), np.outer(weights, weights) * (1 - np.eye(40))
    plain = [100 * (products * (apart <= at) / (1 - apart / 100)).sum() / products.sum() for at in h]
    assert line.ripley_k(h) == pytest.approx(plain, rel=1e-3, abs=1e-9)


def test_minimum_contrast_inverts_the_k_function():
    h = 30 * np.linspace(0.03, 1, 30) ** 2
    assert minimum_contrast(h, neyman_scott_k(h, 0.002, 4.0, 0.6), 0.6) == pytest.approx((0.002, 4.0), rel=1e-4)


@pytest.mark.parametrize(("size", "radius"), [(12, 2.0), (60, 5.0)])
def test_known_clusters_are_recovered(make_scenario, size, radius):
    truth = make_scenario(km=8000, density=0.02, clusters=(size, radius))
    found = hazard.fit_clusters(truth.model.with_survey(truth.simulate(0)), seed=0).mean()
    assert (found["cluster_size"], found["radius_km"]) == pytest.approx((size, radius), rel=0.2)


def test_changing_conditions_are_not_mistaken_for_clusters(make_scenario):
    truth = make_scenario(km=60, density=0.2)
    model = truth.model.with_coefficients(dict(truth.model.coefficients) | {"range:sea[calm]": 0.8})
    truth = hazard.Scenario(model, abundance={"North": 2000, "South": 0})
    found = [hazard.fit_clusters(model.with_survey(truth.simulate(seed)), seed=seed) for seed in range(15)]
    assert sum(table["kappa"].notna().sum() for table in found) <= 3
    assert found[0].loc["South"].isna().tolist() == [False, *[True] * 5]


def test_kappa_is_half_the_density_around_a_whale():
    offsets = np.random.default_rng(0).normal(0, 2.0 * np.sqrt(2), (400_000, 2))
    from_own_cluster = 12 * np.mean(np.hypot(*offsets.T) < 0.5) / (np.pi * 0.25)
    assert hazard.cluster_density(0.005, 12, 2.0) == pytest.approx((0.005 * 12 + from_own_cluster) / 2, rel=0.04)


def test_k_is_exactly_zero_short_of_the_nearest_pair():
    """The fit takes its fourth root, which would turn a rounding error into one in the fifth figure."""
    for seed in range(20):
        widths = np.random.default_rng(seed).uniform(0.5, 3, 50)
        line = Transect(np.arange(50) + 0.5, np.ones(50), 0.5, np.arange(1.0, 51), widths)
        assert (line.ripley_k(np.array([0.1, 0.9, 1.1])) > 0).tolist() == [False, False, True]

"""The Appendix's generator, and the bounds of Table 1."""

from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize

from whalecore import FitWarning, InputError, sexratio
from whalecore.sexratio import deviances, generator, optimiser
from whalecore.sexratio.design import arrange
from whalecore.sexratio.likelihood import LOGIT_STARTS, Likelihood, Surveys
from whalecore.sexratio.population import solve_dynamics


def source(catch, sexed, capacity=1e9, years=10, sigma=0.9, likelihood="normal", **how):
    """A generator with three females in four, for a steady hunt."""
    rows = pd.DataFrame(
        {"year": 2000 + np.arange(years), "catch": catch, "females": sexed // 2, "males": sexed - sexed // 2}
    )
    catches = sexratio.read_catches(rows.assign(fishery="greenland", stratum=""))
    design = arrange(catches, "5", catches.roles, beta_binomial=likelihood != "normal")
    parts = solve_dynamics(None, 0.02), 1e9, Surveys(), LOGIT_STARTS
    model = Likelihood(design, *parts)
    return generator.Generator(model, np.array([capacity]), np.full((1, years), 1 / 3), np.full(years, sigma), **how)


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("how", "variance"),
    [
        # The catch's variance scaled to the sample, plus the hypergeometric's.
        ({}, 0.2**2 * 0.81 * 150 + 40 * 160 / 199 * (0.1875 - 0.81 * 0.75 / 200)),
        ({"sampling": "direct", "sigma": 0.7}, 0.49 * 30 + 1 / 12),
        ({"likelihood": "beta-binomial", "sigma": 0.05}, stats.betabinom(40, 15, 5).var()),
    ],
)
def test_generated_females_have_the_mean_and_variance_of_theory(how, variance):
    data = source(200, 40, **how).draw(np.random.default_rng(0), 400)[0]
    assert data.females.mean() == pytest.approx(30, abs=0.2)
    assert data.females.var() == pytest.approx(variance, rel=0.1)  # About four standard errors.
    np.testing.assert_allclose(data.removals.sum(axis=2), 200)
    assert data.removals[..., 0].mean() == pytest.approx(150, abs=1)


@pytest.mark.kernel
def test_autocorrelation_inflates_the_variance_as_a_markov_chain_does():
    females = source(50_000, 40, sigma=0, autocorrelation=0.5).draw(np.random.default_rng(0), 400)[0].females
    lags = np.abs(np.subtract.outer(np.arange(40), np.arange(40)))
    assert females.var() == pytest.approx(0.1875 * (0.5**lags).sum(), rel=0.07)


def test_a_whole_catch_sampled_is_the_catch_and_no_sex_is_negative():
    data = source(6, 6, sigma=3, autocorrelation=0.9).draw(np.random.default_rng(0), 50)[0]
    np.testing.assert_array_equal(data.females, data.removals[..., 0])
    assert data.removals.min() == 0 and data.females.max() == 6


def test_each_years_sexes_follow_the_stock_that_earlier_catches_left(plain):
    data = source(5000, 5000, capacity=150_000, sigma=0).draw(np.random.default_rng(0))[0]
    ratio = plain.project(data.removals[0], 150_000)[1][:-1]
    np.testing.assert_array_equal(data.females[0], np.rint(5000 / (1 + ratio / 3)))


@pytest.mark.kernel
@pytest.mark.parametrize("search", deviances.SEARCHES)
def test_a_capacity_that_never_bears_the_catch_fails_and_is_rejected(search):
    simulated = deviances.simulate(source(200, 5, capacity=100.0, years=3), 2, seed=0, search=search)
    assert np.isnan(simulated.deviance).all() and not simulated.converged.any()
    assert (simulated.redraws == generator.MAX_REDRAWS).all() and simulated.critical(np.array([0.05])) == 0


def test_profile_bounds_are_where_the_deviance_meets_chi_squared(depleted):
    bounds = sexratio.lower_bounds(depleted, upper_capacity=2e6)
    fit = bounds.fit
    assert bounds.method == "profile" and bounds.replicates.empty and not bounds.errors.to_numpy().any()
    for level in (0.025, 0.1):
        root = brentq(lambda K: fit.deviance(K).item() - stats.chi2.isf(2 * level, 1), 9e4, fit.capacity, xtol=0.1)  # noqa: B023
        assert bounds.table.capacity[level] == pytest.approx(root, rel=2e-4)
    assert bounds.table.capacity[0.5] == pytest.approx(fit.capacity)
    path = sexratio.project(depleted, bounds.table.capacity[0.05]).loc[bounds.year]
    np.testing.assert_allclose(bounds.table.loc[0.05, ["abundance", "depletion"]], path[["abundance", "depletion"]])
    assert bounds.year == 2024 and "by profile, Model 5, at the start of 2024" in repr(bounds)


@pytest.mark.parametrize(("dispersion", "search"), [("estimated", "global"), ("fixed", "global"), ("fixed", "local")])
def test_with_strong_data_the_simulated_deviance_has_its_classical_distribution(plain, dispersion, search):
    catches = sexratio.read_catches(plain.one_stock(100_000, catch=3000, years=15))
    options = {"upper_capacity": 2e6, "method": "simulation", "sampling": "direct", "dispersion": dispersion}
    bounds = sexratio.lower_bounds(catches, replicates=200, search=search, **options)
    # With σ known it is χ². With σ estimated it is a function of an F ratio, as in any regression.
    deviance = bounds._simulated.deviance[:, 0]
    if dispersion == "fixed":
        assert stats.kstest(deviance, stats.chi2(1).cdf).pvalue > 0.001
    else:
        assert stats.kstest(13 * np.expm1(deviance / 15), stats.f(1, 13).cdf).pvalue > 0.001
    assert (deviance > bounds.critical[0.1].iloc[0]).sum() == 20
    at_bound = np.interp(bounds.table.capacity[0.1], bounds.critical.index[::-1], bounds.critical[0.1][::-1])
    assert bounds.fit.deviance(bounds.table.capacity[0.1]).item() == pytest.approx(at_bound, rel=0.01)
    assert (bounds.fit.parameters.status["sigma"].item() == "held") == (dispersion == "fixed")


def test_a_local_search_ends_where_a_fine_walk_from_the_truth_does(catches):
    fit = sexratio.fit(catches, "4b")
    likelihood, true = fit.solution.likelihood, 20 * fit.smallest_capacity
    source = generator.generator_from_fit(fit.solution, np.array([true]))
    data, column = source.draw(np.random.default_rng(0), 200)[0], np.full((200, 1), true)
    local, wide = likelihood.local_profile(data, column), likelihood.profile(data, column)
    grid = deviances.from_reach(np.linspace(0, 1, 400), local.smallest[:, None], likelihood.upper_capacity)
    falls = []
    for side, order in ((np.maximum, -1), (np.minimum, 1)):
        steps = np.diff(likelihood.at(data, side(grid, true)).value[:, ::order])
        falls.append(-2 * (steps * np.logical_and.accumulate(steps < 1e-9, axis=1)).sum(axis=1))
    # A stride may pass over a ripple that the fine walk stops at.
    assert (np.abs(local.deviance[:, 0] - np.maximum(*falls)) < 0.005).mean() > 0.97
    assert local.deviance.min() >= 0 and (local.deviance < wide.deviance + 0.005).all()
    assert (local.deviance < wide.deviance - 0.1).any() and local.best.converged.all()


@pytest.mark.parametrize("multiple", [0.98, 1.05, 20])
def test_with_one_maximum_a_local_search_finds_what_scipy_does(plain, multiple):
    frame = plain.one_stock(100_000).assign(period="all")
    fit, sigma = sexratio.fit(sexratio.read_catches(frame), upper_capacity=2e6), 0.7

    def minus_log_likelihood(x):
        expected = frame.catch / (1 + np.exp(x[1]) * plain.ratio(frame, 1e5 * np.exp(x[0])))
        return np.sum((frame.females - expected) ** 2 / (2 * sigma**2 * expected) + np.log(sigma**2 * expected) / 2)

    best = minimize(minus_log_likelihood, [0, -1.2], method="Nelder-Mead", options={"xatol": 1e-4, "fatol": 1e-5})
    held = fit.solution.data._replace(dispersions=np.log([[sigma]]))
    found = fit.solution.likelihood.local_profile(held, np.array([[multiple * 1e5]])).best
    assert found.value.item() == pytest.approx(best.fun, abs=1e-3)
    assert found.capacity.item() == pytest.approx(1e5 * np.exp(best.x[0]), rel=1e-3)


def test_the_warm_start_raises_no_critical_value_and_leaves_the_observed_deviance(catches):
    wide, local = (
        sexratio.lower_bounds(catches, replicates=60, method="simulation", **search)
        for search in ({}, {"search": "local"})
    )
    pd.testing.assert_series_equal(wide.observed, local.observed)
    assert (local.critical <= wide.critical + 0.005).all(axis=None) and not local.critical.equals(wide.critical)
    assert not local.replicates[["failed", "negative"]].any(axis=None)


def test_a_wider_limit_on_the_logits_is_kept_and_never_fits_worse(catches):
    fits = {limit: sexratio.fit(catches, "3", capacity=50_000, logit_limit=limit) for limit in (0.1, 3, 12, None)}
    assert fits[0.1].log_likelihood < fits[3].log_likelihood <= fits[12].log_likelihood + 1e-6
    assert fits[12].log_likelihood == fits[None].log_likelihood
    assert fits[0.1].parameters.estimate.filter(like="logit").abs().max() == pytest.approx(0.1)


def test_the_monte_carlo_error_is_the_spread_between_seeds(plain):
    depleted = sexratio.read_catches(plain.one_stock(20_000, catch=700, years=10))
    options = {"replicates": 50, "upper_capacity": 2e6, "method": "simulation", "levels": [0.1]}
    runs = [sexratio.lower_bounds(depleted, seed=seed, **options) for seed in range(8)]
    spread = np.std([run.table.capacity.item() for run in runs], ddof=1)
    assert 0.5 < np.mean([run.errors.capacity.item() for run in runs]) / spread < 2


def test_by_default_the_bounds_scale_with_the_catches(plain):
    frame = plain.one_stock(100_000)
    larger = frame.assign(**frame[["catch", "females", "males"]] * 10)
    small, large = (sexratio.lower_bounds(sexratio.read_catches(each)).table for each in (frame, larger))
    np.testing.assert_allclose(large, small * [10, 10, 1], rtol=1e-3)


def test_absurd_input_is_remarked_on(catches, frame):
    assert any("calves a year" in note for note in sexratio.fit(catches, msyr=0.1).notes)
    assert not any("calves a year" in note for note in sexratio.fit(catches).notes)
    males = sexratio.read_catches(frame.assign(females=0, males=frame.females + frame.males))
    with pytest.warns(FitWarning, match="all of one sex"):
        fit = sexratio.fit(males)
    assert fit.problems and set(fit.problems) <= set(fit.notes)


def test_the_seed_alone_fixes_the_bounds(catches):
    with joblib.parallel_config("threading"):
        one, two, other = (
            sexratio.lower_bounds(catches, replicates=52, seed=seed, jobs=jobs, method="simulation")
            for seed, jobs in ((1, 1), (1, 2), (2, 1))
        )
    pd.testing.assert_frame_equal(one.table, two.table, check_exact=True)
    assert list(one.table) == ["capacity", "abundance", "depletion"] and list(one.table.index) == [
        0.025,
        0.05,
        0.1,
        0.5,
    ]
    assert not one.critical.equals(other.critical)


def test_model_3_never_fails_or_gives_a_negative_deviance(catches):
    with pytest.warns(FitWarning, match="too few for the level 0.025"):
        bounds = sexratio.lower_bounds(catches, "3", replicates=20, method="simulation")
    assert bounds.replicates.sum()[["fitted", "failed", "negative"]].tolist() == [180, 0, 0]
    assert any("too few for the level 0.025" in note for note in bounds.notes)


def test_generated_surveys_scatter_about_the_generated_stock(catches):
    fit = sexratio.fit(catches, surveys=pd.DataFrame({"year": [1980], "estimate": [9000], "cv": [0.3]}))
    surveys = generator.generator_from_fit(fit.solution, np.array([12_000.0]))
    logs = surveys.draw(np.random.default_rng(0), 600)[0].log_surveys
    np.testing.assert_allclose([logs.mean(), logs.std()], [np.log(12_000), np.sqrt(np.log(1.09))], atol=0.03)


def test_fits_that_do_not_converge_are_counted_and_kept(catches, monkeypatch):
    def every_other(*arguments):
        deviance, converged, redraws = batch(*arguments)
        converged[::2] = False
        return deviance, converged, redraws

    batch = deviances._batch
    monkeypatch.setattr(deviances, "_batch", every_other)
    with pytest.warns(FitWarning, match="27 of 45 replicates failed") as caught:
        bounds = sexratio.lower_bounds(catches, replicates=5, method="simulation", levels=[0.5])
    assert len(caught) == len(bounds.problems) == 1 and bounds.replicates.fitted.sum() == 45


def test_there_are_no_bounds_if_every_replicate_fails(catches, monkeypatch):
    sexratio.fit(catches)  # The kernels take their own copy of the criterion when they are compiled.
    monkeypatch.setattr(optimiser, "GRADIENT_TOLERANCE", 0.0)
    with pytest.warns(FitWarning, match="did not converge"):
        assert repr(sexratio.lower_bounds(catches, method="profile")).count("did not converge") == 1
        with pytest.raises(RuntimeError, match="all 45 replicates .* failed, most often with 'the search did not"):
            sexratio.lower_bounds(catches, replicates=5, method="simulation", levels=[0.5])


def test_a_batch_that_breaks_is_not_passed_over(monkeypatch):
    def overflow(*_):
        raise FloatingPointError("overflow")

    sound = source(200, 40)
    with pytest.raises(ValueError, match="could not be broadcast"):  # A fault in the code is raised as it is.
        deviances.simulate(replace(sound, likelihood=replace(sound.likelihood, upper_capacity=np.ones(7))), 3, 0)
    monkeypatch.setitem(deviances.SEARCHES, "global", overflow)
    with pytest.raises(RuntimeError, match="1 batches of replicates failed"):
        deviances.simulate(sound, 3, 0)


def test_the_crossing_is_the_smallest_capacity_not_rejected():
    curves = deviances.Curves(np.linspace(0, 1, 5)[None], np.array([[0, 9, 1, 9, 16.0]]), np.array([1000.0]), 1e5)
    np.testing.assert_allclose(curves.crossing(np.array([4.0, 0.25, 25])), [[0.625, 0.25 / 6, 1]])
    assert deviances.to_reach(curves.capacity(np.array([[0.3]])), 1000.0, 1e5) == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": [0.95]}, "a 95% lower bound has the level 0.05"),
        ({"levels": [5]}, "finite number.* 0 and below 1"),
        ({"capacity": 9000}, "cannot be held"),
        ({"replicates": 10**6}, "replicates must.* 2 to 100,000"),
        ({"seed": -1}, "seed must"),
        ({"method": "bootstrap"}, "method must be one of"),
        ({"search": "warm"}, "search must be one of 'global', 'local'"),
        ({"logit_limit": 6}, "Model 5 has no use for it"),
        ({"model": "3", "logit_limit": 0}, "logit_limit .*finite number.* 0 and below 50"),
        ({"logit_starts": [0, 0, 0, 0]}, "Model 5 has no use for it"),
        ({"model": "3", "logit_starts": [0, 0]}, "rows of four logits"),
        ({"autocorrelation": 1}, "at least 0 and below 1"),
        ({"autocorrelation": 0.3, "sampling": "direct"}, "belongs to the Appendix's sampling"),
    ],
)
def test_bad_arguments_are_refused(catches, options, message):
    with pytest.raises(InputError, match=message):
        sexratio.lower_bounds(catches, **options)

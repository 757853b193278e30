"""The share model against a linear model that equals it, quadrature, sampling and known truth."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize
from scipy.special import expit, logit, logsumexp, softmax
from scipy.stats import chi2, norm

from whalecore import FitWarning, InputError, variance
from whalecore.variance import shares
from whalecore.variance.laplace import ShareModel


def surveys(regions=4, years=4, sd=0.4, cv=0.2, seed=1):
    rng = np.random.default_rng(seed)
    shares = softmax(np.log(np.arange(1.0, regions + 1)) + sd * rng.normal(size=(years, regions)), axis=1)
    sizes = 1e4 * np.exp(0.05 * np.arange(years))[:, None] * shares * np.exp(cv * rng.normal(size=shares.shape))
    frame = pd.DataFrame(product(range(2000, 2000 + years), "ABCDEFGH"[:regions]), columns=["year", "block"])
    return frame.assign(estimate=sizes.ravel(), cv=cv)


def fit(frame, **options):
    return variance.fit_shares(variance.read_estimates(frame), **options)


def test_free_totals_make_it_a_linear_model():
    """Each year's total absorbs that year's normalising factor, so Laplace's method is exact."""
    frame = surveys().drop([1, 6])
    logs = frame.assign(cv=np.sqrt(np.log1p(frame["cv"] ** 2)))
    linear, shares = variance.fit(variance.read_estimates(logs), "block + C(year)"), fit(frame, trend_from="never")
    assert linear.variance > 0 and shares.growth_rate is None
    assert_allclose([shares.variance, *shares.interval()], [linear.variance, *linear.interval()], rtol=1e-5)
    assert_allclose([shares.sd_se, shares.log_likelihood], [linear.sd_se, linear.log_likelihood], rtol=1e-4)
    assert "Share model" in repr(shares)


def test_laplace_agrees_with_quadrature_and_sampling():
    """With two regions only the difference of their effects matters, which leaves one dimension for each year."""
    frame = surveys(regions=2, years=3, sd=0.6)
    fitted, sd = fit(frame, trend_from=2000), 0.3
    y, noise = np.log(frame["estimate"].to_numpy()), np.log1p(0.2**2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    effects = np.array(list(product(nodes, repeat=3))) * sd * np.sqrt(2)
    masses = np.log(np.array(list(product(weights / weights.sum(), repeat=3)))).sum(axis=1)
    X = np.c_[np.ones(6), frame["year"] - 2000]
    projection, step, heights = np.eye(6) - X @ np.linalg.pinv(X), 0.1, []
    for mu in np.arange(-4, 4, step):
        first = expit(mu + effects)
        residual = (y - np.log(np.stack([first, 1 - first], axis=-1)).reshape(-1, 6)) @ projection
        heights.append(logsumexp(masses - 0.5 * (residual**2).sum(axis=1) / noise))
    exact = logsumexp(heights) + np.log(step) - 2 * np.log(2 * np.pi * noise) - np.linalg.slogdet(X.T @ X)[1] / 2
    assert fitted.profile(sd**2) == pytest.approx(exact, abs=0.02)
    sampled, error = fitted.sample_profile(sd**2, replicates=500).loc[sd**2]
    assert error < 0.01 and sampled == pytest.approx(exact, abs=4 * error)


def test_integrating_over_the_totals_is_laplace_s_method_in_those_coordinates():
    fitted = fit(surveys(regions=3, years=3).drop([4, 6]), trend_from=2001, log_totals=False)
    model, y = fitted._model, fitted._y

    def misfit(x, sd):
        return model._state(y, np.concatenate([np.log(x[..., :2]), x[..., 2:]], axis=-1), sd)[0]

    for sd in (0.1, 0.6):
        peak = model.peak(y, sd, fitted._peak)[0]
        point = np.r_[np.exp(peak[:2]), peak[2:]]
        size = 1e-4 * np.r_[point[:2], np.ones(model.size - 2)]
        a = np.diag(size)
        hessian = sum(s * t * misfit(point + s * a + t * a[:, None], sd) for s in (1, -1) for t in (1, -1))
        volume = -np.linalg.slogdet(hessian / np.outer(size, size) / (8 * np.pi))[1] / 2
        assert fitted.profile(sd**2) == pytest.approx(model._constant - misfit(point, sd) + volume, abs=1e-4)


def test_sampling_over_the_totals_adds_their_log_normal_mean():
    """At σ = 0 in a balanced table of two equal regions, each log total is its year's mean, with a known variance."""
    frame = surveys(regions=2, years=2, sd=0.0, cv=0.5).assign(estimate=100.0)
    logged, unlogged = (fit(frame, log_totals=choice) for choice in (True, False))
    heights = [one.sample_profile(0, replicates=4000)["log_likelihood"].item() for one in (logged, unlogged)]
    noise, mu = np.log1p(0.5**2), np.linspace(-6, 6, 2001)
    weights, offset = norm.pdf(mu, 0, np.sqrt(noise)), -np.log(expit(mu) * expit(-mu)) / 2
    exact = np.log(np.average(np.exp(2 * (np.log(100) + offset + noise / 4)), weights=weights))
    assert heights[1] - heights[0] == pytest.approx(exact, abs=0.005)


def test_the_growth_rate_s_error_is_that_of_a_regression_when_the_shares_are_steady():
    frame = surveys(years=6).assign(estimate=100.0)
    fitted = fit(frame, trend_from=2000)
    exact = np.sqrt(np.log1p(0.2**2) / ((frame["year"] - frame["year"].mean()) ** 2).sum())
    assert fitted.sd == 0 and fitted.growth_rate_se == pytest.approx(exact) and fit(frame).growth_rate_se is None


def test_a_held_growth_rate_is_a_slice_of_the_free_model():
    """At the free fit's ω and σ the peak is the same, and the volume loses only ω's own normal integral."""
    frame = surveys().drop([1, 6])
    free = fit(frame, trend_from=2001)
    held = fit(frame, trend_from=2001, growth_rate=free.growth_rate)
    lost = np.log(np.sqrt(2 * np.pi) * free.growth_rate_se)
    assert held.profile(free.variance) == pytest.approx(free.log_likelihood - lost, abs=1e-6)
    assert_allclose(np.diff(np.log(held.totals))[1:], free.growth_rate)
    assert held.growth_rate_se is None


def test_the_curvature_is_exact_where_estimates_cover_several_regions():
    frame = surveys()
    whole = frame[:2].assign(block="AB", estimate=frame["estimate"][:2].sum())[:1]
    fitted = fit(pd.concat([whole, frame[2:]]), trend_from=2001, parts={"AB": ["A", "B"]})
    model, y = fitted._model, fitted._y
    peak, factor, _ = model.peak(y, 0.5, model.start(y))
    a = 1e-4 * np.eye(model.size)
    hessian = sum(s * t * model._state(y, peak + s * a + t * a[:, None], 0.5)[0] for s in (1, -1) for t in (1, -1))
    assert_allclose(factor @ factor.T, hessian / 4e-8, atol=1e-4)
    assert model.expected(peak, 0.5)[0][0] == pytest.approx(y[0], abs=0.3)


def test_the_search_for_the_peak_leaves_a_shallow_saddle():
    """Two like regions whose sum has jumped: one of them explains that a little better than both do."""
    year, y = np.array([0, 0, 0, 1, 1]), np.array([1e-6, 0, 0, 3.8, 0])
    model = ShareModel(np.eye(2)[year], year, np.r_[np.eye(3), [[1, 1, 0], [0, 0, 1]]], 0.01 * np.eye(5))
    peak = model.peak(y, 1.0, model.start(y))[0]
    best = minimize(lambda unknowns: model._state(y, unknowns, 1.0)[0], np.linspace(1, 0, model.size), tol=1e-9)
    assert model._state(y, peak, 1.0)[0] == pytest.approx(best.fun, abs=1e-6)
    assert abs(peak[-3] - peak[-2]) > 0.1


def test_a_long_precise_series_gives_the_truth():
    fitted = fit(surveys(years=25, sd=0.3, cv=0.02), trend_from=2000)
    assert fitted.sd == pytest.approx(0.3, abs=3 * fitted.sd_se) and fitted.sd_se < 0.03
    assert fitted.growth_rate == pytest.approx(0.05, abs=0.002)
    assert_allclose(fitted.shares, [0.1, 0.2, 0.3, 0.4], rtol=0.15)
    assert_allclose(fitted.totals, 1e4 * np.exp(0.05 * np.arange(25)), rtol=0.03)


def test_units_order_and_calendar_change_nothing():
    frame = surveys()
    moved = frame.assign(estimate=frame["estimate"] / 1000, year=frame["year"] - 500)[::-1]
    moved["block"] = moved["block"].replace({"A": "Z"})
    assert fit(moved, trend_from=1501).variance == pytest.approx(fit(frame, trend_from=2001).variance, rel=1e-5)


def test_the_range_of_two_shares_is_logit_normal():
    fitted = fit(surveys(regions=2))
    ends = expit(logit(fitted.shares["A"]) + norm.ppf([0.05, 0.95]) * 0.3 * np.sqrt(2))
    assert_allclose(fitted.share_interval(sd=0.3).loc["A"], ends, rtol=2e-3)
    ends = expit(logit(0.8) + norm.ppf([0.25, 0.75]) * 0.3 * np.sqrt(2))
    around = pd.Series({"north": 4000, "south": 1000})
    assert_allclose(fitted.share_interval(0.5, sd=0.3, around=around).loc["north"], ends, rtol=2e-3)


def test_the_bias_correction_solves_the_closed_form():
    """In a balanced table the estimate is a scaled χ² less the sampling variance, whose mean is a plain integral."""
    fitted, noise = fit(surveys(regions=3, years=3, sd=0.5, cv=0.1)), np.log1p(0.1**2)
    draws = chi2.ppf((np.arange(4000) + 0.5) / 4000, 4) / 4
    exact = brentq(lambda sd: np.sqrt(np.maximum((sd**2 + noise) * draws - noise, 0)).mean() - fitted.sd, 0, 3)
    corrected = fitted.correct_bias(replicates=200, steps=2, jobs=1)
    assert corrected.sd == pytest.approx(exact, abs=3 * corrected.mcse) and corrected.mcse < 0.04 * exact
    first, second = corrected.path.to_dict("records")
    assert second["sd"] == pytest.approx(2 * fitted.sd - first["mean"]) and first["failures"] == 0
    assert corrected.problems == fitted.problems and "0 fits failed" in repr(corrected)
    assert corrected.summary()["estimate"].tolist() == [fitted.sd, corrected.sd]
    assert corrected.plot().axes[0].lines[0].get_ydata().tolist() == [fitted.sd, second["sd"], corrected.sd]


def test_many_balanced_tables_fitted_together_have_no_bias():
    """Their joint estimate of the variance is a mean of χ² variables, with four degrees of freedom for each table."""
    fitted, noise = fit(surveys(regions=3, years=3, sd=0.5, cv=0.1)), np.log1p(0.1**2)
    found = fitted.large_sample_bias(replicates=600, jobs=1)
    error = (fitted.variance + noise) * np.sqrt(2 / (4 * 600)) / (2 * fitted.sd)
    assert found["mcse"] == pytest.approx(error, rel=0.15) and abs(found["bias"]) < 3 * error
    assert found["failures"] == 0


def test_failed_replicates_are_counted(monkeypatch):
    fitted, original, outcomes = fit(surveys()), ShareModel.estimate_sd, iter([True, False, True, True])

    def flaky(*args, **kwargs):
        if not next(outcomes, False):
            raise RuntimeError("no peak")
        return original(*args, **kwargs)

    monkeypatch.setattr(ShareModel, "estimate_sd", flaky)
    with pytest.warns(FitWarning, match="1 of 4 replicates failed.*no peak"):
        corrected = fitted.correct_bias(replicates=4, steps=1, jobs=1)
    assert corrected.path["failures"].tolist() == [1] and "Problem: 1 of" in repr(corrected) and corrected.plot()
    with pytest.raises(InputError, match="too sparse.*no peak"):
        fitted.correct_bias(replicates=4, jobs=1)
    with pytest.raises(InputError, match="cannot identify the share model: no peak"):
        fit(surveys())


def test_many_failures_of_the_large_sample_bias_warn(monkeypatch):
    fitted, original, calls = fit(surveys()), ShareModel.peak, iter(range(100))

    def flaky(*args):
        if next(calls) == 0:
            raise np.linalg.LinAlgError("singular")
        return original(*args)

    monkeypatch.setattr(ShareModel, "peak", flaky)
    with pytest.warns(FitWarning, match="1 of 5 replicates failed") as caught:
        assert fitted.large_sample_bias(replicates=5, jobs=1)["failures"] == 1
    assert caught[0].filename == __file__


@pytest.mark.parametrize("fault", [ValueError, NotImplementedError, IndexError])
def test_a_programming_error_is_no_failed_fit(monkeypatch, fault):
    def broken(*args):
        raise fault("a slip")

    fitted = fit(surveys())
    monkeypatch.setattr(ShareModel, "peak", broken)
    for call in (fitted.correct_bias, fitted.large_sample_bias, lambda: fitted.profile(1), lambda: fit(surveys())):
        with pytest.raises(fault, match="^a slip$"):
            call()


@pytest.mark.parametrize("value", [np.nan, 800.0])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_degenerate_replicate_is_a_failed_fit(monkeypatch, value):
    fitted, simulate = fit(surveys()), shares._simulate

    def spoilt(*args):
        y, truth = simulate(*args)
        return np.r_[value, y[1:]], truth

    monkeypatch.setattr(shares, "_simulate", spoilt)
    for resample in (fitted.correct_bias, fitted.large_sample_bias):
        with pytest.raises(InputError, match="too sparse"):
            resample(replicates=2, jobs=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(surveys(regions=1)), "two regions"),
        (lambda: fit(surveys(years=1)), "cannot identify the additional variance"),
        (lambda: fit(surveys(years=251)), "limit of 1,000"),
        (lambda: fit(surveys(), trend_from=2003), "two years or more"),
        (lambda: fit(surveys(), trend_from="2001"), "trend_from, .*it is"),
        (lambda: fit(surveys(), trend_from=np.nan), "trend_from must be a finite number"),
        (lambda: fit(surveys(), log_totals="no"), "True or False"),
        (lambda: fit(surveys(), growth_rate=0.0), "needs trend_from"),
        (lambda: fit(surveys(), trend_from=2000, growth_rate=np.nan), "at least -1 and at most 1"),
        (lambda: fit(surveys(), parts=["A"]), "must map a block"),
        (lambda: fit(surveys(), parts={"A": 3}), "must be a list"),
        (lambda: fit(surveys(), parts={"A": np.array(["A1", "A2"])}), "share of A2"),
        (lambda: fit(surveys(), trend_from=2000).profile(1e20), "Laplace's method fails"),
        (lambda: fit(surveys(), parts={"X": ["A"]}), "not among the blocks"),
        (lambda: fit(surveys(), parts={"A": "BC"}), "must be a list"),
        (lambda: fit(surveys(), parts={"A": ["A1", "A2"]}), "share of A2"),
        (lambda: fit(surveys(sd=14)), "still rises"),
        (lambda: fit(surveys()).correct_bias(replicates=1), "replicates must be"),
        (lambda: fit(surveys()).sample_profile(-1), "variance must be"),
        (lambda: fit(surveys(), trend_from=2000).sample_profile(1e20), "Laplace's method fails"),
        (lambda: fit(surveys()).share_interval(around=pd.Series([1, 0])), "around must be"),
    ],
)
def test_a_refusal_says_why(call, message):
    with pytest.raises(InputError, match=message):
        call()

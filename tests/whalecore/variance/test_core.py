"""The REML core against closed forms and plain linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import chi2

from whalecore import InputError, variance
from whalecore.variance import core


def problem(seed, n=14, q=None):
    rng = np.random.default_rng(seed)
    X, root = np.c_[np.ones(n), rng.normal(size=(n, 2))], rng.normal(size=(n, n)) / n
    V = root @ root.T + np.diag(rng.uniform(0.02, 0.5, n))
    return rng.normal(size=n) * rng.uniform(0.2, 2), X, V, np.eye(n) if q is None else rng.normal(size=(n, q))


def test_equal_variances_have_a_closed_form():
    y = np.array([1.0, 2.5, 0.2, 4.0, 3.1, 2.2])
    fit = variance.reml(y, np.ones(6), np.full(6, 0.3))
    spread = y.var(ddof=1)
    assert_allclose([fit.variance, fit.coefficients[0], fit.covariance[0, 0]], [spread - 0.3, y.mean(), spread / 6])
    assert_allclose(fit.random_effects, (y - y.mean()) * (spread - 0.3) / spread)
    assert_allclose(fit.residuals, y - y.mean())
    assert_allclose(fit.sd_se, spread * np.sqrt(2 / 5) / (2 * fit.sd))

    def excess(ratio):
        return 5 * (np.log(ratio) + 1 / ratio - 1) - chi2.ppf(0.9, 1)

    assert_allclose(fit.interval(0.9), [spread * brentq(excess, *ends) - 0.3 for ends in ((0.01, 1), (1, 99))])
    assert_allclose(np.sqrt(fit.interval(0.5, method="wald")), fit.sd + np.array([-1, 1]) * 0.67448975 * fit.sd_se)


@pytest.mark.parametrize("q", [None, 1, 5, 20])
@pytest.mark.parametrize("seed", range(5))
def test_any_design_agrees_with_plain_linear_algebra(seed, q, dense):
    y, X, V, Z = problem(seed, q=q)
    fit = variance.reml(y, X, V, Z=Z)
    total = V + fit.variance * Z @ Z.T
    height, coefficients, covariance = dense(y, X, total)
    assert_allclose(fit.log_likelihood, height)
    assert_allclose(fit.coefficients, coefficients)
    assert_allclose(fit.covariance, covariance)
    assert_allclose(fit.random_effects, fit.variance * Z.T @ np.linalg.solve(total, y - X @ coefficients), atol=1e-10)
    grid = np.r_[0, np.geomspace(1e-4, 50, 40)]
    heights = [dense(y, X, V + value * Z @ Z.T)[0] for value in grid]
    assert_allclose(fit.profile(grid), heights)
    assert max(heights) <= height + 1e-10
    for end in filter(None, fit.interval()):
        assert_allclose(2 * (height - dense(y, X, V + end * Z @ Z.T)[0]), chi2.ppf(0.95, 1))


def test_the_higher_of_two_peaks_wins(dense):
    V, grid, several = np.r_[np.full(4, 1e-4), np.full(4, 1.0)], np.geomspace(1e-5, 100, 300), 0
    for outlier in (3.0, 4.0, 6.0):
        y = np.r_[0.03, -0.03, 0.02, -0.02, outlier * np.array([1, -1, 1, -1])]
        heights = np.array([dense(y, np.ones((8, 1)), np.diag(V + value))[0] for value in grid])
        several += ((heights[1:-1] > heights[2:]) & (heights[1:-1] > heights[:-2])).sum() > 1
        assert variance.reml(y, np.ones(8), V).variance == pytest.approx(grid[heights.argmax()], rel=0.05)
    assert several == 3


@pytest.mark.parametrize("excess", [0, 0.05, 0.06, 0.072])
def test_a_maximum_on_a_point_of_the_search_grid_is_found(excess):
    for sampling in np.linspace(0.1, 3, 30):
        y = np.sqrt((1 + excess) * sampling) * np.array([-1, 0, 1])
        assert variance.reml(y, ONES, sampling * ONES).variance == pytest.approx(excess * sampling, abs=1e-11)


def test_a_variance_of_zero_is_an_ordinary_result():
    fit = variance.reml([1.0, 1.1, 0.9, 1.0], np.ones(4), np.ones(4))
    assert fit.variance == 0 and fit.on_boundary and fit.interval()[0] == 0 < fit.interval()[1]
    assert "on the boundary" in repr(fit) and "on the boundary" in fit._repr_html_()
    assert_allclose(fit.covariance, [[0.25]])


def test_many_columns_are_many_fits():
    _, X, V, _ = problem(1)
    ys = np.random.default_rng(2).normal(size=(14, 5000)) * 0.7
    fits = variance.reml(ys, X, V)
    assert 0 < fits.on_boundary.sum() < 5000 and "5,000 data sets" in repr(fits)
    low, high = fits.interval()
    for i in (*range(10), 4095, 4096, 4999):
        one = variance.reml(ys[:, i], X, V)
        assert_allclose([fits.variance[i], low[i], high[i], fits.sd_se[i]], [one.variance, *one.interval(), one.sd_se])
        assert_allclose(fits.coefficients[:, i], one.coefficients)
        assert_allclose(fits.covariance[..., i], one.covariance)


@pytest.mark.parametrize("q", [None, 6])
def test_influence_is_a_refit_without_each_row(q):
    y, X, V, Z = problem(3, q=q)
    influence = variance.reml(3 * y, X, V, Z=Z).influence()
    for i in range(len(y)):
        keep = np.arange(len(y)) != i
        refit = variance.reml(3 * y[keep], X[keep], V[np.ix_(keep, keep)], Z=Z[keep])
        own = variance.reml(3 * y, np.c_[X, ~keep], V, Z=Z, variance=refit.variance)
        assert influence["variance"][i] == pytest.approx(refit.variance, rel=1e-5)
        assert influence["residual"][i] == pytest.approx(own.coefficients[-1] / own.covariance[-1, -1] ** 0.5, abs=1e-5)


def test_influence_marks_what_the_other_rows_cannot_give():
    fit = variance.reml([0.0, 3.0, 7.0], [[1, 0], [1, 0], [0, 1]], np.ones(3))
    influence = fit.influence()
    assert influence["residual"].isna().all() and influence["variance"][:2].isna().all()
    assert influence["variance"][2] == pytest.approx(3.5)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_scale_of_y_and_of_x_changes_nothing(scale):
    y, X, V, _ = problem(4)
    plain, scaled = variance.reml(y, X, V), variance.reml(scale * y, X * [1, scale, 1 / scale], scale**2 * V)
    assert plain.variance > 0
    assert_allclose(np.r_[scaled.variance, scaled.interval()] / scale**2, np.r_[plain.variance, plain.interval()], 1e-7)


def test_a_fit_does_not_change_with_the_caller_s_arrays():
    y, X, V, _ = problem(4)
    fit, expected = variance.reml(y, X, V), variance.reml(y.copy(), X.copy(), V).residuals
    y[:], X[:] = 0, 0
    assert_allclose(fit.residuals, expected)


Y, ONES = [1.0, 2.0, 4.0], np.ones(3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: variance.reml([1, np.nan, 3], ONES, ONES), r"y\[1\] is nan"),
        (lambda: variance.reml(["a", "b", "c"], ONES, ONES), "real numbers"),
        (lambda: variance.reml([1j, 2, 3], ONES, ONES), "complex"),
        (lambda: variance.reml(1.0, ONES, ONES), "1 or 2 dimensions"),
        (lambda: variance.reml([], [], []), "y is empty"),
        (lambda: variance.reml(Y, np.ones(4), ONES), "X has 4 rows, but y has 3"),
        (lambda: variance.reml(Y, ONES, np.ones((3, 2))), "square"),
        (lambda: variance.reml(Y, ONES, [1, 0, 1]), r"V\[1\] is 0"),
        (lambda: variance.reml(Y, ONES, np.diag([1, -1, 1])), "variance of 1 is -1"),
        (lambda: variance.reml(Y, ONES, np.ones((3, 3))), "not positive definite"),
        (lambda: variance.reml(Y, np.c_[ONES, 2 * ONES], ONES), "effect 1.*combination of 0"),
        (lambda: variance.reml(Y, np.c_[ONES, 0 * ONES], ONES), "zero throughout"),
        (lambda: variance.reml(Y, np.c_[np.eye(3), ONES], ONES), "4 fixed effects"),
        (lambda: variance.reml(Y, np.eye(3), ONES), "cannot identify the additional variance"),
        (lambda: variance.reml(Y, ONES, ONES, Z=np.ones((3, 1))), "absorb every random effect"),
        (lambda: variance.reml([0, 1e60, 0], ONES, ONES), "same scale"),
        (lambda: variance.reml(Y, ONES, ONES, variance=-1), "at least 0"),
        (lambda: variance.reml(Y, ONES, ONES, variance=1).interval(), "held"),
        (lambda: variance.reml(Y, ONES, ONES).interval(95), "above 0 and below 1"),
        (lambda: variance.reml(Y, ONES, ONES).interval(method="score"), "'profile' or 'wald'"),
        (lambda: variance.reml(Y, ONES, ONES).profile(-1), "negative"),
        (lambda: variance.reml(np.c_[Y, Y], ONES, ONES).influence(), "one column"),
        (lambda: variance.reml(np.ones(2001), np.ones(2001), np.ones(2001)), "limit is 2,000"),
    ],
)
def test_a_refusal_says_why(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_too_many_values_are_refused(monkeypatch):
    monkeypatch.setattr(core, "MAX_VALUES", 30)
    with pytest.raises(InputError, match="fewer columns"):
        variance.reml(np.ones((3, 11)), ONES, ONES)
    with pytest.raises(InputError, match="fewer columns"):
        _ = variance.reml(np.ones((3, 10)), np.c_[ONES, Y], ONES).covariance

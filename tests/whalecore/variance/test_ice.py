"""The sea-ice extension recovers a known effect, and says when the data cannot give one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, minimize_scalar
from scipy.stats import chi2

from whalecore import FitWarning, InputError, variance


def icy(frame, density, noise=0.15):
    rng = np.random.default_rng(2)
    ice = rng.uniform(0, 2, len(frame))
    return frame.assign(
        ice=ice, cv=0.05, estimate=5000 * np.exp(rng.normal(0, noise, len(frame))) / (1 + density * ice)
    )


def test_the_fit_maximises_the_restricted_likelihood(frame, dense):
    data = icy(frame, 1.5)
    X = pd.get_dummies(data["block"]).to_numpy(float)

    def height(density, sd):
        y = np.log(data["estimate"] * (1 + density * data["ice"])).to_numpy()
        return dense(y, X, (0.05**2 + sd**2) * np.eye(len(y)))[0]

    best = minimize(lambda p: -height(*p), [1, 0.2], method="Nelder-Mead", options={"xatol": 1e-8})
    fit = variance.fit_ice(variance.read_estimates(data), "0 + block")
    assert_allclose([fit.relative_density, fit.blocks.sd], best.x, rtol=1e-5)
    assert_allclose(fit.share_in_ice, 1 - 1 / (1 + best.x[0] * data["ice"]), rtol=1e-5)
    for end in fit.interval():
        lowest = minimize_scalar(lambda sd, end=end: -height(end, sd), bounds=(0, 1)).fun
        assert 2 * (lowest - best.fun) == pytest.approx(chi2.ppf(0.95, 1), abs=1e-4)
    assert "Relative density in the ice" in repr(fit)


def test_precise_data_give_the_truth(frame):
    fit = variance.fit_ice(variance.read_estimates(icy(frame, 0.8, noise=0)), "0 + block")
    assert fit.relative_density == pytest.approx(0.8, rel=1e-5)
    assert fit.blocks.abundance(method="published")["estimate"].item() == pytest.approx(12 * 5000, rel=1e-5)


def test_no_whales_in_the_ice_is_an_ordinary_result(frame):
    fit = variance.fit_ice(variance.read_estimates(icy(frame, -0.3)), "0 + block")
    assert fit.relative_density == 0 and fit.problems == ()


def test_a_likelihood_without_a_peak_is_a_problem(frame):
    steep = icy(frame, 0).assign(estimate=lambda f: f["estimate"] / f["ice"] ** 2)
    with pytest.warns(FitWarning, match="without a peak"):
        fit = variance.fit_ice(variance.read_estimates(steep), "0 + block")
    assert fit.relative_density == fit.interval()[1] == np.inf and fit.interval()[0] > 1
    assert fit.problems == fit.blocks.problems and "Problem: the likelihood rises" in repr(fit)
    assert np.isfinite(fit.plot().axes[0].lines[0].get_ydata()).all()


def test_the_summary_and_the_plot(frame):
    fit = variance.fit_ice(variance.read_estimates(icy(frame, 1.5)), "0 + block")
    assert fit.summary().iloc[-1].dropna().tolist() == [fit.relative_density, *fit.interval()]
    ice, percent = fit.plot().axes[0].lines[0].get_data()
    assert ice[-1] == icy(frame, 1.5)["ice"].max() and percent[-1] == pytest.approx(100 * fit.share_in_ice.max())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.drop(columns="ice"), "no column 'ice'"),
        (lambda f: f.assign(ice="heavy"), "must be a number"),
        (lambda f: f.assign(ice=-f["ice"]), "cannot be negative"),
        (lambda f: f.assign(ice=0.0), "absorb it"),
        (lambda f: f.assign(ice=f.index // 3), "absorb it"),
        (lambda f: f[:2], "one contrast is left"),
    ],
)
def test_a_refusal_says_why(frame, spoil, message):
    with pytest.raises(InputError, match=message):
        variance.fit_ice(variance.read_estimates(spoil(icy(frame, 1.0))), "0 + block")

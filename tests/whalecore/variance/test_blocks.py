"""The block-and-year models, against the papers' equations written out in full."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, minimize_scalar

from whalecore import InputError, variance

TRENDS = "0 + block + area:I(year - 2000)"
RANDOM = {"formula": "0 + block + I(year - 2000)", "random": "0 + area:I(year - 2000)"}


def arrays(frame):
    slopes = pd.get_dummies(frame["area"]).to_numpy(float) * (frame["year"].to_numpy() - 2000)[:, None]
    return np.log(frame["estimate"].to_numpy()), pd.get_dummies(frame["block"]).to_numpy(float), slopes


def two_modes(frame):
    noise = np.exp(np.random.default_rng(1).normal(0, 0.3, len(frame)))
    closing = frame.assign(mode="Closing", estimate=0.7 * noise * frame["estimate"])
    return pd.concat([closing, frame.assign(mode="passing")], ignore_index=True).drop(columns="id")


def test_the_agreed_model_is_the_antarctic_paper_s_eq_8(frame, covariance, dense):
    y, blocks, slopes = arrays(frame)
    X, V = np.c_[blocks, slopes], np.log1p(covariance.to_numpy() / np.outer(frame["estimate"], frame["estimate"]))

    def solve(tau):
        return dense(y + V.diagonal() / 2 + np.log1p(tau**2) / 2, X, V + np.log1p(tau**2) * np.eye(len(y)))

    tau = minimize_scalar(lambda tau: -solve(tau)[0], bounds=(0.1, 2), options={"xatol": 1e-9}).x
    curvature = (2 * solve(tau)[0] - solve(tau - 1e-3)[0] - solve(tau + 1e-3)[0]) / 1e-6
    fit = variance.fit(variance.read_estimates(frame, covariance), TRENDS, model="agreed")
    assert_allclose([fit.additional_cv, fit.additional_cv_se], [tau, curvature**-0.5], rtol=1e-5)
    assert_allclose(fit.coefficients, solve(tau)[1], atol=1e-6)
    assert_allclose(fit.covariance, solve(tau)[2], atol=1e-6)
    assert_allclose(
        fit.abundance(year=2000, method="published")["estimate"], np.exp(solve(tau)[1][:12]).sum(), rtol=1e-6
    )
    shrunk = fit.variance * np.linalg.solve(V + fit.variance * np.eye(len(y)), fit.residuals)
    assert_allclose(fit.random_effects, shrunk - fit.variance / 2)


@pytest.mark.parametrize("shared", [False, True])
def test_annex_h_s_sums_and_their_variance(frame, dense, shared):
    both = two_modes(frame)
    y, blocks, _ = arrays(both)
    X = np.c_[blocks, both["mode"] == "Closing"]
    fit = variance.fit(variance.read_estimates(both), "0 + block + mode", shared=shared)
    pattern = np.kron(np.ones((2, 2)) if shared else np.eye(2), np.eye(len(frame)))

    def solve(value):
        return dense(y, X, np.diag(both["cv"] ** 2) + value * pattern)

    best = minimize_scalar(lambda value: -solve(value)[0], bounds=(0, 2), options={"xatol": 1e-9}).x
    height, mu, cov = solve(best)
    assert_allclose([fit.variance, fit.log_likelihood], [best, height], rtol=1e-6)
    assert_allclose(fit.table.loc["mode[T.closing]"], [mu[-1], cov[-1, -1] ** 0.5], rtol=1e-6)
    first = fit.abundance(by="area", adjusted=True).loc["A0"]
    assert_allclose(first["estimate"], np.exp(mu[:4] + cov.diagonal()[:4] / 2).sum(), rtol=1e-6)
    assert_allclose(first["se"] ** 2, np.exp(mu[:4]) @ cov[:4, :4] @ np.exp(mu[:4]), rtol=1e-6)
    block = fit.abundance(by="block", method="published").iloc[0]
    assert_allclose(np.log(block[["low", "high"]]), mu[0] + 1.959964 * cov[0, 0] ** 0.5 * np.array([-1, 1]), rtol=1e-6)
    assert fit.influence().index.names == ["block", "year", "mode"]


def test_random_growth_rates_and_their_predictions(frame, dense):
    frame["estimate"] *= np.exp(frame["area"].map({"A0": -0.15, "A1": 0.0, "A2": 0.2}) * (frame["year"] - 2000))
    y, blocks, slopes = arrays(frame)
    X = np.c_[blocks, slopes.sum(axis=1)]

    def total(sds):
        return np.diag(frame["cv"] ** 2 + sds[0] ** 2) + sds[1] ** 2 * slopes @ slopes.T

    def height(sds):
        return dense(y, X, total(sds))[0]

    best = minimize(lambda sds: -height(sds), [0.5, 0.1], method="Nelder-Mead", options={"xatol": 1e-8}).x
    fit = variance.fit(variance.read_estimates(frame), **RANDOM)
    assert_allclose([fit.sd, fit.random_sd], np.abs(best), rtol=1e-5)
    h = 1e-4 * np.eye(2)
    hessian = [[sum(s * t * height(best + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in h] for b in h]
    assert fit.sd_se == pytest.approx(np.linalg.inv(-np.array(hessian) / 4e-8)[0, 0] ** 0.5, rel=1e-3)
    beta = dense(y, X, total(best))[1]
    rates = beta[-1] + best[1] ** 2 * slopes.T @ np.linalg.solve(total(best), y - X @ beta)
    now, later = (fit.abundance(by="area", year=year, method="published")["estimate"] for year in (2000, 2001))
    assert_allclose(np.log(later / now), rates, atol=1e-6)
    assert "SD of the random terms" in repr(fit)
    held = variance.fit(variance.read_estimates(frame), **RANDOM, variance=fit.variance)
    assert held.random_sd == pytest.approx(fit.random_sd, rel=1e-5) and "held at" in repr(held)


@pytest.mark.parametrize("model", ["alternative", "agreed"])
def test_units_row_order_and_base_year_change_nothing(frame, covariance, model):
    def summary(frame, covariance, formula=TRENDS, unit=1.0):
        fit = variance.fit(variance.read_estimates(frame, covariance), formula, model=model)
        return fit.variance, *fit.interval(), *fit.abundance(year=1995).iloc[0][["estimate", "se"]] * unit

    expected = summary(frame, covariance)
    assert expected[0] > 0
    assert_allclose(summary(frame.assign(estimate=frame["estimate"] / 1e3), covariance / 1e6, unit=1e3), expected, 1e-9)
    assert_allclose(summary(frame.sample(frac=1, random_state=1), covariance), expected, 1e-9)
    assert_allclose(summary(frame, covariance, "block + area:year"), expected, 1e-7)


def test_a_prediction_takes_covariates(frame):
    frame = frame.assign(depth=np.arange(len(frame)) % 5 + 1.0, ship=["x", "y"] * 18)
    fit = variance.fit(variance.read_estimates(frame), "0 + block + np.log(depth) + ship")
    settings = {"depth": 1, "ship": "x"}, {"depth": np.e, "ship": "y"}
    base, other = (fit.abundance(at=at, method="published") for at in settings)
    assert np.log(other["estimate"] / base["estimate"]).item() == pytest.approx(fit.coefficients.iloc[-2:].sum())
    for arguments, message in [
        ({}, "depth varies within a block"),
        ({"at": {"dept": 1}}, "at names 'dept'"),
        ({"at": {"depth": "deep", "ship": "x"}}, "must be a number"),
        ({"at": {"depth": 0, "ship": "x"}}, "no finite value"),
        ({"at": {"depth": 1, "ship": "z"}}, "no estimate has ship 'z'"),
        ({"at": ["depth"]}, "must map covariates"),
        ({"at": {"depth": list(range(1, 13)), "ship": "x"}}, "depth must be one value"),
        ({"at": {"depth": {"B00": 1}, "ship": "x"}}, "no value for 'B01'"),
        ({"year": 2000}, "cycle_total"),
        ({"at": {"Year": 2000}}, "cycle_total"),
        ({"blocks": "B00"}, "must be a list"),
        ({"blocks": ["B99"]}, "must be one of"),
        ({"method": "mean", "adjusted": True}, "cannot go with"),
        ({"by": ["area"]}, "by must be one of"),
        ({"by": "sea"}, "by must be one of"),
        ({"by": "ship"}, "one value for each block"),
    ]:
        with pytest.raises(InputError, match=message):
            fit.abundance(**arguments)


def test_a_prediction_does_not_depend_on_how_the_year_is_centred(frame):
    def total(term, year=1997):
        return variance.fit(variance.read_estimates(frame), f"block + {term}").abundance(year=year)

    for term in ("center(year)", "scale(year)", "I(year - year.min())", "I(year / 10.)", "I(Year - Year.mean())"):
        assert_allclose(total(term), total("year"))
    with pytest.raises(InputError, match="changes with the rows"):
        total("year.rank()")
    with pytest.raises(InputError, match="too far from the estimates"):
        total("year", year=19970)


def test_labels_stay_text(frame):
    frame["block"] = frame["block"].replace({"B00": "<b>A</b>", "B01": "001", "B02": "NA"})
    fit = variance.fit(variance.read_estimates(frame), "0 + block")
    assert {"<b>A</b>", "001", "NA"} < set(fit.abundance(by="block").index)
    assert "&lt;b&gt;A" in fit._repr_html_() and "<b>" not in fit._repr_html_()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("0 + block + area", {}, r"cannot identify the fixed effect 'area\[T.A1\]'.*block\[B04\]"),
        ("0 + id", {}, "cannot identify the additional variance"),
        ("0 + block + sea", {}, "The columns are"),
        ("0 + block +", {}, "cannot use the formula"),
        ("estimate ~ block", {}, "right-hand side"),
        (" ", {}, "right-hand side"),
        ("block + .", {}, "must name its columns"),
        ("block", {"shared": "no"}, "True or False"),
        ("block | year", {}, "one part"),
        ("0", {}, "0 terms"),
        ("np.log(year - 1992)", {}, r"row \d+, column 'year'.*no finite value"),
        ("block + gap", {}, "column 'gap': the value is missing"),
        ("0 + year", {"model": "agreed"}, "needs an intercept"),
        ("block", {"model": "usual"}, "'alternative' or 'agreed'"),
        ("block", {"random": "0 + area"}, "the fixed effects absorb them"),
        ("block", {"random": "0 + id"}, "exactly as"),
    ],
)
def test_a_model_that_cannot_be_fitted_says_why(frame, formula, options, message):
    frame["gap"] = [np.nan, *range(35)]
    with pytest.raises(InputError, match=message):
        variance.fit(variance.read_estimates(frame), formula, **options)


def test_a_bare_frame_and_too_many_rows_are_refused(frame):
    with pytest.raises(InputError, match="read_estimates"):
        variance.fit(frame, "block")
    many = pd.DataFrame({"block": "A", "year": range(1000, 1501), "estimate": 1.0, "cv": 0.1})
    with pytest.raises(InputError, match="limited to 500"):
        variance.fit(variance.read_estimates(many), "1", random="0 + year")


def test_a_design_that_was_built_before_follows_its_own_covariates():
    frame = variance.example_estimates().frame[["block", "year", "estimate", "cv"]]

    def slope(rows):
        return variance.fit(variance.read_estimates(rows), "0 + block + year", variance=0).table.at["year", "estimate"]

    first = slope(frame)
    assert slope(frame.assign(year=2 * frame["year"] - 2000)) == pytest.approx(first / 2)
    assert slope(frame.assign(estimate=frame["estimate"] ** 2)) == pytest.approx(2 * first)
    assert slope(frame) == first

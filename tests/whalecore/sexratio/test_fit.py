"""The likelihood (the second eqs. 6 and 7) and its maximum, against plain SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize, minimize_scalar

from whalecore import FitWarning, InputError, sexratio
from whalecore.sexratio import objective, optimiser

NORTH, SOUTH = "greenland NW+CW", "greenland SW"


def block(plain, catches, periods, capacity):
    rows = catches.table.assign(ratio=plain.ratio(catches.table, capacity), sexed=lambda t: t.females + t.males)
    rows = rows[rows.period.isin(periods)]
    late = (rows.year - rows.year.min()) / np.ptp(rows.year)
    return [column.to_numpy() for column in (rows.females, rows.sexed, rows.ratio, late, rows.stratum == "SW")]


def constant(plain, catches, period, capacity):
    females, sexed, ratio, _, _ = block(plain, catches, [period], capacity)
    return minimize_scalar(lambda x: plain.minus_log_likelihood(females, sexed / (1 + np.exp(x) * ratio)), (-2, 0))


def test_model_4b_matches_scipy(plain, catches):
    fit = sexratio.fit(catches, "4b", capacity=9000)
    females, sexed, ratio, late, _ = block(plain, catches, [SOUTH], 9000)

    def trend(x):
        return plain.minus_log_likelihood(females, sexed / (1 + (x[0] + (x[1] - x[0]) * late) * ratio))

    south = minimize(trend, [0.2, 0.2], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    early, north = (constant(plain, catches, period, 9000) for period in ("greenland", NORTH))
    assert fit.converged and not fit.at_limit
    assert -fit.log_likelihood == pytest.approx(early.fun + north.fun + south.fun, abs=1e-8)
    found = fit.parameters.estimate
    np.testing.assert_allclose([found["lambda_first", SOUTH], found["lambda_last", SOUTH]], south.x, rtol=1e-4)
    assert found["lambda", NORTH] == pytest.approx(np.exp(north.x), rel=1e-5)
    rows = fit.fitted[fit.fitted.period == NORTH]
    assert found["sigma", NORTH] ** 2 == pytest.approx(
        ((rows.females - rows.expected) ** 2 / rows.expected).mean(), rel=1e-5
    )


@pytest.mark.parametrize("seed", [3, 4])
def test_model_3_is_as_good_as_scipy_from_many_starts(plain, seed):
    catches = sexratio.read_catches(plain.two_strata(seed))
    fit = sexratio.fit(catches, "3", capacity=9000)
    females, sexed, ratio, late, south = block(plain, catches, [NORTH, SOUTH], 9000)

    def value(x):
        expected = sexed / (1 + plain.redistributed(x, late, south) * ratio)
        return sum(plain.minus_log_likelihood(females[part], expected[part]) for part in (south, ~south))

    starts = np.random.default_rng(0).uniform(-6, 6, (8, 2))
    limits = [(-30, 30)] * 2 + [(-12, 12)] * 4
    best = min(minimize(value, np.r_[-1, -1, start, start], bounds=limits).fun for start in starts)
    ours = -fit.log_likelihood - constant(plain, catches, "greenland", 9000).fun
    assert best - 0.5 < ours <= best + 1e-6

    # The paper's α and β, put back into its own formula, give the same likelihood.
    found = fit.parameters.estimate
    logits = [
        found[f"alpha_{sex}", NORTH] + found[f"beta_{sex}", NORTH] * year
        for sex in ("females", "males")
        for year in (1992, 2003)
    ]
    assert value(np.r_[np.log([found["lambda", NORTH], found["lambda", SOUTH]]), logits]) == pytest.approx(
        ours, abs=1e-7
    )


def test_model_3_says_what_it_cannot_identify_and_3m_holds_the_females(catches):
    both, males = (sexratio.fit(catches, model, capacity=200_000) for model in ("3", "3m"))
    status = both.parameters.status
    assert set(status[["alpha_females", "beta_females", "logit_females_first"]]) <= {"not identified", "on a limit"}
    assert set(status["sigma"]) == {"estimated"}
    assert males.parameters.loc["beta_females", NORTH].tolist() == [0, "held"]
    assert males.log_likelihood <= both.log_likelihood + 1e-8


@pytest.mark.kernel
@pytest.mark.parametrize("beta", [False, True])
@pytest.mark.parametrize(("kind", "size"), [(0, 2), (1, 3), (2, 8)])
def test_the_kernels_derivatives_match_differences(kind, size, beta):
    rng = np.random.default_rng(kind)
    layout = np.array([[30, 25, 400, 20], [0, 0.6, 0, 1], np.array([0, 0, 1, 1]) * (kind == 2)], float)
    females, ratio, x = np.array([22.0, 20, 290, 11]), rng.uniform(1, 1.5, 4), rng.uniform(0.1, 1, size)

    def evaluate(x):
        yearly, out = np.zeros((objective.YEARLY_ROWS, 4)), np.zeros((size + 1, size))
        return objective.objective(kind, beta, x, ratio, females, layout, yearly, out), out

    steps = [(evaluate(x + step), evaluate(x - step)) for step in 1e-5 * np.eye(size)]
    out = evaluate(x)[1]
    np.testing.assert_allclose(out[size], [(up[0] - down[0]) / 2e-5 for up, down in steps], atol=1e-5)
    hessian = [(up[1][size] - down[1][size]) / 2e-5 for up, down in steps]
    np.testing.assert_allclose(np.tril(out[:size]), np.tril(hessian), atol=1e-5)


@pytest.mark.kernel
def test_a_sweep_finds_the_same_fit_in_each_possible_column(plain):
    small = sexratio.fit(sexratio.read_catches(plain.one_stock(5000, catch=40, years=4)), capacity=5000)
    assert small.converged
    rng = np.random.default_rng(0)
    layout = np.array([np.full(8, 40.0), np.tile(np.linspace(0, 1, 4), 2), np.repeat([0, 1], 4)])
    females = rng.binomial(40, 0.75, (1, 8)).astype(float)
    limits = np.array([[-9, -9, -2, -2, -2, -2, -3, -3], [9, 9, 2, 2, 2, 2, 3, 3]], float)
    ratio = np.ones((1, 3, 8))
    ratio[0, 2] = np.nan
    starts = np.clip(rng.normal(0, 2, (1, 4, 8)), *limits)
    restart = np.zeros((1, 3), bool)
    value, x, gradient = optimiser.sweep(2, False, starts, restart, limits[None], ratio, females, layout)
    assert value[0, 0] == pytest.approx(value[0, 1], abs=1e-8) and value[0, 2] == np.inf
    assert (gradient < 1e-5).all() and (np.abs(x[..., 2:6]) <= 2).all()


def test_the_beta_binomial_matches_scipy(plain):
    rng = np.random.default_rng(2)
    females = rng.binomial(80, rng.beta(15, 5, 20))
    catches = sexratio.read_catches(
        pd.DataFrame({"year": range(2000, 2020), "catch": 80, "females": females, "males": 80 - females}).assign(
            fishery="greenland", stratum=""
        )
    )
    fit = sexratio.fit(catches, capacity=9000, likelihood="beta-binomial")
    ratio = plain.ratio(catches.table, 9000)

    def value(x):
        share, theta = 1 / (1 + np.exp(x[0]) * ratio), np.exp(x[1])
        return -stats.betabinom.logpmf(females, 80, share / theta, (1 - share) / theta).sum()

    best = minimize(value, [-1, -3], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-11})
    np.testing.assert_allclose(fit.parameters.estimate, np.exp(best.x), rtol=1e-4)
    theta = fit.parameters.estimate["theta"].item()
    np.testing.assert_allclose(fit.profile("theta", "greenland", [theta]), 0, atol=1e-7)
    binomial = minimize_scalar(lambda x: -stats.binom.logpmf(females, 80, 1 / (1 + np.exp(x) * ratio)).sum(), (-2, 0))
    assert fit.profile("theta", "greenland", 0).item() == pytest.approx(2 * (binomial.fun - best.fun), abs=1e-5)


def test_a_depleted_stock_is_recovered(plain, depleted):
    fit = sexratio.fit(depleted, upper_capacity=2e6)
    best = minimize_scalar(lambda K: constant(plain, depleted, "greenland", K).fun, bounds=(9e4, 1.3e5))
    assert fit.capacity == pytest.approx(best.x, rel=1e-4) and fit.capacity == pytest.approx(100_000, rel=0.05)
    assert fit.parameters.estimate["lambda"].item() == pytest.approx(0.3, rel=0.05)
    deviance = fit.deviance([1000, 95_000, fit.capacity])
    expected = 2 * (constant(plain, depleted, "greenland", 95_000).fun - best.fun)
    np.testing.assert_allclose(deviance, [np.inf, expected, 0], atol=1e-4)
    assert repr(fit).startswith(f"Model 5: capacity {fit.capacity:,.0f}, log-likelihood")


def test_a_profile_of_lambda_matches_scipy(plain, catches):
    fit = sexratio.fit(catches, "4b", capacity=9000)
    females, sexed, ratio, _, _ = block(plain, catches, [NORTH], 9000)
    held = plain.minus_log_likelihood(females, sexed / (1 + 0.5 * ratio))
    expected = 2 * (held - constant(plain, catches, NORTH, 9000).fun)
    assert fit.profile("lambda", NORTH, [0.5]).item() == pytest.approx(expected, abs=1e-7)
    with pytest.raises(InputError, match="There is no profile of"):
        fit.profile("lambda", SOUTH, [0.5])
    with pytest.raises(InputError, match="more numbers"):
        fit.deviance([])


def test_surveys_add_a_lognormal_term(catches):
    surveys = pd.DataFrame({"year": [1995, 2004], "estimate": [9000, 7000], "CV (%)": [30, 50]})
    without, with_them = (sexratio.fit(catches, "4b", capacity=12_000, surveys=s) for s in (None, surveys))
    misfit = np.log(surveys.estimate / without.trajectory.abundance[surveys.year].to_numpy()) ** 2 / np.log1p(
        [0.09, 0.25]
    )
    assert without.log_likelihood - with_them.log_likelihood == pytest.approx(misfit.sum() / 2)
    with pytest.raises(InputError, match=r"column 'year': .*stock only.* 1980 to 2004"):
        sexratio.fit(catches, surveys=surveys.assign(year=[1995, 2005]))


def test_an_ignored_period_is_removed_but_not_fitted(plain, catches):
    whole, rest = (sexratio.fit(catches, "4b", capacity=9000, ignore=labels) for labels in ((), "greenland"))
    np.testing.assert_allclose(whole.trajectory, rest.trajectory)
    assert rest.log_likelihood - whole.log_likelihood == pytest.approx(constant(plain, catches, "greenland", 9000).fun)


def test_a_covariate_linear_in_the_year_gives_the_usual_fit(frame, catches):
    usual = sexratio.fit(catches, "4b", capacity=9000)
    with_column = sexratio.read_catches(
        frame.assign(**{"Sea temp": (5 - 0.1 * frame.year).where(frame.stratum == "SW")})
    )
    for series, covariate in ((with_column, "Sea temp"), (catches, {year: 3 * year for year in range(1992, 2004)})):
        driven = sexratio.fit(series, "4b", capacity=9000, covariate=covariate)
        np.testing.assert_allclose(driven.fitted.expected, usual.fitted.expected, rtol=1e-5)
    with pytest.raises(InputError, match="column 'sky': 'dull' is not a number"):
        sexratio.fit(sexratio.read_catches(frame.assign(sky="dull")), "4b", covariate="sky")


def test_one_label_over_both_strata_is_divided_for_a_trend(frame, catches):
    labelled = sexratio.read_catches(frame.assign(period=np.where(frame.stratum == "", frame.fishery, "late")))
    assert sexratio.fit(labelled, "4b").log_likelihood == pytest.approx(sexratio.fit(catches, "4b").log_likelihood)


def test_a_short_period_is_reported_and_one_stratum_is_enough(frame):
    south = frame[
        (frame.stratum == "SW") | ((frame.stratum == "") & (frame.fishery == "greenland") & (frame.year > 1989))
    ]
    fit = sexratio.fit(sexratio.read_catches(south))
    assert set(fit.fitted.period) == {SOUTH} and "'greenland' has too few sexed years" in fit.notes[0]


def test_a_best_capacity_on_the_floor_is_reported():
    females = np.r_[[40, 39, 41, 40, 39, 41, 40, 40], 0]
    rows = pd.DataFrame(
        {"year": range(2000, 2009), "catch": [50] * 8 + [5000], "females": females, "males": [*(50 - females[:8]), 0]}
    )
    surveys = pd.DataFrame({"year": [2000], "estimate": [100], "cv": [0.1]})
    with pytest.warns(FitWarning, match="bears these"):
        fit = sexratio.fit(sexratio.read_catches(rows.assign(fishery="greenland", stratum="")), surveys=surveys)
    assert len(fit.problems) == 1 and any("smallest that could have borne" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("keep", "options", "message"),
    [
        ("year > 0", {"model": "4"}, "model must be one of '3', '3m', '4b', '5'"),
        ("year > 0", {"model": "4b", "stratum": "SW"}, "stratum is for Model 5"),
        ("year > 0", {"covariate": {1992: 1}}, "Model 5 has no use for it"),
        ("year > 0", {"model": "4b", "covariate": {1992: 1}}, "covariate has no number for 1993"),
        ("year > 0", {"model": "4b", "covariate": [1, 2]}, "must map years to values"),
        ("year > 0", {"model": "4b", "covariate": "wind"}, "there is no column 'wind'"),
        ("year > 0", {"model": "4b", "covariate": pd.Series([1, 2], [1992, 1992])}, "two values for 1992"),
        ("year > 0", {"model": "4b", "covariate": dict.fromkeys(range(1992, 2004), 1)}, "same value in every"),
        ("year > 0", {"ignore": ["early"]}, "ignore names 'early'"),
        ("year > 0", {"upper_capacity": 2000}, "upper_capacity is 2,000, .*must be"),
        ("year > 0", {"capacity": 2000}, "capacity is 2,000, .*must be"),
        ("stratum != 'SW'", {"model": "3"}, "sexed Greenlandic"),
        ("stratum != 'SW'", {"stratum": "SW"}, "catches has"),
        ("year < 1997", {"model": "3"}, "at least 7 years"),
        ("year < 1982", {}, "Nothing is left to fit"),
    ],
)
def test_what_cannot_be_fitted_is_refused(frame, keep, options, message):
    with pytest.raises(InputError, match=message):
        sexratio.fit(sexratio.read_catches(frame.query(keep)), **options)

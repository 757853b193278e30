"""The chapter on Bryde's whales, against closed forms and with a reader's data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.special import softmax

from whalebook import book
from whalebook.datasets import block_estimates
from whalecore import variance

BRYDES = "additional-variance/brydes"


def test_annex_h_s_sums_and_simulations_are_what_algebra_gives(run_chapter):
    page = run_chapter(BRYDES)
    assert_allclose(page.correlated["N"], page.areas["estimate"], rtol=0.003)
    first, second = np.exp([6.97, 7.25]) * [0.488, 0.566]
    spread = np.sqrt(first**2 + second**2 + 2 * page.correlation["total"] * first * second)
    assert_allclose(page.correlated["cv_percent"][["LM", "total"]], [100 * spread / page.correlated["N"]["LM"], 29.5])
    assert set(page.fitted) == set(book.printed_values("annexh.").index)
    # Of the 23 residual degrees of freedom, 8 are between years and carry twice the variance.
    assert_allclose([page.own.variance.mean(), page.sharing.variance.mean()], [0.453 * 16 / 23, 0.453], atol=0.03)
    X = page.design.X
    block_variance = np.linalg.inv(X.T @ np.linalg.solve(page.design.sampling + 0.453 * np.eye(32), X))[0, 0]
    bias = page.bias.map(lambda each: each.computed)
    assert_allclose(bias["median"], np.expm1(block_variance * np.array([1, 0.5, 0])), atol=0.045)
    assert_allclose(1 + bias["mean"], (1 + bias["median"]) * np.exp(-0.453 / 2))

    shared = run_chapter(BRYDES, change={"shared_effects": True}, until="by_area")
    assert shared.estimates.frame.equals(page.estimates.frame)  # the analyst's choice does not redraw the data
    expected = page.forms["shared"].abundance(adjusted=True)["estimate"].item()
    assert shared.total["estimate"] == pytest.approx(expected) != page.total["estimate"]


def test_ratios_that_vary_by_block_scale_the_totals_as_algebra_says(run_chapter):
    page = run_chapter(BRYDES, change={"ratio_sd": 0.6, "replicates": 4000}, until="spreads")
    # Half of each departure passes into μ. Its variance about the mean of eight is 7/8 of the whole, and the scatter
    # adds 7 × 0.6² to a residual sum of squares with 23 degrees of freedom.
    extra = 7 * 0.6**2 / 23
    variances = {name: refits.variance.mean() for name, refits in page.ratio_fits.items()}
    assert_allclose(
        [variances[name] - variances["control"] for name in ("random", "rising", "own")], [extra, extra, 0], atol=0.012
    )
    from_variance = np.exp(extra * (1 / 4 + 1 / 32) / 2)  # Var(μ) is in the exponent of Ñ
    assert 1 + page.change["random"] == pytest.approx(np.exp(0.6**2 * 7 / 64) * from_variance, abs=0.006)
    shifted = np.average(np.exp(page.by_size[:, 0] / 2), weights=np.exp(page.blocks["mu"]))
    assert 1 + page.change["rising"] == pytest.approx(shifted * from_variance, abs=0.006)

    frame = page.design.frame.assign(estimate=np.exp(page.common[:, 0]))
    estimates = variance.read_estimates(frame, block_estimates.natural_covariance(frame, page.design.sampling))
    by_formula = variance.fit(estimates, "0 + block + block:mode").coefficients.iloc[:8]
    assert_allclose(page.ratio_fits["own"].coefficients[:8, 0], by_formula)


def test_the_later_bryde_s_surveys_against_a_plain_likelihood(run_chapter, supply_estimates):
    frame = pd.DataFrame({"block": "K", "year": [2020, 2021, 2022], "estimate": [400, 410, 420], "cv": 0.3})
    page = run_chapter(BRYDES, data=supply_estimates("brydes", frame), until="later_sds")  # which changes nothing
    rows = pd.read_csv(book.data_path("sourced/brydes-subarea-estimates.csv"))

    def best_sd(column, variances, scale):
        def misfit(sd):
            weight = 1 / (variances + (sd * scale) ** 2)
            total = weight.groupby(rows["subarea"]).sum()
            mean = (weight * np.log(rows[column])).groupby(rows["subarea"]).sum() / total
            squares = weight @ (np.log(rows[column]) - rows["subarea"].map(mean)) ** 2
            return squares + np.log(total).sum() - np.log(weight).sum()

        return minimize_scalar(misfit, bounds=(0, 3), options={"xatol": 1e-9}).x

    mu = {"1W": [7.89, 7.89, 7.57], "1E": [8.46, 8.41, 6.03], "2": [6.97, 7.25]}
    scale = rows["subarea"].map({name: np.linalg.norm(softmax(each)) for name, each in mu.items()})
    found = page.later_sds.xs("estimate", axis=1, level=1)
    assert_allclose(found.loc["plain"], [best_sd("estimate_g0_1", rows["cv"] ** 2, s) for s in (1, scale)], rtol=1e-5)
    corrected = [best_sd("estimate_g0_corrected", rows[cv] ** 2, 1) for cv in ("cv_corrected", "cv")]
    assert_allclose(found.loc[["g0_own", "g0_shared"], "area"], corrected, rtol=1e-3)  # a shared error cancels
    assert_allclose(
        page.periods.iloc[0][["estimate", "cv", "shared"]], [21_826, 0.295, np.hypot(0.295, 0.25)], rtol=2e-3
    )
    last = rows.iloc[6:]
    spread = np.linalg.norm(last["estimate_g0_corrected"] * last["cv_corrected"])
    assert page.periods["own"].iloc[2] == pytest.approx(spread / last["estimate_g0_corrected"].sum())


def test_bryde_s_estimates_of_one_block_and_year(run_chapter, supply_estimates):
    frame = pd.DataFrame({"block": "K", "year": 2020, "id": list("abc"), "estimate": [400, 410, 420], "cv": 0.3})
    page = run_chapter(BRYDES, data=supply_estimates("brydes", frame))
    assert page.formula == "0 + block" and list(page.forms) == ["own"] and "The ratio $R$ is" not in page.prose
    computed = page.entries["computed"]
    assert computed["annexh.variance"] == 0 and computed["annexh.se.K"] == pytest.approx(0.3 / np.sqrt(3))
    assert computed[["annexh.R", "annexh.mu.F", "annexh.N.LM"]].isna().all()

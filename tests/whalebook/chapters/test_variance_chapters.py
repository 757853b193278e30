"""The chapters that open and extend the part on additional variance, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from whalebook.datasets import antarctic
from whalecore import variance


def test_the_overview_follows_its_formula(run_chapter):
    page = run_chapter("additional-variance/overview", change={"formula": "0 + block"})
    assert page.freedom == 29 - 14 and page.reml_sd == pytest.approx(variance.reml(*antarctic.design("0 + block")).sd)
    assert f"standard deviation is {page.reml_sd:.2f} on the log scale" in page.prose and round(page.reml_sd, 2) != 0.57


def test_coverage_follows_the_level(run_chapter):
    page = run_chapter("beyond/coverage-variance", change={"level": 0.8, "replicates": 4000, "sd_points": 2})
    assert page.exact == pytest.approx(0.8, abs=0.02) and page.simulated.computed == pytest.approx(page.exact, abs=0.02)
    totals = pd.concat(page.totals)
    assert_allclose(page.one_block, [0.8, 0.8], atol=0.02)
    assert_allclose(totals.xs("subtracted", level=1)["bias"], 0, atol=0.035)
    assert totals.at[("Antarctic", "without"), "coverage"] < 0.5 and "80% interval for the total" in page.prose

    truth = page.designs["Annex H"]
    logs = truth.simulate(1, seed=1)
    sums = page.add_up(variance.reml(logs, truth.X, np.diag(truth.sampling)), truth.blocks).iloc[0]
    fit = variance.fit(variance.read_estimates(truth.frame.assign(estimate=np.exp(logs))), "0 + block + mode")
    assert_allclose(sums[["plain", "cv"]], fit.abundance(method="published").iloc[0][["estimate", "cv"]])
    assert sums["added"] == pytest.approx(fit.abundance(adjusted=True)["estimate"].item())


def test_the_later_surveys_add_up_to_the_published_totals(run_chapter):
    page = run_chapter("beyond/later-surveys", change={"correlations": [0.45]})
    assert page.trends.index[0] == "Correlation 0.45" and 0.012 < page.trends["se"].iloc[0] < 0.015
    assert page.agreed_total["estimate"].tolist() == [720_054, 514_782]
    shortfall = np.array([[0.08, 0.18], [0.09, 0.18]]) - page.agreed_total[["cv", "cv_with"]].to_numpy()
    assert shortfall.min() > 0 and shortfall.max() < 0.02  # the published CVs are a little above those of independence
    assert_allclose(page.eastern["estimate"][:3], [64_730, 112_125, 80_487], rtol=0.01)
    assert page.totals["estimate"].tolist()[1:] == pytest.approx([112_125, 80_486, 81_400, 89_624, 104_928])
    assert page.period_sums(["ES"])["estimate"].iloc[-1] == (23_059 + 15_693) / 2
    assert page.paper.at[("CPIII", "I"), "estimate"] == 9912 + 33497 + (64977 + 8260) / 2
    spread = np.hypot(38141 * np.hypot(0.270, page.fit.sd), 147086 * np.hypot(0.204, page.fit.sd))
    assert page.paper.at[("CPII", "II"), "cv_with"] == pytest.approx(spread / (38141 + 147086))

    # With one CV and each cycle in one year, the slope is that of the cycles' means.
    years = np.array([1998, 2004, 2010, 2016])
    frame = pd.DataFrame({"block": np.tile(list("ABC"), 4), "year": years.repeat(3), "estimate": 100.0, "cv": 0.2})
    fit = variance.fit(page.correlated(frame.assign(period=frame["year"]), 0.6), "0 + block + year", variance=0)
    exact = 0.2 * np.sqrt((0.6 + 0.4 / 3) / ((years - years.mean()) ** 2).sum())
    assert fit.table.at["year", "se"] == pytest.approx(exact)


def test_the_limits_on_the_real_catches_are_the_reference_programs(run_chapter):
    for early_catch, expected in {2400: 485.67, 0: 611.19}.items():
        page = run_chapter("beyond/catch-limit", change={"early_catch": early_catch}, until="limits")
        assert page.result.limit == pytest.approx(expected, rel=0.005)
        assert page.limits.index.tolist() == [1990, 1996, 2001, 2008, 2014, 2020]

"""The Antarctic chapters, against plain routes, under changed assumptions and with a reader's data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from whalebook import book, papers
from whalebook.datasets import antarctic
from whalecore import variance

ANTARCTIC, ICE = "additional-variance/antarctic", "additional-variance/sea-ice"


@pytest.fixture
def _two_roundings(monkeypatch, tmp_path_factory):
    """Move only two printed CVs within their rounding, and keep the result out of the shared cache."""
    every = papers.printed_rounding
    monkeypatch.setattr(papers, "printed_rounding", lambda name, column: every(name, column).iloc[:2])
    monkeypatch.setenv("WHALECORE_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.mark.usefixtures("_two_roundings")
def test_a_correlation_between_antarctic_estimates_moves_every_fit(run_chapter):
    page = run_chapter(ANTARCTIC, change={"correlation": 0.1, "prediction_year": 2001})
    y, X, squared_cvs = antarctic.design()
    expected = variance.reml(y, X, 0.9 * np.diag(squared_cvs) + 0.1 * np.sqrt(np.outer(squared_cvs, squared_cvs))).sd
    entry = page.entries.loc["antarctic.t3.delta.definite.fixed"]
    assert entry["low"] < entry["computed"] == pytest.approx(expected) and entry["high"] < entry["low"] + 0.002
    assert page.largest_gaps["tuned"] < 0.01 < page.largest_gaps["independent"] < 0.02
    assert f"standard deviation of {expected:.3f} on" in page.prose and f"{expected:.3f}" != "0.569"
    assert "we take their errors as independent" not in page.prose
    growth = np.log(
        page.medians["estimate"][:-1] / page.fit.abundance(by="area", year=2000, method="published")["estimate"]
    )
    assert_allclose(growth, page.rates["estimate"][:-1])

    # The sum of the Areas' curves against whole refits, and a shared error against the reader's route.
    datings, frame = page.datings, page.definite
    assert page.by_dating[datings.eq(frame["year"]).all(axis=1)].tolist() == [pytest.approx(0.5691, abs=1e-4)]
    for row in range(7, len(datings), 1000):
        assert page.by_dating[row] == pytest.approx(page.refit(frame.assign(year=datings.loc[row])).sd, abs=1e-4)
    assert page.over_all[10] == pytest.approx(expected)


@pytest.mark.usefixtures("_two_roundings")
def test_antarctic_estimates_that_rise_steadily_and_have_no_areas(run_chapter, supply_estimates):
    frame = pd.DataFrame({"block": list("AAABBB"), "year": [2010, 2014, 2018] * 2, "cv": 0.1})
    frame["estimate"] = 1000 * np.exp(0.05 * (frame["year"] - 2014))
    page = run_chapter(ANTARCTIC, data=supply_estimates("antarctic", frame), until="note")
    assert page.fit.sd == 0 and page.medians["estimate"].item() == pytest.approx(2000)
    assert page.rates["estimate"].to_dict() == {"All": pytest.approx(0.05)}
    assert page.entries["computed"].filter(like="definite").isna().tolist() == [True] * 12
    assert "We fit them by Area" in page.prose
    assert not any(words in page.prose for words in ("lies below zero", "is estimated as zero", "In Area III"))


def test_dense_whales_in_a_reader_s_ice_are_found(run_chapter, supply_estimates):
    frame = antarctic.printed_frame("definite").assign(ice=np.random.default_rng(1).uniform(size=29))
    data = supply_estimates("antarctic", frame.assign(estimate=1e5 / (1 + 2 * frame["ice"])))
    page = run_chapter(ICE, change={"true_sd": 0.2, "true_density": 5.0}, data=data)
    assert page.fit.relative_density == pytest.approx(2, rel=1e-4) and "the supplied ice: α = 2.00" in page.caption
    assert page.found["assumed"].computed > 0.9 and 0.92 < page.coverage["dense"] < 0.99
    logs = np.log(frame["estimate"]).groupby([page.surveys["later"], frame["block"]]).mean()
    assert page.ratio["estimate"] == pytest.approx(np.exp((logs[1] - logs[0]).mean()), rel=0.1)
    assert_allclose(1 - page.needed, page.ratio)


def test_the_real_ice_against_arithmetic_and_weighted_least_squares(run_chapter):
    page = run_chapter(ICE, change={"replicates": 4000}, until="found_by_model")
    # Area III runs from 0° to 70°E: 20 of the Weddell sector's 80 degrees, and 50 of the Indian sector's 70.
    february = pd.read_csv(book.data_path("sourced/antarctic-ice-extent.csv")).query("month == 2").set_index("year")
    third = february["weddell"] * 20 / 80 + february["indian"] * 50 / 70
    assert_allclose(page.by_area["February, by longitude"]["III"], third / third.mean())
    assert_allclose(page.by_area["February, main sector"]["III"], february["indian"] / february["indian"].mean())
    assert set(page.surveys["area"].drop(page.icy["January, by longitude"].index)) == {"III"}
    assert page.real["count"].tolist() == [29] * 3 + [25] * 3

    rows = page.icy[page.main_index]
    weights = 1 / (rows["cv"] ** 2 + page.slope_fits[page.main_index].variance)
    plain = smf.wls("np.log(estimate) ~ block + area:year + log_ice", rows, weights=weights).fit(cov_type="fixed scale")
    slope = page.real.loc[page.main_index]
    assert_allclose(slope[["estimate", "se"]], [plain.params["log_ice"], plain.bse["log_ice"]], rtol=1e-6)
    assert slope["high"] - slope["estimate"] == pytest.approx(
        2.306 * slope["se"], rel=0.03
    )  # about 8 degrees of freedom

    # A slope of −1 is an offset, and our own dating is among those tried.
    held = page.steps[page.main_index].variance
    put_back = variance.read_estimates(rows.assign(estimate=rows["estimate"] * rows["ice"]))
    left = 1 - np.exp(variance.fit(put_back, "0 + block + later", variance=held).coefficients["later"])
    assert page.falls.at[page.main_index, "at_most"] == pytest.approx(left)
    ours = (rows["year"].to_numpy() == page.datings.T).all(axis=1)
    assert np.expm1(page.ice_steps[ours]).tolist() == [pytest.approx(page.falls.at[page.main_index, "more_ice"])]

    # The power is nearly that of Student's test with the true weights.
    weights = 1 / (rows["cv"] ** 2 + page.true_sd**2)
    se = smf.wls(plain.model.formula, rows, weights=weights).fit(cov_type="fixed scale").bse["log_ice"]
    reach = {name: each.computed for name, each in page.reach[page.main_index].items()}
    powers = stats.nct.sf(2.306, 8, np.array([0, 1, -reach["detectable"]]) / se)
    assert_allclose(powers[:2], [reach["control"], reach["at_limit"]], atol=0.012)
    assert powers[2] == pytest.approx(0.8, abs=0.025)

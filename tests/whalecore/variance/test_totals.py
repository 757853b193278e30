"""The default totals and Student's intervals, against closed forms, least squares, known truth and the IWC's total."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import variance_coverage
from numpy.testing import assert_allclose
from scipy import stats

from whalecore import InputError, variance

SHARED = Path(__file__).parents[4] / "shared" / "data"
V = np.log1p(0.25**2)


def balanced(blocks=3, years=4, sd=0.5, seed=1):
    frame = pd.DataFrame(product("ABCDEFGH"[:blocks], range(2000, 2000 + years)), columns=["block", "year"])
    logs = 7 + frame.index // years / 2 + np.random.default_rng(seed).normal(0, sd, len(frame))
    return frame.assign(estimate=np.exp(logs), cv=0.25)


def fitted(frame, formula="0 + block", **options):
    return variance.fit(variance.read_estimates(frame), formula, **options)


@pytest.mark.parametrize("model", ["alternative", "agreed"])
def test_a_balanced_design_has_a_closed_form(model):
    frame = balanced()
    logs = np.log(frame["estimate"]).groupby(frame["block"])
    s2 = logs.var().mean()  # additional and sampling variance together, on 9 degrees of freedom
    means = np.exp(logs.mean() + s2 / 2 - s2 / 8)
    fit = fitted(frame, model=model)
    assert_allclose(fit.abundance(by="block")["estimate"], means)
    squared_cv = np.expm1(s2 / 4) * (means**2).sum() / means.sum() ** 2
    log_variance = np.log1p(squared_cv) + (3 / 8) ** 2 * 2 * s2**2 / 9
    total = fit.abundance().iloc[0]
    assert_allclose(total[["estimate", "cv"]], [means.sum(), np.sqrt(np.expm1(log_variance))])
    quantile = np.log(total["high"] / total["low"]) / 2 / np.sqrt(log_variance)
    assert stats.t.ppf(0.975, 14) < quantile < stats.t.ppf(0.975, 9)


def test_with_a_known_variance_a_block_s_interval_is_the_exact_normal_one():
    frame = balanced(blocks=1)
    centre = np.log(frame["estimate"]).mean() + (0.3 + V) / 2
    found = fitted(frame, "1", variance=0.3).abundance(level=0.8).iloc[0]
    assert_allclose(np.log(found[["low", "high"]]), stats.norm.interval(0.8, centre, np.sqrt((0.3 + V) / 4)))


@pytest.mark.parametrize(("blocks", "rounds", "sd", "cv"), [(5, 6, 0.4, 0.25), (4, 2, 0.57, 0.3)])
def test_totals_recover_a_constant_stock(blocks, rounds, sd, cv):
    """The benchmark has 1,000 series of each design."""
    rng = np.random.default_rng(1)
    found = pd.DataFrame([variance_coverage.analyse((blocks, rounds, sd, cv), rng) for _ in range(150)])
    for name in ("mean", "cycle"):
        assert abs(found[name].mean()) < 3 * found[name].sem() and found[f"{name} covers"].mean() > 0.9
    assert found["published"].mean() < -3 * found["published"].sem()


@pytest.mark.parametrize(("sd", "on_boundary"), [(0.5, False), (0.23, True)])
def test_a_balanced_trend_has_the_interval_of_least_squares(sd, on_boundary):
    frame = balanced(sd=sd, seed=5)
    expected = smf.ols("np.log(estimate) ~ block + year", frame).fit().conf_int().loc["year"]
    fit = fitted(frame, "block + year")
    X = np.c_[pd.get_dummies(frame["block"]), frame["year"]].astype(float)
    bare = variance.reml(np.log(frame["estimate"].to_numpy()), X, frame["cv"].to_numpy() ** 2)
    assert fit.on_boundary == on_boundary
    assert_allclose([fit.summary().loc["year"][2:], bare.summary().iloc[3, 2:]], [expected] * 2, atol=1e-8)


@pytest.mark.parametrize("options", [{"variance": 0.0}, {}])
def test_no_interval_is_narrower_than_sampling_error_allows(options):
    row = fitted(balanced(sd=0), "block + year", **options).summary().loc["year"]
    assert row["high"] == pytest.approx(1.959964 * 0.25 / np.sqrt(15))


def test_each_coefficient_has_the_degrees_of_freedom_of_its_own_error():
    """Two modes in one year share their whales, so their ratio has sampling error alone, which is known."""
    passing = balanced().assign(mode="passing")
    both = pd.concat([passing, passing.assign(mode="closing", estimate=0.7 * passing["estimate"])])
    table = fitted(both, "block + year + mode", shared=True).summary()
    quantiles = (table["high"] - table["estimate"]) / table["se"]
    assert_allclose(quantiles[["year", "mode[T.closing]"]], [stats.t.ppf(0.975, 8), 1.959964], rtol=1e-6)


def test_the_mean_of_random_growth_rates_is_a_t_test_on_the_blocks_slopes():
    frame = balanced(blocks=4, years=6).assign(time=lambda rows: rows["year"] - 2002.5)
    frame["estimate"] *= np.exp(frame["time"] * frame["block"].map({"A": -0.5, "B": 0.1, "C": 0.2, "D": 0.6}))
    slopes = [np.polyfit(rows["time"], np.log(rows["estimate"]), 1)[0] for _, rows in frame.groupby("block")]
    found = fitted(frame, "0 + block + time", random="0 + block:time").summary().loc["time", ["low", "high"]]
    assert_allclose(found, stats.ttest_1samp(slopes, 0).confidence_interval(), rtol=1e-4)


def test_a_cycle_adds_its_own_estimates_and_counts_a_block_once(frame, covariance):
    fit = variance.fit(variance.read_estimates(frame, covariance), "0 + block + year", model="agreed")
    rows = frame[frame["year"] >= 1997]
    parts = rows["estimate"] / rows.groupby("block")["block"].transform("size")
    assert (parts < rows["estimate"]).any()
    relative = covariance.loc[rows["id"], rows["id"]].to_numpy() / np.outer(rows["estimate"], rows["estimate"])
    relative += np.diag((1 + relative.diagonal()) * np.expm1(fit.variance))
    total = fit.cycle_total(1997, 2010).iloc[0]
    assert_allclose(total[["estimate", "se"]], [parts.sum(), np.sqrt(parts @ relative @ parts)])
    assert_allclose(fit.cycle_total(1997, 2010, by="area")["estimate"], parts.groupby(rows["area"]).sum())
    two = fit.cycle_total(1997, 2010, blocks=["B00", "B01"], level=0.5).iloc[0]
    assert two["estimate"] == pytest.approx(parts[rows["block"] < "B02"].sum())


def test_a_cycle_converts_closing_mode_to_passing():
    passing = balanced().assign(mode="passing", cv=0.01)
    closing = passing.assign(mode="closing", estimate=0.5 * passing["estimate"])
    fit = fitted(pd.concat([passing[passing["year"] < 2003], closing]), "0 + block + mode", shared=True)
    for year in (2002, 2003):
        expected = passing["estimate"][passing["year"] == year].sum()
        assert fit.cycle_total(year, year)["estimate"].item() == pytest.approx(expected, rel=1e-4)


def test_a_cycle_that_misses_a_block_is_refused():
    fit = fitted(balanced().iloc[:-1])
    with pytest.raises(InputError, match="for 'C'"):
        fit.cycle_total(2003, 2008)
    with pytest.raises(InputError, match="last must be"):
        fit.cycle_total(2003, 2000)


def test_each_block_is_predicted_at_its_own_size():
    frame, sizes = balanced().assign(km2=10.0), {"A": 10, "B": 30, "C": 5}
    each = fitted(frame).abundance(by="block")["estimate"] * pd.Series(sizes) / 10
    fit = fitted(frame, "0 + block + offset(log(km2))")
    assert fit.abundance(at={"km2": sizes})["estimate"].item() == pytest.approx(each.sum())
    assert fit.abundance(blocks=["B"], at={"km2": {"B": 30}})["estimate"].item() == pytest.approx(each["B"])


def test_the_share_model_puts_partly_covered_years_on_eq_14():
    frame = balanced(blocks=3, years=11)
    estimates = variance.read_estimates(frame[(frame["year"] < 2002) | (frame["year"] % 3 == frame.index // 11)])
    default, stated = variance.fit_shares(estimates), variance.fit_shares(estimates, trend_from=2002)
    assert default.sd > 0.2
    assert_allclose(default.summary(), stated.summary())
    rate = default.summary().loc["growth rate"]
    # 15 estimates less 6 fixed effects. Satterthwaite's count differs a little, as the design is not balanced.
    assert (rate["high"] - rate["estimate"]) / rate["se"] == pytest.approx(stats.t.ppf(0.975, 9), abs=0.03)


@pytest.mark.skipif(not SHARED.exists(), reason="the IWC's latest estimates are not part of the repository")
def test_norway_s_series_gives_the_agreed_eastern_total():
    rows = pd.read_csv(SHARED / "later-surveys.csv").query("stock == 'northeast-atlantic-minke' and block != 'CM'")
    agreed = pd.read_csv(SHARED / "eastern-totals.csv").iloc[-1]
    total = fitted(rows).cycle_total(2014, 2019).iloc[0]
    assert total["estimate"] == pytest.approx(agreed["estimate"], rel=0.01)
    assert total["cv"] == pytest.approx(agreed["cv"], abs=0.03)
    assert variance.fit_shares(variance.read_estimates(rows)).interval()[0] > 0


@pytest.mark.parametrize(
    ("old", "new"), [((1990, 1995), (2000, 2005)), ((1990, 1995), (2005,)), ((1990, 2000, 2005), (1995,))]
)
def test_a_total_over_blocks_that_succeed_one_another_needs_blocks(old, new):
    years = {"Bank": (1990, 1995, 2000, 2005), "Old": old, "New": new}
    rows = pd.DataFrame([(block, year) for block in years for year in years[block]], columns=["block", "year"])
    estimates = variance.read_estimates(rows.assign(estimate=1000 + 170 * (rows.index % 4), cv=0.2))
    fit = variance.fit(estimates, "0 + block")
    with pytest.raises(InputError, match="'Old'.*blocks="):
        fit.abundance()
    parts = fit.abundance(by="block")["estimate"]
    assert fit.abundance(blocks=["Bank", "New"])["estimate"].item() == pytest.approx(parts[["Bank", "New"]].sum())


def test_a_cycle_has_no_total_under_random_terms(frame):
    fit = variance.fit(variance.read_estimates(frame), "0 + block", random="0 + area:I(year - 2000)")
    with pytest.raises(InputError, match="random"):
        fit.cycle_total(1980, 2020)

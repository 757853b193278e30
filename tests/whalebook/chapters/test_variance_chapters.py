"""The chapters on additional variance, against closed forms, under changed assumptions and with a reader's data."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import softmax

from whalebook import book, papers
from whalebook.datasets import antarctic, block_estimates, northeast, share_estimates
from whalecore import variance

BRYDES, ANTARCTIC, ICE, SHARES = (f"additional-variance/{n}" for n in ("brydes", "antarctic", "sea-ice", "shares"))
COMMON_CV, OWN_CV = 0.1, 0.2
SMALL = {"correction_replicates": 6, "correction_steps": 1, "chains": 20, "resamples": 3}


def supply(root, name, frame):
    (root / name).mkdir()
    frame.to_csv(root / name / "estimates.csv", index=False)
    return root


def test_the_overview_follows_its_formula(run_chapter):
    page = run_chapter("additional-variance/overview", change={"formula": "0 + block"})
    assert page.freedom == 29 - 14 and page.reml_sd == pytest.approx(variance.reml(*antarctic.design("0 + block")).sd)
    assert page.said["sd"] == f"{page.reml_sd:.2f}" != "0.57"


def test_annex_h_s_sums_and_simulations_are_what_algebra_gives(run_chapter):
    page = run_chapter(BRYDES)
    assert_allclose(page.correlated["N"], page.areas["estimate"], rtol=0.003)
    first, second = np.exp([6.97, 7.25]) * [0.488, 0.566]
    spread = np.sqrt(first**2 + second**2 + 2 * page.correlation["total"] * first * second)
    assert_allclose(page.correlated["cv_percent"][["LM", "total"]], [100 * spread / page.correlated["N"]["LM"], 29.5])
    assert set(page.fitted) == set(book.printed_values("annexh.").index)
    # Of the 23 residual degrees of freedom, 8 are between years and carry twice the variance.
    assert_allclose(page.sharing["variance"], [0.453 * 16 / 23, 0.453], atol=0.03)
    X = page.design.X
    block_variance = np.linalg.inv(X.T @ np.linalg.solve(page.design.sampling + 0.453 * np.eye(32), X))[0, 0]
    assert_allclose(page.bias["median"], np.expm1(block_variance * np.array([1, 0.5, 0])), atol=0.045)
    assert_allclose(1 + page.bias["mean"], (1 + page.bias["median"]) * np.exp(-0.453 / 2))

    shared = run_chapter(BRYDES, change={"shared_effects": True}, until="by_area")
    assert shared.estimates.frame.equals(page.estimates.frame)  # the analyst's choice does not redraw the data
    assert shared.total["estimate"] == pytest.approx(page.forms["shared"]["estimate"]) != page.total["estimate"]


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
    assert 1 + page.changes.at["random", "total"] == pytest.approx(np.exp(0.6**2 * 7 / 64) * from_variance, abs=0.006)
    shifted = np.average(np.exp(page.with_size[:, 0] / 2), weights=np.exp(page.blocks["mu"]))
    assert 1 + page.changes.at["rising", "total"] == pytest.approx(shifted * from_variance, abs=0.006)

    frame = page.design.frame.assign(estimate=np.exp(page.common[:, 0]))
    estimates = variance.read_estimates(frame, block_estimates.natural_covariance(frame, page.design.sampling))
    by_formula = variance.fit(estimates, "0 + block + block:mode").coefficients.iloc[:8]
    assert_allclose(page.ratio_fits["own"].coefficients[:8, 0], by_formula)


def test_the_later_bryde_s_surveys_against_a_plain_likelihood(run_chapter, tmp_path):
    frame = pd.DataFrame({"block": "K", "year": [2020, 2021, 2022], "estimate": [400, 410, 420], "cv": 0.3})
    page = run_chapter(BRYDES, data=supply(tmp_path, "brydes", frame), until="periods")  # which changes nothing here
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


def test_bryde_s_estimates_of_one_block_and_year(run_chapter, tmp_path):
    frame = pd.DataFrame({"block": "K", "year": 2020, "id": list("abc"), "estimate": [400, 410, 420], "cv": 0.3})
    page = run_chapter(BRYDES, data=supply(tmp_path, "brydes", frame))
    assert page.formula == "0 + block" and list(page.forms) == ["own"] and not page.claims["both_modes"]
    computed = page.entries["computed"]
    assert computed["annexh.variance"] == 0 and computed["annexh.se.K"] == pytest.approx(0.3 / np.sqrt(3))
    assert computed[["annexh.R", "annexh.mu.F", "annexh.N.LM"]].isna().all()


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
    assert page.said["sd"] == f"{expected:.3f}" != "0.569"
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
    within_year = page.with_correlation(0.1, frame["year"].to_numpy())
    assert within_year[0, :3] == pytest.approx([0.365**2, 0, 0.1 * 0.365 * 0.283])


@pytest.mark.usefixtures("_two_roundings")
def test_antarctic_estimates_that_rise_steadily_and_have_no_areas(run_chapter, tmp_path):
    frame = pd.DataFrame({"block": list("AAABBB"), "year": [2010, 2014, 2018] * 2, "cv": 0.1})
    frame["estimate"] = 1000 * np.exp(0.05 * (frame["year"] - 2014))
    page = run_chapter(ANTARCTIC, data=supply(tmp_path, "antarctic", frame), until="refitted")
    assert page.fit.sd == 0 and page.medians["estimate"].item() == pytest.approx(2000)
    assert page.rates["estimate"].to_dict() == {"One rate for all": pytest.approx(0.05)}
    assert page.entries["computed"].filter(like="definite").isna().all()
    assert not any(page.claims[name] for name in ("common_rate_falls", "no_growth_variance", "area_iii_matters_most"))


def test_dense_whales_in_a_reader_s_ice_are_found(run_chapter, tmp_path):
    frame = antarctic.printed_frame("definite").assign(ice=np.random.default_rng(1).uniform(size=29))
    data = supply(tmp_path, "antarctic", frame.assign(estimate=1e5 / (1 + 2 * frame["ice"])))
    page = run_chapter(ICE, change={"true_sd": 0.2, "true_density": 5.0}, data=data)
    assert page.fit.relative_density == pytest.approx(2, rel=1e-4) and "are fitted here" in page.said["source"]
    assert page.study.at["assumed", "found"] > 0.9 and 0.92 < page.study.at["dense", "coverage"] < 0.99
    logs = np.log(frame["estimate"]).groupby([page.later, frame["block"]]).mean()
    assert page.ratio["estimate"] == pytest.approx(np.exp((logs[1] - logs[0]).mean()), rel=0.1)
    assert_allclose((1 - page.needed_if_some) / 0.8, page.ratio)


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


def test_coverage_follows_the_level(run_chapter):
    page = run_chapter("beyond/coverage-variance", change={"level": 0.8, "replicates": 4000, "sd_points": 2})
    assert page.exact == pytest.approx(0.8, abs=0.02) and page.simulated == pytest.approx(page.exact, abs=0.02)
    totals = pd.concat(page.totals)
    assert_allclose(totals.xs("control", level=1)["coverage"], 0.8, atol=0.02)
    assert_allclose(totals.xs("subtracted", level=1)["bias"], 0, atol=0.035)
    assert totals.at[("Antarctic", "without"), "coverage"] < 0.5 and "80% interval" in page.said["finding"]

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


def draw(sizes):
    """A bootstrap whose covariance is known."""
    rng = np.random.default_rng(1)
    errors = COMMON_CV * rng.normal(size=(4000, 1)) + OWN_CV * rng.normal(size=(4000, len(sizes)))
    return pd.DataFrame(sizes.to_numpy() * (1 + errors), columns=sizes.index)


@pytest.fixture
def run_shares(run_chapter, monkeypatch, tmp_path):
    """Run the chapter on that bootstrap, with the paper's blocks or with others as a reader's."""
    printed = draw(book.printed("skaug-table1")["estimate"])
    monkeypatch.setattr(northeast, "bootstrap_abundance", lambda multiple: multiple * printed)

    def run(blocks=None, *, until=None, **change):
        if blocks is not None:
            (tmp_path / northeast.DATA).mkdir()
            monkeypatch.setattr(northeast, "blocks", lambda: blocks.drop(columns="estimate"))
            monkeypatch.setattr(northeast, "scenario", lambda: SimpleNamespace(abundance=blocks["estimate"]))
            monkeypatch.setattr(northeast, "bootstrap", lambda _: SimpleNamespace(abundance=draw(blocks["estimate"])))
        return run_chapter(SHARES, change=SMALL | change, until=until, data="" if blocks is None else tmp_path)

    return run


def test_the_share_model_s_inputs_and_a_smaller_sigma(run_shares):
    page = run_shares(sigma_corrected=0.11)
    frame, covariance = page.estimates.frame.set_index("id"), page.estimates.covariance
    assert frame["year"][12:].tolist() == [1997, 1996, 2000, 2001, 1998, 1998, 1999]
    assert_allclose(frame["estimate"][["CM, 1997", "EC, 1998"]], [4432.05 + 9553.52, 584], atol=0.5)
    sizes = frame.loc[["EN, 1998", "ES, 1999"], "estimate"]
    assert covariance.at["EN, 1998", "ES, 1999"] / sizes.prod() == pytest.approx(COMMON_CV**2, rel=0.12)
    first = frame.index[frame["year"] == 1989]
    whole = first.drop("EB in 1996, 1989")
    assert np.sqrt(covariance.loc[whole, whole].sum(axis=None)) / 67_380 == pytest.approx(0.190)
    assert not covariance.loc[first].drop(columns=first).any(axis=None)

    # The earlier part of EB has that area's error and one of its own.
    part, area = frame.loc[["EB in 1996, 1989", "EB, 1989"], "estimate"]
    assert part == pytest.approx((20_991 - 2_602) * (6761.67 + 13_036.93) / (23_522 - 584))
    assert frame.at["EB in 1996, 1989", "cv"] == pytest.approx(np.hypot(0.203, 0.15))
    assert covariance.at["EB in 1996, 1989", "EB, 1989"] == pytest.approx(part * area * 0.203**2)
    assert_allclose(page.earlier_part["EB"], page.earlier_part["EW"], rtol=0.1)
    assert len(page.all_periods(page.cycle, page.bootstrap, split_cv=None)) == len(frame) - 2

    # The covariance is divided by the estimates, wherever the bootstrap is centred.
    apart = page.all_periods(page.cycle, page.bootstrap + 500, dating={"pooled": False})
    assert apart.frame.set_index("id").at["EC, 1996", "cv"] == pytest.approx(page.bootstrap["LOC96"].std() / 228.23)
    assert ("EC", 1996) in share_estimates.recent_period(page.cycle, page.bootstrap, year=1996)[0].index
    squared = page.all_periods(page.cycle, page.bootstrap, squared_cvs=True)
    assert_allclose(np.log1p(squared.frame["cv"] ** 2), frame["cv"] ** 2)
    assert page.all_periods(page.cycle, page.bootstrap, correlated=False).covariance.at["EB, 1989", "ES, 1989"] == 0
    assert page.unit_variances["EN"].item() == pytest.approx(3455.07**2 + 1368.45**2)
    assert page.readings.drop(columns="growth_se").notna().all(axis=None) and 0 < page.sd_mcse < 0.01

    # Half the printed σ halves both what movement adds to the CV, 0.086, and the range of CM's share, 14.6 points.
    assert np.sqrt(page.added) == pytest.approx(0.086 / 2, rel=0.1)
    low, high = page.entries["computed"].filter(like="percent_CM")
    assert high - low == pytest.approx(14.6 / 2, rel=0.03) and not page.claims["latest_is_printed"]


def test_a_reader_s_survey_is_fitted_and_its_empty_repeat_is_pooled(run_shares):
    blocks = book.printed("skaug-table1")
    blocks.loc["LOC96", "estimate"] = 0.0
    page = run_shares(blocks, until="borrowed")
    sums, _ = share_estimates.recent_period(page.cycle, page.bootstrap, pooled=False)
    assert sums["EC"].tolist() == [pytest.approx(887.06 * 1074.67 / (918.02 + 1074.67))]
    assert page.movement_sd == page.corrected.sd and page.entries.at["skaug.text.sigma", "basis"] == "supplied"


def test_a_survey_of_other_regions_gets_the_printed_sigma(run_shares):
    page = run_shares(book.printed("skaug-table1").replace({"region": {"CM": "West"}}))
    assert page.claims["printed_fit"] and not page.claims["printed_total"] and page.movement_sd == 0.22
    assert page.entries["computed"].filter(regex="percent_CM|Eastern.1996").isna().all()


@pytest.mark.parametrize(
    ("change", "followed"),
    [
        (lambda blocks: blocks.assign(year=2010), True),
        (lambda blocks: blocks.assign(estimate=blocks["estimate"].where(blocks["region"] != "EC", 0)), True),
        (lambda blocks: blocks.drop(columns="year"), False),
        (lambda blocks: blocks.replace({"region": {"CM": ""}}), False),
    ],
)
def test_another_survey_is_followed_as_far_as_it_can_be(run_shares, change, followed):
    page = run_shares(change(book.printed("skaug-table1")), until="fit")
    assert page.survey.supplied == followed and not page.cycle.supplied
    assert np.isfinite(page.survey.totals(0.2)).all(axis=None)


def test_rare_sightings_that_look_opposed_by_chance_get_a_weaker_correlation():
    seen = np.arange(3000) % 3
    relative = share_estimates.log_normal_covariance(pd.DataFrame({"a": 3.0 * (seen == 0), "b": 3.0 * (seen == 1)}))
    assert_allclose(relative.diagonal(), 2, rtol=1e-3)
    assert -1 / 3 < relative[0, 1] / 2 < -0.2  # log-normal estimates cannot pass −1/3
    ordinary = pd.DataFrame(np.random.default_rng(1).normal(1, 0.2, (500, 3)))
    assert_allclose(share_estimates.log_normal_covariance(ordinary), ordinary.cov())

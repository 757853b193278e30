"""The studies behind the chapters on additional variance, against closed forms and the papers' own sums."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from whalecore import InputError, book, variance
from whalecore.book.datasets import antarctic, antarctic_ice, brydes, later_surveys, variance_coverage
from whalecore.book.page.tables import to_csv


def supply(monkeypatch, root, name, files):
    (root / name).mkdir()
    for file, frame in files.items():
        (root / name / file).write_text(to_csv(frame), encoding="utf-8")
    monkeypatch.setenv("WHALECORE_DATA", str(root))


@pytest.mark.parametrize(
    ("study", "name", "formula"), [(brydes, "brydes", "block + mode"), (antarctic, "antarctic", antarctic.AREA_TRENDS)]
)
def test_the_book_s_files_fed_back_give_the_same_fit(study, name, formula, monkeypatch, tmp_path):
    before = variance.fit(study.estimates(), formula)
    supply(monkeypatch, tmp_path, name, study.stand_in_files())
    monkeypatch.setenv("WHALECORE_SEED", "2")  # a stand-in drawn now would be another
    assert brydes.supplied_estimates(name) is not None
    assert_allclose(variance.fit(study.estimates(), formula).table, before.table, rtol=1e-12)


def test_annex_h_s_sums_follow_from_its_block_effects():
    blocks, areas = book.printed("annexh-blocks"), book.printed("annexh-areas")
    rows = brydes.printed_rows(blocks, areas, book.printed("annexh-parameters"))
    assert_allclose(rows.filter(like="N."), areas["estimate"], rtol=0.003)
    assert_allclose(rows[["sd", "sd.lower", "sd.upper"]], [0.673, 0.412, 1.020], atol=5e-4)
    common = brydes.implied_correlation(blocks, areas["cv_percent"])["total"]
    first, second = np.exp([6.97, 7.25]) * [0.488, 0.566]
    spread = np.sqrt(first**2 + second**2 + 2 * common * first * second)
    assert_allclose(rows[["cv_percent.LM", "cv_percent.total"]], [100 * spread / rows["N.LM"], 29.5])


def test_a_fit_gives_every_row_of_the_annex_s_table():
    data = brydes.estimates()
    fit = variance.fit(data, "0 + block + mode")
    rows, forms = brydes.fitted_rows(fit, data), brydes.both_forms(data)
    assert set(rows) == set(book.printed_values("annexh.").index)
    assert_allclose([rows["mu.K"], rows["se.K"]], fit.table.loc["block[K]"])
    assert_allclose(forms.loc["own", ["variance", "total"]], [fit.variance, rows["N.total"]])
    design = brydes.truth()
    sums = design.sums(variance.reml(np.log(data.frame[["estimate"]]), design.X, design.V)).iloc[0]
    assert_allclose(sums[["plain", "cv"]], fit.abundance().iloc[0][["estimate", "cv"]])
    assert sums["added"] == pytest.approx(rows["N.total"])
    one_year = variance.read_estimates(data.frame.query("year == 1988"))
    assert brydes.both_forms(one_year).index.tolist() == ["own"]


def test_the_stand_ins_return_their_truth():
    means = brydes.recovery(4000).mean()
    assert_allclose(means.filter(like="mu."), book.printed("annexh-blocks")["mu"], atol=0.035)
    assert means["variance"] == pytest.approx(0.453, abs=0.015)


def test_ignoring_the_shared_effect_has_the_bias_that_algebra_gives():
    """Of the 23 residual degrees of freedom, 8 are between years and carry twice the variance."""
    result = brydes.sharing(4000)
    assert_allclose(result["variance"], [0.453, 0.453 * 16 / 23], atol=0.02)
    assert result.at["shared", "block_se"] == pytest.approx(result.at["shared", "block_sd"], rel=0.03)


def test_the_sums_have_log_normal_biases():
    design = brydes.truth()
    spread = np.linalg.inv(design.X.T @ np.linalg.solve(design.V + 0.453 * np.eye(32), design.X))[0, 0]
    bias = brydes.bias_of_sums(8000)
    assert_allclose(bias["median"], np.expm1(spread * np.array([1, 0.5, 0])), atol=0.02)
    assert_allclose(bias["mean"], np.expm1(spread * np.array([1, 0.5, 0]) - 0.453 / 2), atol=0.02)


def test_the_antarctic_table_3():
    fits = antarctic.four_fits(antarctic.estimates())
    rows = antarctic.table3(fits, "definite")
    assert len(rows) == 12 and fits["tau", "random"].random_sd == 0
    for key, value in antarctic.table3_rows(fits, "definite").items():
        assert rows[key].low < value < rows[key].high < rows[key].low + 0.002
        assert value == pytest.approx(book.printed_value(key), abs=0.02)
    assert antarctic.largest_gap(0.1) < 0.01 < antarctic.largest_gap(0.0) < 0.02


def test_poorer_data_get_a_poorer_model():
    frame = antarctic.printed_frame("definite")
    no_areas = variance.read_estimates(frame.drop(columns="area"))
    assert antarctic.richest_growth(antarctic.estimates()) == antarctic.AREA_TRENDS
    assert antarctic.richest_growth(no_areas) == antarctic.COMMON_TREND
    assert antarctic.richest_growth(variance.read_estimates(frame[:2])) == antarctic.NO_TREND
    assert antarctic.four_fits(no_areas) == {} and antarctic.growth_rates(no_areas)["area"].size == 1


def test_growth_rates_and_predictions_agree():
    data = antarctic.estimates()
    now, later = (antarctic.predictions(data, antarctic.AREA_TRENDS, year) for year in (2000, 2001))
    rates = antarctic.growth_rates(data).set_index("area")["estimate"]
    assert_allclose(np.log(later["estimate"] / now["estimate"])[:-1], rates[now.index[:-1]])
    assert now["estimate"][:-1].sum() == pytest.approx(now.at["total", "estimate"])
    assert (now["se"] > now["se_without"]).all() and (now["excess"] > 0).all()


def test_an_error_shared_by_all_is_absorbed_by_the_blocks():
    y, X, V = antarctic.design()
    assert_allclose(antarctic.sd_with_shared_error(np.array([0.1])), variance.reml(y, X, V - 0.1**2).sd)


def test_the_possible_years_keep_all_that_is_confirmed():
    """Area I has 3 pairs of years for block E, each with 5 ways to go on; Area V has 3!; five choices have 2."""
    frame, datings = antarctic.printed_frame("definite"), antarctic.possible_years()
    assert len(np.unique(datings, axis=0)) == len(datings) == 15 * 6 * 2**5
    later = antarctic.in_later_series(frame)
    moved = (datings != frame["year"].to_numpy()).any(axis=0)
    assert moved.tolist() == (later | frame["area"].isin(["IV", "VI"])).tolist()
    for _, rows in frame[later].groupby("area"):
        assert all(set(years) == set(rows["year"]) for years in datings[:, rows.index])
    assert (datings == frame["year"].to_numpy()).all(axis=1).sum() == 1
    refit = variance.fit(variance.read_estimates(frame.assign(year=datings[7])), antarctic.AREA_TRENDS)
    assert_allclose(antarctic.sd_with_years(datings[7:8]), refit.sd)


def test_series_sums_and_the_sd_that_they_imply():
    sums = antarctic.series_sums(antarctic.printed_frame("definite"), 0.25)
    assert sums.at[("CPIII", "I"), "estimate"] == 9912 + 33497 + (64977 + 8260) / 2
    spread = np.hypot(38141 * np.hypot(0.270, 0.5), 147086 * np.hypot(0.204, 0.5))
    assert sums.at[("CPII", "II"), "cv_with"] == pytest.approx(spread / (38141 + 147086))
    assert_allclose(later_surveys.implied_sd(sums, sums["concentration"]), 0.5)


def test_the_later_surveys_add_up_to_the_published_totals():
    totals = later_surveys.antarctic_agreed().xs("total", level="area")
    assert totals["estimate"].tolist() == [720_054, 514_782]
    shortfall = np.array([[0.08, 0.18], [0.09, 0.18]]) - totals[["cv", "cv_with"]].to_numpy()
    assert shortfall.min() > 0 and shortfall.max() < 0.02  # the published CVs are a little above those of independence
    frame = later_surveys.northeast_atlantic()
    eastern = later_surveys.period_sums(frame, ["EB", "EN", "ES", "EW"])
    assert eastern.index[-1] == "2008–2013"
    assert_allclose(eastern["estimate"][:3], [64_730, 112_125, 80_487], rtol=0.01)
    assert later_surveys.period_sums(frame, ["ES"])["estimate"].iloc[-1] == (23_059 + 15_693) / 2
    assert later_surveys.share_fit(frame).totals.index[:3].tolist() == [1989, 1995, 1996]


def test_an_error_shared_within_a_cycle_widens_the_trend_as_algebra_says():
    """With one CV and each cycle in one year, the slope is that of the cycles' means."""
    years = np.array([1998, 2004, 2010, 2016])
    frame = pd.DataFrame({"block": np.tile(list("ABC"), 4), "year": years.repeat(3), "estimate": 100.0, "cv": 0.2})
    data = later_surveys.correlated(frame.assign(period=frame["year"].astype(str)), 0.6)
    se = variance.fit(data, "0 + block + year", variance=0).table.at["year", "se"]
    assert se == pytest.approx(0.2 * np.sqrt((0.6 + 0.4 / 3) / ((years - years.mean()) ** 2).sum()))


def test_the_stand_ins_span_the_surveys_period():
    assert brydes.truth().frame["year"].unique().tolist() == [1988, 1996]
    assert brydes.truth(years=5).frame["year"].unique().tolist() == [1988, 1990, 1992, 1994, 1996]


def test_the_ice_study_profiles_the_likelihood_of_fit_ice():
    frame = antarctic_ice.example(4.0, 0.1)
    fit = variance.fit_ice(variance.read_estimates(frame), antarctic.NO_TREND)
    heights = antarctic_ice.profiles(np.log(frame[["estimate"]].to_numpy()), frame[["ice"]].to_numpy(), "0 + block")
    assert_allclose(heights[:, 0], [fit._likelihood(density) for density in antarctic_ice.DENSITIES], atol=1e-8)
    result = antarctic_ice.performance(1000, density=4.0, sd=0.2, formula=antarctic.NO_TREND)
    assert result["median"] == 4 and result["detected"] > 0.9 and 0.92 < result["coverage"] < 0.99


def test_a_reader_s_ice_is_used_if_it_can_be():
    def obstacle(frame):
        return antarctic_ice.obstacle(variance.read_estimates(frame), antarctic.NO_TREND)

    frame = antarctic_ice.example(1.0, 0.1)
    assert obstacle(frame) == "" and "no such column" in obstacle(frame.drop(columns="ice"))
    assert "cannot separate" in obstacle(frame.assign(ice=0.5))
    with pytest.raises(InputError, match="negative"):
        obstacle(frame.assign(ice=-1))


def test_the_share_in_ice_that_explains_the_fall():
    ratio, low, high = antarctic_ice.series_ratio()
    frame = antarctic.printed_frame("definite")
    logs = np.log(frame["estimate"]).groupby([antarctic.in_later_series(frame), frame["block"]]).mean()
    assert ratio == pytest.approx(np.exp((logs[True] - logs[False]).mean()), rel=0.1) and low < ratio < high
    assert (1 - antarctic_ice.share_needed(ratio, 0.2)) / 0.8 == pytest.approx(ratio)


@pytest.mark.parametrize("additional", [0.0, 0.05, 0.3])
def test_simulated_coverage_is_the_exact_one_in_the_control(additional):
    control = variance_coverage.with_equal_cvs(replace(variance_coverage.antarctic_truth(), variance=additional))
    exact = variance_coverage.exact_profile_coverage(control)
    assert variance_coverage.sd_intervals(control, 8000)["profile"] == pytest.approx(exact, abs=0.008)


def test_the_total_s_control_covers_and_ignoring_movement_does_not():
    table = pd.concat(
        {name: variance_coverage.total_intervals(t, 4000) for name, t in variance_coverage.designs().items()}
    )
    assert_allclose(table.xs("control", level=1)["coverage"], 0.95, atol=0.012)
    assert_allclose(table.xs("subtracted", level=1)["bias"], 0, atol=0.035)
    assert table.at[("Antarctic", "without"), "coverage"] < 0.7

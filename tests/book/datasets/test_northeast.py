"""The Northeast Atlantic studies, against the paper's printed numbers and known truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from whalecore import InputError, book, hazard
from whalecore.book.datasets import (
    northeast,
    northeast_bias,
    northeast_coverage,
    northeast_effort,
    northeast_matching,
    northeast_printed,
    northeast_standins,
)


@pytest.fixture(scope="module", autouse=True)
def _few_replicates(tmp_path_factory):
    """Fewer still than a quick run has, in a cache of their own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WHALECORE_CACHE", str(tmp_path_factory.mktemp("northeast")))
        patch.setattr(book, "replicates", lambda full, *, quick: min(quick, max(2, quick // 3)))
        yield


def supply(monkeypatch, tmp_path, files):
    folder = tmp_path / "northeast-atlantic"
    folder.mkdir()
    for name, frame in files.items():
        frame.to_csv(folder / name, index=False)
    monkeypatch.setenv("WHALECORE_DATA", str(tmp_path))


def test_tables_1_and_7():
    table1, table7 = book.printed("skaug-table1"), book.printed("skaug-table7")
    estimates = northeast_printed.block_estimates(table1)
    assert estimates.to_numpy() == pytest.approx(table1["estimate"].to_numpy(), rel=1e-4)
    assert northeast.area_totals(estimates).to_dict() == pytest.approx(table7["estimate_1996"].to_dict(), abs=2)
    assert northeast.area_totals(northeast.true_abundance(0.9))["Total"] == pytest.approx(0.9 * 107_205, abs=2)
    assert northeast_printed.change_since_1995(table1, table7) == pytest.approx(0.18, abs=0.006)
    difference = stats.norm(0, np.hypot(0.103 * 118_299, 0.13 * 94_473)).sf(118_299 - 94_473)
    assert northeast_printed.change_since_1995(table1, table7, logs=False) == pytest.approx(2 * difference, rel=1e-3)


def test_table_6_and_the_papers_quadrature():
    model = northeast_effort.combinations()
    found = northeast_printed.table6(model, book.printed("skaug-table5"))
    assert found.to_dict() == pytest.approx(book.printed_values("skaug.t6.").to_dict(), rel=0.01)
    one = model.hazard(northeast_effort.table6_legs(model)["row4"], "A")
    assert northeast_printed.laguerre_half_width(one, 100) == pytest.approx(one.half_width_m, rel=1e-3)


def test_bartletts_test_agrees_with_scipy():
    text = book.printed("skaug-text")
    samples = [
        stats.zscore(np.arange(text.at[f"replicates_{at}", "value"]), ddof=1) * text.at[f"log_sd_{at}", "value"]
        for at in (90, 100, 110)
    ]
    assert northeast_printed.pooled_spread(text).tolist() == pytest.approx(
        [0.1371, stats.bartlett(*samples).pvalue], rel=1e-3
    )


def test_the_reconstructed_effort_meets_what_is_printed():
    model, table1, table6 = (
        northeast.printed_scenario().model,
        book.printed("skaug-table1"),
        book.printed("skaug-table6"),
    )
    effort, blocks, conditions = model.survey.effort, model.abundance(), list(northeast_effort.CONDITIONS)
    assert blocks["length_km"].to_numpy() == pytest.approx(table1["length_km"].to_numpy(), rel=1e-4)
    assert blocks.filter(like="half").sum(axis=1).to_numpy() == pytest.approx(table1["width_m"].to_numpy(), rel=1e-4)
    shares = 100 * effort.groupby(conditions)["length_km"].sum() / effort["length_km"].sum()
    assert shares[pd.MultiIndex.from_frame(table6[conditions])].tolist() == pytest.approx(
        table6["time_percent"].tolist(), abs=1e-3
    )
    assert np.average(
        effort[["team_a", "team_b"]].eq("long").mean(axis=1), weights=effort["length_km"]
    ) == pytest.approx(0.6)


def test_the_dive_series_has_the_published_summaries():
    dives = northeast.dive_series()
    assert (dives.mean(), stats.variation(dives), np.median(dives)) == pytest.approx((77.4, 1.05, 30), rel=0.06)
    assert np.corrcoef(np.log(dives[1:]), np.log(dives[:-1]))[0, 1] == pytest.approx(-0.30, abs=0.005)


def test_stand_ins_resemble_the_papers_survey():
    found, table4 = northeast_standins.summaries(), book.printed("skaug-table4")
    assert found["text.duplicates"].computed == pytest.approx(202, rel=0.12)
    assert found["text.bernoulli_trials"].computed == pytest.approx(623, rel=0.12)
    assert found["t5.naive.beta_r"].computed == pytest.approx(6.459, abs=0.1)
    assert (
        found["t4.deviance.none"].computed < found["t4.deviance.B"].computed < found["t4.deviance.BVGPT"].computed <= 0
    )
    assert northeast_standins.table4_df().to_dict() == table4["df"].to_dict()


def test_the_settings_lie_where_the_tuning_curves_cross():
    mistakes, matchers, trials = northeast_matching.tuning()
    assert (mistakes["missed"] > mistakes["false"])[[12.0, 75.0]].tolist() == [True, False]
    assert trials.at[0.4, "trials"] < 623 < trials.at[1.0, "trials"]
    assert 0.55 < northeast_matching.tracking_by_ratio() < 0.75
    assert matchers.loc["positions", ["missed", "false"]].sum() < matchers.loc["times", ["missed", "false"]].sum()


def test_the_ledgers_rules_are_the_papers_and_its_window_meets_the_papers_criterion(monkeypatch):
    truth = northeast.printed_scenario()
    rules = truth.model.rules
    assert (rules.allow_for_truncation, rules.count_unshared_success, rules.trials_until_success) == (
        False,
        False,
        True,
    )
    monkeypatch.setattr(book, "replicates", lambda full, *, quick: full)
    assert northeast_matching.balanced(truth, rules).match_window_s == pytest.approx(rules.match_window_s, abs=6)


def test_with_every_complication_on_the_counts_are_unbiased():
    truth, rng = replace(northeast.printed_scenario(), clusters=None), np.random.default_rng(0)
    expected = northeast.expected_counts(truth).sum()
    assert expected == pytest.approx(1078, abs=2)
    assert np.mean([truth.simulate(rng).sightings["track"].nunique() for _ in range(200)]) == pytest.approx(
        expected, rel=0.01
    )
    assert northeast_standins.counts_without_those_astern().sum(axis=1).mean() < 0.985 * expected


def test_the_level_and_the_angle_slope_are_weakly_determined():
    assert northeast_standins.level_tests()["df"].tolist() == [2, 1, 1, 1, 1, 1]
    profile = northeast_standins.angle_profile().loc[0.05:0.2]
    assert np.ptp(profile["log_likelihood"]) < 5
    assert np.ptp(profile["width_m"]) < 0.04 * profile["width_m"].mean()


def test_overdispersion_follows_its_closed_form():
    counts, table3 = northeast_standins.table3_counts(), book.printed("skaug-table3")
    closed = northeast_printed.overdispersion(book.printed("skaug-table1")["width_m"], table3, 202 / 1078)
    assert (counts.var() / counts.mean() / closed).between(0.65, 1.6).all()
    shuffled = northeast_standins.table3_counts("shuffled")
    steady = northeast_standins.in_steady_weather(northeast.printed_scenario().model).abundance()
    assert steady.filter(like="half").sum(axis=1).tolist() == pytest.approx(
        book.printed("skaug-table1")["width_m"].tolist(), rel=0.002
    )
    assert shuffled.sum(axis=1).mean() == pytest.approx(counts.sum(axis=1).mean(), rel=0.05)
    assert northeast.median_block(table3["kappa"].drop("LOC00")) in ("SV", "VSS")
    long = northeast_standins.cluster_recovery().query("times == 30")
    assert long["radius_km"].mean() == pytest.approx(2.13, rel=0.3)


def test_the_correction_leads_from_one_printed_row_to_the_other():
    corrected = northeast_bias.corrected()
    assert corrected["range"].computed == pytest.approx(6.729, abs=0.08)
    assert 0 < corrected["range"].mcse < 0.04
    assert northeast.bias()["range"] == pytest.approx(6.459 - 6.729, abs=0.08)


def test_distance_error_and_incomplete_tracking_pull_opposite_ways():
    widths = northeast_bias.by_complication()["width"] / northeast.scenario().model.half_widths().sum()
    assert (
        widths["Distance error"]
        < 0.92
        < widths["None (the control)"]
        < 1.07
        < widths["Matching, with bouts and tracking"]
    )
    level = northeast_bias.by_rule()["level"]
    assert level["less_tracking"] < level["full_tracking"] - 0.25
    assert pd.concat(northeast_bias.blind_recovery().values)["corrected"].mean() == pytest.approx(1, abs=0.07)


def test_the_bootstrap_has_table_1s_rows_and_spread():
    replicates, table1 = northeast.bootstrap_abundance(1), book.printed("skaug-table1")
    assert list(replicates) == list(table1.index)
    assert (replicates.std() / table1["sd"]).median() == pytest.approx(1, abs=0.15)
    with pytest.raises(InputError, match="level must be one of"):
        northeast.bootstrap_abundance(90)


def test_a_block_sds_error_covers_its_spread_when_clusters_are_few():
    rng = np.random.default_rng(0)
    found = [northeast.block_sd(pd.Series(rng.gamma(rng.poisson(0.7, 100), 10))) for _ in range(400)]
    errors = [(one.computed - np.sqrt(0.7 * 200)) / one.mcse for one in found]
    assert 0.7 < np.std(errors) < 1.2
    assert northeast.block_sd(pd.Series(np.zeros(5))).computed == 0


def test_coverage_and_its_error_have_their_closed_forms():
    errors = stats.norm(-0.05, 0.1).ppf(np.linspace(0, 1, 2002)[1:-1])
    share, error = northeast_coverage.Pivot.of(errors)._replace(shift_error=0, scale_error=0).coverage(errors)
    assert (share, error) == pytest.approx((0.95, np.sqrt(0.95 * 0.05 / 2000)), rel=0.01)
    share, error = northeast_coverage.Pivot(0, 0.1, shift_error=0.02).coverage(errors)
    assert share == pytest.approx(stats.norm.cdf(2.46) - stats.norm.cdf(-1.46), abs=0.002)
    assert error == pytest.approx(np.hypot(0.006, 0.2 * (stats.norm.pdf(1.46) - stats.norm.pdf(2.46))), rel=0.03)


def test_the_coverage_study_has_its_control():
    results, errors = northeast_coverage.study()
    assert results.at[northeast_coverage.CONTROL, "own"] >= 0.8
    assert abs(results.at[northeast_coverage.CONTROL, "bias"]) < 0.08
    assert list(results["surveys"]) == [len(values) for values in errors.values()]


def test_the_stand_in_fed_back_gives_the_same_fit(monkeypatch, tmp_path):
    before = northeast.chosen_fit()
    supply(monkeypatch, tmp_path, northeast.stand_in_files())
    after = northeast.chosen_fit()
    assert after.survey._effort_table.name.endswith("effort.csv")
    pd.testing.assert_series_equal(after.coefficients, before.coefficients, rtol=1e-9)
    pd.testing.assert_frame_equal(after.abundance(), before.abundance(), rtol=1e-9)


def test_a_survey_that_came_matched_is_simulated_without_matching(monkeypatch, tmp_path):
    drawn = northeast.printed_scenario().simulate(1, matched=True)
    supply(
        monkeypatch,
        tmp_path,
        {"blocks.csv": drawn.blocks, "effort.csv": drawn.effort, "sightings.csv": drawn.sightings},
    )
    assert northeast.uncorrected_scenario().known_whales
    drawn.sightings.assign(whale="").to_csv(tmp_path / "northeast-atlantic" / "sightings.csv", index=False)
    assert not northeast.uncorrected_scenario().known_whales


@pytest.mark.parametrize("clusters", [None, (30, 2.0)])
def test_a_readers_own_survey_takes_the_stand_ins_place(monkeypatch, tmp_path, clusters):
    blocks = pd.DataFrame({"block": ["<b>A</b>", "=1+1"], "area_km2": [5000, 8000]})
    effort = pd.DataFrame({"block": blocks["block"].repeat(2), "leg": [1, 2] * 2, "length_km": 900, "speed_kn": 9})
    empty = northeast_effort.unsailed(blocks, effort.assign(glare=["no", "yes"] * 2))
    values = {"range": 6.8, "angle": 4.2, "level": -0.3, "range_slope": 0.005}
    model = hazard.Model(empty, "1", values, **northeast.settings())
    whales = dict(zip(blocks["block"], (400, 600), strict=True))
    drawn = hazard.Scenario(
        model, abundance=whales, clusters=clusters, complications=northeast.complications()
    ).simulate(1)
    supply(
        monkeypatch,
        tmp_path,
        {"blocks.csv": drawn.blocks, "effort.csv": drawn.effort, "sightings.csv": drawn.sightings},
    )

    assert northeast.chosen_fit().formula == "glare + platform"
    assert northeast.area_totals(northeast.scenario().abundance, northeast.blocks()).to_dict() == pytest.approx(
        {"Total": 1000}, rel=0.3
    )
    assert list(northeast.bootstrap().abundance) == list(whales)
    assert {key for key in northeast_standins.summaries() if key.startswith("t4")} == {"t4.N.G", "t4.N.P", "t4.N.none"}
    if clusters:
        assert northeast_bias.by_rule()["wA"].notna().all()

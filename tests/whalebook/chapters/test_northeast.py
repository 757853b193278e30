"""The Northeast Atlantic chapters: their own functions, their assumptions, and a survey of another shape."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from whalebook import book
from whalebook.datasets import northeast, northeast_effort
from whalebook.digest import Digest
from whalecore import hazard

pytestmark = pytest.mark.xdist_group("northeast chapters")


@pytest.fixture(scope="module", autouse=True)
def _few_replicates(tmp_path_factory):
    """Fewer still than a quick run has, in a cache of their own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WHALECORE_CACHE", str(tmp_path_factory.mktemp("northeast")))
        patch.setattr(book, "replicates", lambda full, *, quick: min(quick, max(2, quick // 3)))
        yield


@pytest.fixture(scope="module")
def run(run_chapter):
    return lambda name, **options: run_chapter(f"northeast-atlantic/{name}", **options)


def test_the_printed_tables_add_up_and_the_rule_for_loc_moves_the_total(run):
    page = run("abundance")
    assert not page.untrue
    difference = stats.norm(0, np.hypot(0.103 * 118_299, 0.13 * 94_473)).sf(118_299 - 94_473)
    assert page.change["difference"].computed == pytest.approx(2 * difference, rel=1e-3)
    text = book.printed("skaug-text")["value"]
    samples = [
        stats.zscore(np.arange(text[f"replicates_{at}"]), ddof=1) * text[f"log_sd_{at}"] for at in (90, 100, 110)
    ]
    assert page.spread["p_bartlett"].computed == pytest.approx(stats.bartlett(*samples).pvalue, rel=1e-3)

    equally = run("abundance", change={"weight_repeats_by": "area_km2"})
    assert equally.areas["Total"] - page.areas["Total"] == pytest.approx((228.23 + 887.06) / 2 - 583.6, abs=0.1)
    assert "seems to have weighted" in page.prose and "seems to have weighted" not in equally.prose


def test_table_6_is_reproduced_and_depends_on_speed_and_rate_only_through_their_ratio(run):
    page = run("hazard")
    assert not page.untrue
    doubled = run("hazard", change={"speed_kn": 20, "surfacing_rate": 0.0258}, until="recomputed")
    assert doubled.recomputed.tolist() == pytest.approx(page.recomputed.tolist())
    slower = run("hazard", change={"speed_kn": 5}, until="g0")
    assert 1 - slower.g0 == pytest.approx((1 - page.g0) ** 2)


def test_the_simulator_on_the_page_is_the_one_that_the_other_chapters_use(run):
    page = run("survey")
    assert Digest().of(page.truth) == Digest().of(northeast.scenario())
    assert page.found["duplicates"].computed == pytest.approx(202, rel=0.12)
    assert page.found["bernoulli_trials"].computed == pytest.approx(623, rel=0.12)
    assert page.trials_by_tracking[0.4] < 623 < page.trials_by_tracking[1.0]
    assert not [sentence for sentence in page.untrue if "position" in sentence]


def test_a_lower_surfacing_rate_raises_the_abundance_and_leaves_the_survey(run):
    page, lower = run("likelihood"), run("likelihood", change={"surfacing_rate": 0.008}, until="matches")
    assert lower.total / page.total == pytest.approx(1.4, abs=0.05)
    assert f"{round(lower.total, -3):,.0f}" in lower.prose
    pd.testing.assert_frame_equal(lower.survey.sightings, page.survey.sightings)

    assert page.found["range"].computed == pytest.approx(6.459, abs=0.1)
    none, beaufort, chosen = (page.found[f"deviance.{code}"].computed for code in ("none", "B", "BVGPT"))
    assert none < beaufort < chosen <= 0
    assert page.df.to_dict() == page.table4["df"].to_dict()
    assert {code: 11 - len(model.coefficients) for code, model in page.models.items()} == page.df.to_dict()
    assert page.level_tests["df"].tolist() == [2, 1, 1, 1, 1, 1]


def test_overdispersion_follows_its_closed_form(run):
    page = run("clustering")
    tau = pd.Series({block: value.computed for block, value in page.tau.items()})
    assert (tau / page.closed_form).between(0.65, 1.6).all()
    steady = np.exp(page.log_widths(page.steady.model))
    assert steady.tolist() == pytest.approx(page.table1["width_m"].tolist(), rel=0.002)
    assert page.median_block in ("SV", "VSS")


def test_the_correction_leads_from_one_printed_row_to_the_other(run):
    page = run("bias")
    assert page.corrected["range"] == pytest.approx(6.729, abs=0.08)
    assert 0 < page.corrected_mcse["range"] < 0.04
    widths = page.case_bias["Strip width"]
    assert widths["Distance error"] < -0.08 < widths["None (the control)"] < 0.07
    assert widths["Matching, with bouts and tracking"] > 0.07
    assert 0.55 < page.tracking_by_ratio < 0.75
    assert page.remaining["corrected"].mean() == pytest.approx(0, abs=0.07)


def test_the_bootstrap_on_the_page_is_the_one_that_the_other_chapters_use(run, monkeypatch):
    page = run("uncertainty")
    assert page.bias["range"] == pytest.approx(6.459 - 6.729, abs=0.08)
    assert (page.boot.abundance.std() / page.table1["sd"]).median() == pytest.approx(1, abs=0.15)
    assert page.expected_count == pytest.approx(1078, abs=2)
    assert page.astern_errors.mean() < -0.015

    monkeypatch.setattr("whalebook.cache.store", lambda path, *_: pytest.fail(f"{path.name} was not cached"))
    for multiple, done in page.runs.items():
        pd.testing.assert_frame_equal(northeast.bootstrap_abundance(multiple), done.abundance)
    pd.testing.assert_series_equal(northeast.sampling_sds(), np.fmax(page.fixed.std(), page.again.std()))

    rng = np.random.default_rng(0)
    few_clusters = [page.block_sd(pd.Series(rng.gamma(rng.poisson(0.7, 100), 10))) for _ in range(400)]
    assert 0.7 < np.std([(one.computed - np.sqrt(0.7 * 200)) / one.mcse for one in few_clusters]) < 1.2
    assert page.block_sd(pd.Series(np.zeros(5))).computed == 0


def test_coverage_has_its_closed_form_and_falls_with_an_uncertain_surfacing_rate(run_chapter):
    page = run_chapter("beyond/coverage-northeast", change={"rate_cv_high": 0.9})
    assert page.results.at[page.control_name, "own"] >= 0.8
    assert abs(page.results.at[page.control_name, "bias"]) < 0.08
    assert page.results.at["Surfacing rate, CV 90%", "rmse"] > 2 * page.results.at["The paper's simulation", "rmse"]

    errors, exactly = pd.Series(stats.norm(-0.05, 0.1).ppf(np.linspace(0, 1, 2002)[1:-1])), book.monte_carlo
    found = page.coverage(errors, exactly(-0.05, 0), exactly(0.1, 0))
    assert found == pytest.approx((0.95, np.sqrt(0.95 * 0.05 / 2000)), rel=0.01)
    share, error = page.coverage(errors, exactly(0, 0.02), exactly(0.1, 0))
    assert share == pytest.approx(stats.norm.cdf(2.46) - stats.norm.cdf(-1.46), abs=0.002)
    assert error == pytest.approx(np.hypot(0.006, 0.2 * (stats.norm.pdf(1.46) - stats.norm.pdf(2.46))), rel=0.03)


def test_a_readers_own_survey_takes_the_stand_ins_place(run, tmp_path):
    blocks = pd.DataFrame({"block": ["<b>A</b>", "=1+1"], "area_km2": [5000, 8000]})
    effort = pd.DataFrame({"block": blocks["block"].repeat(2), "leg": [1, 2] * 2, "length_km": 900, "speed_kn": 9})
    design = northeast_effort.without_sightings(blocks, effort.assign(swell=["high", "low"] * 2))
    values = {"range": 6.8, "range:swell[high]": -0.3, "angle": 4.2, "level": -0.3, "range_slope": 0.005}
    truth = hazard.Scenario(
        hazard.Model(design, "swell", values, **northeast.settings()),
        abundance=dict(zip(blocks["block"], (400, 600), strict=True)),
        clusters=(30, 2.0),
    )
    drawn = replace(truth, complications=northeast.complications()).simulate(1)
    (tmp_path / northeast.DATA).mkdir()
    for name in ("blocks", "effort", "sightings"):
        getattr(drawn, name).to_csv(tmp_path / northeast.DATA / f"{name}.csv", index=False)

    pages = {name: run(name, data=tmp_path) for name in ("survey", "likelihood", "clustering", "bias", "uncertainty")}
    assert pages["likelihood"].fit.formula == "platform + swell"
    assert "swell" in pages["likelihood"].prose
    assert list(pages["likelihood"].models) == ["P", "none"]
    corrected = pages["uncertainty"].truth.model.coefficients
    pd.testing.assert_series_equal(pages["bias"].corrected[corrected.index], corrected)
    assert pages["bias"].by_rule["wA"].notna().all()
    assert pages["uncertainty"].estimate == pytest.approx(1000, rel=0.3)
    assert list(pages["uncertainty"].boot.abundance) == list(blocks["block"])
    assert all(set(page.entries["basis"]) <= {"supplied", "printed"} for page in pages.values())

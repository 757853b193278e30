"""The share model's inputs and its effect on the total, on a bootstrap whose covariance is known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from whalecore import book, variance
from whalecore.book.datasets import northeast, shares

COMMON_CV, OWN_CV = 0.1, 0.2


def draw(sizes):
    rng = np.random.default_rng(1)
    errors = COMMON_CV * rng.normal(size=(4000, 1)) + OWN_CV * rng.normal(size=(4000, len(sizes)))
    return pd.DataFrame(sizes.to_numpy() * (1 + errors), columns=sizes.index)


@pytest.fixture(autouse=True)
def _known_bootstrap(monkeypatch):
    replicates = draw(book.printed("skaug-table1")["estimate"])
    monkeypatch.setattr(northeast, "bootstrap_abundance", lambda level: level * replicates)


@pytest.fixture
def supply(monkeypatch, tmp_path):
    def use(blocks):
        (tmp_path / northeast.DATA).mkdir()
        monkeypatch.setenv("WHALECORE_DATA", str(tmp_path))
        monkeypatch.setattr(northeast, "blocks", lambda: blocks.drop(columns="estimate"))
        monkeypatch.setattr(
            northeast, "scenario", lambda: SimpleNamespace(model=SimpleNamespace(abundance=blocks.copy))
        )
        monkeypatch.setattr(northeast, "bootstrap", lambda level: SimpleNamespace(abundance=draw(blocks["estimate"])))

    return use


def test_the_estimates_and_their_covariance():
    survey = shares.cycle_to_fit()
    assert survey.data == "simulated" and shares.parts(survey) == {"EB": ["EB in 1996", "EB in 2000", "EB in 2001"]}
    estimates = shares.estimates(survey, pooled=False)
    frame, covariance = estimates.frame.set_index("id"), estimates.covariance
    assert len(frame) == 18 and frame.at["CM, 1997", "estimate"] == pytest.approx(4432.05 + 9553.52)
    assert frame.at["EC, 1996", "cv"] == pytest.approx(np.hypot(COMMON_CV, OWN_CV), rel=0.04)
    sizes = frame.loc[["EN, 1998", "ES, 1999"], "estimate"]
    assert covariance.at["EN, 1998", "ES, 1999"] / sizes.prod() == pytest.approx(COMMON_CV**2, rel=0.12)
    first = frame.index[frame["year"] == 1989]
    assert np.sqrt(covariance.loc[first, first].sum(axis=None)) / 67_380 == pytest.approx(0.190)
    assert not covariance.loc[first].drop(columns=first).any(axis=None)


def test_rare_sightings_that_look_opposed_by_chance_can_still_be_fitted():
    survey = shares.printed_cycle()
    replicates = survey.replicates()
    seen = np.arange(len(replicates)) % 3
    replicates = replicates.assign(LOC96=3 * 228.23 * (seen == 0), LOC00=3 * 887.06 * (seen == 1))
    estimates = shares.estimates(survey, replicates, pooled=False)
    pair = estimates.covariance.loc[["EC, 1996", "EC, 2000"], ["EC, 1996", "EC, 2000"]].to_numpy()
    assert_allclose(estimates.frame.query("block == 'EC' and year > 1995")["cv"], np.sqrt(2), rtol=1e-3)
    assert -1 / 3 < pair[0, 1] / np.sqrt(pair[0, 0] * pair[1, 1]) < -0.2  # log-normal estimates cannot pass −1/3
    assert 0 < variance.fit_shares(estimates, trend_from=1996, parts=shares.parts(survey)).sd < 1


def test_movement_adds_the_variance_of_the_delta_method():
    survey, sd = shares.printed_cycle(), 0.15
    assert_allclose(survey.totals(0.0), northeast.area_totals(survey.replicates()))
    assert survey.shares["CM"] == pytest.approx(26_718 / 107_205, rel=1e-4)
    weights = survey.blocks["estimate"] * northeast.block_weights(survey.blocks) / 107_205
    by_year = weights.groupby([survey.blocks["year"], survey.units]).sum().unstack(fill_value=0)
    slopes = by_year - np.outer(by_year.sum(axis=1), survey.shares)
    change = survey.totals(sd)["Total"] / survey.totals(0.0)["Total"]
    assert change.std() == pytest.approx(sd * np.linalg.norm(slopes), rel=0.06)


def test_a_survey_in_one_year_has_no_additional_variance(monkeypatch):
    blocks = book.printed("skaug-table1").drop("LOC00").assign(year=2000)
    monkeypatch.setattr(northeast, "bootstrap_abundance", lambda level: pd.DataFrame([blocks["estimate"]] * 20))
    totals = shares.Cycle(blocks, supplied=False).totals(0.5)
    assert_allclose(totals["Total"], blocks["estimate"].sum())
    assert totals["CM"].std() > 1000


def test_sigma_and_its_checks():
    survey = shares.printed_cycle()
    fit = shares.fit(survey)
    corrected = fit.correct_bias(**shares.correction_settings() | {"steps": 1}, jobs=1)
    values = shares.sd_estimates(survey, fit, corrected)
    assert values["sigma"].computed == fit.sd and 0 < values["sigma"].mcse < 0.01
    assert values["sigma_corrected"].mcse == pytest.approx(np.hypot(corrected.mcse, values["sigma"].mcse))
    check = shares.laplace_check(fit, np.array([0.0, 0.1]))
    assert_allclose(check["sampled"], check["laplace"], atol=0.3)
    exact = pd.DataFrame({"sd": [0.0, 1.0, 2.0], "sampled": 1.0, "laplace": 0.0})
    assert shares.sampled_peak(fit, exact) == pytest.approx(fit.sd, abs=0.01)


def test_the_covariance_is_divided_by_the_estimates_wherever_the_bootstrap_is_centred():
    survey = shares.printed_cycle()
    replicates = survey.replicates()
    moved = shares.estimates(survey, replicates + 500, pooled=False)
    assert moved.covariance.at["EC, 1996", "EC, 2000"] == pytest.approx(replicates["LOC96"].cov(replicates["LOC00"]))
    assert moved.frame.set_index("id").at["EC, 1996", "cv"] == pytest.approx(replicates["LOC96"].std() / 228.23)


@pytest.mark.parametrize(("year", "dated"), [(None, 1998), (1996, 1996)])
def test_repeat_surveys_become_one_estimate(year, dated):
    survey = shares.printed_cycle()
    frame = shares.estimates(survey, year=year).frame.query("year > 1995").set_index("block")
    mean = np.average(survey.replicates()[["LOC96", "LOC00"]], axis=1, weights=[918.02, 1074.67])
    assert frame["year"].tolist() == [1997, 1996, 2000, 2001, dated, 1998, 1999]
    assert frame.at["EC", "estimate"] == pytest.approx(584, abs=0.5)
    assert frame.at["EC", "cv"] == pytest.approx(mean.std(ddof=1) / frame.at["EC", "estimate"])


def test_the_other_readings_change_what_they_name():
    survey = shares.printed_cycle()
    cvs = shares.estimates(survey).frame["cv"]
    assert_allclose(np.log1p(shares.estimates(survey, squared_cvs=True).frame["cv"] ** 2), cvs**2)
    assert shares.estimates(survey, independent_before=True).covariance.at["EB, 1989", "ES, 1989"] == 0
    assert "CM" not in set(shares.estimates(shares.without(survey, "CM")).frame["block"])
    table1, table7 = (data.frame.set_index("id") for data in (shares.table1_estimates(), shares.table7_estimates()))
    assert table1.at["EN, 1998", "cv"] == pytest.approx(np.hypot(3455.07, 1368.45) / (11713.39 + 6181.51))
    assert len(table1) == 17 and len(table7) == 15 and table7.at["EC, 1998", "cv"] == pytest.approx(0.26)


def test_the_range_of_cm_s_share():
    survey = shares.printed_cycle()
    assert_allclose(shares.central_share(survey, 0.0), survey.shares["CM"])
    assert shares.central_share(shares.Cycle(survey.blocks.query("region != 'CM'"), False), 0.2) is None


def test_the_printed_survey_supplied_gives_the_same_fit(supply):
    expected = shares.fit(shares.printed_cycle()).sd
    supply(book.printed("skaug-table1"))
    assert shares.cycle_to_fit().data == northeast.DATA
    assert shares.fit(shares.cycle_to_fit()).sd == pytest.approx(expected)


def test_a_repeat_survey_without_sightings_is_pooled(supply):
    blocks = book.printed("skaug-table1")
    blocks.loc["LOC96", "estimate"] = 0.0
    supply(blocks)
    rows = shares.estimates(shares.cycle_to_fit(), pooled=False).frame.query("block == 'EC' and year > 1995")
    assert rows["estimate"].tolist() == [pytest.approx(887.06 * 1074.67 / (918.02 + 1074.67))]


@pytest.mark.parametrize(
    ("change", "followed"),
    [
        (lambda blocks: blocks.replace({"region": {"CM": "West"}}), True),
        (lambda blocks: blocks.assign(year=2010), True),
        (lambda blocks: blocks.assign(estimate=blocks["estimate"].where(blocks["region"] != "EC", 0)), True),
        (lambda blocks: blocks.drop(columns="year"), False),
        (lambda blocks: blocks.replace({"region": {"CM": ""}}), False),
    ],
)
def test_another_survey_is_followed_as_far_as_it_can_be(supply, change, followed):
    supply(change(book.printed("skaug-table1")))
    assert shares.cycle().supplied == followed and not shares.cycle_to_fit().supplied
    assert np.isfinite(shares.cycle().totals(0.2)).all(axis=None)

"""The chapter on the share model, on a bootstrap whose covariance is known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from whalebook import book
from whalebook.datasets import northeast, share_estimates

SHARES = "additional-variance/shares"
COMMON_CV, OWN_CV = 0.1, 0.2
SMALL = {"correction_replicates": 6, "correction_steps": 1, "resamples": 3}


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
    assert_allclose(share_estimates.earlier_part()["EB"], share_estimates.earlier_part()["EW"], rtol=0.1)
    assert len(page.all_periods(page.cycle, page.bootstrap, split_cv=None)) == len(frame) - 2

    # The covariance is divided by the estimates, wherever the bootstrap is centred.
    apart = page.all_periods(page.cycle, page.bootstrap + 500, dating={"pooled": False})
    assert apart.frame.set_index("id").at["EC, 1996", "cv"] == pytest.approx(page.bootstrap["LOC96"].std() / 228.23)
    assert ("EC", 1996) in share_estimates.recent_period(page.cycle, page.bootstrap, year=1996)[0].index
    squared = page.all_periods(page.cycle, page.bootstrap, squared_cvs=True)
    assert_allclose(np.log1p(squared.frame["cv"] ** 2), frame["cv"] ** 2)
    assert page.all_periods(page.cycle, page.bootstrap, correlated=False).covariance.at["EB, 1989", "ES, 1989"] == 0
    assert page.unit_variances["EN"].item() == pytest.approx(3455.07**2 + 1368.45**2)
    assert pd.concat([page.readings, page.whole]).notna().all(axis=None) and 0 < page.sd_mcse < 0.01

    # Half the printed σ halves both what movement adds to the CV, 0.086, and the range of CM's share, 14.6 points.
    assert np.sqrt(page.added) == pytest.approx(0.086 / 2, rel=0.1)
    low, high = page.entries["computed"].filter(like="percent_CM")
    assert high - low == pytest.approx(14.6 / 2, rel=0.03)
    assert "survey we get 18% to 33%" not in page.prose and "That is the paper's SD" not in page.prose


def test_a_reader_s_survey_is_fitted_and_its_empty_repeat_is_pooled(run_shares):
    blocks = book.printed("skaug-table1")
    blocks.loc["LOC96", "estimate"] = 0.0
    page = run_shares(blocks)
    sums, _ = share_estimates.recent_period(page.cycle, page.bootstrap, pooled=False)
    assert sums["EC"].tolist() == [pytest.approx(887.06 * 1074.67 / (918.02 + 1074.67))]
    assert page.movement_sd == page.corrected.sd and page.entries.at["skaug.text.sigma", "basis"] == "supplied"


def test_a_survey_of_other_regions_gets_the_printed_sigma(run_shares):
    page = run_shares(book.printed("skaug-table1").replace({"region": {"CM": "West"}}))
    assert not page.cycle.supplied and page.survey.supplied and page.movement_sd == 0.22
    assert page.entries["computed"].filter(regex="percent_CM|Eastern.1996").isna().all()
    assert "For CM's share" not in page.prose


@pytest.mark.parametrize(
    ("change", "followed"),
    [
        (lambda blocks: blocks.assign(year=2010), True),
        (lambda blocks: blocks.assign(estimate=blocks["estimate"].where(blocks["region"] != "EC", 0)), True),
        (lambda blocks: blocks.drop(columns="year"), False),
        (lambda blocks: blocks.replace({"region": {"CM": ""}}), False),
    ],
)
def test_another_survey_is_followed_as_far_as_it_can_be(run_shares, capsys, change, followed):
    page = run_shares(change(book.printed("skaug-table1")), until="fit")
    assert page.survey.supplied == followed and not page.cycle.supplied
    assert "not to the supplied one" in capsys.readouterr().out
    assert np.isfinite(page.survey.totals(0.2)).all(axis=None)


def test_rare_sightings_that_look_opposed_by_chance_get_a_weaker_correlation():
    seen = np.arange(3000) % 3
    relative = share_estimates.log_normal_covariance(pd.DataFrame({"a": 3.0 * (seen == 0), "b": 3.0 * (seen == 1)}))
    assert_allclose(relative.diagonal(), 2, rtol=1e-3)
    assert -1 / 3 < relative[0, 1] / 2 < -0.2  # log-normal estimates cannot pass −1/3
    ordinary = pd.DataFrame(np.random.default_rng(1).normal(1, 0.2, (500, 3)))
    assert_allclose(share_estimates.log_normal_covariance(ordinary), ordinary.cov())

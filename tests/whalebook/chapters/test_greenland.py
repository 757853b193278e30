"""The West Greenland chapters: what their cells compute, what follows a changed assumption, and supplied catches."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from whalebook import book
from whalebook.datasets import greenland
from whalecore import sexratio

pytestmark = pytest.mark.xdist_group("greenland")  # They share cached simulations.


@pytest.fixture(scope="module")
def population(run_chapter):
    return run_chapter("west-greenland/population")


@pytest.fixture
def supply(tmp_path):
    def write(frame):
        (tmp_path / "west-greenland").mkdir()
        frame.to_csv(tmp_path / "west-greenland" / "catches.csv", index=False)
        return tmp_path

    return write


def test_the_stated_survival_is_the_best_and_brings_eight_pairs_within_five_per_cent(population):
    assert population.worst_gap.idxmin() == population.adult_survival and population.worst_gap.min() < 0.05
    entries = population.entries.filter(like="N2007", axis=0)
    assert len(entries) == 16 and ((entries.low < entries.computed) & (entries.computed < entries.high)).all()
    births = replace(population.life, adult_survival=0.95).birth_rates(population.msyr)
    assert births.at_capacity == pytest.approx(2 * 0.05 / (0.8**2 * 0.95**6))


def test_the_stated_share_of_sw_is_the_best(population, run_chapter):
    def worst(run):
        return run.pairs.gap[run.pairs.model.str.startswith("5")].abs().fillna(np.inf).max()

    others = (run_chapter("west-greenland/population", change={"sw_share": x}, until="pairs") for x in (0.33, 0.35))
    assert worst(population) < min(map(worst, others))


def test_another_survival_gives_the_abundances_of_that_life_history(population, run_chapter):
    changed = run_chapter("west-greenland/population", change={"adult_survival": 0.95}, until="one_curve")
    np.testing.assert_allclose(changed.entries.computed, population.pairs.plausible)
    assert "Models 3 and 4b is 69.7%" in changed.prose and "lie on one curve" not in changed.prose
    assert "lie on one curve" in population.prose and not population.untrue


def test_the_movable_figure_starts_at_a_large_stock(run_chapter, monkeypatch):
    shown = {}
    monkeypatch.setattr(book, "movable", lambda curves, readings, start, **how: shown.update(curves[start]))
    run_chapter("west-greenland/population", until="readings")
    assert shown["Stock left"].min() > 90 and np.ptp(shown["Females in the catch"]) < 1


def test_another_msyr_changes_the_fit_and_not_the_stand_in(run_chapter):
    run = run_chapter("west-greenland/likelihood", change={"msyr": 0.01}, until="female_shares")
    pd.testing.assert_frame_equal(run.catches.table, greenland.stand_in().table)
    assert run.fit.smallest_capacity == pytest.approx(16_530, abs=5)  # It is 14,790 at 2%.
    logits = 178.355 - 0.0845 * 1997, 309.795 - 0.1545 * 1997
    assert run.female_shares[0] == pytest.approx(1 / (1 + 0.0015 * (1 + np.exp(logits[0])) / (1 + np.exp(logits[1]))))
    assert run.female_shares[1] > 0.9


def test_model_3_at_the_papers_hard_case(run_chapter):
    run = run_chapter("west-greenland/bounds", until="refits")
    assert run.hard_capacity == 17_600 and not run.failed.any() and run.refits.deviance.min() >= 0
    assert run.refit(run.hard.as_recorded()).deviance.corr(run.refits.deviance) > 0.5

    # Many random starts find no higher maximum than the usual twelve, with K held or free.
    starts = np.random.default_rng(1).uniform(-12, 12, size=(100, 4))
    few, many_starts = run.hard[:4], sexratio.fit(run.series, "3", logit_starts=starts, **run.options)
    usual, wide = (data.deviance(run.hard_capacity) for data in (few, few.with_model(many_starts)))
    held = wide.log_likelihood - usual.log_likelihood
    assert held.max() < 0.1 and (held + (wide.deviance - usual.deviance) / 2).max() < 0.1


def test_the_spread_and_its_variants(run_chapter):
    run = run_chapter("west-greenland/spread", until="fastest_fall")
    base = run.spreads["4b"].loc[0]
    assert (base.min(axis=1) >= run.floors).all() and 0.06 < run.fastest_fall < 0.12
    wide, local = (run.reading(search, "fixed", "fixed").loc[0] for search in ("global", "local"))
    assert (wide <= 1.01 * local).all(axis=None) and wide[0.5].median() < local[0.5].median()

    # A drift takes its scatter out of the early σ.
    hunt = run.printed_hunt(run.fits["4b"], -0.06)
    drawn = run.fits["4b"].replicate(300, 0, capacity=200_000, selectivity=hunt.selectivity, sigma=hunt.sigma)
    early = ((hunt.period == "early") & (hunt.sexed > 0)).to_numpy()
    sexed, females = hunt.sexed[early].to_numpy(), drawn.females[:, early]
    assert np.sqrt(np.mean((females - sexed / 1.356) ** 2 / (sexed / 1.356))) == pytest.approx(0.814, rel=0.06)
    logits = np.log(sexed / females.mean(axis=0) - 1)
    assert np.polyfit(hunt.year[early], logits, 1, w=np.sqrt(sexed))[0] == pytest.approx(-0.06, abs=0.015)


def test_one_period_of_a_depleted_stock_is_analysed_as_it_is(run_chapter, supply, capsys):
    """No stratum, no Norwegian fishery, other years, and a drift towards males that bounds the stock from above."""
    females = np.random.default_rng(1).binomial(400, np.linspace(0.85, 0.6, 25))
    rows = pd.DataFrame({"year": range(2010, 2035), "catch": 400, "females": females, "males": 400 - females})
    rows = rows.assign(fishery="greenland", stratum="", period="=1+1")
    folder = supply(rows)
    population = run_chapter("west-greenland/population", data=folder)
    assert population.entries.filter(like="N2007", axis=0).computed.isna().all()
    assert "the model comes within" not in population.prose

    likelihood = run_chapter("west-greenland/likelihood", data=folder)
    assert list(likelihood.fits) == ["5nwcw"] and "stratum SW" in capsys.readouterr().out
    assert likelihood.fit.deviance(200_000).item() > 20 and "little to go on" not in likelihood.prose
    assert likelihood.entries.computed.dropna().index.str.split(".").str[2].tolist() == ["lambda_early", "sigma_early"]

    bounds = run_chapter("west-greenland/bounds", data=folder, until="hard")
    own = sexratio.lower_bounds(sexratio.read_catches(rows), **bounds.settings)
    pd.testing.assert_frame_equal(bounds.bounds["5nwcw"].table, own.table)
    pd.testing.assert_frame_equal(bounds.ours["5nwcw"].table, own.table)
    assert "come out lower" not in bounds.prose and bounds.series is bounds.example


def test_a_supplied_temperature_drives_model_4b(run_chapter, supply):
    example = greenland.stand_in_files()["catches.csv"]
    folder = supply(example[example.stratum == "SW"].assign(temperature=lambda rows: rows.year / 100))
    bounds = run_chapter("west-greenland/bounds", data=folder, change={"logit_limits": (4,)})
    pd.testing.assert_frame_equal(bounds.drivers["Temperature"].table, bounds.drivers["Year"].table, rtol=1e-3)

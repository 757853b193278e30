"""The West Greenland chapters: what their cells compute, what follows a changed assumption, and supplied catches."""

import numpy as np
import pandas as pd
import pytest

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
    assert population.plausible_births.at_capacity == pytest.approx(2 * 0.05 / (0.8**2 * 0.95**6))


def test_the_stated_share_of_sw_is_the_best(population, run_chapter):
    def worst(run):
        return run.pairs.gap[run.pairs.model.str.startswith("5")].abs().fillna(np.inf).max()

    others = (run_chapter("west-greenland/population", change={"sw_share": x}, until="pairs") for x in (0.33, 0.35))
    assert worst(population) < min(map(worst, others))


def test_another_survival_gives_the_abundances_of_that_life_history(population, run_chapter):
    changed = run_chapter("west-greenland/population", change={"adult_survival": 0.95}, until="by_model")
    np.testing.assert_allclose(changed.entries.computed, population.pairs.plausible)
    assert changed.said["worst_gap"] == "69.7%" and not changed.claims["one_curve"]


def test_another_msyr_changes_the_fit_and_not_the_stand_in(run_chapter):
    run = run_chapter("west-greenland/likelihood", change={"msyr": 0.01}, until="female_shares")
    pd.testing.assert_frame_equal(run.catches.table, greenland.stand_in().table)
    assert run.fit.smallest_capacity == pytest.approx(16_530, abs=5)  # It is 14,790 at 2%.
    logits = 178.355 - 0.0845 * 1997, 309.795 - 0.1545 * 1997
    assert run.female_shares[0] == pytest.approx(1 / (1 + 0.0015 * (1 + np.exp(logits[0])) / (1 + np.exp(logits[1]))))
    assert run.female_shares[1] > 0.9


def test_model_3_at_the_papers_hard_case(run_chapter):
    run = run_chapter("west-greenland/bounds", until="gains")
    assert run.hard_capacity == 17_600 and not run.failed.any() and run.refits.deviance.min() >= 0
    assert run.refit(run.hard.as_recorded()).deviance.corr(run.refits.deviance) > 0.5
    assert run.gains.max() < 0.1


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


def test_one_period_of_a_depleted_stock_is_analysed_as_it_is(run_chapter, supply):
    """No stratum, no Norwegian fishery, other years, and a drift towards males that bounds the stock from above."""
    females = np.random.default_rng(1).binomial(400, np.linspace(0.85, 0.6, 25))
    rows = pd.DataFrame({"year": range(2010, 2035), "catch": 400, "females": females, "males": 400 - females})
    rows = rows.assign(fishery="greenland", stratum="", period="=1+1")
    folder = supply(rows)
    population = run_chapter("west-greenland/population", data=folder)
    assert population.entries.filter(like="N2007", axis=0).computed.isna().all() and not population.claims["one_curve"]

    likelihood = run_chapter("west-greenland/likelihood", data=folder)
    assert list(likelihood.fits) == ["5nwcw"] and "stratum SW" in likelihood.said["refused"]
    assert likelihood.fit.deviance(200_000).item() > 20 and not likelihood.claims["little_to_go_on"]
    assert likelihood.entries.computed.dropna().index.str.split(".").str[2].tolist() == ["lambda_early", "sigma_early"]

    bounds = run_chapter("west-greenland/bounds", data=folder, until="hard")
    own = sexratio.lower_bounds(sexratio.read_catches(rows), **bounds.settings)
    pd.testing.assert_frame_equal(bounds.bounds["5nwcw"].table, own.table)
    assert not bounds.claims["procedures_differ"] and bounds.series is bounds.example


def test_a_supplied_temperature_drives_model_4b(run_chapter, supply):
    example = greenland.stand_in_files()["catches.csv"]
    folder = supply(example[example.stratum == "SW"].assign(temperature=lambda rows: rows.year / 100))
    bounds = run_chapter("west-greenland/bounds", data=folder, change={"logit_limits": (4,)})
    pd.testing.assert_frame_equal(bounds.drivers["Temperature"].table, bounds.drivers["Year"].table, rtol=1e-3)

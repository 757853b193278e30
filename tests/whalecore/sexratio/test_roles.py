"""Hunts with their own names, and with more fisheries and strata than the paper's."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from whalecore import InputError, sexratio
from whalecore.sexratio.catches import COUNTS, one_stratum

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
# Both pairs sort the other way round from the paper's, and the second fishery has the larger catch.
NAMES = {"greenland": "Village", "norway": "Fleet", "NW+CW": "Outer", "SW": "Fjords"}
TOLD = {"main_fishery": "Village", "trend_stratum": "Fjords", "assumed_stratum": {"Fleet": "Outer"}}


def translated(label):
    return " ".join(NAMES.get(word, word) for word in label.split(" "))


@pytest.fixture
def own(frame):
    return sexratio.read_catches(frame.replace(NAMES))


@pytest.mark.parametrize("periods", [False, True])
@pytest.mark.parametrize(("model", "stratum"), [("5", "NW+CW"), ("5", "SW"), ("4b", None), ("3", None), ("3m", None)])
def test_other_names_give_the_same_numbers_and_random_draws(frame, model, stratum, periods):
    frame.loc[frame.fishery == "norway", "catch"] = 400
    frame.loc[frame.stratum == "SW", "catch"] = 130
    if periods:  # One label is shared by the fisheries, and one by the strata. The first has an unsexed start.
        frame["period"] = np.select([frame.year < 1983, frame.stratum == ""], ["first", "early"], "late")
        frame.loc[frame.year < 1983, ["females", "males"]] = 0
    series, renamed = sexratio.read_catches(frame), sexratio.read_catches(frame.replace(NAMES))
    how = {"stratum": NAMES.get(stratum), **TOLD}
    papers = sexratio.fit(series, model, stratum=stratum, capacity=40_000)
    ours = sexratio.fit(renamed, model, capacity=40_000, **how)
    assert ours.log_likelihood == papers.log_likelihood
    assert ours.fitted.period.tolist() == papers.fitted.period.map(translated).tolist()
    assert ours.hunt().selectivity.equals(papers.hunt().selectivity)
    np.testing.assert_array_equal(*(fit.replicate(3, sampling="appendix").females for fit in (ours, papers)))
    drawn = papers.simulate().table.replace(NAMES).sort_values(["year", "fishery", "stratum"])
    np.testing.assert_array_equal(ours.simulate().table[COUNTS], drawn[COUNTS])
    assert sexratio.project(renamed, 40_000, **how).equals(sexratio.project(series, 40_000, stratum=stratum))


def test_the_bounds_are_the_same_and_show_only_the_users_names(catches, own):
    how = {"replicates": 20, "method": "simulation", "levels": [0.1, 0.5]}
    bounds = sexratio.lower_bounds(own, "4b", **how, **TOLD)
    assert bounds.summary().equals(sexratio.lower_bounds(catches, "4b", **how).summary())
    figure = bounds.fit.plot()
    assert [ax.get_title() for ax in figure.axes] == ["Village", "Village Outer", "Village Fjords"]
    pyplot.close(figure)
    assert "not fitted: 'Fleet' (600)" in bounds.notes[0]
    assert repr(own).endswith("fisheries 'Fleet', 'Village'; strata 'Fjords', 'Outer')")
    shown = repr(bounds) + repr(bounds.fit) + bounds.fit.hunt().to_string() + own._repr_html_()
    assert not any(name in shown for name in NAMES)


def test_the_covariate_comes_from_the_stratum_with_the_trend(frame, catches):
    rows = frame.assign(ice=np.sqrt(frame.year - 1970).where(frame.stratum == "SW")).replace(NAMES)
    ours = sexratio.fit(sexratio.read_catches(rows), "4b", covariate="ice", capacity=9000, **TOLD)
    ice = {year: np.sqrt(year - 1970) for year in range(1992, 2004)}
    assert ours.log_likelihood == sexratio.fit(catches, "4b", covariate=ice, capacity=9000).log_likelihood


def test_the_papers_roles_can_be_exchanged(frame, catches):
    exchanged = sexratio.read_catches(frame.replace({"SW": "NW+CW", "NW+CW": "SW"}))
    told = sexratio.fit(catches, "4b", trend_stratum="nw + cw", capacity=9000)
    assert told.log_likelihood == sexratio.fit(exchanged, "4b", capacity=9000).log_likelihood


def test_a_name_of_the_papers_keeps_its_spelling_among_others(frame):
    found = sexratio.read_catches(frame.replace({"greenland": "Iceland", "norway": "Norway"}))
    assert set(found.table.fishery) == {"Iceland", "Norway"}
    assert "Norway" not in set(sexratio.fit(found, stratum="SW", capacity=9000).hunt().fishery)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Pass stratum, one of 'Outer', 'Fjords'"),
        ({"stratum": "SW"}, "stratum must be one of 'Outer', 'Fjords', not 'SW'"),
        ({"stratum": "Outer"}, r"'Fleet' has a stratum.* assumed_stratum=\{'Fleet': 'Outer'\}"),
        ({"model": "4b"}, r"Pass trend_stratum, .*'Outer' or 'Fjords'.* and main_fishery, .*'Village' or 'Fleet'"),
        ({"model": "3", "main_fishery": "village"}, r"Pass trend_stratum, [^,]*\.$"),
        ({"model": "3m", "trend_stratum": "Outer"}, "Pass main_fishery"),
        ({"model": "4b", "stratum": "Fjords"}, "pass trend_stratum"),
        ({"model": "4b", **TOLD, "main_fishery": "Fleet"}, "sexed catches of 'Fleet' from the stratum Fjords"),
        ({"model": "4b", **TOLD, "covariate": {1992: 1}}, "when whales"),
        ({"main_fishery": "greenland"}, "main_fishery must be one of 'Village', 'Fleet'"),
        ({"assumed_stratum": "Outer"}, "must map fisheries to strata"),
        ({"assumed_stratum": {"Outer": "Fleet"}}, "each key of assumed_stratum must be one of"),
    ],
)
def test_an_error_says_what_to_pass(own, options, message):
    with pytest.raises(InputError, match=message):
        sexratio.fit(own, **options)


def test_a_hunt_with_no_strata_needs_no_names(plain):
    rows = plain.one_stock(100_000, years=8).drop(columns=["fishery", "stratum"])
    series = sexratio.read_catches(rows, columns={"fishery": None, "stratum": None})
    assert set(sexratio.fit(series).fitted.period) == {"hunt"}
    with pytest.raises(InputError, match="needs two strata, and the catches name none"):
        sexratio.fit(series, "4b")
    with pytest.raises(InputError, match="the catches name no stratum"):
        sexratio.fit(series, stratum="SW")


def test_four_stocks_are_recovered(plain):
    truths = {1: (100_000, 0.3), 2: (50_000, 0.4), 3: (75_000, 0.2), 4: (150_000, 0.35)}
    stocks = [
        plain.one_stock(capacity, selectivity, catch=capacity // 50, seed=name).assign(stratum=name, fishery="Boats")
        for name, (capacity, selectivity) in truths.items()
    ]
    series = sexratio.read_catches(pd.concat(stocks))
    for name, (capacity, selectivity) in truths.items():
        fit = sexratio.fit(series, stratum=name, upper_capacity=2e6)
        assert fit.capacity == pytest.approx(capacity, rel=0.12) and fit.deviance(capacity).item() < 9
        assert fit.parameters.estimate["lambda", f"Boats {name}"] == pytest.approx(selectivity, rel=0.15)
        assert fit.notes[0].startswith(f"The stock is '{name}': {capacity // 2:,} whales. Left out: ")
    assert sexratio.fit(fit.simulate(), stratum=4, upper_capacity=2e6).capacity == pytest.approx(150_000, rel=0.15)
    with pytest.raises(InputError, match="needs two strata, and the catches have 4"):
        sexratio.fit(series, "3", trend_stratum=1)


def test_three_fisheries_on_one_stock_are_recovered(plain):
    rng, removals, rows = np.random.default_rng(2), np.zeros((0, 2)), []
    truths = {"Boats": (1000, 0.2), "Ships": (600, 0.35), "Nets": (400, 0.6)}
    for year in range(2000, 2025):
        ratio = plain.project(removals, 100_000)[1][-1]
        for name, (catch, selectivity) in truths.items():
            females = rng.binomial(catch, 1 / (1 + selectivity * ratio))
            rows.append((year, name, "Bay", catch, females, catch - females))
        removals = np.r_[removals, [np.sum([row[4:] for row in rows[-3:]], axis=0)]]
    series = sexratio.read_catches(pd.DataFrame(rows, columns=["year", "fishery", "stratum", *COUNTS]))
    fit = sexratio.fit(series, upper_capacity=2e6)
    assert fit.capacity == pytest.approx(100_000, rel=0.05)
    expected = {name + " Bay": selectivity for name, (_, selectivity) in truths.items()}
    assert fit.parameters.estimate["lambda"].to_dict() == pytest.approx(expected, rel=0.06)

    # The fisheries that Model 4b does not fit are still taken from the stock.
    trend = sexratio.fit(series, "4b", main_fishery="Ships", trend_stratum="Bay", capacity=100_000)
    np.testing.assert_allclose(trend.trajectory.abundance, plain.project(removals, 100_000)[0])
    assert set(trend.fitted.period) == {"Ships Bay"}


def test_each_fishery_divides_its_unplaced_catch_as_its_placed_one():
    rows = [(1980, "Boats", "", 100, 60, 40), (1980, "Ships", "", 40, 20, 20), (1980, "Nets", "", 9, 0, 0)]
    rows += [(1990, "Boats", "A", 70, 50, 20), (1990, "Boats", "B", 35, 30, 5), (1990, "Boats", "C", 45, 20, 25)]
    rows += [(1990, "Ships", "A", 20, 10, 10), (1990, "Ships", "C", 40, 30, 10), (1990, "Ships", "D", 0, 0, 0)]
    series = sexratio.read_catches(pd.DataFrame(rows, columns=["year", "fishery", "stratum", *COUNTS]))
    roles = series.roles.with_overrides(None, None, {"Nets": "B"})
    parts = {name: one_stratum(series.table, name, roles)[0].query("year == 1980") for name in "ABC"}
    assert {name: part.set_index("fishery")[COUNTS].T.to_dict("list") for name, part in parts.items()} == {
        "A": {"Boats": [46, 30, 16], "Ships": [15, 5, 10]},
        "B": {"Boats": [22, 18, 4], "Nets": [9, 0, 0]},
        "C": {"Boats": [32, 12, 20], "Ships": [25, 15, 10]},
    }
    with pytest.raises(InputError, match="assumed_stratum names 'D', but no"):
        sexratio.project(series, 9000, stratum="A", assumed_stratum={"Nets": "D"})


@pytest.mark.parametrize("seed", range(5))
def test_the_strata_share_out_every_whale(seed):
    rng, strata = np.random.default_rng(seed), list("ABCDEF")[: 2 + seed]
    keys = pd.MultiIndex.from_product([range(1990, 1996), ["Boats", "Ships", "Nets"], ["", *strata]])
    catch = rng.poisson(rng.choice([2, 30], len(keys)))
    sexed = rng.binomial(catch, 0.6)
    females = rng.binomial(sexed, 0.7)
    rows = keys.to_frame(index=False, name=["year", "fishery", "stratum"])
    series = sexratio.read_catches(rows.assign(catch=catch, females=females, males=sexed - females))
    parts = pd.concat([one_stratum(series.table, name, series.roles)[0] for name in strata])
    assert (parts[COUNTS] >= 0).all(axis=None) and (parts.females + parts.males <= parts.catch).all()
    whole = series.table.groupby(["year", "fishery"])[COUNTS].sum()
    assert parts.groupby(["year", "fishery"])[COUNTS].sum().equals(whole)


def test_what_is_assumed_of_the_catches_is_noted(frame):
    unsexed = frame.assign(**frame[["females", "males"]].mul(frame.fishery != "norway", axis=0))
    notes = sexratio.fit(sexratio.read_catches(unsexed[~frame.year.isin([1985, 1999])]), capacity=9000).notes
    assert notes == (
        "None of the 550 whales of 'norway' was sexed, so they take the sex ratio of 'greenland'.",
        "Years with no row are taken to have had no catch: 1985, 1999.",
    )
    unplaced = frame.query("stratum != '' or fishery == 'greenland'")
    unplaced = unplaced.assign(fishery=np.where(unplaced.stratum == "", "greenland", "norway"))
    fit = sexratio.fit(sexratio.read_catches(unplaced), capacity=9000)
    assert "divided equally" in fit.notes[0] and fit.hunt().catch[0] == pytest.approx(100, abs=1)

"""The West Greenland data set: the worked example, the other stand-ins, and supplied catches."""

import warnings

import numpy as np
import pandas as pd
import pytest

from whalebook import book
from whalebook.datasets import greenland
from whalecore import FitWarning, InputError, sexratio

SETTINGS = {"msyr": 0.02, "life_history": sexratio.LifeHistory(adult_survival=0.895), "upper_capacity": 200_000}


@pytest.fixture
def supply(tmp_path, monkeypatch):
    def write(frame):
        folder = tmp_path / "west-greenland"
        folder.mkdir(exist_ok=True)
        frame.to_csv(folder / "catches.csv", index=False)
        monkeypatch.setenv("WHALECORE_DATA", str(tmp_path))
        return folder

    return write


@pytest.fixture(scope="module")
def example():
    return greenland.stand_in_files()["catches.csv"]


@pytest.fixture(scope="module")
def fits():
    return greenland.fit_each(greenland.stand_in(), **SETTINGS)[0]


def test_the_example_has_the_real_totals_and_behaves_as_the_papers_data_did(example, fits):
    totals = example.groupby(["fishery", "year"]).catch.sum()
    assert totals["greenland"].tolist() == greenland.greenlandic_totals().loc[:2007].tolist()
    assert totals["norway"].sum() == 2072
    assert {case: fit.at_limit for case, fit in fits.items()} == {"3": True, "4b": True, "5nwcw": True, "5sw": False}
    found = greenland.as_table2(fits["4b"].parameters[["estimate"]].T).loc["estimate"]
    assert len(found) == 7
    np.testing.assert_allclose(found, book.printed("greenland-table2")["4b_age"][found.index], rtol=0.15)


def test_the_example_does_not_change_with_the_seed(example, monkeypatch):
    monkeypatch.setenv("WHALECORE_SEED", "7")
    pd.testing.assert_frame_equal(greenland.stand_in_files.uncached()["catches.csv"], example)


@pytest.mark.parametrize("column", ["4b_age", "5nwcw", "5sw"])
def test_stand_ins_give_back_the_column_that_they_were_drawn_from(column):
    printed, (drawn, tried) = book.printed("greenland-table2")[column].dropna(), greenland.stand_ins(column, 40)
    refits = drawn.fit()
    np.testing.assert_allclose(greenland.as_table2(refits)[printed.index].median(), printed, rtol=0.18)
    assert (refits.at_limit == (column != "5sw")).all() and len(drawn) == 40 <= tried


def test_model_3s_stand_ins_have_the_shares_of_females_that_model_4b_implies(fits):
    females, rows = greenland.stand_ins("3", 40)[0].females, fits["3"].hunt()
    trend = 1 / (1 + np.linspace(0.120, 0.379, 20))
    for stratum, expected in (("SW", trend.mean()), ("NW+CW", 1 / 1.363)):
        within = (rows.stratum == stratum).to_numpy()
        shares = females[:, within].sum(axis=1) / rows.sexed[within].sum()
        assert shares.mean() == pytest.approx(expected, abs=0.015) and shares.std() < 0.03


def test_stand_ins_that_never_behave_as_the_data_do_are_reported(monkeypatch):
    monkeypatch.setattr(greenland, "MOST_ROUNDS", 1)
    with pytest.raises(InputError, match="of 40 stand-ins of Model 4b behave as the data do"):
        greenland.stand_ins.uncached("4b_age", 40)


def test_a_batch_that_breaks_stops_the_drawing(fits):
    with pytest.raises(RuntimeError, match="1 batches of stand-ins broke, the first with InputError"):
        greenland.draw_alike(fits["4b"], 200_000, [1.0], [1.0], count=5, seed=1, at_limit=True)


def test_the_papers_procedure_holds_sigma_only_in_a_simulation():
    series = greenland.stand_in()
    how = {"replicates": 80, "seed": book.seed("greenland-4b"), "search": "local", "dispersion": "fixed"}
    direct = sexratio.lower_bounds(series, "4b", **how, **SETTINGS)
    pd.testing.assert_frame_equal(greenland.paper_bounds(series, "4b", 80, **SETTINGS).table, direct.table)
    profile = greenland.paper_bounds(series, "5sw", 80, **SETTINGS)
    assert profile.method == "profile" and set(profile.fit.parameters.status["sigma"]) == {"estimated"}


def test_the_warning_of_too_few_replicates_is_silenced_for_one_call_only():
    series = greenland.stand_in()
    with warnings.catch_warnings(action="error", category=FitWarning):
        assert "too few" in greenland.paper_bounds(series, "4b", 4, **SETTINGS).problems[0]
        with pytest.raises(FitWarning, match="too few"):
            sexratio.lower_bounds(series, "4b", replicates=4, **SETTINGS)


def test_infinity_grows_with_the_hunt_as_the_packages_default_does(example):
    larger = sexratio.read_catches(example.assign(**example[["catch", "females", "males"]] * 10))
    assert sexratio.fit(larger, "4b", upper_capacity=greenland.infinity(larger, 200_000)).capacity == 1_900_000
    assert greenland.infinity(greenland.stand_in(), 100_000) == 100_000


def test_the_example_fed_back_is_used_whole(example, supply):
    assert greenland.check(supply(example.assign(temperature=example.year))) == []
    pd.testing.assert_frame_equal(greenland.catches().table, greenland.stand_in().table)


def test_whatever_is_not_used_is_named(example, supply):
    rows = example[example.stratum == "NW+CW"].assign(temperature=1, Vessel="a")
    rows["period"] = np.where(rows.year < 1989, "trial", "main")
    remarks = "\n".join(greenland.check(supply(rows)))
    for expected in ("Model 3 is left out", "SW is left out", "'temperature' is not", "'vessel' is not", "'trial'"):
        assert expected in remarks


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows[rows.year.between(1990, 1991)], "no model can be fitted"),
        (lambda rows: rows.assign(temperature=2.0), "the column 'temperature' cannot drive Model 4b"),
        (lambda rows: rows.replace({"norway": "Faroese"}), "the column 'fishery' has 'Faroese', 'greenland', but"),
        (
            lambda rows: rows.assign(stratum=rows.stratum.mask((rows.stratum == "SW") & (rows.year > 1999), "Cape")),
            "the column 'stratum' has 'Cape', .* use those names, .* or .* sexratio.read_catches",
        ),
    ],
)
def test_catches_that_cannot_be_analysed_are_refused_by_name(example, supply, spoil, message):
    with pytest.raises(InputError, match=rf"catches\.csv: {message}"):
        greenland.check(supply(spoil(example)))

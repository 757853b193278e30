"""Catch files as people save them, their faults, and the division into strata."""

import numpy as np
import pandas as pd
import pytest

from whalecore import InputError, sexratio
from whalecore.sexratio.catches import COUNTS, one_stratum

HEADER = "year,fishery,stratum,catch,females,males\n"


def read(tmp_path, text):
    (tmp_path / "catches.csv").write_text(text, encoding="utf-8")
    return sexratio.read_catches(tmp_path / "catches.csv")


def test_an_untidy_file_gives_the_clean_result(tmp_path, frame, catches):
    untidy = frame.sample(frac=1, random_state=0).iloc[:, ::-1].rename(columns=str.upper).assign(Remarks="ok")
    untidy["STRATUM"], untidy["FISHERY"] = untidy.STRATUM.str.replace("NW+CW", " nw + cw"), untidy.FISHERY.str.title()
    (tmp_path / "a.csv").write_text(
        "Minke whales\n\n" + untidy.to_csv(sep=";", index=False), encoding="utf-16", newline=""
    )
    untidy.to_excel(tmp_path / "a.xlsx", index=False, startrow=2)
    for name in ("a.csv", "a.xlsx"):
        pd.testing.assert_frame_equal(sexratio.read_catches(tmp_path / name).table, catches.table)


def test_empty_sexes_mean_none_sexed_and_periods_default(tmp_path):
    found = read(tmp_path, HEADER + "1990,greenland,,9,,\n1991,greenland,SW,8,3,2\n1991,norway,NA,4,0,\n")
    assert found.table[COUNTS].to_numpy().tolist() == [[9, 0, 0], [8, 3, 2], [4, 0, 0]]
    assert list(found.table.period) == ["greenland", "greenland SW", "norway"]
    assert repr(found) == "Catches(1990-1991: 21 whales, 5 sexed)"


def test_a_missing_column_is_named(tmp_path):
    with pytest.raises(InputError, match="column 'stratum' is missing"):
        read(tmp_path, "year,fishery,where,catch,females,males\n1990,greenland,SW,9,5,1\n")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1991,greenland,SW,8,6,3", r"row 3, column 'catch': 9 whales were sexed, .* catch of 8"),
        ("1990,greenland,SW,9,5,1", r"row 3, .*repeats row 2"),
        ("1991,greenland,SW,-8,0,0", r"row 3, column 'catch': must be a whole number"),
        ("1991,greenland,SW,8,2.5,0", r"row 3, column 'females': must be a whole number"),
        ("1991,greenland,SW,,1,1", r"row 3, column 'catch': the value is missing"),
        ("1991,greenland,SW,8,5,", r"row 3, column 'males': is empty although the row has females"),
        ("1991,NA,SW,8,5,1", r"row 3, column 'fishery': the value is missing"),
        ("1990,green land,S W,8,5,1", r"row 3, .*repeats row 2"),
        ("1991,greenland,,8,5,1\n1991,greenland,?,7,5,1", r"row 4, .*repeats row 3"),
        ("1991,greenland,SW,100001,5,1", r"row 3, column 'catch': must be at most 100000"),
        ("1991,greenland,SW,8,5,1\n92,greenland,SW,8,5,1", r"row 4, column 'year': 92 .*four digits"),
        ("1991,greenland,SW,8,5,1\n1292,greenland,SW,8,5,1", r"row 4, column 'year': 1292 stands among years"),
        ("1991,greenland,SW,8,5,1\n2495,greenland,SW,8,5,1", r"row 4, column 'year': 2495 takes the series beyond"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, rows, message):
    with pytest.raises(InputError, match=rf"catches\.csv, {message}"):
        read(tmp_path, f"{HEADER}1990,greenland,SW,9,5,1\n{rows}\n")


def test_a_series_with_nothing_to_fit_or_too_much_is_refused(frame):
    with pytest.raises(InputError, match="was sexed"):
        sexratio.read_catches(frame.assign(females=0, males=0))
    with pytest.raises(InputError, match="beyond the limit of 1,000,000"):
        sexratio.read_catches(frame.assign(catch=90_000, females=50_000))
    long = pd.DataFrame({"year": range(1900, 1960), "catch": 9, "females": 5, "males": 1})
    with pytest.raises(InputError, match="more than 50 periods"):
        sexratio.read_catches(long.assign(period=long.year, fishery="greenland", stratum=""))
    with pytest.raises(InputError, match=r"must come from sexratio\.read_catches"):
        sexratio.fit(frame)


def test_labels_stay_text(frame):
    labels = np.select([frame.stratum == "SW", frame.stratum == "NW+CW"], ["<b>A</b>", "001"], "NA")
    found = sexratio.read_catches(frame.assign(period=labels))
    assert "<b>A" not in found._repr_html_() and "&lt;b&gt;A" in found._repr_html_()
    assert set(sexratio.fit(found, "4b").fitted.period) == {"<b>A</b>", "001", "NA greenland"}


def test_unknown_strata_are_divided_sex_by_sex_as_the_appendix_says(tmp_path):
    rows = "1980,greenland,,100,60,40\n1980,norway,,7,5,2\n1990,greenland,NW+CW,90,50,40\n1990,greenland,SW,60,50,10\n"
    found = read(tmp_path, HEADER + rows)
    north, south = (one_stratum(found.table, stratum, found.roles)[0] for stratum in (None, "SW"))
    assert north[COUNTS].to_numpy().tolist() == [[62, 30, 32], [7, 5, 2], [90, 50, 40]]
    assert south[COUNTS].to_numpy().tolist() == [[38, 30, 8], [60, 50, 10]]


@pytest.mark.filterwarnings("ignore::whalecore.FitWarning")
@pytest.mark.parametrize("seed", range(25))
def test_any_series_gives_bounds_or_an_input_error(seed):
    rng = np.random.default_rng(seed)
    keys = pd.MultiIndex.from_product(
        [range(1990, 1990 + rng.integers(1, 16)), ["greenland", "norway"], ["", "NW+CW", "SW"]]
    )
    rows = keys.to_frame(index=False, name=["year", "fishery", "stratum"]).sample(
        frac=rng.uniform(0.3, 1), random_state=seed
    )
    catch = rng.poisson(rng.choice([1, 10, 200]), len(rows))
    sexed = rng.binomial(catch, rng.choice([0, 0.3, 1], len(rows), p=[0.1, 0.6, 0.3]))
    females = rng.binomial(sexed, rng.choice([0, 0.3, 0.75, 1], p=[0.1, 0.2, 0.6, 0.1]))
    try:
        series = sexratio.read_catches(rows.assign(catch=catch, females=females, males=sexed - females))
        bounds = sexratio.lower_bounds(series, rng.choice(["5", "4b", "3m"]), replicates=4, method="simulation")
    except InputError:
        return
    assert np.isfinite(bounds.table.to_numpy()).all() and bounds.table.capacity.is_monotonic_increasing
    assert bounds.table.capacity.between(bounds.fit.smallest_capacity, 200_000).all()
    drawn = bounds.fit.replicate(1, seed, capacity=200_000)
    again = sexratio.fit(drawn.catches(0), bounds.fit.model, capacity=200_000)
    assert again.fitted.females.tolist() == drawn.females[0, bounds.fit.hunt().sexed > 0].tolist()
    assert again.trajectory.index.equals(bounds.fit.trajectory.index)
    if set(series.table.stratum[series.table.catch > 0]) >= {"NW+CW", "SW"}:
        parts = [one_stratum(series.table, stratum, series.roles)[0][COUNTS] for stratum in ("NW+CW", "SW")]
        assert (parts[0].sum() + parts[1].sum()).equals(series.table[COUNTS].sum())
        assert all((part.females + part.males <= part.catch).all() for part in parts)

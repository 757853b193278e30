"""Faults that can occur in several formats, through the public readers, each beside sound data that resembles it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from whalecore import InputError, sexratio, variance
from whalecore.hazard.survey import formats
from whalecore.reader import grid
from whalecore.sexratio import reading as hunts
from whalecore.variance import reading as series

pytestmark = pytest.mark.filterwarnings("error")
YEARS = (1990, 1995, 2000, 2005)


@pytest.fixture
def table():
    rows = pd.MultiIndex.from_product([["I", "II"], ["east", "mid", "west"], YEARS], names=["area", "block", "year"])
    frame = rows.to_frame(index=False).assign(estimate=np.random.default_rng(0).integers(1000, 9000, 24), cv=0.2)
    return frame.assign(block=frame["area"] + " " + frame["block"])


@pytest.fixture
def catches():
    frame = pd.DataFrame({"year": range(1980, 2000), "fishery": "greenland", "stratum": "SW", "catch": 90})
    return frame.assign(females=40 + frame.index % 5, males=20)


def test_subtotals_by_area_and_rounded_totals_under_any_name(table):
    by_area = table.groupby(["area", "year"], as_index=False)["estimate"].sum().assign(cv=0.1)
    whole = table.groupby("year", as_index=False)["estimate"].sum().round({"estimate": -2}).assign(cv=0.1, area="S")
    with pytest.raises(InputError, match=r"the rows of 'Area I' .*beside them \(4 in all"):
        variance.read_estimates(pd.concat([table, by_area.assign(block="Area " + by_area["area"])]))
    with pytest.warns(UserWarning, match="would count twice"):  # rounded sums are less sure
        assert variance.read_estimates(pd.concat([table, whole.assign(block="Whole study area")])).problems
    with pytest.warns(UserWarning, match="left out as a total"):
        assert len(variance.read_estimates(pd.concat([table, whole.assign(block="Tot.")])).frame) == len(table)


def test_a_sound_row_is_not_left_out_for_a_word_in_a_covariate_or_for_its_size(table):
    table.loc[8, "estimate"] = table.loc[[0, 4], "estimate"].sum()
    table.insert(0, "cloud", np.where(table.index == 8, "total", "some"))
    large = table.assign(
        block=table["block"].replace("I mid", "Sum"), estimate=table["estimate"].mask(table["block"] == "I mid", 90_000)
    )
    for sound in (table, large):
        assert len(variance.read_estimates(sound).frame) == len(table)


@pytest.mark.parametrize("mark", [" (a)", "[1]", "?"])
def test_a_typed_footnote_on_a_label_is_a_problem(table, mark):
    table.loc[2, "block"] += mark
    with pytest.warns(UserWarning, match="row 3, column 'block'.*seems to be 'I east' with a footnote"):
        assert len(variance.read_estimates(table).problems) == 1


@pytest.mark.parametrize("year", [1097, 2997])
def test_a_year_in_the_wrong_millennium_is_refused(table, year):
    table.loc[2, "year"] = year
    with pytest.raises(InputError, match=f"row 3, column 'year': {year} stands among"):
        variance.read_estimates(table)


def test_a_standard_error_in_per_cent_is_refused(table):
    with pytest.raises(InputError, match="is a CV"):
        variance.read_estimates(table.drop(columns="cv").assign(**{"SE (%)": 60}), columns={"se": "SE (%)"})


@pytest.mark.parametrize("heading", ["spp", "common_name"])
def test_every_format_knows_the_same_headings_for_species(table, catches, heading):
    with pytest.raises(InputError, match="there are 2 species"):
        sexratio.read_catches(catches.assign(**{heading: np.resize(["fin", "minke"], 20)}))
    with pytest.raises(InputError, match="there are 2 species"):
        variance.fit(variance.read_estimates(table.assign(**{heading: table["area"]})), "0 + block")


@pytest.mark.parametrize("labels", [("quota", "none"), ("EU", "NA")])
def test_a_period_that_looks_like_a_mark_stays_a_period(catches, labels):
    assert set(sexratio.read_catches(catches.assign(period=np.repeat(labels, 10))).table["period"]) == set(labels)


def test_a_row_of_averages_among_the_catches_is_not_counted(catches):
    with pytest.warns(UserWarning, match=r"left out as a total \(20 in all"):
        assert sexratio.read_catches(pd.concat([catches, catches.assign(stratum="Average")])).table.catch.sum() == 1800
    both = [catches, catches.assign(stratum="NW")]
    with pytest.raises(InputError, match="'Average' seems to be a summary"):
        sexratio.read_catches(pd.concat([*both, catches.assign(stratum="Average")]))


def test_the_manual_lists_every_other_heading_and_the_limits():
    page = (Path(__file__).parents[3] / "chapters/reference/files.md").read_text(encoding="utf-8")
    assert f"{grid.MAX_ROWS:,} rows, {grid.MAX_CELLS:,} cells and {grid.MAX_BYTES // 10**6} MB" in page
    for column in (*formats.BLOCKS, *formats.EFFORT, *formats.SIGHTINGS, *series.COLUMNS, *hunts.COLUMNS):
        assert not column.also or f"`{column.name}`: {', '.join(column.also).replace('_', ' ')}" in page


def test_conditions_add_and_subtract_as_numbers(table):
    estimates = variance.read_estimates(table.assign(step=np.searchsorted([1992, 2002], table["year"])))
    wanted = variance.fit(estimates, "0 + block + step").summary()["estimate"].to_numpy()
    for text in ("I((year > 1992) + (year > 2002))", "I((year > 2002) - (year < 1992) + 1)"):
        assert variance.fit(estimates, f"0 + block + {text}").summary()["estimate"].to_numpy() == pytest.approx(wanted)

"""What people put in catch files: their own headings, slips in names, totals, and values that mislead."""

import warnings

import numpy as np
import pandas as pd
import pytest

from whalecore import FitWarning, InputError, sexratio
from whalecore.sexratio.catches import COUNTS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def hunt(strata=("North", "South", "Offshore"), fisheries=("Coastal",), years=range(1990, 2005), seed=0, mean=60):
    rng, keys = np.random.default_rng(seed), pd.MultiIndex.from_product([years, fisheries, strata])
    catch = rng.poisson(mean, len(keys))
    sexed = rng.binomial(catch, 0.7)
    females = rng.binomial(sexed, 0.7)
    rows = keys.to_frame(index=False, name=["year", "fishery", "stratum"])
    return rows.assign(catch=catch, females=females, males=sexed - females)


def sums(rows, by, **labels):
    return rows.groupby(by, as_index=False)[COUNTS].sum().assign(**labels)


def warned(rows, message):
    with pytest.warns(UserWarning, match=message) as caught:
        found = sexratio.read_catches(rows)
    assert {warning.filename for warning in caught} == {__file__}
    return found.table


def refused(rows, message):
    with pytest.raises(InputError, match=message):
        sexratio.read_catches(rows)


def test_usual_headings_need_no_mapping():
    theirs = {"year": "Season", "fishery": "Fleet", "stratum": "Area", "catch": "Landed", "females": "F", "males": "M"}
    assert sexratio.read_catches(hunt().rename(columns=theirs)).table.equals(sexratio.read_catches(hunt()).table)


def test_catches_by_month_are_added_up():
    months = [hunt(seed=month, mean=20).assign(month=month) for month in (6, 7, 8)]
    whole = sums(pd.concat(months), ["year", "fishery", "stratum"])
    assert sexratio.read_catches(pd.concat(months)).table.equals(sexratio.read_catches(whole).table)
    refused(pd.concat([*months, months[0][:1]]), "row 136, .* repeats row 1 ")
    refused(pd.concat([months[0].assign(month="June"), months[1].assign(month="Jun")]), "repeats row 1 ")
    warned(pd.concat([months[0], whole.assign(month="")]), "row 46, column 'month': .* if it is their total")


@pytest.mark.parametrize(("column", "name"), [("stratum", "South"), ("fishery", "Ships")])
def test_a_gap_in_one_part_of_the_hunt_is_named(column, name):
    rows = hunt(("North", "South"), ("Coastal", "Ships"))
    notes = sexratio.fit(
        sexratio.read_catches(rows[(rows[column] != name) | (rows.year != 1996)]), stratum="South"
    ).notes
    assert [note for note in notes if "no row" in note] == [
        f"{name!r} has no row in 1996, and is taken to have caught nothing."
    ]


def test_a_problem_of_the_file_goes_with_the_bound():
    with pytest.warns(UserWarning, match="stands apart"):
        catches = sexratio.read_catches(hunt(["North"]).replace({"year": {1997: 1897}}))
    with pytest.warns(FitWarning, match="stands apart"):
        bounds = sexratio.lower_bounds(catches, replicates=20, jobs=1)
    assert set(catches.problems) <= set(bounds.problems)
    assert bounds.summary()["problems"].str.contains("1897 stands apart").all()


def test_a_file_is_read_under_its_own_headings(tmp_path):
    rows = hunt().assign(ice=lambda rows: rows.year % 7)
    columns = {"year": "År", "fishery": "Flåde", "stratum": "Område", "catch": "I alt", "females": "♀", "males": "♂"}
    rows.rename(columns=columns).assign(period="summer").to_excel(tmp_path / "a.xlsx", index=False, startrow=2)
    found = sexratio.read_catches(tmp_path / "a.xlsx", columns=columns | {"period": None})
    pd.testing.assert_frame_equal(found.table, sexratio.read_catches(rows).table)
    with pytest.raises(InputError, match="no column 'Era'"):
        sexratio.read_catches(rows, columns={"period": "Era"})
    with pytest.raises(InputError, match="column 'I alt': .* more than the catch"):
        sexratio.read_catches(rows.assign(catch=1).rename(columns=columns), columns=columns)


def test_columns_named_as_the_packages_own_change_nothing():
    rows = hunt(("North", "South"))
    extra = rows.assign(sexed=1, used=False, all_females=0, sorts_as="x", expected=3, species="Minke")
    fits = [sexratio.fit(sexratio.read_catches(each), "4b", trend_stratum="South") for each in (rows, extra)]
    assert fits[0].fitted.equals(fits[1].fitted)


@pytest.mark.parametrize("mark", ["NA", "-", "?", "n/a", "Unknown", "not recorded", "All areas"])
def test_a_mark_for_an_unknown_stratum_is_no_stratum(mark):
    rows = pd.concat([hunt([mark], years=range(1980, 1990)), hunt()])
    assert set(sexratio.read_catches(rows).table.stratum) == {"", "North", "South", "Offshore"}


def test_na_among_codes_is_in_doubt():
    warned(hunt(("NA", "NB", "SH")), "row 1, column 'stratum': 'NA' is read as an unknown stratum")


@pytest.mark.parametrize(
    ("right", "wrong", "years"),
    [
        ("North", "Nroth", [1995]),
        ("North", "N", [2004]),
        ("North", "Nord", [1993, 1999]),
        ("North", "Northern", range(1998, 2005)),
        ("Offshore", "Off-shore", range(1990, 1996)),
        ("Offshore", "Ofshore", range(1990, 1996)),
        ("Sør", "Sor", range(1990, 1996)),
        ("SW", "SE", [2004]),
        ("NW+CW", "NW/CW", range(1990, 1996)),
        ("NW+CW", "NW", [1991]),
        ("Area 2", "Area 22", [1997]),
        ("greenland", "greenlnd", [1990]),
    ],
)
@pytest.mark.parametrize("column", ["stratum", "fishery"])
def test_a_misspelt_name_is_not_silent(right, wrong, years, column):
    rows = hunt((right, "Bank")) if column == "stratum" else hunt(["Bank"], (right, "Ships"))
    slips = (rows[column] == right) & rows.year.isin(years)
    rows.loc[slips, column] = wrong
    if column == "fishery" and len(years) > 2:  # as when one fleet takes over from another
        assert not sexratio.read_catches(rows).problems
        return
    with pytest.warns(UserWarning, match=f"row {slips.idxmax() + 1}, column '{column}'"):
        (problem,) = sexratio.read_catches(rows).problems
    assert f"{wrong!r} has just the years that {right!r} lacks" in problem


@pytest.mark.parametrize(
    "names",
    [
        ("North", "South"),
        ("East", "West"),
        ("NE", "NW"),
        ("Northeast", "Northwest"),
        ("Area 1", "Area 2"),
        ("Area I", "Area II"),
        ("Zone A", "Zone B"),
        ("Inshore", "Offshore"),
        ("1", "11"),
        ("北", "南"),
        ("All Saints Bay", "Sumner Sound"),
    ],
)
def test_real_names_that_are_alike_raise_no_alarm(names):
    rows = hunt(names)
    first = rows.stratum == names[0]
    for kept in (first | ~first, first | (rows.year < 1997), first | (rows.year == 1999)):
        assert set(sexratio.read_catches(rows[kept]).table.stratum) == set(names)


@pytest.mark.parametrize(
    ("by", "labels"),
    [
        (["year", "fishery"], {"stratum": "Total"}),
        (["year", "fishery"], {"stratum": "Both"}),
        (["year", "fishery"], {"stratum": ""}),
        (["year", "fishery"], {"stratum": "", "females": np.nan, "males": np.nan}),
        (["year", "stratum"], {"fishery": "All fleets"}),
        (["year"], {"fishery": "I alt", "stratum": ""}),
        (["year"], {"fishery": "All", "stratum": "All"}),
        (["year"], {"fishery": "Ships", "stratum": "Combined"}),
    ],
)
def test_totals_are_left_out_with_a_warning(by, labels):
    seed = len(str(labels))
    rows = hunt(("North", "South"), ("Coastal", "Ships"), seed=seed)
    spoilt = pd.concat([rows, sums(rows, by, **labels)]).sample(frac=1, random_state=seed)
    pd.testing.assert_frame_equal(warned(spoilt, "left out"), sexratio.read_catches(rows).table)


def test_the_papers_names_and_a_covariate_survive_the_totals(frame, catches):
    rows = pd.concat([sums(frame.query("stratum != ''"), ["year", "fishery"], stratum="Combined"), frame])
    with pytest.warns(UserWarning, match="left out"):
        found = sexratio.read_catches(rows.assign(time=rows.year).replace({"SW": "sw"}))
    pd.testing.assert_frame_equal(found.table, catches.table)
    by_column, by_year = sexratio.fit(found, "4b", covariate="time"), sexratio.fit(catches, "4b")
    assert by_column.log_likelihood == by_year.log_likelihood


def test_a_total_that_does_not_add_up_is_refused():
    rows = hunt()
    with pytest.raises(InputError, match="row 46, column 'stratum': 'Both' seems to be a summary .* not their sum"):
        sexratio.read_catches(
            pd.concat([rows, sums(rows, ["year", "fishery"], stratum="Both").eval("catch = catch + 1")])
        )


def test_a_sum_under_another_name_is_refused():
    rows = hunt(("NW", "CW"), ("Coastal", "Ships"))
    for more in (sums(rows, ["year", "fishery"], stratum="West"), sums(rows, ["year", "stratum"], fishery="Nation")):
        with pytest.raises(InputError, match="would count twice; remove them, or call them Total"):
            sexratio.read_catches(pd.concat([rows, more]))
    with pytest.raises(InputError, match="would count twice"):
        sexratio.read_catches(pd.concat([rows, sums(rows, ["year"], fishery="Nation", stratum="")]))


def test_the_papers_names_are_never_taken_for_each_other():
    rows = hunt(["SW"], ["greenland"])
    rows.loc[3, "fishery"], rows.loc[7, "stratum"] = "norway", "NW+CW"
    assert sexratio.read_catches(rows).table.period.nunique() == 3


def test_a_lone_name_such_as_all_is_a_name():
    assert set(sexratio.read_catches(hunt(["All"], ["All"])).table.period) == {"All All"}


@pytest.mark.parametrize("mean", [1, 4, 40])
def test_sums_by_chance_raise_no_alarm(mean):
    for seed in range(4):
        rows = pd.concat([hunt(("North", "South"), seed=seed, mean=mean), hunt([""], seed=seed + 99, mean=2 * mean)])
        assert sexratio.read_catches(rows).table.catch.sum() == rows.catch.sum()


def test_shares_under_females_are_not_taken_for_whales():
    rows = hunt(mean=300)
    share = rows.females / (rows.females + rows.males)
    per_cent = rows.assign(females=(100 * share).round(), males=(100 - 100 * share).round())
    warned(per_cent, "column 'females': .* percentages")
    with pytest.raises(InputError, match="they seem to be percentages"):
        sexratio.read_catches(per_cent.assign(catch=60))
    with pytest.raises(InputError, match="column 'females': must be a whole number"):
        sexratio.read_catches(rows.assign(females=share, males=1 - share))
    sexratio.read_catches(per_cent.assign(catch=100))


def test_a_rate_in_per_cent_is_refused(catches):
    for msyr in (1, 2, 0.5):
        with pytest.raises(InputError, match="0.02 for 2%"):
            sexratio.lower_bounds(catches, msyr=msyr)


def test_years_that_cannot_be_meant():
    rows = hunt()
    with warnings.catch_warnings(action="error"), pytest.raises((InputError, UserWarning), match="digits"):
        sexratio.read_catches(rows.assign(year=rows.year % 100))
    with pytest.raises(InputError, match="digits"):
        sexratio.read_catches(rows.replace({"year": {1997: 97}}))
    for typed in (1897, 2097, 1979):
        warned(rows.replace({"year": {1997: typed}}), f"column 'year': {typed} stands apart")
    # Years counted from the start, a pause in the hunt, and a lone early year that is vouched for.
    sexratio.read_catches(rows.assign(year=rows.year - 1989))
    sexratio.read_catches(pd.concat([hunt(years=range(1920, 1930)), rows]))
    sexratio.read_catches(pd.concat([hunt(years=[1920]), hunt(years=[1921], mean=0), rows]))


def test_a_code_for_an_unknown_catch():
    rows = hunt()
    refused(rows.assign(catch=rows.catch.mask(rows.index == 4, 9999)), "row 5, column 'catch': 9999")
    sexratio.read_catches(hunt(mean=999).replace({"catch": {1000: 999}}))


def test_two_species():
    rows = hunt()
    refused(rows.assign(Species=np.where(rows.stratum == "South", "Fin", "Minke")), "row 2, column 'Species'.*'Fin'")
    refused(pd.concat([rows.assign(species="Minke"), rows.assign(species="Fin")]), "there are 2 species")
    sexratio.read_catches(rows.assign(species=np.resize(["Minke", "minke whale", ""], len(rows))))


def test_whales_that_the_catch_leaves_out():
    rows = hunt().eval("unsexed = catch - females - males")
    sexratio.read_catches(rows)
    refused(rows.eval("catch = females + males"), f"these {rows.unsexed.sum()} whales are not in the catch")
    refused(rows.rename(columns={"catch": "Landed"}).assign(struck_and_lost=2), "these 90 whales are not in the catch")
    refused(rows.eval("catch = females + males").assign(unsexed=0, lost=2), "these 90 whales are not in the catch")


def test_surveys_of_part_of_the_stock(catches):
    surveys = pd.DataFrame({"year": [1995, 2000], "estimate": [9000, 8000], "cv": 0.3})
    sexratio.fit(catches, stratum="SW", surveys=surveys.assign(stratum="SW"), capacity=9000)
    for model, strata in (("5", "SW"), ("4b", "SW"), ("5", ["NW+CW", "East"])):
        with pytest.raises(InputError, match="whole stock"):
            sexratio.fit(catches, model, surveys=surveys.assign(stratum=strata), capacity=9000)


def test_many_strata_are_read_up_to_a_limit():
    assert sexratio.read_catches(hunt(range(60), years=range(1990, 1993))).table.period.nunique() == 60
    with pytest.raises(InputError, match="more than 200 different names"):
        sexratio.read_catches(hunt(range(201), years=[1990]))
    with pytest.raises(InputError, match="up to 20,000 rows"):
        sexratio.read_catches(hunt(range(101), years=range(1800, 2000), mean=5))

"""A block that is surveyed in several years, subtotals, and the hand-over to `variance`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain_survey import RATE, Sea

from whalecore import InputError, hazard, variance

pytestmark = [pytest.mark.xdist_group("years"), pytest.mark.filterwarnings("error")]
SEA = Sea(groups_km2=(0.1, 0.2, 0.1, 0.1), area_km2=(5000, 5000, 8000, 3000), transects=(24, 12, 12, 12), mean_size=1)
PLACES = {"block 1": "bay", "block 2": "bay", "block 3": "bank", "block 4": "sound"}
YEARS = {"block 1": 2019, "block 2": 2022, "block 3": 2019, "block 4": 2022}


def fit_to(files):
    return hazard.fit(hazard.read_survey(**files), "sea", surfacing_rate=RATE)


@pytest.fixture(scope="module")
def apart():
    """Four blocks, of which the first two are really one, in 2019 and 2022. Each numbers its legs from 0."""
    return SEA.files(1)


@pytest.fixture(scope="module")
def files(apart):
    joined = {
        name: table.assign(year=table["block"].map(YEARS), block=table["block"].map(PLACES))
        for name, table in apart.items()
    }
    return joined | {"blocks": joined["blocks"].assign(region=["west", "west", "west", "east"])}


@pytest.fixture(scope="module")
def found(files):
    return hazard.estimate_abundance(fit_to(files), replicates=100, progress=False)


def dated(table, day="{}-07-01"):
    return table.assign(date=table["year"].map(day.format)).drop(columns="year")


def on_the_clock(files):
    effort = files["effort"]
    start = pd.to_datetime(effort["year"].astype(str) + "-06-01") + pd.to_timedelta(12 * effort.index, unit="h")
    seen = files["sightings"].merge(effort.assign(start=start)[["block", "year", "leg", "start"]])
    seen["time"] = seen.pop("start") + pd.to_timedelta(seen.pop("time_s"), unit="s")
    return {"effort": effort.assign(start=start).drop(columns="year"), "sightings": seen.drop(columns="year")}


def over_new_year(table):
    day = np.where(table["leg"] % 2, table["year"].map("15/01/{}".format), (table["year"] - 1).map("20/12/{}".format))
    return table.assign(date=day).drop(columns="year")


FORMS = {
    "years": lambda f: {},
    "listed once": lambda f: {"blocks": f["blocks"].drop(columns="year").drop_duplicates()},
    "dates": lambda f: {name: dated(f[name], "21 June {}") for name in ("effort", "sightings")},
    "dates in the sightings alone": lambda f: {"sightings": dated(f["sightings"])},
    "seasons": lambda f: {n: t.assign(year=[f"{y - 1}/{y % 100}" for y in t["year"]]) for n, t in f.items()},
    "a southern summer": lambda f: {name: over_new_year(f[name]) for name in ("effort", "sightings")},
    "clock times": on_the_clock,
    "shuffled": lambda f: {name: f[name].sample(frac=1, random_state=1) for name in ("effort", "sightings")},
}


@pytest.mark.parametrize("form", FORMS)
def test_a_block_s_years_are_averaged_by_length_of_transect(apart, files, form):
    each = fit_to(apart).abundance()
    bay = np.average(each["estimate"][:2], weights=each["length_km"][:2])
    fit = fit_to(files | FORMS[form](files))
    assert fit.abundance().index.tolist() == ["bay", "bank", "sound"]
    assert_allclose(fit.abundance()["estimate"], [bay, *each["estimate"][2:]], rtol=1e-5)
    assert fit.abundance(by_year=True).index.tolist() == ["bay 2019", "bay 2022", "bank", "sound"]
    assert fit.survey.summary().loc["bay", ["area_km2", "legs"]].tolist() == pytest.approx([5000, 36])
    again = fit_to({name: getattr(fit.survey, name) for name in files})
    assert_allclose(again.abundance(), fit.abundance(), rtol=1e-6)


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("sightings", lambda t: t.drop(columns="year"), "row 1: .* needs a 'year' or a 'date'"),
        ("sightings", lambda t: t.replace({2022: 2023}), "column 'year': year 2023 of block 'bay' has no effort"),
        ("effort", lambda t: t.drop(columns="year"), "several years"),
        ("effort", lambda t: pd.concat([t, t.head(1)]), r"repeats row 1 \(block bay, year 2019, leg 0\)"),
        ("effort", lambda t: t.query("year == 2019 or block != 'bay'"), "'bay 2022' has no effort"),
        ("blocks", lambda t: t.drop(columns="year"), "repeats row 1 .* a column 'year'"),
    ],
)
def test_a_row_whose_year_is_in_doubt_is_refused(files, table, change, message):
    with pytest.raises(InputError, match=message):
        hazard.read_survey(**files | {table: change(files[table])})


def test_the_total_counts_a_block_once(files, found):
    km = files["effort"].query("block == 'bay'").groupby("year")["length_km"].sum()
    truth = np.average([500, 1000], weights=km) + 800 + 300
    table = found.summary()
    assert table.index.tolist() == ["bay", "bank", "sound", "Total"] and found.problems == ()
    assert table.at["Total", "estimate"] == pytest.approx(table["estimate"].iloc[:-1].sum())
    assert table.at["Total", "low"] < truth < table.at["Total", "high"]
    assert found.components.at["bay", "transects"] == 36 and found.clusters.index.tolist() == ["bay", "bank", "sound"]


def test_subtotals_and_the_exported_covariance_agree(files, found):
    frame, covariance = found.to_estimates()
    assert frame[["block", "year"]].values.tolist() == files["blocks"][["block", "year"]].values.tolist()
    km = found.fit.abundance(by_year=True)["length_km"].to_numpy()
    west = np.r_[km[:2] / km[:2].sum(), 1, 0]
    for by, name, weights in (("region", "west", west), ("year", 2022, np.array([0, 1, 0, 1]))):
        table = found.summary(by=by)
        expected = weights @ frame["estimate"], np.sqrt(weights @ covariance @ weights)
        assert_allclose(table.loc[name, ["estimate", "se"]], expected, rtol=2e-3)
        assert_allclose(table.loc["Total"], found.summary().loc["Total"])
    shared = covariance.iloc[2, 3] / frame["estimate"][2:].prod()
    assert shared == pytest.approx(found.components["cv_detection"].iloc[1:3].prod(), rel=0.15)
    with pytest.raises(InputError, match="by must be one of"):
        found.summary(by="stock")


def test_the_shared_error_reaches_a_cycle_s_total(found):
    fit = variance.fit(variance.read_estimates(*found.to_estimates()), "0 + block", model="agreed", variance=0)
    total = fit.cycle_total(2022, 2022, blocks=["bay", "sound"]).iloc[0]
    assert_allclose(total[["estimate", "se"]], found.summary(by="year").loc[2022, ["estimate", "se"]], rtol=2e-3)


def test_an_export_needs_years_and_no_zero(apart, files):
    with pytest.raises(InputError, match="needs its year"):
        hazard.estimate_abundance(fit_to(apart), replicates=10, progress=False).to_estimates()
    emptied = files | {"sightings": files["sightings"].query("block != 'bay' or year == 2019")}
    found = hazard.estimate_abundance(fit_to(emptied), replicates=10, progress=False)
    with pytest.raises(InputError, match="nothing was seen in 'bay 2022'"):
        found.to_estimates()
    assert len(variance.read_estimates(*found.to_estimates(drop_empty=True))) == 3


def test_a_scenario_takes_each_year_s_abundance_or_one_for_all(files):
    fit = fit_to(files)
    km = fit.abundance(by_year=True)["length_km"][:2]
    others = {"bank": 800, "sound": 300}
    for given, bay in (({"bay": 700}, 700), ({"bay 2019": 500, "bay 2022": 1000}, km @ [500, 1000] / km.sum())):
        scenario = hazard.Scenario(fit, abundance=given | others)
        table = hazard.bootstrap(scenario, replicates=30, seed=1).summary()
        assert_allclose(table["estimate"], [bay, 800, 300, bay + 1100])
        assert abs(table.at["bay", "mean"] - bay) < 4 * table.at["bay", "se"] / np.sqrt(30)
    drawn = scenario.simulate(1)
    assert scenario.simulate_counts(1).tolist() == drawn.summary()["sightings"].tolist()
    assert hazard.read_survey(**files | {"sightings": drawn.sightings}).summary().equals(drawn.summary())


def test_a_change_of_density_between_years_is_not_clustering():
    even = Sea(groups_km2=(0.05, 0.5), area_km2=(5000, 5000), transects=(15, 15), density_cv=0, mean_size=1).files(1)
    files = {name: table.assign(year=table["block"].map(YEARS), block="bay") for name, table in even.items()}
    curve = hazard.ripley_k(fit_to(files)).iloc[-1]
    assert curve["k_km"] == pytest.approx(2 * curve["distance_km"], rel=0.25)  # taken as one density, it is 1.7 times


def by_year(dates, **columns):
    effort = pd.DataFrame({"block": "bay", "leg": range(len(dates)), "length_km": 10, "speed_kn": 10, "date": dates})
    seen = pd.DataFrame(columns=["block", "leg", "platform", "track", "time_s", "distance_m", "angle_deg"])
    blocks = pd.DataFrame({"block": ["bay"], "area_km2": 100})
    return hazard.read_survey(blocks=blocks, effort=effort.assign(**columns), sightings=seen).summary(by_year=True)


@pytest.mark.parametrize(
    ("dates", "rows"),
    [
        (["2019-12-28", "2020-01-20", "2020-02-03"], ["bay"]),
        (["2019-11-28", "2020-02-03", "2021-01-05"], ["bay 2020", "bay 2021"]),
        (["2019-06-15", "2019-12-28", "2020-01-20"], ["bay 2019", "bay 2020"]),
        (["2019-05-02", "2019-09-20", "2020-05-02"], ["bay 2019", "bay 2020"]),
        (["19/07/01", "19/07/02", "19/07/03"], ["bay"]),
    ],
)
def test_dates_give_a_year_or_a_southern_season(dates, rows):
    assert by_year(dates).index.tolist() == rows


def test_a_year_of_one_leg_may_be_mistyped():
    with pytest.warns(UserWarning, match="row 7: this is its block's only leg in 2091"):
        by_year([""] * 7, year=[2019] * 6 + [2091])


def test_a_leg_with_no_year_takes_its_block_s_only_if_that_has_one():
    assert by_year([""] * 3, year=[2019, None, 2019])["legs"].tolist() == [3]
    with pytest.raises(InputError, match="row 2, column 'year': .*several years"):
        by_year([""] * 3, year=[2019, None, 2022])

"""The Northeast Atlantic data set, stand-in or supplied, against the paper's printed numbers and known truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from whalebook import book
from whalebook.datasets import northeast, northeast_effort
from whalecore import InputError, hazard


@pytest.fixture
def supply(monkeypatch, tmp_path):
    def write(files):
        folder = tmp_path / northeast.DATA
        folder.mkdir(exist_ok=True)
        for name, frame in files.items():
            frame.to_csv(folder / name, index=False)
        monkeypatch.setenv("WHALECORE_DATA", str(tmp_path))
        return folder

    return write


@pytest.fixture
def files():
    """A survey whose one real covariate, ``sea``, is none of the paper's."""
    blocks = pd.DataFrame({"block": ["North", "South"], "area_km2": [10_000, 30_000]})
    effort = pd.DataFrame({"block": blocks["block"].repeat(200), "leg": range(400), "length_km": 12, "speed_kn": 10})
    design = northeast_effort.without_sightings(blocks, effort.assign(sea=["calm", "rough"] * 200))
    truth = hazard.example_scenario()
    drawn = replace(truth, model=truth.model.with_survey(design)).simulate(1)
    return {"blocks.csv": drawn.blocks, "effort.csv": drawn.effort.copy(), "sightings.csv": drawn.sightings}


def test_the_sums_by_area_are_table_7s():
    table1, table7 = book.printed("skaug-table1"), book.printed("skaug-table7")
    sums = northeast.area_totals(table1["estimate"])
    assert sums.to_dict() == pytest.approx(table7["estimate_1996"].to_dict(), abs=2)
    assert northeast.area_totals(northeast.true_abundance(0.9))["Total"] == pytest.approx(0.9 * 107_205, abs=2)


def test_the_reconstructed_effort_meets_what_is_printed():
    model, table1, table6 = northeast.scenario().model, book.printed("skaug-table1"), book.printed("skaug-table6")
    effort, blocks, conditions = model.survey.effort, model.abundance(), list(northeast_effort.CONDITIONS)
    assert blocks["length_km"].to_numpy() == pytest.approx(table1["length_km"].to_numpy(), rel=1e-4)
    assert blocks.filter(like="half").sum(axis=1).to_numpy() == pytest.approx(table1["width_m"].to_numpy(), rel=1e-4)
    percent = 100 * effort.groupby(conditions)["length_km"].sum() / effort["length_km"].sum()
    rows = pd.MultiIndex.from_frame(table6[conditions])
    assert percent[rows].tolist() == pytest.approx(table6["time_percent"].tolist(), abs=1e-3)
    assert np.average(effort["visibility"] == "high", weights=effort["length_km"]) == pytest.approx(0.03)
    long_teams = effort[["team_a", "team_b"]].eq("long").mean(axis=1)
    assert np.average(long_teams, weights=effort["length_km"]) == pytest.approx(0.6)


def test_the_dive_series_has_the_published_summaries():
    dives = northeast.dive_series()
    assert (dives.mean(), stats.variation(dives), np.median(dives)) == pytest.approx((77.4, 1.05, 30), rel=0.06)
    assert np.corrcoef(np.log(dives[1:]), np.log(dives[:-1]))[0, 1] == pytest.approx(-0.30, abs=0.005)


def test_the_ledgers_rules_are_the_papers_and_its_window_meets_the_papers_criterion():
    truth = northeast.printed_scenario()
    rules = truth.model.rules
    assert rules.trials_until_success and not rules.allow_for_truncation and not rules.count_unshared_success
    windows = {step: replace(rules, match_window_s=rules.match_window_s + step) for step in (-6, 6)}
    counts = northeast.matching_outcomes(truth, windows, 60)
    assert (counts["missed"] > counts["false"]).tolist() == [True, False]


def test_with_every_complication_on_the_counts_are_unbiased():
    truth, rng = replace(northeast.printed_scenario(), clusters=None), np.random.default_rng(0)
    counts = [truth.simulate(rng).summary()["sightings"].sum() for _ in range(200)]
    assert np.mean(counts) == pytest.approx(1078, rel=0.01)


def test_the_bootstrap_refuses_a_multiple_that_the_paper_did_not_run():
    with pytest.raises(InputError, match="level must be one of"):
        northeast.bootstrap_abundance(90)


def test_coefficients_that_make_no_hazard_have_no_width():
    model = hazard.example_scenario().model
    widths = northeast.half_widths(model, pd.DataFrame([model.coefficients, -model.coefficients]))
    assert widths.loc[0].tolist() == model.half_widths().tolist()
    assert widths.loc[1].isna().all()


def test_the_stand_in_fed_back_gives_the_same_fit(supply):
    before = hazard.fit(northeast.survey(), northeast.covariates().formula, **northeast.settings())
    (remark,) = northeast.check(supply(northeast.stand_in_files()))
    assert "weather is tested, but left out" in remark
    after = hazard.fit(northeast.survey(), northeast.covariates().formula, **northeast.settings())
    assert after.survey._effort_table.name.endswith("effort.csv")
    pd.testing.assert_series_equal(after.coefficients, before.coefficients, rtol=1e-9)
    pd.testing.assert_frame_equal(after.abundance(), before.abundance(), rtol=1e-9)


def test_covariates_of_any_name_are_used_and_every_other_column_is_named(supply, files):
    effort, rng = files["effort.csv"], np.random.default_rng(0)
    blind = ~effort["leg"].isin(files["sightings.csv"]["leg"])
    columns = {
        "watch_a": rng.choice(["x", "y"], 400),
        "watch_b": rng.choice(["x", "y"], 400),
        "weather": np.where(effort["sea"].eq("calm") ^ (rng.random(400) < 0.3), "fine", "dull"),
        "ship": "Tern",
        "note": [f"note {number}" for number in range(400)],
        "depth": rng.random(400),
        "swell": effort["sea"],
        "class": rng.choice(["x", "y"], 400),
        "fog": np.where(blind, "yes", "no"),
    }
    files["effort.csv"], files["sightings.csv"] = effort.assign(**columns), files["sightings.csv"].assign(size=1)
    remarks = "\n".join(northeast.check(supply(files)))
    assert northeast.covariates()[:2] == (["weather", "platform", "sea", "watch"], "platform + sea + watch")
    for cause in (
        "ship is not used: ship is the same on every leg",
        "note is not used: it has 400 different labels",
        "depth is not used: .*round or group",
        "swell is not used: the effort cannot separate",
        "class is not used: its name",
        "fog is not used: with it .*do not determine",
        "sightings' columns size are not used",
    ):
        assert pd.Series(remarks).str.contains(cause).item(), cause


def test_the_chapters_get_a_survey_with_its_own_platforms_as_a_and_b(supply, files):
    effort, seen = files["effort.csv"], files["sightings.csv"]
    teams = {"team_a": np.resize(list("xyy"), len(effort)), "team_b": np.resize(list("xxyyy"), len(effort))}
    plain = hazard.read_survey(blocks=files["blocks.csv"], effort=effort.assign(**teams), sightings=seen)
    own = effort.assign(team_barrel=teams["team_a"], team_bridge=teams["team_b"], platform=effort.index % 2)
    named = seen.assign(platform=seen["platform"].map({"A": "Barrel", "B": "Bridge"}))
    folder = supply(files | {"effort.csv": own.assign(transect=effort.index // 4), "sightings.csv": named})
    remarks = "\n".join(northeast.check(folder))
    assert all(part in remarks for part in ("'Barrel' A", "platform of the effort is not", "transect is not used"))
    ours, wanted = (hazard.fit(each, "team + platform", surfacing_rate=0.02) for each in (northeast.survey(), plain))
    assert ours.coefficients.to_dict() == pytest.approx(wanted.coefficients.to_dict(), rel=1e-4)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("(platform == 'A') == (block == 'North')", "sightings.csv: platform 'A' has no report"),
        ("index < 8", "the hazard cannot be fitted to these sightings.*at least 10"),
    ],
)
def test_a_survey_that_cannot_be_fitted_is_refused_by_name(supply, files, rows, cause):
    folder = supply(files | {"sightings.csv": files["sightings.csv"].query(rows)})
    with pytest.raises(InputError, match=f"northeast-atlantic.*{cause}"):
        northeast.check(folder)


@pytest.mark.parametrize("labelled", [True, False])
def test_a_survey_that_came_matched_is_simulated_without_matching(monkeypatch, supply, labelled):
    monkeypatch.setattr(book, "replicates", lambda full, *, quick: 2)
    drawn = replace(hazard.example_scenario(), complications=northeast.complications()).simulate(1, matched=True)
    sightings = drawn.sightings if labelled else drawn.sightings.assign(whale="")
    supply({"blocks.csv": drawn.blocks, "effort.csv": drawn.effort, "sightings.csv": sightings})
    assert northeast.scenario().known_whales == labelled


def test_a_supplied_block_that_recurs_is_counted_once(supply, files):
    years = {"North": 2019, "South": 2022}
    joined = {name: table.assign(year=table["block"].map(years), block="Bay") for name, table in files.items()}
    supply(joined)
    blocks = northeast.blocks()
    assert blocks["year"].to_dict() == {"Bay 2019": 2019, "Bay 2022": 2022}
    assert northeast.area_totals(blocks["area_km2"], blocks)["Total"] == pytest.approx(20_000)
    assert len(northeast.survey().sightings) == len(files["sightings.csv"])

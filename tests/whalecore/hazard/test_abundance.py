"""`estimate_abundance`, on surveys from the simulator that shares no code with it. The benchmark runs hundreds."""

import itertools
import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from plain_survey import RATE, Sea
from scipy import stats

from whalecore import FitWarning, InputError, hazard
from whalecore.hazard import uncertainty

pytestmark = [pytest.mark.xdist_group("abundance"), pytest.mark.filterwarnings("error")]
SINGLE = Sea(mean_size=1, transect_km=(60, 60), density_cv=0.8)
TRACK = ["block", "leg", "platform", "track"]


def fit_to(files, formula="sea"):
    return hazard.fit(hazard.read_survey(**files), formula, surfacing_rate=RATE)


def estimate(files, formula="sea", replicates=40, **options):
    return hazard.estimate_abundance(fit_to(files, formula), replicates=replicates, progress=False, **options)


@pytest.fixture(scope="module")
def files():
    return SINGLE.files(1)


@pytest.fixture(scope="module")
def found(files):
    return estimate(files, replicates=150)


@pytest.fixture(scope="module")
def grouped():
    sea = Sea(groups_km2=(0.3, 0.3), area_km2=(5000, 9000), transects=(20, 20), density_cv=0, size_power=0.4)
    return sea, estimate(sea.files(1), "sea + platform")


def test_the_table_has_each_block_and_their_total(found):
    table = found.summary()
    assert table.index.tolist() == ["block 1", "block 2", "block 3", "Total"]
    assert table.columns.tolist() == ["estimate", "se", "cv", "low", "high"]
    by_block = found.correction.model.abundance()["estimate"]
    assert table["estimate"].tolist() == pytest.approx([*by_block, by_block.sum()])
    assert (table["se"] / table["estimate"]).tolist() == pytest.approx(table["cv"].tolist())
    assert (found.components.filter(like="cv_") ** 2).sum(axis=1).tolist() == pytest.approx(table["cv"] ** 2)
    for (_, row), df in zip(table.iterrows(), found.components["df"], strict=True):
        log_sd = np.sqrt(np.log(1 + row["cv"] ** 2))
        assert np.log([row["low"], row["high"]]) == pytest.approx(
            stats.t.interval(0.95, df, np.log(row["estimate"]), log_sd)
        )
    assert found.problems == () and "Total" in found._repr_html_()
    assert found.plot().axes[0].lines[0].get_xdata().tolist() == table["estimate"].tolist()


def test_under_equal_conditions_the_encounter_cv_is_at_least_that_of_a_mean_count(files):
    ours = estimate(files, "1").components["cv_encounter"].drop("Total")
    tracks = files["sightings"].drop_duplicates(TRACK).groupby(["block", "leg"]).size()
    counts = tracks.reindex(pd.MultiIndex.from_frame(files["effort"][["block", "leg"]]), fill_value=0).groupby("block")
    ratio = ours / (counts.sem() / counts.mean())
    assert ratio.min() == pytest.approx(1) and ratio.max() < 1.5  # above 1 where the simulated clusters vary more


def test_the_detection_cv_is_that_of_the_fits_own_information(found):
    """The survey tracks few later surfacings. A bootstrap with complete tracking would be surer than the data allow."""
    fit, rng = found.fit, np.random.default_rng(0)
    draws = rng.multivariate_normal(fit.coefficients, fit.covariance, 300)
    totals = [
        fit.with_coefficients(pd.Series(row, fit.covariance.index)).abundance()["estimate"].sum() for row in draws
    ]
    assert found.components.at["Total", "cv_detection"] == pytest.approx(np.log(totals).std(), rel=0.25)


def test_tracking_and_missing_values_are_measured(make_scenario):
    survey = make_scenario(km=1500, tracking=0.4, missing=(0.05, 0.25)).simulate(1)
    fit = hazard.fit(survey, "sea", surfacing_rate=0.02)
    measured = hazard.estimate_abundance(fit, replicates=10, progress=False).complications
    assert (measured.tracking, *measured.missing) == pytest.approx((0.4, 0.05, 0.25), abs=0.04)


def test_animals_are_counted_although_large_groups_are_seen_more_often(grouped):
    sea, found = grouped
    total, sizes = found.summary().loc["Total"], found.fit.survey.sightings.drop_duplicates(TRACK)["size"]
    assert total["estimate"] == pytest.approx(sea.animals[-1], abs=2.5 * total["se"])
    assert total["estimate"] / total["groups"] == pytest.approx(sea.mean_size, abs=0.1)
    assert sizes.mean() > sea.mean_size + 0.4
    assert found.fit.coefficients["range:log(size)"] == pytest.approx(sea.size_power, abs=0.04)
    assert "to the power 0.4" in repr(found)
    widths = {size: found.fit.hazard(0, "A", size=size).half_width_m for size in set(sizes)}
    stands_for, groups = sizes / sizes.map(widths), len(sizes) - found.fit.counts["duplicates"]
    of_a_mean = stands_for.std() / stands_for.mean() / np.sqrt(groups)
    assert found.components.at["Total", "cv_size"] == pytest.approx(of_a_mean, rel=0.35)


def test_a_formula_that_has_the_size_is_used_as_it_stands():
    fit = fit_to(Sea().files(2), "sea + I(size > 1)")
    assert hazard.estimate_abundance(fit, replicates=10, progress=False).fit is fit


def test_groups_of_one_size_multiply_the_estimate(files, found):
    pairs = estimate(files | {"sightings": files["sightings"].assign(size=2)}, replicates=150).summary()
    assert pairs["groups"].tolist() == pytest.approx(found.summary()["estimate"].tolist())
    scaled = pairs[["estimate", "se", "low", "high"]] / 2
    pd.testing.assert_frame_equal(scaled, found.summary().drop(columns="cv"))


def test_a_few_larger_groups_are_counted_without_a_model_for_them(files):
    seen = files["sightings"]
    found = estimate(files | {"sightings": seen.assign(size=np.where(seen.groupby(TRACK).ngroup() < 3, 5, 1))})
    first, tracks = found.summary().iloc[0], found.components["sightings"].iloc[0]
    assert first["estimate"] / first["groups"] == pytest.approx((tracks + 3 * 4) / tracks)
    assert "only 3 tracks differ" in repr(found)


def test_a_block_with_no_sightings_has_an_error_and_an_upper_limit(files):
    found = estimate(files | {"sightings": files["sightings"].query("block != 'block 3'")})
    empty, widths = found.summary().loc["block 3"], found.correction.model.abundance().loc["block 3"]
    tracks_per_whale = 1 / (1 - found.fit.counts["duplicates"] / found.fit.counts["tracks"])
    one = hazard.block_abundance(tracks_per_whale, widths["length_km"], widths.filter(like="half").sum(), 30_000)
    assert (empty["estimate"], empty["low"], empty["se"]) == pytest.approx((0, 0, one))
    assert stats.poisson.pmf(0, empty["high"] / one) == pytest.approx(0.025)
    assert np.isfinite(found.summary().loc["Total"]).all() and "Nothing was seen in 'block 3'" in repr(found)


def test_one_small_group_does_not_bring_the_upper_limit_below_that_of_none():
    files = Sea(mean_size=10, size_power=0.1).files(1)
    elsewhere = files["sightings"].query("block != 'block 3'")
    lone = pd.concat([elsewhere, files["sightings"].query("block == 'block 3'").head(1).assign(size=1)])
    none, one = (estimate(files | {"sightings": seen}, replicates=20) for seen in (elsewhere, lone))
    assert one.summary().at["block 3", "high"] == pytest.approx(none.summary().at["block 3", "high"], rel=0.05)
    assert one.components.at["block 3", "cv_size"] > 0.5 and "Fewer than about 10 groups" in repr(one)


def test_a_replicate_that_runs_away_fails_and_does_not_swamp_the_variance(files, monkeypatch):
    plain, honest, calls = estimate(files), uncertainty.corrected_fit, itertools.count()

    def every_tenth_blind(*arguments):
        tracks, coefficients = honest(*arguments)
        coefficients[-2] -= 8 * (next(calls) % 10 == 0)  # the logit of the level
        return tracks, coefficients

    monkeypatch.setattr(uncertainty, "corrected_fit", every_tenth_blind)
    with pytest.warns(FitWarning, match="4 of 40 replicates failed.*widths are"):
        found = estimate(files)
    assert found.summary().at["Total", "cv"] == pytest.approx(plain.summary().at["Total", "cv"], rel=0.1)


def test_clusters_too_thin_to_matter_are_simulated_as_none(files, monkeypatch):
    thin = {"intensity_km2": 25_000.0, "cluster_size": 3e-7, "radius_km": 0.03}
    monkeypatch.setattr(hazard.abundance, "fit_clusters", lambda fit, seed: fit.abundance()[[]].assign(**thin))
    assert estimate(files, replicates=10).summary().at["Total", "estimate"] == pytest.approx(2580, rel=0.4)


def test_platforms_that_disagree_on_sizes_and_a_survey_of_single_transects_are_remarked_on():
    files = Sea(transects=(1, 1, 1), transect_km=(700, 900), density_cv=0).files(1)
    seen = files["sightings"]
    shown = repr(estimate(files | {"sightings": seen.assign(size=seen["size"].mask(seen["platform"] == "B", 1))}))
    assert "1.00 from 'B'" in shown and "No block with sightings has a second transect" in shown


def test_a_mark_for_no_transect_is_refused(files):
    effort = files["effort"].assign(transect=["T1", "?", *(f"T{at}" for at in range(38))])
    with pytest.raises(InputError, match="row 2, column 'transect': the value is missing"):
        estimate(files | {"effort": effort})


def test_legs_of_one_transect_are_not_taken_as_independent():
    files = replace(SINGLE, legs=6, transect_km=(300, 300), groups_km2=(0.05,), area_km2=(1e4,), transects=(12,)).files(
        1
    )
    named, unnamed = estimate(files), estimate(files | {"effort": files["effort"].drop(columns="transect")})
    assert named.components["transects"].tolist() == [12, 12]
    assert unnamed.components["transects"].iloc[0] < 20 and "72 legs were joined" in repr(unnamed)
    assert unnamed.summary().at["Total", "cv"] == pytest.approx(named.summary().at["Total", "cv"], rel=0.35)


def test_declared_errors_are_corrected():
    sea = Sea(groups_km2=(0.4,), area_km2=(5000,), transects=(30,), density_cv=0, mean_size=1, distance_factor=0.8)
    files = sea.files(1)
    honest = fit_to(replace(sea, distance_factor=1.0).files(1)).abundance()["estimate"].sum()
    assert fit_to(files).abundance()["estimate"].sum() > 1.25 * honest
    found = estimate(files, complications=hazard.Complications(distance_error=(0.8, 0, 0)))
    # Over many surveys the ratio is 0.96, as this simulator's tracking is not the correction's. Seeds move it by 0.01.
    assert 0.93 < found.summary().at["Total", "estimate"] / honest < 1.02


def test_a_misfit_is_remarked_on(files, found):
    seen = files["sightings"]
    narrow = seen.assign(angle_deg=seen["angle_deg"].mask(seen["platform"] == "B", 0.6 * seen["angle_deg"]))
    declared = hazard.Complications(surfacing_rate_cv=0.1)
    shown = repr(estimate(files | {"sightings": narrow}, replicates=10, complications=declared))
    assert "of the tests of diagnose()" in shown and "rate counts as known" not in shown
    assert "diagnose" not in repr(found)


def test_whales_lost_at_the_beam_are_allowed_for(make_scenario):
    errors = {"angle_error": (1.5, 0, 0, 90)}
    truth = make_scenario(km=2500, **errors)
    fit = hazard.fit(truth.simulate(1), "sea + platform", surfacing_rate=0.02)
    found = hazard.estimate_abundance(fit, hazard.Complications(**errors), replicates=40, progress=False)
    total, true_total = found.summary().loc["Total"], truth.abundance.sum()
    assert total["estimate"] == pytest.approx(true_total, abs=2 * total["se"])
    assert found.correction.model.abundance()["estimate"].sum() < 0.95 * total["estimate"]


def test_doubt_about_the_surfacing_rate_widens_the_interval_by_its_effect_on_the_widths(files, found):
    doubtful = estimate(files, replicates=150, complications=hazard.Complications(surfacing_rate_cv=0.4))
    faster = hazard.fit(found.fit.survey, "sea", surfacing_rate=1.1 * RATE)
    elasticity = np.log(faster.half_widths().sum() / found.fit.half_widths().sum()) / np.log(1.1)
    before, after = found.components.loc["Total"], doubtful.components.loc["Total"]
    assert after["cv_detection"] == pytest.approx(np.hypot(0.4 * elasticity, before["cv_detection"]), rel=0.2)
    assert after["cv_detection"] > 2 * before["cv_detection"]
    assert after["cv_encounter"] == pytest.approx(before["cv_encounter"], rel=0.15)


def test_the_seed_fixes_the_result_for_any_jobs_and_progress_is_shown(files, capsys):
    fit = fit_to(files)
    quiet = hazard.estimate_abundance(fit, replicates=12, seed=3, progress=False)
    assert capsys.readouterr().err == ""
    shown = hazard.estimate_abundance(fit, replicates=12, seed=3, jobs=2)
    pd.testing.assert_frame_equal(quiet.summary(), shown.summary())
    assert "bootstrap of 12 replicates" in capsys.readouterr().err
    assert not logging.getLogger("whalecore.progress").handlers


def test_few_transects_and_a_block_surveyed_twice_are_remarked_on(make_scenario):
    drawn = make_scenario(km=300).simulate(1)
    blocks = drawn.blocks.assign(region="N", area_km2=9120, year=[1996, 2000])
    fit = hazard.fit(
        hazard.read_survey(blocks=blocks, effort=drawn.effort, sightings=drawn.sightings), surfacing_rate=0.02
    )
    with pytest.warns(FitWarning, match="one block in several years"):
        found = hazard.estimate_abundance(fit, replicates=10, progress=False)
    assert "too few transects in 'North', 'South'" in repr(found) and len(found.problems) == 1


def test_failed_replicates_are_a_problem(files, monkeypatch):
    fit, real = fit_to(files), hazard.uncertainty.corrected_fit

    def unreliable(truth, bias, rng, rate):
        if rng.random() < 0.5:
            raise RuntimeError("flat")
        return real(truth, bias, rng, rate)

    monkeypatch.setattr(hazard.uncertainty, "corrected_fit", unreliable)
    with pytest.warns(FitWarning, match="of 20 replicates failed"):
        found = hazard.estimate_abundance(fit, replicates=20, progress=False)
    assert len(found.problems) == 1 and f"Failed {len(found.failures)} times" in repr(found)


@pytest.mark.parametrize(
    "arguments", [{"fit": "fit"}, {"complications": {}}, {"replicates": 2}, {"seed": -1}, {"jobs": 0}, {"progress": 1}]
)
def test_bad_arguments(found, arguments):
    with pytest.raises(InputError, match=f"^{next(iter(arguments))} must"):
        hazard.estimate_abundance(**{"fit": found.fit} | arguments)


def test_an_effort_column_called_size_keeps_its_meaning_and_cannot_stand_for_the_groups():
    files = Sea().files(1)
    files["effort"]["size"] = files["effort"]["sea"]
    fit = fit_to(files, "size")
    assert fit.log_likelihood == pytest.approx(fit_to(files, "sea").log_likelihood)
    with pytest.raises(InputError, match="Rename the latter"):
        hazard.estimate_abundance(fit)

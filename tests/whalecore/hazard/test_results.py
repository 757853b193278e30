"""The tables and pictures of the hazard's results, and the operations that show its steps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from whalecore import FitWarning, InputError, hazard
from whalecore.hazard.clustering import neyman_scott_k


def test_a_fits_summary_has_wald_intervals_and_its_picture_holds_the_half_widths(fitted):
    table = fitted.summary()
    low, high = stats.norm(fitted.coefficients, fitted.standard_errors).interval(0.95)
    assert table[["low", "high"]].to_numpy() == pytest.approx(np.column_stack([low, high]))
    assert "range:sea[calm]" in fitted._repr_html_()
    ax = Figure().subplots()
    assert fitted.plot(ax=ax) is ax.figure
    areas = [np.trapezoid(line.get_ydata(), line.get_xdata()) for line in ax.lines]
    assert areas == pytest.approx(fitted.half_widths().tolist(), rel=0.02)


def test_a_fit_cannot_be_edited_into_one_that_was_never_made(fitted):
    with pytest.raises(InputError, match="comes from hazard.fit"):
        replace(fitted, surfacing_rate=0.01)
    model = fitted.with_coefficients(fitted.coefficients)
    assert type(model) is hazard.Model
    assert (replace(model, surfacing_rate=0.01).half_widths() < model.half_widths()).all()


def test_a_refit_is_the_fit_with_the_models_settings(make_scenario):
    rules = hazard.Rules(truncation_m=(50, 1800))
    model = make_scenario(km=300, rules=rules).model
    for survey in (
        hazard.Scenario(model, abundance={"North": 900, "South": 900}).simulate(1),
        make_scenario(km=400).simulate(2),
    ):
        again, direct = (
            hazard.refit(model, survey),
            hazard.fit(survey, "sea + platform", surfacing_rate=0.02, rules=rules),
        )
        pd.testing.assert_frame_equal(again.summary(), direct.summary())
        pd.testing.assert_frame_equal(again.abundance(), direct.abundance())
    apart = survey.sightings.query("(platform == 'A') == (time_s < 70_000) and abs(time_s - 70_000) > 5000")
    with pytest.warns(FitWarning, match="share a clock"):
        found = hazard.refit(model, hazard.read_survey(blocks=survey.blocks, effort=survey.effort, sightings=apart))
    assert "Problem: " in found._repr_html_()


def test_a_large_simulated_fit_finds_the_truth_and_a_tiny_one_raises(make_scenario):
    truth = make_scenario(km=1000)
    assert hazard.fit_simulated(truth, 1, size=20).to_dict() == pytest.approx(
        truth.model.coefficients.to_dict(), rel=0.03, abs=0.06
    )
    with pytest.raises(RuntimeError, match="fewer than 10"):
        hazard.fit_simulated(make_scenario(km=1), 1)
    with pytest.raises(InputError, match="size"):
        hazard.fit_simulated(truth, 1, size=0)


def two_whales(**columns):
    """A sees one whale twice and B joins it at the second surfacing. Both see another, 40 s apart."""
    reports = pd.DataFrame(
        [("A", 1, 0, 1000, "x"), ("A", 1, 60, 700, "x"), ("B", 2, 60, 700, "x")]
        + [("A", 3, 2000, 800, "y"), ("B", 4, 2040, 600, "y")],
        columns=["platform", "track", "time_s", "distance_m", "whale"],
    )
    return hazard.read_survey(
        blocks=pd.DataFrame({"block": ["<b>", "Empty"], "area_km2": [10, 20]}),
        effort=pd.DataFrame({"block": ["<b>", "<b>", "Empty"], "leg": [1, 2, 1], "length_km": 30, "speed_kn": 10}),
        sightings=reports.assign(block="<b>", leg=2, angle_deg=-5, **columns),
    )


def test_matches_list_the_events_and_count_mistakes_against_labels():
    rules = hazard.Rules(match_window_s=20)
    known, blind = (hazard.match_tracks(two_whales(), rules, ignore_labels=ignore) for ignore in (False, True))
    assert known.initial_sightings.to_numpy().tolist() == [[1, 1000, 5, "A"], [1, 800, 5, "A"]]
    assert known.trials.to_numpy().tolist() == [[1, 700, 5, "B", True]]
    assert "missed" not in known.counts
    assert blind.summary()["count"][["duplicates", "true_duplicates", "missed", "false"]].tolist() == [1, 2, 1, 0]
    assert [len(line.get_xdata()) for line in blind.plot().axes[0].lines] == [2, 1, 0]
    assert "missed" not in hazard.match_tracks(two_whales(whale=""), ignore_labels=True).counts
    assert repr(blind).startswith("Matched tracks")


def test_matches_are_those_of_the_fit(survey, fitted):
    assert hazard.match_tracks(survey).counts.equals(fitted.counts)


def test_a_survey_shows_its_blocks():
    survey = two_whales()
    assert survey.summary().to_numpy().tolist() == [[10, 2, 60, 4], [20, 1, 30, 0]]
    assert "&lt;b&gt;" in survey._repr_html_()


def test_ripleys_k_of_a_long_survey_is_that_of_its_clusters(make_scenario):
    truth = replace(make_scenario(km=8000, clusters=(12, 2.0)), abundance={"North": 400, "South": 0})
    curves = hazard.ripley_k(truth.model.with_survey(truth.simulate(0)), reach_km=10)
    assert (set(curves["block"]), curves["distance_km"].max()) == ({"North"}, 10)
    far = curves.query("distance_km > 2")
    expected = neyman_scott_k(far["distance_km"], 400 / 10_000 / 12, 2.0, far["spread_km"])
    assert far["k_km"].tolist() == pytest.approx(expected.tolist(), rel=0.15)


def test_a_bootstraps_summary_is_a_table_of_abundance(make_scenario):
    done = hazard.bootstrap(replace(make_scenario(km=500), abundance={"North": 900, "South": 0}), replicates=20, seed=1)
    table, se = done.summary(), done.abundance["North"].std()
    assert list(table.index) == ["North", "South", "Total"]
    interval = stats.lognorm(np.sqrt(np.log(1 + (se / 900) ** 2)), scale=900).interval(0.95)
    assert table.loc["Total"].tolist() == pytest.approx([900, se, se / 900, *interval, done.abundance["North"].mean()])
    assert table.loc["South"].isna().tolist() == [False, False, True, True, True, False]
    assert [label.get_text() for label in done.plot().axes[0].get_yticklabels()] == ["North", "South"]


def test_a_bootstrap_with_many_failures_says_so_when_it_is_shown(make_scenario):
    with pytest.warns(FitWarning):
        done = hazard.bootstrap(make_scenario(km=15), replicates=20, seed=1)
    assert f"Problem: {len(done.failures)} of 20 replicates failed" in repr(done)
    assert "times: RuntimeError: fewer than 10" in repr(done)


def test_a_corrections_summary_and_picture_show_its_path(make_scenario):
    start = make_scenario(km=500, distance_error=(0.9, 0.2, 0))
    done = hazard.correct_bias(start, size=2, steps=2, seed=1)
    table = done.summary()
    assert table["uncorrected"].tolist() == pytest.approx(start.model.coefficients.tolist())
    assert table["estimate"].tolist() == pytest.approx(done.path.iloc[-1].tolist())
    drawn = {ax.get_title(): ax.lines[0].get_ydata() for ax in done.plot().axes}
    assert list(drawn) == [*done.path, "half-width A (m)", "half-width B (m)"]
    assert drawn["half-width B (m)"][0] == pytest.approx(start.model.half_widths()["B"])
    assert "Failed at step 1" in repr(replace(done, failures=("step 1: no whales",)))


def test_the_diagnostics_picture_counts_every_sighting_even_with_no_trials(fitted):
    found = hazard.diagnose(fitted)
    assert found.summary().at[("A", "trials"), "count"] == found.trials["platform"].eq("A").sum()
    first, *_, last = found.plot().axes
    count = found.sightings["platform"].eq("A").sum()
    assert sum(bar.get_height() for bar in first.patches) == count
    assert first.lines[0].get_ydata().sum() == pytest.approx(count, rel=0.01)
    assert len(last.lines[0].get_xdata()) == 8
    bare = replace(found, trials=found.trials.head(0), expected=found.expected.head(0))
    assert not any(ax.lines for ax in bare.plot().axes)
    assert "Goodness of fit" in repr(bare)


def test_one_platforms_picture_shows_what_the_level_decides(survey):
    first = survey.sightings.query("platform == 'A'").drop_duplicates("track")
    found = hazard.fit_single_platform(first, surfacing_rate=0.02, speed_kn=10, level=0.5)
    table = found.summary()["estimate"]
    assert table["half_width_m"] / table["g0"] == pytest.approx(table["relative_half_width_m"])
    relative, width, assumed = found.plot().axes[0].lines
    assert np.ptp(np.log(relative.get_ydata())) < np.ptp(np.log(width.get_ydata())) / 3
    assert assumed.get_xdata()[0] == 0.5

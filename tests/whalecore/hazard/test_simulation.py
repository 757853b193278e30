from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from whalecore import FitWarning, InputError, hazard
from whalecore.hazard.simulation import simulator
from whalecore.hazard.simulation.scenario import observe


def expected_tracks(truth):
    table = truth.model.abundance()
    searched = 2 * table["length_km"] * (table["half_width_a_m"] + table["half_width_b_m"]) / 1000
    return truth.abundance / truth.model.survey.blocks["area_km2"].to_numpy() * searched


def counts(truth, surveys, seed=0):
    rng = np.random.default_rng(seed)
    return np.array([truth.model.design.counts(truth.simulator.draw(rng))[0] for _ in range(surveys)])


def test_counts_and_positions_follow_eqs_1_to_3(make_scenario):
    truth = make_scenario(km=20_000)
    assert counts(truth, 3).mean(axis=0) == pytest.approx(expected_tracks(truth).to_numpy(), rel=0.02)
    first = (
        truth.simulate(1)
        .sightings.query("block == 'North' and leg == '1' and platform == 'B'")
        .groupby("track")
        .head(1)
    )
    one, grid = truth.model.hazard(0, "B"), np.linspace(0, 4000, 2001)
    cumulative = np.cumsum(one.detection(grid)) * 2 / one.half_width_m
    across = (first["distance_m"] * np.sin(np.radians(first["angle_deg"]))).abs()
    assert stats.kstest(across, lambda x: np.interp(x, grid, cumulative)).pvalue > 0.01


@pytest.mark.parametrize(("size", "radius"), [(20, 3.0), (300, 20.0)])
def test_clusters_keep_the_mean_and_give_the_closed_forms_overdispersion(make_scenario, size, radius):
    truth = make_scenario(km=1000, density=0.01, clusters=(size, radius))
    clustered, plain = counts(truth, 500), counts(replace(truth, clusters=None), 300)
    assert clustered.mean(axis=0) == pytest.approx(expected_tracks(truth).to_numpy(), rel=0.06)
    widths = truth.model.design.leg_widths(truth.model.coefficients.to_numpy())[0].sum(axis=1)[:4] / 1000
    pairs = size * (widths @ widths / widths.sum()) / np.sqrt(np.pi * (radius**2 + 0.6**2))
    assert clustered[:, 0].var() / clustered[:, 0].mean() - plain[:, 0].var() / plain[:, 0].mean() == pytest.approx(
        pairs, rel=0.2
    )


def test_errors_follow_eqs_10_to_12(make_scenario, errors):
    true = np.full(50_000, 1.0)
    time, distance, angle = make_scenario(**errors).simulator._misreport(
        np.random.default_rng(0), 0 * true, 500 * true, -70 * true
    )
    assert (np.log(distance).mean(), np.log(distance).std()) == pytest.approx((np.log(425), 1.4 * 500**-0.24), rel=0.01)
    assert (angle.mean(), angle.std()) == pytest.approx((-73.5, 5 * np.exp(0.55)), rel=0.01)
    assert (time.min(), np.median(time)) == pytest.approx((0, 7), abs=0.06)


def test_overstated_angles_lose_whales_unless_reports_behind_the_beam_are_kept(make_scenario, errors):
    dropped, kept = (
        make_scenario(
            km=20_000, keep_behind_beam=keep, **errors | {"angle_error": (1.4, 5, 0.01, 55), "dive_times_s": None}
        )
        for keep in (False, True)
    )
    expected = expected_tracks(kept).sum()
    assert counts(kept, 8).sum(axis=1).mean() == pytest.approx(expected, rel=0.01)
    assert counts(dropped, 2).sum(axis=1).mean() < 0.95 * expected
    tracks, events = observe(kept, np.random.default_rng(0))
    assert max(events.angle_deg.max(), events.trial_angle_deg.max()) <= 90 < np.nanmax(tracks.angle_deg)


def test_a_simulated_survey_is_fitted_as_it_would_be_from_files(make_scenario, errors):
    drawn = make_scenario(km=1000, keep_behind_beam=True, **errors).simulate(0)
    read = hazard.read_survey(blocks=drawn.blocks, effort=drawn.effort, sightings=drawn.sightings)
    direct, filed = (hazard.fit(survey, "sea", surfacing_rate=0.02) for survey in (drawn, read))
    assert direct.counts["tracks"] > filed.counts["tracks"]
    assert direct.counts.drop("tracks").equals(filed.counts.drop("tracks"))
    assert direct.log_likelihood == pytest.approx(filed.log_likelihood, abs=1e-6)


def test_known_whales_are_not_matched(make_scenario, errors):
    truth = make_scenario(km=500, clusters=(50, 0.5), **errors | {"missing": (0, 0)})
    for known in (True, False):
        events = observe(replace(truth, known_whales=known), np.random.default_rng(0))[1]
        labelled = hazard.match_tracks(truth.simulate(0, matched=True)).initial_sightings
        assert np.array_equal(events.distance_m, labelled["distance_m"]) == known


def test_tracking_and_missing_values_have_their_rates(make_scenario):
    whole, thinned = (
        make_scenario(km=8000, **c).simulate(0).sightings for c in ({}, {"tracking": 0.5, "missing": (0.1, 0.3)})
    )
    later = [frame["track"].duplicated() for frame in (whole, thinned)]
    assert later[1].sum() / (~later[1]).sum() == pytest.approx(0.5 * later[0].sum() / (~later[0]).sum(), rel=0.06)
    gaps = thinned[["distance_m", "angle_deg"]].isna().any(axis=1).groupby(later[1]).mean()
    assert gaps.tolist() == pytest.approx([0.1, 0.3], abs=0.02)


@pytest.mark.kernel
def test_a_dive_series_is_followed_at_the_models_rate(make_scenario):
    sightings = make_scenario(km=50, dive_times_s=[1, 3]).simulate(0).sightings
    steps = sightings.groupby("track")["time_s"].diff().round(6)
    assert set(steps.dropna()) == {25, 75}
    assert not (steps == steps.groupby(sightings["track"]).shift()).any()


@pytest.mark.kernel
def test_a_swimming_whale_keeps_its_speed(make_scenario):
    sightings = make_scenario(km=50, swim_speed_m_s=1.5, cue_sd=0.3).simulate(0).sightings.query("leg == '1'")
    theta, time = np.radians(sightings["angle_deg"]), sightings["time_s"]
    x, y = sightings["distance_m"] * np.sin(theta), sightings["distance_m"] * np.cos(theta) + time * 8 * 1852 / 3600
    moves = pd.DataFrame({"x": x, "y": y, "t": time}).groupby(sightings["track"]).diff().dropna()
    assert len(moves) > 3
    assert (np.hypot(moves["x"], moves["y"]) / moves["t"]).to_numpy() == pytest.approx(1.5)


@pytest.mark.kernel
def test_the_kernel_never_writes_past_its_buffer():
    one, hazards = np.ones(1), np.tile([1e4, 1e3, 1.0], (1, 2, 1))
    whale = (one, one, 0 * one, np.empty((0, 3)), -500 * one, 0 * one, np.zeros(1, np.int64), np.zeros(1, np.int64))
    assert (
        simulator._surface(
            np.random.default_rng(0), *whale, hazards, np.empty(0), np.empty((1, 5)), 0.01, 0.1, 0.1, 1.0, 0.0
        )
        == -1
    )


def test_cue_strength_averages_the_hazard_and_an_uncertain_rate_has_its_cv(make_scenario):
    truth = make_scenario(km=20_000, cue_sd=0.5, surfacing_rate_cv=0.2)
    one, (z, weights) = truth.model.hazard(0, "A"), np.polynomial.hermite_e.hermegauss(21)
    x, y = np.meshgrid(*[np.arange(10, 9000, 20.0)] * 2)
    cues = [replace(one, range_m=one.range_m * np.exp(0.5 * min(value, 3) - 0.125)) for value in z]
    mean = sum(
        w * cue.probability(np.hypot(x, y), np.degrees(np.arctan2(x, y))) for w, cue in zip(weights, cues, strict=True)
    )
    width_km = 0.02 * -np.expm1(-0.02 / (8 * 1852 / 3600) * 20 * mean.sum(axis=0) / weights.sum()).sum()
    rng = np.random.default_rng(0)
    tracks = truth.simulator.draw(rng, 0.02)
    assert ((tracks.leg == 0) & (tracks.platform == 0)).sum() == pytest.approx(0.06 * 2 * 20_000 * width_km, rel=0.05)
    rates = [truth.simulator.draw_rate(rng) for _ in range(5000)]
    assert (np.mean(rates), stats.variation(rates)) == pytest.approx((0.02, 0.2), rel=0.03)


def test_the_correction_removes_a_large_bias(make_scenario, errors):
    truth = make_scenario(km=1000, clusters=(10, 2.0), **errors)
    fitted = hazard.fit_simulated(truth, 0, size=40).to_numpy()
    naive = truth.model.with_coefficients(pd.Series(fitted, truth.model.coefficients.index))
    correction = hazard.correct_bias(replace(truth, model=naive), size=12, steps=8, seed=1)
    assert (naive.half_widths() / truth.model.half_widths()).max() < 0.9
    assert correction.model.half_widths().to_numpy() == pytest.approx(truth.model.half_widths().to_numpy(), rel=0.02)
    assert (correction.model.coefficients + correction.bias).to_numpy() == pytest.approx(fitted)
    assert (len(correction.path), correction.failures) == (9, ())


def test_a_correction_that_cannot_be_fitted_says_so(make_scenario):
    with pytest.raises(RuntimeError, match="3 of the bias correction's 3 steps failed, first step 1: fewer than 10"):
        hazard.correct_bias(make_scenario(km=1), size=1, steps=3, seed=0)


def test_the_bootstrap_is_unbiased_takes_off_the_bias_and_ignores_the_number_of_jobs(make_scenario):
    import joblib

    truth = make_scenario(km=500)
    done = hazard.bootstrap(truth, replicates=80, seed=2)
    assert done.abundance.mean().to_numpy() == pytest.approx(truth.abundance.to_numpy(), rel=0.03)
    assert "80 replicates and 0 failed" in repr(done)
    with joblib.parallel_config(backend="threading"):
        assert hazard.bootstrap(truth, replicates=6, seed=2, jobs=2).abundance.equals(done.abundance.head(6))
    bias = 0 * truth.model.coefficients + [0.1, 0, 0, 0, 0, 0]
    shifted = hazard.bootstrap(truth, bias=bias, replicates=3, independent_counts=False, seed=2)
    assert (done.coefficients.head(3) - shifted.coefficients)["range"].to_numpy() == pytest.approx(0.1, abs=1e-3)
    assert not shifted.sightings.equals(done.sightings.head(3))


def test_failed_replicates_are_counted_and_stop_nothing(make_scenario):
    with pytest.warns(FitWarning, match="of 40 replicates failed"):
        done = hazard.bootstrap(make_scenario(km=20), replicates=40, seed=0)
    assert sorted([*done.abundance.index, *done.failures.index]) == list(range(40))
    assert 0 < len(done.failures) < 40
    assert done.failures.str.contains("fewer than 10").any()
    assert np.isfinite(done.abundance).all(axis=None)
    truth = make_scenario()
    with pytest.raises(RuntimeError, match="all 2 replicates .* range slope is not positive"):
        hazard.bootstrap(truth, bias=0 * truth.model.coefficients + [0, 0, 0, 0, 0, 0.02], replicates=2, seed=0)


def test_a_programming_error_in_a_replicate_or_a_step_is_raised(make_scenario, monkeypatch):
    monkeypatch.setattr("whalecore.hazard.fitting.maximise", lambda *_, **__: np.ones(2) + np.ones(3))
    for run in (hazard.bootstrap, hazard.correct_bias):
        with pytest.raises(ValueError, match="broadcast"):
            run(make_scenario(), seed=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"abundance": {"North": 1}}, r"lacks \['South'\]"),
        ({"abundance": {"North": -1, "South": 1}}, "abundance of North"),
        ({"abundance": {"North": 1e12, "South": 1}}, "at most 50,000,000"),
        ({"clusters": (0, 1)}, "above 0"),
        ({"clusters": (1e-9, 1)}, "clusters"),
        ({"clusters": pd.DataFrame({"cluster_size": [1], "radius_km": [1]}, ["North"])}, "South"),
        ({"clusters": pd.DataFrame({"cluster_size": "x", "radius_km": 1}, ["North", "South"])}, "numbers"),
        ({"complications": hazard.Complications(swim_speed_m_s=4)}, "lowest speed"),
    ],
)
def test_an_impossible_scenario_is_refused(make_scenario, changes, message):
    with pytest.raises(InputError, match=message):
        replace(make_scenario(), **changes)


def test_impossible_options_are_refused(make_scenario):
    for changes in ({"tracking": 60}, {"time_error": (7,)}, {"dive_times_s": [10, 0]}, {"dive_times_s": ["x"]}):
        with pytest.raises(InputError, match=next(iter(changes))):
            hazard.Complications(**changes)
    with pytest.raises(InputError, match="replicates"):
        hazard.bootstrap(make_scenario(), replicates=0, seed=0)
    assert repr(make_scenario()).startswith("Scenario(1,500 whales")

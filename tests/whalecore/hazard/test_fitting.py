from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from whalecore import FitWarning, InputError, hazard
from whalecore.hazard import design, terms


def edited(survey, **tables):
    return hazard.read_survey(
        **{"blocks": survey.blocks, "effort": survey.effort, "sightings": survey.sightings} | tables
    )


@pytest.mark.parametrize(("rate", "window"), [(0.02, None), (0.008, (150, 1500))])
def test_the_fit_recovers_known_coefficients_and_abundance(make_scenario, rate, window):
    rules = hazard.Rules(truncation_m=window)
    truth = make_scenario(km=20_000, rate=rate, rules=rules)
    fit = hazard.fit(truth.simulate(2), "sea + platform", surfacing_rate=rate, rules=rules)
    assert fit.converged
    assert ((fit.coefficients - truth.model.coefficients) / fit.standard_errors).abs().max() < 3.5
    abundance = fit.abundance()
    assert list(abundance) == ["sightings", "length_km", "half_width_a_m", "half_width_b_m", "estimate"]
    assert abundance["estimate"].to_dict() == pytest.approx(truth.abundance.to_dict(), rel=0.06)


def test_covariates_on_the_angle_and_the_level_are_recovered(make_scenario):
    base = make_scenario(km=10_000)
    values = {
        "range": 6.5,
        "angle": 3.9,
        "angle:platform[B]": 0.3,
        "level": -0.2,
        "level:team[x]": 0.5,
        "range_slope": 0.008,
    }
    settings = {"surfacing_rate": 0.03, "angle": "platform", "level": "team", "angle_slope": 0.2}
    truth = replace(base, model=hazard.Model(base.model.survey, "1", values, **settings))
    fit = hazard.fit(truth.simulate(3), **settings)
    assert ((fit.coefficients - pd.Series(values)) / fit.standard_errors).abs().max() < 3.5


def test_standard_errors_match_the_spread_of_estimates(make_scenario, fitted):
    spread = hazard.bootstrap(make_scenario(km=1000), replicates=150, seed=1).coefficients.std()
    assert fitted.standard_errors.to_numpy() == pytest.approx(spread.to_numpy(), rel=0.25)
    assert fitted.aic == pytest.approx(12 - 2 * fitted.log_likelihood)
    assert fitted.counts["initial_sightings"] == fitted.counts["tracks"] - fitted.counts["duplicates"]
    assert "converged" in repr(fitted)


def test_an_uncentred_covariate_gives_the_centred_ones_fit(survey):
    raw, centred = (hazard.fit(survey, f"sea + {term}", surfacing_rate=0.02) for term in ("built", "I(built - 1998)"))
    assert raw.converged
    assert raw.log_likelihood == pytest.approx(centred.log_likelihood, abs=1e-3)
    assert raw.standard_errors.iloc[2] == pytest.approx(centred.standard_errors.iloc[2], rel=1e-3)


def test_a_level_with_no_sightings_is_not_called_converged(survey):
    effort = survey.effort.assign(fog=["no"] * 7 + ["yes"])
    blind = edited(survey, effort=effort, sightings=survey.sightings.query("block != 'South' or leg != '4'"))
    with pytest.warns(FitWarning, match="do not determine the range"):
        fit = hazard.fit(blind, "fog", surfacing_rate=0.02)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


def test_platforms_that_never_agree_are_reported(survey):
    apart = survey.sightings.query("(platform == 'A') == (time_s < 70_000) and abs(time_s - 70_000) > 5000")
    with pytest.warns(FitWarning, match="share a clock"):
        assert hazard.fit(edited(survey, sightings=apart), surfacing_rate=0.02).problems


def test_an_empty_block_and_a_leg_emptied_by_truncation_keep_their_effort(survey):
    north = survey.sightings.query("block == 'North'")
    north = north.assign(distance_m=north["distance_m"].where(north["leg"] != "2", 5000.0))
    rules = hazard.Rules(truncation_m=(0, 3000))
    fit = hazard.fit(edited(survey, sightings=north), "platform", surfacing_rate=0.02, rules=rules)
    abundance, tracks = fit.abundance(), north["track"].nunique()
    assert 1 not in fit.search.matched.events.leg
    assert abundance.loc["South", ["sightings", "length_km", "estimate"]].tolist() == [0, 4000, 0]
    width_km = sum(fit.hazard(leg, side).half_width_m for leg in range(4) for side in "AB") / 4000
    assert abundance.at["North", "estimate"] == pytest.approx(tracks * 10_000 / (2 * 4000 * width_km), rel=1e-4)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("glare", "no column 'glare'; it has block"),
        ("y ~ sea", "right-hand side"),
        ("sea +", "cannot use"),
        ("log(sea)", "cannot use"),
        ("", "must be text"),
        ("0", "at least one column"),
        ("log(built - 1996)", "finite values"),
        ("length_km", "same on every leg"),
        ("block + region", r"cannot separate region\[N\]"),
    ],
)
def test_a_bad_formula_is_explained(survey, formula, message):
    with pytest.raises(InputError, match=message):
        hazard.fit(survey, formula, surfacing_rate=0.02)


@pytest.mark.parametrize(
    ("limit", "size", "formula", "message"),
    [
        ("MAX_STRATA", 3, "built", "Round"),
        ("MAX_COEFFICIENTS", 4, "sea", "5 coef"),
        ("MAX_COEFFICIENTS", 3, "leg", "4 levels"),
    ],
)
def test_limits_on_size_are_stated(monkeypatch, survey, limit, size, formula, message):
    monkeypatch.setattr(design if limit == "MAX_STRATA" else terms, limit, size)
    with pytest.raises(InputError, match=message):
        hazard.fit(survey, formula, surfacing_rate=0.02)


def test_too_little_data_is_refused(survey):
    for rows, message in [
        (survey.sightings.head(5), "at least 10"),
        (survey.sightings.query("platform == 'B'"), "one platform"),
    ]:
        with pytest.raises(InputError, match=message):
            hazard.fit(edited(survey, sightings=rows), surfacing_rate=0.02)
    with pytest.raises(InputError, match="hazard.Survey"):
        hazard.fit("folder", surfacing_rate=0.02)
    with pytest.raises(InputError, match="comes from hazard.fit"):
        hazard.Fit(survey, "1", {}, surfacing_rate=0.02)


def test_a_likelihood_ratio_needs_nested_models_of_the_same_data(survey, fitted):
    plain, other = (hazard.fit(survey, text, surfacing_rate=0.02) for text in ("1", "team"))
    test = hazard.likelihood_ratio(fitted, plain)
    assert test["df"] == 2
    assert test["p_value"] == pytest.approx(np.exp(plain.log_likelihood - fitted.log_likelihood))
    stalled = hazard.fit(survey, surfacing_rate=0.02)
    vars(stalled)["search"] = stalled.search._replace(optimum=stalled.search.optimum._replace(converged=False))
    for reduced, message in [
        (other, "not a special case"),
        (fitted, "not a special case"),
        (stalled, "cannot be tested"),
        (hazard.fit(survey, surfacing_rate=0.01), "different settings"),
        (hazard.fit(edited(survey, sightings=survey.sightings.iloc[20:]), surfacing_rate=0.02), "different data"),
    ]:
        with pytest.raises(InputError, match=message):
            hazard.likelihood_ratio(fitted, reduced)


def test_backward_selection_finds_the_true_terms_and_drops_interactions_first(survey):
    full = hazard.fit(survey, "sea * team + platform + I(built - 1998)", surfacing_rate=0.02)
    chosen, tests = hazard.backward_selection(full, significance=0.001)
    assert chosen.formula == "sea + platform"
    assert set(tests.query("step == 1")["term"]) == {"sea:team", "platform", "I(built - 1998)"}
    assert tests["dropped"].sum() == 3
    assert hazard.backward_selection(chosen, significance=1e-300)[0].formula == "1"


def test_diagnostics_pass_a_true_model(make_scenario):
    rules = hazard.Rules(truncation_m=(100, 1500))
    fit = hazard.fit(make_scenario(km=4000).simulate(4), "sea + platform", surfacing_rate=0.02, rules=rules)
    checks = hazard.diagnose(fit)
    assert len(checks.tests) == 10
    assert checks.tests["p_value"].min() > 0.005
    assert checks.sightings["distance_m"].between(100, 1500).all()
    assert checks.trials["probability"].mean() == pytest.approx(checks.trials["seen"].mean(), abs=0.03)
    angles = checks.expected.query("platform == 'A' and measure == 'angle_deg'")
    shares = np.diff(np.interp(np.arange(0, 91, 5), angles["value"], angles["cumulative"]))
    assert np.abs(np.diff(shares, 2)).max() < 0.05 * shares.max()
    assert checks.expected.groupby(["platform", "measure"])["cumulative"].max().to_numpy() == pytest.approx(1)


def test_diagnostics_notice_heaped_angles(survey):
    angle = survey.sightings["angle_deg"]
    heaped = survey.sightings.assign(angle_deg=angle.where(angle.abs() > 40, 40 * np.sign(angle)))
    tests = hazard.diagnose(hazard.fit(edited(survey, sightings=heaped), surfacing_rate=0.02)).tests
    assert tests.query("measure == 'angle_deg'")["p_value"].max() < 1e-4


def test_fits_are_ranked_by_aic(survey, fitted):
    fits = [
        hazard.fit(survey, surfacing_rate=0.02),
        fitted,
        hazard.fit(survey, "sea", level="sea", surfacing_rate=0.02),
    ]
    table = hazard.compare(fits)
    assert table.index.tolist() == ["sea + platform", "sea; level ~ sea", "1"]
    assert table["parameters"].tolist() == [6, 6, 4]
    aic = np.array([12 - 2 * fitted.log_likelihood, 12 - 2 * fits[2].log_likelihood, 8 - 2 * fits[0].log_likelihood])
    assert table["delta_aic"].tolist() == pytest.approx(aic - aic[0])
    assert table["weight"].tolist() == pytest.approx(np.exp((aic[0] - aic) / 2) / np.exp((aic[0] - aic) / 2).sum())
    assert hazard.compare({"plain": fits[0], "ours": fitted}).index.tolist() == ["ours", "plain"]


def test_fits_to_different_data_are_not_compared(make_scenario, survey, fitted):
    again = hazard.read_survey(blocks=survey.blocks, effort=survey.effort, sightings=survey.sightings)
    assert len(hazard.compare([fitted, hazard.refit(fitted, again)])) == 2
    others = {
        "fits 1 and 3 were fitted to different data": hazard.refit(fitted, make_scenario(km=1000).simulate(2)),
        "differ in rules": hazard.fit(survey, surfacing_rate=0.02, rules=hazard.Rules(truncation_m=(0, 900))),
        "differ in surfacing_rate": hazard.fit(survey, surfacing_rate=0.01),
        "must come from hazard.fit": survey,
    }
    for message, other in others.items():
        with pytest.raises(InputError, match=message):
            hazard.compare([fitted, fitted, other])
    with pytest.raises(InputError, match="or more"):
        hazard.compare(fitted)


def test_a_raw_cubic_in_the_calendar_year_is_the_orthogonal_one(survey):
    raw, neat = (
        hazard.fit(survey, text, surfacing_rate=0.02) for text in ("built + I(built^2) + I(built^3)", "poly(built, 3)")
    )
    assert raw.log_likelihood == pytest.approx(neat.log_likelihood, abs=1e-4)
    cubic_z = [(fit.coefficients / fit.standard_errors).iloc[3] for fit in (raw, neat)]
    assert cubic_z[0] == pytest.approx(cubic_z[1], rel=0.01)
    ours, wanted = (hazard.bootstrap(hazard.Scenario(fit), replicates=4, seed=1).abundance for fit in (raw, neat))
    assert ours.to_numpy() == pytest.approx(wanted.to_numpy(), rel=0.15)


def test_a_model_that_is_changed_keeps_the_centres_that_its_coefficients_refer_to():
    survey = hazard.example_scenario().simulate(seed=1)
    here, there = (edited(survey, effort=survey.effort.assign(swell=[1, 2, 3, last])) for last in (4, 40))
    values = {"range": 6.5, "range:center(swell)": 0.01, "angle": 4.4, "level": -1.0, "range_slope": 0.006}
    moved = hazard.Model(here, "center(swell)", values, surfacing_rate=0.02).with_survey(there)
    faster = replace(moved, surfacing_rate=0.03).hazard(0, "A")
    assert (faster.range_m, faster.surfacing_rate) == pytest.approx((np.exp(6.5 + 0.01 * (1 - 2.5)), 0.03))

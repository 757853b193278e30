from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import erf

from whalecore import FitWarning, InputError, hazard

NOAA = Path(__file__).parents[4] / "shared" / "data" / "noaa-brydes-sightings.csv"


@pytest.fixture(scope="module")
def one_platform(make_scenario):
    truth = make_scenario(km=30_000)
    reports = truth.simulate(0).sightings.query("block == 'North' and leg == '1' and platform == 'A'")
    return truth.model.hazard(0, "A"), reports.groupby("track").head(1)


@pytest.mark.parametrize("strip_m", [None, 900])
def test_a_known_hazard_is_recovered_given_its_level(one_platform, strip_m):
    true, sightings = one_platform
    fit = hazard.fit_single_platform(sightings, surfacing_rate=0.02, speed_kn=8, level=true.level, strip_m=strip_m)
    assert fit.converged
    assert (fit.hazard.range_m, fit.hazard.angle_deg) == pytest.approx((true.range_m, true.angle_deg), rel=0.05)
    assert fit.half_width_m == pytest.approx(true.detection(np.arange(0.5, strip_m or 5000)).sum(), rel=0.03)
    assert fit.sightings + fit.left_out == len(sightings)
    assert (fit.left_out > 0) == (strip_m is not None)
    across, ahead = (sightings["distance_m"] * f(np.radians(sightings["angle_deg"].abs())) for f in (np.sin, np.cos))
    inside = across <= (strip_m or np.inf)
    density = fit.hazard.density(across[inside], ahead[inside]) * fit.hazard.half_width_m / fit.half_width_m
    assert fit.log_likelihood == pytest.approx(np.log(density).sum(), rel=1e-6)


def test_it_says_what_one_platform_cannot_identify(one_platform):
    fit = hazard.fit_single_platform(one_platform[1], surfacing_rate=0.02, speed_kn=8)
    spread = fit.sensitivity.max() / fit.sensitivity.min()
    assert spread["half_width_m"] > 3
    assert spread["relative_half_width_m"] < 1.3
    assert fit.summary().loc[["half_width_m", "g0"]].isna().all(axis=None) and "withheld" in repr(fit)
    assert np.isnan([fit.half_width_m, fit.g0]).all() and len(fit.plot().axes[0].lines) == 2
    true, row = one_platform[0], fit.summary().loc["relative_half_width_m"]
    assert row["low"] < true.half_width_m / true.detection(0.0) < row["high"]
    known = hazard.fit_single_platform(one_platform[1], surfacing_rate=0.02, speed_kn=8, level=fit.hazard.level)
    assert row["se"] > known.standard_errors["relative_half_width_m"]


@pytest.mark.skipif(not NOAA.exists(), reason="the NOAA sightings are not part of the repository")
def test_real_sightings_give_about_the_half_normal_width():
    noaa = pd.read_csv(NOAA)
    x = noaa["distance"][noaa["distance"] <= 5.5]

    def width(sd):
        return sd * np.sqrt(np.pi / 2) * erf(5.5 / (sd * np.sqrt(2)))

    sd = minimize_scalar(lambda sd: (x**2).sum() / (2 * sd**2) + len(x) * np.log(width(sd)), bounds=(0.5, 20)).x
    assert width(sd) == pytest.approx(3.15, abs=0.01)
    sightings = noaa.rename(columns={"RadDist": "distance_km", "Angle": "angle_deg"})
    with pytest.warns(FitWarning, match="does not fit the angles"):
        fit = hazard.fit_single_platform(sightings, surfacing_rate=1 / 120, speed_kn=10, strip_m=5500)
    assert (fit.sightings, fit.left_out, fit.converged) == (117, 5, True) and "limit" not in str(fit.problems)
    # The half-normal width has a CV of about 8%, and the widths at the assumed levels lie on both sides of it.
    ratios = fit.sensitivity["relative_half_width_m"] / (1000 * width(sd))
    assert 0.9 < ratios.min() < 1 < ratios.max() < 1.12
    assert any("lower limit" in caveat for caveat in fit.caveats)


@pytest.mark.filterwarnings("error")
def test_a_hazard_with_no_shoulder_is_no_problem():
    example = hazard.example_scenario().model
    shape = {"range": -3.0, "angle": 4.1, "level": 0.0, "range_slope": 0.002}
    truth = hazard.Scenario(
        hazard.Model(example.survey, "1", shape, surfacing_rate=0.02), abundance={"North": 500, "South": 500}
    )
    fits = [
        hazard.fit_single_platform(seen.drop_duplicates("track"), surfacing_rate=0.02, speed_kn=10, level=0.5)
        for seen in (truth.simulate(seed).sightings.query("platform == 'A'") for seed in range(4))
    ]
    assert any("no shoulder" in repr(fit) for fit in fits) and not any(fit.problems for fit in fits)


def test_hopeless_data_are_refused_or_flagged(one_platform):
    with pytest.raises(InputError, match="5 sightings have a position"):
        hazard.fit_single_platform(one_platform[1].head(5), surfacing_rate=0.02, speed_kn=8)
    with pytest.warns(RuntimeWarning, match="cannot be trusted"):
        same = pd.DataFrame({"distance_m": [500] * 20, "angle_deg": 30})
        assert not hazard.fit_single_platform(same, surfacing_rate=0.02, speed_kn=8).converged


@pytest.mark.skipif(not NOAA.exists(), reason="the NOAA sightings are not part of the repository")
def test_the_misfit_to_real_humpbacks_is_a_problem():
    humpbacks = NOAA.with_name("noaa-humpback-sightings.csv")
    with pytest.warns(FitWarning, match="perpendicular distances") as caught:
        fit = hazard.fit_single_platform(humpbacks, surfacing_rate=1 / 120, speed_kn=10, strip_m=5500, level=1)
    assert (len(caught), fit.converged) == (1, True)
    assert "better at level=0.05" in fit.notes[-1]


@pytest.mark.filterwarnings("error")
def test_standard_errors_agree_with_the_spread_of_samples_and_good_samples_pass(one_platform, monkeypatch):
    monkeypatch.setattr("whalecore.hazard.single._LEVELS", ())
    true, sightings = one_platform
    samples = (sightings[["distance_m", "angle_deg"]].sample(400, replace=True, random_state=k) for k in range(40))
    fits = [hazard.fit_single_platform(each, surfacing_rate=0.02, speed_kn=8, level=true.level) for each in samples]
    estimate, se, low, high = np.array([fit.summary() for fit in fits]).T
    assert se.mean(axis=1) == pytest.approx(estimate.std(axis=1, ddof=1), rel=0.3)  # 40 samples give an SD to 11%
    centre = estimate.mean(axis=1, keepdims=True)
    assert ((low < centre) & (centre < high)).mean() == pytest.approx(0.95, abs=0.045)
    assert fits[0].standard_errors.tolist() == se[:, 0].tolist()


@pytest.mark.filterwarnings("error")
def test_rounded_positions_fit_and_are_drawn(one_platform):
    true, sightings = one_platform
    heaped = (sightings[["distance_m", "angle_deg"]] / [250, 10]).round() * [250, 10]
    fit = hazard.fit_single_platform(heaped, surfacing_rate=0.02, speed_kn=8, level=true.level, strip_m=900)
    found = hazard.diagnose(fit)
    assert (len(found.tests), len(found.trials), len(found.sightings)) == (4, 0, fit.sightings)
    for ax in found.plot().axes:
        assert sum(bar.get_height() for bar in ax.patches) == fit.sightings
        assert ax.lines[0].get_ydata().sum() == pytest.approx(fit.sightings, rel=0.03)


def test_a_misfit_is_a_problem_of_a_fit_that_converged(one_platform):
    sightings = one_platform[1].head(500)
    guarded = sightings.assign(angle_deg=sightings["angle_deg"] * np.resize([1, 1, 0.05], 500))
    abeam = sightings.assign(angle_deg=np.linspace(45, 90, 500))
    for rows, message in [(guarded, "does not fit the angles"), (abeam, "does not fit")]:
        with pytest.warns(FitWarning, match=message):
            fit = hazard.fit_single_platform(rows, surfacing_rate=0.02, speed_kn=8, level=0.5)
        assert fit.converged
    assert fit.standard_errors.isna().tolist() == [False, True, False, False, False, False]


def test_other_forms_of_position_give_the_same_fit(one_platform, tmp_path):
    sightings = one_platform[1].head(200)
    r, angle = sightings["distance_m"], sightings["angle_deg"]
    offsets = {"Perpendicular (km)": r * np.sin(np.radians(angle)) / 1000, "Forward (m)": r * np.cos(np.radians(angle))}
    (path := tmp_path / "seen.csv").write_text(
        "Cruise 7\n" + pd.DataFrame(offsets).to_csv(sep=";", index=False), newline=""
    )
    compass = pd.DataFrame({"Range": r, "bearing": (angle + 300) % 360, "Gyro": 300})
    plain, *others = (
        hazard.fit_single_platform(source, surfacing_rate=0.02, speed_kn=8, level=0.5, columns=columns).half_width_m
        for source, columns in [(sightings, None), (path, None), (compass, {"distance_m": "Range", "heading": "Gyro"})]
    )
    assert others == pytest.approx([plain, plain], rel=1e-6)
    with pytest.raises(InputError, match="2 species"):
        hazard.fit_single_platform(sightings.assign(spp=["a", "b"] * 100), surfacing_rate=0.02, speed_kn=8, level=0.5)

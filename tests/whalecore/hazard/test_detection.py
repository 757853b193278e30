import numpy as np
import pandas as pd
import pytest
from scipy.integrate import dblquad, quad
from scipy.special import expit

from whalecore import InputError, hazard

SETTINGS = {
    "range_m": 700,
    "angle_deg": 80,
    "level": 0.3,
    "range_slope": 0.006,
    "surfacing_rate": 0.013,
    "speed_kn": 10,
}


def plain_g(one, x):
    def q(y):
        radial = expit(one.range_slope * (one.range_m - np.hypot(x, y))) / expit(one.range_slope * one.range_m)
        angular = expit(one.angle_slope * (one.angle_deg - np.degrees(np.arctan2(x, y))))
        return one.level * radial * angular / expit(one.angle_slope * one.angle_deg)

    return 1 - np.exp(-one.surfacing_rate / (one.speed_kn * 1852 / 3600) * quad(q, 0, 3e4, points=[one.range_m])[0])


@pytest.mark.parametrize("changes", [{}, {"range_m": 2500, "angle_deg": 40, "level": 0.9, "speed_kn": 6}])
def test_width_and_detection_agree_with_adaptive_quadrature(changes):
    one = hazard.Hazard(**SETTINGS | changes)
    assert one.detection([0, -300]) == pytest.approx([plain_g(one, 0), plain_g(one, 300)], rel=1e-5)
    assert one.half_width_m == pytest.approx(quad(lambda x: plain_g(one, x), 0, 8000, epsrel=1e-6)[0], rel=1e-5)


def test_g0_has_a_closed_form():
    one = hazard.Hazard(**SETTINGS)
    exposure = 0.3 * np.log1p(np.exp(4.2)) / 0.006 / expit(4.2)
    assert one.detection(0) == pytest.approx(1 - np.exp(-0.013 * exposure / (18520 / 3600)), rel=1e-5)


def test_the_density_integrates_to_one():
    one = hazard.Hazard(**SETTINGS)
    assert dblquad(one.density, 0, 3000, 0, 3000, epsabs=1e-3)[0] == pytest.approx(1, abs=1e-3)


def test_block_abundance_keeps_labels():
    estimates = hazard.block_abundance(pd.Series({"a": 10, "b": 0}), 100, 500, 2000)
    assert estimates.to_dict() == {"a": 200, "b": 0}


def test_a_models_widths_are_those_of_its_hazards(make_scenario):
    model = make_scenario().model
    widths = [[model.hazard(leg, side).half_width_m for side in "AB"] for leg in range(8)]
    assert model.half_widths().to_numpy() == pytest.approx(np.mean(widths, axis=0), rel=1e-4)
    assert model.abundance().at["South", "half_width_b_m"] == pytest.approx(np.mean(widths[4:], axis=0)[1], rel=1e-4)
    assert model.hazard(1, "B").range_m == pytest.approx(np.exp(6.9 - 0.25 - 0.2))
    assert "range:sea[calm]" in repr(model)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"level": 1.5}, "level must be .* at most 1"),
        ({"range_m": 0}, "range_m must be .* above 0"),
        ({"surfacing_rate": 46}, "per second"),
        ({"angle_slope": 0}, "at least 0.001"),
        ({"speed_kn": "10"}, "finite number"),
    ],
)
def test_a_hazard_refuses_impossible_values(changes, message):
    with pytest.raises(InputError, match=message):
        hazard.Hazard(**SETTINGS | changes)


def test_a_model_moves_to_another_survey(make_scenario):
    moved = make_scenario().model.with_survey(make_scenario(km=7).model.survey)
    assert moved.abundance()["length_km"].tolist() == [28, 28]


def test_coefficients_are_matched_by_name(make_scenario):
    model = make_scenario().model
    assert model.with_coefficients(model.coefficients[::-1]).coefficients.equals(model.coefficients)
    for wrong, message in [
        (model.coefficients.drop("level"), r"lacks \['level'\]"),
        (model.coefficients.to_numpy(), "mapping"),
        (dict(model.coefficients) | {"range": 900}, "logarithms"),
        (dict(model.coefficients) | {"range_slope": -1}, "above 0"),
    ]:
        with pytest.raises(InputError, match=message):
            model.with_coefficients(wrong)
    with pytest.raises(InputError, match="leg from 0 to 7"):
        model.hazard(8, "A")


def test_an_angle_may_run_all_the_way_round():
    one = hazard.Hazard(**SETTINGS)
    assert one.probability(100, [350, -350, 370, -10]).tolist() == [one.probability(100, 10)] * 4
    assert one.probability(pd.Series({"a": 100}), pd.Series({"a": 270})).tolist() == [one.probability(100, 90)]


def test_a_negative_length_is_refused_and_an_unknown_one_is_not():
    one = hazard.Hazard(**SETTINGS)
    block = {"sightings": 10, "length_km": 100, "width_m": 500, "area_km2": 2000}
    for name in block:
        with pytest.raises(InputError, match=f"{name} must be zero or more, not -1"):
            hazard.block_abundance(**block | {name: [5, -1]})
    for call, name in [(one.probability, "distance_m"), (one.detection, "forward_m"), (one.density, "forward_m")]:
        with pytest.raises(InputError, match=name):
            call(-100, -10)
    assert np.isnan(one.probability(np.nan, 0))

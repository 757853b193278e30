"""The kernels' shortcuts, against eq. 6 evaluated in full."""

import numpy as np
import pytest
from scipy.special import expit

from whalecore.hazard import detection
from whalecore.hazard.simulation import simulator

pytestmark = pytest.mark.kernel
HAZARDS = np.array([[[900, 60, 0.3], [500, 85, 0.9]], [[20, 5, 1.0], [150, 120, 0.5]], [[700, 80, 0.4]] * 2])
SLOPE, ANGLE_SLOPE = 0.006, 0.1


def eq_6(distance, angle, range_m, angle_deg, level):
    radial = expit(SLOPE * (range_m - distance)) / expit(SLOPE * range_m)
    return level * radial * expit(ANGLE_SLOPE * (angle_deg - angle)) / expit(ANGLE_SLOPE * angle_deg)


@pytest.mark.parametrize("cue_sd", [0.0, 0.6])
def test_the_bound_on_the_hazard_loses_no_report(cue_sd):
    count, tracking, rng = 900, 0.7, np.random.default_rng(1)
    across, stratum, ones = np.linspace(-1500, 1500, count), np.arange(count) % len(HAZARDS), np.ones(count)
    expected = []
    for whale in range(count):
        aware = [False, False]
        for time in range(-400, 100, 50):
            x, y, cue = across[whale], -5.0 * time, 1.0
            if cue_sd:
                normal = np.sqrt(-2 * np.log(1 - rng.random())) * np.cos(2 * np.pi * rng.random())
                cue = np.exp(cue_sd * min(normal, 3) - cue_sd**2 / 2)
            distance, angle = np.hypot(x, y), np.degrees(np.arctan2(x, y))
            for side, shape in enumerate(HAZARDS[stratum[whale]] * [cue, 1, 1]):
                if rng.random() < (tracking if aware[side] else eq_6(distance, abs(angle), *shape)):
                    aware[side] = True
                    expected.append((whale, side, time, distance, angle))

    reports = np.empty((20 * count, 5))
    whales = across, 5 * ones, 0 * ones, np.empty((0, 3)), -400 * ones, 99 * ones, 0 * stratum, stratum
    settings = SLOPE, ANGLE_SLOPE, 1 / 50, tracking, cue_sd
    found = simulator._surface(np.random.default_rng(1), *whales, HAZARDS, np.ones(1), reports, *settings)
    assert len(expected) > 500
    np.testing.assert_allclose(reports[:found], expected, atol=1e-9)


def test_half_widths_are_eq_1_on_their_grid():
    hazards, which, cues = HAZARDS.reshape(-1, 3), np.array([3, 0, 0, 1, 2]), np.linspace(0.001, 0.005, 5)
    nodes, weights = detection.legendre(detection.node_count(900, SLOPE, ANGLE_SLOPE) + 6)
    expected = []
    for shape, rate in zip(hazards[which], cues, strict=True):
        reach = shape[0] + detection.TAIL / SLOPE
        x, y = reach * nodes[:, None], reach * nodes
        exposure = reach * eq_6(np.hypot(x, y), np.degrees(np.arctan2(x, y)), *shape) @ weights
        expected.append(reach * (1 - np.exp(-rate * exposure)) @ weights)
    assert detection.half_widths(hazards, SLOPE, ANGLE_SLOPE, which, cues) == pytest.approx(expected, rel=1e-12)

"""The arithmetic of the search's steps, against NumPy's linear algebra."""

import numpy as np
import pytest

from whalecore.hazard import steps

pytestmark = pytest.mark.kernel
SCALES = np.array([1, 1e3, 1e-3, 1, 10.0])


def problem(seed):
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(12, 5)) * SCALES
    return scores.T @ scores, rng.normal(size=5) * SCALES


def newton(curvature, gradient, lower=-1.0, upper=1.0):
    step, zero = np.empty(5), np.zeros(5)
    with np.errstate(all="ignore"):
        return steps.newton(curvature, gradient, zero, zero + lower, zero + upper, np.empty((5, 5)), step), step


@pytest.mark.parametrize("seed", range(8))
def test_newtons_step_is_numpys_in_the_coefficients_that_can_move(seed):
    curvature, gradient = problem(seed)
    gain, step = newton(curvature, gradient, lower=np.array([0, 0, -1, -1, -1]), upper=np.array([1, 1, 0, 1, 1]))
    free = np.array([*(gradient[:2] > 0), gradient[2] < 0, True, True])
    expected = np.zeros(5)
    expected[free] = np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
    np.testing.assert_allclose(step, expected, rtol=1e-7)
    assert gain == pytest.approx(gradient @ expected)


def test_a_flat_direction_does_not_stop_the_step():
    curvature, gradient = problem(0)
    curvature[2], curvature[:, 2], gradient[2] = 0, 0, 0
    assert newton(curvature, gradient)[1] == pytest.approx(np.linalg.lstsq(curvature, gradient)[0], abs=1e-9)


@pytest.mark.parametrize("bad", [np.inf, np.nan])
def test_an_input_that_is_not_finite_gives_no_finite_gain(bad):
    curvature, gradient = problem(0)
    assert not np.isfinite(newton(curvature + np.diag([0, 0, bad, 0, 0]), gradient)[0])
    assert not np.isfinite(newton(curvature, gradient + np.array([0, 0, bad, 0, 0]))[0])


@pytest.mark.parametrize(("step", "kept"), [([0.2, 0.001], 1), ([-2.0, 0.001], 1 / 4), ([0.2, -0.01], 1 / 5)])
def test_a_long_step_is_shortened_to_the_limit_that_it_breaks(step, kept):
    matrix, found = np.zeros((2, 7, 2)), np.array(step)
    matrix[:, 3, 0], matrix[:, 6, 1] = [1, 2], 1
    steps.shorten(matrix, np.array([5.0, 0.004]), found)
    assert found == pytest.approx(kept * np.array(step))


def test_a_step_stops_at_the_limits():
    end, one = np.empty(3), np.ones(3)
    rise = steps.take(one, np.array([-5, 0.5, 5]), 0 * one, 3 * one, np.array([-1, 2, 4.0]), end)
    assert (end.tolist(), rise) == ([0, 1.5, 3], 10)


@pytest.mark.parametrize("seed", range(4))
def test_the_update_is_the_inverse_form_of_bfgs_and_ignores_a_turn_the_wrong_way(seed):
    (before, _), (truth, gradient) = problem(seed), problem(seed + 10)
    moved, after = gradient / SCALES**2, before.copy()
    turned = truth @ moved
    steps.learn(after, moved, -turned, np.empty(5))
    np.testing.assert_array_equal(after, before)
    steps.learn(after, moved, turned, np.empty(5))
    side = np.eye(5) - np.outer(moved, turned) / (moved @ turned)
    inverse = side @ np.linalg.inv(before) @ side.T + np.outer(moved, moved) / (moved @ turned)
    np.testing.assert_allclose(np.linalg.inv(after), inverse, rtol=1e-7)

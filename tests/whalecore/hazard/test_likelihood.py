"""The compiled likelihood against eqs. 2-7 written out with SciPy."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.optimize import minimize
from scipy.special import expit

from whalecore.hazard.design import build_design
from whalecore.hazard.likelihood import Likelihood
from whalecore.hazard.optimiser import maximise, observed_information, starting_point
from whalecore.hazard.trials import Events

RATE = 0.02
# Covariates on all three predictors: sea and platform on the range, platform on the angle, sea on the level.
POINT = np.array([6.6, 0.2, -0.15, 4.2, 0.1, -0.3, 0.4, 0.005])
EVENTS = Events(
    leg=np.array([0, 0, 1, 2, 2]),
    distance_m=np.array([150.0, 900, 420, 1700, 610]),
    angle_deg=np.array([80.0, 10, 45, 25, 0]),
    outcome=np.array([1, 2, 3, 1, 2]),
    trial_leg=np.array([0, 1, 2, 4]),
    trial_distance_m=np.array([300.0, 250, 1100, 500]),
    trial_angle_deg=np.array([30.0, 70, 15, 40]),
    trial_platform=np.array([0, 1, 1, 0]),
    trial_seen=np.array([True, False, False, True]),
)


@pytest.fixture(scope="module")
def design(make_scenario):
    return build_design(make_scenario().model.survey, ("sea + platform", "platform", "sea"), RATE, 0.1)


def plain_log_likelihood(effort, beta, window):
    def hazard(leg, side, r, theta):
        calm = 1 if effort["sea"][leg] == "calm" else -1
        rho, angle = np.exp(beta[0] + beta[1] * calm + beta[2] * side), np.exp(beta[3] + beta[4] * side)
        radial = expit(beta[7] * (rho - r)) / expit(beta[7] * rho)
        return expit(beta[5] + beta[6] * calm) * radial * expit(0.1 * (angle - theta)) / expit(0.1 * angle)

    def either(leg, x, y):
        r, theta = np.hypot(x, y), np.degrees(np.arctan2(x, y))
        return 1 - (1 - hazard(leg, 0, r, theta)) * (1 - hazard(leg, 1, r, theta))

    def unseen(leg, x, y):
        return np.exp(-cues[leg] * quad_vec(lambda u: either(leg, x, y + u), 0, 7000, epsrel=1e-10)[0])

    def width(leg):
        """The mass of eq. 2's numerator, integrated in polar coordinates over the window."""
        near, far = window or (0, 7000)
        nodes, weights = np.polynomial.legendre.leggauss(60)
        r, theta = np.meshgrid(near + (far - near) * (nodes + 1) / 2, np.pi * (nodes + 1) / 4)
        x, y = r * np.sin(theta), r * np.cos(theta)
        return weights @ (r * cues[leg] * either(leg, x, y) * unseen(leg, x, y)) @ weights * (far - near) * np.pi / 8

    cues, total = RATE / (effort["speed_kn"] * 1852 / 3600), 0.0
    widths = {leg: width(leg) for leg in set(EVENTS.leg)}
    for leg, r, theta, outcome in zip(*EVENTS[:4], strict=True):
        x, y = r * np.sin(np.radians(theta)), r * np.cos(np.radians(theta))
        a, b, both = hazard(leg, 0, r, theta), hazard(leg, 1, r, theta), either(leg, x, y)
        total += np.log(cues[leg] * both * unseen(leg, x, y) / widths[leg])
        total += np.log({1: a * (1 - b), 2: b * (1 - a), 3: a * b}[outcome] / both)
    for leg, r, theta, side, seen in zip(*EVENTS[4:], strict=True):
        total += np.log(hazard(leg, side, r, theta) if seen else 1 - hazard(leg, side, r, theta))
    return total


def prepared(design, window, accuracy=1.0):
    likelihood = Likelihood(design.strata, EVENTS, window, accuracy)
    likelihood.prepare(POINT)
    return likelihood


@pytest.mark.parametrize("window", [None, (100.0, 2000.0)])
def test_the_likelihood_agrees_with_scipy(make_scenario, design, window):
    expected = plain_log_likelihood(make_scenario().model.survey.effort, POINT, window)
    assert prepared(design, window, accuracy=10).evaluate(POINT)[0] == pytest.approx(expected, abs=1e-6)
    assert prepared(design, window).evaluate(POINT)[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.kernel
@pytest.mark.parametrize("window", [None, (100.0, 2000.0)])
def test_the_gradient_agrees_with_finite_differences(design, window):
    likelihood, steps = prepared(design, window), 1e-6 * np.abs(POINT)
    _, gradient, products = likelihood.evaluate(POINT, outer=True)
    changes = [likelihood.evaluate(POINT + step)[0] - likelihood.evaluate(POINT - step)[0] for step in np.diag(steps)]
    assert gradient == pytest.approx(changes / (2 * steps), rel=1e-5, abs=1e-6)
    assert products == pytest.approx(products.T)


def test_the_search_reaches_scipys_maximum_from_far_away(fitted):
    design, best = fitted.design, fitted.coefficients.to_numpy()
    likelihood, errors = Likelihood(design.strata, fitted.search.matched.events), fitted.standard_errors.to_numpy()
    likelihood.prepare(best)
    peer = minimize(lambda z: -likelihood.evaluate(best + z * errors)[0], np.ones(len(best)), method="SLSQP", tol=1e-9)
    assert -peer.fun == pytest.approx(fitted.log_likelihood, abs=0.01)
    assert np.abs(peer.x).max() < 0.02
    rng, reached = np.random.default_rng(0), 0
    for _ in range(12):
        start = starting_point(likelihood) + rng.normal(size=6) * [0.8, 0.3, 0.3, 0.5, 2, 0]
        start[-1] *= rng.lognormal(0, 0.7)
        found = maximise(likelihood, start, *design.bounds)
        # A range beyond every sighting leads to a ridge with no top, which must not be called a maximum.
        assert found.converged == (np.abs((found.coefficients - best) / errors).max() < 0.02)
        reached += found.converged
    assert reached >= 8


def test_the_information_is_the_second_difference_of_the_likelihood(design):
    likelihood, step = prepared(design, None), 1e-3 * POINT * np.array([1, -2, 1, 0.5, 3, -1, 2, 4])
    values = [likelihood.evaluate(POINT + k * step)[0] for k in (-1, 0, 1)]
    information = observed_information(likelihood, POINT)
    assert step @ information @ step == pytest.approx(-np.diff(values, 2)[0], rel=1e-3)


def test_a_search_from_an_impossible_point_does_not_claim_success(design):
    start = np.append(POINT[:-1], 0.5)  # so steep that the distant sightings have no chance at all
    assert not maximise(prepared(design, None), start, *design.bounds).converged


@pytest.mark.parametrize("factor", [1.0, 1.001, 0.99, 1.02, 0.8])
def test_the_likelihood_does_not_depend_on_where_it_was_last_evaluated(design, factor):
    fresh, used = prepared(design, None), prepared(design, None)
    used.evaluate(np.append(POINT[:-1], factor * POINT[-1]))
    for found, expected in zip(used.evaluate(POINT, True), fresh.evaluate(POINT, True), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-11)

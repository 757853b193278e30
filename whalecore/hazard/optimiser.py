"""Maximise the hazard likelihood: scoring steps from the scores' outer product, then BFGS, within simple limits.

SciPy's BFGS starts from no knowledge of the curvature. It needs several times as many evaluations, and can stop early
because λr is a thousandth the size of the other coefficients.
"""

from math import isfinite
from typing import NamedTuple

import numpy as np

from whalecore.hazard import steps
from whalecore.hazard.likelihood import RANGE_SLOPE, Likelihood

NO_MAXIMUM = "the search for the maximum did not converge"
_MOST_STEPS = 300
_SCORING_ABOVE = 8.0  # further than this from the top, in twice the log-likelihood, BFGS has nothing to learn yet
# The largest standard errors that still say something: of the seven predictors, with that of λr relative to itself.
_LOOSEST = [("the range", 2.0), ("the angle", 2.0), ("the level", 5.0)] * 2 + [("the range slope", 1.0)]
_PLAIN_MARGIN = 4.0


class Optimum(NamedTuple):
    """Where the search ended."""

    coefficients: np.ndarray
    log_likelihood: float
    converged: bool
    evaluations: int
    information: np.ndarray  # the search's own approximation to minus the Hessian
    step: np.ndarray | float = 0.0  # the next one, which was too small to be worth testing


def maximise(
    likelihood: Likelihood, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, tolerance: float = 1e-6
) -> Optimum:
    """Climb from ``start`` until twice the predicted gain in log-likelihood is below ``tolerance``."""
    point = np.clip(start, lower, upper)
    likelihood.prepare(point)
    value, gradient, curvature = likelihood.evaluate(point, outer=True)
    evaluations, restarted, work = 1, False, np.empty((len(point), len(point)))
    for _ in range(_MOST_STEPS):
        assert curvature is not None
        step = np.empty(len(point))
        gain = steps.newton(curvature, gradient, point, lower, upper, work, step)
        if not isfinite(value + gain):
            break
        if gain < tolerance:
            return Optimum(point, value, True, evaluations, curvature, step)

        steps.shorten(likelihood.matrix, point, step)
        scoring = gain > _SCORING_ABOVE
        for _ in range(25):
            trial = np.empty(len(point))
            promised = steps.take(point, step, lower, upper, gradient, trial)
            if not likelihood.suits(trial):  # nodes that miss the hazard would flatter the likelihood
                likelihood.prepare(trial)
            new_value, new_gradient, new_curvature = likelihood.evaluate(trial, outer=scoring)
            evaluations += 1
            if isfinite(new_gradient.dot(step)) and new_value > value + 1e-4 * max(0.0, promised):
                break
            step *= 0.4
        else:
            if restarted:
                return Optimum(point, value, gain < 1e-3, evaluations, curvature)
            (value, gradient, curvature), restarted = likelihood.evaluate(point, outer=True), True
            continue

        if scoring:
            curvature = new_curvature
        else:
            steps.learn(curvature, trial - point, gradient - new_gradient, work[0])
        point, value, gradient, restarted = trial, new_value, new_gradient, False
    assert curvature is not None
    return Optimum(point, value, False, evaluations, curvature)


def starting_point(likelihood: Likelihood) -> np.ndarray:
    """Coefficients that give every stratum the same plausible hazard, on the scale of the distances seen."""
    typical = max(float(np.median(likelihood.distance_m[: len(likelihood.cell)])), 1.0)
    wanted = np.array([np.log(typical), np.log(75.0), 0.0] * 2 + [3 / typical])
    return np.linalg.lstsq(likelihood.flat_matrix, np.tile(wanted, len(likelihood.matrix)))[0]


def observed_information(likelihood: Likelihood, coefficients: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Minus the Hessian, by central differences of the exact gradient.

    The steps are orthogonal in the predictors, so a covariate such as an uncentred year loses no precision.
    """
    inverse = np.linalg.qr(matrix.reshape(-1, len(coefficients)), mode="r")
    inverse *= np.abs(matrix @ np.linalg.inv(inverse)).max(axis=(0, 1))[:, None] / 1e-4
    inverse[-1] /= coefficients[-1]
    moves = np.linalg.inv(inverse)
    changes = [likelihood.evaluate(coefficients - s)[1] - likelihood.evaluate(coefficients + s)[1] for s in moves.T]
    inner = np.array(changes) @ moves / 2
    return inverse.T @ ((inner + inner.T) / 2) @ inverse


def invert(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The covariance of the free coefficients, and zero for the rest. It is huge where the likelihood has no peak."""
    covariance = np.zeros_like(information)
    both = np.ix_(free, free)
    part = np.where(np.isfinite(information), information, 0.0)[both]
    scale = 1 / np.sqrt(np.maximum(np.abs(part.diagonal()), 1e-12))
    values, vectors = np.linalg.eigh(part * scale * scale[:, None])
    covariance[both] = (vectors / np.maximum(values, 1e-13)) @ vectors.T * scale * scale[:, None]
    return covariance


def observed_covariance(
    likelihood: Likelihood, point: np.ndarray, matrix: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of the observed information, with NaN for coefficients on their limits, and that information."""
    free, information = (point > lower) & (point < upper), observed_information(likelihood, point, matrix)
    return np.where(free & free[:, None], invert(information, free), np.nan), information


def undetermined(
    optimum: Optimum, matrix: np.ndarray, lower: np.ndarray, upper: np.ndarray, margin: float = 1.0
) -> str:
    """The parts of the hazard that have an enormous standard error under some conditions of the survey, if any.

    A ``margin`` multiplies the standard errors first.
    """
    point = optimum.coefficients
    covariance = invert(optimum.information, (point > lower) & (point < upper))
    variances = margin**2 * ((matrix @ covariance) * matrix).sum(axis=2).max(axis=0)
    variances[RANGE_SLOPE] /= point[-1] ** 2
    parts = [name for (name, most), variance in zip(_LOOSEST, variances, strict=True) if not variance <= most**2]
    return " and ".join(dict.fromkeys(parts))


def plainly_sound(optimum: Optimum, matrix: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Whether the search's own curvature puts every standard error so far from its limit that no doubt remains."""
    return optimum.converged and not undetermined(optimum, matrix, lower, upper, _PLAIN_MARGIN)


def assess(
    likelihood: Likelihood,
    optimum: Optimum,
    matrix: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    names: tuple[str, ...],
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The covariance from the observed information, and the reasons not to trust the fit."""
    point = optimum.coefficients
    covariance, information = observed_covariance(likelihood, point, matrix, lower, upper)
    problems = [] if optimum.converged else [NO_MAXIMUM]
    if loose := undetermined(optimum._replace(information=information), matrix, lower, upper):
        errors = np.sqrt(np.nan_to_num(np.diag(covariance)))
        worst = np.argmax(errors * np.abs(matrix).max(axis=(0, 1)) / np.append(np.ones(len(point) - 1), point[-1]))
        problems.append(
            f"the data do not determine {loose} (the standard error of {names[worst]} is {errors[worst]:.3g})"
        )
    return covariance, tuple(problems)

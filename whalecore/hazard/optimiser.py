"""Maximise the hazard likelihood within bounds: BHHH steps from the scores' outer product, then BFGS.

SciPy's BFGS starts from no knowledge of the curvature. It needs several times as many evaluations, and can stop early
because λr is a thousandth the size of the other coefficients.
"""

from typing import NamedTuple

import numpy as np

from whalecore.hazard.likelihood import RANGE_SLOPE, Likelihood

NO_MAXIMUM = "the search for the maximum did not converge"
_MOST_STEPS = 300
_BHHH_ABOVE = 8.0  # further than this from the maximum, in deviance, the surface is not quadratic enough for BFGS
# The largest standard errors that are still informative: of the seven predictors, with that of λr relative to itself.
_LARGEST_SE = [("the range", 2.0), ("the angle", 2.0), ("the level", 5.0)] * 2 + [("the range slope", 1.0)]


class Optimum(NamedTuple):
    """Where the search ended."""

    coefficients: np.ndarray
    log_likelihood: float
    converged: bool
    evaluations: int
    information: np.ndarray  # the search's own approximation to minus the Hessian
    free: np.ndarray  # which coefficients are not on a bound
    step: np.ndarray  # the next one, which was not taken


@np.errstate(all="ignore")  # a trial step may overflow, and is then rejected
def maximise(
    likelihood: Likelihood, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, tolerance: float = 1e-6
) -> Optimum:
    """Search from ``start`` until the predicted fall in deviance is below ``tolerance``."""
    point = np.clip(start, lower, upper)
    likelihood.prepare(point)
    value, gradient, curvature = likelihood.evaluate(point, outer=True)
    evaluations, restarted, converged = 1, False, False
    for _ in range(_MOST_STEPS):
        step = _newton_step(curvature, gradient, np.where(gradient < 0, point == lower, point == upper))
        gain = gradient @ step
        converged = bool(np.isfinite(value) and gain < tolerance)
        if converged or not np.isfinite(value + gain):
            break
        # No predictor may move by more than one unit, nor λr, the last coefficient, by more than half of itself.
        step /= max(1.0, np.abs(likelihood.flat_matrix @ step).max(), 2 * abs(step[-1]) / point[-1])
        for _ in range(25):  # backtracking, by Armijo's rule
            trial = np.minimum(np.maximum(point + step, lower), upper)
            if not likelihood.nodes_cover(trial):  # nodes that miss the hazard would overstate the likelihood
                likelihood.prepare(trial)
            new_value, new_gradient, outer = likelihood.evaluate(trial, outer=gain > _BHHH_ABOVE)
            evaluations += 1
            if np.isfinite(new_gradient @ step) and new_value > value + 1e-4 * max(0.0, gradient @ (trial - point)):
                break
            step *= 0.4
        else:
            if restarted:
                converged = bool(gain < 1e-3)
                break
            (value, gradient, curvature), restarted = likelihood.evaluate(point, outer=True), True
            continue
        curvature = outer if gain > _BHHH_ABOVE else _bfgs_update(curvature, trial - point, gradient - new_gradient)
        point, value, gradient, restarted = trial, new_value, new_gradient, False
    return Optimum(point, value, converged, evaluations, curvature, (point > lower) & (point < upper), step)


def _newton_step(curvature: np.ndarray, gradient: np.ndarray, held: np.ndarray) -> np.ndarray:
    """B⁻¹ g in the coefficients that are not ``held`` on a bound. A small ridge keeps B from being singular."""
    free = ~held
    ridged = curvature * free * free[:, None]
    ridged.flat[:: len(free) + 1] += 1e-10 * curvature.diagonal() + 1e-200
    return np.linalg.solve(ridged, gradient * free)


def _bfgs_update(B: np.ndarray, s: np.ndarray, y: np.ndarray) -> np.ndarray:
    """B + y y′ / y′s − B s s′B / s′B s, for the step s and the fall y in the gradient, unless y′s is not positive."""
    Bs = B @ s
    return B + y[:, None] * (y / (y @ s)) - Bs[:, None] * (Bs / (s @ Bs)) if y @ s > 0 else B


def starting_point(likelihood: Likelihood) -> np.ndarray:
    """Coefficients that give every stratum the same plausible hazard, on the scale of the distances seen."""
    typical = max(float(np.median(likelihood.distance_m[: len(likelihood.cell)])), 1.0)
    wanted = np.array([np.log(typical), np.log(75.0), 0.0] * 2 + [3 / typical])
    return np.linalg.lstsq(likelihood.flat_matrix, np.tile(wanted, len(likelihood.matrix)))[0]


def observed_information(likelihood: Likelihood, coefficients: np.ndarray) -> np.ndarray:
    """Minus the Hessian, by central differences of the exact gradient.

    The steps are orthogonal in the predictors, so a covariate such as an uncentred year loses no precision.
    """
    matrix = likelihood.strata.matrix
    inverse = np.linalg.qr(matrix.reshape(-1, len(coefficients)), mode="r")
    inverse *= np.abs(matrix @ np.linalg.inv(inverse)).max(axis=(0, 1))[:, None] / 1e-4
    inverse[-1] /= coefficients[-1]
    moves = np.linalg.inv(inverse)
    changes = [likelihood.evaluate(coefficients - s)[1] - likelihood.evaluate(coefficients + s)[1] for s in moves.T]
    inner = np.array(changes) @ moves / 2
    return inverse.T @ ((inner + inner.T) / 2) @ inverse


def covariance_of(optimum: Optimum) -> np.ndarray:
    """The covariance of the free coefficients, and zero for the rest. It is huge where the likelihood has no peak."""
    covariance, both = np.zeros_like(optimum.information), np.ix_(optimum.free, optimum.free)
    part = np.where(np.isfinite(optimum.information), optimum.information, 0.0)[both]
    scale = 1 / np.sqrt(np.maximum(np.abs(part.diagonal()), 1e-12))
    values, vectors = np.linalg.eigh(part * scale * scale[:, None])
    covariance[both] = (vectors / np.maximum(values, 1e-13)) @ vectors.T * scale * scale[:, None]
    return covariance


def undetermined(likelihood: Likelihood, optimum: Optimum, margin: float = 1.0) -> str:
    """The parts of the hazard whose standard error, times ``margin``, is enormous under some of the conditions."""
    matrix = likelihood.strata.matrix
    variances = margin**2 * ((matrix @ covariance_of(optimum)) * matrix).sum(axis=2).max(axis=0)
    variances[RANGE_SLOPE] /= optimum.coefficients[-1] ** 2
    parts = [name for (name, most), variance in zip(_LARGEST_SE, variances, strict=True) if not variance <= most**2]
    return " and ".join(dict.fromkeys(parts))


def assess(likelihood: Likelihood, optimum: Optimum, names: tuple[str, ...]) -> tuple[np.ndarray, tuple[str, ...]]:
    """The inverse of the observed information, with NaN for coefficients on a bound, and any problems of the fit."""
    optimum = optimum._replace(information=observed_information(likelihood, optimum.coefficients))
    covariance, problems = covariance_of(optimum), [] if optimum.converged else [NO_MAXIMUM]
    if parts := undetermined(likelihood, optimum):
        errors, units = np.sqrt(np.diag(covariance)), np.append(np.ones(len(names) - 1), optimum.coefficients[-1])
        worst = np.argmax(errors * np.abs(likelihood.strata.matrix).max(axis=(0, 1)) / units)
        problems.append(
            f"the data do not determine {parts} (the standard error of {names[worst]} is {errors[worst]:.3g})"
        )
    return np.where(optimum.free & optimum.free[:, None], covariance, np.nan), tuple(problems)

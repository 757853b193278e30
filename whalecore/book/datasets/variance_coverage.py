"""Whether the intervals of the additional variance, and of the total, hold the truth as often as they claim."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import chi2, t

from whalecore import book, variance
from whalecore.book.datasets import antarctic, brydes
from whalecore.book.datasets.brydes import Truth
from whalecore.variance.profiles import critical_value

LEVEL = 0.95


def antarctic_truth(formula: str = antarctic.AREA_TRENDS) -> Truth:
    """The Antarctic design, with its fit to the "Definite" estimates as the truth. The total is that of 2000."""
    y, X, V = antarctic.design(formula)
    fit = variance.reml(y, X, V)
    return Truth(antarctic.printed_frame("definite"), X, np.diag(V), np.eye(len(y)), fit.coefficients, fit.variance)


def with_equal_cvs(truth: Truth) -> Truth:
    """The control: with independent errors of one size, the REML estimate is a shifted χ²."""
    return replace(truth, V=truth.V.diagonal().mean() * np.eye(len(truth.V)))


def exact_profile_coverage(truth: Truth) -> float:
    """The coverage of the profile interval in the control, from the χ² distribution alone."""
    freedom, noise = len(truth.X) - truth.X.shape[1], truth.V[0, 0]
    floor = noise / (noise + truth.variance)

    def excess(ratio: float) -> float:  # the residual mean square over its expectation
        fitted = max(ratio, floor)
        return freedom * (ratio - np.log(fitted) - ratio / fitted) - chi2.ppf(LEVEL, 1)

    low = brentq(excess, 0, 1) if excess(0) > 0 else 0.0
    return float(np.diff(chi2.cdf([freedom * low, freedom * brentq(excess, 1, 100)], freedom))[0])


def sd_intervals(truth: Truth, count: int) -> dict[str, float]:
    """The bias and RMSE of the additional SD, and the coverage of its profile and Wald intervals."""
    fits = variance.reml(_draw(truth, count), truth.X, truth.V, Z=truth.Z)
    errors = fits.sd - np.sqrt(truth.variance)
    row = {
        "sd": np.sqrt(truth.variance),
        "bias": errors.mean(),
        "bias_mcse": errors.std(ddof=1) / np.sqrt(count),
        "rmse": np.sqrt(np.mean(errors**2)),
        "zero": fits.on_boundary.mean(),
    }
    for method in ("profile", "wald"):
        low, high = fits.interval(LEVEL, method=method)
        row |= {method: np.mean((low <= truth.variance) & (truth.variance <= high))}
        row |= {f"{method}_below": np.mean(high < truth.variance)}
    return row


def total_intervals(truth: Truth, count: int) -> pd.DataFrame:
    """The relative bias and RMSE of the total, and the coverage of its log-normal interval, made in five ways."""
    logs, z = _draw(truth, count), critical_value(LEVEL)
    without, fitted, known = (
        variance.reml(logs, truth.X, truth.V, Z=truth.Z, variance=held) for held in (0.0, None, truth.variance)
    )
    ignoring, allowing = truth.sums(without), truth.sums(fitted)
    student = t.ppf(0.5 + LEVEL / 2, len(truth.X) - truth.X.shape[1])
    ways = {
        "without": (ignoring["plain"] / truth.total, z * ignoring["cv"]),
        "with": (allowing["plain"] / truth.total, z * allowing["cv"]),
        "added": (allowing["added"] / truth.total, z * allowing["cv"]),
        "subtracted": (allowing["subtracted"] / truth.total, student * allowing["cv"]),
        "control": (np.exp(known.coefficients[0] - truth.coefficients[0]), z * np.sqrt(known.covariance[0, 0])),
    }
    rows = {
        name: {
            "bias": np.mean(ratio) - 1,
            "bias_mcse": np.std(ratio, ddof=1) / np.sqrt(count),
            "rmse": np.sqrt(np.mean((ratio - 1) ** 2)),
            "coverage": np.mean(np.abs(np.log(ratio)) <= margin),
            "above": np.mean(np.log(ratio) > margin),
        }
        for name, (ratio, margin) in ways.items()
    }
    return pd.DataFrame(rows).T


def designs() -> dict[str, Truth]:
    """The two papers' designs, at their own estimates."""
    return {"Annex H": brydes.truth(), "Antarctic": antarctic_truth()}


def _draw(truth: Truth, count: int) -> np.ndarray:
    return truth.simulate(count, np.random.default_rng(book.seed("variance-coverage")))

"""The arithmetic of one step of the search. On a dozen coefficients, NumPy's overhead would be a quarter of a fit."""

import numpy as np

from whalecore.compiling import compiled
from whalecore.hazard.likelihood import PREDICTORS, RANGE_SLOPE


@compiled(error_model="numpy")
def newton(
    curvature: np.ndarray,
    gradient: np.ndarray,
    point: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    work: np.ndarray,
    step: np.ndarray,
) -> float:
    """Put Newton's step in ``step``, and give twice the gain that it predicts, or NaN if an input is not finite.

    A coefficient that presses against its limit stays there. The curvature is positive semidefinite, so elimination
    needs no pivoting, and a trace of ridge keeps a flat direction from stopping it.
    """
    count, gain = len(step), 0.0
    for row in range(count):
        held = (gradient[row] < 0 and point[row] == lower[row]) or (gradient[row] > 0 and point[row] == upper[row])
        step[row] = gradient[row]
        for column in range(count):
            work[row, column] = curvature[row, column]
            gain += 0 * curvature[row, column]
        work[row, row] = np.inf if held else curvature[row, row] * (1 + 1e-10) + 1e-200
    for pivot in range(count):
        for row in range(pivot + 1, count):
            factor = work[row, pivot] / work[pivot, pivot]
            step[row] -= factor * step[pivot]
            for column in range(pivot + 1, count):
                work[row, column] -= factor * work[pivot, column]
    for row in range(count - 1, -1, -1):
        for column in range(row + 1, count):
            step[row] -= work[row, column] * step[column]
        step[row] /= work[row, row]
        gain += gradient[row] * step[row]
    return gain


@compiled(error_model="numpy")
def shorten(matrix: np.ndarray, point: np.ndarray, step: np.ndarray) -> None:
    """Scale a step down until no predictor moves by more than one unit, nor λr by more than half of itself."""
    slope, longest = 0.0, 1.0
    for at in range(len(point)):
        slope += matrix[0, RANGE_SLOPE, at] * point[at]
    for stratum in range(len(matrix)):
        for predictor in range(PREDICTORS):
            change = 0.0
            for at in range(len(step)):
                change += matrix[stratum, predictor, at] * step[at]
            change = 2 * abs(change) / slope if predictor == RANGE_SLOPE else abs(change)
            longest = change if change > longest else longest
    for at in range(len(step)):
        step[at] /= longest


@compiled(error_model="numpy")
def take(
    point: np.ndarray, step: np.ndarray, lower: np.ndarray, upper: np.ndarray, gradient: np.ndarray, out: np.ndarray
) -> float:
    """Put the end of a step in ``out``, stopping at the limits, and give the rise that the gradient promises there."""
    rise = 0.0
    for at in range(len(point)):
        end = point[at] + step[at]
        out[at] = lower[at] if end < lower[at] else upper[at] if end > upper[at] else end
        rise += gradient[at] * (out[at] - point[at])
    return rise


@compiled(error_model="numpy")
def learn(curvature: np.ndarray, moved: np.ndarray, turned: np.ndarray, pushed: np.ndarray) -> None:
    """The BFGS update in place, if the gradient turned as it does near a peak. ``pushed`` is working space."""
    bend = expected = 0.0
    for row in range(len(moved)):
        pushed[row] = 0.0
        for column in range(len(moved)):
            pushed[row] += curvature[row, column] * moved[column]
        bend, expected = bend + moved[row] * turned[row], expected + moved[row] * pushed[row]
    if bend > 0:
        for row in range(len(moved)):
            for column in range(len(moved)):
                curvature[row, column] += turned[row] * turned[column] / bend - pushed[row] * pushed[column] / expected

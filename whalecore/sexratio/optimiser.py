"""A compiled, damped Newton search within limits, for one block of :mod:`.objective` along a row of capacities."""

import math

import numpy as np

from whalecore.sexratio import objective
from whalecore.vectormath import compiled

GRADIENT_TOLERANCE = 1e-5  # The paper began with this criterion and had to relax it to 1e-3.
MOST_STEPS = 2000
LONGEST_STEP = 4.0
TRACKS = 3  # Local optima that are followed from one capacity to the next.


@compiled()
def _solve(at: np.ndarray, damping: float, free: np.ndarray, factor: np.ndarray, step: np.ndarray) -> bool:
    """Solve (H + damping I) step = −g in the free parameters by Cholesky's method, if that is positive definite."""
    n = step.size
    for i in range(n):
        for j in range(i + 1):
            value = at[i, j] * free[i] * free[j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = value * factor[j, j]
            elif value + damping > 0.0:
                factor[i, i] = 1.0 / math.sqrt(value + damping)
            else:
                return False
        value = -at[n, i] * free[i]
        for k in range(i):
            value -= factor[i, k] * step[k]
        step[i] = value * factor[i, i]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            step[i] -= factor[k, i] * step[k]
        step[i] *= factor[i, i]
    return True


@compiled(objective)
def _descend(
    kind: int,
    beta_binomial: bool,
    x: np.ndarray,
    limits: np.ndarray,
    ratio: np.ndarray,
    females: np.ndarray,
    layout: np.ndarray,
    yearly: np.ndarray,
    work: np.ndarray,
) -> tuple[float, float]:
    """Move ``x`` to a local minimum within its limits. Return -ln L and the largest gradient that no limit blocks.

    Each step is Levenberg's, −(H + damping I)⁻¹ g. The damping falls after a success and rises after a failure.
    """
    n = x.size
    at, ahead, factor = work[0], work[1], work[2]
    free, step, trial = work[3, 0], work[3, 1], work[3, 2]
    value, damping, steepest = np.inf, 1e-2, np.inf
    for i in range(n):
        trial[i] = x[i]
    for steps in range(MOST_STEPS + 1):
        new = objective.objective(kind, beta_binomial, trial, ratio, females, layout, yearly, ahead)
        if steps == 0 or new <= value + 1e-13 * (1.0 + abs(value)):  # The last steps gain less than rounding error.
            value, damping, at, ahead = new, max(damping / 5.0, 1e-12) if steps else damping, ahead, at
            for i in range(n):
                x[i] = trial[i]
        else:
            damping = max(5.0 * damping, 1e-7)
        steepest = 0.0
        for i in range(n):
            blocked = (x[i] <= limits[0, i] and at[n, i] >= 0.0) or (x[i] >= limits[1, i] and at[n, i] <= 0.0)
            free[i] = 0.0 if blocked else 1.0
            steepest = max(steepest, free[i] * abs(at[n, i]))
        if steepest < GRADIENT_TOLERANCE or damping > 1e15:
            break
        length = 0.0
        while length == 0.0 and damping <= 1e15:
            if not _solve(at, damping, free, factor, step):
                damping = max(4.0 * damping, 1e-7)
                continue
            length = 1.0
            for i in range(n):
                if step[i] != 0.0:
                    room = limits[1, i] - x[i] if step[i] > 0.0 else x[i] - limits[0, i]
                    length = min(length, min(room, LONGEST_STEP) / abs(step[i]))
                    if room <= 0.0:
                        free[i] = 0.0
        for i in range(n):
            trial[i] = x[i] + length * step[i]
            if trial[i] < limits[0, i] + 1e-10:
                trial[i] = limits[0, i]
            elif trial[i] > limits[1, i] - 1e-10:
                trial[i] = limits[1, i]
    return value, steepest


@compiled()
def _keep(tracks: np.ndarray, values: np.ndarray, x: np.ndarray, value: float) -> None:
    """Put a local optimum in the place of the worst track, if it is better and not there already."""
    worst = 0
    for t in range(values.size):
        if abs(values[t] - value) < 1e-2:
            worst = t
            break
        if values[t] > values[worst]:
            worst = t
    if value < values[worst]:
        values[worst] = value
        for i in range(x.size):
            tracks[worst, i] = x[i]


@compiled(objective)
def sweep(
    kind: int,
    beta_binomial: bool,
    starts: np.ndarray,
    afresh: np.ndarray,
    limits: np.ndarray,
    ratio: np.ndarray,
    females: np.ndarray,
    layout: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit a block to each data set, ``females[set]``, along a row of trajectories, ``ratio[set, column]``.

    The columns run from the largest capacity down, and a column of NaN is impossible. Each starts from the best few
    optima of the one before, and those marked in ``afresh[set, column]`` from all of ``starts[set]`` as well. If there
    are several starts, the optima are then carried back up the row. Each set has its own ``limits[set]``.

    Returns -ln L, the parameters, and the largest free gradient, each by set and column.
    """
    (sets, columns), n = afresh.shape, starts.shape[2]
    best, found, steepest = np.full(afresh.shape, np.inf), np.zeros((sets, columns, n)), np.zeros(afresh.shape)
    yearly, work, x = np.zeros((objective.YEARLY_ROWS, layout.shape[1])), np.zeros((4, n + 1, n)), np.zeros(n)
    tracks, values = np.zeros((2, TRACKS, n)), np.zeros((2, TRACKS))
    several = starts.shape[1] > 1
    for i in range(sets):
        now = 0
        values[now] = np.inf
        for visit in range(2 * columns - 1 if several else columns):
            j = visit if visit < columns else 2 * columns - 2 - visit
            if math.isnan(ratio[i, j, 0]):
                continue
            before, now = now, 1 - now
            values[now] = np.inf
            fresh = visit == 0 or (several and visit < columns and afresh[i, j])
            for t in range(TRACKS + (starts.shape[1] if fresh else 0)):
                if t < TRACKS and values[before, t] == np.inf:
                    continue
                for p in range(n):
                    start = tracks[before, t, p] if t < TRACKS else starts[i, t - TRACKS, p]
                    x[p] = min(max(start, limits[i, 0, p]), limits[i, 1, p])
                value, gradient = _descend(
                    kind, beta_binomial, x, limits[i], ratio[i, j], females[i], layout, yearly, work
                )
                _keep(tracks[now], values[now], x, value)
                if value < best[i, j]:
                    best[i, j], steepest[i, j] = value, gradient
                    for p in range(n):
                        found[i, j, p] = x[p]
    return best, found, steepest

"""A compiled, damped Newton search with box constraints, for one block of :mod:`.objective` at several capacities.

Arrays are copied by explicit loops, since numba is slow to compile the assignment of one array to another.
"""

import math

import numpy as np

from whalecore.sexratio import objective
from whalecore.vectormath import compiled

GRADIENT_TOLERANCE = 1e-5  # The paper began with this criterion and had to relax it to 1e-3.
MAX_STEPS = 2000
LONGEST_STEP = 4.0
KEPT_OPTIMA = 3  # Local optima that are followed from one capacity to the next.


@compiled(forceinline=True)
def _solve(derivatives: np.ndarray, damping: float, free: np.ndarray, factor: np.ndarray, step: np.ndarray) -> bool:
    """Solve (H + damping I) step = −g in the free parameters by Cholesky's method.

    Returns False if the matrix is not positive definite. ``derivatives`` holds H and g as :func:`.objective.objective`
    writes them, and the diagonal of ``factor`` holds reciprocals.
    """
    n = step.size
    for i in range(n):
        for j in range(i + 1):
            value = derivatives[i, j] * free[i] * free[j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = value * factor[j, j]
            elif value + damping > 0.0:
                factor[i, i] = 1.0 / math.sqrt(value + damping)
            else:
                return False
        value = -derivatives[n, i] * free[i]
        for k in range(i):
            value -= factor[i, k] * step[k]
        step[i] = value * factor[i, i]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            step[i] -= factor[k, i] * step[k]
        step[i] *= factor[i, i]
    return True


@compiled(objective)
def _minimise(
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
    """Move ``x`` to a local minimum within its limits. Return -ln L and the largest projected gradient.

    Each step is Levenberg's, −(H + damping I)⁻¹ g. The damping falls after a success and rises after a failure.
    """
    n = x.size
    derivatives, proposed, factor = work[0], work[1], work[2]
    free, step, trial = work[3, 0], work[3, 1], work[3, 2]
    value, damping, gradient_norm = np.inf, 1e-2, np.inf
    for i in range(n):
        trial[i] = x[i]
    for steps in range(MAX_STEPS + 1):
        new = objective.objective(kind, beta_binomial, trial, ratio, females, layout, yearly, proposed)
        if steps == 0 or new <= value + 1e-13 * (1.0 + abs(value)):  # Allow for rounding error near the minimum.
            value, damping = new, max(damping / 5.0, 1e-12) if steps else damping
            derivatives, proposed = proposed, derivatives
            for i in range(n):
                x[i] = trial[i]
        else:
            damping = max(5.0 * damping, 1e-7)
        gradient_norm = 0.0
        for i in range(n):
            slope = derivatives[n, i]
            blocked = (x[i] <= limits[0, i] and slope >= 0.0) or (x[i] >= limits[1, i] and slope <= 0.0)
            free[i] = 0.0 if blocked else 1.0
            gradient_norm = max(gradient_norm, free[i] * abs(slope))
        if gradient_norm < GRADIENT_TOLERANCE or damping > 1e15:
            break
        length = 0.0
        while length == 0.0 and damping <= 1e15:
            if not _solve(derivatives, damping, free, factor, step):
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
    return value, gradient_norm


@compiled()
def _keep(optima: np.ndarray, values: np.ndarray, x: np.ndarray, value: float) -> None:
    """Keep a local optimum in place of the worst one kept, or of one with nearly its value, if it is better."""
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
            optima[worst, i] = x[i]


@compiled(objective, allocates=True)
def sweep(
    kind: int,
    beta_binomial: bool,
    starts: np.ndarray,
    restart: np.ndarray,
    limits: np.ndarray,
    ratio: np.ndarray,
    females: np.ndarray,
    layout: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit a block to each data set, ``females[set]``, along a row of trajectories, ``ratio[set, column]``.

    The columns run from the largest capacity down, and a column of NaN is impossible. Each starts from the best few
    optima of the one before, and those marked in ``restart[set, column]`` from all of ``starts[set]`` as well. If there
    are several starts, a second pass then warm-starts each column from the next smaller capacity. Each set has its
    own ``limits[set]``.

    Returns -ln L, the parameters, and the largest projected gradient, each by set and column.
    """
    (sets, columns), n = restart.shape, starts.shape[2]
    best, found, gradient_norm = np.full(restart.shape, np.inf), np.zeros((sets, columns, n)), np.zeros(restart.shape)
    yearly, work, x = np.zeros((objective.YEARLY_ROWS, layout.shape[1])), np.zeros((4, n + 1, n)), np.zeros(n)
    optima, values = np.zeros((2, KEPT_OPTIMA, n)), np.zeros((2, KEPT_OPTIMA))
    multi_start = starts.shape[1] > 1
    for i in range(sets):
        now = 0
        values[now] = np.inf
        for visit in range(2 * columns - 1 if multi_start else columns):
            j = visit if visit < columns else 2 * columns - 2 - visit
            if math.isnan(ratio[i, j, 0]):
                continue
            before, now = now, 1 - now
            values[now] = np.inf
            fresh = visit == 0 or (multi_start and visit < columns and restart[i, j])
            for t in range(KEPT_OPTIMA + (starts.shape[1] if fresh else 0)):
                if t < KEPT_OPTIMA and values[before, t] == np.inf:
                    continue
                for p in range(n):
                    start = optima[before, t, p] if t < KEPT_OPTIMA else starts[i, t - KEPT_OPTIMA, p]
                    x[p] = min(max(start, limits[i, 0, p]), limits[i, 1, p])
                value, gradient = _minimise(
                    kind, beta_binomial, x, limits[i], ratio[i, j], females[i], layout, yearly, work
                )
                _keep(optima[now], values[now], x, value)
                if value < best[i, j]:
                    best[i, j], gradient_norm[i, j] = value, gradient
                    for p in range(n):
                        found[i, j, p] = x[p]
    return best, found, gradient_norm

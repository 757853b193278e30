"""Compiled kernels for the catch likelihood, its exact derivatives, and a damped Newton search within limits.

Given the population's trajectory, the likelihood falls into blocks that share no parameter. A block's parameters are:

``CONSTANT``
    ln λ, and the dispersion.
``LINEAR``
    ln λ at each end of the trend, and the dispersion.
``REDISTRIBUTION``
    For each stratum, the log of the males' relative catchability in the middle year; the logit of the females' share in
    NW+CW in the first and the last year; the same for males; and each stratum's dispersion. The paper's α and β refer
    to the year 0, which makes them almost collinear, and its λ runs off to 0 or infinity with them. These do neither.

The dispersion is ln σ, or for the beta-binomial 100 θ, where θ / (1 + θ) is the correlation between two whales' sexes.
``layout[observation]`` is the number sexed, the position along the trend (0 to 1), and the stratum within the block.
"""

import math

import numpy as np
from numba import njit

CONSTANT, LINEAR, REDISTRIBUTION = range(3)
FEMALES_FIRST, FEMALES_LAST, MALES_FIRST, MALES_LAST = range(2, 6)  # Where a redistribution block has its logits.
LOGITS = slice(FEMALES_FIRST, MALES_LAST + 1)
GRADIENT_TOLERANCE = 1e-5  # The paper began with this criterion and had to relax it to 1e-3.
MOST_STEPS = 2000
LONGEST_STEP = 4.0
THETA_SCALE = 0.01
TRACKS = 3  # Local optima that are followed from one capacity to the next.

Terms = tuple[float, float, float, float, float, float]


@njit(cache=True, error_model="numpy")
def _normal(females: float, sexed: float, female_share: float, log_sigma: float, precision: float) -> Terms:
    """Return one year's -ln L (the second eq. 6) and its derivatives by η, ηη, s, ss and ηs.

    η is the log of the odds that a caught whale is male, and s is the dispersion.
    """
    expected, rest = sexed * female_share, 1.0 - female_share
    scaled = females * females / expected
    misfit = precision * (females - expected) ** 2 / expected
    pull = precision * rest * (scaled - expected)
    curvature = 0.5 * (female_share * (pull - rest) + precision * rest * rest * (scaled + expected))
    value = 0.5 * (misfit + math.log(expected)) + log_sigma
    return value, 0.5 * (pull - rest), curvature, 1.0 - misfit, 2.0 * misfit, -pull


@njit(cache=True, error_model="numpy")
def _rising(base: float, theta: float, count: float) -> Terms:
    """Return the sum of ln(base + iθ) over i < count, and its derivatives by b, bb, θ, θθ and bθ."""
    value = b = bb = t = tt = bt = 0.0
    product = 1.0
    for i in range(int(count)):
        term = base + i * theta
        product *= term
        if not 1e-200 < product < 1e200:
            value, product = value + math.log(product), 1.0
        inverse = 1.0 / term
        b += inverse
        t += i * inverse
        bb -= inverse * inverse
        bt -= i * inverse * inverse
        tt -= i * i * inverse * inverse
    return value + math.log(product), b, bb, t, tt, bt


@njit(cache=True, error_model="numpy")
def _beta_binomial(females: float, sexed: float, female_share: float, dispersion: float) -> Terms:
    """Return what :func:`_normal` does for the beta-binomial, without the binomial coefficient."""
    theta, slope = THETA_SCALE * dispersion, -female_share * (1.0 - female_share)
    f, m = _rising(female_share, theta, females), _rising(1.0 - female_share, theta, sexed - females)
    n = _rising(1.0, theta, sexed)
    by_share = m[1] - f[1]
    return (
        n[0] - f[0] - m[0],
        by_share * slope,
        -(f[2] + m[2]) * slope * slope + by_share * slope * (2.0 * female_share - 1.0),
        THETA_SCALE * (n[3] - f[3] - m[3]),
        THETA_SCALE * THETA_SCALE * (n[4] - f[4] - m[4]),
        THETA_SCALE * (m[5] - f[5]) * slope,
    )


@njit(cache=True, error_model="numpy")
def objective(
    kind: int,
    beta_binomial: bool,
    x: np.ndarray,
    ratio: np.ndarray,
    females: np.ndarray,
    layout: np.ndarray,
    out: np.ndarray,
) -> float:
    """Return a block's -ln L at ``x``, given the males per female in each observation's year.

    With n parameters, ``out`` is (n + 2) by n. It receives the Hessian's lower triangle and, in row n, the gradient.
    """
    n = x.size
    means = 6 if kind == REDISTRIBUTION else n - 1
    for i in range(n + 2):
        for j in range(n):
            out[i, j] = 0.0
    slopes = n + 1  # The row that holds the derivatives of η.
    first, second = math.exp(x[0]), math.exp(x[1])
    precisions = math.exp(-2.0 * x[means]), math.exp(-2.0 * x[n - 1])
    mid_f = mid_m = south_f = south_m = bend = bend_f = bend_m = total = pull = 0.0
    if kind == REDISTRIBUTION:
        south_f, south_m = (
            math.exp(-0.5 * (x[FEMALES_FIRST] + x[FEMALES_LAST])),
            math.exp(-0.5 * (x[MALES_FIRST] + x[MALES_LAST])),
        )
        mid_f, mid_m = 1.0 / (1.0 + south_f), 1.0 / (1.0 + south_m)
        first *= mid_f / mid_m
        second *= mid_f * south_f / (mid_m * south_m)
    position = -1.0
    for k in range(females.size):
        late, stratum = layout[k, 1], int(layout[k, 2])
        early = 1.0 - late
        if kind == CONSTANT:
            selectivity = first
            out[slopes, 0] = 1.0
        elif kind == LINEAR:
            selectivity = early * first + late * second
            out[slopes, 1] = late * second / selectivity
            out[slopes, 0] = 1.0 - out[slopes, 1]
            bend = out[slopes, 0] * out[slopes, 1]
        else:
            if late != position:  # The two strata of a year share these.
                position = late
                south_f, south_m = (
                    math.exp(-early * x[FEMALES_FIRST] - late * x[FEMALES_LAST]),
                    math.exp(-early * x[MALES_FIRST] - late * x[MALES_LAST]),
                )
            north_f, north_m = 1.0 / (1.0 + south_f), 1.0 / (1.0 + south_m)
            selectivity = (second * south_m / south_f if stratum else first) * north_m / north_f
            out[slopes, 0], out[slopes, 1] = 1.0 - stratum, stratum
            away = 1.0 - stratum
            out[slopes, FEMALES_FIRST] = 0.5 * (away - mid_f) - early * (away - north_f)
            out[slopes, FEMALES_LAST] = 0.5 * (away - mid_f) - late * (away - north_f)
            out[slopes, MALES_FIRST] = early * (away - north_m) - 0.5 * (away - mid_m)
            out[slopes, MALES_LAST] = late * (away - north_m) - 0.5 * (away - mid_m)
            bend_f, bend_m = north_f * (1.0 - north_f), -north_m * (1.0 - north_m)
        female_share, s = 1.0 / (1.0 + selectivity * ratio[k]), means + stratum
        if beta_binomial:
            terms = _beta_binomial(females[k], layout[k, 0], female_share, x[s])
        else:
            terms = _normal(females[k], layout[k, 0], female_share, x[s], precisions[stratum])
        value, by_odds, by_odds_twice, by_dispersion, by_dispersion_twice, by_both = terms
        total += value
        pull += by_odds
        out[n, s] += by_dispersion
        out[s, s] += by_dispersion_twice
        for i in range(means):
            slope = out[slopes, i]
            out[n, i] += by_odds * slope
            out[s, i] += by_both * slope
            for j in range(i + 1):
                out[i, j] += by_odds_twice * slope * out[slopes, j]
        if kind == LINEAR:
            _add_curvature(out, 0, by_odds * bend, 1.0, -1.0)
        elif kind == REDISTRIBUTION:
            _add_curvature(out, FEMALES_FIRST, by_odds * bend_f, early, late)
            _add_curvature(out, MALES_FIRST, by_odds * bend_m, early, late)
    if kind == REDISTRIBUTION:
        _add_curvature(out, FEMALES_FIRST, -pull * mid_f * (1.0 - mid_f), 0.5, 0.5)
        _add_curvature(out, MALES_FIRST, pull * mid_m * (1.0 - mid_m), 0.5, 0.5)
    return total


@njit(cache=True, error_model="numpy")
def _add_curvature(out: np.ndarray, at: int, weight: float, a: float, b: float) -> None:
    """Add weight × (a, b)(a, b)ᵀ to the Hessian of two neighbouring parameters."""
    out[at, at] += weight * a * a
    out[at + 1, at] += weight * a * b
    out[at + 1, at + 1] += weight * b * b


@njit(cache=True, error_model="numpy")
def _solve(at: np.ndarray, damping: float, free: np.ndarray, factor: np.ndarray, step: np.ndarray) -> bool:
    """Find the damped Newton step in the free parameters by Cholesky's method, unless the matrix is not positive."""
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


@njit(cache=True, error_model="numpy")
def _descend(
    kind: int,
    beta_binomial: bool,
    x: np.ndarray,
    limits: np.ndarray,
    ratio: np.ndarray,
    females: np.ndarray,
    layout: np.ndarray,
    work: np.ndarray,
    tolerance: float,
) -> tuple[float, float]:
    """Move ``x`` to a local minimum within its limits. Return -ln L and the largest gradient that no limit blocks."""
    n = x.size
    at, ahead, factor = work[0], work[1], work[2]
    free, step, trial = work[3, 0], work[3, 1], work[3, 2]
    value, damping, steepest = objective(kind, beta_binomial, x, ratio, females, layout, at), 1e-2, np.inf
    for _ in range(MOST_STEPS):
        steepest = 0.0
        for i in range(n):
            blocked = (x[i] <= limits[0, i] and at[n, i] >= 0.0) or (x[i] >= limits[1, i] and at[n, i] <= 0.0)
            free[i] = 0.0 if blocked else 1.0
            steepest = max(steepest, free[i] * abs(at[n, i]))
        if steepest < tolerance or damping > 1e15:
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
        new = objective(kind, beta_binomial, trial, ratio, females, layout, ahead)
        if new <= value + 1e-13 * (1.0 + abs(value)):  # The last steps gain less than rounding error.
            value, damping = new, max(damping / 5.0, 1e-12)
            for i in range(n):
                x[i] = trial[i]
            for i in range(n + 1):
                for j in range(n):
                    at[i, j] = ahead[i, j]
        else:
            damping = max(5.0 * damping, 1e-7)
    return value, steepest


@njit(cache=True, error_model="numpy")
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


@njit(cache=True, error_model="numpy")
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
    sets, columns, n = ratio.shape[0], ratio.shape[1], starts.shape[2]
    best, steepest = np.full((sets, columns), np.inf), np.zeros((sets, columns))
    found = np.zeros((sets, columns, n))
    work, x = np.zeros((4, n + 2, n)), np.zeros(n)
    tracks, values = np.zeros((2, TRACKS, n)), np.zeros((2, TRACKS))
    several = starts.shape[1] > 1
    for i in range(sets):
        now = 0
        for t in range(TRACKS):
            values[now, t] = np.inf
        for visit in range(2 * columns - 1 if several else columns):
            j = visit if visit < columns else 2 * columns - 2 - visit
            if math.isnan(ratio[i, j, 0]):
                continue
            before, now = now, 1 - now
            for t in range(TRACKS):
                values[now, t] = np.inf
            fresh = visit == 0 or (several and visit < columns and afresh[i, j])
            for t in range(TRACKS + (starts.shape[1] if fresh else 0)):
                if t < TRACKS and values[before, t] == np.inf:
                    continue
                for p in range(n):
                    x[p] = tracks[before, t, p] if t < TRACKS else starts[i, t - TRACKS, p]
                value, gradient = _descend(
                    kind, beta_binomial, x, limits[i], ratio[i, j], females[i], layout, work, GRADIENT_TOLERANCE
                )
                _keep(tracks[now], values[now], x, value)
                if value < best[i, j]:
                    best[i, j], steepest[i, j] = value, gradient
                    for p in range(n):
                        found[i, j, p] = x[p]
    return best, found, steepest

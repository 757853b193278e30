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
``layout[observation]`` is the number sexed, the position along the trend (0 to 1), the stratum within the block, and
the year's position in the trajectory.
"""

import math

import numpy as np

from whalecore.sexratio.kernels import inner, kernel

CONSTANT, LINEAR, REDISTRIBUTION = range(3)
FEMALES_FIRST, FEMALES_LAST, MALES_FIRST, MALES_LAST = range(2, 6)  # Where a redistribution block has its logits.
LOGITS, DISPERSIONS = slice(FEMALES_FIRST, MALES_LAST + 1), MALES_LAST + 1
SEXED, POSITION, STRATUM, YEAR = range(4)  # The columns of ``layout``.
GRADIENT_TOLERANCE = 1e-5  # The paper began with this criterion and had to relax it to 1e-3.
MOST_STEPS = 2000
LONGEST_STEP = 4.0
THETA_SCALE = 0.01
TRACKS = 3  # Local optima that are followed from one capacity to the next.

Terms = tuple[float, float, float, float, float, float]


@inner
def _normal(females: float, sexed: float, odds: float, log_sigma: float, precision: float) -> Terms:
    """Return one year's -ln L (the second eq. 6) and its derivatives by η, ηη, s, ss and ηs.

    η is the log of the ``odds`` that a caught whale is male, and s is the dispersion. The value lacks half the log of
    the expected females, which :func:`_gather` supplies.
    """
    female_share = 1.0 / (1.0 + odds)
    expected, rest, inverse = sexed * female_share, odds * female_share, (1.0 + odds) / sexed
    scaled = females * females * inverse
    misfit = precision * (females - expected) * (females - expected) * inverse
    pull = precision * rest * (scaled - expected)
    curvature = 0.5 * (female_share * (pull - rest) + precision * rest * rest * (scaled + expected))
    return 0.5 * misfit + log_sigma, 0.5 * (pull - rest), curvature, 1.0 - misfit, 2.0 * misfit, -pull


@inner
def _gather(total: float, product: float, sexed: float, odds: float) -> tuple[float, float]:
    """Add half the log of a year's expected females to ``total + ln(product) / 2``, seldom taking a logarithm."""
    product *= sexed * (1.0 / (1.0 + odds))
    return (total, product) if 1e-100 < product < 1e100 else (total + 0.5 * math.log(product), 1.0)


@inner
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


@inner
def _beta_binomial(females: float, sexed: float, odds: float, dispersion: float) -> Terms:
    """Return -ln L and those derivatives for the beta-binomial, without the binomial coefficient."""
    female_share = 1.0 / (1.0 + odds)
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


@kernel
def one_stratum(
    beta_binomial: bool, x: np.ndarray, ratio: np.ndarray, females: np.ndarray, layout: np.ndarray, out: np.ndarray
) -> float:
    """Return the -ln L of a constant or a linear block at ``x``, given the males per female in each year.

    With n parameters, ``out`` is (n + 1) by n. It receives the Hessian's lower triangle and, in row n, the gradient.
    """
    n = x.size
    s, linear = n - 1, n == 3
    first, precision = math.exp(x[0]), math.exp(-2.0 * x[s])
    last = math.exp(x[1]) if linear else first
    total, product = 0.0, 1.0
    # Derivatives by a, which moves ln λ at both ends together, by b, which moves it at the last, and by s.
    by_a = by_b = by_s = by_aa = by_ab = by_bb = by_as = by_bs = by_ss = 0.0
    for k in range(females.size):
        sexed, late = layout[k, SEXED], layout[k, POSITION]
        selectivity = (1.0 - late) * first + late * last if linear else first
        odds = selectivity * ratio[int(layout[k, YEAR])]
        if beta_binomial:
            terms = _beta_binomial(females[k], sexed, odds, x[s])
        else:
            terms = _normal(females[k], sexed, odds, x[s], precision)
            total, product = _gather(total, product, sexed, odds)
        value, by_odds, by_odds_twice, by_dispersion, by_dispersion_twice, by_both = terms
        total += value
        by_a += by_odds
        by_aa += by_odds_twice
        by_s += by_dispersion
        by_ss += by_dispersion_twice
        by_as += by_both
        if linear:
            slope = late * last / selectivity
            by_b += by_odds * slope
            by_ab += by_odds_twice * slope
            by_bb += (by_odds_twice * slope + by_odds * (1.0 - slope)) * slope
            by_bs += by_both * slope
    out[n, 0], out[0, 0], out[s, 0] = by_a - by_b, by_aa - 2.0 * by_ab + by_bb, by_as - by_bs
    out[n, s], out[s, s] = by_s, by_ss
    if linear:
        out[n, 1], out[1, 0], out[1, 1], out[s, 1] = by_b, by_ab - by_bb, by_bb, by_bs
    return total + 0.5 * math.log(product)


@kernel
def two_strata(
    beta_binomial: bool, x: np.ndarray, ratio: np.ndarray, females: np.ndarray, layout: np.ndarray, out: np.ndarray
) -> float:
    """Do what :func:`one_stratum` does for a redistribution block."""
    n = DISPERSIONS + 2
    for i in range(n + 1):
        for j in range(n):
            out[i, j] = 0.0
    # south_f and south_m are each sex's odds of being in the second stratum, and mid_f and mid_m its share in the first.
    south_f = math.exp(-0.5 * (x[FEMALES_FIRST] + x[FEMALES_LAST]))
    south_m = math.exp(-0.5 * (x[MALES_FIRST] + x[MALES_LAST]))
    mid_f, mid_m = 1.0 / (1.0 + south_f), 1.0 / (1.0 + south_m)
    first, second = math.exp(x[0]) * mid_f / mid_m, math.exp(x[1]) * mid_f * south_f / (mid_m * south_m)
    precisions = math.exp(-2.0 * x[DISPERSIONS]), math.exp(-2.0 * x[DISPERSIONS + 1])
    south_f, south_m = math.exp(-x[FEMALES_FIRST]), math.exp(-x[MALES_FIRST])
    total = pull = position = gap = 0.0
    product = growth_f = growth_m = 1.0
    for k in range(females.size):
        sexed, late, stratum = layout[k, SEXED], layout[k, POSITION], 1 if layout[k, STRATUM] else 0
        if late != position:  # The odds change by one factor from year to year, unless some years are missing.
            if abs(late - position - gap) > 1e-15:
                gap = late - position
                growth_f = math.exp(gap * (x[FEMALES_FIRST] - x[FEMALES_LAST]))
                growth_m = math.exp(gap * (x[MALES_FIRST] - x[MALES_LAST]))
            position, south_f, south_m = late, south_f * growth_f, south_m * growth_m
        north_f, north_m = 1.0 / (1.0 + south_f), 1.0 / (1.0 + south_m)
        selectivity = (second * south_m / south_f if stratum else first) * north_m * (1.0 + south_f)
        odds, s = selectivity * ratio[int(layout[k, YEAR])], DISPERSIONS + stratum
        if beta_binomial:
            terms = _beta_binomial(females[k], sexed, odds, x[s])
        else:
            terms = _normal(females[k], sexed, odds, x[s], precisions[1] if stratum else precisions[0])
            total, product = _gather(total, product, sexed, odds)
        value, by_odds, by_odds_twice, by_dispersion, by_dispersion_twice, by_both = terms
        total += value
        pull += by_odds
        out[n, stratum] += by_odds
        out[stratum, stratum] += by_odds_twice
        out[n, s] += by_dispersion
        out[s, s] += by_dispersion_twice
        out[s, stratum] += by_both
        early, away = 1.0 - late, 1.0 - stratum
        slopes = (  # Of η, by the four logits.
            0.5 * (away - mid_f) - early * (away - north_f),
            0.5 * (away - mid_f) - late * (away - north_f),
            early * (away - north_m) - 0.5 * (away - mid_m),
            late * (away - north_m) - 0.5 * (away - mid_m),
        )
        for i in range(4):
            logit, weighted = FEMALES_FIRST + i, by_odds_twice * slopes[i]
            out[n, logit] += by_odds * slopes[i]
            out[s, logit] += by_both * slopes[i]
            out[logit, stratum] += weighted
            for j in range(4):  # A fixed length lets the compiler unroll the loop.
                if j <= i:
                    out[logit, FEMALES_FIRST + j] += weighted * slopes[j]
        _add_curvature(out, by_odds * north_f * (1.0 - north_f), -by_odds * north_m * (1.0 - north_m), early, late)
    _add_curvature(out, -pull * mid_f * (1.0 - mid_f), pull * mid_m * (1.0 - mid_m), 0.5, 0.5)
    return total + 0.5 * math.log(product)


@inner
def _add_curvature(out: np.ndarray, of_females: float, of_males: float, a: float, b: float) -> None:
    """Add a multiple of (a, b)(a, b)ᵀ to the Hessian of each sex's two logits."""
    out[FEMALES_FIRST, FEMALES_FIRST] += of_females * (a * a)
    out[FEMALES_LAST, FEMALES_FIRST] += of_females * (a * b)
    out[FEMALES_LAST, FEMALES_LAST] += of_females * (b * b)
    out[MALES_FIRST, MALES_FIRST] += of_males * (a * a)
    out[MALES_LAST, MALES_FIRST] += of_males * (a * b)
    out[MALES_LAST, MALES_LAST] += of_males * (b * b)


@inner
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


@inner
def _descend(
    kind: int,
    beta_binomial: bool,
    x: np.ndarray,
    limits: np.ndarray,
    ratio: np.ndarray,
    females: np.ndarray,
    layout: np.ndarray,
    work: np.ndarray,
) -> tuple[float, float]:
    """Move ``x`` to a local minimum within its limits. Return -ln L and the largest gradient that no limit blocks."""
    n = x.size
    at, ahead, factor = work[0], work[1], work[2]
    free, step, trial = work[3, 0], work[3, 1], work[3, 2]
    value, damping, steepest = np.inf, 1e-2, np.inf
    for i in range(n):
        trial[i] = x[i]
    for steps in range(MOST_STEPS + 1):
        if kind == REDISTRIBUTION:
            new = two_strata(beta_binomial, trial, ratio, females, layout, ahead)
        else:
            new = one_stratum(beta_binomial, trial, ratio, females, layout, ahead)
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


@inner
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
    """Fit a block to each data set, ``females[set]``, along a row of trajectories, ``ratio[set, column, year]``.

    The columns run from the largest capacity down, and a column of NaN is impossible. Each starts from the best few
    optima of the one before, and those marked in ``afresh[set, column]`` from all of ``starts[set]`` as well. If there
    are several starts, the optima are then carried back up the row. Each set has its own ``limits[set]``.

    Returns -ln L, the parameters, and the largest free gradient, each by set and column.
    """
    shape, n = afresh.shape, starts.shape[2]
    results = np.full(shape, np.inf), np.zeros((*shape, n)), np.zeros(shape)
    scratch = np.zeros((4, n + 1, n)), np.zeros(n), np.zeros((2, TRACKS, n)), np.zeros((2, TRACKS))
    _sweep(kind, beta_binomial, starts, afresh, limits, ratio, females, layout, scratch, results)
    return results


@kernel
def _sweep(
    kind: int,
    beta_binomial: bool,
    starts: np.ndarray,
    afresh: np.ndarray,
    limits: np.ndarray,
    ratio: np.ndarray,
    females: np.ndarray,
    layout: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    results: tuple[np.ndarray, ...],
) -> None:
    (work, x, tracks, values), (best, found, steepest) = scratch, results
    sets, columns, n = found.shape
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
                    start = tracks[before, t, p] if t < TRACKS else starts[i, t - TRACKS, p]
                    x[p] = min(max(start, limits[i, 0, p]), limits[i, 1, p])
                value, gradient = _descend(kind, beta_binomial, x, limits[i], ratio[i, j], females[i], layout, work)
                _keep(tracks[now], values[now], x, value)
                if value < best[i, j]:
                    best[i, j], steepest[i, j] = value, gradient
                    for p in range(n):
                        found[i, j, p] = x[p]

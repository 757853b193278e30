"""Compiled kernels for the catch likelihood and its exact derivatives. A name such as ``by_odds`` is a derivative.

Given the population's trajectory, the likelihood falls into blocks that share no parameter. A block's parameters are:

``CONSTANT``
    ln λ, and the dispersion.
``LINEAR``
    ln λ at each end of the trend, and the dispersion.
``REDISTRIBUTION``
    For each stratum, the log of the males' relative catchability in the middle year; the logit of the females' share in
    NW+CW in the first and the last year; the same for males; and each stratum's dispersion. The paper's α and β refer
    to the year 0, which makes them almost collinear, and its λ then tends to 0 or infinity. Ours avoid both.

The dispersion is ln σ, or for the beta-binomial 100 θ, where θ / (1 + θ) is the correlation between two whales' sexes.
``layout[row, observation]`` has the number sexed, the position along the trend (0 to 1), and the stratum within the
block. The observations of the first stratum come first. η is the log of the odds that a caught whale is male.
"""

import math

import numpy as np

from whalecore.vectormath import compiled

CONSTANT, LINEAR, REDISTRIBUTION = range(3)
FEMALES_FIRST, FEMALES_LAST, MALES_FIRST, MALES_LAST = range(2, 6)  # Where a redistribution block has its logits.
LOGITS, DISPERSIONS = slice(FEMALES_FIRST, MALES_LAST + 1), MALES_LAST + 1
SEXED, POSITION, STRATUM = range(3)  # The rows of ``layout``.
# The rows of the workspace ``yearly``, which has a column for each of a stratum's observations. They hold the odds
# exp(η); the derivatives ∂/∂η, ∂²/∂η² and ∂²/∂η∂s of -ln L, where s is the dispersion; ∂η / ∂ ln λ₁ for a linear trend;
# and the share of the females and of the males that is in the other stratum.
ODDS, BY_ODDS, BY_ODDS_TWICE, BY_BOTH, SLOPE, AWAY_F, AWAY_M, YEARLY_ROWS = range(8)
THETA_SCALE = 0.01

Terms = tuple[float, float, float, float, float, float]
Four = tuple[float, float, float, float]


@compiled(fastmath={"reassoc"}, forceinline=True)
def _normal(females: np.ndarray, sexed: np.ndarray, log_sigma: float, yearly: np.ndarray) -> Terms:
    """Return a stratum's -ln L (the second eq. 6) and its derivatives by η, ηη, s, ss and ηs.

    -ln L = Σ [(f − E)² / (2σ² E) + ln σ + ½ ln E], where f of n whales are female and E = n / (1 + exp η).
    The odds are read from ``yearly``, which receives each year's part of three of the derivatives.
    """
    precision, count = math.exp(-2.0 * log_sigma), females.size
    misfit = by_odds = by_odds_twice = by_both = 0.0
    product = 1.0
    for k in range(count):
        odds = yearly[ODDS, k]
        female_share = 1.0 / (1.0 + odds)
        expected, male_share, inverse = sexed[k] * female_share, odds * female_share, (1.0 + odds) / sexed[k]
        scaled, residual = females[k] * females[k] * inverse, females[k] - expected
        pull = precision * male_share * (scaled - expected)
        slope = 0.5 * (pull - male_share)
        curvature = female_share * slope + 0.5 * precision * male_share * male_share * (scaled + expected)
        yearly[BY_ODDS, k], yearly[BY_ODDS_TWICE, k], yearly[BY_BOTH, k] = slope, curvature, -pull
        by_odds, by_odds_twice, by_both = by_odds + slope, by_odds_twice + curvature, by_both - pull
        misfit += precision * residual * residual * inverse
        product *= expected
    if 1e-200 < product < 1e200:  # Σ ln E needs only one logarithm, unless the product overflows or underflows.
        logs = math.log(product)
    else:
        logs = 0.0
        for k in range(count):
            logs += math.log(sexed[k] / (1.0 + yearly[ODDS, k]))
    return 0.5 * (misfit + logs) + count * log_sigma, by_odds, by_odds_twice, count - misfit, 2.0 * misfit, by_both


@compiled()
def _log_rising_product(base: float, theta: float, count: float) -> Terms:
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


@compiled()
def _beta_binomial(females: np.ndarray, sexed: np.ndarray, dispersion: float, yearly: np.ndarray) -> Terms:
    """Do what :func:`_normal` does for the beta-binomial, without the binomial coefficient.

    ln L = Σ [R(p, f) + R(1 − p, n − f) − R(1, n)], where R is :func:`_log_rising_product` and p = 1 / (1 + exp η).
    """
    theta = THETA_SCALE * dispersion
    value = by_odds = by_odds_twice = by_theta = by_theta_twice = by_both = 0.0
    for k in range(females.size):
        female_share = 1.0 / (1.0 + yearly[ODDS, k])
        f = _log_rising_product(female_share, theta, females[k])
        m = _log_rising_product(1.0 - female_share, theta, sexed[k] - females[k])
        n = _log_rising_product(1.0, theta, sexed[k])
        by_share, slope = m[1] - f[1], -female_share * (1.0 - female_share)
        yearly[BY_ODDS, k] = by_share * slope
        yearly[BY_ODDS_TWICE, k] = -(f[2] + m[2]) * slope * slope + by_share * slope * (2.0 * female_share - 1.0)
        yearly[BY_BOTH, k] = THETA_SCALE * (m[5] - f[5]) * slope
        value += n[0] - f[0] - m[0]
        by_odds += yearly[BY_ODDS, k]
        by_odds_twice += yearly[BY_ODDS_TWICE, k]
        by_theta += n[3] - f[3] - m[3]
        by_theta_twice += n[4] - f[4] - m[4]
        by_both += yearly[BY_BOTH, k]
    return value, by_odds, by_odds_twice, THETA_SCALE * by_theta, THETA_SCALE * THETA_SCALE * by_theta_twice, by_both


@compiled(forceinline=True)
def _linear_odds(x: np.ndarray, ratio: np.ndarray, position: np.ndarray, yearly: np.ndarray) -> None:
    """Fill in a linear block's odds, ((1 − t) λ₀ + t λ₁) × males per female, and the slopes ∂η / ∂ ln λ₁."""
    first, last = math.exp(x[0]), math.exp(x[1])
    for k in range(ratio.size):
        selectivity = (1.0 - position[k]) * first + position[k] * last
        yearly[ODDS, k], yearly[SLOPE, k] = selectivity * ratio[k], position[k] * last / selectivity


@compiled(fastmath={"reassoc"}, forceinline=True)
def _add_trend(count: int, yearly: np.ndarray, out: np.ndarray) -> None:
    """Split the derivatives by ln λ between a trend's ends, by the chain rule: ∂η / ∂ ln λ₀ = 1 − ∂η / ∂ ln λ₁."""
    by_last = by_last_and_level = by_last_twice = by_last_and_dispersion = 0.0
    for k in range(count):
        slope, by_odds, by_odds_twice = yearly[SLOPE, k], yearly[BY_ODDS, k], yearly[BY_ODDS_TWICE, k]
        by_last += by_odds * slope
        by_last_and_level += by_odds_twice * slope
        by_last_twice += (by_odds_twice * slope + by_odds * (1.0 - slope)) * slope
        by_last_and_dispersion += yearly[BY_BOTH, k] * slope
    out[0, 0] += by_last_twice - 2.0 * by_last_and_level
    out[1, 0], out[1, 1] = by_last_and_level - by_last_twice, by_last_twice
    out[2, 0], out[2, 1] = out[2, 0] - by_last_and_dispersion, by_last_and_dispersion
    out[3, 0], out[3, 1] = out[3, 0] - by_last, by_last


@compiled()
def _moving_odds(
    x: np.ndarray, stratum: int, ratio: np.ndarray, position: np.ndarray, yearly: np.ndarray
) -> tuple[float, float]:
    """Fill in a stratum's odds under redistribution. Return each sex's share in the other one in the middle year.

    The odds are exp(x[stratum]) × P(t) / P(½) × males per female. P is the males' share in the stratum over the
    females', and the logit of each share is linear in t.
    """
    # away_f and away_m are each sex's odds of being in the other stratum.
    sign = 2.0 * stratum - 1.0
    away_f, away_m = math.exp(sign * x[FEMALES_FIRST]), math.exp(sign * x[MALES_FIRST])
    rise_f, rise_m = sign * (x[FEMALES_LAST] - x[FEMALES_FIRST]), sign * (x[MALES_LAST] - x[MALES_FIRST])
    middle_f, middle_m = away_f * math.exp(0.5 * rise_f), away_m * math.exp(0.5 * rise_m)
    level = math.exp(x[stratum]) * (1.0 + middle_m) / (1.0 + middle_f)
    before = gap = 0.0
    growth_f = growth_m = 1.0
    for k in range(ratio.size):
        if abs(position[k] - before - gap) > 1e-15:  # The growth factors change only where years are missing.
            gap = position[k] - before
            growth_f, growth_m = math.exp(gap * rise_f), math.exp(gap * rise_m)
        before, away_f, away_m = position[k], away_f * growth_f, away_m * growth_m
        here_m = 1.0 / (1.0 + away_m)
        yearly[ODDS, k] = level * (1.0 + away_f) * here_m * ratio[k]
        yearly[AWAY_F, k], yearly[AWAY_M, k] = away_f / (1.0 + away_f), away_m * here_m
    return middle_f / (1.0 + middle_f), middle_m / (1.0 + middle_m)


@compiled(fastmath={"reassoc"})
def _add_movement(
    stratum: int, position: np.ndarray, middle: tuple[float, float], yearly: np.ndarray, out: np.ndarray
) -> None:
    """Add a stratum's part of the derivatives by the four logits, which are a, b, c and d here.

    With ℓ = -ln L, the gradient is Σ ℓ′ ∇η and the Hessian Σ (ℓ″ ∇η ∇η′ + ℓ′ ∇²η). The sums are kept in scalars for
    speed: with loops over the logits, Model 3's bounds take a quarter longer.
    """
    sign, (middle_f, middle_m) = 2.0 * stratum - 1.0, middle
    by = with_level = with_dispersion = (0.0, 0.0, 0.0, 0.0)
    aa = ba = bb = ca = cb = cc = da = db = dc = dd = 0.0
    for k in range(position.size):
        early, late, away_f, away_m = 1.0 - position[k], position[k], yearly[AWAY_F, k], yearly[AWAY_M, k]
        by_odds, twice = yearly[BY_ODDS, k], yearly[BY_ODDS_TWICE, k]
        # The derivatives of η by the four logits, apart from the factor ``sign``.
        a, b = early * away_f - 0.5 * middle_f, late * away_f - 0.5 * middle_f
        c, d = 0.5 * middle_m - early * away_m, 0.5 * middle_m - late * away_m
        by = _plus(by, by_odds, (a, b, c, d))
        with_level = _plus(with_level, twice, (a, b, c, d))
        with_dispersion = _plus(with_dispersion, yearly[BY_BOTH, k], (a, b, c, d))
        # ℓ′ ∇²η is second_f w w′ for the females' logits and second_m w w′ for the males', where w = (early, late).
        second_f, second_m = by_odds * away_f * (1.0 - away_f), -by_odds * away_m * (1.0 - away_m)
        aa += twice * a * a + second_f * early * early
        ba += twice * a * b + second_f * early * late
        bb += twice * b * b + second_f * late * late
        ca, cb, da, db = ca + twice * a * c, cb + twice * b * c, da + twice * a * d, db + twice * b * d
        cc += twice * c * c + second_m * early * early
        dc += twice * c * d + second_m * early * late
        dd += twice * d * d + second_m * late * late
    gradient = out.shape[1]
    # The same for the middle year, to which the odds are relative.
    second_f = -0.25 * out[gradient, stratum] * middle_f * (1.0 - middle_f)
    second_m = 0.25 * out[gradient, stratum] * middle_m * (1.0 - middle_m)
    triangle = aa + second_f, ba + second_f, bb + second_f, ca, cb, cc + second_m, da, db, dc + second_m, dd + second_m
    for i in range(4):
        out[gradient, FEMALES_FIRST + i] += sign * by[i]
        out[FEMALES_FIRST + i, stratum] = sign * with_level[i]
        out[DISPERSIONS + stratum, FEMALES_FIRST + i] = sign * with_dispersion[i]
        for j in range(i + 1):
            out[FEMALES_FIRST + i, FEMALES_FIRST + j] += triangle[i * (i + 1) // 2 + j]


@compiled(fastmath={"reassoc"})
def _plus(sums: Four, weight: float, terms: Four) -> Four:
    """sums + weight × terms."""
    a, b, c, d = terms
    return sums[0] + weight * a, sums[1] + weight * b, sums[2] + weight * c, sums[3] + weight * d


@compiled()
def objective(
    kind: int,
    beta_binomial: bool,
    x: np.ndarray,
    ratio: np.ndarray,
    females: np.ndarray,
    layout: np.ndarray,
    yearly: np.ndarray,
    out: np.ndarray,
) -> float:
    """Return a block's -ln L at ``x``, given the males per female in each observation's year.

    With n parameters, ``out`` is (n + 1) by n. It receives the Hessian's lower triangle and, in row n, the gradient.
    """
    n, strata = x.size, 2 if kind == REDISTRIBUTION else 1
    total, middle, first, last = 0.0, (0.0, 0.0), 0, females.size
    if kind == REDISTRIBUTION:
        out.fill(0.0)
        while layout[STRATUM, last - 1]:
            last -= 1
    for stratum in range(strata):
        position, s = layout[POSITION][first:last], n - strata + stratum
        if kind == CONSTANT:
            selectivity = math.exp(x[0])
            for k in range(ratio.size):
                yearly[ODDS, k] = selectivity * ratio[k]
        elif kind == LINEAR:
            _linear_odds(x, ratio, position, yearly)
        else:
            middle = _moving_odds(x, stratum, ratio[first:last], position, yearly)
        found, sexed = females[first:last], layout[SEXED][first:last]
        terms = _beta_binomial(found, sexed, x[s], yearly) if beta_binomial else _normal(found, sexed, x[s], yearly)
        value, out[n, stratum], out[stratum, stratum], out[n, s], out[s, s], out[s, stratum] = terms
        if kind == LINEAR:
            _add_trend(position.size, yearly, out)
        elif kind == REDISTRIBUTION:
            _add_movement(stratum, position, middle, yearly, out)
        total, first, last = total + value, last, females.size
    return total

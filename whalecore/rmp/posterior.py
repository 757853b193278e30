"""The algorithm's population model, and its posterior by quadrature.

The prior is uniform in productivity μ and depletion D. For each μ, D rises with the unexploited size P₀. So we put the
nodes on P₀, where no equation needs solving, and give each cell the prior mass of the step in D across it. The nodes
are then moved to where the mass is, which for a stock that was hardly hunted is within a hair of D = 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from whalecore.rmp.reading import History

GROWTH = 1.4184  # times μ, the growth rate of a very small stock
MAX_PRODUCTIVITY, MAX_BIAS = 0.05, 5 / 3
WEIGHT = 1 / 16  # the power to which the likelihood is raised
PROTECTION, SLOPE = 0.54, 3.0  # of the catch control law
_MU, _MU_WEIGHTS = np.polynomial.legendre.leggauss(24)
_NODES = (16, 16, 32, 192)  # of P₀, in each pass
_REACH = 1e5  # the largest P₀, as a multiple of the largest estimate or the whole catch


@dataclass(frozen=True)
class Posterior:
    """Values at the nodes, with a row for each μ, and the probability of each cell between two nodes of a row."""

    mass: np.ndarray
    productivity: np.ndarray
    depletion: np.ndarray
    abundance: np.ndarray

    @property
    def limit(self) -> np.ndarray:
        """The catch control law, 3 μ (D − 0.54) P, before it is cut off at zero."""
        return SLOPE * self.productivity * (self.depletion - PROTECTION) * self.abundance

    def below(self, values: np.ndarray, level: float) -> float:
        """The probability that a quantity is below a level, if it is uniform within each cell."""
        low, high = values[:, :-1], values[:, 1:]
        part = (level - np.minimum(low, high)) / np.maximum(np.abs(high - low), 1e-100)
        return float(np.sum(self.mass * np.clip(part, 0, 1)))

    def quantile(self, values: np.ndarray, share: float) -> float:
        """A quantile of a quantity that is cut off at zero."""
        if self.below(values, 1e-50) >= share:
            return 0.0
        ends = np.log([1e-50, 2 * values.max()])
        return float(np.exp(optimize.brentq(lambda log: self.below(values, np.exp(log)) - share, *ends, xtol=1e-7)))


def posterior(history: History) -> Posterior:
    """The posterior at the start of the limit's year."""
    productivity = MAX_PRODUCTIVITY * (_MU[:, None] + 1) / 2
    first = int(np.flatnonzero(history.catches)[0])
    catches = history.catches[first:]
    surveyed = np.maximum(history.estimate_years - (history.year - len(catches)), 0)
    whiten = linalg.solve_triangular(linalg.cholesky(history.log_covariance, True), np.eye(len(surveyed)), lower=True)

    # No stock survives that began with fewer whales than one year's catch.
    least, most = np.log([catches.max() / 2, _REACH * max(history.estimates.max(), catches.sum())])
    log_size = np.tile(np.linspace(least, most, _NODES[0]), (len(productivity), 1))
    for following in (*_NODES[1:], 0):
        missing, then = _project(catches, GROWTH * productivity, np.exp(log_size), surveyed)
        residuals = np.log(history.estimates) - np.log(np.maximum(1 - then, 1e-9)) - log_size[..., None]
        log_likelihood = _log_likelihood(residuals, whiten)
        likelihood = np.exp(log_likelihood - log_likelihood.max())
        step = np.abs(np.diff(missing))
        mass = step * (likelihood[:, :-1] + likelihood[:, 1:])
        if following:
            log_size = _respaced(
                log_size, (np.diff(log_size), step, np.sqrt(mass * np.diff(log_size)), mass), following
            )
    mass *= _MU_WEIGHTS[:, None]
    return Posterior(mass / mass.sum(), productivity, 1 - missing, (1 - missing) * np.exp(log_size))


def _project(
    catches: np.ndarray, rate: np.ndarray, size: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """1 − P / P₀ after the last catch, and in the ``wanted`` years. It keeps its digits where D would round to 1."""
    missing, kept = np.zeros_like(size), dict.fromkeys(wanted.tolist(), size)
    for year, catch in enumerate(catches):
        if year in kept:
            kept[year] = missing
        missing = np.minimum(missing * (1 - rate * (1 - missing) * (2 - missing)) + catch / size, 1)
    return missing, np.stack([kept[year] for year in wanted], axis=-1)


def _log_likelihood(residuals: np.ndarray, whiten: np.ndarray) -> np.ndarray:
    """The weighted likelihood, integrated over the bias b. As a function of log b it is a normal density."""
    errors, ones = residuals @ whiten.T, whiten.sum(axis=1)
    precision = ones @ ones
    mean, variance = errors @ ones / precision, 1 / (WEIGHT * precision)
    scatter = np.sum(errors**2, axis=-1) - precision * mean**2
    return mean - WEIGHT * scatter / 2 + special.log_ndtr((np.log(MAX_BIAS) - mean - variance) / np.sqrt(variance))


def _respaced(nodes: np.ndarray, measures: tuple[np.ndarray, ...], count: int) -> np.ndarray:
    """New nodes for each row, such that no cell holds much of any of the measures."""
    shares = sum(each / np.maximum(each.sum(axis=1, keepdims=True), 1e-300) for each in measures)
    totals = np.cumsum(np.pad(shares, ((0, 0), (1, 0))), axis=1)
    steps = np.linspace(0, 1, count)
    return np.array([np.interp(steps * total[-1], total, row) for total, row in zip(totals, nodes, strict=True)])

"""The restricted likelihood in the coordinates that make it a sum of independent terms.

Whiten by the sampling covariance, project off the fixed effects and rotate by one singular value decomposition. The
remaining contrasts are independent, with variances ``1 + variance * gain``. Every later step is then a sum over
one vector, for any variance and any number of data sets.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.optimize.elementwise import find_root

from whalecore.checks import list_some
from whalecore.errors import InputError
from whalecore.formulas import first_aliased
from whalecore.variance.covariance import covariance_fault
from whalecore.variance.student import EstimatedVariances

_GRID_RATIO = 1.2
_CHUNK = 4096  # data sets searched together: enough to spread NumPy's overhead, few enough to stay in cache


@dataclass(frozen=True, eq=False)
class Spectrum:
    """All that a design (X, V, Z) contributes to a fit, whatever y is."""

    to_contrasts: np.ndarray  # (n - p, n): y to its contrasts
    gain: np.ndarray  # (n - p,), falling: what a unit of additional variance adds to each contrast's variance
    least_squares: np.ndarray  # (p, n): y to the coefficients at a variance of zero
    root_covariance: np.ndarray  # (p, p): times its transpose, their covariance at a variance of zero
    rotation: np.ndarray  # (q, q): rotated random effects to the caller's
    leakage: np.ndarray  # (p, q): what each rotated random effect adds to those coefficients
    constant: float
    rank: int  # how many contrasts carry information on the variance

    def log_likelihood(self, variance: Any, contrasts: np.ndarray) -> np.ndarray:
        """The restricted log likelihood of each column of ``contrasts``, at one variance or at one for each."""
        spread = 1 + self.gain[:, None] * variance
        return self.constant - 0.5 * (np.log(spread) + contrasts**2 / spread).sum(axis=0)

    def information(self, variance: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        """The observed information on the standard deviation, which is defined on the boundary too."""
        shrink = 1 / (1 + self.gain[:, None] * variance)
        weight, ratio = self.gain[:, None] * shrink, contrasts**2 * shrink
        return (weight * (1 - ratio) + 2 * variance * weight**2 * (2 * ratio - 1)).sum(axis=0)

    def weights(self, variance: float, rows: np.ndarray) -> np.ndarray:
        """The weights that turn y into ``rows @ coefficients``.

        Multiplying by the rows first keeps the digits that the covariance loses to a raw polynomial in the year.
        """
        gain = self.gain[: self.rank]
        leaked = rows @ self.leakage[:, : self.rank] * (variance * np.sqrt(gain) / (1 + gain * variance))
        return rows @ self.least_squares - leaked @ self.to_contrasts[: self.rank]

    def precision(self, variance: float, y: np.ndarray, effects: Sequence[np.ndarray]) -> EstimatedVariances:
        """How well y determines the variances of these random effects. Rows that y or a design lacks are zero."""
        whiten = self.to_contrasts / np.sqrt(1 + self.gain[:, None] * variance)
        return EstimatedVariances.of(whiten[:, : len(y)] @ y, [whiten[:, : len(Z)] @ Z for Z in effects])

    def maximise(self, contrasts: np.ndarray) -> np.ndarray:
        """The REML variance of each column of ``contrasts``: the highest of all the likelihood's peaks, or zero."""
        gain, squares = self.gain[: self.rank, None], contrasts[: self.rank] ** 2
        starts = range(0, contrasts.shape[1], _CHUNK)
        return np.concatenate([_highest_peak(gain, squares[:, start : start + _CHUNK]) for start in starts])


def decompose(X: np.ndarray, V: np.ndarray, Z: np.ndarray | None, terms: Sequence[Any]) -> Spectrum:
    """Reduce a design whose shapes have been checked. ``terms`` names the columns of X in errors."""
    n, p = X.shape
    whiten = _whitening(V)
    white_x, white_z = whiten @ X, whiten if Z is None else whiten @ Z
    basis, triangle = np.linalg.qr(white_x, mode="complete")
    pivots = np.abs(triangle.diagonal())
    if (aliased := first_aliased(triangle)) is not None:
        raise InputError(_aliasing(white_x, aliased, terms))
    if p > n:
        raise InputError(f"the model has {p} fixed effects, which {n} estimates cannot identify")
    root = lapack.dtrtri(triangle[:p])[0]
    rotated_z = basis.T @ white_z
    left, singular, right = np.linalg.svd(rotated_z[p:])
    gain = np.zeros(n - p)
    gain[: len(singular)] = np.where(singular > 1e-10 * np.abs(white_z).max(), singular**2, 0)
    projected = basis.T @ whiten
    constant = np.log(whiten.diagonal()).sum() - np.log(pivots).sum() - 0.5 * (n - p) * np.log(2 * np.pi)
    leakage, rank = root @ rotated_z[:p] @ right.T, int(np.count_nonzero(gain))
    return Spectrum(left.T @ projected[p:], gain, root @ projected[:p], root, right.T, leakage, float(constant), rank)


def _whitening(V: np.ndarray) -> np.ndarray:
    """The inverse of the Cholesky factor of V."""
    if V.ndim == 1:
        if V.min() <= 0:
            raise InputError(f"V[{V.argmin()}] is {V.min():g}, but a sampling variance must be above zero")
        return np.diag(V**-0.5)
    fault = covariance_fault(V, range(len(V)))
    if fault:
        raise InputError(f"V: {fault.cause}")
    return lapack.dtrtri(np.linalg.cholesky((V + V.T) / 2), lower=True)[0]


def _aliasing(X: np.ndarray, column: int, terms: Sequence[Any]) -> str:
    problem = f"the data cannot identify the fixed effect {terms[column]!r}"
    if not X[:, column].any():
        return f"{problem}: its column of the design is zero throughout"
    unit = X[:, : column + 1] / np.linalg.norm(X[:, : column + 1], axis=0)
    weights = np.abs(np.linalg.lstsq(unit[:, :-1], unit[:, -1])[0])
    partners = [terms[i] for i in np.flatnonzero(weights > 1e-6 * weights.max()).tolist()]
    return f"{problem}: its column of the design is a combination of {list_some(partners)}. Drop or merge a term"


def _highest_peak(gain: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Bracket every local maximum between the points of a grid, solve the score equation there, and keep the highest.

    ``squares`` has a column of squared contrasts for each data set.
    """
    first = 0.05 / gain[0, 0]
    last = max(((squares - 1) / gain).max(), first)  # beyond this every term of the score is negative
    grid = np.r_[0, first * _GRID_RATIO ** np.arange(np.log(last / first) / np.log(_GRID_RATIO) + 2)]
    shrink = 1 / (1 + grid[:, None] * gain.T)
    weight = gain.T * shrink
    scores = (weight * shrink) @ squares - weight.sum(axis=1, keepdims=True)  # as below, for the whole grid at once
    cell, column = ((scores[:-1] > 0) & (scores[1:] <= 0)).nonzero()

    def score(variance: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Twice the derivative of the log likelihood in the variance."""
        shrink = 1 / (1 + gain * variance)
        return (gain * shrink * (squares[:, column] * shrink - 1)).sum(axis=0)

    found = find_root(score, (grid[cell], grid[cell + 1]), args=(column,), tolerances={"xatol": 1e-12 * first})
    # If a root lies on a point of the grid, rounding can give the score one sign at both ends of its bracket.
    nearer_end = np.where(scores[cell, column] < -scores[cell + 1, column], grid[cell], grid[cell + 1])
    peak = np.where(found.success, found.x, nearer_end)

    added = gain * peak
    height = (squares[:, column] * added / (1 + added) - np.log1p(added)).sum(axis=0)  # twice the rise from zero
    best, highest = np.zeros((2, squares.shape[1]))
    np.maximum.at(highest, column, height)
    winners = height == highest[column]
    best[column[winners]] = peak[winners]
    return best

"""The restricted (REML) likelihood in the coordinates that make it a sum of independent terms.

Whiten by the sampling covariance, project off the fixed effects and rotate by one singular value decomposition. The
resulting error contrasts are independent, with variances ``1 + variance * eigenvalues``. Every later step is then a
sum over one vector, for any variance and any number of data sets.

There are n observations, p fixed effects and q random effects.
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
from whalecore.reader.covariance import covariance_fault
from whalecore.variance.student import EstimatedVariances

_GRID_RATIO = 1.2
_CHUNK = 4096  # data sets searched together: enough to spread NumPy's overhead, few enough to stay in cache


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The spectral decomposition of a design (X, V, Z). It does not depend on y."""

    to_contrasts: np.ndarray  # (n - p, n): maps y to its error contrasts
    eigenvalues: np.ndarray  # (n - p,), largest first: each contrast's variance per unit of additional variance
    least_squares: np.ndarray  # (p, n): maps y to the generalised least-squares coefficients at a variance of zero
    root_covariance: np.ndarray  # (p, p): times its transpose, their covariance at a variance of zero
    rotation: np.ndarray  # (q, q): maps the rotated random effects to the caller's
    alias: np.ndarray  # (p, q), the alias matrix: the change in those coefficients per unit of each rotated effect
    constant: float  # the terms of the log likelihood that depend on neither y nor the variance
    rank: int  # the number of positive eigenvalues: only those contrasts depend on the variance

    def log_likelihood(self, variance: Any, contrasts: np.ndarray) -> np.ndarray:
        """The restricted log likelihood of each column of ``contrasts``, at one variance or at one for each."""
        spread = 1 + self.eigenvalues[:, None] * variance
        return self.constant - 0.5 * (np.log(spread) + contrasts**2 / spread).sum(axis=0)

    def information(self, variance: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        """The observed information on the standard deviation, which is defined on the boundary too."""
        shrink = 1 / (1 + self.eigenvalues[:, None] * variance)
        weight, ratio = self.eigenvalues[:, None] * shrink, contrasts**2 * shrink
        return (weight * (1 - ratio) + 2 * variance * weight**2 * (2 * ratio - 1)).sum(axis=0)

    def weights(self, variance: float, rows: np.ndarray) -> np.ndarray:
        """The weights that turn y into ``rows @ coefficients``.

        Standard errors found from these stay accurate when X is ill-conditioned, as with a raw polynomial in the year,
        where ``rows @ covariance @ rows.T`` would lose digits.
        """
        eigenvalues = self.eigenvalues[: self.rank]
        correction = (
            rows @ self.alias[:, : self.rank] * (variance * np.sqrt(eigenvalues) / (1 + eigenvalues * variance))
        )
        return rows @ self.least_squares - correction @ self.to_contrasts[: self.rank]

    def uncertainty(self, variance: float, y: np.ndarray, effects: Sequence[np.ndarray]) -> EstimatedVariances:
        """The sampling covariance of the REML variances of these random effects.

        y and their designs are padded with zeros for the pseudo-observations of a model with random terms.
        """
        whiten = self.to_contrasts / np.sqrt(1 + self.eigenvalues[:, None] * variance)
        return EstimatedVariances.of(whiten[:, : len(y)] @ y, [whiten[:, : len(Z)] @ Z for Z in effects])

    def maximise(self, contrasts: np.ndarray) -> np.ndarray:
        """The REML variance of each column of ``contrasts``: the global maximum, which may be at zero."""
        eigenvalues, squares = self.eigenvalues[: self.rank, None], contrasts[: self.rank] ** 2
        starts = range(0, contrasts.shape[1], _CHUNK)
        return np.concatenate([_global_maximum(eigenvalues, squares[:, start : start + _CHUNK]) for start in starts])


def decompose(X: np.ndarray, V: np.ndarray, Z: np.ndarray | None, terms: Sequence[Any]) -> Spectrum:
    """Decompose a design whose shapes have been checked. ``terms`` names the columns of X in errors."""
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
    eigenvalues = np.zeros(n - p)
    eigenvalues[: len(singular)] = np.where(singular > 1e-10 * np.abs(white_z).max(), singular**2, 0)
    projected = basis.T @ whiten
    constant = np.log(whiten.diagonal()).sum() - np.log(pivots).sum() - 0.5 * (n - p) * np.log(2 * np.pi)
    alias, rank = root @ rotated_z[:p] @ right.T, int(np.count_nonzero(eigenvalues))
    return Spectrum(
        left.T @ projected[p:], eigenvalues, root @ projected[:p], root, right.T, alias, float(constant), rank
    )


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


def _global_maximum(eigenvalues: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Bracket every local maximum between the points of a grid, solve the score equation there, and keep the highest.

    ``squares`` has a column of squared contrasts for each data set.
    """
    first = 0.05 / eigenvalues[0, 0]
    last = max(((squares - 1) / eigenvalues).max(), first)  # beyond this every term of the score is negative
    grid = np.r_[0, first * _GRID_RATIO ** np.arange(np.log(last / first) / np.log(_GRID_RATIO) + 2)]
    shrink = 1 / (1 + grid[:, None] * eigenvalues.T)
    weight = eigenvalues.T * shrink
    scores = (weight * shrink) @ squares - weight.sum(axis=1, keepdims=True)  # as below, for the whole grid at once
    cell, column = ((scores[:-1] > 0) & (scores[1:] <= 0)).nonzero()

    def score(variance: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Twice the derivative of the log likelihood in the variance."""
        shrink = 1 / (1 + eigenvalues * variance)
        return (eigenvalues * shrink * (squares[:, column] * shrink - 1)).sum(axis=0)

    found = find_root(score, (grid[cell], grid[cell + 1]), args=(column,), tolerances={"xatol": 1e-12 * first})
    # If a root lies on a point of the grid, rounding can give the score one sign at both ends of its bracket.
    nearer_end = np.where(scores[cell, column] < -scores[cell + 1, column], grid[cell], grid[cell + 1])
    peak = np.where(found.success, found.x, nearer_end)

    added = eigenvalues * peak
    height = (squares[:, column] * added / (1 + added) - np.log1p(added)).sum(axis=0)  # twice the rise from zero
    best, highest = np.zeros((2, squares.shape[1]))
    np.maximum.at(highest, column, height)
    winners = height == highest[column]
    best[column[winners]] = peak[winners]
    return best

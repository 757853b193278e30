"""Whether a matrix is a covariance matrix, and if not, which of its entries are at fault."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from whalecore.checks import list_some

_ASYMMETRY = 1e-6  # on the scale of a correlation
_SINGULAR = 1e-10  # the least eigenvalue that a correlation matrix may have


class Fault(NamedTuple):
    """An entry of a matrix, and what is wrong with it."""

    row: int
    column: int
    cause: str


def covariance_fault(matrix: np.ndarray, labels: Sequence[Any]) -> Fault | None:
    """Say why a square matrix is not symmetric and positive definite, or return None if it is."""
    variances = np.diag(matrix)
    if (variances <= 0).any():
        i = int(np.argmax(variances <= 0))
        return Fault(i, i, f"the variance of {labels[i]!r} is {variances[i]:g}, but must be above zero")
    sd = np.sqrt(variances)
    correlation = matrix / sd / sd[:, None]
    gap = np.abs(correlation - correlation.T)
    if gap.max() > _ASYMMETRY:
        i, j = sorted(divmod(int(gap.argmax()), len(sd)))
        entries = f"({labels[i]!r}, {labels[j]!r}) is {matrix[i, j]:.8g} but ({labels[j]!r}, {labels[i]!r})"
        return Fault(i, j, f"the matrix is not symmetric: entry {entries} is {matrix[j, i]:.8g}")
    if _is_positive_definite(correlation):
        return None
    strength = np.abs(correlation - np.eye(len(sd)))
    i, j = sorted(divmod(int(strength.argmax()), len(sd)))
    if strength[i, j] >= 1 - _SINGULAR:
        cause = f"entry ({labels[i]!r}, {labels[j]!r}) is a correlation of {correlation[i, j]:.3g}"
        return Fault(i, j, f"the matrix is not positive definite: {cause}")
    rows = _conflicting_rows(correlation)
    cause = f"the correlations among {list_some([labels[row] for row in rows])} cannot all hold"
    return Fault(rows[0], rows[1], f"the matrix is not positive definite: {cause}")


def _is_positive_definite(correlation: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(correlation - _SINGULAR * np.eye(len(correlation)))
    except np.linalg.LinAlgError:
        return False
    return True


def _conflicting_rows(correlation: np.ndarray) -> list[int]:
    """A few rows whose own correlation matrix is not positive definite.

    Rows are added in order of their weight in the eigenvector of the smallest eigenvalue, until that is so.
    """
    order = np.argsort(-np.abs(np.linalg.eigh(correlation)[1][:, 0]))
    ordered = correlation[np.ix_(order, order)]
    count = bisect_left(
        range(len(order)), True, lo=2, key=lambda size: not _is_positive_definite(ordered[:size, :size])
    )
    return sorted(order[:count].tolist())

"""How much a block's estimate would vary with other transects, judged by the differences between those sailed.

Eq. 9 is a ratio of what was seen to the area searched. Its variance is the sum of the transects' squared residuals,
each divided by one minus its leverage, which is its share of the effort. For equal transects that is the usual
variance of a mean.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

FEWEST_TRANSECTS = 5  # with fewer, a block's own variance says too little
_LEAST_FREEDOM = 2  # for a survey with hardly a second transect in any block, whose variance is that of its clusters
_FEWEST_JOINED = 6
_CRITICAL_Z = 1.28  # a one-sided test at 10%, since to join legs needlessly costs only degrees of freedom


class Legs(NamedTuple):
    """Each leg's part in its block's estimate."""

    block: np.ndarray
    found: np.ndarray  # the whales for which its sightings stand
    expected: np.ndarray  # the same, if density were even within the block
    effort: np.ndarray  # its share of the area searched in the block


class Spread(NamedTuple):
    """By block: the squared CV between transects, their number, and their effective number, 1 / Σ effort²."""

    squared_cv: np.ndarray
    transects: np.ndarray
    effective: np.ndarray

    @property
    def few(self) -> np.ndarray:
        """Which blocks have too few transects to stand alone."""
        return self.effective.round() < FEWEST_TRANSECTS


def transects_by_label(block: np.ndarray, labels: pd.Series) -> np.ndarray:
    """A number for each leg's transect."""
    return pd.DataFrame({"block": block, "label": labels.to_numpy()}).groupby(["block", "label"]).ngroup().to_numpy()


def transects_by_autocorrelation(legs: Legs) -> np.ndarray:
    """A number for each leg's transect, where the effort names none.

    Legs that follow each other may be pieces of one transect, with correlated residuals. So neighbours are
    joined in pairs for as long as that is so over the whole survey, in every block that has legs to spare. If any were,
    they are joined once more, since the joins seldom fall at the true ends and some correlation is left.
    """
    transect, were_alike = np.arange(len(legs.block)), False
    while True:
        block, residual, effort = _sums(legs, transect)
        spare = (np.bincount(block) >= 2 * _FEWEST_JOINED)[block]
        alike = _autocorrelation_z(block[spare], (residual / np.sqrt(effort))[spare]) > _CRITICAL_Z
        if alike or were_alike:
            second = (np.arange(len(block)) - np.searchsorted(block, block)) % 2 == 1
            transect = (np.cumsum(~(spare & second)) - 1)[transect]
        if not alike:
            return transect
        were_alike = True


def _autocorrelation_z(block: np.ndarray, residual: np.ndarray) -> float:
    """The lag-one autocorrelation within blocks, in standard errors above what independent residuals give."""
    count, squares = np.bincount(block), np.bincount(block, residual**2)
    varied = squares[block] > 0
    block = block[varied]
    scaled = residual[varied] * np.sqrt(count[block] / squares[block])
    # Residuals add up to zero, which makes each product too low by about 1 / count.
    products = (scaled[1:] * scaled[:-1] + 1 / count[block[1:]])[block[1:] == block[:-1]]
    return float(products.sum() / np.sqrt(len(products))) if len(products) else 0.0


def _sums(legs: Legs, transect: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each transect's block, residual and share of the effort."""
    first = np.unique(transect, return_index=True)[1]
    return legs.block[first], np.bincount(transect, legs.found - legs.expected), np.bincount(transect, legs.effort)


def spread(legs: Legs, transect: np.ndarray) -> Spread:
    """The variation between transects. The CV is zero for a block with one transect or no sightings."""
    block, residual, effort = _sums(legs, transect)
    count, estimate = np.bincount(block), np.bincount(legs.block, legs.found)
    variance = np.bincount(block, ratio_or_zero(residual**2, np.where(count[block] > 1, 1 - effort, 0)))
    return Spread(ratio_or_zero(variance, estimate**2), count, 1 / np.bincount(block, effort**2))


def with_borrowed(own: Spread, poisson_cv2: np.ndarray, sightings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The squared CV and its degrees of freedom, once blocks with few transects have borrowed from the whole survey.

    Such a block gets at least the squared CV of a Poisson process, plus the whole survey's squared CV of density
    between transects, divided by the block's effective number of them.
    """
    freedom = np.where(sightings > 0, own.effective - 1, 0)
    weight = sightings**2 * freedom / own.effective
    patchiness = max(0.0, float(ratio_or_zero(weight @ (own.squared_cv - poisson_cv2), weight @ (1 / own.effective))))
    borrowed = np.maximum(own.squared_cv, poisson_cv2 + patchiness / own.effective)
    pooled = max(freedom.sum(), _LEAST_FREEDOM)
    return np.where(own.few, borrowed, own.squared_cv), np.where(own.few, pooled, own.effective - 1)


def ratio_or_zero(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """The ratio, or zero where there is nothing to divide by."""
    return np.where(below > 0, above / np.where(below > 0, below, 1), 0.0)

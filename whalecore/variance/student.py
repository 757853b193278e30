"""Intervals that allow for the variances being estimated: Student's t on Satterthwaite's degrees of freedom."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from whalecore.variance.profiles import critical_value


class EstimatedVariances(NamedTuple):
    """The uncertainty of the variance components that REML estimated. The arrays are empty if all were held."""

    covariance: np.ndarray  # the inverse of their expected information
    step: np.ndarray  # one step of Fisher scoring from the estimates, which is zero unless one of them is zero

    @classmethod
    def of(cls, contrasts: np.ndarray, effects: Sequence[np.ndarray]) -> "EstimatedVariances":
        """From error contrasts of unit variance, and for each variance the design of its random effects on them."""
        information = [[np.sum((one.T @ other) ** 2) / 2 for other in effects] for one in effects]
        score = [(np.sum((contrasts @ one) ** 2) - np.sum(one**2)) / 2 for one in effects]
        covariance = np.linalg.inv(np.reshape(information, (len(effects), len(effects))))
        return cls(covariance, covariance @ score)

    def variance_of(self, slopes: np.ndarray) -> np.ndarray:
        """The variance of quantities that have these derivatives, ``[variance, quantity]``, by the delta method."""
        return (self.covariance @ slopes * slopes).sum(axis=0)

    def margin(self, variance: np.ndarray, slopes: np.ndarray, level: float) -> np.ndarray:
        """Half the width of the interval of estimates whose ``variance`` has these derivatives.

        Student's t is exact only if the variance components may be negative. So where one is estimated as zero, the
        variance is taken after one unconstrained step of Fisher scoring. In a balanced design that gives the interval
        of ordinary least squares. The result is never narrower than the normal interval.
        """
        normal = critical_value(level) * np.sqrt(variance)
        freedom = 2 / np.maximum(self.variance_of(slopes / variance), 1e-9)
        unconstrained = np.maximum(variance + self.step @ slopes, 0)
        return np.maximum(normal, stdtrit(np.maximum(freedom, 1), (1 + level) / 2) * np.sqrt(unconstrained))

    def with_limits(self, table: pd.DataFrame, slopes: np.ndarray) -> pd.DataFrame:
        """A table of ``estimate`` and ``se``, with the ends of the 95% interval."""
        margin = self.margin(table["se"].to_numpy() ** 2, slopes, 0.95)
        return table.assign(low=table["estimate"] - margin, high=table["estimate"] + margin)

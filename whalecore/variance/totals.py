"""From a fitted block model to numbers of whales: the unbiased total, and the papers' own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from whalecore.errors import InputError
from whalecore.variance.core import RemlFit
from whalecore.variance.estimates import as_matrix
from whalecore.variance.model import BlockModel
from whalecore.variance.profiles import critical_value
from whalecore.variance.student import EstimatedVariances

_MAX_LOG = 300.0  # the largest log abundance; its variance on the natural scale does not yet overflow


@dataclass(frozen=True, eq=False)
class Predictor:
    """A fitted block model as a linear predictor: each prediction is a weighted sum of the log estimates.

    A total's ``members`` has a row for each total, and a column for each of the ``rows`` that are predicted.
    """

    model: BlockModel
    core: RemlFit
    random_sd: float

    def mean_totals(
        self, rows: pd.DataFrame, members: pd.DataFrame, level: float, own: pd.Index | None = None
    ) -> pd.DataFrame:
        """Sums of exp(μ̂ + σ²/2 − var(μ̂)/2), which is unbiased for a block's mean abundance under the agreed model.

        With ``own``, each μ̂ is that row of the estimates, moved by the fitted effect of any covariate in which
        ``rows`` differs from it. Where none differs, the formula gives back the estimate itself.
        """
        design, random, offset = self._columns(rows)
        chosen = np.zeros((len(rows), len(self.model.y))) if own is None else np.eye(len(self.model.y))[own]
        fitted = chosen @ np.c_[self.model.fixed.matrix, self._random]
        weights = chosen + self._weights(np.c_[design, random] - fitted)
        covariance = self._covariance(weights, random)
        logs = weights @ self.model.y + offset + (self.core.variance - covariance.diagonal()) / 2
        parts = members.to_numpy() * _exp(logs, covariance)
        estimate = parts.sum(axis=1)
        shares = parts / estimate[:, None]
        squared_cv = (shares @ np.expm1(covariance) * shares).sum(axis=1)
        # The terms (σ² − var(μ̂)) / 2 carry the error of the estimated variances into the total.
        slopes = -self._slopes(weights, random)
        if not self.core.held:
            slopes[0] += 1
        log_variance = np.log1p(squared_cv) + self._variances.variance_of(slopes @ shares.T / 2)
        margin = self._variances.margin(log_variance, self._slopes(shares @ weights, shares @ random), level)
        # An unbiased log-normal estimate has its median below the truth, by half its log variance.
        centre = estimate * np.sqrt(1 + squared_cv)
        return _table(members, estimate, estimate * np.sqrt(np.expm1(log_variance)), centre, margin)

    def published_totals(
        self, rows: pd.DataFrame, coefficients: np.ndarray, members: pd.DataFrame, level: float, *, adjusted: bool
    ) -> pd.DataFrame:
        """Sums of exp(μ̂), or of Annex H's exp(μ̂ + var(μ̂)/2), with the delta method's error at a known variance."""
        design, random, offset = self._columns(rows)
        covariance = self._covariance(self._weights(np.c_[design, random]), random)
        parts = members.to_numpy() * _exp(np.c_[design, self.random_sd * random] @ coefficients + offset, covariance)
        plain, se = parts.sum(axis=1), np.sqrt((parts @ covariance * parts).sum(axis=1))
        estimate = parts @ np.exp(covariance.diagonal() / 2) if adjusted else plain
        return _table(members, estimate, se, plain, critical_value(level) * se / plain)

    def with_limits(self, coefficients: pd.DataFrame) -> pd.DataFrame:
        """The table of the fixed effects, with their 95% intervals."""
        count = len(coefficients)
        rows = np.eye(count, count + self._random.shape[1])
        return self._variances.with_limits(coefficients, self._slopes(self._weights(rows), rows[:, count:]))

    def _columns(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows' designs of the fixed effects and of the random terms, and their offset."""
        (design, offset), random = self.model.fixed.columns_for(rows), self.model.random
        return design, design[:, :0] if random is None else random.columns_for(rows)[0], offset

    def _weights(self, rows: np.ndarray) -> np.ndarray:
        """The weights on the log estimates that predict these combinations of fixed effects and random terms."""
        units = np.r_[np.ones(len(self.model.fixed.terms)), np.full(self._random.shape[1], self.random_sd)]
        return self.core.spectrum.weights(self.core.variance, rows * units)[:, : len(self.model.y)]

    def _covariance(self, weights: np.ndarray, random: np.ndarray) -> np.ndarray:
        """The covariance of the errors of predictions that have these weights and these random terms."""
        yearly, terms = weights @ self.model.Z, weights @ self._random - random
        sampling = weights @ as_matrix(self.model.V) @ weights.T
        return sampling + self.core.variance * yearly @ yearly.T + self.random_sd**2 * terms @ terms.T

    def _slopes(self, weights: np.ndarray, random: np.ndarray) -> np.ndarray:
        """The derivatives of those errors' variances in each estimated variance."""
        loadings = self._if_estimated(weights @ self.model.Z, weights @ self._random - random)
        return np.reshape([(each**2).sum(axis=1) for each in loadings], (-1, len(weights)))

    def _if_estimated(self, additional: np.ndarray, random: np.ndarray) -> list[np.ndarray]:
        """Of a matrix for the additional variance and one for the random terms', those whose variance was estimated."""
        return ([] if self.core.held else [additional]) + ([] if self.model.random is None else [random])

    @property
    def _random(self) -> np.ndarray:
        return self.model.Z[:, :0] if self.model.random is None else self.model.random.matrix

    @cached_property
    def _variances(self) -> EstimatedVariances:
        effects = self._if_estimated(self.model.Z, self._random)
        return self.core.spectrum.uncertainty(self.core.variance, self.model.y, effects)


def _exp(logs: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Exponentiate predicted log abundances, unless they or their variances would overflow."""
    if (np.abs(logs) + covariance.diagonal()).max() > _MAX_LOG:
        raise InputError("the prediction is too far from the estimates to compute; check the year and covariates")
    return np.exp(logs)


def _table(
    members: pd.DataFrame, estimate: np.ndarray, se: np.ndarray, centre: np.ndarray, margin: np.ndarray
) -> pd.DataFrame:
    ends = {"low": centre * np.exp(-margin), "high": centre * np.exp(margin)}
    return pd.DataFrame({"estimate": estimate, "se": se, "cv": se / estimate, **ends}, members.index)

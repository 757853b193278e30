"""A block-and-year model as arrays: the log estimates, their covariance, and the designs of the effects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.variance.core import RemlFit, reml, reml_with_terms
from whalecore.variance.design import Design, build_design
from whalecore.variance.estimates import Estimates, as_matrix, log_covariance
from whalecore.variance.reading import MODES, pooling_problems

MAX_WITH_RANDOM = 500  # estimates; a second variance needs a few dozen decompositions in place of one


@dataclass(frozen=True, eq=False)
class BlockModel:
    """One model for one set of estimates, as arrays."""

    estimates: Estimates
    fixed: Design
    random: Design | None
    Z: np.ndarray
    agreed: bool
    offset: np.ndarray | float = 0.0
    ice: str = ""  # the column that gave the offset

    @cached_property
    def V(self) -> np.ndarray:
        """The sampling covariance of the log estimates, or its diagonal."""
        return log_covariance(self.estimates, lognormal=self.agreed)

    @cached_property
    def y(self) -> np.ndarray:
        """The log estimates, less their offset and the mean of their sampling errors."""
        logs = np.log(self.estimates.frame["estimate"].to_numpy(float)) - self.fixed.offset - self.offset
        return logs + as_matrix(self.V).diagonal() / 2 if self.agreed else logs

    @cached_property
    def constant(self) -> np.ndarray:
        """The coefficients b for which Xb is 1 in every row, so that they act as an intercept.

        In the agreed model the random effects have a mean of -variance / 2 in every row. The fixed effects absorb
        that, so it leaves the restricted likelihood alone, and is added back to the coefficients afterwards.
        """
        lengths = np.maximum(np.linalg.norm(self.fixed.matrix, axis=0), 1e-300)
        return np.linalg.lstsq(self.fixed.matrix / lengths, np.ones(len(self.Z)))[0] / lengths

    @property
    def covariates(self) -> set[str]:
        """The columns that the formulas use."""
        return set(self.fixed.data) | set(self.random.data if self.random else ())

    @cached_property
    def problems(self) -> tuple[str, ...]:
        """The problems of the estimates, and any that arise from how the formulas pool them."""
        return self.estimates.problems + pooling_problems(self.estimates.source, self.covariates)

    @property
    def base_mode(self) -> dict[str, str]:
        """The mode for which to predict, if the formulas use one: passing, or closing if every survey used that."""
        return {"mode": min(self.estimates.frame["mode"], key=MODES.index)} if "mode" in self.covariates else {}

    def given_variance(self, variance: float) -> RemlFit:
        """The fit of the ``random`` terms' variance when the additional variance is known."""
        assert self.random is not None
        known = as_matrix(self.V) + variance * self.Z @ self.Z.T
        return reml(self.y, self.fixed.matrix, known, Z=self.random.matrix)

    def given_random_sd(self, sd: float, variance: float | None) -> RemlFit:
        """The fit when the ``random`` terms' SD is known.

        Each term, in units of that SD, becomes a fixed effect with one pseudo-observation of zero. That leaves
        the restricted likelihood unchanged, and gives the terms' predictions and their covariance with the rest.
        """
        if self.random is None:
            return reml_with_terms(self.y, self.fixed.matrix, self.V, self.Z, variance, self.fixed.terms)
        k = len(self.random.terms)
        X = block_diag(self.fixed.matrix, np.eye(k))
        X[:-k, -k:] = sd * self.random.matrix
        V, Z = block_diag(as_matrix(self.V), np.eye(k)), np.pad(self.Z, ((0, k), (0, 0)))
        return reml_with_terms(np.pad(self.y, (0, k)), X, V, Z, variance, self.fixed.terms + self.random.terms)


def build_model(estimates: Estimates, formula: str, *, model: str, shared: bool, random: str | None) -> BlockModel:
    """Turn the arguments of :func:`fit` into arrays."""
    checks.instance("estimates", estimates, Estimates, "read_estimates")
    if model not in ("alternative", "agreed"):
        raise InputError(f"model must be 'alternative' or 'agreed', not {model!r}")
    checks.flag("shared", shared)
    if random is not None and len(estimates) > MAX_WITH_RANDOM:
        raise InputError(f"a model with random terms is limited to {MAX_WITH_RANDOM} estimates, not {len(estimates):,}")
    visit = estimates.frame.groupby(["block", "year"]).ngroup().to_numpy() if shared else np.arange(len(estimates))
    fixed, terms = build_design(estimates, formula), None if random is None else build_design(estimates, random)
    built = BlockModel(estimates, fixed, terms, np.eye(visit.max() + 1)[visit], agreed=model == "agreed")
    if terms is not None and terms.offset.any():
        raise InputError(f"an offset belongs in the formula, and not among the random terms {random!r}")
    results.warn_of(built.problems, "block model")
    if built.agreed and not np.allclose(fixed.matrix @ built.constant, 1):
        raise InputError(f"the agreed model needs an intercept or block effects, and {formula!r} has neither")
    return built

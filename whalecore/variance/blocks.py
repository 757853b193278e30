"""The block-and-year models of Annex H and the Antarctic paper, fitted by formula."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.variance.core import RemlFit, reml, reml_with_terms
from whalecore.variance.design import Design, block_rows, build_design, grouping, prediction_settings
from whalecore.variance.estimates import Estimates, as_matrix, log_covariance
from whalecore.variance.forest import forest
from whalecore.variance.meaning import warn_of_pooling, warn_of_sizes_as_areas
from whalecore.variance.profiles import VarianceFit, critical_value, maximise

MAX_WITH_RANDOM = 500  # estimates; a second variance needs a few dozen decompositions in place of one
_MOST_LOG = 300.0  # the square of its exponential is still a finite number
_SD_GRID = np.r_[0, np.geomspace(0.02, 200, 24)]


@dataclass(frozen=True, eq=False)
class BlockModel:
    """One model for one set of estimates, as arrays."""

    estimates: Estimates
    fixed: Design
    random: Design | None
    Z: np.ndarray
    agreed: bool
    offset: np.ndarray | float = 0.0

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
        """The coefficients that add one to every row.

        In the agreed model the random effects have a mean of -variance / 2 in every row. The fixed effects absorb
        that, so it leaves the restricted likelihood alone, and is added back to the coefficients afterwards.
        """
        lengths = np.maximum(np.linalg.norm(self.fixed.matrix, axis=0), 1e-300)
        return np.linalg.lstsq(self.fixed.matrix / lengths, np.ones(len(self.Z)))[0] / lengths

    @property
    def covariates(self) -> set[str]:
        """The columns that the formulas use."""
        return set(self.fixed.data) | set(self.random.data if self.random else ())

    @property
    def base_mode(self) -> dict[str, str]:
        """The mode for which to predict, if the formulas use one."""
        return {"mode": "passing"} if "mode" in self.covariates else {}

    def given_variance(self, variance: float) -> RemlFit:
        """The fit of the ``random`` terms' variance when the additional variance is known."""
        assert self.random is not None
        known = as_matrix(self.V) + variance * self.Z @ self.Z.T
        return reml(self.y, self.fixed.matrix, known, Z=self.random.matrix)

    def given_random_sd(self, sd: float, variance: float | None) -> RemlFit:
        """The fit when the ``random`` terms' SD is known.

        Each term, in units of that SD, becomes a fixed effect with one extra observation of zero. That leaves the
        restricted likelihood unchanged, and gives the terms' predictions and their covariance with the rest.
        """
        if self.random is None:
            return reml_with_terms(self.y, self.fixed.matrix, self.V, self.Z, variance, self.fixed.terms)
        k = len(self.random.terms)
        X = block_diag(self.fixed.matrix, np.eye(k))
        X[:-k, -k:] = sd * self.random.matrix
        V, Z = block_diag(as_matrix(self.V), np.eye(k)), np.pad(self.Z, ((0, k), (0, 0)))
        return reml_with_terms(np.pad(self.y, (0, k)), X, V, Z, variance, self.fixed.terms + self.random.terms)


@dataclass(frozen=True, eq=False, repr=False)
class BlockFit(VarianceFit):
    """The result of :func:`fit`: a REML fit whose parts are labelled, and which predicts abundance.

    Attributes
    ----------
    variance : float
        The additional variance on the log scale: σ² in Annex H; δ², or log(1 + τ²), in the Antarctic paper.
    random_sd : float or None
        The standard deviation of the ``random`` terms (σ in the Antarctic paper's eq. 7), if there are any.
    problems : tuple of str
        Why the fit cannot be trusted. :func:`fit` leaves it empty, as :func:`reml` does; :func:`fit_ice` may not.
    """

    variance: float
    random_sd: float | None
    _model: BlockModel
    _core: RemlFit
    problems: tuple[str, ...] = ()

    @property
    def additional_cv(self) -> float:
        """The CV of a block's abundance between years, √(exp(variance) − 1), the Antarctic paper's τ (eq. 6)."""
        return float(np.sqrt(np.expm1(self.variance)))

    @property
    def additional_cv_se(self) -> float:
        """The standard error of ``additional_cv``."""
        return float(self.sd_se * (np.exp(self.variance) * self.sd / self.additional_cv if self.variance else 1))

    @property
    def coefficients(self) -> pd.Series:
        """The fixed effects on the log scale, by term. ``mode[T.closing]`` is the logarithm of Annex H's R."""
        terms = self._model.fixed.terms
        return pd.Series(self._all_coefficients()[: len(terms)], index=terms, name="estimate")

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients at the fitted variance."""
        terms = self._model.fixed.terms
        return pd.DataFrame(self._core.covariance[: len(terms), : len(terms)].copy(), index=terms, columns=terms)

    @property
    def table(self) -> pd.DataFrame:
        """Each coefficient's ``estimate`` and ``se``."""
        return self.coefficients.to_frame().assign(se=np.sqrt(np.diag(self.covariance)))

    @property
    def log_likelihood(self) -> float:
        """The restricted log likelihood. It compares only models with the same formula."""
        return self._core.log_likelihood

    @property
    def random_effects(self) -> pd.Series:
        """For each estimate, the predicted departure of its block's log abundance that year (the papers' ρ, or γ)."""
        effects = self._model.Z @ self._core.random_effects - self._model.agreed * self.variance / 2
        return pd.Series(effects, index=self._rows(), name="random_effect")

    @property
    def residuals(self) -> pd.Series:
        """Each log estimate less its expectation under the model."""
        return pd.Series(self._core.residuals[: len(self._model.y)].copy(), index=self._rows(), name="residual")

    def influence(self) -> pd.DataFrame:
        """Leave out each estimate in turn, as :meth:`RemlFit.influence` does. ``random_sd`` stays as fitted."""
        return self._core.influence().iloc[: len(self._model.y)].set_axis(self._rows())

    def abundance(
        self,
        *,
        by: str | None = None,
        year: float | None = None,
        at: Mapping[str, Any] | None = None,
        adjusted: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Add up the blocks' predicted abundances.

        The alternative model predicts each block's median over years, and the agreed model its mean. If the formula
        uses ``mode``, the prediction is for passing mode unless ``at`` says otherwise.

        Parameters
        ----------
        by
            A column that groups the blocks, such as ``"area"`` or ``"block"``. By default, the one total.
        year
            The year to predict, if the formula uses it.
        at
            Values for the formula's other covariates. Those that vary within a block must be given.
        adjusted
            Add half of each block's variance in the exponent, which gives Annex H's Ñ. The standard error, as in the
            Annex, and the interval stay those of the plain sum.
        level
            The confidence level of the log-normal interval.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``cv``, ``low`` and ``high`` for each group.
        """
        model, frame, at = self._model, self._model.estimates.frame, {} if at is None else at
        settings = model.base_mode | prediction_settings(frame, model.covariates, year, at)
        groups = grouping(frame, by)
        table = self._sums(block_rows(frame, model.covariates, settings), groups, adjusted=adjusted, level=level)
        return table.rename_axis(by)

    def summary(self) -> pd.DataFrame:
        """The ``estimate``, ``se`` and 95% interval of each coefficient, and last of the standard deviations.

        The additional SD has its profile interval. :meth:`abundance` gives numbers of whales.
        """
        table = pd.concat([results.with_wald_limits(self.table), self._sd_row()])
        if self.random_sd is not None:
            table.loc["SD of the random terms", "estimate"] = self.random_sd
        return table

    def plot(self, ax: "results.Axes | None" = None, *, kind: str = "forest") -> "results.Figure":
        """A forest plot: each block's fitted abundance above its estimates, all with their 95% intervals.

        The abundance is for passing mode, and for the year and covariates of the block's latest survey. An estimate's
        interval is from its sampling error alone.
        ``kind="profile"`` draws the profile likelihood of the additional SD instead.
        """
        if checks.choice("kind", kind, ("forest", "profile")) == "profile":
            return super().plot(ax)
        model, frame = self._model, self._model.estimates.frame
        latest = frame.sort_values(["block", "year"]).groupby("block").tail(1)
        if model.base_mode and (frame["mode"] == "passing").any():
            latest = latest.assign(**model.base_mode)
        table = self._sums(latest, latest["block"], adjusted=False, level=0.95)
        changes = model.covariates - {"block", "area", "mode"}
        label = "Whales (fitted for the block's latest survey)" if changes else "Whales"
        return forest(model.estimates.summary(), table, label, ax)

    def _sums(self, rows: pd.DataFrame, groups: pd.Series, *, adjusted: bool, level: float) -> pd.DataFrame:
        """The predicted abundances of some rows, added up by group."""
        design, offset = self._model.fixed.columns_for(rows)
        if self._model.random is not None and self.random_sd is not None:
            design = np.c_[design, self.random_sd * self._model.random.columns_for(rows)[0]]
        covariance = self._core._covariance_of(design)
        logs = design @ self._all_coefficients() + offset
        if (np.abs(logs) + covariance.diagonal()).max() > _MOST_LOG:
            raise InputError("the prediction is too far from the estimates to compute; check the year and covariates")
        members = pd.get_dummies(groups, dtype=float)
        weights = members.to_numpy().T * np.exp(logs)
        plain = weights.sum(axis=1)
        estimate = weights @ np.exp(covariance.diagonal() / 2) if adjusted else plain
        se = np.sqrt(((weights @ covariance) * weights).sum(axis=1))
        factor = np.exp(critical_value(level) * se / plain)
        columns = {"estimate": estimate, "se": se, "cv": se / estimate, "low": plain / factor, "high": plain * factor}
        return pd.DataFrame(columns, index=members.columns)

    def _all_coefficients(self) -> np.ndarray:
        values = self._core.coefficients.copy()
        if self._model.agreed:
            values[: len(self._model.constant)] += self._model.constant * self.variance / 2
        return values

    def _rows(self) -> pd.MultiIndex:
        frame = self._model.estimates.frame
        return pd.MultiIndex.from_frame(frame[[name for name in ("block", "year", "mode") if name in frame]])

    def _profile(self, variance: float) -> float:
        if self._model.random is None:
            return self._core._profile(variance)
        return self._model.given_variance(variance).log_likelihood

    def _is_held(self) -> bool:
        return self._core._is_held()

    def _information(self) -> float:
        return super()._information() if self.random_sd else self._core._information()

    def _limits(self, level: float) -> tuple[float, float]:
        return self._core._limits(level) if self._model.random is None else super()._limits(level)

    def _title(self) -> str:
        return f"{self._model.fixed.formula}: {self._headline()}"


def fit(
    estimates: Estimates,
    formula: str,
    *,
    model: str = "alternative",
    shared: bool = False,
    random: str | None = None,
    variance: float | None = None,
) -> BlockFit:
    """Estimate the additional variance of log abundance by REML.

    Parameters
    ----------
    estimates
        From :func:`read_estimates`.
    formula
        The fixed effects, in R's notation (see :ref:`formulas`). Annex H has ``"0 + block + mode"``. The Antarctic
        paper's eq. 5 is ``"0 + block + area:I(year - 2000)"``. The heading "Sea temp" is ``sea_temp`` or ``Sea.temp``.
    model
        ``"alternative"`` takes the log estimates as unbiased, with variance cv² (the Antarctic paper's eqs. 11–13).
        ``"agreed"`` takes the estimates themselves as unbiased and log-normal (its eqs. 2–6).
    shared
        Whether estimates of one block and year share their random effect, as in Annex H's model. By default each has
        its own, as in the Annex's formula for V. The two differ only if a block has several estimates in a year, and
        then ``True`` is usually right.
    random
        A formula for terms whose coefficients are random, with mean zero and one common variance. Random growth
        rates (eq. 7) are ``"0 + block + year"`` with ``random="0 + area:year"``. The limit is then 500 estimates.
    variance
        Hold the additional variance at this value instead of estimating it. Zero ignores it.

    Raises
    ------
    InputError
        If the formula cannot be evaluated, or the data cannot identify the model. The message names the terms.

    Examples
    --------
    >>> from whalecore import variance
    >>> fit = variance.fit(variance.example_estimates(), "0 + block")
    >>> round(float(fit.sd), 2), round(float(fit.influence().loc[("A", 2000), "sd"]), 2)
    (0.28, 0.27)
    >>> fit.abundance(by="block")["estimate"].round().to_dict()
    {'A': 1162.0, 'B': 316.0}
    """
    return fit_model(build_model(estimates, formula, model=model, shared=shared, random=random), variance)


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
    warn_of_pooling(estimates._table, built.covariates)
    if "area" in built.covariates:
        warn_of_sizes_as_areas(estimates._table)
    if built.agreed and not np.allclose(fixed.matrix @ built.constant, 1):
        raise InputError(f"the agreed model needs an intercept or block effects, and {formula!r} has neither")
    return built


def fit_model(model: BlockModel, variance: float | None = None) -> BlockFit:
    """Maximise the restricted likelihood over the additional variance, and over the random terms' if there are any."""
    core = model.given_random_sd(0.0, variance)
    if model.random is None:
        return BlockFit(core.variance, None, model, core)
    _check_random_terms(model, model.random, held=variance is not None)
    if variance is None:
        best = maximise(lambda sd: model.given_variance(sd**2).log_likelihood, _SD_GRID) ** 2
    else:
        best = checks.number("variance", variance, at_least=0)
    random_sd = float(model.given_variance(best).sd)
    core = model.given_random_sd(random_sd, variance)
    return BlockFit(core.variance, random_sd, model, core)


def _check_random_terms(model: BlockModel, random: Design, *, held: bool) -> None:
    basis = np.linalg.qr(model.fixed.matrix)[0]
    terms, effects = (design - basis @ (basis.T @ design) for design in (random.matrix, model.Z))
    problem = f"the data cannot identify the variance of the random terms {random.formula!r}"
    if np.abs(terms).max() <= 1e-9 * np.abs(random.matrix).max():
        raise InputError(f"{problem}: the fixed effects absorb them")
    first, second = (terms @ terms.T).ravel(), (effects @ effects.T).ravel()
    if not held and first @ second > (1 - 1e-10) * np.linalg.norm(first) * np.linalg.norm(second):
        raise InputError(f"{problem}: they scatter the estimates exactly as the additional variance does")

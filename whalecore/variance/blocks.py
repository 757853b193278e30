"""The block-and-year models of Annex H and the Antarctic paper, fitted by formula."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.checks import list_some
from whalecore.errors import InputError
from whalecore.variance.core import RemlFit
from whalecore.variance.design import Design, block_rows, membership, prediction_settings
from whalecore.variance.estimates import Estimates
from whalecore.variance.forest import forest
from whalecore.variance.model import BlockModel, build_model
from whalecore.variance.profiles import VarianceFit, maximise
from whalecore.variance.reading import renaming_evidence
from whalecore.variance.totals import Predictor

_SD_GRID = np.r_[0, np.geomspace(0.02, 200, 24)]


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
        Why the fit cannot be trusted, with what is improbable in the estimates. Empty if it can.
    """

    variance: float
    random_sd: float | None
    _model: BlockModel
    _core: RemlFit
    problems: tuple[str, ...]
    held: bool = False

    @property
    def unused_columns(self) -> tuple[str, ...]:
        """The headings in the estimates' file that played no part in the fit."""
        return self._model.estimates.source.unused({*self._model.covariates, self._model.ice})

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
        blocks: Collection[str] | None = None,
        year: float | None = None,
        at: Mapping[str, Any] | None = None,
        method: str | None = None,
        adjusted: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Add up the blocks' mean abundances, as the model predicts them from all the estimates.

        If the formula uses ``mode``, the prediction is for passing mode unless ``at`` says otherwise.
        :ref:`own-estimates-method` gives the equations.

        Parameters
        ----------
        by
            A column that groups the blocks, such as ``"area"`` or ``"block"``. By default, the one total.
        blocks
            The blocks to add up. By default all, unless two may be one block that was renamed, split or merged.
        year
            The year to predict. It needs a formula that uses the year; see :meth:`cycle_total` otherwise.
        at
            Values for the formula's other covariates. Those that vary within a block must be given. Each is one value,
            or a mapping with a value for each block.
        method
            ``"mean"``, the default, is unbiased for the mean over years, and its interval allows for the additional
            variance being estimated. It is the same under both models. ``"published"`` is the papers' own
            prediction, the sum of exp(μ̂) with the variance taken as known. Under the alternative model that adds up
            medians, which falls short of the stock, and under the agreed model it is a little too high.
        adjusted
            Add half of each block's variance in the exponent of the published prediction, which gives Annex H's Ñ. The
            standard error, as in the Annex, and the interval stay those of the plain sum.
        level
            The confidence level of the log-normal interval.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``cv``, ``low`` and ``high`` for each group.
        """
        usual = "published" if checks.flag("adjusted", adjusted) else "mean"
        method = checks.choice("method", usual if method is None else method, ("mean", "published"))
        if adjusted and method == "mean":
            raise InputError("adjusted=True gives Annex H's prediction, so it cannot go with method='mean'")
        model, frame = self._model, self._estimates_of(blocks)
        settings = prediction_settings(model.estimates.frame, model.covariates, year, {} if at is None else at)
        members = self._members(frame, by, blocks)
        rows = block_rows(frame, model.covariates, model.base_mode | settings)
        if method == "mean":
            table = self._unbiased.mean_totals(rows, members, level)
        else:
            table = self._predictor.published_totals(rows, self._all_coefficients(), members, level, adjusted=adjusted)
        return results.with_problems(table, model.problems)

    def cycle_total(
        self,
        first: int,
        last: int,
        *,
        by: str | None = None,
        blocks: Collection[str] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Add up the estimates of one cycle of surveys, with the additional variance in the total's interval.

        Each block counts once: if the cycle has several of its estimates, their mean is taken. Estimates from other
        years serve only to measure the additional variance and, if the formula uses ``mode``, to convert closing mode
        to passing.

        Parameters
        ----------
        first, last
            The first and the last year of the cycle.
        by, blocks, level
            As for :meth:`abundance`.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``cv``, ``low`` and ``high`` for each group.

        Raises
        ------
        InputError
            If a block has no estimate in those years, since the total would then be of a part of the stock, or if the
            model has ``random`` terms.

        Examples
        --------
        >>> from whalecore import variance
        >>> fit = variance.fit(variance.example_estimates(), "0 + block")
        >>> fit.cycle_total(2003, 2008)[["estimate", "cv"]].round(2).values.tolist()
        [[1750.0, 0.31]]
        """
        checks.number("last", last, at_least=checks.number("first", first))
        if self._model.random is not None:
            raise InputError("random terms may take up the variance that a cycle's total needs; fit without random=")
        frame = self._estimates_of(blocks)
        rows = frame[frame["year"].between(first, last)]
        if unsurveyed := sorted(set(frame["block"]) - set(rows["block"])):
            raise InputError(
                f"there is no estimate from {first} to {last} for {list_some(unsurveyed)}; take in more years, or name "
                "the blocks to add up with blocks=[...]"
            )
        repeats = rows.groupby("block")["block"].transform("size").to_numpy()
        members = self._members(frame, by, blocks)[rows["block"]] / repeats
        table = self._unbiased.mean_totals(rows.assign(**self._model.base_mode), members, level, own=rows.index)
        return results.with_problems(table, self._model.problems)

    def summary(self) -> pd.DataFrame:
        """The ``estimate``, ``se`` and 95% interval of each coefficient, and last of the standard deviations.

        A coefficient's interval uses Student's t, and the additional SD has its profile interval. :meth:`abundance`
        gives numbers of whales.
        """
        table = pd.concat([self._predictor.with_limits(self.table), self._sd_table()])
        if self.random_sd is not None:
            table.loc["SD of the random terms", "estimate"] = self.random_sd
        return table

    def plot(self, ax: "results.Axes | None" = None, *, kind: str = "forest") -> "results.Figure":
        """A forest plot: each block's mean abundance above its estimates, all with their 95% intervals.

        The abundance is for passing mode, and for the year and covariates of the block's latest survey. An estimate's
        interval is from its sampling error alone.
        ``kind="profile"`` draws the profile likelihood of the additional SD instead.
        """
        if checks.choice("kind", kind, ("forest", "profile")) == "profile":
            return super().plot(ax)
        model, frame = self._model, self._model.estimates.frame
        latest = frame.sort_values(["block", "year"]).groupby("block").tail(1).assign(**model.base_mode)
        table = self._unbiased.mean_totals(latest, membership(latest, "block"), 0.95)
        changes = model.covariates - {"block", "area", "mode"}
        label = "Whales (fitted for the block's latest survey)" if changes else "Whales"
        return forest(model.estimates.summary(), table, label, ax)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._model, self._core, self.random_sd or 0.0)

    @cached_property
    def _unbiased(self) -> Predictor:
        """The predictor under the agreed model, which takes the estimates as unbiased on the natural scale."""
        if self._model.agreed:
            return self._predictor
        return fit_model(replace(self._model, agreed=True), self.variance if self.held else None)._predictor

    def _estimates_of(self, blocks: Collection[str] | None) -> pd.DataFrame:
        frame = self._model.estimates.frame
        if blocks is None:
            return frame
        known = sorted(set(frame["block"]))
        if isinstance(blocks, str) or not isinstance(blocks, Collection) or not len(blocks):
            raise InputError(f"blocks must be a list of one or more of {list_some(known)}, not {blocks!r}")
        return frame[frame["block"].isin([checks.choice("each of blocks", block, known) for block in blocks])]

    def _members(self, frame: pd.DataFrame, by: str | None, named: Collection[str] | None) -> pd.DataFrame:
        """Which blocks each total adds up. Unless the caller named them, refuse any that may be counted twice."""
        members = membership(frame, by)
        if named is not None:
            return members
        for _, own in members[members.sum(axis=1) > 1].iterrows():
            if why := renaming_evidence(frame[frame["block"].isin(own.index[own > 0])]):
                raise InputError(
                    f"{why}, so they may be one block that was renamed, split or merged, and would count twice. Give "
                    "it one label, or name the blocks to add up with blocks=[...]"
                )
        return members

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
            return self._core.profile(variance)
        return self._model.given_variance(variance).log_likelihood

    def _information(self) -> float:
        return super()._information() if self.random_sd else self._core.sd_se**-2

    def _limits(self, level: float) -> tuple[float, float]:
        return self._core.interval(level) if self._model.random is None else super()._limits(level)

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
    {'A': 1197.0, 'B': 326.0}
    """
    return fit_model(build_model(estimates, formula, model=model, shared=shared, random=random), variance)


def fit_model(model: BlockModel, variance: float | None = None) -> BlockFit:
    """Maximise the restricted likelihood over the additional variance, and over the random terms' if there are any."""
    core = model.given_random_sd(0.0, variance)
    if model.random is None:
        return BlockFit(core.variance, None, model, core, model.problems, core.held)
    _check_random_terms(model, model.random, held=variance is not None)
    if variance is None:
        best = maximise(lambda sd: model.given_variance(sd**2).log_likelihood, _SD_GRID) ** 2
    else:
        best = checks.number("variance", variance, at_least=0)
    random_sd = float(model.given_variance(best).sd)
    core = model.given_random_sd(random_sd, variance)
    return BlockFit(core.variance, random_sd, model, core, model.problems, core.held)


def _check_random_terms(model: BlockModel, random: Design, *, held: bool) -> None:
    """Refuse random terms whose variance is confounded with the fixed effects or with the additional variance."""
    basis = np.linalg.qr(model.fixed.matrix)[0]
    terms, effects = (design - basis @ (basis.T @ design) for design in (random.matrix, model.Z))
    problem = f"the data cannot identify the variance of the random terms {random.formula!r}"
    if np.abs(terms).max() <= 1e-9 * np.abs(random.matrix).max():
        raise InputError(f"{problem}: the fixed effects absorb them")
    first, second = (terms @ terms.T).ravel(), (effects @ effects.T).ravel()
    if not held and first @ second > (1 - 1e-10) * np.linalg.norm(first) * np.linalg.norm(second):
        raise InputError(f"{problem}: they scatter the estimates exactly as the additional variance does")

"""The share model of Skaug et al. (2004), eqs. 14–17: one stock, whose division among regions varies by year."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri, softmax

from whalecore import checks, results
from whalecore.checks import list_some
from whalecore.errors import InputError
from whalecore.parallel import check_failures, is_failed_fit, seeded_map
from whalecore.variance.core import RemlFit, reml
from whalecore.variance.estimates import Estimates, as_matrix, log_covariance
from whalecore.variance.laplace import MAX_SD, ShareModel
from whalecore.variance.profiles import VarianceFit, profile_limits
from whalecore.variance.reading import pooling_problems, renaming_evidence
from whalecore.variance.spectrum import decompose

_MAX_REPLICATES = 1_000_000
MAX_CELLS = 1_000  # regions times surveyed years; the paper has 56


@dataclass(frozen=True, eq=False, repr=False)
class BiasCorrection(results.Result):
    """The result of :meth:`ShareFit.correct_bias`.

    Attributes
    ----------
    sd : float
        The corrected σ: the value at which simulated estimates average the observed one.
    mcse : float
        Its Monte Carlo standard error.
    path : pandas.DataFrame
        For each step, the ``sd`` simulated, the ``mean`` and ``spread`` (standard deviation) of its estimates, the
        share of them ``on_boundary``, and the number of ``failures``.
    problems : tuple of str
        Why the correction cannot be trusted, which is so if over 5% of a step's fits failed.
    """

    sd: float
    mcse: float
    path: pd.DataFrame
    problems: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """The ``estimate`` of σ before and after correction, with the Monte Carlo error ``mcse`` that this adds."""
        columns = {"estimate": [self.path["sd"].iloc[0], self.sd], "mcse": [0.0, self.mcse]}
        return pd.DataFrame(columns, index=["uncorrected", "corrected"])

    def plot(self, ax: "results.Axes | None" = None) -> "results.Figure":
        """The σ that each step simulates, and the mean of its estimates, which should reach the observed one."""
        figure, ax = results.panel(ax)
        steps = np.arange(1, len(self.path) + 2)
        ax.plot(steps, [*self.path["sd"], self.sd], "o-", color="C0", label="σ")
        ax.plot(steps[:-1], self.path["mean"], "s--", color="C2", label="Mean of its estimates")
        ax.axhline(self.path["sd"].iloc[0], color="0.55", linewidth=0.8, linestyle=":", label="Observed estimate")
        ax.set_xticks(steps, [*map(str, steps[:-1]), "Corrected"])
        ax.set(xlabel="Step", ylabel="Additional SD, on the log scale")
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
        return figure

    def _title(self) -> str:
        return f"Additional SD corrected for bias in {len(self.path)} steps; {self.path['failures'].sum()} fits failed"


@dataclass(frozen=True, eq=False, repr=False)
class ShareFit(VarianceFit):
    """The result of :func:`fit_shares`.

    Attributes
    ----------
    variance : float
        σ², the variance of the random effects ξ in eq. 15.
    shares : pandas.Series
        Each region's share of the stock when its random effects are zero.
    totals : pandas.Series
        The whole stock's abundance in each surveyed year.
    growth_rate : float or None
        ω in eq. 14, if the totals follow a trend.
    log_likelihood : float
        Laplace's approximation to the logarithm of eq. 17 at its maximum.
    growth_rate_se : float or None
        The standard error of ω at the fitted σ, if ω was estimated.
    problems : tuple of str
        Why the fit cannot be trusted, with what is improbable in the estimates. Empty if it can.
    unused_columns : tuple of str
        The headings in the estimates' file that played no part in the fit.

    Examples
    --------
    >>> from whalecore import variance
    >>> fit = variance.fit_shares(variance.example_estimates())
    >>> fit.share_interval(0.9).loc["A"].round(2).tolist()
    [0.56, 0.91]
    >>> abs(fit.sample_profile(fit.variance, replicates=100)["log_likelihood"].item() - fit.log_likelihood) < 0.1
    True
    >>> fit.correct_bias(replicates=40, steps=1).sd > float(fit.sd)  # few data make σ too small
    True
    >>> found = fit.large_sample_bias(replicates=100)
    >>> bool(abs(found["bias"]) < 3 * found["mcse"])
    True
    """

    variance: float
    shares: pd.Series
    totals: pd.Series
    growth_rate: float | None
    log_likelihood: float
    _model: ShareModel
    _y: np.ndarray
    _peak: np.ndarray
    growth_rate_se: float | None
    _growth_margin: float
    problems: tuple[str, ...]
    unused_columns: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """The ``estimate`` of each region's share, then of ω and σ with their ``se`` and 95% intervals."""
        table = self.shares.add_prefix("share of ").rename_axis(None).to_frame("estimate")
        table = table.reindex(columns=["estimate", "se", "low", "high"])
        if (rate := self.growth_rate) is not None:
            margin = self._growth_margin
            table.loc["growth rate"] = rate, self.growth_rate_se or np.nan, rate - margin, rate + margin
        return pd.concat([table, self._sd_table()])

    def share_interval(
        self, level: float = 0.9, *, sd: float | None = None, around: pd.Series | None = None
    ) -> pd.DataFrame:
        """The range within which each region's share varies between years (eq. 15), taking the fit as known.

        Parameters
        ----------
        level
            The share of years that the range holds.
        sd
            σ, such as a corrected value. By default, the fitted one.
        around
            Abundances or shares by region, on which to centre the model in place of the fitted ``shares``.

        Returns
        -------
        pandas.DataFrame
            ``low`` and ``high`` for each region.
        """
        from scipy.stats import qmc  # slow to import, and no worker of a simulation needs it

        sd = self.sd if sd is None else checks.number("sd", sd, at_least=0)
        tail = (1 - checks.number("level", level, above=0, below=1)) / 2
        centre = self.shares if around is None else pd.Series(around)
        logits = np.log(checks.numbers("around", centre, above=0))
        lattice = qmc.Sobol(len(centre), scramble=False).random_base2(14) + 2.0**-15  # quasi-Monte Carlo points
        years = softmax(logits + sd * ndtri(lattice), axis=1)
        return pd.DataFrame(np.quantile(years, [tail, 1 - tail], axis=0).T, centre.index, ["low", "high"])

    def sample_profile(
        self, variance: ArrayLike, *, replicates: int = 300, seed: int | np.random.Generator = 1
    ) -> pd.DataFrame:
        """Evaluate eq. 17 by annealed importance sampling, as a check on the Laplace's method of :meth:`profile`.

        Parameters
        ----------
        variance
            One value of σ², or several.
        replicates
            Chains run at each value.
        seed
            A whole number, or a NumPy generator.

        Returns
        -------
        pandas.DataFrame
            For each ``variance``, the ``log_likelihood`` and its Monte Carlo standard error ``mcse``.
        """
        variances, rng = checks.numbers("variance", variance, at_least=0), checks.generator(seed)
        checks.whole("replicates", replicates, at_least=2, at_most=100_000)
        self.profile(variances)  # raises if Laplace's method finds no mode, from which the chains would start
        rows = [self._model.sampled(self._y, sd, replicates, rng) for sd in np.sqrt(variances)]
        return pd.DataFrame(rows, pd.Index(variances, name="variance"), ["log_likelihood", "mcse"])

    def correct_bias(
        self, *, replicates: int = 1000, seed: int = 1, steps: int = 3, jobs: int | None = None
    ) -> BiasCorrection:
        """Correct σ for bias by simulating eqs. 14–16, as the paper's eq. 13 does for the hazard parameters.

        Each step simulates at the latest σ and subtracts the bias that it finds from the observed estimate. Every
        step uses the same random numbers, so the iteration converges.

        Parameters
        ----------
        replicates
            Data sets simulated in each step.
        seed
            The same seed gives the same result for any ``jobs``.
        steps
            How many times to iterate.
        jobs
            Worker processes. By default, as joblib is configured.
        """
        checks.whole("replicates", replicates, at_least=2, at_most=_MAX_REPLICATES)
        checks.whole("steps", steps, at_least=1, at_most=_MAX_REPLICATES)
        sd, rows, reasons = float(self.sd), [], []
        for _ in range(steps):
            refit = partial(_simulate_and_refit, self._model, self._peak, sd)
            runs = seeded_map(refit, range(replicates), seed=seed, jobs=jobs, label="share model")
            if len(runs.values) < 2:
                raise InputError(f"the data are too sparse to correct σ: {runs.failures[0][1]}")
            values = np.array(runs.values)
            reasons.append([reason for _, reason in runs.failures])
            rows.append((sd, values.mean(), values.std(ddof=1), np.mean(values == 0), len(runs.failures)))
            sd = max(sd + self.sd - values.mean(), 0.0)
        path = pd.DataFrame(rows, columns=["sd", "mean", "spread", "on_boundary", "failures"])
        # By the delta method, the error of the corrected σ is that of the simulated mean over the mean's slope in σ.
        rise, run = (path[name].iloc[-1] - path[name].iloc[0] for name in ("mean", "sd"))
        slope = float(np.clip(rise / run, 1 / steps, 1)) if abs(run) > 1e-3 else 1.0
        mcse = values.std(ddof=1) / np.sqrt(len(values)) / slope
        problems = check_failures(max(reasons, key=len), replicates, "bias correction")
        return BiasCorrection(float(sd), float(mcse), path, self.problems + problems)

    def large_sample_bias(self, *, replicates: int = 1000, seed: int = 1, jobs: int | None = None) -> pd.Series:
        """The bias of σ that remains when many simulated sets of surveys are fitted together.

        Each set has totals and shares of its own, and all have one σ. The joint estimate is one Newton step from the
        fitted σ. The arguments are those of :meth:`correct_bias`, which finds the bias of a single set.

        Returns
        -------
        pandas.Series
            The ``bias``, its Monte Carlo standard error ``mcse``, and the number of ``failures``.
        """
        checks.whole("replicates", replicates, at_least=2, at_most=_MAX_REPLICATES)
        derivatives = partial(_simulate_and_differentiate, self._model, self._peak, float(self.sd))
        runs = seeded_map(derivatives, range(replicates), seed=seed, jobs=jobs, label="share model")
        if len(runs.values) < 2:
            raise InputError(f"the data are too sparse to find the bias of σ: {runs.failures[0][1]}")
        check_failures([reason for _, reason in runs.failures], replicates, "large-sample bias")
        slopes, curvatures = np.transpose(runs.values)
        steps = slopes / np.abs(curvatures.mean())
        mcse = steps.std(ddof=1) / np.sqrt(len(steps))
        return pd.Series({"bias": steps.mean(), "mcse": mcse, "failures": len(runs.failures)})

    def _profile(self, variance: float) -> float:
        try:
            return self._model.peak(self._y, np.sqrt(variance), self._peak).log_likelihood
        except (RuntimeError, np.linalg.LinAlgError) as error:
            if not is_failed_fit(error):
                raise
            raise InputError(f"Laplace's method fails at a variance of {variance:.3g}: {error}") from error

    def _limits(self, level: float) -> tuple[float, float]:
        low, high = profile_limits(lambda sd: self._profile(sd**2), self.sd, level, step=0.2, ceiling=MAX_SD)
        return low**2, high**2

    def _title(self) -> str:
        return f"Share model: {self._headline()}"


def fit_shares(
    estimates: Estimates,
    *,
    trend_from: int | str | None = None,
    parts: Mapping[str, Sequence[str]] | None = None,
    log_totals: bool = True,
    growth_rate: float | None = None,
) -> ShareFit:
    """Estimate how much the regions' shares of one stock vary between years (Skaug et al. 2004, eqs. 14–17).

    The totals, ω, μ and ξ are integrated out by Laplace's method. The estimates are taken as log-normal, so their
    logarithms have the covariance log(1 + cov / (N₁N₂)).

    Parameters
    ----------
    estimates
        From :func:`read_estimates`. Each ``block`` is a region.
    trend_from
        From this year on the total grows exponentially (eq. 14), and earlier years have a free total each. By default,
        as in the paper, a year in which every region was surveyed has a free total and the others follow eq. 14.
        ``"never"`` frees every total, and a year with one region's estimate then says nothing of σ.
    parts
        Blocks that are sums of regions, such as ``{"EB": ["EB west", "EB east"]}``, for an area that was surveyed
        whole in some years and in parts in others.
    log_totals
        Integrate over the logarithms of the totals, which is the usual REML. ``False`` applies Laplace's method to
        the totals themselves, as eq. 17 is written. With a trend, that total is the one of its first surveyed year.
    growth_rate
        Hold ω at this value, from −1 to 1, instead of estimating it.

    Raises
    ------
    InputError
        If the data cannot identify the model, or regions times surveyed years is above 1,000.

    Examples
    --------
    >>> from whalecore import variance
    >>> fit = variance.fit_shares(variance.example_estimates())
    >>> fit.shares.round(2).to_dict(), round(float(fit.sd), 2)
    ({'A': 0.79, 'B': 0.21}, 0.45)
    """
    checks.instance("estimates", estimates, Estimates, "read_estimates")
    checks.flag("log_totals", log_totals)
    if growth_rate is not None:
        checks.number("growth_rate", growth_rate, at_least=-1, at_most=1)
    frame = estimates.frame
    problems = estimates.problems + pooling_problems(estimates.source, ())
    regions, covers = _coverage(frame["block"].tolist(), {} if parts is None else parts)
    rows, region = covers.nonzero()
    if why := renaming_evidence(
        pd.DataFrame({"block": np.array(regions, object)[region], "year": frame["year"].to_numpy()[rows]})
    ):
        advice = "give it one label, or use parts= for one that was split"
        problems += (f"{why}, so they may be one region, which the totals count twice; {advice}",)
    years, year = np.unique(frame["year"].to_numpy(int), return_inverse=True)
    if len(regions) * len(years) > MAX_CELLS:
        raise InputError(f"{len(regions)} regions in {len(years)} years pass the share model's limit of {MAX_CELLS:,}")
    on_trend = _on_trend(years, pd.DataFrame(covers).groupby(year).any().all(axis=1).to_numpy(), trend_from)
    if growth_rate is not None and not on_trend.any():
        raise InputError("growth_rate needs trend_from, the year from which the total grows")
    totals, terms = _totals_design(years, on_trend)
    unlogged = 0 if log_totals else len(terms) - int(on_trend.any())
    offset = np.zeros(len(years))
    if growth_rate is not None:
        offset, totals, terms = growth_rate * totals[:, -1], totals[:, :-1], terms[:-1]
    model = ShareModel(totals[year], year, covers, as_matrix(log_covariance(estimates, lognormal=True)), unlogged)
    y = np.log(frame["estimate"].to_numpy(float)) - offset[year]
    start = model.start(y)
    _check_identified(model, start, terms + [f"share of {region}" for region in regions[:-1]])
    try:
        sd = model.estimate_sd(y, start, tolerance=1e-8)
        peak, factor, log_likelihood = model.peak(y, sd, start)
    except (RuntimeError, np.linalg.LinAlgError) as error:
        if not is_failed_fit(error):
            raise
        raise InputError(f"the data cannot identify the share model: {error}") from error
    if sd > 0.99 * MAX_SD:
        raise InputError(f"the likelihood of σ still rises at {MAX_SD}; check that the estimates are in one unit")
    k = len(terms)
    shares = pd.Series(softmax(np.r_[peak[k : model.fixed], 0]), index=pd.Index(regions, name="region"), name="share")
    sizes = pd.Series(np.exp(totals @ peak[:k] + offset), index=pd.Index(years, name="year"), name="total")
    growth_se, margin = None, np.nan
    if on_trend.any() and growth_rate is None:
        growth_rate, growth_se = float(peak[k - 1]), float(np.sqrt(np.linalg.inv(factor @ factor.T)[k - 1, k - 1]))
        linear = _linearised(model, y, peak, sd).summary().iloc[k - 1]
        margin = growth_se * (linear["high"] - linear["estimate"]) / linear["se"]
    fit = ShareFit(
        sd**2,
        shares,
        sizes,
        growth_rate,
        log_likelihood,
        model,
        y,
        peak,
        growth_se,
        margin,
        problems,
        estimates.source.unused(),
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        curved = np.isfinite(fit.sd_se)
    if not curved:
        fit = replace(fit, problems=(*problems, "the likelihood of σ is not curved downwards at the estimate"))
    results.warn_of(fit.problems, "share model's fit")
    return fit


def _simulate(
    model: ShareModel, peak: np.ndarray, sd: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    truth = np.r_[peak[: model.fixed], rng.standard_normal(model.size - model.fixed)]
    return model.expected(truth, sd).log_estimates + model.root @ rng.standard_normal(len(model.year)), truth


def _simulate_and_refit(model: ShareModel, peak: np.ndarray, sd: float, _: int, rng: np.random.Generator) -> float:
    y, truth = _simulate(model, peak, sd, rng)
    return model.estimate_sd(y, truth, tolerance=1e-3)


def _simulate_and_differentiate(
    model: ShareModel, peak: np.ndarray, sd: float, _: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The slope and curvature in σ of one simulated data set's log likelihood, at the truth."""
    (y, truth), step = _simulate(model, peak, sd, rng), 0.005
    found, _factor, at = model.peak(y, sd, truth)
    below, above = (model.peak(y, abs(sd + move), found).log_likelihood for move in (-step, step))
    return (above - below) / (2 * step), (above + below - 2 * at) / step**2


def _coverage(blocks: list[str], parts: Mapping[str, Sequence[str]]) -> tuple[list[str], np.ndarray]:
    """The regions, and a matrix that has 1 where an estimate (row) includes a region (column)."""
    if not isinstance(parts, Mapping):
        raise InputError(f"parts must map a block to its regions, as in {{'EB': ['west', 'east']}}, not {parts!r}")
    for whole, pieces in parts.items():
        if whole not in blocks:
            raise InputError(f"parts names {whole!r}, which is not among the blocks {list_some(sorted(set(blocks)))}")
        listed = isinstance(pieces, Collection) and not isinstance(pieces, str) and len(pieces) > 0
        if not listed or any(not isinstance(piece, str) or piece in parts for piece in pieces):
            raise InputError(f"the parts of {whole!r} must be a list of regions that are not sums, not {pieces!r}")
    members = [set(map(str, parts.get(block, [block]))) for block in blocks]
    regions = sorted({region for member in members for region in member})
    if len(regions) < 2:
        raise InputError("the share model needs at least two regions")
    return regions, np.array([[region in member for region in regions] for member in members], dtype=float)


def _on_trend(years: np.ndarray, covered: np.ndarray, trend_from: int | str | None) -> np.ndarray:
    """Which years follow eq. 14. ``covered`` marks those in which every region was surveyed."""
    if trend_from is None:
        return ~covered & (np.count_nonzero(~covered) > 1)  # a trend through one year is a free total
    if isinstance(trend_from, str) and checks.choice("trend_from, if it is not a year,", trend_from, ["never"]):
        return np.zeros(len(years), bool)
    on_trend = years >= (start := checks.number("trend_from", trend_from))
    if 10 <= start < 100 and years[0] > 1000:
        raise InputError(f"trend_from={trend_from} is before every survey; write the year in full")
    if on_trend.sum() < 2:
        raise InputError(f"a trend from {trend_from} needs surveys in two years or more, but has {on_trend.sum()}")
    return on_trend


def _totals_design(years: np.ndarray, on_trend: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Eq. 14 as a matrix with a row for each year, and the names of its columns."""
    matrix, terms = np.eye(len(years))[:, ~on_trend], [f"total in {year}" for year in years[~on_trend]]
    if not on_trend.any():
        return matrix, terms
    first = years[on_trend][0]
    return np.c_[matrix, on_trend, on_trend * (years - first)], [*terms, f"total in {first}", "growth rate"]


def _linearised(model: ShareModel, y: np.ndarray, peak: np.ndarray, sd: float) -> RemlFit:
    """The linear mixed model that approximates eq. 16 at the peak. It gives ω its degrees of freedom."""
    expected = model.expected(peak, sd)
    X, Z = np.split(model.jacobian(expected, 1.0), [model.fixed], axis=1)
    return reml(y - expected.log_estimates + sd * Z @ peak[model.fixed :], X, model.covariance, Z=Z)


def _check_identified(model: ShareModel, start: np.ndarray, terms: list[str]) -> None:
    X, Z = np.split(model.jacobian(model.expected(start, 0.0), 1.0), [model.fixed], axis=1)
    if not decompose(X, model.covariance, Z, terms).rank:
        raise InputError(
            "the data cannot identify the additional variance: the totals and mean shares absorb every change in the "
            "shares. Survey the regions again, or tie the totals together with trend_from"
        )

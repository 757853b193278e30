"""The share model of Skaug et al. (2004), eqs. 14–17: one stock, whose division among regions varies by year."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from whalecore.errors import InputError
from whalecore.parallel import seeded_map
from whalecore.variance.checks import check_level, check_variance, list_some
from whalecore.variance.estimates import Estimates, as_matrix, log_covariance, require_estimates
from whalecore.variance.laplace import MOST_SD, ShareModel
from whalecore.variance.profiles import Displayed, VarianceFit, profile_limits
from whalecore.variance.spectrum import decompose

MAX_CELLS = 1_000  # regions times surveyed years; the paper has 56


@dataclass(frozen=True, eq=False, repr=False)
class BiasCorrection(Displayed):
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
    """

    sd: float
    mcse: float
    path: pd.DataFrame

    def _display(self) -> tuple[str, pd.DataFrame]:
        return f"Corrected additional SD {self.sd:.3g} (Monte Carlo SE {self.mcse:.2g})", self.path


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
    """

    variance: float
    shares: pd.Series
    totals: pd.Series
    growth_rate: float | None
    log_likelihood: float
    _model: ShareModel
    _y: np.ndarray
    _peak: np.ndarray
    growth_rate_se: float | None = None

    def share_interval(self, level: float = 0.9, *, sd: float | None = None) -> pd.DataFrame:
        """The range within which each region's share varies between years (eq. 15), taking the fit as known.

        Parameters
        ----------
        level
            The share of years that the range holds.
        sd
            σ, such as a corrected value. By default, the fitted one.

        Returns
        -------
        pandas.DataFrame
            ``low`` and ``high`` for each region.
        """
        return share_range(self.shares, self.sd if sd is None else check_variance(sd, "sd"), level)

    def correct_bias(
        self, *, replicates: int = 1000, seed: int = 1, steps: int = 3, jobs: int | None = None
    ) -> BiasCorrection:
        """Correct σ for bias by simulating eqs. 14–16, as the paper's eq. 13 does for the hazard parameters.

        Each step simulates at the latest σ and subtracts the bias that it finds from the observed estimate. Every
        step uses the same random numbers, so the path settles.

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
        _check_count("replicates", replicates, 2)
        _check_count("steps", steps, 1)
        sd, rows = float(self.sd), []
        for _ in range(steps):
            refit = partial(_simulate_and_refit, self._model, self._peak, sd)
            runs = seeded_map(refit, range(replicates), seed=seed, jobs=jobs, label="share model")
            if len(runs.values) < 2:
                raise InputError(f"the data are too sparse to correct σ: {runs.failures[0][1]}")
            values = np.array(runs.values)
            rows.append((sd, values.mean(), values.std(ddof=1), np.mean(values == 0), len(runs.failures)))
            sd = max(sd + self.sd - values.mean(), 0.0)
        path = pd.DataFrame(rows, columns=["sd", "mean", "spread", "on_boundary", "failures"])
        # An error in the simulated mean is divided by the mean's slope in σ, as the iteration approaches its limit.
        rise, run = (path[name].iloc[-1] - path[name].iloc[0] for name in ("mean", "sd"))
        slope = float(np.clip(rise / run, 1 / steps, 1)) if abs(run) > 1e-3 else 1.0
        return BiasCorrection(float(sd), float(values.std(ddof=1) / np.sqrt(len(values)) / slope), path)

    def large_sample_bias(self, *, replicates: int = 1000, seed: int = 1, jobs: int | None = None) -> pd.Series:
        """The bias of σ that remains when many simulated sets of surveys are fitted together.

        Each set has totals and shares of its own, and all have one σ. The joint estimate is one Newton step from the
        fitted σ. The arguments are those of :meth:`correct_bias`, which finds the bias of a single set.

        Returns
        -------
        pandas.Series
            The ``bias``, its Monte Carlo standard error ``mcse``, and the number of ``failures``.
        """
        _check_count("replicates", replicates, 2)
        derivatives = partial(_simulate_and_differentiate, self._model, self._peak, float(self.sd))
        runs = seeded_map(derivatives, range(replicates), seed=seed, jobs=jobs, label="share model")
        if len(runs.values) < 2:
            raise InputError(f"the data are too sparse to find the bias of σ: {runs.failures[0][1]}")
        slopes, bends = np.transpose(runs.values)
        steps = slopes / np.abs(bends.mean())
        mcse = steps.std(ddof=1) / np.sqrt(len(steps))
        return pd.Series({"bias": steps.mean(), "mcse": mcse, "failures": len(runs.failures)})

    def _profile(self, variance: float) -> float:
        try:
            return self._model.mode(self._y, np.sqrt(variance), self._peak)[2]
        except (RuntimeError, np.linalg.LinAlgError) as error:
            raise InputError(f"Laplace's method fails at a variance of {variance:.3g}: {error}") from error

    def _limits(self, level: float) -> tuple[float, float]:
        low, high = profile_limits(lambda sd: self._profile(sd**2), self.sd, level, step=0.2, ceiling=MOST_SD)
        return low**2, high**2

    def _display(self) -> tuple[str, pd.DataFrame]:
        return f"Share model: {self._headline()}", self.shares.to_frame()


def fit_shares(
    estimates: Estimates,
    *,
    trend_from: int | None = None,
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
        From this year on the total grows exponentially (eq. 14). Earlier years, and by default all years, have a
        free total each.
    parts
        Blocks that are sums of regions, such as ``{"EB": ["EB west", "EB east"]}``, for an area that was surveyed
        whole in some years and in parts in others.
    log_totals
        Integrate over the logarithms of the totals, which is the usual REML. ``False`` applies Laplace's method to
        the totals themselves, as eq. 17 is written. With a trend, that total is the one of its first surveyed year.
    growth_rate
        Hold ω at this value, from −1 to 1, instead of estimating it. It needs ``trend_from``.

    Raises
    ------
    InputError
        If the data cannot identify the model, or regions times surveyed years is above 1,000.
    """
    require_estimates(estimates)
    if not isinstance(log_totals, bool | np.bool_):
        raise InputError(f"log_totals must be True or False, not {log_totals!r}")
    if growth_rate is not None and (
        trend_from is None or not isinstance(growth_rate, Real) or not abs(growth_rate) <= 1
    ):
        raise InputError(
            f"growth_rate must be a number from -1 to 1 and needs trend_from, but {growth_rate!r} was given"
        )
    frame = estimates.frame
    regions, covers = _coverage(frame["block"].tolist(), {} if parts is None else parts)
    years, year = np.unique(frame["year"].to_numpy(int), return_inverse=True)
    if len(regions) * len(years) > MAX_CELLS:
        raise InputError(f"{len(regions)} regions in {len(years)} years pass the share model's limit of {MAX_CELLS:,}")
    totals, terms = _totals_design(years, trend_from)
    unlogged = 0 if log_totals else len(terms) - (trend_from is not None)
    offset = np.zeros(len(years))
    if growth_rate is not None:
        offset, totals, terms = growth_rate * totals[:, -1], totals[:, :-1], terms[:-1]
    model = ShareModel(totals[year], year, covers, as_matrix(log_covariance(estimates, lognormal=True)), unlogged)
    y = np.log(frame["estimate"].to_numpy(float)) - offset[year]
    start = model.start(y)
    _check_identified(model, start, terms + [f"share of {region}" for region in regions[:-1]])
    try:
        sd = model.estimate_sd(y, start, tolerance=1e-8)
        peak, factor, height = model.mode(y, sd, start)
    except (RuntimeError, np.linalg.LinAlgError) as error:
        raise InputError(f"the data cannot identify the share model: {error}") from error
    if sd > 0.99 * MOST_SD:
        raise InputError(f"the likelihood of σ still rises at {MOST_SD}; check that the estimates are in one unit")
    k = len(terms)
    shares = pd.Series(softmax(np.r_[peak[k : model.fixed], 0]), index=pd.Index(regions, name="region"), name="share")
    sizes = pd.Series(np.exp(totals @ peak[:k] + offset), index=pd.Index(years, name="year"), name="total")
    growth_se = None
    if trend_from is not None and growth_rate is None:
        growth_rate, growth_se = float(peak[k - 1]), float(np.sqrt(np.linalg.inv(factor @ factor.T)[k - 1, k - 1]))
    return ShareFit(sd**2, shares, sizes, growth_rate, height, model, y, peak, growth_se)


def share_range(shares: pd.Series, sd: float, level: float) -> pd.DataFrame:
    """Central quantiles of eq. 15 around the given shares, by integrating over a fixed lattice of random effects."""
    tail = (1 - check_level(level)) / 2
    lattice = qmc.Sobol(len(shares), scramble=False).random_base2(14) + 2.0**-15
    years = softmax(np.log(shares.to_numpy()) + sd * ndtri(lattice), axis=1)
    return pd.DataFrame(np.quantile(years, [tail, 1 - tail], axis=0).T, index=shares.index, columns=["low", "high"])


def _check_count(name: str, value: int, least: int) -> None:
    if not isinstance(value, Integral) or not least <= value <= 1_000_000:
        raise InputError(f"{name} must be a whole number from {least} to 1,000,000, not {value!r}")


def _simulate(
    model: ShareModel, peak: np.ndarray, sd: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    truth = np.r_[peak[: model.fixed], rng.standard_normal(model.size - model.fixed)]
    return model.expected(truth, sd)[0] + model.root @ rng.standard_normal(len(model.year)), truth


def _simulate_and_refit(model: ShareModel, peak: np.ndarray, sd: float, _: int, rng: np.random.Generator) -> float:
    y, truth = _simulate(model, peak, sd, rng)
    return model.estimate_sd(y, truth, tolerance=1e-3)


def _simulate_and_differentiate(
    model: ShareModel, peak: np.ndarray, sd: float, _: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The slope and bend in σ of one simulated data set's log likelihood, at the truth."""
    (y, truth), step = _simulate(model, peak, sd, rng), 0.005
    found, _factor, at = model.mode(y, sd, truth)
    below, above = (model.mode(y, abs(sd + move), found)[2] for move in (-step, step))
    return (above - below) / (2 * step), (above + below - 2 * at) / step**2


def _coverage(blocks: list[str], parts: Mapping[str, Sequence[str]]) -> tuple[list[str], np.ndarray]:
    if not isinstance(parts, Mapping):
        raise InputError(
            f"parts must map a block to its regions, as in {{'EB': ['EB west', 'EB east']}}, not {parts!r}"
        )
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


def _totals_design(years: np.ndarray, trend_from: int | None) -> tuple[np.ndarray, list[str]]:
    """Eq. 14 as a matrix with a row for each year, and the names of its columns."""
    if trend_from is not None and not (isinstance(trend_from, Real) and np.isfinite(trend_from)):
        raise InputError(f"trend_from must be a year, not {trend_from!r}")
    free = np.ones(len(years), bool) if trend_from is None else years < trend_from
    matrix, terms = np.eye(len(years))[:, free], [f"total in {year}" for year in years[free]]
    if trend_from is None:
        return matrix, terms
    if (~free).sum() < 2:
        raise InputError(f"a trend from {trend_from} needs surveys in two years or more, but has {(~free).sum()}")
    first = years[~free][0]
    return np.c_[matrix, ~free, ~free * (years - first)], [*terms, f"total in {first}", "growth rate"]


def _check_identified(model: ShareModel, start: np.ndarray, terms: list[str]) -> None:
    _, shares, within = model.expected(start, 0.0)
    X, Z = np.split(model.jacobian(within - shares, 1.0), [model.fixed], axis=1)
    if not decompose(X, model.covariance, Z, terms).rank:
        raise InputError(
            "the data cannot identify the additional variance: the totals and mean shares absorb every change in the "
            "shares. Survey the regions again, or tie the totals together with trend_from"
        )

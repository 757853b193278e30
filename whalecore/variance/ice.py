"""The Antarctic paper's proposed extension for whales that the ships miss in the sea ice."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from whalecore import results
from whalecore.errors import InputError
from whalecore.reader.columns import heading_key
from whalecore.variance.blocks import BlockFit, fit_model
from whalecore.variance.core import RemlFit
from whalecore.variance.estimates import Estimates
from whalecore.variance.model import BlockModel, build_model
from whalecore.variance.profiles import maximise, profile_limits

_MAX_ODDS = 1e4  # whales in the ice for each one outside it; beyond this the likelihood has levelled off


@dataclass(frozen=True, eq=False, repr=False)
class IceFit(results.Result):
    """The result of :func:`fit_ice`.

    Attributes
    ----------
    relative_density : float
        α, the density of whales in the ice relative to open water. It is infinite if the likelihood rises without
        a peak.
    blocks : BlockFit
        The block model at that α, fitted to the whales in open water and ice together. Its standard errors take α as
        known. If α is infinite, its abundances mean nothing.
    """

    relative_density: float
    blocks: BlockFit
    _likelihood: "_IceLikelihood"

    @property
    def problems(self) -> tuple[str, ...]:
        """Why the fit cannot be trusted, which is so if α is infinite or the estimates have problems."""
        return self.blocks.problems

    @property
    def unused_columns(self) -> tuple[str, ...]:
        """The headings in the estimates' file that played no part in the fit."""
        return self.blocks.unused_columns

    @property
    def share_in_ice(self) -> pd.Series:
        """For each estimate, the share r of the block's whales that the survey missed."""
        odds = min(self.relative_density, self._likelihood.ceiling) * self._likelihood.ice
        return pd.Series(odds / (1 + odds), index=self.blocks.residuals.index, name="share_in_ice")

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The profile-likelihood interval of α. Its upper end is infinite if the data set no limit."""
        curve = self._likelihood
        estimate = min(self.relative_density, curve.ceiling)
        return profile_limits(curve, estimate, level, step=1 / curve.ice.max(), ceiling=curve.ceiling)

    def summary(self) -> pd.DataFrame:
        """The summary of ``blocks``, and last α with its 95% profile interval."""
        table = self.blocks.summary()
        table.loc["relative density in the ice"] = self.relative_density, np.nan, *self.interval()
        return table

    def plot(self, ax: "results.Axes | None" = None) -> "results.Figure":
        """The share of whales in the ice against its extent, with the 95% profile band and the surveys' extents."""
        figure, ax = results.panel(ax)
        curve = self._likelihood
        ice = np.linspace(0, curve.ice.max(), 200)
        densities = np.minimum([self.relative_density, *self.interval()], curve.ceiling)
        fitted, low, high = 100 - 100 / (1 + np.outer(densities, ice))
        ax.fill_between(ice, low, high, color="C0", alpha=0.18, linewidth=0, label="95% profile interval")
        ax.plot(ice, fitted, color="C0", label="Fitted")
        ax.plot(curve.ice, np.full(len(curve.ice), 2), "|", color="0.2", label="Surveys")
        ax.set(xlabel="Area of ice ÷ area of open water", ylabel="Whales in the ice (%)")
        ax.set(xlim=(0, ice[-1]), ylim=(0, 101))
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
        return figure

    def _title(self) -> str:
        return f"Relative density in the ice {self.relative_density:.3g}; additional SD {self.blocks.sd:.3g}"


@dataclass(frozen=True, eq=False)
class _IceLikelihood:
    """The profile REML log likelihood of α. Since α only shifts y, the decomposition of the fit at α = 0 serves."""

    model: BlockModel
    without_ice: RemlFit
    ice: np.ndarray

    @property
    def ceiling(self) -> float:
        return float(_MAX_ODDS / self.ice[self.ice > 0].min())

    def offset(self, density: float) -> np.ndarray:
        return -np.log1p(density * self.ice)

    def __call__(self, density: float) -> float:
        spectrum = self.without_ice.spectrum
        contrasts = spectrum.to_contrasts @ (self.model.y - self.offset(density))[:, None]
        return float(spectrum.log_likelihood(spectrum.maximise(contrasts), contrasts)[0])


def fit_ice(estimates: Estimates, formula: str, *, ice: str = "ice", shared: bool = False) -> IceFit:
    """Fit the alternative block model when a share r of each block's whales is out of reach in the ice.

    The Antarctic paper adds log(1 − r(x; α)) to the model and leaves r open. Here r = αx / (1 + αx), where x is the
    area of ice divided by the area of open water, and α is the ratio of the whales' densities in the two. For
    r = 1 − exp(−αx), add the covariate to the formula of :func:`fit` instead.

    Parameters
    ----------
    estimates
        From :func:`read_estimates`, with a column for x.
    formula, shared
        As in :func:`fit`.
    ice
        The name of that column.

    Raises
    ------
    InputError
        If the column is absent or negative, or the formula's terms absorb every effect that it could have.

    Examples
    --------
    >>> import pandas as pd
    >>> from whalecore import variance
    >>> surveys = pd.DataFrame({"block": "A", "year": range(2000, 2004), "ice": [0, 1, 0.5, 2], "cv": 0.1})
    >>> estimates = variance.read_estimates(surveys.assign(estimate=[600, 200, 300, 120]))
    >>> fit = variance.fit_ice(estimates, "1")
    >>> round(fit.relative_density, 2), [round(end, 1) for end in fit.interval()]
    (2.0, [1.4, 2.7])
    """
    model = build_model(estimates, formula, model="alternative", shared=shared, random=None)
    curve = _IceLikelihood(model, model.given_random_sd(0.0, None), _read_ice(estimates, heading_key(str(ice))))
    spectrum = curve.without_ice.spectrum
    effect = np.log1p(curve.ice / max(curve.ice.max(), 1e-300))
    if np.abs(spectrum.to_contrasts @ effect).max() <= 1e-9 * np.abs(spectrum.to_contrasts).max():
        raise InputError(
            f"the data cannot identify the effect of {ice!r}: the terms of {formula!r} absorb it. The ice must differ "
            "between surveys of a block, in a way that those terms cannot follow"
        )
    if len(spectrum.eigenvalues) < 2:
        raise InputError(f"the data cannot identify both the effect of {ice!r} and the variance: one contrast is left")
    grid = np.r_[0, np.geomspace(0.02 / curve.ice.max(), curve.ceiling, 50)]
    density = maximise(curve, grid, tolerance=grid[1] * 1e-8, max_drop=np.inf)
    blocks = fit_model(replace(model, offset=curve.offset(density), ice=heading_key(str(ice))))
    if density > grid[-2]:
        problem = "the likelihood rises without a peak as the density in the ice grows, so the abundances mean nothing"
        density, blocks = np.inf, replace(blocks, problems=(*blocks.problems, problem))
        results.warn_of([problem], "sea-ice fit")
    return IceFit(density, blocks, curve)


def _read_ice(estimates: Estimates, name: str) -> np.ndarray:
    table, frame = estimates.source, estimates.frame
    table.covariate(name)
    if not pd.api.types.is_numeric_dtype(frame[name]):
        raise table.error(0, name, "the ice must be a number: its area divided by the area of open water")
    table.refuse(frame[name] < 0, name, lambda at: f"the extent of ice cannot be negative, but is {frame[name][at]:g}")
    return frame[name].to_numpy(float)

"""The profile likelihood of one variance, and its maximum, standard error and confidence intervals."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtri

from whalecore import checks, results
from whalecore.errors import InputError

Curve = Callable[[float], float]


def critical_value(level: float) -> float:
    """The normal quantile of a two-sided interval. Half its square is the profile's drop at the interval's ends."""
    return float(ndtri(0.5 + checks.number("level", level, above=0, below=1) / 2))


def maximise(curve: Curve, grid: np.ndarray, *, tolerance: float = 1e-9, max_drop: float = 25.0) -> float:
    """Find the global maximum of a log likelihood, given an increasing grid from zero that brackets its local maxima.

    The grid is followed only until the log likelihood is ``max_drop`` below the highest value so far.
    """
    heights: list[float] = []
    for point in grid:
        heights.append(curve(point))
        if heights[-1] < max(heights) - max_drop:
            break
    best, best_height = 0.0, heights[0] + 1e-11  # rounding alone must not lift an estimate off the boundary
    for i, height in enumerate(heights):
        before, after = max(i - 1, 0), min(i + 1, len(heights) - 1)
        if height < max(heights[before], heights[after]):
            continue
        if i == 0 and curve(grid[1] * 1e-3) < height:
            continue
        bounds = (grid[before], grid[after])
        peak = minimize_scalar(lambda x: -curve(x), bounds=bounds, method="bounded", options={"xatol": tolerance})
        if -peak.fun > best_height:
            best, best_height = float(peak.x), -peak.fun
    return best


def profile_limits(curve: Curve, estimate: float, level: float, *, step: float, ceiling: float) -> tuple[float, float]:
    """The likelihood-ratio interval of a non-negative parameter. An upper limit beyond ``ceiling`` is infinite."""
    cutoff = curve(estimate) - critical_value(level) ** 2 / 2

    def excess(value: float) -> float:
        return curve(value) - cutoff

    lower = 0.0 if excess(0.0) >= 0 else brentq(excess, 0.0, estimate, xtol=step * 1e-10)
    inside, outside = estimate, estimate + step
    while excess(outside) > 0:
        if outside >= ceiling:
            return lower, np.inf
        inside, outside = outside, min(2 * outside, ceiling)
    return lower, brentq(excess, inside, outside, xtol=step * 1e-10)


class VarianceFit(results.Result):
    """The part of a fit that concerns the additional variance. A subclass supplies the profile likelihood."""

    variance: Any
    held: bool = False  # whether it was given, and not estimated

    @property
    def sd(self) -> Any:
        """The additional standard deviation, which is σ in Annex H and Skaug et al. and δ in the Antarctic paper."""
        return np.sqrt(self.variance)

    @property
    def sd_se(self) -> Any:
        """The standard error of ``sd``, from the curvature of the profile likelihood."""
        self._require_estimated()
        return 1 / np.sqrt(self._information())

    @property
    def on_boundary(self) -> Any:
        """Whether the variance is zero, so that the estimates scatter no more than their sampling errors explain."""
        return self.variance == 0

    def profile(self, variance: Any) -> Any:
        """The restricted log likelihood at a variance, or at each of a sequence of them."""
        values = checks.array("variance", variance, (0, 1))
        if (values < 0).any():
            raise InputError(f"a variance cannot be negative, but {values.min():g} was given")
        return np.array([self._profile(value) for value in values]) if values.ndim else self._profile(float(values))

    def interval(self, level: float = 0.95, *, method: str = "profile") -> tuple[Any, Any]:
        """A confidence interval for the variance. Take square roots for the standard deviation.

        Parameters
        ----------
        level
            The confidence level.
        method
            ``"profile"`` inverts the likelihood-ratio test, as Annex H does. ``"wald"`` squares the ends of
            ``sd`` ± z × ``sd_se``, cut at zero, which is what a printed standard error implies.
        """
        self._require_estimated()
        if method == "profile":
            return self._limits(level)
        if method == "wald":
            margin = critical_value(level) * self.sd_se
            return np.maximum(self.sd - margin, 0) ** 2, (self.sd + margin) ** 2
        raise InputError(f"method must be 'profile' or 'wald', not {method!r}")

    def plot(self, ax: "results.Axes | None" = None) -> "results.Figure":
        """The profile likelihood of the additional SD. A dotted line cuts it at the ends of the 95% interval."""
        figure, ax = results.panel(ax)
        drop, peak = critical_value(0.95) ** 2 / 2, self._profile(self.variance)
        upper = np.inf if self.held else np.sqrt(self.interval()[1])
        sds = np.linspace(0, 1.15 * upper if np.isfinite(upper) else 3 * self.sd + 1, 80)
        ax.plot(sds, self.profile(sds**2) - peak, color="C0")
        ax.plot(self.sd, 0, "o", color="C0", markersize=4.5, clip_on=False)
        if not self.held:
            ax.axhline(-drop, color="0.55", linewidth=0.8, linestyle=":")
            ax.set_ylim(-2 * drop, 0.2 * drop)
        ax.set(xlabel="Additional SD, on the log scale", ylabel="Log likelihood, relative to the fit", xlim=(0, None))
        return figure

    @abstractmethod
    def _profile(self, variance: float) -> Any:
        """The restricted log likelihood at one variance."""

    def _information(self) -> Any:
        """The observed information on the standard deviation, by central differences."""
        step = 1e-3 * (self.sd + 0.1)
        below, at, above = (self._profile((self.sd + k * step) ** 2) for k in (-1, 0, 1))
        return (2 * at - below - above) / step**2

    def _limits(self, level: float) -> tuple[Any, Any]:
        ends = profile_limits(lambda sd: self._profile(sd**2), self.sd, level, step=0.2, ceiling=self.sd + 25)
        return ends[0] ** 2, ends[1] ** 2

    def _require_estimated(self) -> None:
        if self.held:
            raise InputError("the variance was held at a given value, so it has no standard error or interval")

    def _sd_table(self) -> pd.DataFrame:
        """The additional SD with its standard error and interval, in one row for each data set."""
        se, (low, high) = (np.nan, [np.nan] * 2) if self.held else (self.sd_se, np.sqrt(self.interval()))
        rows = range(len(self.sd)) if np.ndim(self.sd) else ["additional SD"]
        return pd.DataFrame({"estimate": self.sd, "se": se, "low": low, "high": high}, rows)

    def _headline(self) -> str:
        if self.held:
            return f"additional variance held at {self.variance:.4g}"
        return f"additional variance {self.variance:.4g}" + (", on the boundary" if self.on_boundary else "")

"""When the Antarctic surveys could measure whales hidden in the sea ice, and how many would explain their fall."""

import numpy as np
import pandas as pd

from whalecore import book, variance
from whalecore.book.datasets import antarctic
from whalecore.errors import InputError
from whalecore.variance.profiles import critical_value

# α from none to so many that the likelihood has levelled off. Every true value that a study uses is on this grid.
DENSITIES = np.r_[0, 2.0 ** np.arange(-4, 5.1, 0.5), 1e4]


def series_ratio() -> tuple[float, float, float]:
    """The later series' abundance as a share of the earlier one's, with its 95% interval."""
    frame = antarctic.printed_frame("definite")
    data = variance.read_estimates(frame.assign(later=antarctic.in_later_series(frame).astype(int)))
    change, se = variance.fit(data, "0 + block + later").table.loc["later"]
    margin = critical_value(0.95) * se
    return float(np.exp(change)), float(np.exp(change - margin)), float(np.exp(change + margin))


def share_needed(ratio: float, earlier_share: float | np.ndarray) -> float | np.ndarray:
    """The later share in the ice at which a constant population shows this ratio in open water."""
    return 1 - ratio * (1 - earlier_share)


def obstacle(estimates: variance.Estimates, formula: str) -> str:
    """Why the ice model cannot be fitted to these estimates, or nothing if it can. A faulty cell is still an error."""
    if "ice" not in estimates.frame:
        return "The estimates in hand have no such column."
    try:
        variance.fit_ice(estimates, formula, shared=True)
    except InputError as error:
        if not str(error).startswith("the data cannot identify"):
            raise
        return "The supplied estimates cannot separate their ice from the other terms of the model."
    return ""


def draw_ice(count: int, rng: np.random.Generator, *, trending: bool) -> np.ndarray:
    """Invented ratios of ice to open water, a column for each data set: haphazard, or rising with the years."""
    assumed, years = book.assumptions("antarctic"), antarctic.printed_frame("definite")["year"].to_numpy()
    haphazard = rng.uniform(size=(len(years), count))
    weight = float(assumed["ice_trend_weight"]) if trending else 0.0
    elapsed = (years - years.min()) / np.ptp(years)
    return float(assumed["most_ice"]) * (weight * elapsed[:, None] + (1 - weight) * haphazard)


def simulate(ice: np.ndarray, density: float, sd: float, rng: np.random.Generator) -> np.ndarray:
    """Log estimates of a constant population, with the paper's blocks and CVs, of which the ice hides a part."""
    y, X, V = antarctic.design(antarctic.NO_TREND)
    mean = X @ variance.reml(y, X, V).coefficients
    return rng.normal(mean[:, None] - np.log1p(density * ice), np.sqrt(V + sd**2)[:, None])


def example(density: float, sd: float) -> pd.DataFrame:
    """One simulated table of estimates with an ``ice`` column."""
    rng = np.random.default_rng(book.seed("antarctic-ice-example"))
    ice = draw_ice(1, rng, trending=False)
    estimate = np.exp(simulate(ice, density, sd, rng)[:, 0]).round()
    return antarctic.printed_frame("definite").assign(estimate=estimate, ice=ice[:, 0].round(3))


def profiles(logs: np.ndarray, ice: np.ndarray, formula: str) -> np.ndarray:
    """The likelihood that `variance.fit_ice` maximises, for each of ``DENSITIES`` and each data set."""
    _, X, V = antarctic.design(formula)
    return np.array([variance.reml(logs + np.log1p(density * ice), X, V).log_likelihood for density in DENSITIES])


def performance(count: int, *, density: float, sd: float, formula: str, trending: bool = False) -> dict[str, float]:
    """How often the 95% interval of α excludes zero, has an upper end, and holds the truth; and the median α."""
    rng = np.random.default_rng(book.seed("antarctic-ice"))
    ice = draw_ice(count, rng, trending=trending)
    heights = profiles(simulate(ice, density, sd, rng), ice, formula)
    inside = heights >= heights.max(axis=0) - critical_value(0.95) ** 2 / 2
    return {
        "median": float(np.median(DENSITIES[heights.argmax(axis=0)])),
        "detected": 1 - inside[0].mean(),
        "bounded": 1 - inside[-1].mean(),
        "coverage": inside[DENSITIES.tolist().index(density)].mean(),
    }

"""A recomputed value with its interval: from the rounding of printed inputs, or from a simulation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from whalebook import papers

_Z95 = 1.959964
_RESAMPLES = 400


@dataclass(frozen=True)
class Estimate:
    """A value, its interval, and its Monte Carlo standard error, which is ``None`` if no seed is involved."""

    computed: float
    low: float
    high: float
    mcse: float | None = None


def through_rounding(func: Callable[..., Any], inputs: Mapping[str, Sequence[str]]) -> Any:
    """Evaluate ``func`` on printed tables, and find how far the rounding of the named columns could move it.

    Each number is moved in turn to both ends of its rounding, and the worst moves are added up: the exact range for
    a sum, and the first-order range otherwise. Gives an `Estimate`, or a dict of them if ``func`` gives a series.
    """
    frames = [papers.printed(name).astype(dict.fromkeys(columns, float)) for name, columns in inputs.items()]

    def evaluate() -> Any:
        return func(*(frame.copy() for frame in frames))

    result = evaluate()
    centre = np.atleast_1d(np.asarray(result, dtype=float))
    low, high = centre.copy(), centre.copy()
    for frame, (name, columns) in zip(frames, inputs.items(), strict=True):
        for column in columns:
            for row, half in papers.printed_rounding(name, column).loc[lambda halves: halves > 0].items():
                value, moves = frame.at[row, column], [np.zeros_like(centre)]
                for end in (value - half, value + half):
                    frame.at[row, column] = end
                    moves.append(np.asarray(evaluate(), dtype=float) - centre)
                frame.at[row, column] = value
                low, high = low + np.nanmin(moves, axis=0), high + np.nanmax(moves, axis=0)
    estimates = [Estimate(*map(float, numbers)) for numbers in zip(centre, low, high, strict=True)]
    return dict(zip(result.index, estimates, strict=True)) if isinstance(result, pd.Series) else estimates[0]


def monte_carlo(value: float, mcse: float) -> Estimate:
    """A simulation's summary, with its 95% Monte Carlo interval."""
    return Estimate(float(value), float(value - _Z95 * mcse), float(value + _Z95 * mcse), float(mcse))


def mean_of(samples: ArrayLike) -> Estimate:
    """The mean of replicates, with its Monte Carlo interval."""
    values = _replicates(samples)
    return monte_carlo(values.mean(), values.std(ddof=1) / np.sqrt(len(values)))


def share_of(hits: ArrayLike, trials: int | None = None) -> Estimate:
    """The share of replicates in which something happened: from their truth values, or from a count and ``trials``.

    The error is Agresti and Coull's, with two more of each outcome, so a share of 0 or 1 does not claim to be exact.
    """
    count, trials = float(np.sum(hits)), np.size(hits) if trials is None else trials
    if not 0 <= count <= trials or not trials:
        raise ValueError(f"a share needs some trials and no more hits than trials, not {count:g} in {trials}")
    centre = (count + 2) / (trials + 4)
    return monte_carlo(count / trials, np.sqrt(centre * (1 - centre) / (trials + 4)))


def sd_of(samples: ArrayLike) -> Estimate:
    """The standard deviation of replicates, with its Monte Carlo interval.

    The error allows for heavy tails, and is never less than that of normal replicates, which a small sample that
    has missed its tails would otherwise claim.
    """
    values = _replicates(samples)
    count, sd = len(values), values.std(ddof=1)
    kurtosis = max(3.0, np.mean(((values - values.mean()) / sd) ** 4)) if sd > 0 else 3.0
    return monte_carlo(sd, sd * np.sqrt((kurtosis - (count - 3) / (count - 1)) / (4 * count)))


def resampled(statistic: Callable[[Any], float], samples: Any) -> Estimate:
    """Any summary of replicates, which are the rows of ``samples``, with a Monte Carlo interval by resampling."""
    samples = samples if isinstance(samples, pd.DataFrame | pd.Series) else np.asarray(samples)
    picks = np.random.default_rng(0).integers(len(samples), size=(_RESAMPLES, len(samples)))
    repeats = [statistic(samples.take(rows, axis=0)) for rows in picks]
    return monte_carlo(statistic(samples), float(np.nanstd(repeats, ddof=1)))


def median_of(samples: ArrayLike) -> Estimate:
    """A statistic of one data set: its median over stand-ins, and their central 95%.

    The median's error comes from the order statistics three binomial standard errors either side of it. The longer
    side counts, and a tie is followed out to the next value, so skewed, censored or whole-number values are covered.
    """
    values = _replicates(samples)
    reach = min(0.5, 1.5 / np.sqrt(len(values)))
    low, below, median, above, high = np.quantile(values, [0.025, 0.5 - reach, 0.5, 0.5 + reach, 0.975])
    gaps = np.abs(values - median)
    span = max(median - below, above - median, gaps[gaps > 0].min() if gaps.any() else 0.0)
    return Estimate(float(median), float(low), float(high), float(span / 3))


def _replicates(samples: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(samples, dtype=float)
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        raise ValueError("a summary needs a vector of two or more finite replicates; count failures and leave them out")
    return values

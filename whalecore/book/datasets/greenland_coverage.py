"""West Greenland: how often the lower bounds lie below a known truth."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from whalecore import book
from whalecore.book.datasets import greenland
from whalecore.book.datasets.greenland_spread import LEVELS, Drawn, as_read, drifting, holding_sigma, join, stand_ins
from whalecore.sexratio.generator import Generator, imitate
from whalecore.sexratio.likelihood import Data, Likelihood, Points

# The true capacity as a multiple of the smallest possible one, and the yearly drift in ln λ of the largest period.
TRUTHS = {"Depleted": (1.1, 0.0), "Reduced": (1.35, 0.0), "Large": (4.0, 0.0), "Depleted, λ drifting": (1.1, -0.02)}
# Replicates come in rounds. With 19 and with 79 in all, a test has exactly the level 50% and the other three levels.
ROUNDS = (19, 20, 40)
BATCH = 40
METHODS = ("rule", "paper", "book", "one-sided", "profile")


def count() -> int:
    """Data sets for each truth: enough for a standard error below 1.5 points at any coverage."""
    return book.replicates(1120, quick=16)


def truth(name: str) -> Generator:
    """The main analysis's fit at a true capacity, as a source of data that vary as much as the catches do."""
    multiple, drift = TRUTHS[name]
    fit = greenland.fits()[greenland.main_case()]
    capacity = min(float(f"{multiple * fit.smallest_capacity:.3g}"), fit._likelihood.upper_capacity)
    source = imitate(fit._likelihood, fit._data, fit._best.parameters[0], np.array([capacity]), sampling="direct")
    return drifting(source, fit.fitted.groupby("period").sexed.sum().idxmax(), drift)


@book.cached
def trials(name: str) -> pd.DataFrame:
    """One row for each data set: its estimates, and whether each method's bound at each level covers the truth."""
    return pd.concat(greenland.run(partial(_batch, truth(name)), _batches(), f"coverage-{name}"), ignore_index=True)


def _batches() -> np.ndarray:
    return np.diff([*range(0, count(), BATCH), count()])


def _batch(source: Generator, size: int, rng: np.random.Generator) -> pd.DataFrame:
    likelihood, true, whole = source.likelihood, np.tile(source.capacities, (size, 1)), source.draw(rng, size)[0]
    data = as_read(likelihood, whole)
    profile = likelihood.profile(data, true)
    best, deviance = profile.best, profile.deviance[:, 0]
    above = best.capacity > true[:, 0]  # Otherwise every bound is below the truth.
    # Where the catches as read rule the truth out, the deviance is infinite and every bound is above it.
    tested = np.flatnonzero(above & np.isfinite(deviance)).tolist()
    sources = {i: imitate(likelihood, data.take(np.array([i])), best.parameters[i], true[0]) for i in tested}
    own = not_rejected(partial(_book_deviances, likelihood), sources, np.c_[deviance, deviance], rng)
    kept = {
        "paper": _paper_test(likelihood, data, best, true, sources, rng),
        "book": own[0],
        "one-sided": own[1],
        "profile": deviance[:, None] <= ndtri(LEVELS) ** 2,
    }
    covered = {method: ~above[:, None] | flags for method, flags in kept.items()}
    at_limit = best.capacity >= likelihood.upper_capacity
    covered["rule"] = np.where(at_limit[:, None], covered["paper"], covered["profile"])
    depletions = [
        likelihood.dynamics.project(sets.removals, capacity)[0][:, 0, -2] / capacity[:, 0]
        for sets, capacity in ((data, best.capacity[:, None]), (whole, true))
    ]
    columns = {f"{method} {level}": covered[method][:, j] for method in METHODS for j, level in enumerate(LEVELS)}
    estimates = {"capacity": best.capacity, "at_limit": at_limit, "converged": best.converged}
    return pd.DataFrame(estimates | {"depletion": depletions[0], "true_depletion": depletions[1]} | columns)


def _book_deviances(likelihood: Likelihood, data: Data, true: np.ndarray, _: np.ndarray) -> np.ndarray:
    """The deviance by the book's procedure, and the same set to zero where the estimate is below the truth."""
    profile = likelihood.profile(data, true)
    return np.c_[profile.deviance, profile.deviance * (profile.best.capacity[:, None] > true)]


def _paper_deviances(
    likelihood: Likelihood, held: np.ndarray, data: Data, true: np.ndarray, parents: np.ndarray
) -> np.ndarray:
    """The deviance by the paper's procedure, with σ held at its value in the data set that each replicate imitates."""
    return likelihood.climb(data._replace(dispersions=held[parents]), true).deviance


def _paper_test(
    likelihood: Likelihood,
    data: Data,
    best: Points,
    true: np.ndarray,
    sources: dict[int, Generator],
    rng: np.random.Generator,
) -> np.ndarray:
    held = holding_sigma(likelihood, data, best)
    observed = 2 * (likelihood.at(held, true).value - best.value[:, None])
    return not_rejected(partial(_paper_deviances, likelihood, held.dispersions), sources, observed, rng)[0]


def not_rejected(
    statistic: Callable[[Data, np.ndarray, np.ndarray], np.ndarray],
    sources: dict[int, Generator],
    observed: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Test each ``observed[set, kind]`` against its own source's replicates, as ``[kind, set, level]``.

    ``statistic`` takes replicates, their true capacities and the sets that they imitate. A set with no source is
    rejected. A set leaves the simulation once so many replicates have exceeded it that no later one could matter.
    """
    exceeded, needed = np.zeros(observed.shape), np.rint(LEVELS[:-1] * (sum(ROUNDS) + 1))
    at_half = np.zeros(observed.shape, bool)
    for turn, size in enumerate(ROUNDS):
        if going := [i for i in sources if exceeded[i].min() < needed.max()]:
            data = Data(*join([sources[i].draw(rng, size)[0] for i in going]))
            true = np.repeat([sources[i].capacities for i in going], size, axis=0)
            with np.errstate(invalid="ignore"):  # A replicate that could not be generated exceeds nothing.
                replicates = statistic(data, true, np.repeat(going, size)).reshape(len(going), size, -1)
            exceeded[going] += (replicates >= observed[going, None]).sum(axis=1)
        if turn == 0:
            at_half = exceeded >= (size + 1) / 2
    return np.dstack([exceeded.T[..., None] >= needed, at_half.T])


@book.cached
def control() -> pd.Series:
    """The share of data sets not rejected when they and their replicates have one source. It must be 1 - level."""
    source = replace(truth("Reduced"), sampling="appendix")
    kept = greenland.run(partial(_control_batch, source), _batches(), "coverage-control")
    return pd.Series(np.vstack(kept).mean(axis=0), LEVELS)


def _control_batch(source: Generator, size: int, rng: np.random.Generator) -> np.ndarray:
    likelihood, data, true = source.likelihood, source.draw(rng, size)[0], np.tile(source.capacities, (size, 1))
    sigma = [source.dispersion[block.rows[0]] for block in likelihood.design.blocks]
    statistic = partial(_paper_deviances, likelihood, np.tile(np.log(sigma), (size, 1)))
    return not_rejected(statistic, dict.fromkeys(range(size), source), statistic(data, true, np.arange(size)), rng)[0]


@book.cached
def rejecting(column: str, capacity: float) -> pd.Series:
    """Whether each stand-in rejects a capacity at 5% by the paper's procedure, with replicates of its own."""
    drawn = stand_ins(column)
    sets = np.arange(len(drawn.best.capacity))
    parts = np.array_split(sets, -(-sets.size // BATCH))
    return pd.Series(np.concatenate(greenland.run(partial(_rejecting, drawn, capacity), parts, "own tests")))


def _rejecting(drawn: Drawn, capacity: float, sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    likelihood, data, best = drawn.likelihood, drawn.data.take(sets), Points(*(array[sets] for array in drawn.best))
    true = np.full((sets.size, 1), capacity)
    possible = np.flatnonzero(likelihood.dynamics.smallest_capacities(data.removals) < capacity).tolist()
    sources = {i: imitate(likelihood, data.take(np.array([i])), best.parameters[i], true[0]) for i in possible}
    return ~_paper_test(likelihood, data, best, true, sources, rng)[:, LEVELS == 0.05].ravel()


def coverage() -> pd.DataFrame:
    """Coverage by truth and method, with a column for each level."""
    rows = {
        (name, method): [trials(name)[f"{method} {level}"].mean() for level in LEVELS]
        for name in TRUTHS
        for method in METHODS
    }
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["truth", "method"]), LEVELS)


def error(share: float) -> float:
    """The Monte Carlo standard error of a coverage."""
    return np.sqrt(share * (1 - share) / count())


def estimation() -> pd.DataFrame:
    """For each truth, how the best fit's capacity and depletion compare with it."""
    rows = {}
    for name in TRUTHS:
        found = trials(name)
        miss = found.depletion - found.true_depletion
        rows[name] = {
            "capacity": truth(name).capacities.item(),
            "depletion": found.true_depletion.mean(),
            "at_limit": found.at_limit.mean(),
            "median_capacity": found.capacity.median(),
            "bias": miss.mean(),
            "bias_error": miss.sem(),
            "rmse": np.sqrt(np.mean(miss**2)),
            "rmse_error": (miss**2).sem() / (2 * np.sqrt(np.mean(miss**2))),
            "failed": (~found.converged).sum(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("truth")

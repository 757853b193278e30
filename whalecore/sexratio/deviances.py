"""The observed deviance as a function of capacity, its simulated critical values, and where the two cross.

A capacity's *reach* is its depth (see :func:`.likelihood.to_depth`), rescaled to run from 0 at the upper limit to 1
just above the smallest possible capacity. Critical values change slowly on that scale, so data sets with different
catches can share them.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from whalecore import checks
from whalecore.parallel import seeded_map
from whalecore.sexratio.generator import Generator
from whalecore.sexratio.likelihood import MAX_DEPTH, Data, Likelihood, from_depth, to_depth

CURVE_POINTS = 80
LARGEST_CAPACITY = 1e10
BATCH = 50
NOT_BORNE = "the stock could bear none of the generated catches"
SEARCHES = {"global": Likelihood.profile, "local": Likelihood.local_profile}


def checked_capacity(name: str, capacity: float) -> float:
    """Check a capacity that a caller gives."""
    return checks.number(name, capacity, above=0, below=LARGEST_CAPACITY)


def to_reach(capacity: np.ndarray | float, smallest: np.ndarray | float, upper: float) -> np.ndarray:
    """Put capacities on the scale of reach."""
    top = to_depth(upper, smallest)
    return (to_depth(capacity, smallest) - top) / (MAX_DEPTH - top)


def from_reach(reach: np.ndarray, smallest: np.ndarray | float, upper: float) -> np.ndarray:
    """Undo :func:`to_reach`."""
    top = to_depth(upper, smallest)
    return np.where(reach <= 0, upper, np.minimum(from_depth(top + reach * (MAX_DEPTH - top), smallest), upper))


@dataclass(frozen=True, eq=False)
class Curves:
    """The observed deviance of each data set, ``[set, point]``, from its best capacity down to the smallest."""

    reach: np.ndarray
    deviance: np.ndarray
    smallest: np.ndarray
    upper: float

    def capacity(self, reach: np.ndarray) -> np.ndarray:
        """Return the capacities at ``reach[set, column]``."""
        return from_reach(reach, self.smallest[:, None], self.upper)

    def crossing(self, critical: np.ndarray, at: np.ndarray | None = None) -> np.ndarray:
        """Return the reach of the smallest capacity that is not rejected, as ``[set, level]``.

        ``critical[level, point]`` is given at the reaches ``at``, or else ``critical[level]`` holds everywhere. Square
        roots are interpolated, since they are nearly linear in the reach.
        """
        found, sets, last = [], np.arange(len(self.reach)), self.reach.shape[1] - 1
        for root in np.sqrt(critical):
            excess = np.sqrt(self.deviance) - (root if at is None else np.interp(self.reach, at, root))
            excess[:, 0] = np.minimum(excess[:, 0], 0)
            accepted = last - (excess <= 0)[:, ::-1].argmax(axis=1)
            rejected = np.minimum(accepted + 1, last)
            rise = np.where(rejected > accepted, excess[sets, rejected] - excess[sets, accepted], 1)
            step = self.reach[sets, rejected] - self.reach[sets, accepted]
            found.append(self.reach[sets, accepted] - step * excess[sets, accepted] / rise)
        return np.transpose(found)


def observe(likelihood: Likelihood, data: Data, best: np.ndarray, points: int = CURVE_POINTS) -> Curves:
    """Compute each set's profile deviance below its ``best`` capacity."""
    smallest, upper = likelihood.dynamics.smallest_capacities(data.removals), likelihood.upper_capacity
    start = np.clip(to_reach(best, smallest, upper), 0, 1)[:, None]
    reach = start + (1 - start) * np.linspace(0, 1, points) ** 2
    deviance = likelihood.profile(data, from_reach(reach, smallest[:, None], upper), smallest).deviance
    return Curves(reach, deviance, smallest, upper)


@dataclass(frozen=True, eq=False)
class Simulated:
    """Deviances of generated data at their true capacities, ``[replicate, capacity]``, and what went wrong."""

    deviance: np.ndarray  # NaN where no data could be generated.
    converged: np.ndarray  # Both the fit at the true capacity and the free fit.
    redraws: np.ndarray

    @property
    def failures(self) -> list[str]:
        """Why each replicate that failed did so."""
        undrawn = np.isnan(self.deviance[~self.converged])
        return np.where(undrawn, NOT_BORNE, "the search did not converge").tolist()

    def critical(self, levels: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the deviance that each ``level`` of the replicates exceeds, as ``[level, capacity]``.

        With Weibull's plotting positions, a new replicate exceeds the quantile with that probability on average, even
        if there are few replicates.
        """
        # A replicate that could not be generated gets a deviance of 0, which favours rejecting its capacity.
        return np.quantile(np.nan_to_num(self.deviance[rows]), 1 - levels, axis=0, method="weibull")

    def resampled(self, levels: np.ndarray, count: int = 100) -> list[np.ndarray]:
        """Return the critical values of bootstrap resamples of the replicates, which give Monte Carlo errors."""
        picks = np.random.default_rng(0).integers(len(self.deviance), size=(count, len(self.deviance)))
        return [self.critical(levels, rows) for rows in picks]


def simulate(
    generator: Generator, replicates: int, seed: int, jobs: int | None = None, search: str = "global"
) -> Simulated:
    """Generate and fit ``replicates`` data sets at each of the generator's capacities (the Appendix's steps 1-6)."""
    generator.draw(np.random.default_rng(0))  # Compile here, so that the workers load the cached kernel.
    counts = np.diff([*range(0, replicates, BATCH), replicates])
    label = f"Model {generator.likelihood.design.model}, batches of {BATCH} replicates"
    done = seeded_map(partial(_batch, generator, search), counts, seed=seed, jobs=jobs, label=label)
    if done.failures:
        raise RuntimeError(f"{len(done.failures)} batches of replicates failed, the first with {done.failures[0][1]}")
    return Simulated(*(np.concatenate(parts) for parts in zip(*done.values, strict=True)))


def _batch(generator: Generator, search: str, count: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    data, redraws = generator.draw(rng, count)
    drawn = np.flatnonzero(~np.isnan(data.removals[:, 0, 0]))
    deviance, converged = np.full(redraws.size, np.nan), np.zeros(redraws.size, bool)
    true = np.tile(generator.capacities, count)[drawn, None]
    profile = SEARCHES[search](generator.likelihood, data.take(drawn), true)
    deviance[drawn] = profile.deviance[:, 0]
    converged[drawn] = profile.best.converged & profile.at.converged[:, 0]
    return tuple(array.reshape(count, -1) for array in (deviance, converged, redraws))

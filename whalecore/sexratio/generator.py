"""Generated catch data (the paper's Appendix), and two other ways to draw the sexed whales."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from whalecore import checks
from whalecore.errors import InputError
from whalecore.sexratio import projection
from whalecore.sexratio.likelihood import Data, Likelihood
from whalecore.sexratio.population import floats

SAMPLING = ("appendix", "direct")
MOST_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Generator:
    """Draws data of a likelihood's design, at each of several true capacities."""

    likelihood: Likelihood
    capacities: np.ndarray
    selectivity: np.ndarray  # By capacity and row of the design.
    dispersion: np.ndarray  # By row.
    sampling: str = "appendix"
    autocorrelation: float = 0.0

    def draw(self, rng: np.random.Generator, count: int = 1) -> tuple[Data, np.ndarray]:
        """Return ``count`` data sets for each capacity, the capacity changing fastest, and the redraws of each.

        The capacities share their random numbers, which keeps critical values smooth in *K*. The real hunt took its
        catch, so a draw in which the population cannot bear it is made again. A set that never succeeds has NaN
        among its removals.
        """
        size = self.capacities.size
        females, removals = np.empty((count, size, len(self.dispersion))), []
        redraws = np.zeros((count, size), int)
        for index in range(count):
            females[index], taken = self._hunt(rng, np.arange(size))
            while (again := np.flatnonzero(np.isnan(taken[:, 0, 0]))).size and redraws[index].max() < MOST_DRAWS:
                females[index, again], taken[again] = self._hunt(rng, again)
                redraws[index, again] += 1
            removals.append(taken)
        history, surveys = np.concatenate(removals), self.likelihood.surveys
        log_surveys = np.zeros((count * size, 0))
        if surveys.log_sd.size:
            abundance = self.likelihood.dynamics.project(history, np.tile(self.capacities, count)[:, None])[0]
            errors = np.repeat(rng.normal(0, surveys.log_sd, (count, surveys.log_sd.size)), size, axis=0)
            log_surveys = np.log(abundance[:, 0, surveys.year_positions]) + errors
        data = Data(females.reshape(count * size, -1), history, log_surveys, np.zeros((count * size, 0)))
        return data, redraws.ravel()

    def _hunt(self, rng: np.random.Generator, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        design, dynamics = self.likelihood.design, self.likelihood.dynamics
        schemes = {"appendix": projection.APPENDIX, "direct": projection.DIRECT}
        return projection.hunt(
            floats(self.capacities[which]),
            floats(self.selectivity[which]),
            floats(self.dispersion),
            design.counts,
            design.fixed,
            projection.BETA_BINOMIAL if design.beta_binomial else schemes[self.sampling],
            float(self.autocorrelation),
            rng.standard_normal((len(design.counts), 2)),
            rng.random(design.counts[:, 2].sum()),
            dynamics.ages,
            dynamics.birth,
        )


def checked_sampling(likelihood: Likelihood, sampling: str, autocorrelation: float) -> dict[str, Any]:
    """Check how a caller asks for the sexed whales to be drawn, and return it as a generator's arguments."""
    sampling = checks.choice("sampling", sampling, SAMPLING)
    autocorrelation = checks.number("autocorrelation", autocorrelation, at_least=0, below=1)
    if autocorrelation and (sampling != "appendix" or likelihood.design.beta_binomial):
        raise InputError("autocorrelation belongs to the Appendix's sampling, with the normal likelihood.")
    return {"sampling": sampling, "autocorrelation": autocorrelation}


def imitate(
    likelihood: Likelihood,
    data: Data,
    best: np.ndarray,
    capacities: np.ndarray,
    *,
    sampling: str = "appendix",
    autocorrelation: float = 0.0,
) -> Generator:
    """Set up a generator as the Appendix does: σ from the ``best`` parameters, and λ fitted again at each capacity."""
    held = likelihood.holding(likelihood.is_dispersion, best[likelihood.is_dispersion])
    order = np.argsort(-capacities)
    fitted = held.at(data, capacities[None, order]).parameters[0, np.argsort(order)]
    selectivity = np.array([likelihood.by_row(parameters)[0] for parameters in fitted])
    return Generator(likelihood, capacities, selectivity, likelihood.by_row(best)[1], sampling, autocorrelation)

"""Generated catch data (the paper's Appendix), and two other ways to draw the sexed whales."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from whalecore import checks
from whalecore.errors import InputError
from whalecore.sexratio import projection
from whalecore.sexratio.likelihood import Data, Likelihood, Solution
from whalecore.sexratio.population import floats

SAMPLING = {"appendix": projection.APPENDIX, "direct": projection.DIRECT}
MAX_REDRAWS = 200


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

        The capacities use common random numbers, which keeps critical values smooth in *K*. The real stock bore its
        catches, so a draw in which the stock cannot is rejected and made again. A set that never succeeds has NaN
        among its removals.
        """
        design, dynamics = self.likelihood.design, self.likelihood.dynamics
        size, years, rows = self.capacities.size, len(design.fixed), len(design.counts)
        sexed = design.counts[:, 2].sum()
        capacities, selectivity, every = floats(self.capacities), floats(self.selectivity), np.arange(size)
        scheme = projection.BETA_BINOMIAL if design.beta_binomial else SAMPLING[self.sampling]
        hunted = floats(self.dispersion), design.counts, design.fixed, scheme, float(self.autocorrelation)
        females, removals = np.empty((count, size, rows)), np.empty((count, size, years, 2))
        redraws = np.zeros((count, size), int)
        for found, taken, tries in zip(females, removals, redraws, strict=True):
            pending = every
            for attempt in range(MAX_REDRAWS + 1):
                luck = rng.standard_normal((rows, 2)), rng.random(sexed)
                found[pending], taken[pending] = projection.hunt(
                    capacities[pending], selectivity.take(pending, 0), *hunted, *luck, dynamics.ages, dynamics.birth
                )
                tries[pending] = attempt
                if not (pending := np.isnan(taken[:, 0, 0]).nonzero()[0]).size:
                    break
        history, surveys = removals.reshape(count * size, years, 2), self.likelihood.surveys
        log_surveys = np.zeros((count * size, 0))
        if surveys.log_sd.size:
            abundance = dynamics.project(history, np.tile(self.capacities, count)[:, None])[0]
            errors = np.repeat(rng.normal(0, surveys.log_sd, (count, surveys.log_sd.size)), size, axis=0)
            log_surveys = np.log(abundance[:, 0, surveys.year_positions]) + errors
        data = Data(females.reshape(count * size, -1), history, log_surveys, np.zeros((count * size, 0)))
        return data, redraws.ravel()


def checked_sampling(likelihood: Likelihood, sampling: str, autocorrelation: float) -> dict[str, Any]:
    """Check how a caller asks for the sexed whales to be drawn, and return it as a generator's arguments."""
    sampling = checks.choice("sampling", sampling, list(SAMPLING))
    autocorrelation = checks.number("autocorrelation", autocorrelation, at_least=0, below=1)
    if autocorrelation and (sampling != "appendix" or likelihood.design.beta_binomial):
        raise InputError("autocorrelation belongs to the Appendix's sampling, with the normal likelihood.")
    return {"sampling": sampling, "autocorrelation": autocorrelation}


def generator_from_fit(solution: Solution, capacities: np.ndarray, **sampling: Any) -> Generator:
    """Set up a generator as the Appendix does: σ from the best fit, and λ fitted again at each capacity."""
    likelihood, data, best = solution.likelihood, solution.data, solution.best.parameters[0]
    held = likelihood.holding(likelihood.is_dispersion, best[likelihood.is_dispersion])
    order = np.argsort(-capacities)
    fitted = held.at(data, capacities[None, order]).parameters[0, np.argsort(order)]
    selectivity = np.array([likelihood.by_row(parameters)[0] for parameters in fitted])
    return Generator(likelihood, capacities, selectivity, likelihood.by_row(best)[1], **sampling)

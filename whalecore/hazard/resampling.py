"""The parametric bootstrap of coefficients, strip widths and abundance."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from whalecore import checks, results
from whalecore.hazard.detection import block_abundance
from whalecore.hazard.model import by_name
from whalecore.hazard.scenario import Scenario, estimate, observe
from whalecore.hazard.survey import PLATFORMS
from whalecore.parallel import seeded_map

MAX_REPLICATES = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(results.Result):
    """The outcome of :func:`bootstrap`. Each table has a row for each replicate that succeeded.

    Attributes
    ----------
    coefficients : pandas.DataFrame
        The estimates of β, less the bias.
    half_widths : pandas.DataFrame
        Each platform's mean half-width in metres.
    sightings : pandas.DataFrame
        nA + nB by block.
    abundance : pandas.DataFrame
        The estimates by block.
    failures : pandas.Series
        The reason for each replicate that failed.
    """

    coefficients: pd.DataFrame
    half_widths: pd.DataFrame
    sightings: pd.DataFrame
    abundance: pd.DataFrame
    failures: pd.Series
    _truth: pd.Series | None = None

    def summary(self) -> pd.DataFrame:
        """Abundance and its uncertainty: a row for each block, and then their ``Total``.

        ``estimate`` is the scenario's abundance, ``se`` the SD of the replicates and ``cv`` the ratio of the two.
        ``low`` and ``high`` bound the log-normal 95% interval, which a block with no whales lacks. ``mean`` is that of
        the replicates: its distance from the estimate is the bias that remains.
        """
        truth = self.abundance.mean() if self._truth is None else self._truth
        estimate = np.append(truth, truth.sum())
        replicates = pd.DataFrame(np.column_stack([self.abundance, self.abundance.sum(axis=1)]))
        se = replicates.std()
        cv = se / np.where(estimate > 0, estimate, np.nan)
        factor = np.exp(ndtri(0.975) * np.sqrt(np.log1p(cv**2)))
        columns = {"estimate": estimate, "se": se, "cv": cv, "low": estimate / factor, "high": estimate * factor}
        rows = pd.Index([*self.abundance, "Total"], name="block")
        return pd.DataFrame(columns | {"mean": replicates.mean()}).set_axis(rows)

    def plot(self, ax: "results.Axes | None" = None) -> "results.Figure":
        """Each block's abundance, with its 95% interval."""
        return results.forest(self.summary().iloc[:-1], "Abundance (whales)", ax)

    def _title(self) -> str:
        return f"Bootstrap of abundance: {len(self.abundance):,} replicates and {len(self.failures):,} failed"

    def _remarks(self) -> list[str]:
        return [f"Failed {count:,} times: {reason}" for reason, count in self.failures.value_counts().items()]


def bootstrap(
    scenario: Scenario,
    *,
    bias: Mapping[str, float] | pd.Series | None = None,
    replicates: int = 1000,
    independent_counts: bool = True,
    seed: int,
    jobs: int | None = None,
) -> Bootstrap:
    """Simulate, match and fit many surveys, and estimate abundance from each, as Skaug et al. (2004) do.

    A replicate that fails is counted, and stops nothing.

    Parameters
    ----------
    scenario : Scenario
        The truth to simulate: usually the corrected model, with its estimates of abundance.
    bias : mapping or pandas.Series, optional
        Δ of eq. 13, which is taken from every replicate's estimate. By default, none.
    replicates : int
        The number of surveys.
    independent_counts : bool
        Whether a replicate's counts come from another simulated survey than its coefficients, as in the paper.
    seed : int
        Fixes the result, for any number of jobs.
    jobs : int, optional
        The number of processes. By default, joblib's setting.

    Examples
    --------
    >>> from whalecore import hazard
    >>> table = hazard.bootstrap(hazard.example_scenario(), replicates=20, seed=1).summary()
    >>> table["estimate"].to_dict()
    {'North': 800.0, 'South': 1200.0, 'Total': 2000.0}
    >>> bool(0.02 < table.at["Total", "cv"] < 0.15)
    True
    """
    checks.instance("scenario", scenario, Scenario)
    checks.whole("replicates", replicates, at_least=1, at_most=MAX_REPLICATES)
    model = scenario.model
    names, blocks = model.coefficients.index, pd.Index(model.survey.blocks["block"])
    shift = np.zeros(len(names)) if bias is None else by_name("bias", bias, names).to_numpy()
    one = partial(replicate, scenario, shift, independent_counts)
    done = seeded_map(one, range(replicates), seed=seed, jobs=jobs, label="bootstrap")
    rows = pd.Index(done.indices, name="replicate")
    coefficients, half_widths, sightings, abundance = (
        pd.DataFrame(np.reshape([value[at] for value in done.values], (-1, len(columns))), rows, columns)
        for at, columns in enumerate((names, PLATFORMS, blocks, blocks))
    )
    failures = pd.Series(dict(done.failures), dtype=str)
    return Bootstrap(coefficients, half_widths, sightings, abundance, failures, pd.Series(scenario.abundance))


def replicate(
    scenario: Scenario, bias: np.ndarray, independent_counts: bool, _: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """One survey's corrected coefficients, mean half-widths, counts and abundance."""
    model, simulator = scenario.model, scenario._simulator
    design, rate = model._design, simulator.draw_rate(rng)
    tracks, matched = observe(scenario, rng, rate)
    start = model.coefficients.to_numpy() + bias
    coefficients = estimate(model, matched.events, start if start[-1] > 0 else None) - bias
    if coefficients[-1] <= 0:
        raise RuntimeError("the corrected range slope is not positive")
    counts = design.counts((simulator.draw(rng, rate) if independent_counts else tracks).leg)
    widths, length = design.block_widths(coefficients), simulator.block_length_km
    abundance = block_abundance(counts, length, widths.sum(axis=1), design.area_km2)
    return coefficients, length @ widths / length.sum(), counts, abundance

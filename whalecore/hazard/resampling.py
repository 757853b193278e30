"""The parametric bootstrap of coefficients, strip widths and abundance."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from whalecore import checks, results
from whalecore.hazard.design import size_shares
from whalecore.hazard.detection import block_abundance
from whalecore.hazard.fitting import fit_replicate
from whalecore.hazard.model import by_name
from whalecore.hazard.selection import Selector
from whalecore.hazard.simulation.scenario import Scenario, observe
from whalecore.hazard.survey.tracks import Tracks
from whalecore.parallel import check_failures, seeded_map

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
        The estimates by block. One that was surveyed in several years has their mean, weighted by length of transect.
    failures : pandas.Series
        The reason for each replicate that failed.
    problems : tuple of str
        The model's own, and whether over 5% of the replicates failed.
    """

    coefficients: pd.DataFrame
    half_widths: pd.DataFrame
    sightings: pd.DataFrame
    abundance: pd.DataFrame
    failures: pd.Series
    _truth: pd.Series | None = None
    problems: tuple[str, ...] = ()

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
        return [*super()._remarks(), *failure_counts(self.failures)]


def failure_counts(failures: pd.Series) -> list[str]:
    """A line for each reason that replicates failed."""
    return [f"Failed {count:,} times: {reason}" for reason, count in failures.value_counts().items()]


def bootstrap(
    scenario: Scenario,
    *,
    bias: Mapping[str, float] | pd.Series | None = None,
    replicates: int = 1000,
    independent_counts: bool = True,
    significance: float | None = None,
    seed: int,
    jobs: int | None = None,
) -> Bootstrap:
    """Simulate, match and fit many surveys, and estimate abundance from each, as Skaug et al. (2004) do.

    A replicate that fails is counted. If over 5% fail there is a warning, and if all do, a ``RuntimeError``.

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
    significance : float, optional
        Choose the covariates afresh in each replicate, as :func:`backward_selection` does at this level. The model's
        formula for the range then lists every candidate, with true effects of zero for those that have none. A
        coefficient that a replicate leaves out is zero there, and is not corrected.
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
    names = model.coefficients.index
    shift = np.zeros(len(names)) if bias is None else by_name("bias", bias, names).to_numpy()
    selector = None if significance is None else Selector(model, significance)
    one = partial(replicate, scenario, shift, independent_counts, selector=selector)
    done = seeded_map(one, range(replicates), seed=seed, jobs=jobs, label="bootstrap")
    problems = check_failures([reason for _, reason in done.failures], replicates, "bootstrap")
    rows = pd.Index(done.indices, name="replicate")
    coefficients, half_widths, sightings, abundance = map(np.array, zip(*done.values, strict=True))
    blocks, means = scenario.year_weights.index, scenario.year_weights.to_numpy().T
    return Bootstrap(
        pd.DataFrame(coefficients, rows, names),
        pd.DataFrame(half_widths, rows, model.survey.platforms),
        pd.DataFrame(sightings @ (means > 0), rows, blocks),
        pd.DataFrame(abundance @ means, rows, blocks),
        pd.Series(dict(done.failures), dtype=str),
        scenario.by_block,
        model.problems + problems,
    )


def replicate(
    scenario: Scenario,
    bias: np.ndarray,
    independent_counts: bool,
    _: int,
    rng: np.random.Generator,
    selector: Selector | None = None,
) -> tuple[np.ndarray, ...]:
    """One survey's corrected coefficients, mean half-widths, counts and abundance."""
    design, simulator = scenario.model.design, scenario.simulator
    rate = simulator.draw_rate(rng)
    tracks, coefficients = corrected_fit(scenario, bias, rng, rate, selector)
    counts = simulator.draw_counts(rng, rate) if independent_counts else design.counts(tracks)
    by_class, length = design.block_widths(coefficients), simulator.scatter.block_length_km
    widths = (size_shares(counts, by_class)[:, :, None] * by_class).sum(axis=0)
    abundance = block_abundance(counts.sum(axis=0), length, widths.sum(axis=1), design.area_km2)
    return coefficients, length @ widths / length.sum() / design.watched, counts.sum(axis=0), abundance


def corrected_fit(
    scenario: Scenario, bias: np.ndarray, rng: np.random.Generator, rate: float, selector: Selector | None = None
) -> tuple[Tracks, np.ndarray]:
    """One simulated survey's tracks, and its coefficients less the bias."""
    tracks, events = observe(scenario, rng, rate)
    start = scenario.model.coefficients.to_numpy() + bias
    start = start if start[-1] > 0 else scenario.model.coefficients.to_numpy()
    design, kept = scenario.model.design, np.ones(len(start), bool)
    if selector:
        design, kept, start = selector.choose(events, start)
    coefficients = np.zeros(len(kept))
    coefficients[kept] = fit_replicate(design, scenario.model.rules, events, start).coefficients - bias[kept]
    if coefficients[-1] <= 0:
        raise RuntimeError("the corrected range slope is not positive")
    return tracks, coefficients

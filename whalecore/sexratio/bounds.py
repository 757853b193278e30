"""Lower confidence bounds on carrying capacity, abundance and depletion."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from whalecore.errors import InputError
from whalecore.sexratio import checks, deviances, fitting, generator
from whalecore.sexratio.catches import Catches
from whalecore.sexratio.deviances import Curves, Simulated
from whalecore.sexratio.fitting import Fit
from whalecore.sexratio.population import LifeHistory

LEVELS = (0.025, 0.05, 0.1, 0.5)
METHODS = ("auto", "simulation", "profile")
DISPERSIONS = ("estimated", "fixed")
QUANTITIES = ["capacity", "abundance", "depletion"]
MOST_REPLICATES = 100_000
SIMULATED_CAPACITIES = 9
SURELY_REJECTED = 9.0  # The simulation first stops at this observed deviance, and goes on only if it must.


@dataclass(frozen=True, eq=False, repr=False)
class Bounds:
    """Lower confidence bounds, as :func:`lower_bounds` returns them.

    Attributes
    ----------
    table : pandas.DataFrame
        By level: the bound on ``capacity``, and the ``abundance`` and ``depletion`` that it implies (Table 1).
    errors : pandas.DataFrame
        The Monte Carlo standard error of each entry of ``table``. It is zero for profile bounds.
    year : int
        The last year of the catches. Abundance and depletion refer to its start.
    method : str
        ``"simulation"`` or ``"profile"``.
    fit : Fit
        The best fit.
    observed : pandas.Series
        The data's deviance by capacity, from the best one down (the solid line of Figs. 1-3).
    critical : pandas.DataFrame
        The critical deviance by capacity, with a column for each level (the dashed lines).
    replicates : pandas.DataFrame
        By simulated capacity: how many replicates were ``fitted``, how many ``failed`` (no data could be generated, or
        a fit did not converge), how many had a ``negative`` deviance, and how many were ``redrawn`` because the stock
        could not bear the generated catch. A fit that did not converge stays in the distribution.
    notes : tuple of str
        Anything that qualifies the result.
    """

    table: pd.DataFrame
    errors: pd.DataFrame
    year: int
    method: str
    fit: Fit
    observed: pd.Series
    critical: pd.DataFrame
    replicates: pd.DataFrame
    notes: tuple[str, ...]
    _simulated: Simulated | None = field(repr=False)

    def __repr__(self) -> str:
        head = f"Lower bounds by {self.method}, Model {self.fit.model}, at the start of {self.year}"
        formats = {"capacity": "{:,.0f}".format, "abundance": "{:,.0f}".format, "depletion": "{:.3f}".format}
        return "\n".join([head, self.table.to_string(formatters=formats), *self.notes])


def lower_bounds(
    catches: Catches,
    model: str = "5",
    msyr: float = 0.02,
    replicates: int = 1000,
    seed: int = 1,
    *,
    life_history: LifeHistory | None = None,
    stratum: str | None = None,
    levels: Sequence[float] = LEVELS,
    method: str = "auto",
    dispersion: str = "estimated",
    search: str = "global",
    sampling: str = "appendix",
    autocorrelation: float = 0.0,
    jobs: int | None = None,
    **options: Any,
) -> Bounds:
    """Find the smallest carrying capacity that the catch's sex ratio does not reject, at each of several levels.

    The paper's simulation is ``search="local", dispersion="fixed"``. The defaults search more widely and estimate σ in
    every fit, which tends to give lower bounds.

    Parameters
    ----------
    catches, model, msyr, life_history, stratum
        As for :func:`fit`.
    replicates : int
        Data sets to generate at each simulated capacity, up to 100,000.
    seed : int
        The same seed gives the same bounds for any ``jobs``.
    levels : sequence of float
        Each up to 0.5. The level 0.05 gives a bound that is meant to lie below the truth 95% of the time.
    method : {"auto", "simulation", "profile"}
        By simulation, the critical deviance at a capacity is the one exceeded by that level's share of the data sets
        generated there (the paper's Appendix). By profile, it is the square of the level's normal quantile, so that
        0.5 gives the best fit. ``"auto"`` follows the paper, and simulates if the best capacity is the upper limit.
    dispersion : {"estimated", "fixed"}
        Whether σ is estimated again in every fit, or held throughout at its value in the best fit. The paper's
        Appendix holds it when it fits the data at each capacity, and does not say what it does in the replicates.
    search : {"global", "local"}
        How a replicate is fitted with the capacity free. ``"global"`` scans every possible capacity. ``"local"`` is
        the paper's warm start: it begins from the fit at the true capacity and stops at the nearest maximum. The
        data's own best fit is always the global one, so a profile is the same under both.
    sampling : {"appendix", "direct"}
        The Appendix draws the whole catch with overdispersion and then samples the sexed whales from it. ``"direct"``
        draws the sexed whales with overdispersion, as the likelihood assumes. The beta-binomial always draws its own.
    autocorrelation : float
        In the Appendix's sampling, the chance that a whale has the sex of the one before, if any of that sex are left.
    jobs : int, optional
        Processes to use; -1 for every core. By default joblib's ``parallel_config`` decides, or else one.
    **options
        ``upper_capacity``, ``likelihood``, ``covariate``, ``ignore``, ``surveys``, ``selected_ratio`` and
        ``logit_limit``, as for :func:`fit`.

    Returns
    -------
    Bounds

    Raises
    ------
    InputError
        If an argument is out of range, or :func:`fit` refuses the catches.
    """
    chances = np.unique(checks.numbers("levels", levels, 0, 1))
    if chances[-1] > 0.5:
        raise InputError(f"levels must be at most 0.5, not {chances[-1]:g}; a 95% lower bound has the level 0.05.")
    if "capacity" in options:
        raise InputError("capacity is what the bounds are for, so it cannot be held; use sexratio.fit.")
    method, sampling = checks.choice("method", method, METHODS), checks.choice("sampling", sampling, generator.SAMPLING)
    dispersion = checks.choice("dispersion", dispersion, DISPERSIONS)
    search = checks.choice("search", search, list(deviances.SEARCHES))
    checks.whole("replicates", replicates, 2, MOST_REPLICATES)
    checks.whole("seed", seed, 0, 2**128)
    autocorrelation = checks.number("autocorrelation", autocorrelation, 0, 1, or_equal=True)
    fit = fitting.fit(catches, model, msyr, life_history=life_history, stratum=stratum, **options)
    if autocorrelation and (sampling != "appendix" or fit._likelihood.design.beta_binomial):
        raise InputError("autocorrelation belongs to the Appendix's sampling, with the normal likelihood.")
    how = {"sampling": sampling, "autocorrelation": autocorrelation}
    return bound(fit, chances, method, replicates, seed, jobs, dispersion=dispersion, search=search, **how)


def bound(
    fit: Fit,
    levels: np.ndarray,
    method: str,
    replicates: int,
    seed: int,
    jobs: int | None,
    *,
    dispersion: str,
    search: str,
    **how: Any,
) -> Bounds:
    """Find the bounds below a fit. ``how`` goes to the generator."""
    if dispersion == "fixed":
        likelihood, best = fit._likelihood, fit._best.parameters[0]
        fit = replace(fit, _likelihood=likelihood.holding(likelihood.is_dispersion, best[likelihood.is_dispersion]))
    if method == "auto":
        method = "simulation" if fit.at_limit else "profile"
    curves, notes = deviances.observe(fit._likelihood, fit._data, fit._best.capacity), list(fit.notes)
    start, simulated = curves.reach[0, 0], None
    if method == "profile":
        reach, critical = np.array([start, 1.0]), np.tile(ndtri(levels)[:, None] ** 2, 2)
    else:
        for end in np.unique([curves.crossing(np.array([SURELY_REJECTED])).item(), 1.0]):
            reach = start + (end - start) * np.linspace(0, 1, SIMULATED_CAPACITIES) ** 1.7
            capacities = curves.capacity(reach)[0]
            source = generator.imitate(fit._likelihood, fit._data, fit._best.parameters[0], capacities, **how)
            simulated = deviances.simulate(source, replicates, seed, jobs, search)
            critical = simulated.critical(levels)
            if curves.crossing(critical, reach).max() <= end:
                break
        if (replicates + 1) * levels[0] < 1:
            notes.append(f"{replicates} replicates are too few for the level {levels[0]:g}, so that bound is too high.")

    found = curves.crossing(critical, reach)
    table = implied(fit, curves, found)[0]
    errors = np.zeros_like(table)
    if simulated is not None:
        repeats = np.vstack([curves.crossing(resample, reach) for resample in simulated.resampled(levels)])
        errors = (implied(fit, curves, repeats) - table).std(axis=0, ddof=1)
    for level in levels[found[0] >= 1 - 1e-9]:
        notes.append(f"The sex ratio rejects no capacity at {level:g}; that bound is the least that bears the catches.")
    for level in levels[found[0] <= 1e-9]:
        notes.append(f"The bound at {level:g} is upper_capacity itself, so it says only that the bound is no lower.")
    rows, columns = pd.Index(curves.capacity(reach)[0], name="capacity"), pd.Index(levels, name="level")
    counts = _counts(simulated, rows)
    if failed := counts.failed.sum():
        notes.append(f"{failed:,} of {replicates * len(counts):,} replicates failed; see `replicates`.")
    return Bounds(
        table=pd.DataFrame(table, columns, QUANTITIES),
        errors=pd.DataFrame(errors, columns, QUANTITIES),
        year=int(fit._likelihood.design.years[-1]),
        method=method,
        fit=fit,
        observed=pd.Series(curves.deviance[0], pd.Index(curves.capacity(curves.reach)[0], name="capacity")),
        critical=pd.DataFrame(critical.T, rows, columns),
        replicates=counts,
        notes=tuple(notes),
        _simulated=simulated,
    )


def implied(fit: Fit, curves: Curves, reach: np.ndarray) -> np.ndarray:
    """Return the capacity, abundance and depletion at ``reach[row, level]``, along a last axis."""
    capacity = curves.capacity(reach.reshape(1, -1))
    abundance = fit._likelihood.dynamics.project(fit._data.removals, capacity)[0][..., -2]
    return np.stack([capacity, abundance, abundance / capacity], axis=-1).reshape(*reach.shape, 3)


def _counts(simulated: Simulated | None, capacities: pd.Index) -> pd.DataFrame:
    columns = ["fitted", "failed", "negative", "redrawn"]
    if simulated is None:
        return pd.DataFrame(np.zeros((0, len(columns)), int), capacities[:0], columns)
    flags = ~np.isnan(simulated.deviance), ~simulated.converged, simulated.deviance < 0, simulated.redraws > 0
    return pd.DataFrame(np.sum(flags, axis=1).T, capacities, columns)

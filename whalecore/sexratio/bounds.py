"""Lower confidence bounds on carrying capacity, abundance and depletion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.parallel import check_failures
from whalecore.sexratio import deviances, fitting, generator, plots
from whalecore.sexratio.catches import Catches
from whalecore.sexratio.deviances import Curves, Simulated
from whalecore.sexratio.fitting import Fit, assumptions
from whalecore.sexratio.population import LifeHistory
from whalecore.sexratio.replicates import MAX_REPLICATES, Replicates, deviance_curves

LEVELS = (0.025, 0.05, 0.1, 0.5)
METHODS = ("auto", "simulation", "profile")
DISPERSIONS = ("estimated", "fixed")
QUANTITIES = ["capacity", "abundance", "depletion"]
SIMULATED_CAPACITIES = 9
NEAR_THE_SMALLEST = 0.05  # A bound within this share of the smallest possible capacity is set by the catch history.
SURELY_REJECTED = 9.0  # Capacities with a larger observed deviance are simulated only if a bound lies among them.


@dataclass(frozen=True, eq=False, repr=False)
class Bounds(results.Result):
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
        Anything that qualifies the result, the problems included.
    problems : tuple of str
        Why the bounds cannot be trusted: the fit's own problems, failed replicates, or too few for the lowest level.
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
    problems: tuple[str, ...]
    _simulated: Simulated | None = field(repr=False)

    def _title(self) -> str:
        return f"Lower bounds by {self.method}, Model {self.fit.model}, at the start of {self.year}"

    def _remarks(self) -> list[str]:
        return [*super()._remarks(), assumptions(self.fit)]

    def summary(self) -> pd.DataFrame:
        """By level: ``capacity``, ``abundance`` and ``depletion``, each with its Monte Carlo error (``_mcse``)."""
        both = self.table.join(self.errors.add_suffix("_mcse"))
        both = both[[name + suffix for name in QUANTITIES for suffix in ("", "_mcse")]]
        return results.with_problems(both, self.fit.file_problems)

    @property
    def unused_columns(self) -> tuple[str, ...]:
        """The headings in the files that played no part."""
        return self.fit.unused_columns

    def plot(self, ax: "results.Axes | None" = None) -> "results.Figure":
        """The observed deviance, its critical values, and the bounds where they cross (the paper's Figs. 1-3)."""
        return plots.deviances(self.observed, self.critical, self.table.capacity, self.fit.smallest_capacity, ax)

    def apply_to(self, replicates: Replicates, *, dispersion: str = "estimated") -> pd.DataFrame:
        """Bound many generated data sets with these critical deviances, in place of simulating for each.

        Each data set has its own smallest possible capacity, so critical values are matched by a capacity's relative
        position between that and the upper limit. After a simulation this is an approximation, which is good for the
        distribution of the bounds but not for an individual bound.

        Parameters
        ----------
        replicates : Replicates
        dispersion : {"estimated", "fixed"}
            How σ is treated in each data set's own deviance, as for :func:`lower_bounds`.

        Returns
        -------
        pandas.DataFrame
            The bound on capacity by ``resample`` and ``replicate``, with a column for each level. Resample 0 has the
            critical deviances as they are. After a simulation, 100 more have them resampled, so that the Monte Carlo
            error that they give to any summary can be found.
        """
        checks.instance("replicates", replicates, Replicates)
        curves = deviance_curves(replicates, checks.choice("dispersion", dispersion, DISPERSIONS))
        levels, upper = self.table.index, self.fit.upper_capacity
        at = deviances.to_reach(self.critical.index.to_numpy(), self.fit.smallest_capacity, upper)
        criticals = [self.critical.to_numpy().T]
        if self._simulated is not None:
            criticals += self._simulated.resampled(levels.to_numpy())
        found = np.vstack([curves.capacity(curves.crossing(critical, at)) for critical in criticals])
        rows = pd.MultiIndex.from_product(
            [range(len(criticals)), range(len(replicates))], names=["resample", "replicate"]
        )
        return pd.DataFrame(found, rows, levels)


def lower_bounds(
    catches: Catches,
    model: str = "5",
    msyr: float = 0.02,
    replicates: int = 1000,
    seed: int = 1,
    *,
    life_history: LifeHistory | None = None,
    stratum: str | None = None,
    main_fishery: str | None = None,
    trend_stratum: str | None = None,
    assumed_stratum: Mapping[str, str] | None = None,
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
    catches, model, msyr, life_history, stratum, main_fishery, trend_stratum, assumed_stratum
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
        ``upper_capacity``, ``likelihood``, ``covariate``, ``ignore``, ``surveys``, ``encoding``,
        ``selected_ratio``, ``logit_limit`` and ``logit_starts``, as for :func:`fit`.

    Raises
    ------
    InputError
        If an argument is out of range, or :func:`fit` refuses the catches.
    RuntimeError
        If every replicate fails.

    Examples
    --------
    >>> from whalecore import sexratio
    >>> bounds = sexratio.lower_bounds(sexratio.example_catches(), replicates=40, seed=1)
    >>> bounds.method, bool(bounds.table.capacity[0.05] >= bounds.fit.smallest_capacity)
    ('simulation', True)
    >>> bounds.apply_to(bounds.fit.replicate(5, seed=1)).loc[0].shape
    (5, 4)
    """
    ordered = np.unique(checks.numbers("levels", levels, above=0, below=1))
    if ordered[-1] > 0.5:
        raise InputError(f"levels must be at most 0.5, not {ordered[-1]:g}; a 95% lower bound has the level 0.05.")
    if "capacity" in options:
        raise InputError("capacity is what the bounds are for, so it cannot be held; use sexratio.fit.")
    method = checks.choice("method", method, METHODS)
    dispersion = checks.choice("dispersion", dispersion, DISPERSIONS)
    search = checks.choice("search", search, list(deviances.SEARCHES))
    checks.whole("replicates", replicates, at_least=2, at_most=MAX_REPLICATES)
    checks.whole("seed", seed, at_least=0)
    options |= {"main_fishery": main_fishery, "trend_stratum": trend_stratum, "assumed_stratum": assumed_stratum}
    fit = fitting.fit(catches, model, msyr, life_history=life_history, stratum=stratum, **options)
    how = generator.checked_sampling(fit.solution.likelihood, sampling, autocorrelation)
    found = _bound(fit, ordered, method, replicates, seed, jobs, dispersion=dispersion, search=search, **how)
    results.warn_of(found.problems[len(fit.problems) :], "lower bounds")  # The fit has warned of the rest.
    return found


def _bound(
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
    likelihood, data, best = fit.solution
    if dispersion == "fixed":
        likelihood = likelihood.holding(likelihood.is_dispersion, best.parameters[0, likelihood.is_dispersion])
        fit = replace(fit, solution=fit.solution._replace(likelihood=likelihood))
    if method == "auto":
        method = "simulation" if fit.at_limit else "profile"
    curves, notes = deviances.observe(likelihood, data, best.capacity), list(fit.notes)
    start, simulated, problems = curves.reach[0, 0], None, []
    if method == "profile":
        reach, critical = np.array([start, 1.0]), np.tile(ndtri(levels)[:, None] ** 2, 2)
    else:
        for end in np.unique([curves.crossing(np.array([SURELY_REJECTED])).item(), 1.0]):
            reach = start + (end - start) * np.linspace(0, 1, SIMULATED_CAPACITIES) ** 1.7
            capacities = curves.capacity(reach)[0]
            source = generator.generator_from_fit(fit.solution, capacities, **how)
            simulated = deviances.simulate(source, replicates, seed, jobs, search)
            critical = simulated.critical(levels)
            if curves.crossing(critical, reach).max() <= end:
                break
        if (replicates + 1) * levels[0] < 1:
            problems.append(
                f"{replicates} replicates are too few for the level {levels[0]:g}, so that bound is too high."
            )

    found = curves.crossing(critical, reach)
    table = _implied(fit, curves, found)[0]
    errors = np.zeros_like(table)
    if simulated is not None:
        repeats = np.vstack([curves.crossing(resample, reach) for resample in simulated.resampled(levels)])
        errors = (_implied(fit, curves, repeats) - table).std(axis=0, ddof=1)
    # A survey can tell apart capacities that are close together, since they leave very different numbers of whales.
    margin = 1e-3 + (NEAR_THE_SMALLEST if not data.log_surveys.size else 1e-4)
    if (near := levels[table[:, 0] < (1 + margin) * fit.smallest_capacity]).size:
        notes.append(
            f"The catch history alone sets the bound at {', '.join(f'{level:g}' for level in near)}. That is hardly "
            f"above {fit.smallest_capacity:,.0f}, the least capacity that could have borne the catches, so the drift "
            "of their sex ratio adds little. The stock may be far larger."
        )
    for level in levels[found[0] <= 1e-9]:
        notes.append(f"The bound at {level:g} is upper_capacity itself, so it says only that the bound is no lower.")
    rows, columns = pd.Index(curves.capacity(reach)[0], name="capacity"), pd.Index(levels, name="level")
    counts = _counts(simulated, rows)
    if failed := counts.failed.sum():
        if simulated is not None and not simulated.converged.any():  # This raises, since every replicate failed.
            check_failures(simulated.failures, simulated.converged.size, "lower bounds")
        problems.append(f"{failed:,} of {replicates * len(counts):,} replicates failed; see `replicates`.")
    return Bounds(
        table=pd.DataFrame(table, columns, QUANTITIES),
        errors=pd.DataFrame(errors, columns, QUANTITIES),
        year=int(likelihood.design.years[-1]),
        method=method,
        fit=fit,
        observed=pd.Series(curves.deviance[0], pd.Index(curves.capacity(curves.reach)[0], name="capacity")),
        critical=pd.DataFrame(critical.T, rows, columns),
        replicates=counts,
        notes=(*notes, *problems),
        problems=(*fit.problems, *problems),
        _simulated=simulated,
    )


def _implied(fit: Fit, curves: Curves, reach: np.ndarray) -> np.ndarray:
    """Return the capacity, abundance and depletion at ``reach[row, level]``, along a last axis."""
    capacity = curves.capacity(reach.reshape(1, -1))
    abundance = fit.solution.likelihood.dynamics.project(fit.solution.data.removals, capacity)[0][..., -2]
    return np.stack([capacity, abundance, abundance / capacity], axis=-1).reshape(*reach.shape, 3)


def _counts(simulated: Simulated | None, capacities: pd.Index) -> pd.DataFrame:
    columns = ["fitted", "failed", "negative", "redrawn"]
    if simulated is None:
        return pd.DataFrame(np.zeros((0, len(columns)), int), capacities[:0], columns)
    flags = ~np.isnan(simulated.deviance), ~simulated.converged, simulated.deviance < 0, simulated.redraws > 0
    return pd.DataFrame(np.sum(flags, axis=1).T, capacities, columns)

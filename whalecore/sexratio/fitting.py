"""Fit one of the paper's models to a series of catches, or project a stock through them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from whalecore.errors import InputError
from whalecore.reader import Column, read_table
from whalecore.sexratio import checks, parameters
from whalecore.sexratio.catches import Catches, covariate_column, removals_of, rows_of
from whalecore.sexratio.design import arrange
from whalecore.sexratio.likelihood import SHAPES, Data, Likelihood, Points, Surveys
from whalecore.sexratio.population import Dynamics, LifeHistory, solve_dynamics

LIKELIHOODS = ("normal", "beta-binomial")
LARGEST_CAPACITY = 1e10
PAPER_INFINITY = 200_000
INFINITY_PER_WHALE = 18  # The paper's infinity is about this many times its whole catch.
MOST_BIRTHS = 1.0  # Calves a year from a mature female.
SURVEY_COLUMNS = [Column("year", "year"), Column("estimate", above=0), Column("cv", "ratio", above=0, at_most=5)]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model fitted to catches, as :func:`fit` returns it.

    Attributes
    ----------
    model : str
        The model's name.
    capacity : float
        The carrying capacity, *K*, counting whales of all ages.
    at_limit : bool
        Whether *K* is at ``upper_capacity``, which stands for infinity.
    smallest_capacity : float
        The smallest *K* that could have borne the catches.
    log_likelihood : float
        Without its constants, so it compares only fits to the same data with the same ``likelihood``.
    converged : bool
        Whether every gradient that no limit blocks is below 0.00001.
    trajectory : pandas.DataFrame
        The stock at the start of each year, as from :func:`project`.
    fitted : pandas.DataFrame
        For each ``year`` and ``period`` in the likelihood: the whales ``sexed``, the ``females`` among them, and the
        number ``expected`` (eq. 7).
    notes : tuple of str
        Anything that qualifies the result.
    """

    model: str
    capacity: float
    at_limit: bool
    smallest_capacity: float
    log_likelihood: float
    converged: bool
    trajectory: pd.DataFrame
    fitted: pd.DataFrame
    notes: tuple[str, ...]
    _likelihood: Likelihood = field(repr=False)
    _data: Data = field(repr=False)
    _best: Points = field(repr=False)

    def __repr__(self) -> str:
        limit = " (the upper limit)" if self.at_limit else ""
        head = f"Model {self.model}: capacity {self.capacity:,.0f}{limit}, log-likelihood {self.log_likelihood:.2f}"
        return "\n".join([head, *self.notes])

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """The ``estimate`` and ``status`` of each parameter, by name and period (the paper's Table 2).

        A period has ``lambda`` and ``sigma``, or ``theta`` under the beta-binomial. Model 4b's trend runs from
        ``lambda_first`` to ``lambda_last``. Model 3 is fitted as each stratum's ``selectivity_middle`` (the males'
        relative chance of being caught there in the middle year) and the logits of each sex's share in NW+CW, from
        ``logit_females_first`` to ``logit_males_last``. The paper's ``lambda``, ``alpha_females``, ``beta_females``,
        ``alpha_males`` and ``beta_males`` are derived from these.

        The status is ``estimated``, ``held``, ``on a limit`` of the search, or ``not identified``, which means that
        the parameter's 95% profile interval, at this capacity, reaches such a limit.
        """
        return parameters.table(self._likelihood, self._data, self._best)

    def deviance(self, capacities: ArrayLike) -> pd.Series:
        """Return twice the log-likelihood that is lost at each capacity, with the other parameters fitted again.

        It is measured from the best capacity, and is infinite where the stock could not have borne the catches.
        """
        values = checks.numbers("capacities", capacities, 0, LARGEST_CAPACITY)
        deviance = self._likelihood.profile(self._data, values[None]).deviance[0]
        return pd.Series(deviance, index=pd.Index(values, name="capacity"), name="deviance")

    def profile(self, parameter: str, period: str, values: ArrayLike) -> pd.Series:
        """Return the deviance with one of :attr:`parameters` held at each value, at this fit's capacity.

        Model 3's derived parameters have no profile; take those from which they are derived.
        """
        known = parameters.names(self._likelihood.design)
        if (parameter, period) not in known:
            raise InputError(f"There is no profile of {(parameter, period)}. Choose from {known}.")
        lowest = -50 if parameter.startswith("logit") else 0
        held = checks.numbers("values", values, lowest, 1e6 if lowest == 0 else 50, or_equal=parameter == "theta")
        index, internal = known.index((parameter, period)), parameters.internal(parameter, held)
        deviance = parameters.held_deviance(self._likelihood, self._data, self._best, index, internal)
        return pd.Series(deviance, index=pd.Index(held, name=parameter), name="deviance")


def infinity_for(catches: Catches) -> float:
    """The default for ``upper_capacity``: a stock so large that this hunt would hardly change its sex ratio."""
    return float(max(PAPER_INFINITY, round(INFINITY_PER_WHALE * int(rows_of(catches).catch.sum()), -5)))


def fit(
    catches: Catches,
    model: str = "5",
    msyr: float = 0.02,
    *,
    life_history: LifeHistory | None = None,
    stratum: str | None = None,
    capacity: float | None = None,
    upper_capacity: float | None = None,
    likelihood: str = "normal",
    covariate: str | Mapping[int, float] | pd.Series | None = None,
    ignore: Sequence[str] = (),
    surveys: str | PathLike[str] | pd.DataFrame | None = None,
    selected_ratio: bool = True,
    logit_limit: float | None = None,
) -> Fit:
    """Fit a model of the catch's sex ratio by maximum likelihood.

    Whales that were not sexed are removed from the stock in the sex ratio of their period's sexed whales.

    Parameters
    ----------
    catches : Catches
        From :func:`read_catches`.
    model : {"5", "4b", "3", "3m"}
        In Model 5 one stratum is a stock of its own, with one λ for each period. The others have one stock, and remove
        the Norwegian catches without fitting them. In Model 4b, λ changes linearly over SW's latest period. In Model 3,
        each sex shifts between the strata along a logistic curve. Model 3m, which is not in the paper, shifts only the
        males.
    msyr : float
        The maximum sustainable yield rate, as a proportion.
    life_history : LifeHistory, optional
        By default, ``LifeHistory()``.
    stratum : {"NW+CW", "SW"}, optional
        For Model 5. By default NW+CW, or SW if the catches have no other.
    capacity : float, optional
        Hold *K* at this value instead of estimating it.
    upper_capacity : float, optional
        The largest *K* considered, which stands for infinity. By default it is the paper's 200,000, or 18 times the
        whole catch, to the nearest 100,000, if that is more.
    likelihood : {"normal", "beta-binomial"}
        The paper's normal approximation to an overdispersed Poisson (its second eq. 6), or a beta-binomial in which
        the sexes of two whales of one year and period have the correlation θ / (1 + θ).
    covariate : str or mapping, optional
        For Model 4b: a quantity, such as sea temperature, in which λ is linear in place of the year. Give the name of
        a column of the catch file, or values by year.
    ignore : sequence of str
        Periods whose catches are removed from the stock but left out of the likelihood.
    surveys : path or pandas.DataFrame, optional
        Estimates of the whole stock, with columns ``year``, ``estimate`` and ``cv``. They enter the likelihood as
        independent and lognormal, with the stock at the start of the year as their median.
    selected_ratio : bool
        Whether the hunt meets the sexes in their numbers weighted by selectivity, as in the paper's Appendix, or in
        their total numbers, as in eq. 7.
    logit_limit : float, optional
        For Models 3 and 3m: how far from zero the logit of a sex's share in NW+CW may go, in the first and the last
        year. It is 12 by default, and must be below 50. The paper states no limit, but without one the likelihood
        often has no maximum.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the catches cannot support the model, or the stock could not have borne them at the capacity allowed.
    """
    if upper_capacity is None:
        upper_capacity = infinity_for(catches)
    upper = checks.number("upper_capacity", upper_capacity, 0, LARGEST_CAPACITY)
    design = arrange(
        catches,
        model,
        stratum=stratum,
        beta_binomial=checks.choice("likelihood", likelihood, LIKELIHOODS) == "beta-binomial",
        covariate=covariate_column(catches, covariate) if isinstance(covariate, str) else covariate,
        ignore=ignore,
        logit_limit=logit_limit,
    )
    dynamics = solve_dynamics(life_history, msyr, weighted=selected_ratio)
    timing, log_surveys = _read_surveys(surveys, design.years)
    females = design.rows.females.to_numpy(float)[None]
    data = Data(females, design.removals(females), log_surveys[None], np.zeros((1, 0)))
    _check_possible("upper_capacity", upper, dynamics, data.removals, margin=1.01)
    if capacity is not None:
        _check_possible("capacity", checks.number("capacity", capacity, 0, LARGEST_CAPACITY), dynamics, data.removals)
    return fit_data(Likelihood(design, dynamics, upper, timing, SHAPES), data, capacity)


def fit_data(likelihood: Likelihood, data: Data, capacity: float | None = None) -> Fit:
    """Fit one data set of a likelihood's design."""
    design = likelihood.design
    profile = likelihood.profile(data, np.array([[capacity or likelihood.upper_capacity]], float), precision=1e-8)
    best = profile.best if capacity is None else profile.at.pick(np.zeros(1, int))
    abundance, ratio = (array[0, 0] for array in likelihood.dynamics.project(data.removals, best.capacity[:, None]))
    share = 1 / (1 + likelihood.by_row(best.parameters[0])[0] * ratio[design.counts[:, 0]])
    fitted = design.rows[["year", "period", "sexed"]].assign(females=data.females[0].astype(int))
    notes = list(design.notes)
    if (births := likelihood.dynamics.birth[1]) > MOST_BIRTHS:
        notes.append(f"This msyr and life history need up to {births:.2f} calves a year from each mature female.")
    sexed = fitted.groupby("period", sort=False)[["sexed", "females"]].sum()
    for period in sexed.index[(sexed.females == 0) | (sexed.females == sexed.sexed)]:
        notes.append(f"The sexed whales of the period {period!r} are all of one sex, so its λ is on a limit.")
    if not best.converged.item():
        notes.append(f"The search did not converge: a gradient of {best.gradient.item():.2g} remains.")
    if capacity is None and best.capacity.item() < 1.002 * profile.smallest.item():
        notes.append("The best capacity is the smallest that could have borne the catches, which is a limit.")
    return Fit(
        model=design.model,
        capacity=best.capacity.item(),
        at_limit=best.capacity.item() >= likelihood.upper_capacity,
        smallest_capacity=profile.smallest.item(),
        log_likelihood=-best.value.item(),
        converged=best.converged.item(),
        trajectory=_trajectory(design.years[0], abundance, ratio),
        fitted=fitted.assign(expected=fitted.sexed * share)[fitted.sexed > 0].reset_index(drop=True),
        notes=tuple(notes),
        _likelihood=likelihood,
        _data=data,
        _best=best,
    )


def project(
    catches: Catches,
    capacity: float,
    msyr: float = 0.02,
    *,
    life_history: LifeHistory | None = None,
    stratum: str | None = None,
) -> pd.DataFrame:
    """Take the catches from a stock that starts at its carrying capacity (eqs. 1-5).

    Parameters
    ----------
    catches : Catches
        From :func:`read_catches`.
    capacity : float
        *K*, counting whales of all ages.
    msyr, life_history
        As for :func:`fit`.
    stratum : {"NW+CW", "SW"}, optional
        Treat this stratum as a stock of its own, as Model 5 does. By default all the catches are taken.

    Returns
    -------
    pandas.DataFrame
        For the start of each year, and of the year after the last: ``abundance`` at all ages, ``depletion`` (abundance
        over *K*), and ``males_per_female`` as the hunt meets them.

    Raises
    ------
    InputError
        If the stock could not have borne the catches. The message gives the smallest capacity that could.
    """
    (years, removals), dynamics = removals_of(catches, stratum), solve_dynamics(life_history, msyr)
    _check_possible("capacity", checks.number("capacity", capacity, 0, LARGEST_CAPACITY), dynamics, removals)
    abundance, ratio = dynamics.project(removals, np.array([[capacity]]))
    return _trajectory(years[0], abundance[0, 0], ratio[0, 0])


def _trajectory(first_year: int, abundance: np.ndarray, ratio: np.ndarray) -> pd.DataFrame:
    columns = {"abundance": abundance, "depletion": abundance / abundance[0], "males_per_female": ratio}
    return pd.DataFrame(columns, index=pd.RangeIndex(first_year, first_year + abundance.size, name="year"))


def _check_possible(name: str, capacity: float, dynamics: Dynamics, removals: np.ndarray, margin: float = 1) -> None:
    if np.isnan(dynamics.project(removals, np.array([[capacity / margin]]))[0]).any():
        smallest = np.ceil(margin * dynamics.smallest_capacities(removals).item())
        raise InputError(f"{name} is {capacity:,.0f}, but it must be at least {smallest:,.0f} to bear these catches.")


def _read_surveys(source: str | PathLike[str] | pd.DataFrame | None, years: np.ndarray) -> tuple[Surveys, np.ndarray]:
    if source is None:
        return Surveys(), np.zeros(0)
    table = read_table(source, SURVEY_COLUMNS, name="surveys", key=("year", "estimate"))
    rows = table.frame
    if (outside := np.flatnonzero(~rows.year.between(years[0], years[-1] + 1))).size:
        cause = f"the catches give the stock only from {years[0]} to {years[-1] + 1}; add the other years' catches"
        raise table.error(int(outside[0]), "year", cause)
    timing = Surveys(rows.year.to_numpy() - years[0], np.sqrt(np.log1p(rows.cv.to_numpy() ** 2)))
    return timing, np.log(rows.estimate.to_numpy())

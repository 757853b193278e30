"""Fit one of the paper's models to a series of catches, or project a stock through them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.reader import Column, read_table
from whalecore.sexratio import generator, parameters, plots, projection
from whalecore.sexratio.catches import Catches, covariate_column, removals_of, rows_of
from whalecore.sexratio.design import arrange
from whalecore.sexratio.deviances import LARGEST_CAPACITY, checked_capacity
from whalecore.sexratio.likelihood import LOGIT_STARTS, Data, Likelihood, Points, Surveys
from whalecore.sexratio.population import Dynamics, LifeHistory, solve_dynamics
from whalecore.sexratio.replicates import MOST_REPLICATES, Replicates, draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LIKELIHOODS = ("normal", "beta-binomial")
PAPER_INFINITY = 200_000
INFINITY_PER_WHALE = 18  # The paper's infinity is about this many times its whole catch.
MOST_BIRTHS = 1.0  # Calves a year from a mature female.
SURVEY_COLUMNS = [Column("year", "year"), Column("estimate", above=0), Column("cv", "ratio", above=0, at_most=5)]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(results.Result):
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
        Anything that qualifies the result, the problems included.
    problems : tuple of str
        Why the fit cannot be trusted: the search did not converge, or a period's whales are all of one sex. A capacity
        at either of its limits is an estimate, and no problem.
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
    problems: tuple[str, ...]
    _likelihood: Likelihood = field(repr=False)
    _data: Data = field(repr=False)
    _best: Points = field(repr=False)
    _capacity_status: str = field(repr=False)

    def _title(self) -> str:
        limit = " (the upper limit)" if self.at_limit else ""
        return f"Model {self.model}: capacity {self.capacity:,.0f}{limit}, log-likelihood {self.log_likelihood:.2f}"

    def _remarks(self) -> list[str]:
        return [*super()._remarks(), *(note for note in self.notes if note not in self.problems)]

    def summary(self) -> pd.DataFrame:
        """The ``estimate`` and ``status`` of the capacity and then of :attr:`parameters`, by name and period."""
        row = pd.MultiIndex.from_tuples([("capacity", "")], names=self.parameters.index.names)
        capacity = pd.DataFrame({"estimate": self.capacity, "status": self._capacity_status}, row)
        return pd.concat([capacity, self.parameters])

    def plot(self) -> "Figure":
        """The share of females among the sexed whales, and its expectation, with a panel for each period."""
        return plots.shares_of_females(self.fitted, self.capacity)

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

        Examples
        --------
        >>> import pandas as pd
        >>> from whalecore import sexratio
        >>> rows = pd.DataFrame({"year": range(1990, 2002), "catch": 200, "females": [43, 44, 47] * 4})
        >>> catches = sexratio.read_catches(rows.assign(males=60 - rows.females, fishery="greenland", stratum=""))
        >>> sexratio.fit(catches).deviance([1000, 200_000]).round(1).tolist()
        [inf, 0.0]
        """
        values = checks.numbers("capacities", capacities, above=0, below=LARGEST_CAPACITY)
        deviance = self._likelihood.profile(self._data, values[None]).deviance[0]
        return pd.Series(deviance, index=pd.Index(values, name="capacity"), name="deviance")

    def profile(self, parameter: str, period: str, values: ArrayLike) -> pd.Series:
        """Return the deviance with one of :attr:`parameters` held at each value, at this fit's capacity.

        Model 3's derived parameters have no profile; take those from which they are derived.

        Examples
        --------
        >>> import pandas as pd
        >>> from whalecore import sexratio
        >>> rows = pd.DataFrame({"year": range(1990, 2002), "catch": 200, "females": [43, 44, 47] * 4})
        >>> catches = sexratio.read_catches(rows.assign(males=60 - rows.females, fishery="greenland", stratum=""))
        >>> deviance = sexratio.fit(catches).profile("lambda", "greenland", [0.2, 0.34])
        >>> (deviance > 3.84).tolist()
        [True, False]
        """
        known = parameters.names(self._likelihood.design)
        if (parameter, period) not in known:
            raise InputError(f"There is no profile of {(parameter, period)}. Choose from {known}.")
        if parameter.startswith("logit"):
            held = checks.numbers("values", values, above=-50, below=50)
        elif parameter == "theta":
            held = checks.numbers("values", values, at_least=0, below=1e6)
        else:
            held = checks.numbers("values", values, above=0, below=1e6)
        index, internal = known.index((parameter, period)), parameters.internal(parameter, held)
        deviance = parameters.held_deviance(self._likelihood, self._data, self._best, index, internal)
        return pd.Series(deviance, index=pd.Index(held, name=parameter), name="deviance")

    def hunt(self, capacity: float | None = None) -> pd.DataFrame:
        """Return the hunt as this fit describes it, from which :meth:`simulate` and :meth:`replicate` draw.

        Parameters
        ----------
        capacity : float, optional
            Suppose this to be the true *K*. As in the paper's Appendix, σ stays as it is and λ is fitted again.

        Returns
        -------
        pandas.DataFrame
            A row for each ``year`` and ``period`` that is generated, with its ``fishery``, ``stratum``, ``catch``
            and number ``sexed``. ``selectivity`` is the males' chance of being caught relative to the females', with
            any trend or movement, and ``sigma`` is σ, or θ under the beta-binomial.

        Examples
        --------
        >>> import pandas as pd
        >>> from whalecore import sexratio
        >>> rows = pd.DataFrame({"year": range(1990, 2002), "catch": 200, "females": [43, 44, 47] * 4})
        >>> catches = sexratio.read_catches(rows.assign(males=60 - rows.females, fishery="greenland", stratum=""))
        >>> hunt = sexratio.fit(catches).hunt()
        >>> len(hunt), round(float(hunt.selectivity[0]), 2)
        (12, 0.34)
        """
        source = self._generator(capacity)
        rows = self._likelihood.design.rows.drop(columns="females")
        return rows.assign(selectivity=source.selectivity[0], sigma=source.dispersion)

    def simulate(self, seed: int | np.random.Generator = 1) -> Catches:
        """Run the hunt again on the fitted stock, and return catches that differ only in the sexes found.

        Catches that the model does not fit stay as they were. Under Model 5 the result holds that stratum alone.
        :meth:`replicate` draws many data sets, and has more options.

        Raises
        ------
        InputError
            If the stock bears none of 200 hunts, which needs a capacity at the very smallest.

        Examples
        --------
        >>> import pandas as pd
        >>> from whalecore import sexratio
        >>> rows = pd.DataFrame({"year": range(1990, 2002), "catch": 200, "females": [43, 44, 47] * 4})
        >>> catches = sexratio.read_catches(rows.assign(males=60 - rows.females, fishery="greenland", stratum=""))
        >>> sexratio.fit(catches).simulate(seed=1)
        Catches(1990-2001: 2,400 whales, 720 sexed)
        """
        return self.replicate(1, seed).catches(0)

    def replicate(
        self,
        count: int,
        seed: int | np.random.Generator = 1,
        *,
        capacity: float | None = None,
        selectivity: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        sampling: str = "direct",
        autocorrelation: float = 0.0,
    ) -> Replicates:
        """Run the hunt again many times, and return data sets that can be fitted all at once.

        Parameters
        ----------
        count : int
            How many, up to 100,000.
        seed : int or numpy.random.Generator
        capacity : float, optional
            The true *K*, as for :meth:`hunt`. By default it is the fit's.
        selectivity, sigma : array, optional
            True values in place of those columns of :meth:`hunt`: one for each row, or such a line for each data set.
        sampling, autocorrelation
            As for :func:`lower_bounds`. The default here draws the sexed whales as the likelihood assumes.

        Examples
        --------
        >>> import pandas as pd
        >>> from whalecore import sexratio
        >>> rows = pd.DataFrame({"year": range(1990, 2002), "catch": 200, "females": [43, 44, 47] * 4})
        >>> catches = sexratio.read_catches(rows.assign(males=60 - rows.females, fishery="greenland", stratum=""))
        >>> sexratio.fit(catches).replicate(50, seed=1, capacity=10_000)
        Replicates(50 data sets for Model 5)
        """
        count = checks.whole("count", count, at_least=1, at_most=MOST_REPLICATES)
        source = self._generator(capacity)
        selectivities = _by_set(
            "selectivity", source.selectivity[0] if selectivity is None else selectivity, count, source
        )
        sigmas = _by_set("sigma", source.dispersion if sigma is None else sigma, count, source)
        how = generator.checked_sampling(self._likelihood, sampling, autocorrelation)
        return draw(self._likelihood, source.capacities.item(), selectivities, sigmas, checks.generator(seed), **how)

    def _generator(self, capacity: float | None) -> generator.Generator:
        true = self.capacity if capacity is None else checked_capacity("capacity", capacity)
        _check_possible("capacity", true, self._likelihood.dynamics, self._data.removals)
        return generator.imitate(self._likelihood, self._data, self._best.parameters[0], np.array([true]))


def _by_set(name: str, values: ArrayLike, count: int, source: generator.Generator) -> np.ndarray:
    """Check true values for the rows of a hunt, and give each data set a line of them."""
    given, shape = checks.array(name, values, (1, 2)), (count, source.dispersion.size)
    if given.shape not in (shape, shape[1:]):
        raise InputError(f"{name} must have the shape {shape[1:]} or {shape}, to match hunt(), not {given.shape}.")
    if (given < 0).any():
        raise InputError(f"{name} cannot be negative, but has {given.min():g}.")
    return np.broadcast_to(given, shape)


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
    logit_starts: ArrayLike | None = None,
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
    logit_starts : array, optional
        For Models 3 and 3m: where the search starts. Each row holds four logits, the females' in the first and the last
        year and then the males'. By default there are twelve patterns of movement.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the catches cannot support the model, or the stock could not have borne them at the capacity allowed.

    Warns
    -----
    FitWarning
        If the fit has ``problems``.

    Examples
    --------
    >>> import pandas as pd
    >>> from whalecore import sexratio
    >>> rows = pd.DataFrame({"year": range(1990, 2002), "catch": 200, "females": [43, 44, 47] * 4})
    >>> catches = sexratio.read_catches(rows.assign(males=60 - rows.females, fishery="greenland", stratum=""))
    >>> fit = sexratio.fit(catches)
    >>> fit.at_limit, fit.problems
    (True, ())
    """
    if upper_capacity is None:
        upper_capacity = infinity_for(catches)
    upper = checked_capacity("upper_capacity", upper_capacity)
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
        _check_possible("capacity", checked_capacity("capacity", capacity), dynamics, data.removals)
    starts = _checked_starts(logit_starts, design.model)
    found = _fit_data(Likelihood(design, dynamics, upper, timing, starts), data, capacity)
    results.warn_of(found.problems, "sex-ratio fit")
    return found


def _checked_starts(logit_starts: ArrayLike | None, model: str) -> np.ndarray:
    if logit_starts is None:
        return LOGIT_STARTS
    if model not in ("3", "3m"):
        raise InputError(f"logit_starts is for the movement in Models 3 and 3m; Model {model} has no use for it.")
    starts = np.atleast_2d(checks.array("logit_starts", logit_starts, (1, 2)))
    if starts.shape[1] != 4 or not len(starts):
        raise InputError(f"logit_starts must have one or more rows of four logits, not the shape {starts.shape}.")
    return starts


def _fit_data(likelihood: Likelihood, data: Data, capacity: float | None) -> Fit:
    """Fit one data set of a likelihood's design."""
    design = likelihood.design
    profile = likelihood.profile(data, np.array([[capacity or likelihood.upper_capacity]], float), precision=1e-8)
    best = profile.best if capacity is None else profile.at.pick(np.zeros(1, int))
    abundance, ratio = (array[0, 0] for array in likelihood.dynamics.project(data.removals, best.capacity[:, None]))
    female_share = 1 / (1 + likelihood.by_row(best.parameters[0])[0] * ratio[design.counts[:, 0]])
    fitted = design.rows[["year", "period", "sexed"]].assign(females=data.females[0].astype(int))
    notes = list(design.notes)
    if (births := likelihood.dynamics.birth[projection.MAXIMUM]) > MOST_BIRTHS:
        notes.append(f"This msyr and life history need up to {births:.2f} calves a year from each mature female.")
    sexed = fitted.groupby("period", sort=False)[["sexed", "females"]].sum()
    problems = [
        f"The sexed whales of the period {period!r} are all of one sex, so its λ is on a limit."
        for period in sexed.index[(sexed.females == 0) | (sexed.females == sexed.sexed)]
    ]
    if not best.converged.item():
        problems.append(f"The search did not converge: a gradient of {best.gradient.item():.2g} remains.")
    notes += problems
    at_limit = best.capacity.item() >= likelihood.upper_capacity
    at_floor = best.capacity.item() < 1.002 * profile.smallest.item()
    status = parameters.ON_LIMIT if at_limit or at_floor else parameters.ESTIMATED
    if capacity is None and at_floor:
        notes.append("The best capacity is the smallest that could have borne the catches, which is a limit.")
    return Fit(
        model=design.model,
        capacity=best.capacity.item(),
        at_limit=at_limit,
        smallest_capacity=profile.smallest.item(),
        log_likelihood=-best.value.item(),
        converged=best.converged.item(),
        trajectory=_trajectory(design.years[0], abundance, ratio),
        fitted=fitted.assign(expected=fitted.sexed * female_share)[fitted.sexed > 0].reset_index(drop=True),
        notes=tuple(notes),
        problems=tuple(problems),
        _likelihood=likelihood,
        _data=data,
        _best=best,
        _capacity_status=status if capacity is None else parameters.HELD,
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

    Examples
    --------
    >>> import pandas as pd
    >>> from whalecore import sexratio
    >>> rows = pd.DataFrame({"year": range(1990, 2002), "catch": 200, "females": [43, 44, 47] * 4})
    >>> catches = sexratio.read_catches(rows.assign(males=60 - rows.females, fishery="greenland", stratum=""))
    >>> path = sexratio.project(catches, capacity=10_000)
    >>> round(float(path.depletion[2002]), 1)
    0.8
    """
    (years, removals), dynamics = removals_of(catches, stratum), solve_dynamics(life_history, msyr)
    _check_possible("capacity", checked_capacity("capacity", capacity), dynamics, removals)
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

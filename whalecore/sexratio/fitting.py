"""Fit one of the paper's models to a series of catches: its estimates, its profiles, and new catches drawn from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.reader import Table
from whalecore.reader.columns import heading_key
from whalecore.sexratio import generator, parameters, plots, projection
from whalecore.sexratio.catches import Catches, checked
from whalecore.sexratio.design import arrange
from whalecore.sexratio.deviances import LARGEST_CAPACITY, checked_capacity
from whalecore.sexratio.likelihood import LOGIT_STARTS, Data, Likelihood, Solution, Surveys
from whalecore.sexratio.population import LifeHistory, solve_dynamics
from whalecore.sexratio.replicates import MAX_REPLICATES, Replicates, draw
from whalecore.sexratio.surveys import conflicts, read_surveys
from whalecore.sexratio.trajectory import check_possible, trajectory_table

LIKELIHOODS = ("normal", "beta-binomial")
PAPER_INFINITY = 200_000
INFINITY_PER_WHALE = 18  # The paper's upper limit on K is about this many times its whole catch.
INFINITY_PER_SURVEY = 5
MAX_BIRTHS = 1.0  # Calves a year from a mature female.


@dataclass(frozen=True, eq=False, repr=False)
class Fit(results.Result):
    """A model fitted to catches, as :func:`fit` returns it.

    Attributes
    ----------
    model : str
        The model's name.
    msyr : float
        The MSY rate that was assumed.
    life_history : LifeHistory
        The life history that was assumed. A result displays both, since the catches can estimate neither.
    capacity : float
        The carrying capacity, *K*, counting whales of all ages.
    at_limit : bool
        Whether *K* is at ``upper_capacity``, which stands for infinity.
    smallest_capacity, upper_capacity : float
        The smallest *K* that could have borne the catches, and the largest that was considered.
    log_likelihood : float
        Without its constants, so it compares only fits to the same data with the same ``likelihood``.
    converged : bool
        Whether every component of the projected gradient, which leaves out parameters on a limit, is below 0.00001.
    trajectory : pandas.DataFrame
        The stock at the start of each year, as from :func:`project`.
    fitted : pandas.DataFrame
        For each ``year`` and ``period`` in the likelihood: the whales ``sexed``, the ``females`` among them, and the
        number ``expected`` (eq. 7).
    notes : tuple of str
        Anything that qualifies the result, the problems included.
    problems : tuple of str
        Why the fit cannot be trusted: a file is improbable, the search did not converge, a period's whales are all of
        one sex, or the surveys conflict with the rest. A capacity at either of its limits is no problem.
    unused_columns : tuple of str
        The headings in the files that played no part.

    Examples
    --------
    >>> from whalecore import sexratio
    >>> fit = sexratio.fit(sexratio.example_catches())
    >>> fit.deviance([1000, 200_000]).round(1).tolist()
    [inf, 0.0]
    >>> (fit.profile("lambda", "greenland", [0.2, 0.34]) > 3.84).tolist()
    [True, False]
    >>> round(float(fit.hunt().selectivity[0]), 2)
    0.34
    >>> fit.simulate(seed=1), fit.replicate(50, seed=1, capacity=10_000)
    (Catches(1990-2001: 2,400 whales, 720 sexed), Replicates(50 data sets for Model 5))
    """

    model: str
    msyr: float
    life_history: LifeHistory
    capacity: float
    at_limit: bool
    smallest_capacity: float
    upper_capacity: float
    log_likelihood: float
    converged: bool
    trajectory: pd.DataFrame
    fitted: pd.DataFrame
    notes: tuple[str, ...]
    problems: tuple[str, ...]
    unused_columns: tuple[str, ...]
    solution: Solution
    file_problems: tuple[str, ...]
    _capacity_status: str

    def _title(self) -> str:
        limit = " (the upper limit)" if self.at_limit else ""
        return f"Model {self.model}: capacity {self.capacity:,.0f}{limit}, log-likelihood {self.log_likelihood:.2f}"

    def _remarks(self) -> list[str]:
        return [*super()._remarks(), assumptions(self)]

    def summary(self) -> pd.DataFrame:
        """The ``estimate`` and ``status`` of the capacity and then of :attr:`parameters`, by name and period."""
        row = pd.MultiIndex.from_tuples([("capacity", "")], names=self.parameters.index.names)
        capacity = pd.DataFrame({"estimate": self.capacity, "status": self._capacity_status}, row)
        return pd.concat([capacity, self.parameters])

    def plot(self) -> "results.Figure":
        """The share of females among the sexed whales, and its expectation, with a panel for each period."""
        return plots.shares_of_females(self.fitted, self.capacity)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """The ``estimate`` and ``status`` of each parameter, by name and period (the paper's Table 2).

        A period has ``lambda`` and ``sigma``, or ``theta`` under the beta-binomial. Model 4b's trend runs from
        ``lambda_first`` to ``lambda_last``. Model 3 is fitted as each stratum's ``selectivity_middle`` (the males'
        relative chance of being caught there in the middle year) and the logits of each sex's share in NW+CW, or in the
        stratum that is not ``trend_stratum``, from ``logit_females_first`` to ``logit_males_last``. The paper's
        ``lambda``, ``alpha_females``, ``beta_females``, ``alpha_males`` and ``beta_males`` are derived from these.

        The status is ``estimated``, ``held``, ``on a limit`` of the search, or ``not identified``, which means that
        the parameter's 95% profile interval, at this capacity, reaches such a limit.
        """
        return parameters.table(*self.solution)

    def deviance(self, capacities: ArrayLike) -> pd.Series:
        """Return twice the log-likelihood that is lost at each capacity, with the other parameters fitted again.

        It is measured from the best capacity, and is infinite where the stock could not have borne the catches.
        """
        values = checks.numbers("capacities", capacities, above=0, below=LARGEST_CAPACITY)
        deviance = self.solution.likelihood.profile(self.solution.data, values[None]).deviance[0]
        return pd.Series(deviance, index=pd.Index(values, name="capacity"), name="deviance")

    def profile(self, parameter: str, period: str, values: ArrayLike) -> pd.Series:
        """Return the deviance with one of :attr:`parameters` held at each value, at this fit's capacity.

        Model 3's derived parameters have no profile; take those from which they are derived.
        """
        known = parameters.names(self.solution.likelihood.design)
        if (parameter, period) not in known:
            raise InputError(f"There is no profile of {(parameter, period)}. Choose from {known}.")
        if parameter.startswith("logit"):
            held = checks.numbers("values", values, above=-50, below=50)
        elif parameter == "theta":
            held = checks.numbers("values", values, at_least=0, below=1e6)
        else:
            held = checks.numbers("values", values, above=0, below=1e6)
        index, internal = known.index((parameter, period)), parameters.internal(parameter, held)
        deviance = parameters.held_deviance(*self.solution, index, internal)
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
        """
        source = self._generator(capacity)
        rows = self.solution.likelihood.design.rows.drop(columns="females")
        return rows.assign(selectivity=source.selectivity[0], sigma=source.dispersion)

    def simulate(self, seed: int | np.random.Generator = 1) -> Catches:
        """Run the hunt again on the fitted stock, and return catches that differ only in the sexes found.

        Catches that the model does not fit stay as they were. Under Model 5 the result holds that stratum alone.
        :meth:`replicate` draws many data sets, and has more options.

        Raises
        ------
        InputError
            If the stock bears none of 200 hunts, which needs a capacity at the very smallest.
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
            True values in place of those columns of :meth:`hunt`: one for each row, or an array by data set and row.
        sampling, autocorrelation
            As for :func:`lower_bounds`. The default here draws the sexed whales as the likelihood assumes.
        """
        count = checks.whole("count", count, at_least=1, at_most=MAX_REPLICATES)
        source = self._generator(capacity)
        selectivity = source.selectivity[0] if selectivity is None else selectivity
        selectivities = _by_set("selectivity", selectivity, count, source)
        sigmas = _by_set("sigma", source.dispersion if sigma is None else sigma, count, source)
        how = generator.checked_sampling(self.solution.likelihood, sampling, autocorrelation)
        true = source.capacities.item()
        return draw(self.solution.likelihood, true, selectivities, sigmas, checks.generator(seed), **how)

    def _generator(self, capacity: float | None) -> generator.Generator:
        true = self.capacity if capacity is None else checked_capacity("capacity", capacity)
        check_possible("capacity", true, self.solution.likelihood.dynamics, self.solution.data.removals)
        return generator.generator_from_fit(self.solution, np.array([true]))


def assumptions(fit: Fit) -> str:
    """The line under a result that says what it assumed."""
    life = fit.life_history
    return (
        f"Assumed, not estimated: an MSYR of {100 * fit.msyr:g}% at {life.msyl:g} of capacity, adult survival "
        f"{life.adult_survival:g}, juvenile survival {life.juvenile_survival:g}, first calves at age "
        f"{life.maturity_age} and full selection at age {life.full_selection_age}."
        + " This life history is the default, in round figures for a minke whale."
        * (life == LifeHistory())
    )


def _by_set(name: str, values: ArrayLike, count: int, source: generator.Generator) -> np.ndarray:
    """Check true values for the rows of a hunt, and broadcast them to ``[set, row]``."""
    given, shape = checks.array(name, values, (1, 2)), (count, source.dispersion.size)
    if given.shape not in (shape, shape[1:]):
        raise InputError(f"{name} must have the shape {shape[1:]} or {shape}, to match hunt(), not {given.shape}.")
    if (given < 0).any():
        raise InputError(f"{name} cannot be negative, but has {given.min():g}.")
    return np.broadcast_to(given, shape)


def _default_upper_capacity(stock: Catches, log_surveys: np.ndarray) -> float:
    """The default for ``upper_capacity``: so many whales that this stock's own hunt would hardly change their sexes."""
    whales = max(INFINITY_PER_WHALE * int(stock.table.catch.sum()), *INFINITY_PER_SURVEY * np.exp(log_surveys), 0)
    return float(max(PAPER_INFINITY, round(whales, -5)))


def fit(
    catches: Catches,
    model: str = "5",
    msyr: float = 0.02,
    *,
    life_history: LifeHistory | None = None,
    stratum: str | None = None,
    main_fishery: str | None = None,
    trend_stratum: str | None = None,
    assumed_stratum: Mapping[str, str] | None = None,
    capacity: float | None = None,
    upper_capacity: float | None = None,
    likelihood: str = "normal",
    covariate: str | Mapping[int, float] | pd.Series | None = None,
    ignore: Sequence[str] = (),
    surveys: str | PathLike[str] | pd.DataFrame | None = None,
    encoding: str | None = None,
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
        In Model 5 one stratum is a stock of its own, with one λ for each period. The others have one stock in two
        strata, and fit only the main fishery. In Model 4b, λ changes linearly over the latest period of
        ``trend_stratum``. In Model 3, each sex shifts between the strata along a logistic curve. Model 3m, which is not
        in the paper, shifts only the males.
    msyr : float
        The maximum sustainable yield rate, as a proportion.
    life_history : LifeHistory, optional
        By default, ``LifeHistory()``.
    stratum : str, optional
        For Model 5: the stratum that is the stock. It may be left out if the catches have only one. Of the paper's two,
        the default is NW+CW.
    main_fishery : str, optional
        The fishery that Models 3, 3m and 4b fit. The catches of the others are only removed from the stock. It may be
        left out if there is only one. Of the paper's two, the default is ``greenland``.
    trend_stratum : str, optional
        For Models 3, 3m and 4b: the stratum that stands for the paper's SW, which is the default if the names are the
        paper's. Model 4b's λ changes there, and Model 3's logits are of the share in the other stratum.
    assumed_stratum : mapping, optional
        For Model 5: from a fishery to the stratum in which its catches of unknown stratum were taken. Those of any
        other fishery are divided, sex by sex, as its catches of known stratum are. With the paper's names the default
        is ``{"norway": "NW+CW"}``. These three arguments describe the hunt, so every model accepts them.
    capacity : float, optional
        Hold *K* at this value instead of estimating it.
    upper_capacity : float, optional
        The largest *K* considered, which stands for infinity. By default it is the paper's 200,000. If it is more, it
        is 18 times this stock's whole catch or 5 times its largest survey, to the nearest 100,000.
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
        independent and lognormal, with the stock at the start of the year as their median. If they and the sexes
        point to different capacities, that is one of the fit's ``problems``.
    encoding : str, optional
        That of the surveys' file, as for :func:`read_catches`.
    selected_ratio : bool
        Whether the hunt meets the sexes in their numbers weighted by selectivity, as in the paper's Appendix, or in
        their total numbers, as in eq. 7.
    logit_limit : float, optional
        For Models 3 and 3m: how far from zero the logit of a sex's share in a stratum may go, in the first and the
        last year. It is 12 by default, and must be below 50. The paper states no limit, but without one the likelihood
        often seems to have no maximum.
    logit_starts : array, optional
        For Models 3 and 3m: where the search starts. Each row holds four logits, the females' in the first and the last
        year and then the males'. By default there are twelve patterns of movement.

    Raises
    ------
    InputError
        If the catches cannot support the model, or the stock could not have borne them at the capacity allowed.

    Examples
    --------
    >>> from whalecore import sexratio
    >>> fit = sexratio.fit(sexratio.example_catches())
    >>> fit.at_limit, fit.problems
    (True, ())
    >>> rows = sexratio.example_catches().table.drop(columns="period").assign(fishery="Coastal")
    >>> hunt = sexratio.read_catches(pd.concat([rows.assign(stratum="Bank"), rows.assign(stratum="Fjords")]))
    >>> sexratio.fit(hunt, "4b", trend_stratum="Fjords").parameters.loc["lambda_last"].index.tolist()
    ['Coastal Fjords']
    """
    design = arrange(
        catches,
        model,
        checked(catches).roles.with_overrides(main_fishery, trend_stratum, assumed_stratum),
        stratum=stratum,
        beta_binomial=checks.choice("likelihood", likelihood, LIKELIHOODS) == "beta-binomial",
        covariate=covariate,
        ignore=ignore,
        logit_limit=logit_limit,
    )
    dynamics = solve_dynamics(life_history, msyr, weighted=selected_ratio)
    files, timing, log_surveys = [catches.source], Surveys(), np.zeros(0)
    if surveys is not None:
        files.append(read_surveys(surveys, design, encoding))
        rows = files[-1].frame
        timing = Surveys(rows.year.to_numpy() - design.years[0], np.sqrt(np.log1p(rows.cv.to_numpy() ** 2)))
        log_surveys = np.log(rows.estimate.to_numpy())
    upper = _default_upper_capacity(design.catches, log_surveys) if upper_capacity is None else upper_capacity
    upper = checked_capacity("upper_capacity", upper)
    females = design.rows.females.to_numpy(float)[None]
    data = Data(females, design.removals(females), log_surveys[None], np.zeros((1, 0)))
    check_possible("upper_capacity", upper, dynamics, data.removals, margin=1.01)
    if capacity is not None:
        check_possible("capacity", checked_capacity("capacity", capacity), dynamics, data.removals)
    starts = _checked_starts(logit_starts, design.model)
    used = [heading_key(covariate)] if isinstance(covariate, str) else []
    found = _fit_data(Likelihood(design, dynamics, upper, timing, starts), data, capacity, files, used)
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


def _fit_data(likelihood: Likelihood, data: Data, capacity: float | None, files: list[Table], used: list[str]) -> Fit:
    """Fit one data set of a likelihood's design. It came from ``files``, of whose extra columns some were ``used``."""
    design, file_problems = likelihood.design, tuple(problem for table in files for problem in table.problems)
    profile = likelihood.profile(data, np.array([[capacity or likelihood.upper_capacity]], float), precision=1e-8)
    best = profile.best if capacity is None else profile.at.pick(np.zeros(1, int))
    abundance, ratio = (array[0, 0] for array in likelihood.dynamics.project(data.removals, best.capacity[:, None]))
    female_share = 1 / (1 + likelihood.by_row(best.parameters[0])[0] * ratio[design.counts[:, 0]])
    fitted = design.rows[["year", "period", "sexed"]].assign(females=data.females[0].astype(int))
    notes = [*(note for table in files for note in table.notes), *design.notes]
    if (births := likelihood.dynamics.birth[projection.MAXIMUM]) > MAX_BIRTHS:
        notes.append(f"This msyr and life history need up to {births:.2f} calves a year from each mature female.")
    sexed = fitted.groupby("period", sort=False)[["sexed", "females"]].sum()
    problems = [
        f"The sexed whales of the period {period!r} are all of one sex, so its λ is on a limit."
        for period in sexed.index[(sexed.females == 0) | (sexed.females == sexed.sexed)]
    ]
    if not best.converged.item():
        problems.append(f"The search did not converge: a gradient of {best.gradient.item():.2g} remains.")
    problems += conflicts(likelihood, data, profile)
    notes += problems
    at_limit = best.capacity.item() >= likelihood.upper_capacity
    at_smallest = best.capacity.item() < 1.002 * profile.smallest.item()
    status = parameters.ON_LIMIT if at_limit or at_smallest else parameters.ESTIMATED
    if capacity is None and at_smallest:
        notes.append("The best capacity is the smallest that could have borne the catches, which is a limit.")
    return Fit(
        model=design.model,
        msyr=likelihood.dynamics.msyr,
        life_history=likelihood.dynamics.life_history,
        capacity=best.capacity.item(),
        at_limit=at_limit,
        smallest_capacity=profile.smallest.item(),
        upper_capacity=likelihood.upper_capacity,
        log_likelihood=-best.value.item(),
        converged=best.converged.item(),
        trajectory=trajectory_table(design.years[0], abundance, ratio),
        fitted=fitted.assign(expected=fitted.sexed * female_share)[fitted.sexed > 0].reset_index(drop=True),
        notes=tuple(notes),
        problems=(*file_problems, *problems),
        unused_columns=tuple(heading for table in files for heading in table.unused(used)),
        solution=Solution(likelihood, data, best),
        file_problems=file_problems,
        _capacity_status=status if capacity is None else parameters.HELD,
    )

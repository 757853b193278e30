"""A fitted model: its estimates, its profiles, and new catches drawn from it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.parallel import check_failures
from whalecore.sexratio import generator, parameters, plots
from whalecore.sexratio.catches import Catches
from whalecore.sexratio.deviances import LARGEST_CAPACITY, checked_capacity
from whalecore.sexratio.likelihood import Data, Likelihood, Points
from whalecore.sexratio.population import Dynamics, LifeHistory
from whalecore.sexratio.replicates import MOST_REPLICATES, Replicates, draw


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
        Whether every gradient that no limit blocks is below 0.00001.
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
    _likelihood: Likelihood = field(repr=False)
    _data: Data = field(repr=False)
    _best: Points = field(repr=False)
    _capacity_status: str = field(repr=False)
    unused_columns: tuple[str, ...] = ()
    _doubts: tuple[str, ...] = ()  # The problems of the files.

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
        return parameters.table(self._likelihood, self._data, self._best)

    def deviance(self, capacities: ArrayLike) -> pd.Series:
        """Return twice the log-likelihood that is lost at each capacity, with the other parameters fitted again.

        It is measured from the best capacity, and is infinite where the stock could not have borne the catches.
        """
        values = checks.numbers("capacities", capacities, above=0, below=LARGEST_CAPACITY)
        deviance = self._likelihood.profile(self._data, values[None]).deviance[0]
        return pd.Series(deviance, index=pd.Index(values, name="capacity"), name="deviance")

    def profile(self, parameter: str, period: str, values: ArrayLike) -> pd.Series:
        """Return the deviance with one of :attr:`parameters` held at each value, at this fit's capacity.

        Model 3's derived parameters have no profile; take those from which they are derived.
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
        """
        source = self._generator(None)
        truth = source.capacities.item(), source.selectivity, source.dispersion[None]
        return draw(self._likelihood, *truth, checks.generator(seed), sampling="direct", autocorrelation=0.0).catches(0)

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
        """
        count = checks.whole("count", count, at_least=1, at_most=MOST_REPLICATES)
        source = self._generator(capacity)
        selectivity = source.selectivity[0] if selectivity is None else selectivity
        selectivities = _by_set("selectivity", selectivity, count, source)
        sigmas = _by_set("sigma", source.dispersion if sigma is None else sigma, count, source)
        how = generator.checked_sampling(self._likelihood, sampling, autocorrelation)
        drawn = draw(self._likelihood, source.capacities.item(), selectivities, sigmas, checks.generator(seed), **how)
        check_failures(drawn._failures, count, "simulation")
        return drawn

    def _generator(self, capacity: float | None) -> generator.Generator:
        true = self.capacity if capacity is None else checked_capacity("capacity", capacity)
        check_possible("capacity", true, self._likelihood.dynamics, self._data.removals)
        return generator.imitate(self._likelihood, self._data, self._best.parameters[0], np.array([true]))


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
    """Check true values for the rows of a hunt, and give each data set a line of them."""
    given, shape = checks.array(name, values, (1, 2)), (count, source.dispersion.size)
    if given.shape not in (shape, shape[1:]):
        raise InputError(f"{name} must have the shape {shape[1:]} or {shape}, to match hunt(), not {given.shape}.")
    if (given < 0).any():
        raise InputError(f"{name} cannot be negative, but has {given.min():g}.")
    return np.broadcast_to(given, shape)


def check_possible(name: str, capacity: float, dynamics: Dynamics, removals: np.ndarray, margin: float = 1) -> None:
    if np.isnan(dynamics.project(removals, np.array([[capacity / margin]]))[0]).any():
        smallest = np.ceil(margin * dynamics.smallest_capacities(removals).item())
        raise InputError(f"{name} is {capacity:,.0f}, but it must be at least {smallest:,.0f} to bear these catches.")

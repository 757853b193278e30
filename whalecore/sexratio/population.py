"""The age- and sex-structured Pella-Tomlinson population (Brandão and Butterworth, eqs. 1-5)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from whalecore import checks
from whalecore.errors import InputError
from whalecore.sexratio import projection

OLDEST_AGE = 100
CAPACITY_PRECISION = 1e-4


@dataclass(frozen=True, kw_only=True)
class LifeHistory:
    """The life history of a stock.

    The paper prints none of these values. The defaults are round figures for a minke whale, assumed and not estimated.

    There is no age for the plus group, *m*. Whales that are mature, fully selected and past juvenile survival are all
    alike in this model, so every *m* from that age upwards gives the same result.

    Parameters
    ----------
    adult_survival : float
        Yearly survival from age 2, :math:`s_{ad}`.
    juvenile_survival : float
        Survival at age 1, :math:`s_{juv}`. A calf survives with probability :math:`s_{juv} s_{ad}`.
    maturity_age : int
        The age at which females first calve, :math:`a_m`.
    full_selection_age : int
        Selectivity rises in a straight line from 0 for calves to 1 at this age, :math:`a_c` (eq. 4).
    msyl : float
        The level of maximum sustainable yield, as a share of carrying capacity. Like MSYR, it refers to whales aged 1
        or more, harvested evenly.

    Examples
    --------
    >>> from whalecore import sexratio
    >>> sexratio.LifeHistory().birth_rates(msyr=0.02).round(2).to_dict()
    {'at_capacity': 0.21, 'maximum': 0.4, 'compensation': 2.04}
    """

    adult_survival: float = 0.95
    juvenile_survival: float = 0.8
    maturity_age: int = 7
    full_selection_age: int = 7
    msyl: float = 0.6

    def __post_init__(self) -> None:
        checks.number("adult_survival", self.adult_survival, above=0.5, below=1)
        checks.number("juvenile_survival", self.juvenile_survival, above=0.1, below=1)
        checks.whole("maturity_age", self.maturity_age, at_least=1, at_most=OLDEST_AGE)
        checks.whole("full_selection_age", self.full_selection_age, at_least=1, at_most=OLDEST_AGE)
        checks.number("msyl", self.msyl, above=0, below=0.95)

    def birth_rates(self, msyr: float = 0.02) -> pd.Series:
        """Solve for the three constants of eq. 1 that give this life history its MSYL and an MSYR.

        Returns
        -------
        pandas.Series
            Calves a year from each mature female ``at_capacity`` (:math:`b_K`) and at the ``maximum``
            (:math:`b_{max}`), and the degree of ``compensation`` (*z*).
        """
        at_capacity, maximum, compensation, _ = solve_dynamics(self, msyr).birth
        return pd.Series({"at_capacity": at_capacity, "maximum": maximum, "compensation": compensation})


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A life history and an MSYR, solved into the arrays that :mod:`.projection` takes."""

    ages: np.ndarray
    birth: np.ndarray
    life_history: LifeHistory
    msyr: float

    def project(self, removals: np.ndarray, capacities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Project each catch history ``removals[set, year, sex]`` from each of its ``capacities[set, column]``.

        Returns the abundance and the males per female at the start of every year and of the year after the last, as
        ``[set, column, year]``. A capacity that cannot bear the catches has NaN in every year.
        """
        sets, years = np.arange(len(capacities)).repeat(capacities.shape[1]), removals.shape[1] + 1
        both = projection.trajectories(floats(removals), sets, floats(capacities).ravel(), self.ages, self.birth, 0)
        both[:, np.isnan(both[0, :, -1])] = np.nan
        abundance, ratio = both.reshape(2, *capacities.shape, years)
        return abundance, ratio

    def smallest_capacities(self, removals: np.ndarray) -> np.ndarray:
        """Find by bisection the smallest capacity that bears each ``removals[set, year, sex]``, rounded upwards."""
        low, high = removals.sum(axis=2).max(axis=1, initial=1.0), np.full(len(removals), np.inf)
        while (sets := np.flatnonzero(high > low * (1 + CAPACITY_PRECISION))).size:
            trial = np.where(np.isinf(high), 16 * low, np.sqrt(low * high))[sets]
            at_end = projection.trajectories(floats(removals), sets, trial, self.ages, self.birth, removals.shape[1])
            lost = np.isnan(at_end[0, :, 0])
            low[sets[lost]], high[sets[~lost]] = trial[lost], trial[~lost]
        return high


def floats(values: np.ndarray) -> np.ndarray:
    """Return a contiguous, writable float array, since any other kind would make numba compile a kernel again."""
    array = np.ascontiguousarray(values, float)
    return array if array.flags.writeable else array.copy()


def solve_dynamics(life_history: LifeHistory | None, msyr: float, *, weighted: bool = True) -> Dynamics:
    """Find the birth rates and the compensation that give a stock its MSYR and MSYL.

    With ``weighted``, the hunt meets the sexes in their numbers weighted by selectivity, as in the paper's Appendix.
    Without, it meets them in their total numbers, as in eq. 7.
    """
    life = LifeHistory() if life_history is None else checks.instance("life_history", life_history, LifeHistory)
    msyr = checks.number("msyr (a proportion: 0.02 for 2%)", msyr, above=1e-6, below=0.2)
    age = np.arange(max(life.maturity_age, life.full_selection_age, 2) + 1)
    survival = np.full(age.size, life.adult_survival)
    survival[:2] = life.juvenile_survival * life.adult_survival, life.juvenile_survival
    mature = age >= life.maturity_age
    selectivity = np.minimum(age / life.full_selection_age, 1.0)

    def per_calf(harvest_rate: complex) -> np.ndarray:
        surviving = survival * (1 - harvest_rate * (age > 0))
        numbers = np.cumprod(np.r_[1.0, surviving[:-1]])
        numbers[-1] /= 1 - surviving[-1]
        return numbers

    # At equilibrium each female calf must go on to have two calves, which fixes the birth rate at any harvest rate.
    # Complex-step differentiation gives that birth rate's derivative in the harvest rate as well.
    at_capacity = 2 / per_calf(0.0)[mature].sum()
    stepped = 2 / per_calf(msyr + 1e-20j)[mature].sum()
    rise, slope = stepped.real - at_capacity, stepped.imag / 1e-20

    def yield_slope(z: float) -> float:
        return z / np.expm1(-z * np.log(life.msyl)) - msyr * slope / rise

    if yield_slope(1e-6) <= 0:
        lowest = np.exp(-rise / (msyr * slope))
        raise InputError(f"msyl must be above {lowest:.3f} for this life history and msyr, not {life.msyl!r}.")
    compensation = brentq(yield_slope, 1e-6, 200.0, xtol=1e-14)
    maximum = at_capacity + rise / (1 - life.msyl**compensation)
    equilibrium = per_calf(0.0) / per_calf(0.0).sum()
    return Dynamics(
        ages=np.array([survival, selectivity, mature, equilibrium / 2, selectivity if weighted else np.ones(age.size)]),
        birth=np.array([at_capacity, maximum, compensation, 1 - equilibrium[0]]),
        life_history=life,
        msyr=msyr,
    )

"""Project a stock through a series of catches."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from whalecore.errors import InputError
from whalecore.sexratio.catches import Catches, all_females, checked, one_stratum
from whalecore.sexratio.deviances import checked_capacity
from whalecore.sexratio.population import Dynamics, LifeHistory, solve_dynamics


def project(
    catches: Catches,
    capacity: float,
    msyr: float = 0.02,
    *,
    life_history: LifeHistory | None = None,
    stratum: str | None = None,
    main_fishery: str | None = None,
    trend_stratum: str | None = None,
    assumed_stratum: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Take the catches from a stock that starts at its carrying capacity (eqs. 1-5).

    Parameters
    ----------
    catches : Catches
        From :func:`read_catches`.
    capacity : float
        *K*, counting whales of all ages.
    msyr, life_history, main_fishery, trend_stratum, assumed_stratum
        As for :func:`fit`.
    stratum : str, optional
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
    >>> from whalecore import sexratio
    >>> path = sexratio.project(sexratio.example_catches(), capacity=10_000)
    >>> round(float(path.depletion[2002]), 1)
    0.8
    """
    roles = checked(catches).roles.with_overrides(main_fishery, trend_stratum, assumed_stratum)
    rows, first, last = roles.in_order(catches.table), catches.table.year.min(), catches.table.year.max()
    if stratum is not None:
        rows = one_stratum(rows, stratum, roles)[0]
    females, removals = all_females(rows), np.zeros((1, last - first + 1, 2))
    np.add.at(removals[0], rows.year.to_numpy() - first, np.c_[females, rows.catch - females])
    dynamics = solve_dynamics(life_history, msyr)
    check_possible("capacity", checked_capacity("capacity", capacity), dynamics, removals)
    abundance, ratio = dynamics.project(removals, np.array([[capacity]]))
    return trajectory_table(first, abundance[0, 0], ratio[0, 0])


def trajectory_table(first_year: int, abundance: np.ndarray, ratio: np.ndarray) -> pd.DataFrame:
    """The table that :func:`project` returns."""
    columns = {"abundance": abundance, "depletion": abundance / abundance[0], "males_per_female": ratio}
    return pd.DataFrame(columns, index=pd.RangeIndex(first_year, first_year + abundance.size, name="year"))


def check_possible(name: str, capacity: float, dynamics: Dynamics, removals: np.ndarray, margin: float = 1) -> None:
    """Refuse a capacity that could not have borne the catches."""
    if np.isnan(dynamics.project(removals, np.array([[capacity / margin]]))[0]).any():
        smallest = np.ceil(margin * dynamics.smallest_capacities(removals).item())
        raise InputError(f"{name} is {capacity:,.0f}, but it must be at least {smallest:,.0f} to bear these catches.")

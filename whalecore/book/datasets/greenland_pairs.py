"""West Greenland: from each capacity that Table 1 prints to the abundance that it prints beside it."""

from typing import Any

import numpy as np
import pandas as pd

from whalecore import InputError, book, sexratio
from whalecore.book.datasets import greenland
from whalecore.book.page.papers import printed_rounding
from whalecore.sexratio.catches import removals_of
from whalecore.sexratio.population import solve_dynamics

SURVIVALS = np.arange(870, 961, 5) / 1000


def catches() -> sexratio.Catches:
    """A reader's catches, or else the catches with no chance in them."""
    return greenland.catches() if book.supplied(greenland.PART) else greenland.expected_catches()


def abundances(table: pd.DataFrame, series: sexratio.Catches, life: sexratio.LifeHistory) -> pd.Series:
    """Abundance in the paper's last year from each row's K. It is NaN if that K cannot bear the catches."""
    dynamics, found = solve_dynamics(life, greenland.assumed("msyr")), pd.Series(np.nan, table.index)
    year = int(greenland.assumed("last_year"))
    for stratum, rows in table.groupby([greenland.CASES[case].get("stratum", "") for case in table.model]):
        try:
            years, removals = removals_of(series, stratum or None)
        except InputError:  # A reader's catches lack this stratum.
            continue
        paths = dynamics.project(removals, rows.K.to_numpy()[None])[0][0]
        found[rows.index] = paths[:, year - years[0]] if years[0] <= year <= years[-1] + 1 else np.nan
    return found


def estimates(series: sexratio.Catches, life: sexratio.LifeHistory) -> dict[str, book.Estimate]:
    """Those abundances, with the range that the rounding of K allows. Abundance rises with K, so two ends give it."""
    table, half = book.printed("greenland-table1"), printed_rounding("greenland-table1", "K")
    ends = pd.concat([abundances(table.assign(K=table.K + side * half), series, life) for side in (0, -1, 1)], axis=1)
    return {row: book.Estimate(*values) for row, values in zip(ends.index, ends.to_numpy().tolist(), strict=True)}


def calibration(series: sexratio.Catches) -> pd.Series:
    """The worst relative gap to the pairs of Models 3 and 4b, by adult survival."""
    pairs = book.printed("greenland-table1").query("model in ['3', '4b']")
    lives = [greenland.life_history(adult_survival=survival) for survival in SURVIVALS]
    gaps = [(abundances(pairs, series, life) / pairs.N2007 - 1).abs().max(skipna=False) for life in lives]
    return pd.Series(gaps, SURVIVALS)


def describe(life: sexratio.LifeHistory) -> dict[str, Any]:
    """A life history, with the birth rates and the compensation that MSYR and MSYL imply."""
    birth = solve_dynamics(life, greenland.assumed("msyr")).birth
    return vars(life) | {"birth_at_capacity": birth[0], "birth_maximum": birth[1], "compensation": birth[2]}

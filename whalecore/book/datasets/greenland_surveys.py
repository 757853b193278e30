"""West Greenland: the aerial surveys, beside the bounds and in the likelihood."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from whalecore import InputError, book, sexratio
from whalecore.book.datasets import greenland
from whalecore.sexratio.catches import GREENLAND


def aerial() -> pd.DataFrame:
    """The real estimates, with one-sided 95% lognormal bounds below and above."""
    rows = pd.read_csv(book.data_path("sourced/later-surveys.csv")).query("stock == 'west-greenland-minke'")
    factor = np.exp(ndtri(0.95) * np.sqrt(np.log1p(rows.cv**2)))
    return rows[["year", "estimate", "cv"]].assign(low=rows.estimate / factor, high=rows.estimate * factor)


def to_last_survey(series: sexratio.Catches) -> sexratio.Catches:
    """The catches, continued to the last survey with the real Greenlandic totals, divided as in their last year."""
    rows, totals = series.table, greenland.greenlandic_totals()
    rows = rows.assign(catch=rows.catch.astype(float))
    last = rows[(rows.fishery == GREENLAND) & (rows.catch > 0)].loc[lambda rows: rows.year == rows.year.max()]
    later = totals.loc[rows.year.max() + 1 : aerial().year.max()]
    added = [
        last.assign(year=year, catch=(total * last.catch / last.catch.sum()).round(), females=0, males=0)
        for year, total in later.items()
    ]
    return sexratio.read_catches(pd.concat([rows, *added]))


@book.cached
def catches() -> tuple[sexratio.Catches, str, str]:
    """Catches of the whole stock that span the surveys, their analysis, and what a caption should call them."""
    years, first = greenland.catches().table.year, aerial().year.min()
    usable = years.min() < first < years.max() and ("4b" in greenland.fits() or len(greenland.fits()) == 1)
    if usable:
        return to_last_survey(greenland.catches()), greenland.main_case(), greenland.PART
    return to_last_survey(greenland.stand_in()), "4b", "simulated"


@book.cached
def bounds(share: float | None) -> sexratio.Bounds:
    """The book's bounds if the surveys saw this share of the stock, or without them."""
    series, case, _ = catches()
    surveys = None if share is None else aerial().assign(estimate=lambda rows: rows.estimate / share)
    changes = greenland.BOOK_PROCEDURE | {"surveys": surveys, "method": "simulation"}
    return greenland.bounds_of(series, case, greenland.variant_replicates(), **changes)


def path(capacity: float) -> pd.Series:
    """The stock's path through the years of the surveys. It is empty if the capacity cannot bear the catches."""
    try:
        found = sexratio.project(
            catches()[0], capacity, greenland.assumed("msyr"), life_history=greenland.life_history()
        )
    except InputError:
        return pd.Series(dtype=float)
    return found.abundance


def alone(share: float) -> float:
    """The capacity that fits the surveys best with no sex ratios, by weighted least squares on their logarithms."""
    surveys, smallest = aerial().set_index("year"), bounds(None).fit.smallest_capacity
    series, msyr, life = catches()[0], greenland.assumed("msyr"), greenland.life_history()

    def misfit(log_excess: float) -> float:
        abundance = sexratio.project(series, smallest * (1 + np.exp(log_excess)), msyr, life_history=life).abundance
        return (np.log(surveys.estimate / share / abundance[surveys.index]) ** 2 / np.log1p(surveys.cv**2)).sum()

    return smallest * (1 + np.exp(minimize_scalar(misfit, bounds=(-6, 3), options={"xatol": 1e-3}).x))


def deviance(fit: sexratio.Fit) -> pd.Series:
    """A fit's deviance at every possible capacity."""
    excess = np.geomspace(0.002, fit._likelihood.upper_capacity / fit.smallest_capacity - 1, 120)
    return fit.deviance(fit.smallest_capacity * (1 + excess))

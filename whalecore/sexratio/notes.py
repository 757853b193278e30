"""A fit's notes on the catches that it leaves out, and on what it assumes about the rest."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from whalecore import checks
from whalecore.sexratio.catches import donors, hunted_strata
from whalecore.sexratio.roles import Roles


def on_catches(rows: pd.DataFrame, stock: pd.DataFrame, model: str, stratum: str | None, roles: Roles) -> Iterator[str]:
    """Yield the notes on a stock that was taken from the file's ``rows``."""
    if model == "5" and len(hunted_strata(rows, roles)) > 1:
        yield from _on_strata(rows, stock, stratum, roles)
    others = stock[stock.fishery != roles.main].groupby("fishery").catch.sum()
    if model != "5" and others.any() and not roles.as_in_the_paper:
        yield f"Only {roles.main!r} is fitted. Removed from the stock but not fitted: {_listed(others)}."

    lenders = stock.iloc[donors(stock)].set_axis(stock.index)
    borrowed = stock.catch[(lenders.fishery != stock.fishery) & (stock.catch > 0)]
    for fishery, catch in borrowed.groupby(stock.fishery):
        periods = checks.list_some(list(lenders.period[catch.index].unique()))
        yield f"None of the {catch.sum():,} whales of {fishery!r} was sexed, so they take the sex ratio of {periods}."
    absent = np.setdiff1d(np.arange(rows.year.min(), rows.year.max()), rows.year)
    if absent.size:
        yield f"Years with no row are taken to have had no catch: {checks.list_some(absent.tolist())}."
    for column in ("fishery", "stratum"):
        for name, years in rows[rows[column].isin(stock[column]) & (rows[column] != "")].groupby(column).year:
            # A year's catches of unknown stratum may be any stratum's.
            covered = [*years, *absent, *rows.year[rows[column] == ""]]
            if (gap := np.setdiff1d(np.arange(years.min(), years.max()), covered)).size:
                yield f"{name!r} has no row in {checks.list_some(gap.tolist())}, and is taken to have caught nothing."


def _on_strata(rows: pd.DataFrame, stock: pd.DataFrame, stratum: str | None, roles: Roles) -> Iterator[str]:
    by_stratum = rows.groupby("stratum").catch.sum()
    if not roles.as_in_the_paper:
        whole, others = stock.catch.sum(), by_stratum.drop(["", stratum], errors="ignore")
        given = whole - by_stratum[stratum]
        divided = f", with {given:,} of the {by_stratum['']:,} of unknown stratum" if by_stratum.get("") else ""
        yield f"The stock is {stratum!r}: {whole:,} whales{divided}. Left out: {_listed(others)}."
    main = rows[(rows.fishery == roles.main) & (rows.catch > 0)]
    if len(main) and (main.stratum == "").all() and roles.main not in roles.assumed:
        yield f"No catch of {roles.main!r} has a stratum, so they are divided equally; assumed_stratum can place them."


def _listed(catches: pd.Series) -> str:
    return ", ".join(f"{name!r} ({catch:,})" for name, catch in catches.items())

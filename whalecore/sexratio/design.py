"""Which catches enter the likelihood, and which parameters they share, under each of the paper's models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import log_expit

from whalecore import checks
from whalecore.errors import InputError
from whalecore.sexratio.catches import (
    COUNTS,
    Catches,
    adopt_unsexed,
    all_females,
    covariate_column,
    hunted_strata,
    one_stratum,
)
from whalecore.sexratio.notes import on_catches
from whalecore.sexratio.objective import (
    CONSTANT,
    FEMALES_FIRST,
    FEMALES_LAST,
    LINEAR,
    MALES_FIRST,
    MALES_LAST,
    REDISTRIBUTION,
    THETA_SCALE,
)
from whalecore.sexratio.population import floats
from whalecore.sexratio.roles import GREENLAND, Roles

MODELS = ("3", "3m", "4b", "5")
LOG_SELECTIVITY_LIMITS = (np.log(1e-4), np.log(1e4))
LOGIT_LIMIT = 12.0  # A share within six in a million of 0 or 1.
WIDEST_LOGIT_LIMIT = 50.0
LOG_SIGMA_LIMITS = (np.log(0.05), np.log(100.0))
THETA_LIMITS = (0.0, 10.0 / THETA_SCALE)
FEWEST_YEARS = {CONSTANT: 3, LINEAR: 4, REDISTRIBUTION: 7}


@dataclass(frozen=True, eq=False)
class Block:
    """Catches that share parameters. :mod:`.objective` describes the kinds and their parameters."""

    kind: int
    periods: tuple[str, ...]
    rows: np.ndarray  # Positions in Design.rows, sexed or not.
    position: np.ndarray  # Along the trend, from 0 to 1.
    stratum: np.ndarray  # 1 for the second stratum (SW) within a redistribution block, otherwise 0.
    ends: tuple[float, float]  # The years, or the covariate's values, at positions 0 and 1.
    limits: np.ndarray  # Lower and upper, by parameter.
    observed: np.ndarray  # Those of ``rows`` that have sexed whales, with the first stratum's first.
    layout: np.ndarray  # The number sexed, the position and the stratum of each of those, as the kernels take them.

    @property
    def means(self) -> int:
        """The number of parameters that come before the dispersions."""
        return self.limits.shape[1] - len(self.periods)

    def selectivity(self, x: np.ndarray) -> np.ndarray:
        """Return, for each row, how many times more likely a male is to be caught than a female."""
        late = self.position
        if self.kind == CONSTANT:
            return np.full(late.size, np.exp(x[0]))
        if self.kind == LINEAR:
            return (1 - late) * np.exp(x[0]) + late * np.exp(x[1])
        return np.exp(x[self.stratum] + log_presence(x, late, self.stratum) - log_presence(x, 0.5, self.stratum))


def log_presence(x: np.ndarray, late: np.ndarray | float, stratum: np.ndarray | int) -> np.ndarray:
    """Return the log of the males' share in a stratum over the females' share, under redistribution."""
    sign = 1 - 2 * stratum
    males = x[MALES_FIRST] + late * (x[MALES_LAST] - x[MALES_FIRST])
    females = x[FEMALES_FIRST] + late * (x[FEMALES_LAST] - x[FEMALES_FIRST])
    return log_expit(sign * males) - log_expit(sign * females)


@dataclass(frozen=True, eq=False)
class Design:
    """A stock's catches, arranged for one model."""

    model: str
    years: np.ndarray
    rows: pd.DataFrame  # The modelled catches, by year and period.
    counts: np.ndarray  # For each of those rows: the year's position, the catch and the number sexed.
    fixed: np.ndarray  # The other catches, by year and sex. They are removed but neither fitted nor generated.
    blocks: tuple[Block, ...]
    beta_binomial: bool
    notes: tuple[str, ...]
    catches: Catches  # Of this stock alone, under their own labels.
    row_of: np.ndarray  # For each row of those: its position in ``rows``, or -1 if it is not modelled.

    def removals(self, females: np.ndarray) -> np.ndarray:
        """Return all catches as ``[set, year, sex]``, from the females among the sexed, ``[set, row]``."""
        year, catch, sexed = self.counts.T
        period = pd.factorize(self.rows.period)[0]
        member = (period[:, None] == np.arange(period.max() + 1)).astype(float)
        whole = females + (catch - sexed) * ((females @ member) / (sexed @ member))[:, period]
        removals = np.tile(self.fixed, (len(females), 1, 1))
        np.add.at(removals.swapaxes(0, 1), year, np.stack([whole.T, (catch - whole).T], axis=-1))
        return removals

    def catches_with(self, females: np.ndarray) -> Catches:
        """Return the stock's catches with other numbers of females among the sexed, one for each of ``rows``."""
        table, modelled = self.catches.table.copy(), self.row_of >= 0
        row, sexed = self.row_of[modelled], (table.females + table.males)[modelled]
        # Where several rows of the file make one of the design, its females are divided among them in proportion.
        female_share = (females / np.maximum(self.counts[:, 2], 1))[row]
        so_far = sexed.groupby(row).cumsum()
        found = np.floor(so_far * female_share + 0.5) - np.floor((so_far - sexed) * female_share + 0.5)
        table.loc[modelled, "females"] = found.astype("int64")
        table.loc[modelled, "males"] = sexed - found.astype("int64")
        return replace(self.catches, table=table.sort_values(["year", "fishery", "stratum"], ignore_index=True))


def arrange(
    catches: Catches,
    model: str,
    roles: Roles,
    *,
    stratum: str | None = None,
    beta_binomial: bool = False,
    covariate: str | Mapping[int, float] | pd.Series | None = None,
    ignore: Sequence[str] = (),
    logit_limit: float | None = None,
) -> Design:
    """Arrange catches for a model. :func:`whalecore.sexratio.fit` describes the arguments."""
    model = checks.choice("model", model, MODELS)
    rows = every_row = roles.in_order(catches.table)
    years = np.arange(rows.year.min(), rows.year.max() + 1)
    ignored = [ignore] if isinstance(ignore, str) else list(ignore)
    if unknown := [label for label in ignored if label not in set(rows.period)]:
        raise InputError(f"ignore names {unknown[0]!r}, but the periods are {sorted(set(rows.period))}.")
    if covariate is not None and model != "4b":
        raise InputError(f"covariate drives the trend of Model 4b; Model {model} has no use for it.")
    if logit_limit is not None and model not in ("3", "3m"):
        raise InputError(f"logit_limit bounds the movement in Models 3 and 3m; Model {model} has no use for it.")
    limit = LOGIT_LIMIT if logit_limit is None else logit_limit
    checks.number("logit_limit", limit, above=0, below=WIDEST_LOGIT_LIMIT)
    if model == "5":
        rows, stratum = one_stratum(rows, stratum, roles)
    elif stratum is not None:
        advice = "" if roles.trend else " To say which is which, pass trend_stratum."
        raise InputError(f"stratum is for Model 5; Model {model} treats both strata as one stock.{advice}")
    changing = roles.trending(model, hunted_strata(rows, roles))
    if isinstance(covariate, str):
        covariate = covariate_column(catches, covariate, roles)
    remarks = tuple(on_catches(every_row, rows, model, stratum, roles))
    stock = replace(catches, table=_spanning(rows, years))
    rows = adopt_unsexed(rows.assign(sorts_as=rows.period.map(roles.period_key)))
    rows["used"] = ~rows.period.isin(ignored) & ((rows.fishery == roles.main) | (model == "5"))
    shared = rows.groupby("period").fishery.transform("nunique") > 1
    rows.loc[shared, "period"] = rows.period + " " + rows.fishery
    rows.loc[shared, "sorts_as"] = rows.sorts_as + " " + rows.fishery.map(roles.fishery_key)
    trending = [_latest_period(rows, name, model, roles) for name in changing]
    rows = adopt_unsexed(rows)
    rows["all_females"] = all_females(rows)
    cells = pd.MultiIndex.from_frame(rows[["year", "period"]])
    how = dict.fromkeys([*COUNTS, "all_females"], "sum") | dict.fromkeys(["fishery", "stratum", "sorts_as"], "last")
    rows = rows.groupby(["year", "period"], as_index=False).agg(how | {"used": "all"})
    rows = rows.sort_values(["year", "sorts_as"], ignore_index=True)
    rows["sexed"] = rows.females + rows.males
    sexed_years = (rows.sexed > 0).groupby(rows.period).sum()

    kind = LINEAR if model == "4b" else REDISTRIBUTION
    for period in trending:
        if sexed_years[period] < FEWEST_YEARS[kind]:
            raise InputError(
                f"Model {model} needs whales sexed in at least {FEWEST_YEARS[kind]} years of the period {period!r}, "
                f"which has {sexed_years[period]}. Model 5 needs fewer."
            )
    short = rows.used & (rows.period.map(sexed_years) < FEWEST_YEARS[CONSTANT])
    too_short = tuple(
        f"The period {period!r} has too few sexed years to estimate σ, so its catches are removed but not fitted."
        for period in rows.period[short].unique()
    )
    other, rows = rows[~rows.used | short], rows[rows.used & ~short].reset_index(drop=True)
    if rows.empty:
        raise InputError(f"Nothing is left to fit: no period has whales sexed in {FEWEST_YEARS[CONSTANT]} years.")
    fixed = np.zeros((years.size, 2))
    np.add.at(fixed, other.year.to_numpy() - years[0], np.c_[other.all_females, other.catch - other.all_females])

    groups: list[tuple[int, tuple[str, ...]]]
    groups = [(CONSTANT, (period,)) for period in rows.period.unique() if period not in trending]
    groups += [(kind, tuple(trending))] if trending else []
    blocks = tuple(_block(rows, kind, periods, model, beta_binomial, covariate, limit) for kind, periods in groups)
    counts = np.ascontiguousarray(np.c_[rows.year - years[0], rows.catch, rows.sexed], dtype=np.int64)
    rows = rows[["year", "period", "fishery", "stratum", "catch", "sexed", "females"]]
    row_of = np.full(len(stock.table), -1)
    row_of[: len(cells)] = pd.MultiIndex.from_frame(rows[["year", "period"]]).get_indexer(cells)
    order = np.argsort(stock.table.year.to_numpy(), kind="stable")
    stock = replace(stock, table=stock.table.iloc[order].reset_index(drop=True))
    notes = too_short + remarks
    return Design(model, years, rows, counts, fixed, blocks, beta_binomial, notes, stock, row_of[order])


def _spanning(rows: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    """Append a row with no catch for the first or the last year, if a stratum has none then."""
    ends = [(rows.head(1), years[0]), (rows.tail(1), years[-1])]
    empty = [row.assign(year=year, catch=0, females=0, males=0) for row, year in ends if row.year.item() != year]
    return pd.concat([rows, *empty], ignore_index=True)


def _latest_period(rows: pd.DataFrame, stratum: str, model: str, roles: Roles) -> str:
    """Return the main fishery's latest period in a stratum, relabelling it in ``rows`` if another stratum shares it."""
    sexed = rows[rows.used & (rows.stratum == stratum) & (rows.females + rows.males > 0)]
    if sexed.empty:
        whose = "Greenlandic catches" if roles.main == GREENLAND else f"catches of {roles.main!r}"
        raise InputError(
            f"Model {model} needs sexed {whose} from the stratum {stratum}, and has none to fit. "
            "For a single stock with no trend, use model='5'."
        )
    period = sexed.period.iloc[-1]
    within = rows.period == period
    if (rows.stratum[within] != stratum).any():
        period = f"{period} {stratum}"
        mine = within & (rows.stratum == stratum)
        rows.loc[mine, "period"] = period
        rows.loc[mine, "sorts_as"] += f" {roles.stratum_key(stratum)}"
    return period


def _block(
    rows: pd.DataFrame,
    kind: int,
    periods: tuple[str, ...],
    model: str,
    beta_binomial: bool,
    covariate: Mapping[int, float] | pd.Series | None,
    logit_limit: float,
) -> Block:
    mine = rows[rows.period.isin(periods)]
    driver = mine.year.to_numpy(float) if covariate is None or kind != LINEAR else _covariate(covariate, mine)
    low, high = driver[mine.sexed > 0].min(), driver[mine.sexed > 0].max()
    if low == high:
        raise InputError("covariate has the same value in every sexed year, so it can drive no trend.")
    limits = [LOG_SELECTIVITY_LIMITS] * (1 if kind == CONSTANT else 2)
    if kind == REDISTRIBUTION:
        logit = (-logit_limit, logit_limit)
        limits += [(0.0, 0.0) if model == "3m" else logit] * 2 + [logit] * 2
    limits += [THETA_LIMITS if beta_binomial else LOG_SIGMA_LIMITS] * len(periods)
    mine = mine.assign(position=np.clip((driver - low) / (high - low), 0, 1), stratum=mine.period.map(periods.index))
    observed = mine[mine.sexed > 0].sort_values("stratum", kind="stable")
    return Block(
        kind,
        periods,
        rows=mine.index.to_numpy(),
        position=mine.position.to_numpy(),
        stratum=mine.stratum.to_numpy(),
        ends=(float(low), float(high)),
        limits=np.transpose(limits),
        observed=observed.index.to_numpy(),
        layout=floats(observed[["sexed", "position", "stratum"]].to_numpy().T),
    )


def _covariate(covariate: Mapping[int, float] | pd.Series, rows: pd.DataFrame) -> np.ndarray:
    """Return the covariate in each row's year. A year with no sexed whale may lack it, and takes its neighbours'."""
    if not isinstance(covariate, Mapping | pd.Series):
        raise InputError(f"covariate must map years to values; this is a {type(covariate).__name__}.")
    series = pd.to_numeric(pd.Series(covariate), errors="coerce")
    if series.index.has_duplicates:
        raise InputError(f"covariate has two values for {series.index[series.index.duplicated()][0]}.")
    values = series.reindex(rows.year).to_numpy(float)
    known = np.isfinite(values)
    if missing := rows.year[~known & (rows.sexed > 0)].tolist():
        stratum = rows.stratum[rows.sexed > 0].iloc[-1]
        raise InputError(f"covariate has no number for {missing[0]}, when whales were sexed in {stratum}.")
    return np.interp(rows.year, rows.year[known], values[known])

"""The surveys that came after the Northeast Atlantic and Antarctic papers."""

import numpy as np
import pandas as pd

from whalecore import book, variance
from whalecore.book.datasets import brydes
from whalecore.reader import Column, read_table

CYCLE_YEARS = 6
FIRST_CYCLE = 1996


def surveys(stock: str) -> pd.DataFrame:
    """One stock's rows of the IWC's estimates."""
    columns = [
        *(Column(name, "label") for name in ("stock", "block")),
        Column("year", "year"),
        *(Column(name, above=0) for name in ("estimate", "cv")),
        Column("cv_with_additional_variance", blank=True),
    ]
    frame = read_table(book.data_path("sourced/later-surveys.csv"), columns, key=["stock", "block", "year"]).frame
    return frame[frame["stock"] == stock].drop(columns="stock").reset_index(drop=True)


def northeast_atlantic() -> pd.DataFrame:
    """The small areas' estimates, each with its survey ``period``. CM's 1988 is dated with the 1988–89 survey."""
    frame = surveys("northeast-atlantic-minke").drop(columns="cv_with_additional_variance")
    frame["year"] = frame["year"].replace(1988, 1989)
    start = FIRST_CYCLE + (frame["year"] - FIRST_CYCLE) // CYCLE_YEARS * CYCLE_YEARS
    cycle = start.astype(str) + "–" + (start + CYCLE_YEARS - 1).astype(str)
    return frame.assign(period=cycle.where(frame["year"] >= FIRST_CYCLE, frame["year"].astype(str)))


def period_sums(frame: pd.DataFrame, blocks: list[str]) -> pd.DataFrame:
    """The blocks' sum and its sampling CV in each period that covers them all. Repeat surveys are averaged."""
    rows = frame[frame["block"].isin(blocks)]
    part = rows["estimate"] / rows.groupby(["period", "block"])["estimate"].transform("size")
    periods = rows.assign(part=part, sampling=(part * rows["cv"]) ** 2).groupby("period")
    sums = pd.DataFrame({"year": periods["year"].mean(), "estimate": periods["part"].sum()})
    sums["cv"] = np.sqrt(periods["sampling"].sum()) / sums["estimate"]
    return sums[periods["block"].nunique() == len(blocks)]


def correlated(frame: pd.DataFrame, correlation: float) -> variance.Estimates:
    """The estimates with their CVs as given, and one correlation between any two of the same ``period``."""
    frame = frame.assign(id=frame["block"] + " " + frame["year"].astype(str))
    period = frame["period"].to_numpy()
    correlations = correlation * (period[:, None] == period) + (1 - correlation) * np.eye(len(frame))
    relative = correlations * np.outer(frame["cv"], frame["cv"])
    return variance.read_estimates(frame, brydes.natural_covariance(frame, relative))


def share_fit(frame: pd.DataFrame, correlation: float = 0.0) -> variance.ShareFit:
    """The paper's model: free totals for the two synoptic surveys, and one growth rate after them."""
    return variance.fit_shares(correlated(frame, correlation), trend_from=FIRST_CYCLE)


def antarctic_agreed() -> pd.DataFrame:
    """The agreed estimates by series and Area, and their totals, with CVs without and with additional variance."""
    frame = surveys("antarctic-minke").rename(columns={"block": "area", "cv_with_additional_variance": "cv_with"})
    frame["series"] = np.where(frame["year"] == frame["year"].min(), "CPII", "CPIII")
    cvs = ["cv", "cv_with"]
    frame[cvs] = frame[cvs].mul(frame["estimate"], axis=0) ** 2
    sums = pd.concat([frame, frame.assign(area="total")]).groupby(["series", "area"])[["estimate", *cvs]].sum()
    return sums.assign(**{name: np.sqrt(sums[name]) / sums["estimate"] for name in cvs})


def implied_sd(sums: pd.DataFrame, concentration: pd.Series) -> pd.Series:
    """The additional SD of a block that would raise each sum's ``cv`` to its ``cv_with``."""
    return np.sqrt((sums["cv_with"] ** 2 - sums["cv"] ** 2) / concentration)

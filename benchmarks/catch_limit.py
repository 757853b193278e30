"""Time the catch limit from data frames on one core, and set it beside the reference program's stored limits."""

import json
import time
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
import report
from report import say
from threadpoolctl import threadpool_limits

from whalecore import rmp

CASES = json.loads((Path(__file__).parents[1] / "tests/whalecore/rmp/catch-limits.json").read_bytes())


def inputs(case: dict, years: int = 0) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """A case's tables and covariance. Given ``years``, its catches are repeated to make a series that long."""
    catches = np.resize(case["catches"], years or len(case["catches"]))
    estimates = pd.DataFrame({"year": case["years"], "estimate": case["estimates"], "cv": case["cvs"]})
    se, correlation = estimates.estimate * estimates.cv, case["log_correlation"]
    covariance = np.outer(se, se) * (correlation + (1 - correlation) * np.eye(len(se)))
    return pd.DataFrame({"year": case["year"] + np.arange(-len(catches), 0), "catch": catches}), estimates, covariance


def milliseconds(years: int = 0) -> float:
    given = inputs(CASES[1], years)[:2]
    return 1000 * np.median(
        timeit.repeat(lambda: rmp.catch_limit(*given).limit, timer=time.process_time, number=1, repeat=31)
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        usual, longer = milliseconds(), [milliseconds(years) for years in (100, 300, 900)]
    found = np.array([rmp.catch_limit(*inputs(case), quantile=case["quantile"]).limit for case in CASES])
    stored = np.array([case["limit"] for case in CASES])
    gaps, large = np.abs(found - stored), stored > 40
    report.save(
        "catch_limit",
        [
            (
                "66 years of catches and 3 estimates, with reading",
                say("{:.0f} ms", usual),
                "the reference program, timed elsewhere: 10 to 150 ms",
            ),
            (
                "100, 300 and 900 years",
                say("{:.0f}, {:.0f} and {:.0f} ms", *longer),
                say("in proportion: {:.0f}, {:.0f} and {:.0f} ms", *longer[0] * np.array([1, 3, 9])),
            ),
            (
                "Largest gap in 12 cases",
                say(
                    "{:.2%}, or {:.2f} whales where the limit is under 40",
                    (gaps[large] / stored[large]).max(),
                    gaps[~large].max(),
                ),
                "the reference program's limits",
            ),
        ],
    )

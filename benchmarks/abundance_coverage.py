"""Measure the bias and coverage of `hazard.estimate_abundance` on surveys from a simulator that is not whalecore's.

The surveys have three blocks of 8 to 20 transects, a CV of 0.5 in density between transects, and groups of two on
average, of which the larger are seen from further off. The formula leaves the size out, as an analyst might. Each
bootstrap has 200 replicates, whose Monte Carlo error the intervals allow for. The survey numbers are the seeds.
"""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import report
from plain_survey import RATE, Sea
from report import say

from whalecore import FitWarning, hazard
from whalecore.parallel import seeded_map

REPLICATES = 200
SURVEYS, SEA = 400, Sea(legs=2)
FAILED = "{} failed, and {} had problems"
PART_TIME = {"B off watch": replace(SEA, off_watch=0.5), "One side searched": replace(SEA, one_side=0.5)}


def analyse(sea: Sea, seed: int, _: np.random.Generator) -> pd.DataFrame:
    """One survey's table, with the estimate that takes the groups seen to be of the usual size."""
    survey = hazard.read_survey(**sea.files(seed))
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # they are counted
        fit = hazard.fit(survey, "sea + platform", surfacing_rate=RATE)
        found = hazard.estimate_abundance(fit, replicates=REPLICATES, seed=seed, progress=False)
    mean_size = survey.sightings.drop_duplicates(["block", "leg", "platform", "track"])["size"].mean()
    plain = fit.abundance()["estimate"].sum() * mean_size
    return found.summary().assign(truth=sea.animals, plain=plain, doubted=bool(found.problems))


def run(sea: Sea) -> tuple[Any, pd.DataFrame]:
    done = seeded_map(partial(analyse, sea), range(SURVEYS), seed=0, jobs=2)
    tables = pd.concat(done.values)
    return done, tables.assign(covers=(tables["low"] <= tables["truth"]) & (tables["truth"] <= tables["high"]))


def main() -> None:
    done, tables = run(SEA)
    total = tables.loc["Total"]
    error, plain_error = (report.percent(total[column] / total["truth"] - 1, "+") for column in ("estimate", "plain"))
    rows = [
        ("Surveys", say("{}", done.count), say(FAILED, len(done.failures), total["doubted"].sum())),
        ("Bias of the total", error, "groups times their mean size as seen: " + plain_error),
        (
            "Mean SE of the total",
            say("{:,.0f}", total["se"].mean()),
            say("the SD of its estimates: {:,.0f}", total["estimate"].std()),
        ),
        *(
            (f"Coverage, {block.lower()}", report.percent(own["covers"]), "nominal: 95%")
            for block, own in tables.groupby("block")
        ),
    ]
    for name, sea in PART_TIME.items():
        done, tables = run(sea)
        total = tables.loc["Total"]
        error, covers = report.percent(total["estimate"] / total["truth"] - 1, "+"), report.percent(total["covers"])
        counts = say(FAILED, len(done.failures), total["doubted"].sum())
        rows.append((f"{name} on half the legs", "bias " + error + ", coverage " + covers, counts))
    report.save("abundance_coverage", rows)


if __name__ == "__main__":
    main()

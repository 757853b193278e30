"""Count the refusals and the problems that the readers give to sound files, of which there should be almost none.

There are 200 of each kind, of sizes from a pilot study to a national programme. The surveys come from the simulator
that is not whalecore's, and every other one is rounded as observers round. The file numbers are the seeds.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import report
from plain_survey import Sea
from report import say

from whalecore import InputError, hazard, sexratio, variance

FILES = 200


def survey(seed: int, rng: np.random.Generator) -> Any:
    sea = Sea(
        transects=tuple(rng.integers(3, 25, 3)),
        legs=int(rng.integers(1, 5)),
        density_cv=rng.uniform(0.2, 1.2),
        distance_sd=rng.choice([0, 0.2]),
        off_watch=rng.choice([0, 0, 0.5]),
        one_side=rng.choice([0, 0, 0.5]),
    )
    files = sea.files(seed)
    if seed % 2:
        files["sightings"] = files["sightings"].round({"time_s": 0, "distance_m": -1, "angle_deg": 0})
    return hazard.read_survey(**files)


def estimates(_: int, rng: np.random.Generator) -> Any:
    blocks, years = rng.integers(2, 13), 1990 + 3 * np.arange(rng.integers(2, 8))
    rows = pd.MultiIndex.from_product([range(blocks), years], names=["block", "year"]).to_frame(index=False)
    cv = rng.uniform(0.1, 0.6, len(rows))
    whales = rng.lognormal(8, 0.8, blocks)[rows["block"]] * rng.lognormal(0, np.hypot(cv, 0.2))
    return variance.read_estimates(rows.assign(estimate=whales.round(rng.choice([0, -1])), cv=cv.round(2)))


def catches(_: int, rng: np.random.Generator) -> Any:
    names = [range(1970, 1970 + rng.integers(8, 50)), range(rng.integers(1, 4)), range(rng.integers(1, 5))]
    rows = pd.MultiIndex.from_product(names, names=["year", "fishery", "stratum"]).to_frame(index=False)
    catch = rng.poisson(rng.lognormal(3.5, 1, 4)[rows["stratum"]] * rng.gamma(8, 1 / 8, len(rows)))
    sexed = rng.binomial(catch, rng.uniform(0.3, 1))
    females = rng.binomial(sexed, 0.7)
    return sexratio.read_catches(rows.assign(catch=catch, females=females, males=sexed - females))


def count(read: Callable[[int, np.random.Generator], Any]) -> str:
    refused = doubted = 0
    for seed in range(FILES):
        try:
            with warnings.catch_warnings(action="ignore"):
                problems = read(seed, np.random.default_rng(seed)).problems
            doubted += bool(problems)
        except InputError as error:
            refused, problems = refused + 1, (str(error),)
        for problem in problems:
            print(f"{read.__name__} {seed}: {problem}")
    return say("{} refused, and {} with a problem, of {}", refused, doubted, FILES)


if __name__ == "__main__":
    rows = [
        (read.__name__.title(), count(read), "the readers' rule: none, and under 1%")
        for read in (survey, estimates, catches)
    ]
    report.save("false_problems", rows)

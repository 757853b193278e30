"""Measure the bias and coverage of `hazard.estimate_abundance` on surveys from a simulator that is not whalecore's.

The surveys have three blocks of 8 to 20 transects, a CV of 0.5 in density between transects, and groups of two on
average, of which the larger are seen from further off. The formula leaves the size out, as an analyst might. Each
bootstrap has 200 replicates, whose Monte Carlo error the intervals allow for. The survey numbers are the seeds.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import report
from plain_survey import RATE, Sea

from whalecore import FitWarning, hazard
from whalecore.parallel import seeded_map

REPLICATES = 200
PATCHY, SHORT = Sea(legs=2), Sea(legs=2, distance_factor=0.85, distance_sd=0.15)


def analyse(sea: Sea, complications: hazard.Complications | None, seed: int, _: np.random.Generator) -> pd.DataFrame:
    """One survey's table, with the estimate that ignores sizes in detection and errors in distance."""
    survey = hazard.read_survey(**sea.files(seed))
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # they are counted
        fit = hazard.fit(survey, "sea + platform", surfacing_rate=RATE)
        found = hazard.estimate_abundance(fit, complications, REPLICATES, seed, progress=False)
    mean_size = survey.sightings.drop_duplicates(["block", "leg", "platform", "track"])["size"].mean()
    plain = fit.abundance()["estimate"].sum() * mean_size
    return found.summary().assign(truth=sea.animals, plain=plain, problems=bool(found.problems))


def percent(values: pd.Series, sign: str = "") -> str:
    """A mean in per cent, with its Monte Carlo standard error."""
    return f"{100 * values.mean():{sign}.1f}% ± {100 * values.sem():.1f}"


def study(name: str, sea: Sea, complications: hazard.Complications | None, surveys: range) -> list[tuple[str, ...]]:
    done = seeded_map(partial(analyse, sea, complications), surveys, seed=0, jobs=2)
    tables = pd.concat(done.values)
    tables["covers"] = (tables["low"] <= tables["truth"]) & (tables["truth"] <= tables["high"])
    total = tables.loc["Total"]
    error, plain_error = (total[column] / total["truth"] - 1 for column in ("estimate", "plain"))
    counted = f"{len(done.failures)} failed, {total['problems'].sum()} with problems"
    rows = [
        (f"{name}: surveys", f"{done.count}", counted),
        (
            f"{name}: bias of the total",
            percent(error, "+"),
            f"{percent(plain_error, '+')} for uncorrected groups times their mean size",
        ),
        (f"{name}: mean SE of the total", f"{total['se'].mean():,.0f}", f"its SD: {total['estimate'].std():,.0f}"),
    ]
    for block, own in tables.groupby("block"):
        rows.append((f"{name}: coverage, {block.lower()}", percent(own["covers"]), "nominal: 95%"))
    return rows


if __name__ == "__main__":
    errors = hazard.Complications(distance_error=(SHORT.distance_factor, SHORT.distance_sd, 0))
    patchy = study("Patchy groups", PATCHY, None, range(400))
    short = study("Also with distances 15% short, and declared", SHORT, errors, range(400, 550))
    report.save("abundance_coverage", patchy + short)

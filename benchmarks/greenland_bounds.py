"""Time the West Greenland bounds: Table 1, one Model 3 fit beside SciPy, and ten times the input."""

import os
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import joblib
import jupytext
import numpy as np
import pandas as pd
import report
from report import say
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from whalebook import book
from whalebook.datasets import greenland
from whalebook.options import root
from whalecore import sexratio

SETTINGS = {"msyr": 0.02, "life_history": sexratio.LifeHistory(adult_survival=0.895), "upper_capacity": 200_000}
HARD_CAPACITY = 17_600  # Where the paper counts its failures.


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def code_of(chapter: Path) -> list[str]:
    return [cell.source for cell in jupytext.read(chapter).cells if cell.cell_type == "code"]


def hard_replicates(count: int) -> sexratio.Replicates:
    """The Appendix's replicates of Model 3 at that capacity."""
    fit, seed = sexratio.fit(greenland.stand_in(), "3", **SETTINGS), book.seed("greenland-convergence")
    return fit.replicate(count, seed, capacity=HARD_CAPACITY, sampling="appendix")


def model_3(count: int = 20) -> tuple[float, float]:
    """Milliseconds for one fit at a given capacity from the same twelve patterns of movement: ours, then SciPy's."""
    chapter = {"np": np, "expit": expit, "log_expit": log_expit}  # SciPy gets the likelihood that the book shows.
    cells = code_of(root() / "chapters" / "beyond" / "greenland-questions.md")
    exec(next(cell for cell in cells if cell.startswith("def as_printed")), chapter)
    replicates, true = hard_replicates(count), np.full((count, 1), float(HARD_CAPACITY))
    likelihood, data = replicates._likelihood, replicates._data
    block = likelihood.design.blocks[-1]
    year, _, sexed = likelihood.design.counts[block.rows].T
    seen = sexed > 0
    ratios = likelihood.dynamics.project(data.removals, true)[1][:, 0, year[seen]]

    def with_scipy() -> None:
        for ratio, females in zip(ratios, data.females[:, block.rows[seen]], strict=True):
            observed = block.position[seen], block.stratum[seen], ratio, sexed[seen], females
            for a, b, c, d in likelihood.logit_starts:
                start = [-1, -1, a, b - a, c, d - c]
                minimize(chapter["as_printed"], start, observed, "BFGS", jac=True, tol=1e-5)

    with np.errstate(all="ignore"):
        return 1000 * seconds(lambda: likelihood.at(data, true)) / count, 1000 * seconds(with_scipy) / count


def steady_hunt(years: int) -> str:
    """The time and memory of Model 5's bounds from 200 replicates, on one core."""
    females = np.random.default_rng(1).binomial(60, 0.75, years)
    rows = {"year": 1700 + np.arange(years), "catch": 150, "females": females, "males": 60 - females}
    catches = sexratio.read_catches(pd.DataFrame(rows).assign(fishery="greenland", stratum=""))

    def work() -> None:
        sexratio.lower_bounds(catches, replicates=200, method="simulation", jobs=1)

    taken = seconds(work)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return say("{:.1f} s, {:.0f} MB", taken, peak / 1e6)


def table_1(jobs: int) -> float:
    with tempfile.TemporaryDirectory() as cache, joblib.parallel_config(n_jobs=jobs):
        os.environ.update(WHALECORE_CACHE=cache, WHALECORE_QUICK="0", WHALECORE_JOBS=str(jobs))
        catches = greenland.stand_in()
        return seconds(lambda: [greenland.paper_bounds(catches, case, 1000, **SETTINGS) for case in greenland.CASES])


def main() -> None:
    refits = hard_replicates(1000).deviance(HARD_CAPACITY, search="local", dispersion="true")
    failed, (ours, scipy) = ((~refits.converged).sum(), (~refits.best_converged).sum()), model_3()
    rows = [
        (
            "All of Table 1, with 1,000 replicates",
            say("{:.0f} s", table_1(2)),
            say("on one core: {:.0f} s", table_1(1)),
        ),
        (
            "One Model 3 fit from twelve starts",
            say("{:.1f} ms", ours),
            say("SciPy's BFGS with exact gradients: {:.0f} ms", scipy),
        ),
        ("Failed Model 3 fits in 1,000, K held and K free", say("{} and {}", *failed), "the paper: 61 and 43"),
        ("Sex-ratio bounds for 500 years of catches", steady_hunt(500), "50 years: " + steady_hunt(50)),
    ]
    report.save("greenland_bounds", rows)


if __name__ == "__main__":
    main()

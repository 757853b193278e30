"""Time the West Greenland bounds: Table 1, the whole part, one Model 3 fit beside SciPy, and ten times the input."""

import contextlib
import io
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
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from whalecore import book, sexratio
from whalecore.book.datasets import greenland
from whalecore.book.page.options import root

SETTINGS = {"msyr": 0.02, "life_history": sexratio.LifeHistory(adult_survival=0.895), "upper_capacity": 200_000}
HARD_CAPACITY = 17_600  # Where the paper counts its failures.


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def code_of(chapter: Path) -> list[str]:
    return [cell.source for cell in jupytext.read(chapter).cells if cell.cell_type == "code"]


def rest_of_the_part() -> None:
    """Run the part's chapters, whose cells say which simulations it needs."""
    for chapter in sorted((root() / "chapters" / greenland.PART).glob("*.md")):
        with contextlib.redirect_stdout(io.StringIO()):
            exec("\n".join(code_of(chapter)), {"__name__": "__main__"})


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
    return f"{taken:.1f} s, {peak / 1e6:.0f} MB"


def main() -> None:
    with tempfile.TemporaryDirectory() as cache, joblib.parallel_config(n_jobs=2):
        os.environ.update(WHALECORE_CACHE=cache, WHALECORE_QUICK="0", WHALECORE_JOBS="2")
        table1 = seconds(
            lambda: [greenland.paper_bounds(greenland.stand_in(), case, 1000, **SETTINGS) for case in greenland.CASES]
        )
        rest = seconds(rest_of_the_part)
        refits = hard_replicates(1000).deviance(HARD_CAPACITY, search="local", dispersion="true")
        ours, scipy = model_3()
    failed = (~refits.converged).sum(), (~refits.best_converged).sum()
    rows = [
        ("West Greenland: all of Table 1, 1,000 replicates, two cores", f"{table1:.0f} s", "target: 90 s"),
        ("West Greenland: every simulation of the part, two cores", f"{table1 + rest:.0f} s", "target: 150 s"),
        ("One Model 3 fit from twelve starts", f"{ours:.1f} ms", f"SciPy's BFGS with exact gradients: {scipy:.0f} ms"),
        ("Failed Model 3 fits in 1,000, K held and K free", "{} and {}".format(*failed), "the paper: 61 and 43"),
        ("Sex-ratio bounds for 500 years of catches", steady_hunt(500), f"50 years: {steady_hunt(50)}"),
    ]
    report.save("greenland_bounds", rows)


if __name__ == "__main__":
    main()

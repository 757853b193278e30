"""Time the West Greenland bounds: Table 1, the whole part, one Model 3 fit beside SciPy, and ten times the input."""

import contextlib
import io
import os
import tempfile
import time
import tracemalloc
from collections.abc import Callable

import joblib
import jupytext
import numpy as np
import pandas as pd
import report
from scipy.optimize import minimize

from whalecore import sexratio
from whalecore.book.datasets import greenland, greenland_convergence
from whalecore.book.page.options import root


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def rest_of_the_part() -> None:
    """Run the part's chapters, whose cells say which simulations it needs."""
    for chapter in sorted((root() / "chapters" / greenland.PART).glob("*.md")):
        cells = [cell.source for cell in jupytext.read(chapter).cells if cell.cell_type == "code"]
        with contextlib.redirect_stdout(io.StringIO()):
            exec("\n".join(cells), {})


def model_3(count: int = 20) -> tuple[float, float]:
    """Milliseconds for one fit at a given capacity from the same twelve patterns of movement: ours, then SciPy's."""
    likelihood, data, true = greenland_convergence.replicates()
    data, true, block = data.take(slice(count)), true[:count], likelihood.design.blocks[-1]
    year, _, sexed = likelihood.design.counts[block.rows].T
    seen = sexed > 0
    ratios = likelihood.dynamics.project(data.removals, true)[1][:, 0, year[seen]]

    def with_scipy() -> None:
        for ratio, females in zip(ratios, data.females[:, block.rows[seen]], strict=True):
            observed = block.position[seen], block.stratum[seen], ratio, sexed[seen], females
            for a, b, c, d in likelihood.shapes:
                start = [-1, -1, a, b - a, c, d - c]
                minimize(greenland_convergence.as_printed, start, observed, "BFGS", jac=True, tol=1e-5)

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
        table1 = seconds(lambda: [greenland.bounds(case) for case in greenland.CASES])
        rest, refits = seconds(rest_of_the_part), greenland_convergence.refits()
        ours, scipy = model_3()
    failed = (~refits.fixed_converged).sum(), (~refits.free_converged).sum()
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

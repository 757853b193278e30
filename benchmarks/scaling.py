"""Time the bootstrap on one core, on two and on a local Dask cluster, and the reader on two sizes of file.

Each bootstrap time is the median of three runs, after one that starts the workers. All must give the same numbers.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import distributed
import joblib
import numpy as np
import pandas as pd
import report
from report import say
from threadpoolctl import threadpool_limits

from whalebook.datasets import northeast
from whalecore import hazard
from whalecore.reader import Column, read_table

REPLICATES = 1000


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    result, seconds = work(), []
    for _ in range(3):
        began = time.monotonic()
        work()
        seconds.append(time.monotonic() - began)
    return median(seconds), result


def bootstrap_rows() -> list[tuple[str, str, str]]:
    truth = northeast.printed_scenario()

    def run(jobs: int | None) -> tuple[float, pd.DataFrame]:
        return timed(lambda: hazard.bootstrap(truth, replicates=REPLICATES, seed=1, jobs=jobs).abundance)

    one, expected = run(1)
    runs = {"two cores": run(2)}
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0")
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        runs["a local Dask cluster of two workers"] = run(None)
    rows = []
    for name, (seconds, result) in runs.items():
        pd.testing.assert_frame_equal(result, expected, check_exact=True)
        beside = say("one core {:.1f} s: {:.2f} times as long, with identical numbers", one, one / seconds)
        rows.append((f"{REPLICATES:,} replicates on {name}", say("{:.1f} s", seconds), beside))
    return rows


def read_cost(count: int) -> tuple[float, float]:
    columns = [Column("block", "label"), Column("time_s"), Column("distance_m"), Column("angle_deg")]
    rng = np.random.default_rng(count)
    frame = pd.DataFrame(rng.uniform(0, 2000, (count, 3)).round(4), columns=[each.name for each in columns[1:]])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sightings.csv"
        frame.assign(block=rng.choice(list("ABCDEFGH"), count)).to_csv(path, index=False)
        began = time.monotonic()
        read_table(path, columns)
        seconds = time.monotonic() - began
        tracemalloc.start()
        read_table(path, columns)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return seconds, peak / 1e6


def main() -> None:
    with threadpool_limits(1):
        rows = bootstrap_rows()
    small, large = (say("{:.2f} s, {:.0f} MB", *read_cost(count)) for count in (3_000, 30_000))
    report.save("scaling", [*rows, ("Reading 30,000 reports of surfacings", large, "3,000 reports: " + small)])


if __name__ == "__main__":
    main()

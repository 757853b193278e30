"""Time variance.reml beside metafor's rma.mv on the Antarctic design, in CPU time on one thread.

Each side gets ready-made matrices and gives the variance, the coefficients and their covariance. metafor refits the
first 200 of the 10,000 simulated data sets, one by one as it must, and its time is scaled up.
"""

import json
import os
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import report
from report import say
from threadpoolctl import threadpool_limits

from whalebook.datasets import antarctic
from whalecore import variance

REFITS, PEER_REFITS = 10_000, 200


def cpu_seconds(work: Callable[[], object], repeats: int) -> float:
    """The median over five rounds of the time that one call takes."""
    work()
    rounds = []
    for _ in range(5):
        start = time.process_time()
        for _ in range(repeats):
            work()
        rounds.append((time.process_time() - start) / repeats)
    return float(np.median(rounds))


def whole_fit(y: np.ndarray, X: np.ndarray, V: np.ndarray) -> tuple[np.ndarray, ...]:
    fit = variance.reml(y, X, V)
    return fit.variance, fit.coefficients, fit.covariance


def run_metafor(**arrays: np.ndarray) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder) / "job.json"
        job.write_text(json.dumps({name: array.tolist() for name, array in arrays.items()}))
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(job)]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        return json.loads(subprocess.run(command, env=one_thread, stdout=subprocess.PIPE, check=True).stdout)


def peak_megabytes(*arrays: np.ndarray) -> float:
    tracemalloc.start()
    whole_fit(*arrays)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    y, X, V = antarctic.design()
    fit, rng = variance.reml(y, X, V), np.random.default_rng(1)
    simulated = rng.normal(X @ fit.coefficients, np.sqrt(V + fit.variance), (REFITS, len(y))).T

    peer = run_metafor(y=y, X=X, V=V, simulated=simulated[:, :PEER_REFITS])
    one, many = cpu_seconds(lambda: whole_fit(y, X, V), 200), cpu_seconds(lambda: whole_fit(simulated, X, V), 2)
    gap = np.abs(variance.reml(simulated[:, :PEER_REFITS], X, V).variance - peer["variances"]).max()
    name, peer_many = f"metafor {peer['version']}", peer["many"] * REFITS
    larger = simulated[:, :10].T.ravel(), np.kron(np.eye(10), X), np.tile(V, 10)
    report.save(
        "reml_metafor",
        [
            (
                f"One REML fit to {len(y)} estimates",
                say("{:.2f} ms", one * 1e3),
                name + say(": {:.0f} ms, {:,.0f} times as long", peer["one"] * 1e3, peer["one"] / one),
            ),
            (
                f"{REFITS:,} refits of that design",
                say("{:.0f} ms", many * 1e3),
                name
                + say(
                    ": {:,.0f} s, {:,.0f} times as long (scaled up from {})", peer_many, peer_many / many, PEER_REFITS
                ),
            ),
            (
                f"Largest difference in the variance over {PEER_REFITS} refits",
                say("{:.0e}", gap),
                f"{name}, default settings",
            ),
            (
                f"One fit to {10 * len(y)} estimates, with ten times the fixed effects",
                say("{:.0f} ms, {:.1f} MB", cpu_seconds(lambda: whole_fit(*larger), 3) * 1e3, peak_megabytes(*larger)),
                f"{len(y)} estimates: " + say("{:.2f} ms, {:.1f} MB", one * 1e3, peak_megabytes(y, X, V)),
            ),
        ],
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

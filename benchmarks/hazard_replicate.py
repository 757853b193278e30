"""Time one bootstrap replicate of the Northeast Atlantic survey on one core, at its real size and ten times that."""

import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import report
from threadpoolctl import threadpool_limits

from whalecore import hazard
from whalecore.book.datasets import northeast
from whalecore.book.datasets.northeast_effort import without_sightings
from whalecore.hazard.resampling import replicate

ROUNDS = 5


def enlarged(truth: hazard.Scenario, times: int) -> hazard.Scenario:
    """The survey with every leg sailed so many times."""
    survey = truth.model.survey
    effort = pd.concat([survey.effort] * times, ignore_index=True)
    return replace(
        truth, model=truth.model.with_survey(without_sightings(survey.blocks, effort.assign(leg=effort.index)))
    )


def measure(truth: hazard.Scenario, bias: np.ndarray, count: int) -> tuple[float, float]:
    """CPU milliseconds for a replicate (the median round's mean), and its peak of allocated megabytes."""
    rng = np.random.default_rng(1)
    replicate(truth, bias, True, 0, rng)  # compiles the kernels
    rounds = []
    for _ in range(ROUNDS):
        start = time.process_time()
        for _ in range(count):
            replicate(truth, bias, True, 0, rng)
        rounds.append(1000 * (time.process_time() - start) / count)
    peaks = []
    for _ in range(ROUNDS):
        tracemalloc.start()
        replicate(truth, bias, True, 0, rng)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    return float(np.median(rounds)), float(np.median(peaks))


def main() -> None:
    truth = northeast.printed_scenario()
    bias = northeast.bias_estimates(northeast.with_common_clusters(truth)).mean().to_numpy()
    with threadpool_limits(1):
        (ms, mb), (large_ms, large_mb) = measure(truth, bias, 50), measure(enlarged(truth, 10), bias, 8)
    report.save(
        "hazard_replicate",
        [
            ("One Northeast Atlantic replicate: simulate twice, match, fit, estimate", f"{ms:.1f} ms", "target: 25 ms"),
            (
                "Its time for ten times the survey",
                f"{large_ms:.0f} ms, or {large_ms / ms:.1f} times",
                "target: 12 times",
            ),
            (
                "Its peak memory for ten times the survey",
                f"{large_mb:.0f} MB, or {large_mb / mb:.1f} times",
                "target: 12 times",
            ),
        ],
    )


if __name__ == "__main__":
    main()

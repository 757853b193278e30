"""Time one bootstrap replicate of the Northeast Atlantic survey on one core, at its real size and ten times that."""

import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import report
from report import say
from threadpoolctl import threadpool_limits

from whalebook.datasets import northeast
from whalebook.datasets.northeast_effort import without_sightings
from whalecore import hazard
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
        real, large = (
            say("{:.1f} ms, {:.0f} MB", *measure(each, bias, count))
            for each, count in ((truth, 50), (enlarged(truth, 10), 8))
        )
    what = "One replicate of ten times the survey: simulate twice, match, fit and estimate"
    report.save("hazard_replicate", [(what, large, "the survey itself: " + real)])


if __name__ == "__main__":
    main()

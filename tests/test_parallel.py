import logging
import os
import subprocess
import sys

import joblib
import numpy as np
import pytest

import whalecore
from whalecore import InputError, parallel
from whalecore.parallel import seeded_map


def expected(seed, count):
    return [
        np.random.default_rng(child).normal(at) for at, child in enumerate(np.random.SeedSequence(seed).spawn(count))
    ]


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_item_has_its_own_stream_whatever_the_jobs(jobs):
    assert seeded_map(lambda at, rng: rng.normal(at), range(37), seed=5, jobs=jobs).values == expected(5, 37)


def test_a_dask_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        result = seeded_map(lambda at, rng: (rng.normal(at), os.getpid()), range(37), seed=5)
    assert [value for value, _ in result.values] == expected(5, 37)
    assert os.getpid() not in {pid for _, pid in result.values}


def test_a_failed_replicate_is_counted_and_stops_nothing():
    result = seeded_map(lambda at, rng: 6 / at, [3, 0, 2], seed=1)
    assert (result.values, result.indices, result.count) == ([2, 3], [0, 2], 3)
    assert result.failures == [(1, "ZeroDivisionError: division by zero")]


def test_a_programming_fault_is_not_taken_for_a_failed_replicate():
    with pytest.raises(TypeError):
        seeded_map(lambda at, rng: at + "", [1], seed=1)


def test_a_map_inside_a_map_stays_in_its_process():
    def outer(_, rng):
        return seeded_map(lambda _, rng: os.getpid(), range(4), seed=1, jobs=2).values

    assert seeded_map(outer, [0], seed=1).values == [[os.getpid()] * 4]


def test_a_killed_worker_is_named_and_the_next_map_works():
    with pytest.raises(ChildProcessError, match="bootstrap: a worker process died"):
        seeded_map(lambda at, rng: os._exit(1), range(4), seed=1, jobs=2, label="bootstrap")
    assert seeded_map(lambda at, rng: at, range(4), seed=1, jobs=2).values == [0, 1, 2, 3]


def test_long_work_reports_progress(monkeypatch, caplog):
    monkeypatch.setattr(parallel, "_PROGRESS_EVERY_S", -1)
    with caplog.at_level(logging.INFO, "whalecore.progress"):
        seeded_map(lambda at, rng: at, range(3), seed=1, label="fits")
    assert caplog.messages[-1] == "fits: 3 of 3"


@pytest.mark.parametrize("arguments", [{"seed": -1}, {"seed": 1.5}, {"seed": 1, "jobs": 0}])
def test_bad_arguments(arguments):
    with pytest.raises(InputError, match=list(arguments)[-1]):
        seeded_map(max, [], **arguments)


def test_the_top_level_names():
    assert issubclass(whalecore.InputError, ValueError)
    assert whalecore.__getattr__("variance").__name__ == "whalecore.variance"
    assert not hasattr(whalecore, "hazards")


def test_a_notebooks_function_may_use_a_ufunc_that_it_imported_by_name():
    cell = """
import multiprocessing
from scipy.special import expit
from whalecore.parallel import seeded_map
print(seeded_map(lambda x, rng: float(expit(x)), [0, 0], seed=1, jobs=2).values)
"""
    assert subprocess.check_output([sys.executable, "-c", cell], text=True) == "[0.5, 0.5]\n"

import logging
import os
import subprocess
import sys

import joblib
import numpy as np
import pytest

import whalecore
from whalecore import FitWarning, InputError, parallel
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


@pytest.mark.parametrize("kind", [RuntimeError, InputError, np.linalg.LinAlgError, FloatingPointError])
def test_a_failed_replicate_is_counted_and_stops_nothing(kind):
    def one(at, rng):
        if not at:
            raise kind("no maximum")
        return 6 / at

    result = seeded_map(one, [3, 0, 2], seed=1)
    assert (result.values, result.indices, result.count) == ([2, 3], [0, 2], 3)
    assert result.failures == [(1, f"{kind.__name__}: no maximum")]


def endless(at, rng):
    return endless(at, rng)


@pytest.mark.parametrize(
    ("faulty", "kind"),
    [
        (lambda at, rng: at + "", TypeError),
        (lambda at, rng: np.ones(2) + np.ones(3), ValueError),
        (lambda at, rng: at / 0, ZeroDivisionError),
        (endless, RecursionError),
    ],
)
def test_a_programming_fault_is_not_taken_for_a_failed_replicate(faulty, kind):
    with pytest.raises(kind):
        seeded_map(faulty, [1], seed=1)


@pytest.mark.filterwarnings("error")
def test_many_failures_warn_and_nothing_but_failures_is_an_error():
    assert parallel.check_failures(["flat"] * 5, 100, "bootstrap") == ()
    with pytest.warns(FitWarning, match="6 of 100 replicates failed, most often with 'flat'"):
        assert parallel.check_failures(["odd"] + ["flat"] * 5, 100, "bootstrap")
    with pytest.raises(RuntimeError, match="all 3 replicates of the bootstrap failed"):
        parallel.check_failures(["flat"] * 3, 3, "bootstrap")


def test_a_map_inside_a_map_stays_in_its_process():
    def outer(_, rng):
        return seeded_map(lambda _, rng: os.getpid(), range(4), seed=1, jobs=2).values

    assert seeded_map(outer, [0], seed=1).values == [[os.getpid()] * 4]


def test_what_an_item_shares_with_the_function_is_still_shared_in_a_worker():
    effort = [1.0]
    assert all(seeded_map(lambda item, _: item is effort, [effort] * 40, seed=1, jobs=2).values)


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

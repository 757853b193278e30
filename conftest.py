"""Settings that every test shares."""

import gc
import os
import sys
import tempfile

import pytest

os.environ["WHALECORE_QUICK"] = "1"
os.environ["MPLBACKEND"] = "agg"
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
gc.set_threshold(100_000)  # the libraries hold millions of objects, and collecting often is slow


@pytest.fixture(scope="session", autouse=True)
def _own_cache():
    """Cached results go to a folder of their own, so that no test passes on an earlier run's result."""
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("WHALECORE_CACHE", folder)
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")

"""The polynomial exponential, logarithm and arctangent, against NumPy's."""

import numpy as np
import pytest

from whalecore.vectormath import compiled, exponentiate, take_logs, to_polar

pytestmark = pytest.mark.kernel


def test_the_exponential_is_numpys_over_the_whole_range():
    values = np.concatenate([np.linspace(-354, 354, 2001), np.random.default_rng(0).normal(size=2000), [0, 1e-300]])
    found = np.empty(len(values))
    exponentiate(values, 2.0, found)
    np.testing.assert_allclose(found, np.exp(2 * values), rtol=1e-15)


def test_the_exponential_overflows_underflows_and_keeps_nan():
    found = np.empty(7)
    exponentiate(np.array([710, 1e300, np.inf, -746, -1e300, -np.inf, np.nan]), 1.0, found)
    np.testing.assert_array_equal(found, [np.inf] * 3 + [0.0] * 3 + [np.nan])


def test_the_logarithm_is_numpys_over_the_whole_range():
    values = np.concatenate([np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 2001), 1 + np.array([-1e-9, 1e-9])])
    found = np.empty(len(values))
    take_logs(values, found)
    np.testing.assert_allclose(found, np.log(values), rtol=1e-15)


def test_polar_coordinates_are_numpys_from_the_bow_to_the_beam():
    angle, distance = np.linspace(0, np.pi / 2, 2001), np.random.default_rng(0).lognormal(5, 4, 2001)
    across, ahead, found = distance * np.sin(angle), distance * np.cos(angle), np.empty((2, 2001))
    to_polar(across, ahead, *found)
    np.testing.assert_allclose(found[0], np.hypot(across, ahead), rtol=1e-15)
    np.testing.assert_allclose(found[1], np.arctan2(across, ahead), rtol=0, atol=1e-15)


def test_with_no_writable_cache_folder_a_kernel_is_compiled_afresh(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)  # which is how numba tries each folder
    assert compiled()(lambda x: 2 * x)(21) == 42

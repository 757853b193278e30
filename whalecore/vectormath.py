"""The decorator of every numba kernel, and elementary functions as polynomials, which the compiler can vectorise.

The C library's functions take one number at a time, as NumPy's do on most processors, and would be most of a fit.
"""

import inspect
import math
import zlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from numba import njit

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # whole multiples of the first are exact
_EXP_SERIES = np.array([1 / math.factorial(power) for power in range(13)])
_LOG_SERIES = np.array([2 / (2 * power + 1) for power in range(9, -1, -1)])
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATAN_SERIES = np.array([(-1) ** power / (2 * power + 1) for power in range(17, -1, -1)])


def compiled(*calls_into: ModuleType, allocates: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba's ``njit`` with NumPy's rules for division, cached on disk if there is a writable folder for that.

    numba notices an edit only to the kernel's own file. It names the cache after the kernel, so the name gains a
    checksum of any other module whose kernels this one ``calls_into``.

    Only a kernel that ``allocates`` may make or return arrays. The rest count no references to those that they pass on,
    which would be half of a small fit's time.
    """
    options |= {"error_model": "numpy", "_nrt": allocates, "no_cfunc_wrapper": True}

    def decorate(func: Callable[..., Any]) -> Any:
        func.__qualname__ += "".join(f"_{zlib.crc32(inspect.getsource(each).encode()):x}" for each in calls_into)
        try:
            return njit(cache=True, **options)(func)
        except RuntimeError:  # numba's "no locator available"
            return njit(**options)(func)

    return decorate


@compiled(fastmath={"contract"})
def exponentiate(values: np.ndarray, factor: float, out: np.ndarray) -> None:
    """Put exp(factor × values) in ``out``, to 1e-15 of itself. Beyond about ±709 it is infinite or zero.

    Both arrays have one dimension. exp(x) = 2ⁿ exp(x − n ln 2), with the second factor from its Taylor series.
    """
    for at in range(len(values)):
        x = factor * values[at]
        x = 710.0 if x > 710.0 else -709.0 if x < -709.0 else x
        twos = np.rint(x * (1 / math.log(2)))
        x = x - twos * _LN2_HIGH - twos * _LN2_LOW
        square, series = x * x, _EXP_SERIES[12]
        for k in range(8, -1, -4):  # Estrin's scheme: four terms at a time, which need not wait for one another
            low, high = _EXP_SERIES[k] + _EXP_SERIES[k + 1] * x, _EXP_SERIES[k + 2] + _EXP_SERIES[k + 3] * x
            series = series * (square * square) + (low + square * high)
        # Adding 2^52 leaves a whole number in the lowest bits, and the shift makes those a float's exponent.
        bits = np.float64(twos + (2.0**52 + 1023)).view(np.int64) << 52
        out[at] = series * np.int64(bits).view(np.float64)


@compiled(fastmath={"contract"})
def take_logs(values: np.ndarray, out: np.ndarray) -> None:
    """Put the logarithms of positive numbers in ``out``. Anything else gives a number without meaning.

    ln(2ⁿ f) = n ln 2 + 2 artanh((f − 1) / (f + 1)), where f is within a factor of √2 of 1.
    """
    for at in range(len(values)):
        bits = np.float64(values[at]).view(np.int64)
        twos = (bits - _ROOT_HALF_BITS) >> 52
        factor = np.int64(bits - (twos << 52)).view(np.float64)
        tangent, series = (factor - 1) / (factor + 1), 0.0
        for term in range(len(_LOG_SERIES)):
            series = series * (tangent * tangent) + _LOG_SERIES[term]
        out[at] = np.int32(twos) * math.log(2) + tangent * series


@compiled(fastmath={"contract"})
def to_polar(across: np.ndarray, ahead: np.ndarray, distance: np.ndarray, angle: np.ndarray) -> None:
    """Put the distances of points ahead and to starboard in ``distance``, and their radians from the bow in ``angle``.

    θ = π/4 + 2 arctan((x − y) / (√2 r + x + y)). That tangent is at most 0.42, where the series is good to 1e-15.
    """
    for at in range(len(across)):
        x, y = across[at], ahead[at]
        radius = np.sqrt(x * x + y * y)
        tangent, series = (x - y) / (math.sqrt(2) * radius + x + y), 0.0
        for term in range(len(_ATAN_SERIES)):
            series = series * (tangent * tangent) + _ATAN_SERIES[term]
        distance[at], angle[at] = radius, np.pi / 4 + 2 * tangent * series

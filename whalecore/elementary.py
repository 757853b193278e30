"""The exponential, logarithm and arctangent as polynomials, which the compiler can apply to several numbers at once.

The C library's take one number at a time, as NumPy's do on most processors, and would be most of a fit's work.
"""

import math

import numpy as np

from whalecore.compiling import compiled

SMALL_EXPONENT = math.log(2) / 2
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # whole multiples of the first are exact
_EXP_SERIES = np.array([1 / math.factorial(power) for power in range(13)])
_LOG_SERIES = np.array([2 / (2 * power + 1) for power in range(9, -1, -1)])
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATAN_SERIES = np.array([(-1) ** power / (2 * power + 1) for power in range(17, -1, -1)])


@compiled(inline="always")
def _small_exponential(x: float) -> float:
    square, series = x * x, _EXP_SERIES[12]
    for term in range(8, -1, -4):  # four terms at a time, which need not wait for one another
        low, high = _EXP_SERIES[term] + _EXP_SERIES[term + 1] * x, _EXP_SERIES[term + 2] + _EXP_SERIES[term + 3] * x
        series = series * (square * square) + (low + square * high)
    return series


@compiled(error_model="numpy", fastmath={"contract"})
def grow(values: np.ndarray, factor: float, out: np.ndarray) -> None:
    """Multiply ``out`` by exp(factor × values), where no exponent is further from zero than ``SMALL_EXPONENT``."""
    for at in range(len(values)):
        out[at] *= _small_exponential(factor * values[at])


@compiled(error_model="numpy", fastmath={"contract"})
def exponentiate(values: np.ndarray, factor: float, out: np.ndarray) -> None:
    """Put exp(factor × values) in ``out``, to 1e-15 of itself. Beyond about ±709 it is infinite or zero.

    Both arrays have one dimension. The exponential is a whole power of two times the series for what is left.
    """
    for at in range(len(values)):
        x = factor * values[at]
        x = 710.0 if x > 710.0 else -709.0 if x < -709.0 else x
        twos = np.rint(x * (1 / math.log(2)))
        series = _small_exponential(x - twos * _LN2_HIGH - twos * _LN2_LOW)
        # Adding 2^52 leaves a whole number in the lowest bits, and the shift makes those a float's exponent.
        bits = np.float64(twos + (2.0**52 + 1023)).view(np.int64) << 52
        out[at] = series * np.int64(bits).view(np.float64)


@compiled(error_model="numpy", fastmath={"contract"})
def take_logs(values: np.ndarray, out: np.ndarray) -> None:
    """Put the logarithms of positive numbers in ``out``. Anything else gives a number without meaning.

    Each is a whole power of two times a factor within √2 of 1, whose logarithm is an inverse hyperbolic tangent.
    """
    for at in range(len(values)):
        bits = np.float64(values[at]).view(np.int64)
        twos = (bits - _ROOT_HALF_BITS) >> 52
        factor = np.int64(bits - (twos << 52)).view(np.float64)
        tangent, series = (factor - 1) / (factor + 1), 0.0
        for term in range(len(_LOG_SERIES)):
            series = series * (tangent * tangent) + _LOG_SERIES[term]
        out[at] = np.int32(twos) * math.log(2) + tangent * series


@compiled(error_model="numpy", fastmath={"contract"})
def to_polar(across: np.ndarray, ahead: np.ndarray, distance: np.ndarray, angle: np.ndarray) -> None:
    """Put the distances of points ahead and to starboard in ``distance``, and their radians from the bow in ``angle``.

    Half the angle from the diagonal has a tangent of at most 0.42, for which the series is good to 1e-15.
    """
    for at in range(len(across)):
        x, y = across[at], ahead[at]
        radius = np.sqrt(x * x + y * y)
        tangent, series = (x - y) / (math.sqrt(2) * radius + x + y), 0.0
        for term in range(len(_ATAN_SERIES)):
            series = series * (tangent * tangent) + _ATAN_SERIES[term]
        distance[at], angle[at] = radius, np.pi / 4 + 2 * tangent * series

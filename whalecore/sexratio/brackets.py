"""Narrow many brackets around their minima at once, by Chandrupatla's method.

The steps are those of ``scipy.optimize.elementwise.find_minimum``, whose bookkeeping takes longer than the fits do.
"""

from collections.abc import Callable

import numpy as np

GOLDEN_SECTION = 2 - (0.5 + 0.5 * 5**0.5)
RESOLUTION = np.finfo(float).eps ** 0.5
MOST_STEPS = 60


def narrow(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray], points: np.ndarray, sets: np.ndarray, precision: float
) -> None:
    """Call ``function(x, sets)`` ever nearer to each set's minimum, until its bracket is flat to within ``precision``.

    ``points`` has three rows, in rising order. A set is dropped if its middle point is not the lowest, or a value is
    not finite. It is for ``function`` to keep the best that it finds.
    """
    bracket = np.array([(x, function(x, sets)) for x in points])  # By point, then x or value, then set.
    vertex = points[2]
    for _ in range(MOST_STEPS):
        x1, x2, x3 = bracket[:, 0]
        bracket = np.where(np.abs(x3 - x2) < np.abs(x2 - x1), bracket[::-1], bracket)  # The wider side comes last.
        (x1, f1), (x2, f2), (x3, f3) = bracket
        with np.errstate(invalid="ignore"):
            going = (f2 <= f1) & (f2 <= f3) & np.isfinite(f1 + f2 + f3) & (f1 - 2 * f2 + f3 > 2 * precision)
        going &= np.abs(x3 - x2) > 2 * RESOLUTION * np.abs(x2)
        if not going.any():
            return
        bracket, sets, before = bracket[..., going], sets[going], vertex[going]
        (x1, f1), (x2, f2), (x3, f3) = first, middle, last = bracket
        a, b, least = (x2 - x1) * (f3 - f2), (x3 - x2) * (f1 - f2), RESOLUTION * np.abs(x2)
        vertex = 0.5 * (a / (a + b) * (x1 - x3) + x2 + x3)
        # The parabola's vertex is trusted once it has settled. Until then, the wider side is cut in the golden section.
        x = np.where(np.abs(vertex - x2) <= least, x2 + np.sign(x3 - x2) * least, vertex)
        x = np.where(np.abs(vertex - before) < 0.5 * np.abs(x2 - x1), x, x2 + GOLDEN_SECTION * (x3 - x2))
        new = np.array([x, function(x, sets)])
        on_wider_side, worse = np.sign(x - x2) == np.sign(x3 - x2), new[1] > f2
        four = np.where(on_wider_side, [first, middle, new, last], [first, new, middle, last])
        bracket = np.where(on_wider_side == worse, four[:3], four[1:])

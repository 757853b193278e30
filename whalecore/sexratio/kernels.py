"""How the kernels of this package are compiled.

Their callers allocate every array. So they can do without numba's runtime, whose reference counting would take much of
the time in their inner loops, and much of the time to compile them.
"""

from typing import Any

from numba import njit

from whalecore.compiling import compiled

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_UNWRAPPED: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}

kernel = compiled(**_OPTIONS)
# For a function that only other kernels call. Python must not: it has no wrapper, and is cached only within them.
inner = njit(**_UNWRAPPED)
# For such a function whose sums may be taken in any order, so that they can be vectorised.
summing = njit(fastmath={"reassoc"}, **_UNWRAPPED)

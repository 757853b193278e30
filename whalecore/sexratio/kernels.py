"""How the kernels of this package are compiled.

Their callers allocate every array. So they can do without numba's runtime, whose reference counting would take much of
the time in their inner loops, and much of the time to compile them.
"""

from numba import njit

kernel = njit(cache=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
# For a function that only other kernels call. It has no wrapper for Python, and is cached as a part of its callers.
inner = njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)
# For such a function whose sums may be taken in any order, so that they can be vectorised.
summing = njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True, fastmath={"reassoc"})

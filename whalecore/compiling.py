"""The decorator of every numba kernel."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit

from whalecore import stamps


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba's ``njit``, with the machine code kept on disk for as long as nothing in the kernel's package changes.

    numba looks only at the kernel's own module, though it builds in the kernels and constants of others. It names its
    files after the kernel, so the name carries the package's state while numba takes note of it.
    """

    def decorate(func: Callable[..., Any]) -> Any:
        name = func.__qualname__
        func.__qualname__ += f"_{_state(Path(func.__code__.co_filename).resolve().parent)}"
        try:
            return njit(cache=True, **options)(func)
        finally:
            func.__qualname__ = name

    return decorate


@cache
def _state(folder: Path) -> str:
    """A digest of a package's sources. If one has changed since the process began, that is not all that it may hold."""
    paths = sorted(folder.glob("*.py"))
    edited = any(stamps.stamp(path) != stamps.AT_IMPORT.get(str(path)) for path in paths)
    content = os.urandom(16) if edited else b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(content).hexdigest()[:10]

"""Methods for estimating whale abundance."""

import time
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from whalecore.errors import FitWarning, InputError

if TYPE_CHECKING:
    from whalecore import hazard, rmp, sexratio, variance

__all__ = ["FitWarning", "InputError", "hazard", "rmp", "sexratio", "variance"]
__version__ = "0.1.0"
IMPORTED_AT = time.time()  # this process may hold the old code of a module that was edited since


def __getattr__(name: str) -> ModuleType:
    # The model packages load on first use, so that nobody waits for a compiler they do not need.
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

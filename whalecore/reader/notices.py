"""Warn of what the reader did to a table, at the line of the user's program that asked for it."""

import os
import sys
import warnings
from pathlib import Path

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


def some_rows(numbers: list[int]) -> str:
    """Row numbers for a message."""
    listed = ", ".join(map(str, numbers[:8])) + (f" and {len(numbers) - 8:,} more" if len(numbers) > 8 else "")
    return f"row {listed}" if len(numbers) == 1 else f"rows {listed}"


def warn(message: str) -> None:
    """Issue a ``UserWarning`` from the first frame outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)

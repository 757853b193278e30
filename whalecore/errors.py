"""The exception and the warning that callers need to know."""

import inspect
import os
import traceback
import warnings


class InputError(ValueError):
    """A file, table or argument cannot be used. The message says where and why."""


class Unfittable(InputError, RuntimeError):
    """The data are too few for the model. The message names the level, block or term if it can."""


class FitWarning(RuntimeWarning):
    """A fit cannot be trusted. Its ``problems`` say why."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's program that called the package."""
    ours = [
        frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep)
        for frame, _ in traceback.walk_stack(inspect.currentframe())
    ]
    warnings.warn(message, category, stacklevel=1 + [*ours, False].index(False))

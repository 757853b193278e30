"""The exception and the warning that callers need to know."""


class InputError(ValueError):
    """A file, table or argument cannot be used. The message says where and why."""


class Unfittable(InputError, RuntimeError):
    """The data are too few for the model. The message names the level, block or term if it can."""


class FitWarning(RuntimeWarning):
    """A fit cannot be trusted. Its ``problems`` say why."""

"""The one exception and the one warning that callers need to know."""


class InputError(ValueError):
    """A file, table or argument cannot be used. The message says where and why."""


class FitWarning(RuntimeWarning):
    """A fit cannot be trusted. Its ``problems`` say why."""

"""Checks of arguments, for all the methods. Each returns the value, or raises an error that names the argument."""

import math
import operator
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from whalecore.errors import InputError

Kind = TypeVar("Kind")


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """A finite number within the limits."""
    every_limit = [
        ("above", above, operator.gt),
        ("at least", at_least, operator.ge),
        ("below", below, operator.lt),
        ("at most", at_most, operator.le),
    ]
    limits = [(words, limit, holds) for words, limit, holds in every_limit if limit is not None]
    finite = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not finite or not all(holds(value, limit) for _, limit, holds in limits):
        wanted = " and".join(f" {words} {limit:g}" for words, limit, _ in limits)
        raise InputError(f"{name} must be a finite number{wanted}, not {_shown(value)}")
    return float(value)


def numbers(name: str, values: Any, *, length: int | None = None, **limits: float) -> np.ndarray:
    """A vector of ``length`` numbers, or else of one or more, each of which :func:`number` accepts."""
    listed = np.asarray(values, dtype=object).ravel()
    if not listed.size or length not in (None, listed.size):
        raise InputError(f"{name} must be {length or 'one or more'} numbers, not {_shown(values)}")
    return np.array([number(f"each of {name}", value, **limits) for value in listed])


def whole(name: str, value: Any, *, at_least: int, at_most: int | None = None) -> int:
    """A whole number within the limits."""
    integral = isinstance(value, Integral) and not isinstance(value, bool)
    if not integral or value < at_least or (at_most is not None and value > at_most):
        wanted = f", {at_least:,} or more" if at_most is None else f" from {at_least:,} to {at_most:,}"
        raise InputError(f"{name} must be a whole number{wanted}, not {_shown(value)}")
    return int(value)


def generator(seed: Any) -> np.random.Generator:
    """The random stream that a ``seed`` argument names. It may be a whole number, or a stream already."""
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(whole("seed", seed, at_least=0))


def array(name: str, value: Any, dimensions: tuple[int, ...]) -> np.ndarray:
    """An array of finite numbers that has one of the allowed numbers of dimensions."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("some are complex")
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from error
    if values.ndim not in dimensions:
        raise InputError(f"{name} must have {' or '.join(map(str, dimensions))} dimensions, not {values.ndim}")
    if not np.isfinite(values).all():
        where = np.argwhere(~np.isfinite(values))[0]
        place = f"[{', '.join(map(str, where))}]" if values.ndim else ""
        raise InputError(f"{name}{place} is {values[tuple(where)]}; every value must be a finite number")
    return values


def choice(name: str, value: Any, choices: Sequence[str]) -> str:
    """The choice that ``value`` spells, in any letter case."""
    for option in choices:
        if str(value).strip().casefold() == option.casefold():
            return option
    raise InputError(f"{name} must be one of {list_some(choices)}, not {value!r}")


def flag(name: str, value: Any) -> bool:
    """True or false."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def instance(name: str, value: object, kind: type[Kind], source: str = "") -> Kind:
    """An object of one of whalecore's classes. ``source`` names the function that makes one."""
    if not isinstance(value, kind):
        package = kind.__module__.removeprefix("whalecore.").partition(".")[0]
        wanted = f"come from {package}.{source}()" if source else f"be a {package}.{kind.__name__}"
        raise InputError(f"{name} must {wanted}, not {'a ' * bool(source)}{type(value).__name__}")
    return value


def list_some(labels: Sequence[Any], most: int = 12) -> str:
    """Quote the first few labels for a message."""
    listed = ", ".join(repr(label) for label in labels[:most])
    return listed if len(labels) <= most else f"{listed} and {len(labels) - most} more"


def _shown(value: Any) -> str:
    return repr(value.item() if isinstance(value, np.generic) else value)

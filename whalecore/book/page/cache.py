"""Keep costly results on disk, so that any chapter runs alone and a whole build computes each once."""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from whalecore.book.page.digest import Digest
from whalecore.book.page.fingerprint import fingerprint
from whalecore.book.page.options import Options, cache_folder

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def cached(func: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The same function, with its results kept on disk: ``book.cached(hazard.bootstrap)(truth, seed=1)``.

    It serves as a decorator too. A result is used again only if nothing behind it has changed: the arguments, the code
    of a chapter's own function and every variable and function that it reads, the ``whalecore`` modules that any of
    these reach, the data files and the run's options. Its warnings are given again with it.
    """

    @functools.wraps(func)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        call = inspect.signature(func).bind(*args, **kwargs)
        call.apply_defaults()
        path, key = _place(func, dict(call.arguments))
        if (stored := load(path, key)) is not None:
            result, warned = pickle.loads(stored)
        else:
            with warnings.catch_warnings(record=True, action="default") as caught:
                result = func(*args, **kwargs)
            warned = [(str(each.message), each.category, each.filename, each.lineno) for each in caught or ()]
            store(path, key, pickle.dumps((result, warned)))
        for warning in warned:
            warnings.warn_explicit(*warning)
        return result

    vars(wrapper)["uncached"] = func
    return wrapper


def _place(func: Callable[..., Any], arguments: dict[str, Any]) -> tuple[Path, str]:
    """The file for a call's result, and the key under which it is still good."""
    digest, options = Digest(), Options.current()
    name = re.sub(r"\W", "", getattr(func, "__name__", "call"))
    path = cache_folder() / "results" / f"{name}.{digest.of((func, arguments, options.quick))[:32]}"
    ours = sorted(module for module in digest.modules if module.partition(".")[0] == "whalecore")
    return path, fingerprint("\n".join(f"import {module} as _" for module in ours), options)


def load(path: Path, key: str) -> bytes | None:
    """What was stored under this key, or ``None`` if the file is absent, stale or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    seal, payload = content[:32], content[32:]
    return payload if seal == _seal(key, payload) else None


def store(path: Path, key: str, payload: bytes) -> None:
    """Store a payload in place of any older one. A cache that cannot be written costs only time."""
    with contextlib.suppress(OSError):
        write_whole(path, _seal(key, payload) + payload)


def write_whole(path: Path, content: bytes) -> None:
    """Write a file whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _seal(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()

"""Keep costly results on disk, so that any chapter runs alone and a whole build computes each once."""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import ParamSpec, TypeVar

import filelock

from whalebook import snapshot
from whalebook.digest import Digest
from whalebook.options import Options, cache_folder

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_CLOCK_SLACK_S = 0.02  # files are dated by a coarser clock


def cached(func: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The same function, with its results kept on disk: ``book.cached(hazard.bootstrap)(truth, seed=1)``.

    It serves as a decorator too. A result is used again only if nothing behind it has changed: the arguments, the code
    of a chapter's own function and every variable and function that it reads, the two packages, the data files and the
    run's options. Its warnings are given again with it. Nothing is kept if one of those files is written to during the
    call, or if a module has changed since the kernel imported it.
    """

    @functools.wraps(func)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        call = inspect.signature(func).bind(*args, **kwargs)
        call.apply_defaults()
        began, sources, options = time.time() - _CLOCK_SLACK_S, snapshot.sources(), Options.current()
        if edited := snapshot.edited_modules(sources):
            warnings.warn(f"{edited[0]} has changed. Restart the kernel to use it, and the cache.", stacklevel=2)
            return func(*args, **kwargs)
        digest, of_files = Digest(), snapshot.digest(snapshot.read(sources))
        key = digest.of((func, dict(call.arguments), options.quick, options.seed))
        path = cache_folder() / of_files / "results" / key[:32]
        with _locked(path):
            if (stored := load(path, key)) is not None:
                result, warned = pickle.loads(stored)
            else:
                with warnings.catch_warnings(record=True, action="default") as caught:
                    result = func(*args, **kwargs)
                warned = [(str(each.message), each.category, each.filename, each.lineno) for each in caught or ()]
                if not snapshot.written_since(began, [*sources.values(), *digest.own_files]):
                    store(path, key, pickle.dumps((result, warned)))
        for warning in warned:
            warnings.warn_explicit(*warning)
        return result

    vars(wrapper)["uncached"] = func
    return wrapper


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Wait for any other kernel that is making the same call. Where there can be no lock, both make it."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(f"{path}.lock"))
        yield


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

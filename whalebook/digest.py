"""A digest of a call by its content: its arguments, and for a chapter's own function, its code and what that reads."""

import dataclasses
import dis
import hashlib
import re
import sys
from collections.abc import Iterator, Mapping, MappingView, Set
from functools import reduce
from pathlib import Path
from pickle import PicklingError
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

_PLAIN = (str, bytes, int, float, complex, bool, type(None), type(...))
_NUMPY_PLAIN = (np.float64, np.int64, np.bool_, np.str_)


class Digest:
    """Equal values get equal digests, however they were made. Pickles would not: they record which objects are shared.

    A library's function or class counts by its name.
    """

    def __init__(self) -> None:
        self.own_files: set[Path] = set()
        self._seen: dict[int, tuple[Any, str]] = {}

    def of(self, value: Any) -> str:
        """The digest of one value."""
        if isinstance(value, _NUMPY_PLAIN):
            value = value.item()
        if type(value) in _PLAIN:
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"  # for a function that calls itself; holding it keeps its id unique
            kind = type(value)
            parts = [
                self.of(kind) if kind.__module__ == "__main__" or _own_file(kind.__module__) else kind.__qualname__
            ]
            parts += map(self.of, self._parts(value))
            self._seen[id(value)] = value, hashlib.sha256("\n".join(parts).encode(errors="replace")).hexdigest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, ModuleType):
            return self._module(value.__name__)
        if isinstance(value, type | FunctionType) and _importable(value):
            return [*self._module(value.__module__), value.__qualname__]
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, classmethod | staticmethod):
            return [value.__func__]
        if isinstance(value, pd.DataFrame):
            return [value.columns, value.index, *(column.array for _, column in value.items())]
        if isinstance(value, pd.Series):
            return [value.name, value.index, value.array]
        if isinstance(value, pd.Index):
            return [list(value.names), value.to_numpy()]
        if isinstance(value, pd.api.extensions.ExtensionArray):
            return [repr(value.dtype), getattr(value, "categories", None), np.asarray(value)]
        if isinstance(value, np.ndarray):
            content = value.ravel().tolist() if value.dtype.hasobject else [hashlib.sha256(value.tobytes()).digest()]
            return [str(value.dtype), value.shape, *content, *([value.mask] if np.ma.isMA(value) else [])]
        if dataclasses.is_dataclass(value):
            return [getattr(value, field.name) for field in dataclasses.fields(value)]
        if isinstance(value, Mapping):
            return [*value.keys(), *value.values()]
        if isinstance(value, list | tuple | MappingView):
            return list(value)  # type: ignore[arg-type]
        if isinstance(value, Set):
            return sorted(map(self.of, value))
        if isinstance(value, np.ufunc):
            return [value.__name__]
        return [value.__reduce_ex__(4)]

    def _module(self, name: str) -> list[Any]:
        """A module's name. A reader's own has no version to go by, so it counts by its source and by what is loaded.

        The two differ if it was edited after its import. Then a call runs the one, and its workers may run the other.
        """
        if (path := _own_file(name)) is None or path in self.own_files:
            return [name]
        self.own_files.add(path)
        members = {key: each for key, each in vars(sys.modules[name]).items() if not key.startswith("__")}
        return [name, path.read_bytes(), {key: self._loaded(each, name) for key, each in members.items()}]

    def _loaded(self, value: Any, module: str) -> str:
        try:
            if isinstance(value, type | FunctionType) and value.__module__ == module:
                return self.of(self._class(value) if isinstance(value, type) else self._function(value))
            return self.of(value)
        except (TypeError, ValueError, PicklingError):  # such as a lock or an open file
            return type(value).__qualname__

    def _class(self, kind: type) -> list[Any]:
        members = {name: getattr(member, "fget", member) for name, member in vars(kind).items()}
        own = {name: each for name, each in members.items() if name[0] != "_" or isinstance(each, FunctionType)}
        return [kind.__qualname__, kind.__bases__, getattr(kind, "__annotations__", {}).keys(), own]

    def _function(self, function: FunctionType) -> list[Any]:
        if hasattr(function, "uncached"):
            return [function.uncached]
        names = sorted(set(self._global_names(function.__code__)) & function.__globals__.keys())
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        read = {name: function.__globals__[name] for name in names}
        return [function.__code__, function.__defaults__, function.__kwdefaults__, closure, read]

    def _global_names(self, code: CodeType) -> Iterator[str]:
        for instruction in dis.get_instructions(code):
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                yield instruction.argval
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield from self._global_names(constant)
            elif isinstance(constant, str):
                yield from re.findall(r"@(\w+)", constant)  # as in DataFrame.query


def _own_file(module: str) -> Path | None:
    """A module's source, unless it is part of the book's two packages, of Python or of an installed library."""
    if (top := module.partition(".")[0]) in sys.stdlib_module_names or top in ("whalecore", "whalebook", "__main__"):
        return None
    path = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    library = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return None if library or path.suffix != ".py" or not path.is_file() else path


def _importable(value: Any) -> bool:
    """Whether a function or class is found again under its own name, in a module other than a notebook's."""
    module = sys.modules.get(value.__module__) if value.__module__ != "__main__" else None
    found = reduce(lambda holder, name: getattr(holder, name, None), value.__qualname__.split("."), module)
    return value is getattr(found, "uncached", found) or value is found or value.__module__ == "builtins"

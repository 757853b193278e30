"""A digest of everything that a piece of code's result can depend on, so that no cache is ever stale."""

import ast
import hashlib
import os
import sys
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path

from whalecore import stamps
from whalecore.book.page.options import DATA_SETS, PACKAGE, Options, data_path, folder_key

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "formulaic", "statsmodels", "joblib", "matplotlib")
_RELEASED = ("ledger.csv", "findings.csv")


def fingerprint(code: str, options: Options) -> str:
    """Digest the code, the ``whalecore`` modules it imports at any remove, the data, the options and the libraries.

    The number of jobs is left out, because it changes no result. So are the released results, which are outputs.
    """
    digest = hashlib.sha256(repr((code, options.quick, options.seed, library_versions())).encode())
    for base, paths in [(PACKAGE, _modules(code)), *((folder, _files(folder)) for folder in _data_folders(options))]:
        for path in sorted(paths):
            name = f"{base.name}/{path.relative_to(base).as_posix()}"
            digest.update(name.encode(errors="replace") + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


class Watch:
    """The files behind some pieces of code, to see whether any is written to while they run, even to undo an edit."""

    def __init__(self, codes: Iterable[str], options: Options, also: Iterable[Path] = ()) -> None:
        self._options = options
        self._modules = set[Path]().union(*map(_modules, codes))
        self._fixed = self._modules.union(also)
        self._before = self._stamps()

    def edited(self) -> list[Path]:
        """The files that have changed since the watch began."""
        changed = {path for path, _ in self._stamps().items() ^ self._before.items()}
        return sorted(changed, key=lambda path: (path.is_dir(), path))

    def outdated(self) -> list[Path]:
        """The modules that have changed since this process imported ``whalecore``, which may hold their old code."""
        return sorted(path for path in self._modules if stamps.stamp(path) != stamps.AT_IMPORT.get(str(path)))

    def _stamps(self) -> dict[Path, stamps.Stamp]:
        # A folder's own stamp shows a file that came and went.
        data = (path for folder in _data_folders(self._options) for path in (folder, *_files(folder)))
        return {path: stamps.stamp(path) for path in (*self._fixed, *data) if path != data_path("")}


def _data_folders(options: Options) -> list[Path]:
    theirs = (path for path in options.data.glob("*") if folder_key(path.name) in DATA_SETS) if options.data else ()
    return [data_path(""), *(path for path in [*sorted(data_path("").glob("*")), *sorted(theirs)] if path.is_dir())]


def _files(folder: Path) -> list[Path]:
    """Those that a chapter could read. An editor's hidden files and locks are not among them."""
    named = (path for path in folder.glob("*") if not path.name.startswith((".", "~$")) and path.name not in _RELEASED)
    return [path for path in named if path.is_file()]


@cache
def library_versions() -> dict[str, str]:
    """The versions of Python and of the libraries that compute and draw."""
    return {"Python": sys.version.split()[0]} | {name: version(name) for name in LIBRARIES}


def _modules(code: str) -> set[Path]:
    found: set[Path] = set()
    seen: set[str] = set()
    waiting = list(_imported_names(code, ""))
    while waiting:
        if (name := waiting.pop()) in seen or name.partition(".")[0] != "whalecore":
            continue
        seen.add(name)
        if name == "whalecore":  # a bare import reaches every module
            return set(PACKAGE.rglob("*.py"))
        parent, _, _ = name.rpartition(".")
        waiting += [parent] * (parent != "whalecore")
        for path in filter(os.path.isfile, _candidates(PACKAGE, name)):
            found.add(path)
            inside = name if path.name == "__init__.py" else parent
            waiting += _imported_names(path.read_text(encoding="utf-8"), inside)
    # The top-level module names the model packages for type checkers only, and loads none of them.
    return found | {PACKAGE / "__init__.py"} if seen else found


@cache
def _candidates(package: Path, name: str) -> tuple[Path, Path]:
    """Where a name's source is, if it is a package and if it is a module."""
    base = package.joinpath(*name.split(".")[1:])
    return base / "__init__.py", base.with_suffix(".py")


@lru_cache(maxsize=1000)
def _imported_names(code: str, package: str) -> list[str]:
    try:
        tree = ast.parse(code)
    except SyntaxError:  # IPython's own syntax, or a fault that running the code will report
        return ["whalecore"]
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name if alias.asname else alias.name.split(".")[0] for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parents = [package.rsplit(".", node.level - 1)[0]] if node.level else []
            names += [".".join(filter(None, [*parents, node.module, alias.name])) for alias in node.names]
    return names

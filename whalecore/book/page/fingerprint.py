"""A digest of everything that a piece of code's result can depend on, so that no cache is ever stale."""

import ast
import hashlib
import sys
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path

from whalecore.book.page.options import PACKAGE, Options, root

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "formulaic", "statsmodels", "joblib", "matplotlib")


def fingerprint(code: str, options: Options) -> str:
    """Digest the code, the ``whalecore`` modules it imports at any remove, the data, the options and the libraries.

    The number of jobs is left out, because it changes no result. So is the released ledger, which is an output.
    """
    digest = hashlib.sha256(repr((code, options.quick, options.seed, library_versions())).encode())
    groups = [(PACKAGE, _modules(code))]
    for folder in filter(None, (root() / "data", options.data)):
        # Two levels, spelt out because a recursive search would not follow a linked folder.
        files = {path for pattern in ("*", "*/*") for path in folder.glob(pattern) if path.is_file()}
        groups.append(
            (
                folder,
                {path for path in files if path.name[0] != "." and path.name not in ("ledger.csv", "findings.csv")},
            )
        )
    for base, paths in groups:
        for path in sorted(paths):
            digest.update(path.relative_to(base).as_posix().encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


@cache
def library_versions() -> dict[str, str]:
    """The versions of Python and of the libraries that compute and draw."""
    return {"Python": sys.version.split()[0]} | {name: version(name) for name in LIBRARIES}


def _modules(code: str) -> set[Path]:
    found: set[Path] = set()
    waiting = list(_imports(code, ""))
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            # The top-level module names the model packages for type checkers only, and loads none of them.
            if path != PACKAGE / "__init__.py":
                inside = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
                waiting += _imports(path.read_text(encoding="utf-8"), inside)
    return found


def _imports(code: str, package: str) -> Iterator[Path]:
    names = _imported_names(code, package)
    if "whalecore" in names:  # a bare import reaches every module
        yield from PACKAGE.rglob("*.py")
    for name in names:
        parts = name.split(".")
        for depth in range(len(parts) if parts[0] == "whalecore" else 0):
            base = PACKAGE.joinpath(*parts[1 : depth + 1])
            yield from (path for path in (base / "__init__.py", base.with_suffix(".py")) if path.is_file())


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

"""The code and data on which results depend, their one digest, and the copy of them on which a build runs."""

import contextlib
import hashlib
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path

import whalecore
from whalebook.options import DATA_SETS, PACKAGE, data_path, folder_key, supplied
from whalecore.reader import find_table

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "formulaic", "statsmodels", "joblib", "matplotlib")
SUPPLIED = "supplied"  # the copy's folder for the data sets of --data
_UNREAD = re.compile(r"(ledger|findings)\.csv|\..*|~\$.*")  # the results themselves, and an editor's files


def sources() -> dict[str, Path]:
    """Every module and data file, by its place in the copy."""
    packages = (Path(whalecore.__file__).resolve().parent, PACKAGE)
    found = {path.relative_to(each.parent).as_posix(): path for each in packages for path in each.rglob("*.py")}
    for path in (*data_path("").glob("*"), *data_path("").glob("*/*")):
        found[path.relative_to(data_path("").parent).as_posix()] = path
    for folder in filter(None, map(supplied, DATA_SETS)):
        tables = (find_table(folder, table, required=False) for table in DATA_SETS[folder_key(folder.name)])
        found |= {f"{SUPPLIED}/{folder.name}/{path.name}": path for path in tables if path}
    return {name: path for name, path in found.items() if path.is_file() and not _UNREAD.fullmatch(path.name)}


def read(paths: Mapping[str, Path] | None = None) -> dict[str, bytes]:
    """Their contents now."""
    return {name: path.read_bytes() for name, path in (paths or sources()).items()}


def digest(files: Mapping[str, bytes]) -> str:
    """A name for some files' contents under the libraries that are installed."""
    sums = [(name, hashlib.sha256(files[name]).digest()) for name in sorted(files)]
    return hashlib.sha256(repr((sums, library_versions())).encode(errors="replace")).hexdigest()[:16]


@cache
def library_versions() -> dict[str, str]:
    """The versions of Python and of the libraries that compute and draw."""
    return {"Python": sys.version.split()[0]} | {name: version(name) for name in LIBRARIES}


def written_since(moment: float, paths: Iterable[Path]) -> list[Path]:
    """The files that have been written or replaced since a time, even if only to undo an edit."""
    return [path for path in paths if not path.exists() or max(path.stat().st_mtime, path.stat().st_ctime) > moment]


def edited_modules(paths: Mapping[str, Path]) -> list[Path]:
    """The modules of which this process may hold older code than their files now have."""
    return written_since(whalecore.IMPORTED_AT, (path for path in paths.values() if path.suffix == ".py"))


@contextlib.contextmanager
def copied(files: Mapping[str, bytes], folder: Path) -> Iterator[None]:
    """Put the files in a folder, which also keeps what Python and numba compile from them."""
    with sealed(folder, ""):
        for name, content in files.items():
            if not (path := folder / name).is_file() or path.read_bytes() != content:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
        yield


@contextlib.contextmanager
def sealed(folder: Path, key: str) -> Iterator[None]:
    """Empty a folder unless it is just as it was left under this key, since numba and Sphinx trust their files."""

    def state() -> bytes:
        return digest(
            {key: b""}
            | {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
        ).encode()

    seal = folder.with_suffix(".seal")
    if not seal.is_file() or seal.read_bytes() != state():
        shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            seal.write_bytes(state())

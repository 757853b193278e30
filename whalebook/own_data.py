"""Check a reader's ``--data`` folder before any long work starts, and name whatever will not be used."""

from collections.abc import Iterable, Iterator
from difflib import SequenceMatcher
from importlib import import_module
from pathlib import Path

from whalebook.options import DATA_SETS, folder_key
from whalecore.errors import InputError
from whalecore.reader import find_table

_MODULES = dict(zip(DATA_SETS, ("northeast", "brydes", "antarctic", "greenland"), strict=True))
_TABLES = {name for names in DATA_SETS.values() for name in names}


def check(data: Path) -> list[str]:
    """Read every data set in the folder, and say what is used and what is not. A near miss of a name is an error."""
    expected = f"its folders may be {', '.join(DATA_SETS)}"
    if not data.is_dir():
        raise InputError(f"{data}: there is no such folder for --data")
    found: dict[str, Path] = {}
    remarks = []
    for path in _visible(data):
        key = folder_key(path.name)
        if key in found:
            raise InputError(f"{data}: {found[key].name} and {path.name} are both the {key} folder; keep one")
        if key in DATA_SETS and path.is_dir():
            found[key] = path
    for path in sorted(set(_visible(data)) - set(found.values())):
        if near := _nearest(path.stem, DATA_SETS.keys() - found.keys()):
            raise InputError(f"{path}: is this meant to be the folder {near}? Rename it, or move it out of {data}")
        if path.stem.casefold() in _TABLES and path.is_file():
            raise InputError(f"{path}: a table must be inside its data set's folder; {expected}")
        remarks.append(f"Not used: {path}")
    if not found:
        holds = ", ".join(path.name for path in _visible(data)) or "nothing"
        raise InputError(f"{data}: holds {holds}, and none of it is a data set; {expected}")
    for name, folder in found.items():
        remarks += _check_data_set(name, folder)
    return remarks


def _check_data_set(name: str, folder: Path) -> Iterator[str]:
    tables = {table: find_table(folder, table, required=False) for table in DATA_SETS[name]}
    for path in _visible(folder):
        if path not in tables.values():
            if near := _nearest(path.stem, (table for table, file in tables.items() if file is None)):
                raise InputError(f"{path}: is this meant to be {near}.csv (or .tsv or .xlsx)? Rename it, or move it")
            yield f"Not used: {path}"
    find_table(folder, DATA_SETS[name][0])
    yield from import_module(f"whalebook.datasets.{_MODULES[name]}").check(folder)
    yield f"Using {', '.join(path.name for path in tables.values() if path)} from {folder}"


def _visible(folder: Path) -> list[Path]:
    """A folder's contents, less what operating systems and Excel leave there."""
    litter = (".", "~$", "__MACOSX", "Thumbs.db", "desktop.ini")
    return sorted(path for path in folder.iterdir() if not path.name.startswith(litter))


def _nearest(stem: str, names: Iterable[str]) -> str | None:
    key = folder_key(stem)
    likeness = {name: SequenceMatcher(None, key, name).ratio() for name in sorted(names)}
    near = [name for name, ratio in likeness.items() if ratio >= 0.6 or name in key or (len(key) > 2 and key in name)]
    return max(near, key=likeness.__getitem__, default=None)

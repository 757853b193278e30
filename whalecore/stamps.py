"""The state of the package's files when this process began to import them, by which a cache can tell old code."""

import os

Stamp = tuple[int, ...]


def stamp(path: str | os.PathLike[str]) -> Stamp:
    """What changes whenever a file is written or replaced, even if its content is afterwards put back."""
    try:
        state = os.stat(path)
    except OSError:
        return ()
    return state.st_mtime_ns, state.st_ctime_ns, state.st_size, state.st_ino


def _of_modules() -> dict[str, Stamp]:
    found: dict[str, Stamp] = {}
    for folder, folders, files in os.walk(os.path.dirname(os.path.realpath(__file__))):
        folders[:] = [name for name in folders if name[0] != "_"]
        paths = (os.path.join(folder, name) for name in files if name.endswith(".py"))
        found |= {path: stamp(path) for path in paths}
    return found


AT_IMPORT = _of_modules()

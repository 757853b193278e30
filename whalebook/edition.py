"""Which edition of the book this is."""

from whalebook import archive
from whalebook.options import DATA_SETS, PACKAGE, RELEASED_SEED, Options, installed, root, supplied
from whalecore import __version__


def commit() -> str:
    """The commit of the checkout or unpacked archive, or the one that the installed package was built from."""
    if not installed():
        return archive.commit(root()) or "unknown"
    stamp = PACKAGE.parent / archive.STAMP
    return stamp.read_text(encoding="utf-8").strip() if stamp.is_file() else "unknown"


def edition() -> str:
    """The words that identify the book on every page."""
    return f"Version {__version__}, commit {commit()}"


def notices(options: Options) -> list[str]:
    """What sets this run apart from the released one."""
    said = ["This is a quick run, with few replicates: its simulated figures are rough."] * options.quick
    if names := [name for name in DATA_SETS if supplied(name)]:
        said.append(f"Built with supplied data for {', '.join(names)}. What holds only of our own data is left out.")
    return said + [f"Built with seed {options.seed}, not the released one."] * (options.seed != RELEASED_SEED)

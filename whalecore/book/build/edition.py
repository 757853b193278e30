"""Which edition of the book this is."""

import subprocess

from whalecore import __version__
from whalecore.book.page.options import PACKAGE, root


def commit() -> str:
    """The checkout's commit, or the one that the installed package was built from."""
    if (root() / ".git").exists():
        command = ["git", "describe", "--always", "--abbrev=10", "--exclude=*", "--dirty= with local changes"]
        try:
            return subprocess.run(command, cwd=root(), capture_output=True, check=True).stdout.decode().strip()
        except (OSError, subprocess.CalledProcessError):
            return "unknown"
    stamp = PACKAGE / "_commit.txt"
    return stamp.read_text(encoding="utf-8").strip() if stamp.is_file() else "unknown"


def edition() -> str:
    """The words that identify the book on every page."""
    return f"Version {__version__}, commit {commit()}"

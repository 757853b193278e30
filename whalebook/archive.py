"""The project's own files as one reproducible archive, and the commit that they belong to.

The hook that builds the wheel runs this file by itself, so it imports only the standard library.
"""

import hashlib
import io
import os
import stat
import subprocess
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path

STAMP = "whalebook/_commit.txt"
PACKED = "whalebook/_source.zip"  # in the wheel, which holds no tests and no lock file of its own
SUMS = "SHA256SUMS"  # in the archive, so that an unpacked copy can tell whether it has been changed
_CHANGED = " with local changes"


def commit(root: Path) -> str | None:
    """The commit of a checkout, or of an unpacked archive or source distribution, if it can be known."""
    if (root / ".git").exists():
        described = _git(root, "describe", "--always", "--abbrev=10", "--exclude=*", f"--dirty={_CHANGED}")
        return described.strip() if described else None
    if not (root / STAMP).is_file():
        return None
    stamped = (root / STAMP).read_text(encoding="utf-8").strip()
    same = all((root / name).is_file() and _sum((root / name).read_bytes()) == was for name, was in _sums(root).items())
    return stamped if same else stamped.removesuffix(_CHANGED) + _CHANGED


def listed() -> list[str]:
    """The names of the project's own files. Nothing else is ever packed or shown, whatever lies beside them."""
    return Path(__file__).with_name("manifest.txt").read_text(encoding="utf-8").splitlines()


def gather(root: Path, pages: Iterable[str] = ()) -> dict[str, bytes]:
    """The listed files and these pages by name, with the stamp of their commit. A link is no such file."""
    paths = {name: root / name for name in [*listed(), *pages]}
    files = {name: path.read_bytes() for name, path in paths.items() if path.is_file() and not path.is_symlink()}
    return files | ({STAMP: f"{stamp}\n".encode()} if (stamp := commit(root)) else {})


def pack(files: Mapping[str, bytes], folder: str) -> bytes:
    """A zip file that unpacks into one folder. It depends on nothing but the files' names and contents."""
    sums = "".join(f"{_sum(files[name])}  {name}\n" for name in sorted(files))
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in sorted({**files, SUMS: sums.encode()}.items()):
            entry = zipfile.ZipInfo(f"{folder}/{name}", date_time=(1980, 1, 2, 0, 0, 0))
            entry.create_system = 3  # Unix, whichever system this is
            entry.external_attr = (stat.S_IFREG | (0o755 if content.startswith(b"#!") else 0o644)) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def unpack(path: Path) -> dict[str, bytes]:
    """The files that `pack` was given."""
    with zipfile.ZipFile(path) as archive:
        files = {name.partition("/")[2]: archive.read(name) for name in archive.namelist()}
    return {name: content for name, content in files.items() if name != SUMS}


def _sums(root: Path) -> dict[str, str]:
    lines = (root / SUMS).read_text(encoding="utf-8", errors="replace").splitlines() if (root / SUMS).is_file() else []
    return {name: digest for digest, _, name in (line.partition("  ") for line in lines) if name}


def _sum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _git(root: Path, *arguments: str) -> str | None:
    try:
        return os.fsdecode(subprocess.run(["git", *arguments], cwd=root, capture_output=True, check=True).stdout)
    except (OSError, subprocess.CalledProcessError):
        return None

"""Put a finished site in place in one step, and never touch a file that the book did not write."""

import contextlib
import hashlib
import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import filelock

from whalebook.cache import write_whole
from whalecore.errors import InputError

MANIFEST = ".whalecore-files"
_FOLDER_VIEWS = (".DS_Store", "Thumbs.db", "desktop.ini")  # what a file manager leaves in any folder that it shows
_PAUSES_S = (0.1, 0.2, 0.4, 0.8, 1.5)


def files_in(site: Path) -> set[str]:
    """Every file, link and empty folder under a folder."""
    paths = (path for path in site.rglob("*") if path.is_symlink() or not path.is_dir() or not os.listdir(path))
    return {path.relative_to(site).as_posix() for path in paths if path.name not in (MANIFEST, *_FOLDER_VIEWS)}


def foreign_files(site: Path) -> set[str]:
    """What a site's folder holds that is not in its manifest."""
    manifest = site / MANIFEST
    return files_in(site) - set(manifest.read_text("utf-8", "replace").splitlines() if manifest.is_file() else ())


def write_manifest(site: Path, foreign: set[str]) -> None:
    """Record everything else in the folder as the book's own."""
    write_whole(site / MANIFEST, "".join(f"{name}\n" for name in sorted(files_in(site) - foreign)).encode())


class Output:
    """An output folder: the site, the PDF, and a hidden folder for work in progress."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.site, self.pdf, self.work = (
            folder,
            folder / "html",
            folder / "book.pdf",
            folder / ".whalecore",
        )
        self.cache, self.draft, self.previous = self.work / "cache", self.work / "draft", self.work / "previous"

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other builds out, and clear up after one that was killed. The lock ends with its process."""
        if any(path.exists() and not path.is_dir() for path in (self.folder, *self.folder.parents)):
            raise InputError(f"{self.folder}: --out must name a folder, but a file is in the way")
        self.work.mkdir(parents=True, exist_ok=True)
        try:
            lock = filelock.FileLock(self.work / "lock").acquire(timeout=0)
        except filelock.Timeout:
            raise BlockingIOError(f"another build is writing to {self.folder}; wait, or choose another --out") from None
        with lock:
            try:
                self._tidy()
                yield
            finally:
                self._tidy()

    def check(self, pdf: bool) -> None:
        """Refuse a folder in which publishing would remove somebody's file."""
        theirs = [self.site / name for name in sorted(foreign_files(self.site))]
        if self.site.is_symlink() or self.site.is_file():
            theirs = [self.site]
        known = (self.work / "pdf.sha256").read_text("utf-8", "replace") if (self.work / "pdf.sha256").is_file() else ""
        if pdf and os.path.lexists(self.pdf) and not (self.pdf.is_file() and _digest(self.pdf) in known):
            theirs.append(self.pdf)
        if theirs:
            named = f"{theirs[0]}{f' and {len(theirs) - 1:,} more' * (len(theirs) > 1)}"
            raise InputError(f"{named}: whalecore did not write this and will not remove it; move it, or use --out")

    def publish(self, pdf: bool) -> None:
        """Swap the draft for the site."""
        self.check(pdf)
        if self.site.exists():
            _move(self.site, self.previous, "The site was not replaced")
        _move(self.draft / "html", self.site, "The site was not replaced")
        if pdf:
            digests = [_digest(path) for path in (self.pdf, self.draft / "book.pdf") if path.is_file()]
            write_whole(self.work / "pdf.sha256", " ".join(digests).encode())
            _move(self.draft / "book.pdf", self.pdf, "The site is new, but the PDF was not replaced")

    def _tidy(self) -> None:
        if self.previous.is_dir() and not os.path.lexists(self.site):
            _move(self.previous, self.site, f"The last good site is in {self.previous}, and could not be put back")
        for folder in (self.previous, self.draft):
            shutil.rmtree(folder, ignore_errors=True)


def _move(source: Path, target: Path, otherwise: str) -> None:
    """Rename. Windows refuses while a file is open, as a virus scanner has it for a moment, and does not say which."""
    for pause in _PAUSES_S:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    held = [path for place in (source, target) for path in (place, *place.rglob("*")) if path.is_file() and _open(path)]
    advice = f"Close any program that has {', '.join(map(str, held)) or source} open, check that you may change it,"
    raise PermissionError(f"{otherwise}. {advice} and run the command again.")


def _open(path: Path) -> bool:
    """Renaming a file to its own name changes nothing, and is refused like any other renaming."""
    with contextlib.suppress(PermissionError):
        os.rename(path, path)
        return False
    return True


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()

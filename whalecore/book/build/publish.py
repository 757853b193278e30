"""Put a finished site in place in one step, and never touch a file that the book did not write."""

import contextlib
import filecmp
import hashlib
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import filelock

from whalecore.book.page.cache import write_whole
from whalecore.errors import InputError

MANIFEST = ".whalecore-files"


def paths_in(site: Path) -> set[str]:
    """Every file and link under a folder, and every empty folder. Links are not followed."""
    found = set()
    for folder, folders, files in os.walk(site):
        base = Path(folder).relative_to(site)
        links = [name for name in folders if os.path.islink(os.path.join(folder, name))]
        found |= {(base / name).as_posix() for name in files + links}
        if base.parts and not folders and not files:
            found.add(base.as_posix())
    return found


def foreign_paths(site: Path) -> set[str]:
    """What a site's folder holds that is not in its manifest."""
    manifest = site / MANIFEST
    ours = manifest.read_text(encoding="utf-8", errors="replace").splitlines() if manifest.is_file() else []
    return paths_in(site) - {*ours, MANIFEST}


def write_manifest(site: Path, foreign: set[str]) -> None:
    """Record everything else in the folder as the book's own."""
    ours = sorted(paths_in(site) - foreign - {MANIFEST})
    write_whole(site / MANIFEST, "".join(f"{path}\n" for path in ours).encode())


@dataclass(frozen=True)
class Output:
    """An output folder: the site, the PDF, and a hidden folder for work in progress."""

    folder: Path

    @property
    def site(self) -> Path:
        return self.folder / "html"

    @property
    def pdf(self) -> Path:
        return self.folder / "book.pdf"

    @property
    def work(self) -> Path:
        return self.folder / ".whalecore"

    @property
    def cache(self) -> Path:
        return self.work / "cache"

    @property
    def draft(self) -> Path:
        return self.work / "draft"

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other builds out, and clear up after one that was killed. The lock ends with its process."""
        if any(path.exists() and not path.is_dir() for path in (self.folder, *self.folder.parents)):
            raise InputError(f"{self.folder}: --out must name a folder, but a file is in the way")
        self.work.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.work / "lock")
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise BlockingIOError(f"another build is writing to {self.folder}; wait, or choose another --out") from None
        try:
            self._tidy()
            yield
        finally:
            try:
                self._tidy()
            finally:
                lock.release()

    def check(self, pdf: bool) -> None:
        """Refuse a folder in which publishing would overwrite somebody's file."""
        if self.site.is_symlink() or self.site.is_file():
            raise _in_the_way(self.site)
        if "index.html" in foreign_paths(self.site):
            raise _in_the_way(self.site / "index.html")
        record = self.work / "pdf.sha256"
        known = record.read_text(errors="replace").split() if record.is_file() else []
        if pdf and os.path.lexists(self.pdf) and not (self.pdf.is_file() and _digest(self.pdf) in known):
            raise _in_the_way(self.pdf)

    def publish(self, pdf: bool) -> None:
        """Swap the draft for the site. Other people's files in the site's folder are carried over."""
        self.check(pdf)
        new = self.draft / "html"
        for name in sorted(foreign_paths(self.site)):
            _carry_over(self.site / name, new / name)
        if self.site.exists():
            self.site.rename(self.work / "previous")
        new.rename(self.site)
        if pdf:
            digests = [_digest(path) for path in (self.pdf, self.draft / "book.pdf") if path.is_file()]
            write_whole(self.work / "pdf.sha256", " ".join(digests).encode())
            (self.draft / "book.pdf").replace(self.pdf)

    def _tidy(self) -> None:
        previous = self.work / "previous"
        if previous.is_dir() and not os.path.lexists(self.site):
            previous.rename(self.site)
        for folder in (previous, self.draft):
            shutil.rmtree(folder, ignore_errors=True)


def _carry_over(source: Path, target: Path) -> None:
    if any(parent.is_file() for parent in target.parents):
        raise _in_the_way(source)
    if source.is_dir() and not source.is_symlink() and not target.is_file():
        target.mkdir(parents=True, exist_ok=True)
    elif not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(source, target, follow_symlinks=False)
        except (OSError, NotImplementedError):
            shutil.copy2(source, target, follow_symlinks=False)
    elif source.is_symlink() or not filecmp.cmp(source, target, shallow=False):
        raise _in_the_way(source)


def _in_the_way(path: Path) -> InputError:
    return InputError(f"{path}: whalecore did not write this and will not replace it; move it, or choose another --out")


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()

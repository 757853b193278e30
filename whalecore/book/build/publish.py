"""Put a finished site in place in one step, and never touch a file that the book did not write."""

import contextlib
import filecmp
import hashlib
import os
import shutil
import stat
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import filelock

from whalecore.book.page.cache import write_whole
from whalecore.errors import InputError

MANIFEST = ".whalecore-files"
_PAUSES_S = (0.1, 0.2, 0.4, 0.8, 1.5)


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
        known = record.read_text(encoding="utf-8", errors="replace").split() if record.is_file() else []
        if pdf and os.path.lexists(self.pdf) and not (self.pdf.is_file() and _digest(self.pdf) in known):
            raise _in_the_way(self.pdf)

    def publish(self, pdf: bool) -> None:
        """Swap the draft for the site. Other people's files in the site's folder are carried over."""
        self.check(pdf)
        new, previous = self.draft / "html", self.work / "previous"
        with _naming_what_is_open("The site was not replaced", self.site, previous, new):
            _remove(previous)
            if previous.exists():
                raise PermissionError(f"{previous} cannot be removed")
            for name in sorted(foreign_paths(self.site)):
                _carry_over(self.site / name, new / name)
            if self.site.exists():
                _move(self.site, previous)
            _move(new, self.site)
        if pdf:
            with _naming_what_is_open("The site is new, but the PDF was not replaced", self.pdf):
                digests = [_digest(path) for path in (self.pdf, self.draft / "book.pdf") if path.is_file()]
                write_whole(self.work / "pdf.sha256", " ".join(digests).encode())
                _move(self.draft / "book.pdf", self.pdf)

    def _tidy(self) -> None:
        previous = self.work / "previous"
        if previous.is_dir() and not os.path.lexists(self.site):
            with _naming_what_is_open(f"The last good site is in {previous}, and could not be put back", previous):
                _move(previous, self.site)
        for folder in (previous, self.draft):
            _remove(folder)


def _move(source: Path, target: Path) -> None:
    """Rename, with patience: on Windows a virus scanner or an indexer holds new files for a moment."""
    for pause in _PAUSES_S:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


@contextlib.contextmanager
def _naming_what_is_open(outcome: str, *places: Path) -> Iterator[None]:
    """Windows will not move a file that a program has open, nor any folder above it, and does not say which it is."""
    try:
        yield
    except PermissionError as error:
        files = (path for place in places for path in (place, *map(place.joinpath, sorted(paths_in(place)))))
        held = ", ".join(str(path) for path in files if path.is_file() and _is_open(path))
        advice = (
            f"another program has {held} open. Close it"
            if held
            else f"{error}. Close any program or terminal that is using {places[0]}, check that you may change it,"
        )
        raise PermissionError(f"{outcome}: {advice} and run the command again.") from error


def _is_open(path: Path) -> bool:
    """Renaming a file to its own name changes nothing, and is refused like any other renaming."""
    try:
        os.rename(path, path)
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def _remove(folder: Path) -> None:
    """Delete what can be deleted. On Windows a read-only file must first be made writable."""
    shutil.rmtree(folder, ignore_errors=True)
    for path in map(folder.joinpath, paths_in(folder)):
        with contextlib.suppress(OSError):
            if _is_read_only(path):
                path.chmod(stat.S_IRWXU)
    shutil.rmtree(folder, ignore_errors=True)


def _is_read_only(path: Path) -> bool:
    return not path.is_symlink() and not path.stat().st_mode & stat.S_IWUSR


def _carry_over(source: Path, target: Path) -> None:
    if any(parent.is_file() for parent in target.parents):
        raise _in_the_way(source)
    if source.is_dir() and not source.is_symlink() and not target.is_file():
        target.mkdir(parents=True, exist_ok=True)
    elif not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        if not _is_read_only(source):  # two links share one mode, which removing the old site may change
            with contextlib.suppress(OSError, NotImplementedError):
                os.link(source, target, follow_symlinks=False)
        if not os.path.lexists(target):
            shutil.copy2(source, target, follow_symlinks=False)
    elif source.is_symlink() or not filecmp.cmp(source, target, shallow=False):
        raise _in_the_way(source)


def _in_the_way(path: Path) -> InputError:
    return InputError(f"{path}: whalecore did not write this and will not replace it; move it, or choose another --out")


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()

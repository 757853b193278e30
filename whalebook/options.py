"""Where the book's files are, and how this run was asked to go. Chapters receive both through the environment."""

import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
RELEASED_SEED = 1
DATA_SETS = {
    "northeast-atlantic": ("blocks", "effort", "sightings"),
    "brydes": ("estimates", "covariance"),
    "antarctic": ("estimates", "covariance"),
    "west-greenland": ("catches",),
}


class BuildError(Exception):
    """The book could not be executed or typeset. The message names the chapter."""


@dataclass(frozen=True)
class Options:
    """The options that ``build`` and ``verify`` share."""

    quick: bool = False
    seed: int = RELEASED_SEED
    jobs: int = -1
    data: Path | None = None

    @classmethod
    def current(cls) -> "Options":
        """The options of the run that this process belongs to."""
        data = os.environ.get("WHALECORE_DATA")
        return cls(
            quick=os.environ.get("WHALECORE_QUICK", "0") not in ("", "0"),
            seed=int(os.environ.get("WHALECORE_SEED", RELEASED_SEED)),
            jobs=int(os.environ.get("WHALECORE_JOBS", -1)),
            data=Path(data) if data else None,
        )

    @property
    def released(self) -> bool:
        """Whether these options give the released numbers."""
        return not self.quick and self.seed == RELEASED_SEED and self.data is None

    def environment(self) -> dict[str, str]:
        """The variables that hand these options to a child process."""
        return {
            "WHALECORE_QUICK": str(int(self.quick)),
            "WHALECORE_SEED": str(self.seed),
            "WHALECORE_JOBS": str(self.jobs),
            "WHALECORE_DATA": str(self.data.resolve()) if self.data else "",
        }


def root() -> Path:
    """The checkout that holds the working directory, or else the copy of the book in the installed package."""
    if chosen := os.environ.get("WHALECORE_ROOT"):
        return Path(chosen)
    for folder in (Path.cwd(), *Path.cwd().parents, PACKAGE / "_book"):
        if os.path.isfile(folder / "_toc.yml") and os.path.isfile(folder / "data" / "results.csv"):
            return folder
    return PACKAGE.parent


def installed() -> bool:
    """Whether the book is the copy inside an installed package."""
    return PACKAGE in root().parents


def cache_folder() -> Path:
    """Where snapshots and their cached results live."""
    return Path(os.environ.get("WHALECORE_CACHE") or root() / "_build" / ".whalecore" / "cache")


def data_path(name: str) -> Path:
    """A file under the book's ``data/``, which during a build is that of its snapshot."""
    return Path(os.environ.get("WHALECORE_SNAPSHOT") or root(), "data", name)


def folder_key(name: str) -> str:
    """A folder's name as the book spells it: "West Greenland" is ``west-greenland``."""
    return re.sub(r"[\s_]+", "-", name.strip().casefold())


def supplied(data_set: str) -> Path | None:
    """The folder in which a reader supplied this data set, if they did."""
    if data_set not in DATA_SETS:
        raise KeyError(f"{data_set!r} is not one of {', '.join(DATA_SETS)}")
    data = Options.current().data
    folders = sorted(data.iterdir()) if data else []
    return next((folder for folder in folders if folder_key(folder.name) == data_set), None)


def replicates(full: int, *, quick: int) -> int:
    """A replicate count: the full one, unless the run is a quick one."""
    return quick if Options.current().quick else full


def seed(name: str) -> int:
    """The seed of one named simulation, derived from the run's seed."""
    return int.from_bytes(hashlib.sha256(f"{Options.current().seed}:{name}".encode()).digest()[:4], "big")

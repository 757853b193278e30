"""A survey's reports as plain arrays."""

from typing import NamedTuple

import numpy as np

PLATFORMS = ("A", "B")


class Tracks(NamedTuple):
    """Reported surfacings. Those of track i are ``start[i]:start[i + 1]``, in order of time."""

    time_s: np.ndarray
    distance_m: np.ndarray  # NaN where it was not recorded
    angle_deg: np.ndarray  # signed; NaN where it was not recorded
    start: np.ndarray
    leg: np.ndarray  # this and the rest have one entry for each track
    platform: np.ndarray  # 0 for A, 1 for B
    whale: np.ndarray | None  # equal for the two tracks of one whale; None if the tracks are not yet matched
    size: np.ndarray | None = None  # the animals in each track's group; None if the survey does not say
    unrounded: bool = False  # True if the values are known to be exact, as simulated ones are

    @property
    def owner(self) -> np.ndarray:
        """The track of each reported surfacing."""
        return np.arange(len(self.leg)).repeat(self.start[1:] - self.start[:-1])

    def ahead(self) -> tuple["Tracks", np.ndarray]:
        """The tracks without their reports from behind the beam, and the positions of those that have any left."""
        rows = np.flatnonzero(~(np.abs(self.angle_deg) > 90))
        owner = self.owner[rows]
        start = run_bounds(owner)
        kept = owner[start[:-1]]
        return self.rearranged(rows, start, kept), kept

    def rearranged(self, rows: np.ndarray, start: np.ndarray, source: np.ndarray) -> "Tracks":
        """New tracks of these reports, each with the leg, platform, whale and size of an old one."""
        reports = self.time_s[rows], self.distance_m[rows], self.angle_deg[rows], start
        whale, size = (None if values is None else values[source] for values in (self.whale, self.size))
        return Tracks(*reports, self.leg[source], self.platform[source], whale, size, self.unrounded)


def run_bounds(labels: np.ndarray) -> np.ndarray:
    """Where each run of equal labels begins, and then where the last one ends."""
    begins = np.ones(len(labels) + 1, bool)
    begins[1:-1] = labels[1:] != labels[:-1]
    return begins.nonzero()[0]

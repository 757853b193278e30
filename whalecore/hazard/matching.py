"""Judge from their times and positions which of the two platforms' tracks are of one whale."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from whalecore import checks
from whalecore.errors import InputError
from whalecore.hazard.survey.noise import measure_noise
from whalecore.hazard.survey.tracks import Tracks
from whalecore.vectormath import compiled

MAX_CANDIDATES = 5_000_000  # pairs of tracks that are close enough in time to be compared
_APART_S = 900.0  # tracks that begin further apart than this are different whales
_ROUNDING_VARIANCE = 1 / 12  # of an error that is uniform over one step


@dataclass(frozen=True, kw_only=True)
class Rules:
    """How reports become the data of the likelihood. Real and simulated surveys go through the same rules.

    Parameters
    ----------
    truncation_m : tuple of float, optional
        Initial sightings and trials are used only if their distance is above the first limit and at most the second.
        Abundance always counts every track, so the files should hold all sightings.
    allow_for_truncation : bool
        Whether eq. 2 is made conditional on a distance within the limits, as it should be. False uses eq. 2 as it
        stands.
    report_sd : tuple of float, optional
        The SDs of a report's time in seconds, of its log distance and of its angle in degrees, for the matching. By
        default they are measured from reports of the two platforms that nearly coincide, which overstates them where
        whales are dense or surface in quick succession. Give them if experiments have measured them. Either way, the
        matching finds out whether the reports were rounded to coarse steps, and allows for that as well.
    match_threshold : float
        Two tracks are one whale if their cost is at most this. The cost is the squared distance between their
        positions in standard errors, plus ``match_penalty`` if they share no surfacing.
    match_penalty : float
        What a pair of tracks pays for having no surfacing in common. It has no use with ``match_window_s``.
    count_unshared_success : bool
        What to do when the second platform first sees a whale at a surfacing that the first platform did not report.
        By default that is no trial. True counts it as a success, which inflates the hazard if tracking is incomplete,
        and so needs the bias correction.
    match_window_s : float, optional
        Match mainly on times, as Skaug et al. do. Two tracks can be one whale only if a report from each is at most
        this far from the other's, and the closest in time are paired first. Position only rules out a pair, if its
        cost is above ``match_threshold``. By default the matching is mainly on positions.
    surfacing_window_s : float, optional
        Two reports of one whale are of one surfacing if they are at most this far apart. By default it is
        ``match_window_s``, or failing that 2.5 SDs of the gap between two reports of one surfacing, with allowance
        for a coarse clock.
    trials_until_success : bool
        Whether the first platform's reports go on setting trials until one succeeds, as Skaug et al. word it. By
        default they end as soon as the second platform has seen the whale. True lets a platform that is already
        tracking score a success, which inflates the hazard if tracking is incomplete, and so needs the bias correction.

    Examples
    --------
    >>> from whalecore import hazard
    >>> hazard.Rules(truncation_m=(100, 2000), match_window_s=30).truncation_m
    (100.0, 2000.0)
    """

    truncation_m: tuple[float, float] | None = None
    allow_for_truncation: bool = True
    report_sd: tuple[float, float, float] | None = None
    match_threshold: float = 8.5
    match_penalty: float = 4.0
    count_unshared_success: bool = False
    match_window_s: float | None = None
    surfacing_window_s: float | None = None
    trials_until_success: bool = False

    def __post_init__(self) -> None:
        if self.trials_until_success and self.count_unshared_success:
            raise InputError("trials_until_success and count_unshared_success are rival rules; choose one")
        checked: dict[str, object] = {
            "match_threshold": checks.number("match_threshold", self.match_threshold, above=0),
            "match_penalty": checks.number("match_penalty", self.match_penalty, at_least=0),
        }
        for name in ("match_window_s", "surfacing_window_s"):
            if getattr(self, name) is not None:
                checked[name] = checks.number(name, getattr(self, name), above=0, at_most=_APART_S)
        if self.report_sd is not None:
            checked["report_sd"] = tuple(checks.numbers("report_sd", self.report_sd, length=3, above=0).tolist())
        if self.truncation_m is not None:
            near, far = checks.numbers("truncation_m", self.truncation_m, length=2).tolist()
            if not 0 <= near < far:
                raise InputError(f"truncation_m must be (near, far) with 0 <= near < far, not {self.truncation_m!r}")
            checked["truncation_m"] = near, far
        for name, value in checked.items():
            object.__setattr__(self, name, value)


class Pairing(NamedTuple):
    """Where each track's whale is, and which tracks are of one whale."""

    partner: np.ndarray  # for each track, the other platform's track of the same whale, or -1
    places: np.ndarray  # metres across and along the leg, then the three terms of their covariance; NaN if unknown
    window_s: float  # two reports of one surfacing are at most this far apart


def pair_tracks(tracks: Tracks, speed_m_s: np.ndarray, rules: Rules) -> Pairing:
    """Pair tracks that have no reports from behind the beam: by their whales' labels, or else by the rules."""
    noise = measure_noise(tracks, rules.report_sd)
    window_s = rules.match_window_s or noise.window_s
    rounding = np.zeros((4, len(tracks.time_s))) if noise.steps is None else _ROUNDING_VARIANCE * np.square(noise.steps)
    reports = tracks.time_s, tracks.distance_m, tracks.angle_deg, tracks.start
    places = _locate(*reports, speed_m_s[tracks.leg], *noise.sds, rounding)
    located = np.flatnonzero(np.isfinite(places[:, 0]))
    if tracks.whale is None:
        left, right = _candidates(tracks, located, places, window_s, rules)
    else:
        order = located[np.argsort(tracks.whale[located], kind="stable")]
        same = np.flatnonzero(np.diff(tracks.whale[order]) == 0)
        left, right = order[same], order[same + 1]
    _accept(left, right, partner := np.full(len(tracks.leg), -1))
    return Pairing(partner, places, rules.surfacing_window_s or window_s)


def _candidates(tracks: Tracks, located: np.ndarray, places: np.ndarray, window_s: float, rules: Rules) -> np.ndarray:
    """The pairs of a track of A and one of B that the rules allow, as two rows, with the best pair first."""
    begins = tracks.time_s[tracks.start[:-1]]
    clock = tracks.leg * (begins.max(initial=0.0) + 2 * _APART_S) + begins
    a, b = (located[tracks.platform[located] == side] for side in (0, 1))
    b = b[np.argsort(clock[b], kind="stable")]
    low, high = np.searchsorted(clock[b], clock[a] - _APART_S), np.searchsorted(clock[b], clock[a] + _APART_S)
    counts = high - low
    if counts.sum() > MAX_CANDIDATES:
        raise InputError(
            f"{counts.sum():,} pairs of tracks begin within {_APART_S / 60:g} minutes of each other, and matching "
            f"takes at most {MAX_CANDIDATES:,}. Check time_s, or add a whale column"
        )
    pairs, (cost, gap_s) = np.empty((2, counts.sum()), np.int64), np.empty((2, counts.sum()))
    near = _compare(tracks.time_s, tracks.start, places, a, b, low, high, rules.match_threshold, pairs, cost, gap_s)
    cost, gap_s = cost[:near], gap_s[:near]
    if rules.match_window_s is None:
        cost = cost + rules.match_penalty * (gap_s > window_s)
        order = np.argsort(cost, kind="stable")[: (cost <= rules.match_threshold).sum()]
    else:
        order = np.lexsort((cost, gap_s))[: (gap_s <= window_s).sum()]  # position settles a tie in rounded times
    return pairs.take(order, axis=1)


@compiled(allocates=True)
def _locate(
    time: np.ndarray,
    distance: np.ndarray,
    angle: np.ndarray,
    start: np.ndarray,
    speed: np.ndarray,
    time_sd: float,
    log_sd: float,
    angle_sd: float,
    rounding: np.ndarray,
) -> np.ndarray:
    """Each track's whale as a fixed point, by generalised least squares: (Σ Pₖ)⁻¹ Σ Pₖ zₖ, with covariance (Σ Pₖ)⁻¹.

    Report k is at zₖ = (r sin θ, r cos θ + v t). Its precision matrix Pₖ is diagonal along and across the line of
    sight. ``rounding`` has the variances that steps in time, distance, angle and a square grid add.
    """
    places = np.empty((len(speed), 5))
    for track in range(len(speed)):
        pxx = pxy = pyy = bx = by = 0.0
        blur = 100.0 + (speed[track] * time_sd) ** 2  # a whale's length, and the ship's run during the delay
        for k in range(start[track], start[track + 1]):
            if np.isnan(distance[k] + angle[k]):
                continue
            sin, cos = np.sin(angle[k] * np.pi / 180), np.cos(angle[k] * np.pi / 180)
            either_way = blur + rounding[0, k] * speed[track] ** 2 + rounding[3, k]
            arc = rounding[2, k] * (np.pi / 180 * distance[k]) ** 2
            radial = 1 / ((log_sd * distance[k]) ** 2 + rounding[1, k] + either_way)
            sideways = 1 / ((angle_sd * np.pi / 180 * distance[k]) ** 2 + arc + either_way)
            xx, yy = radial * sin * sin + sideways * cos * cos, radial * cos * cos + sideways * sin * sin
            xy = (radial - sideways) * sin * cos
            x, y = distance[k] * sin, distance[k] * cos + speed[track] * time[k]
            pxx, pxy, pyy, bx, by = pxx + xx, pxy + xy, pyy + yy, bx + xx * x + xy * y, by + xy * x + yy * y
        scale = 1 / (pxx * pyy - pxy * pxy) if pxx > 0 else np.nan
        places[track, 0], places[track, 1] = (pyy * bx - pxy * by) * scale, (pxx * by - pxy * bx) * scale
        places[track, 2], places[track, 3], places[track, 4] = pyy * scale, -pxy * scale, pxx * scale
    return places


@compiled()
def _compare(
    time: np.ndarray,
    start: np.ndarray,
    places: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    threshold: float,
    pairs: np.ndarray,
    costs: np.ndarray,
    gaps: np.ndarray,
) -> int:
    """Write each pair whose cost is at most ``threshold``, and the least gap in time between its reports.

    The cost is the squared Mahalanobis distance between the two places, d′ (Σ₁ + Σ₂)⁻¹ d.
    """
    count = 0
    for at in range(len(a)):
        for other in range(low[at], high[at]):
            left, right = a[at], b[other]
            across, along = places[left, 0] - places[right, 0], places[left, 1] - places[right, 1]
            xx, xy = places[left, 2] + places[right, 2], places[left, 3] + places[right, 3]
            yy = places[left, 4] + places[right, 4]
            cost = (yy * across * across - 2 * xy * across * along + xx * along * along) / (xx * yy - xy * xy)
            if not cost <= threshold:
                continue
            i, j, best = start[left], start[right], np.inf
            while i < start[left + 1] and j < start[right + 1]:
                if abs(time[i] - time[j]) < best:
                    best = abs(time[i] - time[j])
                if time[i] < time[j]:
                    i += 1
                else:
                    j += 1
            pairs[0, count], pairs[1, count], costs[count], gaps[count] = left, right, cost, best
            count += 1
    return count


@compiled()
def _accept(left: np.ndarray, right: np.ndarray, partner: np.ndarray) -> None:
    """Greedy matching: take each pair in turn, unless one of its tracks already has a partner."""
    for pair in range(len(left)):
        if partner[left[pair]] < 0 and partner[right[pair]] < 0:
            partner[left[pair]], partner[right[pair]] = right[pair], left[pair]

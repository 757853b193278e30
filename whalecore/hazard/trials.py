"""Turn a survey's tracks into the data of the likelihood: initial sightings and Bernoulli trials."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.hazard.matching import Rules, pair_tracks
from whalecore.hazard.survey.tables import Survey
from whalecore.hazard.survey.tracks import PLATFORMS, Tracks
from whalecore.vectormath import compiled

SEEN_BY_A, SEEN_BY_B, SEEN_BY_BOTH = 1, 2, 3


class Events(NamedTuple):
    """Initial sightings, each with the outcome of its trinomial trial, and Bernoulli trials. Angles are unsigned.

    For a hazard that depends on the size of a group, ``Design.events`` puts the design's rows in place of the legs.
    """

    leg: np.ndarray
    distance_m: np.ndarray
    angle_deg: np.ndarray
    outcome: np.ndarray  # SEEN_BY_A, SEEN_BY_B or SEEN_BY_BOTH
    trial_leg: np.ndarray
    trial_distance_m: np.ndarray
    trial_angle_deg: np.ndarray
    trial_platform: np.ndarray  # the platform on trial: the one that had not yet seen the whale
    trial_seen: np.ndarray

    @property
    def any_shared(self) -> bool:
        """Whether both platforms saw any one surfacing. Without that, nothing shows how many whales are missed."""
        return bool(self.trial_seen.any() or (self.outcome == SEEN_BY_BOTH).any())


class Matched(NamedTuple):
    """The outcome of matching."""

    partner: np.ndarray  # for each track, the other platform's track of the same whale, or -1
    events: Events
    first_track: np.ndarray  # the track of each initial sighting
    trial_track: np.ndarray  # the track that set each trial

    @property
    def duplicates(self) -> int:
        """How many whales were judged to be seen from both platforms."""
        return int((self.partner >= 0).sum()) // 2

    @property
    def counts(self) -> dict[str, int]:
        """How much data the likelihood has, by kind."""
        return {
            "tracks": len(self.partner),
            "duplicates": self.duplicates,
            "initial_sightings": len(self.events.leg),
            "trials": len(self.events.trial_leg),
            "successes": int(self.events.trial_seen.sum()),
        }


def match(every_track: Tracks, speed_m_s: np.ndarray, rules: Rules, searched: np.ndarray) -> Matched:
    """Pair the tracks, and split them into initial sightings and trials.

    Reports from behind the beam take no part, just as if the survey had been read from files. A platform is not on
    trial on a leg where it ``searched`` nothing.
    """
    tracks, kept_tracks = every_track.ahead()
    paired, places, window_s = pair_tracks(tracks, speed_m_s, rules)
    located, owner = np.flatnonzero(np.isfinite(places[:, 0])), tracks.owner

    # A report that lacks its distance or angle takes them from the rest of its track.
    distance, angle = tracks.distance_m.copy(), np.abs(tracks.angle_deg)
    gap = np.flatnonzero(np.isnan(distance + angle))
    across = np.abs(places[owner[gap], 0])
    ahead = np.maximum(places[owner[gap], 1] - speed_m_s[tracks.leg[owner[gap]]] * tracks.time_s[gap], 0)
    distance[gap], angle[gap] = np.hypot(across, ahead), np.degrees(np.arctan2(across, ahead))

    firsts, trials = np.empty((2, len(located)), np.int64), np.empty((3, len(tracks.time_s)), np.int64)
    how = window_s, rules.count_unshared_success, rules.trials_until_success
    whales, count = _split(tracks.time_s, tracks.start, located, paired, *how, firsts, trials)
    (first, twin), (report, seen, lead) = firsts[:, :whales], trials[:, :count]
    first_m, first_deg = (distance[first] + distance[twin]) / 2, (angle[first] + angle[twin]) / 2
    outcome = np.where(twin != first, SEEN_BY_BOTH, np.where(tracks.platform[owner[first]], SEEN_BY_B, SEEN_BY_A))

    near, far = rules.truncation_m or (-1.0, np.inf)
    kept = (first_m > near) & (first_m <= far)
    on_watch = searched[tracks.leg[lead], 1 - tracks.platform[lead]] > 0
    used = (distance[report] > near) & (distance[report] <= far) & on_watch
    report, lead = report[used], lead[used]
    events = Events(
        *(tracks.leg[owner[first[kept]]], first_m[kept], first_deg[kept], outcome[kept]),
        *(tracks.leg[lead], distance[report], angle[report], 1 - tracks.platform[lead], seen[used] == 1),
    )
    partner = np.full(len(every_track.leg), -1)
    partner[kept_tracks] = np.where(paired < 0, -1, kept_tracks[paired])
    return Matched(partner, events, kept_tracks[owner[first[kept]]], kept_tracks[lead])


@dataclass(frozen=True, eq=False, repr=False)
class Matches(results.Result):
    """The outcome of :func:`match_tracks`. In its tables, ``leg`` is a row of ``survey.effort``, counting from zero.

    Attributes
    ----------
    counts : pandas.Series
        The numbers of ``tracks``, ``duplicates``, ``initial_sightings``, ``trials`` and their ``successes``. Where
        labels of whales were ignored, also the ``true_duplicates``, and those that were ``missed`` or are ``false``.
    problems : tuple of str
        Those of the survey.
    """

    counts: pd.Series
    _matched: Matched
    _platforms: tuple[str, str] = PLATFORMS
    problems: tuple[str, ...] = ()

    @property
    def _seen_by(self) -> np.ndarray:
        return np.array([*self._platforms, "AB" if self._platforms == PLATFORMS else "+".join(self._platforms)])

    @property
    def initial_sightings(self) -> pd.DataFrame:
        """Each whale's first report, with its ``leg``, ``distance_m``, unsigned ``angle_deg`` and ``seen_by``.

        That is A, B or AB, or for platforms with other names, such as lower, upper or lower+upper.
        """
        events = self._matched.events
        place = {"leg": events.leg, "distance_m": events.distance_m, "angle_deg": events.angle_deg}
        return pd.DataFrame(place | {"seen_by": self._seen_by[events.outcome - SEEN_BY_A]})

    @property
    def trials(self) -> pd.DataFrame:
        """The Bernoulli trials, with ``leg``, ``distance_m``, ``angle_deg``, the ``platform`` on trial and ``seen``."""
        events = self._matched.events
        place = {"leg": events.trial_leg, "distance_m": events.trial_distance_m, "angle_deg": events.trial_angle_deg}
        return pd.DataFrame(
            place | {"platform": np.array(self._platforms)[events.trial_platform], "seen": events.trial_seen}
        )

    def summary(self) -> pd.DataFrame:
        """The ``count`` of each kind."""
        return self.counts.to_frame("count")

    def plot(self, ax: "results.Axes | None" = None) -> "results.Figure":
        """Where the initial sightings lay, with port folded onto starboard, and who made them."""
        figure, ax = results.panel(ax, height_in=3.6)
        first = self.initial_sightings
        across, ahead = (first["distance_m"] * along(np.radians(first["angle_deg"])) for along in (np.sin, np.cos))
        labels = (*self._platforms, "Both")
        for number, (who, label, marker) in enumerate(zip(self._seen_by, labels, "o^s", strict=True)):
            theirs = first["seen_by"] == who
            ax.plot(ahead[theirs], across[theirs], marker, color=f"C{number}", markersize=2.5, alpha=0.7, label=label)
        ax.set(xlabel="Ahead of the ship (m)", ylabel="From the track line (m)", xlim=(0, None), ylim=(0, None))
        legend = ax.legend(ax.lines[-3:], labels, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), markerscale=2)
        for text in legend.get_texts():
            text.set_parse_math(False)
        return figure

    def _title(self) -> str:
        return "Matched tracks"


def match_tracks(survey: Survey, rules: Rules | None = None, *, ignore_labels: bool = False) -> Matches:
    """Pair the two platforms' tracks, and split them into initial sightings and trials, just as :func:`fit` does.

    Parameters
    ----------
    survey : Survey
        The data. If its sightings have a ``whale`` column, that says which tracks are one whale.
    rules : Rules, optional
        Truncation and matching.
    ignore_labels : bool
        Whether to match by the rules in spite of a ``whale`` column, and count the mistakes against it.

    Examples
    --------
    >>> from whalecore import hazard
    >>> survey = hazard.example_scenario().simulate(seed=1, matched=True)
    >>> counts = hazard.match_tracks(survey, ignore_labels=True).counts
    >>> bool(counts["missed"] < 0.05 * counts["true_duplicates"])
    True
    """
    checks.instance("survey", survey, Survey)
    rules = Rules() if rules is None else checks.instance("rules", rules, Rules)
    tracks = survey.tracks
    matched = match(tracks._replace(whale=None) if ignore_labels else tracks, survey.speed_m_s, rules, survey.searched)
    counts = matched.counts
    if ignore_labels and tracks.whale is not None:
        # A track that lies wholly behind the beam takes no part, so it is no missed duplicate.
        ahead = np.isin(np.arange(len(tracks.leg)), tracks.ahead()[1])
        whale = np.where(ahead, tracks.whale, -1 - np.arange(len(ahead)))
        true = len(whale) - len(np.unique(whale))
        right = int(np.sum((whale == whale[matched.partner]) & (matched.partner >= 0))) // 2
        counts |= {"true_duplicates": true, "missed": true - right, "false": matched.duplicates - right}
    return Matches(pd.Series(counts), matched, survey.platforms, survey.problems)


@compiled()
def _nearest(time: np.ndarray, first: int, stop: int, moment: float) -> int:
    """The report k, from ``first`` up to ``stop``, with the least |tₖ − moment|."""
    nearest = first
    for k in range(first + 1, stop):
        if abs(time[k] - moment) < abs(time[nearest] - moment):
            nearest = k
    return nearest


@compiled()
def _split(
    time: np.ndarray,
    start: np.ndarray,
    located: np.ndarray,
    partner: np.ndarray,
    window: float,
    unshared: bool,
    until_success: bool,
    firsts: np.ndarray,
    trials: np.ndarray,
) -> tuple[int, int]:
    """Split each whale's reports into the initial sighting of eq. 5 and later Bernoulli trials, and count both.

    Each later report of the platform that saw it first is a trial of the other platform. That succeeds if it has a
    report within ``window`` of that one. ``firsts`` receives the first report, and the other platform's report of that
    surfacing or else the first again. ``trials`` receives each trial's report, its outcome and the track that set it.
    """
    whales = count = 0
    for lead in located:
        first, stop, other = start[lead], start[lead + 1], partner[lead]
        twin, success = first, -1
        if other >= 0:
            joined = start[other]  # the second platform's first report
            if time[joined] < time[first] or (time[joined] == time[first] and other < lead):
                continue
            nearest = _nearest(time, first, stop, time[joined])
            while until_success and abs(time[nearest] - time[joined]) > window and joined + 1 < start[other + 1]:
                joined += 1
                nearest = _nearest(time, first, stop, time[joined])
            if abs(time[nearest] - time[joined]) <= window:
                stop = nearest
                if nearest == first:
                    twin = joined
                else:
                    success = nearest
            elif not until_success:
                stop = nearest + 1 if time[nearest] < time[joined] else nearest
                success = joined if unshared else -1
        firsts[0, whales], firsts[1, whales] = first, twin
        whales += 1
        for k in range(first + 1, stop):
            trials[0, count], trials[1, count], trials[2, count] = k, 0, lead
            count += 1
        if success >= 0:
            trials[0, count], trials[1, count], trials[2, count] = success, 1, lead
            count += 1
    return whales, count

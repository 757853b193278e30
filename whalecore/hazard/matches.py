"""Show what the matching makes of a survey: the data of the likelihood, and its mistakes where the whales are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.hazard.detection import KNOT_M_S
from whalecore.hazard.matching import Matched, Rules, match, matching_errors
from whalecore.hazard.records import SEEN_BY_A
from whalecore.hazard.survey import PLATFORMS, Survey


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
        """Each whale's first report: ``leg``, ``distance_m``, unsigned ``angle_deg`` and ``seen_by``.

        That is A, B or AB, or for platforms with other names, such as lower, upper or lower+upper.
        """
        events = self._matched.events
        place = {"leg": events.leg, "distance_m": events.distance_m, "angle_deg": events.angle_deg}
        return pd.DataFrame(place | {"seen_by": self._seen_by[events.outcome - SEEN_BY_A]})

    @property
    def trials(self) -> pd.DataFrame:
        """The Bernoulli trials: ``leg``, ``distance_m``, ``angle_deg``, the ``platform`` on trial, and ``seen``."""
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
    tracks, speed_m_s = survey._tracks, survey.effort["speed_kn"].to_numpy(float) * KNOT_M_S
    matched = match(tracks._replace(whale=None) if ignore_labels else tracks, speed_m_s, rules, survey._searched)
    counts = matched.counts
    if ignore_labels and tracks.whale is not None:
        # A track that lies wholly behind the beam takes no part, so it is no missed duplicate.
        ahead = np.isin(np.arange(len(tracks.leg)), tracks.ahead()[1])
        whale = np.where(ahead, tracks.whale, -1 - np.arange(len(ahead)))
        counts |= zip(("true_duplicates", "missed", "false"), matching_errors(matched.partner, whale), strict=True)
    return Matches(pd.Series(counts), matched, survey.platforms, survey.problems)

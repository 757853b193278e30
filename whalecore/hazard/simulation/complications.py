"""What a simulated survey may have that the pure hazard model lacks."""

from dataclasses import dataclass, field

import numpy as np

from whalecore import checks
from whalecore.errors import InputError


@dataclass(frozen=True, kw_only=True, eq=False)
class Complications:
    """The ways in which a simulated survey departs from the pure hazard model. Each is off by default.

    Parameters
    ----------
    distance_error : tuple of float, optional
        (a, b, c) of eq. 10: a true distance r is reported as ``a r exp(b r**c Z)``, with Z standard normal.
    angle_error : tuple of float, optional
        (a, b, c, d) of eq. 11: a true angle θ is reported as ``a θ + b exp(c min(abs(θ), d)) Z``.
    time_error : tuple of float, optional
        The mean and SD of the delay before a report, in seconds (eq. 12).
    tracking : float
        The chance that a platform reports each later surfacing of a whale that it has seen.
    missing : tuple of float
        The chance that the distance or the angle is missing, from a track's first report and from a later one.
    dive_times_s : array_like, optional
        Successive intervals between surfacings, in place of a Poisson process. They are rescaled to the model's
        surfacing rate, and each whale joins the series at a random moment.
    surfacing_rate_cv : float
        The CV of the true surfacing rate about the one that the analysis assumes, from one survey to the next.
    cue_sd : float
        The SD of the log of a factor on ρr that varies from surfacing to surfacing, and that both platforms share.
    swim_speed_m_s : float
        The speed at which each whale swims, in a straight line on a random heading.
    keep_behind_beam : bool
        What ``angle_error`` does at the beam. By default a report is kept if its reported angle is ahead of the beam,
        wherever the whale really was, so overstated angles lose whales from the count. With True, whales are seen only
        while truly ahead, as eq. 3 has it, and all are counted. Either way, only reports from ahead are matched and
        fitted, and :func:`read_survey` keeps only those.
    avoidance : tuple of float, optional
        A distance in metres and a speed in m/s. A whale that the ship comes this near to swims off at that speed,
        straight away from where the ship then is, and holds that course. It dives as before.
    flee_sideways : bool
        Whether a whale that avoids the ship swims away from the track line instead, at right angles to it.
    track_splitting : float
        The chance that a track of several reports is broken in two, so that its platform counts the whale twice.
        The later part is labelled as another whale.
    track_merging : tuple of float, optional
        A distance in metres and a chance. A track is joined, with that chance, to its platform's track of the last
        whale that the ship passed, if the two whales lie that near each other. It takes that whale's label.

    Examples
    --------
    >>> from whalecore import hazard
    >>> from dataclasses import replace
    >>> patchy_reports = hazard.Complications(missing=(0.5, 0.5))
    >>> survey = replace(hazard.example_scenario(), complications=patchy_reports).simulate(seed=1)
    >>> bool(survey.sightings["distance_m"].isna().any())
    True
    """

    distance_error: tuple[float, float, float] | None = None
    angle_error: tuple[float, float, float, float] | None = None
    time_error: tuple[float, float] | None = None
    tracking: float = 1.0
    missing: tuple[float, float] = (0.0, 0.0)
    dive_times_s: np.ndarray | None = field(default=None, repr=False)
    surfacing_rate_cv: float = 0.0
    cue_sd: float = 0.0
    swim_speed_m_s: float = 0.0
    keep_behind_beam: bool = False
    avoidance: tuple[float, float] | None = None
    flee_sideways: bool = False
    track_splitting: float = 0.0
    track_merging: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            "missing": tuple(checks.numbers("missing", self.missing, length=2, at_least=0, at_most=1).tolist()),
            "swim_speed_m_s": checks.number("swim_speed_m_s", self.swim_speed_m_s, at_least=0),
        }
        for name, length in (("distance_error", 3), ("angle_error", 4), ("time_error", 2)):
            if getattr(self, name) is not None:
                checked[name] = tuple(checks.numbers(name, getattr(self, name), length=length).tolist())
        for name in ("avoidance", "track_merging"):
            if getattr(self, name) is not None:
                checked[name] = tuple(checks.numbers(name, getattr(self, name), length=2, at_least=0).tolist())
        if self.track_merging is not None:
            checks.number("the chance in track_merging", list(self.track_merging)[1], at_most=1)
        if self.distance_error is not None:
            checks.number("the factor in distance_error", list(self.distance_error)[0], above=0)
        for name in ("tracking", "surfacing_rate_cv", "cue_sd", "track_splitting"):
            checked[name] = checks.number(name, getattr(self, name), at_least=0, at_most=1)
        if self.dive_times_s is not None:
            checked["dive_times_s"] = dives = checks.array("dive_times_s", self.dive_times_s, (1,)).copy()
            if not len(dives) or dives.min() <= 0:
                raise InputError("dive_times_s must be a list of positive numbers")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

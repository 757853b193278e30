"""Sail a survey through simulated whales, with as many of a real survey's complications as are asked for."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from whalecore import checks
from whalecore.compiling import compiled
from whalecore.errors import InputError
from whalecore.hazard.design import Design
from whalecore.hazard.records import Tracks, run_bounds

MAX_SURFACINGS = 50_000_000  # expected within sight of the ship in one survey
_TAIL = 9.0  # whales are simulated out to this many multiples of 1/λr past ρr
_CLUSTER_SDS = 4.5
_CUE_SDS = 3.0
_ASTERN = 0.6  # with errors in angle, whales are followed until they are this far astern for each metre across
_MOMENTS_PER_DIVE = 20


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

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            "missing": tuple(checks.numbers("missing", self.missing, length=2, at_least=0, at_most=1).tolist()),
            "swim_speed_m_s": checks.number("swim_speed_m_s", self.swim_speed_m_s, at_least=0),
        }
        for name, length in (("distance_error", 3), ("angle_error", 4), ("time_error", 2)):
            if getattr(self, name) is not None:
                checked[name] = tuple(checks.numbers(name, getattr(self, name), length=length).tolist())
        if self.distance_error is not None:
            checks.number("the factor in distance_error", list(self.distance_error)[0], above=0)
        for name in ("tracking", "surfacing_rate_cv", "cue_sd"):
            checked[name] = checks.number(name, getattr(self, name), at_least=0, at_most=1)
        if self.dive_times_s is not None:
            checked["dive_times_s"] = dives = checks.array("dive_times_s", self.dive_times_s, (1,)).copy()
            if not len(dives) or dives.min() <= 0:
                raise InputError("dive_times_s must be a list of positive numbers")
        for name, value in checked.items():
            object.__setattr__(self, name, value)


class Whales(NamedTuple):
    """The whales of each block: a Neyman-Scott process, or a Poisson process where the cluster size is NaN."""

    density_km2: np.ndarray
    cluster_size: np.ndarray
    radius_km: np.ndarray
    size_shares: np.ndarray  # by class of size and block; each "whale" is then a group


class Simulator:
    """One survey design, hazard and population, from which surveys are drawn.

    A block's legs lie end to end on a straight line. A whale belongs to the leg on which it passes abeam.
    """

    def __init__(
        self, design: Design, coefficients: np.ndarray, rate: float, whales: Whales, complications: Complications
    ) -> None:
        self.design, self.rate, self.whales, self.complications = design, rate, whales, complications
        self.hazards, self.slope = design.hazards(coefficients), float(coefficients[-1])
        self.stratum = design.row_stratum
        swim = complications.swim_speed_m_s
        if swim > 0.8 * design.speed_m_s.min():
            raise InputError(f"swim_speed_m_s is {swim:g}, and must be at most 0.8 of the ship's lowest speed")
        strongest = np.exp(_CUE_SDS * complications.cue_sd)
        self.reach_m = self.hazards[self.stratum, :, 0].max(axis=1) * strongest + _TAIL / self.slope
        leg_reach_m = self.reach_m.reshape(design.classes, -1).max(axis=0)
        self.strip_km = leg_reach_m / np.sqrt(1 - (swim / design.speed_m_s) ** 2) / 1000
        self.block_strip_km = np.zeros(len(design.area_km2))
        np.maximum.at(self.block_strip_km, design.leg_block, self.strip_km)
        self.block_length_km = design.by_block(design.length_km)
        self.leg_start_km = np.cumsum(design.length_km) - design.length_km
        self.block_start_km = np.cumsum(self.block_length_km) - self.block_length_km

        passing = whales.density_km2[design.leg_block] * 2 * self.block_strip_km[design.leg_block] * design.length_km
        expected = float(passing @ (1 + rate * leg_reach_m / (design.speed_m_s - swim)))
        if not (self.slope > 0 and expected <= MAX_SURFACINGS):
            raise InputError(
                f"these coefficients and abundances put about {expected:.2g} surfacings within sight of the ship, and "
                f"the simulator takes at most {MAX_SURFACINGS:,}"
            )
        margin = _CLUSTER_SDS * whales.radius_km
        self.centres = np.nan_to_num(
            whales.density_km2
            / whales.cluster_size
            * (self.block_length_km + 2 * margin)
            * 2
            * (self.block_strip_km + margin)
        )
        if self.centres.sum() > MAX_SURFACINGS:
            raise InputError(
                f"these sizes and radii need about {self.centres.sum():.2g} clusters, and the simulator takes at most "
                f"{MAX_SURFACINGS:,}. Clusters so thin are a Poisson process: give NaN for both"
            )
        dives = complications.dive_times_s
        self.dives = np.empty(0) if dives is None else dives / dives.mean()
        # The dive under way at evenly spaced moments of the series: a long one is more often found in progress.
        ends = np.rint(np.cumsum(self.dives) * max(_MOMENTS_PER_DIVE, 10_000 / max(1, len(self.dives))))
        numbers = np.arange(len(ends), dtype=np.min_scalar_type(len(ends)))  # small, to stay in the processor's cache
        self.dive_under_way = np.repeat(numbers, np.diff(ends, prepend=0).astype(int))

    def draw_rate(self, rng: np.random.Generator) -> float:
        """The true surfacing rate of one survey."""
        sd = np.sqrt(np.log1p(self.complications.surfacing_rate_cv**2))
        return self.rate * float(np.exp(sd * rng.standard_normal() - sd * sd / 2))

    def draw(self, rng: np.random.Generator, rate: float | None = None) -> Tracks:
        """One survey's tracks, with their true whales."""
        rate = self.draw_rate(rng) if rate is None else rate
        leg, across_m, along_m = self._place_whales(rng)
        size = self._draw_sizes(rng, leg)
        whale, platform, time, distance, angle = self._watch(rng, rate, leg, self.design.rows(leg, size), across_m)
        time += along_m[whale] / self.design.speed_m_s[leg[whale]]
        # A whale seen before its leg began is moved along the leg, just far enough for the clock to be running.
        earliest = np.zeros(len(leg))
        np.minimum.at(earliest, whale, time)
        time -= earliest[whale]
        time, distance, angle = self._misreport(rng, time, distance, angle)

        track = 2 * whale + platform
        order = np.argsort(track + 1j * time, kind="stable")  # by track and then time, which they nearly are already
        if not self.complications.keep_behind_beam:
            order = order[np.abs(angle[order]) <= 90]
        track, time, distance, angle = track[order], time[order], distance[order], angle[order]
        start, uniform = run_bounds(track), rng.random(len(track))
        first, chance = start[:-1], np.full(len(track), self.complications.missing[1])
        chance[first] = self.complications.missing[0]
        distance[uniform < chance / 2] = np.nan
        angle[(uniform >= chance / 2) & (uniform < chance)] = np.nan
        whale, platform = np.divmod(track[first], 2)
        return Tracks(time, distance, angle, start, leg[whale], platform, whale, None if size is None else size[whale])

    def _draw_sizes(self, rng: np.random.Generator, leg: np.ndarray) -> np.ndarray | None:
        """The size of the group on each of these legs, if the hazard depends on it."""
        if self.design.sizes is None:
            return None
        at_most = np.cumsum(self.whales.size_shares[:-1], axis=0)[:, self.design.leg_block[leg]]
        return self.design.sizes[(rng.random(len(leg)) > at_most).sum(axis=0)]

    def _place_whales(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The leg of each whale within sight, and its metres across and along that leg as it passes abeam."""
        density, size, radius, _ = self.whales
        length, strip, blocks = self.block_length_km, self.block_strip_km, np.arange(len(density))
        clustered = np.isfinite(size)
        poisson_block = np.repeat(blocks, rng.poisson(np.where(clustered, 0, density * length * 2 * strip)))
        poisson_across = strip[poisson_block] * rng.uniform(-1, 1, len(poisson_block))
        poisson_along = length[poisson_block] * rng.random(len(poisson_block))

        # A cluster may be far wider than the strip, so only those of its whales that fall in the strip are drawn.
        margin = _CLUSTER_SDS * radius
        centre_block = np.repeat(blocks, rng.poisson(self.centres))
        edge, sd, count = strip[centre_block], radius[centre_block], len(centre_block)
        centre_across = (strip + margin)[centre_block] * rng.uniform(-1, 1, count)
        centre_along = (length + 2 * margin)[centre_block] * rng.random(count) - margin[centre_block]
        low, high = ndtr((-edge - centre_across) / sd), ndtr((edge - centre_across) / sd)
        parent = np.repeat(np.arange(count), rng.poisson(size[centre_block] * (high - low)))
        spread = sd[parent]
        across = centre_across[parent] + spread * ndtri(low[parent] + (high - low)[parent] * rng.random(len(parent)))
        along = centre_along[parent] + spread * rng.standard_normal(len(parent))

        block = np.concatenate([poisson_block, centre_block[parent]])
        across, along = np.concatenate([poisson_across, across]), np.concatenate([poisson_along, along])
        inside = ((along > 0) & (along < length[block])).nonzero()[0]
        along = (along + self.block_start_km[block])[inside]
        order = np.argsort(along)
        across, along = across[inside[order]], along[order]
        # There are fewer legs than whales, so it is the legs that are searched for.
        leg = np.bincount(np.searchsorted(along, self.leg_start_km), minlength=len(along) + 1)[:-1].cumsum() - 1
        near = (np.abs(across) < self.strip_km[leg]).nonzero()[0]
        leg = leg[near]
        return leg, 1000 * across[near], 1000 * (along[near] - self.leg_start_km[leg])

    def _watch(
        self, rng: np.random.Generator, rate: float, leg: np.ndarray, row: np.ndarray, across_m: np.ndarray
    ) -> list[np.ndarray]:
        """Each report's whale and platform, and its true time (zero abeam), distance and angle."""
        options, speed = self.complications, self.design.speed_m_s[leg]
        closing, drift = speed, np.zeros(len(leg))
        if options.swim_speed_m_s:
            # The ship meets more of the whales that swim towards it, in proportion to the closing speed.
            heading = rng.uniform(0, 2 * np.pi, len(leg))
            heading += np.pi * (rng.random(len(leg)) < options.swim_speed_m_s * np.cos(heading) / speed)
            closing, drift = speed - options.swim_speed_m_s * np.cos(heading), options.swim_speed_m_s * np.sin(heading)
        # The whale comes within reach at the earlier root of (across + drift t)² + (closing t)² = reach².
        squared = closing**2 + drift**2
        root = np.sqrt(np.maximum(squared * self.reach_m[row] ** 2 - (closing * across_m) ** 2, 0))
        arrival = np.minimum((-across_m * drift - root) / squared, 0)
        if len(self.dives):
            place = self.dive_under_way[rng.integers(len(self.dive_under_way), size=len(leg))].astype(np.int64)
            first = arrival + self.dives[place] * rng.random(len(leg)) / rate
        else:
            place, first = np.zeros(len(leg), np.int64), arrival + rng.standard_exponential(len(leg)) / rate
        ahead_only = options.angle_error is None or options.keep_behind_beam
        last = np.abs(across_m) / closing * (0.0 if ahead_only else _ASTERN)
        reports = np.empty((int(3 * rate * (last - arrival).sum()) + 2_000, 5))
        count = _surface(
            *(rng, across_m, closing, drift, first, last, place, self.stratum[row], self.hazards, self.dives, reports),
            *map(float, (self.slope, self.design.strata.angle_slope, rate, options.tracking, options.cue_sd)),
        )
        if count < 0:
            raise RuntimeError("the dive series gave far more surfacings than its mean implies")
        whale, platform, *measured = reports[:count].T.copy()
        return [whale.astype(np.int64), platform.astype(np.int64), *measured]

    def _misreport(
        self, rng: np.random.Generator, time: np.ndarray, distance: np.ndarray, angle: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Eqs. 10-12."""
        options, noise = self.complications, rng.standard_normal((3, len(time)))
        if options.distance_error is not None:
            factor, sd, power = options.distance_error
            distance = factor * distance * np.exp(noise[0] * sd * distance**power)
        if options.angle_error is not None:
            factor, sd, growth, cap = options.angle_error
            angle = factor * angle + noise[1] * sd * np.exp(growth * np.minimum(np.abs(angle), cap))
        if options.time_error is not None:
            time = time + np.maximum(0, options.time_error[0] + options.time_error[1] * noise[2])
        return time, distance, angle


@compiled(error_model="numpy")
def _surface(
    rng: np.random.Generator,
    across: np.ndarray,
    closing: np.ndarray,
    drift: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    place: np.ndarray,
    stratum: np.ndarray,
    hazards: np.ndarray,
    dives: np.ndarray,
    reports: np.ndarray,
    slope: float,
    angle_slope: float,
    rate: float,
    tracking: float,
    cue_sd: float,
) -> int:
    """Follow each whale until it has passed, and write the reports. Returns their number, or -1 if they do not fit."""
    count, strong, strongest = 0, np.exp(cue_sd * 1.5), np.exp(cue_sd * _CUE_SDS)
    for whale in range(len(across)):
        time, dive, aware = first[whale], place[whale], 0  # aware has a bit for each platform that has seen it
        c, abeam, sideways, speed, end = stratum[whale], across[whale], drift[whale], closing[whale], last[whale]
        range_a, range_b, level_a, level_b = hazards[c, 0, 0], hazards[c, 1, 0], hazards[c, 0, 2], hazards[c, 1, 2]
        longest = range_a if range_a > range_b else range_b
        ceiling = (level_a if level_a > level_b else level_b) * (1 + 1 / (1 + (slope * longest) ** 2))
        while time < end:
            x, y = abeam + sideways * time, -speed * time
            distance, cue, size, phase = np.sqrt(x * x + y * y), 1.0, 0.0, 0.0
            if cue_sd > 0:  # Box and Muller's draws, and a bound on the cue: a size up to 0.67 gives under 1.5 SDs
                size, phase = rng.random(), rng.random()
                cue += (abs(phase - 0.5) >= 0.25) * (strong - 1 + (size > 0.67) * (strongest - strong))
            draw_a, draw_b, z = rng.random(), rng.random(), slope * (distance - cue * longest)
            # Both hazards are below ceiling / (1 + exp(z)), and exp(z) is above its cubic. That settles most cases.
            least = draw_a if draw_a < draw_b else draw_b
            if (aware > 0) | (least * (2 + z * (1 + z * (1 / 2 + z * (1 / 6)))) < ceiling):
                if cue_sd > 0:
                    normal = np.sqrt(-2 * np.log(1 - size)) * np.cos(2 * np.pi * phase)
                    cue = np.exp(cue_sd * (normal if normal < _CUE_SDS else _CUE_SDS) - cue_sd * cue_sd / 2)
                bearing = np.nan
                for side in range(2):
                    uniform, hazard = draw_b if side else draw_a, level_b if side else level_a
                    if aware & (side + 1):
                        hazard = tracking
                    elif uniform < hazard:
                        middle = cue * (range_b if side else range_a)
                        hazard *= (1 + np.exp(-slope * middle)) / (1 + np.exp(slope * (distance - middle)))
                    if not uniform < hazard:
                        continue
                    if np.isnan(bearing):
                        bearing = np.arctan2(x, y) * 180 / np.pi
                    if not aware & (side + 1):
                        middle = angle_slope * hazards[c, side, 1]
                        hazard *= (1 + np.exp(-middle)) / (1 + np.exp(angle_slope * abs(bearing) - middle))
                    if uniform < hazard:
                        if count == len(reports):
                            return -1
                        aware |= side + 1
                        reports[count, 0], reports[count, 1], reports[count, 2] = whale, side, time
                        reports[count, 3], reports[count, 4] = distance, bearing
                        count += 1
            if len(dives):
                dive = dive + 1 if dive + 1 < len(dives) else 0
                time += dives[dive] / rate
            else:
                time -= np.log(1 - rng.random()) / rate
    return count

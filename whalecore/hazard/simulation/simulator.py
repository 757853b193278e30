"""Sail a survey through simulated whales, with as many of a real survey's complications as are asked for."""

import numpy as np

from whalecore.errors import InputError
from whalecore.hazard.design import Design
from whalecore.hazard.simulation import mistracking
from whalecore.hazard.simulation.complications import Complications
from whalecore.hazard.simulation.scatter import Places, Scatter, Whales
from whalecore.hazard.survey.tracks import Tracks, run_bounds
from whalecore.vectormath import compiled

MAX_SURFACINGS = 50_000_000  # expected within sight of the ship in one survey
_TAIL = 9.0  # whales are simulated out to this many multiples of 1/λr past ρr
_CUE_SDS = 3.0
_ASTERN = 0.6  # with errors in angle, whales are followed until they are this far astern for each metre across
_MOMENTS_PER_DIVE = 20


class Simulator:
    """One survey design, hazard and population, from which surveys are drawn."""

    def __init__(
        self, design: Design, coefficients: np.ndarray, rate: float, whales: Whales, complications: Complications
    ) -> None:
        self.design, self.rate, self.whales, self.complications = design, rate, whales, complications
        self.hazards, self.slope = design.hazards(coefficients), float(coefficients[-1])
        self.stratum = design.row_stratum
        swim = complications.swim_speed_m_s
        flight = complications.avoidance[1] if complications.avoidance else 0.0
        for name, speed in (("swim_speed_m_s", swim), ("the speed in avoidance", flight)):
            if speed > 0.8 * design.speed_m_s.min():
                raise InputError(f"{name} is {speed:g}, and must be at most 0.8 of the ship's lowest speed")
        strongest = np.exp(_CUE_SDS * complications.cue_sd)
        self.reach_m = self.hazards[self.stratum, :, 0].max(axis=1) * strongest + _TAIL / self.slope
        leg_reach_m = self.reach_m.reshape(design.classes, -1).max(axis=0)
        self.scatter = Scatter(design, whales, leg_reach_m / np.sqrt(1 - (swim / design.speed_m_s) ** 2) / 1000)

        passing = (whales.density_km2 * 2 * self.scatter.block_strip_km)[design.leg_block] * design.length_km
        expected = float(passing @ (1 + rate * leg_reach_m / (design.speed_m_s - max(swim, flight))))
        if not (self.slope > 0 and expected <= MAX_SURFACINGS):
            raise InputError(
                f"these coefficients and abundances put about {expected:.2g} surfacings within sight of the ship, and "
                f"the simulator takes at most {MAX_SURFACINGS:,}"
            )
        if (clusters := self.scatter.centres.sum()) > MAX_SURFACINGS:
            raise InputError(
                f"these sizes and radii need about {clusters:.2g} clusters, and the simulator takes at most "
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
        leg, across_m, along_m = places = self._places(rng)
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
        size = None if size is None else size[whale]
        tracks = Tracks(time, distance, angle, start, leg[whale], platform, whale, size, unrounded=True)
        # These come last, so that one seed gives the same survey with and without them.
        if self.complications.track_merging:
            tracks = mistracking.merged(tracks, places, *self.complications.track_merging, rng)
        if self.complications.track_splitting:
            tracks = mistracking.split(tracks, self.complications.track_splitting, rng)
        return tracks

    def draw_counts(self, rng: np.random.Generator, rate: float | None = None) -> np.ndarray:
        """nA + nB by class of size and block, of the survey that `draw` would give. Most need no reports made."""
        options = self.complications
        if options.track_merging or options.track_splitting or not self._ahead_only:
            return self.design.counts(self.draw(rng, rate))
        rate = self.draw_rate(rng) if rate is None else rate
        leg, across_m, _ = self._places(rng)
        row = self.design.rows(leg, self._draw_sizes(rng, leg))
        whale, platform, *_ = self._watch(rng, rate, leg, row, across_m)
        seen = np.zeros((2, len(leg)), bool)
        seen[platform, whale] = True
        return self.design.count_rows(np.concatenate([row[seen[0]], row[seen[1]]]))

    def _places(self, rng: np.random.Generator) -> Places:
        """The whales on the sides that are searched. Where that is one, it is taken to be starboard."""
        places, one_side = self.scatter.draw(rng), self.design.searched.max(axis=1) < 1
        if not one_side.any():
            return places
        return Places(*(values[~one_side[places.leg] | (places.across_m > 0)] for values in places))

    @property
    def _ahead_only(self) -> bool:
        """Whether whales are seen only while they are truly ahead, and then always counted."""
        return self.complications.angle_error is None or self.complications.keep_behind_beam

    def _draw_sizes(self, rng: np.random.Generator, leg: np.ndarray) -> np.ndarray | None:
        """The size of the group on each of these legs, if the hazard depends on it."""
        if self.design.sizes is None:
            return None
        at_most = np.cumsum(self.whales.size_shares[:-1], axis=0)[:, self.design.leg_block[leg]]
        return self.design.sizes[(rng.random(len(leg)) > at_most).sum(axis=0)]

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
        astern = 0.0 if self._ahead_only else _ASTERN
        last, flight = np.abs(across_m) / closing * astern, np.empty((0, 3))
        if options.avoidance:
            flight, last = _flight(across_m, closing, drift, speed, last, astern, options)
        reports = np.empty((int(3 * rate * (last - arrival).sum()) + 2_000, 5))
        count = _surface(
            *(rng, across_m, closing, drift, flight, first, last, place),
            *(self.stratum[row], self.hazards, self.dives, reports),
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


def _flight(
    across: np.ndarray,
    closing: np.ndarray,
    drift: np.ndarray,
    ship_speed: np.ndarray,
    last: np.ndarray,
    astern: float,
    options: Complications,
) -> tuple[np.ndarray, np.ndarray]:
    """When each whale takes fright and how its velocity across and along then changes, and when it has passed."""
    within_m, speed = options.avoidance or (0.0, 0.0)
    squared, room = closing**2 + drift**2, (closing**2 + drift**2) * within_m**2 - (closing * across) ** 2
    moment = (-across * drift - np.sqrt(np.maximum(room, 0))) / squared
    flees = (room > 0) & (moment < 0)
    x, y = across + drift * moment, -closing * moment
    course = np.array([np.copysign(1, x), 0 * y]) if options.flee_sideways else np.array([x, y]) / max(within_m, 1e-9)
    sideways, forward = speed * course * flees
    abeam = moment + y / (ship_speed - forward)
    passed = abeam + astern * np.abs(x + sideways * (abeam - moment)) / (ship_speed - forward)
    change = np.column_stack([moment, sideways - drift, forward - ship_speed + closing])
    return change * flees[:, None], np.where(flees, passed, last)


@compiled()
def _surface(
    rng: np.random.Generator,
    across: np.ndarray,
    closing: np.ndarray,
    drift: np.ndarray,
    flight: np.ndarray,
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
    """Follow each whale until it has passed, and write the reports. Returns their number, or -1 if they do not fit.

    At time t the whale is at (across + drift t, −closing t). A platform that has not yet seen it sees a surfacing with
    the chance Q(r, θ) = μ Q1(r) Q2(θ) of eq. 6, and one that has reports it with the chance ``tracking``.
    """
    count, strong, strongest = 0, np.exp(cue_sd * 1.5), np.exp(cue_sd * _CUE_SDS)
    for whale in range(len(across)):
        time, dive, aware = first[whale], place[whale], 0  # aware has a bit for each platform that has seen it
        c, abeam, sideways, speed, end = stratum[whale], across[whale], drift[whale], closing[whale], last[whale]
        range_a, range_b, level_a, level_b = hazards[c, 0, 0], hazards[c, 1, 0], hazards[c, 0, 2], hazards[c, 1, 2]
        longest = range_a if range_a > range_b else range_b
        ceiling = (level_a if level_a > level_b else level_b) * (1 + 1 / (1 + (slope * longest) ** 2))
        while time < end:
            x, y = abeam + sideways * time, -speed * time
            if len(flight) and time > flight[whale, 0]:
                fleeing = time - flight[whale, 0]
                x, y = x + flight[whale, 1] * fleeing, y + flight[whale, 2] * fleeing
            distance, cue, size, phase = np.sqrt(x * x + y * y), 1.0, 0.0, 0.0
            if (
                cue_sd > 0
            ):  # uniforms for a Box-Muller normal, and a bound on the cue: a size up to 0.67 is under 1.5 SDs
                size, phase = rng.random(), rng.random()
                cue += (abs(phase - 0.5) >= 0.25) * (strong - 1 + (size > 0.67) * (strongest - strong))
            draw_a, draw_b, z = rng.random(), rng.random(), slope * (distance - cue * longest)
            # A squeeze test skips most surfacings: both hazards are below ceiling / (1 + exp(z)), and exp(z) is above
            # its Taylor cubic.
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

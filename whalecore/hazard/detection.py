"""The hazard probability of one platform, and the detection function and strip width that follow (eqs. 1-3, 6)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from whalecore import checks, vectormath
from whalecore.errors import InputError
from whalecore.vectormath import compiled, exponentiate

KNOT_M_S = 1852 / 3600
TAIL = 12.0  # integrals stop this many multiples of 1/λr past ρr, where the hazard is exp(-12) of its peak
_FEWEST_NODES = 16  # along a line; enough for most hazards
_SLOWEST_RATE, _FASTEST_RATE = 1 / 4000, 0.2  # per second: beaked whales come up hourly, and dolphins every 10 s


def rate_problems(rate: float) -> tuple[str, ...]:
    """The problem of a rate that no whale has."""
    means = f"surfacing_rate is per second, so {rate:g} means a surfacing every {1 / rate:,.{int(rate > 0.1)}f} s"
    if rate > _FASTEST_RATE:
        return (f"{means}, faster than any whale; if it is per minute, give {rate / 60:.3g}",)
    if rate < _SLOWEST_RATE:
        return (f"{means}, longer than whales stay down; was it divided by 60 once too often?",)
    return ()


def check_surfacing_rate(value: object) -> float:
    """Refuse a rate that cannot be per second, which is the usual slip."""
    name = "surfacing_rate (surfacings per second)"
    if (rate := checks.number(name, value, above=0)) > 1:
        raise InputError(
            f"{name} must be at most 1, not {rate:g}. If that is per minute, give {rate / 60:.3g}; if per hour, "
            f"{rate / 3600:.3g}; and if it is the mean dive time in seconds, {1 / rate:.3g}"
        )
    return rate


def _not_negative(name: str, values: ArrayLike) -> None:
    """Refuse a negative length or count. NaN passes, as a value that is not known."""
    numbers = np.asarray(values, float)
    if (numbers < 0).any():
        raise InputError(f"{name} must be zero or more, not {np.nanmin(numbers):g}")


def check_angle_slope(value: object) -> float:
    """Refuse a slope that the quadrature cannot follow."""
    return checks.number("angle_slope (per degree)", value, at_least=0.001, at_most=2)


@cache
def legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def falling_curve(value: ArrayLike, midpoint: ArrayLike, slope: float) -> np.ndarray:
    """Q1 or Q2 of eq. 6: a logistic curve, scaled to be 1 at zero."""
    middle = np.asarray(midpoint)
    with np.errstate(over="ignore"):
        return (1 + np.exp(-slope * middle)) / (1 + np.exp(slope * (np.asarray(value) - middle)))


def node_count(range_m: float, range_slope: float, angle_slope: float) -> int:
    """Enough Gauss-Legendre nodes to follow both curves of eq. 6: a sharper edge needs more."""
    return int(min(160, max(_FEWEST_NODES, 0.8 * (range_slope * range_m + TAIL)) + 60 * max(0.0, angle_slope - 0.1)))


def half_widths(
    hazards: np.ndarray, range_slope: float, angle_slope: float, which: np.ndarray, cues_per_m: np.ndarray
) -> np.ndarray:
    """Eq. 1 for many cases at once.

    Each row of ``hazards`` is (ρr, ρθ, μ). Case i has the hazard in row ``which[i]`` and α/v = ``cues_per_m[i]``.
    """
    nodes, weights = legendre(node_count(hazards[:, 0].max(), range_slope, angle_slope) + 6)
    angular = np.exp(angle_slope * np.degrees(np.arctan2(nodes[:, None], nodes))).ravel()
    range_m, angle_deg, level = np.ascontiguousarray(hazards.T, float)
    reach, near, front = range_m + TAIL / range_slope, np.exp(-range_slope * range_m), np.exp(-angle_slope * angle_deg)
    exposure, grid = np.empty((len(hazards), len(nodes))), np.hypot(nodes[:, None], nodes).ravel()
    _sum_lines(grid, angular, weights, reach, range_m, front, float(range_slope), np.empty((2, grid.size)), exposure)
    exposure *= (level * (1 + near) * (1 + front) * reach)[:, None]
    return -np.expm1(-cues_per_m[:, None] * exposure[which]) @ weights * reach[which]


@compiled(vectormath, fastmath={"reassoc", "contract"})
def _sum_lines(
    grid: np.ndarray,
    angular: np.ndarray,
    weights: np.ndarray,
    reach: np.ndarray,
    range_m: np.ndarray,
    front: np.ndarray,
    slope: float,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Sum the two logistic curves' product along each line of a square grid that reaches as far as each hazard does."""
    beyond, shape, count = work[0], work[1], len(weights)
    for row in range(len(out)):
        for at in range(len(grid)):
            beyond[at] = reach[row] * grid[at] - range_m[row]
        exponentiate(beyond, slope, shape)
        for at in range(len(grid)):
            shape[at] = 1 / ((1 + shape[at]) * (1 + front[row] * angular[at]))
        for line in range(count):
            total = 0.0
            for k in range(count):
                total += weights[k] * shape[line * count + k]
            out[row, line] = total


def reach_m(hazard: "Hazard") -> float:
    """The distance at which a hazard has vanished."""
    return hazard.range_m + TAIL / hazard.range_slope


@dataclass(frozen=True, kw_only=True)
class Hazard:
    """The hazard probability of one platform under one set of conditions (eq. 6 of Skaug et al. 2004).

    Parameters
    ----------
    range_m : float
        ρr, the distance at which the hazard has fallen by about half.
    angle_deg : float
        ρθ, the angle from the track line at which it has fallen by about half.
    level : float
        μ, the hazard at the observer.
    range_slope : float
        λr, the steepness of the fall with distance, per metre.
    angle_slope : float
        λθ, the steepness of the fall with angle, per degree.
    surfacing_rate : float
        α, a whale's surfacings per second.
    speed_kn : float
        v, the ship's speed in knots.

    Examples
    --------
    >>> from whalecore import hazard
    >>> shape = {"range_m": 700, "angle_deg": 80, "level": 0.3, "range_slope": 0.006}
    >>> one = hazard.Hazard(**shape, surfacing_rate=0.013, speed_kn=10)
    >>> round(one.half_width_m, -1)
    250.0
    >>> one.probability([0, 700], 0).round(2), one.detection([0, 500]).round(1)
    (array([0.3 , 0.15]), array([0.4, 0.3]))
    >>> bool(one.density(100, 500) > one.density(100, 1500))
    True
    """

    range_m: float
    angle_deg: float
    level: float
    range_slope: float
    angle_slope: float = 0.1
    surfacing_rate: float
    speed_kn: float

    def __post_init__(self) -> None:
        for name in ("range_m", "angle_deg", "range_slope", "speed_kn"):
            checks.number(name, getattr(self, name), above=0)
        checks.number("level", self.level, above=0, at_most=1)
        check_angle_slope(self.angle_slope)
        check_surfacing_rate(self.surfacing_rate)

    @property
    def problems(self) -> tuple[str, ...]:
        """That of a surfacing rate that no whale has."""
        return rate_problems(self.surfacing_rate)

    @property
    def _cues_per_m(self) -> float:
        return self.surfacing_rate / (self.speed_kn * KNOT_M_S)

    def probability(self, distance_m: ArrayLike, angle_deg: ArrayLike) -> np.ndarray:
        """Q(r, θ), the chance of seeing a surfacing by a whale not yet seen (eq. 6).

        The angle is from the bow. It may be signed or run from 0 to 360 degrees, so 350 is the same as -10.
        """
        _not_negative("distance_m", distance_m)
        turned = np.abs(angle_deg) % 360
        return self._probability(distance_m, np.minimum(turned, 360 - turned))

    def _probability(self, distance_m: ArrayLike, unsigned_deg: ArrayLike) -> np.ndarray:
        radial = falling_curve(distance_m, self.range_m, self.range_slope)
        return self.level * radial * falling_curve(unsigned_deg, self.angle_deg, self.angle_slope)

    def detection(self, perpendicular_m: ArrayLike, forward_m: ArrayLike = 0.0) -> np.ndarray:
        """g(x), the chance of seeing a whale at a perpendicular distance (eq. 3).

        With ``forward_m``, it is the chance of having seen the whale by the time it is that far ahead. A
        perpendicular distance may be negative, for port, but the model has nothing behind the beam.
        """
        _not_negative("forward_m", forward_m)
        nodes, weights = legendre(4 * node_count(self.range_m, self.range_slope, self.angle_slope))
        x, start = np.broadcast_arrays(np.abs(perpendicular_m), np.asarray(forward_m, float))
        y = start[..., None] + reach_m(self) * nodes
        hazard = self._probability(np.hypot(x[..., None], y), np.degrees(np.arctan2(x[..., None], y)))
        return -np.expm1(-self._cues_per_m * reach_m(self) * (hazard @ weights))

    def density(self, perpendicular_m: ArrayLike, forward_m: ArrayLike) -> np.ndarray:
        """f(x, y), the density of an initial sighting's position, with the two sides folded together (eq. 2)."""
        x, y = np.abs(perpendicular_m), np.asarray(forward_m)
        hazard = self._probability(np.hypot(x, y), np.degrees(np.arctan2(x, y)))
        return self._cues_per_m * hazard * (1 - self.detection(x, y)) / self.half_width_m

    @property
    def half_width_m(self) -> float:
        """w, the effective strip half-width (eq. 1)."""
        nodes, weights = legendre(4 * node_count(self.range_m, self.range_slope, self.angle_slope))
        return float(reach_m(self) * self.detection(reach_m(self) * nodes) @ weights)


def block_abundance(sightings: ArrayLike, length_km: ArrayLike, width_m: ArrayLike, area_km2: ArrayLike) -> np.ndarray:
    """The abundance of a block (eq. 9 of Skaug et al. 2004).

    Parameters
    ----------
    sightings : array_like
        nA + nB, the whales seen from platform A plus those seen from platform B.
    length_km : array_like
        L, the length of transect.
    width_m : array_like
        wA + wB, the sum of the platforms' mean effective strip half-widths.
    area_km2 : array_like
        The block's area.

    Returns
    -------
    array_like
        The estimates, as a pandas Series if the arguments are.

    Examples
    --------
    >>> from whalecore import hazard
    >>> float(hazard.block_abundance(10, length_km=100, width_m=500, area_km2=2000))
    200.0
    """
    given = {"sightings": sightings, "length_km": length_km, "width_m": width_m, "area_km2": area_km2}
    for name, values in given.items():
        _not_negative(name, values)
    searched_km2 = 2 * np.multiply(length_km, width_m) / 1000
    return np.multiply(sightings, area_km2) / searched_km2

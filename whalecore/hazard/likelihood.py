"""The log-likelihood of eqs. 2-7 and its exact gradient.

Eq. 2 times eq. 5 is (α/v) exp(-(α/v) H) / w times the two platforms' Bernoulli probabilities, where H integrates the
combined hazard along the whale's path so far. So every term is either a Bernoulli trial or an integral along a line
parallel to the track. Legs with the same conditions form a stratum and share the lines that give w.

A stratum has seven predictors: log ρr, log ρθ and logit μ for platform A, the same for B, and λr.
"""

from typing import NamedTuple

import numpy as np

from whalecore.hazard.detection import TAIL, legendre, node_count
from whalecore.hazard.trials import SEEN_BY_A, SEEN_BY_B, Events
from whalecore.vectormath import compiled, exponentiate, to_polar

PREDICTORS = 7
RANGE_A, RANGE_B, RANGE_SLOPE = 0, 3, 6  # positions among the predictors; the angle and the level follow each range
BY_PLATFORM = slice(RANGE_SLOPE)

# A platform's hazard is Q = peak p s, where p = 1 / (1 + near exp(λr r)) and s = 1 / (1 + front exp(λθ θ)). Its
# curve holds those three constants, p and s at zero, ρr, λθ ρθ and 1 - μ.
_CURVE_TERMS = 8
_PEAK, _NEAR, _FRONT, _P0, _S0, _RANGE, _ANGLE, _MISS = range(_CURVE_TERMS)


class Strata(NamedTuple):
    """How the coefficients act on each leg."""

    matrix: np.ndarray  # (strata, 7, coefficients): the predictors are matrix @ coefficients + offset
    offset: np.ndarray  # (strata, 7); that of λr is zero
    cell: np.ndarray  # each leg's cell: legs with one stratum and one speed
    cell_stratum: np.ndarray
    cell_cues_per_m: np.ndarray  # α/v
    angle_slope: float


class Likelihood:
    """The log-likelihood of some events, on quadrature nodes that ``prepare`` lays out for nearby coefficients.

    ``window_m`` makes each initial sighting conditional on a distance within it; ``strip_m``, its alternative,
    on a perpendicular distance within that. ``accuracy`` multiplies the number of nodes and lengthens the tail.
    """

    def __init__(
        self,
        strata: Strata,
        events: Events,
        window_m: tuple[float, float] | None = None,
        accuracy: float = 1.0,
        strip_m: float = np.inf,
    ) -> None:
        self.strata, self.angle_slope, self.accuracy = strata, float(strata.angle_slope), accuracy
        self.window_m, self.strip_m = window_m or (0.0, np.inf), strip_m
        count = len(events.leg)
        cell = strata.cell[np.concatenate([events.leg, events.trial_leg])]
        used, self.stratum = _renumbered(strata.cell_stratum[cell])
        self.matrix, self.offset = strata.matrix[used], strata.offset[used]
        self.flat_matrix = self.matrix.reshape(-1, self.matrix.shape[2])
        cells, self.cell = _renumbered(cell[:count])
        self.cell_stratum = np.searchsorted(used, strata.cell_stratum[cells])
        self.cell_cues_per_m = strata.cell_cues_per_m[cells]

        # For each event and platform: 1 if it saw the surfacing, 0 if it missed it, -1 if it was not on trial.
        self.seen = np.full((len(cell), 2), -1, np.int8)
        self.seen[:count, 0], self.seen[:count, 1] = events.outcome != SEEN_BY_B, events.outcome != SEEN_BY_A
        self.seen[np.arange(count, len(cell)), events.trial_platform] = events.trial_seen
        self.distance_m = np.concatenate([events.distance_m, events.trial_distance_m])
        self.angular = np.exp(self.angle_slope * np.concatenate([events.angle_deg, events.trial_angle_deg]))
        self._radial = np.empty(len(cell))
        radians = np.radians(events.angle_deg)
        self.across_m, self.ahead_m = events.distance_m * np.sin(radians), events.distance_m * np.cos(radians)

    def predictors(self, coefficients: np.ndarray) -> np.ndarray:
        """The seven predictors of each stratum that has events."""
        return self.flat_matrix.dot(coefficients).reshape(-1, PREDICTORS) + self.offset

    def nodes_cover(self, coefficients: np.ndarray) -> bool:
        """Whether the nodes still cover the hazard, without being spread too thinly over it."""
        range_m, slope = self._scale(coefficients)
        needed, covered = range_m * slope + self.tail, self.reach_m * slope
        return bool(((needed - 2.5 < covered) & (covered < 1.3 * needed)).all())

    def _scale(self, coefficients: np.ndarray) -> tuple[np.ndarray, float]:
        """The longer of the two platforms' ρr in each stratum, and λr."""
        predictors = self.predictors(coefficients)
        return np.exp(np.maximum(predictors[:, RANGE_A], predictors[:, RANGE_B])), predictors[0, RANGE_SLOPE]

    def prepare(self, coefficients: np.ndarray) -> None:
        """Lay out Gauss-Legendre nodes along every line, out to where these coefficients' hazard has vanished."""
        range_m, slope = self._scale(coefficients)
        self.tail = TAIL + 5 * (self.accuracy - 1)
        self.reach_m = range_m + self.tail / slope
        count = int(self.accuracy * node_count(range_m.max(), slope, self.angle_slope))
        across, ahead, self.width_weights = self._width_lines(count)

        strata, each = across.shape
        self.line_stratum = np.concatenate([np.repeat(np.arange(strata), each), self.stratum[: len(self.cell)]])
        x, y = np.concatenate([across.ravel(), self.across_m]), np.concatenate([ahead.ravel(), self.ahead_m])
        end_m = np.maximum(self.reach_m[self.line_stratum], np.sqrt(x * x + y * y) + 0.5 * self.tail / slope)
        self.line_length = np.sqrt(end_m**2 - x**2) - y
        nodes, self.node_weights = legendre(count)
        self.node_distance, self.node_angular, angle = np.empty((3, len(x), count))
        forward = y[:, None] + np.outer(self.line_length, nodes)
        to_polar(x.repeat(count), forward.ravel(), self.node_distance.ravel(), angle.ravel())
        exponentiate(angle.ravel(), self.angle_slope * 180 / np.pi, self.node_angular.ravel())
        self._node_radial, self._lines = forward, np.empty((len(x), 1 + PREDICTORS))  # working space

    def _width_lines(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lines whose chances of detection, weighted, add up to each stratum's w: x, starting y and weight.

        The width of whales first seen beyond a distance c comes from lines that start on the arc r = c. A window
        takes that for its far limit from that for its near limit.
        """
        near, far = self.window_m
        nodes, weights = legendre(count)
        span = np.maximum(np.minimum(self.reach_m, min(far, self.strip_m)) - near, 0.0)[:, None]
        pieces = [np.array([near + span * nodes, np.zeros((len(span), count)), span * weights])]
        for radius, sign, points in ((near, 1, count // 2), (far, -1, count // 2 + 2)):
            if 0 < radius < self.reach_m.max():
                nodes, weights = legendre(points)
                sin, cos = np.sin(nodes * np.pi / 2), np.cos(nodes * np.pi / 2)
                arc = radius * np.stack([sin, cos, sign * cos * weights * np.pi / 2])
                pieces.append(np.broadcast_to(arc[:, None], (3, len(span), points)))
        across, ahead, weight = np.concatenate(pieces, axis=2)
        return across, ahead, weight

    def evaluate(self, coefficients: np.ndarray, outer: bool = False) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood, its gradient and, if asked, the sum of the outer products of the events' scores."""
        predictors, lines = self.predictors(coefficients), self._lines
        slope, curves = predictors[0, RANGE_SLOPE], np.empty((len(predictors), 2, _CURVE_TERMS))
        _fill_curves(predictors, slope, self.angle_slope, curves)
        exponentiate(self.node_distance.ravel(), slope, self._node_radial.ravel())
        _integrate_lines(
            *(curves, slope, self.line_stratum, self.line_length, self.node_weights),
            *(self.node_distance, self._node_radial, self.node_angular, lines),
        )
        widths = np.zeros((len(self.cell_stratum), 1 + PREDICTORS))
        _integrate_widths(lines, self.width_weights, self.cell_stratum, self.cell_cues_per_m, widths)
        exponentiate(self.distance_m, slope, self._radial)
        gradient = np.zeros(predictors.shape)
        products = np.zeros((len(predictors) if outer else 0, PREDICTORS, PREDICTORS))
        value = _add_events(
            *(curves, slope, self.stratum, self.distance_m, self._radial, self.angular, self.seen),
            *(self.cell, self.cell_cues_per_m, lines[self.width_weights.size :], widths, gradient, products),
        )
        flat = self.flat_matrix
        with np.errstate(all="ignore"):
            half = flat.T.dot((products @ self.matrix).reshape(flat.shape)) if outer else np.empty((0, 0))
            return value, gradient.ravel().dot(flat), half + half.T


def _renumbered(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ones of some small whole numbers, and each number's place among them. np.unique would sort them."""
    present = np.bincount(numbers) > 0
    return np.flatnonzero(present), (present.cumsum() - 1)[numbers]


@compiled()
def _fill_curves(predictors: np.ndarray, slope: float, angle_slope: float, out: np.ndarray) -> None:
    """The terms of eq. 6 that depend only on the stratum and the platform.

    near = exp(−λr ρr), front = exp(−λθ ρθ) and peak = μ (1 + near) (1 + front).
    """
    for c in range(len(predictors)):
        for side in range(2):
            range_m, angle = np.exp(predictors[c, 3 * side]), angle_slope * np.exp(predictors[c, 3 * side + 1])
            near, front, odds = np.exp(-slope * range_m), np.exp(-angle), np.exp(predictors[c, 3 * side + 2])
            out[c, side, _RANGE], out[c, side, _ANGLE], out[c, side, _MISS] = range_m, angle, 1 / (1 + odds)
            out[c, side, _NEAR], out[c, side, _FRONT] = near, front
            out[c, side, _P0], out[c, side, _S0] = 1 / (1 + near), 1 / (1 + front)
            out[c, side, _PEAK] = odds / (1 + odds) * (1 + near) * (1 + front)


@compiled(fastmath={"reassoc", "contract"})  # so that the sums can be vectorised
def _integrate_lines(
    curves: np.ndarray,
    slope: float,
    stratum: np.ndarray,
    length: np.ndarray,
    weights: np.ndarray,
    distance: np.ndarray,
    radial: np.ndarray,
    angular: np.ndarray,
    out: np.ndarray,
) -> None:
    """H = ∫ (QA + QB − QA QB) dy along each line (eq. 4), then its derivatives by the seven predictors.

    With p and s the logistic curves in distance and angle, Q is proportional to p s, and each derivative of log Q is
    linear in p, s or r (1 - p). So four weighted sums for each platform give them all. A name that ends in a
    or b is that platform's: ``only_a`` is the chance that it alone sees, and ``a``, ``a_p`` and ``a_s`` sum that, times
    1, p and s.
    """
    for line in range(len(stratum)):
        c = stratum[line]
        ra, ta, rb, tb = curves[c, 0, _NEAR], curves[c, 0, _FRONT], curves[c, 1, _NEAR], curves[c, 1, _FRONT]
        peak_a, peak_b = curves[c, 0, _PEAK], curves[c, 1, _PEAK]
        total = a = a_p = a_s = b = b_p = b_s = spread = 0.0
        for k in range(len(weights)):
            over_pa, over_sa = 1 + ra * radial[line, k], 1 + ta * angular[line, k]
            over_pb, over_sb = 1 + rb * radial[line, k], 1 + tb * angular[line, k]
            shape_a, shape_b = 1 / (over_pa * over_sa), 1 / (over_pb * over_sb)
            qa, qb = peak_a * shape_a, peak_b * shape_b
            sees_a, sees_b = weights[k] * qa, weights[k] * qb
            only_a, only_b = sees_a - sees_a * qb, sees_b - sees_b * qa
            psa, psb = only_a * shape_a, only_b * shape_b
            pa, pb = psa * over_sa, psb * over_sb
            total += sees_a + only_b
            a, a_p, a_s = a + only_a, a_p + pa, a_s + psa * over_pa
            b, b_p, b_s = b + only_b, b_p + pb, b_s + psb * over_pb
            spread += distance[line, k] * (only_a - pa + only_b - pb)
        scale = length[line]
        range_a = curves[c, 0, _RANGE] * (a * curves[c, 0, _P0] - a_p)
        range_b = curves[c, 1, _RANGE] * (b * curves[c, 1, _P0] - b_p)
        out[line, 0] = scale * total
        out[line, 1], out[line, 4] = scale * slope * range_a, scale * slope * range_b
        out[line, 2] = scale * curves[c, 0, _ANGLE] * (a * curves[c, 0, _S0] - a_s)
        out[line, 5] = scale * curves[c, 1, _ANGLE] * (b * curves[c, 1, _S0] - b_s)
        out[line, 3], out[line, 6] = scale * curves[c, 0, _MISS] * a, scale * curves[c, 1, _MISS] * b
        out[line, 7] = scale * (range_a + range_b - spread)


@compiled()
def _integrate_widths(
    lines: np.ndarray, weights: np.ndarray, stratum: np.ndarray, cues: np.ndarray, out: np.ndarray
) -> None:
    """log(α / v w) for each cell, where w = ∫ (1 − exp(−(α/v) H)) dx (eqs. 1 and 3), then its derivatives."""
    each = weights.shape[1]
    for cell in range(len(stratum)):
        width = 0.0
        for k in range(each):
            line = stratum[cell] * each + k
            expected = cues[cell] * lines[line, 0]
            missed = np.exp(-expected)
            width += weights[stratum[cell], k] * (1 - missed if expected > 1e-5 else expected * (1 - expected / 2))
            factor = weights[stratum[cell], k] * missed * cues[cell]
            for j in range(1, 8):
                out[cell, j] -= factor * lines[line, j]
        out[cell, 0] = np.log(cues[cell] / width)
        for j in range(1, 8):
            out[cell, j] /= width


@compiled(fastmath={"contract"})
def _add_events(
    curves: np.ndarray,
    slope: float,
    stratum: np.ndarray,
    distance: np.ndarray,
    radial: np.ndarray,
    angular: np.ndarray,
    seen: np.ndarray,
    cell: np.ndarray,
    cues: np.ndarray,
    paths: np.ndarray,
    widths: np.ndarray,
    gradient: np.ndarray,
    products: np.ndarray,
) -> float:
    """The log-likelihood, Σ log(Qᵘ (1 − Q)¹⁻ᵘ) over the platforms on trial, where u is 1 if the surfacing was seen.

    The first ``len(cell)`` events are initial sightings, and each adds log(α / v w) − (α/v) H.

    ``products`` gains the lower triangle of each outer product, with half its diagonal.
    """
    total, chance = 0.0, 1.0
    for event in range(len(stratum)):
        c, by_slope = stratum[event], 0.0
        a = b = (0.0, 0.0, 0.0)  # each platform's scores for its range, angle and level
        for side in range(2):
            p, s = 1 / (1 + curves[c, side, _NEAR] * radial[event]), 1 / (1 + curves[c, side, _FRONT] * angular[event])
            hazard, saw, missed = curves[c, side, _PEAK] * p * s, seen[event, side] > 0, seen[event, side] == 0
            hazard_if_missed = hazard * missed  # arithmetic, since the processor cannot predict a branch on the outcome
            chance *= hazard * saw + (1 - saw) - hazard_if_missed
            factor = saw - hazard_if_missed / (1 - hazard_if_missed)
            by_range = factor * curves[c, side, _RANGE] * (curves[c, side, _P0] - p)
            by_angle = factor * curves[c, side, _ANGLE] * (curves[c, side, _S0] - s)
            a, b = b, (slope * by_range, by_angle, factor * curves[c, side, _MISS])
            by_slope += by_range - factor * distance[event] * (1 - p)
        if chance < 1e-30:  # one logarithm serves many events
            total, chance = total + np.log(chance), 1.0
        score = (a[0], a[1], a[2], b[0], b[1], b[2], by_slope)
        if event < len(cell):
            at, rate = cell[event], cues[cell[event]]
            total += widths[at, 0] - rate * paths[event, 0]
            score = (
                score[0] + widths[at, 1] - rate * paths[event, 1],
                score[1] + widths[at, 2] - rate * paths[event, 2],
                score[2] + widths[at, 3] - rate * paths[event, 3],
                score[3] + widths[at, 4] - rate * paths[event, 4],
                score[4] + widths[at, 5] - rate * paths[event, 5],
                score[5] + widths[at, 6] - rate * paths[event, 6],
                score[6] + widths[at, 7] - rate * paths[event, 7],
            )
        for j in range(7):
            gradient[c, j] += score[j]
        if len(products):
            for j in range(7):
                for k in range(j + 1):
                    products[c, j, k] += score[j] * score[k]
    for c in range(len(products)):
        for j in range(7):
            products[c, j, j] /= 2
    return total + np.log(chance)

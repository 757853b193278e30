"""The log-likelihood of eqs. 2-7 and its exact gradient.

Eq. 2 times eq. 5 is (α/v) exp(-(α/v) H) / w times the two platforms' Bernoulli probabilities, where H integrates the
combined hazard along the whale's path so far. So every term is either a Bernoulli trial or an integral along a line
parallel to the track. Legs with the same conditions form a stratum and share the lines that give w.

A stratum has seven predictors: log ρr, log ρθ and logit μ for platform A, the same for B, and λr.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from whalecore.hazard.detection import TAIL, legendre, node_count
from whalecore.hazard.records import SEEN_BY_A, SEEN_BY_B, Events

PREDICTORS = 7
RANGE_A, RANGE_B, RANGE_SLOPE = 0, 3, 6  # positions among the predictors; the angle and the level follow each range
BY_PLATFORM = slice(RANGE_SLOPE)


class Strata(NamedTuple):
    """How the coefficients act on each leg."""

    matrix: np.ndarray  # (strata, 7, coefficients): the predictors are matrix @ coefficients + offset
    offset: np.ndarray  # (7,)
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
        self.angle_slope, self.offset, self.accuracy = strata.angle_slope, strata.offset, accuracy
        self.window_m, self.strip_m = window_m or (0.0, np.inf), strip_m
        count = len(events.leg)
        cell = strata.cell[np.concatenate([events.leg, events.trial_leg])]
        used, self.stratum = np.unique(strata.cell_stratum[cell], return_inverse=True)
        self.matrix = strata.matrix[used]
        cells, self.cell = np.unique(cell[:count], return_inverse=True)
        self.cell_stratum = np.searchsorted(used, strata.cell_stratum[cells])
        self.cell_cues_per_m = strata.cell_cues_per_m[cells]

        # For each event and platform: 1 if it saw the surfacing, 0 if it missed it, -1 if it was not on trial.
        self.seen = np.full((len(cell), 2), -1)
        self.seen[:count, 0], self.seen[:count, 1] = events.outcome != SEEN_BY_B, events.outcome != SEEN_BY_A
        self.seen[np.arange(count, len(cell)), events.trial_platform] = events.trial_seen
        self.distance_m = np.concatenate([events.distance_m, events.trial_distance_m])
        self.angular = np.exp(self.angle_slope * np.concatenate([events.angle_deg, events.trial_angle_deg]))
        radians = np.radians(events.angle_deg)
        self.across_m, self.ahead_m = events.distance_m * np.sin(radians), events.distance_m * np.cos(radians)

    def predictors(self, coefficients: np.ndarray) -> np.ndarray:
        """The seven predictors of each stratum that has events."""
        return self.matrix @ coefficients + self.offset

    def _reach(self, coefficients: np.ndarray) -> tuple[np.ndarray, float]:
        predictors = self.predictors(coefficients)
        return np.exp(np.maximum(predictors[:, RANGE_A], predictors[:, RANGE_B])), float(predictors[0, RANGE_SLOPE])

    def suits(self, coefficients: np.ndarray) -> bool:
        """Whether the nodes still cover the hazard, without being spread too thinly over it."""
        range_m, slope = self._reach(coefficients)
        tail = (self.reach_m - range_m) * slope
        return bool(tail.min() > self.tail - 2.5 and (self.reach_m * slope / (range_m * slope + self.tail)).max() < 1.3)

    def prepare(self, coefficients: np.ndarray) -> None:
        """Lay out Gauss-Legendre nodes along every line, out to where these coefficients' hazard has vanished."""
        range_m, slope = self._reach(coefficients)
        self.tail = TAIL + 5 * (self.accuracy - 1)
        self.reach_m = range_m + self.tail / slope
        count = int(self.accuracy * node_count(range_m.max(), slope, self.angle_slope))
        across, ahead, self.width_weights = self._width_lines(count)

        strata, each = across.shape
        self.line_stratum = np.concatenate([np.repeat(np.arange(strata), each), self.stratum[: len(self.cell)]])
        x, y = np.concatenate([across.ravel(), self.across_m]), np.concatenate([ahead.ravel(), self.ahead_m])
        end_m = np.maximum(self.reach_m[self.line_stratum], np.hypot(x, y) + 0.5 * self.tail / slope)
        self.line_length = np.sqrt(end_m**2 - x**2) - y
        nodes, self.node_weights = legendre(count)
        forward = y[:, None] + self.line_length[:, None] * nodes
        self.node_angular = np.exp(np.arctan2(x[:, None], forward) * (self.angle_slope * 180 / np.pi))
        self.node_distance = np.sqrt(forward * forward + (x * x)[:, None])
        self._node_radial = forward  # reused as working space

    def _width_lines(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lines whose chances of detection, weighted, add up to each stratum's w: x, starting y and weight.

        The width of whales first seen beyond a distance c comes from lines that start on the arc r = c. A window
        takes that for its far limit from that for its near limit.
        """
        near, far = self.window_m
        nodes, weights = legendre(count)
        span = np.maximum(np.minimum(self.reach_m, min(far, self.strip_m)) - near, 0.0)[:, None]
        pieces = [np.stack(np.broadcast_arrays(near + span * nodes, 0.0, span * weights))]
        for radius, sign, points in ((near, 1, count // 2), (far, -1, count // 2 + 2)):
            if 0 < radius < self.reach_m.max():
                nodes, weights = legendre(points)
                sin, cos = np.sin(nodes * np.pi / 2), np.cos(nodes * np.pi / 2)
                arc = radius * np.stack([sin, cos, sign * cos * weights * np.pi / 2])
                pieces.append(np.broadcast_to(arc[:, None], (3, len(span), points)))
        across, ahead, weight = np.concatenate(pieces, axis=2)
        return across, ahead, weight

    def evaluate(self, coefficients: np.ndarray, outer: bool = False) -> tuple[float, np.ndarray, np.ndarray | None]:
        """The log-likelihood, its gradient and, if asked, the sum of the outer products of the events' scores."""
        predictors = self.predictors(coefficients)
        gradient = np.zeros((len(predictors), PREDICTORS))
        products = np.zeros((len(predictors) if outer else 0, PREDICTORS, PREDICTORS))
        with np.errstate(all="ignore"):
            curves = _curves(predictors, self.angle_slope)
            slope = predictors[0, RANGE_SLOPE]
            np.exp(np.multiply(self.node_distance, slope, out=self._node_radial), out=self._node_radial)
            lines = np.empty((len(self.line_stratum), 1 + PREDICTORS))
            _integrate_lines(
                *(curves, slope, self.angle_slope, self.line_stratum, self.line_length, self.node_weights),
                *(self.node_distance, self._node_radial, self.node_angular, lines),
            )
            widths = np.zeros((len(self.cell_stratum), 1 + PREDICTORS))
            _integrate_widths(lines, self.width_weights, self.cell_stratum, self.cell_cues_per_m, widths)
            value = _add_events(
                *(curves, slope, self.angle_slope, self.stratum, self.distance_m, self.angular, self.seen),
                *(self.cell, self.cell_cues_per_m, lines[self.width_weights.size :], widths),
                *(np.empty(PREDICTORS), gradient, products),
            )
            flat = self.matrix.reshape(-1, len(coefficients))
            information = flat.T @ (products @ self.matrix).reshape(flat.shape) if outer else None
            return value, gradient.ravel() @ flat, information


def _curves(predictors: np.ndarray, angle_slope: float) -> np.ndarray:
    """For each stratum and platform: ρr, ρθ, μ, exp(-λr ρr) and exp(-λθ ρθ)."""
    curves = np.empty((len(predictors), 2, 5))
    curves[:, :, :3] = np.exp(predictors[:, BY_PLATFORM]).reshape(-1, 2, 3)
    curves[:, :, 2] /= 1 + curves[:, :, 2]
    curves[:, :, 3:] = np.exp(curves[:, :, :2] * [-predictors[0, RANGE_SLOPE], -angle_slope])
    return curves


@njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})  # so that the sums can be vectorised
def _integrate_lines(
    curves: np.ndarray,
    slope: float,
    angle_slope: float,
    stratum: np.ndarray,
    length: np.ndarray,
    weights: np.ndarray,
    distance: np.ndarray,
    radial: np.ndarray,
    angular: np.ndarray,
    out: np.ndarray,
) -> None:
    """H, the integral of the combined hazard (eq. 4) along each line, then its derivatives by the seven predictors.

    With p and s the logistic curves in distance and angle, Q is proportional to p s, and each derivative of log Q is
    linear in p, s or r (1 - p). So four weighted sums for each platform give them all. A name that ends in a
    or b is that platform's: ``only_a`` is the chance that it alone sees, and ``a``, ``a_p`` and ``a_s`` sum that, times
    1, p and s.
    """
    for line in range(len(stratum)):
        c = stratum[line]
        ra, ta, rb, tb = curves[c, 0, 3], curves[c, 0, 4], curves[c, 1, 3], curves[c, 1, 4]
        peak_a, peak_b = curves[c, 0, 2] * (1 + ra) * (1 + ta), curves[c, 1, 2] * (1 + rb) * (1 + tb)
        total = a = a_p = a_s = b = b_p = b_s = spread = 0.0
        for k in range(len(weights)):
            over_pa, over_sa = 1 + ra * radial[line, k], 1 + ta * angular[line, k]
            over_pb, over_sb = 1 + rb * radial[line, k], 1 + tb * angular[line, k]
            shape_a, shape_b = 1 / (over_pa * over_sa), 1 / (over_pb * over_sb)
            qa, qb = weights[k] * peak_a * shape_a, peak_b * shape_b
            both = qa * qb
            only_a, only_b = qa - both, weights[k] * qb - both
            pa, pb = only_a * shape_a * over_sa, only_b * shape_b * over_sb
            total += qa + only_b
            a, a_p, a_s = a + only_a, a_p + pa, a_s + only_a * shape_a * over_pa
            b, b_p, b_s = b + only_b, b_p + pb, b_s + only_b * shape_b * over_pb
            spread += distance[line, k] * (only_a - pa + only_b - pb)
        scale = length[line]
        range_a, range_b = curves[c, 0, 0] * (a / (1 + ra) - a_p), curves[c, 1, 0] * (b / (1 + rb) - b_p)
        out[line, 0] = scale * total
        out[line, 1], out[line, 4] = scale * slope * range_a, scale * slope * range_b
        out[line, 2] = scale * angle_slope * curves[c, 0, 1] * (a / (1 + ta) - a_s)
        out[line, 5] = scale * angle_slope * curves[c, 1, 1] * (b / (1 + tb) - b_s)
        out[line, 3], out[line, 6] = scale * (1 - curves[c, 0, 2]) * a, scale * (1 - curves[c, 1, 2]) * b
        out[line, 7] = scale * (range_a + range_b - spread)


@njit(cache=True, error_model="numpy")
def _integrate_widths(
    lines: np.ndarray, weights: np.ndarray, stratum: np.ndarray, cues: np.ndarray, out: np.ndarray
) -> None:
    """log(α / v w) for each cell (eqs. 1 and 3), then its derivatives."""
    each = weights.shape[1]
    for cell in range(len(stratum)):
        width = 0.0
        for k in range(each):
            line = stratum[cell] * each + k
            detected = -np.expm1(-cues[cell] * lines[line, 0])
            width += weights[stratum[cell], k] * detected
            for j in range(1, 8):
                out[cell, j] -= weights[stratum[cell], k] * (1 - detected) * cues[cell] * lines[line, j]
        out[cell, 0] = np.log(cues[cell] / width)
        for j in range(1, 8):
            out[cell, j] /= width


@njit(cache=True, error_model="numpy")
def _add_events(
    curves: np.ndarray,
    slope: float,
    angle_slope: float,
    stratum: np.ndarray,
    distance: np.ndarray,
    angular: np.ndarray,
    seen: np.ndarray,
    cell: np.ndarray,
    cues: np.ndarray,
    paths: np.ndarray,
    widths: np.ndarray,
    score: np.ndarray,
    gradient: np.ndarray,
    products: np.ndarray,
) -> float:
    """The sum over events, of which the first ``len(cell)`` are initial sightings."""
    total = 0.0
    for event in range(len(stratum)):
        c = stratum[event]
        if event < len(cell):
            total += widths[cell[event], 0] - cues[cell[event]] * paths[event, 0]
            for j in range(7):
                score[j] = widths[cell[event], j + 1] - cues[cell[event]] * paths[event, j + 1]
        else:
            for j in range(7):
                score[j] = 0.0
        chance = 1.0
        radial = np.exp(slope * distance[event])
        for side in range(2):
            if seen[event, side] < 0:
                continue
            level, near, front = curves[c, side, 2], curves[c, side, 3], curves[c, side, 4]
            p, s = 1 / (1 + near * radial), 1 / (1 + front * angular[event])
            hazard = level * (1 + near) * (1 + front) * p * s
            chance *= hazard if seen[event, side] else 1 - hazard
            pull = 1.0 if seen[event, side] else -hazard / (1 - hazard)
            by_range = pull * curves[c, side, 0] * (1 / (1 + near) - p)
            score[3 * side] += slope * by_range
            score[3 * side + 1] += pull * angle_slope * curves[c, side, 1] * (1 / (1 + front) - s)
            score[3 * side + 2] += pull * (1 - level)
            score[6] += by_range - pull * distance[event] * (1 - p)
        total += np.log(chance)
        for j in range(7):
            gradient[c, j] += score[j]
        if len(products):
            for j in range(7):
                for k in range(7):
                    products[c, j, k] += score[j] * score[k]
    return total

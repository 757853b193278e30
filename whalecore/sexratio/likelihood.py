"""The likelihood of a stock's carrying capacity, with the other parameters profiled out.

Everything here works on many data sets at once, since the bounds need thousands.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_minimum

from whalecore.sexratio import objective, optimiser
from whalecore.sexratio.design import Block, Design
from whalecore.sexratio.population import Dynamics, floats

SEARCH_POINTS = 12
PRECISION = 1e-4  # Of the maximum of ln L over the capacity.
MAX_DEPTH = 2.65  # The largest depth (see to_depth), which is 0.1% above the smallest possible capacity.
STRIDE, PROBE = 0.1, 0.002  # In depth: the step of a local search, and the small first step that finds the slope.

# Starting logits for redistribution: females in the first and last year, then males.
LOGIT_STARTS = np.array(
    [(a + d, b + d, a, b) for a, b in ((-8, 8), (8, -8), (-10, 0), (0, -10), (10, 0), (0, 10)) for d in (-1, 1)], float
)


class Data(NamedTuple):
    """Data sets that share a design. The first axis of each array is the set."""

    females: np.ndarray  # Among the sexed, by row of the design.
    removals: np.ndarray  # By year and sex.
    log_surveys: np.ndarray
    dispersions: np.ndarray  # Values at which to hold each set's dispersions. If empty, the blocks' limits apply.

    def take(self, sets: np.ndarray | slice) -> "Data":
        """Return some of the sets."""
        return Data(*(array[sets] for array in self))

    @staticmethod
    def stack(parts: Iterable["Data"]) -> "Data":
        """Put several collections of sets end to end."""
        return Data(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


class Surveys(NamedTuple):
    """When absolute estimates of abundance were made, and the standard deviations of their logarithms."""

    year_positions: np.ndarray = np.zeros(0, int)
    log_sd: np.ndarray = np.zeros(0)


class Points(NamedTuple):
    """Fits at given capacities. The leading axes of each array are the set and, if there are several, the capacity."""

    capacity: np.ndarray
    value: np.ndarray  # -ln L; infinite where the capacity is impossible.
    parameters: np.ndarray  # The blocks' parameters, end to end.
    gradient: np.ndarray  # The largest component of the projected gradient.

    @property
    def converged(self) -> np.ndarray:
        """Whether each fit met the convergence criterion."""
        return self.gradient < optimiser.GRADIENT_TOLERANCE

    def pick(self, columns: np.ndarray) -> "Points":
        """Return ``columns[set]`` of each set: one column, or a row of them."""
        sets = np.arange(len(columns)).reshape(-1, *[1] * (columns.ndim - 1))
        return Points(*(array[sets, columns] for array in self))


class Profile(NamedTuple):
    """The best fit to each data set, and its fits at the capacities that were asked for."""

    best: Points
    at: Points
    smallest: np.ndarray

    @property
    def deviance(self) -> np.ndarray:
        """Twice the log-likelihood lost at each of those capacities."""
        return 2 * (self.at.value - self.best.value[:, None])


def to_depth(capacity: np.ndarray | float, smallest: np.ndarray | float) -> np.ndarray:
    """Transform a capacity K to its *depth*, √(−ln(1 − smallest / K)), which is the scale on which K is searched.

    The depth is 0 for an infinite K. It spreads out the capacities near the smallest possible one, where the likelihood
    changes fastest.
    """
    return np.sqrt(-np.log1p(-smallest / capacity))


def from_depth(depth: np.ndarray | float, smallest: np.ndarray | float) -> np.ndarray:
    """Undo :func:`to_depth`."""
    return smallest / -np.expm1(-np.square(depth))


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A model of one stock, ready to be fitted to any data of its design."""

    design: Design
    dynamics: Dynamics
    upper_capacity: float
    surveys: Surveys
    logit_starts: np.ndarray

    def split(self, parameters: np.ndarray) -> list[np.ndarray]:
        """Cut the last axis of ``parameters`` into a part for each block."""
        return np.split(parameters, np.cumsum([block.limits.shape[1] for block in self.design.blocks[:-1]]), axis=-1)

    @property
    def limits(self) -> np.ndarray:
        """The lower and upper limit of every parameter."""
        return np.hstack([block.limits for block in self.design.blocks])

    @property
    def is_dispersion(self) -> np.ndarray:
        """Which of the parameters are dispersions."""
        return np.concatenate([np.arange(block.limits.shape[1]) >= block.means for block in self.design.blocks])

    def holding(self, which: np.ndarray | int, values: np.ndarray | float) -> "Likelihood":
        """Return this likelihood with some parameters held at given values."""
        limits = self.limits
        limits[:, which] = values
        blocks = zip(self.design.blocks, self.split(limits), strict=True)
        design = replace(self.design, blocks=tuple(replace(block, limits=part) for block, part in blocks))
        return replace(self, design=design)

    def by_row(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the males' selectivity and the dispersion (σ, or the beta-binomial's θ) in each row of the design."""
        selectivity, dispersion = np.empty((2, len(self.design.counts)))
        for block, x in zip(self.design.blocks, self.split(parameters), strict=True):
            selectivity[block.rows] = block.selectivity(x)
            dispersion[block.rows] = x[block.means + block.stratum]
        return selectivity, objective.THETA_SCALE * dispersion if self.design.beta_binomial else np.exp(dispersion)

    def at(
        self, data: Data, capacities: np.ndarray, *, restart: np.ndarray | None = None, start: np.ndarray | None = None
    ) -> Points:
        """Fit each set at its ``capacities[set, column]``, which must decrease from column to column.

        A multi-start search is made in the columns marked ``restart`` (by default, all), unless ``start`` gives
        the parameters to start each set from.
        """
        abundance, ratio = self.dynamics.project(data.removals, capacities)
        restart = np.ones(capacities.shape, bool) if restart is None else np.ascontiguousarray(restart)
        value, gradient, parameters = self.survey_term(data, abundance), np.zeros(capacities.shape), []
        limits = np.tile(self.limits, (len(capacities), 1, 1))
        if data.dispersions.size:
            limits[..., self.is_dispersion] = data.dispersions[:, None]
        blocks = self.design.blocks
        starts = [self._starts(block, data) for block in blocks] if start is None else self.split(start[:, None])
        for block, own_starts, own_limits in zip(blocks, starts, self.split(limits), strict=True):
            part, x, own_gradient = optimiser.sweep(
                block.kind,
                self.design.beta_binomial,
                floats(own_starts),
                restart,
                floats(own_limits),
                ratio.take(self.design.counts[block.observed, 0], axis=-1),
                floats(data.females[:, block.observed]),
                block.layout,
            )
            value, gradient = value + part, np.maximum(gradient, own_gradient)
            parameters.append(x)
        return Points(np.array(capacities, float), value, np.concatenate(parameters, axis=-1), gradient)

    def survey_term(self, data: Data, abundance: np.ndarray) -> np.ndarray:
        """Return the surveys' part of -ln L, for ``abundance[set, column, year]``."""
        if not self.surveys.log_sd.size:
            return np.zeros(abundance.shape[:2])
        misfit = data.log_surveys[:, None] - np.log(abundance[..., self.surveys.year_positions])
        return 0.5 * np.nansum((misfit / self.surveys.log_sd) ** 2, axis=-1)

    def profile(
        self, data: Data, capacities: np.ndarray, smallest: np.ndarray | None = None, *, precision: float = PRECISION
    ) -> Profile:
        """Fit each set with the capacity free, and at each of its ``capacities[set, column]``.

        The free fit is the best of every fit made, those at the given capacities included, so no deviance is negative.
        A caller that has the ``smallest`` possible capacities saves the search for them.
        """
        smallest = self.dynamics.smallest_capacities(data.removals) if smallest is None else smallest
        top = to_depth(self.upper_capacity, np.minimum(smallest, 0.999 * self.upper_capacity))[:, None]
        # The second point lies just inside the upper limit, to distinguish a maximum at the limit from one near it.
        depth = top + (MAX_DEPTH - top) * np.r_[0, 1e-4, np.linspace(0, 1, SEARCH_POINTS)[1:] ** 1.3]
        grid = np.minimum(from_depth(depth, smallest[:, None]), self.upper_capacity)
        grid[:, 0] = self.upper_capacity
        every = np.hstack([grid, capacities])
        restart = np.zeros(every.shape, bool)
        restart[:, [SEARCH_POINTS // 2 + 1]] = True
        restart[:, grid.shape[1] :: 4] = True
        order = np.argsort(-every, axis=1, kind="stable")
        points = self.at(data, np.take_along_axis(every, order, 1), restart=np.take_along_axis(restart, order, 1))
        points = points.pick(np.argsort(order, axis=1))
        best = points.pick(points.value.argmin(axis=1))
        lowest = points.value[:, : grid.shape[1]].argmin(axis=1)
        inside = np.flatnonzero((lowest > 0) & (lowest < grid.shape[1] - 1))
        if inside.size:
            bracket = depth[inside, lowest[inside] + np.array([[-1], [0], [1]])]
            _refine(partial(self._improve, data, best, smallest), bracket, inside, precision)
        return Profile(best, Points(*(array[:, grid.shape[1] :] for array in points)), smallest)

    def local_profile(self, data: Data, capacities: np.ndarray, smallest: np.ndarray | None = None) -> Profile:
        """Fit each set at its one capacity, ``capacities[set, 0]``, and search from there for the nearest maximum.

        The search steps uphill until ``behind``, ``here`` and ``ahead`` bracket a maximum, and then refines it. Every
        step starts from the best fit so far, so no deviance is negative.
        """
        smallest = self.dynamics.smallest_capacities(data.removals) if smallest is None else smallest
        held = self.at(data, capacities)
        best, sets = held.pick(np.zeros(len(capacities), int)), np.arange(len(capacities))
        value = partial(self._improve, data, best, smallest)
        top = to_depth(self.upper_capacity, np.minimum(smallest, 0.999 * self.upper_capacity))
        here = to_depth(np.maximum(capacities[:, 0], from_depth(MAX_DEPTH, smallest)), smallest)
        larger, smaller = np.maximum(here - PROBE, top), np.minimum(here + PROBE, MAX_DEPTH)
        gains = [held.value[:, 0] - value(probe, sets) for probe in (larger, smaller)]
        upward = gains[0] > gains[1]
        edge, direction = np.where(upward, top, MAX_DEPTH), np.where(upward, -1, 1)
        behind, ahead = np.where(upward, smaller, larger), np.where(upward, larger, smaller)
        active = sets[np.maximum(*gains) > 0]
        while active.size:
            behind[active], here[active] = here[active], ahead[active]
            active = active[here[active] != edge[active]]
            # The last step but one ends just short of the edge, to distinguish a maximum there from one near it.
            room, before = np.abs(edge[active] - here[active]), best.value[active]
            stride = direction[active] * np.minimum(STRIDE, room - PROBE)
            ahead[active] = np.where(room > 2 * PROBE, here[active] + stride, edge[active])
            active = active[value(ahead[active], active) < before]
        if (inside := sets[(behind != here) & (here != ahead)]).size:
            _refine(value, np.sort([behind, here, ahead], axis=0)[:, inside], inside, PRECISION)
        return Profile(best, held, smallest)

    def _improve(
        self, data: Data, best: Points, smallest: np.ndarray, depths: np.ndarray, sets: np.ndarray
    ) -> np.ndarray:
        """Return -ln L of some sets at new depths, starting from ``best``, which is updated where they fit better."""
        capacity = np.minimum(from_depth(depths, smallest[sets]), self.upper_capacity)[:, None]
        new = self.at(data.take(sets), capacity, start=best.parameters[sets])
        better = new.value[:, 0] < best.value[sets]
        for kept, found in zip(best, new, strict=True):
            kept[sets[better]] = found[better, 0]
        return new.value[:, 0]

    def _starts(self, block: Block, data: Data) -> np.ndarray:
        """Return ``[set, start, parameter]``: the pooled sex ratio, and for redistribution each of the logit_starts."""
        starts = np.full((len(data.females), 1, block.limits.shape[1]), 0.5 if self.design.beta_binomial else -0.5)
        for index in range(min(block.means, 2)):
            pooled = block.layout[objective.STRATUM] == (index if block.kind == objective.REDISTRIBUTION else 0)
            females = data.females[:, block.observed[pooled]].sum(axis=1, keepdims=True)
            starts[..., index] = np.log((block.layout[objective.SEXED, pooled].sum() - females + 0.5) / (females + 0.5))
        if block.kind == objective.REDISTRIBUTION:
            logits = np.unique(np.clip(self.logit_starts, *block.limits[:, objective.LOGITS]), axis=0)
            starts = starts.repeat(len(logits), axis=1)
            starts[..., objective.LOGITS] = logits
        return starts


def _refine(value: Callable[..., np.ndarray], bracket: np.ndarray, sets: np.ndarray, precision: float) -> None:
    """Minimise ``value(depths, sets)`` within each set's bracket. ``value`` itself records the best fits."""
    with np.errstate(invalid="ignore"):  # An impossible capacity has an infinite value.
        find_minimum(value, tuple(bracket), args=(sets,), tolerances={"fatol": precision}, maxiter=60)


class Solution(NamedTuple):
    """A likelihood, one data set, and the best fit to it."""

    likelihood: Likelihood
    data: Data
    best: Points

"""Each block's abundance and its variance, from the sightings, the transects and the bootstrap's replicates."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from whalecore.hazard import encounters
from whalecore.hazard.design import Design
from whalecore.hazard.encounters import Legs, ratio_or_zero
from whalecore.hazard.fitting import Fit
from whalecore.hazard.resampling import corrected_fit
from whalecore.hazard.simulation.scenario import Scenario

_TAIL = 0.025
FEWEST_GROUPS = 10  # with fewer, a block says too little of the sizes of its groups
_RUNAWAY = 10.0  # a fit whose widths are out by this factor has failed, and would swamp the variance


class Replicate(NamedTuple):
    """One simulated survey by block, with the error of detection and the error of the counts kept apart."""

    animals: np.ndarray  # from the real sightings and the replicate's widths
    sightings: np.ndarray  # the replicate's own, as they would be at the assumed surfacing rate


class Tally(NamedTuple):
    """The sum by block of some value of each track."""

    total: np.ndarray
    poisson_cv2: np.ndarray  # its squared CV if the groups were a Poisson process
    legs: Legs

    @property
    def sparse(self) -> np.ndarray:
        """Which blocks, in a tally of counts, have some sightings but very few."""
        return self.poisson_cv2 > 1 / FEWEST_GROUPS


def groups_per_track(design: Design, coefficients: np.ndarray, rate_factor: float = 1.0) -> np.ndarray:
    """The groups for which one track stands (eq. 9), by class of size and block."""
    widths_km = design.block_widths(coefficients, rate_factor).sum(axis=2) / 1000
    return design.area_km2 / (2 * design.by_block(design.length_km) * widths_km)


def replicate(
    truth: Scenario, bias: np.ndarray, seen: np.ndarray, true_per_track: np.ndarray, _: int, rng: np.random.Generator
) -> Replicate:
    """Simulate and fit one survey. ``seen`` has the real survey's animals by class of size and block."""
    model, rate = truth.model, truth.simulator.draw_rate(rng)
    tracks, coefficients = corrected_fit(truth, bias, rng, rate)
    design, surplus = model.design, np.ones_like(true_per_track)
    if rate != model.surfacing_rate:  # a wrong rate changes every block's count at once, which is an error of detection
        surplus = true_per_track / groups_per_track(design, model.coefficients.to_numpy(), rate / model.surfacing_rate)
    animals = seen * surplus * groups_per_track(design, coefficients)
    if not 1 / _RUNAWAY < animals.sum() / (seen * surplus * true_per_track).sum() < _RUNAWAY:
        raise RuntimeError(f"the strip widths are out by a factor of over {_RUNAWAY:g}")
    return Replicate(animals.sum(axis=0), (design.counts(tracks) / surplus).sum(axis=0))


def tally(fit: Fit, coefficients: np.ndarray, values: np.ndarray) -> Tally:
    """Add up a value of each of the fit's tracks. The coefficients say how much area each leg searched."""
    design, tracks, partner = fit.design, fit.survey.tracks, fit.search.matched.partner
    block, by_class = design.leg_block, design.counts(tracks, values)
    searched = design.length_km * design.leg_widths(coefficients).sum(axis=2)
    shares = searched / np.array([design.by_block(one_class) for one_class in searched])[:, block]
    found, expected = np.bincount(tracks.leg, values, len(block)), (by_class[:, block] * shares).sum(axis=0)
    # A group that both platforms saw is one event, with two tracks.
    variance = design.counts(tracks, values * (values + values[partner] * (partner >= 0))).sum(axis=0)
    total = by_class.sum(axis=0)
    return Tally(total, ratio_or_zero(variance, total**2), Legs(block, found, expected, shares.mean(axis=0)))


class Parts(NamedTuple):
    """The estimate of each block and year, and the sources of its error. Only that of detection is shared."""

    estimate: np.ndarray
    by_encounter: np.ndarray  # this and the next are variances
    by_size: np.ndarray
    inverse_df: np.ndarray  # variance² / df, their term in Satterthwaite's degrees of freedom
    detection: np.ndarray  # by replicate: the estimates from the real sightings and the replicate's widths
    least_high: np.ndarray  # the upper limit is never below this
    sightings: np.ndarray
    transects: np.ndarray

    def tables(self, weights: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """For each row of weights: the weighted sum with its interval, and the parts of its CV."""
        W = weights.to_numpy()
        estimate, by_encounter, by_size = W @ self.estimate, W**2 @ self.by_encounter, W**2 @ self.by_size
        # Widths are shared by the blocks, so each sum has replicates of its own. On the log scale they are near normal.
        logs = np.log(np.where(estimate > 0, self.detection @ W.T, 1))
        by_detection = np.expm1(logs.var(axis=0, ddof=1)) * estimate**2
        variance = by_encounter + by_size + by_detection
        freedom = ratio_or_zero(variance**2, W**4 @ self.inverse_df + by_detection**2 / (len(logs) - 1))
        scale = np.where(estimate > 0, estimate, np.nan)
        cv = np.sqrt(variance) / scale
        factor = np.exp(stdtrit(freedom, 1 - _TAIL) * np.sqrt(np.log1p(cv**2)))
        low, high = np.nan_to_num(estimate / factor), np.fmax(estimate * factor, (W * self.least_high).max(axis=1))
        summary = {"estimate": estimate, "se": np.sqrt(variance), "cv": cv, "low": low, "high": high}
        variances = {"cv_encounter": by_encounter, "cv_size": by_size, "cv_detection": by_detection}
        components = {
            "sightings": (W > 0) @ self.sightings,
            "transects": (W > 0) @ self.transects,
            **{name: np.sqrt(part) / scale for name, part in variances.items()},
            "df": np.where(estimate > 0, freedom, np.nan),
        }
        return pd.DataFrame(summary, weights.index), pd.DataFrame(components, weights.index)

    def covariance(self) -> np.ndarray:
        """The covariance of the estimates, on their natural scale."""
        logs = np.log(np.where(self.estimate > 0, self.detection, 1))
        shared = np.expm1(np.cov(logs, rowvar=False)) * np.outer(self.estimate, self.estimate)
        return shared + np.diag(self.by_encounter + self.by_size)


def parts(
    counts: Tally, animals: Tally, one_sighting: np.ndarray, transect: np.ndarray, replicates: list[Replicate]
) -> Parts:
    """Measure each source of error.

    ``one_sighting`` is the animals for which a group of the usual kind would stand, if it were seen in each block.
    """
    detection, simulated = np.moveaxis(np.array(replicates), 1, 0)
    estimate, sightings, empty = animals.total, counts.total.round().astype(int), counts.total == 0

    # Encounters vary as much as the transects say, and no less than the simulated clusters make them.
    between = encounters.spread(counts.legs, transect)
    measured, freedom = encounters.with_borrowed(between, counts.poisson_cv2, sightings)
    of_counts = np.maximum(measured, ratio_or_zero(simulated.var(axis=0, ddof=1), simulated.mean(axis=0) ** 2))
    # Sizes add their own sampling variance, or more if large groups are commoner on some transects.
    with_sizes = encounters.spread(animals.legs, transect).squared_cv
    sampling = animals.poisson_cv2 - counts.poisson_cv2
    as_elsewhere = counts.sparse * counts.poisson_cv2 * (sightings**2 @ sampling) / (sightings**2 @ counts.poisson_cv2)
    of_sizes = np.max([sampling, with_sizes - of_counts, as_elsewhere], axis=0).clip(min=0)

    by_encounter = np.where(empty, one_sighting**2, of_counts * estimate**2)
    # Only a variance that was measured between transects has finite degrees of freedom.
    inverse_df = (np.where(between.few, of_counts + of_sizes, with_sizes) * estimate**2) ** 2 / freedom
    # The Poisson limit for a count of zero. To have seen one small group must not bring the limit below that.
    least = np.where(empty | counts.sparse, -np.log(_TAIL) * one_sighting, 0)
    return Parts(
        estimate, by_encounter, of_sizes * estimate**2, inverse_df, detection, least, sightings, between.transects
    )

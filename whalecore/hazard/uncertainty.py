"""Each block's abundance and its variance, from the sightings, the transects and the bootstrap's replicates."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from whalecore.hazard import encounters
from whalecore.hazard.design import Design
from whalecore.hazard.encounters import Legs, divided
from whalecore.hazard.fitting import Fit
from whalecore.hazard.resampling import corrected_fit
from whalecore.hazard.scenario import Scenario

_TAIL = 0.025


class Replicate(NamedTuple):
    """One simulated survey, as two estimates by block. Each has one source of error and not the other."""

    detection: np.ndarray  # the real sightings, with the replicate's widths
    encounter: np.ndarray  # the replicate's sightings, with the true widths


def worth(design: Design, coefficients: np.ndarray, rate_factor: float = 1.0) -> np.ndarray:
    """The groups for which one track stands (eq. 9), by class of size and block."""
    widths_km = design.block_widths(coefficients, rate_factor).sum(axis=2) / 1000
    return design.area_km2 / (2 * design.by_block(design.length_km) * widths_km)


def replicate(
    truth: Scenario, bias: np.ndarray, seen: np.ndarray, true_worth: np.ndarray, _: int, rng: np.random.Generator
) -> Replicate:
    """Simulate and fit one survey. ``seen`` has the real survey's animals by class of size and block."""
    model, rate = truth.model, truth._simulator.draw_rate(rng)
    tracks, coefficients = corrected_fit(truth, bias, rng, rate)
    at_rate = true_worth
    if rate != model.surfacing_rate:  # a wrong rate changes every block's count alike, which is an error of detection
        at_rate = worth(model._design, model.coefficients.to_numpy(), rate / model.surfacing_rate)
    detection = seen * true_worth / at_rate * worth(model._design, coefficients)
    return Replicate(detection.sum(axis=0), (model._design.counts(tracks) * at_rate).sum(axis=0))


class Tally:
    """What a fit's sightings stand for under some coefficients, with each track counted as so many animals."""

    def __init__(self, fit: Fit, coefficients: np.ndarray, sizes: np.ndarray) -> None:
        design, tracks = fit._design, fit.survey._tracks
        per_track, block = worth(design, coefficients), design.leg_block
        searched = design.length_km * design.leg_widths(coefficients).sum(axis=2)
        shares = searched / np.array([design.by_block(one_class) for one_class in searched])[:, block]
        by_class = design.counts(tracks, sizes) * per_track
        found = per_track[:, block].ravel()[design.rows(tracks.leg, tracks.size)] * sizes

        self.estimate = by_class.sum(axis=0)
        self.legs = Legs(
            block,
            np.bincount(tracks.leg, found, len(block)),
            (by_class[:, block] * shares).sum(axis=0),
            shares.mean(axis=0),
        )
        # A group that both platforms saw is one event, with two tracks.
        partner = fit._matched.partner
        variance = np.bincount(block[tracks.leg], found * (found + found[partner] * (partner >= 0)), len(self.estimate))
        self.by_chance = divided(variance, self.estimate**2)  # the squared CV if groups were a Poisson process
        seen_anywhere = design.counts(tracks, sizes).sum(axis=1)
        self.one_sighting = seen_anywhere @ per_track / (len(partner) - fit._matched.duplicates)


def tables(
    groups: Tally, animals: Tally, transect: np.ndarray, sightings: np.ndarray, replicates: list[Replicate]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The estimates, and the parts of their CVs. Each has a row for each block and then one for the total."""
    detection, encounter = np.moveaxis(np.array(replicates), 1, 0)
    estimate, empty = animals.estimate, sightings == 0

    # Encounters vary as much as the transects say, and no less than the simulated clusters make them.
    between = encounters.spread(groups.legs, transect)
    measured, freedom = encounters.with_borrowed(between, groups.by_chance, sightings)
    of_groups = np.maximum(measured, divided(encounter.var(axis=0, ddof=1), encounter.mean(axis=0) ** 2))
    # Sizes add what they do by chance, or more if large groups go with some transects.
    with_sizes = encounters.spread(animals.legs, transect).squared_cv
    of_sizes = np.max([animals.by_chance - groups.by_chance, with_sizes - of_groups, 0 * with_sizes], axis=0)

    by_encounter = np.where(empty, animals.one_sighting**2, of_groups * estimate**2)
    by_size = of_sizes * estimate**2
    # The terms of Satterthwaite's degrees of freedom. Only what was measured between transects is in doubt.
    doubt = (np.where(between.few, of_groups + of_sizes, with_sizes) * estimate**2) ** 2 / freedom
    estimate, by_encounter, by_size, doubt = map(_with_total, (estimate, by_encounter, by_size, doubt))
    # Widths are shared by the blocks, so the total has replicates of its own. On the log scale they are near normal.
    detection = np.column_stack([np.where(empty, 1, detection), detection.sum(axis=1)])
    by_detection = np.expm1(np.log(detection).var(axis=0, ddof=1)) * estimate**2

    variance = by_encounter + by_size + by_detection
    freedom = divided(variance**2, doubt + by_detection**2 / (len(replicates) - 1))
    scale = np.where(estimate > 0, estimate, np.nan)
    cv = np.sqrt(variance) / scale
    factor = np.exp(stdtrit(freedom, 1 - _TAIL) * np.sqrt(np.log1p(cv**2)))
    low, high = np.nan_to_num(estimate / factor), estimate * factor
    high[:-1][empty] = -np.log(_TAIL) * animals.one_sighting[empty]  # the Poisson limit for a count of zero
    summary = {"estimate": estimate, "se": np.sqrt(variance), "cv": cv, "low": low, "high": high}
    parts = {"cv_encounter": by_encounter, "cv_size": by_size, "cv_detection": by_detection}
    components = {
        "sightings": _with_total(sightings),
        "transects": _with_total(between.transects),
        **{name: np.sqrt(part) / scale for name, part in parts.items()},
        "df": np.where(estimate > 0, freedom, np.nan),
    }
    return pd.DataFrame(summary), pd.DataFrame(components)


def _with_total(values: np.ndarray) -> np.ndarray:
    return np.append(values, values.sum())

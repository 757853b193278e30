"""Compare a fitted model with the positions of initial sightings and the outcomes of trials (the paper's Fig. 4)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from whalecore.hazard.checks import check_type
from whalecore.hazard.detection import TAIL, falling_curve
from whalecore.hazard.fitting import Fit
from whalecore.hazard.survey import PLATFORMS

MEASURES = ("perpendicular_m", "forward_m", "distance_m", "angle_deg")
_GRID = (163, 264)  # unequal, or a whole diagonal of the grid would fall at 45 degrees
_POINTS = 400
_FEWEST = 5
_TRIALS_PER_GROUP = 30


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The outcome of :func:`diagnose`.

    Attributes
    ----------
    sightings : pandas.DataFrame
        Each track's first report: ``platform``, ``perpendicular_m``, ``forward_m``, ``distance_m``, ``angle_deg``.
    expected : pandas.DataFrame
        The model's distribution function of each of those four: ``platform``, ``measure``, ``value``, ``cumulative``.
    trials : pandas.DataFrame
        The Bernoulli trials: ``platform``, ``distance_m``, ``seen``, and the model's ``probability``.
    tests : pandas.DataFrame
        ``platform``, ``measure``, ``count``, ``statistic`` and ``p_value``. Positions get the Cramér-von Mises test,
        and trials a χ² test in groups by distance. Neither allows for the estimated coefficients, so both are lenient.
    """

    sightings: pd.DataFrame
    expected: pd.DataFrame
    trials: pd.DataFrame
    tests: pd.DataFrame


def diagnose(fit: Fit) -> Diagnostics:
    """Set each platform's sightings and trials beside what the model expects, as in Fig. 4 of Skaug et al. (2004).

    The expected distributions mix those of the sighting conditions, in proportion to the sightings made in each.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    """
    from scipy import stats  # slow to import, and no worker of a bootstrap needs it

    check_type("fit", fit, Fit)
    tracks, (near, far) = fit.survey._tracks.ahead()[0], fit.rules.truncation_m or (-1.0, np.inf)
    distance, angle = tracks.distance_m[tracks.start[:-1]], np.abs(tracks.angle_deg[tracks.start[:-1]])
    across, ahead = distance * np.sin(np.radians(angle)), distance * np.cos(np.radians(angle))
    sightings = pd.DataFrame(dict(zip(MEASURES, (across, ahead, distance, angle), strict=True)))
    sightings.insert(0, "platform", np.array(PLATFORMS)[tracks.platform])
    kept = (distance > near) & (distance <= far) & np.isfinite(angle)
    trials, expected, tests = _trials(fit), [], []
    for side, platform in enumerate(PLATFORMS):
        mine = kept & (tracks.platform == side)
        if mine.sum() >= _FEWEST:
            for measure, (values, cumulative) in _distributions(fit, tracks.leg[mine], side, near, far).items():
                curve = {"platform": platform, "measure": measure, "value": values, "cumulative": cumulative}
                expected.append(pd.DataFrame(curve))
                result = stats.cramervonmises(np.interp(sightings.loc[mine, measure], values, cumulative), "uniform")
                tests.append((platform, measure, mine.sum(), result.statistic, result.pvalue))
        own = trials[trials["platform"] == platform].sort_values("distance_m")
        if groups := min(8, len(own) // _TRIALS_PER_GROUP):
            chance, group = own["probability"].to_numpy(), np.arange(len(own)) * groups // len(own)
            gaps = np.bincount(group, own["seen"] - chance) ** 2 / np.bincount(group, chance * (1 - chance))
            tests.append((platform, "trials", len(own), gaps.sum(), stats.chi2.sf(gaps.sum(), groups)))
    return Diagnostics(
        sightings[kept].reset_index(drop=True),
        pd.concat(
            expected or [pd.DataFrame(columns=["platform", "measure", "value", "cumulative"])], ignore_index=True
        ),
        trials,
        pd.DataFrame(tests, columns=["platform", "measure", "count", "statistic", "p_value"]),
    )


def _trials(fit: Fit) -> pd.DataFrame:
    events, design, coefficients = fit._matched.events, fit._design, fit.coefficients.to_numpy()
    range_m, angle_deg, level = design.hazards(coefficients)[
        design.leg_stratum[events.trial_leg], events.trial_platform
    ].T
    radial = falling_curve(events.trial_distance_m, range_m, coefficients[-1])
    columns = {
        "platform": np.array(PLATFORMS)[events.trial_platform],
        "distance_m": events.trial_distance_m,
        "seen": events.trial_seen,
        "probability": level * radial * falling_curve(events.trial_angle_deg, angle_deg, fit.angle_slope),
    }
    return pd.DataFrame(columns)


def _distributions(
    fit: Fit, legs: np.ndarray, side: int, near: float, far: float
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Eq. 2's four marginal distribution functions, summed on a grid that is finest near the ship."""
    strata, slope = fit._design.strata, fit.coefficients.iloc[-1]
    cells, counts = np.unique(strata.cell[legs], return_counts=True)
    hazards = fit._design.hazards(fit.coefficients.to_numpy())[strata.cell_stratum[cells], side]
    reach = hazards[:, 0].max() + TAIL / slope
    across, ahead = (reach * np.linspace(0, 1, size + 1) ** 2 for size in _GRID)
    x, y, step = (across[1:, None] + across[:-1, None]) / 2, (ahead[1:] + ahead[:-1]) / 2, np.diff(ahead)
    distance, angle = np.hypot(x, y), np.degrees(np.arctan2(x, y))
    inside, mass = (distance > near) & (distance <= far), np.zeros_like(distance)
    for (range_m, angle_deg, level), cues, count in zip(hazards, strata.cell_cues_per_m[cells], counts, strict=True):
        hazard = level * falling_curve(distance, range_m, slope) * falling_curve(angle, angle_deg, fit.angle_slope)
        unseen = np.exp(-cues * np.cumsum((hazard * step)[:, ::-1], axis=1)[:, ::-1])
        first_seen = np.diff(unseen, axis=1, append=1.0) * np.diff(across)[:, None] * inside
        mass += first_seen * (count / counts.sum() / first_seen.sum())
    curves = [(across, mass.sum(axis=1)), (ahead, mass.sum(axis=0))]
    for values, top in ((distance, reach), (angle, 90.0)):
        weights, bins = np.histogram(values, _POINTS, (0, top), weights=mass)
        curves.append((bins, weights))
    return {name: (at, np.append(0, np.cumsum(part))) for name, (at, part) in zip(MEASURES, curves, strict=True)}

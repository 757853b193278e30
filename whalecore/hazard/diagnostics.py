"""Compare a fitted model with the positions of initial sightings and the outcomes of trials (the paper's Fig. 4)."""

import numpy as np
import pandas as pd

from whalecore import checks
from whalecore.hazard.detection import falling_curve
from whalecore.hazard.fitting import Fit
from whalecore.hazard.goodness import Curves, Diagnostics, compare, distributions, positions
from whalecore.hazard.single import SinglePlatformFit

_FEWEST = 5


def diagnose(fit: Fit | SinglePlatformFit) -> Diagnostics:
    """Set each platform's sightings and trials beside what the model expects, as in Fig. 4 of Skaug et al. (2004).

    The expected distributions mix those of the sighting conditions, in proportion to the sightings made in each.

    Parameters
    ----------
    fit : Fit or SinglePlatformFit
        The fitted model. That of one platform has no trials.

    Examples
    --------
    >>> from whalecore import hazard
    >>> survey = hazard.example_scenario().simulate(seed=1)
    >>> tests = hazard.diagnose(hazard.fit(survey, "sea + platform", surfacing_rate=0.02)).summary()
    >>> len(tests), bool(tests["p_value"].min() > 0.001)
    (10, True)
    """
    if isinstance(fit, SinglePlatformFit) and fit._diagnostics is not None:
        return fit._diagnostics
    fit = checks.instance("fit", fit, Fit)
    tracks, (near, far) = fit.survey._tracks.ahead()[0], fit.rules.truncation_m or (-1.0, np.inf)
    distance, angle = tracks.distance_m[tracks.start[:-1]], np.abs(tracks.angle_deg[tracks.start[:-1]])
    platforms, kept = fit.survey.platforms, (distance > near) & (distance <= far) & np.isfinite(angle)
    design_rows, curves = fit._design.rows(tracks.leg, tracks.size), {}
    for side, platform in enumerate(platforms):
        rows = design_rows[kept & (tracks.platform == side)]
        if len(rows) >= _FEWEST:
            curves[platform] = _curves(fit, rows, side)
    sightings = positions(np.array(platforms)[tracks.platform[kept]], distance[kept], angle[kept])
    return compare(sightings, curves, _trials(fit), platforms)


def _trials(fit: Fit) -> pd.DataFrame:
    design, coefficients = fit._design, fit.coefficients.to_numpy()
    events = design.events(fit.survey._tracks, fit._matched)
    range_m, angle_deg, level = design.hazards(coefficients)[
        design.row_stratum[events.trial_leg], events.trial_platform
    ].T
    radial = falling_curve(events.trial_distance_m, range_m, coefficients[-1])
    columns = {
        "platform": np.array(fit.survey.platforms)[events.trial_platform],
        "distance_m": events.trial_distance_m,
        "seen": events.trial_seen,
        "probability": level * radial * falling_curve(events.trial_angle_deg, angle_deg, fit.angle_slope),
    }
    return pd.DataFrame(columns)


def _curves(fit: Fit, design_rows: np.ndarray, side: int) -> Curves:
    """What one platform should have seen, under the conditions of its sightings."""
    strata, coefficients = fit._design.strata, fit.coefficients.to_numpy()
    cells, counts = np.unique(strata.cell[design_rows], return_counts=True)
    shapes = fit._design.hazards(coefficients)[strata.cell_stratum[cells], side]
    hazards = np.column_stack([shapes, strata.cell_cues_per_m[cells], counts])
    return distributions(hazards, coefficients[-1], fit.angle_slope, fit.rules.truncation_m)

"""Compare a fitted model with the positions of initial sightings and the outcomes of trials (the paper's Fig. 4)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.hazard.detection import TAIL, falling_curve
from whalecore.hazard.fitting import Fit
from whalecore.hazard.survey import PLATFORMS

MEASURES = {
    "perpendicular_m": "Perpendicular distance (m)",
    "forward_m": "Forward distance (m)",
    "distance_m": "Radial distance (m)",
    "angle_deg": "Angle (degrees)",
}
_GRID = (163, 264)  # unequal, or a whole diagonal of the grid would fall at 45 degrees
_POINTS = 400
_FEWEST = 5
_TRIALS_PER_GROUP = 30
_MOST_GROUPS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(results.Result):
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

    def summary(self) -> pd.DataFrame:
        """The ``tests``, by platform and measure."""
        return self.tests.set_index(["platform", "measure"])

    def plot(self) -> "results.Figure":
        """The paper's Fig. 4: each platform's positions, and its trials in groups with 95% intervals, on the fit."""
        figure, axes = results.panels((len(MEASURES) + 1) * len(PLATFORMS), len(PLATFORMS), height_in=2.1, sharey="row")
        furthest_m = max([1.0, *self.sightings["distance_m"], *self.trials["distance_m"]])
        for column, platform in zip(axes.T, PLATFORMS, strict=True):
            for ax, (measure, label) in zip(column, MEASURES.items(), strict=False):
                edges = np.linspace(0, 90, 19) if measure == "angle_deg" else np.linspace(0, furthest_m, 21)
                self._plot_positions(ax, platform, measure, edges)
                ax.set(xlabel=label)
            self._plot_trials(column[-1], platform)
            column[-1].set(xlabel="Radial distance of the trial (m)", xlim=(0, furthest_m))
            column[0].set_title(f"Platform {platform}")
        for ax, label in zip(axes[:, 0], ["Sightings"] * len(MEASURES) + ["Success rate"], strict=True):
            ax.set(ylabel=label)
        axes[0, -1].legend(loc="upper right")
        return figure

    def _plot_positions(self, ax: "results.Axes", platform: str, measure: str, edges: np.ndarray) -> None:
        seen = self.sightings.loc[self.sightings["platform"] == platform, measure]
        curve = self.expected[(self.expected["platform"] == platform) & (self.expected["measure"] == measure)]
        ax.hist(seen, edges.tolist(), color="C0", alpha=0.45, edgecolor="white", linewidth=0.5, label="Observed")
        if len(curve):
            expected = len(seen) * np.diff(np.interp(edges, curve["value"], curve["cumulative"]))
            ax.plot((edges[1:] + edges[:-1]) / 2, expected, color="0.15", label="Fitted")

    def _plot_trials(self, ax: "results.Axes", platform: str) -> None:
        from statsmodels.stats.proportion import proportion_confint  # slow to import

        trials = self.trials[self.trials["platform"] == platform].sort_values("distance_m")
        if len(trials):
            groups = trials.groupby(np.arange(len(trials)) * _MOST_GROUPS // len(trials))
            means = groups[["distance_m", "seen", "probability"]].mean()
            low, high = proportion_confint(groups["seen"].sum(), groups.size(), method="jeffreys")
            ax.vlines(means["distance_m"], low, high, color="C0", alpha=0.45)
            ax.plot(means["distance_m"], means["seen"], "o", color="C0", markersize=4)
            ax.plot(means["distance_m"], means["probability"], color="0.15")

    def _title(self) -> str:
        return "Goodness of fit of the hazard"


def diagnose(fit: Fit) -> Diagnostics:
    """Set each platform's sightings and trials beside what the model expects, as in Fig. 4 of Skaug et al. (2004).

    The expected distributions mix those of the sighting conditions, in proportion to the sightings made in each.

    Parameters
    ----------
    fit : Fit
        The fitted model.

    Examples
    --------
    >>> from whalecore import hazard
    >>> survey = hazard.example_scenario().simulate(seed=1)
    >>> tests = hazard.diagnose(hazard.fit(survey, "sea + platform", surfacing_rate=0.02)).summary()
    >>> len(tests), bool(tests["p_value"].min() > 0.001)
    (10, True)
    """
    from scipy import stats  # slow to import, and no worker of a bootstrap needs it

    checks.instance("fit", fit, Fit)
    tracks, (near, far) = fit.survey._tracks.ahead()[0], fit.rules.truncation_m or (-1.0, np.inf)
    distance, angle = tracks.distance_m[tracks.start[:-1]], np.abs(tracks.angle_deg[tracks.start[:-1]])
    across, ahead = distance * np.sin(np.radians(angle)), distance * np.cos(np.radians(angle))
    sightings = pd.DataFrame(dict(zip(MEASURES, (across, ahead, distance, angle), strict=True)))
    sightings.insert(0, "platform", np.array(PLATFORMS)[tracks.platform])
    kept = (distance > near) & (distance <= far) & np.isfinite(angle)
    trials, expected, tests = _trials(fit), [], []
    design_rows = fit._design.rows(tracks.leg, tracks.size)
    for side, platform in enumerate(PLATFORMS):
        rows = kept & (tracks.platform == side)
        if rows.sum() >= _FEWEST:
            for measure, (values, cumulative) in _distributions(fit, design_rows[rows], side, near, far).items():
                curve = {"platform": platform, "measure": measure, "value": values, "cumulative": cumulative}
                expected.append(pd.DataFrame(curve))
                result = stats.cramervonmises(np.interp(sightings.loc[rows, measure], values, cumulative), "uniform")
                tests.append((platform, measure, rows.sum(), result.statistic, result.pvalue))
        on_trial = trials[trials["platform"] == platform].sort_values("distance_m")
        if groups := min(_MOST_GROUPS, len(on_trial) // _TRIALS_PER_GROUP):
            chance, group = on_trial["probability"].to_numpy(), np.arange(len(on_trial)) * groups // len(on_trial)
            gaps = np.bincount(group, on_trial["seen"] - chance) ** 2 / np.bincount(group, chance * (1 - chance))
            tests.append((platform, "trials", len(on_trial), gaps.sum(), stats.chi2.sf(gaps.sum(), groups)))
    return Diagnostics(
        sightings[kept].reset_index(drop=True),
        pd.concat(
            expected or [pd.DataFrame(columns=["platform", "measure", "value", "cumulative"])], ignore_index=True
        ),
        trials,
        pd.DataFrame(tests, columns=["platform", "measure", "count", "statistic", "p_value"]),
    )


def _trials(fit: Fit) -> pd.DataFrame:
    design, coefficients = fit._design, fit.coefficients.to_numpy()
    events = design.events(fit.survey._tracks, fit._matched)
    range_m, angle_deg, level = design.hazards(coefficients)[
        design.row_stratum[events.trial_leg], events.trial_platform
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

"""Compare a fitted hazard with the positions of initial sightings and the outcomes of trials (the paper's Fig. 4)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.hazard.detection import TAIL, falling_curve
from whalecore.hazard.fitting import Fit
from whalecore.hazard.survey.tracks import PLATFORMS

Curves: TypeAlias = dict[str, tuple[np.ndarray, np.ndarray]]

MEASURES = {
    "perpendicular_m": "Perpendicular distance (m)",
    "forward_m": "Forward distance (m)",
    "distance_m": "Radial distance (m)",
    "angle_deg": "Angle (degrees)",
}
_GRID = (163, 264)  # unequal, or a whole diagonal of the grid would fall at 45 degrees
_POINTS = 400
_FEWEST_SIGHTINGS = 5
_TRIALS_PER_GROUP = 30
_MOST_GROUPS = 8
_CRITICAL = 0.743  # the Cramér-von Mises statistic at p = 0.01
_LEAST_GAP = 0.04  # the root mean square gap between two distribution functions, below which it hardly matters
_TRIALS_P = 0.001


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
        A fit to one platform has no trials, and its platform is called A.
    """

    sightings: pd.DataFrame
    expected: pd.DataFrame
    trials: pd.DataFrame
    tests: pd.DataFrame
    _platforms: tuple[str, ...] = PLATFORMS

    @property
    def problems(self) -> tuple[str, ...]:
        """The tests that fail by too much for chance or rounding, and by enough to matter."""
        return _misfit(self)

    def summary(self) -> pd.DataFrame:
        """The ``tests``, by platform and measure."""
        return self.tests.set_index(["platform", "measure"])

    def plot(self) -> "results.Figure":
        """The paper's Fig. 4: each platform's positions, and its trials in groups with 95% intervals, on the fit."""
        if len(self._platforms) == 1:
            return self._plot_one_platform()
        figure, axes = results.panels((len(MEASURES) + 1) * len(PLATFORMS), len(PLATFORMS), height_in=2.1, sharey="row")
        furthest_m = max([1.0, *self.sightings["distance_m"], *self.trials["distance_m"]])
        for column, platform in zip(axes.T, self._platforms, strict=True):
            for ax, (measure, label) in zip(column, MEASURES.items(), strict=False):
                edges = np.linspace(0, 90, 19) if measure == "angle_deg" else np.linspace(0, furthest_m, 21)
                self._plot_positions(ax, platform, measure, edges)
                ax.set(xlabel=label)
            self._plot_trials(column[-1], platform)
            column[-1].set(xlabel="Radial distance of the trial (m)", xlim=(0, furthest_m))
            column[0].set_title(f"Platform {platform}", parse_math=False)
        for ax, label in zip(axes[:, 0], ["Sightings"] * len(MEASURES) + ["Success rate"], strict=True):
            ax.set(ylabel=label)
        axes[0, -1].legend(loc="upper right")
        return figure

    def _plot_one_platform(self) -> "results.Figure":
        figure, axes = results.panels(len(MEASURES), 2, height_in=2.6)
        for ax, (measure, label) in zip(axes.flat, MEASURES.items(), strict=True):
            furthest = 90 if measure == "angle_deg" else max(1.0, self.sightings[measure].max())
            self._plot_positions(ax, self._platforms[0], measure, np.linspace(0, furthest, 19))
            ax.set(xlabel=label, ylabel="Sightings")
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


def diagnose(fit: results.Result) -> Diagnostics:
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
    if isinstance(of_one_platform := getattr(fit, "diagnostics", None), Diagnostics):
        return of_one_platform
    fit = checks.instance("fit", fit, Fit)
    tracks, (near, far) = fit.survey.tracks.ahead()[0], fit.rules.truncation_m or (-1.0, np.inf)
    distance, angle = tracks.distance_m[tracks.start[:-1]], np.abs(tracks.angle_deg[tracks.start[:-1]])
    platforms, kept = fit.survey.platforms, (distance > near) & (distance <= far) & np.isfinite(angle)
    design_rows, curves = fit.design.rows(tracks.leg, tracks.size), {}
    for side, platform in enumerate(platforms):
        rows = design_rows[kept & (tracks.platform == side)]
        if len(rows) >= _FEWEST_SIGHTINGS:
            curves[platform] = _curves(fit, rows, side)
    sightings = positions(np.array(platforms)[tracks.platform[kept]], distance[kept], angle[kept])
    return goodness_of_fit(sightings, curves, _trials(fit), platforms)


def _trials(fit: Fit) -> pd.DataFrame:
    design, coefficients = fit.design, fit.coefficients.to_numpy()
    events = design.events(fit.survey.tracks, fit.search.matched)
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
    strata, coefficients = fit.design.strata, fit.coefficients.to_numpy()
    cells, counts = np.unique(strata.cell[design_rows], return_counts=True)
    shapes = fit.design.hazards(coefficients)[strata.cell_stratum[cells], side]
    hazards = np.column_stack([shapes, strata.cell_cues_per_m[cells], counts])
    return distributions(hazards, coefficients[-1], fit.angle_slope, fit.rules.truncation_m)


def positions(platform: np.ndarray | str, distance_m: np.ndarray, angle_deg: np.ndarray) -> pd.DataFrame:
    """The four measures of some initial sightings, whose angles are unsigned."""
    across, ahead = distance_m * np.sin(np.radians(angle_deg)), distance_m * np.cos(np.radians(angle_deg))
    measures = dict(zip(MEASURES, (across, ahead, distance_m, angle_deg), strict=True))
    return pd.DataFrame({"platform": platform} | measures)


def distributions(
    hazards: np.ndarray,
    range_slope: float,
    angle_slope: float,
    window_m: tuple[float, float] | None = None,
    strip_m: float = np.inf,
) -> Curves:
    """Eq. 2's four marginal distribution functions, mixed over the hazards on a grid that is finest near the ship.

    Each row of ``hazards`` has ρr, ρθ, μ, α/v and the number of sightings that were made under them.
    """
    reach, (near, far) = hazards[:, 0].max() + TAIL / range_slope, window_m or (-1.0, np.inf)
    ends = min(reach, strip_m), reach
    across, ahead = (end * np.linspace(0, 1, size + 1) ** 2 for end, size in zip(ends, _GRID, strict=True))
    x, y, step = (across[1:, None] + across[:-1, None]) / 2, (ahead[1:] + ahead[:-1]) / 2, np.diff(ahead)
    distance, angle = np.hypot(x, y), np.degrees(np.arctan2(x, y))
    inside, mass = (distance > near) & (distance <= far), np.zeros_like(distance)
    for range_m, angle_deg, level, cues, count in hazards:
        hazard = level * falling_curve(distance, range_m, range_slope) * falling_curve(angle, angle_deg, angle_slope)
        unseen = np.exp(-cues * np.cumsum((hazard * step)[:, ::-1], axis=1)[:, ::-1])
        first_seen = np.diff(unseen, axis=1, append=1.0) * np.diff(across)[:, None] * inside
        mass += first_seen * (count / hazards[:, -1].sum() / first_seen.sum())
    curves = [(across, mass.sum(axis=1)), (ahead, mass.sum(axis=0))]
    for values, top in ((distance, reach), (angle, 90.0)):
        weights, bins = np.histogram(values, _POINTS, (0, top), weights=mass)
        curves.append((bins, weights))
    return {name: (at, np.append(0, np.cumsum(part))) for name, (at, part) in zip(MEASURES, curves, strict=True)}


def goodness_of_fit(
    sightings: pd.DataFrame, curves: Mapping[str, Curves], trials: pd.DataFrame | None, platforms: tuple[str, ...]
) -> Diagnostics:
    """Test each platform's sightings against its curves, if it has any, and its trials against their probabilities."""
    from scipy import stats  # slow to import, and no worker of a bootstrap needs it

    if trials is None:
        trials = pd.DataFrame(columns=["platform", "distance_m", "seen", "probability"])
    expected, tests = [], []
    for platform in platforms:
        own = sightings[sightings["platform"] == platform]
        for measure, (values, cumulative) in curves.get(platform, {}).items():
            curve = {"platform": platform, "measure": measure, "value": values, "cumulative": cumulative}
            expected.append(pd.DataFrame(curve))
            result = stats.cramervonmises(np.interp(own[measure], values, cumulative), "uniform")
            tests.append((platform, measure, len(own), result.statistic, result.pvalue))
        on_trial = trials[trials["platform"] == platform].sort_values("distance_m")
        if groups := min(_MOST_GROUPS, len(on_trial) // _TRIALS_PER_GROUP):
            chance, group = on_trial["probability"].to_numpy(), np.arange(len(on_trial)) * groups // len(on_trial)
            gaps = np.bincount(group, on_trial["seen"] - chance) ** 2 / np.bincount(group, chance * (1 - chance))
            tests.append((platform, "trials", len(on_trial), gaps.sum(), stats.chi2.sf(gaps.sum(), groups)))
    expected = expected or [pd.DataFrame(columns=["platform", "measure", "value", "cumulative"])]
    table = pd.DataFrame(tests, columns=["platform", "measure", "count", "statistic", "p_value"])
    return Diagnostics(sightings, pd.concat(expected, ignore_index=True), trials, table, platforms)


def _misfit(diagnostics: Diagnostics) -> tuple[str, ...]:
    problems = []
    for platform, measure, count, statistic, p_value in diagnostics.tests.itertuples(index=False):
        whose = f" of platform {platform}" * (len(diagnostics._platforms) > 1)
        shown = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
        if measure == "trials":
            if p_value < _TRIALS_P:
                problems.append(f"the hazard does not fit the trials{whose} ({shown})")
            continue
        seen = diagnostics.sightings.loc[diagnostics.sightings["platform"] == platform, measure]
        # Rounding alone adds this much: a heap with a share q of the sightings is a step beside a straight line.
        from_heaps = count * (seen.round(6).value_counts(normalize=True) ** 3).sum() / 12
        if statistic - from_heaps > max(_CRITICAL, count * _LEAST_GAP**2):
            curve = diagnostics.expected.query("platform == @platform and measure == @measure")
            seen_range, fitted_range = (
                "{:,.0f} to {:,.0f}".format(*ends)
                for ends in (seen.quantile([0.25, 0.75]), np.interp([0.25, 0.75], curve["cumulative"], curve["value"]))
            )
            name, unit = MEASURES[measure].lower().removesuffix(")").split(" (")
            detail = f"their middle half is {seen_range} {unit}, and the model's {fitted_range}"
            problems.append(f"the hazard does not fit the {name}s{whose} ({shown}: {detail})")
    return tuple(problems)

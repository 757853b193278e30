"""Fit the hazard to the initial sightings of one platform, which is all that most surveys record."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from scipy.special import logit, softmax

from whalecore import checks, results
from whalecore.hazard.design import BLIND, bounds
from whalecore.hazard.detection import (
    KNOT_M_S,
    Hazard,
    check_angle_slope,
    check_surfacing_rate,
    legendre,
    rate_problems,
    reach_m,
)
from whalecore.hazard.diagnostics import Diagnostics, distributions, goodness_of_fit, positions
from whalecore.hazard.fitting import FEWEST_SIGHTINGS
from whalecore.hazard.likelihood import PREDICTORS, RANGE_A, RANGE_SLOPE, Likelihood, Strata
from whalecore.hazard.optimiser import Optimum, assess, maximise, starting_point
from whalecore.hazard.survey.formats import ONE_PLATFORM, on_effort
from whalecore.hazard.survey.positions import signed_angle, with_positions
from whalecore.hazard.survey.screening import screen_one_platform, screen_sightings
from whalecore.hazard.trials import SEEN_BY_A, Events
from whalecore.reader import Source, read_table, refuse_unused

_NAMES = ("range", "angle", "range_slope")
_SHAPE = ("range_m", "angle_deg", "range_slope")
_LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 1.0)  # shown beside a level that is given
_SEARCHED = tuple(step / 20 for step in range(1, 21))
_ABSOLUTE = ["half_width_m", "g0"]  # the figures that need the level
_CLEARLY_BETTER = 3.0  # in log-likelihood
_ASSUMED = (
    "One platform cannot tell how many whales it misses. So g(0), the half-width and any abundance rest on the level μ "
    "and the surfacing rate that were given. The half-width divided by g(0), which is what a conventional detection "
    "function estimates, depends far less on them."
)
_WITHHELD = (
    "One platform cannot tell how many whales it misses, so g(0) and the half-width are withheld. They need a level μ "
    "from elsewhere, given as level=. Their ratio is what a conventional detection function estimates."
)


@dataclass(frozen=True, eq=False, repr=False)
class SinglePlatformFit(results.Result):
    """The outcome of :func:`fit_single_platform`.

    Attributes
    ----------
    hazard : Hazard
        The fitted hazard, at the level that was given or else at the one that fits best.
    half_width_m, g0 : float
        w within the strip, and g(0). Both rest on the level and the surfacing rate, and are NaN if no level was given.
    relative_half_width_m : float
        w / g(0), which depends on them far less. Compare this with a half-normal curve's half-width.
    log_likelihood : float
        Its value at the estimate, for densities per square metre.
    sensitivity : pandas.DataFrame
        Those four figures and ``converged``, refitted at levels from 0.05 to 1.
    sightings, left_out : int
        The sightings used, and those that lack a position or lie behind the beam or outside the strip.
    problems : tuple of str
        Why the fit cannot be trusted: the file is improbable, the search failed, or the hazard does not fit the
        positions, which :func:`diagnose` shows. Empty if it can.
    caveats : tuple of str
        What these data cannot identify, including any parameter that is on its limit.
    notes : tuple of str
        What was left out, with counts.
    unused_columns : tuple of str
        The headings in the file that played no part.
    """

    hazard: Hazard
    half_width_m: float
    g0: float
    relative_half_width_m: float
    log_likelihood: float
    sensitivity: pd.DataFrame
    sightings: int
    left_out: int
    problems: tuple[str, ...]
    caveats: tuple[str, ...]
    notes: tuple[str, ...]
    unused_columns: tuple[str, ...]
    diagnostics: Diagnostics
    _errors: pd.DataFrame
    _search_problems: tuple[str, ...]

    @property
    def converged(self) -> bool:
        """Whether the search ended at a maximum that the data determine. See ``problems`` as well."""
        return not self._search_problems

    @property
    def standard_errors(self) -> pd.Series:
        """The ``se`` column of the summary."""
        return self.summary()["se"]

    def summary(self) -> pd.DataFrame:
        """The ``estimate`` of the hazard's three free parameters, and of the widths and g(0) that follow.

        Each has its ``se`` and the ``low`` and ``high`` ends of its 95% interval, by the delta method. They take the
        surfacing rate and a given level as known, and a parameter that is on its limit as fixed there. If no level was
        given, they include the spread between levels, each weighted by its likelihood.
        """
        shape = {name: getattr(self.hazard, name) for name in _SHAPE}
        derived = {name: getattr(self, name) for name in ("half_width_m", "g0", "relative_half_width_m")}
        estimates = pd.Series(shape | derived).to_frame("estimate")
        table = pd.concat([estimates, self._errors], axis=1).rename_axis("parameter")
        return table.reindex(columns=["estimate", "se", "low", "high"])

    def plot(self, ax: "results.Axes | None" = None) -> "results.Figure":
        """How w, and w / g(0), depend on the level that is assumed."""
        figure, ax = results.panel(ax)
        ax.plot(self.sensitivity["relative_half_width_m"], "s--", color="C2", markersize=4, label="w / g(0)")
        ax.plot(self.sensitivity["half_width_m"], "o-", color="C0", markersize=4, label="w")
        if not np.isnan(self.g0):
            ax.axvline(self.hazard.level, color="0.5", linestyle=":", label="Level assumed")
        ax.set(xlabel="Level μ", ylabel="Half-width (m)", xlim=(0, None), ylim=(0, None))
        ax.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
        return figure

    def _title(self) -> str:
        level = "with μ unknown" if np.isnan(self.g0) else f"if μ = {self.hazard.level:g}"
        return f"Hazard fit to {self.sightings:,} sightings from one platform ({self.left_out:,} left out), {level}"

    def _remarks(self) -> list[str]:
        return [*super()._remarks(), *self.caveats]


def fit_single_platform(
    sightings: Source,
    *,
    surfacing_rate: float,
    speed_kn: float,
    level: float | None = None,
    angle_slope: float = 0.1,
    strip_m: float | None = None,
    columns: Mapping[str, str | None] | None = None,
    encoding: str | None = None,
) -> SinglePlatformFit:
    """Estimate ρr, ρθ and λr from one platform's initial sightings, by eq. 2 of Skaug et al. (2004) alone.

    Without a second platform the level μ shows only through the assumed shape of the hazard, which is too weak a ground
    for g(0). So g(0) and w are given only for a level that you supply, and ``sensitivity`` shows how they follow it.

    Parameters
    ----------
    sightings : path or pandas.DataFrame
        One row for each sighting, with the radial ``distance_m`` and ``angle_deg``, or the same in other units.
        A compass ``bearing_deg`` with the ship's ``heading_deg`` may stand for the angle, and ``perpendicular_m`` with
        ``forward_m`` for both.
    surfacing_rate : float
        α, a whale's surfacings per second.
    speed_kn : float
        v, the ship's speed in knots.
    level : float, optional
        μ, the chance of seeing a surfacing beside the observer. Without it, the best of 0.05, 0.1, …, 1 is found, for
        the sake of w / g(0).
    angle_slope : float
        λθ, per degree, which is held fixed.
    strip_m : float, optional
        Sightings further than this from the track line are left out, and w is integrated only so far.
    columns, encoding
        As for :func:`read_survey`.

    Examples
    --------
    >>> from whalecore import hazard
    >>> reports = hazard.example_scenario().simulate(seed=1).sightings
    >>> first = reports.query("platform == 'A'").drop_duplicates("track")
    >>> found = hazard.fit_single_platform(first, surfacing_rate=0.02, speed_kn=10, level=0.5)
    >>> round(found.g0, 1)
    0.9
    """
    check_surfacing_rate(surfacing_rate)
    checks.number("speed_kn", speed_kn, above=0)
    level = None if level is None else checks.number("level", level, above=0, at_most=1)
    check_angle_slope(angle_slope)
    if strip_m is not None:
        checks.number("strip_m", strip_m, above=0)
    strip = np.inf if strip_m is None else float(strip_m)
    table = read_table(sightings, ONE_PLATFORM, name="sightings", renamed=columns, encoding=encoding, keep=on_effort)
    refuse_unused(columns, table)
    table = with_positions(table)
    distance = table.frame["distance_m"].to_numpy(float)
    angle = np.abs(signed_angle(table.frame["angle_deg"].to_numpy(float)))
    screen_sightings(table, np.arange(len(angle)))
    screen_one_platform(table)
    kept = (angle <= 90) & (distance * np.sin(np.radians(angle)) <= strip)
    if (count := int(kept.sum())) < FEWEST_SIGHTINGS:
        cause = f"{count} sightings have a position ahead and within the strip, and a fit needs {FEWEST_SIGHTINGS}"
        raise table.error(None, None, cause)

    zeros, none = np.zeros(count, np.int64), np.empty(0, np.int64)
    events = Events(zeros, distance[kept], angle[kept], zeros + SEEN_BY_A, none, none * 1.0, none * 1.0, none, none)
    matrix = np.zeros((1, PREDICTORS, len(_NAMES)))
    matrix[0, [RANGE_A, RANGE_A + 1, RANGE_SLOPE]] = np.eye(len(_NAMES))
    cues, (lower, upper) = np.array([surfacing_rate / (speed_kn * KNOT_M_S)]), bounds(_NAMES, angle_slope)
    given = {"angle_slope": angle_slope, "surfacing_rate": surfacing_rate, "speed_kn": speed_kn}

    def fit_at(assumed: float) -> tuple[Likelihood, Optimum, Hazard, dict[str, float]]:
        offset = np.array([[0, 0, logit(min(assumed, 1 - 1e-9)), 0, 0, BLIND, 0]])
        strata = Strata(matrix, offset, zeros[:1], zeros[:1], cues, float(angle_slope))
        likelihood = Likelihood(strata, events, accuracy=2.0, strip_m=strip)
        optimum = maximise(likelihood, starting_point(likelihood), lower, upper)
        hazard = Hazard(**_shape(optimum.coefficients), level=assumed, **given)
        return likelihood, optimum, hazard, _figures(hazard, strip) | {"log_likelihood": optimum.log_likelihood}

    fits = {each: fit_at(each) for each in (_SEARCHED if level is None else sorted({*_LEVELS, level}))}
    rows = [found | {"converged": end.converged} for _, end, _, found in fits.values()]
    sensitivity = pd.DataFrame(rows, pd.Index(list(fits), name="level"))
    log_likelihoods = sensitivity["log_likelihood"]
    likelihood, optimum, hazard, figures = fits[level or log_likelihoods.idxmax()]
    covariance, failures = assess(likelihood, optimum, _NAMES)
    shape = np.array([[hazard.range_m, hazard.angle_deg, hazard.level, cues[0], count]])
    curves = distributions(shape, hazard.range_slope, angle_slope, strip_m=strip)
    diagnostics = goodness_of_fit(positions("A", distance[kept], angle[kept]), {"A": curves}, None, ("A",))
    data_problems = (*table.problems, *rate_problems(surfacing_rate), *diagnostics.problems)
    results.warn_of(failures + data_problems, "hazard fit")
    between_levels: pd.Series | float = 0.0
    if level is None:
        logs = pd.DataFrame([_logs(each, strip) for _, _, each, _ in fits.values()])
        between_levels = softmax(log_likelihoods.to_numpy()) @ (logs - _logs(hazard, strip)) ** 2
    errors = _errors(hazard, strip, optimum.coefficients, covariance, between_levels)
    if level is None:
        figures, errors = figures | dict.fromkeys(_ABSOLUTE, np.nan), errors.drop(_ABSOLUTE)
    return SinglePlatformFit(
        hazard=hazard,
        **figures,
        sensitivity=sensitivity,
        sightings=count,
        left_out=len(kept) - count,
        problems=failures + data_problems,
        caveats=(_WITHHELD if level is None else _ASSUMED, *_on_limits(optimum.coefficients, lower, upper)),
        notes=(*table.notes, *(_better_level(sensitivity, hazard.level) if data_problems else ())),
        unused_columns=table.unused(),
        _errors=errors,
        diagnostics=diagnostics,
        _search_problems=failures,
    )


def _shape(coefficients: np.ndarray) -> dict[str, float]:
    range_m, angle_deg = np.exp(coefficients[:2]).tolist()
    return {"range_m": range_m, "angle_deg": angle_deg, "range_slope": float(coefficients[2])}


def _figures(hazard: Hazard, strip_m: float) -> dict[str, float]:
    (nodes, weights), edge = legendre(100), min(strip_m, reach_m(hazard))
    width, g0 = float(edge * hazard.detection(edge * nodes) @ weights), float(hazard.detection(0.0))
    return {"half_width_m": width, "g0": g0, "relative_half_width_m": width / g0}


def _on_limits(coefficients: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Iterator[str]:
    if coefficients[0] <= lower[0]:
        yield "The hazard falls from the ship outwards, with no shoulder, so ρr is at its lower limit and has no SE."
    if not lower[1] < coefficients[1] < upper[1]:
        yield "ρθ is at a limit, beyond which the hazard's shape no longer depends on it, and has no SE."


def _better_level(sensitivity: pd.DataFrame, level: float) -> list[str]:
    """A note, if part of a misfit comes from the level that was assumed."""
    gains = sensitivity["log_likelihood"] - sensitivity.at[level, "log_likelihood"]
    if not gains.max() > _CLEARLY_BETTER:
        return []
    width_m = sensitivity.at[gains.idxmax(), "relative_half_width_m"]
    return [
        f"The positions fit better at level={gains.idxmax():g}, by {gains.max():.1f} in log-likelihood, and "
        f"w / g(0) is then {width_m:,.0f} m."
    ]


def _logs(hazard: Hazard, strip_m: float) -> pd.Series:
    """The summary's figures on the scale of their intervals: the logarithm, or for g(0) that of -log(1 - g(0))."""
    values = pd.Series({name: getattr(hazard, name) for name in _SHAPE} | _figures(hazard, strip_m))
    values["g0"] = -np.log1p(-min(values["g0"], 1 - 1e-15))
    return np.log(values)


def _errors(
    hazard: Hazard, strip_m: float, coefficients: np.ndarray, covariance: np.ndarray, added: pd.Series | float
) -> pd.DataFrame:
    """The delta method, with a variance ``added`` on the scale of the intervals."""

    def logs(point: np.ndarray) -> pd.Series:
        return _logs(Hazard(**asdict(hazard) | _shape(point)), strip_m)

    steps = 1e-4 * np.array([1, 1, coefficients[2]])
    slopes = np.array([logs(coefficients + step) - logs(coefficients - step) for step in np.diag(steps)]).T / (
        2 * steps
    )
    centre = logs(coefficients)
    sd = np.sqrt(((slopes @ np.nan_to_num(covariance)) * slopes).sum(axis=1) + np.asarray(added))
    sd[:3][np.isnan(np.diag(covariance))] = np.nan
    ends = results.with_wald_limits(pd.DataFrame({"estimate": centre, "se": sd}))
    with np.errstate(over="ignore"):
        table = np.exp(ends[["low", "high"]]).assign(se=np.exp(centre) * sd)
    table.loc["g0", ["low", "high"]] = -np.expm1(-table.loc["g0", ["low", "high"]])
    table.loc["g0", "se"] *= 1 - hazard.detection(0.0)
    return table

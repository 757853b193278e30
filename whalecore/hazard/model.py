"""A hazard model with known coefficients, laid over a survey's effort: strip widths and abundance (eqs. 7-9)."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.hazard.design import Design, build_design
from whalecore.hazard.detection import Hazard, block_abundance, check_angle_slope, check_surfacing_rate, rate_problems
from whalecore.hazard.matching import Rules
from whalecore.hazard.survey.tables import Survey, unused_headings
from whalecore.hazard.survey.tracks import PLATFORMS
from whalecore.hazard.survey.years import over_years, row_labels

_LEGS_DRAWN = 500  # a picture averages over this many evenly spaced points of the effort


@dataclass(frozen=True, eq=False, repr=False)
class Model(results.Result):
    """The hazard model of Skaug et al. (2004, eqs. 6 and 7) with given coefficients, on a survey's effort.

    Covariates that are text get effects that sum to zero, in alphabetical order of level, so the last level has no
    coefficient. ``platform`` is the exception: its one effect is added for the second platform, B.

    A formula may use the ``size`` of the group, as in ``"beaufort + log(size)"``. The hazard takes sizes to the nearest
    whole number up to 10, and to within 15% above that. Widths are then means over the sizes in each block, with
    allowance for the small groups that were missed, and abundance counts groups.

    Parameters
    ----------
    survey : Survey
        The blocks, the effort and its covariates.
    formula : str
        The covariates of log ρr, such as ``"beaufort + platform"``.
    coefficients : mapping or pandas.Series
        β by name: ``range``, ``range:platform[B]`` and the like, ``angle``, ``level``, and ``range_slope`` (λr).
    surfacing_rate : float
        α, a whale's surfacings per second.
    angle, level : str
        The covariates of log ρθ and of logit μ.
    angle_slope : float
        λθ, per degree.
    rules : Rules
        How reports become the data of the likelihood.

    Examples
    --------
    >>> from whalecore import hazard
    >>> truth = hazard.example_scenario()
    >>> values = {"range": 6.5, "angle": 4.4, "level": -1.0, "range_slope": 0.006}
    >>> model = hazard.Model(truth.model.survey, "1", values, surfacing_rate=0.013)
    >>> model.half_widths().round(-1).to_dict()
    {'A': 210.0, 'B': 210.0}
    >>> model.with_coefficients(values | {"level": 0.0}).hazard(0, "A").level
    0.5
    >>> float(truth.model.with_survey(truth.simulate(seed=1)).abundance()["estimate"].sum().round(-3))
    2000.0
    """

    survey: Survey
    formula: str
    coefficients: pd.Series
    _: KW_ONLY
    surfacing_rate: float
    angle: str = "1"
    level: str = "1"
    angle_slope: float = 0.1
    rules: Rules = Rules()
    design: Design = None  # type: ignore[assignment]  # another model's serves, if it was built from the same things

    def __post_init__(self) -> None:
        object.__setattr__(self, "design", design_for(self.survey, **settings_of(self)))
        object.__setattr__(self, "coefficients", _usable(self.coefficients, self.design))

    @property
    def problems(self) -> tuple[str, ...]:
        """Why the result cannot be trusted, with what is improbable in the survey's files. Empty if it can."""
        return (*self.survey.problems, *rate_problems(self.surfacing_rate))

    @property
    def unused_columns(self) -> tuple[str, ...]:
        """The headings in the survey's files that played no part."""
        return unused_headings(self.survey, list(self.design.learned_on))

    def _title(self) -> str:
        return f"Hazard model, range ~ {self.formula}"

    def summary(self) -> pd.DataFrame:
        """The ``estimate`` of each coefficient."""
        return self.coefficients.to_frame("estimate")

    def plot(self, ax: "results.Axes | None" = None) -> "results.Figure":
        """Each platform's detection function g(x), averaged over the effort, and its mean half-width."""
        figure, ax = results.panel(ax)
        ends_km = np.cumsum(self.design.length_km * self.design.searched.all(axis=1))  # with both on watch
        legs = np.searchsorted(ends_km, ends_km[-1] * (np.arange(_LEGS_DRAWN) + 0.5) / _LEGS_DRAWN)
        design = self.design
        shares = design.size_shares(self.survey.tracks, self.coefficients.to_numpy())[:, design.leg_block[legs]].ravel()
        rows = (legs + len(design.length_km) * np.arange(design.classes)[:, None]).ravel()
        _, first, cell = np.unique(design.strata.cell[rows], return_index=True, return_inverse=True)
        weights = np.bincount(cell, shares)
        hazards = [[self._hazard(row, side) for row in rows[first]] for side in (0, 1)]
        across_m = np.linspace(0, max(one.range_m + 4 / one.range_slope for one in hazards[0] + hazards[1]), 120)
        for (platform, width_m), own, style in zip(self.half_widths().items(), hazards, ("C0-", "C2--"), strict=True):
            chance = np.average([one.detection(across_m) for one in own], axis=0, weights=weights)
            ax.plot(across_m, chance, style, label=f"Platform {platform}: w = {width_m:,.0f} m")
        ax.set(xlabel="Perpendicular distance x (m)", ylabel="Chance of detection g(x)", xlim=(0, None), ylim=(0, None))
        for label in ax.legend(loc="upper right").get_texts():
            label.set_parse_math(False)
        return figure

    def with_coefficients(self, coefficients: Mapping[str, float] | pd.Series) -> "Model":
        """The same model on the same survey, with other coefficients."""
        return Model(self.survey, coefficients=coefficients, **settings_of(self))

    def with_survey(self, survey: Survey) -> "Model":
        """The same model and coefficients, on another survey. The formulas keep their levels, centres and scales."""
        design = design_for(survey, **settings_of(self), learned_on=self.design.learned_on)
        return Model(survey, coefficients=self.coefficients, **settings_of(self, design=design))

    def hazard(self, leg: int, platform: str, *, size: float = 1) -> Hazard:
        """One platform's hazard on the leg in that row of ``survey.effort``, counting from zero.

        If the hazard depends on the size of a group, it is for the class of size that is nearest to ``size``.
        """
        legs, names = len(self.design.length_km), self.survey.platforms
        sides = {name: side for pair in (PLATFORMS, names) for side, name in enumerate(pair)}
        if platform not in list(sides) or not isinstance(leg, int | np.integer) or not 0 <= leg < legs:
            wanted = f"a leg from 0 to {legs - 1} and the platform {names[0]!r} or {names[1]!r}"
            raise InputError(f"give {wanted}, not {leg!r}, {platform!r}")
        (row,) = self.design.rows(np.array([leg]), np.array([checks.number("size", size, at_least=1)]))
        return self._hazard(row, sides[platform])

    def _hazard(self, row: int, side: int) -> Hazard:
        values = self.design.hazards(self.coefficients.to_numpy())[self.design.row_stratum[row]]
        range_m, angle_deg, level = values[side].tolist()
        return Hazard(
            range_m=range_m,
            angle_deg=angle_deg,
            level=level,
            range_slope=self.coefficients["range_slope"],
            angle_slope=self.angle_slope,
            surfacing_rate=self.surfacing_rate,
            speed_kn=self.survey.effort["speed_kn"].iloc[row % len(self.survey.effort)],
        )

    def half_widths(self) -> pd.Series:
        """Each platform's effective strip half-width in metres, averaged over the effort that it searched (eq. 8)."""
        by_leg = self.design.mean_leg_widths(self.survey.tracks, self.coefficients.to_numpy())
        widths = np.average(by_leg, axis=0, weights=self.design.length_km) / self.design.watched
        return pd.Series(widths, self.survey.platforms, name="half_width_m")

    def abundance(self, *, by_year: bool = False) -> pd.DataFrame:
        """Eq. 9 by block: ``sightings``, ``length_km``, ``half_width_a_m``, ``half_width_b_m`` and ``estimate``.

        It counts a group as one, and has no correction for bias: see :func:`estimate_abundance`. A block that was
        surveyed in several years has their mean, weighted by length of transect, or with ``by_year`` a row for each.
        The half-widths count a leg with one side searched as half, and a platform off watch as zero.
        """
        design, blocks = self.design, self.survey.block_years
        coefficients = self.coefficients.to_numpy()
        shares = design.size_shares(self.survey.tracks, coefficients)
        widths = (shares[:, :, None] * design.block_widths(coefficients)).sum(axis=0)
        counts, length = design.counts(self.survey.tracks).sum(axis=0), design.by_block(design.length_km)
        columns = {
            "sightings": counts,
            "length_km": length,
            "half_width_a_m": widths[:, 0],
            "half_width_b_m": widths[:, 1],
            "estimate": block_abundance(counts, length, widths.sum(axis=1), design.area_km2),
        }
        table = pd.DataFrame(columns, index=row_labels(blocks))
        table = table if by_year else over_years(blocks, table, ["sightings", "length_km"])
        return results.with_problems(table, self.survey.problems)


def settings_of(model: Model, **changes: Any) -> dict[str, Any]:
    """All the arguments of a model but its survey and its coefficients."""
    names = ("formula", "surfacing_rate", "angle", "level", "angle_slope", "rules", "design")
    return {name: getattr(model, name) for name in names} | changes


def design_for(
    survey: Survey,
    *,
    formula: str,
    surfacing_rate: float,
    angle: str,
    level: str,
    angle_slope: float,
    rules: Rules,
    design: Design | None = None,
    learned_on: pd.DataFrame | None = None,
) -> Design:
    """Check a model's settings, and build their design on a survey, unless ``design`` is just that."""
    checks.instance("survey", survey, Survey)
    checks.instance("rules", rules, Rules)
    settings = (formula, angle, level), check_surfacing_rate(surfacing_rate), check_angle_slope(angle_slope)
    if isinstance(design, Design) and design.effort is survey.effort and design.settings[0] == settings[0]:
        if design.settings == settings:
            return design
        learned_on = design.learned_on  # so that the coefficients keep their meaning
    return build_design(survey, *settings, learned_on)


def by_name(what: str, values: Mapping[str, float] | pd.Series, names: pd.Index | tuple[str, ...]) -> pd.Series:
    """Finite numbers matched to names by label, never by position."""
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(f"{what} must be a mapping or a pandas Series, not {type(values).__name__}")
    given = dict(values.items())
    if len(given) != len(values) or set(given) != set(names):
        lacking, extra = [name for name in names if name not in given], [name for name in given if name not in names]
        raise InputError(f"{what} must have each of its labels once: it lacks {lacking} and has no use for {extra}")
    for name in names:
        checks.number(f"{name} in {what}", given[name])
    return pd.Series([given[name] for name in names], pd.Index(names), float)


def _usable(coefficients: Mapping[str, float] | pd.Series, design: Design) -> pd.Series:
    """Coefficients in the design's order, if they make a usable hazard."""
    values = by_name("coefficients", coefficients, design.names)
    checks.number("range_slope", values["range_slope"], above=0)
    if np.abs(design.strata.matrix @ values.to_numpy()).max() > 100:
        raise InputError("the coefficients are far too large: range and angle are logarithms, and level is a logit")
    return values

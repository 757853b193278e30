"""Turn formulas and a survey's effort into the linear predictors of eq. 7."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from whalecore.errors import InputError
from whalecore.hazard.detection import KNOT_M_S, half_widths
from whalecore.hazard.likelihood import BY_PLATFORM, PREDICTORS, RANGE_B, RANGE_SLOPE, Strata
from whalecore.hazard.survey import Survey, covariates

PARTS = ("range", "angle", "level")
MAX_COEFFICIENTS = 100
MAX_STRATA = 20_000
LEVEL_LIMIT = 8.0  # logit μ at which μ is 1 for every purpose


class Design(NamedTuple):
    """A survey's effort and a model's formulas, as arrays. The last coefficient is λr."""

    names: tuple[str, ...]
    strata: Strata
    lower: np.ndarray
    upper: np.ndarray
    leg_block: np.ndarray
    length_km: np.ndarray
    speed_m_s: np.ndarray
    area_km2: np.ndarray

    @property
    def leg_stratum(self) -> np.ndarray:
        """The stratum of each leg."""
        return self.strata.cell_stratum[self.strata.cell]

    def hazards(self, coefficients: np.ndarray) -> np.ndarray:
        """ρr, ρθ and μ, by stratum and platform."""
        values = np.exp(self.strata.matrix[:, BY_PLATFORM] @ coefficients).reshape(-1, 2, 3)
        values[:, :, 2] /= 1 + values[:, :, 2]
        return values

    def leg_widths(self, coefficients: np.ndarray) -> np.ndarray:
        """w in metres, by leg and platform."""
        strata = self.strata
        which = (2 * strata.cell_stratum[:, None] + [0, 1]).ravel()
        hazards, cues = self.hazards(coefficients).reshape(-1, 3), np.repeat(strata.cell_cues_per_m, 2)
        return half_widths(hazards, coefficients[-1], strata.angle_slope, which, cues).reshape(-1, 2)[strata.cell]

    def by_block(self, values: np.ndarray) -> np.ndarray:
        """The sums by block of values given by leg."""
        return np.bincount(self.leg_block, values, len(self.area_km2))

    def block_widths(self, coefficients: np.ndarray) -> np.ndarray:
        """Mean w in metres, by block and platform (eq. 8)."""
        swept = [self.by_block(self.length_km * widths) for widths in self.leg_widths(coefficients).T]
        return np.transpose(swept / self.by_block(self.length_km))

    def counts(self, track_leg: np.ndarray) -> np.ndarray:
        """nA + nB by block."""
        return np.bincount(self.leg_block[track_leg], minlength=len(self.area_km2))


def build_design(survey: Survey, formulas: tuple[str, str, str], surfacing_rate: float, angle_slope: float) -> Design:
    """The design for formulas on the range, the angle and the level, in that order."""
    legs = len(survey.effort)
    columns = [_columns(survey, part, formula) for part, formula in zip(PARTS, formulas, strict=True)]
    names = (*(name for frame in columns for name in frame.columns), "range_slope")
    if len(names) > MAX_COEFFICIENTS:
        raise InputError(f"the formulas have {len(names)} coefficients, and the limit is {MAX_COEFFICIENTS}")
    values = np.hstack([frame.to_numpy(float) for frame in columns])
    unique, stratum = np.unique(np.hstack([values[:legs], values[legs:]]), axis=0, return_inverse=True)
    if len(unique) > MAX_STRATA:
        raise InputError(
            f"the covariates take {len(unique):,} different combinations of values, and the limit is {MAX_STRATA:,}. "
            "Round the continuous ones"
        )
    matrix = np.zeros((len(unique), PREDICTORS, len(names)))
    part_of = np.repeat(np.arange(3), [frame.shape[1] for frame in columns])
    for side, rows in enumerate(np.hsplit(unique, 2)):
        matrix[:, RANGE_B * side + part_of, np.arange(len(part_of))] = rows
    matrix[:, RANGE_SLOPE, -1] = 1

    speed = survey.effort["speed_kn"].to_numpy(float) * KNOT_M_S
    cells, cell = np.unique(np.column_stack([stratum.ravel(), speed]), axis=0, return_inverse=True)
    strata = Strata(
        matrix, np.zeros(PREDICTORS), cell.ravel(), cells[:, 0].astype(int), surfacing_rate / cells[:, 1], angle_slope
    )
    return Design(
        names,
        strata,
        *limits(names, angle_slope),
        pd.Index(survey.blocks["block"]).get_indexer(survey.effort["block"]),
        survey.effort["length_km"].to_numpy(float, copy=True),
        speed,
        survey.blocks["area_km2"].to_numpy(float, copy=True),
    )


def limits(names: tuple[str, ...], angle_slope: float) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on intercepts that have no covariates, placed where the hazard has ceased to depend on them."""
    bounds = {
        "range": (0.0, np.inf),
        "angle": (0.0, np.log(90 + 8 / angle_slope)),
        "level": (-2 * LEVEL_LIMIT, LEVEL_LIMIT),
    }
    bounds = {part: ends for part, ends in bounds.items() if not any(name.startswith(f"{part}:") for name in names)}
    lower, upper = np.array([bounds.get(name, (-np.inf, np.inf)) for name in names]).T
    return lower, upper


def parse(part: str, text: str) -> SimpleFormula:
    """A formula's terms."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"the formula for the {part} must be text such as 'beaufort + platform' or '1', not {text!r}")
    try:
        formula = Formula(text.strip().removeprefix("~"))
    except (FormulaicError, SyntaxError) as error:
        raise _unusable(part, text, error) from error
    if not isinstance(formula, SimpleFormula):
        raise InputError(f"the formula for the {part} needs only a right-hand side, with no ~ or |: {text!r}")
    return formula


def _unusable(part: str, text: str, error: Exception) -> InputError:
    return InputError(f"cannot use {text!r} as the formula for the {part}: {str(error).splitlines()[0]}")


def _columns(survey: Survey, part: str, text: str) -> pd.DataFrame:
    """One predictor's model matrix: a row for each leg on platform A, then for each on platform B."""
    formula = parse(part, text)
    try:
        data = covariates(survey, sorted(str(name) for name in formula.required_variables))
        for name, column in data.items():
            if not pd.api.types.is_numeric_dtype(column) and column.nunique() > MAX_COEFFICIENTS:
                raise InputError(f"{name} has {column.nunique():,} levels, and the limit is {MAX_COEFFICIENTS}")
            if column.nunique() == 1:
                raise InputError(f"{name} is the same on every leg, so leave it out of the formula for the {part}")
        terms = [Term([_coded(factor, data) for factor in term.factors]) for term in formula]
        with np.errstate(all="ignore"):
            frame = pd.DataFrame(SimpleFormula(terms).get_model_matrix(data, na_action="ignore", context={}))
    except (FormulaicError, SyntaxError) as error:
        raise _unusable(part, text, error) from error
    if frame.shape[1] == 0 or not np.isfinite(frame.to_numpy(float)).all():
        raise InputError(f"the formula for the {part}, {text!r}, must give at least one column, and finite values")
    values = frame.to_numpy(float)
    # A column that the earlier ones determine has nothing left on the diagonal of R.
    remainder = np.abs(np.diag(np.linalg.qr(np.vstack([values, np.zeros((values.shape[1],) * 2)]), mode="r")))
    aliased = remainder <= 1e-9 * np.linalg.norm(values, axis=0)
    tidy = [re.sub(r"\[[ST]\.", "[", re.sub(r"C\((\w+)(?:, contr\.sum)?\)", r"\1", name)) for name in frame.columns]
    if aliased.any():
        raise InputError(
            f"the effort cannot separate {tidy[aliased.argmax()]} from the other terms in the formula for the {part}, "
            f"{text!r}; leave one out"
        )
    return frame.set_axis([part if name == "Intercept" else f"{part}:{name}" for name in tidy], axis=1)


def _coded(factor: Factor, data: pd.DataFrame) -> Factor:
    """Text covariates get effects that sum to zero, except the platform, whose effect is B's alone (as in Table 5)."""
    name = factor.expr
    if name in data and name != "platform" and name.isidentifier() and not pd.api.types.is_numeric_dtype(data[name]):
        return Factor(f"C({name}, contr.sum)", eval_method="python")
    return factor

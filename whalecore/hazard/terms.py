"""Turn the formula for the range, the angle or the level into its columns of eq. 7."""

import re

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from whalecore.errors import InputError

MAX_COEFFICIENTS = 100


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


def variables(part: str, text: str) -> list[str]:
    """The covariates that a formula names."""
    return sorted(str(name) for name in parse(part, text).required_variables)


def predictor(part: str, text: str, data: pd.DataFrame, learned_on: pd.DataFrame | None = None) -> pd.DataFrame:
    """One predictor's model matrix. Levels and transforms are those of ``learned_on``, or else of the data."""
    formula = parse(part, text)
    try:
        data = data[variables(part, text)]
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


def without_each(text: str) -> dict[str, str]:
    """For each term that may go from a formula for the range, the formula that is left."""
    formula = parse("range", text)
    terms = {
        ":".join(f"{{{f.expr}}}" if f.eval_method.value == "python" else f.expr for f in term.factors): term
        for term in formula
        if term.degree
    }
    return {
        str(term): " + ".join(other for other in terms if other != text) or "1"
        for text, term in terms.items()
        if not any(set(term.factors) < set(other.factors) for other in terms.values())
    }

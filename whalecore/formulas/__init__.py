"""Model formulas as an R user writes them, for the hazard and the block models. formulaic does the algebra."""

from whalecore.formulas.columns import evaluate, first_aliased
from whalecore.formulas.syntax import Formula, parse

__all__ = ["Formula", "evaluate", "first_aliased", "parse"]

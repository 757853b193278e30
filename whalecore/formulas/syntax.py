"""Parse a formula into terms, and refuse those such as ``year^2`` that would not be fitted as they were meant."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos import tokenize
from formulaic.parser.types import ASTNode, Factor, Operator, OrderedSet, Term, Token

from whalecore.errors import InputError
from whalecore.formulas.expressions import Expression, column, expression


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula's terms, whose factors are the labels of its expressions."""

    text: str
    what: str  # its name in error messages, such as "the formula"
    terms: tuple[Term, ...]
    offsets: tuple[str, ...]
    expressions: dict[str, Expression]
    squared: frozenset[str]  # labels that are crossed with themselves, as in x^2, which is just x

    @property
    def variables(self) -> list[str]:
        """The columns that it uses, under the reader's names for them."""
        return sorted({name for each in self.expressions.values() for name in each.columns})

    def error(self, cause: str) -> InputError:
        """A refusal that quotes the formula."""
        return InputError(f"cannot use {self.what} {self.text!r}: {cause}")

    def code(self, term: Term) -> str:
        """A term as text that reads back as the same term."""
        forms = {label: "{{{}}}" if each.code else "`{}`" for label, each in self.expressions.items()}
        plain = r"(?![\d.])[\w.]+(\([^()]*\))?"
        labels = [factor.expr for factor in term.factors]
        return ":".join(x if re.fullmatch(plain, x) else forms.get(x, "{}").format(x) for x in labels)


class _Operators(DefaultOperatorResolver):
    """formulaic's operators, but ``a %in% b`` is the interaction alone and binds tighter than ``*``, as in R."""

    @property
    def operators(self) -> list[Operator]:
        def within(inner: Any, outer: Any) -> Any:
            return OrderedSet(math.prod(outer, start=Term([])) * term for term in inner)

        nesting = Operator("in", arity=2, precedence=250, associativity="left", to_terms=within)
        return [nesting if each.symbol == "in" else each for each in super().operators]


def parse(text: str, what: str = "the formula") -> Formula:
    """Read the right-hand side of a formula.

    >>> formula = parse("~ (Beaufort + Sea.Temp)^2 + I(year^2) - 1")
    >>> formula.variables, [str(term) for term in formula.terms]
    (['beaufort', 'sea_temp', 'year'], ['beaufort', 'sea_temp', 'I(year ^ 2)', 'beaufort:sea_temp'])
    """
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"{what} must be text, a right-hand side such as '1' or 'block + year', not {text!r}")
    try:
        return _parse(text, what)
    except (FormulaicError, SyntaxError, ValueError) as error:
        cause = re.sub(r"_x\d+_", "…", str(error).splitlines()[0])
        raise InputError(f"cannot use {what} {text!r}: {cause}") from error


@lru_cache(maxsize=256)
def _parse(text: str, what: str) -> Formula:
    bare = re.sub(r"\b(?:splines|stats|base)::", "", text.strip().removeprefix("~"))
    expressions: dict[str, Expression] = {}
    keys: dict[str, str] = {}
    # formulaic parses only a skeleton, in which each expression is replaced by a key such as _x0_.
    words = []
    for token in tokenize(bare):
        _check(token)
        if token.kind in (Token.Kind.NAME, Token.Kind.PYTHON):
            found = column(token.token) if token.kind is Token.Kind.NAME else expression(token.token)
            expressions.setdefault(found.label, found)
            words.append(keys.setdefault(found.label, f"_x{len(keys)}_"))
        else:
            words.append("%in%" if token.token == "in" else token.token)
    labels = {key: Factor(label, eval_method="lookup") for label, key in keys.items()}

    parser, skeleton = DefaultFormulaParser(operator_resolver=_Operators()), " ".join(words)
    nodes = list(_operations(parser.get_ast(skeleton)))
    for node in nodes:
        _check_arithmetic(node)
    squared = {labels[key].expr for node in nodes for key in _crossed_with_itself(node) if key in labels}
    parsed: Any = formulaic.Formula(skeleton, _parser=parser)
    terms = [Term([labels.get(factor.expr, factor) for factor in term.factors]) for term in parsed]
    used = {factor.expr for term in terms for factor in term.factors}
    offsets = tuple(label for label in expressions if label in used and label.startswith("offset("))
    if any(len(term.factors) > 1 and factor.expr in offsets for term in terms for factor in term.factors):
        raise ValueError("an offset cannot be part of an interaction")
    kept = tuple(term for term in terms if term.factors[0].expr not in offsets)
    expressions = {label: each for label, each in expressions.items() if label in used}
    return Formula(text, what, kept, offsets, expressions, frozenset(squared))


def _check(token: Token) -> None:
    if token.token == ".":
        raise ValueError("it must name its columns, since '.' would take in every one")
    if token.kind is Token.Kind.OPERATOR and "~" in token.token:
        raise ValueError("give the right-hand side alone, since the method fixes what is on the left")
    if token.kind is Token.Kind.OPERATOR and "|" in token.token:
        raise ValueError(
            "it must have one part, with no |. Only variance.fit has random terms, and it takes (1 | x) as "
            "random='0 + factor(x)'"
        )


def _operations(node: Any) -> Iterator[ASTNode]:
    if isinstance(node, ASTNode):
        yield node
        for argument in node.args:
            yield from _operations(argument)


def _check_arithmetic(node: ASTNode) -> None:
    """Refuse ``year - 2000``, which takes away a term that is not there, and the like."""
    if node.operator.symbol not in ("+", "-", "*", "/"):
        return
    for argument in node.args:
        if isinstance(argument, Token) and argument.kind is Token.Kind.VALUE and argument.token != "1":
            raise ValueError(f"{argument.token} is not a term. Arithmetic goes inside I(), as in I(year - 2000)")


def _crossed_with_itself(node: ASTNode) -> set[str]:
    """The factors of ``x^2``, ``x*x`` or ``x:x``, each of which means plain ``x``."""
    symbol = node.operator.symbol
    if symbol not in ("^", "**", "*", ":"):
        return set()
    left, right = (list(argument.to_terms()) for argument in node.args)
    if len(left) != 1 or len(right) != 1:
        return set()
    first, second = ({factor.expr for factor in side[0].factors} for side in (left, right))
    if symbol in ("^", "**"):
        return set() if second == {"1"} else first
    return first & second if symbol == ":" or first == second else set()

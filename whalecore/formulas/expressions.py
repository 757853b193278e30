"""One variable of a formula, such as ``Sea.State`` or ``I((year - mean(year))^2)``, in R's notation or Python's."""

import ast
import re
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import count
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from whalecore.formulas.functions import CONSTANTS, FUNCTIONS, as_label_of, as_logical, as_number, is_in
from whalecore.reader.columns import heading_key

_STRING = r"""(?P<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
_NAMES = re.compile(rf"{_STRING}|`(?P<quoted>[^`]+)`|(?<![\w.])(?P<name>[^\W\d]\w*(?:\.\w+)*\.*)")
_OPERATORS = re.compile(rf"{_STRING}|%in%|&&?|\|\|?|!(?!=)|(?<![\w.])(?P<first>-?\d+) *: *(?P<last>\d+)")
_IN_PYTHON = {"%in%": "@", "&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not "}
_KEYWORDS = {"True", "False", "None", "and", "or", "not", "if", "else", "for", "in", "is", "lambda"}
_ACCESSORS = {"values", "array", "str", "cat", "iloc", "loc", "iat", "shape"}  # after a dot, these end a column's name
_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_SMOOTHS = ("s", "te", "ti", "t2", "lo")
_HELPERS = {
    "_power": lambda base, exponent: (base * 1.0) ** exponent,  # in floats, because integers would overflow
    "_add": lambda a, b: as_number(a) + as_number(b),  # NumPy would add conditions as "or"
    "_subtract": lambda a, b: as_number(a) - as_number(b),
    "_in": is_in,
    "_like": as_label_of,
    "_and": lambda a, b: as_logical(a) & as_logical(b),
    "_or": lambda a, b: as_logical(a) | as_logical(b),
    "_not": lambda a: ~as_logical(a),
}
_BINARY_HELPERS = {
    ast.Pow: "_power",
    ast.Add: "_add",
    ast.Sub: "_subtract",
    ast.MatMult: "_in",
    ast.BitAnd: "_and",
    ast.BitOr: "_or",
}


@dataclass(frozen=True)
class Expression:
    """A variable's name among the coefficients, the columns that it uses, and its code unless it is a bare column."""

    label: str
    columns: frozenset[str]
    code: CodeType | None = None
    names: dict[str, Any] = field(default_factory=dict)  # the functions and constants in the code

    def evaluate(self, data: pd.DataFrame, memory: dict[Any, Any]) -> Any:
        """The values on some rows. The first call stores means, knots and so on in ``memory`` for later calls."""
        if self.code is None:
            return data[self.label]
        learning = not memory
        states, summaries = memory.setdefault("states", {}), memory.setdefault("summaries", {})

        def keep(place: int, value: Any) -> Any:
            """Store a summary such as a mean on the first call, and return the stored value on later calls."""
            listed = isinstance(value, np.ndarray | pd.Series | list | tuple)
            if learning and (np.isscalar(value) or (listed and np.shape(value)[:1] != (len(data),))):
                summaries[place] = value
            return summaries.get(place, value)

        # A column takes precedence over a constant of the same name, such as pi.
        constants = {name: data.get(name, value) for name, value in CONSTANTS.items()}
        own = {"_keep": keep, "_state": lambda place: states.setdefault(place, {}), "_column": data.__getitem__}
        return eval(self.code, {**constants, **self.names, **_HELPERS, **own})


def column(name: str) -> Expression:
    """A bare column, under the name that the reader gives its heading."""
    return Expression(heading_key(name), frozenset([heading_key(name)]))


def expression(text: str) -> Expression:
    """Translate a call, or the code between braces. A ``ValueError`` gives the cause of a refusal."""
    spelt: dict[str, str] = {}
    plain = _NAMES.sub(lambda match: _respell(match, spelt), text.strip())
    python = re.sub(rf"{_STRING}|\^", lambda match: match["string"] or "**", plain)
    # Read it as Python if that gives the right meaning, and otherwise translate R's operators first.
    tree = _parsed(python)
    if tree is None or any(map(_misreads_logic, ast.walk(tree))):
        tree, label = _parsed(_OPERATORS.sub(_python_operator, python)), " ".join(plain.split())
    else:
        label = ast.unparse(tree) if python == plain else ast.unparse(tree).replace(" ** ", " ^ ")
    if tree is None:
        raise ValueError(f"{text} cannot be read, as R or as Python")
    translator = _Translator(spelt)
    code = compile(ast.fix_missing_locations(translator.visit(tree)), "<formula>", "eval")
    label = re.sub(r"_name\d+_", lambda match: spelt.get(match[0], match[0]), label)
    return Expression(label, frozenset(translator.columns), code, translator.functions)


def _parsed(code: str) -> ast.Expression | None:
    try:
        return ast.parse(code.strip(), mode="eval")
    except SyntaxError:
        return None


def _misreads_logic(node: ast.AST) -> bool:
    """Whether Python, whose & and | bind tighter than a comparison, took R's ``a > 1 & b`` for ``a > (1 & b)``."""
    if not isinstance(node, ast.Compare):
        return False
    left, right = node.left, node.comparators[-1]
    # A side that reaches the edge of the comparison has no brackets round it.
    unbracketed = (
        left if left.col_offset == node.col_offset else None,
        right if right.end_col_offset == node.end_col_offset else None,
    )
    return len(node.ops) > 1 or any(isinstance(getattr(side, "op", 0), ast.BitAnd | ast.BitOr) for side in unbracketed)


def _respell(match: re.Match[str], spelt: dict[str, str]) -> str:
    """A column's name in snake case. One that is not valid Python gets a placeholder, recorded in ``spelt``."""

    def placeholder(shown: str) -> str:
        spelt[name := f"_name{len(spelt)}_"] = shown
        return name

    if match["quoted"]:
        return placeholder(f"`{heading_key(match['quoted'])}`")
    name, before, after = match["name"], match.string[: match.start()], match.string[match.end() :].lstrip()
    if not name or name in _KEYWORDS or name.split(".")[0] in CONSTANTS or before.endswith("%") and name == "in":
        return match[0]
    if re.match("=(?!=)", after):  # an argument's name
        return heading_key(name) if "." in name else name
    if name in ("T", "F") and re.search(r"[^=<>!]= *$", before):
        return str(name == "T")
    parts, called = name.split("."), after.startswith("(")
    if called and (len(parts) == 1 or parts[0] in ("as", "is")):
        return name if len(parts) == 1 else placeholder(name)
    end = next((at for at, part in enumerate(parts) if at and part in _ACCESSORS), len(parts) - called)
    key = heading_key("_".join(parts[:end]))
    readable = key.isidentifier() and _parsed(key) is not None
    return ".".join([key if readable else placeholder(f"`{key}`") if key else name, *parts[end:]])


def _python_operator(match: re.Match[str]) -> str:
    if match["first"]:
        first, last = int(match["first"]), int(match["last"])
        step = 1 if last >= first else -1
        return f"np.arange({first}, {last + step}, {step})"
    return match["string"] or _IN_PYTHON[match[0]]


def _call(function: str, *arguments: Any) -> ast.Call:
    nodes = [value if isinstance(value, ast.expr) else ast.Constant(value) for value in arguments]
    return ast.Call(ast.Name(function, ast.Load()), nodes, [])


class _Translator(ast.NodeTransformer):
    """Rewrite an expression's syntax tree so that it can be evaluated on a data frame.

    Names become columns or functions, and R's operators become calls of ``_HELPERS``. Each call and subscript is
    numbered and wrapped in ``_keep``, so that a summary such as a mean is computed on the fitted data only.
    """

    def __init__(self, spelt: dict[str, str]) -> None:
        self.spelt, self.places = spelt, count(1)
        self.columns: set[str] = set()
        self.functions: dict[str, Any] = {}

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, _SCOPES):
            raise ValueError("a formula takes no lambda or comprehension; make that a column of the data")
        translated = super().visit(node)
        return (
            _call("_keep", next(self.places), translated) if isinstance(node, ast.Call | ast.Subscript) else translated
        )

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in ("TRUE", "FALSE"):
            return ast.Constant(node.id == "TRUE")
        if node.id in CONSTANTS:
            return node
        return self._column(self.spelt.get(node.id, node.id))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
            return node
        name = self.spelt.get(node.func.id, node.func.id)
        if name == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self._column(str(node.args[0].value))
        if name in _SMOOTHS:
            raise ValueError(f"penalised smooths such as {name}() are not fitted; use a spline such as ns(x, df=3)")
        if name not in FUNCTIONS:
            raise ValueError(f"there is no function {name}(); the manual's page on formulas lists them")
        node.func.id = f"_function{next(self.places)}"  # a column may have the function's name
        self.functions[node.func.id] = FUNCTIONS[name]
        if getattr(FUNCTIONS[name], "__is_stateful_transform__", False):
            node.keywords.append(ast.keyword("_state", _call("_state", next(self.places))))
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        helper = _BINARY_HELPERS.get(type(node.op))
        if helper in ("_and", "_or") and isinstance(node.right, ast.Constant) and type(node.right.value) is int:
            helper = None  # year & 1 is Python's bit mask
        return _call(helper, node.left, node.right) if helper else node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.ops[0], ast.Eq | ast.NotEq) and isinstance(node.comparators[0], ast.Constant):
            node.comparators[0] = _call("_like", node.comparators[0], node.left)
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        helper = "_and" if isinstance(node.op, ast.And) else "_or"
        return reduce(partial(_call, helper), map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return _call("_not", node.operand) if isinstance(node.op, ast.Not) else node

    def _column(self, name: str) -> ast.expr:
        self.columns.add(heading_key(name))
        return _call("_column", heading_key(name))

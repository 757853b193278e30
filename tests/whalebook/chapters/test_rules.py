"""The rules of a chapter that a machine can check. The architecture page states them."""

import ast
import inspect
import math
import re
import subprocess
import symtable
import sys
from collections import Counter
from itertools import takewhile

import jupytext
import nbformat
import pytest

from whalebook import book
from whalebook.options import PACKAGE
from whalebook.page import prose
from whalebook.toc import contents
from whalecore import hazard, rmp, sexratio, variance

ROOT = PACKAGE.parent
PAGES = [name for _, names in contents() for name in names if "{code-cell}" in (ROOT / f"{name}.md").read_text("utf-8")]
ANALYSES = [name for name in PAGES if "/reference/" not in name]
METHODS = {"hazard": hazard, "variance": variance, "sexratio": sexratio, "rmp": rmp}
# Whatever fits, integrates, tests or draws. The names of `book` here resample, or call the function handed to them.
COMPUTING = re.compile(
    r"whalecore\.(hazard|variance|sexratio|rmp|parallel)\b|whalebook\.datasets\b"
    r"|whalebook\.book\.(cached|resampled|seed|through_rounding)$"
    r"|statsmodels|random|numpy\.(random|linalg|polyfit|polynomial)|scipy\.(stats|optimize|integrate|interpolate|linalg)"
)
OPERATIONS = {
    name
    for package in METHODS.values()
    for kind in (getattr(package, name) for name in package.__all__)
    for name, _ in inspect.getmembers(kind, inspect.isfunction)
    if inspect.isclass(kind) and name[0] != "_"
} - {"summary", "plot", "at"} | {"fit", "rvs", "sample"}
# What the methods' modules share with one another, and the usual names of the objects that have it.
UNDOCUMENTED = {"design", "search", "tracks", "searched", "block_years", "simulator", "solution", "spectrum", "source"}
RESULTS = {"fit", "model", "survey", "scenario", "truth", "truth.model", "catches", "estimates", "bounds.fit"}
WIDEST, LONGEST = 92, 40  # of a visible cell: it must not wrap on the page, or outgrow a screen


def cells(name, kind="code"):
    return [cell for cell in jupytext.read(ROOT / f"{name}.md").cells if cell.cell_type == kind]


def tags(cell):
    return cell.metadata.get("tags", [])


def folded(cell):
    return any(tag.startswith(("hide-", "remove-")) for tag in tags(cell))


def nodes(sources):
    return [node for source in sources for node in ast.walk(ast.parse(source))]


def expressions(name):
    """The code in a chapter's prose."""
    pieces = prose.computed("\n".join(cell.source for cell in cells(name, "markdown")))
    return [re.sub(r"^\{eval\}`|(:[-~±+,.\w%]+)?`$|^\{% (end)?if | ?%\}$", "", piece) for piece in pieces]


def imported(sources):
    """The full name behind each imported one."""
    found = {}
    for node in nodes(sources):
        if isinstance(node, ast.Import):
            found |= {alias.asname or alias.name: alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            found |= {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
    return found


def computing_calls(hidden, visible):
    """Where folded code calls a model, draws at random, or uses a function of the analysis."""
    full = imported(hidden + visible)
    statements = [line for source in visible for line in ast.parse(source).body]
    analysis = {line.name for line in statements if isinstance(line, ast.FunctionDef | ast.ClassDef)}
    found = []
    for node in nodes(hidden):
        if isinstance(node, ast.Name) and node.id in analysis:
            found.append(node.id)
        elif isinstance(node, ast.Call):
            first, dot, rest = ast.unparse(node.func).partition(".")
            operation = getattr(node.func, "attr", "") in OPERATIONS and first not in full
            if operation or first == "rng" or (first in full and COMPUTING.match(full[first] + dot + rest)):
                found.append(first + dot + rest)
    return found


def private_names(sources, own=()):
    """Uses of what a method does not export. A module may use the private names that it defines, ``own``."""
    full = imported(sources)
    attributes = [node for node in nodes(sources) if isinstance(node, ast.Attribute)]
    found = [node.attr for node in attributes if re.fullmatch(r"_[a-z]\w*", node.attr) and node.attr not in own]
    found += [node.attr for node in attributes if node.attr in UNDOCUMENTED and ast.unparse(node.value) in RESULTS]
    dotted = [f"{full[node.value.id]}.{node.attr}" for node in attributes if getattr(node.value, "id", "") in full]
    for name in [*full.values(), *dotted]:
        inside = re.match(r"whalecore\.(hazard|variance|sexratio|rmp)\.(\w+)", name)
        if inside and inside[2] not in METHODS[inside[1]].__all__:
            found.append(name)
    return found


@pytest.mark.parametrize(
    "code",
    [
        "hazard.fit(survey)",
        "fit.abundance()",
        "np.random.default_rng(1)",
        "rng.normal()",
        "stats.norm.sf(2)",
        "northeast.survey()",
        "frame.apply(plain)",
        "book.resampled(np.mean, draws)",
    ],
)
def test_the_check_of_folded_code_can_fail(code):
    visible = [
        "import numpy as np\nfrom scipy import stats\nfrom whalebook import book\nfrom whalecore import hazard",
        "from whalebook.datasets import northeast\ndef plain(x): return x",
    ]
    assert computing_calls([code], visible)
    assert not computing_calls(["book.table(fit.summary().assign(x=np.exp(1))); fit.plot()"], visible)


@pytest.mark.parametrize(
    "code",
    [
        "fit._design",
        "fit.search",
        "from whalecore.hazard.simulation.scenario import observe",
        "from whalecore import variance; variance.core",
    ],
)
def test_the_check_of_private_names_can_fail(code):
    assert private_names([code])


@pytest.mark.parametrize("name", PAGES)
def test_folded_cells_and_prose_only_format(name):
    hidden, visible = ([cell.source for cell in cells(name) if folded(cell) == side] for side in (True, False))
    assert computing_calls(hidden + expressions(name), visible) == []


@pytest.mark.parametrize("name", PAGES)
def test_a_chapter_uses_public_names_only(name):
    assert private_names([cell.source for cell in cells(name)]) == []


@pytest.mark.parametrize("path", sorted(PACKAGE.rglob("*.py")), ids=lambda path: path.stem)
def test_the_books_modules_use_public_names_only(path):
    source = path.read_text(encoding="utf-8")
    own = re.findall(r"(?:def |self\.)(_\w+)", source) + ["_replace", "_exit"]  # public, on a named tuple and in os
    assert private_names([source], own) == []


@pytest.mark.parametrize("name", ANALYSES)
def test_a_chapter_opens_with_its_question_its_answer_and_what_that_rests_on(name):
    opening = r"\(.+\)=\n# [^\n]+\n\nQuestion\n: .+?\n\nAnswer\n: .+?\n\nRests on\n: "
    assert re.match(opening, cells(name, "markdown")[0].source.strip(), re.DOTALL)


@pytest.mark.parametrize("name", ANALYSES)
def test_one_visible_cell_holds_the_assumptions_and_each_is_used_below(name):
    code = cells(name)
    (at,) = (at for at, cell in enumerate(code) if "assumptions" in tags(cell))
    assert not folded(code[at])

    def names(chosen, how):
        found = nodes(cell.source for cell in chosen)
        return {node.id for node in found if isinstance(node, ast.Name) and isinstance(node.ctx, how)}

    assumed = {
        target.id
        for line in ast.parse(code[at].source).body
        for target in getattr(line, "targets", [])
        if isinstance(target, ast.Name)
    }
    assert assumed and assumed <= names([cell for cell in code[at:] if not folded(cell)], ast.Load)
    assert not assumed & names(code[at + 1 :], ast.Store)


@pytest.mark.parametrize("name", ANALYSES)
def test_an_assumption_that_a_data_file_also_holds_has_the_same_value(name):
    parts = [path.name.removesuffix("-assumptions.csv") for path in (ROOT / "data/reconstructed").glob("*-assum*")]
    filed = [*book.printed("skaug-text")["value"].items(), *(row for p in parts for row in book.assumptions(p).items())]
    (cell,) = (cell for cell in cells(name) if "assumptions" in tags(cell))
    for line in ast.parse(cell.source).body:
        if isinstance(line, ast.Assign) and isinstance(getattr(line.value, "operand", line.value), ast.Constant):
            key, typed = ast.unparse(line.targets[0]), ast.literal_eval(line.value)
            values = [value for each, value in filed if each == key]
            same = (value == typed if isinstance(value, str) else math.isclose(value, typed) for value in values)
            assert not values or any(same), key


@pytest.mark.parametrize("name", PAGES)
def test_a_name_in_the_prose_is_set_by_one_cell_only(name):
    """The prose is evaluated after the last cell, so a name that was used again would show the wrong thing."""
    used = {node.id for node in nodes(expressions(name)) if isinstance(node, ast.Name)}
    tables = [symtable.symtable(cell.source, name, "exec").get_symbols() for cell in cells(name)]
    counts = Counter(symbol.get_name() for table in tables for symbol in table if symbol.is_assigned())
    assert sorted(each for each in used if counts[each] > 1) == []


@pytest.mark.parametrize("name", ANALYSES)
def test_a_reader_meets_a_picture_before_any_long_cell(name):
    before = takewhile(lambda cell: not re.search(r"book\.(figure|movable)\(", cell.source), cells(name))
    assert sum(len(cell.source.splitlines()) for cell in before if not folded(cell)) <= 60


def test_less_code_is_folded_than_is_in_view():
    lines = Counter()
    for cell in (cell for name in ANALYSES for cell in cells(name)):
        lines[folded(cell)] += len(cell.source.splitlines())
    assert lines[True] < lines[False]


@pytest.mark.parametrize("name", PAGES)
def test_visible_cells_fit_the_page(name):
    visible = [cell.source.splitlines() for cell in cells(name) if not folded(cell)]
    assert [line for lines in visible for line in lines if len(line) > WIDEST] == []
    assert [lines[0] for lines in visible if len(lines) > LONGEST] == []


@pytest.mark.parametrize("name", PAGES)
def test_ruff_finds_no_fault_in_the_cells(name):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell.source) for cell in cells(name)])
    command = [sys.executable, "-m", "ruff", "check", "--ignore=B905", "--stdin-filename", "chapter.ipynb"]
    found = subprocess.run(command, input=nbformat.writes(notebook), capture_output=True, encoding="utf-8", cwd=ROOT)
    assert found.returncode == 0, found.stdout

"""The layering that the architecture page states."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
METHODS = {"hazard", "variance", "sexratio", "rmp"}
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for package in ("whalecore", "whalebook")
    for path in (ROOT / package).rglob("*.py")
}
NAMED_TUPLE = {"_replace", "_asdict", "_fields"}


def imports(module):
    """The modules that one imports, inside its functions and for type checkers too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, module
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in TREES else node.module for name in names)


def test_whalecore_imports_nothing_of_whalebook_sphinx_or_jupyter():
    used = {name for module in TREES if module.startswith("whalecore") for name in imports(module)}
    barred = ("whalebook", "sphinx", "docutils", "jupy", "myst", "nb", "ipy", "IPython")
    assert "numpy" in used and [name for name in used if name.startswith(barred)] == []


def test_no_method_is_imported_by_another_or_by_what_they_share():
    for module in (name for name in TREES if name.startswith("whalecore.")):
        used = {name.split(".")[1] for name in imports(module) if name.startswith("whalecore.")}
        assert used & METHODS <= {module.split(".")[1]}, module


def test_no_modules_import_in_a_circle():
    # The top of whalecore names the methods for type checkers, and loads each on its first use.
    TopologicalSorter({module: set(imports(module)) for module in TREES if module != "whalecore"}).prepare()


@pytest.mark.parametrize("package", ["whalecore", "whalebook"])
def test_no_module_uses_the_private_names_of_another_or_of_a_library(package):
    found = []
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree)) if module.startswith(package) else []
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
        outside = [node for node in nodes if isinstance(node, ast.Attribute)]
        used = {node.attr for node in outside if ast.unparse(node.value) not in ("self", "super()")} - own
        used |= {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
        private = {name for name in used if name.startswith("_") and not name.startswith("__")}
        found += [(module, name) for name in private - NAMED_TUPLE - {"_exit"}]
    assert found == []

"""From a name in a cell to its documentation, and from there to its source. Every module gets a page."""

import ast
import re
import sys
from functools import cache, partial, reduce
from pathlib import Path
from typing import Any

from docutils import nodes
from matplotlib import axes, figure
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.pycode import ModuleAnalyzer

from whalecore import results
from whalecore.book.build import archive
from whalecore.book.build.site.pages import BookDirective
from whalecore.book.page.options import PACKAGE


def setup(app: Sphinx) -> None:
    """Register the directive, and teach sphinx-codeautolink the package's ways."""
    app.add_directive("modules", Modules)
    app.connect("config-inited", _configure)
    app.connect("viewcode-find-source", cache(_source))
    app.connect("viewcode-follow-imported", _defining_module)
    app.connect("env-updated", _note_members, priority=100)
    app.connect("env-get-updated", _leave_names_unnumbered, priority=900)
    app.connect("html-page-context", partial(_share_menu, {}), priority=501)


class Modules(BookDirective):
    """Every module, with the first line of its docstring and a link to its source."""

    def run(self) -> list[nodes.Node]:
        self.env.app.connect("env-updated", _add_source_pages)
        shown: list[nodes.Element] = []
        for name, path in _modules().items():
            package = path.stem == "__init__"
            link = self.link(name if package else path.stem, f"_modules/{name.replace('.', '/')}")
            purpose = (ast.get_docstring(ast.parse(path.read_bytes())) or "").partition("\n")[0]
            line = nodes.paragraph("", "", link, nodes.Text(": "), *self.inline(purpose))
            if package:
                shown += [line, nodes.bullet_list(classes=["modules"])]
            else:
                shown[-1] += nodes.list_item("", line)
        return list(shown)


def _modules() -> dict[str, Path]:
    """Each module's file by its name, with each package before what it holds."""
    own = (PACKAGE.parent / name for name in archive.listed() if re.fullmatch(r"whalecore/.*\.py", name))
    paths = sorted(own, key=lambda path: (path.parent, path.stem != "__init__", path.stem))
    names = (".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in paths)
    return {name.removesuffix(".__init__"): path for name, path in zip(names, paths, strict=True)}


def _source(app: Sphinx, name: str) -> tuple[str, dict[str, Any]] | None:
    """A module's text and the places of its definitions. Without this, viewcode would import it."""
    if (path := _modules().get(name)) is None:
        return None
    module = ModuleAnalyzer.for_string(path.read_text(encoding="utf-8"), name)
    module.find_tags()
    return module.code, module.tags


def _defining_module(app: Sphinx, module: str | None, name: str) -> str | None:
    """Where a documented name is defined. An inherited method or a property gets its link too."""
    found = reduce(lambda holder, part: getattr(holder, part, None), name.split("."), sys.modules.get(module or ""))
    code: Any = getattr(found, "fget", None) or getattr(found, "func", found)
    source = app.emit_firstresult("viewcode-find-source", getattr(code, "__module__", None))
    if not source or not hasattr(code, "__qualname__"):
        return None
    _, places = source
    if code.__qualname__ in places:
        places.setdefault(name, places[code.__qualname__])
    return code.__module__


def _add_source_pages(app: Sphinx, env: Any) -> None:
    """viewcode by itself writes a page only for a module in which something is documented."""
    pages = vars(env).setdefault("_viewcode_modules", {})
    for name, path in _modules().items():
        pages.setdefault(name, (path.read_text(encoding="utf-8"), {}, {}, name))


def _share_menu(menus: dict[str, Any], app: Sphinx, page: str, _template: str, context: Any, _doctree: Any) -> None:
    """The modules of one folder have the same menu, which the theme is slow to draw. It keeps what it has drawn."""
    if page.startswith("_modules/"):
        folder = page.rpartition("/")[0]
        context["generate_toctree_html"] = menus.setdefault(folder, context["generate_toctree_html"])


def _configure(app: Sphinx, config: Config) -> None:
    config.codeautolink_concat_default = True
    vars(results).update(Axes=axes.Axes, Figure=figure.Figure)  # it evaluates the annotations that name them
    config.codeautolink_custom_blocks = {"python": _see_through_the_cache}
    # Code that is not found again once highlighted goes without links. Sphinx cannot cache a function.
    config.suppress_warnings = [*config.suppress_warnings, "codeautolink", "config.cache"]


def _see_through_the_cache(code: str) -> tuple[str, str]:
    """Have ``book.cached(f)(...)`` read as a call of ``f``, so that the methods of its result are linked too."""
    return code, re.sub(r"book\.cached\(([\w.]+)\)\(", r"\1(book.cached, ", code)


def _leave_names_unnumbered(app: Sphinx, env: Any) -> list[str]:
    """Jupyter Book numbers each documented name in a table of contents as if it were a section."""
    for contents in env.tocs.values():
        for entry in contents.findall(addnodes.compact_paragraph):
            if entry.get("skip_section_number"):
                entry[0]["secnumber"] = None
    return []


def _note_members(app: Sphinx, env: Any) -> None:
    """A class is documented as ``hazard.Fit`` but met as ``hazard.fitting.Fit``. Give its members both names too."""
    objects = env.domains["py"].objects
    defined_as = {entry.node_id: name for name, entry in objects.items() if entry.aliased}
    for name, entry in list(objects.items()):
        owner, _, member = name.rpartition(".")
        if owner in defined_as:
            objects.setdefault(f"{defined_as[owner]}.{member}", entry._replace(aliased=True))

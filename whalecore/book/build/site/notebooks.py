"""Offer each chapter as an executed notebook that reads well in Jupyter, which knows nothing of MyST's roles."""

import copy
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from sphinx.application import Sphinx

from whalecore.book.build.execute import Chapter, payload
from whalecore.book.build.site.pages import RUNS
from whalecore.book.build.site.summaries import tally
from whalecore.book.page import tables
from whalecore.book.page.notebook import said

_ROLE = re.compile(r"\{([a-z:-]+)\}`([^`]+)`")
_OPENING = re.compile(r"(:{3,}|`{3,})\{([\w:-]+)\} *(.*)")
_LABEL = re.compile(r"\(.+\)=")
_EQUATION_LABEL = re.compile(r"\$\$ *\(([\w:-]+)\)")


def setup(app: Sphinx) -> None:
    """Write the notebooks as the pages are written, before the theme draws its download menu."""
    app.connect("html-page-context", _offer, priority=100)


def _offer(app: Sphinx, name: str, _template: str, context: dict[str, Any], _doctree: Any) -> None:
    chapter = RUNS[app].chapters.get(name)
    if chapter and chapter.code_cells:
        path = Path(app.outdir, "_sources", f"{name}.ipynb")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(nbformat.v4.writes(_Portable(app, chapter).notebook()), encoding="utf-8")
        context["ipynb_source"] = f"{name}.ipynb"


class _Portable:
    def __init__(self, app: Sphinx, chapter: Chapter) -> None:
        self._app, self._chapter, self._said = app, chapter, said(chapter.outputs)

    def notebook(self) -> nbformat.NotebookNode:
        notebook = copy.deepcopy(self._chapter.notebook)
        notebook.metadata = {key: value for key, value in notebook.metadata.items() if key == "kernelspec"}
        for number, cell in enumerate(notebook.cells):
            cell.id = f"cell-{number}"
            if cell.cell_type == "markdown":
                cell.source = self._plain(
                    "\n".join(self._lines(iter(self._chapter.prose(cell.source).splitlines()))).strip()
                )
            elif cell.cell_type == "code":
                cell.outputs = list(self._outputs(cell.outputs))
        return notebook

    def _outputs(self, outputs: list[nbformat.NotebookNode]) -> Iterator[nbformat.NotebookNode]:
        name = ""
        for output in outputs:
            shown = payload(output)
            name = shown.get("layout", shown).get("name", name)
            if shown.get("kind") in ("table", "caption"):
                text = self._plain(output.data["text/markdown"])
                output.data["text/markdown"] = f"**{self._number(name)}.** {text}"
            if shown.get("kind") not in ("entry", "choice", "claims") and not said([output]):
                output.get("metadata", {}).pop("whalecore", None)
                yield output

    def _lines(self, lines: Iterator[str], fence: str = "") -> Iterator[str]:
        """Drop labels, settle conditional prose, and turn other directives into quotations."""
        for line in lines:
            if fence and line.strip() == fence:
                return
            if not (opening := _OPENING.fullmatch(line)):
                if not _LABEL.fullmatch(line) and not (fence and re.match(r":[\w-]+:", line)):
                    yield line
                continue
            inner, name, title = list(self._lines(lines, opening[1])), opening[2], opening[3].strip()
            yield from (f"> {each}" for each in (f"**{title or name.capitalize()}**", "", *inner))

    def _plain(self, text: str) -> str:
        text = _EQUATION_LABEL.sub(lambda match: rf"\tag{{{self._equation(match[1])}}}$$", text)
        return _ROLE.sub(lambda match: self._role(match[1], match[2]), text)

    def _role(self, role: str, text: str) -> str:
        title, _, target = text.removesuffix(">").rpartition("<")
        env = self._app.env
        if role == "glue:text":
            return tables.literal(self._said.get(text, text))
        if role == "tally":
            return str(tally(RUNS[self._app].entries, text))
        if role == "numref":
            return self._number(target)
        if role == "eq":
            return f"({self._equation(text)})"
        if role.startswith("cite"):
            cited = [self._citation(key.strip()) for key in text.split(",")]
            if role == "cite:t":
                return "; ".join(f"{authors} ({year})" for authors, year in cited)
            return f"({'; '.join(f'{authors} {year}' for authors, year in cited)})"
        if role == "ref" and target in env.domaindata["std"]["labels"]:
            return f"*{title.strip() or env.domaindata['std']['labels'][target][2]}*"
        return title.strip() or target

    def _number(self, name: str) -> str:
        page, fragment = self._app.env.domaindata["std"]["anonlabels"].get(name, ("", ""))
        for kind, numbers in self._app.env.toc_fignumbers.get(page, {}).items():
            if fragment in numbers:
                return self._app.config.numfig_format[kind] % ".".join(map(str, numbers[fragment]))
        return name

    def _equation(self, label: str) -> str:
        page, _ = self._app.env.domaindata["math"]["objects"].get(label, ("", 0))
        numbers = self._app.env.toc_fignumbers.get(page, {}).get("displaymath", {})
        return ".".join(map(str, numbers.get(f"equation-{label}", [label])))

    def _citation(self, key: str) -> tuple[str, str]:
        entry = self._app.env.domaindata["cite"]["bibdata"].data.entries.get(key)
        if entry is None:
            return key, ""
        names = [" ".join(person.last_names).strip("{}") for person in entry.persons["author"]]
        return (f"{names[0]} et al." if len(names) > 2 else " and ".join(names)), entry.fields["year"]

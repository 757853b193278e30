"""How JupyterLab opens and saves a chapter, and which kernel it gets."""

import os
import re
from typing import Any

import jupytext
import nbformat
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager

from whalebook import chapters, snapshot, toc
from whalebook.lab import reading
from whalebook.lab.reading import PROSE
from whalebook.options import PACKAGE, Options, cache_folder

_HEADER = re.compile(r"---\n.*?\n---\n+", re.DOTALL)
_KEPT = ("tags", "computes")  # of a cell's metadata; the rest is JupyterLab's own


def opened(name: str) -> nbformat.NotebookNode:
    """A chapter with its prose and formatting folded, and with the last build's outputs if they are still good."""
    chapter = chapters.read(name)
    chapter = (
        chapters.restored(chapter, Options.current(), cache_folder() / snapshot.digest(snapshot.read())) or chapter
    )
    cells = reading.cells(chapter, reading.plain())
    for cell in cells:
        cell.metadata.trusted = True
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def saved(notebook: nbformat.NotebookNode, before: str) -> str:
    """The file's new text. jupytext would respace every cell; here only what was edited differs from ``before``."""
    header = _HEADER.match(before)
    return (header[0] if header else "") + "\n\n".join(map(_written, notebook.cells)) + "\n"


def _written(cell: nbformat.NotebookNode) -> str:
    if cell.cell_type != "code" or cell.source.startswith(PROSE):
        return cell.source.removeprefix(PROSE).strip("\n")
    options = "".join(f":{key}: [{', '.join(cell.metadata[key])}]\n" for key in _KEPT if cell.metadata.get(key))
    fence = "`" + max(re.findall("`+", f"`` {cell.source}"), key=len)
    return f"{fence}{{code-cell}} python\n{options}{cell.source}\n{fence}"


class Chapters(jupytext.TextFileContentsManager):
    """Any file that is not a page of the book is left to jupytext."""

    def get(self, path: str, *arguments: Any, **options: Any) -> dict[str, Any]:
        model = super().get(path, *arguments, **options)
        if model["type"] == "notebook" and model["content"] and (name := _page(path)):
            model["content"] = opened(name)
        return model

    def save(self, model: dict[str, Any], path: str = "") -> dict[str, Any]:
        if model["type"] != "notebook" or not (name := _page(path)):
            return super().save(model, path)
        text = saved(nbformat.from_dict(model["content"]), toc.sources()[name])
        return super().save({"type": "file", "format": "text", "content": text}, path) | {"type": "notebook"}


class Kernels(KernelSpecManager):
    """This Python, whatever kernels the user has installed, with the extension that shows prose."""

    kernel_dirs: Any = []

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        spec = super().get_kernel_spec(kernel_name)
        spec.argv = [*spec.argv, f"--ext={reading.__name__}"]
        spec.env = {"PYTHONPATH": os.pathsep.join(filter(None, [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]))}
        return spec


def _page(path: str) -> str | None:
    return next((name for name in toc.sources() if f"{name}.md" == path.strip("/")), None)

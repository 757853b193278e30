"""Run Sphinx on a finished run. If only sentences have changed, it typesets only their pages again."""

import gc
import io
import os
import re
import shutil
import sys
from pathlib import Path

from docutils import nodes
from jupyter_book.config import get_final_config
from sphinx.application import Sphinx
from sphinx.errors import SphinxError
from sphinx.util.docutils import docutils_namespace, patch_docutils

from whalebook import citation, snapshot
from whalebook.chapters import Run
from whalebook.options import BuildError, root
from whalebook.site import pages
from whalecore.errors import InputError

_RUNNING_TEXT = (nodes.paragraph, nodes.emphasis, nodes.strong, nodes.inline, nodes.literal, nodes.math)


def typeset(run: Run, site: Path) -> None:
    """Write the site into a new folder. Any warning is an error."""
    work, thresholds, sound = run.folder / "site", gc.get_threshold(), False
    with snapshot.sealed(work, _all_but_prose(run)):
        os.environ["WHALECORE_SNAPSHOT"] = str(run.source)
        gc.set_threshold(200_000)  # Sphinx makes millions of small objects, and collecting them often is slow
        try:
            run.check()
            before = (work / "outline").read_bytes() if (work / "outline").is_file() else None
            outline = _sphinx(run, work)
            if before not in (None, outline):  # Sphinx would leave other pages and old files as they were
                shutil.rmtree(work)
                outline = _sphinx(run, work)
            (work / "outline").write_bytes(outline)
            shutil.copytree(work / "html", site, copy_function=shutil.copyfile)
            sound = not snapshot.edited_modules(snapshot.sources())  # the API's pages come from the modules
        finally:
            gc.set_threshold(*thresholds)
            del os.environ["WHALECORE_SNAPSHOT"]
            if not sound:
                shutil.rmtree(work, ignore_errors=True)


def _all_but_prose(run: Run) -> str:
    """What any page may depend on, besides the snapshot and the pages' text."""
    named = [root() / name for name in ("_config.yml", "_toc.yml", "references.bib")]
    files = {path.name: path.read_bytes() for path in (*named, *root().glob("benchmarks/results/*.csv"))}
    outputs = [(chapter.seconds, chapter.outputs) for chapter in run.chapters.values()]
    installed = sorted(path.name for folder in sys.path for path in Path(folder).glob("*.dist-info"))
    return snapshot.digest(
        files | {"": ascii((outputs, installed, run.options.quick, run.options.seed, citation.read())).encode()}
    )


def _sphinx(run: Run, work: Path) -> bytes:
    """Bring the site in a folder up to date, and give a digest of its outline and of the files that it took in."""
    overrides = {"external_toc_path": str(root() / "_toc.yml"), "latex_individualpages": False}
    config, _ = get_final_config(user_yaml=root() / "_config.yml", cli_config=overrides, sourcedir=root())
    warnings = io.StringIO()
    try:
        with patch_docutils(None), docutils_namespace():
            app = Sphinx(root(), None, work / "html", work / "doctrees", "html", config, status=None, warning=warnings)
            pages.RUNS[app] = run
            app.connect("doctree-read", _note_outline, priority=900)
            app.build()
    except SphinxError as error:
        if isinstance(cause := getattr(error, "orig_exc", None), OSError | InputError | BuildError):
            raise cause from error
        raise BuildError(f"the site could not be typeset: {error}") from error
    if text := re.sub(r"\x1b\[[\d;]*m", "", warnings.getvalue()).strip():
        raise BuildError(f"Sphinx gave warnings, so the site was not replaced:\n{text}")
    folders = [root() / name for name in (*app.config.html_static_path, *app.config.templates_path)]
    used = [root() / name for names in app.env.dependencies.values() for name in names]
    used += [path for folder in folders for path in (folder, *folder.rglob("*"))]
    files = {str(path): path.read_bytes() for path in used if path.is_file()}
    return snapshot.digest(files | vars(app.env)["whalebook_outlines"]).encode()


def _note_outline(app: Sphinx, doctree: nodes.document) -> None:
    """Keep all of a page but its running text, on which no other page or file of the site depends."""
    parts = [
        node.pformat() if isinstance(node, nodes.title | nodes.caption | nodes.term) else node.starttag()
        for node in doctree.findall(nodes.Element)
        if node["ids"] or not (isinstance(node, _RUNNING_TEXT) or node.get("refdomain") in ("std", "py", "math"))
    ]
    vars(app.env).setdefault("whalebook_outlines", {})[app.env.docname] = ascii(parts).encode()

"""Give the movable figures their controls, and the site one copy of the library that draws them."""

import html
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx

from whalebook.cache import load, store
from whalebook.chapters import payload
from whalebook.site.pages import RUNS

MOST_BUTTONS = 4  # a control with more labels than this is a slider
_NOTICE = b"/*! Vega, Vega-Lite and Vega-Embed, as bundled by vl-convert. Their licences are in licences.txt. */"


def setup(app: Sphinx) -> None:
    """Only a page that has a movable figure loads the scripts."""
    app.connect("doctree-read", _add_controls)
    app.connect("html-page-context", _add_scripts)


def _movable(app: Sphinx, page: str) -> dict[str, dict[str, Any]]:
    chapter = RUNS[app].chapters.get(page)
    return {shown["name"]: shown for shown in map(payload, chapter.outputs if chapter else ()) if "movable" in shown}


def _add_controls(app: Sphinx, doctree: nodes.document) -> None:
    movable = _movable(app, app.env.docname)
    for figure in doctree.findall(nodes.figure):
        for name in movable.keys() & figure["names"]:
            figure.insert(0, nodes.raw("", _form(movable[name]), format="html"))


def _form(shown: dict[str, Any]) -> str:
    """It stays hidden, and the still in view, until the script has drawn the chart."""
    controls = "".join(_control(at, **control) for at, control in enumerate(shown["movable"]["controls"]))
    content = json.dumps(shown["movable"], separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
    return (
        f'<form class="movable" hidden><div class="controls">{controls}</div><output aria-live="polite"></output>'
        f'<div class="chart" role="img" aria-label="{html.escape(shown["alt"])}"></div>'
        f'<script type="application/json">{content}</script></form>'
    )


def _control(at: int, title: str, labels: list[str], start: int) -> str:
    title = html.escape(title)
    if len(labels) > MOST_BUTTONS:
        slider = f'<input type="range" name="control-{at}" min="0" max="{len(labels) - 1}" value="{start}">'
        return f'<label class="slider"><span>{title}</span>{slider}<b aria-hidden="true"></b></label>'
    buttons = "".join(
        f'<label><input type="radio" name="control-{at}" value="{value}"{" checked" * (value == start)}>'
        f"{html.escape(label)}</label>"
        for value, label in enumerate(labels)
    )
    return f"<fieldset><legend>{title}</legend>{buttons}</fieldset>"


def _add_scripts(app: Sphinx, page: str, *_: Any) -> None:
    if _movable(app, page):
        target = Path(app.outdir, "_static", "vega.js")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(_library(RUNS[app].folder.parent))
        for script in ("vega.js", "movable.js"):
            app.add_js_file(script, loading_method="defer")


def _library(cache: Path) -> bytes:
    """Bundling takes some seconds, so the result is kept."""
    path, key = cache / "vega.js", version("vl-convert-python")
    if (bundle := load(path, key)) is None:
        import vl_convert

        store(path, key, bundle := vl_convert.javascript_bundle().encode())  # type: ignore[call-arg]
    return b"%s\n(() => {\n%s\n})();\n" % (_NOTICE, bundle)  # which keeps its names out of the page's scope

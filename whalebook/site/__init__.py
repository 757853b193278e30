"""The Sphinx extension that turns an executed book into a site, for ``whalecore build`` and Jupyter Book alike."""

import html
import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.errors import ExtensionError

from whalebook import archive, own_data, publish
from whalebook.edition import edition, notices
from whalebook.options import PACKAGE, BuildError, Options
from whalebook.runner import run_book
from whalebook.site import (
    api,
    citing,
    columns,
    controls,
    front,
    lettering,
    notebooks,
    pages,
    printed,
    search,
    summaries,
)
from whalecore import __version__
from whalecore.errors import InputError

# Thebe is unused and loaded twice, and a browser refuses font preloads from file://. Both fill the console with errors.
# Sphinx's highlighter has nothing to mark, and would keep the Escape key from closing an enlarged figure.
_UNWANTED = re.compile(
    r"<script[^>]*(sphinx-thebe|sphinx_highlight)[^>]*></script>|<script>const THEBE_JS_URL.*?</script>"
    r'|<link [^>]*as="font"[^>]*>'
)
# The theme asks the system for its colours only once the page has loaded, which would flash white in the dark.
_THEME = """{
  const page = document.documentElement.dataset;
  if (page.mode === "auto") page.theme = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
}"""


STATIC = [PACKAGE.parent / name for name in archive.listed() if "/site/static/" in name]


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the extension."""
    foreign = publish.foreign_files(Path(app.outdir))
    app.connect("config-inited", _configure, priority=100)
    app.connect("env-get-outdated", _outdated)
    app.connect("build-finished", lambda app, error: _finish(app, foreign), priority=900)
    app.add_css_file("whalecore.css")
    app.add_css_file("pictures.css")
    app.add_js_file(None, body=_THEME)
    for script in ("whalecore.js", "figures.js"):
        app.add_js_file(script, loading_method="defer")
    for module in (pages, summaries, notebooks, api, citing, search, columns, controls, front, lettering, printed):
        module.setup(app)
    return {"version": __version__, "parallel_read_safe": False}


def _configure(app: Sphinx, config: Config) -> None:
    config.html_static_path = [*config.html_static_path, *map(str, STATIC)]
    config.html_theme_options["announcement"] = " ".join(notices(Options.current()))
    config.version = config.release = __version__


def _outdated(app: Sphinx, env: Any, *_: Any) -> list[str]:
    """The pages whose text is not what Sphinx last read. Under plain Jupyter Book, execute the book and read all."""
    before = getattr(env, "whalebook_texts", {})
    if app not in pages.RUNS:
        options, before = Options.current(), {}
        try:
            if options.data:
                own_data.check(options.data)
            pages.RUNS[app] = run_book(options, publish.Output(Path(app.outdir).parent).cache)
            pages.RUNS[app].check()
        except (BuildError, InputError) as error:
            raise ExtensionError(str(error)) from None
    run = pages.RUNS[app]
    env.whalebook_texts = {name: [chapter.text for chapter, _ in run.shown_on(name)] for name in run.chapters}
    return [name for name, text in env.whalebook_texts.items() if text != before.get(name)]


def _finish(app: Sphinx, foreign: set[str]) -> None:
    site, footer = Path(app.outdir), f'<p class="edition">{html.escape(edition())}</p>'
    for name in publish.files_in(site) - foreign:
        if name.endswith(".html") and not name.startswith("_static"):
            page = site / name
            text = re.sub(r'<p class="edition">.*?</p>', footer, _UNWANTED.sub("", page.read_text(encoding="utf-8")))
            text = text.replace(' data-theme="auto"', ' data-theme="light"', 1)  # for a browser that runs no scripts
            # Screen readers no longer know this role, which docutils gives to the items of a bibliography.
            page.write_text(text.replace('role="doc-biblioentry"', 'role="listitem"'), encoding="utf-8", newline="")
    publish.write_manifest(site, foreign)

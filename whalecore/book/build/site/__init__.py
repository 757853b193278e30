"""The Sphinx extension that turns an executed book into a site, for ``whalecore build`` and Jupyter Book alike."""

import gc
import io
import re
from functools import cache
from pathlib import Path
from typing import Any

from jupyter_book.config import get_final_config
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.errors import ExtensionError, SphinxError
from sphinx.util.docutils import docutils_namespace, patch_docutils

from whalecore import __version__
from whalecore.book.build import archive, own_data, publish
from whalecore.book.build.edition import commit
from whalecore.book.build.execute import BuildError, Run
from whalecore.book.build.schedule import run_book
from whalecore.book.build.site import (
    citing,
    columns,
    controls,
    front,
    glance,
    legible,
    notebooks,
    pages,
    search,
    source,
    summaries,
)
from whalecore.book.page.options import DATA_SETS, PACKAGE, RELEASED_SEED, Options, root, supplied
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


def typeset(run: Run, site: Path) -> None:
    """Write the site of a finished run into an empty folder. Any warning is an error."""
    _check(run)
    overrides = {"external_toc_path": str(root() / "_toc.yml"), "latex_individualpages": False}
    config, _ = get_final_config(user_yaml=root() / "_config.yml", cli_config=overrides, sourcedir=root())
    warnings, thresholds = io.StringIO(), gc.get_threshold()
    gc.set_threshold(200_000)  # Sphinx makes millions of small objects, and collecting them often is slow
    try:
        with patch_docutils(None), docutils_namespace():
            app = Sphinx(root(), None, site, site.parent / "doctrees", "html", config, status=None, warning=warnings)
            pages.RUNS[app] = run
            app.build()
    except SphinxError as error:
        if isinstance(cause := getattr(error, "orig_exc", None), OSError | InputError | BuildError):
            raise cause from error
        raise BuildError(f"the site could not be typeset: {error}") from error
    finally:
        gc.set_threshold(*thresholds)
    if text := re.sub(r"\x1b\[[\d;]*m", "", warnings.getvalue()).strip():
        raise BuildError(f"Sphinx gave warnings, so the site was not replaced:\n{text}")


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the extension."""
    foreign = publish.foreign_paths(Path(app.outdir))
    app.connect("config-inited", _configure, priority=100)
    app.connect("env-get-outdated", _execute)
    app.connect("env-check-consistency", _keep_doctrees)
    app.connect("build-finished", lambda app, error: _finish(app, foreign), priority=900)
    app.connect("autodoc-process-signature", _public_signature)
    app.add_css_file("whalecore.css")
    app.add_css_file("pictures.css")
    app.add_js_file(None, body=_THEME)
    for script in ("whalecore.js", "figures.js"):
        app.add_js_file(script, loading_method="defer")
    for module in (pages, summaries, notebooks, source, citing, search, columns, controls, front, glance, legible):
        module.setup(app)
    return {"version": __version__, "parallel_read_safe": False}


def notices(options: Options) -> list[str]:
    """What sets this run apart from the released one."""
    said = ["This is a quick run, with few replicates: its simulated figures are rough."] * options.quick
    if names := [name for name in DATA_SETS if supplied(name)]:
        said.append(f"Built with supplied data for {', '.join(names)}.")
    return said + [f"Built with seed {options.seed}, not the released one."] * (options.seed != RELEASED_SEED)


def _check(run: Run) -> None:
    """Stop before typesetting, if a result is recorded twice, a sentence is untrue or a figure is unreadable."""
    _ = run.entries, run.findings
    legible.check(run)
    if run.untrue:
        raise BuildError("\n  ".join(["the released text says what this run does not bear out:", *run.untrue]))


def _configure(app: Sphinx, config: Config) -> None:
    static = [str(PACKAGE.parent / name) for name in archive.listed() if "/site/static/" in name]
    config.html_static_path = [*config.html_static_path, *static]
    config.html_theme_options["announcement"] = " ".join(notices(Options.current()))
    config.myst_substitutions = {**config.myst_substitutions, "version": __version__, "commit": commit()}
    config.version = config.release = __version__


def _public_signature(app: Sphinx, what: str, name: str, thing: Any, _: Any, signature: str | None, *__: Any) -> Any:
    """A class that documents no parameters is a result, which readers get from a function and never construct."""
    if what != "class" or signature is None:
        return None
    return re.sub(r", _\w+=None", "", signature) if "Parameters\n" in (thing.__doc__ or "") else "", None


def _execute(app: Sphinx, *_: Any) -> list[str]:
    """Execute the book, unless ``typeset`` was handed a run. Every page is read again, since any may quote another."""
    if app not in pages.RUNS:
        options = Options.current()
        try:
            if options.data:
                own_data.check(options.data)
            pages.RUNS[app] = run_book(options, publish.Output(Path(app.outdir).parent).cache)
            _check(pages.RUNS[app])
        except (BuildError, InputError) as error:
            raise ExtensionError(str(error)) from None
    return list(app.env.found_docs)


def _keep_doctrees(app: Sphinx, env: Any) -> None:
    """Sphinx would unpickle a whole page for each reference to a table or figure. By now every page has been read."""
    env.get_doctree = cache(env.get_doctree)


def _finish(app: Sphinx, foreign: set[str]) -> None:
    site = Path(app.outdir)
    for name in publish.paths_in(site) - foreign:
        if name.endswith(".html") and not name.startswith("_static"):
            page = site / name
            text = _UNWANTED.sub("", page.read_text(encoding="utf-8"))
            text = text.replace(' data-theme="auto"', ' data-theme="light"', 1)  # for a browser that runs no scripts
            # Screen readers no longer know this role, which docutils gives to the items of a bibliography.
            page.write_text(text.replace('role="doc-biblioentry"', 'role="listitem"'), encoding="utf-8", newline="")
    publish.write_manifest(site, foreign)

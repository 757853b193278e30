"""A tiny book with the real configuration, a way to run a real chapter, and a browser to read a site in."""

import ast
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import textwrap
import types
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import joblib
import jupytext
import matplotlib
import pytest

from whalebook import book, chapters, cli, pdf
from whalebook.options import Options
from whalebook.page import prose
from whalecore import InputError

REPOSITORY = Path(__file__).parents[2]
HEADER = """---
jupytext:
  text_representation: {extension: .md, format_name: myst}
kernelspec: {display_name: Python 3, language: python, name: python3}
---
"""
SUMS = """
(sums)=
# Area sums

```{code-cell} python
import numpy as np
from whalebook import book

book.start()
sums = book.through_rounding(
    lambda blocks: np.exp(blocks.mu + blocks.se**2 / 2).groupby(blocks.area).sum(), {"annexh-blocks": ["mu", "se"]}
)
for area in ("FGH", "LM"):
    book.record(f"annexh.N.{area}", sums[area], "printed", data="brydes")
book.record("annexh.R", None, "unavailable", "Needs the estimates.")
```

Block FGH holds {eval}`sums["FGH"]:,.0f` whales {cite:p}`annexh`.
"""


class TinyBook:
    """A checkout of a book of one chapter, which tests extend."""

    def __init__(self, root):
        self.root, self.site, self.pages = root, root / "_build" / "html", []
        shutil.copytree(REPOSITORY / "data" / "printed", root / "data" / "printed")
        for name in ("_config.yml", "references.bib", "data/results.csv", "data/tests.csv"):
            shutil.copy(REPOSITORY / name, root / name)
        (root / "index.md").write_text("# Front\n\n```{bibliography}\n```\n", encoding="utf-8")
        self.add("sums", SUMS)

    def add(self, name, text):
        """Write a page, and put it in the table of contents."""
        (self.root / "chapters").mkdir(exist_ok=True)
        (self.root / "chapters" / f"{name}.md").write_text(HEADER * ("{code-cell}" in text) + text, encoding="utf-8")
        self.pages += [name] * (name not in self.pages)
        files = "".join(f"  - file: chapters/{page}\n" for page in self.pages)
        toc = f"format: jb-book\nroot: index\nparts:\n- caption: Part\n  numbered: true\n  chapters:\n{files}"
        (self.root / "_toc.yml").write_text(toc, encoding="utf-8")

    def add_cell(self, name, *codes):
        cells = (f"\n```{{code-cell}} python\n{textwrap.dedent(code).strip()}\n```\n" for code in codes)
        self.add(name, f"# {name}\n{''.join(cells)}")

    def edit(self, name, old, new):
        text = (self.root / name).read_text(encoding="utf-8")
        assert old in text
        (self.root / name).write_text(text.replace(old, new), encoding="utf-8")

    def run(self, *arguments):
        """Run the command in this process, and give its exit code."""
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(self.root)
            for name, value in Options.current().environment().items():
                patch.setenv(name, value)  # so that what the command sets is undone
            return cli.main(list(map(str, arguments)))

    def start(self, *arguments, program="whalecore"):
        """Run a command in a process of its own, which leads a process group."""
        command = [Path(sysconfig.get_path("scripts"), program), *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "errors": "replace"}
        if os.name == "nt":
            return subprocess.Popen(command, cwd=self.root, creationflags=subprocess.CREATE_NEW_PROCESS_GROUP, **pipes)
        heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores Ctrl-C
        return subprocess.Popen(command, cwd=self.root, start_new_session=True, preexec_fn=heed, **pipes)

    def with_packages(self):
        """Make it a checkout with code of its own."""
        for name in ("whalecore", "whalebook"):
            shutil.copytree(REPOSITORY / name, self.root / name, ignore=shutil.ignore_patterns("__pycache__"))
        return self

    def page(self, name):
        return (self.site / f"{name}.html").read_text(encoding="utf-8")

    def snapshot(self):
        return {path.relative_to(self.site): path.read_bytes() for path in self.site.rglob("*") if path.is_file()}


@pytest.fixture(scope="session")
def new_book(tmp_path_factory):
    return lambda: TinyBook(tmp_path_factory.mktemp("book"))


@pytest.fixture
def tiny(new_book):
    return new_book()


@pytest.fixture(scope="session")
def _built_once(new_book):
    tiny = new_book()
    assert tiny.run("build") == 0
    return tiny


@pytest.fixture
def built(_built_once, tiny):
    """A tiny book with a good site and a warm cache."""
    shutil.copytree(_built_once.root / "_build", tiny.root / "_build")
    return tiny


@pytest.fixture(scope="session")
def run_chapter():
    """Run one of the real chapters in this process, as a quick run, and give its variables.

    ``change`` sets values in the cell of assumptions, as a reader would. ``until`` stops after the cell that defines
    that name. ``data`` is a ``--data`` folder. The result also has ``entries``; ``prose``, which is the text as that
    run would show it, on one line; and ``untrue``, its false conditions. Prose that cannot be evaluated is an error in
    a whole run on the book's own data.
    """

    def run(name, *, change=None, until=None, data=""):
        main = types.ModuleType("__main__")
        with pytest.MonkeyPatch.context() as patch, joblib.parallel_config(), matplotlib.rc_context():
            patch.setitem(sys.modules, "__main__", main)
            patch.setenv("WHALECORE_DATA", str(data))
            patch.setenv("WHALECORE_JOBS", "1")
            for cell in jupytext.read(REPOSITORY / "chapters" / f"{name}.md").cells:
                if cell.cell_type == "code" and until not in vars(main):
                    assumed = "assumptions" in cell.metadata.get("tags", ())
                    exec(compile(_changed(cell.source, change if assumed else None), name, "exec"), vars(main))
            text = chapters.read(f"chapters/{name}").words
            values = prose.evaluate(prose.computed(text), vars(main), strict=not (until or data))
        assert until is None or until in vars(main)
        shown, untrue = " ".join(prose.settle(text, values, str).split()), list(prose.untrue(text, values))
        return types.SimpleNamespace(**vars(main) | {"entries": book.recorded(), "prose": shown, "untrue": untrue})

    return run


def _changed(source, change):
    tree, waiting = ast.parse(source), dict(change or {})
    for line in tree.body:
        if isinstance(line, ast.Assign) and (name := ast.unparse(line.targets[0])) in waiting:
            line.value = ast.parse(repr(waiting.pop(name)), mode="eval").body
    assert not waiting, f"the cell of assumptions does not set {list(waiting)}"
    return tree


@pytest.fixture(scope="session")
def chromium():
    try:
        return pdf.find_browser()
    except InputError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))


@pytest.fixture(scope="module")
def browser(chromium):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)  # as long as an action may take; a busy machine needs more than the default 5 s
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=pdf.FLAGS)


@pytest.fixture
def faults():
    """What has gone wrong in the ``page``."""
    return []


@pytest.fixture
def page(browser, faults):
    """A browser tab. The test fails if a page logs an error or asks for anything that is not a file."""

    def failed(request):
        # Leaving a page cancels what it is still loading, such as a font. That is no fault if the file is there.
        address = urlsplit(request.url)
        there = address.scheme == "file" and Path(url2pathname(address.path)).is_file()
        if not (there and request.failure == "net::ERR_ABORTED"):
            faults.append(f"{tab.url} could not load {request.url}: {request.failure}")

    tab = browser.new_page(viewport={"width": 1280, "height": 900})
    tab.route(lambda url: not url.startswith("file:"), lambda route: route.abort())
    tab.on("requestfailed", failed)
    tab.on("console", lambda message: message.type == "error" and faults.append(f"{tab.url}: {message.text}"))
    tab.on("pageerror", lambda error: faults.append(f"{tab.url}: {error}"))
    yield tab
    tab.close()
    assert faults == []

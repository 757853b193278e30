"""`make lab`: a chapter reads well in JupyterLab, follows its numbers, and is saved as it was written."""

import contextlib
import json
import os
import re
import subprocess
import sys
import time

import nbformat
import psutil
import pytest
from nbclient import NotebookClient
from playwright.sync_api import expect

from whalebook import toc
from whalebook.lab import files

CHAPTER = """
(doubling)=
# Doubling

Answer
: There are {eval}`2 * pods` whales. {% if pods > 10 %}That is a crowd.{% endif %}

```{code-cell} python
:tags: [assumptions]
pods = 21
```

```{code-cell} python
:tags: [hide-input]
import pandas as pd

from whalebook import book

book.start()
book.table(pd.DataFrame({"pods": [pods]}), name="tbl-pods", caption="Pods, after {cite:t}`skaug2004`.")
```

See {numref}`tbl-pods` and {ref}`sums`.
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def prose_of(notebook):
    return " ".join(each.data.get("text/markdown", "") for cell in notebook.cells for each in cell.get("outputs", ()))


@pytest.fixture
def doubling(tiny, monkeypatch):
    tiny.pages.clear()
    tiny.add("doubling", CHAPTER)
    tiny.add("sums", "(sums)=\n# Area sums\n")
    monkeypatch.setenv("WHALECORE_CACHE", str(tiny.root / "_build/.whalecore/cache"))
    return tiny


def test_a_chapter_opens_with_the_last_builds_numbers_only_while_they_are_good(doubling, monkeypatch):
    monkeypatch.chdir(doubling.root)
    assert "There are … whales" in prose_of(files.opened("chapters/doubling"))
    assert doubling.run("build", "--quick") == 0
    built = prose_of(files.opened("chapters/doubling"))
    assert "There are 42 whales. That is a crowd." in built and "**Table 1.1.** Pods, after Skaug et al." in built
    doubling.edit("chapters/doubling.md", "21", "22")
    assert "There are … whales" in prose_of(files.opened("chapters/doubling"))


def test_a_downloaded_notebook_that_is_edited_and_run_again_shows_its_new_numbers(doubling):
    assert doubling.run("build", "--quick") == 0
    notebook = nbformat.read(doubling.site / "_sources/chapters/doubling.ipynb", as_version=4)
    assert "There are 42 whales. That is a crowd." in prose_of(notebook)
    (assumptions,) = (cell for cell in notebook.cells if cell.source == "pods = 21")
    assumptions.source = "pods = 4"
    NotebookClient(notebook, resources={"metadata": {"path": doubling.root}}).execute()
    assert "There are 8 whales." in prose_of(notebook) and "crowd" not in prose_of(notebook)
    assert not [cell for cell in notebook.cells if cell.cell_type == "markdown" and "42" in cell.source]


def test_saving_leaves_every_real_page_as_it_was():
    for name, text in toc.sources().items():
        notebook = files.opened(name)
        assert not re.search(r"\{[a-z:]+\}`|[^`]\{%", prose_of(notebook)), name
        assert files.saved(notebook, text) == text, name


def test_in_the_browser(doubling, browser, tmp_path):
    path = doubling.root / "chapters/doubling.md"
    before = path.read_text(encoding="utf-8")
    homes = {f"JUPYTER{name}_DIR": str(tmp_path) for name in ("_RUNTIME", "_CONFIG", "LAB_WORKSPACES", "LAB_SETTINGS")}
    command = [sys.executable, "-m", "whalebook", "lab", "--quick", "--no-browser", "--port=0"]
    server = subprocess.Popen(command, cwd=doubling.root, env=os.environ | homes, stderr=subprocess.DEVNULL)
    try:
        (record,) = wait_until(lambda: [path for path in tmp_path.glob("jpserver-*.json") if path.stat().st_size])
        address = json.loads(record.read_bytes())
        page = browser.new_page(viewport={"width": 1280, "height": 1200})
        page.set_default_timeout(120_000)
        page.goto(f"{address['url']}?token={address['token']}")
        notebook = page.locator(".jp-Notebook")
        notebook.get_by_text("There are … whales.").wait_for()

        def run_all():
            page.get_by_text("| Idle").wait_for()
            page.get_by_role("menuitem", name="Run", exact=True).click()
            page.get_by_text("Run All Cells", exact=True).click()

        run_all()
        notebook.get_by_text("There are 42 whales. That is a crowd.").wait_for()
        notebook.get_by_text("Table 1.1. Pods, after Skaug et al. (2004).").wait_for()
        expect(notebook).to_contain_text("See Table 1.1 and Area sums.", use_inner_text=True, timeout=120_000)
        assert "{" not in notebook.inner_text()

        notebook.locator(".cm-content", has_text="pods = 21").fill("pods = 4")
        run_all()
        notebook.get_by_text("There are 8 whales.").wait_for()
        assert "crowd" not in notebook.inner_text()
        page.keyboard.press("ControlOrMeta+s")
        wait_until(lambda: path.read_text(encoding="utf-8") != before)
        assert path.read_text(encoding="utf-8") == before.replace("pods = 21", "pods = 4")
        page.close()
    finally:
        family = psutil.Process(server.pid).children(recursive=True)
        server.terminate()
        server.wait()
        for process in family:  # on Windows the server gets no chance to end its kernel
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()

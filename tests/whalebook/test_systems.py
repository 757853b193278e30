"""What Windows and macOS do differently, imitated so that it is tested on any system."""

import ntpath
import os
import shutil
import stat
import subprocess
import sys
import types
from pathlib import Path, PureWindowsPath

import psutil
import pytest
import sphinx.environment

from whalebook import pdf, publish
from whalebook.options import BuildError
from whalebook.site import pages
from whalecore import InputError

FIGURE = """
    import matplotlib.pyplot as plt
    import pandas as pd
    from whalebook import book

    book.start()
    book.table(pd.DataFrame({"block": ["Nordsjø", "南極"]}), name="tbl-seas", caption="Seas – σ.")
    figure, axes = plt.subplots()
    axes.set_title("σ")
    book.figure(figure, name="fig-seas", caption="Seas – σ.", alt="Empty axes.")
"""


@pytest.mark.parametrize("figure", [r"C:\book\_build\a.svg", r"D:\my site\a.svg", r"\\server\share\out\a.svg"])
def test_sphinx_finds_a_figure_on_any_drive(monkeypatch, figure):
    monkeypatch.setattr(sphinx.environment, "path", ntpath)
    environment = types.SimpleNamespace(srcdir=r"C:\book")
    uri = pages.image_uri(PureWindowsPath(figure))
    assert sphinx.environment.BuildEnvironment.relfn2path(environment, uri, "index")[1] == figure


def test_a_build_onto_another_drive_where_the_default_encoding_is_not_utf8(tiny, tmp_path):
    script = f"""
import os, sys, types
from myst_nb.core import render
from whalebook import cli

def relpath(path, start=os.curdir, usual=os.path.relpath):
    if len({{os.path.abspath(each).startswith({str(tmp_path)!r}) for each in (path, start)}}) > 1:
        raise ValueError("path is on mount 'D:', start on mount 'C:'")
    return usual(path, start)

os.path.relpath = relpath
render.os = types.SimpleNamespace(**vars(os) | dict(name="nt"))  # it has a way of its own for Windows
sys.exit(cli.main(["build", "--out", {str(tmp_path)!r}]))
"""
    tiny.add_cell("seas", FIGURE)
    legacy = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([sys.executable, "-c", script], cwd=tiny.root, env=legacy, capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    page = (tmp_path / "html/chapters/seas.html").read_bytes().decode()
    assert 'src="../_images/fig-seas.svg"' in page and "南極" in page and "\r" not in page
    assert (tmp_path / "html/_images/fig-seas.svg").is_file()


@pytest.fixture
def held(monkeypatch):
    """Paths that a program has open. As on Windows, neither they nor read-only files can be deleted."""
    held = set()

    def renaming(rename):
        def strict(source, target):
            if any(path.is_relative_to(source) or path == target for path in held):
                raise PermissionError(13, "Access is denied", str(source))
            rename(source, target)

        return strict

    def rmtree(folder, ignore_errors):
        for path in sorted([folder, *folder.rglob("*")] if folder.exists() else [], reverse=True):
            if path.is_file() and path not in held and path.stat().st_mode & stat.S_IWUSR:
                path.unlink()
            elif path.is_dir() and not any(path.iterdir()):
                path.rmdir()

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, renaming(getattr(os, name)))
    monkeypatch.setattr(publish, "shutil", types.SimpleNamespace(rmtree=rmtree))
    monkeypatch.setattr(publish, "time", types.SimpleNamespace(sleep=lambda _: None))
    return held


def published(folder, text):
    output = publish.Output(folder)
    with output.locked():
        (output.draft / "html/tables").mkdir(parents=True, exist_ok=True)
        for name in ("html/index.html", "html/tables/a.csv", "book.pdf"):
            (output.draft / name).write_bytes(text)
        publish.write_manifest(output.draft / "html", set())
        output.publish(True)
    return output


def contents(output):
    return {path: path.read_bytes() for path in (*output.site.rglob("*"), output.pdf) if path.is_file()}


@pytest.mark.parametrize("name", ["html/tables/a.csv", ".whalecore/draft/html/index.html"])
def test_an_open_file_is_named_and_the_last_site_stays(tmp_path, held, name):
    output = published(tmp_path, b"old")
    before = contents(output)
    held.add(tmp_path / name)
    with pytest.raises(PermissionError) as error:
        published(tmp_path, b"new")
    assert str(tmp_path / name) in str(error.value)
    assert contents(output) == before
    held.clear()
    published(tmp_path, b"new")
    assert (output.site / "tables/a.csv").read_bytes() == b"new"


def test_a_terminal_inside_the_site(tmp_path, held):
    held.add(published(tmp_path, b"old").site / "tables")
    with pytest.raises(PermissionError, match="html"):
        published(tmp_path, b"new")


def test_a_file_that_is_held_for_a_moment_is_waited_for(tmp_path, held):
    held.add(published(tmp_path, b"old").site / "index.html")
    publish.time.sleep = lambda _: held.clear()
    assert (published(tmp_path, b"new").site / "index.html").read_bytes() == b"new"


def test_an_open_pdf_stays_ours(tmp_path, held):
    output = published(tmp_path, b"old")
    held.add(output.pdf)
    with pytest.raises(PermissionError, match="book.pdf"):
        published(tmp_path, b"new")
    assert (output.site / "index.html").read_bytes() == b"new" and output.pdf.read_bytes() == b"old"
    held.clear()
    assert published(tmp_path, b"newer").pdf.read_bytes() == b"newer"


@pytest.mark.parametrize(
    "place",
    [
        r"C:\Program Files\Google\Chrome\Application\chrome.exe",
        r"C:\Program Files (x86)\Microsoft\Edge\Application\msedge.exe",
        r"C:\Users\Åse\AppData\Local\Google\Chrome\Application\chrome.exe",
        r"C:\Users\Åse\AppData\Local\Chromium\Application\chrome.exe",
        "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
        "/Applications/Microsoft Edge.app/Contents/MacOS/Microsoft Edge",
        "/Users/ase/Applications/Chromium.app/Contents/MacOS/Chromium",
    ],
)
def test_a_browser_is_found_where_its_installer_puts_it(monkeypatch, place):
    monkeypatch.delenv("WHALECORE_BROWSER", raising=False)
    monkeypatch.setenv("PROGRAMFILES", r"C:\Program Files")
    monkeypatch.setenv("PROGRAMFILES(X86)", r"C:\Program Files (x86)")
    monkeypatch.setenv("LOCALAPPDATA", r"C:\Users\Åse\AppData\Local")
    monkeypatch.setenv("HOME", "/Users/ase")
    if place.endswith(".exe"):
        monkeypatch.setattr(os.path, "expandvars", ntpath.expandvars)
    monkeypatch.setattr(
        shutil, "which", lambda name: place if PureWindowsPath(name) == PureWindowsPath(place) else None
    )
    assert pdf.find_browser() == place
    monkeypatch.setenv("WHALECORE_BROWSER", "lynx")
    with pytest.raises(InputError, match="lynx is no program"):
        pdf.find_browser()


@pytest.fixture
def print_with(tmp_path, monkeypatch):
    """Print with a script for a browser, which has ``target``. Gives the PDF, and checks that the script has ended."""
    start, jobs = subprocess.Popen, []

    def print_with(script):
        def as_python(command, **options):
            if command[0] != "browser":
                return start(command, **options)
            opening = "import pathlib, sys, time; target = pathlib.Path(sys.argv[-2].partition('=')[2])\n"
            jobs.append(start([sys.executable, "-c", opening + script, *command[1:]], **options))
            return jobs[-1]

        monkeypatch.setattr(subprocess, "Popen", as_python)
        try:
            pdf._print("browser", tmp_path / "book.html", tmp_path / "book.pdf")
        finally:
            assert not psutil.pid_exists(jobs[-1].pid)
        return (tmp_path / "book.pdf").read_bytes()

    return print_with


def test_a_browser_that_prints_and_stays_alive_is_not_waited_for(print_with, tmp_path):
    script = """
target.write_bytes(b"%PDF half")
time.sleep(0.5)
target.write_bytes(b"%PDF whole %%EOF")
time.sleep(120)
target.write_bytes(b"%PDF waited for %%EOF")
"""
    assert print_with(script) == b"%PDF whole %%EOF"


def test_a_browser_that_fails_is_quoted(print_with):
    with pytest.raises(BuildError, match="did not print the PDF. no display"):
        print_with("target.write_bytes(b'%PDF half'); sys.exit('no display')")


def test_a_browser_that_hangs_is_stopped(print_with, monkeypatch):
    monkeypatch.setattr(pdf, "_TIMEOUT_S", 0)
    with pytest.raises(BuildError, match="stopped after 0 s"):
        print_with("time.sleep(120)")


def test_git_for_windows_checks_out_the_same_bytes(tmp_path):
    if not shutil.which("git"):
        pytest.skip("needs Git")
    shutil.copy(Path(__file__).parents[2] / ".gitattributes", tmp_path)
    (tmp_path / "ledger.csv").write_bytes(b"id\n1\n")
    for arguments in (["init"], ["add", "."], ["checkout-index", "--all", "--prefix=again/"]):
        subprocess.run(["git", "-c", "core.autocrlf=true", *arguments], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "again/ledger.csv").read_bytes() == b"id\n1\n"

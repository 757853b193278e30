"""The citation and the source archive of a tiny book, as a reader meets them."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pybtex.database
import pytest
import yaml

from whalebook import archive, citation
from whalecore import InputError, __version__

REPOSITORY = Path(__file__).parents[3]
VARIABLES = ("WHALECORE_URL", "WHALECORE_REPOSITORY", "WHALECORE_DOI")
SITE, CODE, DOI = "https://example.org/whales", "https://example.org/code/whale_book", "10.5555/a_b.1"
CITE = "# Cite\n\n```{citation} 2026\n```\n\n```{citation} 2026\n:brief:\n```\n\n```{source-archive}\n```\n"
pytestmark = pytest.mark.xdist_group("citing")


@pytest.fixture(autouse=True)
def _no_addresses(monkeypatch):
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)


def citable(book, more=""):
    """Give a book the project's citation file, less any address that it has come to hold."""
    given = yaml.safe_load((REPOSITORY / citation.FILE).read_text(encoding="utf-8"))
    kept = {key: value for key, value in given.items() if key not in ("url", "repository-code", "doi")}
    (book.root / citation.FILE).write_text(yaml.safe_dump(kept) + more, encoding="utf-8")
    book.add("cite", CITE)
    return book


def git(root, *arguments):
    if not shutil.which("git"):
        pytest.skip("needs git")
    command = ["git", "-c", "user.name=A", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false", *arguments]
    return subprocess.run(command, cwd=root, check=True, capture_output=True, text=True).stdout.strip()


@pytest.fixture(scope="module")
def published(new_book):
    """A checkout with the package and a DOI of its own, built as the workflow builds it."""
    book = citable(new_book(), f"doi: {DOI}\n")
    book.with_packages()
    git(book.root, "init")
    assert command(book.root, "write-ledger").returncode == 0
    git(
        book.root,
        "add",
        "whalecore",
        "whalebook",
        "data",
        "chapters",
        "index.md",
        "references.bib",
        "*.yml",
        citation.FILE,
    )
    git(book.root, "commit", "-m", "Begin")
    (book.root / "data" / "private.csv").write_text("unpublished", encoding="utf-8")
    done = command(book.root, "build", WHALECORE_URL=SITE, WHALECORE_REPOSITORY=CODE, WHALECORE_DOI="10.5555/other")
    assert done.returncode == 0, done.stderr
    return book


def command(folder, *arguments, **variables):
    """Run the package that lies in a folder."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("WHALECORE_", "PYTHONPATH"))}
    environment = kept | variables | {"PYTHONDONTWRITEBYTECODE": "1"}
    program = [sys.executable, "-m", "whalebook", *arguments]
    return subprocess.run(program, cwd=folder, env=environment, capture_output=True, text=True, errors="replace")


def test_the_copy_button_gives_bibtex_with_every_address(published, page):
    page.goto((published.site / "chapters/cite.html").as_uri())
    page.evaluate("document.addEventListener('copy', () => { window.copied = document.activeElement.value; })")
    button = page.locator(".bibtex button.copybtn")
    button.wait_for()
    assert button.evaluate("button => getComputedStyle(button).opacity") == "1"  # a phone cannot hover
    button.press("Enter")
    entry = pybtex.database.parse_string(page.wait_for_function("window.copied").json_value(), "bibtex").entries
    commit = git(published.root, "rev-parse", "--short=10", "HEAD")
    assert dict(entry["whalecore"].fields) == {
        "title": "{Counting whales: an executable reproduction of four papers on whale abundance}",
        "year": "2026",
        "note": f"Version {__version__}, commit {commit}",
        "doi": DOI,
        "url": SITE,
    }
    assert [str(person) for person in entry["whalecore"].persons["author"]] == ["{The whalecore contributors}"]


def test_the_pages_and_the_citation_file_have_the_addresses(published, page):
    page.goto((published.site / "chapters/cite.html").as_uri())
    places = [f"https://doi.org/{DOI}", SITE, CODE]
    for where, expected in {
        ".how-to-cite": places * 2,
        ".places": ["../whalecore-source.zip", *places, "../_static/licences.txt"],
    }.items():
        assert [link.get_attribute("href") for link in page.locator(f"{where} a").all()] == expected
    assert page.locator("link[rel=canonical]").get_attribute("href") == f"{SITE}/chapters/cite.html"
    assert "no DOI" not in page.locator("article").inner_text()
    filled = yaml.safe_load((published.site / citation.FILE).read_text(encoding="utf-8"))
    assert (filled["url"], filled["repository-code"], filled["doi"]) == (SITE, CODE, DOI)
    assert SITE not in (published.root / citation.FILE).read_text(encoding="utf-8")


def test_the_archive_downloads_and_elsewhere_verifies_and_builds_itself_again(published, browser, tmp_path):
    page = browser.new_page(offline=True)  # the shared tab would take a download for a failed request
    page.goto((published.site / "chapters/sums.html").as_uri())
    with page.expect_download() as download:
        page.get_by_role("link", name="Source archive").click()
    with zipfile.ZipFile(download.value.path()) as file:
        file.extractall(tmp_path / "another place")
    page.close()
    (folder,) = (tmp_path / "another place").iterdir()
    assert not (folder / "data/private.csv").exists() and not (folder / ".git").exists()
    assert "All 3 rows compared match" in command(folder, "verify").stdout
    assert command(folder, "build").returncode == 0
    for name in ("whalecore-source.zip", citation.FILE):
        assert (folder / "_build/html" / name).read_bytes() == (published.site / name).read_bytes()
    commit = git(published.root, "rev-parse", "--short=10", "HEAD")
    assert f"commit {commit}</p>" in (folder / "_build/html/index.html").read_text(encoding="utf-8")
    (folder / "index.md").write_text("# Mine\n", encoding="utf-8")
    assert archive.commit(folder) == f"{commit} with local changes"


def test_no_address_is_invented(built, page):
    assert citable(built).run("build") == 0
    page.goto((built.site / "chapters/cite.html").as_uri())
    text = page.locator("article").inner_text()
    assert "The book has no DOI." in text and "@misc" in text and "http" not in text and "doi " not in text
    assert page.locator(".places a").all_inner_texts() == ["Source archive", "Licences"]
    assert page.locator("link[rel=canonical]").count() == 0
    assert (built.site / citation.FILE).read_bytes() == (built.root / citation.FILE).read_bytes()


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("url: example.org", "url must be a web address"),
        ("url: javascript:alert(1)", "url must be a web address"),
        ("repository-code: https://me:secret@example.org/a", "repository-code must be a web address"),
        ("doi: https://doi.org/10.5555/a", "doi must be a bare DOI"),
        ("doi: 10.5555", "doi must be a bare DOI"),
        ("doi:", "If there is none, leave it out"),
        ("doi: [", "not a citation file"),
    ],
)
def test_a_bad_address_stops_the_build_at_once(tiny, capfd, line, said):
    assert citable(tiny, f"{line}\n").run("build") == 2
    error = capfd.readouterr().err
    assert citation.FILE in error and said in error and not (tiny.root / "_build").exists()


def test_a_bad_variable_is_named_and_an_empty_one_is_no_address(tiny, monkeypatch):
    monkeypatch.chdir(citable(tiny).root)
    monkeypatch.setenv("WHALECORE_URL", "")
    assert citation.read().places == {}
    monkeypatch.setenv("WHALECORE_URL", "my site")
    with pytest.raises(InputError, match="the variable WHALECORE_URL must be"):
        citation.read()


def test_a_persons_name_and_a_title_stay_text_in_bibtex(tiny, monkeypatch):
    monkeypatch.chdir(tiny.root)
    text = "title: 5% of R&D\nauthors:\n- {family-names: Øien, given-names: Nils}\n- name: Whales and Co\n"
    (tiny.root / citation.FILE).write_text(text, encoding="utf-8")
    entry = pybtex.database.parse_string(citation.read().bibtex("2026", ""), "bibtex").entries["whalecore"]
    assert [str(person) for person in entry.persons["author"]] == ["Øien, Nils", "{Whales and Co}"]
    assert entry.fields["title"] == r"{5\% of R\&D}"


def test_the_workflow_sets_variables_that_the_build_reads(tiny, monkeypatch):
    workflow = yaml.safe_load((REPOSITORY / ".github/workflows/pages.yml").read_text(encoding="utf-8"))
    (step,) = (step for step in workflow["jobs"]["build"]["steps"] if step.get("run", "").startswith("make book"))
    monkeypatch.chdir(citable(tiny).root)
    for name in step["env"]:
        monkeypatch.setenv(name, SITE)
    assert list(citation.read().places) == ["Site", "Repository"]

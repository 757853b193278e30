"""Read the real book, as `make check` built it, the way a reader would."""

import json
import re
import subprocess
from functools import cache
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import nbformat
import pypdf
import pytest
from axe_playwright_python.sync_playwright import Axe
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from whalebook import pdf
from whalebook.papers import results
from whalebook.site import STATIC
from whalebook.toc import contents, without_manual
from whalecore import hazard, rmp, sexratio, variance

SITE = Path(__file__).parents[3] / "_build" / "html"
PAGES = [name for _, names in contents() for name in names]
# axe would fetch the style sheets again, which a page opened from a file may not do.
AXE = {"resultTypes": ["violations"], "preload": False}
SCROLLING = """[...document.querySelectorAll('article *')]
    .filter(each => each.scrollWidth > each.clientWidth + 1 && getComputedStyle(each).overflowX == 'auto')
    .map(each => each.closest('[id]').id)"""
# On a phone: verdicts that are off the screen, tables that scroll with no cue, and cells with one word to a line.
HARD_TO_READ = """async () => {
    for (let frame = 0; frame < 3; frame++) await new Promise(requestAnimationFrame);
    const all = selector => [...document.querySelectorAll(`article ${selector}`)].filter(each => each.offsetParent);
    const lines = each => Math.round(each.offsetHeight / parseFloat(getComputedStyle(each).lineHeight));
    const words = each => each.innerText.trim().split(/\\s+/).length;
    return [
        ...all('.verdict').filter(each => each.getBoundingClientRect().right > innerWidth),
        ...all(':is(.pst-scrollable-table-container, .whalecore-result)').filter(each =>
            each.scrollWidth > each.clientWidth + 1
            && !each.querySelector('.scroll-cue') && !each.previousElementSibling?.matches('.scroll-cue')),
        ...all('td > p:not(:has(code, .math))').filter(each => words(each) > 3 && lines(each) >= words(each)),
    ].map(each => `${each.closest('[id]').id}: ${each.innerText.slice(0, 60)}`);
}"""
FIRST = {
    "g(0)": "northeast-atlantic/hazard",
    "Annex H": "additional-variance/brydes",
    "REML": "additional-variance/overview",
    "Brandao": "west-greenland/population",
    "107,205": "northeast-atlantic/abundance",
    "Skaug Table 5": "reference/tables/skaug",
    "BibTeX": "reference/cite",
    "Neyman": "northeast-atlantic/clustering",
    "hazard.fit": "reference/api/hazard-fitting",
}
MOVABLE = {
    "northeast-atlantic/hazard": "fig-nea-conditions",
    "additional-variance/overview": "fig-av-total",
    "west-greenland/population": "fig-wg-drift",
    "beyond/catch-limit": "fig-limit-estimate",
}
PATHS = "paths => paths.map(each => each.getAttribute('d'))"
pytestmark = pytest.mark.site


@cache
def parsed(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


@cache
def anchors(path):
    return {element["id"] for element in parsed(path).select("[id]")}


@pytest.mark.parametrize("name", PAGES)
def test_a_page_in_the_browser(page, name):
    page.goto((SITE / f"{name}.html").as_uri())
    page.wait_for_function("[...document.querySelectorAll('.math')].every(each => each.querySelector('mjx-math'))")
    assert page.locator("mjx-merror").count() == 0
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt)")
    assert page.locator(".edition").count() == 1
    # Code has the same colours everywhere, and axe is slow on its thousands of tokens. One chapter's is enough.
    context = {"include": ["article"], "exclude": [] if name.endswith("overview") else ["pre"]}
    for theme in ("light", "dark"):
        page.evaluate("theme => { document.documentElement.dataset.theme = theme; }", theme)
        page.wait_for_function("document.getAnimations().length === 0")
        found = Axe().run(page, context=context, options=AXE).response["violations"]
        serious = [fault for fault in found if fault["impact"] in ("serious", "critical")]
        assert [(theme, fault["id"], node["html"]) for fault in serious for node in fault["nodes"][:3]] == []
    assert page.evaluate(SCROLLING) == []
    for width in (1280, 375):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(HARD_TO_READ) == []


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere_and_no_markup_is_left_raw(name):
    path = SITE / f"{name}.html"
    for link in parsed(path).select("a[href]"):
        address = urlsplit(link["href"])
        if not address.scheme:
            target = (path.parent / unquote(address.path)).resolve() if address.path else path
            assert target.is_file(), link
            assert not address.fragment or unquote(address.fragment) in anchors(target), link
    article = parsed(path).select_one("article")
    prose = " ".join(text for text in article.strings if not text.find_parent(["pre", "code"]))
    assert re.findall(r"\{(?:eval|verbatim|ref|numref|eq|cite)[:}].{0,30}|\{%|\$\$|:::|\bnan\b", prose) == []
    assert str(SITE.parents[1]) not in str(parsed(path))


def test_every_executed_chapter_downloads_as_a_notebook_without_myst_roles():
    executed = [name for name in PAGES if parsed(SITE / f"{name}.html").select("div.cell") and "/checks/" not in name]
    assert len(executed) > 20
    for name in executed:
        notebook = nbformat.read(SITE / "_sources" / f"{name}.ipynb", as_version=4)
        nbformat.validate(notebook)
        shown = json.dumps([cell.get("outputs", cell.source) for cell in notebook.cells])
        assert any(kind in shown for kind in ("text/markdown", "text/html", "image/svg+xml"))
        assert re.findall(r"\{[a-z:]+\}`.{0,30}|:::", shown) == []


def test_search_puts_the_right_page_first(page):
    for query, name in FIRST.items():
        page.goto((SITE / "search.html").as_uri() + f"?q={quote(query)}")
        assert page.locator("#search-results a").first.get_attribute("href").startswith(f"chapters/{name}.html"), query


def test_the_api_has_every_public_name_once_on_pages_that_can_be_read(page):
    pages = [SITE / f"{name}.html" for name in PAGES if name.startswith("chapters/reference/api")]
    documented = [entry["id"] for path in pages for entry in parsed(path).select("dt.sig[id]")]
    public = [f"{package.__name__}.{name}" for package in (hazard, rmp, sexratio, variance) for name in package.__all__]
    assert [name for name in [*public, "whalecore.hazard.Fit.abundance"] if documented.count(name) != 1] == []
    for path in pages:
        assert re.findall(r"\w+ \([\w, ]+,\)", parsed(path).select_one("article").get_text()) == []
        # A colon in the first line of a property's docstring would make the words before it a type.
        assert "Type:" not in parsed(path).select_one("article").get_text(), path.name
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollHeight") < 10_000, path.name
    page.goto((SITE / "chapters/reference/api.html").as_uri() + "#whalecore.hazard.Fit.abundance")
    page.wait_for_selector("dt:target >> text=abundance")


def test_every_figure_has_lettering_of_9_px_once_enlarged():
    """At the least an enlarged figure is 1.25 times its own size, which is in points. Subscripts are not counted."""
    sizes = {
        path.name: min(map(float, re.findall(r"scale\((0\.\d+) -0", path.read_text(encoding="utf-8"))), default=1) * 100
        for path in (SITE / "_images").glob("*.svg")
    }
    assert len(sizes) > 20
    assert {name: points for name, points in sizes.items() if points * 4 / 3 * 1.25 < 9} == {}


def test_each_papers_part_opens_with_a_map():
    first = [parsed(SITE / f"{names[0]}.html").select_one("figure")["id"] for _, names in contents()[1:4]]
    assert first == ["fig-nea-map", "fig-av-brydes-map", "fig-wg-map"]
    assert "fig-av-antarctic-map" in anchors(SITE / "chapters/additional-variance/overview.html")


def test_the_front_page_opens_with_a_picture_and_shows_every_result(page):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((SITE / "index.html").as_uri())
    expect(page.locator("img.cover")).to_be_in_viewport(ratio=1)
    assert page.locator(".tests").count() == 4 and page.locator(".squares a").count() == 380
    (part,) = re.findall(r"The part called (.+?) takes", page.locator("article").inner_text())
    assert dict(contents())[part][0].startswith("chapters/beyond/")


@pytest.mark.parametrize("name", MOVABLE)
def test_a_figure_moves_by_keyboard_and_has_a_still_in_the_pdf(page, name):
    page.goto((SITE / f"chapters/{name}.html").as_uri())
    reading, curve = page.locator(".movable output"), page.locator('.chart .mark-line path[stroke-width="2.5"]')
    expect(reading).not_to_be_empty()
    said, drawn = reading.inner_text(), curve.evaluate_all(PATHS)
    page.locator(".movable input:is(:checked, [type=range])").first.focus()
    page.keyboard.press("ArrowRight")
    expect(reading).not_to_have_text(said)
    assert drawn and curve.evaluate_all(PATHS) != drawn
    (figure,) = pdf._article(SITE, f"chapters/{name}", PAGES).select(f"figure[id$={MOVABLE[name]}]")
    assert figure.select("img") and not figure.select("form, script")
    assert " ".join(said.split()[:4]) in (SITE / f"_images/{MOVABLE[name]}.svg").read_text(encoding="utf-8")


def test_the_ledger_is_complete_and_filters(page):
    page.goto((SITE / "chapters/reference/ledger.html").as_uri())
    assert page.locator("#ledger-filter output").inner_text() == "380 of 380 rows"
    page.select_option("select[name=paper]", "antarctic")
    assert page.locator("#tbl-ledger tbody tr:visible").count() == 25
    for words, count in {"Skaug Table 5": 36, "Brandão": 82, "Bryde": 32, "107205": 1}.items():
        page.goto((SITE / "chapters/reference/ledger.html").as_uri() + f"?words={quote(words)}")
        expect(page.locator("#ledger-filter output")).to_have_text(f"{count} of 380 rows")
        expect(page.locator("#ledger-filter")).to_be_in_viewport()
    assert page.locator(".ledger .csv").inner_text() == "Download all 380 rows as CSV"


def test_the_printed_tables_show_every_result_once():
    links = [link for name in PAGES if "/tables/" in name for link in parsed(SITE / f"{name}.html").select("a.ours")]
    assert sorted(link["href"].partition("#result-")[2] for link in links) == sorted(results())


def test_the_menu_shows_the_current_page(page):
    for name in ("beyond/later-surveys", "reference/performance", "northeast-atlantic/hazard"):
        page.goto((SITE / f"chapters/{name}.html").as_uri())
        expect(page.locator(".bd-sidebar-primary a.current")).to_be_in_viewport()


def test_what_a_reader_is_asked_to_do_can_be_done(page):
    page.goto((SITE / "chapters/west-greenland/population.html").as_uri())
    assert page.locator(".movable [type=range]").first.evaluate("slider => +slider.value > +slider.min")
    assert parsed(SITE / "chapters/additional-variance/shares.html").select("pre a[href$='ShareFit.correct_bias']")
    for name in ("survey-files", "own-survey"):
        assert parsed(SITE / f"chapters/reference/{name}.html").select("article a[href$='#templates']")


def test_the_pdf_cuts_nothing_off():
    """No word reaches into the right margin, and every table's last column is there."""
    command = ["pdftotext", "-bbox", SITE.parent / "book.pdf", "-"]
    words = re.findall(r'xMax="([\d.]+)"[^>]*>([^<]*)</word>', subprocess.check_output(command, encoding="utf-8"))
    assert [word for right, word in words if float(right) > 190 / 25.4 * 72 + 3] == []
    printed = {word for _, word in words}
    assert len(pypdf.PdfReader(SITE.parent / "book.pdf").pages) <= 200
    for name in (name for _, names in without_manual() for name in names):
        for cell in parsed(SITE / f"{name}.html").select(".book-table td.number:last-child"):
            assert set(re.findall(r"\S*\d\S*", cell.get_text(" "))) <= printed, (name, cell)


def test_every_ledger_link_lands_on_a_cell_in_view():
    rows = parsed(SITE / "chapters/reference/ledger.html").select("#tbl-ledger tbody tr:not(.basis-unavailable)")
    assert len(rows) > 300
    for row in rows:
        address = urlsplit(row.select_one("a")["href"])
        chapter = parsed((SITE / "chapters/reference" / address.path).resolve())
        cell = chapter.find(id=address.fragment).parent.find_next_sibling()
        assert "cell" in cell["class"] and not {"tag_hide-input", "tag_assumptions"} & set(cell["class"]), address


def test_every_call_of_a_method_in_view_links_to_its_documentation():
    for name in PAGES:
        for cell in parsed(SITE / f"{name}.html").select("div.cell:not(.tag_hide-input) .cell_input pre"):
            code = re.sub(r"#.*", "", cell.get_text())
            called = set(
                re.findall(r"\b(?:hazard|variance|sexratio)\.\w+(?=\()", re.sub(r"\.(hazard|variance)", "", code))
            )
            linked = " ".join(link.get_text() for link in cell.select("a"))
            assert [call for call in called if call not in linked] == [], name


def test_the_licences_cover_what_the_site_bundles():
    text = (SITE / "_static/licences.txt").read_text(encoding="utf-8-sig")
    covered = {name for names in re.findall(r"^={79}\n(.*)", text, re.MULTILINE) for name in names.split(", ")}
    assert {"vega", "vega-lite", "vega-embed", "mathjax", "MathJax's fonts", "bootstrap", "Font Awesome"} <= covered
    ours = {path.name for path in STATIC}
    others = {re.match(r"[a-z]+", path.name)[0] for path in SITE.glob("_static/*.js") if path.name not in ours}
    sphinx = {"doctools", "documentation", "language", "searchtools"}
    assert [name for name in others - sphinx if not any(name in each for each in covered)] == []

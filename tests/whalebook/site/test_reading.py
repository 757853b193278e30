"""Reading a tiny book from the disk: on a phone, in the dark, by search and through the API's pages."""

import re
from urllib.parse import urlencode

import nbformat
import pytest
from playwright.sync_api import expect

PHONE = {"width": 390, "height": 800}
FILLER = "Nothing happens in this long stretch of the chapter.\n\n" * 60
SHOW = f"""
# Showing things

```{{code-cell}} python
:tags: [hide-input]
import pandas as pd
from whalebook import book

book.start()
numbers = {{f"column{{at}}": 1234567 + at for at in range(5)}}
frame = pd.DataFrame([{{"Case": "One of them was counted twice over", **numbers, "Verdict": "differs"}}])
book.table(frame, name="tbl-wide", caption="A wide table.")
pairs = pd.concat([frame.assign(Case=case) for case in ("North", "North", "South")])
pairs.insert(1, "Method", ["By ship", "By air", "By ship"])
book.table(pairs, name="tbl-pairs", caption="Rows with two names.")
book.table(frame[["column0"]], name="tbl-narrow", caption="A narrow table.")
book.record("annexh.R.cv_percent", book.Estimate(40, 30, 50), "simulated", "Rests on stand-ins.")
book.compare("annexh.R.cv", name="tbl-compared", caption="Side by side.")
fig, ax = book.subplots()
ax.plot([1, 2, 4])
book.figure(fig, name="fig-line", caption="A line.", alt="A rising line.", data="simulated")
```

{FILLER}

## Missing whales

Going by g, then 0, then h, the Annex says that $g(0)$ is low. Annex
H has 107,205 whales, and Brandão has none. Markup such as `<img src=x>` is text.

{FILLER}
"""
PAGES = {
    "show": SHOW,
    "method": "---\nkeywords: [REML]\n---\n\n# Restricted likelihood\n\nThis is REML. Annex G has 107,2050 hogs.\n",
    "mentions": "# Asides\n\n## REML again\n\nREML, REML and REML. Whales go missing.\n",
    "ledger": "# Ledger\n\n```{ledger-rows} tbl-ledger\n:caption: Every entry.\n```\n",
    "api": "# API\n\n```{tableofcontents}\n```\n",
}
FITS = """# Fits

```{eval-rst}
.. currentmodule:: whalecore.hazard

.. autoclass:: SinglePlatformFit
   :members:
```
"""
pytestmark = pytest.mark.xdist_group("reading")


@pytest.fixture(scope="module")
def site(new_book):
    book = new_book()
    for name, text in PAGES.items():
        book.add(name, text)
    (book.root / "chapters/fits.md").write_text(FITS, encoding="utf-8")
    under = "    options: {titlesonly: false, numbered: false}\n    sections:\n    - file: chapters/fits\n"
    book.edit("_toc.yml", "chapters/api\n", f"chapters/api\n{under}")
    assert book.run("build") == 0
    return book.site


@pytest.fixture
def phone(site, page):
    page.set_viewport_size(PHONE)
    page.goto((site / "chapters/show.html").as_uri())
    return page


def search(site, page, query):
    page.goto(f"{(site / 'search.html').as_uri()}?{urlencode({'q': query})}")
    return page.locator("#search-results li > a")


def test_a_figure_opens_larger_by_touch_and_by_keyboard(site, phone):
    svg = (site / "_images/fig-line.svg").read_text(encoding="utf-8")
    lettering = (
        100 * min(map(float, re.findall(r"scale\((0\.\d+) -", svg))) / float(re.search(r'width="([\d.]+)', svg)[1])
    )
    small, large = phone.locator("#fig-line img").first, phone.locator("dialog img")
    assert lettering * small.bounding_box()["width"] < 9
    small.click()
    expect(large).to_be_visible()
    assert lettering * large.bounding_box()["width"] >= 9 and large.get_attribute("alt") == "A rising line."
    assert large.evaluate("image => image.width / image.naturalWidth") > 1.249  # on which test_site.py relies
    phone.get_by_role("button", name="Close").click()
    expect(large).to_have_count(0)
    phone.keyboard.press("Enter")  # the figure has the focus again
    phone.keyboard.press("ArrowRight")
    phone.wait_for_function("document.querySelector('dialog img').getBoundingClientRect().left < 0")
    phone.keyboard.press("Escape")
    expect(large).to_have_count(0)


def test_back_closes_an_enlarged_figure_and_closing_it_leaves_no_step_in_the_history(site, phone):
    phone.goto((site / "chapters/method.html").as_uri())
    phone.goto((site / "chapters/show.html").as_uri())
    for close in (phone.go_back, phone.get_by_role("button", name="Close").click):
        phone.locator("#fig-line img").click()
        close()
        expect(phone.locator("dialog img")).to_have_count(0)
        phone.wait_for_function("!history.state?.enlarged")
        assert phone.url.endswith("show.html")
    phone.go_back()
    assert phone.url.endswith("method.html")


def test_a_wide_table_keeps_its_row_names_in_sight(phone):
    expect(phone.locator("#tbl-wide").get_by_text("Scroll sideways")).to_be_visible()
    assert (
        phone.locator("#tbl-wide").evaluate(
            "table => (table.parentElement.scrollLeft = 999, table.parentElement.scrollLeft)"
        )
        > 99
    )
    assert 0 <= phone.locator("#tbl-wide td").first.bounding_box()["x"] < 40


def test_a_row_with_two_names_keeps_both_in_sight(phone):
    phone.locator("#tbl-pairs").evaluate("table => table.parentElement.scrollLeft = 999")
    shown = phone.locator("#tbl-pairs").get_by_text("By air").locator("visible=true")
    expect(shown).to_have_count(1)
    assert 0 <= shown.bounding_box()["x"] < 40


def test_the_contents_close_after_a_choice(phone):
    phone.locator("button.secondary-toggle:visible").click()
    phone.locator(".bd-sidebar-secondary").get_by_text("Missing whales").click()
    expect(phone.locator(".bd-sidebar-secondary")).not_to_be_in_viewport()
    expect(phone.locator("#missing-whales h2")).to_be_in_viewport()


def test_a_ledger_row_names_its_numbers_on_a_phone(phone):
    labels = "cells => cells.map(cell => getComputedStyle(cell, '::before').content)"
    assert phone.locator("#tbl-compared td").evaluate_all(labels)[1:4] == ['"Printed"', '"Recomputed"', '"Interval"']


def test_the_link_of_a_caption_can_be_seen_and_reached(phone):
    link = phone.locator("#tbl-narrow a.headerlink")
    link.focus()
    expect(link).to_be_focused()
    expect(phone.locator("#fig-line a.headerlink")).to_be_visible()


def test_a_verdict_stays_on_a_phones_screen(phone):
    box = phone.locator("#tbl-compared td:last-child").bounding_box()
    assert 0 < box["x"] < box["x"] + box["width"] <= PHONE["width"]


def test_a_table_says_that_it_scrolls_only_while_it_does(phone):
    cue = phone.get_by_text("Scroll sideways")
    expect(phone.locator("#tbl-wide").locator(cue)).to_be_visible()
    expect(phone.locator("#tbl-narrow").locator(cue)).to_have_count(0)
    phone.set_viewport_size({"width": 1280, "height": 800})
    expect(cue).to_have_count(0)


def test_a_cell_keeps_several_words_to_a_line(phone):
    lines = "cell => cell.offsetHeight / parseFloat(getComputedStyle(cell).lineHeight)"
    assert round(phone.locator("#tbl-wide td p").first.evaluate(lines)) <= 3


@pytest.mark.parametrize("menu", ["primary", "secondary"])
def test_a_menu_leaves_the_page_where_it_was(phone, menu):
    phone.evaluate("scrollTo({top: 1500, behavior: 'instant'})")
    button, sidebar = phone.locator(f"button.{menu}-toggle:visible"), phone.locator(f".bd-sidebar-{menu}")
    button.focus()
    phone.keyboard.press("Enter")
    expect(sidebar).to_be_in_viewport(ratio=0.9)
    sidebar.locator("a").first.press("Escape")
    expect(sidebar).not_to_be_in_viewport()
    assert phone.evaluate("scrollY") == 1500


def test_the_systems_dark_mode_is_followed_until_the_reader_chooses(site, page):
    def lightness(selector, colour):
        value = page.locator(selector).first.evaluate(f"each => getComputedStyle(each).{colour}")
        return sum(map(int, re.findall(r"\d+", value)[:3])) / 765

    page.emulate_media(color_scheme="dark")
    page.goto((site / "chapters/show.html").as_uri())
    assert lightness("body", "backgroundColor") < 0.2 and lightness("#tbl-wide td", "color") > 0.7
    expect(page.locator("#fig-line img")).to_have_css("filter", re.compile("invert"))
    page.emulate_media(color_scheme="light")
    expect(page.locator("#fig-line img")).to_have_css("filter", "none")
    page.locator(".theme-switch-button:visible").click()
    page.reload()
    assert lightness("body", "backgroundColor") < 0.2


def test_a_browser_without_scripts_gets_the_light_colours(site, browser):
    with browser.new_context(java_script_enabled=False, offline=True) as context:
        page = context.new_page()
        page.goto((site / "chapters/show.html").as_uri())
        assert page.locator("html").get_attribute("data-theme") == "light"


def test_the_ledgers_filter_is_in_the_address_and_survives_back(site, page):
    address = (site / "chapters/ledger.html").as_uri()
    page.goto(address)
    rows, words = page.locator("#tbl-ledger tbody tr:visible"), page.locator("input[name=words]")
    page.select_option("select[name=basis]", "printed")
    words.fill("n.lm")
    expect(page).to_have_url(f"{address}?basis=printed&words=n.lm")
    rows.locator("a").click()
    page.wait_for_url("**/sums.html#result-annexh.N.LM")
    page.go_back()
    expect(rows).to_have_count(1)
    assert (page.input_value("select[name=basis]"), words.input_value()) == ("printed", "n.lm")
    page.select_option("select[name=basis]", "")
    words.fill("")
    expect(page).to_have_url(address)
    expect(rows).to_have_count(4)


@pytest.mark.parametrize(
    ("words", "count"),
    [("Bryde", 4), ("brandao", 0), ("8152", 1), ("Annex H Table 1(4)", 2), ("table 5", 0), ("abun", 2)],
)
def test_the_filter_reads_words_as_the_search_does(site, page, words, count):
    page.goto(f"{(site / 'chapters/ledger.html').as_uri()}?{urlencode({'words': words})}")
    expect(page.locator("#tbl-ledger tbody tr:visible")).to_have_count(count)


def test_a_filter_that_the_ledger_does_not_know_means_all(site, page):
    page.goto((site / "chapters/ledger.html").as_uri() + "?verdict=<b>none")
    assert page.locator("select[name=verdict] option:checked").all_inner_texts() == ["all"]
    assert page.locator("#ledger-filter output").inner_text() == "4 of 4 rows"


def test_the_notebook_is_saved_as_a_notebook(site, phone):
    phone.locator(".dropdown-download-buttons > button").click()
    with phone.expect_download(timeout=10_000) as saving:
        phone.get_by_role("link", name=".ipynb").click()
    assert saving.value.suggested_filename == "show.ipynb" and phone.url.endswith("show.html")
    assert saving.value.path().read_bytes() == (site / "_sources/chapters/show.ipynb").read_bytes()
    nbformat.validate(nbformat.read(saving.value.path(), as_version=4))


@pytest.mark.parametrize(
    ("query", "marked"),
    [
        ("g(0)", "g(0)"),
        ("annex h", "Annex H"),
        ('"Annex H"', "Annex H"),
        ("Brandao", "Brandão"),
        ("107,205", "107,205"),
        ("107205", "107,205"),
        ("<img src=x>", "<img src=x>"),
    ],
)
def test_a_search_finds_and_marks_the_phrase_alone(site, page, query, marked):
    found = search(site, page, query)
    ours = page.locator("#search-results li", has_text="2. Showing things")  # the bibliography has some of these too
    expect(ours.locator("mark")).to_have_text([marked])
    assert "Restricted likelihood" not in "".join(found.all_inner_texts())
    assert page.locator("article img").count() == 0
    ours.locator("a").click()
    marks = page.locator("#missing-whales mark")
    expect(marks.first).to_be_in_viewport()
    if query == "g(0)":  # typeset, so its characters are drawn and not text
        drawn = marks.locator("mjx-c").evaluate_all("all => all.map(each => each.classList[0])")
        assert drawn == ["mjx-c1D454", "mjx-c28", "mjx-c30", "mjx-c29"] and marks.count() == 4
    else:
        assert " ".join("".join(marks.all_text_contents()).split()) == marked
    page.keyboard.press("Escape")
    expect(marks).to_have_count(0)


def test_a_search_puts_keywords_first_then_the_phrase_then_its_words(site, page):
    expect(search(site, page, "reml")).to_have_text(["3. Restricted likelihood", "4. Asides"])
    expect(search(site, page, "missing whales")).to_have_text(["2. Showing things", "4. Asides"])
    expect(page.get_by_role("status")).to_have_text("1 page matches “missing whales”.")
    expect(search(site, page, "hazard.SinglePlatformFit")).to_have_text(["6.1. Fits"])
    expect(search(site, page, "[a-z]+\\")).to_have_count(0)
    expect(page.locator("#search-results")).to_have_text("No page matches “[a-z]+\\”.")


def test_keywords_must_be_a_list(built, capfd):
    built.add("odd", "---\nkeywords: REML\n---\n\n# Odd\n")
    assert built.run("build") == 1
    assert "chapters/odd.md: its keywords must be a list" in capfd.readouterr().err


def test_an_old_link_to_a_name_goes_on_to_its_page(site, page):
    page.goto((site / "chapters/api.html").as_uri())
    assert page.locator("article .toctree-l2 > a").all_inner_texts()[0].endswith("SinglePlatformFit")
    page.goto(f"{page.url}#whalecore.hazard.SinglePlatformFit.summary")
    expect(page.locator("dt:target")).to_contain_text("summary()")


def test_names_that_share_a_description_are_not_garbled(site, page):
    page.goto((site / "chapters/fits.html").as_uri())
    assert "half_width_m, g0 (float) – w within the strip" in page.locator("article").inner_text()

"""A tiny book's movable figure and front page, read from the disk."""

import re

import pytest
from playwright.sync_api import expect

from whalebook import evidence
from whalebook.ledger import read
from whalebook.options import data_path
from whalebook.site import front

MOVING = """
# Moving

```{code-cell} python
:tags: [hide-input]
import pandas as pd
from whalebook import book

book.start()
curves, readings = {}, {}
for sea, share in {"calm": 1, "rough": 0.5}.items():
    for count in range(1, 7):
        curves[sea, f"{count} pairs"] = pd.DataFrame({"Seen": share * count, "area": [share * count] * 2}, [0, 100])
        readings[sea, f"{count} pairs"] = f"They see {share * count:g} </script> whales."
book.movable(
    curves, readings, controls=["Sea", "Eyes"], start=("calm", "2 pairs"), x=("Metres", 0, 100), y=("Whales", 0, 10),
    shaded="area", name="fig-moving", caption="Whales seen.", alt="A level line.",
)
```
"""
FRONT = """
# Findings

They counted {printed}`annexh.N.FGH ,.0f` whales.

```{tests} annexh
```
"""
# The height of the bold line in the chart's own units, by where the browser has drawn it.
HEIGHT = """() => {
    const [line, axis] = ['.mark-line path[stroke-width="2.5"]', '.mark-area path']
        .map(each => document.querySelector(`.chart ${each}`).getBBox());
    return 10 * (1 - line.y / (axis.y + axis.height));
}"""
pytestmark = pytest.mark.xdist_group("pictures")


@pytest.fixture(scope="module")
def site(new_book):
    book = new_book()
    book.add("moving", MOVING)
    book.add("findings", FRONT)
    assert book.run("build") == 0
    return book.site


@pytest.fixture
def moving(site, page):
    page.goto((site / "chapters/moving.html").as_uri())
    expect(page.locator(".movable output")).to_have_text("They see 2 </script> whales.")
    return page


def expect_height(page, height):
    expect(page.locator(".movable output")).to_contain_text(f"They see {height:g} ")
    page.wait_for_function(f"Math.abs(({HEIGHT})() - {height}) < 0.01", timeout=5000)


def test_the_keyboard_moves_the_curve_and_its_sentence(moving):
    expect_height(moving, 2)
    expect(moving.locator("#fig-moving img")).to_be_hidden()
    moving.get_by_role("radio", name="calm").focus()
    moving.keyboard.press("ArrowRight")  # which the theme would otherwise take for "next page"
    expect_height(moving, 1)
    moving.keyboard.press("Tab")
    moving.keyboard.press("ArrowRight")
    expect_height(moving, 1.5)
    moving.keyboard.press("End")
    expect_height(moving, 3)
    expect(moving.get_by_role("slider", name="Eyes")).to_have_attribute("aria-valuetext", "6 pairs")


def test_the_chart_matches_its_controls_after_back(site, moving):
    moving.get_by_role("radio", name="rough").check()
    moving.goto((site / "index.html").as_uri())
    moving.go_back()
    expect(moving.get_by_role("radio", name="rough")).to_be_checked()
    expect_height(moving, 1)


def test_on_a_phone_the_chart_fits_and_keeps_its_lettering(moving):
    moving.set_viewport_size({"width": 390, "height": 800})
    moving.wait_for_function("document.querySelector('.chart svg').getBoundingClientRect().right <= 390")
    assert moving.evaluate("document.documentElement.scrollWidth") <= 390
    assert moving.locator(".chart text", has_text="100").bounding_box()["height"] >= 12


def test_without_scripts_the_still_shows(site, browser):
    with browser.new_context(java_script_enabled=False, offline=True) as context:
        page = context.new_page()
        page.goto((site / "chapters/moving.html").as_uri())
        assert page.locator("#fig-moving img").is_visible() and not page.locator("form.movable").is_visible()


def test_only_a_page_that_moves_loads_the_library(site):
    loading = [path.name for path in site.rglob("*.html") if re.search(r'src="[^"]*vega\.js', path.read_text("utf-8"))]
    assert loading == ["moving.html"]


def test_the_front_page_gives_each_test_its_verdict_and_a_square_for_each_result(site, page):
    page.goto((site / "chapters/findings.html").as_uri())
    assert "They counted 8,152 whales." in page.locator("article").inner_text()
    assert [
        " ".join(text.split()).partition(" Rests on")[0] for text in page.locator(".tests li").all_inner_texts()
    ] == [
        "The totals and their CVs The arithmetic holds Abundance, FGH: printed 8,152, ours 8,155. "
        "Of 2 results counted, 2 pass and 0 fail.",
        "The fit of the model Not tested Ratio R of closing-mode to passing-mode estimates: printed 0.727.",
    ]
    assert page.locator(".squares a").count() == 3
    page.get_by_title("Abundance, LM").click()
    expect(page.locator(".landing:target")).to_contain_text("annexh.N.LM")


def test_a_tests_worst_failure_stands_beside_its_passes():
    (test,) = (each for each in evidence.tests(read(data_path("ledger.csv"))) if each.id == "crowding")
    said = front.outcome(test, test.entries[1])
    assert "15 pass and 1 fail" in said and "a slip in the paper" in said and "NVN: printed 2.65, ours 0.064" in said


def test_the_front_page_cannot_quote_what_is_not_there(built, capfd):
    built.add("front", "# Front\n\n{printed}`annexh.N.XY .0f`\n\n```{tests} brydes\n```\n")
    assert built.run("build") == 1
    said = capfd.readouterr().err
    assert "not a printed result: annexh.N.XY" in said and "'brydes' is not one of" in said

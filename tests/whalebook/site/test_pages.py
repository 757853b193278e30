"""What a tiny book looks like to a reader: in a browser, as downloads and as a PDF."""

import csv
import re

import nbformat
import pypdf
import pytest
from playwright.sync_api import expect

LABELS = ["<b>A</b>", "{ref}`x`", "$a$", "=1+1", "南極", r"a--b \(c\) |"]
SHOW = f"""
(show)=
# Showing things

Answer
: Narwhals weren't counted.

$$ g(0) = 1 - e^{{-a}} $$ (eq-detection)

```{{code-cell}} python
:tags: [hide-input]
import sys
import pandas as pd
from whalebook import book

book.start()
labels = {LABELS!r}
frame = pd.DataFrame({{"block": labels, "whales": [-0.5, 1989, 12345.6, None, 0.25, 1]}})
book.table(frame, name="tbl-labels", caption="Labels and $N$.", data="brydes")
wide = pd.DataFrame([{{f"column{{at}}": 1234567 + at for at in range(20)}}])
book.table(wide, name="tbl-wide", caption="A wide table.")
fig, ax = book.subplots()
ax.semilogy(labels, [1, 10, 100, 1000, 10000, 20000])
book.figure(fig, name="fig-labels", caption="Labels on an axis.", alt="A rising line.", data="simulated")
book.download({{"estimates.csv": frame}}, folder="brydes")
book.record("annexh.N.IJK", 9000, "printed", "Off on purpose.", erratum="sums")
book.record("annexh.R.cv_percent", book.Estimate(40, 30, 50), "simulated", "Rests on stand-ins.")
book.compare("annexh.N", name="tbl-compared", caption="Side by side.")
print("a warning", file=sys.stderr)
```

Label {{eval}}`labels[0]` is in {{numref}}`tbl-labels` and {{numref}}`fig-labels`; see {{eq}}`eq-detection`,
{{ref}}`sums`, {{cite:t}}`skaug2004` and {{cite:p}}`brandao2008`. {{tally}}`printed agrees|close` agree.

{{% if not supplied %}}
These are stand-ins.
{{% endif %}}

:::{{choice}} annexh Years
:stated: Not <b>stated</b>.
:instead: Later.
:measure: Total
:values: 9 | 8 | {{eval}}`8 / 9 - 1:.0%`
:::

:::{{choice}} antarctic Ice
:stated: Not stated.
:::

:::{{note}}
Take note.
:::
"""
LEDGER = """
# Ledger

```{ledger-totals} tbl-totals
:caption: Totals.
```

```{ledger-rows} tbl-ledger
:caption: Every entry.
```

```{choices} tbl-choices
:caption: Choices.
annexh
```

```{findings} chapters
```

```{printed-table} annexh-areas
columns: {area: Area, estimate: Abundance, cv_percent: CV}
words: {total: All}
```

```{run-times} tbl-times
:caption: Times.
```

```{run-settings} tbl-settings
:caption: Settings.
```

```{benchmark} tbl-speed
:caption: Speed.
sums
```
"""
pytestmark = pytest.mark.xdist_group("pages")


@pytest.fixture(scope="module")
def shown(new_book):
    book = new_book()
    book.add("show", SHOW)
    book.add("ledger", LEDGER)
    (book.root / "benchmarks/results").mkdir(parents=True)
    (book.root / "benchmarks/results/sums.csv").write_text(
        "Measure,whalecore (in words),Peer or baseline (in words),Machine\nA sum,'-1% ± 2%,9 s,an abacus",
        encoding="utf-8",
    )
    assert book.run("build") == 0
    return book


def test_a_chapter_in_the_browser(shown, page):
    page.goto((shown.site / "chapters/show.html").as_uri())
    page.wait_for_selector("div.math mjx-math")
    assert page.locator("#tbl-labels td:first-child").all_inner_texts() == LABELS
    assert page.locator("#tbl-labels td.number").all_inner_texts() == ["−0.5", "1989", "12,346", "–", "0.25", "1"]
    assert page.locator("#tbl-labels caption mjx-math").count() == 1
    assert page.locator("#fig-labels img").evaluate("image => image.naturalWidth") > 0
    text = page.locator("article").inner_text()
    assert "Label <b>A</b> is in Table 2.1 and Figure 2.1; see (2.1)" in text and "2 agree" in text
    assert "Stand-in data." in text and "Simulated data." in text
    assert "These are stand-ins." in text and "a warning" not in text
    assert re.fullmatch(r"Version [\d.]+, commit \w+", page.locator(".edition").inner_text())
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_search_finds_what_a_page_shows_and_not_its_folded_code(shown, page):
    page.goto((shown.site / "search.html").as_uri() + "?q=narwhals")
    page.wait_for_selector("text=2 pages match")
    page.goto((shown.site / "search.html").as_uri() + "?q=semilogy")
    page.wait_for_selector("text=No page matches")


def test_the_ledger_filters_and_links_to_the_computation(shown, page):
    page.goto((shown.site / "chapters/ledger.html").as_uri() + "?basis=printed")
    text = page.locator("article").inner_text()
    assert "375 of the 380 printed results have no entry yet: skaug.t1.w.JMC" in text
    assert "Showing things Narwhals weren’t counted." in " ".join(text.split())
    assert "3 of 5 rows" in text and "Measured on an abacus" in text
    assert page.locator("#tbl-speed td").all_inner_texts() == ["A sum", "−1%\u00a0±\u00a02%", "9 s"]
    assert [" ".join(row.split()) for row in page.locator("#tbl-totals tbody tr").all_inner_texts()] == [
        "Annex H printed 2 0 0 1 0 3",
        "Annex H simulated 1 0 0 0 0 1",
        "Annex H unavailable 0 0 0 0 1 1",
    ]
    page.select_option("select[name=verdict]", "erratum")
    (row,) = page.locator("#tbl-ledger tbody tr:visible").all()
    assert "Off on purpose. See the proof." in row.inner_text()
    row.locator("a").first.click()
    page.wait_for_url("**/show.html#result-annexh.N.IJK")
    assert "Off on purpose." in page.locator(".landing:target tbody tr").inner_text()


def test_a_result_lands_on_the_cell_in_view_that_computes_it_and_only_its_row_shows(built, page):
    filler = "Words.\n\n" * 60
    cells = [
        ":computes: [annexh.N., annexh.sd]\nfirst = 1",
        ":computes: [annexh.N.total]\nsecond = 2",
        "third = 3",
        ":tags: [hide-input]\nfrom whalebook import book\n"
        "for key in ('N.IJK', 'N.total', 'R.cv_percent'): book.record(f'annexh.{key}', 5, 'printed', '<i>Off.')",
    ]
    built.add("far", "# Far\n\n" + "".join(f"{filler}```{{code-cell}} python\n{cell}\n```\n\n" for cell in cells))
    assert built.run("build") == 0
    for key, code in {"N.IJK": "first = 1", "N.total": "second = 2", "R.cv_percent": "third = 3"}.items():
        page.goto((built.site / "chapters/far.html").as_uri() + f"#result-annexh.{key}")
        (row,) = page.locator(".landing tbody tr:visible").all()
        cell = page.locator(".anchors:has(> :target) + .cell .cell_input")
        assert f"annexh.{key}" in row.inner_text() and "<i>Off." in row.inner_text() and code in cell.inner_text()
        for marked in (row, cell):
            expect(marked).to_be_in_viewport(ratio=0.9)
            expect(marked).to_have_css("outline-style", "solid")


def test_a_name_in_a_cell_leads_to_its_documentation_and_source(built, page):
    api = "```{eval-rst}\n.. automodule:: whalecore.variance\n   :members:\n   :inherited-members:\n```"
    built.add("api", f"(formulas)=\n(own-estimates-method)=\n# API\n\n{api}\n")
    imports = "import numpy as np\nfrom whalebook import book\nfrom whalecore import variance"
    call = "book.cached(variance.reml)([1.0, 2, 4], np.ones((3, 1)), np.eye(3))"
    built.add_cell(
        "use",
        f"{imports}\nfit = {call}\nfit.influence()",
    )
    assert built.run("build") == 0
    for name, defined in {"variance.reml": "def reml(", "fit.influence": "def influence("}.items():
        page.goto((built.site / "chapters/use.html").as_uri())
        page.locator("pre a", has_text=name).click()
        page.locator("dt:target").get_by_text("[source]").click()
        assert defined in page.locator(".viewcode-block:target").inner_text()


def test_a_papers_choices_are_gathered_from_the_chapters(shown, page):
    page.goto((shown.site / "chapters/ledger.html").as_uri() + "?test=brydes-fit&verdict=agrees")
    assert page.locator("#ledger-filter output").inner_text() == "1 of 5 rows"
    (row,) = page.locator("#tbl-choices tbody tr").all()
    assert (
        " ".join(row.inner_text().split())
        == "Years As published: Not <b>stated</b>. Otherwise: Later. Measure: Total 9 8 −11%"
    )
    row.locator("a").click()
    page.wait_for_url("**/show.html")
    assert "Later." not in page.locator("article").inner_text()


def test_a_printed_table_has_our_value_under_each_result(shown, page):
    page.goto((shown.site / "chapters/ledger.html").as_uri())
    rows = [" ".join(row.split()) for row in page.locator("#tbl-printed-annexh-areas tbody tr").all_inner_texts()]
    assert rows[1] == "IJK 10,814 ! 9,000 34.2" and rows[3] == "All 21,826 29.5"
    assert "\nIJK,10814,9000,erratum,34.2\n" in (shown.site / "tables/tbl-printed-annexh-areas.csv").read_text("utf-8")
    page.locator("#tbl-printed-annexh-areas a").nth(1).click()
    page.wait_for_url("**/show.html#result-annexh.N.IJK")


def test_a_chapters_checks_go_to_the_appendix_and_links_follow_them(built, page):
    cell = "```{{code-cell}} python\n{}\n```\n\n".format
    table = "book.table(pd.DataFrame([[twice]]), name='tbl-twice', caption='Twice.')"
    main = cell("import pandas as pd\nfrom whalebook import book\nonce = 21")
    checks = cell(f"twice = 2 * once\nbook.record('annexh.N.total', twice, 'printed')\n{table}")
    text = f"# Doubling\n\n{main}It is {{eval}}`twice` ({{numref}}`tbl-twice`).\n\n# Checks\n\n## Again\n\n{checks}"
    built.add("double", text)
    built.add("ledger", "# Ledger\n\n```{ledger-rows} tbl-ledger\n:caption: Every entry.\n```\n")
    (built.root / "chapters/checks").mkdir()
    (built.root / "chapters/checks/chapters.md").write_text("# All checks\n", encoding="utf-8")
    with (built.root / "_toc.yml").open("a", encoding="utf-8") as toc:
        toc.write("- caption: Appendix\n  chapters:\n  - file: chapters/checks/chapters\n")
    for heading in ("Again", "Once more"):
        built.edit("chapters/double.md", "Again", heading)
        assert built.run("build") == 0
        page.goto((built.site / "chapters/double.html").as_uri())
        assert "It is 42 (Table A.1)" in (text := page.locator("article").inner_text()) and heading not in text
        page.goto(f"{page.url}#tbl-twice")
        page.wait_for_url("**/checks/chapters.html#tbl-twice")
        assert [each.rstrip("#") for each in page.locator("article :is(h2, h3)").all_text_contents()] == [
            "Doubling",
            heading,
        ]
    assert 'href="checks/chapters.html#result-annexh.N.total"' in built.page("chapters/ledger")


def test_labels_stay_text_in_downloads_and_figures(shown):
    for name in ("tables/tbl-labels.csv", "files/brydes/estimates.csv"):
        with (shown.site / name).open(encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file))
        assert [row["block"] for row in rows] == [label.replace("=1+1", "'=1+1") for label in LABELS]
        assert [row["whales"] for row in rows[:3]] == ["-0.5", "1989", "12345.6"]
    figure = (shown.site / "_images/fig-labels.svg").read_text(encoding="utf-8")
    assert ">&lt;b&gt;A&lt;/b&gt;<" in figure and ">$a$<" in figure and ">南極<" in figure


def test_the_notebook_is_executed_and_needs_no_myst(shown):
    assert "_sources/chapters/show.ipynb" in shown.page("chapters/show")
    notebook = nbformat.read(shown.site / "_sources/chapters/show.ipynb", as_version=4)
    nbformat.validate(notebook)
    _, opening, code, closing = notebook.cells
    assert opening.source.startswith("# Showing") and opening.source.endswith(r"\tag{2.1}$$")
    assert code.outputs[0].data["text/markdown"].startswith("**Table 2.1.** Labels")
    assert "image/svg+xml" in code.outputs[2].data
    assert re.split("\n\n+", closing.outputs[0].data["text/markdown"]) == [
        "Label &#60;b&#62;A&#60;/b&#62; is in Table 2.1 and Figure 2.1; see (2.1),\n"
        "*Area sums*, Skaug et al. (2004) and (Brandão and Butterworth 2008). 2 agree.",
        "These are stand-ins.",
        "> **Note**\n> \n> Take note.",
    ]


def test_the_pdf_has_true_contents_and_whole_tables(shown, chromium):
    assert shown.run("build", "--pdf") == 0
    pages = [page.extract_text() for page in pypdf.PdfReader(shown.root / "_build/book.pdf").pages]
    start = int(re.search(r"Showing things\s*(\d+)", pages[1])[1])
    assert "Showing things" in pages[start - 1]
    assert "1,234,586" in "".join(pages)  # the wide table's last column
    assert "g(0) = 1 - e^" not in "".join(pages)


def test_a_chapters_file_of_entries_has_a_cause_that_is_found_later(tiny):
    opening = "from whalebook import book\nrow = 'annexh.R.cv_percent'\nbook.record(row, 5, 'printed', 'Far off.')"
    table = "book.compare(row, name='tbl-early', caption='Before the cause.')"
    tiny.add_cell("later", opening, table, "book.explain(row, {})")
    assert tiny.run("build") == 0
    assert "Far off. The cause is unknown." in (tiny.site / "tables/tbl-early.csv").read_text("utf-8")

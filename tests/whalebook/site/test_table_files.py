"""Every CSV file of the site is data, and says what its table says."""

import csv
import io
import re
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

from whalebook.page.export import plain

SITE = Path(__file__).parents[3] / "_build" / "html"
RELEASED = ("tbl-ledger", "findings")  # these keep the headings of the released files
NUMBER = r"[-+−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+−]?\d+)?"
TYPESET = re.compile(rf"[<>≤≥]?\s?{NUMBER}(?:[\s%†‡()±]|to|{NUMBER})*+|[–∞]|nan")
# Columns of labels that look like typeset numbers.
LABELS = {("tbl-wg-logit-limit", "Limit"), ("tbl-status-settings", "Value")}


def read(text):
    headings, *rows = csv.reader(io.StringIO(text.removeprefix("\ufeff")))
    return headings, rows


def value(field):
    try:
        return None if field == "nan" else float(field)
    except ValueError:
        return None


def faults(name, text):
    """What keeps a file from being data."""
    headings, rows = read(text)
    found = [f"the heading {each!r} names nothing" for each in headings if not re.search(r"[^\W\d_]", each)]
    found += [f"the heading {each!r} has markup" for each in headings if re.search(r"[$\\`{]|&#", each)]
    found += [f"the heading {each!r} is repeated" for each in set(headings) if headings.count(each) > 1]
    for row in rows:
        for heading, field in zip(headings, row, strict=True):
            if re.fullmatch(r"-?\d+\.0", field):
                found.append(f"{heading}: {field!r} is a whole number")
            words = heading.endswith("(in words)") or (name, heading) in LABELS
            if not words and value(field) is None and TYPESET.fullmatch(field.removeprefix("'")):
                found.append(f"{heading}: {field!r} is typeset")
    return found


def differences(table, text):
    """The headings and numbers of a page's table that its file lacks."""
    headings, rows = read(text)
    shown = [cell.get_text().replace("’", "'").strip() for cell in table.select("thead th")]
    shown = [plain(re.sub(r"\\\((.*?)\\\)", r"$\1$", heading)) for heading in shown]
    words = set(re.findall(r"\w+", " ".join(headings).casefold()))
    found = [f"no column is {each!r}" for each in shown if not words >= set(re.findall(r"\w+", each.casefold()))]
    for line, row in zip(table.select("tbody tr"), rows, strict=True):
        values = [number for number in map(value, row) if number is not None]
        for cell in (cell.get_text().strip() for cell in line.select("td")):
            if TYPESET.fullmatch(cell) and cell[0] not in "<>≤≥" and cell not in row:
                scales = (1, 100) if "%" in cell else (1,)
                for number in re.findall(NUMBER, cell):
                    if not any(rounds_to(scale * each, number) for each in values for scale in scales):
                        found.append(f"{number} of {cell!r} is not in its row")
    return found


def rounds_to(exact, shown):
    digits, _, power = shown.replace(",", "").replace("−", "-").partition("e")
    zeros = len(digits) - len(digits.rstrip("0"))
    place = int(power or 0) + (-len(digits.partition(".")[2]) if "." in digits else zeros)
    return abs(exact - float(f"{digits}e{power or 0}")) <= 0.5001 * 10.0**place


def site_faults(site):
    """Each file's faults, and how many tables were compared with their files."""
    texts = {path: path.read_text(encoding="utf-8") for path in site.rglob("*.csv")}
    found, compared = {path: faults(path.stem, text) for path, text in texts.items()}, 0
    for page in [site / "index.html", *site.glob("chapters/**/*.html")]:
        for link in BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser").select(".book-table .csv a"):
            path = (page.parent / link["href"]).resolve()
            if path.stem not in RELEASED:
                found[path] += differences(link.find_parent(class_="book-table").table, texts[path])
                compared += 1
    return {path.name: each[:4] for path, each in found.items() if each}, compared


@pytest.mark.site
def test_every_file_of_the_book_is_data():
    found, compared = site_faults(SITE.resolve())
    assert found == {}
    assert compared == len(list(SITE.glob("tables/*.csv"))) - len(RELEASED) > 80


@pytest.mark.site
def test_no_page_gives_a_year_a_decimal_point():
    pages = {}
    for path in SITE.glob("chapters/**/*.html"):
        article = BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser").article
        for unread in article.select("script, .doctest"):  # a chart's data, and examples with 2,000 whales
            unread.decompose()
        pages[path.name] = article.get_text(" ")
    found = {name: re.findall(r"(?<![\d,.])(?:19[4-9]|20[0-2])\d\.0+(?!\d)", text) for name, text in pages.items()}
    assert len(pages) > 30 and {name: years for name, years in found.items() if years} == {}


@pytest.mark.parametrize(
    "text",
    [
        'K\n"14,800 ± 20 †"',
        "-2,-1,0,1\n1,2,3,4",
        "year\n1997.0",
        "Share\n12%",
        "Bias\n'+1.0 ± 0.7",
        "Width\n0.43 (0.41 to 0.47)",
        "Change\n−0.5",
        "K\n–",
        "Error,Error\n1,2",
        "$K$\n1",
    ],
)
def test_the_check_finds_a_file_that_is_not_data(text):
    assert faults("tbl", text)


def test_the_check_finds_a_file_that_is_not_its_table():
    table = BeautifulSoup("<thead><th>Bound</th></thead><tbody><tr><td>14,800 ± 20</td></tr></tbody>", "html.parser")
    assert differences(table, "Bound,Bound (error)\n14803.2,21.5") == []
    assert differences(table, "Bound\n14803.2") == ["20 of '14,800 ± 20' is not in its row"]
    assert differences(table, "five,five_error\n14803.2,21.5") == ["no column is 'Bound'"]


TABLES = """
# Tables

```{code-cell} python
import pandas as pd
from whalebook import book

book.start()
frame = pd.DataFrame(
    {"year": [1997, None], "k": [14803.21, 2 / 3], "se": [21.5, None], "mark": ["†", ""], -2: [0.1234, 0.5]}
).assign(low=[0.1, None], high=[0.15, None])
columns = {
    "year": "Year",
    "k": (r"$\\hat K_\\lambda$", book.plus_minus(",.0f", "se", mark="mark")),
    -2: ("95%", book.with_interval(".0%", "low", "high")),
}
book.table(frame, name="tbl-bounds", caption="Bounds.", columns=columns, csv_headings={-2: "Covered at 95%"})
book.download({"catches.csv": frame[["year", "k"]]}, folder="west-greenland")
book.record("annexh.R.cv_percent", book.Estimate(100 / 3, 30, 50, 0.25), "simulated")
book.compare("annexh.R.cv", name="tbl-compared", caption="Side by side.")
```

:::{choice} annexh Years
:stated: Not stated.
:instead: =Later.
:measure: Total
:values: {eval}`book.monte_carlo(1234.5678, 0.75):±,.0f` | {eval}`7.125, 9.25, 8:.0f` ({eval}`0.125:.0%`) |
  Up to {eval}`-0.0625:+.0%` in abundance
:::

```{choices} tbl-choices
:caption: Choices.
annexh
```

```{choices} tbl-no-choices
:caption: None.
skaug
```
"""


def test_the_page_rounds_and_joins_and_the_file_does_neither(built, page):
    built.add("tables", TABLES)
    assert built.run("build") == 0
    page.goto((built.site / "chapters/tables.html").as_uri())
    cells = [" ".join(text.split()) for text in page.locator("#tbl-bounds td, #tbl-choices td + td").all_inner_texts()]
    assert cells[:6] == ["1997", "14,800 ± 20 †", "12% (10% to 15%)", "–", "1", "50%"]
    assert cells[6:] == ["1,235 ± 1", "7 to 9 (12%)", "Up to −6% in abundance"]

    def rows(name):
        headings, lines = read((built.site / name).read_text(encoding="utf-8"))
        return [dict(zip(headings, line, strict=True)) for line in lines]

    first, second = rows("tables/tbl-bounds.csv")
    assert first == {
        "Year": "1997",
        "K̂_λ": "14803.21",
        "K̂_λ (error)": "21.5",
        "K̂_λ (mark)": "†",
        "Covered at 95%": "0.1234",
        "Covered at 95% (low)": "0.1",
        "Covered at 95% (high)": "0.15",
    }
    assert float(second["K̂_λ"]) == 2 / 3 and second["K̂_λ (error)"] == ""
    assert [row["year"] for row in rows("files/west-greenland/catches.csv")] == ["1997", ""]
    (entry,) = rows("tables/tbl-compared.csv")
    assert (float(entry["Recomputed"]), entry["Recomputed (error)"], entry["Interval (high)"]) == (
        100 / 3,
        "0.25",
        "50",
    )
    assert rows("tables/tbl-choices.csv") == [
        {
            "Point": "Years",
            "As published (reading)": "Not stated.",
            "Otherwise (reading)": "'=Later.",
            "Measure": "Total",
            "As published (in words)": "1,235\u00a0±\u00a01",
            "As published (number 1)": "1234.5678",
            "As published (number 2)": "0.75",
            "Otherwise (in words)": "7 to 9 (12%)",
            "Otherwise (number 1)": "7.125",
            "Otherwise (number 2)": "9.25",
            "Otherwise (number 3)": "0.125",
            "How much it matters (in words)": "Up to −6% in abundance",
            "How much it matters (number 1)": "-0.0625",
        }
    ]
    assert site_faults(built.site.resolve()) == ({}, 4)

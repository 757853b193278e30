"""Directives that report on the whole run: the ledger, its totals, the choices, the findings and the status."""

import html
import platform
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from itertools import product

import pandas as pd
from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxRole

from whalebook import evidence, findings, ledger
from whalebook.edition import commit
from whalebook.options import root
from whalebook.page import tables
from whalebook.page.choices import choices as choices_in
from whalebook.page.export import with_numbers
from whalebook.page.formats import numbers_in
from whalebook.page.notebook import with_minus
from whalebook.page.recording import entry_table
from whalebook.papers import PAPERS, TITLES, results
from whalebook.site.pages import RUNS, BookDirective, anchor, quoted
from whalebook.snapshot import library_versions
from whalecore import __version__


def setup(app: Sphinx) -> None:
    """Register the directives and the role."""
    app.add_directive("ledger-totals", Totals)
    app.add_directive("ledger-rows", Rows)
    app.add_directive("choices", Choices)
    app.add_directive("findings", Findings)
    app.add_directive("findings-file", FindingsFile)
    app.add_directive("run-times", Times)
    app.add_directive("run-settings", Settings)
    app.add_directive("benchmark", Benchmark)
    app.add_role("tally", Tally())


class Tally(SphinxRole):
    """A count of ledger entries, in the prose."""

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        return [nodes.Text(str(ledger.tally(RUNS[self.env.app].labels, self.text)))], []


class Summary(BookDirective):
    """A table whose name is the argument and whose caption is an option."""

    required_arguments = 1
    option_spec = {"caption": directives.unchanged_required}

    def simple_table(
        self, headings: list[str], rows: Sequence[Sequence[object]], numbers: int = 0, data: Sequence[pd.DataFrame] = ()
    ) -> nodes.container:
        """A table of text, followed by some columns of numbers. ``data`` has its CSV file's columns, if they differ."""
        styles = ["text"] * (len(headings) - numbers) + ["number"] * numbers
        csv = tables.to_csv(pd.concat(data, axis=1) if data else pd.DataFrame(rows, columns=headings))
        cells = [[str(value) for value in row] for row in rows]
        return self.table(tables.Layout(self.arguments[0], self.options["caption"], headings, styles, cells, csv))


class Totals(Summary):
    """Entries counted by paper, basis and verdict. Says which results have no entry."""

    def run(self) -> list[nodes.Node]:
        counted = Counter((each["paper"], each["basis"], each["verdict"]) for each in self.book.labels)
        rows = [
            [PAPERS[paper], basis, *counts, sum(counts)]
            for paper, basis in product(PAPERS, ledger.BASES)
            if any(counts := [counted[paper, basis, verdict] for verdict in ledger.VERDICTS])
        ]
        verdicts = [*map(str.capitalize, ledger.VERDICTS), "All"]
        shown: list[nodes.Node] = [self.simple_table(["Paper", "Basis", *verdicts], rows, len(verdicts))]
        recorded = {entry.id for entry in self.book.entries}
        if missing := [key for key in results() if key not in recorded]:
            text = f"{len(missing)} of the {len(results())} printed results have no entry yet: {', '.join(missing)}."
            shown.append(nodes.warning("", nodes.paragraph("", text)))
        return shown


class Rows(Summary):
    """Every entry with its note, under a filter."""

    def run(self) -> list[nodes.Node]:
        entries, printed = self.book.entries, results()
        layout = entry_table(entries, self.arguments[0], self.options["caption"])
        table = self.table(replace(layout, csv=ledger.to_csv(entries)), f"Download all {len(entries)} rows as CSV")
        rows = next(table.findall(nodes.tbody)).findall(nodes.row)
        for entry, labels, row in zip(entries, self.book.labels, rows, strict=True):
            cell, result = next(row.findall(nodes.entry)), printed[entry.id]
            link = self.result_link(result.description, entry)
            source = f"{TITLES[labels['paper']]}, {result.source} · {entry.id}"
            cell[:] = [nodes.paragraph("", "", link), nodes.paragraph("", source, classes=["aside"])]
            proof = self.inline(f" {{ref}}`See the proof. <{entry.erratum}>`") if entry.erratum else []
            if entry.note or proof:
                cell += nodes.paragraph("", f"{entry.note} ", *proof, classes=["remark"])
            row["ids"].append(anchor(entry.id))
            row["classes"] += [f"{name}-{word}" for name, word in labels.items()]
        table["classes"].append("ledger")
        return [nodes.raw("", self._filter(), format="html"), table]

    def _filter(self) -> str:
        titles = PAPERS | {test.id: test.title for test in evidence.tests(self.book.entries)}
        menus = []
        for name in ("paper", "test", "basis", "verdict"):
            words = dict.fromkeys(labels[name] for labels in self.book.labels)
            choices = "".join(
                f'<option value="{word}">{html.escape(titles.get(word, word))}</option>' for word in words
            )
            menu = f'<select name="{name}"><option value="">all</option>{choices}</select>'
            menus.append(f"<label>{name.capitalize()} {menu}</label>")
        search = '<label>Words <input type="search" name="words"></label>'
        return f'<form id="ledger-filter">{"".join(menus)}{search}<output aria-live="polite"></output></form>'


class Choices(Summary):
    """The rows that the chapters gave to the table of choices of the paper named in the content."""

    has_content = True

    def run(self) -> list[nodes.Node]:
        if (paper := " ".join(self.content).strip()) not in PAPERS:
            raise self.error(f"{paper!r} is not one of {', '.join(PAPERS)}")
        self.env.note_reread()  # they are other pages' prose
        every = [
            (name, row) for name, each in self.book.chapters.items() for row in choices_in(each.words, each.values)
        ]
        found = [(name, row) for name, row in every if row.paper == paper]
        rows = [[row.topic, row.published or "–", row.ours or "–", row.matters] for _, row in found]
        headings = ["Point", "As published", "Otherwise", "How much it matters"]
        words = [[row.topic, row.stated, row.instead, row.measure] for _, row in found]
        data = [pd.DataFrame(words, columns=["Point", "As published (reading)", "Otherwise (reading)", "Measure"])]
        for at, heading in enumerate(headings[1:]):
            texts = [row[at + 1] for row in rows]
            data.append(with_numbers(heading, texts, list(map(numbers_in, texts))))
        table = self.simple_table(headings, rows, data=data)
        for (chapter, row), shown in zip(found, next(table.findall(nodes.tbody)).findall(nodes.row), strict=True):
            cell = next(shown.findall(nodes.entry))
            cell[:] = [nodes.paragraph("", "", self.link(row.topic, chapter))]
            for label, text in (("As published", row.stated), ("Otherwise", row.instead), ("Measure", row.measure)):
                if text:
                    cell += nodes.paragraph(
                        "", "", nodes.emphasis("", f"{label}: "), nodes.Text(text), classes=["remark"]
                    )
        table["classes"].append("choices")
        return [table]


class Findings(BookDirective):
    """The opening answer of each chapter in the folder that is the argument, with a link to it."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()  # they are other pages' prose
        items = []
        for name, chapter in self.book.chapters.items():
            text = chapter.prose(chapter.words, quoted) if name.startswith(f"{self.arguments[0]}/") else ""
            if answer := re.search(r"^Answer\n: (.*?)\n\n", text, re.DOTALL | re.MULTILINE):
                words = " ".join(answer[1].split())
                items.append(
                    nodes.list_item("", nodes.paragraph("", "", *self.inline(f"**{{doc}}`/{name}`** {words}")))
                )
        return [nodes.bullet_list("", *items, classes=["findings"])] if items else []


class FindingsFile(BookDirective):
    """A link to this run's findings, in the form of the released file."""

    def run(self) -> list[nodes.Node]:
        found = self.book.findings
        link = self.download("tables/findings.csv", findings.to_csv(found), f"Download all {len(found)} as CSV")
        return [nodes.paragraph("", "", link, classes=["csv"])]


class Times(Summary):
    """How long each chapter ran, and how many results it recorded."""

    def run(self) -> list[nodes.Node]:
        chapters = [chapter for chapter in self.book.chapters.values() if chapter.code_cells]
        counts = Counter(entry.chapter for entry in self.book.entries)
        rows = [(chapter.name, counts[chapter.name], chapter.seconds) for chapter in chapters]
        rows.append(("All", counts.total(), sum(chapter.seconds for chapter in chapters)))
        headings = ["Chapter", "Ledger entries", "Seconds"]
        shown = [(name, count, f"{seconds:.1f}") for name, count, seconds in rows]
        table = self.simple_table(headings, shown, 2, [pd.DataFrame(rows, columns=headings)])
        for chapter, row in zip(chapters, next(table.findall(nodes.tbody)).findall(nodes.row), strict=False):
            next(row.findall(nodes.paragraph))[:] = self.inline(f"{{doc}}`/{chapter.name}`")
        return [table]


class Settings(Summary):
    """The edition, the options and the versions of this run."""

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()  # for the commit
        options = self.book.options
        settings = {
            "whalecore": __version__,
            "Commit": commit(),
            "Seed": options.seed,
            "Replicates": "few (a quick run)" if options.quick else "full",
            "System": f"{platform.system()}, {platform.machine()}",
            **library_versions(),
            "jupyter-book": version("jupyter-book"),
        }
        return [self.simple_table(["Setting", "Value"], list(settings.items()))]


class Benchmark(Summary):
    """The figures that the scripts named in the content last saved."""

    has_content = True

    def run(self) -> list[nodes.Node]:
        paths = [root() / "benchmarks" / "results" / f"{name}.csv" for name in " ".join(self.content).split()]
        figures = pd.concat(map(pd.read_csv, paths), ignore_index=True)
        self.options["caption"] += f" Measured on {'; '.join(figures['Machine'].unique())}."
        headings = ["Measure", "whalecore", "Peer or baseline"]
        # The file marks text that a spreadsheet would run, such as "+1% ± 2%", with an apostrophe.
        words = figures.filter(regex=r"^Measure$|\(in words\)$").astype(str).to_numpy()
        rows = [[with_minus(text.removeprefix("'")).replace(" ± ", "\u00a0±\u00a0") for text in row] for row in words]
        return [self.simple_table(headings, rows, data=[figures])]

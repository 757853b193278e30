"""A paper's table in its own shape, with our value under each of its results."""

import pandas as pd
import yaml
from docutils import nodes
from sphinx.application import Sphinx

from whalebook.ledger import Entry
from whalebook.options import data_path
from whalebook.page.export import plain, to_csv
from whalebook.page.notebook import with_minus
from whalebook.page.recording import entry_cells
from whalebook.page.tables import Layout
from whalebook.papers import text_table
from whalebook.site.pages import BookDirective

_MARKS = {
    "agrees": "✓ {}",
    "close": "≈ {}",
    "agrees loosely": "○ {}",
    "differs": "≠ {}",
    "erratum": "! {}",
    "unchecked": "({})",
}


def setup(app: Sphinx) -> None:
    """Register the directive."""
    app.add_directive("printed-table", PrintedTable)


class PrintedTable(BookDirective):
    """The file of ``data/printed/`` that is the argument. The content, in YAML, has its ``columns``' headings and any
    ``words`` for its labels. A file of single values shows only its results, by their descriptions."""

    required_arguments = 1
    has_content = True

    def run(self) -> list[nodes.Node]:
        name, given = self.arguments[0], yaml.load("\n".join(self.content), yaml.BaseLoader)
        printed = text_table(data_path(f"printed/{name}.csv"))
        printed[printed.index.name] = printed.index
        places = text_table(data_path("results.csv")).query("file == @name")
        entries = {tuple(places.loc[e.id, ["row", "column"]]): e for e in self.book.entries if e.id in places.index}
        headings, words = given["columns"], given.get("words", {})
        if "value" in headings:
            printed = printed.loc[places["row"]].assign(description=list(places["description"]))
        shown = printed[list(headings)].map(lambda text: words.get(text, text))

        exported, styles = pd.DataFrame(), []
        for column, heading in zip(headings, map(plain, headings.values()), strict=True):
            numbers = pd.to_numeric(shown[column], errors="coerce")
            styles.append("number" if numbers.notna().any() else "markup")
            exported[heading] = list(numbers if styles[-1] == "number" else shown[column].map(plain))
            if any(found := [entries.get((row, column)) for row in shown.index]):
                exported[f"{heading} (ours)"] = [entry and entry.computed for entry in found]
                exported[f"{heading} (verdict)"] = [entry and entry.verdict for entry in found]
        rows = shown.apply(lambda texts: texts if texts.name == "year" else texts.map(_typeset)).to_numpy().tolist()
        table = self.table(Layout(f"tbl-printed-{name}", "", list(headings.values()), styles, rows, to_csv(exported)))
        for label, row in zip(shown.index, next(table.findall(nodes.tbody)).children, strict=True):
            for column, cell in zip(headings, row.findall(nodes.entry), strict=True):
                cell.extend([self._ours(entries[label, column])] if (label, column) in entries else [])
        table["classes"].append("beside")
        return [table]

    def _ours(self, entry: Entry) -> nodes.paragraph:
        _, _, value, interval, basis, verdict = entry_cells(entry)
        link = self.result_link(_MARKS[verdict].format(value), entry)
        link["classes"] += ["ours", "loose" if " " in verdict else verdict]
        link["reftitle"] = ", ".join(filter(None, [basis, verdict, interval]))
        return nodes.paragraph("", "", link)


def _typeset(number: str) -> str:
    """A printed number with its own digits, separators, and a true minus sign."""
    whole, point, rest = number.partition(".")
    return f"{int(whole):,}{point}{rest}" if whole.isdigit() and len(whole) > 3 else with_minus(number)

"""The whole ledger as one picture: a square for each printed result."""

import html
from collections import Counter

from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.application import Sphinx

from whalebook import ledger
from whalebook.papers import PAPERS, results
from whalebook.site.pages import BookDirective, anchor

KINDS = {
    "sharp": "agree, in a sharp test of a model",
    "loose": "agree, in a weak test of a model",
    "arithmetic": "agree, as arithmetic",
    "close": f"are within {ledger.CLOSE:.0%}",
    "differs": "differ",
    "erratum": "are slips in the paper",
    "unchecked": "are not checked",
}


def setup(app: Sphinx) -> None:
    """Register the directive."""
    app.add_directive("ledger-picture", Picture)


def kind(entry: ledger.Entry) -> str:
    """Which of the `KINDS` an entry is."""
    if entry.verdict != "agrees":
        return entry.verdict
    return "arithmetic" if results()[entry.id].test == "arithmetic" else ledger.agreement(entry)


class Picture(BookDirective):
    """A numbered figure, whose name is the argument. It is HTML, so that it folds to fit a phone."""

    required_arguments = 1
    option_spec = {"caption": directives.unchanged_required}

    def run(self) -> list[nodes.Node]:
        entries = sorted(self.book.entries, key=lambda entry: list(KINDS).index(kind(entry)))
        papers = {paper: [each for each in entries if each.id.startswith(f"{paper}.")] for paper in PAPERS}
        rows = "".join(self._row(PAPERS[paper], own) for paper, own in papers.items() if own)
        counts = Counter(map(kind, entries))
        key = "".join(f'<li><i class="is-{name}"></i><b>{n}</b> {KINDS[name]}</li>' for name, n in counts.items())
        picture = nodes.raw("", f'<div class="glance">{rows}<ul class="key">{key}</ul></div>', format="html")
        caption = nodes.caption("", "", *self.inline(self.options["caption"]))
        figure = nodes.figure("", picture, caption, classes=["book-figure"])
        self.named(figure, self.arguments[0])
        return [figure]

    def _row(self, title: str, entries: list[ledger.Entry]) -> str:
        """The keyboard and a screen reader get the counts, and not hundreds of links, which the ledger has in order."""
        counts = "; ".join(f"{n} {KINDS[name]}" for name, n in Counter(map(kind, entries)).items())
        squares = "".join(
            f'<a class="is-{kind(entry)}" href="{self.link("", entry.chapter, anchor(entry.id))["refuri"]}" '
            f'tabindex="-1" title="{html.escape(results()[entry.id].description)}"></a>'
            for entry in entries
        )
        return (
            f"<p><b>{html.escape(title)}</b> {len(entries)} results"
            f'<span class="visually-hidden">: {counts}</span></p>'
            f'<div class="squares" aria-hidden="true">{squares}</div>'
        )

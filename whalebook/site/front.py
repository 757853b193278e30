"""What the front page and the papers page say of each paper: its printed numbers, and how its tests came out."""

import html

from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxRole

from whalebook import evidence
from whalebook.ledger import CLOSE, Entry, is_loose
from whalebook.page.recording import entry_cells
from whalebook.papers import PAPERS, results
from whalebook.site.pages import BookDirective

_SQUARES = {
    "agrees": "agrees",
    "close": f"within {CLOSE:.0%}",
    "differs": "differs",
    "erratum": "a slip in the paper",
    "unchecked": "not counted",
}


def setup(app: Sphinx) -> None:
    """Register the role and the directives."""
    app.add_role("printed", Printed())
    app.add_directive("tests", Tests)
    app.add_directive("tests-key", Key)


class Printed(SphinxRole):
    """A printed result in the prose, given by its id and a format."""

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        key, _, form = self.text.partition(" ")
        if key not in results():
            return [], [self.inliner.reporter.error(f"not a printed result: {key}", line=self.lineno)]
        return [nodes.Text(format(results()[key].value, form))], []


class Key(BookDirective):
    """What the squares of `Tests` mean."""

    def run(self) -> list[nodes.Node]:
        items = "".join(f'<span><i class="is-{name}"></i>{words}</span> ' for name, words in _SQUARES.items())
        return [nodes.raw("", f'<p class="squares key">{items}</p>', format="html")]


class Tests(BookDirective):
    """The tests of the paper that is the argument. With ``:remarks:``, each also says what explains its outcome."""

    required_arguments = 1
    option_spec = {"remarks": directives.flag}

    def run(self) -> list[nodes.Node]:
        if (paper := self.arguments[0]) not in PAPERS:
            raise self.error(f"{paper!r} is not one of {', '.join(PAPERS)}")
        items = [self._item(test) for test in evidence.tests(self.book.entries) if test.paper == paper]
        return [nodes.bullet_list("", *items, classes=["tests"])]

    def _item(self, test: evidence.Test) -> nodes.list_item:
        lead = next((entry for entry in test.entries if entry.id == test.lead), test.entries[0])
        verdict = nodes.inline("", test.words, classes=["verdict", test.verdict])
        title = nodes.paragraph("", "", self.result_link(test.title, lead), nodes.Text(" "), verdict)
        supplied = any(entry.basis == "supplied" for entry in test.entries)
        words = f"*Rests on* {'the supplied records.' if supplied else test.rests_on}"
        words += f" {test.remark}" * ("remarks" in self.options and not supplied)
        # The keyboard and a screen reader get the sentence, and not hundreds of links, which the ledger has in order.
        squares = "".join(
            f'<a class="is-{entry.verdict}" href="{self.result_link("", entry)["refuri"]}" '
            f'tabindex="-1" title="{html.escape(results()[entry.id].description)}"></a>'
            for entry in sorted(test.entries, key=lambda entry: list(_SQUARES).index(entry.verdict))
        )
        return nodes.list_item(
            "",
            title,
            nodes.raw("", f'<div class="squares" aria-hidden="true">{squares}</div>', format="html"),
            nodes.paragraph("", outcome(test, lead)),
            nodes.paragraph("", "", *self.inline(words)),
        )


def outcome(test: evidence.Test, lead: Entry) -> str:
    """A test's leading result, and then its failures beside its passes."""
    text, counted, failures = f"{_beside(lead)}.", test.counted, test.failures
    if len(counted) > 1:
        text += f" Of {len(counted)} results counted, {len(counted) - len(failures)} pass and {len(failures)} fail."
    furthest = max(failures or counted or [entry for entry in test.entries if entry.computed], key=_gap, default=lead)
    if furthest != lead and furthest.verdict != "agrees":
        text += f" The furthest is {'a slip in the paper, ' * (furthest.verdict == 'erratum')}{_beside(furthest)}."
    return text


def _beside(entry: Entry) -> str:
    description, printed, computed, interval, *_ = entry_cells(entry)
    ours = interval if is_loose(entry) else computed
    return f"{description}: printed {printed}" + f", ours {ours}" * (entry.computed is not None)


def _gap(entry: Entry) -> float:
    return abs((entry.computed or 0) / entry.printed - 1) if entry.printed else 0

"""What the front page says of each paper: its printed numbers, and in plain words whether they held."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxRole

from whalebook import ledger
from whalebook.papers import results
from whalebook.site.pages import BookDirective, anchor

_VERDICTS = {
    "agrees": "Holds",
    "close": f"Holds to within {ledger.CLOSE:.0%}",
    "differs": "We get another value",
    "erratum": "A slip in the paper",
    "unchecked": "Not checked",
}
_BASES = {
    "printed": "from the paper's own tables",
    "reconstructed": "from its tables, with gaps that we filled",
    "simulated": "with simulated stand-ins for its records",
    "calibrated": "since it guided our own choices",
    "unavailable": "since the data are unpublished",
    "supplied": "from the supplied records",
}


def setup(app: Sphinx) -> None:
    """Register the role and the directive."""
    app.add_role("printed", Printed())
    app.add_directive("held", Held)


class Printed(SphinxRole):
    """A printed result in the prose, given by its id and a format."""

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        key, _, form = self.text.partition(" ")
        if key not in results():
            return [], [self.inliner.reporter.error(f"not a printed result: {key}", line=self.lineno)]
        return [nodes.Text(format(results()[key].value, form))], []


class Held(BookDirective):
    """Some results beside ours. Each line of the content is ``id | format | what it is, in a newcomer's words``."""

    has_content = True

    def run(self) -> list[nodes.Node]:
        known = {entry.id: entry for entry in self.book.entries}
        items = []
        for line in self.content:
            key, form, words = (part.strip() for part in line.split("|"))
            if key not in known:
                raise self.error(f"no chapter records {key}")
            items.append(self._item(known[key], form, words))
        return [nodes.bullet_list("", *items, classes=["held"])]

    def _item(self, entry: ledger.Entry, form: str, words: str) -> nodes.list_item:
        numbers = f"printed {entry.printed:{form}}"
        if ledger.agreement(entry) == "loose":
            numbers += f", ours {entry.low:{form}} to {entry.high:{form}}"
        elif entry.computed is not None:
            numbers += f", ours {entry.computed:{form}}"
        link = self.link(words, entry.chapter, anchor(entry.id))
        verdict = nodes.inline("", outcome(entry), classes=["verdict", entry.verdict])
        return nodes.list_item(
            "",
            nodes.paragraph("", "", link, nodes.Text(f": {numbers}")),
            nodes.paragraph("", "", verdict, nodes.Text(f", {_BASES[entry.basis]}.")),
        )


def outcome(entry: ledger.Entry) -> str:
    """An entry's verdict in plain words, which do not pass off a sum or a weak test as more."""
    if entry.verdict == "agrees" and results()[entry.id].test == "arithmetic":
        return "The arithmetic holds"
    return "Passes a weak test" if ledger.agreement(entry) == "loose" else _VERDICTS[entry.verdict]

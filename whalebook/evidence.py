"""The ledger's rows grouped into tests, each of which is one computation and has one verdict."""

from collections.abc import Iterable
from dataclasses import dataclass

from whalebook.ledger import CLOSE, UNTESTED, Entry, is_loose
from whalebook.options import data_path
from whalebook.papers import results, text_table

VERDICTS = {
    "agrees": "Holds",
    "close": f"Holds to within {CLOSE:.0%}",
    "loose": "Passes a weak test",
    "mixed": "Holds in part",
    "differs": "Not reproduced",
    "unchecked": "Not tested",
}


@dataclass(frozen=True)
class Test:
    """A row of ``data/tests.csv``, with its entries. ``lead`` is the id of the result that a summary quotes."""

    id: str
    paper: str
    kind: str
    title: str
    lead: str
    rests_on: str
    remark: str
    entries: list[Entry]

    @property
    def counted(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.basis not in UNTESTED and entry.computed is not None]

    @property
    def failures(self) -> list[Entry]:
        return [entry for entry in self.counted if entry.verdict in ("differs", "erratum")]

    @property
    def verdict(self) -> str:
        """One of the `VERDICTS`. It asks only if all, some or none pass, since a count would move with the seed."""
        if not self.counted:
            return "unchecked"
        if self.failures:
            return "mixed" if len(self.failures) < len(self.counted) else "differs"
        if self.kind == "model" and any(map(is_loose, self.counted)):
            return "loose"
        return "close" if any(entry.verdict == "close" for entry in self.counted) else "agrees"

    @property
    def words(self) -> str:
        """The verdict in words, which do not pass off a sum as a test of a model."""
        words = VERDICTS[self.verdict]
        return words.replace("Holds", "The arithmetic holds") if self.kind == "arithmetic" else words


def tests(entries: Iterable[Entry]) -> list[Test]:
    """The tests to which some entries belong, in the book's order."""
    known, groups = results(), dict[str, list[Entry]]()
    for entry in entries:
        groups.setdefault(known[entry.id].test, []).append(entry)
    listed = text_table(data_path("tests.csv"))
    return [Test(key, **row, entries=groups[key]) for key, row in listed.iterrows() if key in groups]

"""The ledger's rules: what an entry holds, its verdict, the released file, and what counts as a match."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from whalebook.options import BuildError
from whalebook.page.estimates import Estimate
from whalebook.papers import PAPERS, Result, results
from whalecore.errors import InputError
from whalecore.reader import Column, read_table

BASES = ("printed", "reconstructed", "simulated", "calibrated", "unavailable", "supplied")
VERDICTS = ("agrees", "close", "differs", "erratum", "unchecked")
UNTESTED = ("calibrated", "unavailable")
LABELS = {"paper": tuple(PAPERS), "basis": BASES, "verdict": VERDICTS}
CLOSE = 0.05
LOOSE = 0.1
EXACT = 1e-6
STANDARD_ERRORS = 5
_NUMBERS = ("printed", "computed", "low", "high", "mcse")
_COLUMNS = ("id", *_NUMBERS, "basis", "verdict", "note", "chapter")


class Valued(Protocol):
    """What is compared with a release: a ledger entry, or one of the book's own findings."""

    @property
    def computed(self) -> float | None: ...
    @property
    def mcse(self) -> float | None: ...


@dataclass(frozen=True)
class Entry:
    """One printed result, recomputed or accounted for."""

    id: str
    printed: float
    computed: float | None
    low: float | None
    high: float | None
    mcse: float | None
    basis: str
    verdict: str
    note: str = ""
    chapter: str = ""
    erratum: str = ""


def judge(result: Result, estimate: Estimate | None, basis: str, erratum: bool = False) -> str:
    """The verdict, by the one rule that holds for every row."""
    if estimate is None:
        return "unchecked"
    slack = result.rounding + 1e-12 * abs(result.value)
    meets = estimate.low - slack <= result.value <= estimate.high + slack
    if erratum and not meets:
        return "erratum"
    if basis in UNTESTED:
        return "unchecked"
    if meets:
        return "agrees"
    # A logarithm near zero can be far out while its exponential is close, and one far from zero the other way round.
    pairs = [[_natural(value, scale) for value in (result.value, estimate.computed)] for scale in ("", result.scale)]
    return "close" if all(abs(ours - printed) <= CLOSE * abs(printed) for printed, ours in pairs) else "differs"


def is_loose(entry: Entry) -> bool:
    """Whether an entry agrees only by an interval that is wider than ±10%."""
    if entry.verdict != "agrees" or entry.low is None or entry.high is None:
        return False
    scale = results()[entry.id].scale
    printed, low, high = (_natural(value, scale) for value in (entry.printed, entry.low, entry.high))
    return (high - low) / 2 > LOOSE * abs(printed)


def labels(entries: Iterable[Entry]) -> list[dict[str, str]]:
    """Each entry's paper, test, basis and verdict, by which it can be counted or filtered."""
    known = results()
    return [
        {
            "paper": entry.id.partition(".")[0],
            "test": known[entry.id].test,
            "basis": entry.basis,
            "verdict": entry.verdict,
        }
        for entry in entries
    ]


def tally(labelled: Iterable[dict[str, str]], query: str) -> int:
    """Count the entries whose `labels` have every word of the query. ``a|b`` stands for either word."""
    choices = [set(word.split("|")) for word in query.split() if word != "all"]
    if unknown := set().union(*choices).difference(*LABELS.values()):
        raise ValueError(f"not a paper, basis or verdict: {', '.join(sorted(unknown))}")
    return sum(all(choice & set(words.values()) for choice in choices) for words in labelled)


def _natural(value: float, scale: str) -> float:
    if scale == "logit":
        return 0.5 + 0.5 * math.tanh(value / 2)
    return math.exp(min(value, 700)) if scale == "log" else value


def collect(entries: Iterable[Entry]) -> list[Entry]:
    """Entries in the papers' order. Each result may have only one."""
    found: dict[str, Entry] = {}
    for entry in entries:
        if entry.id in found:
            raise BuildError(f"{entry.id} is recorded twice, in {found[entry.id].chapter} and {entry.chapter}")
        found[entry.id] = entry
    return [found[key] for key in results() if key in found]


def lacks_note(entry: Entry) -> bool:
    """Whether the entry owes the reader an explanation that it does not give."""
    unexpected = entry.basis not in (results()[entry.id].expected_basis, "supplied")
    return not entry.note and (unexpected or entry.verdict == "differs" or entry.basis == "unavailable")


def to_csv(entries: Iterable[Entry]) -> str:
    """The released file's text."""
    return as_csv(entries, _COLUMNS)


def as_csv(rows: Iterable[Valued], columns: Sequence[str]) -> str:
    """Some attributes of each row, with numbers to ten figures."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        values = (getattr(row, column) for column in columns)
        writer.writerow(f"{value:.10g}" if isinstance(value, float) else value for value in values)
    return text.getvalue()


def read(path: Path) -> list[Entry]:
    """Read a released ledger."""
    if not path.is_file():
        raise InputError(f"{path}: there is no released ledger to compare with; `whalecore write-ledger` writes one")
    columns = [
        Column("id", "label"),
        *(Column(name, blank=name != "printed") for name in _NUMBERS),
        Column("basis", "label", choices=BASES),
        Column("verdict", "label", choices=VERDICTS),
        *(Column(name, "label", blank=True) for name in ("note", "chapter")),
    ]
    frame = read_table(path, columns, name="ledger", key=["id"], may_be_empty=True).frame[list(_COLUMNS)]
    return [Entry(**row) for row in frame.astype(object).where(frame.notna(), None).to_dict("records")]


def mismatches(released: Iterable[Entry], run: Iterable[Entry]) -> dict[str, str]:
    """The rows in which a run departs from the release, and how. Rows from supplied data are not compared."""
    old, new = ({entry.id: entry for entry in entries} for entries in (released, run))
    found = {key: "released, but this run did not record it" for key in old if key not in new}
    for key, entry in new.items():
        if entry.basis != "supplied":
            found[key] = _departure(old[key], entry) if key in old else "not in the released ledger"
    return {key: reason for key, reason in found.items() if reason}


def _departure(old: Entry, new: Entry) -> str:
    if old.basis != new.basis:
        return f"basis {new.basis}, released as {old.basis}"
    if not _same(old.printed, new.printed):
        return f"printed value {new.printed:.10g}, released as {old.printed:.10g}"
    if reason := moved(old, new):
        return reason
    by_chance = old.mcse is not None and new.mcse is not None and old.computed is not None
    return "" if by_chance or old.verdict == new.verdict else f"verdict {new.verdict}, released as {old.verdict}"


def moved(old: Valued, new: Valued) -> str:
    """How a value departs from the released one, if it does: beyond chance, or else beyond one part in a million."""
    if old.mcse is not None and new.mcse is not None and old.computed is not None and new.computed is not None:
        allowed = STANDARD_ERRORS * math.hypot(old.mcse, new.mcse)
        if abs(new.computed - old.computed) <= allowed or _same(old.computed, new.computed):
            return ""
        return f"computed {new.computed:.6g}, released as {old.computed:.6g}; chance allows a gap of {allowed:.3g}"
    for name in ("computed", "low", "high", "mcse"):
        if not _same(getattr(old, name), getattr(new, name)):
            return f"{name} {getattr(new, name)}, released as {getattr(old, name)}"
    return ""


def _same(old: float | None, new: float | None) -> bool:
    if old is None or new is None:
        return old is new
    return math.isclose(old, new, rel_tol=EXACT, abs_tol=EXACT**2)

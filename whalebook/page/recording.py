"""A chapter's side of the ledger: record a result, and show it beside the printed one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace

import joblib
import pandas as pd

from whalebook import ledger
from whalebook.options import DATA_SETS, Options, supplied
from whalebook.page import figures, notebook, tables
from whalebook.page.estimates import Estimate
from whalebook.papers import Result, results

_entries: dict[str, ledger.Entry] = {}
_CAUSES = (
    "Our choices can account for the gap: it is",
    "Our choices give values on both sides of the printed one: it is",
    "Our Monte Carlo error may account for the gap: within that error, it is",
    "The cause is unknown: it is still",
)
_CSV_HEADINGS = {
    "result": "Result",
    "printed": "Printed",
    "computed": "Recomputed",
    "mcse": "Recomputed (error)",
    "low": "Interval (low)",
    "high": "Interval (high)",
    "basis": "Basis",
    "verdict": "Verdict",
    "id": "Id",
    "note": "Note",
}


def start(paper: str = "") -> None:
    """Begin a chapter: set the style and the number of jobs.

    A chapter that reproduces a paper names it, as ``verify --only`` does.
    """
    if paper and paper not in DATA_SETS:
        raise ValueError(f"{paper!r} is not one of {', '.join(DATA_SETS)}")
    notebook.paper_now = paper
    _entries.clear()
    figures.use_style()
    joblib.parallel_config(n_jobs=Options.current().jobs)


def record(
    result_id: str,
    estimate: Estimate | float | None,
    basis: str,
    note: str = "",
    *,
    erratum: str | None = None,
    data: str | None = None,
) -> None:
    """Enter a result in the ledger.

    ``erratum`` is the label of a proof on the errata page, and applies if the printed value misses the interval.
    ``data`` names the data set behind the value: if a reader supplied it, the basis is ``supplied``.
    """
    result = results()[result_id]
    if data and supplied(data):
        basis, note, erratum = "supplied", "Computed from the supplied data.", None
    if basis not in ledger.BASES:
        raise ValueError(f"{result_id}: the basis {basis!r} is not one of {', '.join(ledger.BASES)}")
    if estimate is None and basis not in ("unavailable", "supplied"):
        raise ValueError(f"{result_id}: only an unavailable result may go without a value")
    estimate = None if estimate is None else _as_estimate(estimate)
    if estimate is not None and not all(math.isfinite(n) for n in asdict(estimate).values() if n is not None):
        estimate, note = None, f"The computation gave no finite value. {note}".strip()
    numbers = asdict(estimate) if estimate else dict.fromkeys(field.name for field in fields(Estimate))
    computed, low, high, mcse = (None if number is None else float(number) for number in numbers.values())
    judged = ledger.judge(result, estimate, basis, bool(erratum))
    proof = erratum if erratum and judged == "erratum" else ""
    entry = ledger.Entry(result_id, result.value, computed, low, high, mcse, basis, judged, note, erratum=proof)
    _entries[result_id] = entry
    notebook.emit(None, "entry", entry=asdict(entry))


def explain(result_id: str, tried: Mapping[str, Estimate | float | None]) -> None:
    """End the note of an entry that differs by saying which other choices close or cross the gap, if any do.

    ``tried`` holds the value under each, by a phrase such as "with the legs in a random order".
    """
    entry = _entries[result_id]
    if entry.verdict == "differs" and entry.basis != "supplied" and entry.computed is not None:
        cause = _cause(results()[result_id], Estimate(entry.computed, 0, 0, entry.mcse), tried)
        _entries[result_id] = replace(entry, note=f"{entry.note} {cause}".strip())
        notebook.emit(None, "note", id=result_id, note=_entries[result_id].note)


def verdict(result_id: str, value: Estimate | float) -> str:
    """The verdict that a value would get, if it were a test of the printed result."""
    return ledger.judge(results()[result_id], _as_estimate(value), "simulated")


def _as_estimate(value: Estimate | float) -> Estimate:
    return value if isinstance(value, Estimate) else Estimate(value, value, value)


def _cause(result: Result, ours: Estimate, tried: Mapping[str, Estimate | float | None]) -> str:
    """What the other choices show of a disagreement, judged by the ledger's own rule."""
    found: dict[str, list[str]] = {opening: [] for opening in _CAUSES}
    for phrase, value in tried.items():
        if value is not None and math.isfinite((other := _as_estimate(value)).computed):
            closes = verdict(result.id, other) != "differs"
            crosses = (other.computed - result.value) * (ours.computed - result.value) < 0
            # A second draw of the same number says nothing of the choice, only of chance.
            distinct = abs(other.computed - ours.computed) >= 2 * math.hypot(ours.mcse or 0, other.mcse or 0)
            opening = _CAUSES[[closes and distinct, crosses and distinct, closes or crosses, True].index(True)]
            found[opening].append(f"{tables.number(other.computed, f',.{_digits(result)[1]}f', other.mcse)} {phrase}")
    sentences = (f"{opening} {', and '.join(values)}." for opening, values in found.items() if values)
    return next(sentences, "The cause is unknown.")


def _digits(result: Result) -> tuple[int, int]:
    """The paper's decimal places, and ours: one more, unless the paper already gives four figures."""
    unit = 2 * result.rounding or 1
    decimals = max(0, -round(math.log10(unit)))
    return decimals, decimals + (abs(result.value) < 1000 * unit and unit <= 1 and result.rounding > 0)


def recorded(prefix: str | Sequence[str] = "") -> pd.DataFrame:
    """This chapter's entries whose ids begin with a prefix, or with any of several."""
    columns = [field.name for field in fields(ledger.Entry)]
    frame = pd.DataFrame([asdict(entry) for entry in _matching(prefix)], columns=columns).set_index("id")
    return frame.astype(dict.fromkeys(["computed", "low", "high", "mcse"], float))


def compare(prefix: str | Sequence[str], *, name: str, caption: str, data: str | None = None) -> None:
    """Show this chapter's entries beside the printed values."""
    entries = _matching(prefix)
    tables.show(entry_table(entries, name, notebook.with_origin(caption, data)), ids=[entry.id for entry in entries])


def entry_cells(entry: ledger.Entry) -> list[str]:
    """An entry's description, printed value, recomputed value, interval, basis and verdict, as text."""
    result = results()[entry.id]
    decimals, digits = _digits(result)

    def shown(value: float | None) -> str:
        # An end of the stand-ins' central 95% is less sure than their median: to about a tenth of its reach.
        error = entry.mcse and max(entry.mcse, abs((value or 0) - (entry.computed or 0)) / 10)
        return str(tables.number(value, f",.{digits}f", error))

    computed, low, high = map(shown, (entry.computed, entry.low, entry.high))
    printed, interval = str(tables.number(result.value, f",.{decimals}f")), f"{low} to {high}" if low != high else ""
    judged = "agrees loosely" if ledger.is_loose(entry) else entry.verdict
    return [result.description, printed, computed, interval, entry.basis, judged]


def entry_table(entries: Sequence[ledger.Entry], name: str, caption: str) -> tables.Layout:
    """Entries in the one form in which the whole book shows them."""
    rows = list(map(entry_cells, entries))
    exported = pd.DataFrame(
        [{**asdict(entry), "result": row[0], "verdict": row[-1]} for entry, row in zip(entries, rows, strict=True)],
        columns=list(_CSV_HEADINGS),
    )
    return tables.Layout(
        name=name,
        caption=caption,
        headings=["Result", "Printed", "Recomputed", "Interval", "Basis", "Verdict"],
        styles=["text", "number", "number", "number", "text", "verdict"],
        rows=rows,
        csv=tables.to_csv(exported.rename(columns=_CSV_HEADINGS)),
    )


def _matching(prefix: str | Sequence[str]) -> list[ledger.Entry]:
    prefixes = [prefix] if isinstance(prefix, str) else prefix
    known = results()
    keys = dict.fromkeys(key for start in prefixes for key in known if key.startswith(start))
    return [_entries[key] for key in keys if key in _entries]

"""What ``build``, ``verify`` and ``write-ledger`` do. Each returns its exit code."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

from whalebook import citation, evidence, findings, ledger, own_data, papers
from whalebook.cache import write_whole
from whalebook.chapters import tell
from whalebook.findings import Finding
from whalebook.ledger import Entry
from whalebook.options import BuildError, Options, data_path, supplied
from whalebook.publish import Output
from whalebook.runner import run_book
from whalebook.toc import without_manual
from whalecore.errors import InputError

_JSON_KEYS = ("id", "printed", "computed", "low", "high", "basis", "verdict", "note", "chapter")


def build(options: Options, out: Path, with_pdf: bool) -> int:
    """Execute what has changed, typeset a new site beside the old one, and swap them."""
    from whalebook import pdf
    from whalebook.site.typesetting import typeset

    browser = pdf.find_browser() if with_pdf else None
    citation.read()  # a fault in it shows before the long work
    _check_data(options)
    output = Output(out.resolve())
    with output.locked():
        output.check(with_pdf)
        run = run_book(options, output.cache)
        tell("Typesetting the site")
        typeset(run, output.draft / "html")
        if browser:
            tell("Printing the PDF")
            pdf.write(output.draft / "html", output.draft / "book.pdf", browser)
        output.publish(with_pdf)
    print(f"The book is at {output.site / 'index.html'}")
    if output.pdf.exists():
        print(f"The PDF is at {output.pdf}" if with_pdf else f"{output.pdf} was left as it was; --pdf prints a new one")
    return 0


def verify(options: Options, as_json: bool, only: Sequence[str] = ()) -> int:
    """Execute the book, or ``only`` some papers' chapters, with an empty cache, and compare with the release."""
    released = _of_papers(only, ledger.read(data_path("ledger.csv")), findings.read(data_path("findings.csv")))
    if lacking := [name for name in only if not any(_paper(entry) == name for entry in released[0])]:
        raise InputError(f"{data_path('ledger.csv')}: there is no released result of {lacking[0]} to compare with")
    chapters = {row.chapter for rows in released for row in rows} if only else set()
    chapters = chapters or {name for _, names in without_manual() for name in names}
    _check_data(options)
    with tempfile.TemporaryDirectory(prefix="whalecore-", ignore_cleanup_errors=True) as cache:
        run = run_book(options, Path(cache), only=chapters, draw=False)
    entries, found = _of_papers(only, run.entries, run.findings)
    old, new = ([row for row in rows if not (row.paper and supplied(row.paper))] for rows in (released[1], found))
    faults = {"Rows": ledger.mismatches(released[0], entries), "Findings": findings.mismatches(old, new)}
    theirs = [entry for entry in entries if entry.basis == "supplied"]
    if as_json:
        print(json.dumps([{key: getattr(entry, key) for key in _JSON_KEYS} for entry in entries], indent=1))
    report = tell if as_json else print
    for entry in theirs:
        value = "no value" if entry.computed is None else f"{entry.computed:.6g}"
        report(f"supplied, not compared: {entry.id} = {value} (printed {entry.printed:.10g})")
    if len(new) < len(found):
        report(f"Findings on papers whose data were supplied, not compared: {len(found) - len(new)}")
    report(_summary(entries, only))
    for key, reason in (faults["Rows"] | faults["Findings"]).items():
        report(f"MISMATCH {key}: {reason}")
    for sentence in run.untrue:
        report(f"UNTRUE {sentence}")
    for kind in filter(faults.get, faults):
        report(f"{kind} that do not match the released ledger: {len(faults[kind])}")
    if any(faults.values()) or run.untrue:
        return 1
    also = f" So do all {len(new)} of the book's own findings." * bool(new)
    looser = " A quick run is a looser check." * options.quick
    report(f"All {len(entries) - len(theirs)} rows compared match the released ledger.{also}{looser}")
    return 0


def write_ledger(options: Options, out: Path) -> int:
    """Replace the released ledger and findings with those of a full run under the released seed."""
    output = Output(out.resolve())
    with output.locked():
        run = run_book(options, output.cache)
    if silent := [entry.id for entry in run.entries if ledger.lacks_note(entry)]:
        raise BuildError(f"these entries need a note before they are released: {', '.join(silent)}")
    texts = {"ledger.csv": ledger.to_csv(run.entries), "findings.csv": findings.to_csv(run.findings)}
    print(_summary(run.entries))
    for name, text in texts.items():
        write_whole(data_path(name), text.encode())
        print(f"Wrote {data_path(name)}")
    return 0


def _of_papers(only: Sequence[str], entries: list[Entry], found: list[Finding]) -> tuple[list[Entry], list[Finding]]:
    if not only:
        return entries, found
    return [entry for entry in entries if _paper(entry) in only], [row for row in found if row.paper in only]


def _paper(row: Entry | papers.Result) -> str:
    return papers.NAMES.get(row.id.partition(".")[0], "")


def _check_data(options: Options) -> None:
    for remark in own_data.check(options.data) if options.data else ():
        tell(remark)


def _summary(entries: list[Entry], only: Sequence[str] = ()) -> str:
    printed = sum(not only or _paper(result) in only for result in papers.results().values())
    lines = [f"{len(entries)} of {printed} printed results have an entry."]
    lines += [f"  {papers.PAPERS[test.paper]}: {test.title}. {test.words}." for test in evidence.tests(entries)]
    return "\n".join(lines)

"""What ``build``, ``verify`` and ``write-ledger`` do. Each returns its exit code."""

import json
import tempfile
from collections import Counter
from pathlib import Path

from whalecore.book.build import own_data
from whalecore.book.build.execute import BuildError, Run, run_book, tell
from whalecore.book.build.publish import Output
from whalecore.book.page import ledger, papers
from whalecore.book.page.cache import write_whole
from whalecore.book.page.options import Options, data_path

_JSON_KEYS = ("id", "printed", "computed", "low", "high", "basis", "verdict", "note", "chapter")


def build(options: Options, out: Path, with_pdf: bool) -> int:
    """Execute what has changed, typeset a new site beside the old one, and swap them."""
    from whalecore.book.build import pdf, site

    browser = pdf.find_browser() if with_pdf else None
    _check_data(options)
    output = Output(out.resolve())
    with output.locked():
        output.check(with_pdf)
        run = run_book(options, output.cache)
        tell("Typesetting the site")
        site.typeset(run, output.draft / "html")
        if browser:
            tell("Printing the PDF")
            pdf.write(run, output.draft / "html", output.draft / "book.pdf", browser)
        output.publish(with_pdf)
    print(f"The book is at {output.site / 'index.html'}")
    if output.pdf.exists():
        print(f"The PDF is at {output.pdf}" if with_pdf else f"{output.pdf} was left as it was; --pdf prints a new one")
    return 0


def verify(options: Options, as_json: bool) -> int:
    """Execute every chapter with an empty cache, and compare the entries with the released ledger."""
    released = ledger.read(data_path("ledger.csv"))
    _check_data(options)
    with tempfile.TemporaryDirectory(prefix="whalecore-") as cache:
        run = run_book(options, Path(cache))
    faults = ledger.mismatches(released, run.entries)
    supplied = [entry for entry in run.entries if entry.basis == "supplied"]
    if as_json:
        print(json.dumps([{key: getattr(entry, key) for key in _JSON_KEYS} for entry in run.entries], indent=1))
    report = tell if as_json else print
    for entry in supplied:
        value = "no value" if entry.computed is None else f"{entry.computed:.6g}"
        report(f"supplied, not compared: {entry.id} = {value} (printed {entry.printed:.10g})")
    report(_summary(run))
    for key, reason in faults.items():
        report(f"MISMATCH {key}: {reason}")
    for sentence in run.untrue:
        report(f"UNTRUE {sentence}")
    if faults:
        report(f"Rows that do not match the released ledger: {len(faults)}")
    if faults or run.untrue:
        return 1
    looser = " A quick run is a looser check." if options.quick else ""
    report(f"All {len(run.entries) - len(supplied)} rows compared match the released ledger.{looser}")
    return 0


def write_ledger(options: Options, out: Path) -> int:
    """Replace the released ledger with the entries of a full run under the released seed."""
    output = Output(out.resolve())
    with output.locked():
        run = run_book(options, output.cache)
    if silent := [entry.id for entry in run.entries if ledger.lacks_note(entry)]:
        raise BuildError(f"these entries need a note before they are released: {', '.join(silent)}")
    write_whole(data_path("ledger.csv"), ledger.to_csv(run.entries).encode())
    print(f"{_summary(run)}\nWrote {data_path('ledger.csv')}")
    return 0


def _check_data(options: Options) -> None:
    for remark in own_data.check(options.data) if options.data else ():
        tell(remark)


def _summary(run: Run) -> str:
    lines = [f"{len(run.entries)} of {len(papers.results())} printed results have an entry."]
    for basis in ledger.BASES:
        if counts := Counter(entry.verdict for entry in run.entries if entry.basis == basis):
            verdicts = ", ".join(f"{counts[verdict]} {verdict}" for verdict in ledger.VERDICTS if counts[verdict])
            lines.append(f"  {basis:<14}{counts.total():>4}: {verdicts}")
    kinds = Counter((ledger.agreement(entry), papers.results()[entry.id].test) for entry in run.entries)
    sums = kinds["sharp", "arithmetic"] + kinds["loose", "arithmetic"]
    tests = f"{kinds['sharp', 'model']} are sharp tests of a model, {kinds['loose', 'model']} loose ones"
    lines.append(f"Of the agreements, {tests} and {sums} arithmetic.")
    return "\n".join(lines)

"""The verdict rule, the released file, and what counts as a match."""

import csv
from dataclasses import replace
from pathlib import Path

import pytest

from whalebook import book, evidence, ledger, papers
from whalebook.book import Estimate
from whalebook.options import BuildError, data_path
from whalebook.papers import Result
from whalecore import InputError

TEN = Result("x", "Table 1", "A result", "10.0", 0.05, "", "printed", "sums")
SHARED = Path(__file__).parents[3] / "shared" / "printed-results.csv"
TOTAL = "annexh.N.total"
EXACT = ledger.Entry(TOTAL, 10.0, 10.02, 10.0, 10.1, None, "printed", "agrees", 'A note, "quoted".', "chapters/a")
RANDOM = replace(EXACT, mcse=0.3, basis="simulated")


def point(value):
    return Estimate(value, value, value)


@pytest.mark.parametrize(
    ("estimate", "basis", "erratum", "verdict"),
    [
        (point(10.05), "printed", False, "agrees"),
        (point(10.06), "printed", False, "close"),
        (point(9.5), "printed", False, "close"),
        (point(10.51), "printed", False, "differs"),
        (Estimate(14, 10.04, 18), "simulated", False, "agrees"),
        (point(10.0), "calibrated", False, "unchecked"),
        (None, "unavailable", False, "unchecked"),
        (point(10.2), "printed", True, "erratum"),
        (point(10.2), "calibrated", True, "erratum"),
        (point(10.0), "printed", True, "agrees"),
    ],
)
def test_verdicts(estimate, basis, erratum, verdict):
    assert ledger.judge(TEN, estimate, basis, erratum) == verdict


@pytest.mark.parametrize(
    ("scale", "text", "computed", "verdict"),
    [
        ("log", "6.729", 6.83, "differs"),  # 1.5% as printed, 11% in metres
        ("log", "6.729", 6.70, "close"),
        ("log", "0.177", 0.158, "differs"),  # 2% in metres, 11% as printed
        ("logit", "-0.932", -0.89, "close"),
        ("logit", "-0.932", -0.85, "differs"),
    ],
)
def test_a_coefficient_is_close_only_on_both_scales(scale, text, computed, verdict):
    assert ledger.judge(replace(TEN, text=text, rounding=0.0005, scale=scale), point(computed), "simulated") == verdict


@pytest.mark.parametrize(
    ("released", "changes", "matches"),
    [
        (EXACT, {"computed": 10.020005, "note": "Reworded."}, True),
        (EXACT, {"computed": 10.02002}, False),
        (EXACT, {"high": 10.2}, False),
        (EXACT, {"computed": None}, False),
        (EXACT, {"printed": 10.1}, False),
        (EXACT, {"verdict": "close"}, False),
        (EXACT, {"basis": "calibrated"}, False),
        (EXACT, {"basis": "supplied", "computed": 99.0}, True),
        (RANDOM, {"computed": 12.51, "mcse": 0.4, "verdict": "differs"}, True),  # 5 × hypot(0.3, 0.4) = 2.5
        (RANDOM, {"computed": 12.53, "mcse": 0.4}, False),
    ],
)
def test_matching(released, changes, matches):
    assert list(ledger.mismatches([released], [replace(released, **changes)])) == ([] if matches else [TOTAL])


def test_a_row_on_one_side_only_is_a_mismatch():
    assert "did not record" in ledger.mismatches([EXACT], [])[TOTAL]
    assert "not in the released" in ledger.mismatches([], [EXACT])[TOTAL]


def test_the_file_gives_back_its_entries(tmp_path):
    empty = ledger.Entry("other", 0.727, None, None, None, None, "unavailable", "unchecked", "Needs Σ.", "chapters/b")
    (tmp_path / "ledger.csv").write_text(ledger.to_csv([RANDOM, empty]), encoding="utf-8")
    assert ledger.read(tmp_path / "ledger.csv") == [RANDOM, empty]
    with pytest.raises(InputError, match="write-ledger"):
        ledger.read(tmp_path / "absent.csv")


def test_a_result_has_one_entry():
    with pytest.raises(BuildError, match="recorded twice, in chapters/a and chapters/b"):
        ledger.collect([EXACT, replace(EXACT, chapter="chapters/b")])


def test_recording_refuses_what_the_ledger_cannot_hold():
    with pytest.raises(ValueError, match="the basis 'guessed'"):
        book.record(TOTAL, 1.0, "guessed")
    with pytest.raises(ValueError, match="only an unavailable result"):
        book.record(TOTAL, None, "printed")
    book.record(TOTAL, float("nan"), "printed")
    assert book.recorded(TOTAL).loc[TOTAL, ["verdict", "note"]].tolist() == [
        "unchecked",
        "The computation gave no finite value.",
    ]


@pytest.mark.parametrize(
    ("key", "low", "high", "verdict", "loose"),
    [
        (TOTAL, 19_700, 24_000, "agrees", False),  # ±9.9% of 21,826
        (TOTAL, 19_600, 24_100, "agrees", True),
        (TOTAL, 10_000, 20_000, "differs", False),
        ("skaug.t5.corrected.beta_r", 6.6, 6.85, "agrees", True),  # ±2% as printed, ±12% in metres
        ("skaug.t5.corrected.BII", 0.03, 0.07, "agrees", False),
    ],
)
def test_an_agreement_is_loose_if_its_interval_is_wider_than_a_tenth(key, low, high, verdict, loose):
    entry = replace(EXACT, id=key, printed=book.printed_value(key), low=low, high=high, verdict=verdict)
    assert ledger.is_loose(entry) == loose


@pytest.mark.parametrize(
    ("value", "tried", "note"),
    [
        (15_000, {"if a": 21_000, "if b": 16_000}, "Ours. Our choices can account for the gap: it is 21,000 if a."),
        (15_000, {"if b": 16_000, "if c": None}, "Ours. The cause is unknown: it is still 16,000 if b."),
        (15_000, {"if c": float("nan")}, "Ours. The cause is unknown."),
        (15_000, {"d": 30_000}, "Ours. Our choices give values on both sides of the printed one: it is 30,000 d."),
        (
            book.monte_carlo(20_000, 300),
            {"if e": book.monte_carlo(20_812, 300)},
            "Ours. Our Monte Carlo error may account for the gap: within that error, it is 20,800 if e.",
        ),
        (21_000, {"if b": 16_000}, "Ours."),
    ],
)
def test_a_cause_is_named_only_if_another_choice_closes_the_gap(value, tried, note):
    book.record(TOTAL, value, "simulated", "Ours.")
    book.explain(TOTAL, tried)
    assert book.recorded(TOTAL).at[TOTAL, "note"] == note


def test_the_released_ledger_is_whole_and_follows_the_rule():
    entries, results = ledger.read(data_path("ledger.csv")), papers.results()
    assert [entry.id for entry in entries] == list(results)
    for entry in entries:
        estimate = None if entry.computed is None else Estimate(entry.computed, entry.low, entry.high)
        assert entry.printed == results[entry.id].value
        assert entry.verdict == ledger.judge(results[entry.id], estimate, entry.basis, entry.verdict == "erratum")
        assert not ledger.lacks_note(entry)


def test_the_sentences_to_quote_are_true_of_the_released_ledger():
    """They stand on the papers page, which computes nothing, and so cannot claim."""
    entries, near = {entry.id: entry for entry in ledger.read(data_path("ledger.csv"))}, ("agrees", "close")
    assert entries["skaug.t5.corrected.beta_r"].verdict in near
    assert entries["skaug.text.se_without_additional_variance"].verdict in near
    assert 1 < entries["skaug.text.sigma"].computed / entries["skaug.text.sigma"].printed < 1.25
    assert entries["skaug.text.sigma_corrected"].computed > entries["skaug.text.sigma"].computed
    bounds = [entry for key, entry in entries.items() if key.startswith(("greenland.t1.K.3.", "greenland.t1.K.4b."))]
    assert all(entry.printed > entry.computed and entry.basis == "calibrated" for entry in bounds)


@pytest.mark.parametrize(
    ("test", "rows", "words"),
    [
        ("widths", ["agrees", "calibrated"], "Holds"),
        ("widths", ["agrees", "close"], "Holds to within 5%"),
        ("widths", ["close", "loose"], "Passes a weak test"),
        ("widths", ["agrees"] * 20 + ["differs"], "Holds in part"),
        ("widths", ["agrees"] + ["differs"] * 20, "Holds in part"),
        ("widths", ["erratum", "differs", "calibrated"], "Not reproduced"),
        ("widths", ["calibrated"], "Not tested"),
        ("abundance", ["agrees", "loose"], "The arithmetic holds"),
        ("abundance", ["agrees", "erratum"], "The arithmetic holds in part"),
    ],
)
def test_a_test_has_one_verdict(test, rows, words):
    special = {"calibrated": {"basis": "calibrated", "verdict": "erratum"}, "loose": {"low": 5.0, "high": 15.0}}
    keys = [key for key, result in papers.results().items() if result.test == test]
    entries = [replace(EXACT, id=keys[at], **special.get(row, {"verdict": row})) for at, row in enumerate(rows)]
    assert [each.words for each in evidence.tests(entries)] == [words]


def test_every_result_is_in_a_test_of_its_paper_and_the_readme_has_their_verdicts():
    tests = evidence.tests(ledger.read(data_path("ledger.csv")))
    assert sum(len(test.entries) for test in tests) == len(papers.results())
    for test in tests:
        assert test.lead in [entry.id for entry in test.entries if entry.id.startswith(test.paper)]
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    listed = [line.split(" | ")[-3:-1] for line in readme.split("| Verdict |")[1].split("\n\n")[0].splitlines()[2:]]
    assert listed == [[test.title, test.words] for test in tests]


@pytest.mark.parametrize(
    ("value", "spec", "error", "alone", "with_error"),
    [
        (10_760.3, ",.0f", 240, "10,800", "10,800 ± 200"),
        (19_640.0, ",.0f", 1800, "20,000", "19,600 ± 1,800"),
        (0.13421, ".4f", 0.003, "0.134", "0.134 ± 0.003"),
        (0.9612, ".1%", 0.032, "96%", "96 ± 3%"),
        (0.9612, ".1%", 0.00004, "96.1%", "96.1 ± 0.0%"),
        (-0.004, "+.2f", 0.3, "0.0", "0.0 ± 0.3"),
        (4393.4, ",.0f", float("nan"), "4,393", "4,393"),
    ],
)
def test_a_number_has_no_figures_beyond_its_error(value, spec, error, alone, with_error):
    shown = book.number(value, spec, error), book.plus_minus(spec, "error").show(value, error)
    assert [" ".join(text.split()) for text in shown] == [alone, with_error]
    assert [text.numbers[0] for text in shown] == [value, value]


@pytest.mark.skipif(not SHARED.is_file(), reason="the independent list of printed results is not beside the checkout")
def test_the_transcriptions_match_an_independent_list():
    with SHARED.open(encoding="utf-8") as file:
        listed = {row["id"]: (float(row["printed"]), row["expected_basis"]) for row in csv.DictReader(file)}
    assert {key: (result.value, result.expected_basis) for key, result in papers.results().items()} == listed

"""One paper at a time, the book's own findings, and two kernels at once."""

import json

import pytest

from whalebook import findings
from whalebook.page.estimates import monte_carlo, share_of

SOUTH = """
    from whalebook import book

    book.start("antarctic")
    book.record("antarctic.t3.delta.definite.fixed", 0.569, "reconstructed", "A refit.")
    book.release(factor=1.77)
"""
LATER = """
    import numpy as np
    import pandas as pd
    from whalebook import book

    book.start()
    whales = pd.read_csv(book.data_path("sourced/later.csv"), index_col=0)["whales"]
    draws = np.random.default_rng(book.seed("later")).random(book.replicates(2000, quick=200))
    book.release(whales=whales, covered=book.share_of(draws < 0.9), endless=np.inf)
"""


@pytest.fixture(scope="module")
def released(new_book):
    tiny = new_book()
    (tiny.root / "data" / "sourced").mkdir()
    (tiny.root / "data" / "sourced" / "later.csv").write_text("area,whales\nEast side,120\nWest,80\n")
    tiny.add_cell("south", SOUTH)
    tiny.add_cell("later", LATER)
    assert tiny.run("write-ledger") == 0
    return tiny


def test_findings_are_released_and_hold_under_another_seed(released, capsys):
    found = {each.id: each for each in findings.read(released.root / "data" / "findings.csv")}
    assert found["south.factor"] == findings.Finding(
        "south.factor", 1.77, 1.77, 1.77, None, "antarctic", "chapters/south"
    )
    assert found["later.whales.East_side"].computed == 120 and found["later.endless"].computed is None
    assert found["later.covered"].mcse == pytest.approx((0.9 * 0.1 / 2000) ** 0.5, rel=0.1)
    assert released.run("verify", "--seed", 5, "--quick") == 0
    assert "So do all 5 of the book's own findings" in capsys.readouterr().out


def test_a_changed_source_fails_the_finding_and_no_paper(released, capsys):
    released.edit("data/sourced/later.csv", "West,80", "West,81")
    try:
        assert released.run("verify", "--json") == 1
        whole = capsys.readouterr()
        assert released.run("verify", "--json", "--only", "antarctic", "--only", "brydes") == 0
        papers = capsys.readouterr()
    finally:
        released.edit("data/sourced/later.csv", "West,81", "West,80")
    assert whole.err.count("MISMATCH") == 1 and "later.whales.West: computed 81.0, released as 80.0" in whole.err
    assert json.loads(papers.out) == json.loads(whole.out) and "chapters/later" not in papers.err


def test_only_runs_and_lists_one_paper(released, capsys):
    assert released.run("verify", "--json", "--only", "antarctic") == 0
    said = capsys.readouterr()
    assert [row["id"] for row in json.loads(said.out)] == ["antarctic.t3.delta.definite.fixed"]
    assert "1 of 25 printed results" in said.err and "chapters/sums" not in said.err
    assert released.run("verify", "--only", "west-greenland") == 2
    assert "no released result of west-greenland" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="2"):
        released.run("verify", "--only", "arctic")


def test_findings_on_a_paper_whose_data_were_supplied_are_counted_and_not_compared(released, tmp_path, capsys):
    (tmp_path / "antarctic").mkdir()
    (tmp_path / "antarctic" / "estimates.csv").write_text(
        "block,area,year,estimate,cv\nF,I,1998,9,0.3\nF,I,1999,8,0.2\n"
    )
    released.edit("chapters/south.md", "1.77", "2.5")
    try:
        assert released.run("verify", "--only", "antarctic", "--data", tmp_path) == 0
        assert "supplied, not compared: 1" in capsys.readouterr().out
        assert released.run("verify", "--only", "antarctic") == 1
    finally:
        released.edit("chapters/south.md", "2.5", "1.77")
    assert "MISMATCH south.factor" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("new", "reason"),
    [((0.74, 0.04), ""), ((0.76, 0.04), "chance allows a gap of 0.25"), ((0.5, None), "low"), (None, "did not record")],
)
def test_findings_are_compared_by_the_ledgers_rules(new, reason):
    def finding(value, mcse):
        estimate = monte_carlo(value, mcse or 0)
        return findings.Finding("x", value, estimate.low, estimate.high, mcse)

    found = findings.mismatches([finding(0.5, 0.03)], [finding(*new)] if new else [])
    assert reason in found["x"] if reason else not found
    assert findings.mismatches([], [finding(1, None)]) == {"x": "not among the released findings"}


def test_a_share_of_none_or_all_still_has_an_error():
    assert share_of([True] * 16).computed == 1 and share_of(16, 16).mcse == pytest.approx((0.9 * 0.1 / 20) ** 0.5)
    with pytest.raises(ValueError, match="no more hits than trials"):
        share_of(3, 2)


def test_two_kernels_make_a_shared_call_once(tiny, monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    cell = """
        import os, pathlib, time
        from whalebook import book

        def costly():
            time.sleep(0.5)
            pathlib.Path(f"made-{os.getpid()}").touch()

        pathlib.Path(f"here-{os.getpid()}").touch()
        for _ in range(1200):
            if len(list(pathlib.Path().glob("here-*"))) < 2:
                time.sleep(0.1)
        book.cached(costly)()
    """
    for name in ("one", "two"):
        tiny.add_cell(name, cell)
    assert tiny.run("write-ledger") == 0
    assert [len(list(tiny.root.glob(f"chapters/{kind}-*"))) for kind in ("here", "made")] == [2, 1]


@pytest.mark.parametrize(
    ("cores", "flags", "beside", "alone"), [(2, [], 1, -1), (4, [], -1, -1), (2, ["--jobs", "2"], 2, 2)]
)
def test_a_kernel_has_workers_unless_every_core_has_a_kernel(tiny, monkeypatch, cores, flags, beside, alone):
    monkeypatch.setattr("joblib.cpu_count", lambda: cores)
    meet = """
        import os, pathlib, time, joblib, psutil
        from whalebook import book

        book.start()
        pathlib.Path(f"beside {os.getpid()} {joblib.Parallel().n_jobs}").touch()
        for _ in range(1200):
            if len(met := list(pathlib.Path().glob("beside *"))) < 2:
                time.sleep(0.1)
    """
    outlast = """
        def alive(path):
            return psutil.Process(int(path.name.split()[1])).status() != psutil.STATUS_ZOMBIE
        for _ in range(1200):
            if all(map(alive, met)):
                time.sleep(0.1)
    """
    note = """
        this_chapter = joblib.Parallel().n_jobs
        book.start()
        pathlib.Path(f"alone {this_chapter} {joblib.Parallel().n_jobs}").touch()
    """
    tiny.add_cell("one", meet)
    tiny.add_cell("two", meet, outlast, note)
    assert tiny.run("write-ledger", *flags) == 0
    assert [int(path.name.split()[2]) for path in tiny.root.glob("chapters/beside *")] == [beside, beside]
    assert [path.name for path in tiny.root.glob("chapters/alone *")] == [f"alone {alone} {alone}"]

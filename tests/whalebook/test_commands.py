"""Building and verifying a tiny book: nothing is stale, and the exit code can be trusted."""

import json

import pytest

MEAN = """
    import numpy as np
    from whalebook import book
    from whalecore.parallel import seeded_map

    book.start()
    count = book.replicates(400, quick=40)
    draws = seeded_map(lambda _, rng: rng.normal(0.673, 0.1), range(count), seed=book.seed("sd")).values
    book.record("annexh.sd", book.mean_of(draws), "simulated", "A mean of draws.")
"""


def test_an_edited_printed_number_changes_the_page_and_fails_verify(built, capsys):
    assert built.run("write-ledger") == 0
    assert "8,155" in built.page("chapters/sums")
    built.edit("data/printed/annexh-blocks.csv", "F,FGH,7.89", "F,FGH,8.89")
    assert built.run("build") == 0
    assert "13,217" in built.page("chapters/sums")  # 8,155 + (e − 1) exp(7.89 + 0.443² / 2)
    capsys.readouterr()
    assert built.run("verify") == 1
    said = capsys.readouterr().out
    assert "MISMATCH annexh.N.FGH" in said and "MISMATCH annexh.N.LM" not in said


def test_a_change_of_prose_executes_nothing_but_a_change_of_option_does(built, capsys):
    built.edit("chapters/sums.md", "holds", "shelters")
    assert built.run("build") == 0
    assert "shelters" in built.page("chapters/sums") and "quick run" not in built.page("chapters/sums")
    assert "chapters/sums" not in capsys.readouterr().err
    assert built.run("build", "--quick", "--seed", 7) == 0
    assert "[1/1] chapters/sums" in capsys.readouterr().err
    for name in ("index", "search", "chapters/sums"):
        assert "This is a quick run" in built.page(name) and "seed 7" in built.page(name)


def test_inside_a_checkout_its_own_modules_run_and_an_edit_to_one_is_noticed(built):
    built.with_packages().edit(
        "whalebook/page/estimates.py", "Estimate(*map(float, numbers))", "Estimate(1234.0, 0.0, 0.0)"
    )
    assert built.start("build").wait() == 0
    assert "1,234" in built.page("chapters/sums")
    # The exit code is the checkout's, with no second process between, whose code Windows would not pass on.
    built.edit("whalebook/commands.py", "    released = _of_papers(", "    return 7\n    released = _of_papers(")
    assert built.start("verify").wait() == 7


def test_verify_passes_under_another_seed_and_gives_the_same_numbers_for_any_jobs(tiny, capsys):
    tiny.add_cell("mean", MEAN)
    assert tiny.run("write-ledger", "--jobs", 1) == 0
    runs = []
    for options in (["--jobs", 2], ["--seed", 2, "--quick", "--jobs", 1]):
        capsys.readouterr()
        assert tiny.run("verify", "--json", *options) == 0
        runs.append({row["id"]: row for row in json.loads(capsys.readouterr().out)})
    assert f"{runs[0]['annexh.sd']['computed']:.10g}" in (tiny.root / "data" / "ledger.csv").read_text("utf-8")
    assert runs[0]["annexh.sd"]["computed"] != runs[1]["annexh.sd"]["computed"]
    assert runs[0]["annexh.R"] == {
        "id": "annexh.R",
        "printed": 0.727,
        "computed": None,
        "low": None,
        "high": None,
        "basis": "unavailable",
        "verdict": "unchecked",
        "note": "Needs the estimates.",
        "chapter": "chapters/sums",
    }


def test_supplied_rows_are_listed_and_not_compared(built, tmp_path, capsys):
    assert built.run("write-ledger") == 0
    released = (built.root / "data" / "ledger.csv").read_bytes()
    (tmp_path / "Brydes").mkdir()
    (tmp_path / "Brydes" / "estimates.csv").write_text("block,year,estimate,cv\nF,1998,100,0.3\nF,1999,150,0.2\n")
    built.edit("data/printed/annexh-blocks.csv", "F,FGH,7.89", "F,FGH,8.89")
    assert built.run("verify", "--data", tmp_path) == 0
    assert "supplied, not compared: annexh.N.FGH" in capsys.readouterr().out
    assert (built.root / "data" / "ledger.csv").read_bytes() == released


def test_an_entry_that_owes_a_note_is_not_released(built, capsys):
    built.edit("chapters/sums.md", ', "Needs the estimates."', "")
    assert built.run("write-ledger") == 1
    assert "need a note before they are released: annexh.R" in capsys.readouterr().err
    assert not (built.root / "data" / "ledger.csv").exists()


def test_plain_jupyter_book_builds_it_too_and_leaves_a_site_that_whalecore_may_replace(tiny):
    assert tiny.start("build", ".", "--warningiserror", program="jupyter-book").wait() == 0
    assert "8,155" in tiny.page("chapters/sums")
    tiny.edit("chapters/sums.md", "holds", "shelters")
    assert tiny.run("build", "--quick") == 0
    assert "shelters" in tiny.page("chapters/sums")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("data/printed/annexh-areas.csv", "8152", "8l52", "annexh-areas.csv, row 2, column 'estimate': '8l52'"),
        ("data/printed/annexh-areas.csv", "8152", "", "annexh-areas.csv, row 'FGH', column 'estimate'"),
        ("data/printed/annexh-areas.csv", "8152", "8,152", "annexh-areas.csv, row 2: 4 values under 3 headings"),
        ("data/printed/annexh-blocks.csv", "7.57", "7.S7", "annexh-blocks.csv, row 4, column 'mu'"),
        ("_toc.yml", "root:", "rot:", "_toc.yml: not a Jupyter Book table of contents"),
    ],
)
def test_a_damaged_file_of_the_book_is_bad_input(tiny, capsys, name, old, new, message):
    tiny.edit(name, old, new)
    assert tiny.run("build") == 2
    assert message in capsys.readouterr().err


def test_bad_options(tiny, capsys, monkeypatch):
    for arguments in (["--jobs", 0], ["--seed", "one"], ["--qick"]):
        with pytest.raises(SystemExit, match="2"):
            tiny.run("build", *arguments)
    assert tiny.run("build", "--out", "index.md/site") == tiny.run("verify") == 2
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("WHALECORE_BROWSER", raising=False)
    monkeypatch.setattr("whalebook.pdf._BROWSERS", ("chromium",))
    assert tiny.run("build", "--pdf") == 2
    assert "apt install chromium" in capsys.readouterr().err


def test_a_sentence_whose_condition_is_false_fails_the_released_run_and_is_left_out_of_any_other(built, capsys):
    sentences = "{% if len(sums) > 9 %}It is a multitude.{% endif %} {% if sums %}It is not empty.{% endif %}"
    built.edit("chapters/sums.md", "Block FGH", f"{sentences} Block FGH")
    assert built.run("write-ledger") == 0
    assert built.run("build") == built.run("verify") == 1
    said = capsys.readouterr()
    assert all('sums.md: {% if len(sums) > 9 %} is false, before "It is a multitude."' in text for text in said)
    assert built.run("build", "--seed", 2) == 0
    assert "It is not empty." in built.page("chapters/sums") and "multitude" not in built.page("chapters/sums")
    built.edit("chapters/sums.md", "if sums", "if some")
    assert built.run("build", "--seed", 2) == 1
    assert "chapters/sums.md, its prose failed: ValueError: {% if some %}: NameError" in capsys.readouterr().err


def test_a_chapters_warning_is_given_on_a_cached_build_too(built, capsys):
    built.add_cell("shaky", "import warnings; warnings.warn('on its ' + 'limit')")
    for executes in (True, False):
        assert built.run("build") == 0
        said = capsys.readouterr().err
        assert ("] chapters/shaky" in said) == executes
        assert "chapters/shaky.md, the cell at line 8: " in said and "on its limit" in said
    assert "on its limit" not in built.page("chapters/shaky")


def test_output_in_a_windows_code_page_cannot_fail_the_command(built, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    command = built.start("build", "--out", "σ")
    assert "\\u03c3" in command.communicate()[0] and command.returncode == 0


def test_a_cell_gives_the_outputs_that_it_would_in_jupyter(built):
    cleared = "from IPython.display import clear_output\nprint('first'); clear_output(); print('second')"
    child = "import subprocess, sys; _ = subprocess.run([sys.executable, '-c', 'print(6 * 7)'])"
    built.add_cell("cells", cleared, "shown = display(1, display_id=True)", "shown.update(2)", child, "3 + 4")
    assert built.run("build") == 0
    cells = json.loads((built.site / "_sources/chapters/cells.ipynb").read_bytes())["cells"][2:]
    texts = [[each.get("text") or each["data"]["text/plain"] for each in cell["outputs"]] for cell in cells]
    assert [["".join(text).strip() for text in cell] for cell in texts] == [["second"], ["2"], [], ["42"], ["7"]]


def test_a_fault_that_a_chapter_meets_in_a_supplied_file_is_bad_input_and_names_that_file(built, tmp_path, capsys):
    (path := tmp_path / "brydes/estimates.csv").parent.mkdir()
    path.write_text("block,year,estimate,cv\nF,1998,100,0.3\nF,1999,150,0.2\n")
    path.with_name("crew.txt").write_text("names")
    read = "sexratio.read_catches(book.supplied('brydes') / 'estimates.csv')"
    built.add_cell("wrong", f"from whalebook import book\nfrom whalecore import sexratio\n{read}")
    assert built.run("build", "--data", tmp_path) == 2
    assert f"whalecore: {path.resolve()}, row 1" in capsys.readouterr().err and not list(built.root.rglob("crew.txt"))

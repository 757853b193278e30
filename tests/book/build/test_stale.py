"""A result is stored only under the digest of what computed it, whenever a file is edited."""

import os
import shutil
import subprocess
import sys
import textwrap

import pytest

from whalecore.book.page.options import PACKAGE

# While "chapters/edit" exists, the cell reads a number that is wrong for just that moment.
MEDDLING = """
    import pathlib
    from whalecore import book

    def read():
        table, flag = book.data_path("printed/annexh-blocks.csv"), pathlib.Path("edit")
        text = table.read_bytes()
        if meddle := flag.exists():
            table.write_bytes(text.replace(b"F,FGH,7.89", b"F,FGH,8.89"))
        value = book.printed("annexh-blocks").mu["F"]
        if meddle:
            if UNDO:
                table.write_bytes(text)
            if not flag.read_text():
                flag.unlink()
        return value

    print("mu is", CALL())
"""


def meddling(tiny, call="read", undo=True, flag=""):
    tiny.add_cell("mu", MEDDLING.replace("CALL", call).replace("UNDO", str(undo)))
    (tiny.root / "chapters" / "edit").write_text(flag)


@pytest.mark.parametrize("call", ["read", "book.cached(read)"])
def test_data_edited_and_put_back_while_a_chapter_runs(built, capsys, call):
    meddling(built, call)
    assert built.run("build") == 0
    assert "annexh-blocks.csv changed during the run" in capsys.readouterr().err
    assert "mu is 7.89" in built.page("chapters/mu")


def test_data_edited_while_a_chapter_runs_and_put_back_afterwards(built):
    meddling(built, "book.cached(read)", undo=False)
    assert built.run("build") == 0
    assert "mu is 8.89" in built.page("chapters/mu") and "13,217" in built.page("chapters/sums")
    built.edit("data/printed/annexh-blocks.csv", "F,FGH,8.89", "F,FGH,7.89")
    assert built.run("build") == 0
    assert "mu is 7.89" in built.page("chapters/mu") and "8,155" in built.page("chapters/sums")


def test_nothing_is_released_from_a_file_that_keeps_changing(built, capsys):
    meddling(built, flag="always")
    assert built.run("write-ledger") == 1
    assert "annexh-blocks.csv keeps changing" in capsys.readouterr().err
    assert not (built.root / "data" / "ledger.csv").exists()


def python(tiny, code):
    """Run some code in a new process, in a checkout with its own modules."""
    environment = os.environ | {"PYTHONPATH": str(tiny.root), "WHALECORE_CACHE": str(tiny.root / "cache")}
    command = [sys.executable, "-B", "-c", textwrap.dedent(code)]
    done = subprocess.run(command, cwd=tiny.root, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize(
    ("module", "call"),
    [
        ("whalecore.rates", "rates.double"),
        ("rates", "rates.double"),
        ("rates", "lambda x: rates.double(x)"),
        ("rates", "rates.Doubler().of"),
    ],
)
def test_a_module_edited_after_a_kernel_imported_it(tiny, module, call):
    shutil.copytree(PACKAGE, tiny.root / "whalecore", ignore=shutil.ignore_patterns("__pycache__"))
    path = tiny.root / f"{module.replace('.', '/')}.py"
    source = """
        import threading
        LOCK, FACTOR = threading.Lock(), 2
        def double(x): print("ran"); return FACTOR * x
        class Doubler:
            def of(self, x): return double(x)
    """
    path.write_text(textwrap.dedent(source))
    begin = f"import pathlib, {module} as rates; from whalecore import book; path = pathlib.Path(rates.__file__)"
    use = f"print(book.cached({call})(10))"
    old = python(tiny, f"{begin}; path.write_text(path.read_text().replace(', 2', ', 3')); {use}")
    assert old.stdout.split() == ["ran", "20"]
    assert ("whalecore/rates.py has changed. Restart the kernel" in old.stderr) == module.startswith("whalecore")
    assert python(tiny, f"{begin}; {use}; {use}").stdout.split() == ["ran", "30", "30"]
    assert python(tiny, f"{begin}; {use}").stdout.split() == ["30"]


def test_a_compiled_kernel_follows_an_edit_to_another_that_it_calls(tiny, monkeypatch):
    monkeypatch.delenv("NUMBA_DISABLE_JIT", raising=False)
    shutil.copytree(PACKAGE, tiny.root / "whalecore", ignore=shutil.ignore_patterns("__pycache__"))
    folder, head = tiny.root / "whalecore" / "toy", "from whalecore.compiling import compiled\n"
    folder.mkdir()
    (folder / "inner.py").write_text(f"{head}@compiled()\ndef rate(): return 2")
    (folder / "outer.py").write_text(f"{head}from .inner import rate\n@compiled()\ndef total(): return 10 * rate()")
    call = "from whalecore.toy.outer import total; print(total(), sum(total.stats.cache_hits.values()))"
    assert [python(tiny, call).stdout.split() for _ in range(2)] == [["20", "0"], ["20", "1"]]
    tiny.edit("whalecore/toy/inner.py", "return 2", "return 3")
    assert python(tiny, call).stdout.split() == ["30", "0"]

"""A result is stored only under the digest of what computed it, whenever a file is edited."""

import os
import re
import subprocess
import sys
import textwrap
import time
from inspect import ismodule

import pytest
from numba.extending import is_jitted

from whalebook import book
from whalecore import hazard, sexratio

# The cell edits the book's own table and a module, as their owner might while it runs.
MEDDLING = """
    import pathlib
    from whalebook import book
    def read():
        table, module = pathlib.Path("../data/printed/annexh-blocks.csv"), pathlib.Path("../whalecore/rates.py")
        before = table.read_bytes()
        table.write_bytes(before.replace(b"F,FGH,7.89", b"F,FGH,8.89"))
        module.write_text("RATE = 3")
        from whalecore.rates import RATE
        value = book.printed("annexh-blocks").mu["F"]
        if UNDO:
            table.write_bytes(before)
            module.write_text("RATE = 2")
        return f"mu is {value} at rate {RATE}"
    print(book.cached(read)())
"""


@pytest.mark.parametrize("undo", [True, False])
def test_an_edit_during_a_run_waits_for_the_next_whether_or_not_it_is_undone(tiny, undo):
    (tiny.with_packages().root / "whalecore/rates.py").write_text("RATE = 2")
    tiny.add_cell("mu", MEDDLING.replace("UNDO", str(undo)))
    assert tiny.start("build").wait() == 0
    assert "mu is 7.89 at rate 2" in tiny.page("chapters/mu") and "8,155" in tiny.page("chapters/sums")
    if not undo:
        assert tiny.start("build").wait() == 0
        assert "mu is 8.89 at rate 3" in tiny.page("chapters/mu") and "13,217" in tiny.page("chapters/sums")


def test_a_live_kernel_stores_nothing_from_data_that_are_edited_and_put_back_meanwhile(tiny, monkeypatch):
    monkeypatch.chdir(tiny.root)
    monkeypatch.setenv("WHALECORE_CACHE", str(tiny.root / "cache"))

    def read():
        if meddle := os.environ.pop("MEDDLE", ""):
            tiny.edit("data/printed/annexh-blocks.csv", "F,FGH,7.89", "F,FGH,8.89")
        value = book.printed("annexh-blocks").mu["F"]
        if meddle:
            tiny.edit("data/printed/annexh-blocks.csv", "F,FGH,8.89", "F,FGH,7.89")
        return value

    time.sleep(0.05)  # so that the book's own files are older than the call
    monkeypatch.setenv("MEDDLE", "yes")
    assert [book.cached(read)() for _ in range(2)] == [8.89, 7.89]


def files_of(site):
    """A site's files, less the checksums by which browsers tell a style sheet's versions apart."""
    paths = (path for path in site.rglob("[!.]*") if path.is_file())
    return {path.relative_to(site): re.sub(rb"\?v=\w+", b"", path.read_bytes()) for path in paths}


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("chapters/sums.md", "holds", "*shelters*, as {ref}`sums` says,"),
        ("chapters/sums.md", "# Area sums", "# *Area* sums"),
        ("chapters/other.md", "{download}`withdrawn.csv`", ""),
        ("chapters/whale.svg", "blue", "grey"),
    ],
)
def test_a_rebuild_is_the_site_that_a_first_build_would_be(built, tmp_path, name, old, new):
    built.add("other", "# Other\n\nSee {ref}`sums`, ![a whale](whale.svg) {download}`withdrawn.csv`\n")
    (built.root / "chapters/withdrawn.csv").write_text("1")
    (built.root / "chapters/whale.svg").write_text('<svg fill="blue"/>')
    assert built.run("build") == 0
    (other,) = built.root.glob("_build/.whalecore/cache/*/site/doctrees/chapters/other.doctree")
    read_at = other.stat().st_mtime_ns
    built.edit(name, old, new)
    os.utime(built.root / name, (0, 0))  # as a file that is moved into place may be dated
    assert built.run("build") == built.run("build", "--out", tmp_path) == 0
    assert files_of(built.site) == files_of(tmp_path / "html")
    assert (other.stat().st_mtime_ns == read_at) == (old == "holds")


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
    tiny.with_packages()
    path = tiny.root / f"{module.replace('.', '/')}.py"
    source = """
        import threading
        LOCK, FACTOR = threading.Lock(), 2
        def double(x): print("ran"); return FACTOR * x
        class Doubler:
            def of(self, x): return double(x)
    """
    path.write_text(textwrap.dedent(source))
    begin = f"import pathlib, {module} as rates; from whalebook import book; path = pathlib.Path(rates.__file__)"
    use = f"print(book.cached({call})(10))"
    old = python(tiny, f"{begin}; path.write_text(path.read_text().replace(', 2', ', 3')); {use}")
    assert old.stdout.split() == ["ran", "20"]
    assert ("Restart the kernel" in old.stderr) == module.startswith("whalecore")
    assert python(tiny, f"{begin}; {use}; {use}").stdout.split() == ["ran", "30", "30"]
    assert python(tiny, f"{begin}; {use}").stdout.split() == ["30"]


def test_a_compiled_kernel_follows_an_edit_to_another_that_it_calls(tiny, monkeypatch):
    monkeypatch.delenv("NUMBA_DISABLE_JIT", raising=False)
    tiny.with_packages()
    folder, head = tiny.root / "whalecore" / "toy", "from whalecore.vectormath import compiled\n"
    folder.mkdir()
    (folder / "inner.py").write_text(f"{head}@compiled()\ndef rate(): return 2")
    (folder / "outer.py").write_text(
        f"{head}from . import inner\n@compiled(inner)\ndef total(): return 10 * inner.rate()"
    )
    call = "from whalecore.toy.outer import total; print(total(), sum(total.stats.cache_hits.values()))"
    assert [python(tiny, call).stdout.split() for _ in range(2)] == [["20", "0"], ["20", "1"]]
    tiny.edit("whalecore/toy/inner.py", "return 2", "return 3")
    assert python(tiny, call).stdout.split() == ["30", "0"]


def test_every_kernel_names_the_modules_whose_kernels_it_calls():
    def modules(kernel):
        function = kernel.py_func
        scopes = [function.__globals__, *(vars(each) for each in function.__globals__.values() if ismodule(each))]
        named = [scope.get(name) for scope in scopes for name in function.__code__.co_names]
        return {function.__module__}.union(*(modules(each) for each in named if is_jitted(each) and each is not kernel))

    assert hazard.fit and sexratio.fit  # which load every kernel
    loaded = [vars(module) for name, module in list(sys.modules.items()) if name.startswith("whalecore.")]
    kernels = {each for names in loaded for each in names.values() if is_jitted(each)}
    assert len(kernels) > 20
    for kernel in kernels:
        checksums = kernel.py_func.__qualname__.removeprefix(kernel.py_func.__name__).count("_")
        assert checksums == len(modules(kernel)) - 1, kernel

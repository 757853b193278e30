"""Whatever goes wrong, the message is clear, the last good site stays, and the next run works."""

import errno
import os
import re
import signal
import subprocess
import sys
import time
import types
from pathlib import Path

import psutil
import pytest

from whalebook import processes, publish
from whalecore import InputError

posix_only = pytest.mark.skipif(
    os.name != "posix", reason="Windows cannot send a signal to one process, or link freely"
)
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)

SLOW = """
    import os, pathlib, time
    from whalecore.parallel import seeded_map

    def wait(_, rng):
        pathlib.Path(f"worker-{os.getpid()}").touch()
        time.sleep(300)

    if not list(pathlib.Path().glob("worker-*")):
        seeded_map(wait, range(2), seed=1, jobs=2)
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# Bad\n\n```{code-cell} python\n1 / 0\n```", "chapters/bad.md, the cell at line 8 failed: ZeroDivisionError"),
        ("# Bad\n\n```{code-cell} python\nimport os; os._exit(1)\n```", "chapters/bad: the Python process that ran it"),
        ("# Bad\n\n```{code-cell} python\n:tags: [oops\n```", "chapters/bad.md cannot be read"),
        ("# Bad\n\nSee {ref}`nowhere`.", "bad.md:4: WARNING: undefined label: 'nowhere'"),
    ],
    ids=["failing cell", "dead kernel", "unreadable cell", "Sphinx warning"],
)
def test_a_faulty_chapter_is_named(built, capsys, text, message):
    before = built.snapshot()
    built.add("bad", text)
    assert built.run("build") == 1
    assert message in capsys.readouterr().err
    assert built.snapshot() == before


@pytest.mark.parametrize(
    ("victim", "how", "code", "message"),
    [
        pytest.param("command", signal.SIGINT, 130, "interrupted", marks=posix_only),
        pytest.param("command", KILL, -KILL, "", marks=posix_only),
        ("worker", KILL, 1, "chapters/slow.md, the cell at line 8 failed: replicates: a worker process died"),
    ],
    ids=["Ctrl-C", "killed command", "killed worker"],
)
def test_a_stopped_build(built, capsys, victim, how, code, message):
    before = built.snapshot()
    built.add_cell("slow", SLOW)
    command = built.start("build")
    wait_until(lambda: len(list(built.root.glob("chapters/worker-*"))) == 2)
    family = psutil.Process(command.pid).children(recursive=True)

    assert built.run("build") == 1
    assert "another build is writing" in capsys.readouterr().err

    worker = int(next(built.root.glob("chapters/worker-*")).name.split("-")[1])
    os.kill(command.pid if victim == "command" else worker, how)
    said = command.communicate()[1]
    assert command.returncode == code and message in said and "Traceback" not in said
    wait_until(lambda: all(map(ended, family)))
    assert built.snapshot() == before
    assert built.run("build") == 0


def test_a_full_disk(built, capsys, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = built.snapshot()
    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.write_text", refuse)
        patch.setattr("pathlib.Path.write_bytes", refuse)
        assert built.run("build") == 1
    assert "the disk is full" in capsys.readouterr().err
    assert built.snapshot() == before and not (built.root / "_build/.whalecore/draft").exists()


def test_a_damaged_cache_is_computed_again(built):
    (folder,) = (built.root / "_build/.whalecore/cache").iterdir()
    for path in (folder / "chapters/chapters/sums", folder / "site/html/chapters/sums.html"):
        assert b"8,155" in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(b"8,155", b"9,999"))
    (compiled := folder / "source/kernel.nbi").write_bytes(b"damage")
    assert built.run("build") == 0
    assert "8,155" in built.page("chapters/sums") and not compiled.exists()


def publish_site(folder, files, pdf=False):
    output = publish.Output(folder)
    with output.locked():
        for name, text in files.items():
            (output.draft / name).parent.mkdir(parents=True, exist_ok=True)
            (output.draft / name).write_text(text)
        publish.write_manifest(output.draft / "html", set())
        output.publish(pdf)
    return output


def test_only_our_own_files_are_removed(tmp_path):
    site = publish_site(tmp_path, {"html/index.html": "1", "html/part/old.html": "1"}).site
    (tmp_path / "thesis.tex").write_text("theirs")
    (site / ".DS_Store").touch()
    publish_site(tmp_path, {"html/index.html": "2"})
    assert (tmp_path / "thesis.tex").read_text() == "theirs"
    assert (site / "index.html").read_text() == "2" and not (site / "part/old.html").exists()


@pytest.mark.parametrize("name", ["html/CNAME", "html/part/notes.txt", "book.pdf"])
def test_somebodys_file_stops_the_build_and_is_named_and_kept(tmp_path, name):
    site = publish_site(tmp_path, {"html/index.html": "1", "html/part/a.html": "1"}).site
    (tmp_path / name).write_text("theirs")
    with pytest.raises(InputError, match=re.escape(str(Path(name)))):
        publish_site(tmp_path, {"html/index.html": "2", "book.pdf": "2"}, pdf=True)
    assert (tmp_path / name).read_text() == "theirs" and (site / "index.html").read_text() == "1"


@posix_only
@pytest.mark.parametrize("name", ["html", "html/link"])
def test_somebodys_link_is_kept_too(tmp_path, name):
    (link := tmp_path / "out" / name).parent.mkdir(parents=True)
    link.symlink_to(tmp_path / "elsewhere")
    with pytest.raises(InputError, match=name):
        publish_site(tmp_path / "out", {"html/index.html": "1"})
    assert link.is_symlink()


def test_our_own_pdf_is_replaced(tmp_path):
    for text in "12":
        output = publish_site(tmp_path, {"html/index.html": text, "book.pdf": text}, pdf=True)
    assert output.pdf.read_text() == "2"


def test_a_build_killed_in_the_middle_of_the_swap_is_undone(tmp_path):
    output = publish_site(tmp_path, {"html/index.html": "good"})
    output.site.rename(output.work / "previous")
    with output.locked():
        assert (output.site / "index.html").read_text() == "good"


@posix_only
def test_ctrl_c_at_any_moment_leaves_one_line_and_no_process(built):
    built.add_cell("slow", "import time; time.sleep(300)")
    for delay in (0, 0.1, 0.3, 0.6, 1.2, 2.5):
        command = built.start("build")
        wait_until(lambda: heeds_sigterm(command.pid))  # noqa: B023  (before that, Python itself is still starting)
        time.sleep(delay)
        family = psutil.Process(command.pid).children(recursive=True)
        os.killpg(command.pid, signal.SIGINT)
        said = command.communicate()[1]
        assert command.returncode == 130 and "Traceback" not in said and "interrupted" in said.splitlines()[-1]
        wait_until(lambda: all(map(ended, family)))  # noqa: B023


def heeds_sigterm(pid):
    status = Path(f"/proc/{pid}/status")
    if not status.exists():
        pytest.skip("needs Linux, to see when the command has begun")
    return int(re.search(r"SigCgt:\s*(\w+)", status.read_text())[1], 16) >> (signal.SIGTERM - 1) & 1


@posix_only
def test_an_interruption_that_a_library_disguises_or_swallows_still_ends_quietly():
    code = """
import signal, sys
from whalebook.__main__ import main
from whalebook import cli

class Finaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

def disguised():
    try:
        signal.raise_signal(signal.SIGTERM)
    except KeyboardInterrupt:
        raise ImportError("initialisation failed")

cli.main = {"disguised": disguised, "swallowed": lambda: Finaliser() and 0, "fault": lambda: 1 / 0}[sys.argv[1]]
sys.exit(main())
"""
    for case, exit_code in (("disguised", 130), ("swallowed", 130), ("fault", 1)):
        done = subprocess.run([sys.executable, "-c", code, case], capture_output=True, text=True)
        assert done.returncode == exit_code and ("Traceback" in done.stderr) == (case == "fault")


def test_without_process_groups_a_kernel_still_takes_its_workers_with_it(monkeypatch):
    monkeypatch.setattr(processes, "sys", types.SimpleNamespace(platform="win32"))
    sleep = "import time; time.sleep(300)"
    code = f"import subprocess, sys; subprocess.Popen([sys.executable, '-c', {sleep!r}]); print(flush=True); {sleep}"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as kernel:
        kernel.stdout.readline()
        workers = psutil.Process(kernel.pid).children(recursive=True)
        processes.end_family(kernel.pid)
    assert workers
    wait_until(lambda: all(map(ended, workers)))

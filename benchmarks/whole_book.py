"""Time the commands as a user runs them, and watch the memory of every process that they start.

Each paper's numbers are checked against the whole run's. The rebuilds follow an edit to one chapter, in a copy of the
book. Given a commit as its argument, it also times that commit with the same Python and libraries, and prints the two.
"""

import contextlib
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil
import report
from report import say

from whalebook import archive
from whalebook.options import DATA_SETS, root


def measure(*arguments: str, folder: Path) -> tuple[float, float, str]:
    """Seconds, the largest resident size of any one process in megabytes, and what the command printed."""
    began, peak, package = time.monotonic(), 0, "whalebook" if (folder / "whalebook").is_dir() else "whalecore"
    with tempfile.TemporaryFile("w+", encoding="utf-8") as printed:
        command = psutil.Popen([sys.executable, "-m", package, *arguments], cwd=folder, stdout=printed)
        while command.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak = max(peak, *(each.memory_info().rss for each in [command, *command.children(recursive=True)]))
            time.sleep(0.2)
        if command.returncode:
            raise SystemExit(f"whalecore {' '.join(arguments)} exited with {command.returncode} in {folder}")
        printed.seek(0)
        return time.monotonic() - began, peak / 1e6, printed.read()


def rebuilds(folder: Path, *additions: str) -> list[float]:
    """The seconds of a build after each addition to a chapter."""
    measure("build", "--quick", folder=folder)
    seconds = []
    for addition in additions:
        with (folder / "chapters/northeast-atlantic/bias.md").open("a", encoding="utf-8") as chapter:
            chapter.write(f"\n{addition}\n")
        seconds.append(measure("build", "--quick", folder=folder)[0])
    return seconds


def by_id(printed: str) -> dict[str, Any]:
    return {row["id"]: row for row in json.loads(printed)}


def compare(commit: str, verify_s: float, rebuild_s: float) -> None:
    with tempfile.TemporaryDirectory() as name:
        subprocess.run(["git", "archive", "--output", Path(name, "book.zip"), commit], cwd=root(), check=True)
        shutil.unpack_archive(Path(name, "book.zip"), folder := Path(name, "book"))
        theirs = measure("verify", folder=folder)[0], *rebuilds(folder, "One more sentence.")
    for what, ours, other in zip(("verify", "a rebuild"), (verify_s, rebuild_s), theirs, strict=True):
        print(f"{what}: {ours:.1f} s, which is {ours / other:.2f} of {other:.1f} s at {commit}")


def main() -> None:
    full, memory, printed = measure("verify", "--json", folder=root())
    quick = measure("verify", "--quick", folder=root())[:2]
    rows = [
        (
            "whalecore verify",
            say("{:.0f} s, {:,.0f} MB", full, memory),
            say("with --quick: {:.0f} s, {:,.0f} MB", *quick),
        )
    ]
    whole, parts = by_id(printed), {}
    for paper in DATA_SETS:
        seconds, _, printed = measure("verify", "--json", "--only", paper, folder=root())
        rows.append((f"whalecore verify --only {paper}", say("{:.0f} s", seconds), say("all: {:.0f} s", full)))
        parts |= by_id(printed)
    if parts != whole:
        raise SystemExit(f"--only gives other numbers: {[key for key in whole if parts.get(key) != whole[key]]}")
    with tempfile.TemporaryDirectory() as name:
        Path(name, "book.zip").write_bytes(archive.pack(archive.gather(root()), "book"))
        shutil.unpack_archive(Path(name, "book.zip"), name)
        sentence, section = rebuilds(Path(name, "book"), "One more sentence.", "## One more section")
    beside = say("after a new section, which typesets every page: {:.0f} s", section)
    report.save(
        "whole_book", [*rows, ("whalecore build after an edit to a sentence", say("{:.1f} s", sentence), beside)]
    )
    for commit in sys.argv[1:]:
        compare(commit, full, sentence)


if __name__ == "__main__":
    main()

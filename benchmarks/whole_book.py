"""Time the commands as a user runs them, and watch the memory of every process that they start.

The baseline is the first release, taken from the repository's history and run by the same Python and libraries. Each
paper's numbers are checked against the whole run's. The rebuild follows an edit to one sentence, in a copy of the book.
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

from whalecore.book.page.options import root

BASELINE = "f9bc12a"
TARGETS_S = {"northeast-atlantic": 100, "brydes": 20, "antarctic": 20, "west-greenland": 100}


def measure(*arguments: str, folder: Path) -> tuple[float, float, str]:
    """Seconds, the largest resident size of any one process in megabytes, and what the command printed."""
    began, peak = time.monotonic(), 0
    with tempfile.TemporaryFile("w+", encoding="utf-8") as printed:
        command = psutil.Popen([sys.executable, "-m", "whalecore", *arguments], cwd=folder, stdout=printed)
        while command.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak = max(peak, *(each.memory_info().rss for each in [command, *command.children(recursive=True)]))
            time.sleep(0.2)
        if command.returncode:
            raise SystemExit(f"whalecore {' '.join(arguments)} exited with {command.returncode} in {folder}")
        printed.seek(0)
        return time.monotonic() - began, peak / 1e6, printed.read()


def baseline() -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as name:
        subprocess.run(["git", "archive", "--output", Path(name, "book.zip"), BASELINE], cwd=root(), check=True)
        shutil.unpack_archive(Path(name, "book.zip"), Path(name, "book"))
        return measure("verify", folder=Path(name, "book"))[:2]


def rebuild() -> float:
    with tempfile.TemporaryDirectory() as name:
        copy = shutil.copytree(root(), Path(name) / "book", ignore=shutil.ignore_patterns(".*", "_build", "whalecore"))
        measure("build", "--quick", folder=copy)
        with (copy / "chapters/northeast-atlantic/bias.md").open("a", encoding="utf-8") as chapter:
            chapter.write("\nOne more sentence.\n")
        return measure("build", "--quick", folder=copy)[0]


def by_id(printed: str) -> dict[str, Any]:
    return {row["id"]: row for row in json.loads(printed)}


def main() -> None:
    before, memory_before = baseline()
    full, memory, printed = measure("verify", "--json", folder=root())
    beside = f"commit {BASELINE}: {before:.0f} s. Ours is {full / before:.2f} of that (target: 0.7)"
    rows, whole, parts = [("whalecore verify", f"{full:.0f} s", beside)], by_id(printed), {}
    for paper, target in TARGETS_S.items():
        seconds, its_memory, printed = measure("verify", "--json", "--only", paper, folder=root())
        rows.append((f"whalecore verify --only {paper}", f"{seconds:.0f} s", f"target: {target} s"))
        memory, parts = max(memory, its_memory), parts | by_id(printed)
    if parts != whole:
        raise SystemExit(f"--only gives other numbers: {[key for key in whole if parts.get(key) != whole[key]]}")
    quick = measure("verify", "--quick", folder=root())[0]
    rows += [
        ("The largest process", f"{memory:,.0f} MB", f"commit {BASELINE}: {memory_before:,.0f} MB (target: 1,000 MB)"),
        ("whalecore verify --quick", f"{quick:.0f} s", "target: 120 s"),
        ("whalecore build after a change to prose", f"{rebuild():.1f} s", "target: 20 s"),
    ]
    report.save("whole_book", rows)


if __name__ == "__main__":
    main()

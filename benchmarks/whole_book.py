"""Time the commands as a user runs them, and watch the memory of every process that they start.

The rebuild follows an edit to one sentence, in a copy of the book.
"""

import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import report

from whalecore.book.page.options import root


def measure(*arguments: str, folder: Path) -> tuple[float, float]:
    """Seconds, and the largest resident size of any one process in megabytes."""
    began, peak = time.monotonic(), 0
    command = psutil.Popen([sys.executable, "-m", "whalecore", *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    while command.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            peak = max(peak, *(each.memory_info().rss for each in [command, *command.children(recursive=True)]))
        time.sleep(0.2)
    if command.returncode:
        raise SystemExit(f"whalecore {' '.join(arguments)} exited with {command.returncode}")
    return time.monotonic() - began, peak / 1e6


def main() -> None:
    full, memory = measure("verify", folder=root())
    quick, _ = measure("verify", "--quick", folder=root())
    with tempfile.TemporaryDirectory() as name:
        copy = shutil.copytree(root(), Path(name) / "book", ignore=shutil.ignore_patterns(".*", "_build", "whalecore"))
        measure("build", "--quick", folder=copy)
        with (copy / "chapters/northeast-atlantic/bias.md").open("a", encoding="utf-8") as chapter:
            chapter.write("\nOne more sentence.\n")
        rebuild, _ = measure("build", "--quick", folder=copy)
    rows = [
        ("whalecore verify", f"{full:.0f} s", "our limit is 600 s"),
        ("Its largest process", f"{memory:,.0f} MB", "our limit is 2,000 MB"),
        ("whalecore verify --quick", f"{quick:.0f} s", "our limit is 120 s"),
        ("whalecore build after a change to prose", f"{rebuild:.1f} s", "our limit is 20 s"),
    ]
    report.save("whole_book", rows)


if __name__ == "__main__":
    main()

"""Print a benchmark's figures, and keep them where the book's performance page reads them."""

import csv
import os
import platform
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"


def processor() -> str:
    """The processor's model where Linux gives it, since one model can be several times as fast as another."""
    described = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", described.read_text()) if described.is_file() else None
    return named[1].replace("(R)", "") if named else platform.machine()


def percent(values: Any, sign: str = "") -> str:
    """The mean of a pandas Series in per cent, with its Monte Carlo standard error."""
    return f"{100 * values.mean():{sign}.1f}% ± {100 * values.sem():.1f}"


def save(name: str, rows: Iterable[tuple[str, str, str]]) -> None:
    """Replace a benchmark's figures. A row says what was measured, our figure, and the peer's or the baseline's."""
    machine = f"{os.cpu_count()} cores, {processor()}, {platform.system()}, Python {platform.python_version()}"
    RESULTS.mkdir(exist_ok=True)
    with (RESULTS / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["measure", "whalecore", "beside", "machine"])
        for measure, ours, beside in rows:
            writer.writerow([measure, ours, beside, machine])
            print(f"{measure}: {ours} ({beside})")

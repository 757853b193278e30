"""Print a benchmark's figures, and keep them where the book's performance page reads them."""

import os
import platform
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from whalebook.page.export import to_csv, with_numbers
from whalebook.page.formats import Rounded, numbers_in

RESULTS = Path(__file__).parent / "results"


def processor() -> str:
    """The processor's model where Linux gives it, since one model can be several times as fast as another."""
    described = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", described.read_text()) if described.is_file() else None
    return named[1].replace("(R)", "") if named else platform.machine()


def say(form: str, *values: float) -> str:
    """``form.format(*values)``, as text that keeps the numbers for the saved file."""
    return Rounded(form.format(*values), *(float(f"{value:.10g}") for value in values))


def percent(values: Any, sign: str = "") -> str:
    """The mean of a pandas Series in per cent, with its Monte Carlo standard error."""
    return say(f"{{:{sign}.1%}} ± {{:.1%}}", values.mean(), values.sem())


def save(name: str, rows: Iterable[tuple[str, str, str]]) -> None:
    """Replace a benchmark's figures. A row says what was measured, our figure, and the peer's or the baseline's."""
    machine = f"{os.cpu_count()} cores, {processor()}, {platform.system()}, Python {platform.python_version()}"
    measures, ours, beside = zip(*rows, strict=True)
    columns = {"whalecore": ours, "Peer or baseline": beside}
    parts = [with_numbers(heading, texts, list(map(numbers_in, texts))) for heading, texts in columns.items()]
    table = pd.concat([pd.Series(measures, name="Measure"), *parts], axis=1).assign(Machine=machine)
    (RESULTS / f"{name}.csv").write_text(to_csv(table), encoding="utf-8", newline="")
    for row in zip(measures, ours, beside, strict=True):
        print("{}: {} ({})".format(*row))

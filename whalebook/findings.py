"""The book's own numbers, which no paper prints: how a chapter releases them, their file, and their comparison."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from whalebook import ledger
from whalebook.options import BuildError
from whalebook.page import notebook
from whalebook.page.estimates import Estimate
from whalecore.reader import Column, read_table


@dataclass(frozen=True)
class Finding:
    """A number on which a conclusion rests. One that is not finite has no value, and must stay without one."""

    id: str
    computed: float | None
    low: float | None
    high: float | None
    mcse: float | None
    paper: str = ""
    chapter: str = ""


_COLUMNS = [field.name for field in fields(Finding)]


def release(**numbers: Any) -> None:
    """Hand ``verify`` the numbers on which the chapter's conclusions rest.

    A plain number must be one that neither the seed nor ``--quick`` affects. Any other is an `Estimate` with its Monte
    Carlo error. A mapping or a series gives one finding for each key.
    """
    notebook.emit(None, "findings", findings=[asdict(each) for each in _flattened(numbers, "")])


def _flattened(numbers: Mapping[Any, Any] | pd.Series, prefix: str) -> Iterator[Finding]:
    for key, value in numbers.items():
        name = prefix + ".".join(map(str, key if isinstance(key, tuple) else [key]))
        name = "_".join(name.split())
        if isinstance(value, Mapping | pd.Series):
            yield from _flattened(value, f"{name}.")
            continue
        estimate = value if isinstance(value, Estimate) else Estimate(value, value, value)
        parts = [None if part is None else float(part) for part in asdict(estimate).values()]
        computed, low, high, mcse = (part if part is not None and math.isfinite(part) else None for part in parts)
        yield Finding(name, computed, low, high, mcse, notebook.paper_now)


def collect(recorded: Iterable[tuple[str, dict[str, Any]]]) -> list[Finding]:
    """Findings from each chapter's name and output. An id begins with the chapter's folder and file."""
    found: dict[str, Finding] = {}
    for chapter, finding in recorded:
        key = f"{chapter.removeprefix('chapters/')}.{finding['id']}"
        if key in found:
            raise BuildError(f"{key} is released twice")
        found[key] = replace(Finding(**finding), id=key, chapter=chapter)
    return list(found.values())


def to_csv(findings: Iterable[Finding]) -> str:
    """The released file's text."""
    return ledger.as_csv(findings, _COLUMNS)


def read(path: Path) -> list[Finding]:
    """Read released findings. A release may have none."""
    if not path.is_file():
        return []
    columns = [
        Column("id", "label"),
        *(Column(name, blank=True) for name in ("computed", "low", "high", "mcse")),
        Column("paper", "label", blank=True),
        Column("chapter", "label"),
    ]
    frame = read_table(path, columns, name="findings", key=["id"], may_be_empty=True).frame[_COLUMNS]
    return [Finding(**row) for row in frame.astype(object).where(frame.notna(), None).to_dict("records")]


def mismatches(released: Iterable[Finding], run: Iterable[Finding]) -> dict[str, str]:
    """The findings in which a run departs from the release, and how, by the ledger's rules."""
    old, new = ({finding.id: finding for finding in findings} for findings in (released, run))
    found = {key: "released, but this run did not record it" for key in old if key not in new}
    for key, finding in new.items():
        found[key] = ledger.moved(old[key], finding) if key in old else "not among the released findings"
    return {key: reason for key, reason in found.items() if reason}

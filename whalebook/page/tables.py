"""Typeset tables. Cells are plain text unless the chapter says otherwise, so a reader's labels stay as typed."""

import html
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from whalebook.page import notebook
from whalebook.page.estimates import Estimate
from whalebook.page.export import plain, to_csv
from whalebook.page.formats import Format, Joined, cell, number, plus_minus

__all__ = ["Layout", "download", "literal", "number", "show", "table", "to_csv"]

_NUMERIC_TEXT = re.compile(r"[-−+<>≤≥(]?\s?\d[\d\s.,%()±×†‡–−+/eto-]*|[–—]?")


@dataclass(frozen=True)
class Layout:
    """A table ready to typeset. A column's style is ``text``, ``number``, ``markup`` or ``verdict``."""

    name: str
    caption: str
    headings: list[str]
    styles: list[str]
    rows: list[list[str]]
    csv: str


def table(
    frame: pd.DataFrame,
    *,
    name: str,
    caption: str,
    columns: Mapping[Any, str | tuple[str, Format | Joined]] | None = None,
    csv_headings: Mapping[Any, str] | None = None,
    markup: Sequence[str] = (),
    data: str | None = None,
) -> None:
    """Show a numbered table, which also downloads as CSV at full precision.

    ``columns`` maps each column to show to its heading, or to its heading and format. The caption, those headings
    and the ``markup`` columns are MyST; without ``columns``, every column is shown under its own name as plain text.

    Give numbers as numbers or estimates, and leave the rounding to the format. One that starts with ± adds an
    estimate's Monte Carlo error, or else the column whose name ends in ``_mcse``. :func:`with_interval` adds an
    interval. The CSV file has the page's headings, except for the columns in ``csv_headings``: those whose
    heading, such as "95%", would say nothing without the caption, or is used twice.
    """
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    for column, values in frame.items():
        if any(isinstance(value, Estimate) for value in values):
            frame = frame.copy()
            frame[column] = [getattr(value, "computed", value) for value in values]
            frame[f"{column}_mcse"] = np.array([getattr(value, "mcse", None) for value in values], dtype=float)
    if columns is None:
        columns = {column: literal(str(column)) for column in frame.columns}
    headings, styles, cells, exported = [], [], [], []
    for column, how in columns.items():
        heading, form = (how, None) if isinstance(how, str) else how
        title = (csv_headings or {}).get(column) or plain(heading) or str(column)
        if isinstance(form, str) and form.startswith("±"):
            form = plus_minus(form[1:], f"{column}_mcse")
        if isinstance(form, Joined):
            parts = {column: form.own, **form.parts}
            texts = [form.show(*values) for values in zip(*(frame[part] for part in parts), strict=True)]
            named = {part: f"{title} ({word})" if word else title for part, word in parts.items() if word is not None}
            exported += [frame[part].rename(named[part]) for part in named]
        else:
            texts = [cell(value, form) for value in frame[column]]
            values = pd.Series(map(plain, texts)) if column in markup else frame[column]
            exported.append(values.rename(title))
        numeric = frame[column].dtype.kind in "iuf" or all(map(_NUMERIC_TEXT.fullmatch, texts))
        headings.append(heading)
        styles.append("markup" if column in markup else "number" if numeric else "text")
        cells.append(texts)
    rows = [list(map(str, row)) for row in zip(*cells, strict=True)]
    csv = to_csv(pd.concat([values.reset_index(drop=True) for values in exported], axis=1))
    show(Layout(name, notebook.with_origin(caption, data), headings, styles, rows, csv))


def show(layout: Layout, **payload: Any) -> None:
    """Output a table, as Markdown for Jupyter and as a layout for the site."""
    lines = [layout.headings, ["--:" if style == "number" else ":--" for style in layout.styles]]
    for row in layout.rows:
        lines.append([t if s in ("markup", "number") else literal(t) for t, s in zip(row, layout.styles, strict=True)])
    markdown = "\n".join([layout.caption, "", *(f"| {' | '.join(line)} |" for line in lines)])
    notebook.emit({"text/markdown": markdown}, "table", layout=asdict(layout), **payload)


def download(files: Mapping[str, pd.DataFrame], *, folder: str) -> None:
    """Offer data frames as CSV files under the site's ``files/<folder>/``. A named index is written too."""
    texts = {name: to_csv(f.reset_index() if f.index.name else f) for name, f in files.items()}
    listing = html.escape(", ".join(files))
    notebook.emit({"text/html": f"<p>The site offers {listing}.</p>"}, "files", folder=folder, files=texts)


def literal(text: str) -> str:
    """Markdown that shows the text as it is."""
    return re.sub(r"[\\`*_{}\[\]<>|$&~#]", lambda match: f"&#{ord(match[0])};", text)

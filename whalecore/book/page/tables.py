"""Typeset tables. Cells are plain text unless the chapter says otherwise, so a reader's labels stay as typed."""

import html
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from whalecore.book.page import notebook

Format = str | Callable[[Any], str]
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
    columns: Mapping[Any, str | tuple[str, Format]] | None = None,
    markup: Sequence[str] = (),
    data: str | None = None,
) -> None:
    """Show a numbered table, which also downloads as CSV at full precision.

    ``columns`` maps each column to show to its heading, or to its heading and format. The caption, those headings
    and the ``markup`` columns are MyST; without ``columns``, every column is shown under its own name as plain text.
    """
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    if columns is None:
        columns = {column: literal(str(column)) for column in frame.columns}
    headings, styles, cells = [], [], []
    for column, how in columns.items():
        heading, form = (how, None) if isinstance(how, str) else how
        texts = [_cell(value, form) for value in frame[column]]
        numeric = frame[column].dtype.kind in "iuf" or all(map(_NUMERIC_TEXT.fullmatch, texts))
        headings.append(heading)
        styles.append("markup" if column in markup else "number" if numeric else "text")
        cells.append(texts)
    rows = [list(row) for row in zip(*cells, strict=True)]
    show(Layout(name, notebook.with_origin(caption, data), headings, styles, rows, to_csv(frame[list(columns)])))


def show(layout: Layout) -> None:
    """Output a table, as Markdown for Jupyter and as a layout for the site."""
    lines = [layout.headings, ["--:" if style == "number" else ":--" for style in layout.styles]]
    for row in layout.rows:
        lines.append([t if s in ("markup", "number") else literal(t) for t, s in zip(row, layout.styles, strict=True)])
    markdown = "\n".join([layout.caption, "", *(f"| {' | '.join(line)} |" for line in lines)])
    notebook.emit({"text/markdown": markdown}, "table", layout=asdict(layout))


def download(files: Mapping[str, pd.DataFrame], *, folder: str) -> None:
    """Offer data frames as CSV files under the site's ``files/<folder>/``. A named index is written too."""
    texts = {name: to_csv(f.reset_index() if f.index.name else f) for name, f in files.items()}
    listing = html.escape(", ".join(files))
    notebook.emit({"text/html": f"<p>The site offers {listing}.</p>"}, "files", folder=folder, files=texts)


def to_csv(frame: pd.DataFrame) -> str:
    """CSV text in which a label that a spreadsheet would run as a formula is marked as text."""

    def inert(value: Any) -> Any:
        formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if formula and not re.fullmatch(r"[-+]?[\d.]*", value) else value

    return frame.astype(object).map(inert).rename(columns=inert).to_csv(index=False, lineterminator="\n")


def literal(text: str) -> str:
    """Markdown that shows the text as it is."""
    return re.sub(r"[\\`*_{}\[\]<>|$&~#]", lambda match: f"&#{ord(match[0])};", text)


def number(value: float | None, spec: str) -> str:
    """A number with a true minus sign, and no sign on a zero. A dash stands for no value."""
    if value is None or pd.isna(value):
        return "–"
    text = format(value, spec).replace("inf", "∞")
    return text[1:] if re.fullmatch(r"[-+][0.]+%?", text) else text.replace("-", "−")


def _cell(value: Any, form: Format | None) -> str:
    if callable(form):
        return "–" if pd.isna(value) is True else str(form(value))
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real):
        value = float(value)
        whole = value.is_integer()
        # Below 10,000 a whole number goes without a separator, since it may be a year.
        default = ",.0f" if abs(value) >= (10_000 if whole else 1000) else ".0f" if whole else ".4g"
        return number(int(value) if form and form.endswith("d") and whole else value, form or default)
    return "–" if value is None or value is pd.NA else str(value)

"""Time the refusal of files and a data frame that are just beyond the reader's limits, and trace its memory.

The memory is Python's and NumPy's peak, in a second run. The workbooks' sheets are written as XML, since a library
would take many minutes over them. Excel states a sheet's size at its start, and some other writers do not.
"""

import io
import tempfile
import time
import tracemalloc
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import report
from report import say

from whalecore import InputError
from whalecore.reader import Column, Source, grid, read_table

COLUMNS = [Column("block", "label"), Column("area_km2")]
WIDTH = 25
HEIGHT = grid.MAX_CELLS // WIDTH + 1000
HEADER = ["block", "area_km2", *(f"x{at}" for at in range(WIDTH - 2))]


def write_text(path: Path, cells: list[str], height: int, encoding: str = "utf-8") -> Path:
    with path.open("w", encoding=encoding) as file:
        file.write(",".join(HEADER[: len(cells)]) + "\n")
        file.writelines([",".join(cells) + "\n"] * height)
    return path


def write_workbook(path: Path, stated: bool) -> Path:
    openpyxl.Workbook().save(empty := io.BytesIO())
    letters = [openpyxl.utils.get_column_letter(at + 1) for at in range(WIDTH)]
    row = '<row r="@">' + "".join(f'<c r="{letter}@"><v>12.5</v></c>' for letter in letters) + "</row>"
    size = f'<dimension ref="A1:{letters[-1]}{HEIGHT}"/>' if stated else ""
    sheet = "xl/worksheets/sheet1.xml"
    with zipfile.ZipFile(empty) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in set(source.namelist()) - {sheet}:
            archive.writestr(name, source.read(name))
        with io.TextIOWrapper(archive.open(sheet, "w"), "ascii") as part:
            part.write(f'<worksheet xmlns="{openpyxl.xml.constants.SHEET_MAIN_NS}">{size}<sheetData>')
            part.writelines(row.replace("@", str(number + 1)) for number in range(HEIGHT))
            part.write("</sheetData></worksheet>")
    return path


def sources(folder: Path) -> Iterator[tuple[str, Source]]:
    text, book, cells = folder / "table.csv", folder / "table.xlsx", f"{HEIGHT * WIDTH:,} cells"
    yield f"{cells} of CSV", write_text(text, ["12.5"] * WIDTH, HEIGHT)
    yield f"{cells} of CSV, all in quotation marks", write_text(text, ['"12.5"'] * WIDTH, HEIGHT)
    yield f"{cells} of CSV in UTF-16", write_text(text, ["125"] * WIDTH, HEIGHT, "utf-16")
    yield f"{grid.MAX_ROWS + 1000:,} rows of CSV", write_text(text, ["north", "12.5"], grid.MAX_ROWS + 1000)
    yield f"{cells} in a workbook that states its size", write_workbook(book, stated=True)
    yield f"{cells} in a workbook that does not", write_workbook(book, stated=False)
    yield f"{cells} in a data frame", pd.DataFrame(np.ones((HEIGHT, WIDTH)), columns=HEADER)


def seconds_to_refuse(source: Source) -> float:
    began = time.monotonic()
    try:
        read_table(source, COLUMNS)
    except InputError as error:
        if "larger than the limit" not in str(error):
            raise
        return time.monotonic() - began
    raise SystemExit("a table beyond the limits was read")


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, source in sources(Path(folder)):
            seconds = seconds_to_refuse(source)
            tracemalloc.start()
            seconds_to_refuse(source)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            size = source.stat().st_size if isinstance(source, Path) else source.memory_usage().sum()
            rows.append(
                (
                    f"Refusing {name}",
                    say("{:.2f} s, {:.0f} MB", seconds, peak / 1e6),
                    say("its size: {:.0f} MB", size / 1e6),
                )
            )
    report.save("reader_limits", rows)


if __name__ == "__main__":
    main()

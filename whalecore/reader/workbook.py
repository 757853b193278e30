"""Read .xlsx and .xls files as Excel shows them, with number formats, merged cells, superscripts and hidden parts."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree

from whalecore.reader.cells import UNCALCULATED, Percent

_SUPERSCRIPTS = str.maketrans("0123456789abcdefgh", "⁰¹²³⁴⁵⁶⁷⁸⁹ᵃᵇᶜᵈᵉᶠᵍʰ")
_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_STRICT = rb"purl\.oclc\.org/ooxml/(\w+)/"
_SIGNED_BY_XLWT = b"\x5c\x00\x70\x00None "  # the record of who saved the file


class Merged(NamedTuple):
    """A merged range, with both ends included. Rows count from 1, as Excel shows them, and columns from 0."""

    top: int
    bottom: int
    left: int
    right: int

    def __str__(self) -> str:
        from openpyxl.utils import get_column_letter

        return f"{get_column_letter(self.left + 1)}{self.top}:{get_column_letter(self.right + 1)}{self.bottom}"


@dataclass
class Sheet:
    """A worksheet. Its rows can be iterated only once."""

    title: str
    hidden: bool
    rows: Iterable[Sequence[Any]] = ()
    merged: list[Merged] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)


def running_sizes(content: bytes) -> Iterator[tuple[int, int, int]]:
    """The unpacked size of an .xlsx file, with each sheet's rows and cells so far, from its XML without parsing it."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    size = sum(item.file_size for item in archive.infolist())
    for name in (name for name in archive.namelist() if "worksheets/" in name):
        rows = cells = 0
        with archive.open(name) as part:
            while piece := part.read(2**22):
                rows, cells = rows + piece.count(b"</c></row>"), cells + piece.count(b"</c>")
                yield size, rows, cells


def xlsx_sheets(content: bytes) -> Iterator[Sheet]:
    """The sheets of an .xlsx or .xlsm file."""
    from openpyxl.reader.excel import ExcelReader

    archive = zipfile.ZipFile(file := io.BytesIO(content))
    settings = b"".join(archive.read(part) for part in archive.namelist() if part.endswith("/workbook.xml"))
    never_calculated, strict = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings)), b"purl.oclc.org" in settings
    reader = ExcelReader(_transitional(archive) if strict else file, read_only=True, data_only=True, rich_text=True)
    reader.read()
    parts = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
    for source in reader.wb.worksheets:
        source.reset_dimensions()  # some writers record a wrong size, which would cut rows off
        sheet = Sheet(source.title, source.sheet_state != "visible")
        # In read-only mode openpyxl gives only values and formats, so the rest comes from the XML.
        with reader.archive.open(parts[source.title]) as part:
            overrides = _scan(part, sheet, never_calculated)
        sheet.rows = _xlsx_rows(source, overrides)
        yield sheet


def _transitional(strict: zipfile.ZipFile) -> io.BytesIO:
    """A Strict Open XML workbook under the usual namespaces, which are all that openpyxl knows."""
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in strict.namelist():
            archive.writestr(name, re.sub(_STRICT, rb"schemas.openxmlformats.org/\1/2006/", strict.read(name)))
    return file


def _xlsx_rows(source: Any, overrides: dict[tuple[int, int], str]) -> Iterator[list[Any]]:
    for number, row in enumerate(source.rows, 1):
        yield [
            overrides.get((number, column)) or _as_shown(_plain(cell.value), cell.number_format)
            for column, cell in enumerate(row, 1)
        ]


def _scan(part: IO[bytes], sheet: Sheet, never_calculated: bool) -> dict[tuple[int, int], str]:
    """Note a sheet's merged ranges and hidden rows, and return the cells whose plain value would mislead."""
    from openpyxl.cell.rich_text import CellRichText
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    overrides, results = {}, {}
    number = 0
    for _, element in ElementTree.iterparse(part):
        if element.tag == f"{_MAIN}mergeCell":
            left, top, right, bottom = range_boundaries(element.attrib["ref"])
            sheet.merged.append(Merged(top or 1, bottom or 2**20, (left or 1) - 1, (right or 2**14) - 1))
        elif element.tag == f"{_MAIN}row":
            number, column = int(float(element.get("r", number + 1))), 0
            if element.get("hidden") in ("1", "true"):
                sheet.hidden_rows.add(number)
            for cell in element:
                column = coordinate_to_tuple(cell.attrib["r"])[1] if cell.get("r") else column + 1
                inline = cell.find(f"{_MAIN}is")
                if inline is not None and inline.find(f"{_MAIN}r") is not None:
                    overrides[number, column] = _plain(CellRichText.from_tree(inline))
                elif inline is None and cell.find(f"{_MAIN}f") is not None:
                    results[number, column] = result = cell.findtext(f"{_MAIN}v")
                    if result is None or (result == "" and cell.get("t") != "str"):  # text may be empty
                        overrides[number, column] = UNCALCULATED
            element.clear()
    if never_calculated and set(results.values()) == {"0"}:  # XlsxWriter stores 0 for every formula
        overrides |= dict.fromkeys(results, UNCALCULATED)
    return overrides


def _plain(value: Any) -> Any:
    """Rich text as plain text, with Unicode superscripts so that a footnote's mark does not join a number."""
    if not isinstance(value, list):
        return value
    raised = (getattr(getattr(run, "font", None), "vertAlign", None) == "superscript" for run in value)
    return "".join(map(_run_text, map(str, value), raised))


def _run_text(text: str, raised: bool) -> str:
    return text.translate(_SUPERSCRIPTS) if raised and not re.search(r"[a-z]{2}", text) else text  # but not "2nd"


def xls_sheets(content: bytes) -> Iterator[Sheet]:
    """The sheets of a file in the format of Excel 97 to 2003."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    # xlwt stores empty text for every formula. Excel stores that only if it is the result.
    never_calculated = _SIGNED_BY_XLWT in content[:4096]

    def value(cell: Any, runs: list[tuple[int, int]] | None) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_TEXT and cell.value == "" and never_calculated:
            return UNCALCULATED
        if runs:
            ends = [start for start, _ in runs[1:]] + [len(cell.value)]
            return cell.value[: runs[0][0]] + "".join(
                _run_text(cell.value[start:end], book.font_list[font].escapement == 1)
                for (start, font), end in zip(runs, ends, strict=True)
            )
        return _as_shown(cell.value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)

    for source in book.sheets():
        runs = source.rich_text_runlist_map
        yield Sheet(
            source.name,
            source.visibility != 0,
            [[value(cell, runs.get((y, x))) for x, cell in enumerate(row)] for y, row in enumerate(source.get_rows())],
            [Merged(top + 1, bottom, left, right - 1) for top, bottom, left, right in source.merged_cells],
            {at + 1 for at, row in source.rowinfo_map.items() if row.hidden},
        )


def _as_shown(value: Any, number_format: str | None) -> Any:
    """A number with what its format adds: that it is a percentage, or leading zeros as in "001"."""
    if not isinstance(value, int | float) or not number_format:
        return value
    if "%" in re.sub(r'"[^"]*"|\\.', "", number_format):
        return Percent(value)
    if re.fullmatch("00+", number_format) and value == int(value):
        return str(int(value)).zfill(len(number_format))
    return value

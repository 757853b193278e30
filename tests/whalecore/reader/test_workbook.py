"""A workbook is read as its owner sees it, in both of Excel's formats."""

import re
import zipfile

import openpyxl
import pytest
import xlwt
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from whalecore import InputError
from whalecore.reader import Column, grid, read_matrix, read_table, workbook

pytestmark = pytest.mark.filterwarnings("error")

COLUMNS = [
    Column("year", "year"),
    Column("fishery", "label"),
    Column("stratum", "label", blank=True),
    Column("catch", "count", adds_up=True),
    Column("females", "count", blank=True, adds_up=True),
    Column("period", "label", required=False, blank=True),
]
HEADER = ["year", "fishery", "stratum", "catch", "females"]
ROWS = [[1990, "coast", "N", 101, 31], [1990, "coast", "S", 57, 12], [1991, "coast", "S", 64, 20]]


def save_xlsx(path, sheets, merged, hidden, hidden_lines):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        raised = InlineFont(vertAlign="superscript")
        for row in rows:
            sheet.append([CellRichText(c[0], TextBlock(raised, c[1])) if isinstance(c, tuple) else c for c in row])
    for span in merged:
        sheet.merge_cells(span)
    for line in hidden_lines:
        (sheet.row_dimensions if isinstance(line, int) else sheet.column_dimensions)[line].hidden = True
    book.save(path)


def save_xls(path, sheets, merged, hidden, hidden_lines):
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title, cell_overwrite_ok=True)
        sheet.visibility = int(title in hidden)
        for y, row in enumerate(rows):
            for x, cell in enumerate(row):
                if isinstance(cell, tuple):
                    sheet.write_rich_text(y, x, [cell[0], (cell[1], xlwt.easyfont("escapement superscript"))])
                elif str(cell).startswith("#"):
                    sheet.row(y).set_cell_error(x, cell + "!" * (cell == "#N/A"))
                else:
                    sheet.write(y, x, xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell)
    for left, top, right, bottom in map(openpyxl.utils.range_boundaries, merged):
        sheet.write_merge(top - 1, bottom - 1, left - 1, right - 1, rows[top - 1][left - 1])
    for line in hidden_lines:
        (sheet.row(line - 1) if isinstance(line, int) else sheet.col(ord(line) - ord("A"))).hidden = True
    book.save(path)


@pytest.fixture(params=[("xlsx", save_xlsx), ("xls", save_xls)], ids=["xlsx", "xls"])
def save(request, tmp_path):
    def save(sheets, merged=(), hidden=(), hidden_lines=()):
        path = tmp_path / f"catches.{request.param[0]}"
        request.param[1](path, sheets if isinstance(sheets, dict) else {"Data": sheets}, merged, hidden, hidden_lines)
        return path

    return save


def read(path):
    return read_table(path, COLUMNS, name="catches", key=HEADER[:3]).frame[HEADER].to_numpy().tolist()


def changed(row, column, value):
    rows = [list(cells) for cells in [HEADER, *ROWS]]
    rows[row - 1][column] = value
    return rows


def test_merged_labels_and_years_are_filled(save):
    assert read(save([HEADER, *ROWS], ["A2:A3", "B2:B4", "C3:C4"])) == ROWS


def test_a_merged_title_and_a_header_of_two_rows(save):
    rows = [["Catches by year"], [*HEADER[:4], "Sexed", ""], ["", "", "", "", "females", "males"], *ROWS]
    assert read(save(rows, ["A1:F1", "A2:A3", "B2:B3", "C2:C3", "D2:D3", "E2:F2"])) == ROWS


def test_a_merged_footnote_is_a_note(save):
    with pytest.warns(UserWarning, match="row 5: left out as a note"):
        assert read(save([HEADER, *ROWS, ["Figures for 1991 are provisional"]], ["A5:E6"])) == ROWS


def test_a_label_merged_across_fills_only_what_must_be_filled(save):
    assert read(save([HEADER, *ROWS], ["B4:C4"]))[2] == [1991, "coast", "", 64, 20]
    columns = [Column("area", "label"), Column("block", "label"), Column("estimate")]
    path = save([["area", "block", "estimate"], ["I", "IW", 5], ["II", "", 7]], ["A3:B3"])
    assert read_table(path, columns).frame.block.tolist() == ["IW", "II"]


@pytest.mark.parametrize(("span", "place"), [("D2:D3", "catch"), ("E2:E4", "females"), ("D2:E2", "females")])
def test_a_merged_amount_is_refused(save, span, place):
    with pytest.raises(InputError, match=f"row 2, column '{place}': one value is merged over {span}"):
        read(save([HEADER, *ROWS], [span]))


def test_a_merged_covariance_is_refused(save):
    with pytest.raises(InputError, match="row 2, column 'a': one value is merged over B2:B3"):
        read_matrix(save([["id", "a", "b"], ["a", 4, 1], ["b", 1, 9]], ["B2:B3"]))


OLD = [[*HEADER, "period"], [1980, "coast", "N", 1, 1, "early"]]


@pytest.mark.parametrize("title", ["old", "catches"])
def test_a_hidden_sheet_is_skipped(save, title):
    assert read(save({title: OLD, "Data": [HEADER, *ROWS]}, hidden=[title])) == ROWS


def test_a_hidden_sheet_is_read_with_a_warning_if_there_is_no_other(save):
    with pytest.warns(UserWarning, match="sheet 'Data': this sheet is hidden"):
        assert read(save({"Cover": [["Year", 1991]], "Data": [HEADER, *ROWS]}, hidden=["Data"])) == ROWS


def test_a_fault_in_the_visible_sheet_does_not_bring_in_a_hidden_one(save):
    with pytest.raises(InputError, match="sheet 'Data', row 1: column 'catch' is missing"):
        read(save({"old": OLD, "Data": changed(1, 3, "taken")}, hidden=["old"]))


def test_a_second_visible_sheet_is_named(save):
    with pytest.warns(UserWarning, match="sheet 'old': 'Data' could be the table"):
        read(save({"old": OLD, "Data": [HEADER, *ROWS]}))
    assert read(save({"old": OLD, "Catches": [HEADER, *ROWS]})) == ROWS
    assert read(save({"By year": [["year", "catch"], [1990, 158]], "Data": [HEADER, *ROWS]})) == ROWS


def test_hidden_rows_are_read_and_counted(save):
    with pytest.warns(UserWarning, match=r"row 3: .*is hidden.*, but is read as data \(2 in all"):
        assert read(save([HEADER, *ROWS], hidden_lines=[3, 4, 9])) == ROWS
    assert read(save([[*HEADER, "note"], *ROWS], hidden_lines=["D", "F"])) == ROWS


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (3, 4, "=6+6", "row 3, column 'females': .*no stored"),
        (3, 2, '="S"', "row 3, column 'stratum': .*no stored"),
        (1, 4, '="females"', "row 1, column 5: .*no stored"),
        (3, 4, "#DIV/0!", "row 3, column 'females': #DIV/0! is a spreadsheet's error"),
        (3, 1, "#REF!", "row 3, column 'fishery': #REF! is a spreadsheet's error"),
        (3, 1, "#N/A", "row 3, column 'fishery': the value is missing"),
        (3, 3, ("57", "1"), "row 3, column 'catch': '57¹' is not a number: it seems to carry a footnote's mark"),
        (3, 1, ("coast", "a"), "row 3, column 'fishery': 'coastᵃ' seems to be 'coast' with a footnote's mark"),
    ],
)
def test_a_cell_that_holds_no_value(save, row, column, value, message):
    with pytest.raises(InputError, match=message):
        read(save(changed(row, column, value)))


def test_a_total_made_of_formulas_is_left_out(save):
    with pytest.warns(UserWarning, match="row 5: left out as a total"):
        assert read(save([HEADER, *ROWS, ["Total", "", "", "=SUM(D2:D4)", "=SUM(E2:E4)"]])) == ROWS


def rewritten(path, *edits):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            for old, new in edits:
                content = re.sub(old, new, content)
            archive.writestr(name, content)
    return path


def test_what_a_formula_has_stored(tmp_path):
    def females(stored, *edits):
        save_xlsx(path := tmp_path / "catches.xlsx", {"Data": changed(3, 4, "=6+6")}, (), (), ())
        return read(rewritten(path, (rb'<c r="E3".*?</c>', stored), *edits))[1][4]

    assert females(b'<c r="E3"><f>6+6</f><v>12</v></c>') == 12
    assert str(females(b'<c r="E3" t="str"><f>""</f><v></v></c>')) == "nan"
    assert females(b'<c r="E3"><f>6-6</f><v>0</v></c>', (b'fullCalcOnLoad="1"', b"")) == 0
    with pytest.raises(InputError, match="no stored value"):
        females(b'<c r="E3"><f>6+6</f><v>0</v></c>')


@pytest.mark.parametrize("edits", [[], [(rb"<dimension .*?/>", b"")]])
def test_a_large_sheet_is_refused_before_it_is_parsed(tmp_path, monkeypatch, edits):
    save_xlsx(path := tmp_path / "catches.xlsx", {"Data": [HEADER, *ROWS * 100]}, (), (), ())
    monkeypatch.setattr(grid, "MAX_CELLS", 1000)
    monkeypatch.setattr(workbook, "xlsx_sheets", None)
    with pytest.raises(InputError, match="larger than the limit"):
        read(rewritten(path, *edits))


def test_a_wrong_stated_size_refuses_nothing(tmp_path):
    save_xlsx(path := tmp_path / "catches.xlsx", {"Data": [HEADER, *ROWS]}, (), (), ())
    assert read(rewritten(path, (b"A1:E4", b"A1:XFD1048576"))) == ROWS


def test_strict_open_xml_is_read_like_any_other_workbook(tmp_path):
    save_xlsx(tmp_path / "usual.xlsx", {"Data": changed(3, 0, None)}, ["A2:A3"], (), ())
    with zipfile.ZipFile(tmp_path / "usual.xlsx") as usual, zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict:
        for name in usual.namelist():
            part = usual.read(name).replace(b"<workbook ", b'<workbook conformance="strict" ')
            for kind in (b"spreadsheetml", b"officeDocument"):
                part = part.replace(b"schemas.openxmlformats.org/%s/2006/" % kind, b"purl.oclc.org/ooxml/%s/" % kind)
            strict.writestr(name, part)
    assert read(tmp_path / "strict.xlsx") == ROWS

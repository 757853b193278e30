"""Files as people save them give the clean file's values, or an error that points at the cell."""

import io
import math
import zipfile

import openpyxl
import pandas as pd
import pytest

from whalecore import InputError
from whalecore.reader import Column, find_table, grid, read_table

COLUMNS = [
    Column("block", "label"),
    Column("year", "year"),
    Column("length_km", above=0),
    Column("cv", "ratio", above=0, at_most=5),
    Column("count", "count", required=False, blank=True),
    Column("mode", "label", required=False, blank=True, choices=("passing", "closing")),
]
CLEAN = "block,year,length_km,cv\nNordsjø,1990,31166.5,0.365\nNA,2001,1852,0.25\n"
VALUES = {"block": ["Nordsjø", "NA"], "year": [1990, 2001], "length_km": [31166.5, 1852], "cv": [0.365, 0.25]}


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", **kwargs):
        path = tmp_path / "effort.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return read_table(path, COLUMNS, name="effort", key=["block", "year"], **kwargs)

    return read


def assert_clean(table):
    for name, values in VALUES.items():
        assert table.frame[name].tolist() == (values if name == "block" else pytest.approx(values, rel=1e-12))


def workbook(sheets, formats=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cell, form in dict(formats).items():
        sheet[cell].number_format = form
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


ROWS = [list(VALUES), *map(list, zip(*VALUES.values(), strict=True))]
SAVED_AS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'block,year,length_km,cv\nNordsjø,1990,"31166,5","0,365"\nNA,2001,1852,"0,25"',
    "thousands commas": CLEAN.replace("31166.5", '"31,166.5"').replace("1852", '"1,852"'),
    "thousands points": "block;year;length_km;cv\nNordsjø;1990;31.166,5;0,365\nNA;2001;1.852;0,25",
    "thousands spaces": CLEAN.replace("31166", "31\u202f166").replace("1852", "1'852"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "title": "Effort, by block\n\nsep=,\n" + CLEAN,
    "empty rows and columns": "\n,,,\n" + "".join(f",{line},,\n,,,\n" for line in CLEAN.splitlines()),
    "case and spaces": CLEAN.replace("block,year,length_km,cv", " Block , YEAR ,Length (km), CV ").replace(",0", ", 0"),
    "column order": "cv,note,length_km,year,block\n0.365,x,31166.5,1990,Nordsjø\n0.25,,1852,2001,NA",
    "metres": CLEAN.replace("_km", " in m").replace("31166.5", "31166500").replace("1852", "1.852e6"),
    "nautical miles": CLEAN.replace("_km", "_nmi").replace("31166.5", repr(31166.5 / 1.852)).replace("1852", "1000"),
    "per cent heading": CLEAN.replace("cv", "CV (%)").replace("0.365", "36.5").replace("0.25", "25"),
    "per cent cells": CLEAN.replace("0.365", "36.5%").replace("0.25", "25 %"),
    "seasons": CLEAN.replace("1990", "1989/90").replace("2001", "2000–2001"),
    "repeated header": CLEAN.replace("NA,", "block,year,length_km,cv\n# second cruise\nNA,"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_ordinary_files(read, form):
    assert_clean(read(SAVED_AS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert_clean(read(CLEAN, encoding))


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("北太平洋の西部", "cp932"), ("南極", "utf-8"), ("001", "utf-8"), ("=1+1", "utf-8")],
)
def test_labels_stay_as_typed(read, label, encoding):
    assert read(CLEAN.replace("Nordsjø", label), encoding).frame.block[0] == label


WESTERN = (
    "Nordsjø|Øst|Vesterålen|Ærø|Göteborg|Bahía|Año|São Tomé|été|d’Urville|Ísafjörður|NORÐUR|Weißwal|Bryde’s|Hawai’i|"
    "N–S|1989–90|“A”|70°N|km²|±5|35‰|Lošinj|Šibenik|cœur|¿Qué?|CAMÕES|45’N|„Nord“|¾ mile"
)


@pytest.mark.parametrize("label", WESTERN.split("|"))
def test_one_western_label_among_plain_ones(read, label):
    assert read(CLEAN.replace("Nordsjø", f"Area {label}"), "cp1252").frame.block[0] == f"Area {label}"


@pytest.mark.parametrize(("label", "encoding"), [("Баренцево море", "cp1251"), ("Øst", "mac_roman"), ("南", "cp932")])
def test_any_encoding_may_be_named(tmp_path, label, encoding):
    (path := tmp_path / "blocks.csv").write_bytes(f"block\n{label}\n".encode(encoding))
    assert read_table(path, [Column("block", "label")], encoding=encoding).frame.block.tolist() == [label]
    for wrong in ("utf-8", "no such thing"):
        with pytest.raises(InputError, match="blocks.csv: .* name its encoding with encoding="):
            read_table(path, [Column("block", "label")], encoding=wrong)


def test_data_frames_with_or_without_an_index():
    frame = pd.DataFrame(VALUES).assign(count=pd.array([3, None], dtype="Int64"))
    for source in (frame, frame.set_index(["block", "year"])):
        table = read_table(source, COLUMNS)
        assert_clean(table)
        assert table.frame["count"][0] == 3 and math.isnan(table.frame["count"][1])


def test_a_workbook_is_searched_for_its_table(read):
    assert_clean(read(workbook({"Notes": [["Cruise report"]], "Data": [["Title"], [], *ROWS]}, {"D4": "0.0%"})))


def test_a_workbook_keeps_the_zeros_that_it_shows(read):
    content = workbook({"Data": [ROWS[0], [1, 1990, 5, 0.1]]}, {"A2": "000"})
    assert read(content).frame.block.tolist() == ["001"]


def test_of_two_likely_sheets_only_the_named_one_is_taken(read):
    assert_clean(read(workbook({"old": ROWS[:2], "Effort": ROWS})))
    with pytest.raises(InputError, match="sheets old, new could"):
        read(workbook({"old": ROWS[:2], "new": ROWS}))


def test_the_old_excel_format(read):
    xlwt = pytest.importorskip("xlwt")
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for number, row in enumerate(ROWS):
        for column, value in enumerate(row):
            sheet.write(number, column, value)
    book.save(content)
    assert_clean(read(content.getvalue()))


FAULTS = [
    (CLEAN.replace("1852", "0"), "row 3, column 'length_km': must be above 0, not 0"),
    ("Title\n\n" + CLEAN.replace("1852", "-4"), "row 5, column 'length_km': must be above 0"),
    (CLEAN.replace("1852", ""), "row 3, column 'length_km': the value is missing"),
    (CLEAN.replace("1852", "18S2"), "row 3, column 'length_km': '18S2' is not a number"),
    (CLEAN.replace("1852", "inf"), "row 3, column 'length_km': 'inf' is not a number"),
    (CLEAN.replace("1852", "5%"), "row 3, column 'length_km': a value in per cent"),
    (CLEAN.replace("NA", ""), "row 3, column 'block': the value is missing"),
    (CLEAN.replace("0.25", "25"), "row 3, column 'cv': must be at most 5, not 25; if it is in per cent"),
    (CLEAN.replace("2001", "2001.5"), "row 3, column 'year': must be a whole number"),
    (CLEAN.replace("2001", "1e99"), "row 3, column 'year': 1e99 is too large"),
    (CLEAN.replace("2001", "1996/01"), "row 3, column 'year': '1996/01' is neither a year nor a season"),
    (CLEAN + "nordsjø,1990,31166.5,0.365", "row 4, column 'year': repeats row 2"),
    (CLEAN.replace("31166.5", "31,166.5"), "row 2, column 5: the header names only 4 columns"),
    (CLEAN.replace("_km", ""), "If it is 'length', the heading must end in a known unit"),
    (CLEAN.replace("cv", "sd"), "row 1: column 'cv' is missing"),
    (CLEAN.replace("cv", "cv,CV"), "row 1: columns 'cv' and 'CV' both give cv"),
    ("block,year,length_km,cv,mode\nA,1,1,1,chasing", "row 2, column 'mode': 'chasing' is not one of passing, closing"),
    ("block\tyear\tlength_km\tcv\nA\t1990\t31,166\t1", "row 2, column 'length_km': '31,166' could be 31166 or 31.166"),
    ("block;year;length_km;cv\nA;1990;31.166;1", "row 2, column 'length_km': '31.166' could be 31166 or 31.166"),
    (CLEAN.replace(",1990", ',"1990') + CLEAN, "row 2: a quotation mark is never closed"),
    (CLEAN.splitlines()[0], "there are no rows below the header in row 1"),
    ("", "the table is empty"),
    (b"\x89PNG\r\n\x1a\n\0 and so on, for a while", "neither text nor an Excel workbook"),
    (b"PK\x03\x04 cut short", "not a readable Excel workbook"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS)
def test_a_fault_is_named_with_its_place(read, content, message):
    with pytest.raises(InputError) as error:
        read(content)
    assert "effort.csv" in str(error.value) and message in str(error.value)


def test_an_extra_column_is_judged_only_when_a_formula_uses_it(read):
    rows = [f"B{at};1990;1;1;{at},5;{'2o' if at == 3 else at};{'x' * (at != 2)};0{at};{at}%;1;2" for at in range(6)]
    table = read("\n".join(["block;year;length_km;cv;Sea Ice;depth;team;code;share;twin;twin", *rows]))
    assert table.covariate("sea_ice").tolist() == [0.5, 1.5, 2.5, 3.5, 4.5, 5.5]
    assert table.covariate("code")[1] == "01"
    assert table.covariate("share")[2] == 0.02
    faults = {
        "depth": "row 5, column 'depth': '2o' is not a number",
        "team": "row 4, column 'team': the value is missing",
        "twin": "two columns have this name",
        "wind": "there is no column 'wind'",
    }
    for column, message in faults.items():
        with pytest.raises(InputError, match=message):
            table.covariate(column)


def test_sources_that_are_no_table(tmp_path):
    with pytest.raises(InputError, match="absent.csv: cannot be read"):
        read_table(tmp_path / "absent.csv", COLUMNS)
    with pytest.raises(InputError, match="a file's .*pandas data.*, not list"):
        read_table(ROWS, COLUMNS)


@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 1000), ("MAX_ROWS", 10), ("MAX_CELLS", 100)])
def test_size_limits(read, monkeypatch, limit, value):
    monkeypatch.setattr(grid, limit, value)
    with pytest.raises(InputError, match="larger than the limit"):
        read(CLEAN + "".join(f"B{at},1990,1,1\n" for at in range(100)))


def test_a_workbook_is_measured_before_it_is_unpacked(read, monkeypatch):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 100_000)
    monkeypatch.setattr(grid, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to"):
        read(content.getvalue())


def test_finding_a_table_in_a_folder(tmp_path):
    (tmp_path / "Effort.XLSX").touch()
    assert find_table(tmp_path, "effort").name == "Effort.XLSX"
    assert find_table(tmp_path, "blocks", required=False) is None
    with pytest.raises(InputError, match="blocks.csv .* is missing; the folder holds Effort.XLSX"):
        find_table(tmp_path, "blocks")
    (tmp_path / "effort.csv").touch()
    with pytest.raises(InputError, match="both hold the effort"):
        find_table(tmp_path, "effort")
    with pytest.raises(InputError, match="no such folder"):
        find_table(tmp_path / "absent", "effort")

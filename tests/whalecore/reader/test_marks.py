"""Marks and codes are not read as values, and values that resemble them are."""

from pathlib import Path

import pandas as pd
import pytest

from whalecore import InputError
from whalecore.reader import Column, grid, numerals, read_matrix, read_table

pytestmark = pytest.mark.filterwarnings("error")

ESTIMATE, YEAR, CV = Column("estimate"), Column("year", "year"), Column("cv", "ratio")
BLOCK, TRACK = Column("block", "label"), Column("track", "label", marks=numerals.MISSING)
DISTANCE = Column("distance_m", blank=True, at_least=0)
SHARED = Path(__file__).parents[4] / "shared" / "data"


def read(column, cells, heading=None):
    frame = pd.DataFrame({"n": range(len(cells)), heading or column.name: cells})
    return read_table(frame, [Column("n"), column]).frame[column.name].tolist()


def covariate(cells):
    return read_table(pd.DataFrame({"n": range(len(cells)), "x": cells}), [Column("n")]).covariate("x").tolist()


@pytest.mark.parametrize("cell", ["31166¹", "¹31166", "31166*", "31166 †", "31166a", "31166 (1)", "311₂", "31①", "10³"])
def test_a_marked_number_is_refused_everywhere(cell):
    with pytest.raises(InputError, match="row 2, column 'estimate': .* footnote's mark"):
        read(ESTIMATE, ["5", cell])
    with pytest.raises(InputError, match="footnote's mark"):
        read_matrix(pd.DataFrame([["4", "1"], ["1", cell]], list("ab"), list("ab")))
    with pytest.raises(InputError, match="row 4, column 'x'"):
        covariate(["1", "2", "3", cell])


def test_other_digits():
    assert read(ESTIMATE, ["１２３", "٣"]) == [123, 3]
    with pytest.raises(InputError, match="'3½' is not a number"):
        read(ESTIMATE, ["3½"])
    with pytest.raises(InputError, match="'2¹' is not a number"):
        covariate(["1", "2¹"])
    with pytest.raises(InputError, match="spreadsheet's error"):
        covariate(["calm", "#REF!"])


def test_a_label_with_a_footnote():
    for marked in ("East†", "East¹", "‡ east"):
        with pytest.raises(InputError, match="row 2, column 'block': .* seems to be 'East' with a footnote's mark"):
            read(BLOCK, ["East", marked])
        with pytest.raises(InputError, match="footnote's mark"):
            covariate(["East", marked])
    with pytest.warns(UserWarning, match="seems to be 'A' with a footnote"):
        assert read(BLOCK, ["A", "A*"]) == covariate(["A", "A*"]) == ["A", "A*"]
    assert read(BLOCK, ["East†", "West", "*", "#1"]) == ["East†", "West", "*", "#1"]


@pytest.mark.parametrize("mark", ["NA", "N/A", "nan", "<NA>", "NULL", "None", "-", "#N/A"])
def test_a_mark_means_no_value_only_where_the_column_says_so(mark):
    assert read(Column("whale", "label", blank=True, marks=numerals.MISSING), ["7", mark, mark]) == ["7", "", ""]
    assert read(Column("whale", "label", blank=True), ["7", mark])[1] == ("" if mark == "#N/A" else mark)


def test_na_may_be_a_name():
    assert read(BLOCK, ["NA", "1", "NA"]) == ["NA", "1", "NA"]
    assert read(TRACK, ["NA", "NB"]) == ["NA", "NB"]
    assert covariate(["NA", "NP", "none"]) == ["NA", "NP", "none"]


def test_na_where_there_must_be_a_label():
    with pytest.raises(InputError, match="row 2, column 'track': the value is missing"):
        read(TRACK, ["1", "NA", "NA"])
    with pytest.raises(InputError, match="row 2, column 'x': the value is missing"):
        covariate(["calm", "NA", "rough"])


def test_codes_for_no_value():
    with pytest.warns(UserWarning, match=r"row 2, .* -999 .*taken as.* \(2 in all"):
        assert str(read(DISTANCE, [300, -999, -999])) == "[300.0, nan, nan]"
    with pytest.raises(InputError, match="row 4, .* 9999 looks like a code"):
        read(DISTANCE, [300, 900, 2500, 9999, 9999])
    with pytest.raises(InputError, match="row 4, column 'x': 99 looks like a code"):
        covariate([1, 4, 2, 99])
    with pytest.raises(InputError, match="-999 looks like a code"):
        covariate([1.5, -1, 2, -999])
    assert read(DISTANCE, [300, 99, 999, 2500]) == [300, 99, 999, 2500]
    assert covariate([-200, -999, -3000, -50]) == [-200, -999, -3000, -50]


@pytest.mark.parametrize("year", [97, 0, 199, 9999, 19977])
def test_a_year_with_the_wrong_number_of_digits(year):
    with pytest.raises(InputError, match=f"row 2, column 'year': {year} stands among years such as 1990"):
        read(YEAR, [1990, year, 2001])


def test_years_counted_another_way():
    for years in ([1, 2, 3], list(range(120)), [85, 97], list(range(1, 2001, 100))):
        assert read(YEAR, years) == years
    with pytest.raises(InputError, match="row 3, .* two digits"):
        read(YEAR, [97, 99, 2])


def test_fractions_under_a_heading_in_per_cent():
    with pytest.raises(InputError, match=r"row 2, column 'CV \(%\)': 0.25 looks like a fraction"):
        read(CV, [30, 0.25], "CV (%)")
    assert read(CV, ["30", "0.5%"], "CV (%)") == [0.3, 0.005]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("first", ["Stratum", "Block name"])
def test_a_missing_column_lists_the_headings_as_their_owner_sees_them(tmp_path, separator, first):
    content = f"Survey of 1995\n{first},Yr,N hat\nNorth Sea,1990,12.5\nWest,1995,7\n".replace(",", separator)
    (path := tmp_path / "estimates.csv").write_text(content)
    missing = "; ".join(f"column '{name}' is missing" for name in ("block", "year", "estimate"))
    with pytest.raises(InputError, match=f"row 2: {missing}; the header has '{first}', 'Yr', 'N hat'; "):
        read_table(path, [BLOCK, YEAR, ESTIMATE])


@pytest.mark.parametrize(
    ("row", "encoding"),
    [
        ("A,1,2\n", "utf-8"),
        ("A;1;2;;;;\r", "utf-16"),
        ('"A, B,\nC",1,2\r\n,,\n', "cp1252"),
        ("A   1   2\n", "utf-8"),
        ('A,1,"2",""\n', "utf-8"),
    ],
)
def test_the_limit_counts_cells_and_not_separators(tmp_path, monkeypatch, row, encoding):
    header = row[row.index("1") - 1].join(["block", "year", "estimate"])
    (path := tmp_path / "estimates.csv").write_bytes((f"{header}\n" + row * 200).encode(encoding))
    monkeypatch.setattr(grid, "MAX_CELLS", 603)
    assert len(read_table(path, [BLOCK, YEAR, ESTIMATE]).frame) == 200
    monkeypatch.setattr(grid, "MAX_CELLS", 602)
    with pytest.raises(InputError, match="larger than the limit"):
        read_table(path, [BLOCK, YEAR, ESTIMATE])


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real files are not part of the project")
def test_real_files_raise_no_false_alarm():
    known = [BLOCK, Column("area", "label"), YEAR, ESTIMATE, CV, Column("catch", "count"), DISTANCE]
    optional = [Column(column.name, column.kind, required=False, blank=True) for column in known]
    for path in SHARED.glob("*.csv"):
        table, plain = read_table(path, optional), pd.read_csv(path)
        assert len(table.frame) == len(plain) and not table.notes

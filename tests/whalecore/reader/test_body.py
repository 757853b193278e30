"""Totals, notes and units are left out with a count, and real rows that resemble them stay."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from whalecore import InputError
from whalecore.reader import Column, numerals, read_matrix, read_table

pytestmark = pytest.mark.filterwarnings("error")

BLOCK, YEAR = Column("block", "label"), Column("year", "year")
STRATUM = Column("stratum", "label", blank=True, marks=numerals.MISSING)
FORMATS = {
    "blocks": ([BLOCK, Column("area_km2", above=0, adds_up=True)], ["block"]),
    "effort": (
        [BLOCK, Column("leg", "label"), Column("length_km", above=0, adds_up=True), Column("speed_kn")],
        ["block", "leg"],
    ),
    "sightings": ([BLOCK, Column("track", "label"), Column("time_s"), Column("distance_m", blank=True)], []),
    "estimates": ([BLOCK, YEAR, Column("estimate", above=0, adds_up=True), Column("cv", "ratio")], ["block", "year"]),
    "catches": (
        [YEAR, STRATUM, *(Column(name, "count", adds_up=True) for name in ("catch", "females", "males"))],
        ["year", "stratum"],
    ),
}
ESTIMATES = "block,year,estimate,cv\nE,1990,1203,0.2\nW,1990,3411,0.3\nE,1995,1507,0.2\nW,1995,2876,0.3\n"
EFFORT = "block,leg,length_km,speed_kn\nE,1,20,10\nE,2,20,10\nW,1,20,10\nW,2,20,10\n"
CATCHES = "year,stratum,catch,females,males\n1990,N,100,30,10\n1990,S,100,20,9\n"


@pytest.fixture
def read(tmp_path):
    def read(source, kind="estimates"):
        if isinstance(source, str):
            (tmp_path / "table.csv").write_text(source, encoding="utf-8")
            source = tmp_path / "table.csv"
        return read_table(source, FORMATS[kind][0], key=FORMATS[kind][1]).frame

    return read


@pytest.mark.parametrize(
    "word",
    [
        "Total",
        "TOTAL:",
        "Sub-total",
        "Total North",
        "North total",
        "Sum",
        "All",
        "All blocks",
        "I alt",
        "Итого",
        "合計",
    ],
)
def test_totals_by_year_are_left_out_and_counted(read, word):
    with pytest.warns(UserWarning, match=r"row 6: left out as a total \(2 in all") as caught:
        found = read(ESTIMATES + f"{word},1990,4610,0.1\n{word},1995,4383,0.1\n")
    assert found.equals(read(ESTIMATES)) and caught[0].filename == __file__


@pytest.mark.parametrize(
    ("kind", "clean", "row"),
    [
        ("estimates", ESTIMATES, "E,Total,2710,0.1"),
        ("estimates", ESTIMATES, "E,Mean,1355,0.1"),
        ("estimates", ESTIMATES, "Total,,8997,"),
        ("estimates", ESTIMATES, ",1995,4383,0.1"),
        ("estimates", ESTIMATES, ",,8997,"),
        ("effort", EFFORT, "W,all,40,10"),
        ("effort", EFFORT, "W,,40,"),
        ("catches", CATCHES, "1990,,200,50,19"),
        ("catches", CATCHES, "1990,NA,200,50,19"),
        ("catches", CATCHES, "1990,Both,200,50,19"),
        ("sightings", "block,track,time_s,distance_m\nE,1,5,300\n", "Total,1,,"),
    ],
)
def test_other_totals(read, kind, clean, row):
    with pytest.warns(UserWarning, match="left out as a total"):
        assert read(clean + row, kind).equals(read(clean, kind))


@pytest.mark.parametrize("row", ["Total,1990,77,0.1", "Mean,1990,2307,0.1", "Total,1995,5000,0.1", "All,1995,5000,0.1"])
def test_a_total_that_does_not_add_up_is_refused(read, row):
    with pytest.raises(InputError, match="row 6, column 'block': .* a summary of other rows, but is not their sum"):
        read(ESTIMATES + row)


def test_sums_under_a_name_of_their_own_are_judged_by_their_chance(read):
    sums = "Antarctic,1990,4614,0.1\nAntarctic,1995,4383,0.1\n"
    with pytest.warns(UserWarning, match="the rows of 'Antarctic' .*beside them"):
        assert len(read(ESTIMATES + sums)) == 6
    with pytest.raises(InputError, match=r"row 6, column 'block': the rows of 'Antarctic' equal .*\(3 in all"):
        read(ESTIMATES + sums + "E,2000,1311,0.2\nW,2000,3002,0.3\nAntarctic,2000,4313,0.1")


@pytest.mark.parametrize("name", ["Totten", "All Saints", "Summer Isles", "Soma Bay", "ALL", "NA", "Notes Bank"])
def test_a_real_block_stays(read, name):
    assert read(ESTIMATES + f"{name},1990,2500,0.1").block.iloc[-1] == name
    assert len(read(EFFORT + f"{name},1,20,10\n{name},2,20,10", "effort")) == 6


def test_rows_that_only_resemble_totals_stay(read):
    levels = pd.DataFrame({"sight": ["good", "average"] * 3, "ice": ["none", "part", "total"] * 2, "block": "E"})
    assert len(read(levels.assign(leg=range(6), length_km=[10, 10, 20, 5, 7, 9], speed_kn=10), "effort")) == 6
    assert len(read("block,year,estimate,cv\nTotal,1990,100,0.1\nTotal,1991,100,0.1\nTotal,1992,200,0.1")) == 3
    assert len(read("block,area_km2\nE,5000\nW,5000\nN,10000", "blocks")) == 3
    assert len(read(CATCHES + "1990,,150,0,0\n1991,All,200,40,20", "catches")) == 4
    assert len(read("year,stratum,catch,females,males\n1990,N,9,0,0\n1990,S,9,0,0\n1990,,18,0,0", "catches")) == 3


@pytest.mark.parametrize(
    "note",
    [
        "* provisional",
        "¹ Revised",
        "a) revised",
        "Source: IWC",
        "Note: E, W, and so on, as in 1990, roughly",
        "Estimates for 1995 are provisional",
        "1 Revised after the cruise",
        "†,revised",
    ],
)
@pytest.mark.parametrize("separator", ",; ")
def test_a_footnote_is_left_out_and_counted(read, note, separator):
    with pytest.warns(UserWarning, match=r"row 6: left out as a note \(1 in all"):
        assert read(ESTIMATES.replace(",", separator) + note).equals(read(ESTIMATES))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Northern", "row 6, .* holds only 'Northern', .*subheading or"),
        (",1995,999,0.1", "row 6, column 'block': the value is missing"),
        ("North Sea East,1995,,", "row 6, column 'estimate': the value is missing"),
        ("*N,1995,12o4,0.1", "'12o4' is not a number"),
    ],
)
def test_a_faulty_row_of_data_is_not_left_out(read, row, message):
    with pytest.raises(InputError, match=message):
        read(ESTIMATES + row)


@pytest.mark.parametrize(
    ("kind", "clean", "units", "agrees"),
    [
        ("effort", EFFORT, ",,km,knots", True),
        ("effort", EFFORT, "name,no.,(km),-", True),
        ("estimates", ESTIMATES, ",,whales,", True),
        ("effort", EFFORT, ",,nmi,kn", False),
        ("effort", EFFORT, ",,cables,kn", False),
        ("effort", EFFORT, ",,(miles),", False),
        ("estimates", ESTIMATES, ",,,%", False),
        ("estimates", ESTIMATES, ",,thousands,", False),
        ("estimates", ESTIMATES.replace("cv", "cv (%)"), ",,,fraction", False),
    ],
)
def test_a_row_of_units(read, kind, clean, units, agrees):
    text = clean.replace("\n", f"\n{units}\n", 1)
    if agrees:
        with pytest.warns(UserWarning, match="row 2: left out"):
            assert read(text, kind).equals(read(clean, kind))
    else:
        with pytest.raises(InputError, match="row 2, column .* seems to.*, but"):
            read(text, kind)


def test_a_row_of_units_that_we_do_not_know(read):
    with pytest.raises(InputError, match="row 2, .* seems to"):
        read(EFFORT.replace("\n", "\n,,cables,slow\n", 1), "effort")


def test_rows_of_nothing_but_missing_marks(read):
    with pytest.warns(UserWarning, match=r"row 6: left out.* \(2 in all"):
        assert read(ESTIMATES + "NA,NA,NA,NA\n,,-,-").equals(read(ESTIMATES))


def test_a_note_under_a_matrix_is_counted(tmp_path):
    (path := tmp_path / "covariance.csv").write_text(",a,b\na,4,1\nb,1,9\n# checked\nFrom the bootstrap")
    with pytest.warns(UserWarning, match="row 5: left out as a note"):
        assert read_matrix(path).frame.to_numpy().tolist() == [[4, 1], [1, 9]]


SPACED = [Column("time_s"), *(Column(name, blank=True) for name in ("distance_m", "angle_deg", "size"))]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("aligned", [False, True])
def test_empty_fields_in_space_separated_text(tmp_path, seed, aligned):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(1, 90, (20, 4)).astype(float), columns=[column.name for column in SPACED])
    frame.iloc[1:, 1:] = frame.iloc[1:, 1:].mask(rng.random((19, 3)) < 0.3)
    text = frame.to_string(index=False, na_rep="") if aligned else frame.to_csv(sep=" ", index=False)
    (path := tmp_path / "sightings.txt").write_text(text, encoding="utf-8", newline="")
    pd.testing.assert_frame_equal(read_table(path, SPACED).frame, frame)


def test_a_short_row_whose_gap_cannot_be_placed(tmp_path):
    (path := tmp_path / "sightings.txt").write_text(
        "time_s distance_m angle_deg size note\n1 2 3 4 calf\n5 6 7 8\n9 3 1"
    )
    with pytest.warns(UserWarning, match="row 4: .*has fewer"):
        read_table(path, SPACED)


def made_up(kind, rng):
    """A table of one format, the column that splits it into groups, and the label that a total would replace."""
    size = int(rng.integers(2, 5))
    names, groups = np.tile(list("PQRS")[:size], 3), np.repeat([1990, 1995, 2000], size)
    amount = rng.integers(100, 900, 3 * size)
    females, males = rng.binomial(amount, 0.3), rng.binomial(amount, 0.2)
    tables = {
        "blocks": {"block": [f"B{at}" for at in range(3 * size)], "area_km2": amount},
        "effort": {"block": groups.astype(str), "leg": names, "length_km": amount, "speed_kn": 10},
        "sightings": {"block": groups.astype(str), "track": names, "time_s": amount, "distance_m": 2 * amount},
        "estimates": {"block": names, "year": groups, "estimate": amount, "cv": 0.2},
        "catches": {"year": groups, "stratum": names, "catch": amount, "females": females, "males": males},
    }
    label = {"effort": "leg", "sightings": "track", "catches": "stratum"}.get(kind, "block")
    return pd.DataFrame(tables[kind]), size, label


def in_some_form(frame, folder, rng):
    form = rng.choice(["frame", "xlsx", ",", ";", "\t", " "])
    if form == "xlsx":
        frame.to_excel(folder / "table.xlsx", index=False)
    elif form != "frame":
        frame.to_csv(folder / "table.txt", sep=str(form), index=False)
    return {"frame": frame, "xlsx": folder / "table.xlsx"}.get(form, folder / "table.txt")


@pytest.mark.parametrize("kind", FORMATS)
def test_any_added_total_or_footnote_is_left_out_with_a_warning(read, tmp_path, kind):
    rng = np.random.default_rng(1)
    amounts = [column.name for column in FORMATS[kind][0] if column.adds_up]
    for _ in range(25):
        clean, size, label = made_up(kind, rng)
        rows, start = clean.to_dict("records"), size * int(rng.integers(3))
        word = str(rng.choice(["Total", "Subtotal", "Total North", "Sum", "Totalt", *(["All"] if amounts else [])]))
        if kind in ("effort", "estimates", "catches") and rng.random() < 0.2:
            word = ""
        added = [
            (
                start + size,
                (rows[start] if amounts else {}) | {label: word, **clean[start : start + size][amounts].sum()},
            ),
            (len(rows), {clean.columns[0]: word or "Total", **clean[amounts].sum()}),
            (0, {clean.columns[0]: word or "Total", **clean[amounts].sum()}),
            (int(rng.integers(len(rows) + 1)), {rng.choice(clean.columns): "* Revised after the cruise"}),
        ]
        rows.insert(*added[rng.integers(4)])
        with pytest.warns(UserWarning, match="left out"):
            found = read(in_some_form(pd.DataFrame(rows, columns=clean.columns, dtype=object), tmp_path, rng), kind)
        pd.testing.assert_frame_equal(found, read(clean, kind))


@pytest.mark.parametrize("kind", FORMATS)
def test_no_merged_range_changes_a_table_in_silence(read, tmp_path, kind):
    rng = np.random.default_rng(2)
    for _ in range(20):
        shown = made_up(kind, rng)[0].astype(object)
        top, left = int(rng.integers(len(shown) - 2)), int(rng.integers(shown.shape[1]))
        bottom = top + int(rng.integers(1, 3))
        shown.iloc[top : bottom + 1, left] = shown.iloc[top, left]
        book = openpyxl.Workbook()
        for row in [list(shown), *shown.to_numpy().tolist()]:
            book.active.append(row)
        book.active.merge_cells(start_row=top + 2, end_row=bottom + 2, start_column=left + 1, end_column=left + 1)
        book.save(tmp_path / "table.xlsx")
        if FORMATS[kind][0][left].adds_up or (FORMATS[kind][1] and shown.duplicated(FORMATS[kind][1]).any()):
            with pytest.raises(InputError, match="merged over|repeats row"):
                read(tmp_path / "table.xlsx", kind)
        else:
            pd.testing.assert_frame_equal(read(tmp_path / "table.xlsx", kind), read(shown, kind))

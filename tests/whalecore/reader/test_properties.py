"""Any input gives a table or an InputError, and what was written is what is read."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from whalecore import InputError
from whalecore.reader import Column, read_matrix, read_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COLUMNS = [Column("block", "label"), Column("year", "year"), Column("area_km2", above=0)]
CLEAN = b"block,year,area_km2,ice\nblock,1990,12.5,1\nyear,1991,3,2\n"
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
awkward = st.sampled_from(['"', "1,234", "1.234", "1e999", "1989/90", "NA", "%", "٣", "²", "block", "year", "-0", "\0"])
cells = awkward | st.text(max_size=4) | st.floats() | st.integers() | st.none() | st.booleans() | st.dates()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


def assert_read_or_refused(source, name):
    try:
        frame = read_table(source, COLUMNS, key=["block", "year"]).frame
        assert len(frame) and (frame.area_km2 > 0).all() and np.isfinite(frame.area_km2).all()
    except InputError as error:
        assert name in str(error)
    try:
        matrix = read_matrix(source).frame
        assert list(matrix.index) == list(matrix.columns) and np.isfinite(matrix.to_numpy()).all()
    except InputError as error:
        assert name in str(error)


@seeded
@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 9), st.binary(max_size=4)), max_size=4))
def test_a_damaged_file(path, edits):
    content = CLEAN
    for start, length, inserted in edits:
        content = content[:start] + inserted + content[start + length :]
    path.write_bytes(content)
    assert_read_or_refused(path, path.name)


@seeded
@given(st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", CLEAN]), st.binary(max_size=60))
def test_any_bytes(path, start, rest):
    path.write_bytes(start + rest)
    assert_read_or_refused(path, path.name)


@seeded
@given(st.lists(st.tuples(cells, cells, cells, cells), max_size=4))
def test_any_cells_in_a_data_frame(rows):
    assert_read_or_refused(pd.DataFrame(rows, columns=["block", "year", "area_km2", "ice"], dtype=object), "data frame")


@seeded
@given(
    st.lists(st.integers(1, 10**9), min_size=1, max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_numbers_survive_every_dialect(path, hundredths, separator, marks, encoding):
    written = [f"{value / 100:,.2f}".translate({ord("."): marks[0], ord(","): marks[1]}) for value in hundredths]
    text = io.StringIO()
    rows = [("Å, east", 1990, area) for area in written]
    csv.writer(text, delimiter=separator).writerows([("Block", "Year", "Area (km²)"), *rows])
    path.write_bytes(text.getvalue().encode(encoding))
    frame = read_table(path, COLUMNS).frame
    assert frame.area_km2.tolist() == [value / 100 for value in hundredths]
    assert set(frame.block) == {"Å, east"}

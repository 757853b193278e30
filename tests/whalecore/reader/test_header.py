"""``columns=`` finds a file's own headings, in their own units."""

import pandas as pd
import pytest

from whalecore import InputError
from whalecore.reader import Column, read_table, refuse_unused

COLUMNS = [
    Column("block", "label"),
    Column("length_km", above=0),
    Column("cv", "ratio", required=False),
    Column("area_km2", required=False),
    Column("speed_kn", required=False),
    Column("region", "label", required=False),
]


def read(mapping, values, columns=COLUMNS):
    table = read_table(pd.DataFrame([values]), columns, renamed=mapping)
    refuse_unused(mapping, table)
    return table.frame.iloc[0].to_dict()


def test_headings_match_loosely_in_any_script(tmp_path):
    (path := tmp_path / "effort.csv").write_text("Рейс 4\nРАЙОН;Dist. run;Bft\nA;2,5;3\nB;-1;4", encoding="utf-8")
    mapping = {"block": "район", "length_nmi": "dist_run", "Sea state": "BFT"}
    with pytest.raises(InputError, match="row 4, column 'Dist. run': must be above 0"):
        read_table(path, COLUMNS, renamed=mapping)
    path.write_text("РАЙОН;Dist. run;Bft\nA;2,5;3", encoding="utf-8")
    found = read_table(path, COLUMNS, renamed=mapping).frame.iloc[0].to_dict()
    assert found == {"block": "A", "length_km": pytest.approx(4.63), "sea_state": 3}


def test_a_mapped_heading_wins_and_headings_may_swap():
    values = {"block": "a", "region": "b", "length_km": 1, "length_m": 7, "Run": 2}
    found = read({"block": "region", "region": "block", "length_km": "Run"}, values)
    assert found == {"block": "b", "region": "a", "length_km": 2}


def test_one_heading_may_serve_two_names():
    assert read({"block": "S", "region": "S"}, {"S": "a", "length_km": 1}) == {
        "block": "a",
        "length_km": 1,
        "region": "a",
    }


@pytest.mark.parametrize(
    ("name", "heading", "read_as", "value"),
    [
        ("length_km", "Dist (nmi)", "length_km", 18.52),
        ("length_nmi", "Dist, km", "length_km", 10),
        ("length_km", "DistNM", "length_km", 18.52),
        ("length_km", "distnmi", "length_km", 18.52),
        ("length_km", "Dist (m) on effort", "length_km", 0.01),
        ("length_km", "Nautical miles run", "length_km", 18.52),
        ("length_nmi", "Miles", "length_km", 18.52),
        ("length_km", "M track", "length_km", 10),
        ("area_km2", "Size (n.mi²)", "area_km2", 10 * 1.852**2),
        ("area_km2", "Size (nmi)", "area_km2", 10 * 1.852**2),
        ("speed_kn", "SOG (km/h)", "speed_kn", 10 / 1.852),
        ("cv", "Precision %", "cv", 0.1),
        ("cv_percent", "Precision", "cv", 0.1),
        ("swell_m", "Swell (ft)", "swell_m", 3.048),
    ],
)
def test_the_unit_of_the_files_heading_is_honoured(name, heading, read_as, value):
    assert read({name: heading}, {"block": "a", "length_km": 1, heading: 10})[read_as] == pytest.approx(value)


@pytest.mark.parametrize(
    ("heading", "cause"),
    [
        ("Miles", "nautical or statute"),
        ("Run (1000 km)", "multiple"),
        ("km or nmi", "more than one"),
        ("%", "per cent"),
    ],
)
def test_a_unit_that_is_not_plain_is_refused(heading, cause):
    with pytest.raises(InputError, match=cause):
        read({"length_km": heading}, {"block": "a", heading: 10})


def test_none_ignores_a_column():
    values = {"block": "a", "length_km": 1, "CV (%)": "poor", "Notes": "x"}
    assert read({"cv": None, "notes": None}, values) == {"block": "a", "length_km": 1}


@pytest.mark.parametrize("entry", [{"vessel": "platform"}, {"platform": None}])
def test_one_mapping_serves_several_files(entry):
    mapping = {"block": ["Stratum", "Area"], "length_km": "Dist", "distance_m": "Dist"} | entry
    effort = pd.DataFrame([{"Stratum": "a", "Dist": 5, "platform": "ship"}])
    seen = pd.DataFrame([{"Area": "a", "Dist": 300, "platform": "A"}])
    known = [COLUMNS[0], Column("distance_m"), Column("platform", "label")]
    tables = read_table(effort, COLUMNS, renamed=mapping), read_table(seen, known, renamed=mapping)
    refuse_unused(mapping, *tables)
    assert list(tables[0].frame) == ["block", "length_km", *(["vessel"] if "vessel" in entry else [])]
    assert tables[1].frame.iloc[0].to_dict() == {"block": "a", "distance_m": 300, "platform": "A"}


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"Run": "length_km"}, "reversed, put our name first: {'length_km': 'Run'}"),
        ({"length_km": "Run", "Zone": "region"}, "no column 'region' .* reversed"),
        ({"length_km": "Rum"}, "'length_km' is missing; .* under 'Rum'; the header has 'block', 'Run'"),
        ({"length_km": "Run", "cv": ["x", "y"]}, "no column 'x' or 'y' to read as 'cv' in the table data frame"),
        ({"length_km": "Run", "block": None}, "no column 'block' that can be ignored"),
        ({"length_km": "Run", "length_m": "Zone"}, "both give length_km"),
        ({"length_km": "Run", "cv": "N."}, "columns 'n' and 'N' both give cv"),
        (None, "say which with columns={'length_km': ...}"),
        (["Run"], "must be a dictionary"),
        ({1: "Run"}, "1 is not"),
        ({"length_km": 1}, "must map to a heading"),
        ({"length_km": []}, "must map to a heading"),
        ({"length_km": ["Run", None]}, "must map to a heading"),
    ],
)
def test_a_faulty_mapping(mapping, message):
    with pytest.raises(InputError, match=message):
        read(mapping, {"block": "a", "Run": 1, "Zone": "z", "n": 1, "N": 2})

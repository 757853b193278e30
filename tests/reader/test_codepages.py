"""Files that are not Unicode: the right label, or a warning, and no alarm over ordinary Western text."""

import pytest

from whalecore.reader import Column, codepages, read_table

pytestmark = pytest.mark.filterwarnings("error")
WESTERN = (
    "Nordsjø|Øst|Vesterålen|Ærø|Göteborg|Bahía|Año|São Tomé|été|l’île|d’Urville|aujourd’hui|Ísafjörður|NORÐUR|Weißwal|"
    "Bryde’s|O’Brien|Hawai’i|Nuku’alofa|N–S|V–Ø|east–west|1989–90|–|——|calm—no wind|“A”|“Ærø”|‘calf’|70°N|km²|±5|"
    "35‰|Lošinj|Šibenik|Žirje|cœur|NordØst|¿Qué?|¡Hola!|North†|wait…|Zodiac®|CAMÕES|45’N|„Nord“|"
    "¾ mile"
)


@pytest.fixture
def read(tmp_path):
    def read(label, encoding, end="\r\n", before=0):
        lines = ["block;year", *["North;1989"] * before, f"{label};1990", "South;1991"]
        (tmp_path / "blocks.csv").write_bytes(end.join(lines).encode(encoding))
        table = read_table(tmp_path / "blocks.csv", [Column("block", "label"), Column("year", "year")])
        return table.frame.block[before]

    return read


def test_ordinary_western_labels_draw_no_warning(read):
    labels = WESTERN.split("|")
    for label in [*labels, " ".join(labels[:12])]:
        assert read(f"Area {label}", "cp1252") == f"Area {label}"


@pytest.mark.parametrize(
    "label", ["Nordsjø", "Øst", "Vesterålen", "São Tomé", "Açores", "été", "Côte", "Bryde’s", "N–S", "70°N", "ÁREA"]
)
def test_mac_roman(read, label):
    with pytest.warns(UserWarning, match=f"blocks.csv: read as Mac Roman, with '{label.split()[0]}'"):
        assert read(label, "mac_roman") == label


@pytest.mark.parametrize("label", ["南", "沖", "1区"])
def test_short_japanese_labels(read, label):
    with pytest.warns(UserWarning, match=f"read as Shift-JIS, with '{label}'"):
        assert read(label, "cp932") == label


@pytest.mark.parametrize(
    ("label", "encoding"), [("北太平洋の西部", "cp932"), ("Баренцево море", "cp1251"), ("밍크고래", "cp949")]
)
def test_longer_labels_in_other_scripts_draw_no_warning(read, label, encoding):
    assert read(label, encoding) == label


@pytest.mark.parametrize(
    ("label", "encoding", "western"),
    [
        ("Bahía", "mac_roman", "Bah’a"),
        ("Año", "mac_roman", "A–o"),
        ("Malmö", "mac_roman", "Malmš"),
        ("北", "cp932", "–k"),
    ],
)
def test_where_either_could_be_meant_the_warning_gives_both(read, label, encoding, western):
    with pytest.warns(UserWarning, match=f"read with '{western}', which in .* is '{label}'"):
        assert read(label, encoding) == western


def test_the_line_ends_of_a_mac_raise_the_doubt(read):
    assert read("Île", "mac_roman") == "ële"
    with pytest.warns(UserWarning, match="in Mac Roman is 'Île'"):
        assert read("Île", "mac_roman", end="\r") == "ële"


def test_lost_letters_are_reported(read):
    with pytest.warns(UserWarning, match="some letters are lost"):
        assert "\ufffd" in read("Piešťany-Łeba-ř", "cp1250")


def test_the_only_accent_may_come_late_and_the_sample_may_end_inside_a_letter(read, monkeypatch):
    monkeypatch.setattr(codepages, "_SAMPLE_BYTES", 104)
    with pytest.warns(UserWarning, match="read as Shift-JIS, with '南'"):
        assert read("南 南", "cp932", before=50) == "南 南"

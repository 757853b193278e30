"""Nothing in a --data folder is passed over in silence."""

import pytest

from whalebook import own_data
from whalecore import InputError

ESTIMATES = "block,year,estimate,cv\nF,1998,100,0.3\nF,1999,150,0.2\n"


def folder_of(tmp_path, *names):
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(ESTIMATES)
    return tmp_path


def test_what_is_used_and_what_is_not(tmp_path):
    folder_of(tmp_path, "Antarctic/Estimates.CSV", "Antarctic/photos.zip", "Antarctic/~$Estimates.xlsx", "README.txt")
    assert own_data.check(tmp_path) == [
        f"Not used: {tmp_path / 'README.txt'}",
        f"Not used: {tmp_path / 'Antarctic/photos.zip'}",
        f"Using Estimates.CSV from {tmp_path / 'Antarctic'}",
    ]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["brydes/estimates.csv", "antartic/estimates.csv"], "antartic: .*this meant"),
        (["greenland/catches.csv"], "greenland: .*folder west-greenland"),
        (["brydes/estimates.csv", "brydes/covarience.csv"], "covarience.csv: .*this meant.*.csv"),
        (["brydes/estimates.csv", "brydes/cov.csv"], "cov.csv: .*this meant.*.csv"),
        (["brydes/estimates.ods"], "estimates.ods: .*this meant.*.csv"),
        (["brydes/whales.csv"], "estimates.csv .* is missing; the folder holds whales.csv"),
        (["estimates.csv"], "estimates.csv: .*be inside.* set's folder"),
        (["minke/estimates.csv"], "holds minke, .*data set"),
        (["west greenland/catches.csv", "west_greenland/catches.csv"], "are both the west-greenland folder"),
        (["west-greenland/catches.csv"], "catches.csv, row 1: column .* is missing"),
        (["northeast-atlantic/blocks.csv"], "northeast-atlantic"),
    ],
)
def test_faults_are_named(tmp_path, names, message):
    with pytest.raises(InputError, match=message):
        own_data.check(folder_of(tmp_path, *names))


def test_a_missing_folder(tmp_path):
    with pytest.raises(InputError, match="absent: there is no such folder"):
        own_data.check(tmp_path / "absent")

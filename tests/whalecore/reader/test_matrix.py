import numpy as np
import pandas as pd
import pytest

from whalecore import InputError
from whalecore.reader import read_matrix


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "covariance.csv").write_text(text, encoding="utf-8", newline="")
        return read_matrix(tmp_path / "covariance.csv").frame

    return read


def test_columns_are_matched_by_label_beyond_ten(read):
    labels = [str(number) for number in range(1, 13)]
    matrix = pd.DataFrame(np.arange(144.0).reshape(12, 12), labels, labels)
    shuffled = matrix[sorted(labels)]
    pd.testing.assert_frame_equal(read(shuffled.to_csv()), matrix)
    pd.testing.assert_frame_equal(read_matrix(shuffled).frame, matrix)


@pytest.mark.parametrize(
    "text",
    [
        pytest.param("id,a,b\na,4.5,1\nb,1,9", id="plain"),
        pytest.param('"a" "b"\n"a" 4.5 1\n"b" 1 9', id="from R"),
        pytest.param("Covariances\n\n;;B;A\n;a;1;4,5\n;b;9;1\n", id="title, margin and commas"),
        pytest.param("b,a,id\n1,4.5,a\n9,1,b", id="labels last"),
        pytest.param(",id,a,b,note\n0,a,4.5,1,checked\n1,b,1,9,", id="row numbers and notes"),
    ],
)
def test_ordinary_layouts(read, text):
    assert read(text).loc[["a", "b"], ["a", "b"]].to_numpy().tolist() == [[4.5, 1], [1, 9]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4,2\n3,9", "both hold"),
        (",a,b\na,4,\nb,,9", "row 3, column 'a': the value is missing, here and in row 2, column 'b'"),
        (",a,b\na,4,1\nb,1,NA", "row 3, column 'b': the value is missing$"),
        (",a,b\na,4,1\nc,1,9", "row 3: no column has this row's label, 'c'"),
        (",a,b\na,4,1", "column 'b': no row has this label"),
        (",a,b\na,4,1\nb,1,9\nb,1,9", "row 3: the label 'b' occurs twice"),
        (",a,a\na,4,1", "column 'a': the label occurs twice"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


FULL = pd.DataFrame([[4.5, 1, -2], [1, 9, 0], [-2, 0, 16]], list("abc"), list("abc"))


@pytest.mark.parametrize("half", [np.tril, np.triu])
@pytest.mark.parametrize("mark", ["", "NA", "-", "."])
def test_one_triangle_is_mirrored(read, tmp_path, half, mark):
    triangle = FULL.where(half(np.ones((3, 3), dtype=bool)))
    ragged = "\n".join(line.rstrip(",") for line in triangle.to_csv(na_rep=mark).splitlines())
    triangle.to_excel(tmp_path / "covariance.xlsx", na_rep=mark)
    for found in (
        read(ragged),
        read(triangle.to_string(na_rep=mark)),
        read(triangle[list("cab")].to_csv(na_rep=mark)),
        read_matrix(triangle).frame,
        read_matrix(tmp_path / "covariance.xlsx").frame,
    ):
        pd.testing.assert_frame_equal(found, FULL.astype(float))


@pytest.mark.parametrize("half", [np.tril, np.triu])
def test_a_triangle_padded_with_zeros_is_mirrored_with_a_warning(read, half):
    with pytest.warns(UserWarning, match="the diagonal is 0") as caught:
        found = read((FULL * half(np.ones((3, 3)))).to_csv())
    assert caught[0].filename == __file__
    pd.testing.assert_frame_equal(found, FULL.astype(float))
    assert read((FULL * np.eye(3)).to_csv()).to_numpy().tolist() == np.diag([4.5, 9, 16]).tolist()

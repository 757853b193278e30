"""``reml`` on labelled arrays, and on a covariance given as one triangle, against the same fit on bare arrays."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from whalecore import FitWarning, InputError, variance

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def parts(frame, covariance):
    frame = frame.set_index("id")
    return {
        "y": np.log(frame["estimate"]),
        "X": pd.get_dummies(frame["area"], dtype=float),
        "V": covariance / np.outer(frame["estimate"], frame["estimate"]),
        "Z": pd.get_dummies(frame["block"], dtype=float),
    }


def check(parts, **changed):
    fit, bare = variance.reml(**parts | changed), variance.reml(**{k: np.asarray(v) for k, v in parts.items()})
    assert_allclose([fit.variance, *fit.residuals], [bare.variance, *bare.residuals], rtol=1e-9)


def relabelled(array, labels, square=False):
    return array.set_axis(labels).set_axis(labels, axis=1) if square else array.set_axis(labels)


@pytest.mark.parametrize("kind", ["text", "numbers", "pairs"])
def test_any_order_of_labels_gives_the_same_fit(parts, frame, kind):
    rng = np.random.default_rng(1)
    labels = {"text": frame["id"], "numbers": frame.index + 1, "pairs": frame.set_index(["block", "year"]).index}[kind]
    parts = {name: relabelled(array, labels, name == "V") for name, array in parts.items()}
    for _ in range(5):
        mixed = {name: parts[name].iloc[rng.permutation(36)] for name in "XVZ"}
        check(parts, **mixed | {"V": mixed["V"].iloc[:, rng.permutation(36)]})
    variances = pd.Series(np.diag(parts["V"]), labels)
    check(parts | {"V": variances}, V=variances[::-1], X=parts["X"].to_numpy())


def test_labels_as_a_csv_file_gives_them(parts):
    check(parts, V=parts["V"].iloc[::-1, ::-1].reset_index(drop=True))
    numbered = {name: relabelled(array, range(1, 37), name == "V") for name, array in parts.items()}
    check(numbered, V=numbered["V"].rename(columns=str).iloc[::-1])


def test_default_and_unrelated_indexes_are_paired_by_position(parts):
    plain = {name: pd.DataFrame(array.to_numpy()).squeeze() for name, array in parts.items()}
    for name in parts:
        check(parts, **{name: plain[name]})
    check(parts, y=parts["y"].set_axis(range(0, 72, 2)))
    check(parts, V=parts["V"].set_axis(range(36), axis=1))
    check(plain, V=plain["V"].set_axis([f"V{at}" for at in range(36)], axis=1))
    check(plain, V=plain["V"].iloc[:, ::-1])
    check({name: relabelled(array, ["a", "b"] * 18, name == "V") for name, array in parts.items()})
    backwards = range(35, -1, -1)
    check(parts, y=parts["y"].set_axis(backwards), V=plain["V"].set_axis(backwards))


@pytest.mark.parametrize(
    ("y", "X", "message"),
    [
        (range(35, -1, -1), range(36), "y has row numbers in another order"),
        (range(36), range(35, -1, -1), "X has row numbers in another order"),
        (range(0, 72, 2), range(1, 37), "numbered 1, 2, 3"),
        ([f"a{at}" for at in range(36)], [f"b{at}" for at in range(36)], "labels such as 'b0'"),
    ],
)
def test_a_doubtful_pairing_by_position_is_a_problem(parts, y, X, message):
    bare = {name: array.to_numpy() for name, array in parts.items()}
    with pytest.warns(FitWarning, match=f"{message}.*by position"):
        check(bare, y=parts["y"].set_axis(y), X=parts["X"].set_axis(X))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: {"X": p["X"].rename(index={"e9": "x"})}, "only in y: 'e9'; only in X: 'x'"),
        (lambda p: {"y": p["y"][1:]}, r"\(only in X: 'e1'\)"),
        (lambda p: {"V": p["V"].rename(columns={"e9": "x"})}, "V's .*not correspond"),
        (lambda p: {"y": p["y"].to_numpy(), "Z": p["Z"][::-1]}, "settle it"),
        (lambda p: {"y": p["y"].set_axis(["a", "b"] * 18), "X": p["X"].set_axis(["b", "a"] * 18)}, "used twice"),
        (lambda p: {"V": p["V"].assign(e1="x")}, "real numbers"),
    ],
)
def test_labels_that_do_not_correspond_are_refused(parts, change, message):
    with pytest.raises(InputError, match=message):
        variance.reml(**parts | change(parts))


@pytest.mark.parametrize("side", [np.tril, np.triu])
def test_one_triangle_is_enough(parts, side):
    half = parts["V"].where(side(np.ones((36, 36), bool)))
    for V in (half, half.to_numpy(), half.astype("Float64"), half.sample(frac=1, random_state=1)):
        check(parts, V=V)
    with pytest.warns(UserWarning, match="other triangle"):
        check(parts, V=side(parts["V"]))
    half.loc["e1", "e2"] = half.loc["e2", "e1"] = np.nan
    with pytest.raises(InputError, match=r"V\[0, 1\] is nan"):
        variance.reml(**parts | {"V": half})

"""Estimates and covariance files as people save them, and their faults."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from whalecore import InputError, variance


def fitted(*sources):
    fit = variance.fit(variance.read_estimates(*sources), "0 + block + area:year")
    return fit.variance, fit.abundance(year=2000)["estimate"].item()


def test_a_saved_file_gives_the_clean_result(frame, tmp_path):
    seasons = [f"{year - 1}/{year % 100:02}" for year in frame["year"]]
    messy = frame.assign(year=seasons, cv=frame["cv"] * 100, notes="seen").iloc[::-1, ::-1]
    messy = messy.rename(columns={"cv": "CV (%)", "block": " Block "})
    text = "Survey results\n\n" + messy.to_csv(sep=";", decimal=",", index=False)
    (tmp_path / "e.csv").write_text(text, encoding="utf-16", newline="")
    messy.to_excel(tmp_path / "e.xlsx", index=False)
    assert_allclose(fitted(tmp_path / "e.csv"), fitted(frame), 1e-9)
    assert_allclose(fitted(tmp_path / "e.xlsx"), fitted(frame), 1e-9)


@pytest.mark.parametrize("ids", ["e{}", "{}", "{:03}"])
def test_the_covariance_is_matched_by_label(frame, covariance, tmp_path, ids):
    expected = fitted(frame, covariance)
    assert expected[0] != pytest.approx(fitted(frame)[0], rel=0.01)
    frame["id"] = labels = [ids.format(row + 1) for row in frame.index]
    covariance = covariance.set_axis(labels, axis=0).set_axis(labels, axis=1)
    covariance.loc[sorted(labels), labels[::-1]].to_csv(tmp_path / "c.csv")
    assert_allclose(fitted(frame, tmp_path / "c.csv"), expected, 1e-9)
    estimates = variance.read_estimates(frame, tmp_path / "c.csv")
    assert_allclose(estimates.covariance.loc[labels, labels], covariance)
    assert "36 correlated estimates of 12 blocks" in repr(estimates)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        *((name, value, "must be above 0") for name in ("estimate", "cv") for value in (0, -1)),
        *((name, "", "missing") for name in ("estimate", "cv", "year", "block")),
        ("cv", 35, "per cent"),
        ("id", "e1", "used twice"),
        ("area", "A2", "the area of block 'B01'"),
    ],
)
def test_a_bad_cell_is_named(frame, tmp_path, column, value, message):
    frame = frame.astype(object)
    frame.loc[4, column] = value
    frame.to_csv(tmp_path / "e.csv", index=False)
    with pytest.raises(InputError, match=rf"e\.csv, row 6, column '{column}'.*{message}"):
        variance.read_estimates(tmp_path / "e.csv")


@pytest.mark.parametrize("change", [lambda f: f, lambda f: f.drop(columns="id"), lambda f: f.assign(id=range(37))])
def test_a_row_pasted_twice_is_refused(frame, change):
    with pytest.raises(InputError, match="pasted twice"):
        variance.read_estimates(change(pd.concat([frame, frame.iloc[[3]]], ignore_index=True)))


def correlate(matrix, *entries):
    matrix = matrix * np.eye(len(matrix))
    for a, b, value in entries:
        matrix.loc[a, b] = matrix.loc[b, a] = value * np.sqrt(matrix.loc[a, a] * matrix.loc[b, b])
    return matrix


def edit(matrix, row, column, value):
    matrix.loc[row, column] = value
    return matrix


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: edit(m, "e2", "e11", 1e5), r"row 3, column 'e11'.*not symmetric: entry \('e2', 'e11'\)"),
        (lambda m: edit(m, "e3", "e3", 0), "row 4, column 'e3'.*variance of 'e3' is 0"),
        (lambda m: edit(edit(m, "e3", "e4", np.nan), "e4", "e3", np.nan), "row [45], column 'e[34]'.*missing"),
        (lambda m: correlate(m, ("e5", "e12", 1.2)), r"\('e5', 'e12'\) is a correlation of 1.2"),
        (
            lambda m: correlate(m, ("e2", "e7", 0.9), ("e7", "e30", 0.9), ("e2", "e30", -0.9)),
            "among 'e2', 'e7', 'e30' cannot all hold",
        ),
        (lambda m: m.rename(index={"e9": "x"}, columns={"e9": "x"}), "no row labelled 'e9'; its unmatched.*'x'"),
        (lambda m: m / 1e6, "If these are correlations"),
    ],
)
def test_a_bad_covariance_names_its_entries(frame, covariance, tmp_path, spoil, message):
    spoil(covariance).to_csv(tmp_path / "c.csv")
    with pytest.raises(InputError, match=message):
        variance.read_estimates(frame, tmp_path / "c.csv")


def test_the_two_files_must_match(frame, covariance):
    with pytest.raises(InputError, match="need an id column"):
        variance.read_estimates(frame.drop(columns="id"), covariance)
    with pytest.raises(InputError, match="'e36' .*any estimate"):
        variance.read_estimates(frame[:-1], covariance)


def test_a_covariance_that_no_log_normal_has(frame):
    frame["cv"] = 1.0
    matrix = pd.DataFrame(np.diag(frame["estimate"] ** 2), index=frame["id"].tolist(), columns=frame["id"].tolist())
    with pytest.raises(InputError, match="no log-normal"):
        variance.fit(variance.read_estimates(frame, correlate(matrix, ("e1", "e2", -0.9))), "block", model="agreed")


def test_too_many_estimates_are_refused():
    with pytest.raises(InputError, match="limit is 2,000"):
        variance.read_estimates(pd.DataFrame({"block": range(2001), "year": 2000, "estimate": 1.0, "cv": 0.1}))


@pytest.mark.filterwarnings("error", "ignore::UserWarning")
def test_any_damaged_table_gives_a_finite_fit_or_an_input_error(frame):
    rng, fits = np.random.default_rng(3), 0
    junk = ["", "NA", "x", "-1", "0", "1e300", "1e-300", "1e-12", "inf", "1,5", "1989/90", "5%", "99999", "B01", "4"]
    for _ in range(150):
        damaged = frame[:12].astype(str)
        damaged.iat[rng.integers(12), rng.integers(6)] = str(rng.choice(junk))
        with contextlib.suppress(InputError):
            fit = variance.fit(
                variance.read_estimates(damaged), "0 + block", model=rng.choice(["agreed", "alternative"])
            )
            assert np.isfinite([fit.variance, *fit.interval(), *fit.table.to_numpy().ravel()]).all()
            fits += 1
    assert 20 < fits < 130

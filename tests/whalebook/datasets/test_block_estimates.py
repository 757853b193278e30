"""The Bryde's and Antarctic data sets: their stand-ins, and what is made of a reader's files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from whalebook import book
from whalebook.datasets import antarctic, brydes
from whalebook.page.tables import to_csv
from whalecore import InputError, variance

AREA_TRENDS = "0 + block + area:I(year - 2000)"


def write(folder, files):
    folder.mkdir(exist_ok=True)
    for file, frame in files.items():
        (folder / file).write_text(to_csv(frame), encoding="utf-8")
    return folder


@pytest.mark.parametrize(
    ("module", "name", "formula"), [(brydes, "brydes", "block + mode"), (antarctic, "antarctic", AREA_TRENDS)]
)
def test_the_book_s_files_fed_back_give_the_same_fit(module, name, formula, monkeypatch, tmp_path):
    before = variance.fit(module.estimates(), formula)
    assert module.check(write(tmp_path / name, module.stand_in_files())) == []
    monkeypatch.setenv("WHALECORE_DATA", str(tmp_path))
    monkeypatch.setenv("WHALECORE_SEED", "2")  # a stand-in drawn now would be another
    assert_allclose(variance.fit(module.estimates(), formula).table, before.table, rtol=1e-12)


def test_the_stand_ins_span_the_period_and_return_their_truth():
    assert brydes.truth(1988, 1996, 5, 0.5, 0.25).frame["year"].unique().tolist() == [1988, 1990, 1992, 1994, 1996]
    design = brydes.assumed_truth()
    fits = variance.reml(design.simulate(4000, seed=1), design.X, design.sampling)
    assert design.frame["year"].unique().tolist() == [1988, 1996]
    assert_allclose(fits.coefficients[:-1].mean(axis=1), book.printed("annexh-blocks")["mu"], atol=0.035)
    assert fits.variance.mean() == pytest.approx(0.453, abs=0.015)


def test_a_common_correlation_keeps_the_printed_cvs():
    covariance = antarctic.estimates(correlation=0.1).covariance
    assert covariance.at["I W, 1990", "I M, 1990"] == pytest.approx(0.1 * 0.365 * 31_166 * 0.283 * 70_860)
    assert covariance.at["I W, 1990", "I W, 1990"] == pytest.approx((0.365 * 31_166) ** 2)


def test_the_datings_are_those_that_a_count_by_hand_gives():
    frame, datings = antarctic.printed_frame("definite"), antarctic.datings(["IV", "VI"])
    # Area I must hold 1994 and 2000, in 19 ways, 15 of them with 2001; Area VI holds 1996, in 3 ways, 2 of them with
    # 2001. Areas III and IV have 3 ways each, less the one without 1995. Area II has 2, V 3! and the first years 2.
    assert len(datings.drop_duplicates()) == len(datings) == (19 * 2 + 15) * (3 * 3 - 1) * 2 * 6 * 2
    assert datings.eq(frame["year"]).all(axis=1).sum() == 1
    assert {frozenset(years) for years in datings.to_numpy()} == {frozenset(frame["year"])}
    later = frame["block"].duplicated()
    assert (datings.diff(axis=1).loc[:, later] > 0).all(axis=None)
    assert datings.ne(frame["year"]).any().tolist() == (later | frame["area"].isin(["IV", "VI"])).tolist()
    assert [len(antarctic.datings(areas)) for areas in ([], ["IV"], ["I", "IV", "VI"])] == [5088, 5088, 6 * 5088]


def test_the_later_bryde_s_estimates_begin_with_the_annex_s():
    rows = brydes.three_periods()
    assert rows.groupby("period")["area"].agg(list).tolist() == [["FGH", "IJK", "LM"]] * 3
    assert rows["estimate"][:3].tolist() == book.printed("annexh-areas")["estimate"][:3].tolist()


def test_only_january_1988_is_missing_from_the_ice():
    extent = antarctic.ice_extent()
    assert extent.shape == (2 * 19, 5) and extent.index[extent.isna().any(axis=1)].tolist() == [(1, 1988)]


def test_every_data_file_is_credited():
    listed = book.text_table(book.data_path("files.csv")).index
    folders = (book.data_path(name) for name in ("printed", "sourced", "reconstructed"))
    assert sorted(listed) == sorted(f"{folder.name}/{path.name}" for folder in folders for path in folder.iterdir())


def test_poorer_data_get_a_poorer_model():
    frame = antarctic.printed_frame("definite")
    found = [
        antarctic.richest_formula(variance.read_estimates(f)) for f in (frame, frame.drop(columns="area"), frame[:2])
    ]
    assert found == [AREA_TRENDS, "0 + block + I(year - 2000)", "0 + block"]


@pytest.mark.parametrize("module", [brydes, antarctic])
def test_estimates_without_a_repeat_are_refused_by_name(module, tmp_path):
    once = antarctic.printed_frame("definite").drop_duplicates("block")
    with pytest.raises(InputError, match=r"estimates\.csv: .*cannot identify"):
        module.check(write(tmp_path, {"estimates.csv": once}))


@pytest.mark.parametrize("module", [brydes, antarctic])
def test_a_column_that_will_not_be_used_is_named(module, tmp_path):
    frame = antarctic.printed_frame("definite")
    frame = frame.assign(depth=1.0, mode=np.where(frame["area"] == "I", "closing", "passing"))
    depth, mode = module.check(write(tmp_path, {"estimates.csv": frame}))
    assert "'depth'" in depth and "'mode'" in mode and "cannot identify" in mode


def test_a_reader_s_ice_is_used_if_it_can_be(tmp_path):
    def check(ice):
        return antarctic.check(write(tmp_path, {"estimates.csv": antarctic.printed_frame("definite").assign(ice=ice)}))

    assert check(np.random.default_rng(1).uniform(size=29)) == []
    (remark,) = check(0.5)
    assert "'ice'" in remark and "absorb it" in remark
    with pytest.raises(InputError, match=r"estimates\.csv, row 2, column 'ice'.*negative"):
        check(-1)

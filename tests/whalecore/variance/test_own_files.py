"""Estimates as analysts keep them: other headings, standard errors, triangles, and what a heading cannot mean."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from whalecore import FitWarning, InputError, variance

pytestmark = pytest.mark.filterwarnings("error")
SHARED = Path(__file__).parents[4] / "shared" / "data"


def total(*sources, formula="0 + block + area:year", **options):
    year = 2000 if "year" in formula else None
    return variance.fit(variance.read_estimates(*sources, **options), formula).abundance(year=year)


def with_se(frame):
    return frame.assign(se=frame["cv"] * frame["estimate"])


@pytest.mark.parametrize("side", [np.tril, np.triu])
def test_other_headings_standard_errors_and_a_triangle_give_the_clean_result(frame, covariance, tmp_path, side):
    theirs = {"id": "Survey", "block": "Stratum", "area": "Region", "estimate": "N-hat", "se": "Std. error"}
    own = with_se(frame).drop(columns="cv").rename(columns=theirs).assign(Mode="aerial")
    own.to_csv(tmp_path / "e.csv", index=False, sep=";", decimal=",")
    half = covariance.where(side(np.ones(covariance.shape, bool)))
    half.to_csv(tmp_path / "c.csv")
    for matrix in (half, tmp_path / "c.csv"):
        assert_allclose(total(tmp_path / "e.csv", matrix, columns=theirs | {"mode": None}), total(frame, covariance))
    with pytest.raises(InputError, match="no column 'Depth'"):
        variance.read_estimates(frame, columns={"depth": "Depth"})


@pytest.mark.parametrize("heading", ["se", "S.E."])
def test_standard_errors_become_cvs(frame, heading):
    read = variance.read_estimates(with_se(frame).drop(columns="cv").rename(columns={"se": heading}))
    assert_allclose(read.frame["cv"], frame["cv"])
    assert_allclose(np.diag(read.covariance), with_se(frame)["se"] ** 2)


@pytest.mark.parametrize(
    ("se", "message"),
    [
        (lambda f: f["cv"], "row 2, column 'SE'.*Is it a CV"),
        (lambda f: 100 * f["cv"], "column 'SE'.*Is it a CV"),
        (lambda f: f["se"].mask(f.index == 3, 0.3), "row 5, column 'SE'.*Is it a CV"),
        (lambda f: f["se"] ** 2, "row 2, column 'SE'.*a variance"),
        (lambda f: f["se"].mask(f.index == 3, 0), "row 5, column 'SE'.*above 0"),
        (lambda f: f["se"].mask(f.index == 3), "row 5, column 'SE'.*missing"),
        (lambda f: f["se"].map("±{:.0f}".format), "row 2, column 'SE'.*not a number"),
    ],
)
def test_a_value_that_is_no_standard_error_is_named(frame, tmp_path, se, message):
    frame.assign(SE=se(with_se(frame))).drop(columns="cv").to_csv(tmp_path / "e.csv", index=False)
    with pytest.raises(InputError, match=message):
        variance.read_estimates(tmp_path / "e.csv")


def test_a_value_that_is_no_cv_is_named(frame):
    with pytest.raises(InputError, match="'cv' is missing, and so is 'se'; the header has 'id', 'block'"):
        variance.read_estimates(frame.rename(columns={"cv": "error"}))
    with pytest.raises(InputError, match="column 'cv': must be at most 5"):
        variance.read_estimates(frame.assign(cv=with_se(frame)["se"]))
    with pytest.warns(UserWarning, match="half of the CVs are") as caught:
        variance.read_estimates(frame.assign(cv=10 * frame["cv"]))
    assert caught[0].filename == __file__


def test_cvs_beside_standard_errors_are_used_and_a_disagreement_is_counted(frame):
    stale = with_se(frame)
    stale.loc[[4, 9], "se"] *= 2
    with pytest.warns(UserWarning, match="column 'se'.*disagree with the CVs, which are used, in 2 of 36 rows"):
        estimates = variance.read_estimates(stale)
    assert estimates.frame["cv"].equals(frame["cv"]) and len(estimates.problems) == 1
    assert_allclose(total(stale, columns={"se": None}), total(frame))
    assert_allclose(total(stale, columns={"cv": None}), total(frame.assign(cv=stale["se"] / stale["estimate"])))
    for other in (np.sqrt(np.log1p(frame["cv"] ** 2)).round(2), frame.index % 2, "yes", np.nan):
        variance.read_estimates(frame.assign(se=other))


def test_usual_headings_need_no_mapping_and_one_error_lists_all_that_is_missing(frame):
    theirs = {"block": "Stratum", "year": "Season", "estimate": "Abundance"}
    assert_allclose(total(frame.rename(columns=theirs)), total(frame))
    with pytest.raises(InputError, match="'estimate' is missing"):  # n is as often the number of sightings
        variance.read_estimates(frame.rename(columns={"estimate": "n"}))
    assert not variance.read_estimates(frame.assign(problems="none")).problems
    with pytest.raises(InputError, match="'block' is missing; column 'year' is missing; column 'cv' is missing"):
        variance.read_estimates(frame[["estimate"]])


@pytest.mark.parametrize("mark", ["", "-", "NA"])
def test_a_year_with_no_survey_is_left_out_and_counted(frame, mark):
    frame = frame.drop(columns="id")
    with pytest.warns(UserWarning, match=r"left out.* \(2 in all"):
        assert_allclose(total(pd.concat([frame, frame[:2].assign(year=2030, estimate=mark, cv=mark)])), total(frame))


def test_a_fit_names_the_columns_that_it_did_not_use(frame):
    estimates = variance.read_estimates(frame.assign(Ice=frame.index % 3, Vessel="Fram"))
    assert variance.fit(estimates, "block + ice").unused_columns == ("Vessel",)
    assert "Ice" in repr(variance.fit(estimates, "block"))


def test_a_problem_goes_through_a_saved_table_into_the_next_result(frame, tmp_path):
    frame = frame.assign(block=frame["block"].mask(frame.index == 2, frame["block"] + "*"))
    with pytest.warns(UserWarning, match="footnote"):
        variance.read_estimates(frame).summary().replace({frame.block[2]: frame.block[1]}).to_csv(tmp_path / "e.csv")
    with pytest.warns(UserWarning, match="came with this"):
        estimates = variance.read_estimates(tmp_path / "e.csv")
    with pytest.warns(FitWarning, match="footnote"):
        assert "footnote" in variance.fit(estimates, "block").abundance()["problems"].iloc[0]


def test_a_model_that_is_too_wide_is_refused_before_it_is_built():
    rows = np.arange(2000)
    wide = pd.DataFrame({"block": rows // 2, "year": 2000 + rows % 2, "estimate": 100.0 + rows, "cv": 0.2})
    estimates = variance.read_estimates(wide.assign(ship=rows % 997, team=rows % 991))
    with pytest.raises(InputError, match="the term block:.* combinations of levels, and the limit is 2,000"):
        variance.fit(estimates, "block:factor(ship):factor(team)")


def test_rounding_alone_is_no_disagreement(frame):
    rng = np.random.default_rng(2)
    for _ in range(40):
        size, cv = rng.lognormal(rng.uniform(6, 10), 0.7, len(frame)), rng.uniform(0.08, 1.1, len(frame))
        places = rng.integers(-1, 2)
        rounded = {"estimate": size.round(places), "se": (size * cv).round(places), "cv": cv.round(rng.integers(1, 4))}
        variance.read_estimates(frame.assign(**rounded))


def test_a_matrix_on_another_scale_is_recognised(frame, covariance):
    for divisor, guess in ((with_se(frame)["se"], "are correlations"), (frame["estimate"], "are on the log scale")):
        with pytest.raises(InputError, match=guess):
            variance.read_estimates(frame, covariance / np.outer(divisor, divisor))


@pytest.mark.parametrize(("name", "kind"), [("Species", InputError), ("stock", FitWarning)])
def test_two_populations_are_not_pooled_in_silence(frame, name, kind):
    mixed = frame.assign(**{name: np.where(frame.index % 3, "minke", "fin")})
    estimates = variance.read_estimates(mixed[:12])
    for fit in (lambda: variance.fit(estimates, "block"), lambda: variance.fit_shares(estimates, trend_from=1990)):
        with (pytest.warns if name == "stock" else pytest.raises)(kind, match=f"column '{name}'.* 2 {name.lower()}"):
            fit()
    variance.fit(estimates, f"block + {name}")
    assert_allclose(total(mixed, columns={"group": name}), total(frame))
    for harmless in ("minke", np.where(frame.index % 3, "minke", ""), *[frame["estimate"]] * (name == "stock")):
        assert_allclose(total(frame.assign(**{name: harmless})), total(frame))
    both = pd.concat([frame.assign(**{name: each}) for each in ("minke", "fin")]).drop(columns="id")
    with pytest.raises(InputError, match="repeats row 1 .* another species or stock"):
        variance.read_estimates(both)


def test_sizes_under_area_are_not_taken_for_groups_in_silence(frame):
    sized = frame.assign(area=1500.5 * (1 + frame.index // 3))
    with pytest.warns(FitWarning, match="seems to hold their sizes"):
        total(sized)
    total(sized, formula="block")
    total(frame.assign(area=frame.index // 3))


@pytest.mark.parametrize("model", ["alternative", "agreed"])
def test_an_offset_is_a_fit_to_densities(frame, model):
    frame["size"] = 100.0 + 30 * frame.index
    fit = variance.fit(variance.read_estimates(frame), "area + offset(log(Size))", model=model)
    densities = variance.read_estimates(frame.assign(estimate=frame["estimate"] / frame["size"]))
    expected = variance.fit(densities, "area", model=model)
    assert_allclose(fit.table, expected.table)
    columns = ["estimate", "se", "low", "high"]
    assert_allclose(fit.abundance(by="Area", at={"Size": 50})[columns], 50 * expected.abundance(by="area")[columns])
    with pytest.raises(InputError, match="not among the random terms"):
        variance.fit(densities, "block", random="0 + area:year + offset(size)")
    with pytest.raises(InputError, match=r"column 'size'.*'offset\(log\(size - 100\)\)' has no finite value"):
        variance.fit(densities, "block + offset(log(size - 100))")


@pytest.mark.parametrize("options", [{}, {"model": "agreed"}, {"random": "0 + area:I(year - 2000)"}])
@pytest.mark.parametrize("squeeze", [1, 3])
def test_a_raw_cubic_in_the_year_is_the_centred_one(frame, options, squeeze):
    frame["year"] = 2000 + (frame["year"] - 2000) // squeeze
    estimates = variance.read_estimates(frame)
    raw, typed, centred = (
        variance.fit(estimates, f"0 + block + {cubic}", **options)
        for cubic in ("poly(year, 3, raw=TRUE)", "year + I(year^2) + I(year^3)", "poly(year - 2000, 3, raw=TRUE)")
    )
    for fit in (raw, typed):
        assert_allclose(fit.abundance(by="area", year=2000), centred.abundance(by="area", year=2000), rtol=2e-4)
        assert_allclose(fit.table.iloc[-1], centred.table.iloc[-1], rtol=2e-4)


def test_a_year_that_has_lost_its_century_is_not_predicted(frame):
    estimates = variance.read_estimates(frame[:12])
    fit = variance.fit(estimates, "block + year")
    for arguments in ({"year": 97}, {"at": {"Year": 5}}):
        with pytest.raises(InputError, match="too far from the estimates, which are for 199"):
            fit.abundance(**arguments)
    with pytest.raises(InputError, match="to compute"):
        variance.fit(estimates, "block + poly(year, 3)").abundance(year=2400)
    with pytest.raises(InputError, match="write the year in full"):
        variance.fit_shares(estimates, trend_from=95)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the published estimates are not on this machine")
def test_published_estimates_raise_no_alarm():
    for name in ("antarctic-definite", "antarctic-definite-possible"):
        total(SHARED / f"{name}.csv")
    later = variance.read_estimates(SHARED / "later-surveys.csv").frame
    total(later.query("stock == 'northeast-atlantic-minke'"), formula="0 + block + year")
    theirs = {"block": "subarea", "year": "time_stamp", "estimate": "estimate_g0_1"}
    total(SHARED / "brydes-subarea-estimates.csv", columns=theirs, formula="block")

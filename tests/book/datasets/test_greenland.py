"""The West Greenland studies: stand-ins, the printed pairs, the spread, coverage and the open questions."""

import numpy as np
import pandas as pd
import pytest

from whalecore import InputError, book, sexratio
from whalecore.book.datasets import greenland
from whalecore.book.datasets import greenland_convergence as convergence
from whalecore.book.datasets import greenland_coverage as coverage
from whalecore.book.datasets import greenland_pairs as pairs
from whalecore.book.datasets import greenland_questions as questions
from whalecore.book.datasets import greenland_spread as spread
from whalecore.book.datasets import greenland_surveys as surveys


@pytest.fixture
def supply(tmp_path, monkeypatch):
    def write(frame):
        (tmp_path / "west-greenland").mkdir(exist_ok=True)
        frame.to_csv(tmp_path / "west-greenland" / "catches.csv", index=False)
        monkeypatch.setenv("WHALECORE_DATA", str(tmp_path))

    return write


@pytest.fixture(scope="module")
def example():
    return greenland.stand_in_files()["catches.csv"]


def test_the_example_has_the_real_totals_and_behaves_as_the_papers_data_did(example):
    totals = example.groupby(["fishery", "year"]).catch.sum()
    assert totals["greenland"].tolist() == greenland.greenlandic_totals().loc[:2007].tolist()
    assert totals["norway"].sum() == 2072
    assert {case: fit.at_limit for case, fit in greenland.fits().items()} == {
        "3": True,
        "4b": True,
        "5nwcw": True,
        "5sw": False,
    }
    found = spread.table2_of(greenland.fits()["4b"]).estimate.dropna()
    np.testing.assert_allclose(found, book.printed("greenland-table2")["4b_age"][found.index], rtol=0.15)


def test_the_example_does_not_change_with_the_seed(example, monkeypatch):
    monkeypatch.setenv("WHALECORE_SEED", "7")
    pd.testing.assert_frame_equal(greenland.stand_in_files.__wrapped__()["catches.csv"], example)


def test_the_stated_survival_is_the_best_and_brings_eight_pairs_within_five_per_cent():
    worst = pairs.calibration(pairs.catches())
    assert worst.idxmin() == greenland.assumed("adult_survival") and worst.min() < 0.05
    for estimate in pairs.estimates(pairs.catches(), greenland.life_history()).values():
        assert estimate.low < estimate.computed < estimate.high
    described = pairs.describe(sexratio.LifeHistory())
    assert described["birth_at_capacity"] == pytest.approx(2 * 0.05 / (0.8**2 * 0.95**6))


def test_the_stated_share_of_sw_is_the_best():
    table = book.printed("greenland-table1").query("model in ['5nwcw', '5sw']")
    share = greenland.assumed("sw_share")
    gaps = [
        (
            pairs.abundances(table, greenland.expected_catches(sw_share=share + step), greenland.life_history())
            / table.N2007
            - 1
        )
        .abs()
        .fillna(np.inf)
        .max()
        for step in (-0.01, 0, 0.01)
    ]
    assert np.argmin(gaps) == 1


def test_model_3s_rounding_leaves_the_sexes_in_sw_open():
    low, high = spread.southern_share_range(1997)
    logits = 178.355 - 0.0845 * 1997, 309.795 - 0.1545 * 1997
    assert low == pytest.approx(1 / (1 + 0.0015 * (1 + np.exp(logits[0])) / (1 + np.exp(logits[1]))))
    assert high > 0.9


@pytest.mark.parametrize("column", ["4b_age", "5nwcw", "5sw"])
def test_stand_ins_give_back_the_column_that_they_were_drawn_from(column):
    printed = book.printed("greenland-table2")[column].dropna()
    np.testing.assert_allclose(spread.refitted(column)[printed.index].median(), printed, rtol=0.18)
    assert (spread.stand_ins(column).best.capacity == 200_000).all() != (column == "5sw")


def test_a_stand_in_is_fitted_as_its_file_would_be(example):
    drawn = spread.stand_ins("4b_age")
    rows = greenland.with_sexes(drawn.likelihood.design.rows, drawn.data.females[0])
    series = sexratio.read_catches(pd.concat([rows, example[example.fishery == "norway"]]))
    fit = sexratio.fit(series, **greenland.settings(series, "4b"))
    assert fit.log_likelihood == pytest.approx(-drawn.best.value[0], abs=1e-8)


@pytest.mark.parametrize("case", ["4b", "5sw"])
def test_sharing_a_data_sets_own_critical_values_gives_its_own_bounds(case):
    own = greenland.bounds(case)
    twice = spread.join([own.fit._data] * 2), spread.join([own.fit._best] * 2)
    shared = spread.share(own, spread.Drawn(own.fit._likelihood, spread.Data(*twice[0]), spread.Points(*twice[1]), 2))
    np.testing.assert_allclose(shared.capacity.iloc[0], own.table.capacity, rtol=0.01)
    assert shared.estimate(0.05).mcse == pytest.approx(own.errors.capacity[0.05], rel=0.1)


def test_the_spread_and_its_variants(monkeypatch):
    monkeypatch.setattr(spread, "LIFE_CHANGES", {"adult_survival": (0.87, 0.95)})
    assert spread.life_sensitivity().smallest.iloc[[1, 0, 2]].is_monotonic_decreasing
    base, plausible = spread.spread("4b"), spread.under(plausible=True)
    assert all((found.capacity.min(axis=1) >= found.smallest).all() for found in (base, plausible))
    assert plausible.smallest.mean() < base.smallest.mean()
    assert spread.under(early_drift=-0.06).capacity[0.1].median() > base.capacity[0.1].median()
    wide, local = (spread.reading(search, "fixed", "fixed").capacity for search in ("global", "local"))
    assert (wide <= 1.01 * local).all(axis=None) and wide[0.5].median() < local[0.5].median()
    monkeypatch.setattr(greenland, "variant_replicates", lambda case: 80)  # Fewer cannot place a 5% bound.
    check = spread.sharing_check().query("level < 0.1")
    assert set(check.case) == {"3", "4b", "5nwcw"} and np.median(np.abs(check.shared / check.own - 1)) < 0.1


def test_a_batch_that_breaks_stops_a_study():
    with pytest.raises(RuntimeError, match="1 batches of division broke, the first with ZeroDivisionError"):
        greenland.run(lambda item, rng: 1 / item, [1, 0], "division")


def test_the_ledger_follows_the_paper_and_holds_sigma_only_in_a_simulation():
    series = greenland.stand_in()
    how = {"replicates": 80, "seed": book.seed("greenland-4b"), "search": "local", "dispersion": "fixed"}
    direct = sexratio.lower_bounds(series, **how, **greenland.settings(series, "4b"))
    pd.testing.assert_frame_equal(greenland.bounds("4b").table, direct.table)
    assert set(greenland.bounds("5sw").fit.parameters.status["sigma"]) == {"estimated"}


def test_model_3s_stand_ins_have_the_shares_of_females_that_model_4b_implies():
    drawn = spread.stand_ins("3")
    rows = drawn.likelihood.design.rows
    trend = 1 / (1 + np.linspace(0.120, 0.379, 20))
    for stratum, expected in (("SW", trend.mean()), ("NW+CW", 1 / 1.363)):
        within = (rows.stratum == stratum).to_numpy()
        shares = drawn.data.females[:, within].sum(axis=1) / rows.sexed[within].sum()
        assert shares.mean() == pytest.approx(expected, abs=0.015) and shares.std() < 0.03


def test_a_drift_takes_its_scatter_out_of_the_early_sigma():
    source = spread.within_sigma(spread.source_under(), -0.06)
    data = source.draw(np.random.default_rng(0), 300)[0]
    rows = source.likelihood.design.rows
    early = ((rows.period == "early") & (rows.sexed > 0)).to_numpy()
    sexed, females = rows.sexed[early].to_numpy(), data.females[:, early]
    assert np.sqrt(np.mean((females - sexed / 1.356) ** 2 / (sexed / 1.356))) == pytest.approx(0.814, rel=0.06)
    logits = np.log(sexed / females.mean(axis=0) - 1)
    assert np.polyfit(rows.year[early], logits, 1, w=np.sqrt(sexed))[0] == pytest.approx(-0.06, abs=0.015)
    assert 0.06 < spread.fastest_fall() < 0.12
    with pytest.raises(InputError, match="more scatter than the early σ allows"):
        spread.within_sigma(spread.source_under(), -0.3)


def test_own_replicates_reject_an_impossible_capacity_and_keep_the_best():
    assert coverage.rejecting("4b_age", 5000.0).all() and not coverage.rejecting("4b_age", 199_000.0).any()


def test_a_change_is_a_percentage_or_a_range():
    assert [greenland.change(200, *others) for others in ([199.9], [150], [260, 100])] == ["0%", "-25%", "-50% to +30%"]


def test_stand_ins_that_never_behave_as_the_data_do_are_reported(monkeypatch):
    monkeypatch.setattr(spread, "MOST_ROUNDS", 1)
    with pytest.raises(InputError, match="of 40 stand-ins of Model 4b behave as the data do"):
        spread.stand_ins.__wrapped__("4b_age")


def test_the_control_has_its_known_coverage_and_the_rules_are_ordered(monkeypatch):
    table = coverage.coverage()
    assert (table.diff(axis=1).iloc[:, 1:] <= 0).all(axis=None) and table[0.05].min() > 0.7
    assert (table.xs("one-sided", level="method") <= table.xs("book", level="method")).all(axis=None)
    estimation = coverage.estimation()
    assert estimation.depletion.iloc[:3].is_monotonic_increasing and not estimation.failed.any()
    monkeypatch.setattr(coverage, "count", lambda: 60)
    assert (np.abs(coverage.control() - (1 - spread.LEVELS)) < 3 * coverage.error(1 - spread.LEVELS)).all()


def test_model_3_at_the_papers_hard_case():
    refits, searches = convergence.refits(), convergence.quasi_newton()
    assert convergence.hard_capacity() == 17_600
    assert refits.fixed_converged.all() and refits.free_converged.all() and refits.deviance.min() >= 0
    assert convergence.refits(one_start=True).on_limit.mean() <= refits.on_limit.mean()
    assert convergence.refits(as_read=True).deviance.corr(refits.deviance) > 0.5
    assert convergence.many_starts().abs().max(axis=None) < 0.1
    assert searches.disagreement.max() < 1e-8 and searches.shortfall[~searches.beyond].min() > -0.01
    assert convergence.sigma_profile_gap(17_600) < 0.3  # Of a deviance of 17: λ moves a little with σ.


def test_the_gradient_in_the_papers_terms_matches_differences():
    rng = np.random.default_rng(0)
    data = (
        np.repeat(np.linspace(-1, 1, 5), 2),
        np.tile([0, 1], 5),
        np.ones(10),
        np.full(10, 40),
        rng.binomial(40, 0.7, 10),
    )
    x = rng.normal(size=6)
    slopes = [
        convergence.as_printed(x + h, *data)[0] - convergence.as_printed(x - h, *data)[0] for h in 1e-6 * np.eye(6)
    ]
    np.testing.assert_allclose(convergence.as_printed(x, *data)[1], np.array(slopes) / 2e-6, atol=1e-6)


def test_a_special_case_seldom_fits_better():
    fits = convergence.parsimony()
    gain = fits["3m", "log_likelihood"] - fits["3", "log_likelihood"]
    assert (gain > 1e-3).sum() <= 1 and gain.max() < 0.5  # Twelve starts can miss Model 3's best maximum.
    assert fits.xs("parameters", axis=1, level=1).iloc[0].tolist() == [10, 8, 7]
    assert convergence.bounds(model="3m").fit.model == "3m"


def test_the_generators_scatter_matches_its_closed_form():
    found = questions.variability()
    assert (np.abs(found.appendix - found.formula) < 4 * found.error + 0.005).all()
    np.testing.assert_allclose(found.direct, found.sigma, rtol=0.08)
    assert (questions.autocorrelated().diff().iloc[1:] > 0).all(axis=None)


def test_leaving_out_the_early_data_leaves_the_floor():
    early = questions.without_early()
    np.testing.assert_allclose(early.smallest.iloc[::2], early.smallest.iloc[1::2])
    assert ["±" in text for text in greenland.typeset(early).capacity[["Model 4b", "Model 5, SW"]]] == [True, False]
    assert questions.most_births(0.04) > questions.most_births(0.02)


def test_the_true_covariate_recovers_the_trend():
    trials = questions.covariate_trials()
    np.testing.assert_allclose(trials["temperature"][["first", "last"]].mean(), [0.120, 0.379], atol=0.025)
    np.testing.assert_allclose(trials["control"], trials["year"], rtol=1e-4)
    assert questions.supplied_covariate() is None


def test_the_surveys_settle_the_capacity():
    series = surveys.catches()[0].table
    assert series.catch[series.year > 2007].sum() == greenland.greenlandic_totals().loc[2008:2015].sum()
    fit = surveys.bounds(1.0).fit
    assert fit.capacity == pytest.approx(surveys.alone(1.0), rel=0.05)
    assert surveys.deviance(fit).idxmin() == pytest.approx(fit.capacity, rel=0.03)
    assert surveys.path(fit.capacity)[2015] == pytest.approx(fit.trajectory.abundance[2015]) and surveys.path(100).empty


def test_the_example_fed_back_gives_the_same_fits(example, supply):
    own = greenland.fits()
    supply(example.assign(temperature=example.year))
    for case, fit in greenland.fits().items():
        assert (fit.capacity, fit.log_likelihood) == (own[case].capacity, own[case].log_likelihood)
    assert questions.supplied_covariate().capacity.nunique() == 1


def test_one_stratum_of_other_years_is_used_where_it_can_be(example, supply):
    supply(example[example.stratum == "NW+CW"].assign(year=lambda rows: rows.year + 30, period="=1+1"))
    assert list(greenland.fits()) == ["5nwcw"] and "stratum SW" in greenland.attempts()["4b"]
    assert spread.table2_of(greenland.fits()["5nwcw"]).dropna().index.tolist() == ["lambda_nwcw", "sigma_nwcw"]
    assert pairs.abundances(book.printed("greenland-table1"), pairs.catches(), greenland.life_history()).isna().all()
    assert len(spread.reading("local", "fixed", "estimated").capacity) == spread.count()
    assert convergence.series()[1] == surveys.catches()[2] == "simulated"
    assert convergence.bounds(model="3m").year == 2007


def test_catches_that_support_no_model_are_refused(example, supply):
    supply(example[example.year.between(1990, 1991)])
    with pytest.raises(InputError, match="west-greenland: no model can be fitted"):
        greenland.fits()

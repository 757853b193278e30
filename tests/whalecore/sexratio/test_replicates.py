"""Generated data sets by their public names, against single fits to the same data and against theory."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from whalecore import FitWarning, InputError, sexratio

SOUTH = "greenland SW"


@pytest.fixture(scope="module")
def fit(catches):
    return sexratio.fit(catches, "4b")


def test_a_simulation_changes_only_the_sexes_that_the_model_fits(catches, fit):
    before, after = catches.table, fit.simulate(seed=1).table
    pd.testing.assert_frame_equal(after.drop(columns=["females", "males"]), before.drop(columns=["females", "males"]))
    assert (after.females + after.males).equals(before.females + before.males)
    assert set(after.fishery[after.females != before.females]) == {"greenland"}
    assert after.equals(fit.simulate(seed=1).table) and not after.equals(fit.simulate(seed=2).table)


def test_a_period_over_two_strata_keeps_its_rows(frame):
    series = sexratio.read_catches(frame.assign(stratum=frame.stratum.where(frame.year > 1991, "NW+CW"), period="all"))
    fit = sexratio.fit(sexratio.read_catches(series.table.query("fishery == 'greenland'").replace({"SW": ""})))
    drawn = fit.replicate(1, seed=3)
    table = drawn.catches(0).table
    assert len(table) > len(fit.hunt()) and table[["females", "males"]].min(axis=None) >= 0
    assert table.groupby("year").females.sum().tolist() == drawn.females[0].tolist()


def test_replicates_scatter_about_the_fit_as_its_sigma_says(fit):
    rows = fit.hunt().merge(fit.fitted)
    females = fit.replicate(600, seed=1).females
    np.testing.assert_allclose(females.mean(axis=0), rows.expected, rtol=0.02)
    assert np.mean(females.var(axis=0) / (rows.sigma**2 * rows.expected + 1 / 12)) == pytest.approx(1, abs=0.06)


def test_each_data_set_can_have_a_truth_of_its_own(fit):
    hunt = fit.hunt()
    truth = {"selectivity": np.outer([1, 1, 0.25], np.ones(len(hunt))), "sigma": np.zeros(len(hunt))}
    females = fit.replicate(3, capacity=1e9, **truth).females
    np.testing.assert_allclose(females, np.outer([0.5, 0.5, 0.8], hunt.sexed))


def test_at_another_capacity_the_hunt_keeps_sigma_and_refits_lambda(plain, catches, fit):
    hunt = fit.hunt(8000).query("period == 'greenland'")
    rows = catches.table.assign(ratio=plain.ratio(catches.table, 8000)).query("period == 'greenland'")
    sigma = fit.parameters.estimate["sigma", "greenland"]

    def value(selectivity):
        expected = 40 / (1 + selectivity * rows.ratio)
        return np.sum((rows.females - expected) ** 2 / (2 * sigma**2 * expected) + np.log(expected) / 2)

    np.testing.assert_allclose(hunt.selectivity, minimize_scalar(value, (0.2, 0.4)).x, rtol=1e-5)
    np.testing.assert_allclose(hunt.sigma, sigma)


@pytest.mark.parametrize(
    "options",
    [{"model": "3"}, {"model": "4b", "likelihood": "beta-binomial"}, {"stratum": "NW+CW"}, {"stratum": "SW"}],
)
def test_fitting_all_at_once_is_fitting_each_file(catches, options):
    drawn = sexratio.fit(catches, **options).replicate(3, seed=1, capacity=20_000).as_recorded()
    free, held = drawn.fit(), drawn.deviance(20_000)
    one, one_held = (sexratio.fit(drawn.catches(2), capacity=K, **options) for K in (None, 20_000))
    assert free.log_likelihood[2] == pytest.approx(one.log_likelihood, abs=1e-3)
    assert free.smallest_capacity[2] == pytest.approx(one.smallest_capacity)
    assert held.deviance[2] == pytest.approx(2 * (one.log_likelihood - one_held.log_likelihood), abs=2e-3)
    assert held.depletion[2] == pytest.approx(one_held.trajectory.depletion[2003])
    estimates = one_held.parameters.estimate
    np.testing.assert_allclose(held.loc[2, estimates.index].to_numpy(float), estimates, rtol=1e-3, atol=1e-4)
    assert held.on_limit[2] == (one_held.parameters.status == "on a limit").any()


def test_sigma_is_held_where_it_is_asked_to_be(fit):
    drawn = fit.replicate(4, seed=1, capacity=20_000)
    true, fixed = (drawn.deviance(20_000, search="local", dispersion=how)["sigma"] for how in ("true", "fixed"))
    np.testing.assert_allclose(true, np.tile(fit.parameters.estimate["sigma"], (4, 1)))
    np.testing.assert_allclose(fixed, drawn.fit()["sigma"])
    nested = drawn.replicate(2, seed=1, capacity=20_000).deviance(20_000, dispersion="true")["sigma"]
    np.testing.assert_allclose(nested, np.repeat(fixed, 2, axis=0))


def test_replicating_a_replicate_is_replicating_its_fit(fit):
    drawn = fit.replicate(1, seed=1).as_recorded()
    how = {"seed": 5, "capacity": 15_000, "sampling": "appendix"}
    direct = sexratio.fit(drawn.catches(0), "4b").replicate(3, **how)
    np.testing.assert_array_equal(drawn.replicate(3, **how).females, direct.females)


def test_picking_joining_and_changing_the_model(catches, fit):
    drawn = fit.replicate(5, seed=1)
    joined = sexratio.Replicates.concatenate([drawn[3:], drawn[np.arange(5) < 1], drawn[1]])
    np.testing.assert_array_equal(joined.females, drawn.females[[3, 4, 0, 1]])
    assert repr(joined) == "Replicates(4 data sets for Model 4b)" and drawn[:0].fit().empty
    other = drawn.as_recorded().with_model(sexratio.fit(catches, "3m")).fit(9000)
    assert other.log_likelihood[0] == pytest.approx(sexratio.fit(drawn.catches(0), "3m", capacity=9000).log_likelihood)


def test_one_start_fits_no_better_than_twelve(catches):
    drawn = sexratio.fit(catches, "3").replicate(10, seed=1)
    one = drawn.with_model(sexratio.fit(catches, "3", logit_starts=[0, 0, 0, 0])).fit(50_000)
    gain = drawn.fit(50_000).log_likelihood - one.log_likelihood
    assert gain.min() > -0.05 and gain.max() > 0.05


@pytest.mark.parametrize(("method", "dispersion"), [("profile", "estimated"), ("simulation", "fixed")])
def test_shared_critical_values_give_a_data_set_its_own_bounds(fit, method, dispersion):
    drawn = fit.replicate(2, seed=1, capacity=8000).as_recorded()
    own = sexratio.lower_bounds(drawn.catches(1), "4b", replicates=60, method=method, dispersion=dispersion)
    shared = own.apply_to(drawn, dispersion=dispersion).xs(1, level="replicate")
    np.testing.assert_allclose(shared.loc[0], own.table.capacity, rtol=0.01)
    if method == "simulation":
        assert shared[0.1].drop(0).std() == pytest.approx(own.errors.capacity[0.1], rel=0.1)


def test_impossible_data_sets_are_marked_and_never_fitted(fit):
    assert np.isposinf(fit.replicate(2).deviance(1000).deviance).all()
    # At the floor, a hunt that takes only females cannot be borne.
    rows = len(fit.hunt())
    truth = {"selectivity": np.outer([0, 1], np.ones(rows)), "sigma": np.zeros(rows)}
    with pytest.warns(FitWarning, match="1 of 2 replicates failed.*could bear none") as caught:
        drawn = fit.replicate(2, capacity=fit.smallest_capacity, **truth).as_recorded()
    assert caught[0].filename == __file__
    with pytest.raises(RuntimeError, match="all 2 replicates of the simulation failed"):
        fit.replicate(2, capacity=fit.smallest_capacity, selectivity=np.zeros(rows), sigma=np.zeros(rows))
    assert drawn.fit().converged.tolist() == [False, True]
    assert drawn.deviance(50_000).deviance.isna().tolist() == [True, False]
    bounds = sexratio.lower_bounds(fit.simulate(), "4b", method="profile")
    for use in (lambda: drawn.catches(0), lambda: drawn.replicate(1, capacity=9000), lambda: bounds.apply_to(drawn)):
        with pytest.raises(InputError, match="generated"):
            use()


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda fit: fit.replicate(0), "must be.* 1"),
        (lambda fit: fit.replicate(1, capacity=100), "it must be at least"),
        (lambda fit: fit.replicate(2, selectivity=[1, 2]), r"must have the shape \(36,\) or \(2, 36\)"),
        (lambda fit: fit.replicate(1, sigma=-fit.hunt().sigma), "sigma cannot be negative"),
        (lambda fit: fit.replicate(1, autocorrelation=0.5), "belongs to the Appendix's sampling"),
        (lambda fit: fit.replicate(1).catches(1), "must be.* 0 to 0"),
        (lambda fit: fit.replicate(1).replicate(1, capacity=100), "cannot bear the catches of 1"),
        (lambda fit: fit.replicate(1).with_model("3"), "must be a sexratio.Fit"),
        (lambda fit: fit.replicate(1).with_model(sexratio.fit(fit.simulate())), "not of the same hunt"),
        (lambda fit: sexratio.Replicates.concatenate([]), "at least one"),
    ],
)
def test_bad_arguments_are_refused(fit, use, message):
    with pytest.raises(InputError, match=message):
        use(fit)

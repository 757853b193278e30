"""Every result's table and picture show its own numbers, also at the edges."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from whalecore import FitWarning, InputError, variance

COLUMNS = ["estimate", "se", "low", "high"]
Y, ONES = np.array([1.0, 2.0, 3.0]), np.ones(3)


def test_a_summary_has_student_limits_for_the_effects_and_profile_limits_for_the_sd():
    fit = variance.reml(Y, ONES, ONES / 4)
    table, se = fit.summary(), np.sqrt(1 / 3)
    assert list(table) == COLUMNS and fit.problems == ()
    assert_allclose(table.loc["coefficient 0"], [2, se, 2 - 4.302653 * se, 2 + 4.302653 * se], rtol=1e-6)
    assert_allclose(table.loc["additional SD"], [np.sqrt(0.75), fit.sd_se, *np.sqrt(fit.interval())])


@pytest.mark.parametrize(("sampling", "held"), [(0.25, None), (4.0, None), (0.25, 0.0)])
def test_the_profile_is_drawn_from_the_fit(sampling, held, dense):
    fit = variance.reml(Y, ONES, sampling * ONES, variance=held)
    sds, heights = fit.plot().axes[0].lines[0].get_data()
    exact = [dense(Y, ONES[:, None], (sampling + sd**2) * np.eye(3))[0] for sd in sds]
    assert_allclose(heights, np.array(exact) - fit.log_likelihood, atol=1e-9)
    assert fit.summary().loc["additional SD"].isna().sum() == (0 if held is None else 3)
    assert held is not None or heights[-1] < -1.92


@pytest.mark.parametrize("held", [None, 0.1])
def test_many_fits_have_a_row_each_and_a_histogram(held):
    fits = variance.reml(np.random.default_rng(1).normal(size=(3, 50)), ONES, ONES / 4, variance=held)
    assert_allclose(fits.summary()["estimate"], fits.sd)
    assert sum(bar.get_height() for bar in fits.plot().axes[0].patches) == 50


def test_the_forest_plot_shows_each_block_at_its_latest_survey(frame):
    fit = variance.fit(variance.read_estimates(frame), "0 + block + area:year", model="agreed")
    ax = Figure().subplots()
    assert fit.plot(ax) is ax.figure and "latest survey" in ax.get_xlabel()
    latest = frame.groupby("block")["year"].max()
    expected = pd.DataFrame([fit.abundance(by="block", year=year).loc[block] for block, year in latest.items()])
    assert [label.get_text() for label in ax.get_yticklabels()] == latest.index.tolist()
    assert_allclose(ax.lines[0].get_xdata(), expected["estimate"])
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], expected[["low", "high"]])
    assert_allclose(fit.summary().loc[fit.table.index, ["estimate", "se"]], fit.table)
    assert fit.plot(kind="profile").axes[0].lines[0].get_ydata().max() == pytest.approx(0, abs=0.01)
    with pytest.raises(InputError, match="kind must be one of"):
        fit.plot(kind="funnel")


def test_a_forest_plot_has_a_row_for_each_estimate_with_its_year_and_numbers(frame):
    estimates = variance.read_estimates(frame[::-1])
    factor = np.exp(1.959964 * frame["cv"])
    ends = np.c_[frame["estimate"] / factor, frame["estimate"] * factor]
    in_file_order = np.arange(36).reshape(12, 3)[::-1].ravel()
    for figure, order in (
        (variance.fit(estimates, "block").plot(), np.arange(36)),
        (estimates.plot(kind="forest"), in_file_order),
    ):
        (ax,) = figure.axes
        segments = np.array(ax.collections[-1].get_segments())
        assert_allclose(segments[:, :, 0], ends[order], rtol=1e-6)
        assert_allclose(segments[:, 0, 1], ax.get_yticks(minor=True))
        assert [int(label.get_text()) for label in ax.get_yticklabels(minor=True)] == frame["year"][order].tolist()
        assert f"2,044 ({ends[0, 0]:,.0f}–{ends[0, 1]:,.0f})" in [text.get_text() for text in ax.texts]
    assert not estimates.plot(Figure(figsize=(4, 2)).subplots(), kind="forest").axes[0].texts


def test_one_block_in_two_modes_is_drawn_for_passing_mode_with_its_label_as_text():
    surveys = {"block": r"$\nonsense$", "year": [1, 1, 2, 2], "mode": ["passing", "closing"] * 2, "cv": 0.3}
    frame = pd.DataFrame(surveys).assign(year=lambda f: 2000 + f["year"], estimate=[100, 50, 100, 50])
    estimates = variance.read_estimates(frame)
    fit = variance.fit(estimates, "0 + block + mode")
    assert fit.on_boundary and fit.problems == ()
    assert_allclose(fit.plot().axes[0].lines[0].get_xdata(), [100 * 1.09**0.25])  # exp(v/2 − v/4) for two estimates
    for result in (fit, estimates):
        result.plot().draw_without_rendering()


def test_the_estimates_show_their_sampling_intervals_in_order_of_time(frame):
    estimates = variance.read_estimates(frame[::-1])
    table = estimates.summary()
    assert_allclose(np.log(table["high"] / table["low"]), 2 * 1.959964 * table["cv"], rtol=1e-6)
    first, later = estimates.plot().axes[0].lines
    assert sorted(first.get_ydata()) == sorted(frame["estimate"][::3]) and len(later.get_ydata()) == 24


def test_the_share_model_s_summary(frame):
    fit = variance.fit_shares(variance.read_estimates(frame[:12]), trend_from=1990)
    table = fit.summary()
    assert list(table) == COLUMNS and table["estimate"].filter(like="share of").sum() == pytest.approx(1)
    assert_allclose(table.loc["growth rate", ["estimate", "se"]], [fit.growth_rate, fit.growth_rate_se])
    assert fit.problems == () and fit.plot().axes[0].lines[0].get_ydata().max() == pytest.approx(0, abs=0.01)


def test_a_share_model_whose_likelihood_is_flat_warns(frame, monkeypatch):
    monkeypatch.setattr(variance.ShareFit, "_profile", lambda self, variance: 0.0)
    with pytest.warns(FitWarning, match="not curved downwards"):
        assert variance.fit_shares(variance.read_estimates(frame[:12]), trend_from=1990).problems

"""The tables and pictures of a fit and of its bounds."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from whalecore import sexratio


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_a_fit_shows_its_estimates_and_a_panel_for_each_period(frame):
    labels = np.where(
        frame.stratum == "SW", r"$\oops$ <b>", frame.fishery + frame.stratum + (frame.year // 5).astype(str)
    )
    fit = sexratio.fit(sexratio.read_catches(frame.assign(period=labels)), "4b")
    pd.testing.assert_frame_equal(fit.summary().iloc[1:], fit.parameters)
    assert fit.summary().estimate.iloc[0] == fit.capacity
    assert fit.problems == () and "&lt;b&gt;" in fit._repr_html_() and "too few sexed years" in repr(fit)
    figure = fit.plot()
    figure.savefig(io.BytesIO())
    assert [ax.get_title() for ax in figure.axes] == list(fit.fitted.period.unique())
    rows = fit.fitted[fit.fitted.period == figure.axes[-1].get_title()]
    np.testing.assert_allclose(figure.axes[-1].lines[0].get_ydata(), rows.expected / rows.sexed)
    np.testing.assert_allclose(figure.axes[-1].collections[0].get_offsets()[:, 1], rows.females / rows.sexed)


@pytest.mark.parametrize("method", ["profile", "simulation"])
def test_bounds_show_their_errors_and_their_crossings(depleted, method):
    levels = [0.05, 0.1, 0.2, 0.3, 0.5]
    bounds = sexratio.lower_bounds(depleted, replicates=20, method=method, levels=levels)
    summary = bounds.summary()
    assert bounds.problems == () and list(summary)[:2] == ["capacity", "capacity_mcse"]
    np.testing.assert_array_equal(summary.abundance_mcse, bounds.errors.abundance)
    figure, ax = pyplot.subplots()
    assert bounds.plot(ax) is figure and len(ax.get_legend().texts) == 6
    capacities, heights = ax.lines[-1].get_data()
    np.testing.assert_array_equal(capacities, summary.capacity)
    np.testing.assert_allclose(heights, bounds.fit.deviance(capacities), atol=0.02)


def test_an_infinite_capacity_is_marked_and_drawn_on_a_log_scale(plain):
    rows = plain.one_stock(1e9, catch=200, years=10).assign(females=range(140, 160, 2), males=range(60, 40, -2))
    catches = sexratio.read_catches(rows)
    bounds = sexratio.lower_bounds(catches, method="profile")
    assert bounds.plot().axes[0].get_xscale() == "log"
    fits = bounds.fit, sexratio.fit(catches, capacity=9000)
    assert [fit.summary().status["capacity", ""] for fit in fits] == ["on a limit", "held"]

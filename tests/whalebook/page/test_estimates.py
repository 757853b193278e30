"""Intervals and Monte Carlo errors, against closed forms and repeated simulation."""

import numpy as np
import pytest

from whalebook import book, papers


def test_the_rounding_of_a_sum_is_the_sum_of_the_roundings():
    total = book.through_rounding(lambda blocks: blocks.mu.sum(), {"annexh-blocks": ["mu"]})
    assert (total.computed - total.low, total.high - total.computed) == pytest.approx((8 * 0.005, 8 * 0.005))
    assert total.mcse is None


def test_each_value_of_a_series_gets_its_own_interval():
    ratios = book.through_rounding(lambda table: 1 / table.K, {"greenland-table1": ["K"]})
    capacity = book.printed("greenland-table1").K
    assert ratios["3.q05"].low == pytest.approx(1 / (capacity["3.q05"] + 50))
    assert ratios["5sw.q05"].low == pytest.approx(1 / (capacity["5sw.q05"] + 0.5))


def test_significant_figures_set_the_rounding_of_kappa():
    rounding = papers.printed_rounding("skaug-table3", "kappa")
    assert rounding[["NVN", "FI", "NVS"]].tolist() == pytest.approx([0.005, 0.0005, 0.00005])


@pytest.mark.parametrize("draw", ["normal", "exponential"])
@pytest.mark.parametrize(
    "summary", [book.mean_of, book.sd_of, book.median_of, lambda values: book.resampled(np.mean, values)]
)
def test_a_monte_carlo_error_is_the_spread_of_repeated_runs(summary, draw):
    rng = np.random.default_rng(3)
    runs = [summary(getattr(rng, draw)(size=400)) for _ in range(80)]
    assert 0.75 < np.mean([run.mcse for run in runs]) / np.std([run.computed for run in runs]) < 1.5


def test_a_statistic_of_one_data_set_has_its_central_interval():
    summary = book.median_of(np.arange(1001.0))
    assert (summary.low, summary.computed, summary.high) == (25, 500, 975)


def test_a_failed_replicate_cannot_hide_in_a_summary():
    with pytest.raises(ValueError, match="count failures"):
        book.mean_of([1.0, np.nan, 2.0])

"""The chapters that go past the West Greenland paper: their controls, and what follows a changed assumption."""

import numpy as np
import pytest

from whalebook.datasets import greenland

pytestmark = pytest.mark.xdist_group("greenland")  # They share cached simulations.


@pytest.fixture(scope="module")
def questions(run_chapter):
    return run_chapter("beyond/greenland-questions")


def test_the_control_has_its_known_coverage_and_the_methods_are_ordered(run_chapter):
    run = run_chapter("beyond/coverage-greenland", change={"data_sets": 8})
    table = run.coverage
    assert (table.diff(axis=1).iloc[:, 1:] <= 0).all(axis=None) and table[0.05].min() > 0.7
    one_sided, two_sided = (
        table.xs(name, level="method") for name in ("One-sided simulation", "The book's simulation")
    )
    assert (one_sided <= two_sided).all(axis=None)
    depletion = run.best_fits.true_depletion.groupby(level=0).mean()[list(run.multiples)]
    assert depletion.is_monotonic_increasing and run.best_fits.converged.all()
    kept, levels = run.control_batch(60, np.random.default_rng(1)).mean(axis=0), run.levels
    assert (np.abs(kept - (1 - levels)) < 3 * np.sqrt(levels * (1 - levels) / 60)).all()


def test_the_gradient_in_the_papers_terms_matches_differences(questions):
    rng = np.random.default_rng(0)
    time, south = np.repeat(np.linspace(-1, 1, 5), 2), np.tile([0, 1], 5)
    data, x = (time, south, np.ones(10), np.full(10, 40), rng.binomial(40, 0.7, 10)), rng.normal(size=6)
    slopes = [questions.as_printed(x + h, *data)[0] - questions.as_printed(x - h, *data)[0] for h in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(questions.as_printed(x, *data)[1], np.array(slopes) / 2e-6, atol=1e-6)


def test_the_controls_of_the_open_questions_hold(questions):
    gain = -questions.lost["3m"]
    assert (gain > 1e-3).sum() <= 1 and gain.max() < 0.5  # Twelve starts can miss Model 3's best maximum.
    for name, model in questions.models.items():
        free = model.parameters.query("status != 'held'").index
        derived = [key for key in free if key[0].startswith(("alpha", "beta")) or (key[0] == "lambda" and name != "4b")]
        assert len(free) - len(derived) + (name != "4b") == questions.parameter_counts[name]
    assert questions.bfgs.gain[~questions.bfgs.beyond].max() < 0.01
    assert np.abs(questions.curve.to_numpy() - questions.closed_form).max() < 0.3  # λ moves a little with σ.
    scatter = questions.scatter
    assert (np.abs(scatter.appendix - scatter.formula) < 4 * questions.by_appendix.error + 0.005).all()
    np.testing.assert_allclose(scatter.direct, scatter.sigma, rtol=0.08)
    assert (questions.ratios.diff().iloc[1:] > 0).all(axis=None)
    late = questions.floors.filter(like="no early data")
    np.testing.assert_allclose(late, questions.floors[["Model 4b", "Model 5, NW+CW", "Model 5, SW"]])
    np.testing.assert_allclose(questions.means["temperature"][:2], [0.120, 0.379], atol=0.025)
    assert questions.control_gap < 1e-6


def test_surveys_that_see_less_of_the_stock_imply_more_whales(run_chapter):
    run = run_chapter("beyond/greenland-surveys", change={"shares_seen": (1.0, 0.2)})
    rows = run.catches.table
    assert rows.catch[rows.year > 2007].sum() == greenland.greenlandic_totals().loc[2008:].sum()
    whole, fifth = run.bounds["100%"].fit, run.bounds["20%"].fit
    np.testing.assert_allclose([whole.capacity, fifth.capacity], run.surveys_only, rtol=0.05)
    ratios = (fifth.trajectory.abundance / whole.trajectory.abundance)[run.surveys.year[run.used]]
    assert np.exp(np.log(ratios).mean()) == pytest.approx(5, rel=0.1)
    assert run.deviances["100%"].idxmin() == pytest.approx(whole.capacity, rel=0.03)
    assert "if they see 20%." in run.prose

"""What all results share, and that every result shares it."""

import inspect
from dataclasses import dataclass

import pandas as pd
import pytest

from whalecore import FitWarning, hazard, results, rmp, sexratio, variance

PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (hazard, variance, sexratio, rmp)
    for name in package.__all__
}


@dataclass(repr=False)
class Count(results.Result):
    problems: tuple = ("<too few>",)

    def summary(self):
        return pd.DataFrame({"estimate": [107205.4, 0.012345], "low": [0, 0], "high": [2e5, 1]}, ["<b>A</b>", "$a$"])

    def plot(self, ax=None):
        return results.forest(self.summary(), "Whales", ax)

    def _title(self):
        return "A count"


def test_a_result_shows_its_table_and_problems_with_labels_as_text():
    assert "107,205" in repr(Count()) and "0.01235" in repr(Count()) and repr(Count()).endswith("Problem: <too few>")
    page = Count()._repr_html_()
    assert "<table" in page and "&lt;b&gt;A" in page and "&lt;too few&gt;" in page and "<b>" not in page


def test_our_own_row_names_are_shown_in_words_and_the_users_as_typed():
    index = pd.MultiIndex.from_tuples([("half_width_m", "north_m")], names=["parameter", "period"])
    page = results.as_html("A fit", pd.DataFrame({"capacity_mcse": [1]}, index))
    assert all(text in page for text in ("half width (m)", "north_m", "capacity (Monte Carlo error)"))


def test_a_plot_goes_on_the_callers_axes():
    figure, ((left, right),) = results.panels(2, 2, height_in=3)
    assert Count().plot(ax=right) is figure and not left.lines
    assert right.lines[0].get_xdata().tolist() == [107205.4, 0.012345]
    assert not right.get_yticklabels()[1].get_parse_math()


@pytest.mark.filterwarnings("error")
def test_only_a_problem_warns():
    results.warn_of((), "count")
    with pytest.warns(FitWarning, match="the count cannot be trusted: a; b"):
        results.warn_of(("a", "b"), "count")


@pytest.mark.parametrize(
    "name", [name for name in PUBLIC if name.endswith(("Fit", "Bootstrap", "Correction", "ics", "Bounds", "Limit"))]
)
def test_every_result_has_a_summary_and_a_plot(name):
    assert issubclass(PUBLIC[name], results.Result) and not inspect.isabstract(PUBLIC[name])


@pytest.mark.parametrize("name", [name for name, each in PUBLIC.items() if inspect.isfunction(each)])
def test_every_public_function_has_an_example(name):
    assert ">>> " in PUBLIC[name].__doc__

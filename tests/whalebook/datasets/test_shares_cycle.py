"""The survey as the share model sees it, on a bootstrap whose covariance is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from whalebook import book
from whalebook.datasets import northeast, shares


@pytest.fixture(autouse=True)
def _known_bootstrap(monkeypatch):
    sizes = book.printed("skaug-table1")["estimate"]
    errors = np.random.default_rng(1).normal(0, 0.2, (4000, len(sizes)))
    replicates = pd.DataFrame(sizes.to_numpy() * (1 + errors), columns=sizes.index)
    monkeypatch.setattr(northeast, "bootstrap_abundance", lambda multiple: multiple * replicates)


def test_the_regions_and_their_parts():
    survey = shares.printed_cycle()
    assert survey.data == "simulated" and survey.parts == {"EB": ["EB in 1996", "EB in 2000", "EB in 2001"]}
    assert survey.shares["CM"] == pytest.approx(26_718 / 107_205, rel=1e-4)
    assert survey.without(blocks=["NVS"]).shares["CM"] == pytest.approx(13_986 / 94_473, rel=1e-4)
    assert survey.without(region="EB").parts == {}


def test_movement_adds_the_variance_of_the_delta_method():
    survey, sd = shares.printed_cycle(), 0.15
    assert_allclose(survey.totals(0.0), northeast.area_totals(survey.replicates()))
    weights = survey.blocks["estimate"] * northeast.block_weights(survey.blocks) / 107_205
    by_year = weights.groupby([survey.blocks["year"], survey.units]).sum().unstack(fill_value=0)
    slopes = by_year - np.outer(by_year.sum(axis=1), survey.shares)
    change = survey.totals(sd)["Total"] / survey.totals(0.0)["Total"]
    assert change.std() == pytest.approx(sd * np.linalg.norm(slopes), rel=0.06)


def test_a_survey_in_one_year_has_no_additional_variance():
    blocks = book.printed("skaug-table1").drop("LOC00").assign(year=2000)
    replicates = pd.DataFrame([blocks["estimate"]] * 20)
    totals = shares.Cycle(blocks, supplied=False).moved(replicates, 0.5, np.random.default_rng(1))
    assert_allclose(totals["Total"], blocks["estimate"].sum())
    assert totals["CM"].std() > 1000

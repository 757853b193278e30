"""The catch limit, against the reference program, plain Monte Carlo and its own symmetries.

``catch-limits.json`` has the limits that the Norwegian Computing Center's program (January 2006) gave.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from whalecore import FitWarning, InputError, rmp

CASES = json.loads(Path(__file__).with_name("catch-limits.json").read_bytes())
CATCHES = pd.DataFrame({"year": range(2000, 2010), "catch": 100})
ESTIMATES = pd.DataFrame({"year": [2003, 2008], "estimate": [9000, 11000], "cv": [0.2, 0.3]})


def inputs(case):
    catches = pd.DataFrame({"catch": case["catches"]}).assign(year=lambda rows: rows.index + case["first_year"])
    estimates = pd.DataFrame({"year": case["years"], "estimate": case["estimates"], "cv": case["cvs"]})
    se, correlation = estimates.estimate * estimates.cv, case["log_correlation"]
    return catches, estimates, np.outer(se, se) * (correlation + (1 - correlation) * np.eye(len(se)))


def made_up(seed):
    rng = np.random.default_rng(seed)
    length, count, size = rng.integers(5, 120), rng.integers(1, 6), 10 ** rng.uniform(3, 5.5)
    return {
        "first_year": 2020 - length,
        "catches": size * rng.uniform(0, 10 ** rng.uniform(-3.5, -1.7), length),
        "years": 2019 - rng.choice(min(30, length + 3), count, replace=False),
        "estimates": size * rng.lognormal(0, 0.3, count),
        "cvs": rng.uniform(0.05, 0.7, count),
        "log_correlation": rng.choice([0, 0.5]),
    }


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_reference_programs_limits(case):
    found = rmp.catch_limit(*inputs(case), year=case["year"], quantile=case["quantile"])
    assert found.limit == pytest.approx(case["limit"], rel=0.005, abs=0.2)


@pytest.mark.parametrize("case", [CASES[0], CASES[8]], ids=["independent", "correlated"])
def test_plain_monte_carlo_from_the_prior(case):
    mu, depletion, bias = np.random.default_rng(1).uniform(size=(3, 100_000)) * [[0.05], [1], [5 / 3]]

    def project(size):
        path = [size]
        for catch in case["catches"]:
            path.append(np.maximum(path[-1] - catch + 1.4184 * mu * path[-1] * (1 - (path[-1] / size) ** 2), 1e-9))
        return np.array(path)

    low, high = np.full((2, len(mu)), [[5.0], [25.0]])
    for _ in range(30):
        middle = (low + high) / 2
        short = project(np.exp(middle))[-1] < depletion * np.exp(middle)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    path, (catches, estimates, covariance) = project(np.exp(high)), inputs(case)
    residuals = np.log(case["estimates"]) - np.log(path[np.subtract(case["years"], case["first_year"])] * bias).T
    inverse = np.linalg.inv(covariance / np.outer(case["estimates"], case["estimates"]))
    weights = np.exp(-np.sum(residuals @ inverse * residuals, axis=1) / 32)
    law = 3 * mu * (depletion - 0.54) * path[-1]

    found = rmp.catch_limit(catches, estimates, covariance)
    summary, error = found.summary().iloc[0], 0.5 * np.linalg.norm(weights) / weights.sum()
    assert error < 0.004
    for values, level, share in [
        (law, found.at(0.5), 0.5),
        (law, found.at(0.8), 0.8),
        (law, 0, summary.chance_protected),
        (depletion, summary.depletion, 0.5),
        (path[-1], summary.abundance, 0.5),
    ]:
        assert np.average(values <= level, weights=weights) == pytest.approx(share, abs=3 * error)


@pytest.mark.parametrize("seed", range(12))
def test_the_limit_scales_with_the_stock_rises_with_the_quantile_and_needs_no_finer_grid(seed, monkeypatch):
    catches, estimates, covariance = inputs(made_up(seed))
    found = rmp.catch_limit(catches, estimates, covariance, quantile=0.6)
    larger = catches.assign(catch=7 * catches.catch)[::-1], estimates.assign(estimate=7 * estimates.estimate)
    assert rmp.catch_limit(*larger, 49 * covariance, quantile=0.6).limit == pytest.approx(7 * found.limit, rel=1e-5)
    assert 0 <= found.at(0.3) <= found.at(0.402) <= found.limit < found.at(0.9) < found.at(0.999)
    nodes, weights = np.polynomial.legendre.leggauss(96)
    for name, value in {"_MU": nodes, "_MU_WEIGHTS": weights, "_NODES": (100, 100, 200, 1000), "_REACH": 1e7}.items():
        monkeypatch.setattr(f"whalecore.rmp.posterior.{name}", value)
    finer = rmp.catch_limit(catches, estimates, covariance)
    assert found.at(0.402) == pytest.approx(finer.limit, rel=0.005, abs=0.2)


def test_years_without_a_catch_before_the_hunt_change_nothing_and_later_catches_are_counted_out():
    expected = rmp.catch_limit(CATCHES, ESTIMATES.assign(year=[2000, 2008])).limit
    longer = pd.DataFrame({"year": range(1990, 2013), "catch": [0] * 10 + [100] * 13})
    with pytest.warns(UserWarning, match=r"row 21.*not before the limit's year, 2010 \(3 in all\)"):
        found = rmp.catch_limit(longer, ESTIMATES.assign(year=[1950, 2008]), year=2010)
    assert found.limit == pytest.approx(expected) and found.year == 2010


def test_files_with_their_own_headings_and_a_labelled_covariance(tmp_path):
    (tmp_path / "c.csv").write_text(
        "Season;Taken;Note\n" + "".join(f"{y};100;x\n" for y in CATCHES.year) + "Total;1000;\n"
    )
    ESTIMATES.assign(id=["a", "b"]).rename(columns={"estimate": "Abundance"}).to_excel(tmp_path / "e.xlsx", index=False)
    covariance = pd.DataFrame([[1800**2, 3e6], [3e6, 3300**2]], ["a", "b"], ["a", "b"])
    covariance.loc[["b", "a"], ["b", "a"]].to_csv(tmp_path / "v.csv")
    with pytest.warns(UserWarning, match="(?i)total"):
        found = rmp.catch_limit(*(tmp_path / name for name in ("c.csv", "e.xlsx", "v.csv")), columns={"catch": "Taken"})
    assert found.limit == rmp.catch_limit(CATCHES, ESTIMATES, covariance.to_numpy()).limit
    assert found.limit != rmp.catch_limit(CATCHES, ESTIMATES).limit and found.unused_columns == ("Note",)
    assert found.plot().axes[0].lines[1].get_xydata()[1].tolist() == [found.limit, 0.402]


def test_the_problems_of_an_earlier_result_come_along():
    with pytest.warns(UserWarning, match="came with this"), pytest.warns(FitWarning):
        found = rmp.catch_limit(CATCHES, ESTIMATES.assign(problems="Problem: two clocks"))
    assert "two clocks" in found.summary().problems.item()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"estimates": ESTIMATES.assign(estimate=[9000, 0])}, "estimates.*row 2.*'estimate'.*above 0"),
        ({"estimates": ESTIMATES.assign(year=[2003, 2010])}, "row 2.*'year'.*only earlier estimates"),
        ({"estimates": ESTIMATES.assign(stratum=["N", "S"])}, "row 2.*'stratum'.*one area"),
        ({"estimates": ESTIMATES.iloc[[0, 0]]}, "row 2.*repeats row 1"),
        ({"catches": CATCHES.assign(catch=[100] * 9 + [-1])}, "catches.*row 10.*'catch'.*at least 0"),
        ({"catches": CATCHES.assign(catch=[100] * 9 + [None])}, "row 10.*'catch'.*missing"),
        ({"catches": CATCHES.drop(4)}, "row 4.*next year, 2004"),
        ({"catches": CATCHES.assign(catch=0)}, "row 1.*'catch'.*no whale has been caught"),
        ({"catches": pd.DataFrame({"year": range(1000, 2010), "catch": 1})}, "the limit is 1,000"),
        ({"year": 2012}, "row 10.*next year, 2010"),
        ({"year": 2000}, "year must be"),
        ({"quantile": 40.2}, "quantile must be"),
        ({"covariance": np.eye(3)}, "each of 2 estimates"),
        ({"covariance": np.diag([0.04, 0.09])}, "covariance, row 1.*log scale"),
        ({"covariance": [[1800**2, 9e6], [9e6, 3300**2]]}, "not positive definite"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cause(change, message):
    with pytest.raises(InputError, match=message):
        rmp.catch_limit(**{"catches": CATCHES, "estimates": ESTIMATES} | change)

"""Agreement with rma.mv of R's metafor. metafor.R makes the stored values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from whalecore import variance

STORED = json.loads(Path(__file__).with_name("metafor.json").read_bytes())


@pytest.mark.parametrize("name", ["diagonal", "full", "boundary", "boundary_full", "shared"])
def test_one_variance(name):
    case = {key: np.array(value) for key, value in STORED["cases"][name].items()}
    fit = variance.reml(case["y"], case["X"], case["V"], Z=np.eye(case["group"].max() + 1)[case["group"]])
    assert fit.on_boundary == name.startswith("boundary")
    for quantity in ("variance", "coefficients", "covariance", "random_effects"):
        assert_allclose(getattr(fit, quantity), case[quantity], rtol=0, atol=1e-6, err_msg=quantity)
    assert_allclose(fit.interval(0.95), case["interval"], rtol=0, atol=1e-5)
    assert_allclose(fit.influence()["variance"], case["without"], rtol=0, atol=1e-5)
    # metafor's likelihood has the further constant log|X′X| / 2.
    assert fit.log_likelihood + np.linalg.slogdet(case["X"].T @ case["X"])[1] / 2 == pytest.approx(
        case["log_likelihood"], abs=1e-6
    )


def test_random_growth_rates():
    case = STORED["cases"]["random_growth"]
    estimates = variance.read_estimates(pd.DataFrame(STORED["design"]).assign(estimate=np.exp(case["y"])))
    fit = variance.fit(estimates, "0 + block + I(year - 2000)", random="0 + area:I(year - 2000)")
    assert fit.random_sd > 0.01
    assert_allclose([fit.variance, fit.random_sd**2], case["variance"], rtol=0, atol=1e-6)
    assert_allclose(fit.coefficients, case["coefficients"], rtol=0, atol=1e-5)
    assert_allclose(fit.covariance, case["covariance"], rtol=0, atol=1e-5)
    assert_allclose(fit.interval(), case["interval"], rtol=0, atol=1e-5)

"""A small survey, and the restricted likelihood as a textbook writes it."""

from itertools import product

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def frame():
    """Twelve blocks in three areas, each surveyed in three years that differ between blocks."""
    rng = np.random.default_rng(5)
    rows = pd.DataFrame(product(range(12), range(3)), columns=["number", "visit"])
    return pd.DataFrame(
        {
            "id": [f"e{row + 1}" for row in rows.index],
            "block": [f"B{number:02}" for number in rows["number"]],
            "area": [f"A{number // 4}" for number in rows["number"]],
            "year": 1990 + 5 * rows["visit"] + rng.integers(0, 4, len(rows)),
            "estimate": np.exp(8 + rows["number"] / 6 + rng.normal(0, 0.6, len(rows))).round(),
            "cv": rng.uniform(0.2, 0.4, len(rows)).round(3),
        }
    )


@pytest.fixture
def covariance(frame):
    """A full covariance matrix for ``frame``, in which every entry differs from its neighbours."""
    order, sd = np.arange(len(frame)), (frame["estimate"] * frame["cv"]).to_numpy()
    values = 0.6 ** np.abs(order - order[:, None]) * np.outer(sd, sd)
    return pd.DataFrame(values, index=pd.Index(frame["id"], name="id"), columns=frame["id"].tolist())


@pytest.fixture
def dense():
    """Generalised least squares by plain inverses: the restricted log likelihood, coefficients and covariance."""

    def solve(y, X, total):
        weight = np.linalg.inv(total)
        covariance = np.linalg.inv(X.T @ weight @ X)
        coefficients = covariance @ X.T @ weight @ y
        residual = y - X @ coefficients
        logs = np.linalg.slogdet(total)[1] - np.linalg.slogdet(covariance)[1]
        height = -0.5 * (logs + residual @ weight @ residual + (len(y) - X.shape[1]) * np.log(2 * np.pi))
        return height, coefficients, covariance

    return solve

"""What follows from the printed tables of Skaug et al. by arithmetic and quadrature alone."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, roots_laguerre

from whalecore import hazard
from whalecore.book.datasets.northeast_effort import coefficients, table6_legs
from whalecore.hazard.detection import KNOT_M_S


def block_estimates(table1: pd.DataFrame) -> pd.Series:
    """Eq. 9 on each row of Table 1."""
    return pd.Series(
        hazard.block_abundance(*(table1[name] for name in ("sightings", "length_km", "width_m", "area_km2")))
    )


def table6(model: hazard.Model, table5: pd.DataFrame) -> pd.Series:
    """w and g(0) for each row of Table 6, labelled as in the ledger. The model is that of ``combinations``."""
    model = model.with_coefficients(coefficients("corrected", table5))
    values: dict[str, float] = {}
    for row, leg in table6_legs(model).items():
        for platform in "AB":
            one = model.hazard(leg, platform)
            values |= {f"w{platform}.{row}": one.half_width_m, f"g0{platform}.{row}": float(one.detection(0))}
    return pd.Series(values)


def laguerre_half_width(one: hazard.Hazard, scale_m: float, points: int = 15) -> float:
    """w by the paper's Gauss-Laguerre rule in both directions, with distance in units of ``scale_m``."""
    nodes, weights = roots_laguerre(points)
    x, weights = scale_m * nodes, scale_m * weights * np.exp(nodes)
    seen = one.probability(np.hypot(x[:, None], x), np.degrees(np.arctan2(x[:, None], x)))
    return float(-np.expm1(-one.surfacing_rate / (one.speed_kn * KNOT_M_S) * seen @ weights) @ weights)


def pooled_spread(text: pd.DataFrame) -> pd.Series:
    """The pooled SD of the three bootstraps' log totals, and Bartlett's test that they are equal."""
    sd, df = (
        np.array([text.at[f"{name}_{at}", "value"] for at in (90, 100, 110)]) for name in ("log_sd", "replicates")
    )
    df = df - 1
    pooled = df @ sd**2 / df.sum()
    statistic = df @ np.log(pooled / sd**2) / (1 + ((1 / df).sum() - 1 / df.sum()) / (3 * (len(df) - 1)))
    return pd.Series({"log_sd_pooled": np.sqrt(pooled), "p_bartlett": chdtrc(len(df) - 1, statistic)})


def change_since_1995(table1: pd.DataFrame, table7: pd.DataFrame, *, logs: bool = True) -> float:
    """The two-sided p value of the totals' log ratio or difference, without the block NVS that 1995 did not cover."""
    total = table7.loc["Total"]
    before, after = total["estimate_1995"], total["estimate_1996"] - table1.at["NVS", "estimate"]
    if logs:
        score = np.log(after / before) / np.hypot(total["cv_1995"], total["cv_1996"])
    else:
        score = (after - before) / np.hypot(before * total["cv_1995"], after * total["cv_1996"])
    return float(2 * ndtr(-abs(score)))


def overdispersion(width_m: pd.Series, clusters: pd.DataFrame, duplicate_share: float) -> pd.Series:
    """τ in closed form: a Poisson count, plus whales counted twice, plus pairs of whales from one cluster.

    The strip is taken to be Gaussian, with an SD of 0.9 times the summed half-widths.
    """
    width_km = width_m / 1000
    pairs = clusters["cluster_size"] * width_km / np.sqrt(np.pi * (clusters["radius_km"] ** 2 + (0.9 * width_km) ** 2))
    return 1 + 2 * duplicate_share + pairs.fillna(0)

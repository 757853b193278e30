"""The Northeast Atlantic estimates to which the share model is fitted, with their covariance."""

import numpy as np
import pandas as pd
from scipy import linalg

from whalebook import book
from whalebook.datasets import block_estimates, northeast
from whalebook.datasets.shares import Cycle, printed_cycle
from whalecore import variance

WHOLE_SURVEYS = (1989, 1995)
PART, PART_BLOCKS = "EB in 1996", {"FI", "NOS"}
Period = tuple[pd.Series, np.ndarray]  # estimates by region and year, and their covariances over their two estimates


def later_surveys() -> pd.DataFrame:
    """The IWC's estimates for the redrawn small areas. CM's of 1988 is dated 1989, with the others of its survey."""
    rows = pd.read_csv(book.data_path("sourced/later-surveys.csv")).query("stock == 'northeast-atlantic-minke'")
    return rows[["block", "year", "estimate", "cv"]].replace({"year": {1988: 1989}})


def whole_survey(table7: pd.DataFrame, year: int) -> tuple[pd.Series, pd.Series, float]:
    """The small areas' estimates and CVs in 1989 or 1995, and the one correlation that gives their total's CV."""
    areas = table7.drop(["Total", "Eastern"])
    estimate, cv = areas[f"estimate_{year}"], areas[f"cv_{year}"]
    se, total_se = estimate * cv, estimate.sum() * table7.at["Total", f"cv_{year}"]
    return estimate, cv, (total_se**2 - se @ se) / (se.sum() ** 2 - se @ se)


def earlier_part() -> pd.DataFrame:
    """Two approximations, for 1989 and 1995, to the part of EB that was surveyed in 1996.

    The redrawn EW is roughly that part with EC, and the redrawn EB roughly the rest. Each is scaled to agree with the
    paper's blocks in 1996–2001.
    """
    table1, table7, years = book.printed("skaug-table1"), book.printed("skaug-table7"), [*WHOLE_SURVEYS, 1996]
    redrawn = later_surveys().pivot(index="year", columns="block", values="estimate")
    printed = table7.filter(like="estimate").set_axis(years, axis=1)
    part = table1.loc[sorted(PART_BLOCKS), "estimate"].sum()
    west, east = redrawn["EW"][years] - printed.loc["EC"], redrawn["EB"][[*WHOLE_SURVEYS, 2000]].set_axis(years)
    rest = east * (printed.at["EB", 1996] - part) / east[1996]
    return pd.DataFrame({"EW": west * part / west[1996], "EB": printed.loc["EB"] - rest}).drop(1996)


def middle_year(blocks: pd.DataFrame, groups: pd.Series) -> pd.Series:
    """For each block, the mean year of its group's survey effort."""
    effort = blocks["length_km"].groupby(groups).transform("sum")
    weighted = (blocks["year"] * blocks["length_km"]).groupby(groups).transform("sum")
    return (weighted / effort).round().astype(int)


def recent_period(cycle: Cycle, replicates: pd.DataFrame, pooled: bool = True, year: int | None = None) -> Period:
    """A cycle's estimates, with the covariance of its bootstrap's replicates.

    A region that was surveyed twice is ``pooled`` into one estimate, dated ``year`` or at the middle of its effort.
    """
    blocks, unit = cycle.blocks, cycle.units
    repeated = blocks["year"].groupby(unit).transform("nunique") > 1
    # A survey that saw no whales has no logarithm, so it is always pooled with its repeat.
    saw_none = blocks["estimate"].groupby([unit, blocks["year"]]).transform("sum") == 0
    merged = repeated & (pooled | saw_none.groupby(unit).transform("any"))

    weights = northeast.block_weights(blocks).where(merged, 1.0)
    keys = [unit, blocks["year"].mask(merged, year or middle_year(blocks, unit))]
    sums = (weights * blocks["estimate"]).groupby(keys).sum()
    replicated = (weights * replicates[blocks.index]).T.groupby(keys).sum().T
    return sums, log_normal_covariance(replicated / sums)


def log_normal_covariance(ratios: pd.DataFrame) -> np.ndarray:
    """The covariance of some ratios, with the correlations shrunk until that of their logs is positive definite."""

    def least_eigenvalue(covariance: np.ndarray) -> float:
        sd = np.sqrt(covariance.diagonal())
        return np.linalg.eigvalsh(covariance / np.outer(sd, sd))[0]

    relative = ratios.cov().to_numpy()
    if not (relative.diagonal() > 0).all():
        return relative  # an estimate that never varies, which the fit will refuse
    floor = least_eigenvalue(relative) / 2
    for _ in range(200):
        if relative.min() > -1 and least_eigenvalue(np.log1p(relative)) >= floor:
            break
        relative = relative * (0.9 + 0.1 * np.eye(len(relative)))
    return relative


def three_periods(
    cycle: Cycle,
    recent: Period,
    *,
    split_cv: float | None,
    split_from: str = "EW",
    correlated: bool = True,
    squared_cvs: bool = False,
) -> variance.Estimates:
    """The whole surveys of 1989 and 1995 and then the ``recent`` period, with errors independent between the three.

    If the cycle has the paper's part of EB in 1996, the whole surveys gain a column of `earlier_part`. It shares the
    error of the whole of EB, and has one of its own with the CV ``split_cv``, unless that is ``None``.
    """
    table7, frames, matrices = book.printed("skaug-table7"), [], []
    has_part = PART in recent[0] and set(cycle.blocks.index[cycle.units == PART]) == PART_BLOCKS
    for year in WHOLE_SURVEYS:
        estimate, cv, common = whole_survey(table7, year)
        kept = estimate.index[estimate.index.isin(cycle.blocks["region"])]
        estimate, areas, own = estimate[kept].astype(float), np.array(kept), np.zeros(len(kept))
        if has_part and split_cv is not None:
            estimate[PART] = earlier_part().at[year, split_from]
            areas, own = np.append(areas, "EB"), np.append(own, split_cv**2)
        correlation = np.where(np.equal.outer(areas, areas), 1, common * correlated)
        frames.append(pd.DataFrame({"block": estimate.index, "year": year, "estimate": estimate}))
        matrices.append(np.outer(cv[areas], cv[areas]) * correlation + np.diag(own))
    frames.append(recent[0].rename_axis(["block", "year"]).reset_index(name="estimate"))

    matrix = linalg.block_diag(*matrices, recent[1])
    if squared_cvs:  # the fit takes log(1 + CV²) as a logarithm's variance; this undoes it
        matrix = np.expm1(matrix)
    return block_estimates.correlated_estimates(pd.concat(frames, ignore_index=True), matrix)


def corrected_sigma(split_cv: float | None, replicates: int) -> variance.BiasCorrection:
    """Our σ from the printed tables, corrected for bias, as the share model's chapter finds it."""
    cycle = printed_cycle().without(blocks=["NVS"])
    estimates = three_periods(cycle, recent_period(cycle, cycle.replicates()), split_cv=split_cv)
    fit = variance.fit_shares(estimates, parts=cycle.parts, trend_from=1996, log_totals=False)
    return book.cached(variance.ShareFit.correct_bias)(
        fit, replicates=replicates, steps=2, seed=book.seed("shares bias")
    )

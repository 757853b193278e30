"""The share model on the Northeast Atlantic surveys, and what it adds to the uncertainty of their total."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import softmax

from whalecore import book, variance
from whalecore.book.datasets import brydes, northeast
from whalecore.errors import InputError
from whalecore.variance.shares import share_range

SYNOPTIC_YEARS = (1989, 1995)
TREND_FROM = 1996
NOT_SURVEYED_BEFORE = "NVS"
_RESAMPLES = 30


@dataclass(frozen=True, eq=False)
class Cycle:
    """A survey spread over several years: the paper's of 1996–2001, or a reader's."""

    blocks: pd.DataFrame  # region, year, area_km2, length_km and estimate, by block
    supplied: bool

    @property
    def data(self) -> str:
        """Where its bootstrap comes from, for a caption."""
        return northeast.DATA if self.supplied else "simulated"

    @property
    def units(self) -> pd.Series:
        """Each block's unit in eq. 15: its region, or a part of it if the region was not surveyed all at once."""
        blocks, years = self.blocks, self.blocks["year"].astype(int).astype(str)
        same_water = years.groupby([blocks["region"], blocks["area_km2"]])
        when = same_water.transform(lambda own: " and ".join(sorted(own)))
        when = when.where(northeast.block_weights(blocks) < 1, years)
        split = when.groupby(blocks["region"]).transform("nunique") > 1
        return (blocks["region"] + " in " + when).where(split, blocks["region"])

    @property
    def shares(self) -> pd.Series:
        """Each unit's share of the cycle's estimate."""
        sizes = (self.blocks["estimate"] * northeast.block_weights(self.blocks)).groupby(self.units).sum()
        return sizes / sizes.sum()

    def replicates(self, level: float = 1.0) -> pd.DataFrame:
        """The bootstrap's estimates of the blocks, which have no additional variance."""
        return northeast.bootstrap(level).abundance if self.supplied else northeast.bootstrap_abundance(level)

    def totals(self, sd: float, level: float = 1.0) -> pd.DataFrame:
        """The bootstrap's sums by area, when each replicate also draws every year's shares from eq. 15."""
        return self.moved(self.replicates(level), sd, np.random.default_rng(book.seed(f"shares {level:.1f}")))

    def moved(self, replicates: pd.DataFrame, sd: float, rng: np.random.Generator) -> pd.DataFrame:
        """The same sums for any replicates of the blocks' estimates."""
        replicates, shares = replicates[self.blocks.index], self.shares.loc[lambda share: share > 0]
        years, year = np.unique(self.blocks["year"], return_inverse=True)
        effects = sd * rng.standard_normal((len(replicates), len(years), len(shares)))
        factors = softmax(np.log(shares.to_numpy()) + effects, axis=-1) / shares.to_numpy()
        unit = shares.index.get_indexer(self.units)
        return northeast.area_totals(replicates * np.where(unit < 0, 1, factors[:, year, unit]), self.blocks)


def printed_cycle() -> Cycle:
    """The paper's Table 1."""
    return Cycle(book.printed("skaug-table1"), supplied=False)


def cycle() -> Cycle:
    """A reader's survey, if every block has a region and a year, and otherwise the paper's."""
    if book.supplied(northeast.DATA):
        blocks = northeast.blocks()
        places = blocks.reindex(columns=["region", "year"])
        if (places.notna() & places.ne("")).all(axis=None):
            return Cycle(blocks.assign(estimate=northeast.scenario().model.abundance()["estimate"]), supplied=True)
    return printed_cycle()


def cycle_to_fit() -> Cycle:
    """The same, unless it cannot be set beside the surveys of 1989 and 1995, which only the paper's Table 7 gives."""
    own = cycle()
    same_regions = set(own.blocks["region"]) == set(synoptic_survey(SYNOPTIC_YEARS[0]).index)
    if own.supplied and same_regions and own.blocks["year"].min() >= TREND_FROM:
        with suppress(InputError):
            fit(own)
            return own
    return printed_cycle()


def synoptic_survey(year: int, table7: pd.DataFrame | None = None) -> pd.DataFrame:
    """The five small areas' ``estimate`` and ``cv`` in one period of Table 7."""
    areas = (book.printed("skaug-table7") if table7 is None else table7).drop(["Total", "Eastern"])
    return pd.DataFrame({"year": year, "estimate": areas[f"estimate_{year}"], "cv": areas[f"cv_{year}"]})


def synoptic_cvs(table7: pd.DataFrame) -> pd.Series:
    """For 1989 and 1995: the common correlation that gives the total its printed CV, and the sums' CVs under it."""
    rows = {}
    for year in SYNOPTIC_YEARS:
        areas = synoptic_survey(year, table7)
        errors = areas["estimate"] * areas["cv"]
        total = (table7.at["Total", f"cv_{year}"] * areas["estimate"].sum()) ** 2
        rows[f"correlation.{year}"] = common = (total - errors @ errors) / (errors.sum() ** 2 - errors @ errors)
        for name, kept in (("Total", errors), ("Eastern", errors.drop("CM"))):
            spread = np.sqrt((1 - common) * kept @ kept + common * kept.sum() ** 2)
            rows[f"{name}.{year}"] = spread / areas["estimate"][kept.index].sum()
    return pd.Series(rows)


def estimates(
    survey: Cycle,
    replicates: pd.DataFrame | None = None,
    *,
    pooled: bool = True,
    year: int | None = None,
    independent_before: bool = False,
    squared_cvs: bool = False,
) -> variance.Estimates:
    """The three survey periods' estimates, which are correlated within a period and independent between periods.

    The bootstrap's covariance is divided by the estimates. As in the paper, each unit has one estimate: repeat
    surveys are averaged by effort, and dated at the middle of that effort or in ``year``. With ``pooled=False`` they
    stay apart, unless one saw no whales and so has no logarithm. ``independent_before`` drops the correlations of
    1989 and 1995. ``squared_cvs`` gives the logarithms the variance CV² in place of log(1 + CV²).
    """
    replicates, blocks = survey.replicates() if replicates is None else replicates, _comparable_blocks(survey)
    empty = blocks.groupby(["block", "year"])["estimate"].transform("sum") == 0
    repeated = blocks.groupby("block")["year"].transform("nunique") > 1
    merged = repeated & (pooled | empty.groupby(blocks["block"]).transform("any"))
    weights = northeast.block_weights(blocks).where(merged, 1.0)
    keys = [blocks["block"], blocks["year"].mask(merged, year or _middle_year(blocks, blocks["block"]))]
    recent = (weights * blocks["estimate"]).groupby(keys).sum()
    sums = (weights * replicates[blocks.index]).T.groupby(keys).sum().T
    relative = _log_normal((sums / recent).cov().to_numpy())
    return _with_synoptic(recent.reset_index(name="estimate"), relative, independent_before, squared_cvs)


def _middle_year(blocks: pd.DataFrame, groups: pd.Series) -> pd.Series:
    """For each block, the year in which its group's survey effort has its mean."""
    effort = blocks["length_km"].groupby(groups).transform("sum")
    return ((blocks["year"] * blocks["length_km"]).groupby(groups).transform("sum") / effort).round().astype(int)


def _log_normal(relative: np.ndarray) -> np.ndarray:
    """A bootstrap's relative covariance, with its correlations weakened if log-normal estimates could hardly have them.

    Estimates with CVs above one cannot be strongly opposed, but in a few replicates they can look so by chance.
    """

    def least_eigenvalue(matrix: np.ndarray) -> float:
        sd = np.sqrt(matrix.diagonal())
        return np.linalg.eigvalsh(matrix / np.outer(sd, sd))[0]

    if not (relative.diagonal() > 0).all():
        return relative  # for the reader to refuse
    floor, weaken = least_eigenvalue(relative) / 2, 0.9 + 0.1 * np.eye(len(relative))
    while relative.min() <= -1 or least_eigenvalue(np.log1p(relative)) < floor:
        relative = relative * weaken
    return relative


def _comparable_blocks(survey: Cycle) -> pd.DataFrame:
    return survey.blocks.assign(block=survey.units).rename_axis(None).drop(NOT_SURVEYED_BEFORE, errors="ignore")


def _with_synoptic(
    recent: pd.DataFrame, relative: np.ndarray, independent: bool = False, squared_cvs: bool = False
) -> variance.Estimates:
    """A cycle's estimates with those of 1989 and 1995, less any region that the cycle lacks."""
    frames, matrices, table7 = [], [], book.printed("skaug-table7")
    correlated = not independent and book.assumptions("shares")["synoptic_errors"] == "correlated"
    correlations, regions = synoptic_cvs(table7), set(recent["block"].str.partition(" in ")[0])
    for year in SYNOPTIC_YEARS:
        areas = synoptic_survey(year, table7).loc[lambda areas: areas.index.isin(regions)]
        common = correlations[f"correlation.{year}"] if correlated else 0.0
        frames.append(areas.rename_axis("block").reset_index())
        matrices.append(np.outer(areas["cv"], areas["cv"]) * (common + (1 - common) * np.eye(len(areas))))
    matrix = block_diag(*matrices, relative)
    matrix = np.expm1(matrix) if squared_cvs else matrix
    frame = pd.concat([*frames, recent], ignore_index=True).assign(cv=np.sqrt(matrix.diagonal()))
    frame["id"] = frame["block"] + ", " + frame["year"].astype(str)
    return variance.read_estimates(frame, brydes.natural_covariance(frame, matrix))


def parts(survey: Cycle) -> dict[str, list[str]]:
    """The regions that the cycle covered in parts, and those parts."""
    units = survey.units.drop(NOT_SURVEYED_BEFORE, errors="ignore").groupby(survey.blocks["region"]).unique()
    return {region: sorted(names) for region, names in units.items() if list(names) != [region]}


def fit(survey: Cycle, replicates: pd.DataFrame | None = None) -> variance.ShareFit:
    """Eqs. 14–17 on the three survey periods, as the paper writes them."""
    return variance.fit_shares(
        estimates(survey, replicates), trend_from=TREND_FROM, parts=parts(survey), log_totals=False
    )


def without(survey: Cycle, region: str) -> Cycle:
    """The survey less one region."""
    return replace(survey, blocks=survey.blocks[survey.blocks["region"] != region])


def sd_estimates(
    survey: Cycle, fitted: variance.ShareFit, corrected: variance.BiasCorrection
) -> dict[str, book.Estimate]:
    """σ, its standard error and its corrected value, with the Monte Carlo error that the bootstrap passes on."""
    replicates, rng = survey.replicates(), np.random.default_rng(0)
    refits = [fit(survey, replicates.sample(frac=1, replace=True, random_state=rng)) for _ in range(_RESAMPLES)]
    sd_error, se_error = np.std([(refit.sd, refit.sd_se) for refit in refits], axis=0, ddof=1)
    # The correction magnifies an error in σ by the factor by which it magnifies its own simulation's.
    last = corrected.path.iloc[-1]
    gain = corrected.mcse * np.sqrt(correction_settings()["replicates"] - last["failures"]) / last["spread"]
    return {
        "sigma": book.monte_carlo(fitted.sd, sd_error),
        "sigma_sd": book.monte_carlo(fitted.sd_se, se_error),
        "sigma_corrected": book.monte_carlo(corrected.sd, np.hypot(corrected.mcse, gain * sd_error)),
    }


def correction_settings() -> dict[str, int]:
    """The ``replicates``, ``steps`` and ``seed`` of the bias correction."""
    assumed = book.assumptions("shares")
    replicates = book.replicates(int(assumed["correction_replicates"]), quick=80)
    return {"replicates": replicates, "steps": int(assumed["correction_steps"]), "seed": book.seed("shares bias")}


def laplace_check(fitted: variance.ShareFit, sds: np.ndarray) -> pd.DataFrame:
    """Eq. 17 on the log scale by Laplace's method and by sampling, with the sampling's standard error."""
    rng, chains = np.random.default_rng(book.seed("shares sampling")), book.replicates(300, quick=80)
    sampled = pd.DataFrame([fitted._model.sampled(fitted._y, sd, chains, rng) for sd in sds], columns=["sampled", "se"])
    return sampled.assign(sd=sds, laplace=fitted.profile(sds**2))


def sampled_peak(fitted: variance.ShareFit, check: pd.DataFrame) -> float:
    """Where the likelihood peaks once Laplace's error, smoothed as a line in σ², is taken off."""
    error = np.polynomial.Polynomial.fit(check["sd"] ** 2, check["sampled"] - check["laplace"], 1)
    sds = np.linspace(0, check["sd"].max(), 121)
    return float(sds[np.argmax(fitted.profile(sds**2) + error(sds**2))])


def table1_estimates() -> variance.Estimates:
    """The printed survey with Table 1's SDs in place of the bootstrap, and so with independent blocks."""
    blocks = _comparable_blocks(printed_cycle())
    weights, units = northeast.block_weights(blocks), blocks["block"]
    rows = blocks.assign(
        year=_middle_year(blocks, units), estimate=weights * blocks["estimate"], square=(weights * blocks["sd"]) ** 2
    )
    sums = rows.groupby(["block", "year"])[["estimate", "square"]].sum()
    return _with_synoptic(sums["estimate"].reset_index(), np.diag(sums["square"] / sums["estimate"] ** 2))


def table7_estimates() -> variance.Estimates:
    """The printed survey as five independent areas, each at the middle of its effort, with Table 7's CVs."""
    blocks = _comparable_blocks(printed_cycle())
    keys = [blocks["region"].rename("block"), _middle_year(blocks, blocks["region"]).rename("year")]
    sums = (northeast.block_weights(blocks) * blocks["estimate"]).groupby(keys).sum().reset_index(name="estimate")
    return _with_synoptic(sums, np.diag(sums["block"].map(synoptic_survey(TREND_FROM)["cv"]) ** 2))


def central_share(survey: Cycle, sd: float) -> pd.Series | None:
    """The central 90% of CM's share between years, around its share of the cycle's estimate."""
    shares = survey.shares.loc[lambda share: share > 0]
    return share_range(shares, sd, 0.9).loc["CM"] if "CM" in shares else None

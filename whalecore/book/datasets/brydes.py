"""Annex H: sums from its printed block effects, and stand-ins for its unpublished estimates."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from whalecore import book, variance
from whalecore.errors import InputError
from whalecore.reader import find_table
from whalecore.variance import RemlFit
from whalecore.variance.estimates import MODES


@dataclass(frozen=True, eq=False)
class Truth:
    """A survey design and its true parameters. The first columns of X are the blocks' effects."""

    frame: pd.DataFrame
    X: np.ndarray
    V: np.ndarray
    Z: np.ndarray
    coefficients: np.ndarray
    variance: float

    @property
    def blocks(self) -> int:
        """How many blocks there are."""
        return self.frame["block"].nunique()

    @property
    def total(self) -> float:
        """The sum of the blocks' median abundances."""
        return float(np.exp(self.coefficients[: self.blocks]).sum())

    def simulate(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Log estimates, a column for each data set."""
        effects = np.sqrt(self.variance) * rng.standard_normal((self.Z.shape[1], count))
        errors = np.linalg.cholesky(self.V) @ rng.standard_normal((len(self.X), count))
        return (self.X @ self.coefficients)[:, None] + self.Z @ effects + errors

    def sums(self, fits: RemlFit) -> pd.DataFrame:
        """For each data set: the ``plain`` sum, its ``cv``, and the sums with Var/2 ``added`` and ``subtracted``."""
        sizes, covariance = np.exp(fits.coefficients[: self.blocks]), fits.covariance[: self.blocks, : self.blocks]
        plain, factor = sizes.sum(axis=0), np.exp(covariance.diagonal().T / 2)
        cv = np.sqrt(np.einsum("am,abm,bm->m", sizes, covariance, sizes)) / plain
        added, subtracted = (sizes * factor).sum(axis=0), (sizes / factor).sum(axis=0)
        return pd.DataFrame({"plain": plain, "cv": cv, "added": added, "subtracted": subtracted})


def truth(*, shared: bool = False, years: int | None = None) -> Truth:
    """The assumed design, with the Annex's Table 1 as its parameters.

    Every block is surveyed in the same years, in both modes, with an error common to each mode. The two modes share
    a year's random effect, or have one each as in the Annex's formula for V.
    """
    assumed, blocks = book.assumptions("brydes"), book.printed("annexh-blocks")
    period = float(assumed["first_year"]), float(assumed["last_year"])
    calendar = np.linspace(*period, years or int(assumed["years_surveyed"])).round().astype(int)
    frame = pd.DataFrame(product(blocks.index, calendar, MODES), columns=["block", "year", "mode"])
    closing, own = (frame["mode"] == "closing").to_numpy(), np.eye(len(frame))
    V = float(assumed["own_cv"]) ** 2 * own + float(assumed["mode_cv"]) ** 2 * (closing[:, None] == closing)
    frame = frame.assign(
        id=frame["block"] + " " + frame["year"].astype(str) + " " + frame["mode"],
        area=frame["block"].map(blocks["area"]),
        cv=np.sqrt(V.diagonal()),
    )
    X = np.c_[frame["block"].to_numpy()[:, None] == blocks.index.to_numpy(), closing].astype(float)
    Z = np.repeat(np.eye(len(frame) // len(MODES)), len(MODES), axis=0) if shared else own
    coefficients = np.r_[blocks["mu"], np.log(book.printed_value("annexh.R"))]
    return Truth(frame, X, V, Z, coefficients, book.printed_value("annexh.variance"))


def stand_in_files() -> dict[str, pd.DataFrame]:
    """The worked example: the first data set that the run's seed gives, drawn with the Annex's formula for V."""
    design = truth()
    logs = design.simulate(1, np.random.default_rng(book.seed("brydes-example")))[:, 0]
    frame = design.frame.assign(estimate=np.exp(logs).round())
    frame = frame[["id", "area", "block", "year", "mode", "estimate", "cv"]]
    return {"estimates.csv": frame, "covariance.csv": natural_covariance(frame, design.V).reset_index()}


def estimates() -> variance.Estimates:
    """A reader's estimates if there are any, and otherwise the worked example."""
    if supplied := supplied_estimates("brydes"):
        return supplied
    files = stand_in_files()
    return variance.read_estimates(files["estimates.csv"], files["covariance.csv"])


def supplied_estimates(name: str) -> variance.Estimates | None:
    """The estimates in a folder under ``--data``, with their covariance if it is there."""
    folder = book.supplied(name)
    if folder is None:
        return None
    return variance.read_estimates(find_table(folder, "estimates"), find_table(folder, "covariance", required=False))


def natural_covariance(frame: pd.DataFrame, relative: np.ndarray) -> pd.DataFrame:
    """A covariance matrix labelled by id, from the covariances divided by their two estimates."""
    size, ids = frame["estimate"].to_numpy(float), pd.Index(frame["id"], name="id")
    return pd.DataFrame(relative * np.outer(size, size), index=ids, columns=ids.tolist())


def mode_term(data: variance.Estimates) -> str:
    """What a formula needs for R: nothing unless both modes occur."""
    frame = data.frame
    return " + mode" if "mode" in frame and frame["mode"].nunique() > 1 else ""


def area_sums(blocks: pd.DataFrame, correlation: float = 0.0) -> pd.DataFrame:
    """The Annex's Ñ and its CV for each area and the total, if the block effects have one common correlation."""
    members = pd.get_dummies(blocks["area"], dtype=float).assign(total=1.0).T
    mu, se = blocks["mu"].to_numpy(), blocks["se"].to_numpy()
    estimate, errors = members.to_numpy() @ np.exp(mu + se**2 / 2), members.to_numpy() * np.exp(mu) * se
    sum_variance = (1 - correlation) * (errors**2).sum(axis=1) + correlation * errors.sum(axis=1) ** 2
    cv_percent = 100 * np.sqrt(sum_variance) / estimate
    return pd.DataFrame({"estimate": estimate, "cv_percent": cv_percent}, index=members.index.rename("area"))


def implied_correlation(blocks: pd.DataFrame, cv_percent: pd.Series) -> pd.Series:
    """The common correlation that gives each sum its CV. A sum's variance is linear in that correlation."""
    none, full = (area_sums(blocks, correlation)["cv_percent"] ** 2 for correlation in (0.0, 1.0))
    return (cv_percent**2 - none) / (full - none)


def fitted_rows(fit: variance.BlockFit, data: variance.Estimates) -> dict[str, float]:
    """Everything in the Annex's Table 1 that a fit gives, labelled as in the ledger but for the prefix."""
    low, high = fit.interval()
    rows = {"variance": fit.variance, "variance.lower": low, "variance.upper": high}
    rows |= {name.replace("variance", "sd"): np.sqrt(value) for name, value in rows.items()}
    for block, row in fit.abundance(by="block").iterrows():
        rows |= {f"mu.{block}": np.log(row["estimate"]), f"se.{block}": row["cv"]}
    if mode_term(data):
        log_ratio, se = fit.table.loc["mode[T.closing]"]
        rows |= {"R": np.exp(log_ratio), "R.cv_percent": 100 * se}
    for area, row in fitted_sums(fit, data).iterrows():
        rows |= {f"N.{area}": row["estimate"], f"cv_percent.{area}": 100 * row["cv"]}
    return rows


def fitted_sums(fit: variance.BlockFit, data: variance.Estimates) -> pd.DataFrame:
    """Ñ for each area, if there are areas, and last for the total."""
    groupings = ["area", None] if "area" in data.frame else [None]
    return pd.concat([fit.abundance(by=by, adjusted=True) for by in groupings]).rename_axis("area")


def both_forms(data: variance.Estimates) -> pd.DataFrame:
    """The fit with an effect for each estimate (``own``), and for each block and year (``shared``) if that exists."""
    rows = {}
    for name in ("own", "shared"):
        with suppress(InputError):
            fit = variance.fit(data, "0 + block" + mode_term(data), shared=name == "shared")
            rows[name] = fit.variance, *fit.interval(), *fit.abundance(adjusted=True).iloc[0][["estimate", "cv"]]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["variance", "low", "high", "total", "cv"])


def printed_rows(blocks: pd.DataFrame, areas: pd.DataFrame, parameters: pd.DataFrame) -> pd.Series:
    """What follows from the Annex's Table 1 alone. The correlation is the one that gives the total its printed CV."""
    sums = area_sums(blocks, implied_correlation(blocks, areas["cv_percent"])["total"])
    sds = np.sqrt(parameters["value"].filter(like="variance")).rename(lambda name: name.replace("variance", "sd"))
    return pd.concat([sums["estimate"].add_prefix("N."), sums["cv_percent"].add_prefix("cv_percent."), sds])


def recovery(count: int) -> pd.DataFrame:
    """Fits to stand-ins, a row for each, with columns named as in the ledger."""
    design = truth()
    fits = variance.reml(
        design.simulate(count, np.random.default_rng(book.seed("brydes-recovery"))), design.X, design.V
    )
    blocks, se = design.frame["block"].unique(), np.sqrt(fits.covariance.diagonal().T)
    columns = {f"mu.{block}": values for block, values in zip(blocks, fits.coefficients, strict=False)}
    columns |= {f"se.{block}": values for block, values in zip(blocks, se, strict=False)}
    columns |= {"R": np.exp(fits.coefficients[-1]), "R.cv_percent": 100 * se[-1], "variance": fits.variance}
    return pd.DataFrame(columns | dict(zip(("variance.lower", "variance.upper"), fits.interval(), strict=True)))


def sharing(count: int) -> pd.DataFrame:
    """What each form of V makes of data whose modes share their random effect."""
    design, rows = truth(shared=True), {}
    logs = design.simulate(count, np.random.default_rng(book.seed("brydes-sharing")))
    for name, Z in (("shared", design.Z), ("own", None)):
        fits = variance.reml(logs, design.X, design.V, Z=Z)
        low, high = fits.interval()
        mean, se = book.mean_of(fits.variance), np.sqrt(fits.covariance.diagonal().mean(axis=0))
        rows[name] = {
            "variance": mean.computed,
            "variance_mcse": mean.mcse,
            "coverage": np.mean((low <= design.variance) & (design.variance <= high)),
            "block_se": se[:-1].mean(),
            "block_sd": fits.coefficients[:-1].std(axis=1, ddof=1).mean(),
            "ratio_se": se[-1],
            "ratio_sd": fits.coefficients[-1].std(ddof=1),
        }
    return pd.DataFrame(rows).T


def bias_of_sums(count: int, years: int | None = None) -> pd.DataFrame:
    """The relative bias of three sums, for the sum of the blocks' medians and for the sum of their means."""
    design, rng = truth(years=years), np.random.default_rng(book.seed("brydes-bias"))
    sums = design.sums(variance.reml(design.simulate(count, rng), design.X, design.V))
    ratios, to_mean = sums[["added", "plain", "subtracted"]] / design.total, np.exp(-design.variance / 2)
    return pd.DataFrame({"median": ratios.mean() - 1, "mean": ratios.mean() * to_mean - 1, "mcse": ratios.sem()})


def check(folder: Path) -> list[str]:
    """Refuse supplied files that the chapters cannot analyse, and say what in them will not be used."""
    variance.read_estimates(
        find_table(folder, "estimates"), covariance=find_table(folder, "covariance", required=False)
    )
    return []

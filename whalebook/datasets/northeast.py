"""The Northeast Atlantic survey, stand-in or supplied, and the simulations of it that several chapters share."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from whalebook import book
from whalebook.datasets.northeast_covariates import Covariates, choose_covariates, read_as_the_paper
from whalebook.datasets.northeast_effort import FORMULA, coefficients, constants, reconstruct
from whalecore import FitWarning, InputError, hazard
from whalecore.parallel import seeded_map

DATA = "northeast-atlantic"
LEVELS = (0.9, 1.0, 1.1)  # the multiples of the estimated abundance at which the paper ran its bootstrap
_DIVES = 5_000


def settings() -> dict[str, Any]:
    """What every fit in the book shares: the surfacing rate, the angle slope and the rules of the paper's text."""
    text, assumed = constants(), book.assumptions(DATA)
    distance, angle = float(assumed["typical_distance_m"]), float(assumed["typical_angle_deg"])
    rules = hazard.Rules(
        report_sd=(
            text["delay_sd_s"],
            text["distance_sd"] * distance ** text["distance_power"],
            text["angle_sd"] * np.exp(text["angle_growth"] * angle),
        ),
        truncation_m=(text["truncation_near_m"], text["truncation_far_m"]),
        allow_for_truncation=False,
        match_window_s=float(assumed["match_window_s"]),
        match_threshold=float(assumed["position_veto"]),
        trials_until_success=True,
    )
    return {"surfacing_rate": text["surfacing_rate"], "angle_slope": text["lambda_theta"], "rules": rules}


def dive_series() -> np.ndarray:
    """A fixed series of intervals between surfacings, with the published quantiles and autocorrelation."""
    quantiles = book.text_table(book.data_path(f"reconstructed/{DATA}-dives.csv")).reset_index().astype(float)
    wanted, shocks = float(book.assumptions(DATA)["dive_autocorrelation"]), np.random.default_rng(0).normal(size=_DIVES)
    latent = wanted
    for _ in range(4):  # the normal scores need a stronger correlation than the log intervals that they give
        scores = np.convolve(shocks, np.sqrt(1 - latent**2) * latent ** np.arange(50), mode="same")
        logs = np.interp(100 * ndtr(scores), quantiles["percentile"], np.log(quantiles["interval_s"]))
        latent += wanted - np.corrcoef(logs[1:], logs[:-1])[0, 1]
    return np.exp(logs)


def complications() -> hazard.Complications:
    """Everything that the paper simulates besides clustering."""
    text, assumed = constants(), book.assumptions(DATA)
    return hazard.Complications(
        distance_error=tuple(text[["distance_factor", "distance_sd", "distance_power"]]),
        angle_error=tuple(text[["angle_factor", "angle_sd", "angle_growth", "angle_cap_deg"]]),
        time_error=tuple(text[["delay_mean_s", "delay_sd_s"]]),
        tracking=float(assumed["tracking"]),
        missing=(float(assumed["missing_first"]), float(assumed["missing_later"])),
        dive_times_s=dive_series(),
        keep_behind_beam=True,
    )


def places(blocks: pd.DataFrame) -> pd.Series:
    """A label that repeat surveys of one block share. As in Table 1, they have one region and area, and other years."""
    own = blocks["place"] if "place" in blocks else pd.Series(blocks.index, blocks.index)
    if not {"region", "year"} <= set(blocks):
        return own
    same = blocks.assign(own=own).groupby(["region", "area_km2"])
    repeated = (same["year"].transform("nunique") == same["year"].transform("size")) & ~own.duplicated(keep=False)
    return same["own"].transform("first").where(repeated, own)


def block_weights(blocks: pd.DataFrame) -> pd.Series:
    """1 for each block, except that repeat surveys of one share it by their effort."""
    return blocks["length_km"] / blocks["length_km"].groupby(places(blocks)).transform("sum")


def area_totals(estimates: pd.DataFrame | pd.Series, blocks: pd.DataFrame | None = None) -> Any:
    """Sums of the blocks' estimates by small area, then ``Total``, and ``Eastern`` if there is a CM to leave out.

    The blocks are those of Table 1 unless others are given.
    """
    blocks = book.printed("skaug-table1") if blocks is None else blocks
    region = blocks["region"] if "region" in blocks else pd.Series("", blocks.index)
    areas = book.printed("skaug-table7").index
    names = sorted(set(region) - {""}, key=lambda name: (areas.get_loc(name) if name in areas else len(areas), name))
    members = {name: region == name for name in names} | {"Total": region == region}
    if "CM" in names and len(names) > 1:
        members["Eastern"] = region != "CM"
    return estimates[blocks.index] @ pd.DataFrame(members).mul(block_weights(blocks), axis=0)


def true_abundance(level: float = 1.0) -> pd.Series:
    """A multiple of Table 1's estimates. The two surveys of LOC are of one population, so they share their mean."""
    table1 = book.printed("skaug-table1")
    weighted = table1["estimate"] * block_weights(table1)
    return level * weighted.groupby(places(table1)).transform("sum")


def printed_clusters() -> pd.DataFrame:
    """Table 3's cluster sizes and radii, with those that the text puts in place of NS's."""
    clusters, text = book.printed("skaug-table3")[["cluster_size", "radius_km"]], constants()
    clusters.loc["NS"] = text["NS_cluster_size"], text["NS_radius_m"] / 1000
    return clusters


def printed_scenario() -> hazard.Scenario:
    """The paper's corrected hazard, estimates and clusters, on the reconstructed effort."""
    return with_mix(high=float(book.assumptions(DATA)["high_visibility"]))


@book.cached
def with_mix(**shares: float) -> hazard.Scenario:
    """The same on an effort with other shares of some conditions, which `reconstruct` takes."""
    model = hazard.Model(reconstruct(**shares), FORMULA, coefficients("corrected"), **settings())
    return hazard.Scenario(
        model, abundance=true_abundance(), clusters=printed_clusters(), complications=complications()
    )


def stand_in_files() -> dict[str, pd.DataFrame]:
    """The one stand-in, as the three files that a reader would supply. Like the paper's, they stop at the beam."""
    drawn = printed_scenario().simulate(book.seed("northeast stand-in"))
    ahead = drawn.sightings[~drawn.sightings["angle_deg"].abs().gt(90)]
    return {"blocks.csv": drawn.blocks, "effort.csv": drawn.effort, "sightings.csv": ahead}


@book.cached
def survey() -> hazard.Survey:
    """The reader's survey if there is one, and otherwise the stand-in. Both come through the public reader."""
    if folder := book.supplied(DATA):
        return read_as_the_paper(folder)[0]
    blocks, effort, sightings = stand_in_files().values()
    return hazard.read_survey(blocks=blocks, effort=effort, sightings=sightings)


def blocks() -> pd.DataFrame:
    """The survey's blocks with their lengths of transect."""
    data = survey()
    return data.blocks.set_index("block").assign(length_km=data.effort.groupby("block")["length_km"].sum())


@book.cached
def covariates() -> Covariates:
    """The covariates that the survey offers, and the formula with which the chapters analyse it."""
    if book.supplied(DATA):
        return choose_covariates(survey(), settings())
    return Covariates(["beaufort", "weather", "visibility", "glare", "platform", "team"], FORMULA, [])


def check(folder: Path) -> list[str]:
    """Refuse supplied files that the chapters cannot analyse, and say what in them will not be used."""
    data, remarks = read_as_the_paper(folder)
    try:
        chosen = choose_covariates(data, settings())
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            hazard.backward_selection(hazard.fit(data, " + ".join(chosen.names), **settings()))
        start, _ = _uncorrected(data, chosen.formula)
        hazard.fit_simulated(start, seed=0, size=5)
    except (InputError, RuntimeError) as error:
        raise InputError(f"{folder}: the hazard cannot be fitted to these sightings and effort: {error}") from error
    return [f"{folder}: {remark}" for remark in remarks + chosen.remarks]


def median_block(kappa: pd.Series) -> str:
    """The block with the median κ among those that are clustered; of two in the middle, the higher."""
    ranked = kappa.dropna().sort_values(kind="stable")
    return ranked.index[len(ranked) // 2]


def with_common_clusters(truth: hazard.Scenario, clusters: pd.DataFrame | None = None) -> hazard.Scenario:
    """The scenario with one block's whales everywhere, as the bias correction has it.

    That is the median block of some fitted ``clusters``, and otherwise the paper's SV.
    """
    if clusters is None:
        text = constants()
        intensity, size, radius = 1e6 * text["SV_intensity_m2"], text["SV_cluster_size"], text["SV_radius_m"] / 1000
    elif clusters["kappa"].notna().any():
        median = median_block(clusters["kappa"])
        intensity, size, radius = clusters.loc[median, ["intensity_km2", "cluster_size", "radius_km"]]
    else:
        return replace(truth, abundance=None)
    areas = truth.model.survey.blocks.set_index("block")["area_km2"]
    return replace(truth, abundance=intensity * size * areas, clusters=(size, radius))


def _uncorrected(data: hazard.Survey, formula: str) -> tuple[hazard.Scenario, pd.DataFrame]:
    """Where the bias correction of a reader's survey starts, and the clusters of its blocks."""
    fit = hazard.fit(data, formula, **settings())
    clusters = hazard.fit_clusters(fit, seed=book.seed("northeast clusters"))
    labelled = bool(data.sightings.filter(["whale"]).ne("").any(axis=None))
    start = hazard.Scenario(fit, complications=complications(), known_whales=labelled)
    return with_common_clusters(start, clusters), clusters


def _correction_size() -> int:
    return book.replicates(int(constants()["correction_size"]), quick=5)


def _correct(start: hazard.Scenario, rng: np.random.Generator) -> pd.Series:
    return hazard.correct_bias(start, size=_correction_size(), seed=int(rng.integers(2**63))).model.coefficients


@book.cached
def _supplied_scenario() -> hazard.Scenario:
    start, clusters = _uncorrected(survey(), covariates().formula)
    starts = [start] * book.replicates(4, quick=2)
    done = seeded_map(_correct, starts, seed=book.seed("northeast correction"), label="correction")
    if len(done.values) < 2:
        raise InputError(f"{book.supplied(DATA)}: the bias correction failed on this survey: {done.failures[0][1]}")
    corrected = start.model.with_coefficients(pd.DataFrame(done.values).mean())
    return replace(start, model=corrected, abundance=None, clusters=clusters)


def scenario() -> hazard.Scenario:
    """The truth that the chapters simulate: the paper's, or the corrected fit to the reader's survey."""
    return _supplied_scenario() if book.supplied(DATA) else printed_scenario()


def half_widths(model: hazard.Model, rows: pd.DataFrame) -> pd.DataFrame:
    """The mean half-widths ``wA`` and ``wB`` that each row of coefficients gives; NaN if it makes no hazard."""
    usable = rows[rows["range_slope"] > 0]
    widths = [model.with_coefficients(values).half_widths().to_numpy() for _, values in usable.iterrows()]
    return pd.DataFrame(widths, usable.index, ["wA", "wB"], float).reindex(rows.index)


@book.cached
def matching_outcomes(truth: hazard.Scenario, candidates: Mapping[Any, hazard.Rules], surveys: int) -> pd.DataFrame:
    """The mean counts of `hazard.match_tracks` under each set of rules, on the same simulated surveys."""
    match_one = partial(_matching_counts, truth, list(candidates.values()))
    done = seeded_map(match_one, range(surveys), seed=book.seed("northeast tuning"), label="matching")
    if done.failures:
        raise InputError(
            f"{len(done.failures)} of {surveys} simulated surveys cannot be matched: {done.failures[0][1]}"
        )
    return pd.DataFrame(np.mean(done.values, axis=0), list(candidates), done.values[0][0].index)


def _matching_counts(
    truth: hazard.Scenario, candidates: list[hazard.Rules], _: int, rng: np.random.Generator
) -> list[pd.Series]:
    drawn = truth.simulate(rng, matched=True)
    return [hazard.match_tracks(drawn, rules, ignore_labels=True).counts for rules in candidates]


@book.cached
def shifted_fits(truth: hazard.Scenario, shifts: pd.DataFrame) -> pd.DataFrame:
    """The uncorrected fit to one survey simulated at each shift of the coefficients. A failure has no row."""
    shift_rows = [shift for _, shift in shifts.iterrows()]
    done = seeded_map(partial(_shifted_fit, truth), shift_rows, seed=book.seed("northeast slope"), label="shifted fits")
    return pd.DataFrame(done.values, shifts.index[done.indices], shifts.columns)


def _shifted_fit(truth: hazard.Scenario, shift: pd.Series, rng: np.random.Generator) -> pd.Series:
    model = truth.model.with_coefficients(truth.model.coefficients + shift)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        fit = hazard.refit(model, replace(truth, model=model).simulate(rng, matched=truth.known_whales))
    if not fit.converged:
        raise RuntimeError("; ".join(fit.problems))
    return fit.coefficients


def bias_estimates(common: hazard.Scenario) -> pd.DataFrame:
    """Estimates of Δ at a scenario's coefficients, each from one large data set."""
    large_fit, runs = partial(hazard.fit_simulated, size=_correction_size()), book.replicates(16, quick=8)
    done = book.cached(seeded_map)(large_fit, [common] * runs, seed=book.seed("northeast bias"))
    return pd.DataFrame(done.values) - common.model.coefficients


def _bootstrap(truth: hazard.Scenario, clusters: Any, level: float) -> hazard.Bootstrap:
    if level not in LEVELS:
        raise InputError(f"the bootstrap's level must be one of {LEVELS}, not {level!r}")
    return book.cached(hazard.bootstrap)(
        replace(truth, abundance=level * pd.Series(truth.abundance)),
        bias=bias_estimates(with_common_clusters(truth, clusters)).mean(),
        replicates=book.replicates(int(constants()[f"replicates_{100 * level:.0f}"]), quick=100),
        seed=book.seed(f"northeast bootstrap {level:.1f}"),
    )


def bootstrap(level: float = 1.0) -> hazard.Bootstrap:
    """The bootstrap of `scenario` at a multiple of its abundance, as the chapter on the bootstrap runs it."""
    truth = scenario()
    return _bootstrap(truth, truth.clusters if book.supplied(DATA) else None, level)


def bootstrap_abundance(level: float) -> pd.DataFrame:
    """Replicates by Table 1's rows. They always rest on the printed tables, and have no additional variance."""
    return _bootstrap(printed_scenario(), None, level).abundance


def sampling_sds() -> pd.Series:
    """The SDs of one survey's corrected coefficients and half-widths: the larger of that chapter's two columns."""
    truth, run = scenario(), bootstrap()
    centred = run.coefficients - run.coefficients.mean()
    shifts = 2 * centred.head(book.replicates(600, quick=100))
    fits = shifted_fits(truth, shifts)
    slopes = np.linalg.lstsq(shifts.loc[fits.index].assign(constant=1.0), fits)[0][:-1]
    again = (centred @ np.linalg.pinv(slopes)).set_axis(centred.columns, axis=1) + run.coefficients.mean()
    fixed = run.coefficients.join(run.half_widths.add_prefix("w"))
    return np.fmax(fixed.std(), again.join(half_widths(truth.model, again)).std())


def strict_matching_ratio(size: int) -> float:
    """The corrected total if two reports are of one surfacing only within 2.5 SDs of their timing, over that by our
    usual rule. Each step of the two corrections simulates ``size`` surveys."""
    strict_s = 2.5 * np.sqrt(2) * book.printed("skaug-text")["value"]["delay_sd_s"]
    paper, widths = printed_scenario(), []
    for changes in (dict[str, Any](), {"surfacing_window_s": strict_s}):
        model = paper.model.with_coefficients(coefficients("naive"))
        start = with_common_clusters(replace(paper, model=replace(model, rules=replace(model.rules, **changes))))
        seed = book.seed(f"northeast matcher {changes}")
        widths.append(book.cached(hazard.correct_bias)(start, size=size, steps=8, seed=seed).model.half_widths().sum())
    return float(widths[0] / widths[1])

"""Statistics of one Northeast Atlantic survey, and how they vary over stand-ins."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from whalecore import book, hazard
from whalecore.book.datasets import northeast
from whalecore.book.datasets.northeast_effort import NAMES, unsailed
from whalecore.errors import InputError
from whalecore.hazard.design import build_design
from whalecore.hazard.fitting import event_counts, likelihood_of
from whalecore.hazard.matching import match
from whalecore.hazard.optimiser import NO_MAXIMUM, maximise, starting_point
from whalecore.hazard.scenario import estimate
from whalecore.parallel import Replicates, seeded_map

_ORDERS = 6
ANGLE_SLOPES = (0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5)


def formula(code: str) -> str:
    """The formula for a row of Table 4, such as ``BVGPT``."""
    return " + ".join(name for letter, name in northeast.COVARIATES.items() if letter in code) or "1"


def fit_if_possible(survey: hazard.Survey, text: str, **changes: Any) -> hazard.Fit | None:
    """A fit with the book's settings, or None if the survey lacks a covariate or the search finds no maximum."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            fit = hazard.fit(survey, text, **(northeast.settings() | changes))
        except InputError:
            return None
    return None if NO_MAXIMUM in fit.problems else fit


@book.cached
def table4_fits() -> dict[str, hazard.Fit]:
    """Those of Table 4's models that the survey supports."""
    survey = northeast.survey()
    fits = {code: fit_if_possible(survey, formula(code)) for code in book.printed("skaug-table4").index}
    return {code: fit for code, fit in fits.items() if fit is not None}


def table4_df() -> pd.Series:
    """How many fewer coefficients each of Table 4's models has than the first."""
    paper = northeast.printed_scenario().model
    sizes = {
        code: len(build_design(paper.survey, (formula(code), "1", "1"), paper.surfacing_rate, paper.angle_slope).names)
        for code in book.printed("skaug-table4").index
    }
    return max(sizes.values()) - pd.Series(sizes)


def statistics(
    chosen: hazard.Model, models: dict[str, hazard.Fit], weights: np.ndarray, survey: hazard.Survey
) -> dict[str, float]:
    """What the paper reports of its one survey, labelled by the ledger's ids less ``skaug.``, and its losses."""
    tracks = survey._tracks
    matched = match(tracks, chosen._design.speed_m_s, chosen.rules)
    counts, events = event_counts(matched), matched.events
    across = events.distance_m * np.sin(np.radians(events.angle_deg))
    found = {f"text.{name}": counts[name] for name in ("tracks", "duplicates", "initial_sightings")}
    found |= {"text.bernoulli_trials": counts["trials"], "text.percent_within_1000m": 100 * np.mean(across <= 1000)}
    records, (near, far) = tracks.ahead()[0], chosen.rules.truncation_m or (0.0, np.inf)
    retained, first_m = len(records.leg), records.distance_m[records.start[:-1]]
    found["initial_per_track"] = counts["initial_sightings"] / retained
    found["lost_whales"] = retained - counts["duplicates"] - counts["initial_sightings"]
    found["share_out_of_range"] = np.mean((first_m <= near) | (first_m > far))
    found["share_astern"] = 1 - retained / counts["tracks"]
    naive = pd.Series(estimate(chosen, events), chosen.coefficients.index)
    found |= {f"t5.naive.{row}": naive[name] for row, name in NAMES.items() if name in naive}
    heights = {}
    for code, model in models.items():
        # A poor model's range may shrink to nothing, which leaves its likelihood and its widths well defined.
        design = model._design
        likelihood = likelihood_of(design, events, model.rules)
        coefficients, heights[code], converged, *_ = maximise(
            likelihood, starting_point(likelihood), design.lower, design.upper
        )
        if not converged:
            raise RuntimeError(f"{model.formula}: {NO_MAXIMUM}")
        widths, length = design.block_widths(coefficients).sum(axis=1), design.by_block(design.length_km)
        found[f"t4.N.{code}"] = weights @ hazard.block_abundance(
            design.counts(tracks.leg), length, widths, design.area_km2
        )
    full = "".join(northeast.COVARIATES)
    if full in heights:
        found |= {f"t4.deviance.{code}": 2 * (value - heights[full]) for code, value in heights.items() if code != full}
    return found


@book.cached
def over_surveys() -> Replicates[dict[str, float]]:
    """`statistics` of many stand-ins, or of the reader's one survey."""
    weights = northeast.block_weights(northeast.blocks()).to_numpy()
    measure = partial(statistics, northeast.chosen_fit(), table4_fits(), weights)
    if book.supplied(northeast.DATA):
        return Replicates([measure(northeast.survey())], [0], [])
    draw = partial(_measure_one, northeast.printed_scenario(), measure)
    count = book.replicates(200, quick=30)
    return seeded_map(draw, range(count), seed=book.seed("northeast stand-ins"), label="stand-ins")


def _measure_one(truth: hazard.Scenario, measure: Any, _: int, rng: np.random.Generator) -> dict[str, float]:
    return measure(truth.simulate(rng))


def summaries() -> dict[str, book.Estimate]:
    """Each statistic's median and central 95% over the stand-ins, or its one value in the reader's survey."""
    frame = pd.DataFrame(over_surveys().values)
    if len(frame) == 1:
        return {name: book.Estimate(value, value, value) for name, value in frame.iloc[0].items()}
    return {name: book.median_of(values) for name, values in frame.items()}


@book.cached
def level_tests() -> pd.DataFrame:
    """The likelihood-ratio test of each covariate on μ. A model that the survey cannot support has NaN."""
    chosen, rows = northeast.chosen_fit(), {}
    for name in northeast.covariates():
        wider = fit_if_possible(chosen.survey, chosen.formula, level=name)
        rows[name] = (
            hazard.likelihood_ratio(wider, chosen) if wider else pd.Series(np.nan, ["statistic", "df", "p_value"])
        )
    return pd.DataFrame(rows).T.rename_axis("covariate")


@book.cached
def angle_profile() -> pd.DataFrame:
    """The fit with λθ held at each of several values."""
    chosen, rows = northeast.chosen_fit(), {}
    for slope in ANGLE_SLOPES:
        if fit := fit_if_possible(chosen.survey, chosen.formula, angle_slope=slope):
            rows[slope] = fit.log_likelihood, np.exp(fit.coefficients["angle"]), fit.half_widths().sum()
    return pd.DataFrame(rows, ["log_likelihood", "angle_deg", "width_m"]).T


@book.cached
def table3_counts(weather: Literal["spells", "shuffled", "steady"] = "spells") -> pd.DataFrame:
    """nA + nB by block in many surveys, with Table 3's parameters exactly as printed.

    The weather comes in spells, or the same legs are sailed in several random orders, or it is steady in each block.
    """
    paper, table3 = northeast.printed_scenario(), book.printed("skaug-table3")
    clustered = table3["intensity_km2"] * table3["cluster_size"] * book.printed("skaug-table1")["area_km2"]
    truth = replace(paper, abundance=clustered.fillna(paper.abundance), clusters=table3)
    if weather == "spells":
        return _counts([truth], "table 3")
    if weather == "steady":
        return _counts([replace(truth, model=in_steady_weather(truth.model))], "table 3, steady")
    survey, rng = paper.model.survey, np.random.default_rng(book.seed("northeast order of legs"))
    efforts = [survey.effort.assign(leg=rng.permutation(len(survey.effort))) for _ in range(_ORDERS)]
    truths = [replace(truth, model=truth.model.with_survey(unsailed(survey.blocks, effort))) for effort in efforts]
    return _counts(truths, "table 3, shuffled")


def in_steady_weather(model: hazard.Model) -> hazard.Model:
    """The model with one leg in each block, at the range that gives the block its mean strip width."""
    blocks, speed = model.abundance(), model.survey.effort["speed_kn"].mean()
    values = {"range": 0.0, "range:log_range": 1.0, **model.coefficients.loc["range:platform[B]":]}

    def at(log_range: np.ndarray) -> hazard.Model:
        effort = blocks[["length_km"]].assign(leg=1, speed_kn=speed, log_range=log_range).reset_index()
        return hazard.Model(
            unsailed(model.survey.blocks, effort), "log_range + platform", values, **northeast.settings()
        )

    def widths(table: pd.DataFrame) -> pd.Series:
        return np.log(table["half_width_a_m"] + table["half_width_b_m"])

    grid = np.linspace(5.5, 8.0, len(blocks))
    return at(np.interp(widths(blocks), widths(at(grid).abundance()), grid))


@book.cached
def counts_without_those_astern() -> pd.DataFrame:
    """nA + nB by block in many surveys from which every report behind the beam is dropped."""
    truth = northeast.scenario()
    return _counts([replace(truth, complications=replace(truth.complications, keep_behind_beam=False))], "astern")


def _counts(truths: list[hazard.Scenario], name: str) -> pd.DataFrame:
    count, seed = book.replicates(1500, quick=300), book.seed(f"northeast {name}")
    done = seeded_map(partial(_count, truths), range(count), seed=seed, label="counts")
    return pd.DataFrame(done.values, columns=pd.Index(truths[0].model.survey.blocks["block"]))


def _count(truths: list[hazard.Scenario], number: int, rng: np.random.Generator) -> np.ndarray:
    truth = truths[number % len(truths)]
    return truth.model._design.counts(truth.simulate(rng)._tracks.leg)


@book.cached
def cluster_recovery() -> pd.DataFrame:
    """`fit_clusters` on blocks of known clustering: many of the length of SV, and a few thirty times as long."""
    paper = northeast.with_common_clusters(northeast.printed_scenario(), printed=True)
    sv, whales = book.printed("skaug-table1").loc["SV"], pd.Series(paper.abundance)["SV"]
    legs = paper.model.survey.effort.query("block == 'SV'")
    ones = np.flatnonzero(paper.model.survey.effort["block"] == "SV")
    typical = paper.model.hazard(int(ones[len(ones) // 2]), "A")
    coefficients = {
        "range": np.log(typical.range_m),
        **paper.model.coefficients[["angle", "level", "range_slope"]].to_dict(),
    }
    frames = []
    for times, count in ((1, book.replicates(60, quick=12)), (30, book.replicates(8, quick=2))):
        blocks = pd.DataFrame({"block": range(count), "area_km2": sv["area_km2"]})
        effort = blocks[["block"]].assign(leg=1, length_km=times * sv["length_km"], speed_kn=legs["speed_kn"].mean())
        model = hazard.Model(unsailed(blocks, effort), "1", coefficients, **northeast.settings())
        truth = replace(paper, model=model, abundance=dict.fromkeys(model.survey.blocks["block"], whales))
        seed = book.seed(f"northeast cluster recovery {times}")
        frames.append(hazard.fit_clusters(model.with_survey(truth.simulate(seed)), seed=seed).assign(times=times))
    return pd.concat(frames, ignore_index=True)

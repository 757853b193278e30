"""The Northeast Atlantic survey as the book simulates it, and its bootstrap."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from whalecore import book, hazard
from whalecore.book.datasets.northeast_effort import FORMULA, coefficients, constants, reconstruct
from whalecore.book.page.papers import text_table
from whalecore.errors import InputError
from whalecore.hazard.scenario import estimate, observe_many
from whalecore.parallel import seeded_map

DATA = "northeast-atlantic"
LEVELS = (0.9, 1.0, 1.1)
COVARIATES = {"B": "beaufort", "W": "weather", "V": "visibility", "G": "glare", "P": "platform", "T": "team"}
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


def on_positions(rules: hazard.Rules) -> hazard.Rules:
    """The rules with our own matcher, which acts mainly on positions."""
    return replace(rules, match_window_s=None, match_threshold=float(book.assumptions(DATA)["position_threshold"]))


def with_rules(model: hazard.Model, rules: hazard.Rules) -> hazard.Model:
    """The same coefficients under other rules."""
    return replace(model.with_coefficients(model.coefficients), rules=rules)


def exact_rules() -> hazard.Rules:
    """Rules under which the likelihood is exactly right for a survey that has no complications."""
    return hazard.Rules(truncation_m=settings()["rules"].truncation_m)


def dive_series() -> np.ndarray:
    """A fixed series of intervals between surfacings, with the published quantiles and autocorrelation."""
    quantiles = text_table(book.data_path(f"reconstructed/{DATA}-dives.csv")).reset_index().astype(float)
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


def block_weights(blocks: pd.DataFrame) -> pd.Series:
    """1 for each block, except that repeat surveys (one region and area, other years) share it by their effort."""
    if not {"region", "year"} <= set(blocks):
        return pd.Series(1.0, blocks.index)
    same = blocks.groupby(["region", "area_km2"])
    repeated = same["year"].transform("nunique") == same["year"].transform("size")
    return (blocks["length_km"] / same["length_km"].transform("sum")).where(repeated, 1.0)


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
    """Table 1's estimates times a level. The two surveys of LOC are of one population, so they share their mean."""
    table1 = book.printed("skaug-table1")
    shares = table1["estimate"] * block_weights(table1)
    return level * shares.groupby([table1["region"], table1["area_km2"]]).transform("sum")


def printed_clusters() -> pd.DataFrame:
    """Table 3's cluster sizes and radii, with those that the text puts in place of NS's."""
    clusters, text = book.printed("skaug-table3")[["cluster_size", "radius_km"]], constants()
    clusters.loc["NS"] = text["NS_cluster_size"], text["NS_radius_m"] / 1000
    return clusters


@book.cached
def printed_scenario() -> hazard.Scenario:
    """The paper's corrected hazard, estimates and clusters, on the reconstructed effort."""
    model = hazard.Model(reconstruct(), FORMULA, coefficients("corrected"), **settings())
    return hazard.Scenario(
        model, abundance=true_abundance(), clusters=printed_clusters(), complications=complications()
    )


def stand_in() -> hazard.Survey:
    """The one stand-in survey that the chapters show."""
    return printed_scenario().simulate(book.seed("northeast stand-in"))


def stand_in_files() -> dict[str, pd.DataFrame]:
    """That survey as the three files that a reader would supply. Like the paper's, they keep to the sector ahead."""
    drawn = stand_in()
    ahead = drawn.sightings[~drawn.sightings["angle_deg"].abs().gt(90)]
    return {"blocks.csv": drawn.blocks, "effort.csv": drawn.effort, "sightings.csv": ahead}


@book.cached
def survey() -> hazard.Survey:
    """The reader's survey if there is one, and otherwise the stand-in. Both come through the public reader."""
    if folder := book.supplied(DATA):
        return hazard.read_survey(folder)
    blocks, effort, sightings = stand_in_files().values()
    return hazard.read_survey(blocks=blocks, effort=effort, sightings=sightings)


def blocks() -> pd.DataFrame:
    """The survey's blocks with their lengths of transect."""
    data = survey()
    return data.blocks.set_index("block").assign(length_km=data.effort.groupby("block")["length_km"].sum())


def covariates() -> list[str]:
    """Those of the paper's six covariates that vary in the survey, in its order."""
    effort = survey().effort
    columns = {name: effort.filter([name, f"{name}_a", f"{name}_b"]).to_numpy() for name in COVARIATES.values()}
    return [name for name, values in columns.items() if name == "platform" or len(pd.unique(values.ravel())) > 1]


@book.cached
def chosen_fit() -> hazard.Fit:
    """The paper's chosen model, or as much of it as the survey has covariates for, fitted without correction."""
    present = covariates()
    fit = hazard.fit(survey(), " + ".join(name for name in FORMULA.split(" + ") if name in present), **settings())
    if not fit.converged:
        raise InputError(f"{book.supplied(DATA) or 'the stand-in'}: {fit.formula}: {'; '.join(fit.problems)}")
    return fit


@book.cached
def fitted_clusters() -> pd.DataFrame:
    """The Neyman-Scott parameters of the survey's blocks."""
    return hazard.fit_clusters(chosen_fit(), seed=book.seed("northeast clusters"))


def median_block(kappa: pd.Series) -> str:
    """The block with the median κ among those that are clustered; of two in the middle, the higher."""
    ranked = kappa.dropna().sort_values(kind="stable")
    return ranked.index[len(ranked) // 2]


def with_common_clusters(scenario: hazard.Scenario, printed: bool) -> hazard.Scenario:
    """The scenario with one representative block's clusters everywhere, as the bias correction has them."""
    if printed:
        text = constants()
        intensity, size, radius = 1e6 * text["SV_intensity_m2"], text["SV_cluster_size"], text["SV_radius_m"] / 1000
    elif (found := fitted_clusters())["kappa"].notna().any():
        intensity, size, radius = found.loc[
            median_block(found["kappa"]), ["intensity_km2", "cluster_size", "radius_km"]
        ]
    else:
        return scenario
    areas = scenario.model.survey.blocks.set_index("block")["area_km2"]
    return replace(scenario, abundance=intensity * size * areas, clusters=(size, radius))


def _labelled() -> bool:
    """Whether the survey's tracks came already matched."""
    return bool(survey().sightings.filter(["whale"]).ne("").any(axis=None))


def uncorrected_scenario() -> hazard.Scenario:
    """Where the bias correction starts: the printed uncorrected estimate, or the fit to the reader's survey."""
    if book.supplied(DATA):
        start = hazard.Scenario(chosen_fit(), complications=complications(), known_whales=_labelled())
        return with_common_clusters(start, printed=False)
    paper = printed_scenario()
    return with_common_clusters(
        replace(paper, model=paper.model.with_coefficients(coefficients("naive"))), printed=True
    )


def correction_size() -> int:
    """The size of one step's data set, in surveys."""
    return book.replicates(int(constants()["correction_size"]), quick=5)


@book.cached
def corrections() -> list[hazard.Correction]:
    """Independent runs of the iterated correction, whose spread gives its Monte Carlo error."""
    run = partial(_correct, uncorrected_scenario(), correction_size())
    done = seeded_map(
        run, range(book.replicates(4, quick=2)), seed=book.seed("northeast correction"), label="correction"
    )
    if len(done.values) < 2:
        raise InputError(f"the bias correction failed on this survey: {done.failures[0][1]}")
    return done.values


def _correct(start: hazard.Scenario, size: int, _: int, rng: np.random.Generator) -> hazard.Correction:
    return hazard.correct_bias(start, size=size, seed=int(rng.integers(2**63)))


def scenario() -> hazard.Scenario:
    """The truth that the chapters simulate: the paper's, or the corrected fit to the reader's survey."""
    if not book.supplied(DATA):
        return printed_scenario()
    corrected = pd.DataFrame([run.model.coefficients for run in corrections()]).mean()
    model = chosen_fit().with_coefficients(corrected)
    return hazard.Scenario(model, clusters=fitted_clusters(), complications=complications(), known_whales=_labelled())


def large_fit(job: tuple[hazard.Scenario, int, bool], rng: np.random.Generator) -> np.ndarray:
    """The uncorrected fit to a data set from a truth, of a size in surveys, with the whales known or matched."""
    truth, size, known = job
    return estimate(truth.model, observe_many(truth, rng, size, known))


def _bias_runs() -> int:
    return book.replicates(16, quick=8)


def bias_surveys() -> int:
    """How many simulated surveys lie behind a mean of `bias_estimates`."""
    return correction_size() * _bias_runs()


def bias_estimates(truth: hazard.Scenario, name: str) -> pd.DataFrame:
    """Estimates of Δ at a truth's coefficients, each from one large data set; NaN if it failed."""
    jobs = [(truth, correction_size(), False)] * _bias_runs()
    done = seeded_map(large_fit, jobs, seed=book.seed(f"northeast {name}"), label=name)
    fits = pd.DataFrame(done.values, done.indices, truth.model.coefficients.index).reindex(range(done.count))
    return fits - truth.model.coefficients


@book.cached
def printed_bias() -> pd.DataFrame:
    """Estimates of Δ at the paper's corrected coefficients, with one block's clusters everywhere, as it has them."""
    return bias_estimates(with_common_clusters(printed_scenario(), printed=True), "bias")


def bias() -> pd.Series:
    """The Δ that belongs to `scenario`."""
    return (pd.DataFrame([run.bias for run in corrections()]) if book.supplied(DATA) else printed_bias()).mean()


def _bootstrap(truth: hazard.Scenario, delta: pd.Series, level: float) -> hazard.Bootstrap:
    if level not in LEVELS:
        raise InputError(f"the bootstrap's level must be one of {LEVELS}, not {level!r}")
    count = book.replicates(int(constants()[f"replicates_{100 * level:.0f}"]), quick=100)
    scaled = replace(truth, abundance=level * pd.Series(truth.abundance))
    return hazard.bootstrap(scaled, bias=delta, replicates=count, seed=book.seed(f"northeast bootstrap {level:.1f}"))


@book.cached
def printed_bootstrap(level: float) -> hazard.Bootstrap:
    """The paper's bootstrap, with the intensity of clusters scaled to that multiple of its estimates."""
    return _bootstrap(printed_scenario(), printed_bias().mean(), level)


@book.cached
def _supplied_bootstrap(level: float) -> hazard.Bootstrap:
    return _bootstrap(scenario(), bias(), level)


def bootstrap(level: float = 1.0) -> hazard.Bootstrap:
    """The bootstrap of `scenario`."""
    return _supplied_bootstrap(float(level)) if book.supplied(DATA) else printed_bootstrap(float(level))


@book.cached
def bootstrap_with_own_clusters() -> hazard.Bootstrap:
    """The surveys of `bootstrap` at the estimate, corrected by a Δ for which each block keeps its own clusters."""
    return _bootstrap(scenario(), bias_estimates(scenario(), "bias, own clusters").mean(), 1.0)


def expected_counts(truth: hazard.Scenario) -> pd.Series:
    """nA + nB by block as eq. 9 expects it."""
    blocks, areas = truth.model.abundance(), truth.model.survey.blocks.set_index("block")["area_km2"]
    searched_km2 = 2 * blocks["length_km"] * (blocks["half_width_a_m"] + blocks["half_width_b_m"]) / 1000
    return pd.Series(truth.abundance) / areas * searched_km2


def block_sd(estimates: pd.Series) -> book.Estimate:
    """The SD of a block's replicates. Its error allows for the long tail that a few clusters give a high CV.

    A small sample often misses that tail, so the excess kurtosis is taken to be at least four times the squared CV.
    """
    plain, mean = book.sd_of(estimates), np.mean(estimates)
    excess = 4 * (plain.computed / mean) ** 2 if mean > 0 else 0.0
    least = plain.computed * np.sqrt((2 + excess) / (4 * len(estimates)))
    return book.monte_carlo(plain.computed, max(plain.mcse or 0.0, least))


def bootstrap_abundance(level: float) -> pd.DataFrame:
    """Replicates by Table 1's rows. They always rest on the printed tables, and have no additional variance."""
    return printed_bootstrap(float(level)).abundance


def check(folder: Path) -> list[str]:
    """Refuse supplied files that the chapters cannot analyse, and say what in them will not be used."""
    hazard.read_survey(folder)
    return []

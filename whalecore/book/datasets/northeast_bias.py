"""Where the bias of the hazard fit comes from, what its correction depends on, and whether the correction works."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from whalecore import book, hazard
from whalecore.book.datasets import northeast, northeast_matching
from whalecore.book.datasets.northeast_standins import fit_if_possible
from whalecore.hazard.scenario import estimate, observe
from whalecore.parallel import Replicates, seeded_map

CONTROL = "None (the control)"
STEPS = 8


def with_widths(model: hazard.Model, coefficients: pd.DataFrame) -> pd.DataFrame:
    """Rows of coefficients, with the mean half-widths ``wA`` and ``wB`` that each gives."""
    design = model._design
    widths = [design.length_km @ design.leg_widths(row) for row in coefficients[model.coefficients.index].to_numpy()]
    return coefficients.join(pd.DataFrame(widths, coefficients.index, ["wA", "wB"]) / design.length_km.sum())


def corrected() -> dict[str, book.Estimate]:
    """The mean of the independent corrections, with its Monte Carlo error.

    A few runs can agree by chance, so the error is never less than the bootstrap's spread implies for so many surveys.
    """
    runs = northeast.corrections()
    ends = with_widths(runs[0].model, pd.DataFrame([run.model.coefficients for run in runs]))
    fixed = northeast.bootstrap().coefficients.join(northeast.bootstrap().half_widths.add_prefix("w"))
    spread = np.maximum(fixed.std(), with_bias_estimated_again()[0].std())
    surveys = northeast.correction_size() * sum(len(run.path) // 2 for run in runs)
    errors = np.maximum(ends.sem(), spread / np.sqrt(surveys))
    return {name: book.monte_carlo(values.mean(), errors[name]) for name, values in ends.items()}


@book.cached
def by_complication() -> pd.DataFrame:
    """The uncorrected fit to large data sets, with one complication at a time: its means and their errors."""
    truth = northeast.scenario()
    every = truth.complications

    def only_with(
        rules: hazard.Rules, *names: str, known: bool = True
    ) -> tuple[hazard.Model, hazard.Complications, bool]:
        kept = {name: getattr(every, name) for name in (*names, "keep_behind_beam")}
        return northeast.with_rules(truth.model, rules), hazard.Complications(**kept), known

    exact = northeast.exact_rules()
    on_times = replace(truth.model.rules, allow_for_truncation=True, trials_until_success=False)
    cases = {
        CONTROL: only_with(exact),
        "Distance error": only_with(exact, "distance_error"),
        "Angle error": only_with(exact, "angle_error"),
        "Time error": only_with(exact, "time_error"),
        "Missing positions": only_with(exact, "missing"),
        "Dives in bouts": only_with(exact, "dive_times_s"),
        "Incomplete tracking": only_with(replace(exact, trials_until_success=True), "tracking"),
        "Truncation ignored in eq. 2": only_with(replace(exact, allow_for_truncation=False)),
        "Matching on times": only_with(on_times, known=False),
        "Matching, with bouts": only_with(on_times, "dive_times_s", known=False),
        "Matching, with bouts and tracking": only_with(
            replace(on_times, trials_until_success=True), "dive_times_s", "tracking", known=False
        ),
        "Everything": (truth.model, every, False),
    }
    count, size = book.replicates(8, quick=4), book.replicates(15, quick=3)
    jobs = [
        (replace(truth, model=m, complications=c, known_whales=False), size, known) for m, c, known in cases.values()
    ]
    done = seeded_map(
        northeast.large_fit,
        [job for job in jobs for _ in range(count)],
        seed=book.seed("northeast alone"),
        label="complications",
    )
    fits = pd.DataFrame(done.values, [list(cases)[at // count] for at in done.indices], truth.model.coefficients.index)
    fits["width"] = with_widths(truth.model, fits.reset_index(drop=True))[["wA", "wB"]].sum(axis=1).to_numpy()
    groups = fits.groupby(level=0, sort=False)
    return groups.mean().assign(width_error=groups["width"].sem(), failed=count - groups.size()).rename_axis("case")


def readings() -> dict[str, hazard.Scenario | None]:
    """Where the correction starts under other readings of the paper's text, and under the rules that we would prefer.

    The window is tuned afresh wherever the pairing of tracks could change. A reading is None if a reader's survey
    cannot be fitted under it.
    """
    start, own = northeast.uncorrected_scenario(), northeast.scenario()
    rules, usual = start.model.rules, start.complications

    def under(
        other: hazard.Rules = rules, tune_on: hazard.Scenario | None = own, **changes: Any
    ) -> hazard.Scenario | None:
        complications = replace(usual, **changes)
        if tune_on:
            other = northeast_matching.balanced(replace(tune_on, complications=complications), other)
        model: hazard.Model | None = northeast.with_rules(start.model, other)
        if book.supplied(northeast.DATA):
            model = fit_if_possible(start.model.survey, start.model.formula, rules=other)
        return None if model is None else replace(start, model=model, complications=complications)

    return {
        "times_alone": under(replace(rules, match_threshold=1e9)),
        "tight_veto": under(replace(rules, match_threshold=3**2)),
        "tuned_on_median": under(tune_on=replace(start, model=own.model)),
        "strict_surfacings": under(replace(rules, surfacing_window_s=northeast_matching.timing_window_s()), None),
        "trials_per_sighting": under(tracking=northeast_matching.tracking_by_ratio()),
        "less_tracking": under(tracking=0.5),
        "full_tracking": under(tracking=1.0),
        "more_missing": under(missing=(usual.missing[0], 2 * usual.missing[1])),
        "poisson_dives": under(dive_times_s=None),
        "dropped_astern": under(keep_behind_beam=False),
        "conditional": under(replace(rules, allow_for_truncation=True), None),
        "trials_end": under(replace(rules, trials_until_success=False), None),
        "positions": under(northeast.on_positions(rules), None),
    }


@book.cached
def by_rule() -> pd.DataFrame:
    """The correction under each of the `readings`, with its matching window. One that fails has NaN."""
    starts = readings()
    jobs = {name: start for name, start in starts.items() if start}
    run = partial(_correct, northeast.correction_size())
    done = seeded_map(run, jobs.values(), seed=book.seed("northeast rules"), label="rules")
    ends = pd.DataFrame(done.values, [list(jobs)[at] for at in done.indices])
    windows = pd.Series({name: start.model.rules.match_window_s for name, start in jobs.items()}, dtype=float)
    return (
        with_widths(northeast.scenario().model, ends).assign(window_s=windows).reindex(list(starts)).rename_axis("case")
    )


def _correct(size: int, start: hazard.Scenario, rng: np.random.Generator) -> pd.Series:
    return hazard.correct_bias(start, size=size, steps=STEPS, seed=int(rng.integers(2**63))).model.coefficients


@book.cached
def blind_recovery() -> Replicates[pd.DataFrame]:
    """The whole correction, run on large data sets without knowledge of the coefficients that made them.

    Each run gives the uncorrected and the corrected half-widths, as ratios to the true ones.
    """
    sizes = book.replicates(80, quick=10), book.replicates(20, quick=3)
    run, seed = partial(_recover, northeast.scenario(), *sizes), book.seed("northeast recovery")
    return seeded_map(run, range(book.replicates(10, quick=4)), seed=seed, label="recovery")


def _recover(truth: hazard.Scenario, data_size: int, size: int, _: int, rng: np.random.Generator) -> pd.DataFrame:
    fitted = pd.Series(northeast.large_fit((truth, data_size, False), rng), truth.model.coefficients.index)
    naive = truth.model.with_coefficients(fitted)
    after = naive.with_coefficients(_correct(size, replace(truth, model=naive), rng))
    widths = pd.DataFrame({"uncorrected": naive.half_widths(), "corrected": after.half_widths()})
    return widths.div(truth.model.half_widths(), axis=0)


@book.cached
def with_bias_estimated_again() -> tuple[pd.DataFrame, int]:
    """The bootstrap's coefficients as they would be if each replicate had its own Δ, and the failures on the way.

    Over the range of the replicates, the expected uncorrected estimate is nearly linear in the truth. Regression on
    surveys simulated across that range gives the slope, and the correction is then its inverse.
    """
    truth, replicates = northeast.scenario(), northeast.bootstrap().coefficients
    centred = replicates - replicates.mean()
    shifts = 2 * centred.to_numpy()[: book.replicates(600, quick=100)]
    run = partial(_shifted_fit, truth, northeast.bias().to_numpy())
    done = seeded_map(run, shifts, seed=book.seed("northeast slope"), label="slope of the bias")
    slope = np.linalg.lstsq(np.column_stack([shifts[done.indices], np.ones(len(done.values))]), np.array(done.values))[
        0
    ]
    again = replicates.mean() + pd.DataFrame(centred.to_numpy() @ np.linalg.inv(slope[:-1]), columns=replicates.columns)
    return with_widths(truth.model, again), len(done.failures)


def _shifted_fit(truth: hazard.Scenario, bias: np.ndarray, shift: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    other = replace(truth, model=truth.model.with_coefficients(truth.model.coefficients + shift))
    start = other.model.coefficients.to_numpy() + bias
    return estimate(other.model, observe(other, rng).matched.events, start if start[-1] > 0 else None)

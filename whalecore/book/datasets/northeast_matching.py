"""Tune the matching of tracks by the criterion of Skaug et al., and count its mistakes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from whalecore import book, hazard
from whalecore.book.datasets import northeast
from whalecore.book.datasets.northeast_effort import constants
from whalecore.hazard.fitting import event_counts
from whalecore.hazard.matching import match, matching_errors

WINDOWS_S = (8.0, 12.0, 18.0, 24.0, 30.0, 40.0, 55.0, 75.0, 110.0)
TRACKING = (0.25, 0.4, 0.55, 0.7, 0.85, 1.0)


def outcomes(truth: hazard.Scenario, candidates: Mapping[Any, hazard.Rules]) -> pd.DataFrame:
    """For each set of rules, on the same surveys: the mean true, missed and false duplicates, and the mean events."""
    rng, speed = np.random.default_rng(book.seed("northeast tuning")), truth.model._design.speed_m_s
    rows = []
    for _ in range(book.replicates(60, quick=10)):
        tracks = truth.simulate(rng, matched=True)._tracks.ahead()[0]
        for name, rules in candidates.items():
            matched = match(tracks._replace(whale=None), speed, rules)
            true, missed, false = matching_errors(matched.partner, np.array(tracks.whale))
            rows.append({"rules": name, "true": true, "missed": missed, "false": false, **event_counts(matched)})
    return pd.DataFrame(rows).groupby("rules", sort=False).mean()


def by_window(truth: hazard.Scenario, rules: hazard.Rules) -> pd.DataFrame:
    """The `outcomes` of a matcher on times, over a range of windows."""
    return outcomes(truth, {window: replace(rules, match_window_s=window) for window in WINDOWS_S})


def balanced(truth: hazard.Scenario, rules: hazard.Rules) -> hazard.Rules:
    """The rules with the window at which missed and false duplicates are equally many, or the nearest one tried."""
    found = by_window(truth, rules)
    excess = (found["false"] - found["missed"]).cummax()
    return replace(rules, match_window_s=float(np.interp(0, excess, found.index)))


@book.cached
def tuning() -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The `outcomes` by window, for the two matchers, and by chance of tracking."""
    truth = northeast.scenario()
    rules, by_tracking = truth.model.rules, {}
    for chance in TRACKING:
        other = replace(truth, complications=replace(truth.complications, tracking=chance))
        by_tracking[chance] = outcomes(other, {"times": rules}).loc["times"]
    matchers = outcomes(truth, {"times": rules, "positions": northeast.on_positions(rules)})
    return by_window(truth, rules), matchers, pd.DataFrame(by_tracking).T


def tracking_by_ratio() -> float:
    """The chance of tracking that gives the survey's Bernoulli trials per initial sighting, and not their number."""
    seen = (
        northeast.chosen_fit().counts.rename({"trials": "bernoulli_trials"})
        if book.supplied(northeast.DATA)
        else constants()
    )
    found = tuning()[2]
    ratios = (found["trials"] / found["initial_sightings"]).cummax()
    return float(np.interp(seen["bernoulli_trials"] / seen["initial_sightings"], ratios, found.index))


def timing_window_s() -> float:
    """The window that eq. 12 alone calls for: 2.5 SDs of the gap between two reports of one surfacing."""
    return float(2.5 * np.sqrt(2) * constants()["delay_sd_s"])

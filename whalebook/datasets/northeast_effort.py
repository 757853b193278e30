"""Rebuild the effort of the Northeast Atlantic survey from what Skaug et al. print about it."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from whalebook import book
from whalecore import hazard

FORMULA = "beaufort + visibility + glare + team + platform"
CONDITIONS = {
    "beaufort": ("BI", "BII", "BIII"),
    "visibility": ("high", "low"),
    "glare": ("G0", "G1"),
    "team_a": ("long", "short"),
    "team_b": ("long", "short"),
}
# Table 5's rows, under the names that the formula gives them.
NAMES = {
    "beta_r": "range",
    "BI": "range:beaufort[BI]",
    "BII": "range:beaufort[BII]",
    "high": "range:visibility[high]",
    "G0": "range:glare[G0]",
    "long": "range:team[long]",
    "platform_B": "range:platform[B]",
    "beta_theta": "angle",
    "beta_mu": "level",
    "lambda_r": "range_slope",
}
LABELS = {
    "range": "Range βr",
    "range:beaufort[BI]": "Beaufort BI",
    "range:beaufort[BII]": "Beaufort BII",
    "range:visibility[high]": "High visibility",
    "range:glare[G0]": "No glare",
    "range:team[long]": "Long team",
    "range:platform[B]": "Platform B",
    "angle": "Angle βθ",
    "level": "Level βμ",
    "range_slope": "Slope λr",
    "wA": "Half-width A (m)",
    "wB": "Half-width B (m)",
}
_NO_SIGHTINGS = ["block", "leg", "platform", "track", "time_s", "distance_m", "angle_deg"]


def constants() -> pd.Series:
    """The numbers that the paper's text gives."""
    return book.printed("skaug-text")["value"]


def coefficients(column: str, table5: pd.DataFrame | None = None) -> pd.Series:
    """A row of the paper's Table 5: ``naive``, ``corrected`` or ``sd``."""
    table5 = book.printed("skaug-table5") if table5 is None else table5
    return table5.loc[list(NAMES), column].rename(NAMES)


def without_sightings(blocks: pd.DataFrame, effort: pd.DataFrame) -> hazard.Survey:
    """A survey that has effort, but as yet no sightings."""
    return hazard.read_survey(blocks=blocks, effort=effort, sightings=pd.DataFrame(columns=_NO_SIGHTINGS))


def _combinations() -> hazard.Model:
    """The paper's corrected hazard on a survey with one block, and one leg, for each combination of conditions."""
    text = constants()
    effort = pd.DataFrame(product(*CONDITIONS.values()), columns=list(CONDITIONS))
    effort = effort.assign(block=effort.index, leg=1, length_km=1.0, speed_kn=text["speed_kn"])
    survey = without_sightings(effort[["block"]].assign(area_km2=1.0), effort)
    settings = {"surfacing_rate": text["surfacing_rate"], "angle_slope": text["lambda_theta"]}
    return hazard.Model(survey, FORMULA, coefficients("corrected"), **settings)


def _table6_legs(model: hazard.Model) -> pd.Series:
    """For each row of Table 6, the leg of `_combinations` that has its conditions."""
    rows = book.printed("skaug-table6")[list(CONDITIONS)]
    known = pd.MultiIndex.from_frame(model.survey.effort[list(CONDITIONS)])
    return pd.Series(known.get_indexer(pd.MultiIndex.from_frame(rows)), rows.index)


def reconstruct(**shares: float) -> hazard.Survey:
    """Table 1's blocks, with the most even mix of conditions that agrees with the printed facts and with ``shares``.

    Those facts are each block's length and mean width, Table 6's shares of time, and the share of long teams. The
    ``shares`` of effort are by level, as in ``high=0.03`` for visibility. The mix is cut into hourly legs, whose
    lengths are then stretched a little to restore the agreement.
    """
    table1, text, assumed = book.printed("skaug-table1"), constants(), book.assumptions("northeast-atlantic")
    model = _combinations()
    conditions, widths = model.survey.effort[list(CONDITIONS)], model.abundance()
    kind, block = np.divmod(np.arange(len(conditions) * len(table1)), len(table1))
    in_block, total = np.eye(len(table1))[block], table1["length_km"].sum()
    width = (widths["half_width_a_m"] + widths["half_width_b_m"]).to_numpy()[kind]
    long_teams = conditions[["team_a", "team_b"]].eq("long").mean(axis=1).to_numpy()[kind]
    features = np.column_stack(
        [
            in_block,
            in_block * (width[:, None] / table1["width_m"].to_numpy() - 1),
            kind[:, None] == _table6_legs(model).to_numpy(),
            long_teams,
            *(conditions.eq(level).any(axis=1).to_numpy()[kind] for level in shares),
        ]
    )
    percents = [*book.printed("skaug-table6")["time_percent"], text["percent_long_teams"]]
    percents += [100 * share for share in shares.values()]
    targets = np.concatenate([table1["length_km"], np.zeros(len(table1)), np.multiply(percents, total / 100)])
    mix = maximum_entropy(np.ones(len(kind)), features, targets)

    hour_km = float(assumed["leg_hours"]) * text["speed_kn"] * 1.852
    cell = np.searchsorted(np.cumsum(mix), np.arange(hour_km / 2, mix.sum(), hour_km))
    length = maximum_entropy(np.full(len(cell), hour_km), features[cell], targets)
    cloudy = np.diff(np.floor(float(assumed["cloudy_share"]) * np.arange(len(cell) + 1))) > 0
    effort = conditions.iloc[kind[cell]].reset_index(drop=True)
    effort.insert(0, "block", table1.index[block[cell]])
    effort.insert(1, "leg", effort.groupby("block").cumcount() + 1)
    effort.insert(2, "length_km", length.round(4))
    effort.insert(3, "speed_kn", text["speed_kn"])
    effort["weather"] = np.where(cloudy, "W1", "W0")
    return without_sightings(table1[["area_km2", "region", "year"]].reset_index(), effort)


def maximum_entropy(prior: np.ndarray, features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The lengths nearest the prior, in relative entropy, whose sums of the features meet the targets.

    A trace of ridge keeps the answer finite if an edited table makes the targets contradict each other.
    """
    ridge = 1e-7 * np.eye(len(targets))

    def lengths(multipliers: np.ndarray) -> np.ndarray:
        return prior * np.exp(np.minimum(features @ multipliers, 50))

    result = minimize(
        lambda m: lengths(m).sum() - targets @ m + m @ ridge @ m / 2,
        np.zeros(len(targets)),
        jac=lambda m: lengths(m) @ features - targets + ridge @ m,
        hess=lambda m: features.T * lengths(m) @ features + ridge,
        method="trust-exact",
        options={"gtol": 1e-7},
    )
    return lengths(result.x)

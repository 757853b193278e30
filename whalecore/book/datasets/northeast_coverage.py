"""Does the confidence distribution of Skaug et al. hold its level, when the world departs from their simulation?"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from whalecore import book, hazard
from whalecore.book.datasets import northeast, shares
from whalecore.book.datasets.northeast_bias import with_widths
from whalecore.book.datasets.northeast_effort import constants

CONTROL, PAPER = "Control: the pure model", "The paper's simulation"
TARGET_ERROR = 0.0145
_Z = float(ndtri(0.975))
_MOST_BATCHES = 20


def departures() -> dict[str, dict[str, Any]]:
    """What each case changes in the truth. The analysis knows of none of it."""
    value = {name: x for name, x in book.assumptions(northeast.DATA).items() if not isinstance(x, str)}
    rate, cue = ([value[f"{name}_{end}"] for end in ("low", "high")] for name in ("rate_cv", "cue_sd"))
    swim = [value["swim_low_m_s"], value["swim_high_m_s"]]
    return {
        PAPER: {},
        **{f"Surfacing rate, CV {cv:.0%}": {"surfacing_rate_cv": cv} for cv in rate},
        **{f"Cue strength, SD {sd:g}": {"cue_sd": sd} for sd in cue},
        **{f"Swimming at {speed:g} m/s": {"swim_speed_m_s": speed} for speed in swim},
        "All three, the milder of each": {"surfacing_rate_cv": rate[0], "cue_sd": cue[0], "swim_speed_m_s": swim[0]},
    }


class Pivot(NamedTuple):
    """The mean and SD that an interval assumes for log(estimate / truth), and the Monte Carlo errors of each."""

    shift: float
    scale: float
    shift_error: float = 0.0
    scale_error: float = 0.0

    @classmethod
    def of(cls, errors: np.ndarray) -> "Pivot":
        """The pivot that a bootstrap gives."""
        mean, sd = book.mean_of(errors), book.sd_of(errors)
        return cls(mean.computed, sd.computed, mean.mcse or 0.0, sd.mcse or 0.0)

    def coverage(self, errors: np.ndarray) -> tuple[float, float]:
        """How often the 95% interval holds the truth, and the Monte Carlo error of that share, the pivot's included."""
        share = float(np.mean(np.abs(errors - self.shift) <= _Z * self.scale))
        smooth = (share * len(errors) + 1) / (len(errors) + 2)

        def normal(shift: float, scale: float) -> float:
            ends = self.shift + shift + _Z * (self.scale + scale) * np.array([-1, 1])
            return float(np.diff(ndtr((ends - errors.mean()) / errors.std()))[0])

        by_shift = (normal(self.shift_error, 0) - normal(-self.shift_error, 0)) / 2
        by_scale = (normal(0, self.scale_error) - normal(0, -self.scale_error)) / 2
        return share, float(np.sqrt(smooth * (1 - smooth) / len(errors) + by_shift**2 + by_scale**2))


def pivots() -> dict[str, Pivot]:
    """The pivot of the book's three bootstraps, and the paper's two: without and with additional variance."""
    paper, deltas, text = northeast.printed_scenario(), northeast.printed_bias().dropna(), constants()
    widths = with_widths(paper.model, paper.model.coefficients + deltas - deltas.mean())
    # Every replicate shares one Δ. Its error cancels in the book's own pivot, but not in the printed ones.
    shared = float(np.log(widths["wA"] + widths["wB"]).sem())
    total = book.printed("skaug-table7").at["Total", "estimate_1996"]
    own = [_log_ratio(northeast.bootstrap_abundance(at), northeast.true_abundance(at)) for at in northeast.LEVELS]
    return {
        "own": Pivot.of(np.concatenate(own)),
        "survey": Pivot(0.0, text["se_without_additional_variance"] / total, shared),
        "published": Pivot(0.0, text["log_sd_pooled"], shared),
    }


@book.cached
def study() -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """Each case's bias, RMSE and coverage under each pivot, and its replicates of log(estimate / truth).

    The published pivot allows for additional variance, so its truth has the paper's too. The other two have none.
    A case is simulated in batches until every coverage is known to 1.5 points.
    """
    paper, delta, usual = northeast.printed_scenario(), northeast.printed_bias().mean(), pivots()
    pure = replace(
        paper, model=northeast.with_rules(paper.model, northeast.exact_rules()), complications=hazard.Complications()
    )
    batch = book.replicates(200, quick=30)
    # The control's pivot comes from a bootstrap of its own, which shares no survey with those that it is tested on.
    cases = {CONTROL: (pure, None, {"own": Pivot.of(_log_errors(pure, None, 3 * batch, "control pivot")[0][0])})}
    for name, changes in departures().items():
        cases[name] = replace(paper, complications=replace(paper.complications, **changes)), delta, usual

    rows, replicates = {}, {}
    for name, (truth, bias, assumed) in cases.items():
        both, failed = np.empty((2, 0)), 0
        for number in range(book.replicates(_MOST_BATCHES, quick=1)):
            more, failures = _log_errors(truth, bias, batch, f"{name} {number}")
            both, failed = np.hstack([both, more]), failed + failures
            errors, moving = both
            found = {kind: pivot.coverage(moving if kind == "published" else errors) for kind, pivot in assumed.items()}
            if number and max(error for _, error in found.values()) <= TARGET_ERROR:
                break
        relative, shared = np.expm1(errors), 0.0 if bias is None else usual["survey"].shift_error
        rows[name] = {
            "surveys": len(errors),
            "failed": failed,
            "bias": relative.mean(),
            "bias_error": np.hypot(relative.std(ddof=1) / np.sqrt(len(errors)), shared),
            "rmse": np.sqrt(np.mean(relative**2)),
            **{kind: share for kind, (share, _) in found.items()},
            **{f"{kind}_error": error for kind, (_, error) in found.items()},
        }
        replicates[name] = errors
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("case"), replicates


def _log_ratio(estimates: pd.DataFrame, truth: pd.Series) -> np.ndarray:
    return np.log(northeast.area_totals(estimates)["Total"].to_numpy() / northeast.area_totals(truth)["Total"])


def _log_errors(truth: hazard.Scenario, bias: pd.Series | None, count: int, name: str) -> tuple[np.ndarray, int]:
    """Two rows of log(estimate / truth), without and with the paper's additional variance, and the failures."""
    seed = book.seed(f"northeast coverage {name}")
    done = hazard.bootstrap(truth, bias=bias, replicates=count, independent_counts=False, seed=seed)
    rng, total = np.random.default_rng(seed), northeast.area_totals(pd.Series(truth.abundance))["Total"]
    sums = [
        shares.printed_cycle().moved(done.abundance, sd, rng)["Total"] for sd in (0, constants()["sigma_corrected"])
    ]
    return np.log(np.array(sums) / total), len(done.failures)

"""The iterated correction of bias by simulation (eq. 13)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.errors import Unfittable
from whalecore.hazard.fitting import fit_replicate, thin_conditions
from whalecore.hazard.model import Model
from whalecore.hazard.simulation.scenario import Scenario, observe_many
from whalecore.parallel import is_failed_fit

MAX_SIZE = MAX_STEPS = 1_000


@dataclass(frozen=True, eq=False, repr=False)
class Correction(results.Result):
    """The outcome of :func:`correct_bias`.

    Attributes
    ----------
    model : Model
        The model with the corrected coefficients: the mean of the later half of the path.
    bias : pandas.Series
        Δ, the uncorrected estimate less the corrected one.
    path : pandas.DataFrame
        The coefficients before the first step and after each. Its later half should wander, not drift.
    failures : tuple of str
        Why each failed step failed. A failed step leaves the coefficients where they were.
    problems : tuple of str
        Those of the model that was corrected.
    """

    model: Model
    bias: pd.Series
    path: pd.DataFrame
    failures: tuple[str, ...]
    problems: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """Each coefficient's ``uncorrected`` value, its ``bias`` and its corrected ``estimate``."""
        corrected = self.model.coefficients
        return pd.DataFrame({"uncorrected": corrected + self.bias, "bias": self.bias, "estimate": corrected})

    def plot(self) -> "results.Figure":
        """The path of each coefficient and then of each platform's mean half-width, a panel to each."""
        widths = [self.model.with_coefficients(values).half_widths() for _, values in self.path.iterrows()]
        paths = self.path.join(pd.DataFrame(widths, self.path.index).rename(columns="half-width {} (m)".format))
        figure, axes = results.panels(paths.shape[1], 3, height_in=1.9)
        for ax, (name, path) in zip(axes.flat, paths.items(), strict=False):
            ax.plot(path, color="C0", linewidth=1)
            ax.set_title(name, parse_math=False)
            ax.locator_params(axis="x", integer=True, nbins=4)
        figure.supxlabel("Step", fontsize="medium")
        return figure

    def _title(self) -> str:
        return f"Bias correction: {len(self.path) - 1} steps, and {len(self.failures)} that failed"

    def _remarks(self) -> list[str]:
        return [*super()._remarks(), *(f"Failed at {failure}" for failure in self.failures)]


def fit_simulated(scenario: Scenario, seed: int | np.random.Generator, *, size: int = 1) -> pd.Series:
    """The uncorrected coefficients from one data set that is simulated, matched and fitted.

    Less the true coefficients, this estimates the bias Δ of eq. 13 of Skaug et al. (2004). Every survey in the data set
    has the model's own surfacing rate.

    Parameters
    ----------
    scenario : Scenario
        The truth to simulate. Its model's formulas and rules are those of the fit.
    seed : int or numpy.random.Generator
        Fixes the result.
    size : int
        The size of the data set, in surveys.

    Raises
    ------
    RuntimeError
        If the fit cannot be trusted.

    Examples
    --------
    >>> from whalecore import hazard
    >>> truth = hazard.example_scenario()
    >>> bias = hazard.fit_simulated(truth, seed=1, size=5) - truth.model.coefficients
    >>> bool(abs(bias["range"]) < 0.1)
    True
    """
    model, rng = checks.instance("scenario", scenario, Scenario).model, checks.generator(seed)
    events = observe_many(scenario, rng, checks.whole("size", size, at_least=1, at_most=MAX_SIZE))
    optimum = fit_replicate(model.design, model.rules, events, model.coefficients.to_numpy())
    return pd.Series(optimum.coefficients, model.coefficients.index)


def correct_bias(scenario: Scenario, *, size: int = 30, steps: int = 12, seed: int) -> Correction:
    """Find the coefficients that, once simulated and fitted naively, return the estimate (Skaug et al. 2004, eq. 13).

    Each step simulates a large data set at the current coefficients, fits it, takes the difference as the bias Δ, and
    moves to the uncorrected estimate less Δ.

    Parameters
    ----------
    scenario : Scenario
        Its model holds the uncorrected estimate. The rest says how to simulate.
    size : int
        The size of each step's data set, in surveys.
    steps : int
        The number of steps.
    seed : int
        Fixes the result.

    Raises
    ------
    InputError
        If most of the steps fail. It names any level of a covariate with few sightings, and is a ``RuntimeError`` too.

    Examples
    --------
    >>> from whalecore import hazard
    >>> survey = hazard.example_scenario().simulate(seed=1)
    >>> found = hazard.fit(survey, "sea + platform", surfacing_rate=0.02)
    >>> too_short = hazard.Complications(distance_error=(0.8, 0.2, 0.0))
    >>> start = hazard.Scenario(found, complications=too_short, known_whales=True)
    >>> correction = hazard.correct_bias(start, size=3, steps=4, seed=1)
    >>> bool(correction.bias["range"] < 0)
    True
    """
    checks.instance("scenario", scenario, Scenario)
    checks.whole("size", size, at_least=1, at_most=MAX_SIZE)
    checks.whole("steps", steps, at_least=1, at_most=MAX_STEPS)
    rng, model = checks.generator(seed), scenario.model
    design, naive = model.design, model.coefficients
    path, failures = [naive], []
    for step in range(1, steps + 1):
        try:
            fitted = fit_replicate(
                design, model.rules, observe_many(scenario, rng, size), naive.to_numpy()
            ).coefficients
            moved = (naive - (fitted - path[-1])).clip(*design.bounds)
            scenario = replace(scenario, model=model.with_coefficients(moved))
            path.append(moved)
        except Exception as error:
            if not is_failed_fit(error):
                raise
            failures.append(f"step {step}: {error}")
    if 2 * len(failures) > steps:
        said = f"{len(failures)} of the bias correction's {steps} steps failed, first {failures[0]}"
        raise Unfittable("; ".join([said, *thin_conditions(model.survey, design)]))
    frame = pd.DataFrame(path, index=pd.RangeIndex(len(path), name="step"))
    corrected = frame.iloc[(len(path) + 1) // 2 :].mean()
    return Correction(model.with_coefficients(corrected), naive - corrected, frame, tuple(failures), model.problems)

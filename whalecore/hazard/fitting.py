"""Fit the hazard model by maximum likelihood, and say whether the fit can be trusted."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, InitVar, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.hazard.design import Design
from whalecore.hazard.likelihood import Likelihood
from whalecore.hazard.matching import Rules
from whalecore.hazard.model import Model, design_for, settings_of
from whalecore.hazard.optimiser import NO_MAXIMUM, Optimum, assess, maximise, starting_point, undetermined
from whalecore.hazard.survey.tables import Survey
from whalecore.hazard.trials import Events, Matched, match

FEWEST_SIGHTINGS = 10
_MOST_LEVELS = 12  # numbers with more values than this are measurements


class Search(NamedTuple):
    """What the search for the maximum found, besides the coefficients."""

    matched: Matched
    optimum: Optimum  # in the design's basis
    problems: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Model):
    """A fitted :class:`Model`, as :func:`fit` gives it."""

    search: Search = field(init=False)
    _: KW_ONLY
    _search: InitVar[Search | None] = None  # not a field, so that dataclasses.replace cannot carry it to other data

    def __post_init__(self, _search: Search | None) -> None:  # type: ignore[override]
        # A search that ran away is reported in `problems`, so the coefficients are not checked as a Model's are.
        if _search is None:
            raise InputError("a Fit comes from hazard.fit(); for coefficients of your own, use hazard.Model")
        object.__setattr__(self, "search", _search)

    @property
    def log_likelihood(self) -> float:
        """Its value at the estimate, for densities per square metre."""
        return self.search.optimum.log_likelihood

    @property
    def problems(self) -> tuple[str, ...]:
        """Why the fit cannot be trusted, by the survey's problems and then those of the search. Empty if it can."""
        return super().problems + self.search.problems

    @property
    def converged(self) -> bool:
        """Whether the search ended at a maximum that the data determine."""
        return not self.search.problems

    @property
    def covariance(self) -> pd.DataFrame:
        """The inverse of the observed information.

        It is NaN for an intercept that has reached a limit, beyond which the hazard no longer depends on it.
        """
        return pd.DataFrame(self._covariance, self.coefficients.index, self.coefficients.index, copy=True)

    @cached_property
    def _covariance(self) -> np.ndarray:  # it costs twice as much as the search, and a simulation seldom wants it
        design, (matched, optimum, _) = self.design, self.search
        likelihood = likelihood_of(design, design.events(self.survey.tracks, matched), self.rules)
        likelihood.prepare(optimum.coefficients)
        inner = assess(likelihood, optimum, design.names)[0]
        return np.where(np.isnan(inner), np.nan, design.basis @ np.nan_to_num(inner) @ design.basis.T)

    @property
    def standard_errors(self) -> pd.Series:
        """The square roots of the covariance's diagonal."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.coefficients.index)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * (len(self.coefficients) - self.log_likelihood)

    @property
    def counts(self) -> pd.Series:
        """The numbers of ``tracks``, ``duplicates``, ``initial_sightings``, ``trials`` and their ``successes``."""
        return pd.Series(self.search.matched.counts)

    def summary(self) -> pd.DataFrame:
        """Each coefficient's ``estimate`` and ``se``, and the ``low`` and ``high`` ends of its 95% Wald interval."""
        return results.with_wald_limits(pd.DataFrame({"estimate": self.coefficients, "se": self.standard_errors}))

    def _title(self) -> str:
        verdict = "converged" if self.converged else "NOT CONVERGED"
        return f"Hazard fit, log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}, {verdict}"


def fit(
    survey: Survey,
    formula: str = "1",
    *,
    surfacing_rate: float,
    angle: str = "1",
    level: str = "1",
    angle_slope: float = 0.1,
    rules: Rules | None = None,
) -> Fit:
    """Match a survey's tracks and maximise the likelihood of eqs. 2-7 of Skaug et al. (2004).

    The result is the paper's uncorrected estimate, which ignores errors of measurement and of matching:
    see :func:`correct_bias`. A fit that cannot be trusted warns, and says why in ``problems``.

    Parameters
    ----------
    survey : Survey
        The data.
    formula : str
        The covariates of log ρr, such as ``"beaufort + platform"``. :class:`Model` describes their coding.
    surfacing_rate : float
        α, a whale's surfacings per second. The survey cannot estimate it.
    angle, level : str
        The covariates of log ρθ and of logit μ.
    angle_slope : float
        λθ, per degree, which is held fixed.
    rules : Rules, optional
        Truncation and matching. By default nothing is truncated.

    Examples
    --------
    >>> from whalecore import hazard
    >>> survey = hazard.example_scenario().simulate(seed=1)
    >>> found = hazard.fit(survey, "sea + platform", surfacing_rate=0.02)
    >>> found.problems, round(found.coefficients["range"])
    ((), 7)
    """
    settings = {"surfacing_rate": surfacing_rate, "angle": angle, "level": level, "angle_slope": angle_slope}
    found = fit_quietly(survey, formula=formula, rules=Rules() if rules is None else rules, **settings)
    results.warn_of(found.problems, "hazard fit")
    return found


def refit(model: Model, survey: Survey) -> Fit:
    """Fit a model's formulas, with its settings and rules, to another survey.

    The result is that of :func:`fit`. On a survey that was simulated on the model's effort it is several times as fast,
    and keeps the model's own centres and scales, so that the two sets of coefficients can be compared.

    Parameters
    ----------
    model : Model
        What to fit. Its coefficients play no part.
    survey : Survey
        The data.

    Examples
    --------
    >>> from whalecore import hazard
    >>> truth = hazard.example_scenario()
    >>> hazard.refit(truth.model, truth.simulate(seed=2)).formula
    'sea + platform'
    """
    found = fit_quietly(survey, **settings_of(checks.instance("model", model, Model)))
    results.warn_of(found.problems, "hazard fit")
    return found


def fit_quietly(survey: Survey, **settings: Any) -> Fit:
    """The fit with a model's settings. It is the caller's part to warn of problems."""
    design = settings["design"] = design_for(survey, **settings)
    rules = settings["rules"]
    matched = match(survey.tracks, design.speed_m_s, rules, design.searched)
    events = design.events(survey.tracks, matched)
    if len(events.leg) < FEWEST_SIGHTINGS:
        raise InputError(
            f"the survey has {len(events.leg)} initial sightings with a position within the truncation limits, and a "
            f"fit needs at least {FEWEST_SIGHTINGS}"
        )
    if not design.searched.all(axis=1).any():
        raise InputError("the platforms were never on watch together, so nothing shows how many whales they missed")
    if len(np.unique(survey.tracks.platform)) < 2:
        raise InputError("only one platform has sightings; fit_single_platform takes such data")
    likelihood = likelihood_of(design, events, rules)
    if not design.searched.all():
        rows = likelihood.strata.matrix.reshape(-1, len(design.names))
        for at in (at for at in range(len(design.names)) if np.linalg.matrix_rank(rows[:, : at + 1]) <= at):
            raise InputError(f"no platform was on watch where {design.names[at]} would show; leave its term out")
    optimum = maximise(likelihood, starting_point(likelihood), *design.bounds)
    problems = () if _plainly_sound(likelihood, optimum) else assess(likelihood, optimum, design.names)[1]
    if not events.any_shared:
        problems += ("no whale was seen from both platforms, so check that they share a clock",)
    if problems:
        problems += tuple(thin_conditions(survey, design))
    coefficients = pd.Series(design.basis @ optimum.coefficients, pd.Index(design.names))
    return Fit(survey, coefficients=coefficients, **settings, _search=Search(matched, optimum, problems))


def fit_replicate(
    design: Design, rules: Rules, events: Events, start: np.ndarray, *, for_test: bool = False
) -> Optimum:
    """The maximum for simulated events, without standard errors. A ``RuntimeError`` marks a failed replicate.

    With ``for_test`` the data need not determine the coefficients, since a test needs only the likelihood.
    """
    if len(events.leg) < FEWEST_SIGHTINGS:
        raise RuntimeError(f"fewer than {FEWEST_SIGHTINGS} initial sightings")
    if not events.any_shared:
        raise RuntimeError("no whale was seen from both platforms")
    likelihood, start = likelihood_of(design, events, rules), np.linalg.solve(design.basis, start)
    # A well-determined fit stops within 0.03 standard errors, and takes its last step without evaluating it.
    optimum = maximise(likelihood, start, *design.bounds, tolerance=1e-3)
    if _plainly_sound(likelihood, optimum):
        return optimum._replace(
            coefficients=design.basis @ np.clip(optimum.coefficients + optimum.step, *design.bounds)
        )
    optimum = maximise(likelihood, start, *design.bounds)  # a flat likelihood may yet climb to a bound
    if not optimum.converged:
        raise RuntimeError(NO_MAXIMUM)
    if not for_test and (parts := undetermined(likelihood, optimum)):
        raise RuntimeError(f"the data do not determine {parts}")
    return optimum._replace(coefficients=design.basis @ optimum.coefficients)


def _plainly_sound(likelihood: Likelihood, optimum: Optimum) -> bool:
    """Whether the search's own rough curvature shows, with a wide margin, that the data determine the maximum."""
    return optimum.converged and not undetermined(likelihood, optimum, margin=4)


def thin_conditions(survey: Survey, design: Design) -> Iterator[str]:
    """The levels of covariates that have too few tracks to show their effect."""
    tracks, rows = survey.tracks, len(design.learned_on) // 2
    own = design.learned_on.iloc[tracks.platform * rows + design.rows(tracks.leg, tracks.size)]
    for name, column in design.learned_on.items():
        counts = own[name].value_counts().reindex(column.unique(), fill_value=0)
        if len(counts) <= _MOST_LEVELS or not pd.api.types.is_numeric_dtype(column):
            for level, count in counts[counts < FEWEST_SIGHTINGS].nsmallest(3).items():
                yield f"there are {count} tracks where {name} is {level!r}; join it to a like level, or drop its legs"


def likelihood_of(design: Design, events: Events, rules: Rules) -> Likelihood:
    """The likelihood of some events, as a function of the coefficients in the design's well-conditioned basis."""
    strata = design.strata._replace(matrix=design.strata.matrix @ design.basis)
    return Likelihood(strata, events, rules.truncation_m if rules.allow_for_truncation else None)

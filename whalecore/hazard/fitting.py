"""Fit the hazard model to a survey by maximum likelihood, and say whether the fit can be trusted."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, InitVar, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.hazard.design import Design, conditioned
from whalecore.hazard.likelihood import Likelihood
from whalecore.hazard.matching import Matched, Rules, match
from whalecore.hazard.model import Model, checked_design
from whalecore.hazard.optimiser import assess, maximise, observed_covariance, plainly_sound, starting_point
from whalecore.hazard.records import Events
from whalecore.hazard.survey import Survey

FEWEST_SIGHTINGS = 10
_MOST_LEVELS = 12  # numbers with more values than this are measurements


class Search(NamedTuple):
    """What the search for the maximum found, besides the coefficients."""

    log_likelihood: float
    problems: tuple[str, ...]
    at_maximum: bool
    matched: Matched
    covariance: np.ndarray | None  # of the working coefficients, if it was needed to judge the fit
    point: np.ndarray  # the working coefficients


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Model):
    """A fitted :class:`Model`, as :func:`fit` gives it.

    Attributes
    ----------
    log_likelihood : float
        Its value at the estimate, for densities per square metre.
    """

    log_likelihood: float = field(init=False)
    _at_maximum: bool = field(init=False)
    _matched: Matched = field(init=False)
    _found: Search = field(init=False)
    _: KW_ONLY
    _search: InitVar[Search | None] = None

    def __post_init__(self, _same_design: Design | None, _search: Search | None) -> None:  # type: ignore[override]
        if _search is None:
            raise InputError("a Fit comes from hazard.fit(); for coefficients of your own, use hazard.Model")
        # A search that ran away is reported in `problems`, so the coefficients are not checked as a Model's are.
        object.__setattr__(self, "_design", _same_design)
        object.__setattr__(self, "_found", _search)
        object.__setattr__(self, "log_likelihood", _search.log_likelihood)
        object.__setattr__(self, "_at_maximum", _search.at_maximum)
        object.__setattr__(self, "_matched", _search.matched)

    @property
    def problems(self) -> tuple[str, ...]:
        """Why the fit cannot be trusted: the survey's problems, and then those of the search. Empty if it can."""
        return super().problems + self._found.problems

    @property
    def converged(self) -> bool:
        """Whether the search ended at a maximum that the data determine."""
        return not self._found.problems

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """The inverse of the observed information.

        It is NaN for an intercept that has reached a limit, beyond which the hazard no longer depends on it.
        """
        (working, basis), covariance = conditioned(self._design), self._found.covariance
        if covariance is None:  # it costs more than the fit, so it waits until it is asked for
            likelihood = likelihood_of(working, working.events(self.survey._tracks, self._matched), self.rules)
            likelihood.prepare(self._found.point)
            covariance = observed_covariance(likelihood, self._found.point, *working.bounded)[0]
        covariance = np.where(np.isnan(covariance), np.nan, basis @ np.nan_to_num(covariance) @ basis.T)
        return pd.DataFrame(covariance, self.coefficients.index, self.coefficients.index)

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
        return pd.Series(self._matched.counts)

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
    rules = Rules() if rules is None else rules
    design = checked_design(survey, (formula, angle, level), surfacing_rate, angle_slope, rules)
    settings = {"surfacing_rate": surfacing_rate, "angle": angle, "level": level, "angle_slope": angle_slope}
    found = fit_quietly(survey, formula, design, settings | {"rules": rules})
    results.warn_of(found.problems, "hazard fit")
    return found


def refit(model: Model, survey: Survey) -> Fit:
    """Fit a model's formulas, with its settings and rules, to another survey.

    The result is that of :func:`fit`. It is several times as fast on a survey that was simulated on the model's effort.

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
    found = fit_quietly(
        survey, checks.instance("model", model, Model).formula, model._design_for(survey), model._settings
    )
    results.warn_of(found.problems, "hazard fit")
    return found


def fit_quietly(survey: Survey, formula: str, design: Design, settings: dict[str, Any]) -> Fit:
    """The fit on a design that is already built. It is the caller's part to warn of problems."""
    rules = settings["rules"]
    matched = match(survey._tracks, design.speed_m_s, rules, design.searched)
    events = design.events(survey._tracks, matched)
    if len(events.leg) < FEWEST_SIGHTINGS:
        raise InputError(
            f"the survey has {len(events.leg)} initial sightings with a position within the truncation limits, and a "
            f"fit needs at least {FEWEST_SIGHTINGS}"
        )
    if not design.searched.all(axis=1).any():
        raise InputError("the platforms were never on watch together, so nothing shows how many whales they missed")
    if len(np.unique(survey._tracks.platform)) < 2:
        raise InputError("only one platform has sightings; fit_single_platform takes such data")
    working, basis = conditioned(design)
    if not design.searched.all():
        rows = working.strata.matrix.reshape(-1, len(design.names))
        for at in (at for at in range(len(design.names)) if np.linalg.matrix_rank(rows[:, : at + 1]) <= at):
            raise InputError(f"no platform was on watch where {design.names[at]} would show; leave its term out")
    likelihood = likelihood_of(working, events, rules)
    optimum = maximise(likelihood, starting_point(likelihood), design.lower, design.upper)
    covariance, problems = None, tuple[str, ...]()
    if not plainly_sound(optimum, *working.bounded):
        covariance, problems = assess(likelihood, optimum, *working.bounded, design.names)
    if not events.any_shared:
        problems += ("no whale was seen from both platforms, so check that they share a clock",)
    if problems:
        problems += tuple(thin_conditions(survey, design))
    search = Search(optimum.log_likelihood, problems, optimum.converged, matched, covariance, optimum.coefficients)
    coefficients = pd.Series(basis @ optimum.coefficients, pd.Index(design.names))
    return Fit(survey, formula, coefficients, **settings, _same_design=design, _search=search)


def thin_conditions(survey: Survey, design: Design) -> Iterator[str]:
    """The levels of covariates that have too few tracks to show their effect."""
    tracks, rows = survey._tracks, len(design.learned_on) // 2
    own = design.learned_on.iloc[tracks.platform * rows + design.rows(tracks.leg, tracks.size)]
    for name, column in design.learned_on.items():
        counts = own[name].value_counts().reindex(column.unique(), fill_value=0)
        if len(counts) <= _MOST_LEVELS or not pd.api.types.is_numeric_dtype(column):
            for level, count in counts[counts < FEWEST_SIGHTINGS].nsmallest(3).items():
                yield f"there are {count} tracks where {name} is {level!r}; join it to a like level, or drop its legs"


def likelihood_of(design: Design, events: Events, rules: Rules) -> Likelihood:
    """The likelihood of some events under a design and rules."""
    return Likelihood(design.strata, events, rules.truncation_m if rules.allow_for_truncation else None)

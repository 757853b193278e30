"""Choose among covariates by AIC, or by likelihood-ratio tests."""

from collections.abc import Callable, Iterable, Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import chdtrc, softmax

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.hazard.design import Design
from whalecore.hazard.fitting import Fit, fit_quietly, fit_replicate
from whalecore.hazard.model import Model, settings_of
from whalecore.hazard.optimiser import NO_MAXIMUM
from whalecore.hazard.terms import column_terms, term_names, without_each
from whalecore.hazard.trials import Events


def compare(fits: Iterable[Fit] | Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits to one survey by Akaike's information criterion, the best first.

    Parameters
    ----------
    fits : list of Fit, or mapping
        Fits to the same data, with the same surfacing rate, angle slope and rules. The rows are named by the mapping's
        keys, or else by the formulas.

    Returns
    -------
    pandas.DataFrame
        ``parameters``, ``log_likelihood``, ``aic``, its excess ``delta_aic`` over the best, Akaike's ``weight``, and
        whether the fit ``converged``. One that did not may have a lower AIC than it shows.

    Examples
    --------
    >>> from whalecore import hazard
    >>> survey = hazard.example_scenario().simulate(seed=1)
    >>> fits = [hazard.fit(survey, text, surfacing_rate=0.02) for text in ("1", "sea", "sea + platform")]
    >>> hazard.compare(fits).index.tolist()
    ['sea + platform', 'sea', '1']
    """
    listed = list(fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, Iterable) else ())
    if not listed:
        raise InputError("fits must be a list of one or more fits, as in compare([fit, other])")
    for each in listed:
        checks.instance("each of fits", each, Fit, source="fit")
    for (at, one), (other_at, other) in combinations(enumerate(listed, 1), 2):
        _refuse_other_data(one, other, f"fits {at} and {other_at}")
    columns = {
        "parameters": [len(each.coefficients) for each in listed],
        "log_likelihood": [each.log_likelihood for each in listed],
        "aic": [each.aic for each in listed],
    }
    table = pd.DataFrame(
        columns, pd.Index(list(fits if isinstance(fits, Mapping) else map(_name, listed)), name="model")
    )
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["weight"] = softmax(-table["delta_aic"].to_numpy() / 2)
    return table.assign(converged=[each.converged for each in listed]).sort_values("aic", kind="stable")


def _name(model: Fit) -> str:
    others = [f"{part} ~ {text}" for part, text in (("angle", model.angle), ("level", model.level)) if text != "1"]
    return "; ".join([model.formula, *others])


def _refuse_other_data(one: Fit, other: Fit, what: str) -> None:
    """Likelihoods can be compared only if they are of the same events, in whatever order."""
    for name in ("surfacing_rate", "angle_slope", "rules"):
        if getattr(one, name) != getattr(other, name):
            raise InputError(f"{what} were fitted to different data, or with different settings: they differ in {name}")
    sized = all(model.design.sizes is not None for model in (one, other))
    data = [
        (*model.search.matched.events, model.design.speed_m_s, model.survey.tracks.size if sized else ())
        for model in (one, other)
    ]
    if not all(np.array_equal(np.sort(ours), np.sort(theirs)) for ours, theirs in zip(*data, strict=True)):
        raise InputError(f"{what} were fitted to different data, so their likelihoods cannot be compared")


def likelihood_ratio(full: Fit, reduced: Fit) -> pd.Series:
    """Test a model against a larger one that contains it, as in Table 4 of Skaug et al. (2004).

    Parameters
    ----------
    full, reduced : Fit
        Fits to the same data, with the same surfacing rate, angle slope and rules.

    Returns
    -------
    pandas.Series
        ``statistic`` (twice the loss of log-likelihood, the paper's deviance without its sign), ``df`` and
        ``p_value``.

    Examples
    --------
    >>> from whalecore import hazard
    >>> survey = hazard.example_scenario().simulate(seed=1)
    >>> full, reduced = (hazard.fit(survey, text, surfacing_rate=0.02) for text in ("sea", "1"))
    >>> bool(hazard.likelihood_ratio(full, reduced)["p_value"] < 0.001)
    True
    """
    for name, model in (("full", full), ("reduced", reduced)):
        checks.instance(name, model, Fit)
        if not model.search.optimum.converged:
            raise InputError(f"the {name} model cannot be tested: {NO_MAXIMUM}")
    _refuse_other_data(full, reduced, "the two models")
    rows = max(len(model.design.strata.cell) for model in (full, reduced))
    legs = np.unique([np.resize(model.design.row_stratum, rows) for model in (full, reduced)], axis=1)
    wide, narrow = (
        model.design.strata.matrix[strata].reshape(-1, len(model.coefficients))
        for model, strata in zip((full, reduced), legs, strict=True)
    )
    df = wide.shape[1] - narrow.shape[1]
    if df <= 0 or not np.allclose(wide @ np.linalg.lstsq(wide, narrow)[0], narrow, atol=1e-6):
        raise InputError("the reduced model is not a special case of the full one; compare them by AIC")
    statistic = max(0.0, 2 * (full.log_likelihood - reduced.log_likelihood))
    return pd.Series({"statistic": statistic, "df": df, "p_value": chdtrc(df, statistic)})


def backward_selection(full: Fit, significance: float = 0.05) -> tuple[Fit, pd.DataFrame]:
    """Drop the least significant term from the formula for the range, for as long as one is not significant.

    A term stays while an interaction that contains it does.

    Parameters
    ----------
    full : Fit
        The fit to start from.
    significance : float
        A term with a p value below this is kept.

    Returns
    -------
    Fit
        The chosen model, which warns if it cannot be trusted. The other fits made on the way do not.
    pandas.DataFrame
        Every test made: ``step``, ``term``, ``statistic``, ``df``, ``p_value`` and ``dropped``.

    Examples
    --------
    >>> from whalecore import hazard
    >>> survey = hazard.example_scenario().simulate(seed=1)
    >>> full = hazard.fit(survey, "sea + platform + block", surfacing_rate=0.02)
    >>> chosen, tests = hazard.backward_selection(full, significance=0.01)
    >>> chosen.formula
    'sea + platform'
    """
    checks.instance("full", full, Fit)
    checks.number("significance", significance, above=0, at_most=1)
    fits = {full.formula: full}

    def test(wider: str, narrower: str) -> tuple[float, ...]:
        fits[narrower] = fit_quietly(full.survey, **settings_of(full, formula=narrower))
        return tuple(likelihood_ratio(fits[wider], fits[narrower]))

    formula, tests = _eliminate(full.formula, significance, test)
    if fits[formula] is not full:
        results.warn_of(fits[formula].problems, "chosen hazard fit")
    columns = ["step", "term", "statistic", "df", "p_value", "dropped"]
    return fits[formula], pd.DataFrame(tests, columns=columns).astype({"df": int})


def _eliminate(
    formula: str, significance: float, test: Callable[[str, str], tuple[float, ...]]
) -> tuple[str, list[tuple[object, ...]]]:
    """The formula that is left, and every test. ``test`` gives the statistic, df and p value for two formulas."""
    tests, step = list[tuple[object, ...]](), 1
    while candidates := without_each(formula):
        ratios = {term: test(formula, narrower) for term, narrower in candidates.items()}
        weakest = max(ratios, key=lambda term: ratios[term][-1])
        drop = ratios[weakest][-1] >= significance
        tests += [(step, term, *result, drop and term == weakest) for term, result in ratios.items()]
        if not drop:
            break
        formula, step = candidates[weakest], step + 1
    return formula, tests


class Selector:
    """:func:`backward_selection` for many simulated data sets. Each smaller model is some of the full one's columns."""

    def __init__(self, model: Model, significance: float) -> None:
        self.model, self.significance = model, checks.number("significance", significance, above=0, at_most=1)
        self.term_of = column_terms(model.formula, model.design.learned_on, model.design.names)

    def choose(self, events: Events, start: np.ndarray) -> tuple[Design, np.ndarray, np.ndarray]:
        """The chosen model's design, a mask of the full model's coefficients that it has, and their estimates."""
        fits: dict[str, tuple[float, np.ndarray, np.ndarray]] = {}

        def fit(formula: str, start: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            kept, values = np.isin(self.term_of, ["", *term_names(formula)]), np.zeros(len(start))
            found = fit_replicate(self.model.design.keeping(kept), self.model.rules, events, start[kept], for_test=True)
            values[kept] = found.coefficients
            fits[formula] = found.log_likelihood, kept, values
            return fits[formula]

        def test(wider: str, narrower: str) -> tuple[float, ...]:
            (full, had, _), (reduced, has, _) = fits[wider], fit(narrower, fits[wider][2])
            statistic, df = max(0.0, 2 * (full - reduced)), had.sum() - has.sum()
            return statistic, df, chdtrc(df, statistic)

        fit(self.model.formula, start)
        _, kept, values = fits[_eliminate(self.model.formula, self.significance, test)[0]]
        return self.model.design.keeping(kept), kept, values[kept]

"""Choose among covariates by likelihood-ratio tests."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from whalecore import checks, results
from whalecore.errors import FitWarning, InputError
from whalecore.hazard.fitting import Fit, fit
from whalecore.hazard.optimiser import NO_MAXIMUM
from whalecore.hazard.terms import without_each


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
        if not model._at_maximum:
            raise InputError(f"the {name} model cannot be tested: {NO_MAXIMUM}")
    settings = [(model.surfacing_rate, model.angle_slope, model.rules) for model in (full, reduced)]
    data = [(*model._matched.events, model._design.speed_m_s) for model in (full, reduced)]
    if settings[0] != settings[1] or not all(map(np.array_equal, *data)):
        raise InputError("the two models were fitted to different data, or with different settings")
    rows = max(len(model._design.strata.cell) for model in (full, reduced))
    legs = np.unique([np.resize(model._design.row_stratum, rows) for model in (full, reduced)], axis=1)
    wide, narrow = (
        model._design.strata.matrix[strata].reshape(-1, len(model.coefficients))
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
    chosen, tests, step = full, [], 1
    while candidates := without_each(chosen.formula):
        with warnings.catch_warnings():  # a poor model may be ill determined, and a test needs only its likelihood
            warnings.simplefilter("ignore", FitWarning)
            fits = {term: fit(full.survey, formula, **full._settings) for term, formula in candidates.items()}
        ratios = {term: likelihood_ratio(chosen, reduced) for term, reduced in fits.items()}
        weakest = max(ratios, key=lambda term: ratios[term]["p_value"])
        drop = ratios[weakest]["p_value"] >= significance
        tests += [(step, term, *result, drop and term == weakest) for term, result in ratios.items()]
        if not drop:
            break
        chosen, step = fits[weakest], step + 1
    if chosen is not full:
        results.warn_of(chosen.problems, "chosen hazard fit")
    columns = ["step", "term", "statistic", "df", "p_value", "dropped"]
    return chosen, pd.DataFrame(tests, columns=columns).astype({"df": int})

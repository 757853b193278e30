"""Fit one of the paper's models to a series of catches, or project a stock through them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtri

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.reader import Column, Table, numerals, read_table
from whalecore.reader.columns import heading_key
from whalecore.reader.estimates import CV, ESTIMATE, YEAR, surveyed
from whalecore.reader.species import SPECIES, refuse_several_species
from whalecore.sexratio import parameters, projection
from whalecore.sexratio.catches import Catches, checked, removals_of
from whalecore.sexratio.design import Design, arrange
from whalecore.sexratio.deviances import checked_capacity
from whalecore.sexratio.fitted import Fit, check_possible
from whalecore.sexratio.likelihood import (
    DEEPEST,
    LOGIT_STARTS,
    Data,
    Likelihood,
    Profile,
    Surveys,
    from_depth,
    to_depth,
)
from whalecore.sexratio.population import LifeHistory, solve_dynamics
from whalecore.sexratio.roles import plain

LIKELIHOODS = ("normal", "beta-binomial")
PAPER_INFINITY = 200_000
INFINITY_PER_WHALE = 18  # The paper's infinity is about this many times its whole catch.
INFINITY_PER_SURVEY = 5
CONFLICT = 0.01  # The sexes and the surveys conflict if a test that they have one capacity has a p-value below this.
MOST_BIRTHS = 1.0  # Calves a year from a mature female.
SURVEY_COLUMNS = [YEAR, ESTIMATE, replace(CV, instead=()), Column("stratum", "label", on_demand=True), SPECIES]


def infinity_for(stock: Catches, log_surveys: np.ndarray) -> float:
    """The default for ``upper_capacity``: so many whales that this stock's own hunt would hardly change their sexes."""
    whales = max(INFINITY_PER_WHALE * int(stock.table.catch.sum()), *INFINITY_PER_SURVEY * np.exp(log_surveys), 0)
    return float(max(PAPER_INFINITY, round(whales, -5)))


def fit(
    catches: Catches,
    model: str = "5",
    msyr: float = 0.02,
    *,
    life_history: LifeHistory | None = None,
    stratum: str | None = None,
    main_fishery: str | None = None,
    trend_stratum: str | None = None,
    assumed_stratum: Mapping[str, str] | None = None,
    capacity: float | None = None,
    upper_capacity: float | None = None,
    likelihood: str = "normal",
    covariate: str | Mapping[int, float] | pd.Series | None = None,
    ignore: Sequence[str] = (),
    surveys: str | PathLike[str] | pd.DataFrame | None = None,
    encoding: str | None = None,
    selected_ratio: bool = True,
    logit_limit: float | None = None,
    logit_starts: ArrayLike | None = None,
) -> Fit:
    """Fit a model of the catch's sex ratio by maximum likelihood.

    Whales that were not sexed are removed from the stock in the sex ratio of their period's sexed whales.

    Parameters
    ----------
    catches : Catches
        From :func:`read_catches`.
    model : {"5", "4b", "3", "3m"}
        In Model 5 one stratum is a stock of its own, with one λ for each period. The others have one stock in two
        strata, and fit only the main fishery. In Model 4b, λ changes linearly over the latest period of
        ``trend_stratum``. In Model 3, each sex shifts between the strata along a logistic curve. Model 3m, which is not
        in the paper, shifts only the males.
    msyr : float
        The maximum sustainable yield rate, as a proportion.
    life_history : LifeHistory, optional
        By default, ``LifeHistory()``.
    stratum : str, optional
        For Model 5: the stratum that is the stock. It may be left out if the catches have only one. Of the paper's two,
        the default is NW+CW.
    main_fishery : str, optional
        The fishery that Models 3, 3m and 4b fit. The catches of the others are only removed from the stock. It may be
        left out if there is only one. Of the paper's two, the default is ``greenland``.
    trend_stratum : str, optional
        For Models 3, 3m and 4b: the stratum that stands for the paper's SW, which is the default if the names are the
        paper's. Model 4b's λ changes there, and Model 3's logits are of the share in the other stratum.
    assumed_stratum : mapping, optional
        For Model 5: from a fishery to the stratum in which its catches of unknown stratum were taken. Those of any
        other fishery are divided, sex by sex, as its catches of known stratum are. With the paper's names the default
        is ``{"norway": "NW+CW"}``. These three arguments describe the hunt, so every model accepts them.
    capacity : float, optional
        Hold *K* at this value instead of estimating it.
    upper_capacity : float, optional
        The largest *K* considered, which stands for infinity. By default it is the paper's 200,000. If it is more, it
        is 18 times this stock's whole catch or 5 times its largest survey, to the nearest 100,000.
    likelihood : {"normal", "beta-binomial"}
        The paper's normal approximation to an overdispersed Poisson (its second eq. 6), or a beta-binomial in which
        the sexes of two whales of one year and period have the correlation θ / (1 + θ).
    covariate : str or mapping, optional
        For Model 4b: a quantity, such as sea temperature, in which λ is linear in place of the year. Give the name of
        a column of the catch file, or values by year.
    ignore : sequence of str
        Periods whose catches are removed from the stock but left out of the likelihood.
    surveys : path or pandas.DataFrame, optional
        Estimates of the whole stock, with columns ``year``, ``estimate`` and ``cv``. They enter the likelihood as
        independent and lognormal, with the stock at the start of the year as their median. If they and the sexes
        point to different capacities, that is one of the fit's ``problems``.
    encoding : str, optional
        That of the surveys' file, as for :func:`read_catches`.
    selected_ratio : bool
        Whether the hunt meets the sexes in their numbers weighted by selectivity, as in the paper's Appendix, or in
        their total numbers, as in eq. 7.
    logit_limit : float, optional
        For Models 3 and 3m: how far from zero the logit of a sex's share in a stratum may go, in the first and the
        last year. It is 12 by default, and must be below 50. The paper states no limit, but without one the likelihood
        often seems to have no maximum.
    logit_starts : array, optional
        For Models 3 and 3m: where the search starts. Each row holds four logits, the females' in the first and the last
        year and then the males'. By default there are twelve patterns of movement.

    Raises
    ------
    InputError
        If the catches cannot support the model, or the stock could not have borne them at the capacity allowed.

    Examples
    --------
    >>> from whalecore import sexratio
    >>> fit = sexratio.fit(sexratio.example_catches())
    >>> fit.at_limit, fit.problems
    (True, ())
    >>> rows = sexratio.example_catches().table.drop(columns="period").assign(fishery="Coastal")
    >>> hunt = sexratio.read_catches(pd.concat([rows.assign(stratum="Bank"), rows.assign(stratum="Fjords")]))
    >>> sexratio.fit(hunt, "4b", trend_stratum="Fjords").parameters.loc["lambda_last"].index.tolist()
    ['Coastal Fjords']
    """
    design = arrange(
        catches,
        model,
        stratum=stratum,
        roles=checked(catches)._roles.told(main_fishery, trend_stratum, assumed_stratum),
        beta_binomial=checks.choice("likelihood", likelihood, LIKELIHOODS) == "beta-binomial",
        covariate=covariate,
        ignore=ignore,
        logit_limit=logit_limit,
    )
    dynamics = solve_dynamics(life_history, msyr, weighted=selected_ratio)
    files, timing, log_surveys = [catches._source], Surveys(), np.zeros(0)
    if surveys is not None:
        files.append(_read_surveys(surveys, design, encoding))
        rows = files[-1].frame
        timing = Surveys(rows.year.to_numpy() - design.years[0], np.sqrt(np.log1p(rows.cv.to_numpy() ** 2)))
        log_surveys = np.log(rows.estimate.to_numpy())
    upper = infinity_for(design.catches, log_surveys) if upper_capacity is None else upper_capacity
    upper = checked_capacity("upper_capacity", upper)
    females = design.rows.females.to_numpy(float)[None]
    data = Data(females, design.removals(females), log_surveys[None], np.zeros((1, 0)))
    check_possible("upper_capacity", upper, dynamics, data.removals, margin=1.01)
    if capacity is not None:
        check_possible("capacity", checked_capacity("capacity", capacity), dynamics, data.removals)
    starts = _checked_starts(logit_starts, design.model)
    found = _fit_data(Likelihood(design, dynamics, upper, timing, starts), data, capacity)
    doubts = tuple(problem for table in files for problem in table.problems)
    used = [heading_key(covariate)] if isinstance(covariate, str) else []
    found = replace(
        found,
        notes=(*(note for table in files for note in table.notes), *found.notes),
        problems=doubts + found.problems,
        unused_columns=tuple(heading for table in files for heading in table.unused(used)),
        _doubts=doubts,
    )
    results.warn_of(found.problems, "sex-ratio fit")
    return found


def _checked_starts(logit_starts: ArrayLike | None, model: str) -> np.ndarray:
    if logit_starts is None:
        return LOGIT_STARTS
    if model not in ("3", "3m"):
        raise InputError(f"logit_starts is for the movement in Models 3 and 3m; Model {model} has no use for it.")
    starts = np.atleast_2d(checks.array("logit_starts", logit_starts, (1, 2)))
    if starts.shape[1] != 4 or not len(starts):
        raise InputError(f"logit_starts must have one or more rows of four logits, not the shape {starts.shape}.")
    return starts


def _fit_data(likelihood: Likelihood, data: Data, capacity: float | None) -> Fit:
    """Fit one data set of a likelihood's design."""
    design = likelihood.design
    profile = likelihood.profile(data, np.array([[capacity or likelihood.upper_capacity]], float), precision=1e-8)
    best = profile.best if capacity is None else profile.at.pick(np.zeros(1, int))
    abundance, ratio = (array[0, 0] for array in likelihood.dynamics.project(data.removals, best.capacity[:, None]))
    female_share = 1 / (1 + likelihood.by_row(best.parameters[0])[0] * ratio[design.counts[:, 0]])
    fitted = design.rows[["year", "period", "sexed"]].assign(females=data.females[0].astype(int))
    notes = list(design.notes)
    if (births := likelihood.dynamics.birth[projection.MAXIMUM]) > MOST_BIRTHS:
        notes.append(f"This msyr and life history need up to {births:.2f} calves a year from each mature female.")
    sexed = fitted.groupby("period", sort=False)[["sexed", "females"]].sum()
    problems = [
        f"The sexed whales of the period {period!r} are all of one sex, so its λ is on a limit."
        for period in sexed.index[(sexed.females == 0) | (sexed.females == sexed.sexed)]
    ]
    if not best.converged.item():
        problems.append(f"The search did not converge: a gradient of {best.gradient.item():.2g} remains.")
    problems += _conflict(likelihood, data, profile)
    notes += problems
    at_limit = best.capacity.item() >= likelihood.upper_capacity
    at_floor = best.capacity.item() < 1.002 * profile.smallest.item()
    status = parameters.ON_LIMIT if at_limit or at_floor else parameters.ESTIMATED
    if capacity is None and at_floor:
        notes.append("The best capacity is the smallest that could have borne the catches, which is a limit.")
    return Fit(
        model=design.model,
        msyr=likelihood.dynamics.msyr,
        life_history=likelihood.dynamics.life_history,
        capacity=best.capacity.item(),
        at_limit=at_limit,
        smallest_capacity=profile.smallest.item(),
        upper_capacity=likelihood.upper_capacity,
        log_likelihood=-best.value.item(),
        converged=best.converged.item(),
        trajectory=_trajectory(design.years[0], abundance, ratio),
        fitted=fitted.assign(expected=fitted.sexed * female_share)[fitted.sexed > 0].reset_index(drop=True),
        notes=tuple(notes),
        problems=tuple(problems),
        _likelihood=likelihood,
        _data=data,
        _best=best,
        _capacity_status=status if capacity is None else parameters.HELD,
    )


def _conflict(likelihood: Likelihood, data: Data, joint: Profile) -> list[str]:
    """Test by likelihood ratio whether any capacity suits the surveys, and then whether one suits the sexes too."""
    if not likelihood.surveys.log_sd.size:
        return []
    sexes = replace(likelihood, surveys=Surveys()).profile(data, np.zeros((1, 0))).best
    smallest = joint.smallest.item()
    capacities = from_depth(np.linspace(to_depth(likelihood.upper_capacity, smallest), DEEPEST, 2000), smallest)
    surveys = likelihood.of_surveys(data, likelihood.dynamics.project(data.removals, capacities[None])[0])[0]
    if (misfit := 2 * surveys.min()) > chdtri(count := likelihood.surveys.log_sd.size, CONFLICT):
        return [
            f"No stock that bears these catches meets the surveys (χ² = {misfit:.1f} for {count} of them). They may "
            "see only a changing part of the stock, or their CVs may leave out additional variance."
        ]
    deviance = 2 * (joint.best.value.item() - sexes.value.item()) - misfit
    if deviance < chdtri(1, CONFLICT):
        return []
    return [
        f"The sexes and the surveys conflict (a deviance of {deviance:.1f} on 1 degree of freedom). Alone, the sexes "
        f"give a capacity of {sexes.capacity.item():,.0f} and the surveys {capacities[surveys.argmin()]:,.0f}. The "
        "hunt's selectivity may have changed, or the catches and the surveys may not be of one stock."
    ]


def project(
    catches: Catches,
    capacity: float,
    msyr: float = 0.02,
    *,
    life_history: LifeHistory | None = None,
    stratum: str | None = None,
    main_fishery: str | None = None,
    trend_stratum: str | None = None,
    assumed_stratum: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Take the catches from a stock that starts at its carrying capacity (eqs. 1-5).

    Parameters
    ----------
    catches : Catches
        From :func:`read_catches`.
    capacity : float
        *K*, counting whales of all ages.
    msyr, life_history, main_fishery, trend_stratum, assumed_stratum
        As for :func:`fit`.
    stratum : str, optional
        Treat this stratum as a stock of its own, as Model 5 does. By default all the catches are taken.

    Returns
    -------
    pandas.DataFrame
        For the start of each year, and of the year after the last: ``abundance`` at all ages, ``depletion`` (abundance
        over *K*), and ``males_per_female`` as the hunt meets them.

    Raises
    ------
    InputError
        If the stock could not have borne the catches. The message gives the smallest capacity that could.

    Examples
    --------
    >>> from whalecore import sexratio
    >>> path = sexratio.project(sexratio.example_catches(), capacity=10_000)
    >>> round(float(path.depletion[2002]), 1)
    0.8
    """
    roles = checked(catches)._roles.told(main_fishery, trend_stratum, assumed_stratum)
    (years, removals), dynamics = removals_of(catches, stratum, roles), solve_dynamics(life_history, msyr)
    check_possible("capacity", checked_capacity("capacity", capacity), dynamics, removals)
    abundance, ratio = dynamics.project(removals, np.array([[capacity]]))
    return _trajectory(years[0], abundance[0, 0], ratio[0, 0])


def _trajectory(first_year: int, abundance: np.ndarray, ratio: np.ndarray) -> pd.DataFrame:
    columns = {"abundance": abundance, "depletion": abundance / abundance[0], "males_per_female": ratio}
    return pd.DataFrame(columns, index=pd.RangeIndex(first_year, first_year + abundance.size, name="year"))


def _read_surveys(source: str | PathLike[str] | pd.DataFrame, design: Design, encoding: str | None) -> Table:
    table = read_table(
        source, SURVEY_COLUMNS, name="surveys", key=("year", "estimate"), encoding=encoding, keep=surveyed
    )
    first, last = design.years[0], design.years[-1] + 1
    cause = f"the catches give the stock only from {first} to {last}; add the other years' catches"
    table.refuse(~table.frame.year.between(first, last), "year", cause)
    refuse_several_species(table)
    if key := table.key("stratum"):
        own = set(design.catches.table.stratum) - {""}
        not_whole = {plain(name) for name in design.catches._roles.strata if own - {name}}
        names = [str(name) for name in table.frame[key].dropna().unique() if not numerals.is_missing(name)]
        if len(names) > 1 or not_whole & set(map(plain, names)):
            cause = f"each estimate must be of the whole stock, but they are of {checks.list_some(names)}"
            raise table.error(None, key, f"{cause}; add them up by year, or remove this column if they are")
    return table

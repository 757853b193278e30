"""Surveys of the whole stock: their file, and whether they conflict with the sex ratio."""

from dataclasses import replace
from os import PathLike

import numpy as np
import pandas as pd
from scipy.special import chdtri

from whalecore import checks
from whalecore.reader import Column, Table, numerals, read_table
from whalecore.reader.estimates import CV, ESTIMATE, YEAR, surveyed
from whalecore.reader.species import SPECIES, refuse_several_species
from whalecore.sexratio.design import Design
from whalecore.sexratio.likelihood import MAX_DEPTH, Data, Likelihood, Profile, Surveys, from_depth, to_depth
from whalecore.sexratio.roles import plain

CONFLICT = 0.01  # The sexes and the surveys conflict if a test that they have one capacity has a p-value below this.
SURVEY_COLUMNS = [YEAR, ESTIMATE, replace(CV, instead=()), Column("stratum", "label", on_demand=True), SPECIES]


def read_surveys(source: str | PathLike[str] | pd.DataFrame, design: Design, encoding: str | None) -> Table:
    """The estimates, which must be of the design's whole stock and within its years."""
    table = read_table(
        source, SURVEY_COLUMNS, name="surveys", key=("year", "estimate"), encoding=encoding, keep=surveyed
    )
    first, last = design.years[0], design.years[-1] + 1
    cause = f"the catches give the stock only from {first} to {last}; add the other years' catches"
    table.refuse(~table.frame.year.between(first, last), "year", cause)
    refuse_several_species(table)
    if key := table.key("stratum"):
        own = set(design.catches.table.stratum) - {""}
        not_whole = {plain(name) for name in design.catches.roles.strata if own - {name}}
        names = [str(name) for name in table.frame[key].dropna().unique() if not numerals.is_missing(name)]
        if len(names) > 1 or not_whole & set(map(plain, names)):
            cause = f"each estimate must be of the whole stock, but they are of {checks.list_some(names)}"
            raise table.error(None, key, f"{cause}; add them up by year, or remove this column if they are")
    return table


def conflicts(likelihood: Likelihood, data: Data, joint: Profile) -> list[str]:
    """Test by likelihood ratio whether any capacity fits the surveys, and then whether the sexes agree with them."""
    if not likelihood.surveys.log_sd.size:
        return []
    sexes = replace(likelihood, surveys=Surveys()).profile(data, np.zeros((1, 0))).best
    smallest = joint.smallest.item()
    capacities = from_depth(np.linspace(to_depth(likelihood.upper_capacity, smallest), MAX_DEPTH, 2000), smallest)
    surveys = likelihood.survey_term(data, likelihood.dynamics.project(data.removals, capacities[None])[0])[0]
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

"""Decide which columns of a reader's survey serve as covariates, and say why any other does not."""

import keyword
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from whalecore import FitWarning, InputError, hazard
from whalecore.reader.columns import FLAGS, heading_key

_PAPERS = ("beaufort", "weather", "visibility", "glare", "team", "platform")
_READ = {
    "blocks": ("block", "area_km2", "region", "year", "place"),
    "effort": ("block", "leg", "length_km", "speed_kn"),
    "sightings": ("block", "leg", "platform", "track", "time_s", "distance_m", "angle_deg", "whale"),
}
_OF_THE_LOG = re.compile(r"transect|sides|on_effort|heading(_deg)?|date|(start|end)(_date|_time)?")
_MOST_LABELS = 12  # a text column with more is a note or a name, and would cost a coefficient for each
_MOST_CONDITIONS = 300  # the time of each of several thousand fits grows with the combinations of conditions


class Covariates(NamedTuple):
    """The covariates that can be fitted, the formula for the range, and a remark on each column that it leaves out."""

    names: list[str]
    formula: str
    remarks: list[str]


def read_as_the_paper(folder: Path) -> tuple[hazard.Survey, list[str]]:
    """A reader's survey as the chapters know one, and a remark on each change.

    Its platforms are called A and B, and each year of a block is a block of its own, as in the paper's Table 1.
    """
    survey = hazard.read_survey(folder)
    remarks = list(survey.notes)
    if len(survey.summary(by_year=True)) > len(survey.summary()):
        survey = _years_apart(survey)
    own = [name for name in ("blocks", "effort") if "platform" in getattr(survey, name)]
    remarks += [f"the column platform of the {name} is not used: that name is for the observers'" for name in own]
    if renamed := survey.platforms != ("A", "B"):
        remarks.append("the chapters call the platform {!r} A, and {!r} B".format(*survey.platforms))
    if not (own or renamed):
        return survey, remarks
    blocks, effort = (table.drop(columns="platform", errors="ignore") for table in (survey.blocks, survey.effort))
    letters = dict(zip(survey.platforms, "AB", strict=True))
    endings = {f"_{heading_key(name)}": f"_{letter.lower()}" for name, letter in letters.items()}
    pairs = {
        name: name.removesuffix(old) + new for name in effort for old, new in endings.items() if name.endswith(old)
    }
    sightings = survey.sightings.assign(platform=survey.sightings["platform"].map(letters))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the first reading gave them
        return hazard.read_survey(blocks=blocks, effort=effort.rename(columns=pairs), sightings=sightings), remarks


def _years_apart(survey: hazard.Survey) -> hazard.Survey:
    """The survey with blocks such as ``LOC 1996``, whose ``place`` is the label that they share."""
    rows = survey.summary(by_year=True)
    label = pd.Series(rows.index.repeat(rows["legs"]), name="label")
    place = survey.effort["block"].groupby(label).first()[rows.index]
    blocks = survey.blocks.drop_duplicates("block").set_index("block").loc[place].set_axis(rows.index)
    blocks = blocks.assign(place=place, area_km2=rows["area_km2"])
    blocks.loc[place != place.index, "year"] = place.index[place != place.index].str.split().str[-1].astype(int)
    key = ["block", "year", "leg"] if survey.effort.duplicated(["block", "leg"]).any() else ["block", "leg"]
    seen = survey.sightings.merge(survey.effort[key].join(label))
    effort, seen = survey.effort.assign(block=label), seen.assign(block=seen.pop("label"))
    effort, seen = (table.drop(columns="year", errors="ignore") for table in (effort, seen))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the first reading gave them
        return hazard.read_survey(blocks=blocks.reset_index(), effort=effort, sightings=seen)


def choose_covariates(survey: hazard.Survey, settings: dict[str, Any]) -> Covariates:
    """Use the platform and every column of the effort that can be fitted. As in the paper, weather must earn its place.

    Raises an ``InputError`` if that leaves no fit that can be trusted.
    """

    def fit(names: list[str]) -> hazard.Fit:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            return hazard.fit(survey, " + ".join(names), **settings)

    columns: dict[str, list[str]] = {}
    for column in survey.effort.columns.difference(_READ["effort"], sort=False):
        stem = re.sub(r"_[ab]$", "", column)
        paired = {f"{stem}_a", f"{stem}_b"} <= set(survey.effort) and stem not in survey.effort
        columns.setdefault(stem if paired else column, []).append(column)
    order = [*_PAPERS, *columns]
    names, full, reasons = ["platform"], fit(["platform"]), {}
    for name in sorted(columns, key=order.index):
        try:
            _check_column(survey, name, columns[name], [each for used in names for each in columns.get(used, [])])
            wider = sorted([*names, name], key=order.index)
            names, full = wider, fit(wider)
        except InputError as error:
            reasons[name] = str(error)

    if not full.converged:
        trouble = "; ".join(full.problems)
        fewer = {name: [each for each in names if each != name] for name in reversed(names) if name != "platform"}
        culprit = next((name for name, rest in fewer.items() if fit(rest).converged), None)
        if culprit is None:
            raise InputError(f"the fit of {full.formula} cannot be trusted: {trouble}")
        names, full, reasons[culprit] = fewer[culprit], fit(fewer[culprit]), f"with it {trouble}"
    remarks = [f"the effort's column {name} is not used: {reason}" for name, reason in reasons.items()]
    for table in ("blocks", "sightings"):
        if extra := [column for column in getattr(survey, table) if column not in _READ[table]]:
            remarks.append(f"the {table}' columns {', '.join(extra)} are not used: covariates come from the effort")
    if "weather" in names:
        reduced = fit([name for name in names if name != "weather"])
        if reduced.converged and hazard.likelihood_ratio(full, reduced)["p_value"] >= 0.05:
            remark = "the effort's column weather is tested, but left out of the model: it is not significant at 5%"
            return Covariates(names, reduced.formula, [*remarks, remark])
    return Covariates(names, full.formula, remarks)


def _check_column(survey: hazard.Survey, name: str, own: list[str], used: list[str]) -> None:
    """Refuse a covariate that no formula can name, or that would make the simulations far too slow."""
    values = survey.effort[own].stack()
    if not name.isidentifier() or keyword.iskeyword(name):
        raise InputError("its name cannot stand in a formula, so rename it")
    on_watch = name.startswith("watch") and set(values.astype(str).str.casefold().str.removesuffix(".0")) <= set(FLAGS)
    if on_watch or _OF_THE_LOG.fullmatch(name):
        raise InputError("it says where, when or how a leg was sailed; rename it if it is a condition of sighting")
    if values.dtype.kind not in "iuf" and values.nunique() > _MOST_LABELS:
        raise InputError(f"it has {values.nunique():,} different labels, and the limit is {_MOST_LABELS}")
    if (conditions := len(survey.effort[used + own].drop_duplicates())) > _MOST_CONDITIONS:
        cause = f"it brings the combinations of conditions to {conditions:,}, and the limit is {_MOST_CONDITIONS}"
        raise InputError(f"{cause}, so round or group its values")

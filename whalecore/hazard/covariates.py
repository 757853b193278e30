"""Find in a survey's tables the covariates that a formula names."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from whalecore.hazard.survey import Survey
from whalecore.reader.columns import heading_key


def covariates(survey: Survey, names: Sequence[str]) -> pd.DataFrame:
    """The named covariates: a row for each leg on platform A, then for each on platform B."""
    effort, blocks = survey._effort_table, survey._block_years
    legs = len(effort.frame)
    columns = {}
    for name in names:
        by_platform = [f"{name}_{heading_key(side)}" for side in survey.platforms]
        if name == "platform":
            _refuse_own_platform(survey)
            pair = [pd.Series([side] * legs) for side in survey.platforms]
        elif name in effort.frame:
            pair = [effort.covariate(name)] * 2
        elif effort.frame.columns.isin(by_platform).any():
            # A platform that is off watch needs no value, and borrows one that plays no part.
            rows = np.where(survey._searched > 0, np.arange(legs)[:, None], survey._searched.argmax(axis=0))
            pair = [
                effort.take(own.tolist()).covariate(column) for column, own in zip(by_platform, rows.T, strict=True)
            ]
        elif name in blocks.frame:
            pair = [blocks.covariate(name).iloc[survey._leg_block]] * 2
        elif f"{name}_a" in effort.frame:
            cause = f"name it after its platform, so that the pair is {by_platform[0]!r} and {by_platform[1]!r}"
            raise effort.error(None, f"{name}_a", cause)
        else:
            raise effort.error(None, None, f"there is no column {name!r}; it has {', '.join(effort.frame.columns)}")
        if all(map(pd.api.types.is_numeric_dtype, pair)):
            columns[name] = pd.concat(pair, ignore_index=True)
        else:
            labels = pd.concat([s.map("{:g}".format) if s.dtype.kind == "f" else s for s in pair], ignore_index=True)
            distinct = labels.drop_duplicates()
            spelling = {label.casefold(): label for label in distinct.tolist()[::-1]}  # the first one stands
            columns[name] = labels.map({label: spelling[label.casefold()] for label in distinct})
    return pd.DataFrame(columns, index=range(2 * legs))


def unused(survey: Survey, names: Collection[str]) -> tuple[str, ...]:
    """The headings in a survey's files that neither its reading nor these covariates needed."""
    used = {*names, *(f"{name}_{heading_key(side)}" for name in names for side in survey.platforms)}
    return tuple(dict.fromkeys(heading for table in survey._files for heading in table.unused(used)))


def _refuse_own_platform(survey: Survey) -> None:
    """A formula's ``platform`` might mean a column of that name, unless the column is the same throughout."""
    for table in (survey._effort_table, survey._block_table):
        if "platform" in table.frame and table.frame["platform"].nunique() > 1:
            first, second = survey.platforms
            renaming = f"read_survey(..., columns={{'vessel': {table.headings['platform']!r}}})"
            cause = f"in a formula, platform means the observers' platform, {first!r} or {second!r}, not this column"
            raise table.error(None, "platform", f"{cause}; give the column another name, as in {renaming}")

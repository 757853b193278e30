"""Find in a survey's tables the covariates that a formula names."""

from collections.abc import Sequence

import pandas as pd

from whalecore.hazard.survey import Survey


def covariates(survey: Survey, names: Sequence[str]) -> pd.DataFrame:
    """The named covariates: a row for each leg on platform A, then for each on platform B."""
    effort, blocks = survey._effort_table, survey._block_table
    legs = len(effort.frame)
    columns = {}
    for name in names:
        if name == "platform":
            pair = [pd.Series([side] * legs) for side in survey.platforms]
        elif name in effort.frame:
            pair = [effort.covariate(name)] * 2
        elif f"{name}_a" in effort.frame or f"{name}_b" in effort.frame:
            pair = [effort.covariate(f"{name}_{side}") for side in "ab"]
        elif name in blocks.frame:
            pair = [blocks.covariate(name).iloc[pd.Index(blocks.frame["block"]).get_indexer(effort.frame["block"])]] * 2
        else:
            raise effort.error(None, None, f"there is no column {name!r}; it has {', '.join(effort.frame.columns)}")
        if all(map(pd.api.types.is_numeric_dtype, pair)):
            columns[name] = pd.concat(pair, ignore_index=True)
        else:
            labels = pd.concat([s.map("{:g}".format) if s.dtype.kind == "f" else s for s in pair], ignore_index=True)
            columns[name] = labels.groupby(labels.str.casefold()).transform("first")
    return pd.DataFrame(columns, index=range(2 * legs))

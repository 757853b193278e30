"""Find the species in a table, for the readers that must not pool two of them in silence."""

import pandas as pd

from whalecore.reader import numerals
from whalecore.reader.cells import as_text
from whalecore.reader.columns import heading_key

HEADINGS = ("species", "species_code", "species_name", "species_id", "spp", "sp", "sp_code", "taxon", "common_name")


def species_in(frame: pd.DataFrame) -> tuple[str, pd.Series]:
    """The column of species, if there is one, and the first row of each species under its name, the commonest first.

    Minke and Minke whale are one species.
    """
    for column in frame.columns.intersection(HEADINGS)[:1]:
        names = frame[column].dropna().map(as_text)
        found: dict[str, int] = {}
        for name in names.value_counts().index:
            words = set(heading_key(name).split("_")) - {"whale", "whales"}
            known = (set(heading_key(other).split("_")) - {"whale", "whales"} for other in found)
            if not numerals.is_missing(name) and words not in known:
                found[name] = names.eq(name).idxmax()
        return column, pd.Series(found, dtype=int)
    return "", pd.Series(dtype=int)

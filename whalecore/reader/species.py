"""The optional column of species, which any table of whales may have, and the check that it names only one."""

from whalecore.checks import list_some
from whalecore.reader import numerals
from whalecore.reader.cells import as_text
from whalecore.reader.columns import Column, heading_key
from whalecore.reader.table import Table

SPECIES = Column(
    "species",
    "label",
    on_demand=True,
    also=("species_code", "species_name", "species_id", "spp", "sp", "sp_code", "taxon", "common_name"),
)


def refuse_several_species(table: Table) -> None:
    """Refuse a table with more than one species. "Minke" and "Minke whale" count as the same."""
    if key := table.key("species"):
        names = table.frame[key].dropna().map(as_text)
        names = names[~names.map(numerals.is_missing).astype(bool)]
        words = {name: set(heading_key(name).split("_")) - {"whale", "whales"} for name in names.unique()}
        kinds = names.map({name: str(sorted(own)) for name, own in words.items()})
        if kinds.nunique() > 1:
            listed = list_some(names.groupby(kinds).first().tolist())
            cause = f"there are {kinds.nunique()} species ({listed}). Keep the rows of one, or pass "
            at = int((kinds != kinds.mode().iloc[0]).idxmax())
            raise table.error(at, key, f"{cause}columns={{{key!r}: None}} to count them as one")

"""The Northeast Atlantic survey as the share model sees it, and the whales' movement in its bootstrap."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from whalebook import book
from whalebook.datasets import northeast


@dataclass(frozen=True, eq=False)
class Cycle:
    """A survey spread over several years: the paper's of 1996–2001, or a reader's."""

    blocks: pd.DataFrame  # region, year, area_km2, length_km and estimate, by block
    supplied: bool

    @property
    def data(self) -> str:
        """Where its bootstrap comes from, for a caption."""
        return northeast.DATA if self.supplied else "simulated"

    @property
    def units(self) -> pd.Series:
        """Each block's unit in eq. 15, which is its region, or a part of it if that was not surveyed all at once."""
        blocks, years = self.blocks, self.blocks["year"].astype(int).astype(str)
        when = years.groupby(northeast.places(blocks)).transform(lambda own: " and ".join(sorted(own)))
        split = when.groupby(blocks["region"]).transform("nunique") > 1
        return (blocks["region"] + " in " + when).where(split, blocks["region"]).rename("unit")

    @property
    def parts(self) -> dict[str, list[str]]:
        """The regions that the cycle covered in parts, and those parts."""
        units = self.units.groupby(self.blocks["region"]).unique()
        return {region: sorted(names) for region, names in units.items() if list(names) != [region]}

    @property
    def shares(self) -> pd.Series:
        """Each unit's share of the cycle's estimate, if it has any."""
        sizes = (self.blocks["estimate"] * northeast.block_weights(self.blocks)).groupby(self.units).sum()
        return sizes[sizes > 0] / sizes.sum()

    def without(self, *, blocks: Iterable[str] = (), region: str | None = None) -> "Cycle":
        """The survey less some blocks, or less a region."""
        return replace(self, blocks=self.blocks[~self.blocks.index.isin(blocks) & (self.blocks["region"] != region)])

    def replicates(self, multiple: float = 1.0) -> pd.DataFrame:
        """The blocks' estimates in the bootstrap at a multiple of the abundance. They have no additional variance."""
        return northeast.bootstrap(multiple).abundance if self.supplied else northeast.bootstrap_abundance(multiple)

    def totals(self, sd: float, multiple: float = 1.0) -> pd.DataFrame:
        """`moved` for the bootstrap's replicates."""
        return self.moved(self.replicates(multiple), sd, np.random.default_rng(book.seed(f"shares {multiple:.1f}")))

    def moved(self, replicates: pd.DataFrame, sd: float, rng: np.random.Generator) -> pd.DataFrame:
        """The sums by area, when each replicate of the blocks' estimates also draws every year's shares (eq. 15)."""
        replicates, shares = replicates[self.blocks.index], self.shares
        years, year = np.unique(self.blocks["year"], return_inverse=True)
        effects = sd * rng.standard_normal((len(replicates), len(years), len(shares)))
        factors = softmax(np.log(shares.to_numpy()) + effects, axis=-1) / shares.to_numpy()
        unit = shares.index.get_indexer(self.units)
        return northeast.area_totals(replicates * np.where(unit < 0, 1, factors[:, year, unit]), self.blocks)


def printed_cycle() -> Cycle:
    """The paper's Table 1."""
    return Cycle(book.printed("skaug-table1"), supplied=False)

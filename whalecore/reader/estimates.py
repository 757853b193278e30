"""The columns of an estimate of abundance, for the formats that hold them."""

from whalecore.reader import numerals
from whalecore.reader.columns import Column
from whalecore.reader.table import Table

MAX_CV = 5.0  # a larger one is a percentage or a standard error in the wrong column
YEAR = Column("year", "year", also=("season", "survey_year", "yr"))
ESTIMATE = Column(
    "estimate", also=("abundance", "n_hat", "abundance_estimate"), adds_up=True, above=0, rarely_below=1e3
)
CV = Column("cv", "ratio", also=("coefficient_of_variation",), instead=(("se",),), above=0, at_most=MAX_CV)


def surveyed(table: Table) -> Table:
    """The table without the rows that have a year, but no estimate, CV or standard error."""
    names = ["estimate", "cv", *(place.name for name, place in table.on_demand.items() if name == "se")]
    empty = table.frame.filter(names).map(numerals.is_missing).all(axis=1)
    return table.leave_out(empty & table.frame["year"].map(numerals.has_digit), None, "a year with no survey")

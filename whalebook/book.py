"""What a chapter needs from the book: printed numbers, the run's options, the ledger and one style.

These names serve the book's own chapters, and may change with them. The stable interface is ``whalecore``.
"""

from whalebook.cache import cached
from whalebook.findings import release
from whalebook.options import data_path, replicates, seed, supplied
from whalebook.page.bounds import bound_change, bound_text, bounds_table
from whalebook.page.estimates import (
    Estimate,
    mean_of,
    median_of,
    monte_carlo,
    resampled,
    sd_of,
    share_of,
    through_rounding,
)
from whalebook.page.figures import COLOURS, PRINTED, RECOMPUTED, figure, subplots
from whalebook.page.formats import Joined, number, plus_minus, se_and_limits, span, with_interval
from whalebook.page.maps import SeaMap
from whalebook.page.movable import movable
from whalebook.page.recording import compare, explain, record, recorded, start, verdict
from whalebook.page.tables import download, literal, table
from whalebook.papers import assumptions, printed, printed_rounding, printed_value, printed_values, text_table

__all__ = [
    "COLOURS",
    "PRINTED",
    "RECOMPUTED",
    "Estimate",
    "Joined",
    "SeaMap",
    "assumptions",
    "bound_change",
    "bound_text",
    "bounds_table",
    "cached",
    "compare",
    "data_path",
    "download",
    "explain",
    "figure",
    "literal",
    "mean_of",
    "median_of",
    "monte_carlo",
    "movable",
    "number",
    "plus_minus",
    "printed",
    "printed_rounding",
    "printed_value",
    "printed_values",
    "record",
    "recorded",
    "release",
    "replicates",
    "resampled",
    "sd_of",
    "se_and_limits",
    "seed",
    "share_of",
    "span",
    "start",
    "subplots",
    "supplied",
    "table",
    "text_table",
    "through_rounding",
    "verdict",
    "with_interval",
]

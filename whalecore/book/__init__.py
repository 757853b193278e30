"""What a chapter needs from the book: printed numbers, the run's options, the ledger and one style.

These names serve the book's own chapters. The stable interface is that of the three model packages.
"""

from whalecore.book.choices import choice
from whalecore.book.estimates import Estimate, mean_of, median_of, monte_carlo, resampled, sd_of, through_rounding
from whalecore.book.figures import COLOURS, PRINTED, RECOMPUTED, figure, subplots
from whalecore.book.memo import memoised
from whalecore.book.notebook import say
from whalecore.book.options import data_path, replicates, seed, supplied
from whalecore.book.papers import assumptions, printed, printed_value, printed_values
from whalecore.book.recording import compare, record, recorded, start, verdict
from whalecore.book.tables import download, table

__all__ = [
    "COLOURS",
    "PRINTED",
    "RECOMPUTED",
    "Estimate",
    "assumptions",
    "choice",
    "compare",
    "data_path",
    "download",
    "figure",
    "mean_of",
    "median_of",
    "memoised",
    "monte_carlo",
    "printed",
    "printed_value",
    "printed_values",
    "record",
    "recorded",
    "replicates",
    "resampled",
    "say",
    "sd_of",
    "seed",
    "start",
    "subplots",
    "supplied",
    "table",
    "through_rounding",
    "verdict",
]

"""The one reader behind every input format: CSV, TSV, Excel workbooks and pandas data frames.

It knows no format. Each method declares its own as a list of :class:`Column`.
"""

from whalecore.reader.columns import Column
from whalecore.reader.grid import Source, find_table
from whalecore.reader.header import MissingColumns, Renamed
from whalecore.reader.matrix import read_matrix
from whalecore.reader.reading import read_table, refuse_unused
from whalecore.reader.table import Table

__all__ = [
    "Column",
    "MissingColumns",
    "Renamed",
    "Source",
    "Table",
    "find_table",
    "read_matrix",
    "read_table",
    "refuse_unused",
]

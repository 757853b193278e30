"""The one reader behind every input format: CSV, TSV, Excel workbooks and pandas data frames."""

from whalecore.reader.columns import Column
from whalecore.reader.grid import Source, find_table
from whalecore.reader.header import Renamed
from whalecore.reader.matrix import read_matrix
from whalecore.reader.table import Table, read_table, refuse_unused

__all__ = ["Column", "Renamed", "Source", "Table", "find_table", "read_matrix", "read_table", "refuse_unused"]

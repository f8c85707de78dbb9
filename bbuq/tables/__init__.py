"""Tables of runs and of coordinates, read as people save them and written safely."""

from bbuq.tables.coordinates import read_numbers
from bbuq.tables.runs import RunTable, read_table
from bbuq.tables.writing import write_table

__all__ = ["RunTable", "read_numbers", "read_table", "write_table"]

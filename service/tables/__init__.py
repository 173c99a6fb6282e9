"""From the bytes of a file to a `Table`, and from columns back to CSV."""

from service.tables.jsontext import parse_json
from service.tables.limits import TableLimitError, TableLimits
from service.tables.options import ReadOptions
from service.tables.output import write_csv
from service.tables.reader import read_batches, read_table

__all__ = [
    "ReadOptions",
    "TableLimitError",
    "TableLimits",
    "parse_json",
    "read_batches",
    "read_table",
    "write_csv",
]

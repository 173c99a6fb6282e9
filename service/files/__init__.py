"""From the bytes of a file to a `Table`, and from columns back to CSV."""

from service.files.containers import is_slow_to_open
from service.files.jsontext import parse_json
from service.files.limits import TableLimitError, TableLimits
from service.files.options import ReadOptions
from service.files.output import write_csv
from service.files.reader import read_batches, read_table

__all__ = [
    "ReadOptions",
    "TableLimitError",
    "TableLimits",
    "is_slow_to_open",
    "parse_json",
    "read_batches",
    "read_table",
    "write_csv",
]

"""The one reader behind every route that takes a file."""

import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl

from boulevard_core.tables import Conventions, Schema, Table
from service.files.arff import is_arff, read_arff
from service.files.binary import read_parquet, read_workbook
from service.files.containers import unpacked
from service.files.delimited import read_delimited
from service.files.encodings import find_encoding
from service.files.grid import GridReader
from service.files.limits import TableLimits
from service.files.options import ReadOptions
from service.files.records import is_json, read_records
from service.files.spill import SpilledColumns

_GUESS_ALL = ReadOptions()
_DEFAULT_LIMITS = TableLimits()
_MOST_CELLS_HELD = 2_000_000


def read_table(
    source: bytes | Path,
    *,
    media_type: str | None = None,
    filename: str | None = None,
    options: ReadOptions = _GUESS_ALL,
    limits: TableLimits = _DEFAULT_LIMITS,
    schema: Schema | None = None,
) -> Table:
    """The table in a file. For rows to predict, the model's `schema` helps to find the header."""
    [table] = read_batches(
        source,
        media_type=media_type,
        filename=filename,
        options=options,
        limits=limits,
        schema=schema,
        batch_rows=limits.max_rows,
    )
    return table


def read_batches(
    source: bytes | Path,
    *,
    media_type: str | None = None,
    filename: str | None = None,
    options: ReadOptions = _GUESS_ALL,
    limits: TableLimits = _DEFAULT_LIMITS,
    schema: Schema | None = None,
    batch_rows: int,
) -> Iterator[Table]:
    """At least one table, each of at most `batch_rows` rows. Only delimited text is streamed."""
    with unpacked(source, limits) as (kind, file):
        notes: list[str] = []
        if kind == "parquet":
            yield from _slices(Table.from_any(read_parquet(file, limits)), options, batch_rows)
            return
        if kind == "workbook":
            grid = read_workbook(file, options, limits, schema)
        else:
            encoding, notes = find_encoding(file, options.encoding, media_type, schema)
            file.seek(0)
            text = io.TextIOWrapper(file, encoding)
            start = text.read(4096)
            text.seek(0)
            if (arff := is_arff(text)) or is_json(start, filename):
                table = read_arff(text, limits) if arff else read_records(text, limits)
                table.notes[:0] = notes
                yield from _slices(table, options, batch_rows)
                return
            grid = read_delimited(text, options, limits, schema)
        grid.layout.notes[:0] = notes
        reader = GridReader(grid, options, limits, schema)
        if batch_rows < limits.max_rows:
            yield from _batches(reader, limits, batch_rows)
        else:
            yield _whole(reader, limits)


def _slices(table: Table, options: ReadOptions, batch_rows: int) -> Iterator[Table]:
    declared = {} if options.date_order else table.conventions.settled
    table.conventions = Conventions(options.decimal, ".", options.date_order, declared)
    for start in range(0, max(table.n_rows, 1), batch_rows):
        yield table.slice(start, start + batch_rows)


def _whole(reader: GridReader, limits: TableLimits) -> Table:
    frames, spilled = iter(reader), None
    held = next(frames)
    height = held.height
    for frame in frames:
        height += frame.height
        limits.check_cells(height * frame.width)
        if held.height * held.width > _MOST_CELLS_HELD:
            spilled = spilled or SpilledColumns(held.width)
            spilled.add(held)
            held = held.clear()
        held = held.vstack(frame)
    limits.check_cells(height * held.width)
    table = reader.table(held, 0)
    if spilled is None:
        return table
    spilled.add(held)
    return replace(table, columns=spilled, n_rows=height)


def _batches(reader: GridReader, limits: TableLimits, batch_rows: int) -> Iterator[Table]:
    held: pl.DataFrame | None = None
    done = 0
    for frame in reader:
        held = frame if held is None else held.vstack(frame)
        limits.check_cells(min(held.height, batch_rows) * held.width)
        while held.height > batch_rows:
            yield reader.table(held.head(batch_rows), done)
            held, done = held.slice(batch_rows), done + batch_rows
    if held is not None:
        yield reader.table(held, done)

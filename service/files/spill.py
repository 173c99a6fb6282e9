"""A large table's text, kept in a temporary file. As text, a number takes four times its size."""

import io
import tempfile
import weakref
from collections.abc import Sequence
from typing import Any

import polars as pl


class SpilledColumns(Sequence[pl.Series]):
    """Rows are added in runs, and a column is read whole each time that it is asked for."""

    def __init__(self, width: int) -> None:
        self._file = tempfile.TemporaryFile(prefix="boulevard-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._pieces: list[list[tuple[int, int]]] = [[] for _ in range(width)]

    def add(self, frame: pl.DataFrame) -> None:
        for pieces, column in zip(self._pieces, frame.iter_columns(), strict=True):
            data = column.to_frame().write_ipc_stream(None).getbuffer()
            pieces.append((self._file.seek(0, io.SEEK_END), self._file.write(data)))

    def __len__(self) -> int:
        return len(self._pieces)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return [self[j] for j in range(len(self))[position]]
        return pl.concat([self._read(*piece) for piece in self._pieces[position]])

    def _read(self, start: int, size: int) -> pl.Series:
        self._file.seek(start)
        return pl.read_ipc_stream(self._file.read(size)).to_series()

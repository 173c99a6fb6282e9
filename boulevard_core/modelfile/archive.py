"""JSON and arrays in an uncompressed ZIP archive, whose checksums reveal damage."""

import io
import json
import math
import zipfile
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from boulevard_core.errors import require
from boulevard_core.tables import Schema

ABOUT = "model.json"


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{ABOUT} holds {text}")
    return number


def parts_of(data: bytes) -> zipfile.ZipFile:
    """Of an archive whose parts cannot take more memory than it does."""
    zipped = zipfile.ZipFile(io.BytesIO(data))
    members = zipped.infolist()
    stored = all(member.compress_type == zipfile.ZIP_STORED for member in members)
    require(stored, "no part may be compressed, since its size could not be trusted")
    sizes = [max(member.file_size, member.compress_size) for member in members]
    require(sum(sizes) <= len(data), "the parts must not overlap")
    require(len(set(zipped.namelist())) == len(members), "each part must have its own name")
    return zipped


@dataclass
class Archive:
    about: dict[str, Any]
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    """Those that are not, or not yet, in `zipped`."""
    zipped: zipfile.ZipFile | None = None
    lengths: dict[str, int] = field(default_factory=dict)
    """By name, the lengths of axes that several arrays share, as far as they have been read."""

    @classmethod
    def open(cls, data: bytes) -> Self:
        zipped = parts_of(data)
        about = json.loads(zipped.read(ABOUT), parse_constant=_finite, parse_float=_finite)
        return cls(dict(about), {}, zipped)

    def pack(self) -> bytes:
        buffer = io.BytesIO()
        # A bare ZipInfo carries no time, so the same model gives the same bytes.
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr(zipfile.ZipInfo(ABOUT), json.dumps(self.about, allow_nan=False))
            for name, array in self.arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.ascontiguousarray(array), (1, 0), False)
        return buffer.getvalue()

    @cached_property
    def schema(self) -> Schema:
        return Schema.model_validate(self.about["schema"])

    def array(self, name: str, dtype: DTypeLike, dimensions: int = 1) -> np.ndarray:
        """Memory is taken for the bytes that are there, never for what a header claims."""
        if name in self.arrays or self.zipped is None:
            return np.array(self.arrays[name], dtype)
        data = self.zipped.read(f"{name}.npy")
        header = io.BytesIO(data)
        np.lib.format.read_magic(header)
        shape, by_column, found = np.lib.format.read_array_header_1_0(header)
        require(
            found == np.dtype(dtype) and len(shape) == dimensions and not by_column,
            f"{name} must have its type and its number of axes",
        )
        words = np.frombuffer(data, np.uint8, offset=header.tell()).copy()
        return words.view(dtype).reshape(shape)

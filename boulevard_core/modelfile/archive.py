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
    if any(member.compress_type != zipfile.ZIP_STORED for member in members):
        raise ValueError("a part is compressed, so its size cannot be trusted")
    if sum(max(member.file_size, member.compress_size) for member in members) > len(data):
        raise ValueError("its parts overlap")
    if len(set(zipped.namelist())) < len(members):
        raise ValueError("two parts have one name")
    return zipped


@dataclass
class Archive:
    about: dict[str, Any]
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    """Those that are not, or not yet, in `zipped`."""
    zipped: zipfile.ZipFile | None = None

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
        if found != np.dtype(dtype) or len(shape) != dimensions or by_column:
            raise ValueError(f"{name} has the wrong type or shape")
        words = np.frombuffer(data, np.uint8, offset=header.tell()).copy()
        return words.view(dtype).reshape(shape)

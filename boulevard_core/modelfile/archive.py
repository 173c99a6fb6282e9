"""JSON and arrays in an uncompressed ZIP archive, whose checksums reveal damage."""

import io
import json
import zipfile
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

ABOUT = "model.json"


def pack(about: dict[str, Any], arrays: dict[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    # A bare ZipInfo carries no time, so the same model gives the same bytes.
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(ABOUT), json.dumps(about, allow_nan=False))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), (1, 0), False)
    return buffer.getvalue()


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{ABOUT} holds {name}")


class Archive:
    def __init__(self, data: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        if any(member.compress_type != zipfile.ZIP_STORED for member in self._zip.infolist()):
            raise ValueError("a part is compressed, so its size cannot be trusted")
        self.about = json.loads(self._zip.read(ABOUT), parse_constant=_refuse_constant)

    def array(self, name: str, dtype: DTypeLike, dimensions: int = 1) -> np.ndarray:
        """Memory is taken for the bytes that are there, never for what a header claims."""
        data = self._zip.read(f"{name}.npy")
        header = io.BytesIO(data)
        np.lib.format.read_magic(header)
        shape, by_column, found = np.lib.format.read_array_header_1_0(header)
        if found != np.dtype(dtype) or len(shape) != dimensions or by_column:
            raise ValueError(f"{name} has the wrong type or shape")
        words = np.frombuffer(data, np.uint8, offset=header.tell()).copy()
        return words.view(dtype).reshape(shape)

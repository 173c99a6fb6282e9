"""The model file: a ZIP archive of `model.json` and NumPy arrays, with nothing that can run."""

import json
import zipfile

from boulevard_core.errors import ModelFileError
from boulevard_core.model import Model
from boulevard_core.modelfile import archive, format1
from boulevard_core.modelfile.validation import validate

__all__ = ["FORMAT", "dumps", "loads"]

FORMAT = 1
_READERS = {1: format1.decode}


def dumps(model: Model) -> bytes:
    about, arrays = format1.encode(model)
    return archive.pack({"format": FORMAT, **about}, arrays)


def loads(data: bytes) -> Model:
    """Raises ModelFileError unless the whole file is sound."""
    try:
        source = archive.Archive(data)
        version = source.about["format"]
        if version not in _READERS:
            raise ModelFileError(
                f"The model file has format {version}, and this release reads up to {FORMAT}. "
                "Upgrade Boulevard to open it."
            )
        model = _READERS[version](source)
        validate(model)
    except ModelFileError:
        raise
    except (
        zipfile.BadZipFile,
        json.JSONDecodeError,
        EOFError,
        LookupError,
        OverflowError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as fault:
        raise ModelFileError(
            f"This is not a whole Boulevard model file: it is cut off, damaged, or of another kind "
            f"({str(fault)[:200]}). Export or save the model again."
        ) from fault
    return model

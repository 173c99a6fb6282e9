"""The model file: a ZIP archive of `model.json` and NumPy arrays, with nothing that can run."""

import json
import zipfile

from boulevard_core.errors import ModelFileError
from boulevard_core.model import Model
from boulevard_core.modelfile import archive, format1, format2
from boulevard_core.modelfile.validation import validate

__all__ = ["FORMAT", "dumps", "loads"]

FORMAT = 2
_FORMATS = {1: format1, 2: format2}


def dumps(model: Model) -> bytes:
    version = 1 if model.validation is None else FORMAT  # a model of release 1 stays one
    about, arrays = _FORMATS[version].encode(model)
    return archive.pack({"format": version, **about}, arrays)


def loads(data: bytes) -> Model:
    """Raises ModelFileError unless the whole file is sound."""
    try:
        source = archive.Archive(data)
        version = source.about["format"]
        if version not in _FORMATS:
            raise ModelFileError(
                f"The model file has format {version}, and this release reads up to {FORMAT}. "
                "Upgrade Boulevard to open it."
            )
        model = _FORMATS[version].decode(source)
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

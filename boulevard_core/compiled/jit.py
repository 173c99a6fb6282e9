"""How every kernel is compiled and cached."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def _cache_folder() -> Path | None:
    """A writable folder named after all the kernels' source, or None if there is none.

    numba notices edits to a function's own file only, while a kernel inlines others.
    """
    here = Path(__file__).parent
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(here.glob("*.py")):
        digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for parent in filter(None, [numba.config.CACHE_DIR, here / "__pycache__", home]):
        folder = Path(parent) / f"boulevard-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


CACHE_FOLDER = _cache_folder()


def kernel(function: Function) -> Function:
    """Compiled on first use, cached on disk, and run without the GIL."""
    # numba reads its process-wide cache setting once, while it decorates.
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(CACHE_FOLDER or "")
    try:
        decorate = numba.njit(nogil=True, cache=CACHE_FOLDER is not None, error_model="numpy")
        return cast(Function, decorate(function))
    finally:
        numba.config.CACHE_DIR = before


def helper(function: Function) -> Function:
    """For kernels to call. It may not allocate, which spares it all reference counting."""
    decorate = numba.njit(
        error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True
    )
    return cast(Function, decorate(function))


def at(index: int) -> int:
    """An index that is known not to be negative, which saves numba's wrap-around test."""
    return index


@numba.extending.overload(at, inline="always")
def _compile_at(index):  # type: ignore[no-untyped-def]
    return lambda index: numba.uint64(index)

"""How every kernel is compiled and cached."""

import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core import caching, cgutils
from numba.core.codegen import get_host_cpu_features

Function = TypeVar("Function", bound=Callable[..., object])

_HERE = Path(__file__).parent

_NAME, _FEATURES = numba.config.CPU_NAME, numba.config.CPU_FEATURES
PROCESSOR: str = llvm.get_host_cpu_name() if _NAME is None else _NAME
FEATURES: str = get_host_cpu_features() if _FEATURES is None else _FEATURES


def _cache_name() -> str:
    """After everything that the machine code depends on, so that a folder is never stale.

    numba notices edits to a function's own file only, while a kernel inlines others.
    """
    tools = (numba.__version__, llvm.llvm_version_info, sys.implementation.cache_tag)
    digest = hashlib.sha256(repr((tools, llvm.get_process_triple(), PROCESSOR, FEATURES)).encode())
    for source in sorted([*_HERE.glob("*.py"), *_HERE.parent.glob("families/*.py")]):
        digest.update(source.read_bytes())
    return f"boulevard-{digest.hexdigest()[:16]}"


def _cache_folder() -> tuple[Path | None, bool]:
    """The first that can be written to or needs no writing, and whether it can be written to."""
    name = _cache_name()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for parent in filter(None, [numba.config.CACHE_DIR, _HERE / "__pycache__", home]):
        folder = Path(parent).absolute() / name
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            if os.access(folder / "complete", os.R_OK):
                return folder, False
        else:
            return folder, True
    return None, False


CACHE_FOLDER, _WRITABLE = _cache_folder()
CACHED: set[str] = set()
"""The names of the kernels that have been declared."""
_UNWRAPPED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_callbacks: dict[Any, Any] = {}
_compiling = threading.Lock()


class Locator(caching.UserProvidedCacheLocator):
    """numba's own needs a writable folder, and goes by the sources' place and times."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file = file
        self._lineno = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Any, file: str) -> Self:
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(CACHE_FOLDER)

    def get_source_stamp(self) -> int:
        return 0


def _cached(compiler: Callable[..., Any], function: Any, **options: Any) -> Any:
    # numba reads its process-wide cache setting once, while it decorates.
    before = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
    try:
        # The folder is named after our own sources, so it would not notice edits to others.
        ours = Path(function.__code__.co_filename).is_relative_to(_HERE.parent)
        cache = CACHE_FOLDER is not None and ours
        CACHED.add(function.__qualname__)
        compiled = compiler(cache=cache, error_model="numpy", **options)(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = before
    if not _WRITABLE and hasattr(compiled, "_cache"):
        compiled._cache.save_overload = lambda *_: None
    return compiled


def kernel(function: Function) -> Function:
    """Compiled on first use, cached on disk, and run without the GIL."""
    return cast(Function, _cached(numba.njit, function, nogil=True, no_cfunc_wrapper=True))


def inner(function: Function) -> Function:
    """A kernel that only kernels call. It is spared a way in from Python, so such a call
    crashes."""
    return cast(Function, _cached(numba.njit, function, **_UNWRAPPED))


def address_of(function: Any, *arguments: Any) -> int:
    """For `call`: the function, compiled for arguments of such types. Kernels need not know it."""
    with _compiling:
        if function not in _callbacks:
            signature = numba.void(*map(numba.typeof, arguments))
            _callbacks[function] = _cached(partial(numba.cfunc, signature), function)
        return _callbacks[function].address


@numba.extending.intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        given = cgutils.unpack_tuple(builder, values[1])
        kind = ir.FunctionType(cgutils.voidptr_t, [value.type for value in given])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)
        return context.get_dummy_value()

    return numba.void(address, arguments), emit


def helper(function: Function) -> Function:
    """For kernels to call. It may not allocate, which spares it all reference counting."""
    decorate = numba.njit(error_model="numpy", forceinline=True, _nrt=False, **_UNWRAPPED)
    return cast(Function, decorate(function))


def at(index: int) -> int:
    """An index that is known not to be negative, which saves numba's wrap-around test."""
    return index


@numba.extending.overload(at, inline="always")
def _compile_at(index):  # type: ignore[no-untyped-def]
    return lambda index: numba.uint64(index)

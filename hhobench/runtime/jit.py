"""The decorators that compile hhobench's kernels, and their disk cache.

numba's own cache checks only the file of the kernel itself, so it would keep old code after an edit to a function
that the kernel calls from another file. Here the cache folder is named by a hash of every source file that the
kernel's module imports.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import caching
from platformdirs import user_cache_path

from hhobench.runtime import clock
from hhobench.runtime.short_loops import ShortLoops
from hhobench.runtime.sources import sources_behind

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Turning off numba's reference counting makes it free to pass arrays to a function, but forbids allocation.
_LEAN: dict[str, Any] = {"_nrt": False, "pipeline_class": ShortLoops}


@cache
def _cache_root() -> Path:
    chosen = os.environ.get("HHOBENCH_CACHE") or os.environ.get("NUMBA_CACHE_DIR")
    root = Path(chosen or user_cache_path("hhobench")).absolute() / "kernels"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError as error:
        print(
            f"hhobench: cannot keep kernels in {root} ({error.strerror}). Set HHOBENCH_CACHE to a folder.",
            file=sys.stderr,
        )
        return Path(tempfile.mkdtemp(prefix="hhobench-"))
    return root


@cache
def _cache_folder(module: str) -> Path:
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for name, source in sources_behind(module).items():
        digest.update(f"{name} {len(source)}".encode() + source)
    folder = _cache_root() / f"{module}-{digest.hexdigest()[:20]}"
    folder.mkdir(exist_ok=True)
    return folder


class _Locator(caching._CacheLocator):
    """Tells numba to cache a function in `_cache_folder`. The folder's name replaces numba's time stamp."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._py_file = function.__code__.co_filename

    @classmethod
    def from_function(cls, function: Any, _file: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return str(_cache_folder(self._function.__module__))

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return "0"


class _CacheImplementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)  # type: ignore[assignment]


class _Cache(caching.FunctionCache):
    """numba's cache, made to survive damaged files and a full disk."""

    _impl_class = _CacheImplementation

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
        except Exception:  # A damaged file can raise anything; it is compiled again.
            self.flush()
            compiled = None
        if compiled is None:
            _announce_compiling()
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            print(f"hhobench: could not save a compiled kernel ({error.strerror}).", file=sys.stderr)


@cache
def _announce_compiling() -> None:
    print("hhobench: compiling kernels; they are kept for later runs.", file=sys.stderr, flush=True)


def _compile_under_lock(compile_signature: Callable[[Any], Any], function: Any, signature: Any) -> Any:
    # If two processes save the same function at once, they corrupt numba's cache index.
    with FileLock(_cache_folder(function.__module__) / f"{function.__name__}.lock"):
        return compile_signature(signature)


def _untimed(function: Callable[..., Any], *arguments: Any) -> Any:
    with clock.paused():
        return function(*arguments)


def _entry_point(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        dispatcher._cache = _Cache(function)
        dispatcher.compile = partial(_compile_under_lock, dispatcher.compile, function)
        # numba calls these only for a type, or a set of argument types, that it has not seen before.
        dispatcher.typeof_pyval = partial(_untimed, dispatcher.typeof_pyval)
        dispatcher._compile_for_args = partial(_untimed, dispatcher._compile_for_args)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    return _entry_point(function, _nrt=True)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing and returns no array. It is compiled for short inner loops."""
    return _entry_point(function, **_LEAN)


def helper(function: Function) -> Function:
    """Compile a function that only kernels and other helpers call. It cannot allocate."""
    options = {"no_cpython_wrapper": True, **_OPTIONS, **_LEAN}
    return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """A small `helper` for inner loops, which is always inlined into its callers."""
    options = {"no_cpython_wrapper": True, "forceinline": True, **_OPTIONS, **_LEAN}
    return cast(Function, numba.njit(**options)(function))

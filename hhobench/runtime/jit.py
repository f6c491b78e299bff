"""The decorators that compile hhobench's kernels."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from hhobench.runtime import clock
from hhobench.runtime.compiler import Helper, Pipeline
from hhobench.runtime.kernel_cache import KernelCache
from hhobench.runtime.sources import sources_behind

Function = TypeVar("Function", bound=Callable[..., Any])


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and collecting them as it goes would take a sixth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
            gc.collect(1)


class _Kernel(CPUDispatcher):
    """A function that Python calls. numba calls these methods only for types that it has not seen before."""

    def typeof_pyval(self, val: Any) -> Any:
        with clock.paused():
            return super().typeof_pyval(val)

    def _compile_for_args(self, *args: Any, **kws: Any) -> Any:
        with clock.paused(), _no_garbage_collection():
            return super()._compile_for_args(*args, **kws)  # type: ignore[misc]


def _compiled(function: Function, kind: type, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    # Read the sources now, so that a later edit cannot give this code the fingerprint of the new code.
    for module in (function.__module__, Pipeline.__module__):
        sources_behind(module)
    options |= {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = kind(function, targetoptions=options, pipeline_class=Pipeline)
    if kind is _Kernel:
        dispatcher._cache = KernelCache(dispatcher)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    return _compiled(function, _Kernel, nogil=True, _nrt=True)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing and returns no array. It is compiled for short inner loops.

    It runs without numba's reference counting, which makes it free to pass arrays to a function.
    """
    return _compiled(function, _Kernel, nogil=True, _nrt=False)


def helper(function: Function) -> Function:
    """Compile a function that only kernels and other helpers call. It cannot allocate."""
    return _compiled(function, Helper, no_cpython_wrapper=True, _nrt=False)


def inlined(function: Function) -> Function:
    """A small `helper` for inner loops, which is always inlined into its callers."""
    return _compiled(function, Helper, no_cpython_wrapper=True, _nrt=False, forceinline=True)

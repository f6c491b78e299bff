"""CHOLMOD, through scikit-sparse."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

from scipy import sparse
from threadpoolctl import ThreadpoolController

from hhobench.runtime.arrays import Floats
from hhobench.solvers.peers.direct import factorised, prefers_nested_dissection
from hhobench.solvers.peers.peer import Peer, Settings, installed_versions
from hhobench.solvers.peers.system import Answer, LinearSystem, Solve

# One symbol that identifies each optimised BLAS: OpenBLAS, MKL, BLIS, FlexiBLAS, ATLAS.
_FAST_BLAS = ("openblas_get_config", "MKL_Get_Version", "bli_init", "flexiblas_get_version", "ATL_buildinfo")


def _tuned_settings(system: LinearSystem) -> Settings:
    return {"ordering_method": "nesdis" if prefers_nested_dissection(system) else "amd", "mode": "supernodal"}


@contextmanager
def _prepare(system: LinearSystem, **settings: Any) -> Iterator[Solve]:
    import sksparse.cholmod as library

    lower = sparse.csc_matrix(sparse.tril(system.matrix))
    limited = _openmp_off if system.threads < 4 else nullcontext
    with limited():
        refined = factorised(system, lambda: library.cholesky(lower, **settings))

    def solve(rhs: Floats, rtol: float) -> Answer:
        with limited():
            return replace(refined(rhs, rtol), notes=blas_notes(library.__file__))

    yield solve


def blas_notes(path: str) -> tuple[str, ...]:
    """A warning unless this shared library links to a BLAS that is known to be fast."""
    # Only Linux is checked: it may default to the reference BLAS, and it finds symbols in dependencies too.
    if sys.platform != "linux" or any(hasattr(ctypes.CDLL(path), symbol) for symbol in _FAST_BLAS):
        return ()
    return (
        "CHOLMOD seems to run on the reference BLAS, which makes it several times slower than it can be. "
        "For a fair time, install OpenBLAS: apt-get install libopenblas0.",
    )


@contextmanager
def _openmp_off() -> Iterator[None]:
    """Turn off CHOLMOD's OpenMP loops, which use four threads whatever the limit. Its BLAS keeps its threads."""
    runtimes = [found.dynlib for found in ThreadpoolController().select(user_api="openmp").lib_controllers]
    runtimes = [runtime for runtime in runtimes if hasattr(runtime, "omp_get_max_active_levels")]
    levels = [runtime.omp_get_max_active_levels() for runtime in runtimes]
    for runtime in runtimes:
        runtime.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        for runtime, level in zip(runtimes, levels, strict=True):
            runtime.omp_set_max_active_levels(level)


PEER = Peer(
    _prepare,
    _tuned_settings,
    load=partial(import_module, "sksparse.cholmod"),
    version=partial(installed_versions, "scikit-sparse"),
    install="apt-get install libsuitesparse-dev libopenblas0 && "
    "CPPFLAGS=-I/usr/include/suitesparse pip install 'scikit-sparse<0.5'",
    is_direct=True,
    needs_symmetry=True,
)

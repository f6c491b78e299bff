"""The direct peers. Putting the matrix into a library's format is not timed."""

import ctypes
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from hhobench.runtime import clock
from hhobench.runtime.arrays import Floats
from hhobench.solvers.peers.restarts import solve_with_restarts
from hhobench.solvers.peers.system import Answer, LinearSystem

# A symbol of each: OpenBLAS, MKL, BLIS, FlexiBLAS, ATLAS.
_FAST_BLAS = ("openblas_get_config", "MKL_Get_Version", "bli_init", "flexiblas_get_version", "ATL_buildinfo")


def superlu(system: LinearSystem, **settings: Any) -> Answer:
    from scipy.sparse.linalg import splu

    matrix = system.matrix.tocsc()
    symmetric = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    return _timed(system, lambda: splu(matrix, **symmetric, **settings).solve)


def cholmod(system: LinearSystem, **settings: Any) -> Answer:
    import sksparse.cholmod as library

    lower = sparse.csc_matrix(sparse.tril(system.matrix))
    with _openmp_off() if system.threads < 4 else nullcontext():
        answer = _timed(system, lambda: library.cholesky(lower, **settings))
    return replace(answer, notes=blas_notes(library.__file__))


def blas_notes(path: str) -> tuple[str, ...]:
    """A warning unless this shared library links to a BLAS that is known to be fast."""
    # Only Linux both looks for a symbol in a library's dependencies, and may default to the reference BLAS.
    if sys.platform != "linux" or any(hasattr(ctypes.CDLL(path), symbol) for symbol in _FAST_BLAS):
        return ()
    return (
        "CHOLMOD seems to run on the reference BLAS, which makes it several times slower than it can be. "
        "For a fair time, install OpenBLAS: apt-get install libopenblas0.",
    )


@contextmanager
def _openmp_off() -> Iterator[None]:
    """CHOLMOD's own loops ask for four threads, whatever the limit. Its BLAS still gets those allowed."""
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


def pardiso(system: LinearSystem, ordering: int, two_level: int, blocks: int) -> Answer:
    # MKL loads its compute libraries in the first call.
    _pardiso(replace(system, matrix=sparse.eye_array(2, format="csr"), rhs=np.ones(2)), {2: 2})
    return _pardiso(system, {2: ordering, 24: two_level, 37: blocks})


def _pardiso(system: LinearSystem, iparm: dict[int, int]) -> Answer:
    """``iparm`` is numbered from 1, as in MKL's Fortran interface."""
    from pypardiso import PyPardisoSolver

    solver, upper = PyPardisoSolver(mtype=2), sparse.triu(system.matrix, format="csr")
    for number, value in {1: 1, **iparm}.items():
        solver.set_iparm(number, value)

    def run_phase(phase: int, vector: Floats) -> Floats:
        # The public methods copy and compare the whole matrix, which is no part of PARDISO's time.
        solver.set_phase(phase)
        return solver._call_pardiso(upper, np.ascontiguousarray(vector))

    def factorise() -> Callable[[Floats], Floats]:
        run_phase(12, system.rhs)
        return lambda vector: run_phase(33, vector)

    try:
        return _timed(system, factorise)
    finally:
        solver.free_memory(everything=True)


def _timed(system: LinearSystem, factorise: Callable[[], Callable[[Floats], Floats]]) -> Answer:
    start = clock.now()
    solve = factorise()
    factorised = clock.now()
    solution = solve_with_restarts(system, lambda residual, _share: solve(residual))
    return Answer(solution, None, factorised - start, clock.now() - factorised)

"""The direct peers. Putting the matrix into a library's format is not timed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from hhobench.runtime import clock
from hhobench.runtime.arrays import Floats
from hhobench.solvers.peers.system import Answer, LinearSystem


def superlu(system: LinearSystem, ordering: str = "MMD_AT_PLUS_A", **settings: Any) -> Answer:
    from scipy.sparse.linalg import splu

    matrix = system.matrix.tocsc()
    options = {"SymmetricMode": True}
    return _timed(system, lambda: splu(matrix, ordering, 0.0, options=options, **settings).solve)


def cholmod(system: LinearSystem, **settings: Any) -> Answer:
    from sksparse.cholmod import cholesky

    lower = sparse.csc_matrix(sparse.tril(system.matrix))
    settings = settings or {"ordering_method": "amd" if system.dimension == 2 else "metis"}
    return _timed(system, lambda: cholesky(lower, **settings))


def pardiso(system: LinearSystem, iparm: dict[int, int] | None = None) -> Answer:
    """``iparm`` is numbered from 1, as in MKL's manual."""
    iparm = {2: 2} if iparm is None else iparm
    # MKL loads its compute libraries in the first call.
    _pardiso(system, sparse.eye_array(len(system.rhs[:2]), format="csr"), system.rhs[:2], {})
    return _pardiso(system, sparse.triu(system.matrix, format="csr"), system.rhs, iparm)


def _pardiso(system: LinearSystem, upper: Any, rhs: Floats, iparm: dict[int, int]) -> Answer:
    from pypardiso import PyPardisoSolver

    solver = PyPardisoSolver(mtype=2)
    for number, value in {1: 1, 2: 2, **iparm}.items():
        solver.set_iparm(number, value)

    def run_phase(phase: int) -> Floats:
        # The public methods copy and compare the whole matrix, which is no part of PARDISO's time.
        solver.set_phase(phase)
        return solver._call_pardiso(upper, np.ascontiguousarray(rhs))

    try:
        start = clock.now()
        run_phase(12)
        factorised = clock.now()
        return Answer(run_phase(33), None, factorised - start, clock.now() - factorised)
    finally:
        solver.free_memory(everything=True)


def _timed(system: LinearSystem, factorise: Callable[[], Callable[[Floats], Floats]]) -> Answer:
    start = clock.now()
    solve = factorise()
    factorised = clock.now()
    return Answer(solve(system.rhs), None, factorised - start, clock.now() - factorised)

"""MKL PARDISO, through pypardiso."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np
from scipy import sparse

from hhobench.runtime import clock
from hhobench.runtime.arrays import Floats
from hhobench.solvers.peers.direct import factorised, prefers_nested_dissection
from hhobench.solvers.peers.peer import Peer, Settings, installed_versions
from hhobench.solvers.peers.saddle_order import equilibrated, safe_order
from hhobench.solvers.peers.system import LinearSystem, Solve


def _tuned_settings(system: LinearSystem) -> Settings:
    return {"ordering": 2 if prefers_nested_dissection(system) else 0, "two_level": 0, "blocks": 0}


def _prepare(
    system: LinearSystem, ordering: int, two_level: int, blocks: int
) -> AbstractContextManager[Solve]:
    # MKL loads its compute libraries in the first call, so make one that is not timed.
    tiny = replace(system, matrix=sparse.eye_array(2, format="csr"), rhs=np.ones(2), pressures=0)
    with _pardiso(tiny, {2: 2}) as solve:
        solve(tiny.rhs, tiny.rtol)
    # A saddle point's order is safe, so even its tiny pivots are true. Only those below 1e-30 may be perturbed.
    pivoting = {10: 30, 21: 1} if system.pressures else {}
    if not system.symmetric:  # With pressures, it scales the matrix and matches rows to columns.
        pivoting = {10: 13, 11: 1, 13: 1} if system.pressures else {10: 30}
    return _pardiso(system, {2: ordering, 24: two_level, 37: blocks, **pivoting})


@contextmanager
def _pardiso(system: LinearSystem, iparm: dict[int, int]) -> Iterator[Solve]:
    """``iparm`` is numbered from 1, as in MKL's Fortran interface."""
    from pypardiso import PyPardisoSolver

    solver = PyPardisoSolver(mtype=11 if not system.symmetric else -2 if system.pressures else 2)
    matrix, scales = (
        equilibrated(system.matrix, system.pressures) if system.pressures else (system.matrix, 1.0)
    )
    given = sparse.triu(matrix, format="csr") if system.symmetric else matrix
    for number, value in {1: 1, **iparm}.items():
        solver.set_iparm(number, value)

    def run_phase(phase: int, vector: Floats) -> Floats:
        # The public methods copy and compare the whole matrix, which must not count as PARDISO's time.
        solver.set_phase(phase)
        return solver._call_pardiso(given, np.ascontiguousarray(vector))

    def take_safe_order() -> None:
        solver.perm = np.zeros(len(system.rhs), np.int32)
        solver.set_iparm(5, 2)  # Return the fill-reducing order.
        run_phase(11, system.rhs)
        with clock.paused():  # This is our work, and not PARDISO's.
            solver.perm[:] = 1 + safe_order(matrix, system.pressures, np.argsort(solver.perm))
            given.setdiag(matrix.diagonal())
            solver.free_memory(everything=True)
        solver.set_iparm(5, 1)  # Take the order that is given.

    def factorise() -> Callable[[Floats], Floats]:
        if system.pressures and system.symmetric:
            take_safe_order()
        run_phase(12, system.rhs)
        return lambda vector: scales * run_phase(33, scales * vector)

    try:
        yield factorised(system, factorise)
    finally:
        solver.free_memory(everything=True)


PEER = Peer(
    _prepare,
    _tuned_settings,
    load=partial(import_module, "pypardiso"),
    version=partial(installed_versions, "pypardiso", "mkl"),
    install="pip install pypardiso",
    is_direct=True,
)

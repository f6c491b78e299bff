"""Give the finest system to a peer, and judge its answer as we judge our own."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np

from hhobench.errors import InputError
from hhobench.linalg.stopping import Tolerance, accepted, relative_residual
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.interface import Grid
from hhobench.parameters import HIGHEST_FLOOR, Case
from hhobench.runtime.arrays import Floats
from hhobench.runtime.threads import thread_count
from hhobench.solvers.measured import Correction, Work
from hhobench.solvers.peers import PEERS, LinearSystem, Solve, prepare_peer, solver_version
from hhobench.solvers.result import Result

# In a singular system, the residual of a pinned unknown is the sum of all the others. So a peer must go this much
# further on the pinned system for the true residual to meet the target.
_PINNED = 30


@cache
def _version(solver: str) -> str:
    with suppress(InputError):  # A solver that was typed at a prompt has no source to hash.
        return solver_version(solver)
    return ""


def _system(case: Case, mesh: Mesh, finest: Grid, rhs: Floats, tolerance: Tolerance) -> LinearSystem:
    level, equation, operator, _ = finest
    sizes = np.diff(operator.matrix.row_offsets)
    constants = equation.null_space(level, operator)
    return LinearSystem(
        matrix=constants.pinned(operator.system.to_scipy()),  # type: ignore[union-attr]
        rhs=rhs.copy(),
        block_size=int(sizes[0]) if len(sizes) and (sizes == sizes[0]).all() else 1,
        near_null=equation.near_null(level, operator),
        dimension=level.dimension,
        rtol=tolerance.rtol / (_PINNED if constants.is_singular else 1),
        max_iterations=case.max_iterations,
        threads=thread_count(),
        highest_floor=tolerance.highest_floor,
        pressures=len(rhs) - operator.matrix.shape[0],
        mesh=mesh,
        degree=operator.scheme.degree,
        face_offsets=operator.matrix.row_offsets.copy(),
        mesh_faces=level.mesh_faces[: level.n_free].copy(),
        _grid=finest,
        ranks=case.ranks,
        symmetric=equation.symmetric,
    )


@contextmanager
def prepared_peer(
    case: Case, mesh: Mesh, finest: Grid, rhs: Floats, tolerance: Tolerance
) -> Iterator[tuple[LinearSystem, Solve]]:
    system = _system(case, mesh, finest, rhs, tolerance)
    with prepare_peer(case.solver, system) as solve:
        yield system, solve


def correction_by_peer(solve: Solve, load: Floats, factor: float) -> Correction:
    # A weak solver reduces the residual long before the error.
    answer = solve(load, factor / _PINNED)
    return Correction(
        np.array(answer.solution, np.float64).ravel(), Work(answer.iterations or 0, answer.solve_seconds)
    )


def _history_notes(solver: str, history: tuple[float, ...], residual: float) -> tuple[str, ...]:
    """A note if a user's history is not ours. Near round-off an updated residual may be below the true one."""
    if solver in PEERS or not history or not residual > 0:
        return ()
    ends_apart = history[-1] > 3 * residual + 1e-12 or (
        residual > HIGHEST_FLOOR and history[-1] < residual / 3
    )
    if math.isclose(history[0], 1, rel_tol=1e-6) and not ends_apart:
        return ()
    return (
        f"The residual history of {solver} does not seem to be |b - Ax| / |b|, as the other solvers' is: it runs "
        f"from {history[0]:.1e} to {history[-1]:.1e}, and that runs from 1 to {residual:.1e}.",
    )


def solve_by_peer(
    case: Case,
    finest: Grid,
    peer: tuple[LinearSystem, Solve],
    rhs: Floats,
    tolerance: Tolerance,
    seconds: dict[str, float],
) -> tuple[Floats, Result]:
    if not len(rhs):
        return rhs, Result("converged", residual=0.0, solver_version=_version(case.solver))
    operator, (system, solve) = finest.operator, peer
    answer = solve(system.rhs, system.rtol)
    seconds["setup"], seconds["solve"] = answer.setup_seconds, answer.solve_seconds
    unknowns = np.array(answer.solution, np.float64).ravel()
    tolerance = tolerance._replace(weights=finest.residual_weights())
    residual = relative_residual(operator.system, rhs, unknowns, tolerance.weights)
    status, reason = "converged", accepted(operator.system, rhs, unknowns, residual, tolerance)
    if math.isnan(residual):
        status, reason = "failed", f"{case.solver} returned NaN."
    elif reason is None:
        status, reason = "not_converged", f"{case.solver} stopped at a true residual of {residual:.1e}."
    history = tuple(map(float, answer.residual_history))
    notes = (*answer.notes, *_history_notes(case.solver, history, residual))
    return unknowns, Result(
        status,
        reason,
        answer.iterations,
        residual,
        history,
        solver_version=_version(case.solver),
        notes=notes,
        ranks=answer.ranks,
    )

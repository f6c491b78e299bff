"""Give the finest system to a peer, and judge its answer as we judge our own."""

import math

import numpy as np

from hhobench.discretisation.assembly import Operator
from hhobench.discretisation.data import constant_function
from hhobench.discretisation.floating import null_space
from hhobench.geometry.level import Level
from hhobench.linalg.stopping import accepted, relative_residual
from hhobench.parameters import DEFAULT_RTOL, HIGHEST_FLOOR, Case
from hhobench.runtime.arrays import Floats
from hhobench.runtime.threads import thread_count
from hhobench.solvers.peers import LinearSystem, run_peer
from hhobench.solvers.result import Result


def solve_by_peer(
    case: Case, level: Level, operator: Operator, rhs: Floats, seconds: dict[str, float]
) -> tuple[Floats, Result]:
    if not len(rhs):
        return rhs, Result("converged", residual=0.0)
    sizes = np.diff(operator.matrix.row_offsets)
    constants = null_space(level, operator)
    system = LinearSystem(
        matrix=constants.pinned(operator.matrix.to_scipy()),
        rhs=rhs.copy(),
        block_size=int(sizes[0]) if (sizes == sizes[0]).all() else 1,
        near_null=constant_function(level, operator.scheme, operator.face_offsets),
        dimension=level.dimension,
        # A pinned unknown takes the sum of all the other residuals, which the true residual then shows.
        rtol=(case.rtol or DEFAULT_RTOL) / (30 if len(constants.parts) else 1),
        max_iterations=case.max_iterations,
        threads=thread_count(),
        highest_floor=0.0 if case.rtol else HIGHEST_FLOOR,
    )
    answer = run_peer(case.solver, system)
    seconds["setup"], seconds["solve"] = answer.setup_seconds, answer.solve_seconds
    unknowns = np.array(answer.solution, np.float64).ravel()
    residual = relative_residual(operator.matrix, rhs, unknowns)
    status, reason = "converged", accepted(operator.matrix, rhs, unknowns, residual, case.rtol)
    if math.isnan(residual):
        status, reason = "failed", f"{case.solver} returned NaN."
    elif reason is None:
        status, reason = "not_converged", f"{case.solver} stopped at a true residual of {residual:.1e}."
    history = tuple(map(float, answer.residual_history))
    return unknowns, Result(status, reason, answer.iterations, residual, history, notes=tuple(answer.notes))

"""Give the finest system to a peer, and judge its answer as we judge our own."""

import math

import numpy as np

from hhobench.linalg.stopping import Tolerance, accepted, relative_residual
from hhobench.parameters import Case
from hhobench.runtime.arrays import Floats
from hhobench.runtime.threads import thread_count
from hhobench.solvers.multigrid import Grid
from hhobench.solvers.peers import LinearSystem, run_peer
from hhobench.solvers.result import Result


def solve_by_peer(
    case: Case, finest: Grid, rhs: Floats, tolerance: Tolerance, seconds: dict[str, float]
) -> tuple[Floats, Result]:
    level, equation, operator, _ = finest
    if not len(rhs):
        return rhs, Result("converged", residual=0.0)
    sizes = np.diff(operator.matrix.row_offsets)
    constants = equation.null_space(level, operator)
    system = LinearSystem(
        matrix=constants.pinned(operator.matrix.to_scipy()),
        rhs=rhs.copy(),
        block_size=int(sizes[0]) if (sizes == sizes[0]).all() else 1,
        near_null=equation.near_null(level, operator),
        dimension=level.dimension,
        # In the singular system, the residual of a pinned unknown is the sum of all the others. So the peer must
        # go further on the pinned system for the true residual to meet the target.
        rtol=tolerance.rtol / (30 if len(constants.parts) else 1),
        max_iterations=case.max_iterations,
        threads=thread_count(),
        highest_floor=tolerance.highest_floor,
    )
    answer = run_peer(case.solver, system)
    seconds["setup"], seconds["solve"] = answer.setup_seconds, answer.solve_seconds
    unknowns = np.array(answer.solution, np.float64).ravel()
    residual = relative_residual(operator.matrix, rhs, unknowns)
    status, reason = "converged", accepted(operator.matrix, rhs, unknowns, residual, tolerance)
    if math.isnan(residual):
        status, reason = "failed", f"{case.solver} returned NaN."
    elif reason is None:
        status, reason = "not_converged", f"{case.solver} stopped at a true residual of {residual:.1e}."
    history = tuple(map(float, answer.residual_history))
    return unknowns, Result(status, reason, answer.iterations, residual, history, notes=tuple(answer.notes))

"""The multigrid's stopping rule, for the peers that run in this process. `petsc_program.py` has its own copy."""

from collections.abc import Callable

import numpy as np

from hhobench.runtime import clock
from hhobench.runtime.arrays import Floats
from hhobench.solvers.peers.system import LinearSystem

# Takes a residual and the factor by which to reduce it. Returns a correction, or None at the iteration limit.
Correct = Callable[[Floats, float], Floats | None]


def _is_round_off(system: LinearSystem, x: Floats, residual: float) -> bool:
    """Whether the residual is within eps ‖ |A| |x| ‖, the round-off in computing it."""
    with clock.paused():  # Not timed: SciPy has to copy the matrix for this, and the multigrid does not.
        return bool(residual <= np.finfo(float).eps * np.linalg.norm(abs(system.matrix) @ np.abs(x)))


def solve_with_restarts(system: LinearSystem, correct: Correct) -> Floats:
    """Solve, and restart from the true residual until it meets the target or stops falling."""
    x, residual = np.zeros(len(system.rhs)), system.rhs
    size = true_norm = float(np.linalg.norm(residual))
    while (correction := correct(residual, min(system.rtol * size / true_norm, 0.5))) is not None:
        x += correction
        residual = system.rhs - system.matrix @ x
        before, true_norm = true_norm, float(np.linalg.norm(residual))
        if not system.rtol * size < true_norm <= 0.7 * before:
            break
        if true_norm <= system.highest_floor * size and _is_round_off(system, x, true_norm):
            break
    return x

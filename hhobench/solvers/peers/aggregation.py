"""PyAMG as a preconditioner of conjugate gradients."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from hhobench.runtime import clock
from hhobench.runtime.arrays import Floats
from hhobench.solvers.peers.restarts import solve_with_restarts
from hhobench.solvers.peers.system import Answer, LinearSystem


def pyamg(system: LinearSystem, method: str, blocks: bool, all_modes: bool, **settings: Any) -> Answer:
    """``blocks`` aggregates whole faces, and ``all_modes`` keeps their higher modes on the coarse levels."""
    import pyamg as library

    size = system.block_size
    matrix = system.matrix.copy()  # PyAMG attaches its estimates to the matrix, and may reorder it
    if blocks and size > 1:
        matrix = sparse.bsr_array(matrix, blocksize=(size, size))
    if method == "ruge_stuben":
        settings = {name: settings[name] for name in ("presmoother", "postsmoother")}
    else:
        settings["B"] = np.tile(np.eye(size)[:, : size if all_modes else 1], (len(system.rhs) // size, 1))
        settings["B"][:, 0] = system.near_null
    history = [float(np.linalg.norm(system.rhs))]
    start = clock.now()
    with warnings.catch_warnings(), _seeded():
        warnings.filterwarnings("ignore", "Having less target vectors")
        hierarchy = getattr(library, f"{method}_solver")(
            matrix, max_coarse=300, coarse_solver="splu", **settings
        )
    built = clock.now()
    preconditioner = hierarchy.aspreconditioner()

    def correct(residual: Floats, share: float) -> Floats | None:
        left = system.max_iterations + 1 - len(history)
        if left <= 0:
            return None
        norms: list[float] = []
        found, _ = library.krylov.cg(
            matrix, residual, tol=share, criteria="rr", maxiter=left, M=preconditioner, residuals=norms
        )
        history.extend(norms[1:])
        return found

    solution = solve_with_restarts(system, correct)
    solved = clock.now()
    relative = tuple((np.array(history) / history[0]).tolist())
    return Answer(solution, len(history) - 1, built - start, solved - built, relative)


@contextmanager
def _seeded() -> Iterator[None]:
    """PyAMG estimates spectral radii from NumPy's global generator, so its counts would vary from run to run."""
    state = np.random.get_state()
    np.random.seed(0)
    try:
        yield
    finally:
        np.random.set_state(state)

"""PyAMG as a preconditioner of conjugate gradients."""

from typing import Any

import numpy as np
from scipy import sparse

from hhobench.runtime import clock
from hhobench.solvers.peers.system import Answer, LinearSystem


def pyamg(
    system: LinearSystem, method: str = "smoothed_aggregation", blocks: bool = True, **settings: Any
) -> Answer:
    import pyamg as library

    matrix = system.matrix.copy()  # PyAMG attaches its estimates to the matrix, and may reorder it
    if blocks and system.block_size > 1:
        matrix = sparse.bsr_array(matrix, blocksize=(system.block_size,) * 2)
    if method != "ruge_stuben":
        settings.setdefault("improve_candidates", None)
        settings["B"] = system.near_null[:, None].copy()
    history: list[float] = []
    start = clock.now()
    hierarchy = getattr(library, f"{method}_solver")(matrix, **settings)
    built = clock.now()
    solution, _ = library.krylov.cg(
        matrix,
        system.rhs,
        tol=system.rtol,
        criteria="rr",
        maxiter=system.max_iterations,
        M=hierarchy.aspreconditioner(),
        residuals=history,
    )
    solved = clock.now()
    relative = tuple((np.array(history) / history[0]).tolist())
    return Answer(solution, len(history) - 1, built - start, solved - built, relative)

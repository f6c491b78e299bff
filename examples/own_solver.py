"""A solver of your own beside the multigrid: conjugate gradients with block Jacobi.

In this folder, `solver = "own_solver:block_jacobi"` in a pipeline or `--solver own_solver:block_jacobi` runs it too.
"""

from time import perf_counter

import numpy as np
from scipy.sparse import bsr_array
from scipy.sparse.linalg import cg

import hhobench


def block_jacobi(system: hhobench.LinearSystem) -> hhobench.Answer:
    start = perf_counter()
    blocked = system.matrix.tobsr((system.block_size, system.block_size))
    faces = np.arange(len(blocked.indptr))
    on_diagonal = blocked.indices == np.repeat(faces[:-1], np.diff(blocked.indptr))
    inverse = bsr_array((np.linalg.inv(blocked.data[on_diagonal]), faces[:-1], faces))
    ready = perf_counter()

    steps = []
    unknowns, _ = cg(
        system.matrix,
        system.rhs,
        M=inverse,
        rtol=system.rtol,
        maxiter=system.max_iterations,
        callback=lambda _: steps.append(None),
    )
    return hhobench.Answer(
        unknowns, len(steps), setup_seconds=ready - start, solve_seconds=perf_counter() - ready
    )


# hhobench imports this file to find the solver, so the rest must not run on import.
if __name__ == "__main__":
    results = {
        solver: hhobench.solve("voronoi:32", degree=1, solver=solver, max_iterations=2000)
        for solver in ("multigrid", "own_solver:block_jacobi")
    }
    for solver, result in results.items():
        print(f"{solver}: {result.status}, {result.iterations} iterations, L2 error {result.error_l2:.3e}")

"""A smoother of your own beside the built-in ones: pointwise Gauss-Seidel.

In this folder, `smoother = "own_smoother:gauss_seidel"` in a pipeline or `--smoother own_smoother:gauss_seidel`
runs it too.
"""

from scipy.sparse import tril
from scipy.sparse.linalg import splu

import hhobench


def gauss_seidel(level):
    """Called once for each level. A step adds B r to x, where r is the residual and B the inverse of a triangle."""
    lower = splu(tril(level.matrix, format="csc"), permc_spec="NATURAL", diag_pivot_thresh=0)
    # Sweeping forward before the coarse correction and backward after it keeps the cycle symmetric, as CG needs.
    return lower.solve, lambda residual: lower.solve(residual, "T")


# hhobench imports this file to find the smoother, so the rest must not run on import.
if __name__ == "__main__":
    results = {
        smoother: hhobench.solve("voronoi:32", degree=1, smoother=smoother, smoothing_steps=2)
        for smoother in ("face", "own_smoother:gauss_seidel")
    }
    for smoother, result in results.items():
        print(f"{smoother}: {result.status}, {result.iterations} iterations")

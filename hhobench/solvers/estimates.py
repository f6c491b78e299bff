"""Upper estimates of the memory and disk that a case takes, from the size of its mesh alone."""

import math
from dataclasses import dataclass

from hhobench.parameters import Case

_PROCESS = 350e6


@dataclass(frozen=True)
class Estimate:
    """In bytes."""

    memory: int  # the peak of the solve
    step_memory: int  # the peak of any step before it
    disk: int


def estimate(case: Case, dimension: int, cells: int, faces: int, smoother: str | None = None) -> Estimate:
    """``smoother`` is the one chosen, once the problem has been measured."""
    block = math.comb(case.degree + dimension - 1, dimension - 1)
    polynomials = math.comb(case.degree + 1 + dimension, dimension)
    sides = 2 * faces / max(cells, 1)
    matrix = faces * (2 * sides - 1) * (8 * block**2 + 4) + 24 * faces
    geometry = 420 * cells + (80 if dimension == 2 else 50 * sides / 2) * faces
    published = case.preset == "published"
    if case.solver != "multigrid":
        coarse = transfers = 0.0
    elif case.coarse_space == "constant" or not (
        published or case.coarse_space or case.coarse_degree or case.face_space
    ):
        coarse, transfers = 0.6 * matrix / block**2, 8 * 2.2 * faces * block * (dimension + 1)
    else:
        # Coarse faces are fewer, but have more unknowns each unless they stay flat.
        flat = str(case.mesh).startswith("cartesian") and published and case.agglomeration is None
        coarse = matrix * (
            1.2 / (2**dimension - 1)
            if flat
            else (0.7 if "reptile" in str(case.mesh) else 2.0)
            if dimension == 2
            else 1.2
        )
        transfers = 8 * 2.2 * faces * block * polynomials
    stored = 1.6 * geometry + matrix + coarse + transfers

    # An incomplete factor has up to about twice the matrix's entries, first in double and then in single precision.
    sizes = {"vertex": 2.0 if dimension == 2 else 4.5, "edge": 1.6, "cell": 1.1, "incomplete-cholesky": 2.6}
    patches = sizes.get(smoother or case.smoother or "", 0.2)
    if (case.relaxation or ("additive" if published else "multiplicative")) == "additive":
        patches = min(patches, 3.1)
    copies = 0.0 if published else 0.5
    vectors = (
        8 * faces * block * (35 if (case.krylov or ("fgmres" if published else "cg")) == "fgmres" else 12)
    )
    if case.solver == "multigrid":
        solver = (patches + copies) * (matrix + coarse / 2) + transfers + vectors
    else:
        solver = matrix * (10 if dimension == 2 else 3 + cells ** (1 / 3) / 2)
    return Estimate(
        int(_PROCESS + stored + solver), int(_PROCESS + 3 * geometry + 1.2 * matrix + transfers), int(stored)
    )

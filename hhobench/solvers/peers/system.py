"""The input and output of a peer, or of a user's solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from hhobench.mesh.mesh import Mesh
    from hhobench.runtime.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """The finest system A x = b, to be solved from a zero start until |b - A x| <= rtol |b|."""

    matrix: csr_array  # with sorted int32 indices. If it is symmetric and has no pressures, it is definite.
    rhs: Floats
    block_size: int  # the unknowns of a face, which are consecutive; 1 if faces differ
    near_null: (
        Floats  # the coefficients of the constant function, or a column for each rigid motion of the faces
    )
    dimension: int
    rtol: float
    max_iterations: int
    threads: int
    highest_floor: float = 0.0  # a relative residual up to this also counts as converged, if it is round-off
    pressures: int = 0  # how many of the last unknowns are the pressures of a saddle-point system
    mesh: Mesh | None = None
    degree: int | None = None
    face_offsets: Indices | None = (
        None  # Block f has the unknowns from face_offsets[f] up to face_offsets[f + 1].
    )
    mesh_faces: Indices | None = None  # the face of the mesh that each block belongs to
    _grid: Any = field(default=None, repr=False)  # for `multigrid.build`
    ranks: int = 1  # the processes that the case asks for
    symmetric: bool = True

    @property
    def _mesh(self) -> Mesh | None:
        return self.mesh


@dataclass(frozen=True, eq=False)
class Answer:
    """A solver's solution and statistics. hhobench always recomputes the residual from the solution."""

    solution: Floats
    iterations: int | None  # None for a direct solver
    setup_seconds: float
    solve_seconds: float
    residual_history: tuple[float, ...] = ()  # relative, starting from 1
    notes: tuple[str, ...] = ()  # what the user should know about how it ran
    ranks: int = 1  # how many of the system's it used


# Solves with a matrix that is already set up. It takes the right-hand side and the relative tolerance.
Solve = Callable[["Floats", float], Answer]

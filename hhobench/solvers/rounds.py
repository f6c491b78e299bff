"""What a round of adaptive refinement takes from its solve: the cells to refine, and a start for the next solve."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hhobench.discretisation.data import project_on_faces
from hhobench.discretisation.vector_faces import project_vectors
from hhobench.equations.cellwise import values_in_cells
from hhobench.linalg.stopping import relative_residual
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.refined import RefinedMesh, as_refined
from hhobench.multigrid.interface import Grid
from hhobench.runtime.arrays import Flags, Floats, Indices

_TIE = 1e-4  # Indicators this close differ only by the solver's error, so a symmetric problem keeps a symmetric mesh.


@dataclass(frozen=True, eq=False)
class LastAnswer:
    """The polynomials of the solution on the mesh before, as a `Level` and a solution hold them."""

    owners: Indices  # for each cell of the new mesh, its row below
    degree: int
    centres: Floats
    frames: Floats
    coefficients: Floats  # (old cells, components, monomials)

    @classmethod
    def of(cls, solution: Any, parents: Indices) -> "LastAnswer":
        level = solution._level
        return cls(
            solution._numbers[parents],
            solution._degree,
            level.centres,
            level.frames,
            solution._coefficients_of_u,
        )

    def start(self, grid: Grid) -> Floats | None:
        """Its projection on the faces of the new system, if that is nearer the answer than zero. Pressures are 0."""
        level, operator = grid.level, grid.operator
        assert operator.load is not None
        old, offsets, rhs = (
            level._replace(centres=self.centres, frames=self.frames),
            operator.face_offsets,
            operator.load.rhs,
        )
        rows = np.empty(level.n_faces, np.int64)
        rows[level.mesh_faces] = self.owners[level.mesh_cells[level.face_cells[:, 0]]]

        def values(points: Floats, _normals: Floats, faces: Indices) -> Floats:
            order, out = (
                np.argsort(rows[faces], kind="stable"),
                np.empty((self.coefficients.shape[1], len(faces))),
            )
            out[:, order] = values_in_cells(
                old, self.degree, self.coefficients.__getitem__, points[:, order], rows[faces[order]]
            )
            return out

        start, free = np.zeros(len(rhs)), np.arange(level.n_free)
        if self.coefficients.shape[1] == 1:
            project_on_faces(level, operator.scheme, offsets, free, values, start)
        else:
            project_vectors(level, operator.scheme.degree, offsets, free, values, start)
        return start if relative_residual(operator.system, rhs, start) < 1 else None


@dataclass(frozen=True, eq=False)
class Round:
    """The mesh after a round. Its ``parents`` are cells of the case's own mesh."""

    mesh: RefinedMesh
    last: LastAnswer | None = None
    is_final: bool = False  # whether no cell could be refined, so that later rounds would change nothing

    @classmethod
    def first(cls, mesh: Mesh) -> "Round":
        return cls(as_refined(mesh, np.arange(mesh.n_cells, dtype=np.int32)))

    def after(self, finer: RefinedMesh, solution: Any) -> "Round":
        is_final = finer.n_cells == self.mesh.n_cells
        last = None if solution is None or is_final else LastAnswer.of(solution, finer.parents)
        return Round(replace(finer, parents=self.mesh.parents[finer.parents]), last, is_final)


def mesh_after(finished: Round) -> Mesh:
    return finished.mesh


def bulk_marking(indicators: Floats, share: float) -> Flags:
    """Dörfler's rule: the fewest cells whose squared indicators make up this share of the sum, and any that tie."""
    if not (largest := indicators.max()) > 0:
        return np.zeros(len(indicators), bool)
    ordered = np.sort(indicators)[::-1]
    sums = np.cumsum((ordered / largest) ** 2)
    return indicators >= (1 - _TIE) * ordered[np.searchsorted(sums, (1 - _TIE) * share * sums[-1])]

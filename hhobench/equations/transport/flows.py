"""A computed flow as a velocity: Darcy's flux −K∇p, or the velocity of Stokes' or Navier and Stokes' equations."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csc_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import spsolve

from hhobench.discretisation.cell_batch import Method
from hhobench.discretisation.data import cell_moments
from hhobench.discretisation.facets import FacetTables
from hhobench.discretisation.vector_faces import projected_normals
from hhobench.equations.cellwise import values_in_cells
from hhobench.equations.diffusion.solution import Solution
from hhobench.equations.transport.velocity import FaceFlows, other_sides, over_cells
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import paired_faces
from hhobench.mesh.mesh import Mesh
from hhobench.problem.coefficients import CoefficientReader
from hhobench.problem.expressions.names import NO_NAMES
from hhobench.problem.fields import CellFunction
from hhobench.runtime.arrays import Floats, Indices

_WALL = 1e-13  # A boundary face is closed if its flux is below this share of its cell's.
_UNBALANCED = 1e-4  # of the largest flux through a cell


def check_flow(solution: Any) -> None:
    if not isinstance(solution, Solution) and getattr(solution, "_name", "") != "velocity":
        raise InputError(
            "A solution as velocity must be of equation 'diffusion' without a velocity or code of your own, "
            "or of a viscous flow.",
            "velocity",
        )


def _viscous_fluxes(solution: Any) -> Floats:
    """∫ λ · n by face of the mesh."""
    level, space, values = solution._level, solution._cells.space, solution._values.leading
    offsets, normals = space.face_offsets, projected_normals(level, space, np.arange(level.n_faces))
    return solution._by_mesh_face(np.add.reduceat(values[: len(normals)] * normals, offsets[:-1]))


def balanced(level: Level, fluxes: Floats, sources: Floats) -> Floats:
    """The fluxes, changed so that each cell's outflow is its source to round-off.

    What a solver's residual leaves is passed along a tree of the faces with the most flow, and out of the mesh.
    """
    n, (firsts, images) = level.n_cells, paired_faces(level)
    cells, sizes = np.where(level.face_cells < 0, n, level.face_cells).astype(np.int64), np.abs(fluxes)
    cells[firsts, 1], sizes[images] = cells[images, 0], 0
    faces = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    faces = faces[cells[faces, 0] != cells[faces, 1]]
    # Of several faces between two cells, the graph has the first. Its weights are the faces' ranks, from 1.
    low, high = np.sort(cells[faces]).T
    ranks = np.unique(low * (n + 1) + high, return_index=True)[1]
    places = low[ranks].astype(np.int32), high[ranks].astype(np.int32)
    tree = minimum_spanning_tree(coo_array((ranks + 1.0, places), shape=(n + 1, n + 1)))
    if not len(faces := faces[tree.data.astype(np.int64) - 1]):
        return fluxes
    entries = np.tile([1.0, -1.0], len(faces)), (cells[faces].ravel(), np.arange(len(faces)).repeat(2))
    # Each part has one root, which is the outside if that belongs to it, and else its busiest cell.
    order = np.argsort(-np.append(over_cells(level, sizes, 1), np.inf), kind="stable")
    parts = connected_components(tree, directed=False)[1]
    others = np.delete(order, np.unique(parts[order], return_index=True)[1])
    incidence = csc_array(coo_array(entries, shape=(n + 1, len(faces))).tocsr()[others])
    fluxes = fluxes.copy()
    fluxes[faces] += spsolve(incidence, (sources - over_cells(level, fluxes, -1))[others])
    fluxes[images] = -fluxes[firsts]
    return fluxes


class ComputedVelocity:
    is_continuous = False

    def __init__(self, mesh: Mesh, solution: Any) -> None:
        check_flow(solution)
        same = ("points", "face_nodes", "face_cells")
        if mesh is not solution.mesh and not all(
            np.array_equal(getattr(mesh, name), getattr(solution.mesh, name)) for name in same
        ):
            raise InputError(
                "The velocity was computed on another mesh. Solve both problems on one, such as the flow's "
                "solution.mesh.",
                "velocity",
            )
        self._solution, self._is_darcy = solution, isinstance(solution, Solution)

    def __call__(self, points: Floats, cells: Indices) -> Floats:
        return (self._solution.flux if self._is_darcy else self._solution)(points.T, cells).T

    @cached_property
    def divergence(self) -> CellFunction | None:
        """Darcy's f − cp, projected on the polynomials of its cells."""
        solution, level = self._solution, self._solution._level
        if not self._is_darcy:
            return None
        degree, moments = solution._degree, solution._cells.data.cells
        if (reaction := solution._reaction) is not None:
            taken = cell_moments(
                level, lambda x, cells: reaction(x, cells) * solution(x.T, cells), degree, 2 * degree + 1
            )
            moments = moments - taken[:, : moments.shape[1]]
        if not moments.any():
            return None
        facets, size = FacetTables(level, solution._cells.space), moments.shape[1]
        method = Method(
            level, solution._scheme, facets, degree, 1, CoefficientReader(solution.mesh, NO_NAMES), None
        )
        found = []
        for batch in method.batches():
            basis = batch.basis[:, :size]
            found.append((batch.cells, moments[batch.cells, None] @ basis[..., :size].mT @ basis))
        cells, coefficients = map(np.concatenate, zip(*found, strict=True))
        coefficients = coefficients[np.argsort(cells)]

        def evaluate(points: Floats, owners: Indices) -> dict[str, Floats]:
            return {"f": values_in_cells(level, degree, coefficients.__getitem__, points, owners)[0]}

        return lambda points, cells: solution._at(points.T, cells, evaluate)["f"][None]

    def on_faces(self, level: Level) -> tuple[FaceFlows, tuple[str, ...]]:
        solution, sides = self._solution, other_sides(level)[0]
        sources, shares = np.zeros(level.n_cells), np.full((level.n_faces, 2), 0.5)
        if self._is_darcy:
            fluxes, sources = solution.face_fluxes[level.mesh_faces], solution.net_sources[level.mesh_cells]
            # The side that conducts less knows the flux better.
            strengths = np.einsum("caa->c", solution._coefficients.diffusion)[solution._numbers]
            strengths = strengths[level.mesh_cells[sides]]
            shares = strengths[:, ::-1] / strengths.sum(axis=1, keepdims=True)
        else:
            fluxes = _viscous_fluxes(solution)[level.mesh_faces]
        is_turned = level.mesh_cells[sides[:, 0]] != solution.mesh.face_cells[level.mesh_faces, 0]
        fluxes = np.where(is_turned, -fluxes, fluxes)
        through, (firsts, images) = over_cells(level, np.abs(fluxes), 1), paired_faces(level)
        is_wall = (level.face_cells[:, 1] < 0) & (np.abs(fluxes) <= _WALL * through[sides[:, 0]])
        fluxes[is_wall], shares[is_wall] = 0, 0
        if (np.abs(fluxes[firsts] + fluxes[images]) > _UNBALANCED * through.max()).any():
            raise InputError("The velocity's fluxes differ on the two faces of a periodic pair.", "periodic")
        fluxes[images] = -fluxes[firsts]
        found = balanced(level, fluxes, sources)
        excess = max(np.abs(found - fluxes).max(), np.abs(over_cells(level, found, -1) - sources).max())
        if excess > _UNBALANCED * through.max():
            raise InputError(
                f"The velocity's fluxes miss their cells' balance by {excess / through.max():.0e} of the largest. "
                "Solve the flow more closely.",
                "velocity",
            )
        return FaceFlows(found, shares), ()

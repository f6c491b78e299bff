"""A computed flow as a velocity: Darcy's flux −K∇p, or the velocity of Stokes' or Navier and Stokes' equations."""

from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import coo_array, csc_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import spsolve

from hhobench.discretisation.data import cell_moments, with_moments
from hhobench.discretisation.vector_faces import projected_normals
from hhobench.equations.cellwise import CellwiseSolution, values_in_cells
from hhobench.equations.diffusion.solution import Solution
from hhobench.equations.transport.velocity import FaceFlows, other_sides, over_cells
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import paired_faces
from hhobench.mesh.mesh import Mesh
from hhobench.problem.fields import CellFunction
from hhobench.runtime.arrays import Floats, Indices

_WALL = 1e-13  # A boundary face is closed if its flux is below this share of its cell's.
_UNBALANCED = 1e-4  # of the largest flux through a cell


@dataclass(eq=False)
class Flow(CellwiseSolution):
    """All that transport needs of a flow's solution, as arrays that a store can hold."""

    mesh: Mesh
    level: Level  # the flow's own, by whose cells the polynomials go
    degree: int
    velocity: Floats  # (cells, d, monomials)
    fluxes: Floats  # by face of the mesh, out of its first cell
    # Only Darcy's flow has these.
    divergence: Floats | None = None  # (cells, 1, monomials), unless it is zero
    sources: Floats | None = None  # by cell of the mesh
    strengths: Floats | None = None  # the trace of K, by cell of the mesh

    def __post_init__(self) -> None:
        self._level, self._shape = self.level, (self.mesh.dimension,)

    def evaluate(self, coefficients: Floats, points: Floats, cells: Indices) -> Floats:
        """(rows, N): these polynomials at (d, N) points in cells of the mesh."""

        def rows(points: Floats, owners: Indices) -> dict[str, Floats]:
            return {"": values_in_cells(self.level, self.degree, coefficients.__getitem__, points, owners).T}

        return self._at(points.T, cells, rows)[""].T


# Several steps of a case ask for the same flow.
_FLOWS: WeakKeyDictionary[CellwiseSolution, Flow] = WeakKeyDictionary()


def check_flow(solution: Any) -> None:
    if not isinstance(solution, Solution | Flow) and getattr(solution, "_name", "") != "velocity":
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


def _darcy_velocity(solution: Solution) -> Floats:
    level, degree = solution._level, solution._degree
    if solution._diffusion is None:
        return solution._flux_coefficients(np.arange(level.n_cells))
    # K may be a Python function, which no store can hold. The projection is an order more accurate than the flux.
    moments = cell_moments(
        level,
        lambda x, cells: solution.flux(x.T, cells).T,
        degree,
        2 * degree + 3,
        components=level.dimension,
    )
    return with_moments(level, degree, moments)


def _darcy_divergence(solution: Solution) -> Floats | None:
    """f − cp, projected on the polynomials of the cells."""
    degree, moments = solution._degree, solution._cells.data.cells
    if (reaction := solution._reaction) is not None:
        taken = cell_moments(
            solution._level,
            lambda x, cells: reaction(x, cells) * solution(x.T, cells),
            degree,
            2 * degree + 1,
        )
        moments = moments - taken[:, : moments.shape[1]]
    return with_moments(solution._level, degree, moments[:, None]) if moments.any() else None


def as_flow(solution: Any) -> Flow:
    check_flow(solution)
    if isinstance(solution, Flow):
        return solution
    if solution not in _FLOWS:
        flow = partial(Flow, solution.mesh, solution._level, solution._degree)
        if isinstance(solution, Solution):
            _FLOWS[solution] = flow(
                _darcy_velocity(solution),
                solution.face_fluxes,
                _darcy_divergence(solution),
                solution.net_sources,
                np.einsum("caa->c", solution._coefficients.diffusion)[solution._numbers],
            )
        else:
            _FLOWS[solution] = flow(solution._coefficients_of_u, _viscous_fluxes(solution))
    return _FLOWS[solution]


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
        same = ("points", "face_nodes", "face_cells")
        if mesh is not solution.mesh and not all(
            np.array_equal(getattr(mesh, name), getattr(solution.mesh, name)) for name in same
        ):
            raise InputError(
                "The velocity was computed on another mesh. Solve both problems on one, such as the flow's "
                "solution.mesh.",
                "velocity",
            )
        self._flow = flow = as_flow(solution)
        self.divergence: CellFunction | None = (
            None if flow.divergence is None else partial(flow.evaluate, flow.divergence)
        )

    def __call__(self, points: Floats, cells: Indices) -> Floats:
        return self._flow.evaluate(self._flow.velocity, points, cells)

    def on_faces(self, level: Level) -> tuple[FaceFlows, tuple[str, ...]]:
        flow, sides = self._flow, other_sides(level)[0]
        fluxes, shares = flow.fluxes[level.mesh_faces], np.full((level.n_faces, 2), 0.5)
        sources = np.zeros(level.n_cells) if flow.sources is None else flow.sources[level.mesh_cells]
        if flow.strengths is not None:  # The side that conducts less knows the flux better.
            strengths = flow.strengths[level.mesh_cells[sides]]
            shares = strengths[:, ::-1] / strengths.sum(axis=1, keepdims=True)
        is_turned = level.mesh_cells[sides[:, 0]] != flow.mesh.face_cells[level.mesh_faces, 0]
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

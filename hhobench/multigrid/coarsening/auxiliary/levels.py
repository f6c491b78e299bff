"""The auxiliary coarse spaces of the finest level, each with the algebraic levels that solve it."""

from collections.abc import Sequence

import numpy as np

from hhobench.discretisation.assembly import FaceSpace, Operator
from hhobench.discretisation.vector_operator import VectorOperator
from hhobench.geometry.conductance import measure_conductances
from hhobench.geometry.level import Level
from hhobench.linalg.amg.aggregation import aggregate
from hhobench.linalg.amg.aggregation_on_ranks import aggregate_on_ranks
from hhobench.linalg.amg.levels import AlgebraicLevels, coarsen
from hhobench.linalg.amg.on_ranks import coarsen_on_ranks
from hhobench.linalg.blocks import BlockMatrix
from hhobench.multigrid.coarsening.auxiliary.cell_space import cell_space
from hhobench.multigrid.coarsening.auxiliary.on_ranks import across_border, cell_rows, share_vertices
from hhobench.multigrid.coarsening.auxiliary.vertex_space import vertex_numbers, vertex_space
from hhobench.multigrid.coarsening.interface import CoarseSteps, Start
from hhobench.multigrid.factorising import replicated_share
from hhobench.multigrid.interface import LevelEquation
from hhobench.multigrid.survey import Survey
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import anywhere, greatest, is_spread, least, rank, rank_count, total
from hhobench.runtime.steps import step

# For a strong coupling. The vertex matrix has positive entries too, and interpolates better from more neighbours.
_CELL_THRESHOLD, _VERTEX_THRESHOLD = 0.25, 0.12
# A level of displacements is factorised if that takes at most this many operations for each entry of the finest
# matrix, which is at most a quarter of the whole solve.
_FACTOR_BUDGET = 1000


def _cells_to_pin(level: Level, equation: LevelEquation) -> Indices:
    """The best conducting cell of each part that has no Dirichlet boundary."""
    parts = equation.floating_parts(level)
    floating = np.flatnonzero(parts)
    ranked = floating[np.argsort(-np.einsum("caa->c", equation.strengths[floating]), kind="stable")]
    numbers, firsts = np.unique(parts[ranked], return_index=True)
    if not is_spread():
        return ranked[firsts]
    strengths = np.zeros(greatest(int(parts.max())) + 1)
    strengths[numbers] = np.einsum("caa->c", equation.strengths[ranked[firsts]])
    holders = least(np.where(greatest(strengths) == strengths, rank(), rank_count()))
    return ranked[firsts[holders[numbers] == rank()]]


def _pin(matrix: BlockMatrix, rows: Indices, least: Floats) -> None:
    """Double these rows' diagonals, or raise them to ``least``, as for a lone cell whose row is zero.

    That makes a singular matrix definite, and keeps one of its solutions.
    """
    for row, bound in zip(rows, least, strict=True):
        first = matrix.pointers[row]
        entry = first + np.searchsorted(matrix.columns[first : matrix.pointers[row + 1]], row)
        matrix.values[entry] = max(2 * matrix.values[entry], bound)


def build_cell_levels(
    level: Level, equation: LevelEquation, space: FaceSpace, survey: Survey, degree: int
) -> AlgebraicLevels:
    conductances = survey.conductances or measure_conductances(level, equation.strengths)
    conductances = across_border(level, conductances) if is_spread() else conductances
    prolongation, matrix = cell_space(level, space, conductances, degree, equation.absorption(level))
    cells = _cells_to_pin(level, equation)
    _pin(matrix, cells, conductances.third[cells])
    if is_spread():
        return coarsen_on_ranks(
            prolongation, *cell_rows(level, conductances, prolongation, matrix), _CELL_THRESHOLD
        )
    return coarsen(prolongation, matrix, _CELL_THRESHOLD)


def build_vertex_levels(level: Level, equation: LevelEquation, operator: Operator) -> AlgebraicLevels:
    numbers = vertex_numbers(level)
    halo = share_vertices(level, numbers) if is_spread() else None
    prolongation, matrix, points = vertex_space(level, operator, numbers)
    # Each side of the border adds half of what is prolonged to it.
    prolongation.values[prolongation.starts[level.n_free - len(level.border)] :] /= 2
    if isinstance(operator, VectorOperator) and anywhere(len(points)):
        entries = total(operator.matrix.entries)
        budget = _FACTOR_BUDGET * entries * replicated_share()
        if not halo:
            return aggregate(prolongation, matrix, points, budget)
        points, halo = points[: halo.size], halo.by_component(level.dimension)
        rows = halo.summed_rows(matrix.to_scipy())
        return aggregate_on_ranks(prolongation, halo, rows, points, budget, entries / rank_count())
    faces = level.cell_faces[level.cell_offsets[_cells_to_pin(level, equation)]]
    firsts = prolongation.pointers[faces]
    vertices = prolongation.columns[firsts[firsts < prolongation.pointers[faces + 1]]]
    _pin(matrix, vertices, np.zeros(len(vertices)))
    if halo:
        return coarsen_on_ranks(prolongation, halo, halo.summed_rows(matrix.to_scipy()), _VERTEX_THRESHOLD)
    return coarsen(prolongation, matrix, _VERTEX_THRESHOLD)


def auxiliary_steps(start: Start) -> CoarseSteps:
    finest, names, spaces = (start.finest, start.equation), start.settings.coarse_space.split("-"), []
    if "cell" in names:
        degree = start.settings.coarse_degree
        spaces.append(
            step("cell_levels", build_cell_levels, *finest, start.space, start.survey, degree=degree)
        )
    if "vertex" in names:
        spaces.append(step("vertex_levels", build_vertex_levels, *finest, start.operator))
    return CoarseSteps(auxiliary=spaces)


def cell_groups(level: Level, prolongations: Sequence[BlockMatrix], by_cell: bool) -> list[Indices]:
    """For an auxiliary space and each level below it, a label for each cell of the mesh.

    It stands for the coarse unknown that the cell follows most. The cells that follow none share one label.
    Unless the space has its unknowns ``by_cell``, a cell follows its first face.
    """
    unknowns: Indices = np.argsort(level.mesh_cells)
    groups = []
    if by_cell:
        groups.append(unknowns)
    else:
        faces = level.cell_faces[level.cell_offsets[unknowns]]
        unknowns = prolongations[0].row_offsets[np.minimum(faces, level.n_free)]
    for prolongation in prolongations[by_cell:]:
        weights = prolongation.to_scipy()[:, :: prolongation.run]
        heaviest = prolongation.run * weights.argmax(axis=1) if weights.nnz else -1
        unknowns = np.append(np.where(np.diff(weights.indptr) > 0, heaviest, -1), -1)[unknowns]
        groups.append(np.unique(unknowns, return_inverse=True)[1])
    return groups

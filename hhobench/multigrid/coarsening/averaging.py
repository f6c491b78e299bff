"""The factor of a polynomial level's prolongation that leads from the coarse cells to the fine faces."""

import numpy as np

from hhobench.discretisation.assembly import FaceSpace
from hhobench.discretisation.periodic import Identification
from hhobench.geometry.border import beyond
from hhobench.geometry.level import Level
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.conversion import by_component
from hhobench.multigrid.coarsening.projection import projection_matrix
from hhobench.multigrid.interface import LevelEquation
from hhobench.multigrid.transfer import averaging_weights
from hhobench.runtime.arrays import Floats, Indices, take_lists


def _scale_on_robin_faces(matrix: BlockMatrix, fine: Level, equation: LevelEquation) -> None:
    """A coarse polynomial does not vanish where a large Robin coefficient α holds u near zero, which α makes costly.

    So the value on a Robin face is scaled by t / (t + α), with t the conductance of its cell. That leaves a Neumann
    face as it is, and gives a Dirichlet face nothing.
    """
    absorption = equation.absorption(fine)
    if absorption is None or not len(faces := np.flatnonzero(absorption.faces)):
        return
    cells = fine.face_cells[faces, 0]
    conductances = (
        np.einsum("caa->c", equation.strengths[cells]) * fine.areas[faces] ** 2 / fine.volumes[cells]
    )
    offsets, entries = take_lists(matrix.starts, faces)
    matrix.values[entries] *= np.repeat(
        conductances / (conductances + absorption.faces[faces]), np.diff(offsets)
    )


def scale_on_border(matrix: BlockMatrix, fine: Level, weights: Floats) -> None:
    """Leave this side's share of the average, which has these ``weights``."""
    starts = matrix.starts[matrix.n_rows - len(weights) :]
    matrix.values[starts[0] : starts[-1]] *= np.repeat(
        weights / (weights + beyond(fine, weights)), np.diff(starts)
    )


def averaging(
    fine: Level,
    equation: LevelEquation,
    space: FaceSpace,
    sides: Indices,
    coarse: Level,
    strengths: Floats,
    degree: int,
    quick: bool = False,
) -> BlockMatrix:
    """`projection_matrix` on each component. ``equation`` is the fine level's, and ``strengths`` the coarse's.

    ``sides`` covers the periodic images too.
    """
    count, offsets = equation.components, space.face_offsets[: len(sides) + 1]
    scalar = offsets if count == 1 else offsets // count
    matrix = projection_matrix(fine, space.scheme, scalar, sides, coarse, strengths, degree, quick)
    _scale_on_robin_faces(matrix, fine, equation)
    weights = averaging_weights(coarse, strengths)[
        sides[fine.n_free - len(fine.periods) - len(fine.border) :, 0]
    ]
    if len(fine.border):
        scale_on_border(matrix, fine, weights)
    return Identification(fine, space, count).averaged(by_component(matrix, count), weights)

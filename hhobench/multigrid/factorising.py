"""Factorising a level's system, and whether that is cheaper than a cycle on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from hhobench.geometry.curves import curved_face_flags
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import coupled_cells, paired_faces
from hhobench.linalg.border import Border
from hhobench.linalg.conversion import from_scipy
from hhobench.linalg.direct.analysis import (
    Analysis,
    analyse_cells,
    analyse_matrix,
    factorise,
    first_separator,
)
from hhobench.linalg.direct.dissection import Dissection
from hhobench.linalg.direct.factorisation import peak_bytes
from hhobench.linalg.gathering import Gathering, global_numbers
from hhobench.linalg.krylov import Preconditioner
from hhobench.linalg.null_space import NullSpace
from hhobench.multigrid.interface import Grid, LevelEquation
from hhobench.multigrid.survey import Survey
from hhobench.runtime.arrays import Indices, offsets_of, owners_of
from hhobench.runtime.ranks import alone

# Times are predicted for one core of the machine of docs/performance.md. They are counts, never readings of a clock,
# so a case makes the same choice everywhere.
_OPERATIONS_PER_SECOND = 60e9
_LEAST_PER_FACE = 0.8e-6  # seconds
_LEAST_CUBES = 6  # operations, over the cube of the first separator's unknowns. Compact bodies take 7 to 15.
_FRESH_BYTE = 0.3e-9  # seconds, for the system to provide memory
_SOLVES_PER_ENTRY = 30e-9  # seconds, for the twenty or so solves with a coarsest level's factor
_LEAST_SAVING = 0.02  # seconds. A smaller problem keeps its levels, which users may want to look at.
# The factors may take this many bytes, plus this many times the matrix's, which is about what a multigrid takes.
_SPARE_BYTES, _MATRIX_COPIES = 1e9, 3
# A curved face has at most about this many times the unknowns of a flat one, by dimension.
_CURVED_UNKNOWNS = {2: 2, 3: 3}


@dataclass(frozen=True, eq=False)
class FactorPlan:
    """Empty unless the finest system is to be factorised."""

    dissection: Dissection | None = None
    memory: int = 0  # in bytes


def predicted_seconds(analysis: Analysis, is_symmetric: bool) -> float:
    return float(analysis.tree.costs.sum()) * (2 - is_symmetric) / _OPERATIONS_PER_SECOND


def predicted_bytes(analysis: Analysis, is_symmetric: bool) -> int:
    return peak_bytes(analysis.tree) * (2 - is_symmetric)


def matrix_entries(level: Level, block: int) -> int:
    faces = coupled_cells(level)
    return block**2 * (int(np.square(np.bincount(faces[faces >= 0])).sum()) - len(faces))


def relative_sizes(level: Level) -> Indices:
    """About the unknowns of each free face, over those of a flat one."""
    return np.where(
        (curved_face_flags(level) & ~level.flat)[: level.n_free], _CURVED_UNKNOWNS[level.dimension], 1
    )


def curved_growth(level: Level) -> float:
    """The factor by which curved faces enlarge the matrix."""
    if not len(level.facet_bulges) or not len(faces := coupled_cells(level)):
        return 1.0
    cells, sizes = faces[faces >= 0], relative_sizes(level)[np.nonzero(faces >= 0)[0]]
    return float(np.square(np.bincount(cells, sizes)).sum() / np.square(np.bincount(cells)).sum())


def affordable_faces(levels: Sequence[Level], block: int, seconds: float) -> int:
    """Those of the finest of these levels that can be factorised, and solved in each cycle, in this time."""
    found = 0
    for level in reversed(levels):
        if (spare := seconds - _LEAST_PER_FACE * level.n_free) < _SOLVES_PER_ENTRY * matrix_entries(
            level, block
        ) / 2:
            break
        analysis = analyse_cells(coupled_cells(level), level.centres, block * np.arange(level.n_free + 1))
        if predicted_seconds(analysis, True) + _SOLVES_PER_ENTRY * analysis.tree.entries > spare:
            break
        found = level.n_free
    return found


def plan_factorisation(level: Level, equation: LevelEquation, survey: Survey, degree: int) -> FactorPlan:
    """For a case that leaves the method open."""
    preset, faces = equation.model.preset, coupled_cells(level)
    block = preset.unknowns(degree, level.dimension)[0] * equation.components
    if not len(faces) or not (rates := preset.multigrid_seconds(level, survey)):
        return FactorPlan()
    entries = matrix_entries(level, block) * curved_growth(level)
    allowed = rates[0] * len(faces) + rates[1] * entries - _LEAST_SAVING
    # Two bounds on the factorisation's cost spare most problems the analysis. One plane cut gives the second.
    spare = (allowed - _LEAST_PER_FACE * len(faces)) * _OPERATIONS_PER_SECOND
    if spare <= 0 or _LEAST_CUBES * (block * first_separator(faces, level.centres)) ** 3 > spare:
        return FactorPlan()
    analysis = analyse_cells(faces, level.centres, block * offsets_of(relative_sizes(level)))
    memory = predicted_bytes(analysis, equation.symmetric)
    fits = memory <= _SPARE_BYTES + _MATRIX_COPIES * 8 * entries
    is_cheaper = predicted_seconds(analysis, equation.symmetric) + _FRESH_BYTE * memory <= allowed
    return FactorPlan(analysis.dissection, memory) if fits and is_cheaper else FactorPlan()


def analyse(grid: Grid, dissection: Dissection | None = None) -> Analysis:
    level, _, operator, _ = grid
    faces, offsets = coupled_cells(level), operator.face_offsets[: level.n_free + 1]
    if grid.pressures is None:
        return analyse_cells(faces, level.centres, offsets, dissection=dissection)
    is_partial = operator.partly_fixed.numbers[: level.n_free] >= 0  # type: ignore[attr-defined]
    firsts = paired_faces(level)[0]
    is_partial[firsts] = faces[firsts, 1] < 0  # What leaves a cell there enters it again.
    return analyse_cells(faces, level.centres, offsets, grid.pressures.per_cell, ~is_partial, dissection)


def _gathered_solver(grid: Grid, border: Border, null_space: NullSpace) -> Preconditioner:
    """Each rank factorises the whole matrix."""
    level, local = grid.level, grid.operator.matrix
    gathering, faces = (
        Gathering(global_numbers(border, local.shape[0]), border.copies),
        owners_of(local.row_offsets),
    )
    is_first = np.arange(len(faces)) == local.row_offsets[faces]
    places = gathering.vector(np.column_stack([is_first, level.centres[level.face_cells[faces, 0]]]))
    whole, null_space = gathering.matrix(local.to_scipy()), gathering.null_space(null_space)
    with alone():
        offsets = np.append(np.flatnonzero(places[:, 0]), gathering.size)
        matrix, diagonal = (
            from_scipy(whole, offsets, offsets, square=True),
            csr_array(diags_array(whole.diagonal())),
        )
        pins = null_space.pinned(diagonal) - diagonal
        solver = null_space.around(factorise(analyse_matrix(matrix, places[offsets[:-1], 1:]), matrix, pins))
    return gathering.around(solver)


def direct_solver(grid: Grid, analysis: Analysis) -> Preconditioner:
    null_space = grid.equation.null_space(grid.level, grid.operator)
    if grid.operator.border:
        return _gathered_solver(grid, grid.operator.border, null_space)
    return null_space.around(pinned_factors(grid, analysis, null_space))


def pinned_factors(grid: Grid, analysis: Analysis, null_space: Any) -> Preconditioner:
    """Those of the system, made regular if it is singular."""
    (_, equation, operator, _), pins = grid, None
    if null_space.is_singular:
        sizes = np.zeros(operator.system.shape[0])
        sizes[: operator.matrix.shape[0]] = operator.matrix.diagonal()
        diagonal = csr_array(diags_array(sizes))
        pins = null_space.pinned(diagonal) - diagonal
    return factorise(analysis, operator.system, pins, equation.symmetric)

"""Factorising a level's system, and whether that is cheaper than a cycle on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from hhobench.geometry.border import beyond, border_faces, free_faces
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
from hhobench.linalg.halo import first_numbers
from hhobench.linalg.krylov import Preconditioner
from hhobench.linalg.mixed import MixedMatrix, SystemMatrix, face_unknowns
from hhobench.multigrid.interface import Grid, LevelEquation
from hhobench.multigrid.survey import Survey
from hhobench.runtime.arrays import Floats, Indices, offsets_of
from hhobench.runtime.ranks import alone, is_spread, rank, rank_count, stacked, total

# Times are predicted for one core of the machine of docs/performance.md. They are counts, never readings of a clock,
# so a case makes the same choice everywhere.
_OPERATIONS_PER_SECOND = 60e9
_LEAST_PER_FACE = 0.8e-6  # seconds
_LEAST_CUBES = 6  # operations, over the cube of the first separator's unknowns. Compact bodies take 7 to 15.
_FRESH_BYTE = 0.8e-9  # seconds, for the system to provide memory. Virtual machines take 0.3e-9 to 3e-9.
_SOLVES_PER_ENTRY = 30e-9  # seconds, for the twenty or so solves with a coarsest level's factor
_LATER_SHARE = 0.2  # of the multigrid's set-up and first solve, for each later step in time
_LEAST_SAVING = 0.02  # seconds. A smaller problem keeps its levels, which users may want to look at.
# The factors may take this many bytes, plus this many times the matrix's, which is about what a multigrid takes.
_SPARE_BYTES, _MATRIX_COPIES = 1e9, 3
# Work that every rank repeats keeps the size that it has on one rank, up to this many ranks.
_MOST_REPEATS = 8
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


def replicated_share() -> float:
    """The factor on one rank's budget for a factorisation that every rank makes."""
    return min(_MOST_REPEATS / rank_count(), 1.0)


def _on_own_faces(level: Level, values: Any) -> Any:
    """All ranks' rows of an array by free face, in the order of `global_numbers`."""
    return stacked(np.delete(values, border_faces(level)[level.border < rank()], axis=0))


def _whole_graph(level: Level) -> tuple[Indices, Floats]:
    """The `coupled_cells` and the cells' centres, of all ranks together."""
    if not is_spread():
        return coupled_cells(level), level.centres
    cells, border = coupled_cells(level), border_faces(level)
    cells = np.where(cells < 0, -1, cells + first_numbers(level.n_cells)[rank()]).astype(np.int32)
    cells[border, 1] = beyond(level, cells[border, 0])
    return _on_own_faces(level, cells), stacked(level.centres)


def affordable_faces(levels: Sequence[Level], block: int, seconds: float) -> int:
    """Those of the finest of these levels that can be factorised, and solved in each cycle, in this time."""
    found = 0
    for level in reversed(levels):
        faces = free_faces(level)
        spare = replicated_share() * seconds - _LEAST_PER_FACE * faces
        if spare < _SOLVES_PER_ENTRY * total(matrix_entries(level, block)) / 2:
            break
        analysis = analyse_cells(*_whole_graph(level), block * np.arange(faces + 1))
        if predicted_seconds(analysis, True) + _SOLVES_PER_ENTRY * analysis.tree.entries > spare:
            break
        found = faces
    return found


def plan_factorisation(
    level: Level, equation: LevelEquation, survey: Survey, degree: int, solves: int = 1
) -> FactorPlan:
    """For a case that leaves the method open. On several ranks it sums the pieces' costs, which is a lower bound."""
    preset, faces = equation.preset, coupled_cells(level)
    block = preset.unknowns(degree, level.dimension)[0] * equation.components
    if not total(len(faces)) or not (rates := preset.multigrid_seconds(level, survey)):
        return FactorPlan()
    count, entries = total(len(faces)), total(matrix_entries(level, block) * curved_growth(level))
    allowed = (rates[0] * count + rates[1] * entries) * (1 + _LATER_SHARE * (solves - 1)) - _LEAST_SAVING
    # Two bounds on the factorisation's cost spare most problems the analysis. One plane cut gives the second.
    spare = (allowed - _LEAST_PER_FACE * count) * _OPERATIONS_PER_SECOND
    if spare <= 0 or _LEAST_CUBES * total(float(block * first_separator(faces, level.centres)) ** 3) > spare:
        return FactorPlan()
    analysis = analyse_cells(faces, level.centres, block * offsets_of(relative_sizes(level)))
    memory = total(predicted_bytes(analysis, equation.symmetric))
    fits = memory <= _SPARE_BYTES + _MATRIX_COPIES * 8 * entries
    later = (solves - 1) * _SOLVES_PER_ENTRY / 20 * analysis.tree.entries
    is_cheaper = (
        total(predicted_seconds(analysis, equation.symmetric) + later) + _FRESH_BYTE * memory <= allowed
    )
    return FactorPlan(analysis.dissection, memory) if fits and is_cheaper else FactorPlan()


def analyse(grid: Grid, dissection: Dissection | None = None) -> Analysis:
    """Of the whole level, also on several ranks."""
    level, _, operator, _ = grid
    faces, centres = _whole_graph(level)
    offsets = offsets_of(_on_own_faces(level, np.diff(operator.face_offsets[: level.n_free + 1])))
    if grid.pressures is None:
        return analyse_cells(faces, centres, offsets, dissection=dissection)
    is_partial = _on_own_faces(level, operator.partly_fixed.numbers[: level.n_free] >= 0)  # type: ignore[attr-defined]
    firsts = paired_faces(level)[0]
    is_partial[firsts] = faces[firsts, 1] < 0  # What leaves a cell there enters it again.
    return analyse_cells(faces, centres, offsets, grid.pressures.per_cell, ~is_partial, dissection)


def _gathered_system(grid: Grid, border: Border) -> tuple[Gathering, SystemMatrix]:
    """The whole level's system, in which all ranks' faces come before their pressures."""
    level, matrix, pressures = grid.level, grid.operator.matrix, grid.pressures
    offsets = offsets_of(_on_own_faces(level, np.diff(matrix.row_offsets)))
    numbers, n = global_numbers(border, matrix.shape[0]), int(offsets[-1])
    if pressures is None:
        gathering = Gathering(numbers, border.copies)
        return gathering, from_scipy(gathering.matrix(matrix.to_scipy()), offsets, offsets, square=True)
    firsts = first_numbers(count := pressures.divergence.shape[0])
    gathering = Gathering(np.append(numbers, n + firsts[rank()] + np.arange(count)), border.copies)
    whole = gathering.matrix(MixedMatrix(matrix, pressures.divergence, pressures.compliance).to_scipy())
    cells = np.arange(0, firsts[-1] + 1, pressures.per_cell)
    return gathering, MixedMatrix(
        from_scipy(whole[:n, :n], offsets, offsets, square=True),
        from_scipy(whole[n:, :n], cells, offsets),
        from_scipy(-whole[n:, n:], cells, cells, square=True),
    )


def direct_solver(grid: Grid, analysis: Analysis | None) -> Preconditioner:
    """Without an ``analysis``, the matrix may have any pattern. On several ranks, each factorises the whole of it."""
    null_space, symmetric = grid.equation.null_space(grid.level, grid.operator), grid.equation.symmetric
    if not grid.operator.border:
        return null_space.around(_pinned_factors(grid.operator.system, analysis, null_space, symmetric))
    gathering, system = _gathered_system(grid, grid.operator.border)
    null_space = gathering.null_space(null_space)
    with alone():
        solver = null_space.around(_pinned_factors(system, analysis, null_space, symmetric))
    return gathering.around(solver)


def _pinned_factors(
    system: Any, analysis: Analysis | None, null_space: Any, symmetric: bool
) -> Preconditioner:
    pins = None
    if null_space.is_singular:
        sizes = np.zeros(system.shape[0])
        sizes[: face_unknowns(system)] = getattr(system, "primal", system).diagonal()
        diagonal = csr_array(diags_array(sizes))
        pins = null_space.pinned(diagonal) - diagonal
    return factorise(analysis or analyse_matrix(system), system, pins, symmetric)


def pinned_factors(grid: Grid, analysis: Analysis, null_space: Any) -> Preconditioner:
    """Those of the system, made regular if it is singular."""
    return _pinned_factors(grid.operator.system, analysis, null_space, grid.equation.symmetric)

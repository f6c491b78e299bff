"""The matrices and the solution of a spread case. Each rank stores its own part, and none needs the whole."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hhobench.linalg.border import SharedMatrix
from hhobench.linalg.halo import RowMatrix, first_numbers, scalar_blocks
from hhobench.linalg.mixed import face_unknowns
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import rank
from hhobench.store.artefacts import read_item
from hhobench.store.store import Store

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Term(NamedTuple):
    """A level's matrix is the sum of all ranks' terms."""

    matrix: Any
    rows: Indices  # the number of each in the whole level
    columns: Indices


class RankPart(NamedTuple):
    cells: Indices  # the number of each in the whole mesh
    centres: Floats
    values: Floats  # of the solution, at the centres
    numbers: Indices  # of the unknowns, in the whole system. Those on a border are on two ranks.
    unknowns: Floats
    rhs: Floats
    levels: list[list[Term]]


def _numbers(matrix: SharedMatrix) -> Indices:
    """Rank by rank, the faces' unknowns, and then any pressures."""
    copies, size = matrix.border.copies, matrix.shape[0]
    own = np.delete(np.arange(size), copies)
    faces, pressures = np.split(own, [face_unknowns(matrix)])
    numbers, firsts = np.zeros(size, np.int64), first_numbers(len(faces))
    numbers[faces] = firsts[rank()] + np.arange(len(faces))
    numbers[pressures] = firsts[-1] + first_numbers(len(pressures))[rank()] + np.arange(len(pressures))
    return matrix.border.agree(numbers)  # type: ignore[arg-type, return-value]


def _terms(matrix: Any) -> list[Term]:
    if isinstance(matrix, SharedMatrix):
        return [Term(matrix.local, numbers := _numbers(matrix), numbers)]
    if isinstance(matrix, RowMatrix):
        own, ghosts = np.split(matrix.halo.numbers, [matrix.halo.size])
        terms = [Term(matrix.own, own, own)] if len(own) else []
        if matrix.outer.nnz:
            terms.append(Term(scalar_blocks(matrix.outer), own[matrix.outer_rows], ghosts))
        return terms
    numbers = np.arange(matrix.shape[0])  # Each rank has this level whole.
    return [Term(matrix, numbers, numbers)] * (rank() == 0)


def part_of(solver: Any, solution: Any) -> RankPart:
    """All the ranks call this."""
    levels = list(map(_terms, (solver._system.multigrid or solver)._levels.matrices))
    mesh, centres = solution.mesh, solution.centres
    own = np.arange(mesh.n_cells)
    cells, values = mesh.piece.cells if mesh.piece else own, solution(centres, own)
    return RankPart(cells, centres, values, levels[0][0].rows, solution.unknowns, solver._load.rhs, levels)


def summed_matrix(store: Store, names: tuple[str, ...], level: int) -> "csr_array | None":
    """From each rank's artefact, or None if one is missing."""
    from scipy.sparse import coo_array, csr_array

    entries = []
    for name in names:
        if (terms := read_item(store, name, "levels", level - 1)) is None:
            return None
        for term in terms:
            local = coo_array(term.matrix.to_scipy())
            entries.append((local.data, term.rows[local.row], term.columns[local.col], term.rows))
    values, rows, columns, numbers = map(np.concatenate, zip(*entries, strict=True))
    return csr_array((values, (rows, columns)), shape=(int(numbers.max(initial=-1)) + 1,) * 2)

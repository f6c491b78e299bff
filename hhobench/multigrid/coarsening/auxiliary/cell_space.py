"""An auxiliary coarse space of polynomials in the cells, with a two-point operator.

Every cell has a constant. A 3D cell that conducts far less along one axis than along the other two also has the
Legendre polynomials of degree 1 to k in that coordinate, because they too can be nearly free of energy.

Each mode is treated apart from the others. With v_T the projection of cell T's mode on a face, and t_T its
conductance, the amplitudes c give the face (t_1 c_1 v_1 + t_2 c_2 v_2) / (t_1 + t_2), and cost the energy

    t_1 t_2 / (t_1 + t_2) |c_1 v_1 - c_2 v_2|² / |F|.

For the constants this is the finite-volume matrix, an M-matrix on any mesh and for any K. A reaction adds
∫ c to the diagonal of each mode. Beyond a Robin face lies a cell with the value 0 and the conductance ∫ α.
"""

import math
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.absorption import Absorption
from hhobench.discretisation.assembly import FaceSpace
from hhobench.discretisation.data import constant_function
from hhobench.discretisation.face_basis import fill_basis
from hhobench.discretisation.face_rule import FaceScratch, FaceTables, face_anchor, face_scratch, face_tables
from hhobench.geometry.conductance import SKEWED, Conductances
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import joined, paired_faces
from hhobench.linalg.amg.sparse import Sparse, as_blocks, empty_sparse
from hhobench.linalg.blocks import BlockMatrix, GeneralRows, zero_matrix
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.triples import dot, minus, plus_scaled, triple

# A cell has higher modes if its least energy along an axis is below this share of the next.
_WEAK_AXIS = 0.25
_PENALTY = 1.5  # times the stabilisation, because the two-point conductances are in series with it too


class _Modes(NamedTuple):
    """The constant of cell T is unknown T. Its mode m ≥ 1 is unknown ``higher[T] + (m - 1) * n_higher``."""

    higher: Indices  # (cells + 1,), and -1 where there are none; the last entry stands for the boundary
    n_higher: int  # the cells with higher modes
    degree: int
    constant: Floats  # the coefficients of the function 1 on the free faces
    offsets: Indices  # of each face's coefficients
    energies: Floats  # (faces, degree + 1, 3): a face's terms for its first cell, its second, and the two


@inlined
def _unknown(modes: _Modes, cell: int, mode: int) -> int:
    """-1 if the cell lacks this mode."""
    if mode == 0 or cell < 0:
        return cell
    return modes.higher[cell] + (mode - 1) * modes.n_higher if modes.higher[cell] >= 0 else -1


@inlined
def _project_modes(
    level: Level,
    axes: Floats,
    face: int,
    cell: int,
    is_second: bool,
    on_face: FaceScratch,
    count: int,
    size: int,
    traces: Floats,
) -> None:
    """traces[m] = the face's coefficients of the cell's Legendre polynomial m, whose mean square is 1."""
    shift, axis = minus(face_anchor(level, face), triple(level.centres, cell)), triple(axes, cell)
    pair = face - level.n_free + len(level.periods)
    if is_second and pair >= 0:  # The cell lies at the face's periodic image.
        shift = plus_scaled(shift, triple(level.periods, pair), 1.0)
    for mode in range(len(traces)):
        for i in range(size):
            traces[mode, i] = 0.0
    for q in range(count):
        position = plus_scaled(shift, (on_face.rule[0, q], on_face.rule[1, q], on_face.rule[2, q]), 1.0)
        x, before, value = dot(axis, position) / math.sqrt(3), 0.0, 1.0
        for mode in range(len(traces)):
            for i in range(size):
                traces[mode, i] += math.sqrt(2 * mode + 1) * value * on_face.basis[q, i]
            before, value = value, ((2 * mode + 1) * x * value - mode * before) / (mode + 1)


@inlined
def _remove_mean(traces: Floats, size: int) -> float:
    """Take the face's mean out of the last mode, and return the integral of its square."""
    overlap, area = 0.0, 1e-300
    for i in range(size):
        overlap, area = overlap + traces[0, i] * traces[-1, i], area + traces[0, i] ** 2
    for i in range(size):
        traces[-1, i] -= overlap / area * traces[0, i]
    return overlap**2 / area


@lean_kernel
def _visit_faces(
    level: Level,
    face_cells: Indices,
    tables: FaceTables,
    conductances: Conductances,
    modes: _Modes,
    scratch: tuple[FaceScratch, Floats],
    rows: GeneralRows,
    start: int,
    stop: int,
) -> None:
    """Fill the prolongation's ``rows`` and ``modes.energies``. ``traces`` is (2 cells, modes, coefficients).

    ``face_cells`` are those of the `joined` level, which would give a periodic face another basis.
    """
    on_face, traces = scratch
    for face in range(start, stop):
        cells, free = face_cells[face], face < level.n_free
        t = conductances.through[face, 0], conductances.through[face, 1]
        series = t[0] * t[1] / (t[0] + t[1]) if free else t[0]
        energies, size = modes.energies[face], modes.offsets[face + 1] - modes.offsets[face]
        energies[0, 0], energies[0, 1], energies[0, 2] = series, series, -series
        has_higher = modes.higher[cells[0]] >= 0 or modes.higher[cells[1]] >= 0
        count = fill_basis(level, tables, face, on_face)[0] if has_higher else 0
        for side in range(2):
            if modes.higher[cells[side]] >= 0:
                _project_modes(
                    level,
                    conductances.weakest_axis,
                    face,
                    cells[side],
                    side == 1,
                    on_face,
                    count,
                    size,
                    traces[side],
                )
                # Only the stabilisation ties the mode of degree k to the faces' means, and it is weaker than t.
                weight = conductances.normal[face, side] / level.diameters[cells[side]]
                energies[modes.degree, side] = weight * _remove_mean(traces[side], size)
            for i in range(size if free else 0):
                traces[side, 0, i] = modes.constant[modes.offsets[face] + i]
        for mode in range(1, modes.degree + 1 if has_higher else 0):
            for i in range(size):
                first, second = traces[0, mode, i], traces[1, mode, i]
                energies[mode, 0] += series / level.areas[face] * first * first
                energies[mode, 1] += series / level.areas[face] * second * second
                energies[mode, 2] -= series / level.areas[face] * first * second
        if not free:
            continue
        pointer, position = rows.pointers[face], rows.starts[face]
        for mode in range(modes.degree + 1 if has_higher else 1):
            for turn in range(2):
                side = turn if cells[0] < cells[1] else 1 - turn
                column = _unknown(modes, cells[side], mode)
                if column >= 0:
                    rows.columns[pointer] = column
                    for i in range(size):
                        rows.values[position + i] = t[side] / (t[0] + t[1]) * traces[side, mode, i]
                    pointer, position = pointer + 1, position + size


@lean_kernel
def _assemble(level: Level, along: Floats, modes: _Modes, out: Sparse) -> None:
    """Sum the faces' energies cell by cell. Each row starts with its diagonal."""
    end = 0
    for mode in range(modes.degree + 1):
        for cell in range(len(level.volumes)):
            row = _unknown(modes, cell, mode)
            if row < 0:
                continue
            first, end = end, end + 1
            # The energy of the mode's own gradient. At degree k the stabilisation's term stands in for it.
            own = along[cell, 0] * mode * (mode + 1) * (2 * mode + 1) / 6 if mode < modes.degree else 0.0
            out.columns[first], out.values[first] = row, own
            for face in level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]:
                side = int(level.face_cells[face, 0] != cell)
                out.values[first] += modes.energies[face, mode, side]
                column = _unknown(modes, level.face_cells[face, 1 - side], mode)
                if column >= 0:
                    # Two cells may share several faces.
                    out.columns[end], out.values[end], place = column, 0.0, first
                    while out.columns[place] != column:
                        place += 1
                    out.values[place] += modes.energies[face, mode, 2]
                    end += place == end
            out.pointers[row + 1] = end


def _through_penalty(level: Level, conductances: Conductances, absorption: Absorption) -> Floats:
    """At degree 0 only the stabilisation ties a cell to the mean of its faces, in series with the reaction."""
    inside = level.face_cells >= 0
    sums = np.bincount(level.face_cells[inside], (conductances.normal * level.areas[:, None])[inside])
    return absorption.cells / (1 + absorption.cells * level.diameters / (_PENALTY * sums))


def _across_periods(level: Level, conductances: Conductances) -> Conductances:
    """On a `joined` level. An image conducts nothing, and what it did is the second side of its first face."""
    firsts, images = paired_faces(level)
    through, normal = conductances.through.copy(), conductances.normal.copy()
    for sides in (through, normal):
        sides[firsts, 1], sides[images] = sides[images, 0] * (level.face_cells[firsts, 1] >= 0), 0.0
    return conductances._replace(through=through, normal=normal)


def cell_space(
    level: Level,
    space: FaceSpace,
    conductances: Conductances,
    degree: int,
    absorption: Absorption | None = None,
) -> tuple[BlockMatrix, BlockMatrix]:
    """The prolongation to the faces, and the two-point matrix, for modes up to ``degree``."""
    along, graph = conductances.along, joined(level)
    if len(level.periods):
        conductances = _across_periods(graph, conductances)
    if absorption is not None:
        conductances = conductances._replace(
            through=conductances.through + np.outer(absorption.faces, (0, 1))
        )
    # On a skewed cell the two-point energy of a higher mode can be far too low, and its correction overshoots.
    has_higher = (along[:, 0] < _WEAK_AXIS * along[:, 1]) & (conductances.skewness <= SKEWED)
    has_higher &= level.dimension == 3 and degree > 0
    count = int(np.count_nonzero(has_higher))
    degree, higher = degree if count else 0, np.full(level.n_cells + 1, -1)
    higher[:-1][has_higher] = level.n_cells + np.arange(count)
    constant = constant_function(level, space.scheme, space.face_offsets)
    energies = np.zeros((level.n_faces, degree + 1, 3))
    modes = _Modes(higher, count, degree, constant, space.face_offsets, energies)

    size = level.n_cells + degree * count
    per_cell = np.append(1 + degree * has_higher, 0)
    widths = per_cell[graph.face_cells[: level.n_free, 0]] + per_cell[graph.face_cells[: level.n_free, 1]]
    prolongation = zero_matrix(space.face_offsets[: level.n_free + 1], np.arange(size + 1), widths)
    tables = face_tables(space.scheme, level.dimension)

    def visit(start: int, stop: int) -> None:
        on_face = face_scratch(level, space.scheme)
        scratch = on_face, np.zeros((2, degree + 1, on_face.basis.shape[1]))
        _visit_faces(
            level, graph.face_cells, tables, conductances, modes, scratch, prolongation.general, start, stop
        )

    in_ranges(visit, level.n_faces, 10_000)
    matrix = empty_sparse(size, size + (degree + 1) * len(level.cell_faces) + 1)
    _assemble(graph, along, modes, matrix)
    if absorption is not None:
        absorbed = (
            absorption.cells if space.scheme.degree else _through_penalty(graph, conductances, absorption)
        )
        by_unknown = np.concatenate([absorbed, *[absorbed[has_higher]] * degree])
        matrix.values[matrix.pointers[:size]] += by_unknown
    return prolongation, as_blocks(matrix, size)

"""Dense linear maps, one for each cell, from its own and its faces' unknowns.

As in `discretisation/cell_equations.py`, a cell first subtracts its mean value a, so that an offset in u is never
multiplied by a large conductance. A map has columns for

    mass · (own − a) + load,    a,    λ − a,    a again, for a change of λ alone.
"""

from typing import NamedTuple

import numpy as np

from hhobench.discretisation.assembly import CELLS_PER_THREAD
from hhobench.runtime.arrays import Floats, Indices, aligned_zeros, as_index, offsets_of, take_lists
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WHOLE_VECTOR, WIDTH, fill, fma, load, load_flat, padded, prefetch, store
from hhobench.runtime.threads import in_ranges

NONE, NO_LOADS = np.zeros(0), np.zeros((0, 0))
_AHEAD = 2  # cells


class CellUnknowns(NamedTuple):
    """What the maps of a level share. A cell's own basis is orthonormal, so its first function is the constant."""

    offsets: Indices  # (cells + 1,), into ``places``
    places: Indices  # of each cell's face unknowns
    constant: Floats  # the function 1, on all faces
    own_constant: Floats  # (cells,): its first coefficient in each cell
    widest: int  # the most face unknowns of a cell


class CellMaps(NamedTuple):
    """The first rows of a map stay in its cell. Each of the others has a place in a vector, which no other has."""

    masses: Floats  # (cells, own, own), or (cells, 1, 1) for multiples of the identity
    starts: Indices  # (cells + 1,), into ``values``, of the columns before λ
    values: Floats  # column by column, with WIDTH zeros at the end
    offsets: Indices  # (cells + 1,), into ``places``
    places: Indices
    # Of the other columns. They are kept apart, so that a change of λ reads one stream.
    face_starts: Indices = np.zeros(0, np.int64)


def empty_maps(unknowns: CellUnknowns, masses: Floats, own: int, staying: int, leaving: Indices) -> CellMaps:
    """For cells with ``own`` unknowns, and so many rows of each kind."""
    starts, offsets = offsets_of((own + 1) * (staying + leaving)), offsets_of(leaving)
    face_starts = starts[-1] + offsets_of((np.diff(unknowns.offsets) + 1) * (staying + leaving))
    values, places = np.zeros(face_starts[-1] + WIDTH), np.empty(offsets[-1], np.int64)
    return CellMaps(masses, starts, values, offsets, places, face_starts)


def set_maps(maps: CellMaps, cells: Indices, matrices: Floats, places: Indices) -> None:
    """From (cells, rows, columns) matrices, whose last rows have these ``places``."""
    entries, split = matrices.mT.reshape(len(cells), -1), maps.starts[cells[0] + 1] - maps.starts[cells[0]]
    for starts, part in ((maps.starts, entries[:, :split]), (maps.face_starts, entries[:, split:])):
        maps.values[starts[cells, None] + np.arange(part.shape[1])] = part
    maps.places[take_lists(maps.offsets, cells)[1]] = places.ravel()


@inlined
def _add_columns(
    values: Floats, starts: Indices, cell: int, height: int, scratch: Floats, first: int, last: int
) -> None:
    """scratch[1] += the cell's columns times scratch[0, first:last]."""
    fetched = starts[min(cell + _AHEAD, len(starts) - 1)]
    for top in range(0, height, WIDTH):
        sums, position = load(scratch, 1, top), starts[cell] + top
        for j in range(np.uint64(first), np.uint64(last)):
            prefetch(values, fetched)
            sums = fma(load_flat(values, position, WHOLE_VECTOR), scratch[0, j], sums)
            position, fetched = position + height, fetched + min(WIDTH, height - top)
        store(scratch, 1, top, sums)


@inlined
def _gather_faces(unknowns: CellUnknowns, cell: int, faces: Floats, x: Floats, first: int) -> float:
    """Write the cell's face values less their mean to x[0, first:], and return that mean."""
    begin, end = np.uint64(unknowns.offsets[cell]), np.uint64(unknowns.offsets[cell + 1])
    product = square = 0.0
    for at in range(begin, end):
        place = np.uint64(unknowns.places[at])
        product += unknowns.constant[place] * faces[place]
        square += unknowns.constant[place] ** 2
    mean = product / square
    for at in range(begin, end):
        place = np.uint64(unknowns.places[at])
        x[0, np.uint64(first) + at - begin] = faces[place] - mean * unknowns.constant[place]
    return mean


@lean_kernel
def _apply(
    unknowns: CellUnknowns,
    maps: CellMaps,
    given: tuple[Floats, Floats, Floats],
    scratch: Floats,
    in_cells: Floats,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """``given`` has (cells, own) unknowns, any loads, and the face values. With no rows in the first, this adds."""
    own, loads, faces = given
    n, staying, is_change = own.shape[1], in_cells.shape[1], len(own) == 0
    for cell in range(start, stop):
        size = unknowns.offsets[cell + 1] - unknowns.offsets[cell]
        scratch[0, n] = scratch[0, n + 1 + size] = mean = _gather_faces(unknowns, cell, faces, scratch, n + 1)
        if not is_change:
            for i in range(np.uint64(n)):
                scratch[1, i] = own[cell, i]
            scratch[1, 0] -= mean * unknowns.own_constant[cell]
            for i in range(np.uint64(n)):
                value = loads[cell, i] if len(loads) else 0.0
                if maps.masses.shape[1] == 1:
                    value += maps.masses[cell, 0, 0] * scratch[1, i]
                else:
                    for j in range(np.uint64(n)):
                        value += maps.masses[cell, i, j] * scratch[1, j]
                scratch[0, i] = value
        height = staying + maps.offsets[cell + 1] - maps.offsets[cell]
        for top in range(0, height, WIDTH):
            store(scratch, 1, top, fill(0.0))
        if not is_change:
            _add_columns(maps.values, maps.starts, cell, height, scratch, as_index(0), n + 1)
        _add_columns(maps.values, maps.face_starts, cell, height, scratch, n + 1, n + 1 + size + is_change)
        for i in range(np.uint64(staying)):
            in_cells[cell, i] = scratch[1, i] + (in_cells[cell, i] if is_change else 0.0)
        for i in range(np.uint64(height - staying)):
            place = np.uint64(maps.places[np.uint64(maps.offsets[cell]) + i])
            out[place] = scratch[1, np.uint64(staying) + i] + (out[place] if is_change else 0.0)


def apply_maps(
    unknowns: CellUnknowns,
    maps: CellMaps,
    given: tuple[Floats, Floats, Floats],
    in_cells: Floats,
    out: Floats = NONE,
    cell: int | None = None,
) -> None:
    """As `_apply`, in one cell or in all."""
    room = padded(given[0].shape[1] + in_cells.shape[1] + unknowns.widest + 2)

    def work(start: int, stop: int) -> None:
        _apply(unknowns, maps, given, aligned_zeros((2, room)), in_cells, out, start, stop)

    if cell is None:
        in_ranges(work, len(in_cells), 5 * CELLS_PER_THREAD)
    else:
        work(cell, cell + 1)

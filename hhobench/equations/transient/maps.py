"""Dense linear maps, one for each cell, from its own and its faces' unknowns.

As in `discretisation/cell_equations.py`, a cell first subtracts its mean value a, so that an offset in u is never
multiplied by a large conductance. A map has columns for

    mass · (own − a) + load,    a,    λ − a,    a again, for a change of λ alone.
"""

from typing import NamedTuple

import numpy as np

from hhobench.discretisation.assembly import CELLS_PER_THREAD
from hhobench.runtime.arrays import Floats, Indices, aligned_zeros, offsets_of, take_lists
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WHOLE_VECTOR, WIDTH, fill, fma, load_flat, padded, prefetch, store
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
    starts: Indices  # (cells + 1,), into ``values``
    values: Floats  # column by column, with WIDTH zeros at the end
    offsets: Indices  # (cells + 1,), into ``places``
    places: Indices


def empty_maps(unknowns: CellUnknowns, masses: Floats, own: int, staying: int, leaving: Indices) -> CellMaps:
    """For cells with ``own`` unknowns, and so many rows of each kind."""
    starts, offsets = (
        offsets_of((own + 2 + np.diff(unknowns.offsets)) * (staying + leaving)),
        offsets_of(leaving),
    )
    return CellMaps(masses, starts, np.zeros(starts[-1] + WIDTH), offsets, np.empty(offsets[-1], np.int64))


def set_maps(maps: CellMaps, cells: Indices, matrices: Floats, places: Indices) -> None:
    """From (cells, rows, columns) matrices, whose last rows have these ``places``."""
    maps.values[take_lists(maps.starts, cells)[1]] = matrices.mT.ravel()
    maps.places[take_lists(maps.offsets, cells)[1]] = places.ravel()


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
        first, last = (n + 1, n + 2 + size) if is_change else (0, n + 1 + size)
        height = staying + maps.offsets[cell + 1] - maps.offsets[cell]
        ahead = maps.starts[min(cell + _AHEAD, len(in_cells))] - maps.starts[cell]
        for top in range(0, height, WIDTH):
            sums, position = fill(0.0), maps.starts[cell] + first * height + top
            for j in range(np.uint64(first), np.uint64(last)):
                prefetch(maps.values, position + ahead)
                sums = fma(load_flat(maps.values, position, WHOLE_VECTOR), scratch[0, j], sums)
                position += height
            store(scratch, 1, top, sums)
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

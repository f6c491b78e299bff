"""Cells that a file does not list by their nodes: those of structured grids, and those given by their faces."""

import math
from collections.abc import Sequence

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Shape
from hhobench.mesh.readers.collector import Collector, check_size
from hhobench.mesh.repair.loops import loops_of, positions_in
from hhobench.runtime.arrays import Floats, Indices, offsets_of

_SHAPES = (elements.POINT, elements.LINE, elements.QUADRILATERAL, elements.HEXAHEDRON)
_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


def check_grid(sizes: Sequence[int]) -> None:
    if min(sizes) < 1:
        raise InputError(f"the grid has {' x '.join(map(str, sizes))} nodes.")
    check_size(math.prod(max(size - 1, 1) for size in sizes), math.prod(sizes))


def grid_cells(sizes: Sequence[int]) -> tuple[Shape, Indices]:
    """The shape and table of a grid's cells. `sizes` counts the nodes on each axis, and the first runs fastest."""
    check_grid(sizes)
    sizes = [size for size in sizes if size > 1]
    numbers = np.arange(math.prod(sizes)).reshape(sizes[::-1])
    strides = np.cumprod([1, *sizes])[:-1]
    firsts = np.ravel(numbers[(slice(-1),) * len(sizes)])
    return _SHAPES[len(sizes)], firsts[:, None] + _CORNERS[: 2 ** len(sizes), : len(sizes)] @ strides


def grid_points(axes: Sequence[Floats]) -> Floats:
    """The nodes of the product of the axes, of which the first runs fastest."""
    check_grid([len(axis) for axis in axes])
    return np.stack([grid.ravel() for grid in np.meshgrid(*axes[::-1], indexing="ij")[::-1]], axis=1)


def add_cells_by_faces(
    collector: Collector, dimension: int, count: int, faces: tuple[Indices, Indices], sides: Indices
) -> Indices:
    """Add `count` cells, from the offsets and nodes of their faces.

    `sides` is (2, faces): the cell that each face points out of (in 2D, that on its left), and the other or -1.
    """
    if (sides >= count).any() or count > sides.size:
        raise InputError(f"the faces do not name the {count:,} cells that there should be.")
    cells, n_faces = sides.ravel(), sides.shape[1]
    listed = np.flatnonzero(cells >= 0)
    listed = listed[np.argsort(cells[listed], kind="stable")]
    if faces[1].min(initial=0) < 0 or faces[1].max(initial=0) >= 2**31:
        raise InputError("a face has a node index that is out of range.")
    loops = loops_of(*faces, np.arange(n_faces)).take(listed % max(n_faces, 1)).flipped(listed >= n_faces)
    by_cell = offsets_of(np.bincount(cells[listed], minlength=count))
    if dimension == 3:
        return collector.add_polyhedra(by_cell, loops.offsets, loops.nodes.astype(np.int64))
    owners = cells[listed].astype(np.int64) << 32
    following = positions_in(owners | loops.nodes[::2], owners | loops.nodes[1::2])
    sizes, order = np.diff(by_cell), np.full(len(listed), -1)
    active = np.flatnonzero(sizes)
    edges = by_cell[active]
    for step in range(sizes.max(initial=0) if (following >= 0).all() else 0):
        order[by_cell[active] + step] = edges
        active, edges = active[sizes[active] > step + 1], following[edges[sizes[active] > step + 1]]
    if (wrong := np.sort(order) != np.arange(len(order))).any():
        cell = cells[listed[following.argmin() if (following < 0).any() else wrong.argmax()]]
        raise InputError(f"the edges of cell {cell + 1} do not form one loop.")
    polygons = by_cell, loops.nodes[::2][order].astype(np.int64)
    return collector.add_lists({0: elements.POLYGON}, np.zeros(count, int), polygons)

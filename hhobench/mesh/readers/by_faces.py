"""Cells that a file gives only as the two sides of each face."""

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.readers.collector import Collector
from hhobench.mesh.repair.loops import loops_of, positions_in
from hhobench.runtime.arrays import Indices, offsets_of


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

"""VTK's cell types, which its legacy and XML formats share."""

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Block, grouped
from hhobench.mesh.messages import counted_from_zero
from hhobench.mesh.readers.records import records_of
from hhobench.runtime.arrays import Indices, take_lists

POLYHEDRON_TYPE = 42
_TYPES = {
    elements.POINT: (0, 1, 2, 4),
    elements.LINE: (3, 21, 35, 68, 75),
    elements.TRIANGLE: (5, 22, 34, 69, 76),
    elements.POLYGON: (7,),
    elements.QUADRILATERAL: (8, 9, 23, 28, 30, 70, 77),
    elements.TETRAHEDRON: (10, 24, 71, 78),
    elements.HEXAHEDRON: (11, 12, 25, 29, 33, 72, 79),
    elements.PRISM: (13, 26, 31, 32, 73, 80),
    elements.PYRAMID: (14, 27, 37, 74, 81),
    elements.prism(5): (15,),
    elements.prism(6): (16,),
}
_SHAPES = {kind: shape for shape, kinds in _TYPES.items() for kind in kinds}
_LAST_LINEAR = 16
# Pixels and voxels list their corners in grid order. These permutations give the usual order.
_CORNERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}


def vtk_blocks(types: Indices, offsets: Indices, nodes: Indices) -> list[Block]:
    """The blocks of all cells but polyhedra."""
    if (
        len(offsets) != len(types) + 1
        or offsets[0]
        or offsets[-1] != len(nodes)
        or (np.diff(offsets) < 0).any()
    ):
        raise InputError("the offsets of the cells do not fit their types and connectivity.")
    blocks = []
    for kind, cells in grouped(types):
        if kind == POLYHEDRON_TYPE:
            continue
        if kind not in _SHAPES:
            raise InputError(f"{counted_from_zero(cells[0])} has VTK's type {kind}, which is not supported.")
        shape, (taken, entries) = _SHAPES[kind], take_lists(offsets, cells)
        sizes = np.diff(taken)
        wrong = sizes != shape.corners if shape.corners and kind <= _LAST_LINEAR else sizes < shape.corners
        if wrong.any():
            cell = counted_from_zero(cells[wrong.argmax()])
            raise InputError(f"{cell} has {sizes[wrong.argmax()]} nodes, which is wrong for a {shape.name}.")
        if kind in _CORNERS:
            entries[taken[:-1, None] + np.arange(shape.corners)] = entries[taken[:-1, None] + _CORNERS[kind]]
        blocks.append(Block(shape, cells, taken, nodes[entries]))
    return blocks


def polyhedra_block(cells: Indices, offsets: Indices, stream: Indices) -> Block:
    """The block of polyhedra. A cell's part of the stream is its face count, then each face's size and nodes."""
    records = records_of(stream, len(cells), nested=True)
    wrong = np.append(records.starts[1:] != offsets[1 : len(records.starts)], records.complete < len(cells))
    if wrong.any():
        raise InputError(f"the faces of {counted_from_zero(cells[wrong.argmax()])} do not fit their counts.")
    return Block(elements.POLYHEDRON, cells[records.owners], records.offsets, records.nodes)

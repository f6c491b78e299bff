"""VTK's cell types and ghost flags, which its legacy and XML formats share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Block, Elements, grouped, table_block
from hhobench.mesh.layouts import UNKNOWN, order_of, vtk_layout
from hhobench.mesh.messages import counted, counted_from_zero
from hhobench.mesh.readers.bezier import from_control_points
from hhobench.mesh.readers.collector import check_offsets
from hhobench.mesh.readers.grids import grid_cells
from hhobench.mesh.readers.records import records_of
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of, take_lists

POLYHEDRON_TYPE = 42
GHOSTS, WEIGHTS = "vtkGhostType", "RationalWeights"
# The types of the lists of polygon data, in the order in which VTK numbers their cells.
POLYDATA_TYPES = (2, 4, 7, 6)

_POLYLINE, _STRIP = elements.Shape("polyline", 1), elements.Shape("triangle strip", 2)
_TYPES = {
    elements.POINT: (0, 1, 2),
    _POLYLINE: (4,),
    elements.LINE: (3, 21, 35, 68, 75),
    elements.TRIANGLE: (5, 22, 34, 69, 76),
    _STRIP: (6,),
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
_LAST_LINEAR, _FIRST_BEZIER = 16, 75
# Pixels and voxels list their corners in grid order. These permutations give the usual order.
_CORNERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
# The bits of vtkGhostType. A refined cell is one that finer cells replace.
_DUPLICATE_CELL, _REFINED_CELL, _HIDDEN_CELL, _HIDDEN_POINT = 1, 8, 32, 2


def vtk_blocks(types: Indices, offsets: Indices, nodes: Indices) -> list[Block]:
    """The blocks of all cells but polyhedra."""
    if len(offsets) != len(types) + 1:
        raise InputError(f"there are {len(offsets) - 1:,} cells, but {len(types):,} cell types.")
    check_offsets(offsets, len(nodes), "cells")
    blocks = []
    for kind, cells in grouped(types):
        if kind == POLYHEDRON_TYPE:
            continue
        if kind not in _SHAPES:
            raise InputError(f"{counted_from_zero(cells[0])} has VTK's type {kind}, which is not supported.")
        shape, (taken, entries) = _SHAPES[kind], take_lists(offsets, cells)
        sizes = np.diff(taken)
        wrong = sizes != shape.corners if shape.corners and kind <= _LAST_LINEAR else sizes < shape.corners
        if shape is elements.PYRAMID:  # Gmsh gives its second-order pyramids the linear type.
            wrong &= ~np.isin(sizes, (13, 14))
        if wrong.any():
            cell = counted_from_zero(cells[wrong.argmax()])
            raise InputError(f"{cell} has {sizes[wrong.argmax()]} nodes, which is wrong for a {shape.name}.")
        if kind in _CORNERS:
            entries[taken[:-1, None] + np.arange(shape.corners)] = entries[taken[:-1, None] + _CORNERS[kind]]
        block = Block(shape, cells, taken, nodes[entries])
        if kind < _FIRST_BEZIER or shape.dimension < 2:
            blocks.append(block)
        else:  # Only these get a layout here, by which `vtk_elements` knows them.
            for size, members in grouped(sizes):
                layout = vtk_layout(shape, size) if order_of(shape, size, True) else UNKNOWN
                blocks.append(block.take(members)._replace(layout=layout))
    return blocks


def polydata_blocks(lists: Mapping[int, tuple[Indices, Indices]]) -> tuple[list[Block], int]:
    """The blocks and number of cells, from the offsets and nodes of each of the `POLYDATA_TYPES`."""
    blocks, count = [], 0
    for kind in POLYDATA_TYPES:
        if kind in lists:
            size = len(lists[kind][0]) - 1
            found = vtk_blocks(np.full(size, kind), *lists[kind])
            blocks += [block._replace(elements=block.elements + count) for block in found]
            count += size
    return blocks, count


def grid_blocks(sizes: list[int]) -> tuple[list[Block], int]:
    shape, table = grid_cells(sizes)
    return [table_block(shape, np.arange(len(table)), table)], len(table)


def polyhedra_block(cells: Indices, offsets: Indices, stream: Indices) -> Block:
    """The block of polyhedra. A cell's part of the stream is its face count, then each face's size and nodes."""
    records = records_of(stream, len(cells), nested=True)
    wrong = np.append(records.starts[1:] != offsets[1 : len(records.starts)], records.complete < len(cells))
    if wrong.any():
        raise InputError(f"the faces of {counted_from_zero(cells[wrong.argmax()])} do not fit their counts.")
    return Block(elements.POLYHEDRON, cells[records.owners], records.offsets, records.nodes)


def _simplices_of(block: Block) -> Block:
    """The segments of polylines, or the triangles of strips. Each has the number of the cell that it is from."""
    size = block.shape.dimension + 1
    by_cell = offsets_of(np.maximum(np.diff(block.offsets) - size + 1, 0))
    owners = owners_of(by_cell)
    steps = np.arange(len(owners)) - by_cell[owners]
    table = block.nodes[(block.offsets[owners] + steps)[:, None] + np.arange(size)]
    table[steps % 2 == 1, :2] = table[steps % 2 == 1, 1::-1]
    kept = (table != np.roll(table, 1, axis=1)).all(axis=1)  # A strip turns by repeating a node.
    return table_block(
        elements.LINE if size == 2 else elements.TRIANGLE, block.elements[owners[kept]], table[kept]
    )


def _with_strips_split(given: Elements) -> Elements:
    """Make each segment of a polyline, and each triangle of a strip, an element."""
    split = {at: _simplices_of(b) for at, b in enumerate(given.blocks) if b.shape in (_POLYLINE, _STRIP)}
    if not split:
        return given
    counts = np.ones(given.count, int)
    for at, block in split.items():
        counts[given.blocks[at].elements] = np.bincount(block.elements, minlength=given.count)[
            given.blocks[at].elements
        ]
    firsts, blocks = offsets_of(counts), []
    origins = owners_of(firsts)
    for at, block in enumerate(given.blocks):
        if at in split:
            blocks.append(split[at]._replace(elements=np.flatnonzero(np.isin(origins, block.elements))))
        else:
            blocks.append(block._replace(elements=firsts[block.elements]))
    return replace(
        given,
        blocks=blocks,
        count=len(origins),
        name=lambda element: counted_from_zero(origins[element]),
        arrays={name: values[origins] for name, values in given.arrays.items()},
        omitted=np.flatnonzero(np.isin(origins, given.omitted)),
    )


def _with_equal_degrees(block: Block, degrees: NDArray[Any]) -> Block:
    """The block, with no known layout if its cells' degrees differ by direction."""
    by_direction = block.shape in (elements.QUADRILATERAL, elements.PRISM, elements.HEXAHEDRON)
    unequal = by_direction and np.ptp(degrees[block.elements, : block.shape.dimension], axis=1).any()
    return block._replace(layout=UNKNOWN) if unequal else block


def vtk_elements(
    points: Floats,
    blocks: list[Block],
    count: int,
    cell_data: Mapping[str, NDArray[Any]],
    point_data: Mapping[str, NDArray[Any]],
) -> Elements:
    """The elements of one dataset, with its hidden and ghost cells omitted."""
    arrays, hidden, copies = {}, np.zeros(count, bool), np.zeros(count, bool)
    for name, values in cell_data.items():
        if len(values) != count:
            raise InputError(f"the cell data {name!r} has {len(values):,} values, for {count:,} cells.")
        if name.lower() == GHOSTS.lower() and values.ndim == 1:
            hidden |= _has_bits(values, _HIDDEN_CELL | _REFINED_CELL)
            copies |= _has_bits(values, _DUPLICATE_CELL)
        elif name.lower() in ("vtkghostlevels", "avtghostzones") and values.ndim == 1:
            copies |= values > 0
        else:
            arrays[name] = values
    if GHOSTS in point_data:
        nodes = np.flatnonzero(_has_bits(point_data[GHOSTS].ravel(), _HIDDEN_POINT))
        for block in blocks if len(nodes) else ():
            hidden[block.elements[owners_of(block.offsets)[np.isin(block.nodes, nodes)]]] = True
    notes = tuple(
        f"Dropped {counted(int(flags.sum()), 'cell')} that the file marks as {what}."
        for flags, what in (
            (hidden, "hidden"),
            (copies & ~hidden, "ghosts, which are copies of cells in another piece"),
        )
        if flags.any()
    )
    omitted = np.flatnonzero(hidden | copies)
    if (degrees := arrays.get("HigherOrderDegrees")) is not None and degrees.shape[1:] == (3,):
        blocks = [_with_equal_degrees(block, degrees) for block in blocks]
    given = Elements(points, blocks, count, notes=notes, arrays=arrays, omitted=omitted)
    if bezier := [at for at, block in enumerate(blocks) if block.layout is not None and len(block.layout)]:
        given = from_control_points(given, bezier, point_data.get(WEIGHTS))
    return _with_strips_split(given)


def _has_bits(flags: NDArray[Any], bits: int) -> NDArray[np.bool_]:
    return np.nan_to_num(flags).clip(0, 255).astype(int) & bits != 0

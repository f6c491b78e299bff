"""Where the nodes of a high-order cell lie, in the order in which a file lists them.

A layout has a row for each node, of its weights on the cell's corners: ``layout @ corners`` are the nodes of a straight
cell. It may leave out the last nodes, if those are inside the cell, since only the faces matter here.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hhobench.mesh.curved import lattice
from hhobench.mesh.elements import HEXAHEDRON, PRISM, PYRAMID, QUADRILATERAL, TETRAHEDRON, TRIANGLE, Shape
from hhobench.runtime.arrays import Flags, Floats, Indices

HIGHEST_ORDER = 20
UNKNOWN: Floats = np.empty((0, 0))  # the layout of cells whose other nodes cannot be placed

# The number of nodes of a complete Lagrange cell of order p.
_COMPLETE = {
    TRIANGLE: lambda p: (p + 1) * (p + 2) // 2,
    QUADRILATERAL: lambda p: (p + 1) ** 2,
    TETRAHEDRON: lambda p: (p + 1) * (p + 2) * (p + 3) // 6,
    PYRAMID: lambda p: (p + 1) * (p + 2) * (2 * p + 3) // 6,
    PRISM: lambda p: (p + 1) ** 2 * (p + 2) // 2,
    HEXAHEDRON: lambda p: (p + 1) ** 3,
}


class _Convention(NamedTuple):
    """The corners of the edges and then of the faces, in the order in which their nodes are listed."""

    edges: str
    faces: str = ""
    nested: bool = True  # whether the nodes inside a face are listed as a smaller face, or else row by row


_GMSH = {
    TRIANGLE: _Convention("01 12 20"),
    QUADRILATERAL: _Convention("01 12 23 30"),
    TETRAHEDRON: _Convention("01 12 20 30 32 31", "021 013 032 312"),
    PYRAMID: _Convention("01 03 04 12 14 23 24 34", "014 304 124 234 0321"),
    PRISM: _Convention("01 02 03 12 14 25 34 35 45", "021 345 0143 0352 1254"),
    HEXAHEDRON: _Convention("01 03 04 12 15 23 26 37 45 47 56 67", "0321 0154 0473 1265 2376 4567"),
}
_VTK = {
    TRIANGLE: _Convention("01 12 20"),
    QUADRILATERAL: _Convention("01 12 32 03"),
    TETRAHEDRON: _Convention("01 12 20 03 13 23", "013 231 032 021"),
    PYRAMID: _Convention("01 12 23 30 04 14 24 34", "0123 014 124 234 304"),
    PRISM: _Convention("01 12 20 34 45 53 03 14 25", "012 345 0143 1254 2035", False),
    HEXAHEDRON: _Convention("01 12 32 03 45 56 76 47 04 15 26 37", "0374 1265 0154 3267 0123 4567", False),
}


def corner_lists(text: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in text.split()]


def edges_of(shape: Shape) -> list[list[int]]:
    return corner_lists(_VTK[shape].edges)


def nodes_on(layout: Floats, corners: list[int]) -> Flags:
    """Which nodes are on the edge or face that has these corners."""
    return layout[:, corners].sum(axis=1) > 1 - 1e-9


def order_in(shape: Shape, layout: Floats) -> int:
    """The order of the maps that hold the faces of such a cell. A node at a triangle's centre makes it cubic."""
    on_edges = max(np.count_nonzero(nodes_on(layout, edge)) for edge in edges_of(shape))
    in_triangle = shape.dimension == 3 and 3 in np.count_nonzero(layout > 1e-9, axis=1)
    return int(max(on_edges - 1, 3 if in_triangle else 2))


@cache
def lattice_weights(corners: int, order: int) -> Indices:
    """(nodes, corners): the weights of the `lattice` of a segment, triangle or square, times the order squared."""
    i, j = lattice(corners, order)[:, 0], lattice(corners, order)[:, -1]
    if corners == 4:
        return np.column_stack([(order - i) * (order - j), i * (order - j), i * j, (order - i) * j])
    return order * np.column_stack([order - i, i] if corners == 2 else [order - i - j, i, j])


def _inside(corners: Floats, order: int, nested: bool) -> Floats:
    """The nodes inside the edge or face that has these corners."""
    count, weights = len(corners), lattice_weights(len(corners), order)
    weights = weights[weights.all(axis=1)]
    nodes = weights @ corners / order**2
    if count == 2 or not nested or len(nodes) < 2:
        return nodes
    inner, order = nodes[weights.argmax(axis=0)], order - (3 if count == 3 else 2)
    edges = [_inside(inner[[at, (at + 1) % count]], order, nested) for at in range(count)]
    return np.vstack([inner, *edges, _inside(inner, order, nested)])


def _layout(shape: Shape, convention: _Convention, order: int, complete: bool) -> Floats:
    corners = np.eye(shape.corners)
    parts = corner_lists(f"{convention.edges} {convention.faces * complete}")
    return np.vstack([corners, *(_inside(corners[part], order, convention.nested) for part in parts)])


def lagrange_layout(shape: Shape, order: int) -> Floats:
    return _layout(shape, _GMSH[shape], order, True)


def order_of(shape: Shape, size: int, complete: bool) -> int | None:
    """The order of the complete cell that has `size` nodes, or of the one that has them only on its edges."""
    for order in range(1, HIGHEST_ORDER + 1 if shape in _COMPLETE else 0):
        on_edges = shape.corners + len(edges_of(shape)) * (order - 1)
        if size == (_COMPLETE[shape](order) if complete else on_edges):
            return order
    return None


@cache
def gmsh_layout(shape: Shape, size: int, complete: bool) -> Floats | None:
    order = order_of(shape, size, complete)
    return None if order is None else _layout(shape, _GMSH[shape], order, complete)


@cache
def vtk_layout(shape: Shape, size: int) -> Floats:
    """VTK's layout. For a size that does not say which centres have nodes, it has more rows than there are nodes."""
    if shape not in _VTK or shape.corners >= size:
        return UNKNOWN
    convention, complete = _VTK[shape], order_of(shape, size, True)
    if order := complete or order_of(shape, size, False):
        layout = _layout(shape, convention, order, bool(complete))
        if (shape, size) != (HEXAHEDRON, 27):  # Exodus lists its centre before its faces.
            return layout
    faces = "012 013 123 023" if shape is TETRAHEDRON else convention.faces
    parts = [*corner_lists(f"{convention.edges} {faces}"), list(range(shape.corners))]
    corners = np.eye(shape.corners)
    layout = np.vstack([corners, *(corners[part].mean(axis=0) for part in parts)])
    return layout if size <= len(layout) else UNKNOWN

"""A mesh as a file or a user gives it: a list of elements, before any check or repair."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hhobench.mesh.messages import counted_from_zero
from hhobench.runtime.arrays import Floats, Indices, take_lists


class Shape(NamedTuple):
    name: str
    dimension: int
    corners: int = 0  # 0 if any number will do
    faces: tuple[tuple[int, ...], ...] = ()  # outward loops, in Gmsh's numbering of the corners


POINT = Shape("point", 0)
LINE = Shape("line", 1, 2)
TRIANGLE = Shape("triangle", 2, 3)
QUADRILATERAL = Shape("quadrilateral", 2, 4)
POLYGON = Shape("polygon", 2)
TETRAHEDRON = Shape("tetrahedron", 3, 4, ((0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)))
PYRAMID = Shape("pyramid", 3, 5, ((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)))


def prism(sides: int) -> Shape:
    """A prism whose corners are those of its base, then those above them."""
    walls = [(i, (i + 1) % sides, sides + (i + 1) % sides, sides + i) for i in range(sides)]
    base, top = tuple(range(sides))[::-1], tuple(range(sides, 2 * sides))
    return Shape("hexahedron" if sides == 4 else "prism", 3, 2 * sides, (base, top, *walls))


PRISM, HEXAHEDRON = prism(3), prism(4)
POLYHEDRON = Shape("polyhedron", 3)


class Block(NamedTuple):
    """Elements of one shape, as lists of nodes. Each list is a whole element or, for POLYHEDRON, one face."""

    shape: Shape
    elements: Indices  # the element that each list belongs to
    offsets: Indices
    nodes: Indices
    # Where the nodes of a high-order element lie: see `layouts.py`. None is VTK's order, or whichever fits better.
    layout: Floats | None = None

    def take(self, chosen: Indices) -> "Block":
        offsets, entries = take_lists(self.offsets, chosen)
        return Block(self.shape, self.elements[chosen], offsets, self.nodes[entries], self.layout)


def table_block(shape: Shape, elements: Indices, table: Indices, layout: Floats | None = None) -> Block:
    """A block from a table that has one row of nodes for each element."""
    return Block(shape, elements, np.arange(len(table) + 1) * table.shape[1], table.ravel(), layout)


@dataclass(frozen=True)
class Elements:
    """Elements of any dimension, numbered from 0 to `count` in the order given."""

    points: Floats
    blocks: list[Block]
    count: int
    tags: Mapping[str, Indices] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # for the user; they become the first of `Mesh.repairs`
    # How messages name an element, so that the user can find it.
    name: Callable[[int], str] = counted_from_zero
    # The blocks number the nodes from this: usually 0 or 1.
    base: int = 0
    # Values by element, each of the shape (count,) or (count, components). NaN where the file gives none.
    arrays: Mapping[str, Floats] = field(default_factory=dict)
    # Each tags the boundary faces whose nodes are all in it.
    node_sets: Mapping[str, Indices] = field(default_factory=dict)
    # Each gives the faces of an entry of `Mesh.periodic_links`, in the same way.
    periodic_nodes: Mapping[str, Indices] = field(default_factory=dict)
    # Elements that are not part of the mesh, such as hidden cells.
    omitted: Indices = field(default_factory=lambda: np.empty(0, int))
    # Faces that the file declares to be boundary, and the cell of each: (2, faces) element numbers.
    walls: Indices = field(default_factory=lambda: np.empty((2, 0), int))
    # Whether the file is made of zones, which are meant to be joined where they touch.
    zoned: bool = False


def grouped(values: Indices) -> Iterator[tuple[int, Indices]]:
    """Each distinct value, with the positions that hold it."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    for members in np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1):
        if len(members):
            yield int(values[members[0]]), members

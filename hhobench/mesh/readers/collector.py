"""What most readers share: collecting elements with their tags and arrays, and looking up a file's own numbers."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import POLYHEDRON, Block, Elements, Shape, grouped, table_block
from hhobench.mesh.limits import MAX_CELLS, MAX_NODES
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of

# For formats that list a solid's corners with the other handedness: the order that makes them Gmsh's.
MIRRORED = {
    elements.TETRAHEDRON: [0, 2, 1, 3],
    elements.PYRAMID: [0, 3, 2, 1, 4],
    elements.PRISM: [0, 2, 1, 3, 5, 4],
    elements.HEXAHEDRON: [0, 3, 2, 1, 4, 7, 6, 5],
}
_BY_NODE_COUNT: dict[int, dict[Shape, tuple[int, ...]]] = {
    1: {elements.LINE: (2, 3, 4)},
    2: {elements.TRIANGLE: (3, 6, 7), elements.QUADRILATERAL: (4, 8, 9)},
    3: {
        elements.TETRAHEDRON: (4, 10),
        elements.PYRAMID: (5, 13, 14),
        elements.PRISM: (6, 12, 15, 18),
        elements.HEXAHEDRON: (8, 20, 27),
    },
}


def shapes_by_size(dimension: int) -> dict[int, Shape]:
    """The usual shape of this dimension for each number of nodes."""
    return {size: shape for shape, sizes in _BY_NODE_COUNT[dimension].items() for size in sizes}


def integers(values: NDArray[Any], what: str) -> Indices:
    """Convert to integers, or raise."""
    if values.dtype.kind not in "iub" and not is_whole(values):
        raise InputError(f"{what} must be whole numbers.")
    return values.astype(np.int64, copy=False)


def is_whole(values: NDArray[Any]) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind in "iub"
    return bool(((abs(values) < 2**53) & (values == np.round(values))).all())


def check_size(cells: int, nodes: int) -> None:
    """Raise before a mesh past the limits is built from a short description."""
    for count, limit, what in ((cells, MAX_CELLS, "cells"), (nodes, MAX_NODES, "nodes")):
        if count > limit:
            raise InputError(f"its {count:,} {what} are more than the limit of {limit:,}.")


class Numbering:
    """The numbers that a file gives to its nodes or elements, which may have gaps and be in any order."""

    def __init__(self, labels: Indices, noun: str) -> None:
        self.noun, self.order = noun, np.argsort(labels, kind="stable")
        self.labels = labels[self.order]
        if (twice := np.diff(self.labels) == 0).any():
            raise InputError(f"{noun} {self.labels[twice.argmax()]} is defined twice.")

    def find(self, wanted: Indices) -> Indices:
        """The position of each number, or -1 if the file does not define it."""
        if not len(self.labels):
            return np.full(wanted.shape, -1)
        at = np.minimum(np.searchsorted(self.labels, wanted), len(self.labels) - 1)
        return np.where(self.labels[at] == wanted, self.order[at], -1)

    def known(self, wanted: Indices) -> Indices:
        """The positions of those numbers that the file defines."""
        found = self.find(wanted)
        return found[found >= 0]

    def require(self, wanted: Indices, elements: Indices, offsets: Indices | None = None) -> Indices:
        """As `find`, but raises. `wanted` has a row for each of the `elements`, or a list that `offsets` delimit."""
        found = self.find(wanted)
        if (missing := found.ravel() < 0).any():
            at = int(missing.argmax())
            row = at // wanted.shape[1] if offsets is None else np.searchsorted(offsets, at, "right") - 1
            raise InputError(
                f"element {elements[row]} has the {self.noun} index {wanted.flat[at]}, and there is no such "
                f"{self.noun}."
            )
        return found


class Collector:
    """Elements in the order in which they are added. Each `add` method returns the positions of the new ones.

    Messages name an element by its label, which by default counts from 1, followed by `place`.
    """

    def __init__(self) -> None:
        self.count, self.place = 0, ""
        self.blocks: list[Block] = []
        self.notes: list[str] = []
        self.tags: dict[str, list[Indices]] = defaultdict(list)
        self.node_sets: dict[str, list[Indices]] = defaultdict(list)
        self._arrays: dict[str, list[tuple[Indices, Floats]]] = defaultdict(list)
        self._names: list[tuple[int, Indices, str]] = []

    def _reserve(self, count: int, labels: Indices | None) -> Indices:
        positions = self.count + np.arange(count)
        self._names.append((self.count, positions + 1 if labels is None else labels, self.place))
        self.count += count
        return positions

    def name(self, element: int) -> str:
        first, labels, place = self._names[bisect_right(self._names, element, key=lambda run: run[0]) - 1]
        return f"element {labels[element - first]}{place}"

    def add(self, shape: Shape, table: Indices, labels: Indices | None = None) -> Indices:
        """Add elements of one shape, from a table with a row of nodes for each."""
        positions = self._reserve(len(table), labels)
        if len(table):
            self._append(table_block(shape, positions, table))
        return positions

    def add_lists(
        self,
        shapes: Mapping[int, Shape],
        kinds: Indices,
        lists: tuple[Indices, Indices],
        labels: Indices | None = None,
        orders: Mapping[Shape, Sequence[int]] | None = None,
    ) -> Indices:
        """Add elements of mixed kinds, from the offsets and entries of their lists. `orders` permutes corners."""
        positions = self._reserve(len(kinds), labels)
        for kind, members in grouped(kinds):
            if kind not in shapes:
                raise InputError(
                    f"{self.name(positions[members[0]])} is of a kind ({kind}) that is not supported."
                )
            block = Block(shapes[kind], positions, *lists).take(members)
            self._append(block)
            if orders and block.shape in orders:
                corners = block.offsets[:-1, None] + np.arange(block.shape.corners)
                block.nodes[corners] = block.nodes[corners[:, orders[block.shape]]]
        return positions

    def add_polyhedra(self, faces_by_cell: Indices, offsets: Indices, nodes: Indices) -> Indices:
        """Add polyhedra. `faces_by_cell` delimits each one's faces, and `offsets` each face's nodes."""
        check_offsets(faces_by_cell, len(offsets) - 1, "polyhedra")
        check_offsets(offsets, len(nodes), "faces")
        positions = self._reserve(len(faces_by_cell) - 1, None)
        self.blocks.append(Block(POLYHEDRON, positions[owners_of(faces_by_cell)], offsets, nodes))
        return positions

    def _append(self, block: Block) -> None:
        sizes = np.diff(block.offsets)
        if (short := sizes < block.shape.corners).any():
            element = self.name(block.elements[short.argmax()])
            raise InputError(
                f"{element} has {sizes[short.argmax()]} nodes, too few for a {block.shape.name}."
            )
        self.blocks.append(block)

    def add_sides(
        self, members: Indices, sides: Indices, orders: Mapping[Shape, Sequence[int]] | None = None
    ) -> Indices:
        """Add faces of these elements as elements. Side i, from 1, is a polygon's edge from corner i to the next.

        For a solid it is entry i of `Shape.faces`, or of `orders` if that has the shape.
        """
        added = np.full(len(members), -1)
        for block in [block for block in self.blocks if block.shape.dimension > 1 and len(block.elements)]:
            first = np.searchsorted(block.elements, members)
            count = np.searchsorted(block.elements, members, "right") - first
            for side, chosen in grouped(np.where(count > 0, sides, 0)):
                if side > 0:
                    chosen = chosen[count[chosen] > 0]
                    added[chosen] = self._add_side(
                        block, first[chosen], count[chosen], side - 1, orders or {}
                    )
        if (wrong := added < 0).any():
            member = members[wrong.argmax()]
            element = self.name(member) if 0 <= member < self.count else "an element that does not exist"
            raise InputError(
                f"a set has side {sides[wrong.argmax()]} of {element}, and there is no such side."
            )
        return added

    def _add_side(
        self, block: Block, rows: Indices, count: Indices, side: int, orders: Mapping[Shape, Sequence[int]]
    ) -> Indices | int:
        """Add one side of some rows of a block. Returns -1 if they have no such side."""
        shape, starts = block.shape, block.offsets[rows]
        if shape is POLYHEDRON:
            if (side >= count).any():
                return -1
            faces = block.take(rows + side)
            return self.add_lists({0: elements.POLYGON}, 0 * rows, (faces.offsets, faces.nodes))
        if shape.dimension == 2:
            sizes = shape.corners or np.diff(block.offsets)[rows]
            if np.any(side >= sizes):
                return -1
            return self.add(elements.LINE, block.nodes[np.c_[starts + side, starts + (side + 1) % sizes]])
        if side >= len(shape.faces):
            return -1
        face = shape.faces[orders[shape][side] if shape in orders else side]
        return self.add(elements.POLYGON, block.nodes[starts[:, None] + face])

    def tag_by_number(
        self, members: Indices, numbers: Indices, names: Mapping[int, str] | None = None
    ) -> None:
        """Tag each member with its number, and with that number's name if it has one."""
        for number, chosen in grouped(numbers):
            for tag in dict.fromkeys([str(number), (names or {}).get(number) or str(number)]):
                self.tags[tag].append(members[chosen])

    def set_array(self, name: str, members: Indices, values: NDArray[Any]) -> None:
        """Give these elements values, one or a row for each."""
        if len(members) and values.size:
            self._arrays[name].append((members, values.reshape(len(members), -1)))

    def uses_all(self, n_nodes: int, base: int = 0) -> bool:
        """Whether every node is in some element."""
        nodes = np.concatenate([np.empty(0, int), *(block.nodes for block in self.blocks)])
        return bool(np.isin(base + np.arange(n_nodes), nodes).all())

    def warn_if_nodes_unused(self, n_nodes: int, base: int = 0) -> None:
        """For a file with no closing keyword, in which that is the only sign of missing elements."""
        if not self.uses_all(n_nodes, base):
            self.notes.append(
                "Warning: some nodes are in no element. The file may be truncated; its format cannot tell."
            )

    def elements(self, points: Floats, base: int = 0) -> Elements:
        arrays = {}
        for name, parts in self._arrays.items():
            width = parts[-1][1].shape[1]
            table = np.full((self.count, width), np.nan)
            for members, values in parts:
                if values.shape[1] == width:
                    table[members] = values
            arrays[name] = table[:, 0] if width == 1 else table
        tags = {tag: np.concatenate(parts) for tag, parts in self.tags.items() if parts}
        node_sets = {tag: np.concatenate(parts) for tag, parts in self.node_sets.items() if parts}
        for tag, nodes in node_sets.items():
            if ((nodes < base) | (nodes >= base + len(points))).any():
                raise InputError(f"the node set {tag!r} lists a node that does not exist.")
        notes = tuple(dict.fromkeys(self.notes))
        return Elements(points, self.blocks, self.count, tags, notes, self.name, base, arrays, node_sets)


def check_offsets(offsets: Indices, total: int, what: str) -> None:
    if not len(offsets) or offsets[0] or offsets[-1] != total or (np.diff(offsets) < 0).any():
        raise InputError(f"the offsets of the {what} do not fit their connectivity.")


def merged(zones: Sequence[Elements], names: Sequence[str] = ()) -> Elements:
    """Several zones as one mesh. Each has its own nodes, and is tagged with its name unless that is empty."""
    collector, points, omitted = Collector(), [], []
    firsts, first_nodes = (
        offsets_of(np.array(n)) for n in zip(*((z.count, len(z.points)) for z in zones), strict=True)
    )
    check_size(0, int(first_nodes[-1]))
    width = max(zone.points.shape[1] for zone in zones)
    for number, zone in enumerate(zones):
        members, shift = firsts[number] + np.arange(zone.count), first_nodes[number] - zone.base
        for block in zone.blocks:
            # An index that is out of range for its zone would name a node of another.
            if (wrong := (block.nodes < zone.base) | (block.nodes >= len(zone.points) + zone.base)).any():
                element = block.elements[np.searchsorted(block.offsets, wrong.argmax(), "right") - 1]
                raise InputError(
                    f"{zone.name(element)}{f' of zone {number + 1}' * (len(zones) > 1)} has the node index "
                    f"{block.nodes[wrong.argmax()]}, which is out of range: there are {len(zone.points):,} nodes, "
                    f"numbered from {zone.base}."
                )
            collector.blocks.append(
                block._replace(elements=members[block.elements], nodes=block.nodes + shift)
            )
        if names and names[number]:
            top = max((block.shape.dimension for block in zone.blocks if len(block.nodes)), default=0)
            collector.tags[names[number]] += [
                members[b.elements] for b in zone.blocks if b.shape.dimension == top
            ]
        for tag, chosen in zone.tags.items():
            collector.tags[tag].append(members[chosen])
        for tag, nodes in zone.node_sets.items():
            collector.node_sets[tag].append(nodes + shift)
        for name, values in zone.arrays.items():
            collector.set_array(name, members, values)
        collector.notes += zone.notes
        points.append(np.pad(zone.points, [(0, 0), (0, width - zone.points.shape[1])]))
        omitted.append(members[zone.omitted])
    collector.count = int(firsts[-1])

    def name_of(element: int) -> str:
        number = int(np.searchsorted(firsts, element, "right")) - 1
        return zones[number].name(element - firsts[number]) + f" of zone {number + 1}" * (len(zones) > 1)

    whole = collector.elements(np.concatenate(points))
    zoned = len(zones) > 1 or zones[0].zoned
    return replace(whole, name=name_of, omitted=np.concatenate(omitted), zoned=zoned)

"""Gmsh's element types, and the element lists of its versions 1 and 2."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhobench.mesh import elements
from hhobench.mesh.elements import Shape, grouped
from hhobench.mesh.layouts import gmsh_layout, order_of
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.repair.loops import runs_of, splitmix64
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import lean_kernel

# For each shape, Gmsh's type numbers, each with its number of nodes after a colon.
_NODE_COUNTS = {
    elements.POINT: "15:1",
    elements.LINE: "1:2 8:3 26:4 27:5 28:6 62:7 63:8 64:9 65:10 66:11",
    elements.TRIANGLE: "2:3 9:6 20:9 21:10 22:12 23:15 24:15 25:21 42:28 43:36 44:45 45:55 46:66 52:18 53:21 "
    "54:24 55:27 56:30",
    elements.QUADRILATERAL: "3:4 10:9 16:8 36:16 37:25 38:36 39:12 40:16 41:20 47:49 48:64 49:81 50:100 51:121 "
    "57:24 58:28 59:32 60:36 61:40",
    elements.TETRAHEDRON: "4:4 11:10 29:20 30:35 31:56 32:22 33:28 71:84 72:120 73:165 74:220 75:286 79:34 80:40 "
    "81:46 82:52 83:58 137:16",
    elements.HEXAHEDRON: "5:8 12:27 17:20 92:64 93:125 94:216 95:343 96:512 97:729 98:1000 99:32 100:44 101:56 "
    "102:68 103:80 104:92 105:104",
    elements.PRISM: "6:6 13:18 18:15 90:40 91:75 106:126 107:196 108:288 109:405 110:550 111:24 112:33 113:42 "
    "114:51 115:60 116:69 117:78",
    elements.PYRAMID: "7:5 14:14 19:13 118:30 119:55 120:91 121:140 122:204 123:285 124:385 125:21 126:29 127:37 "
    "128:45 129:53 130:61 131:69",
}
TYPES = {
    int(kind): (shape, int(size))
    for shape, text in _NODE_COUNTS.items()
    for kind, size in (pair.split(":") for pair in text.split())
}

# The types that have nodes only on their edges, and as many as a complete type of a lower order has.
_INCOMPLETE = (24, 53, 40, 60)


def layout_of(kind: int) -> Floats | None:
    shape, size = TYPES[kind]
    return gmsh_layout(shape, size, kind not in _INCOMPLETE and order_of(shape, size, True) is not None)


class Batch(NamedTuple):
    """Elements of one type."""

    kind: int
    positions: Indices  # their positions among all the elements of the file
    labels: Indices  # the file's numbers for them
    table: Indices  # (elements, nodes): the file's numbers for their nodes
    groups: Sequence[tuple[int, Indices]]  # each physical number, and the positions of its elements

    @property
    def shape(self) -> Shape:
        return TYPES[self.kind][0]


@lean_kernel
def _scan_elements(values: Indices, binary: bool, sizes: Indices, found: Indices) -> tuple[int, int]:
    """Scan the element list. Returns the number of complete elements, and the position at which it stopped.

    In text, an element is its number, type, tag count, tags and nodes. In binary, each run of elements has a header
    of type, run length and tag count, and an element is its number, tags and nodes.

    Shapes: values (n,); sizes (types,), the node count of each type or 0; found (elements, 4), which gets each
    element's number, type, physical group and the position of its first node in `values`.
    """
    at = left = kind = n_tags = 0
    for element in range(len(found)):
        start = at
        if left == 0:
            if at + 3 > len(values):
                return element, start
            kind, n_tags = values[at if binary else at + 1], values[at + 2]
            left = values[at + 1] if binary else 1
            at += 3 * binary
            if not (0 <= kind < len(sizes) and sizes[kind] and left > 0 and 0 <= n_tags < len(values)):
                return element, start
        tags = at + (1 if binary else 3)
        if tags + n_tags + sizes[kind] > len(values):
            return element, start
        found[element, 0], found[element, 1] = values[at], kind
        found[element, 2], found[element, 3] = abs(values[tags]) if n_tags else 0, tags + n_tags
        at, left = tags + n_tags + sizes[kind], left - 1
    return len(found), at


def version_2_elements(cursor: Cursor, integer: str) -> list[Batch]:
    count = cursor.count("elements")
    cursor.line()
    start, first = cursor.position, None if cursor.binary else cursor.index
    if cursor.binary:
        values = cursor.raw((len(cursor.data) - start) // 4, integer, "the elements").astype(np.int64)
    else:
        values = cursor.numbers(cursor.words_before_keyword(), int, "the elements")
    sizes = np.array([TYPES[kind][1] if kind in TYPES else 0 for kind in range(max(TYPES) + 1)])
    found = np.empty((min(count, len(values) + 1), 4), np.int64)
    complete, end = _scan_elements(values, cursor.binary, sizes, found)
    if complete < count and not cursor.peek().startswith("$") and b"$end" not in cursor.data[-99:].lower():
        raise cursor.truncated("the elements")
    if cursor.binary:
        cursor.mark = cursor.position = start + 4 * end
    where = None if first is None else first + end
    if complete < count:
        raise cursor.error(
            f"only {complete:,} of {count:,} elements could be read: the next is missing, incomplete or of a "
            "type that is not supported.",
            where,
        )
    if not cursor.binary and end < len(values):
        raise cursor.error(f"there is more after the {count:,} elements that the header promises.", where)
    return _batches(values, found)


def version_1_elements(cursor: Cursor) -> list[Batch]:
    """A line is the element's number, type, physical group, entity, count of nodes and nodes."""
    lines = cursor.lines(cursor.count("elements"), "the elements")
    labels, kinds, physical = (lines.column(column) for column in range(3))
    if unknown := set(kinds.tolist()) - TYPES.keys():
        raise cursor.error(f"Gmsh's element type {min(unknown)} is not supported.")
    sizes = np.array([TYPES[kind][1] for kind in kinds.tolist()], int)
    lines.require(5 + sizes, exactly=True)
    offsets, nodes = lines.lists(5, sizes)
    return _batches(nodes, np.stack([labels, kinds, abs(physical), offsets[:-1]], axis=1))


def _batches(values: Indices, found: Indices) -> list[Batch]:
    """`found` has each element's number, type, physical group and the position of its first node in `values`."""
    batches = []
    for kind, positions in grouped(found[:, 1]):
        labels, _, physical, firsts = found[positions].T
        table = values[firsts[:, None] + np.arange(TYPES[kind][1])]
        original = _first_listings(table, physical)
        groups = [(number, positions[original[members]]) for number, members in grouped(physical) if number]
        kept = original == np.arange(len(table))
        batches.append(Batch(kind, positions[kept], labels[kept], table[kept], groups))
    return batches


def _first_listings(table: Indices, physical: Indices) -> Indices:
    """For each row, the row that first lists the same element.

    Version 2 lists an element once for each physical group that it is in.
    """
    order, starts, lengths = runs_of(splitmix64(table).sum(axis=1))
    original = np.empty(len(table), int)
    original[order] = np.repeat(np.minimum.reduceat(order, starts), lengths)
    same = (np.sort(table[original], axis=1) == np.sort(table, axis=1)).all(axis=1)
    return np.where(same & (physical != physical[original]), original, np.arange(len(table)))

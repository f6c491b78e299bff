"""Gmsh's element types, and the element list of its version 2."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhobench.mesh import elements
from hhobench.mesh.elements import Shape, grouped
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.repair.loops import runs_of, splitmix64
from hhobench.runtime.arrays import Indices
from hhobench.runtime.jit import lean_kernel

# For each shape, Gmsh's type numbers and how many nodes each has.
_NODE_COUNTS = {
    elements.POINT: {15: 1},
    elements.LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7},
    elements.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28},
    elements.QUADRILATERAL: {3: 4, 16: 8, 10: 9, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20, 47: 49},
    elements.TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84},
    elements.HEXAHEDRON: {5: 8, 17: 20, 12: 27, 92: 64, 93: 125, 94: 216},
    elements.PRISM: {6: 6, 18: 15, 13: 18, 90: 40, 91: 75},
    elements.PYRAMID: {7: 5, 19: 13, 14: 14, 118: 30, 119: 55},
}
TYPES = {kind: (shape, size) for shape, sizes in _NODE_COUNTS.items() for kind, size in sizes.items()}


class Batch(NamedTuple):
    """Elements of one type."""

    shape: Shape
    positions: Indices  # their positions among all the elements of the file
    labels: Indices  # the file's numbers for them
    table: Indices  # (elements, nodes): the file's numbers for their nodes
    groups: Sequence[tuple[int, Indices]]  # each physical number, and the positions of its elements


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
    batches = []
    for kind, positions in grouped(found[:, 1]):
        labels, _, physical, firsts = found[positions].T
        table = values[firsts[:, None] + np.arange(sizes[kind])]
        original = _first_listings(table, physical)
        groups = [(number, positions[original[members]]) for number, members in grouped(physical) if number]
        kept = original == np.arange(len(table))
        batches.append(Batch(TYPES[kind][0], positions[kept], labels[kept], table[kept], groups))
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

"""The .node and .ele files of RF, TetGen and Triangle, with the files that hold their boundary markers."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.elements import LINE, POLYHEDRON, TETRAHEDRON, TRIANGLE, Block, Elements, table_block
from hhobench.mesh.readers.cell_data import numbered_groups
from hhobench.mesh.readers.companions import node_and_ele_files
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.polytopal import cell_records, namer
from hhobench.mesh.readers.references import inside
from hhobench.mesh.readers.text import text_of
from hhobench.runtime.arrays import Floats


def _header(cursor: Cursor, what: str) -> list[int]:
    """The counts on the first line."""
    counts = [cursor.count(what)]
    line = cursor.line()
    if not all(re.fullmatch(r"\d{1,6}", word, re.ASCII) for word in line.split()):
        raise cursor.error(f"expected the counts of a header, but found {line[:30]!r}.")
    return counts + [int(word) for word in line.split()]


def _nodes(cursor: Cursor) -> tuple[Floats, int]:
    """The points of a .node file, and the number of the first."""
    count, dimension, attributes, markers = [*_header(cursor, "nodes"), 0, 0, 0][:4]
    if dimension not in (2, 3):
        raise cursor.error("the header must give the number of nodes, and then 2 or 3 for the dimension.")
    first, width = cursor.index, 1 + dimension + attributes + markers
    table = cursor.rows(count, width, "the nodes")
    if cursor.word():
        raise cursor.error(f"there is more after the {count:,} nodes that the header promises.")
    numbers = cursor.whole(table[:, 0], first, width)
    base, order = int(numbers.min(initial=1)), np.argsort(numbers, kind="stable")
    if (wrong := numbers[order] != base + np.arange(count)).any():
        raise cursor.error("the nodes are not numbered consecutively.", first + order[wrong.argmax()] * width)
    return table[order, 1 : 1 + dimension], base


def _with_markers(given: Elements, file: Path, suffix: str) -> Elements | None:
    """Add the faces that have a marker other than 0. None if the file has no markers for these nodes."""
    cursor, shape = Cursor(text_of(file, b"#")), TRIANGLE if suffix == ".face" else LINE
    if suffix == ".poly" and _header(cursor, "nodes")[0]:  # With nodes of its own, it is the mesher's input.
        return None
    count, markers = [*_header(cursor, "faces"), 0][:2]
    if not markers:
        return None
    lines = cursor.lines(count, "the faces")
    # The marker follows the nodes. TetGen's second-order faces have six.
    numbers = lines.column(7 if count and (lines.sizes >= 8).all() else 1 + shape.corners)
    table = lines.lists(1, shape.corners)[1].reshape(count, shape.corners)[numbers != 0]
    added, tags = given.count + np.arange(len(table)), dict(given.tags)
    for tag, members in numbered_groups(numbers[numbers != 0]).items():
        tags[tag] = np.r_[tags.get(tag, added[:0]), added[members]]
    return replace(
        given,
        blocks=[*given.blocks, table_block(shape, added, table)],
        count=given.count + len(added),
        tags=tags,
        name=lambda element: given.name(element) if element < given.count else f"a face of {file.name}",
    )


def read_node_ele(path: Path) -> Elements:
    """A .node and .ele pair. The .ele header gives 0 corners for RF's polyhedra, and more for simplices."""
    node_file, cell_file, *others = node_and_ele_files(path)
    reading = node_file
    try:
        nodes = Cursor(text_of(node_file, b"#"))
        points, base = _nodes(nodes)
        reading = cell_file
        cursor = Cursor(text_of(cell_file, b"#"))
        count, corners, attributes = [*_header(cursor, "cells"), 0, 0][:3]
        tags, arrays = {}, {}
        if corners not in (0, 3, 4, 6, 10):
            raise cursor.error(f"cells of {corners} nodes are neither triangles nor tetrahedra.")
        if corners == 0:
            records, words = cell_records(cursor, count, nested=True)
            block = Block(POLYHEDRON, records.owners, records.offsets, records.nodes)
        else:
            first, width = cursor.index, 1 + corners + attributes
            table = cursor.rows(count, width, "the cells")
            tags = numbered_groups(table[:, 1 + corners]) if attributes else {}
            arrays = {f"attribute{n}": values.copy() for n, values in enumerate(table.T[1 + corners :], 1)}
            table[:, 1 + corners :] = 0
            listed = cursor.whole(table.ravel(), first).reshape(count, width)[:, 1 : 1 + corners]
            block = table_block(TRIANGLE if corners in (3, 6) else TETRAHEDRON, np.arange(count), listed)
            words = first + width * np.arange(count)
        if cursor.word():
            raise cursor.error(f"there is more after the {count:,} cells that the header promises.")
    except InputError as error:
        raise InputError(f"{reading.name}, {error}" if reading != path else str(error)) from None
    notes = nodes.ending_notes() or cursor.ending_notes()
    given = Elements(points, [block], count, tags, notes, namer(cursor, words, base), base, arrays)
    for suffix in {3: (".edge", ".poly"), 6: (".edge", ".poly"), 0: ()}.get(corners, (".face",)):
        for file in (file for file in others if file.name.lower().removesuffix(".gz").endswith(suffix)):
            with inside(file):
                if marked := _with_markers(given, file, suffix):
                    return marked
    return given

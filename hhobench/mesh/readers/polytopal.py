"""Text formats for polytopal meshes: typ2, OFF, and the .node and .ele files of RF, TetGen and Triangle."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.elements import POLYGON, POLYHEDRON, TETRAHEDRON, TRIANGLE, Block, Elements, table_block
from hhobench.mesh.readers.cell_data import numbered_groups
from hhobench.mesh.readers.companions import node_and_ele_files
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.records import Records, records_of, slices
from hhobench.mesh.readers.text import text_of
from hhobench.runtime.arrays import Floats, Indices


def _namer(cursor: Cursor, words: Indices, base: int) -> Callable[[int], str]:
    """A function that names a cell in messages, by its number and its line."""
    return lambda cell: f"cell {cell + base} (line {cursor.line_of(words[cell])})"


def _cells(cursor: Cursor, count: int, nested: bool = False) -> tuple[Records, Indices]:
    """The records up to the next keyword, and the word at which each begins."""
    first = cursor.index
    values = cursor.numbers(cursor.words_before_keyword(), int, "the cells")
    records = records_of(values, count, nested, skip=int(nested))
    stop = first + int(records.starts[-1])
    if records.complete < count:
        found = f"the cells end at {cursor.peek()[:30]!r}" if cursor.peek() else "the file is truncated"
        raise cursor.error(
            f"only {records.complete:,} of {count:,} cells are whole: {found}, or a count is wrong.", stop
        )
    if records.starts[-1] < len(values):
        raise cursor.error(f"there is more after the {count:,} cells that the header promises.", stop)
    return records, first + records.starts


def read_typ2(path: Path) -> Elements:
    cursor = Cursor(text_of(path, b"#"))
    cursor.expect("Vertices")
    points = cursor.rows(cursor.count("vertices"), 2, "the vertices")
    if cursor.peek() == "control":
        cursor.word()
        cursor.expect("volumes")
    else:
        cursor.expect("cells")
    count = cursor.count("cells")
    records, words = _cells(cursor, count)
    section = cursor.word()
    if section in ("centers", "centres"):
        cursor.skip(2 * count, "the centers")
    elif section and not cursor.peek():
        raise cursor.truncated(f"the section {section[:30]!r}")
    block = Block(POLYGON, records.owners, records.offsets, records.nodes)
    return Elements(points, [block], count, {}, cursor.ending_notes(), _namer(cursor, words, 1), base=1)


def read_off(path: Path) -> Elements:
    """Each vertex and each face is on its own line, which may end with a colour or a normal."""
    cursor = Cursor(text_of(path, b"#"))
    if re.fullmatch(r"(st)?c?n?off", cursor.peek()):
        cursor.word()
    elif not cursor.peek().isdigit():
        cursor.expect("OFF")
    if cursor.peek() == "binary":
        raise cursor.error("binary OFF is not supported. Save the mesh as text.")
    n_points, count = cursor.count("vertices"), cursor.count("faces")
    cursor.line()
    first = cursor.index
    values = cursor.numbers(len(cursor.starts) - 1 - first, float, "the vertices and faces")
    breaks = np.flatnonzero(np.frombuffer(cursor.data, np.uint8) == ord("\n"))
    bounds = np.unique(np.r_[0, np.searchsorted(cursor.starts[first:-1], breaks), len(values)])
    starts, widths = bounds[:-1], np.diff(bounds)
    if len(starts) < n_points + count:
        raise cursor.truncated("the vertices" if len(starts) < n_points else "the faces")
    if len(starts) > n_points + count:
        extra = first + starts[n_points + count]
        raise cursor.error(f"there is more after the {count:,} faces that the header promises.", extra)
    columns = 2 if n_points and (widths[:n_points] == 2).all() else 3
    needed = np.r_[np.full(n_points, columns), 1 + values[starts[n_points:]]]
    if (short := ~((widths >= needed) & (needed >= 1))).any():
        raise cursor.error("this line is too short, or truncated.", first + starts[short.argmax()])
    _, used = slices(np.arange(len(values)), starts, needed.astype(int))
    indices, coordinates = used[n_points * columns :], used[: n_points * columns]
    if not (finite := np.isfinite(values[coordinates])).all():
        raise cursor.error(
            "there is a NaN or an infinity in the vertices.", first + coordinates[finite.argmin()]
        )
    integers = np.zeros(len(values))
    integers[indices] = values[indices]
    starts = starts[n_points:]
    loops = slices(cursor.whole(integers, first), starts + 1, needed[n_points:].astype(int) - 1)
    points, block = values[coordinates].reshape(-1, columns), Block(POLYGON, np.arange(count), *loops)
    return Elements(points, [block], count, {}, cursor.ending_notes(), _namer(cursor, first + starts, 0))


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


def read_rf(path: Path) -> Elements:
    """A .node and .ele pair. The .ele header gives 0 corners for RF's polyhedra, and more for simplices."""
    node_file, cell_file = node_and_ele_files(path)[:2]
    reading = node_file
    try:
        nodes = Cursor(text_of(node_file, b"#"))
        points, base = _nodes(nodes)
        reading = cell_file
        cursor = Cursor(text_of(cell_file, b"#"))
        count, corners, attributes = [*_header(cursor, "cells"), 0, 0][:3]
        tags = {}
        if corners == 0:
            records, words = _cells(cursor, count, nested=True)
            block = Block(POLYHEDRON, records.owners, records.offsets, records.nodes)
        else:
            first, width = cursor.index, 1 + corners + attributes
            table = cursor.rows(count, width, "the cells")
            tags = numbered_groups(table[:, 1 + corners]) if attributes else {}
            table[:, 1 + corners :] = 0
            listed = cursor.whole(table.ravel(), first).reshape(count, width)[:, 1 : 1 + corners]
            block = table_block(TRIANGLE if corners in (3, 6) else TETRAHEDRON, np.arange(count), listed)
            words = first + width * np.arange(count)
        if cursor.word():
            raise cursor.error(f"there is more after the {count:,} cells that the header promises.")
    except InputError as error:
        raise InputError(f"{reading.name}, {error}" if reading != path else str(error)) from None
    notes = nodes.ending_notes() or cursor.ending_notes()
    return Elements(points, [block], count, tags, notes, _namer(cursor, words, base), base)

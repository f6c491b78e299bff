"""Text formats for polygons: typ2 and OFF."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hhobench.mesh.elements import POLYGON, Block, Elements
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.records import Records, records_of, slices
from hhobench.mesh.readers.text import text_of
from hhobench.runtime.arrays import Indices


def namer(cursor: Cursor, words: Indices, base: int) -> Callable[[int], str]:
    """A function that names a cell in messages, by its number and its line."""
    return lambda cell: f"cell {cell + base} (line {cursor.line_of(words[cell])})"


def cell_records(cursor: Cursor, count: int, nested: bool = False) -> tuple[Records, Indices]:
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
    records, words = cell_records(cursor, count)
    section = cursor.word()
    if section in ("centers", "centres"):
        cursor.skip(2 * count, "the centers")
    elif section and not cursor.peek():
        raise cursor.truncated(f"the section {section[:30]!r}")
    block = Block(POLYGON, records.owners, records.offsets, records.nodes)
    return Elements(points, [block], count, {}, cursor.ending_notes(), namer(cursor, words, 1), base=1)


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
    return Elements(points, [block], count, {}, cursor.ending_notes(), namer(cursor, first + starts, 0))

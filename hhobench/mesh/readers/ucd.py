"""AVS's format for unstructured cell data (UCD), which deal.II uses."""

import re
from pathlib import Path

import numpy as np

from hhobench.mesh import elements
from hhobench.mesh.elements import Elements
from hhobench.mesh.readers.collector import Collector, Numbering
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.text import text_of
from hhobench.runtime.arrays import Floats, Indices

_TYPES = {
    b"pt": elements.POINT,
    b"line": elements.LINE,
    b"tri": elements.TRIANGLE,
    b"quad": elements.QUADRILATERAL,
    b"tet": elements.TETRAHEDRON,
    b"pyr": elements.PYRAMID,
    b"prism": elements.PRISM,
    b"hex": elements.HEXAHEDRON,
}
_CODES = {name: b"%d" % code for code, name in enumerate(_TYPES)}
_TYPE_NAME = re.compile(rb"(?i)(?<=[\d \t][ \t])(" + b"|".join(_TYPES) + rb")(?=[ \t]+\d)")
# A solid's top comes before its base.
_ORDERS = {
    elements.TETRAHEDRON: [0, 1, 3, 2],
    elements.PYRAMID: [1, 2, 3, 4, 0],
    elements.PRISM: [3, 4, 5, 0, 1, 2],
    elements.HEXAHEDRON: [4, 5, 6, 7, 0, 1, 2, 3],
}


def _data(cursor: Cursor, count: int, what: str) -> tuple[Indices, dict[str, Floats]]:
    """The labels of the rows of a section of data, and its arrays."""
    widths = [cursor.count("components") for _ in range(cursor.count(f"arrays of {what}"))]
    names = [cursor.next_line().partition(",")[0].strip() for _ in widths]
    first, width = cursor.index, 1 + sum(widths)
    table = cursor.numbers(count * width, float, what).reshape(count, width)
    columns = np.split(table[:, 1:], np.cumsum(widths, dtype=int), axis=1)
    return cursor.whole(table[:, 0], first, width), dict(zip(names, columns, strict=False))


def read_ucd(path: Path) -> Elements:
    cursor = Cursor(_TYPE_NAME.sub(lambda name: _CODES[name[0].lower()], text_of(path, b"#")))
    header = cursor.lines(1, "the header")
    if header.sizes[0] == 1:
        raise cursor.error("UCD with several time steps is not supported. Save one step.")
    header.require(5)
    n_nodes, count, node_data, cell_data = (
        cursor.checked_count(header.column(i)[0], "entries") for i in range(4)
    )
    nodes = cursor.lines(n_nodes, "the nodes")
    points = nodes.table(1, 2 if (nodes.sizes == 3).all() else 3)
    cells, collector = cursor.lines(count, "the cells"), Collector()
    labels, kinds, shapes = cells.column(0), cells.column(2), dict(enumerate(_TYPES.values()))
    sizes = np.array([max(shape.corners, 1) for shape in _TYPES.values()])[kinds.clip(0, len(shapes) - 1)]
    cells.require(3 + sizes, exactly=True)
    offsets, listed = cells.lists(3, sizes)
    listed = Numbering(nodes.column(0), "node").require(listed, labels, offsets)
    added = collector.add_lists(shapes, kinds, (offsets, listed), labels, _ORDERS)
    collector.tag_by_number(added, cells.column(1))
    if node_data:
        _data(cursor, n_nodes, "the node data")
    if cell_data:
        rows, arrays = _data(cursor, count, "the cell data")
        members = added if np.array_equal(rows, labels) else Numbering(labels, "element").find(rows)
        for name, values in arrays.items():
            collector.set_array(name, members[members >= 0], values[members >= 0])
    if not node_data and not cell_data and re.fullmatch(r"\d+\s+-?\d+\s+\d(\s+\d+)+", cursor.next_line()):
        raise cursor.error(f"there is more after the {count:,} cells that the header promises.")
    collector.notes += cursor.ending_notes()
    return collector.elements(points)

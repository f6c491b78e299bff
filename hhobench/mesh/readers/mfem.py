"""MFEM's own format, for conforming meshes."""

import re
from pathlib import Path

import numpy as np

from hhobench.mesh import elements
from hhobench.mesh.elements import Elements
from hhobench.mesh.readers.collector import Collector
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.text import text_of
from hhobench.runtime.arrays import Floats

_SHAPES = (elements.POINT, elements.LINE, elements.TRIANGLE, elements.QUADRILATERAL, elements.TETRAHEDRON)
_SHAPES_BY_CODE = dict(enumerate((*_SHAPES, elements.HEXAHEDRON, elements.PRISM, elements.PYRAMID)))


def _add_elements(cursor: Cursor, collector: Collector, keyword: str, sets: str) -> None:
    """A line is an attribute, a shape and the nodes. Named sets of attributes may follow."""
    cursor.expect(keyword)
    lines = cursor.lines(cursor.count(keyword), f"the {keyword}")
    attributes, added = (
        lines.column(0),
        collector.add_lists(_SHAPES_BY_CODE, lines.column(1), lines.lists(2, lines.sizes - 2)),
    )
    collector.tag_by_number(added, attributes)
    if cursor.peek() == sets:
        cursor.word()
        for _ in range(cursor.count("sets")):
            if (match := re.fullmatch(r'"(.*)"\s+\d+((?:\s+[0-9]{1,18})*)', cursor.next_line())) is None:
                raise cursor.error("expected a name in quotes, a count and attributes.")
            collector.tags[match[1]].append(added[np.isin(attributes, [*map(int, match[2].split())])])


def _curved_points(cursor: Cursor, count: int, notes: list[str]) -> Floats:
    """The vertices, which are the first values of a continuous function that gives the coordinates."""
    cursor.expect("FiniteElementSpace")
    cursor.expect("FiniteElementCollection:")
    if not re.fullmatch(r"h1\S*|linear|quadratic|cubic", space := cursor.word()):
        raise cursor.error(
            f"coordinates in the space {space[:30].upper()}, as of a periodic mesh, are not supported."
        )
    cursor.expect("VDim:")
    width = cursor.count("dimensions")
    cursor.expect("Ordering:")
    by_node = cursor.count("the ordering")
    values = cursor.numbers(cursor.words_before_keyword(), float, "the nodes")
    if width not in (2, 3) or len(values) % width or len(values) < count * width:
        raise cursor.truncated("the nodes")
    notes += ["Read the cells by their corners alone: curved sides became straight."] * (
        len(values) > count * width
    )
    return (values.reshape(-1, width) if by_node else values.reshape(width, -1).T)[:count]


def read_mfem(path: Path) -> Elements:
    cursor, collector = Cursor(text_of(path, b"#")), Collector()
    if not re.fullmatch(r"(?i)mfem\s+mesh\s+v1\.[023]", title := cursor.next_line()):
        raise cursor.error(f"the format {title[:40]!r} is not supported. Save the mesh as VTK.")
    cursor.expect("dimension")
    cursor.count("dimensions")
    _add_elements(cursor, collector, "elements", "attribute_sets")
    _add_elements(cursor, collector, "boundary", "bdr_attribute_sets")
    cursor.expect("vertices")
    count = cursor.count("vertices")
    if cursor.peek() == "nodes":
        cursor.word()
        points = _curved_points(cursor, count, collector.notes)
    elif (width := cursor.count("dimensions")) in (2, 3):
        points = cursor.rows(count, width, "the vertices")
    else:
        raise cursor.error(f"the dimension is {width}, not 2 or 3.")
    if cursor.peek() == "mfem_serial_mesh_end":
        collector.notes.append("Warning: this is one processor's part of a decomposed mesh.")
    elif cursor.word() not in ("", "mfem_mesh_end"):
        raise cursor.error(f"there is more after the {count:,} vertices that the header promises.")
    collector.notes += cursor.ending_notes()
    return collector.elements(points)

"""FreeFem's .msh format, of triangles or of tetrahedra."""

from pathlib import Path

from hhobench.mesh.elements import LINE, TETRAHEDRON, TRIANGLE, Elements
from hhobench.mesh.readers.collector import Collector
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.text import text_of


def read_freefem(path: Path) -> Elements:
    """The counts of vertices, cells and boundary faces, and then a line for each, which ends with its label."""
    cursor, collector = Cursor(text_of(path)), Collector()
    n_points, *counts = (cursor.count(what) for what in ("vertices", "cells", "boundary faces"))
    vertices = cursor.lines(n_points, "the vertices")
    points = vertices.table(0, 3 if (vertices.sizes[:1] == 4).all() else 2)
    vertices.require(points.shape[1] + 1, exactly=True)
    before = cursor.position
    solid, cursor.position = len(cursor.next_line().split()) == 5, before
    for shape, count in zip((TETRAHEDRON, TRIANGLE) if solid else (TRIANGLE, LINE), counts, strict=True):
        lines = cursor.lines(count, f"the {shape.name} elements")
        lines.require(shape.corners + 1, exactly=True)
        added = collector.add(shape, lines.lists(0, shape.corners)[1].reshape(count, shape.corners))
        collector.tag_by_number(added, lines.column(shape.corners))
    if cursor.word():
        raise cursor.error("there is more after the faces that the header promises.")
    collector.notes += cursor.ending_notes()
    return collector.elements(points, base=1)

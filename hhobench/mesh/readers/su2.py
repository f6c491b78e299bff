"""SU2's native format, with named markers and several zones."""

import re
from pathlib import Path

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Elements
from hhobench.mesh.messages import PERIODIC
from hhobench.mesh.readers.collector import Collector, merged
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.text import text_of
from hhobench.runtime.arrays import Floats, Indices

_SHAPES = {
    1: elements.POINT,
    3: elements.LINE,
    5: elements.TRIANGLE,
    9: elements.QUADRILATERAL,
    10: elements.TETRAHEDRON,
    12: elements.HEXAHEDRON,
    13: elements.PRISM,
    14: elements.PYRAMID,
}
# VTK's second-order types, which Gmsh writes.
_SHAPES |= {
    curved: _SHAPES[kind] for curved, kind in {21: 3, 22: 5, 23: 9, 28: 9, 24: 10, 25: 12, 29: 12}.items()
}
_SHAPES |= {26: elements.PRISM, 32: elements.PRISM, 27: elements.PYRAMID}
_SIZES = {kind: max(shape.corners, 1) for kind, shape in _SHAPES.items()}
_SIZES |= {21: 3, 22: 6, 23: 8, 28: 9, 24: 10, 25: 20, 29: 27, 26: 15, 32: 18, 27: 13}
# Sections that do not change the mesh. Lines of numbers may follow them.
_SKIPPED = re.compile(r"ffd_\w+|bspline_\w+|ao[as]_offset|send_to|nperiodic|periodic_index")


def _add_elements(cursor: Cursor, collector: Collector, what: str) -> Indices:
    """A line is a type, the nodes, and perhaps the element's number."""
    count = cursor.count(what)
    cursor.line()
    if cursor.peek() == "send_to":
        cursor.next_line()
    lines = cursor.lines(count, f"the {what}")
    kinds, sizes = lines.column(0), np.zeros(count, int)
    for kind, size in _SIZES.items():
        sizes[kinds == kind] = size
    return collector.add_lists(_SHAPES, kinds, lines.lists(1, sizes), np.arange(count))


def _zone(cursor: Cursor) -> Elements:
    """Read up to the next IZONE, or the end."""
    collector, dimension, marker, markers_left = Collector(), 0, "", 0
    points: Floats | None = None
    seen: set[str] = set()
    while cursor.peek() not in ("", "izone") and not (cursor.peek() == "ndime" and "ndime" in seen):
        keyword = cursor.word()
        if keyword in seen and keyword in ("nelem", "npoin"):
            raise cursor.error(f"there is a second {keyword.upper()} in one zone.")
        seen.add(keyword)
        if keyword == "ndime":
            if (dimension := cursor.count("dimensions")) not in (2, 3):
                raise cursor.error(f"the dimension is {dimension}, not 2 or 3.")
        elif keyword == "nelem":
            _add_elements(cursor, collector, "elements")
        elif keyword == "npoin" and dimension:
            count = cursor.count("points")
            cursor.line()
            points = cursor.lines(count, "the points").table(0, dimension)
        elif keyword == "nmark":
            markers_left = cursor.count("markers")
        elif keyword == "marker_tag":
            marker = cursor.line().strip("'\"")
        elif keyword == "marker_elems":
            collector.place = f" of the marker {marker!r}"
            collector.tags[marker].append(_add_elements(cursor, collector, "elements of a marker"))
            collector.place, markers_left = "", markers_left - 1
        elif _SKIPPED.fullmatch(keyword):
            if cursor.line() not in ("0", "1") and keyword == "nperiodic":  # The first is the identity.
                collector.notes.append(PERIODIC)
            while cursor.peek() and not cursor.peek()[0].isalpha():
                cursor.next_line()
            while keyword.startswith("ffd") and cursor.peek() not in ("", "izone", "ndime"):
                cursor.next_line()
        elif keyword[0].isalpha() and cursor.peek():
            raise cursor.error(f"the keyword {keyword[:30].upper()} is not supported here.")
        else:
            cause = "A count above is too small." if not keyword[0].isalpha() else "The file is truncated."
            raise cursor.error(f"expected a keyword, but found {keyword[:30]!r}. {cause}")
    if points is None or "nelem" not in seen or markers_left > 0:
        missing = (
            "NPOIN" if points is None else "NELEM" if "nelem" not in seen else "marker that NMARK counts"
        )
        raise cursor.error(f"a zone ends with no {missing}. The file is truncated.")
    if "nmark" not in seen:
        collector.notes.append("Warning: the file has no NMARK, and so no markers. It may be truncated.")
    collector.notes += cursor.ending_notes()
    return collector.elements(points)


def read_su2(path: Path) -> Elements:
    cursor, expected = Cursor(text_of(path, b"%").replace(b"=", b" ")), None
    zones: list[Elements] = []
    if cursor.peek() == "nzone":
        cursor.word()
        expected = cursor.count("zones")
    while cursor.peek() or not zones:
        if cursor.peek() == "izone":
            cursor.next_line()
        zones.append(_zone(cursor))
    if expected is not None and len(zones) < expected:
        raise InputError(f"NZONE is {expected}, but there are only {len(zones)}. The file is truncated.")
    return merged(zones, [f"zone{number + 1}" for number in range(len(zones))]) if zones[1:] else zones[0]

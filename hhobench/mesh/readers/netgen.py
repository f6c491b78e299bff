"""Netgen's .vol format."""

import re
from pathlib import Path

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Elements
from hhobench.mesh.messages import PERIODIC
from hhobench.mesh.readers.collector import MIRRORED, Collector, shapes_by_size
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.text import text_of
from hhobench.runtime.arrays import Floats, Indices

# Netgen too looks for the keywords that it knows, and skips all else.
_SECTION = re.compile(
    rb"(?im)^[ \t]*(dimension|points|(?:surface|volume)elements\w*|edgesegments\w*|materials|bcnames"
    rb"|identifications|curvedelements|endmesh)\b"
)
# For each section of elements: their dimension, and the columns of their number and of their count of nodes.
_ELEMENTS = dict.fromkeys(("surfaceelements", "surfaceelementsgi", "surfaceelementsuv"), (2, 1, 4))
_ELEMENTS["volumeelements"] = (3, 0, 1)
_SEGMENTS = ("edgesegments", "edgesegmentsgi", "edgesegmentsgi2", "edgesegmentsgi3")


def _add_elements(cursor: Cursor, collector: Collector, keyword: str) -> tuple[int, Indices, Indices]:
    """Returns the elements' dimension, their positions, and their numbers of material or boundary."""
    lines = cursor.lines(cursor.count(keyword), f"the {keyword}")
    if re.match(r"[-+.\d]", cursor.peek()):
        cursor.word()
        raise cursor.error(f"there are more {keyword} than their count says.")
    collector.place, labels = f" of the {keyword}", 1 + np.arange(len(lines.sizes))
    if keyword in _SEGMENTS:
        newest = keyword == _SEGMENTS[-1]  # Its nodes come first, and its boundaries count from 0.
        added = collector.add(elements.LINE, lines.lists(0 if newest else 2, 2)[1].reshape(-1, 2), labels)
        return 1, added, lines.column(6) + 1 if newest else lines.column(0)
    dimension, number, size = _ELEMENTS[keyword]
    sizes = lines.column(size)
    added = collector.add_lists(
        shapes_by_size(dimension), sizes, lines.lists(size + 1, sizes), labels, MIRRORED
    )
    return dimension, added, lines.column(number)


def _names(cursor: Cursor, keyword: str) -> dict[int, str]:
    names = {}
    for _ in range(cursor.count(keyword)):
        number = cursor.count(f"one of the {keyword}")
        names[number] = cursor.line()
    return names


def read_netgen(path: Path) -> Elements:
    cursor, collector, dimension, keyword = Cursor(text_of(path, rb"(?m)^[ \t]*#")), Collector(), 3, ""
    points: Floats | None = None
    groups, names = [], {}
    while keyword != "endmesh" and (match := _SECTION.search(cursor.data, cursor.position)):
        cursor.position = match.start(1)
        keyword = cursor.word()
        if keyword == "dimension":
            dimension = cursor.count("dimensions")
        elif keyword == "points":
            lines = cursor.lines(cursor.count("points"), "the points")
            points = lines.table(0, 2 if dimension == 2 and (lines.sizes == 2).all() else 3)
        elif keyword in _ELEMENTS or keyword in _SEGMENTS:
            groups.append(_add_elements(cursor, collector, keyword))
        elif keyword in ("materials", "bcnames"):
            names[dimension - (keyword == "bcnames")] = _names(cursor, keyword)
        elif keyword == "identifications":
            collector.notes += [PERIODIC] * bool(cursor.count(keyword))
        elif keyword == "curvedelements":
            collector.notes.append(
                "Warning: the coefficients of its curved elements are not read, so they are straight. Save the "
                "mesh after SecondOrder(), or curve it again with fit_mesh."
            )
        elif keyword != "endmesh":
            raise cursor.error(f"the section {keyword[:30]!r} is not supported.")
    if points is None:
        raise InputError("the file ends with no points. It is truncated, or is not Netgen's.")
    if keyword != "endmesh":
        collector.notes.append("The file does not end with endmesh: check that it is whole.")
    for own, members, numbers in groups:
        collector.tag_by_number(members, numbers, names.get(own))
    return collector.elements(points, base=1)

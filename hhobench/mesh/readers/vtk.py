"""VTK's legacy format, in text and in binary, with polyhedra."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhobench.mesh.elements import Elements
from hhobench.mesh.readers.cell_data import material_tags
from hhobench.mesh.readers.cursor import Cursor, contents
from hhobench.mesh.readers.meshio_formats import read_with_meshio
from hhobench.mesh.readers.records import records_of
from hhobench.mesh.readers.vtk_cells import POLYHEDRON_TYPE, polyhedra_block, vtk_blocks
from hhobench.runtime.arrays import Indices, offsets_of, take_lists

_TYPES = {"float": "f4", "double": "f8", "vtkidtype": "i4", "signed_char": "i1"}
for _name, _size in (("char", 1), ("short", 2), ("int", 4), ("long", 8)):
    _TYPES |= {_name: f"i{_size}", f"unsigned_{_name}": f"u{_size}"}
    _TYPES |= {f"vtktypeint{8 * _size}": f"i{_size}", f"vtktypeuint{8 * _size}": f"u{_size}"}
# The lists of a POLYDATA, in the order in which VTK numbers their cells, and the type of each.
_POLYDATA = {"vertices": 2, "lines": 4, "polygons": 7, "triangle_strips": 6}
_WIDTHS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6, "global_ids": 1, "pedigree_ids": 1}


def _array(cursor: Cursor, count: int, kind: str, what: str) -> NDArray[Any]:
    if kind not in _TYPES:
        raise (
            cursor.error(f"the data type {kind[:30]!r} is not supported.")
            if cursor.peek()
            else cursor.truncated(what)
        )
    number = float if _TYPES[kind][0] == "f" else int
    if not cursor.binary:
        return cursor.numbers(count, number, what)
    cursor.line()
    return cursor.raw(count, ">" + _TYPES[kind], what).astype(number)


def _skip_metadata(cursor: Cursor) -> None:
    if cursor.peek() == "metadata":
        cursor.word()
        cursor.line()
        while cursor.line():
            pass


def _skip_strings(cursor: Cursor, count: int, what: str) -> None:
    cursor.line()
    for _ in range(count):
        head = int(cursor.raw(1, "u1", what)[0])
        if cursor.binary:  # The two highest bits say how many more bytes the length has.
            length = bytes([head & 63]) + cursor.raw((8 >> (head >> 6)) - 1, "u1", what).tobytes()
            cursor.raw(int.from_bytes(length, "big"), "u1", what)
        elif head != ord("\n"):
            cursor.line()


def _lists(cursor: Cursor, what: str) -> tuple[Indices, Indices]:
    """The offsets and nodes of a section of cells, in the layout of version 5 or in the older one."""
    count, size = cursor.count(what), cursor.count(what)
    if cursor.peek() == "offsets":
        cursor.word()
        offsets = _array(cursor, count, cursor.word(), what)
        _skip_metadata(cursor)
        cursor.expect("CONNECTIVITY")
        return offsets.astype(int) if count else np.zeros(1, int), _array(
            cursor, size, cursor.word(), what
        ).astype(int)
    first = None if cursor.binary else cursor.index
    records = records_of(_array(cursor, size, "int", what), count)
    if records.complete < count or records.starts[-1] < size:
        where = None if first is None else first + records.starts[-1]
        raise cursor.error(f"the {size:,} numbers of {what} do not make {count:,} cells.", where)
    return records.offsets, records.nodes


def _attribute(cursor: Cursor, keyword: str, count: int) -> dict[str, NDArray[Any]]:
    """The arrays of one keyword of point, cell or field data."""
    name, what = cursor.word(), f"the {keyword.upper()} data"
    if keyword == "field":
        arrays = {}
        for _ in range(cursor.count("arrays")):
            if (name := cursor.word()) != "null_array":
                size, kind = cursor.count(what) * cursor.count(what), cursor.word()
                if kind in ("string", "utf8_string"):
                    _skip_strings(cursor, size, what)
                else:
                    arrays[name] = _array(cursor, size, kind, what)
                _skip_metadata(cursor)
        return arrays
    if keyword == "scalars":
        kind, width = cursor.word(), cursor.line()
        if cursor.binary or cursor.peek() == "lookup_table":
            cursor.expect("LOOKUP_TABLE")
            cursor.word()
        return {name: _array(cursor, count * (int(width) if width in ("2", "3", "4") else 1), kind, what)}
    if keyword in ("color_scalars", "lookup_table"):
        size = cursor.count(what) * (4 if keyword == "lookup_table" else count)
        _array(cursor, size, "unsigned_char" if cursor.binary else "float", what)
    else:
        _array(cursor, count * (_WIDTHS.get(keyword) or cursor.count(what)), cursor.word(), what)
    return {}


def read_vtk(path: Path) -> Elements:
    cursor = Cursor(contents(path))
    cursor.expect("#")
    cursor.line()
    if cursor.line().lower() in ("ascii", "binary") and cursor.peek() == "dataset":
        cursor.position = cursor.mark  # The title is missing.
    cursor.binary = cursor.peek() == "binary"
    cursor.expect("BINARY" if cursor.binary else "ASCII")
    cursor.expect("DATASET")
    if cursor.peek() in ("structured_points", "structured_grid", "rectilinear_grid"):
        return read_with_meshio(path, "vtk")
    cursor.expect("POLYDATA" if cursor.peek() == "polydata" else "UNSTRUCTURED_GRID")
    points, types, lists, owner, count = None, None, {}, "", 0
    arrays: dict[str, NDArray[Any]] = {}
    while keyword := cursor.word():
        if keyword == "points":
            size, kind = cursor.count("points"), cursor.word()
            read = (
                _array(cursor, 3 * size, kind, "POINTS") if cursor.binary else cursor.rows(size, 3, "POINTS")
            )
            points = read.reshape(size, 3)
        elif keyword == "cells" or keyword in _POLYDATA:
            lists[keyword] = _lists(cursor, keyword.upper())
        elif keyword == "cell_types":
            types = _array(cursor, cursor.count("cell types"), "int", "CELL_TYPES")
            # If the file ends inside a two-digit type, its first digit is the type of points or of a line.
            if cursor.ending_notes() and not cursor.peek() and len(types) and types[-1] in (1, 2, 4):
                raise cursor.truncated("CELL_TYPES")
        elif keyword in ("cell_data", "point_data"):
            owner, count = keyword, cursor.count(keyword.upper())
            if count and not cursor.peek():
                raise cursor.truncated(keyword.upper())
        elif keyword in (
            "field",
            "scalars",
            "color_scalars",
            "lookup_table",
            "texture_coordinates",
            *_WIDTHS,
        ):
            found = _attribute(cursor, keyword, count)
            arrays |= found if owner == "cell_data" else {}
        else:
            cause = "A count above may be too small." if cursor.peek() else "The file is truncated."
            raise cursor.error(f"expected a keyword, but found {keyword[:30]!r}. {cause}")
        _skip_metadata(cursor)
    if points is None or not lists or ("cells" in lists and types is None):
        raise cursor.truncated("POINTS, CELLS and CELL_TYPES")
    if types is None or "cells" not in lists:
        parts = [(kind, *lists[name]) for name, kind in _POLYDATA.items() if name in lists]
        sizes = np.concatenate([np.diff(offsets) for _, offsets, _ in parts])
        types = np.concatenate([np.full(len(offsets) - 1, kind) for kind, offsets, _ in parts])
        types[(types == 4) & (sizes == 2)] = 3
        lists["cells"] = offsets_of(sizes), np.concatenate([nodes for *_, nodes in parts])
    offsets, nodes = lists["cells"]
    blocks = vtk_blocks(types, offsets, nodes)
    if len(polyhedra := np.flatnonzero(types == POLYHEDRON_TYPE)):
        taken, entries = take_lists(offsets, polyhedra)
        blocks.append(polyhedra_block(polyhedra, taken, nodes[entries]))
    tags, notes = material_tags(arrays, blocks, len(types))
    return Elements(points, blocks, len(types), tags, notes + cursor.ending_notes())

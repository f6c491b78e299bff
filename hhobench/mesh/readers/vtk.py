"""VTK's legacy format, in text and in binary: every kind of dataset, with polyhedra."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh.elements import Block, Elements
from hhobench.mesh.readers.cell_data import with_material_tags
from hhobench.mesh.readers.collector import check_offsets, integers
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.grids import check_grid, grid_points
from hhobench.mesh.readers.records import records_of
from hhobench.mesh.readers.text import contents, plain
from hhobench.mesh.readers.vtk_cells import (
    POLYDATA_TYPES,
    POLYHEDRON_TYPE,
    grid_blocks,
    polydata_blocks,
    polyhedra_block,
    vtk_blocks,
    vtk_elements,
)
from hhobench.runtime.arrays import Floats, Indices, take_lists

_TYPES = {"float": "f4", "double": "f8", "vtkidtype": "i4", "signed_char": "i1", "bit": "u1"}
_TYPES |= {"vtktypefloat32": "f4", "vtktypefloat64": "f8"}
for _name, _size in (("char", 1), ("short", 2), ("int", 4), ("long", 8), ("long_long", 8)):
    _TYPES |= {_name: f"i{_size}", f"unsigned_{_name}": f"u{_size}"}
    _TYPES |= {f"vtktypeint{8 * _size}": f"i{_size}", f"vtktypeuint{8 * _size}": f"u{_size}"}
_GRIDS = ("structured_points", "structured_grid", "rectilinear_grid")
_POLYDATA = dict(zip(("vertices", "lines", "polygons", "triangle_strips"), POLYDATA_TYPES, strict=True))
_WIDTHS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6}
_WIDTHS |= {"global_ids": 1, "pedigree_ids": 1, "edge_flags": 1}
_ATTRIBUTES = ("field", "scalars", "color_scalars", "lookup_table", "texture_coordinates", *_WIDTHS)
_AXES = ("x_coordinates", "y_coordinates", "z_coordinates")
_PLACEMENT = {"origin": 3, "spacing": 3, "aspect_ratio": 3, "direction": 9}


def _array(cursor: Cursor, count: int, kind: str, what: str, width: int = 1) -> NDArray[Any]:
    """`count` rows of `width` numbers, flat if the width is 1. Reads the metadata that follows too."""
    if kind in ("string", "utf8_string"):
        _skip_strings(cursor, count * width, what)
        values: NDArray[Any] = np.empty(0)
    elif kind not in _TYPES:
        if not cursor.peek():
            raise cursor.truncated(what)
        raise cursor.error(f"the data type {kind[:30]!r} is not supported.")
    elif not cursor.binary:
        values = cursor.numbers(count * width, float if _TYPES[kind][0] == "f" else int, what)
    else:
        cursor.line()
        if kind == "bit":
            values = np.unpackbits(cursor.raw((count * width + 7) // 8, "u1", what))[: count * width]
        else:
            values = cursor.raw(count * width, ">" + _TYPES[kind], what)
        with np.errstate(invalid="ignore"):
            values = values.astype(float if _TYPES[kind][0] == "f" else int)
    _skip_metadata(cursor, width)
    return values.reshape(-1, width) if width > 1 else values


def _skip_metadata(cursor: Cursor, width: int) -> None:
    """A blank line ends the block, but a component with no name is a blank line too."""
    if cursor.peek() != "metadata":
        return
    cursor.next_line()
    if cursor.peek() == "component_names":
        cursor.next_line()
        for _ in range(min(width, len(cursor.data))):
            cursor.line()
    if cursor.peek() == "information":
        cursor.word()
        for _ in range(cursor.count("keys")):
            cursor.expect("NAME")
            cursor.line()
            cursor.expect("DATA")
            size = cursor.line()
            # A list of strings has its length here, and then a line for each, with its spaces encoded.
            for _ in range(int(size) if re.fullmatch(r"[0-9]{1,6}", size) else 0):
                before = cursor.position
                if len(cursor.line().split()) != 1:
                    cursor.position = before
                    break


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
        offsets = integers(_array(cursor, count, cursor.word(), what), "the offsets")
        cursor.expect("CONNECTIVITY")
        nodes = integers(_array(cursor, size, cursor.word(), what), "the connectivity")
        return offsets if len(offsets) else np.zeros(1, int), nodes
    first = None
    if not cursor.binary:  # Typed files often have the size wrong, and the count alone is enough.
        first, size = cursor.index, cursor.words_before_keyword()
    records = records_of(_array(cursor, size, "int", what), count)
    if records.complete < count and not cursor.peek():
        raise cursor.truncated(what)
    if records.complete < count or records.starts[-1] < size:
        where = None if first is None else first + records.starts[-1]
        raise cursor.error(f"the {size:,} numbers of {what} do not make {count:,} cells.", where)
    return records.offsets, records.nodes


def _attribute(cursor: Cursor, keyword: str, count: int) -> dict[str, NDArray[Any]]:
    """The arrays of one keyword of point, cell or field data."""
    name, what = unquote(cursor.name()), f"the {keyword.upper()} data"
    if keyword == "field":
        arrays = {}
        for _ in range(cursor.count("arrays")):
            if (name := unquote(cursor.name())).lower() != "null_array":
                width, size = cursor.count(what), cursor.count(what)
                arrays[name] = _array(cursor, size, cursor.word(), what, width)
        return arrays
    if keyword == "scalars":
        kind, given = cursor.word(), cursor.line()
        if cursor.binary or cursor.peek() == "lookup_table":
            cursor.expect("LOOKUP_TABLE")
            cursor.word()
        return {
            name: _array(cursor, count, kind, what, int(given) if re.fullmatch("[0-9]{1,6}", given) else 1)
        }
    if keyword in ("color_scalars", "lookup_table"):
        size, width = (cursor.count(what), 4) if keyword == "lookup_table" else (count, cursor.count(what))
        values = _array(cursor, size, "unsigned_char" if cursor.binary else "float", what, width)
        # VTK writes scalars of bytes as colours, which text gives as fractions of 255.
        is_bytes = keyword == "color_scalars" and width == 1 and bool((abs(values) <= 255).all())
        return {name: np.rint(values * (1 if cursor.binary else 255)).astype(int)} if is_bytes else {}
    width = _WIDTHS.get(keyword) or cursor.count(what)
    return {name: _array(cursor, count, cursor.word(), what, width)}


def _header(path: Path) -> tuple[Cursor, str]:
    """A cursor after the header, and the kind of dataset."""
    data = contents(path)
    binary = re.match(rb"(?i)\s*[^\n]*\n([^\n]*\n)?\s*binary\s+dataset", data) is not None
    cursor = Cursor(data if binary else plain(data))
    if not cursor.peek().startswith("#"):
        cursor.expect("# vtk DataFile")
    cursor.next_line()
    if cursor.line().lower() in ("ascii", "binary") and cursor.peek() == "dataset":
        cursor.position = cursor.mark  # The title is missing.
    elif cursor.peek() not in ("ascii", "binary"):
        cursor.next_line()  # A blank line came before the title.
    cursor.binary = cursor.peek() == "binary"
    cursor.expect("BINARY" if cursor.binary else "ASCII")
    cursor.expect("DATASET")
    dataset = cursor.word()
    if dataset not in ("unstructured_grid", "polydata", *_GRIDS):
        if not cursor.peek():
            raise cursor.truncated("the header")
        raise cursor.error(
            f"a dataset of the kind {dataset[:30].upper()!r} is not supported. Save it as VTU."
        )
    return cursor, dataset


def _sections(cursor: Cursor) -> dict[str, Any]:
    """The value of each section, by its keyword. Those of cell and point data are dictionaries of arrays."""
    found: dict[str, Any] = {"cell_data": {}, "point_data": {}, "": {}}
    owner, count = "", 0
    while keyword := cursor.word():
        if keyword in ("cell_data", "point_data"):
            owner, count = keyword, cursor.count(keyword.upper())
            if count and not cursor.peek() and keyword == "cell_data":
                raise cursor.truncated("CELL_DATA")
        elif keyword in _ATTRIBUTES:
            arrays = _attribute(cursor, keyword, count)
            found[owner] |= {name: values for name, values in arrays.items() if values.size}
        elif keyword in found:
            raise cursor.error(f"there is a second {keyword.upper()} section: the file holds several meshes.")
        elif keyword == "points":
            size, kind = cursor.count("points"), cursor.word()
            points = (
                _array(cursor, size, kind, "POINTS", 3) if cursor.binary else cursor.rows(size, 3, "POINTS")
            )
            found[keyword] = points.astype(float)
            _skip_metadata(cursor, 3)
        elif keyword == "cells" or keyword in _POLYDATA:
            found[keyword] = _lists(cursor, keyword.upper())
        elif keyword == "cell_types":
            found[keyword] = types = _array(cursor, cursor.count("cell types"), "int", "CELL_TYPES")
            # If the file ends inside a two-digit type, its first digit is the type of points or of a line.
            if cursor.ending_notes() and not cursor.peek() and len(types) and types[-1] in (1, 2, 4):
                raise cursor.truncated("CELL_TYPES")
        elif keyword == "dimensions":
            found[keyword] = [cursor.count("nodes on an axis") for _ in range(3)]
        elif keyword == "extent":
            found[keyword] = [cursor.name() for _ in range(6)]
            found[keyword] = Cursor(" ".join(found[keyword]).encode()).numbers(6, int, "EXTENT").tolist()
        elif keyword in _PLACEMENT:
            words = " ".join(cursor.name() for _ in range(_PLACEMENT[keyword]))
            line = cursor.data.count(b"\n", 0, cursor.mark) + 1
            numbers = Cursor(words.encode(), f"line {line}".format).rows(
                1, _PLACEMENT[keyword], keyword.upper()
            )
            found[keyword.replace("aspect_ratio", "spacing")] = numbers[0]
        elif keyword in _AXES:
            size = cursor.count("coordinates")
            found[keyword] = _array(cursor, size, cursor.word(), keyword.upper()).astype(float)
        else:
            cause = "A count above may be too small." if cursor.peek() else "The file is truncated."
            raise cursor.error(f"expected a keyword, but found {keyword[:30]!r}. {cause}")
    return found


def _grid(dataset: str, found: dict[str, Any]) -> tuple[Floats, list[Block], int]:
    lows = found["extent"][::2] if "extent" in found else [0, 0, 0]
    sizes = found.get("dimensions") or [
        high - low + 1 for low, high in zip(lows, found["extent"][1::2], strict=True)
    ]
    check_grid(sizes)
    if dataset == "structured_points":
        steps = grid_points(
            [low + np.arange(size, dtype=float) for low, size in zip(lows, sizes, strict=True)]
        )
        direction = found.get("direction", np.eye(3)).reshape(3, 3)
        with np.errstate(all="ignore"):
            points = found.get("origin", 0) + (steps * found.get("spacing", 1)) @ direction.T
    elif dataset == "rectilinear_grid":
        if [len(found[axis]) for axis in _AXES] != sizes:
            raise InputError("the numbers of coordinates are not the grid's DIMENSIONS.")
        points = grid_points([found[axis] for axis in _AXES])
    elif len(points := found["points"]) != math.prod(sizes):
        raise InputError(f"there are {len(points):,} points, but the DIMENSIONS give {math.prod(sizes):,}.")
    return points, *grid_blocks(sizes)


def _unstructured(types: Indices, offsets: Indices, nodes: Indices) -> list[Block]:
    check_offsets(offsets, len(nodes), "cells")
    blocks = vtk_blocks(types, offsets, nodes)
    if len(polyhedra := np.flatnonzero(types == POLYHEDRON_TYPE)):
        taken, entries = take_lists(offsets, polyhedra)
        blocks.append(polyhedra_block(polyhedra, taken, nodes[entries]))
    return blocks


def read_vtk(path: Path) -> Elements:
    cursor, dataset = _header(path)
    found = _sections(cursor)
    needed = {"structured_points": [], "rectilinear_grid": [*_AXES]}.get(dataset, ["points"])
    if dataset in _GRIDS and "extent" not in found:
        needed.append("dimensions")
    elif dataset not in _GRIDS and ("cells" in found or not found.keys() & _POLYDATA):
        needed += (
            ["cells", "cell_types"] if dataset == "unstructured_grid" or "cells" in found else ["polygons"]
        )
    if missing := [keyword.upper() for keyword in needed if keyword not in found]:
        raise InputError(f"the file ends with no {missing[0]}. It is truncated, or holds no cells.")
    if dataset in _GRIDS:
        points, blocks, count = _grid(dataset, found)
    elif "cells" in found:
        points, count = found["points"], len(found["cell_types"])
        blocks = _unstructured(found["cell_types"], *found["cells"])
    else:
        points = found["points"]
        blocks, count = polydata_blocks(
            {kind: found[name] for name, kind in _POLYDATA.items() if name in found}
        )
    given = vtk_elements(points, blocks, count, found["cell_data"], found["point_data"])
    return with_material_tags(replace(given, notes=given.notes + cursor.ending_notes()))

"""The formats that have no reader of their own, read by meshio in a separate process."""

import re
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Elements
from hhobench.mesh.readers.cell_data import integer_names, with_material_tags
from hhobench.mesh.readers.collector import Collector
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.isolated import isolated
from hhobench.mesh.readers.meshio_process import read_arrays
from hhobench.mesh.readers.text import contents, decoded, plain

_SHAPES = {
    "vertex": elements.POINT,
    "line": elements.LINE,
    "triangle": elements.TRIANGLE,
    "quad": elements.QUADRILATERAL,
    "polygon": elements.POLYGON,
    "tetra": elements.TETRAHEDRON,
    "pyramid": elements.PYRAMID,
    "wedge": elements.PRISM,
    "hexahedron": elements.HEXAHEDRON,
}
# The keyword that ends a complete text file. meshio would accept a file without it.
_ENDINGS = {"permas": b"$FIN", "stl": b"endsolid"}
# What changes a Permas mesh, and meshio ignores: includes, local coordinates and more than one list of nodes.
_PERMAS = re.compile(rb"(?im)^[ \t]*\$(include|coor[^\n]*\b(cyl|sph|rsys)|coor(?=(?s:.*)^\$coor))")
# Permas lists these cells' nodes along their edges, which meshio's reader does not undo. These are the corners.
_PERMAS_CORNERS = {
    "triangle6": [0, 2, 4],
    "quad9": [0, 2, 8, 6],
    "tetra10": [0, 2, 4, 9],
    "wedge15": [0, 2, 4, 9, 11, 13],
}
# What meshio prints when it skips cells.
_SKIPPED = re.compile(
    r"Gmf(Triangles|Quadrilaterals|Tetrahedra|Prisms|Pyramids|Hexahedra|Poly)(\w*[PQ]\d|\w*s)?\b"
)


def _check_text(data: bytes, kind: str) -> None:
    last = data.count(b"\n") + 1
    if kind in _ENDINGS and _ENDINGS[kind].lower() not in data.lower():
        raise InputError(f"line {last}: the file ends before {_ENDINGS[kind].decode()}. It is truncated.")
    if kind == "wkt" and data.count(b"(") != data.count(b")"):
        raise InputError(f"line {last}: a bracket is never closed. The file is truncated.")
    if kind == "permas" and (match := _PERMAS.search(data)):
        line = data.count(b"\n", 0, match.start()) + 1
        raise InputError(
            f"line {line}: this use of ${decoded(match[1][:40])} changes the mesh, and is not supported."
        )


def read_with_meshio(kind: str, path: Path) -> Elements:
    data, collector = contents(path), Collector()
    if b"\0" not in data:
        _check_text(data := plain(data), kind)
        collector.notes += Cursor(data).ending_notes()
    with tempfile.TemporaryDirectory(prefix="hhobench-") as folder:
        (copy := Path(folder, path.name.lower().removesuffix(".gz"))).write_bytes(data)
        (points, cells, arrays, sets), printed = isolated(kind, [copy], read_arrays, kind, str(copy))
    if skipped := _SKIPPED.search(printed):
        raise InputError(f"its cells of the type {skipped[0][3:]} are not supported. Save it as text.")
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(f"there are no nodes in 2D or 3D. It is truncated, or not in the {kind} format.")
    for name, table in cells:
        shape = _SHAPES.get(name.rstrip("0123456789"))
        if len(table) and (shape is None or table.ndim != 2):
            raise InputError(f"its cells of type {name} are incomplete or not supported.")
        if kind == "permas" and (corners := _PERMAS_CORNERS.get(name)) and table.shape[1:] > (max(corners),):
            table = np.hstack([table[:, corners], np.delete(table, corners, axis=1)])
        if shape is not None:
            collector.add(shape, table)
    for name, values in arrays.items():
        if len(values) == collector.count:
            collector.set_array(name, np.arange(collector.count), values)
    collector.tags |= {
        name: [found[(found >= 0) & (found < collector.count)]] for name, found in sets.items()
    }
    if printed.strip():
        collector.notes.append(f"meshio says: {' '.join(printed.split())[:300]}")
    if kind == "flac3d":
        collector.warn_if_nodes_unused(len(points))
    return with_material_tags(collector.elements(points), integer_names(arrays))


read_flac3d = partial(read_with_meshio, "flac3d")
read_h5m = partial(read_with_meshio, "h5m")
read_hmf = partial(read_with_meshio, "hmf")
read_meshb = partial(read_with_meshio, "medit")
read_permas = partial(read_with_meshio, "permas")
read_ply = partial(read_with_meshio, "ply")
read_stl = partial(read_with_meshio, "stl")
read_ugrid = partial(read_with_meshio, "ugrid")
read_wkt = partial(read_with_meshio, "wkt")

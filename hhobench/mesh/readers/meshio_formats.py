"""The formats that have no reader of their own, read by meshio in a separate process."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Elements, table_block
from hhobench.mesh.readers.cell_data import with_material_tags
from hhobench.mesh.readers.text import contents, decoded
from hhobench.mesh.spec import mesh_files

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
# The keyword that ends a complete text file, and its pattern. meshio would accept a file without it.
_ENDINGS = {
    "nastran": ("ENDDATA", rb"enddata"),
    "netgen": ("endmesh", rb"endmesh"),
    "permas": ("$FIN", rb"\$fin"),
    "stl": ("endsolid", rb"endsolid"),
    "mdpa": ("End Elements", rb"(?s)end\s+elements(?!.*\bbegin\b(?!.*\bend\s+\w+\s))"),
}
# Text formats with no closing keyword, which must at least end with a line break.
_LINES_ONLY = ("abaqus", "avsucd", "flac3d", "obj", "ply", "su2", "tecplot", "ugrid")
# Formats that have no counts either, so that unused nodes are the only sign of truncation.
_UNCOUNTED = ("abaqus", "flac3d", "obj")


def _check_su2_counts(data: bytes) -> None:
    """Check that as many entries follow as each count says. meshio accepts fewer."""
    for match in re.finditer(rb"(NELEM|MARKER_ELEMS|NMARK)\s*=\s*(\d{1,18})", data):
        marks = match[1] == b"NMARK"
        if data.count(b"MARKER_ELEMS" if marks else b"\n", match.end()) < int(match[2]) + (not marks):
            line = data.count(b"\n", 0, match.start()) + 1
            raise InputError(
                f"line {line}: fewer entries follow than {decoded(match[0])}. The file is truncated."
            )


def _check_ending(data: bytes, kind: str) -> None:
    """Raise if a text file is truncated. Binary and compressed files are not checked."""
    if b"\0" in data or data.startswith(b"\x1f\x8b"):
        return
    last = data.count(b"\n") + 1
    if kind in _ENDINGS and not re.search(_ENDINGS[kind][1], data, re.IGNORECASE):
        raise InputError(f"line {last}: the file ends before {_ENDINGS[kind][0]}. It is truncated.")
    if kind in ("wkt", "ansys") and data.count(b"(") != data.count(b")"):
        raise InputError(f"line {last}: a bracket is never closed. The file is truncated.")
    if kind == "su2":
        _check_su2_counts(data)
    if kind in _LINES_ONLY and data.rpartition(b"\n")[2].strip():
        raise InputError(
            f"line {last}: the file ends in mid-line. It is truncated; if not, add a line break."
        )


def _run(path: Path, kind: str) -> tuple[dict[str, NDArray[Any]], str]:
    """The arrays that meshio read, and what it printed."""
    data, files = contents(path), mesh_files(path)
    _check_ending(data, kind)
    if kind == "nastran" and b"BEGIN BULK" not in data:  # Gmsh leaves it out.
        data = b"BEGIN BULK\n" + data
    size = sum(file.stat().st_size for file in files)
    with tempfile.TemporaryDirectory(prefix="hhobench-") as name:
        folder, suffixes = Path(name), "".join(path.suffixes)
        if len(data) != path.stat().st_size or not suffixes.islower():
            for companion in files[1:]:
                shutil.copy(companion, folder)
            path = folder / (path.name.removesuffix(suffixes) + suffixes.lower())
            path.write_bytes(data)
        output, script = folder / "arrays.npz", Path(__file__).with_name("meshio_process.py")
        printed = subprocess.run(
            [sys.executable, "-P", script, kind.removesuffix("-binary"), path.absolute(), output, str(size)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "NO_COLOR": "1", "PYTHONWARNINGS": "ignore"},
        )
        if output.with_suffix(".txt").exists():
            raise InputError(output.with_suffix(".txt").read_text(encoding="utf-8"))
        if printed.returncode:
            raise InputError(f"it is truncated, damaged or not in the {kind} format: meshio did not finish.")
        with np.load(output) as saved:
            return dict(saved), " ".join(decoded(printed.stdout + printed.stderr).split())


def read_with_meshio(path: Path, kind: str) -> Elements:
    arrays, printed = _run(path, kind)
    points, blocks, count = arrays.pop("points"), [], 0
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(f"there are no nodes in 2D or 3D. It is truncated, or not in the {kind} format.")
    groups: dict[str, dict[str, NDArray[Any]]] = {"cells": {}, "data": {}, "set": {}}
    for key, values in arrays.items():
        group, _, name = key.partition("/")
        groups[group][name] = values
    for name, table in groups["cells"].items():
        shape = _SHAPES.get(name.partition("/")[2].rstrip("0123456789"))
        if len(table) and (shape is None or table.ndim != 2 or table.shape[1] < shape.corners):
            raise InputError(f"its cells of type {name.partition('/')[2]} are incomplete or not supported.")
        if kind == "abaqus" and name.endswith("line3"):  # Abaqus lists the middle node between the ends.
            table = table[:, [0, 2, 1]]
        if shape is not None and len(table):
            blocks.append(table_block(shape, count + np.arange(len(table)), table))
            count += len(table)
    notes: tuple[str, ...] = ()
    data = {name: values for name, values in groups["data"].items() if len(values) == count}
    tags = {name: found[(found >= 0) & (found < count)] for name, found in groups["set"].items()}
    if printed:
        notes += (f"meshio says: {printed[:300]}",)
    if kind in _UNCOUNTED and blocks:
        unused = np.setdiff1d(np.arange(len(points)), np.concatenate([block.nodes for block in blocks]))
        if len(unused):
            notes += (
                "Warning: some nodes are in no element. The file may be truncated; its format cannot tell.",
            )
    return with_material_tags(Elements(points, blocks, count, tags, notes, arrays=data))

"""Writing a solution as a VTU file. meshio is not used, because it would reorder the cells by type."""

import os
import zlib
from base64 import b64encode
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh.faceting import faceted
from hhobench.report.pictures.vtk_cells import vtk_cells
from hhobench.runtime.arrays import Floats, Indices
from hhobench.solvers.result import Result

_BLOCK = 1 << 20  # bytes compressed at once, or points evaluated at once
Arrays = dict[str, NDArray[Any]]


def _write_array(file: BinaryIO, name: str, array: NDArray[Any]) -> None:
    raw = array.astype(array.dtype.newbyteorder("<")).tobytes()
    blocks = [zlib.compress(raw[start : start + _BLOCK], 1) for start in range(0, len(raw), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(raw) - _BLOCK * (len(blocks) - 1), *map(len, blocks)], "<u8")
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[array.dtype.kind] + str(8 * array.itemsize)
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    file.write(f'<DataArray type="{kind}" Name="{name}"{components} format="binary">'.encode())
    file.writelines([b64encode(header.tobytes()), b64encode(b"".join(blocks)), b"</DataArray>\n"])


def _padded_to_3d(values: Floats) -> Floats:
    """VTK's vectors have three components and its tensors nine, also in 2D."""
    padded = np.pad(values, [(0, 0), *((0, 3 - size) for size in values.shape[1:])])
    return padded.reshape(len(values), 9) if values.ndim == 3 else padded


def _data_section(tag: str, fields: Arrays) -> tuple[str, Arrays]:
    """A section's opening, which names the first scalar, vector and tensor as the active ones, and its arrays."""
    arrays = {"solution" if name == "u" else name: values for name, values in fields.items()}
    for rank, kind in enumerate(("Scalars", "Vectors", "Tensors"), 1):
        if first := next((name for name, values in arrays.items() if values.ndim == rank), None):
            tag += f' {kind}="{first}"'
    return tag, {name: _padded_to_3d(values) for name, values in arrays.items()}


def _node_means(solution: Any, points: Floats, nodes: Indices, ends: Indices) -> Floats:
    """At each node, the mean of the values that the cells around it give."""
    cells = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    blocks = (slice(start, start + _BLOCK) for start in range(0, len(nodes), _BLOCK))
    values = np.concatenate([solution(points[nodes[block]], cells[block]) for block in blocks])
    counts = np.maximum(np.bincount(nodes, minlength=len(points)), 1)
    means = [np.bincount(nodes, each, len(points)) / counts for each in values.reshape(len(nodes), -1).T]
    return np.stack(means, axis=1).reshape(len(points), *values.shape[1:])


def write_vtu(result: Result, path: str | os.PathLike[str]) -> None:
    """Write each of the solution's fields and each coarse level's agglomerates, with the cells in their order."""
    solution = getattr(
        result, "result", result
    ).solution  # The function from a system of `hho` has its result.
    if solution is None:
        raise InputError("This result holds no solution: it failed, or it comes from a sweep.")
    cells = vtk_cells(mesh := faceted(solution.mesh))
    fields = solution.fields(solution.centres, np.arange(mesh.n_cells))
    at_nodes = {
        next(iter(fields)): _node_means(solution, mesh.points, cells["connectivity"], cells["offsets"])
    }
    levels = {f"level_{level}": each.astype(np.int32) for level, each in enumerate(solution.agglomerates, 2)}
    sections = [
        _data_section("PointData", at_nodes),
        _data_section("CellData", fields | levels),
        ("Points", {"Points": _padded_to_3d(mesh.points)}),
        ("Cells", cells),
    ]
    target = Path(path)
    # Write under a temporary name, so that a full disk does not destroy an earlier file.
    partial = target.with_name(f".{os.getpid()}.vtu.partial")
    try:
        with partial.open("wb") as file:
            file.write(
                '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
                'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
                f'<Piece NumberOfPoints="{len(mesh.points)}" NumberOfCells="{mesh.n_cells}">\n'.encode()
            )
            for opening, arrays in sections:
                file.write(f"<{opening}>\n".encode())
                for name, array in arrays.items():
                    _write_array(file, name, array)
                file.write(f"</{opening.split()[0]}>\n".encode())
            file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)

"""Writing a solution as a VTU file. meshio is not used, because it would reorder the cells by type."""

import os
import uuid
import zlib
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh.faceting import faceted
from hhobench.report.pictures.vtk_cells import vtk_cells
from hhobench.runtime.arrays import Floats, Indices
from hhobench.solvers.joined import JoinedSolution, fields_of
from hhobench.solvers.result import Result

_BLOCK = 1 << 20  # bytes compressed at once, or points evaluated at once
Arrays = dict[str, NDArray[Any]]
Sections = list[tuple[str, Arrays]]


def _attributes(name: str, array: NDArray[Any]) -> str:
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[array.dtype.kind] + str(8 * array.itemsize)
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    return f'type="{kind}" Name="{name}"{components}'


def _write_array(file: BinaryIO, name: str, array: NDArray[Any]) -> None:
    raw = array.astype(array.dtype.newbyteorder("<")).tobytes()
    blocks = [zlib.compress(raw[start : start + _BLOCK], 1) for start in range(0, len(raw), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(raw) - _BLOCK * (len(blocks) - 1), *map(len, blocks)], "<u8")
    file.write(f'<DataArray {_attributes(name, array)} format="binary">'.encode())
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


def _sections(solution: Any) -> Sections:
    cells = vtk_cells(mesh := faceted(solution.mesh))
    fields = fields_of(solution, solution.centres, np.arange(mesh.n_cells))
    at_nodes = {
        next(iter(fields)): _node_means(solution, mesh.points, cells["connectivity"], cells["offsets"])
    }
    levels = {f"level_{level}": each.astype(np.int32) for level, each in enumerate(solution.agglomerates, 2)}
    numbers = {"cell": mesh.piece.cells.astype(np.int64)} if mesh.piece else {}
    return [
        _data_section("PointData", at_nodes),
        _data_section("CellData", fields | levels | numbers),
        ("Points", {"Points": _padded_to_3d(mesh.points)}),
        ("Cells", cells),
    ]


@contextmanager
def _vtk_file(target: Path, kind: str) -> Iterator[BinaryIO]:
    # Write under a temporary name, so that a full disk does not destroy an earlier file.
    partial = target.with_name(f".{uuid.uuid4().hex}.vtu.partial")
    try:
        with partial.open("wb") as file:
            file.write(
                f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" '
                f'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<{kind}>\n'.encode()
            )
            yield file
            file.write(f"</{kind}>\n</VTKFile>\n".encode())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _write_grid(path: Path, sections: Sections) -> None:
    points, cells = len(sections[2][1]["Points"]), len(sections[3][1]["offsets"])
    with _vtk_file(path, "UnstructuredGrid") as file:
        file.write(f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">\n'.encode())
        for opening, arrays in sections:
            file.write(f"<{opening}>\n".encode())
            for name, array in arrays.items():
                _write_array(file, name, array)
            file.write(f"</{opening.split()[0]}>\n".encode())
        file.write(b"</Piece>\n")


def write_piece(path: Path, solution: Any, rank: int, ranks: int) -> None:
    """Write ``NAME_RANK.vtu``. Rank 0 also writes ``NAME.pvtu``, which lists the pieces."""
    names = [f"{path.stem}_{each}.vtu" for each in range(ranks)]
    _write_grid(path.with_name(names[rank]), sections := _sections(solution))
    if rank == 0:
        with _vtk_file(path, "PUnstructuredGrid") as file:
            for opening, arrays in sections[:3]:
                declared = "".join(f"<PDataArray {_attributes(*each)}/>\n" for each in arrays.items())
                file.write(f"<P{opening}>\n{declared}</P{opening.split()[0]}>\n".encode())
            file.writelines(f"<Piece Source={quoteattr(name)}/>\n".encode() for name in names)


class Series:
    """Writes ``NAME_0000.vtu`` and so on for each solution, and then ``NAME.pvd``, which lists them."""

    def __init__(self, path: Path) -> None:
        self._path, self._entries = path, list[str]()

    def add(self, solution: Any) -> None:
        name = f"{self._path.stem}_{len(self._entries):04}.vtu"
        _write_grid(self._path.with_name(name), _sections(solution))
        self._entries.append(f'<DataSet timestep="{solution.time!r}" file={quoteattr(name)}/>\n')

    def finish(self) -> None:
        with _vtk_file(self._path, "Collection") as file:
            file.write("".join(self._entries).encode())


def _write_series(result: Result, path: Path) -> None:
    if not result.history:
        raise InputError("A .pvd file is a series in time, and this case has no end_time. Write a .vtu file.")
    series = Series(path)
    for time in result.solution.times:
        series.add(result.solution.at(time))
    series.finish()


def write_vtu(result: Result, path: str | os.PathLike[str]) -> None:
    """Write each of the solution's fields and each coarse level's agglomerates, with the cells in their order.

    A path that ends in ``.pvtu`` gets a list of files beside it, one for each rank. With ``.pvd`` there is one
    for each time.
    """
    result, target = getattr(result, "result", result), Path(path)  # The function of `hho` has its result.
    if (solution := result.solution) is None:
        raise InputError("This result holds no solution: it failed, or it comes from a sweep.")
    pieces = solution.pieces if isinstance(solution, JoinedSolution) else [solution]
    by_piece = target.suffix.lower() == ".pvtu"
    if len(pieces) == 1 and solution.mesh.piece:
        if not by_piece:
            raise InputError("This solution is one rank's piece. Have every rank write it to a .pvtu file.")
        write_piece(target, solution, solution._rank, result.ranks)
    elif target.suffix.lower() == ".pvd":
        _write_series(result, target)
    elif by_piece:
        for rank, piece in enumerate(pieces):
            write_piece(target, piece, rank, len(pieces))
    else:
        _write_grid(target, _sections(solution))

"""VTK's XML formats: every kind of grid, with polyhedra and several pieces, and the files that list others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh.elements import POLYHEDRON, Block, Elements
from hhobench.mesh.messages import counted
from hhobench.mesh.readers.cell_data import integer_names, with_material_tags
from hhobench.mesh.readers.collector import check_size, integers, merged
from hhobench.mesh.readers.companions import vtk_datasets
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.grids import check_grid, grid_points
from hhobench.mesh.readers.references import inside, locate
from hhobench.mesh.readers.text import contents
from hhobench.mesh.readers.vtk_arrays import Document, count_of
from hhobench.mesh.readers.vtk_cells import (
    GHOSTS,
    POLYDATA_TYPES,
    POLYHEDRON_TYPE,
    WEIGHTS,
    grid_blocks,
    polydata_blocks,
    polyhedra_block,
    vtk_blocks,
    vtk_elements,
)
from hhobench.runtime.arrays import Floats, Indices, owners_of, take_lists

_GRIDS = ("imagedata", "rectilineargrid", "structuredgrid")
_POLYDATA = dict(zip(("Verts", "Lines", "Polys", "Strips"), POLYDATA_TYPES, strict=True))


def _arrays_in(piece: Element, part: str) -> list[Element]:
    return [array for array in piece.iterfind(f"{part}/*") if array.tag in ("dataarray", "array")]


def _integers(document: Document, piece: Element, part: str, name: str, size: int) -> Indices:
    for array in _arrays_in(piece, part):
        if array.get("name", "").lower() == name:
            return integers(document.array(array, int(size)), f"the {name}")
    raise InputError(f"the {part} have no array {name!r}.")


def _numbers(element: Element, name: str, default: str) -> Floats:
    """An attribute that has as many numbers as its default."""
    cursor = Cursor(element.get(name.lower(), default).encode(), lambda _: name)
    return cursor.rows(1, len(default.split()), "it")[0]


def _points(document: Document, piece: Element, count: int) -> Floats:
    arrays = _arrays_in(piece, "points")
    if not arrays:
        raise InputError("there is no array of Points.")
    width = count_of(arrays[0], "NumberOfComponents", "3")
    if width not in (2, 3):
        raise InputError(f"the points have {width} coordinates, not 2 or 3.")
    table = document.array(arrays[0], count * width).reshape(-1, width)
    return np.pad(table.astype(float), [(0, 0), (0, 3 - width)])


def _unstructured(document: Document, piece: Element, count: int) -> list[Block]:
    arrays = [array.get("name", "").lower() for array in _arrays_in(piece, "cells")]
    listed = partial(_integers, document, piece, "cells")
    types, offsets = listed("types", count), np.r_[0, listed("offsets", count)]
    blocks = vtk_blocks(types, offsets, listed("connectivity", offsets[-1]))
    polyhedra = np.flatnonzero(types == POLYHEDRON_TYPE)
    if len(polyhedra) and "polyhedron_offsets" in arrays:
        lists = np.r_[0, listed("polyhedron_offsets", count)]
        faces = listed("polyhedron_to_faces", lists[-1])
        offsets = np.r_[0, listed("face_offsets", faces.max(initial=-1) + 1)]
        if (np.diff(lists) < 0).any() or (np.diff(offsets) < 0).any() or (faces < 0).any():
            raise InputError("the offsets of the polyhedra or of their faces decrease.")
        lists, chosen = take_lists(lists, polyhedra)
        taken, entries = take_lists(offsets, faces[chosen])
        nodes = listed("face_connectivity", offsets[-1])[entries]
        blocks.append(Block(POLYHEDRON, polyhedra[owners_of(lists)], taken, nodes))
    elif len(polyhedra):
        offsets = np.r_[0, listed("faceoffsets", count)[polyhedra]]
        blocks.append(polyhedra_block(polyhedra, offsets, listed("faces", offsets[-1])))
    return blocks


def _grid(document: Document, dataset: Element, piece: Element) -> tuple[Floats, list[int]]:
    """The points of a structured piece, and their number on each axis."""
    bounds = integers(_numbers(piece, "Extent", "0 -1 0 -1 0 -1"), "the Extent").reshape(3, 2).tolist()
    sizes = [high - low + 1 for low, high in bounds]
    if min(sizes) < 1:
        return np.empty((0, 3)), []
    check_grid(sizes)
    if dataset.tag == "structuredgrid":
        return _points(document, piece, int(np.prod(sizes))), sizes
    if dataset.tag == "rectilineargrid":
        axes = _arrays_in(piece, "coordinates")
        if len(axes) != 3:
            raise InputError(f"the grid has {len(axes)} arrays of Coordinates, not 3.")
        return grid_points(
            [document.array(*axis).astype(float) for axis in zip(axes, sizes, strict=True)]
        ), sizes
    steps = grid_points([np.arange(low, high + 1, dtype=float) for low, high in bounds])
    origin, spacing = _numbers(dataset, "Origin", "0 0 0"), _numbers(dataset, "Spacing", "1 1 1")
    direction = _numbers(dataset, "Direction", "1 0 0 0 1 0 0 0 1").reshape(3, 3)
    with np.errstate(all="ignore"):
        return origin + (steps * spacing) @ direction.T, sizes


def _data(document: Document, arrays: list[Element], count: int) -> dict[str, NDArray[Any]]:
    found = {}
    for array in arrays:
        width = count_of(array, "NumberOfComponents", "1")
        if width and array.get("type", "").lower().startswith(("float", "int", "uint", "bit")):
            values = document.array(array, count * width)
            found[array.get("name", "")] = values.reshape(count, width) if width > 1 else values
    return found


def _piece(document: Document, dataset: Element, piece: Element) -> Elements | None:
    """The elements of one Piece, or None if it has no cells."""
    if dataset.tag in _GRIDS:
        points, sizes = _grid(document, dataset, piece)
        blocks, count = grid_blocks(sizes) if sizes else ([], 0)
    else:
        if dataset.tag == "polydata":
            lists = {}
            for name, kind in _POLYDATA.items():
                if count := count_of(piece, f"NumberOf{name}", "0"):
                    offsets = np.r_[0, _integers(document, piece, name.lower(), "offsets", count)]
                    lists[kind] = (
                        offsets,
                        _integers(document, piece, name.lower(), "connectivity", offsets[-1]),
                    )
            blocks, count = polydata_blocks(lists)
        else:
            count = count_of(piece, "NumberOfCells")
            check_size(count // 2, 0)  # Some may be faces.
            blocks = _unstructured(document, piece, count) if count else []
        points = _points(document, piece, count_of(piece, "NumberOfPoints")) if count else np.empty((0, 3))
    if not count:
        return None
    by_point = [array for array in _arrays_in(piece, "pointdata") if array.get("name") in (GHOSTS, WEIGHTS)]
    cell_data = _data(document, _arrays_in(piece, "celldata"), count)
    return vtk_elements(points, blocks, count, cell_data, _data(document, by_point, len(points)))


def _pieces(path: Path, name: str, notes: list[str]) -> Iterator[tuple[Elements, str]]:
    """Each piece of this file and of the files that it lists, with the name of its block."""
    document = Document(contents(path))
    datasets, n_steps = vtk_datasets(document.root)
    if n_steps > 1:
        notes.append(f"Read the first of {n_steps:,} time steps.")
    for file, block in datasets:
        other = locate(file, path)
        with inside(other):
            yield from _pieces(other, block or name, notes)
    for dataset in document.root:
        if dataset.tag in ("unstructuredgrid", "polydata", *_GRIDS):
            for piece in dataset.iterfind("piece"):
                if (found := _piece(document, dataset, piece)) is not None:
                    yield found, name
        elif dataset.tag == document.root.get("type", "").lower() and not datasets:
            raise InputError(
                f"a dataset of the kind {document.root.get('type')!r} is not supported. Save it as VTU."
            )


def read_blocks(files: Sequence[tuple[Path, str]]) -> Elements:
    """One mesh from these files, each with the name that tags it, or ""."""
    notes: list[str] = []
    found = [piece for file, name in files for piece in _pieces(file, name, notes)]
    if not found:
        raise InputError("there is no Piece of a grid that has cells.")
    pieces, names = zip(*found, strict=True)
    whole = merged(pieces, names)
    if len(pieces) == 1:
        notes += whole.notes
    elif len(whole.omitted):
        notes.append(
            f"Dropped {counted(len(whole.omitted), 'cell')} that the pieces mark as hidden or as ghosts."
        )
    whole = replace(whole, notes=tuple(notes))
    return with_material_tags(whole, set().union(*(integer_names(piece.arrays) for piece in pieces)))


def read_vtk_xml(path: Path) -> Elements:
    return read_blocks([(path, "")])

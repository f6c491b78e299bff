"""CGNS and VTKHDF, which the `vtk` package converts to VTU in a separate process."""

import re
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from hhobench.errors import InputError
from hhobench.mesh.elements import Elements
from hhobench.mesh.readers.hdf5 import opened
from hhobench.mesh.readers.isolated import isolated, uncompressed
from hhobench.mesh.readers.text import unpacked


def _cgns_reader(path: Path) -> Any:
    from vtkmodules.vtkIOCGNSReader import vtkCGNSReader

    reader = vtkCGNSReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.EnableAllBases()
    reader.EnableAllFamilies()
    reader.EnableAllCellArrays()
    reader.SetLoadBndPatch(True)
    return reader


def _vtkhdf_reader(path: Path) -> Any:
    from vtkmodules.vtkIOHDF import vtkHDFReader

    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    return reader


def _datasets(data: Any, name: str) -> Iterator[tuple[Any, str]]:
    """The datasets at the leaves of a tree of blocks, each with the nearest name that says something."""
    if data.IsA("vtkUniformGridAMR") or data.IsA("vtkHyperTreeGrid"):
        raise InputError(f"a {data.GetClassName()} is not supported. Save it as VTU.")
    if data.IsA("vtkDataSet"):
        yield data, name
    if not data.IsA("vtkDataObjectTree"):
        return
    walk = data.NewTreeIterator()
    walk.SetVisitOnlyLeaves(False)
    walk.SetTraverseSubTree(False)
    walk.InitTraversal()
    while not walk.IsDoneWithTraversal():
        own = walk.GetCurrentMetaData().Get(data.NAME()) if walk.HasCurrentMetaData() else None
        yield from _datasets(walk.GetCurrentDataObject(), name if own in (None, "Internal") else own)
        walk.GoToNextItem()


def _convert(make_reader: Callable[[Path], Any], path: Path, folder: Path) -> list[tuple[Path, str]]:
    """Write each dataset as a VTU file. Returns the files, with the names of their blocks."""
    from vtkmodules.vtkFiltersCore import vtkAppendFilter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    if unpacked(path, 4) == b"\x89HDF":
        opened(path).close()
    reader, written = make_reader(path), []
    reader.Update()
    for number, (data, name) in enumerate(_datasets(reader.GetOutputDataObject(0), "")):
        unstructured, writer = vtkAppendFilter(), vtkXMLUnstructuredGridWriter()
        unstructured.AddInputData(data)
        writer.SetInputConnection(unstructured.GetOutputPort())
        writer.SetFileName(str(file := folder / f"{number}.vtu"))
        writer.SetCompressorTypeToNone()
        writer.Write()
        written.append((file, name))
    return written


def _read(path: Path, name: str, make_reader: Callable[[Path], Any]) -> Elements:
    from hhobench.mesh.readers.vtk_xml import (
        read_blocks,  # It loads numba, which the other process does not need.
    )

    with uncompressed(path) as file, tempfile.TemporaryDirectory(prefix="hhobench-") as folder:
        written, printed = isolated(name, [file], _convert, make_reader, file, Path(folder))
        said = re.findall(r"(ERR|WARN)\| (?:vtk\w+ \(\w+\): )?([^\n\x1b]*)", printed)
        # The reader goes on after it has skipped cells, so all but its remarks on conditions and data are errors.
        for level, text in said:
            if level == "ERR" or not re.search(r"(?i)\bBC|solution|variable|array", text):
                raise InputError(f"VTK could not read all of it as {name}: {text[:200].strip()}")
        given = read_blocks(written)
    notes = tuple(
        dict.fromkeys(f"Some tags or arrays are missing. VTK says: {text[:200]}" for _, text in said)
    )
    return replace(given, notes=given.notes + notes[:5])


def read_cgns(path: Path) -> Elements:
    from hhobench.mesh.readers.meshio_formats import read_with_meshio

    head = unpacked(path, 2**16)
    if (
        head.startswith(b"\x89HDF") and b"CGNSLibraryVersion" not in head
    ):  # meshio writes a layout of its own.
        return read_with_meshio("cgns", path)
    return _read(path, "CGNS", _cgns_reader)


def read_vtkhdf(path: Path) -> Elements:
    return _read(path, "VTKHDF", _vtkhdf_reader)

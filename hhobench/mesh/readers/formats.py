"""The table of mesh file formats. To add one, write its reader and give it a row in `FORMATS`.

Readers are imported on first use, so that checking a path loads neither NumPy nor numba. Keep those imports as
literal statements: the code hash finds its dependencies by scanning for them.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hhobench.mesh.readers.companions import (
    abaqus_deck,
    dolfin_files,
    node_and_ele_files,
    single_file,
    xdmf_files,
)

if TYPE_CHECKING:
    from hhobench.mesh.elements import Elements


@dataclass(frozen=True)
class Format:
    suffixes: tuple[str, ...]  # in lower case
    read: Callable[[Path], Elements]
    files: Callable[[Path], list[Path]] = single_file  # all the files of a mesh, from the one that was named


def _gmsh(path: Path) -> Elements:
    from hhobench.mesh.readers.gmsh import read_gmsh

    return read_gmsh(path)


def _vtu(path: Path) -> Elements:
    from hhobench.mesh.readers.vtk_xml import read_vtk_xml

    return read_vtk_xml(path)


def _vtk(path: Path) -> Elements:
    from hhobench.mesh.readers.vtk import read_vtk

    return read_vtk(path)


def _medit(path: Path) -> Elements:
    from hhobench.mesh.readers.medit import read_medit

    return read_medit(path)


def _off(path: Path) -> Elements:
    from hhobench.mesh.readers.polytopal import read_off

    return read_off(path)


def _typ2(path: Path) -> Elements:
    from hhobench.mesh.readers.polytopal import read_typ2

    return read_typ2(path)


def _rf(path: Path) -> Elements:
    from hhobench.mesh.readers.polytopal import read_rf

    return read_rf(path)


def _meshio(kind: str, path: Path) -> Elements:
    from hhobench.mesh.readers.meshio_formats import read_with_meshio

    return read_with_meshio(path, kind)


FORMATS = (
    Format((".msh", ".gmsh"), _gmsh),
    Format((".vtu",), _vtu),
    Format((".vtk",), _vtk),
    Format((".mesh",), _medit),
    Format((".off",), _off),
    Format((".typ2",), _typ2),
    Format((".node", ".ele"), _rf, node_and_ele_files),
    Format((".meshb",), partial(_meshio, "medit-binary")),
    Format((".inp",), partial(_meshio, "abaqus"), lambda file: abaqus_deck(file).files()),
    Format((".avs",), partial(_meshio, "avsucd")),
    Format((".cgns",), partial(_meshio, "cgns")),
    Format((".xml",), partial(_meshio, "dolfin-xml"), dolfin_files),
    Format((".e", ".exo", ".ex2"), partial(_meshio, "exodus")),
    Format((".f3grid",), partial(_meshio, "flac3d")),
    Format((".h5m",), partial(_meshio, "h5m")),
    Format((".hmf",), partial(_meshio, "hmf")),
    Format((".mdpa",), partial(_meshio, "mdpa")),
    Format((".med",), partial(_meshio, "med")),
    Format((".bdf", ".fem", ".nas"), partial(_meshio, "nastran")),
    Format((".vol", ".vol.gz"), partial(_meshio, "netgen")),
    Format((".obj",), partial(_meshio, "obj")),
    Format((".post", ".post.gz", ".dato", ".dato.gz"), partial(_meshio, "permas")),
    Format((".ply",), partial(_meshio, "ply")),
    Format((".stl",), partial(_meshio, "stl")),
    Format((".su2",), partial(_meshio, "su2")),
    Format((".dat", ".tec"), partial(_meshio, "tecplot")),
    Format((".ugrid",), partial(_meshio, "ugrid")),
    Format((".wkt",), partial(_meshio, "wkt")),
    Format((".xdmf", ".xmf"), partial(_meshio, "xdmf"), xdmf_files),
)


def format_of(path: str | os.PathLike[str]) -> Format | None:
    """The format that a file's suffix stands for, in any letter case."""
    name = Path(path).name.lower()
    return next((known for known in FORMATS if name.endswith(known.suffixes)), None)

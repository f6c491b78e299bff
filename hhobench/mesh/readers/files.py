"""From a file to a mesh."""

from pathlib import Path

from hhobench.errors import InputError
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.readers.gmsh import read_gmsh
from hhobench.mesh.readers.medit import read_medit
from hhobench.mesh.readers.others import read_with_meshio
from hhobench.mesh.readers.polytopal import read_off, read_rf, read_typ2
from hhobench.mesh.readers.vtk import read_vtk
from hhobench.mesh.readers.vtu import read_vtu
from hhobench.mesh.repair.build import build_mesh
from hhobench.mesh.spec import format_of, mesh_files

_READERS = {
    "gmsh": read_gmsh,
    "medit": read_medit,
    "off": read_off,
    "rf": read_rf,
    "typ2": read_typ2,
    "vtk": read_vtk,
    "vtu": read_vtu,
}


def read_mesh(path: Path) -> Mesh:
    mesh_files(path)
    kind = str(format_of(path))
    try:
        return build_mesh(_READERS[kind](path) if kind in _READERS else read_with_meshio(path, kind))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

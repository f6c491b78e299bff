"""Turning the value of the `mesh` parameter into a `Mesh`."""

import os
from pathlib import Path

from hhobench.errors import InputError
from hhobench.mesh.generators.families import FAMILIES
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.readers.formats import format_of
from hhobench.mesh.spec import mesh_files, parse_family


def load_mesh(mesh: str | os.PathLike[str] | Mesh) -> Mesh:
    """Generate a family's mesh, such as ``"voronoi:100"``, or read, repair and check a file.

    A `Mesh` is returned as it is. Raises `InputError`, naming the cause, for a mesh that cannot be used.
    """
    if isinstance(mesh, Mesh):
        return mesh
    if not isinstance(mesh, str | os.PathLike):
        raise InputError(f"A mesh is a family such as 'voronoi:16', a path or a Mesh, not {mesh!r:.60}.")
    family = parse_family(mesh) if isinstance(mesh, str) else None
    return _read(Path(mesh)) if family is None else FAMILIES[family.name].generate(family)


def _read(path: Path) -> Mesh:
    from hhobench.mesh.repair.build import build_mesh  # It loads SciPy, which most families do not need.

    mesh_files(path)  # Raises if a file is missing or the format is unknown.
    try:
        return build_mesh(format_of(path).read(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

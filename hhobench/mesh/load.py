"""Turning the value of the `mesh` parameter into a `Mesh`."""

import os
from dataclasses import replace
from pathlib import Path

from hhobench.errors import InputError
from hhobench.mesh.curved import NEEDS_CURVES
from hhobench.mesh.generators.families import FAMILIES
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.readers.formats import format_of
from hhobench.mesh.spec import mesh_files, parse_family


def load_mesh(mesh: str | os.PathLike[str] | Mesh, geometry: str = "curved") -> Mesh:
    """Generate a family's mesh, such as ``"voronoi:100"``, or read, repair and check a file.

    A `Mesh` is returned as it is, except that ``geometry="straight"`` leaves any mesh without its curves. Raises
    `InputError`, naming the cause, for a mesh that cannot be used.
    """
    if geometry not in ("curved", "straight"):
        raise InputError(f"geometry is 'curved' or 'straight', not {geometry!r:.60}.")
    if isinstance(mesh, Mesh):
        if geometry == "straight" and NEEDS_CURVES in mesh.repairs:
            raise InputError(f"geometry cannot be 'straight' for this mesh. {NEEDS_CURVES}")
        return mesh if geometry == "curved" or mesh.curved is None else replace(mesh, curved=None)
    if not isinstance(mesh, str | os.PathLike):
        raise InputError(f"A mesh is a family such as 'voronoi:16', a path or a Mesh, not {mesh!r:.60}.")
    family = parse_family(mesh) if isinstance(mesh, str) else None
    if family is None:
        return _read(Path(mesh), geometry == "curved")
    return load_mesh(FAMILIES[family.name].generate(family), geometry)


def _read(path: Path, curved: bool) -> Mesh:
    from hhobench.mesh.repair.build import build_mesh  # It loads SciPy, which most families do not need.

    mesh_files(path)  # Raises if a file is missing or the format is unknown.
    try:
        return build_mesh(format_of(path).read(path), curved=curved)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

"""From the value of the `mesh` parameter to a mesh."""

import os
from pathlib import Path

from hhobench.errors import InputError
from hhobench.mesh.generators import structured
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.spec import Family, parse_family


def load_mesh(mesh: str | os.PathLike[str] | Mesh) -> Mesh:
    """Generate a family's mesh, such as ``"voronoi:100"``, or read, repair and check a file.

    A `Mesh` is returned as it is. Raises `InputError`, naming the cause, for a mesh that cannot be used.
    """
    if isinstance(mesh, Mesh):
        return mesh
    if not isinstance(mesh, str | os.PathLike):
        raise InputError(f"A mesh is a family such as 'voronoi:16', a path or a Mesh, not {mesh!r:.60}.")
    family = parse_family(mesh) if isinstance(mesh, str) else None
    if family is not None:
        return _generate(family)
    from hhobench.mesh.readers.files import read_mesh

    return read_mesh(Path(mesh))


def _generate(family: Family) -> Mesh:
    if family.name == "reptile":
        return structured.reptile(family.size)
    if family.name == "voronoi":
        return structured.voronoi(family.size)
    if family.name.startswith("cartesian"):
        return structured.cartesian(family.size, family.dimension)
    if family.name.startswith("graded"):
        return structured.graded(family.size, family.dimension)
    if family.name == "box":
        return structured.box(family.shape, family.lengths)
    if family.name == "random-tetrahedra":
        from hhobench.mesh.generators.random_tetrahedra import random_tetrahedra

        return random_tetrahedra(family.size, family.seed)
    from hhobench.mesh.generators.random_voronoi import random_voronoi

    return random_voronoi(family.size, family.dimension, family.seed)

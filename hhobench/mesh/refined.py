"""A mesh that was made by refining another, whose data by cell still apply to it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from hhobench.mesh.curved import CurvedFaces
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices


class Reference(NamedTuple):
    """A curved mesh as it would be if the first one had been straight. This is what the next refinement cuts.

    It has the same cells and nodes. Its faces are the first ones, but whole where a curved face had to be split.
    """

    points: Floats
    face_offsets: Indices
    face_nodes: Indices
    roots: Indices  # (faces,) the one of the ``maps`` that each is a part of, or -1
    maps: CurvedFaces  # of the first mesh
    checksum: int  # of the curved mesh. If that has been moved or fitted since, this no longer applies.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RefinedMesh(Mesh):
    """Its cells are in the order of their ancestors, and its nodes begin with theirs."""

    parents: Indices  # each cell's ancestor in the mesh that `refine` or `solve` was given
    origins: Indices  # and in the mesh that was read or generated
    reference: Reference | None = None


def as_refined(mesh: Mesh, parents: Indices, **changes: Any) -> RefinedMesh:
    """The mesh with these changes, whose cells then lie in these ``parents``."""
    origins = mesh.origins[parents] if isinstance(mesh, RefinedMesh) else parents
    parts: dict[str, Any] = {**vars(mesh), **changes, "parents": parents, "origins": origins}
    return RefinedMesh(**parts)


def ancestors(mesh: Mesh, count: int) -> Indices | None:
    """Each cell's ancestor in the mesh of ``count`` cells that this one was refined from, if there is one."""
    known = (mesh.parents, mesh.origins) if isinstance(mesh, RefinedMesh) and count != mesh.n_cells else ()
    return next((cells for cells in known if cells[-1] + 1 == count), None)


def inherited(mesh: Mesh, values: Any) -> Any:
    """An array by cell of such a mesh, as one by cell of this. Any other is returned as it is."""
    cells = ancestors(mesh, values.shape[0]) if values.shape else None
    return values if cells is None else values[cells]

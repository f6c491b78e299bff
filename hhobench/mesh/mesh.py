"""A mesh of polygons or polyhedra, as flat arrays."""

from dataclasses import dataclass, field

from hhobench.mesh.curved import CurvedFaces
from hhobench.mesh.piece import Piece
from hhobench.runtime.arrays import Flags, Floats, Indices


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh that describes its cells by their faces. Make one with `load_mesh` or `mesh_from_arrays`.

    Face ``f`` has the nodes ``face_nodes[face_offsets[f]:face_offsets[f + 1]]``. Its normal points out of
    ``face_cells[f, 0]``: in 2D that cell lies to the left of the edge, and in 3D the loop runs anticlockwise
    seen from outside it. ``face_cells[f, 1]`` is the other cell, or -1 on the boundary. Cells keep the order
    in which they were given.
    """

    points: Floats  # (nodes, dimension), float64
    face_offsets: Indices  # (faces + 1,), int64
    face_nodes: Indices  # int32
    face_cells: Indices  # (faces, 2), int32
    n_cells: int
    # The members of each tag. A group with a name is listed under its name and under its number.
    cell_tags: dict[str, Indices] = field(default_factory=dict)
    face_tags: dict[str, Indices] = field(default_factory=dict)
    # Sentences on what was repaired or needs the user's attention. The most serious begin with "Warning:".
    repairs: tuple[str, ...] = ()
    # The generated family, such as "reptile", or "" for a user's mesh.
    family: str = ""
    # The file's arrays by cell, each of the shape (cells,) or (cells, components). Expressions use them by name.
    cell_arrays: dict[str, Floats] = field(default_factory=dict)
    # The shapes of the faces that are not straight, or None if all are.
    curved: CurvedFaces | None = None
    # The faces that a Gmsh file declares periodic, under names such as "curve 2 from" and "curve 2 to".
    periodic_links: dict[str, Indices] = field(default_factory=dict)
    # If this is one rank's share of a mesh, how it lies in the whole.
    piece: Piece | None = None

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @property
    def n_faces(self) -> int:
        return len(self.face_cells)

    def __repr__(self) -> str:
        return f"<Mesh in {self.dimension}D: {self.n_cells} cells, {self.n_faces} faces>"


def on_boundary(mesh: Mesh) -> Flags:
    """Which faces are on the boundary. Those on the border of a piece are not."""
    flags = mesh.face_cells[:, 1] < 0
    if mesh.piece:
        flags[mesh.piece.border] = False
    return flags

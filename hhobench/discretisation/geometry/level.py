"""One level of a hierarchy, as the kernels see it."""

from typing import NamedTuple

from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.jit import inlined
from hhobench.runtime.triples import ZERO, Triple, cross, minus, scaled, triple


class Level(NamedTuple):
    """Cells bounded by faces, each face a set of facets: segments in 2D, triangles in 3D.

    Vectors and tensors have three components, the last zero in 2D. Cells and faces are numbered for locality,
    and the first ``n_free`` faces carry the unknowns: the others are Dirichlet faces.
    """

    points: Floats  # (nodes, 3)
    facets: Indices  # (facets, dimension) nodes, oriented out of face_cells[face, 0]
    face_facets: Indices  # (faces + 1,) offsets into facets
    face_cells: Indices  # (faces, 2), the second -1 on the boundary
    n_free: int
    areas: Floats  # (faces,)
    flat: Flags  # (faces,)
    cell_offsets: Indices  # (cells + 1,) offsets into cell_faces
    cell_faces: Indices  # ascending within each cell
    volumes: Floats  # (cells,)
    diameters: Floats  # (cells,)
    centres: Floats  # (cells, 3) centroids
    covariances: Floats  # (cells, 3, 3)
    frames: Floats  # (cells, 3, 3): ξ = frame (x - centre) makes the cell round and of unit size
    diffusion: Floats  # (cells, 3, 3)
    mesh_cells: Indices  # (cells,) a cell of the mesh inside each cell
    mesh_faces: Indices  # (faces,) a face of the mesh inside each face
    rank_tolerance: float  # the relative size below which a function on a bent face counts as zero

    @property
    def dimension(self) -> int:
        return int(self.facets.shape[1])

    @property
    def n_cells(self) -> int:
        return len(self.volumes)

    @property
    def n_faces(self) -> int:
        return len(self.areas)


def is_isotropic(diffusion: Floats, dimension: int) -> bool:
    """Whether each of these tensors is a multiple of the identity."""
    entries = [(a, b) for a in range(dimension) for b in range(a + 1)][1:]
    return all((diffusion[:, a, b] == (diffusion[:, 0, 0] if a == b else 0)).all() for a, b in entries)


@inlined
def facet_frame(points: Floats, facets: Indices, facet: int) -> tuple[Triple, Triple, Triple, Triple]:
    """A facet's first node, its two edges from there (one in 2D), and its normal times its measure."""
    origin = triple(points, facets[facet, 0])
    first = minus(triple(points, facets[facet, 1]), origin)
    if facets.shape[1] == 2:
        return origin, first, ZERO, (first[1], -first[0], 0.0)
    second = minus(triple(points, facets[facet, 2]), origin)
    return origin, first, second, scaled(cross(first, second), 0.5)

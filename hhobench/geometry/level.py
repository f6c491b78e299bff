"""One level of a hierarchy, as the kernels see it."""

import math
from typing import NamedTuple

import numpy as np

from hhobench.runtime.arrays import Flags, Floats, Indices, as_unsigned
from hhobench.runtime.jit import helper, inlined, lean_kernel
from hhobench.runtime.lanes import prefetch_past
from hhobench.runtime.triples import ZERO, Triple, cross, dot, minus, plus_scaled, scaled, transformed, triple


class Level(NamedTuple):
    """Cells bounded by faces, each face a set of facets: segments in 2D, triangles in 3D.

    Vectors and tensors have three components, the last zero in 2D. Cells, faces and nodes are numbered for
    locality, and the first ``n_free`` faces carry the unknowns: the others are Dirichlet faces. On the finest level
    facets may be curved: see `curves.py`. Agglomerated levels take them as straight.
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
    mesh_cells: Indices  # (cells,) a cell of the mesh inside each cell
    mesh_faces: Indices  # (faces,) a face of the mesh inside each face
    rank_tolerance: float  # the relative size below which a function on a bent face counts as zero
    facet_bulges: Indices = np.zeros(
        0, np.int32
    )  # (facets,) rows of ``bulges``, or -1; empty if all are straight
    bulges: Floats = np.zeros(
        (1, 3, 0, 0)
    )  # (curved facets + 1, 3, powers of s, powers of t); the last is zero
    periods: Floats = np.zeros((0, 3))  # (pairs, 3) the translations between periodic faces
    # These are empty on one rank. See `border.py`.
    border: Indices = np.zeros(0, np.int32)  # the rank beyond each of the last free faces
    inward: Flags = np.zeros(0, bool)  # (faces,) whether the facets point into the face's only cell

    @property
    def dimension(self) -> int:
        return int(self.facets.shape[1])

    @property
    def n_cells(self) -> int:
        return len(self.volumes)

    @property
    def n_faces(self) -> int:
        return len(self.areas)


@lean_kernel
def is_isotropic(tensors: Floats, dimension: int) -> bool:
    """Whether each of these tensors is a multiple of the identity."""
    for tensor in tensors:
        if tensor[1, 0] or tensor[1, 1] != tensor[0, 0]:
            return False
        if dimension == 3 and (tensor[2, 0] or tensor[2, 1] or tensor[2, 2] != tensor[0, 0]):
            return False
    return True


@inlined
def facet_frame(points: Floats, facets: Indices, facet: int) -> tuple[Triple, Triple, Triple, Triple]:
    """A facet's first node, its two edges from there (one in 2D), and its chord's normal times its measure."""
    row = np.uint64(facet)
    prefetch_past(points, facets[row, 0])
    origin = triple(points, as_unsigned(facets[row, 0]))
    first = minus(triple(points, as_unsigned(facets[row, 1])), origin)
    if facets.shape[1] == 2:
        return origin, first, ZERO, (first[1], -first[0], 0.0)
    second = minus(triple(points, as_unsigned(facets[row, 2])), origin)
    return origin, first, second, scaled(cross(first, second), 0.5)


@inlined
def outward_sign(level: Level, face: int, cell: int) -> float:
    """1 if the face's facets point out of the cell, and else -1."""
    is_inward = len(level.inward) > 0 and level.inward[face]
    return 1.0 if level.face_cells[face, 0] == cell and not is_inward else -1.0


@inlined
def is_curved(level: Level, face: int) -> bool:
    return len(level.facet_bulges) > 0 and level.facet_bulges[level.face_facets[face]] >= 0


@helper
def curved_point(bulge: Floats, first: Triple, second: Triple, s: float, t: float) -> tuple[Triple, Triple]:
    """At (s, t) on a facet with these edges: the step from its first node, and its normal times its measure."""
    u, v, value, by_s, by_t = 2 * s - 1, 2 * t - 1, ZERO, ZERO, ZERO
    for i in range(bulge.shape[1] - 1, -1, -1):
        row, slope = ZERO, ZERO
        for j in range(bulge.shape[2] - 1, -1, -1):
            slope = plus_scaled(row, slope, v)
            row = plus_scaled((bulge[0, i, j], bulge[1, i, j], bulge[2, i, j]), row, v)
        by_s, by_t = plus_scaled(value, by_s, u), plus_scaled(slope, by_t, u)
        value = plus_scaled(row, value, u)
    step, along = plus_scaled(plus_scaled(value, first, s), second, t), plus_scaled(first, by_s, 2.0)
    if bulge.shape[2] == 1:
        return step, (along[1], -along[0], 0.0)
    return step, scaled(cross(along, plus_scaled(second, by_t, 2.0)), 0.5)


@inlined
def _facet_moments(level: Level, facet: int, cell: int) -> tuple[Triple, Triple, float]:
    """A facet's centroid relative to the cell's, its normal times its measure, and that measure."""
    origin, first, second, vector = facet_frame(level.points, level.facets, facet)
    corner, share = minus(origin, triple(level.centres, cell)), 1 / level.facets.shape[1]
    return plus_scaled(corner, plus_scaled(first, second, 1.0), share), vector, math.sqrt(dot(vector, vector))


@inlined
def face_centroid(level: Level, face: int, cell: int) -> Triple:
    """The face's centroid, relative to the cell's."""
    moment, first, last = ZERO, level.face_facets[face], level.face_facets[face + 1]
    for facet in range(first, last):
        centre, _, measure = _facet_moments(level, facet, cell)
        if last == first + 1:
            return centre
        moment = plus_scaled(moment, centre, measure)
    return scaled(moment, 1 / level.areas[face])


@inlined
def face_moments(level: Level, tensors: Floats, face: int, cell: int) -> tuple[Triple, Triple, float]:
    """`face_centroid`, and the integrals over the face of n and of n·Kn, where K is ``tensors[cell]``."""
    moment, normal, conductance = ZERO, ZERO, 0.0
    for facet in range(level.face_facets[face], level.face_facets[face + 1]):
        centre, vector, measure = _facet_moments(level, facet, cell)
        moment, normal = plus_scaled(moment, centre, measure), plus_scaled(normal, vector, 1.0)
        conductance += dot(vector, transformed(tensors, cell, vector)) / measure if measure else 0.0
    return scaled(moment, 1 / level.areas[face]), normal, conductance

"""The faces of a mesh as facets."""

import numpy as np

from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import helper, lean_kernel
from hhobench.runtime.triples import ZERO, Triple, cross, dot, minus, plus_scaled, triple


@helper
def _signed_area(points: Floats, a: int, b: int, c: int, normal: Triple) -> float:
    """Twice the area of the triangle a, b, c, times the component of ``normal`` along its own normal."""
    origin = triple(points, a)
    return dot(cross(minus(triple(points, b), origin), minus(triple(points, c), origin)), normal)


@helper
def _best_ear(points: Floats, loop: Indices, count: int, normal: Triple) -> int:
    """The corner of the polygon ``loop[:count]`` that cuts off the largest triangle with no other node in it or
    on it.

    Cutting such a corner never leaves three collinear nodes to form a later triangle.
    """
    best, largest = 0, -np.inf
    for corner in range(count):
        a, b, c = loop[(corner + count - 1) % count], loop[corner], loop[(corner + 1) % count]
        size = _signed_area(points, a, b, c, normal)
        if size <= largest:
            continue
        empty = True
        for other in range(corner + 2, corner + count - 1):
            node = loop[other % count]
            inside = min(
                _signed_area(points, a, b, node, normal),
                _signed_area(points, b, c, node, normal),
                _signed_area(points, c, a, node, normal),
            )
            if inside >= -1e-9 * abs(size):
                empty = False
                break
        if empty:
            best, largest = corner, size
    return best


@lean_kernel
def _clip_ears(points: Floats, offsets: Indices, nodes: Indices, loop: Indices, triangles: Indices) -> None:
    """Fill the (facets, 3) ``triangles`` of each polygon by ear clipping. ``loop`` is scratch for its nodes."""
    made = 0
    for face in range(len(offsets) - 1):
        count = offsets[face + 1] - offsets[face]
        origin = triple(points, nodes[offsets[face]])
        normal, previous = ZERO, ZERO
        for corner in range(count):
            loop[corner] = nodes[offsets[face] + corner]
            radial = minus(triple(points, loop[corner]), origin)
            normal, previous = plus_scaled(normal, cross(previous, radial), 1.0), radial
        while count >= 3:
            ear = _best_ear(points, loop, count, normal) if count > 3 else 1
            for side in range(3):
                triangles[made, side] = loop[(ear + count - 1 + side) % count]
            made += 1
            count -= 1
            for corner in range(ear, count):
                loop[corner] = loop[corner + 1]


def facets_of(mesh: Mesh, points: Floats) -> tuple[Indices, Indices]:
    """Each face's offset among the facets, and the facets. A warped face is taken to be its triangles."""
    if mesh.dimension == 2:
        return np.arange(mesh.n_faces + 1), mesh.face_nodes.reshape(-1, 2)
    offsets = mesh.face_offsets - 2 * np.arange(mesh.n_faces + 1)
    triangles = np.empty((offsets[-1], 3), np.int32)
    loop = np.empty(np.diff(mesh.face_offsets).max(), np.int32)
    _clip_ears(points, mesh.face_offsets, mesh.face_nodes, loop, triangles)
    return offsets, triangles

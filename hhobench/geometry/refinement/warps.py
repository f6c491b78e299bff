"""Warped faces, which the method takes to be their triangles. A new node on one would change its surface."""

import numpy as np

from hhobench.geometry.refinement.draft import (
    NEXT,
    SIZE,
    Draft,
    area_vector,
    edge_vector,
    node_at,
    split_face,
    unit,
)
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.refined import RefinedMesh
from hhobench.mesh.triangulation import facets_of
from hhobench.runtime.arrays import Flags, Floats, Indices, as_index
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.triples import dot

_SLIGHT_WARP = 0.2  # of the cells' thickness


@lean_kernel
def _measure_warps(draft: Draft, faces: Indices, warps: Floats) -> None:
    """How far the nodes of each of these polygons are from one plane."""
    for place, face in enumerate(faces):
        normal, first = unit(area_vector(draft, face)), node_at(draft, face, 0)
        for corner in range(1, draft.faces[face, SIZE]):
            height = dot(edge_vector(draft.points, first, node_at(draft, face, corner)), normal)
            warps[place] = max(warps[place], abs(height))


@lean_kernel
def _split_into_facets(draft: Draft, faces: Indices, face_facets: Indices, facets: Indices) -> None:
    """Replace each of these polygons by the triangles that the method takes it to be, which are ears in turn."""
    for face in faces:
        if draft.faces[face, NEXT] < 0:  # Or else it was split with its periodic partner.
            for facet in range(face_facets[face], face_facets[face + 1] - 1):
                split_face(draft, as_index(face), as_index(facets[facet, 0]), as_index(facets[facet, 2]))


def split_warped(
    draft: Draft, mesh: Mesh, chosen: Flags, straight: Flags, thickness: Floats, magnitudes: Floats
) -> None:
    """Replace by their triangles the warped ones among the ``straight`` faces near the chosen cells.

    A slight warp is ignored inside a cell of the unrefined mesh, unless a cell array jumps there.
    """
    touched, counts = np.zeros(len(draft.points), bool), np.diff(mesh.face_offsets)
    touched[mesh.face_nodes[np.repeat(np.append(chosen, False)[mesh.face_cells].any(axis=1), counts)]] = True
    for images in (*draft.images.T, *draft.images.T):
        touched[images[touched & (images >= 0)]] = True
    near = np.add.reduceat(touched[mesh.face_nodes], mesh.face_offsets[:-1], dtype=np.int32) > 1
    faces = np.flatnonzero(near & straight & (counts > 3))
    _measure_warps(draft, faces, warps := np.zeros(len(faces)))
    first, second = mesh.face_cells[faces].T
    kept, origins = second < 0, mesh.origins if isinstance(mesh, RefinedMesh) else np.arange(mesh.n_cells)
    for values in (origins, *mesh.cell_arrays.values()):
        kept |= (values[first] != values[second]).any(axis=tuple(range(1, values.ndim)))
    limits = np.where(kept, 1e-10, _SLIGHT_WARP) * thickness[faces].min(axis=1)
    if len(warped := faces[warps > limits + 4e-15 * magnitudes[faces]]):
        _split_into_facets(draft, warped, *facets_of(mesh, draft.points))

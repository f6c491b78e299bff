"""Pairs of boundary faces that are each other's images under a translation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hhobench.mesh.curved import curved_faces
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.repair.loops import positions_in
from hhobench.runtime.arrays import Floats, Indices, owners_of, take_lists

_STIFFNESS = 1e4  # of a translation, beside that of a node


class Pairs(NamedTuple):
    """Boundary faces of a mesh that stand for one face. The second of a pair is the first one's image."""

    faces: Indices  # (pairs, 2)
    shifts: Floats  # (pairs, d): from the first face to the second
    nodes: Indices  # (corners, 2): the nodes of each first face in turn, with their images
    entries: Indices  # (pairs,): the entry of ``periodic`` that each comes from


def _with_equal_bulges(mesh: Mesh, pairs: Pairs) -> Mesh:
    """Give each node of a curved face the same offset from the straight face as its images have."""
    if mesh.curved is None:
        return mesh
    from hhobench.linalg.components import components
    from hhobench.mesh.bulges import node_keys, straight_nodes, weights_of

    order, sizes = mesh.curved.order, np.diff(mesh.face_offsets)[pairs.faces[:, 0]]
    linked = [np.empty((2, 0), np.uint64)]
    for corners in np.unique(sizes[sizes <= 4]).tolist():
        sides = pairs.nodes[np.repeat(sizes == corners, sizes)].T.reshape(2, -1, corners)
        linked.append(np.stack([node_keys(loops, order).ravel() for loops in sides]))
    keys, ends = np.unique(np.hstack(linked).ravel(), return_inverse=True)
    labels = np.append(components(len(keys), *ends.reshape(2, -1)), -1)
    shared, groups = np.zeros((len(keys) + 1, mesh.dimension)), []
    for corners, faces, nodes in mesh.curved.by_shape():
        weights, loops = weights_of(corners, order), mesh.face_offsets[faces, None] + np.arange(corners)
        own = labels[positions_in(keys, node_keys(mesh.face_nodes[loops], order))]
        straight = straight_nodes(weights, nodes[:, weights.argmax(axis=0)])
        shared[own] = nodes - straight
        groups.append((faces, nodes, straight, own))
    moved = [
        (faces, np.where(own[..., None] < 0, nodes, at + shared[own])) for faces, nodes, at, own in groups
    ]
    return replace(mesh, curved=curved_faces(order, moved))


def snapped(mesh: Mesh, pairs: Pairs, walls: Indices, normals: Floats) -> tuple[Mesh, Pairs]:
    """With the least moves of rounded nodes that make each pair's faces alike. A uniform pressure needs that.

    The nodes of the ``walls``, faces with these (faces, d) ``normals``, stay on their planes. The translations change
    only if they must, as the three of a hexagon do to sum to zero.
    """
    from scipy.sparse import coo_array, eye_array, kron, vstack
    from scipy.sparse.linalg import lsqr

    mesh = _with_equal_bulges(mesh, pairs)
    shifts, links = np.unique(pairs.shifts, axis=0, return_inverse=True)
    rows = np.column_stack([pairs.nodes, np.repeat(links, np.diff(mesh.face_offsets)[pairs.faces[:, 0]])])
    first, second, link = np.unique(rows, axis=0).T
    gaps = mesh.points[second] - mesh.points[first] - shifts[link]
    if not (np.abs(gaps) > 2 * np.spacing(np.abs(mesh.points).max(axis=0))).any():
        return mesh, pairs
    # The unknowns are the moves of the periodic nodes, and then those of the translations.
    nodes, ends = np.unique(np.append(first, second), return_inverse=True)
    (count, d), places = gaps.shape, np.append(ends, len(nodes) + link)
    closing = coo_array((np.repeat([1, -1, 1 / _STIFFNESS], count), (np.tile(np.arange(count), 3), places)))
    offsets, corners = take_lists(mesh.face_offsets, walls)
    held = np.isin(mesh.face_nodes[corners], nodes)
    columns = d * np.searchsorted(nodes, mesh.face_nodes[corners[held]])[:, None] + np.arange(d)
    entries = normals[owners_of(offsets)[held]].ravel(), (np.arange(columns.size) // d, columns.ravel())
    matrix = vstack([kron(closing, eye_array(d)), coo_array(entries, (len(columns), d * closing.shape[1]))])
    wanted = np.append(gaps, np.zeros(len(columns)))
    moves = lsqr(matrix.tocsr(), wanted, atol=0, btol=1e-12, conlim=0, iter_lim=300)[0].reshape(-1, d)
    points = mesh.points.copy()
    points[nodes] += moves[: len(nodes)]
    return replace(mesh, points=points), pairs._replace(
        shifts=(shifts + moves[len(nodes) :] / _STIFFNESS)[links]
    )

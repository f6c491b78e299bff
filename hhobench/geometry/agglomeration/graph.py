"""What every agglomeration needs: which cells are neighbours, and how to make clusters valid agglomerates."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices


def joinable_pairs(mesh: Mesh, materials: Indices) -> Indices:
    """The two cells of each interior face that lies inside one material, as (faces, 2)."""
    pairs = mesh.face_cells[mesh.face_cells[:, 1] >= 0]
    return pairs[materials[pairs[:, 0]] == materials[pairs[:, 1]]]


def components(count: int, pairs: Indices) -> Indices:
    """The connected component of each of ``count`` items, numbered in the order of their first items."""
    graph = coo_array((np.ones(len(pairs), bool), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int32, copy=False)


def split_apart(mesh: Mesh, labels: Indices, materials: Indices) -> Indices:
    """Number the pieces of the clusters that are face-connected and of one material."""
    pairs = joinable_pairs(mesh, materials)
    return components(mesh.n_cells, pairs[labels[pairs[:, 0]] == labels[pairs[:, 1]]])


def valid_levels(mesh: Mesh, materials: Indices, clusterings: Iterable[Indices]) -> list[Indices]:
    """Split nested clusterings apart, and keep those that merge something and leave two cells or more."""
    levels = []
    count = mesh.n_cells
    for clusters in clusterings:
        labels = split_apart(mesh, clusters, materials)
        if 2 <= labels.max() + 1 < count:
            levels.append(labels)
            count = int(labels.max()) + 1
    return levels


def cell_boxes(mesh: Mesh) -> tuple[Floats, Floats]:
    """The lowest and the highest corner of each cell's bounding box, as (cells, dimension)."""
    corners = []
    for extreme, start in ((np.minimum, np.inf), (np.maximum, -np.inf)):
        # The extra column takes the boundary faces' missing cell, -1.
        of_cells = np.full((mesh.dimension, mesh.n_cells + 1), start)
        for axis, coordinates in enumerate(mesh.points.T):
            of_faces = extreme.reduceat(coordinates[mesh.face_nodes], mesh.face_offsets[:-1])
            for cells in mesh.face_cells.T:
                extreme.at(of_cells[axis], cells, of_faces)
        corners.append(np.ascontiguousarray(of_cells[:, :-1].T))
    return corners[0], corners[1]

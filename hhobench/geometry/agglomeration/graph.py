"""The cell adjacency graph, and other helpers that agglomerations share."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices


def joinable_pairs(mesh: Mesh, regions: Indices) -> Indices:
    """The two cells of each interior face that lies inside one region, as (faces, 2)."""
    pairs = mesh.face_cells[mesh.face_cells[:, 1] >= 0]
    return pairs[regions[pairs[:, 0]] == regions[pairs[:, 1]]]


def components(count: int, pairs: Indices) -> Indices:
    """The connected component of each of ``count`` items, numbered in the order of their first items."""
    graph = coo_array((np.ones(len(pairs), bool), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int32, copy=False)


def split_apart(mesh: Mesh, labels: Indices, regions: Indices) -> Indices:
    """Split each cluster into pieces that are connected through faces and lie in one region, and number them."""
    pairs = joinable_pairs(mesh, regions)
    return components(mesh.n_cells, pairs[labels[pairs[:, 0]] == labels[pairs[:, 1]]])


def valid_levels(mesh: Mesh, regions: Indices, clusterings: Iterable[Indices]) -> list[Indices]:
    """Turn nested clusterings into levels of connected agglomerates that each lie in one region.

    A level is kept only if it has fewer cells than the one before, and at least two.
    """
    levels = []
    count = mesh.n_cells
    for clusters in clusterings:
        labels = split_apart(mesh, clusters, regions)
        if 2 <= labels.max() + 1 < count:
            levels.append(labels)
            count = int(labels.max()) + 1
    return levels


def cell_boxes(mesh: Mesh) -> tuple[Floats, Floats]:
    """The lowest and the highest corner of each cell's bounding box, as (cells, dimension)."""
    corners = []
    for extreme, start in ((np.minimum, np.inf), (np.maximum, -np.inf)):
        # Boundary faces have -1 for their second cell, which indexes the extra column.
        of_cells = np.full((mesh.dimension, mesh.n_cells + 1), start)
        for axis, coordinates in enumerate(mesh.points.T):
            of_faces = extreme.reduceat(coordinates[mesh.face_nodes], mesh.face_offsets[:-1])
            for cells in mesh.face_cells.T:
                extreme.at(of_cells[axis], cells, of_faces)
        corners.append(np.ascontiguousarray(of_cells[:, :-1].T))
    return corners[0], corners[1]

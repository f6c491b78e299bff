"""Pairs of boundary faces that are each other's images under a translation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices


class Pairs(NamedTuple):
    """Boundary faces of a mesh that stand for one face. The second of a pair is the first one's image."""

    faces: Indices  # (pairs, 2)
    shifts: Floats  # (pairs, d): from the first face to the second
    nodes: Indices  # (corners, 2): the nodes of each first face in turn, with their images
    entries: Indices  # (pairs,): the entry of ``periodic`` that each comes from


def snapped(mesh: Mesh, pairs: Pairs) -> tuple[Mesh, Pairs]:
    """With the least moves of rounded nodes that make each pair's faces alike. A uniform pressure needs that.

    The translations change only if they must, as the three of a hexagon do to sum to zero.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import lsqr

    stiffness = 1e4  # of a translation, beside that of a node
    shifts, links = np.unique(pairs.shifts, axis=0, return_inverse=True)
    rows = np.column_stack([pairs.nodes, np.repeat(links, np.diff(mesh.face_offsets)[pairs.faces[:, 0]])])
    first, second, link = np.unique(rows, axis=0).T
    gaps = mesh.points[second] - mesh.points[first] - shifts[link]
    if not (np.abs(gaps) > 2 * np.spacing(np.abs(mesh.points).max(axis=0))).any():
        return mesh, pairs
    count, columns = len(gaps), np.concatenate([first, second, len(mesh.points) + link])
    matrix = coo_array(
        (np.repeat([1, -1, 1 / stiffness], count), (np.tile(np.arange(count), 3), columns))
    ).tocsr()
    moves = np.column_stack([lsqr(matrix, gap, atol=0, btol=1e-12, conlim=0)[0] for gap in gaps.T])
    shifts = shifts + moves[len(mesh.points) :] / stiffness
    return replace(mesh, points=mesh.points + moves[: len(mesh.points)]), pairs._replace(shifts=shifts[links])

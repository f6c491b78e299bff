"""Agglomeration by repeated pairwise matching: each cluster joins the neighbour that keeps it most compact.

Compactness is measured by a cluster's spread, the mean square distance of its points from its centre. Distances are
taken in a metric M that the caller gives: |v|² = vᵀ M v.
"""

from typing import NamedTuple

import numpy as np

from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.grouping import group_by
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.triples import dot, minus, transformed, triple


class CellGraph(NamedTuple):
    """Cells and the faces between them. Vectors have three components, in 2D too."""

    cell_offsets: Indices  # (cells + 1,) into cell_faces
    cell_faces: Indices
    face_cells: Indices  # (faces, 2), with -1 outside the mesh
    regions: Indices  # (cells,): cells of different regions are never merged
    metrics: Floats  # (cells, 3, 3), or (1, 3, 3) if all cells have the same


class Clusters(NamedTuple):
    labels: Indices  # (cells,): the cluster of each cell
    volumes: Floats  # (clusters,)
    centres: Floats  # (clusters, 3)
    spreads: Floats  # (clusters,)


@inlined
def _joint_spread(graph: CellGraph, clusters: Clusters, cell: int, a: int, b: int) -> float:
    """The spread of the union of clusters a and b, in the metric of ``cell``.

    It is w s_a + (1 - w) s_b + w (1 - w) |c_a - c_b|², with spreads s, centres c and w = V_a / (V_a + V_b).
    """
    step = minus(triple(clusters.centres, a), triple(clusters.centres, b))
    square = dot(step, transformed(graph.metrics, min(cell, len(graph.metrics) - 1), step))
    share = clusters.volumes[a] / (clusters.volumes[a] + clusters.volumes[b])
    return share * clusters.spreads[a] + (1 - share) * (clusters.spreads[b] + share * square)


@inlined
def _absorb(graph: CellGraph, clusters: Clusters, cell: int, root: int, other: int) -> None:
    """Give cluster ``root`` the spread, volume and centre of its union with ``other``."""
    clusters.spreads[root] = _joint_spread(graph, clusters, cell, root, other)
    clusters.volumes[root] += clusters.volumes[other]
    share = clusters.volumes[other] / clusters.volumes[root]
    for axis in range(3):
        clusters.centres[root, axis] += share * (clusters.centres[other, axis] - clusters.centres[root, axis])


@lean_kernel
def _pair_up(
    graph: CellGraph,
    clusters: Clusters,
    offsets: Indices,
    members: Indices,
    roots: Indices,
) -> None:
    """One round of greedy matching. ``roots`` (clusters,) starts at -1, and gets the cluster that each joins.

    Each cluster that is still unmatched takes the neighbour in its region with the least joint spread. It absorbs
    an unmatched neighbour, or else joins the root of a matched one. A cluster that joins none is its own root.

    ``members`` (cells,) lists the cells of each cluster, with ``offsets`` (clusters + 1,).
    """
    for own in range(len(roots)):
        if roots[own] >= 0:
            continue
        roots[own] = own
        free, free_cost, taken, taken_cost = -1, np.inf, -1, np.inf
        first = members[offsets[own]]
        for cell in members[offsets[own] : offsets[own + 1]]:
            for face in graph.cell_faces[graph.cell_offsets[cell] : graph.cell_offsets[cell + 1]]:
                neighbour = graph.face_cells[face, 0] + graph.face_cells[face, 1] - cell
                if (
                    neighbour < 0
                    or clusters.labels[neighbour] == own
                    or graph.regions[neighbour] != graph.regions[cell]
                ):
                    continue
                other = clusters.labels[neighbour]
                is_free = roots[other] < 0
                other = other if is_free else roots[other]
                # The margin gives a tie to the first candidate. Round-off would make regular meshes irregular.
                cost = _joint_spread(graph, clusters, first, own, other) * (1 + 1e-6)
                if is_free and cost < free_cost:
                    free, free_cost = other, cost / (1 + 1e-6)
                if not is_free and cost < taken_cost:
                    taken, taken_cost = other, cost / (1 + 1e-6)
        if free >= 0 and free_cost <= taken_cost:
            roots[free] = own
            _absorb(graph, clusters, first, own, free)
        elif taken >= 0:
            roots[own] = taken
            _absorb(graph, clusters, first, taken, own)


@lean_kernel
def _renumber(clusters: Clusters, roots: Indices, numbers: Indices) -> None:
    """Number the roots consecutively, move their data to those numbers, and relabel every cell.

    ``roots`` and ``numbers``, which is work space, have the shape (clusters,).
    """
    count = 0
    for cluster, root in enumerate(roots):
        if root == cluster:
            numbers[cluster] = count
            clusters.volumes[count], clusters.spreads[count] = (
                clusters.volumes[root],
                clusters.spreads[root],
            )
            for axis in range(3):
                clusters.centres[count, axis] = clusters.centres[root, axis]
            count += 1
    for cell, label in enumerate(clusters.labels):
        clusters.labels[cell] = numbers[roots[label]]


def match(graph: CellGraph, volumes: Floats, centres: Floats, spreads: Floats, ratio: float) -> Indices:
    """The agglomerate of each cell, after enough rounds of matching to leave about one for ``ratio`` cells.

    ``volumes`` (cells,), ``centres`` (cells, 3) and ``spreads`` (cells,) describe the cells.
    """
    count = len(volumes)
    clusters = Clusters(np.arange(count, dtype=np.int32), volumes.copy(), centres.copy(), spreads.copy())
    while True:
        roots = np.full(count, -1, np.int32)
        _pair_up(graph, clusters, *group_by(clusters.labels, count), roots)
        kept = np.count_nonzero(roots == np.arange(count, dtype=np.int32))
        if kept == count or (kept == 1 and count < len(volumes)):
            return clusters.labels
        _renumber(clusters, roots, np.empty_like(roots))
        count = int(kept)
        if count * ratio <= 1.4 * len(volumes):
            return clusters.labels

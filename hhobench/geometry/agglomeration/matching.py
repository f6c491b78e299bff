"""Agglomeration by pairing each cluster with the neighbour that keeps it most compact, again and again."""

from typing import NamedTuple

import numpy as np

from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.grouping import group_by
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.triples import dot, minus, transformed, triple


class CellGraph(NamedTuple):
    """Cells and the faces between them. Vectors have three components."""

    cell_offsets: Indices
    cell_faces: Indices
    face_cells: Indices
    materials: Indices
    metrics: Floats  # (cells or 1, 3, 3): in these, diffusion is the same in every direction


class Clusters(NamedTuple):
    labels: Indices  # of each cell
    volumes: Floats
    centres: Floats
    spreads: Floats  # the mean square distance from the centre


@inlined
def _joint_spread(graph: CellGraph, clusters: Clusters, cell: int, a: int, b: int) -> float:
    step = minus(triple(clusters.centres, a), triple(clusters.centres, b))
    square = dot(step, transformed(graph.metrics, min(cell, len(graph.metrics) - 1), step))
    share = clusters.volumes[a] / (clusters.volumes[a] + clusters.volumes[b])
    return share * clusters.spreads[a] + (1 - share) * (clusters.spreads[b] + share * square)


@inlined
def _absorb(graph: CellGraph, clusters: Clusters, cell: int, keeper: int, other: int) -> None:
    clusters.spreads[keeper] = _joint_spread(graph, clusters, cell, keeper, other)
    clusters.volumes[keeper] += clusters.volumes[other]
    share = clusters.volumes[other] / clusters.volumes[keeper]
    for axis in range(3):
        clusters.centres[keeper, axis] += share * (
            clusters.centres[other, axis] - clusters.centres[keeper, axis]
        )


@lean_kernel
def _pair_up(
    graph: CellGraph,
    clusters: Clusters,
    offsets: Indices,
    members: Indices,
    keepers: Indices,
) -> None:
    """Merge each cluster into another, its keeper, or another into it. ``keepers`` starts at -1."""
    for own in range(len(keepers)):
        if keepers[own] >= 0:
            continue
        keepers[own] = own
        free, free_cost, taken, taken_cost = -1, np.inf, -1, np.inf
        first = members[offsets[own]]
        for cell in members[offsets[own] : offsets[own + 1]]:
            for face in graph.cell_faces[graph.cell_offsets[cell] : graph.cell_offsets[cell + 1]]:
                beyond = graph.face_cells[face, 0] + graph.face_cells[face, 1] - cell
                if (
                    beyond < 0
                    or clusters.labels[beyond] == own
                    or graph.materials[beyond] != graph.materials[cell]
                ):
                    continue
                other = clusters.labels[beyond]
                is_free = keepers[other] < 0
                other = other if is_free else keepers[other]
                # Round-off must not decide between equals, or regular meshes would lose their regularity.
                cost = _joint_spread(graph, clusters, first, own, other) * (1 + 1e-6)
                if is_free and cost < free_cost:
                    free, free_cost = other, cost / (1 + 1e-6)
                if not is_free and cost < taken_cost:
                    taken, taken_cost = other, cost / (1 + 1e-6)
        if free >= 0 and free_cost <= taken_cost:
            keepers[free] = own
            _absorb(graph, clusters, first, own, free)
        elif taken >= 0:
            keepers[own] = taken
            _absorb(graph, clusters, first, taken, own)


@lean_kernel
def _renumber(clusters: Clusters, keepers: Indices, numbers: Indices) -> None:
    """Move the keepers to the front, and give every cell its keeper's new number."""
    count = 0
    for cluster, keeper in enumerate(keepers):
        if keeper == cluster:
            numbers[cluster] = count
            clusters.volumes[count], clusters.spreads[count] = (
                clusters.volumes[keeper],
                clusters.spreads[keeper],
            )
            for axis in range(3):
                clusters.centres[count, axis] = clusters.centres[keeper, axis]
            count += 1
    for cell, label in enumerate(clusters.labels):
        clusters.labels[cell] = numbers[keepers[label]]


def match(graph: CellGraph, volumes: Floats, centres: Floats, spreads: Floats, ratio: float) -> Indices:
    """The agglomerate of each cell, after enough rounds of pairing to leave about one for ``ratio`` cells."""
    count = len(volumes)
    clusters = Clusters(np.arange(count, dtype=np.int32), volumes.copy(), centres.copy(), spreads.copy())
    while True:
        keepers = np.full(count, -1, np.int32)
        _pair_up(graph, clusters, *group_by(clusters.labels, count), keepers)
        kept = np.count_nonzero(keepers == np.arange(count, dtype=np.int32))
        if kept == count or (kept == 1 and count < len(volumes)):
            return clusters.labels
        _renumber(clusters, keepers, np.empty_like(keepers))
        count = int(kept)
        if count * ratio <= 1.4 * len(volumes):
            return clusters.labels

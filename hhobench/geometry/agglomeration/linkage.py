"""Complete-linkage clustering of the cells' bounding-box centres, without a table of all their distances.

The distance between two clusters is that of their two farthest points, so it only grows as clusters merge.
All merges up to a radius therefore involve only pairs that are within that radius now, and a k-d tree finds
those few. The radius then grows by a constant factor.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import ConvexHull, KDTree

from hhobench.geometry.agglomeration.graph import cell_boxes, components, valid_levels
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices, offsets_of
from hhobench.runtime.jit import helper, kernel, lean_kernel

_GROWTH = 1.5  # the least factor by which the radius grows in each round
_NEIGHBOURS = 8  # The radius may jump to where some cluster first has this many within it, counting itself.
# A cluster of more points keeps only the vertices of its convex hull, since only they can be farthest.
_MOST_POINTS = 256


def linkage(mesh: Mesh, regions: Indices) -> list[Indices]:
    """Build one complete-linkage tree, and cut it at the level sizes of Badia and Manyer's paper."""
    low, high = cell_boxes(mesh)
    merges = complete_linkage((low + high) / 2)
    sizes = level_sizes(mesh.n_cells, mesh.dimension)
    cuts = (components(mesh.n_cells, merges[: mesh.n_cells - size]) for size in sizes)
    return valid_levels(mesh, regions, cuts)


def level_sizes(cells: int, dimension: int) -> list[int]:
    """A level of n cells is followed by one of ceil(0.35 n^(1/d))^d, down to a single cell."""
    sizes = []
    while cells > 1:
        side = int(0.35 * cells ** (1 / dimension))
        while (20 * side) ** dimension < 7**dimension * cells:  # the ceiling, free of round-off
            side += 1
        cells = side**dimension
        sizes.append(cells)
    return sizes


def complete_linkage(points: Floats) -> Indices:
    """The n - 1 merges in order of distance, as (n - 1, 2). Each names one point of either cluster."""
    kept: Indices = np.arange(len(points))  # the points that can decide a distance, grouped by cluster
    offsets: Indices = np.arange(len(points) + 1)
    merges: list[Indices] = [np.empty((0, 2), np.int64)]
    radius = 0.0
    while len(offsets) > 2:
        members = kept[offsets[:-1]]
        tree = KDTree(points[members], balanced_tree=False)
        radius = max(_GROWTH * radius, tree.query(tree.data, k=[min(_NEIGHBOURS, len(members))])[0].min())
        # The margin covers round-off between the tree's distances and ours.
        candidates = tree.query_pairs(radius * (1 + 1e-12), output_type="ndarray")
        pairs = _merges_within(radius, points[kept], offsets, candidates)
        merges.append(members[pairs])
        clusters = np.repeat(components(len(members), pairs), np.diff(offsets))
        kept, offsets = _hull_points(points, kept, clusters)
    return np.concatenate(merges)


def _merges_within(radius: float, points: Floats, offsets: Indices, candidates: Indices) -> Indices:
    """The merges at distances up to the radius, in order of distance, as pairs of clusters."""
    distances = np.empty(len(candidates))
    _cluster_distances(points, offsets, candidates, radius, distances)
    near = distances <= radius
    count = len(offsets) - 1
    ends = (candidates[near].ravel(), candidates[near, ::-1].ravel())
    graph = csr_array((np.repeat(distances[near], 2), ends), shape=(count, count))
    graph.sort_indices()
    pairs, heights = _nearest_neighbour_chain(
        graph.indptr.astype(np.int64), graph.indices.astype(np.int64), graph.data
    )
    return pairs[np.argsort(heights, kind="stable")]


def _hull_points(points: Floats, kept: Indices, clusters: Indices) -> tuple[Indices, Indices]:
    """Group the kept points by their new clusters, and drop the interior points of large clusters."""
    kept = kept[np.argsort(clusters, kind="stable")]
    counts = np.bincount(clusters)
    offsets = offsets_of(counts)
    outer = np.repeat(counts <= _MOST_POINTS, counts)
    for cluster in np.flatnonzero(counts > _MOST_POINTS):
        cloud = points[kept[offsets[cluster] : offsets[cluster + 1]]]
        corners = ConvexHull(cloud - cloud[0], qhull_options="QJ").vertices  # QJ allows coplanar points
        outer[offsets[cluster] + corners] = True
        counts[cluster] = len(corners)
    return kept[outer], offsets_of(counts)


@lean_kernel
def _cluster_distances(
    points: Floats, offsets: Indices, pairs: Indices, radius: float, distances: Floats
) -> None:
    """distances[p] = max |a - b| over the points a and b of the two clusters of pair p.

    It stops early once that exceeds the radius, and then gives some value above the radius.

    Shapes: points (n, d), grouped by cluster; offsets (clusters + 1,); pairs (m, 2); distances (m,).
    """
    for pair in range(len(pairs)):
        first, second = pairs[pair, 0], pairs[pair, 1]
        largest = 0.0
        for a in range(offsets[first], offsets[first + 1]):
            for b in range(offsets[second], offsets[second + 1]):
                squared = 0.0
                for axis in range(points.shape[1]):
                    squared += (points[a, axis] - points[b, axis]) ** 2
                largest = max(largest, squared)
            if np.sqrt(largest) > radius:
                break
        distances[pair] = np.sqrt(largest)


@kernel
def _nearest_neighbour_chain(
    offsets: Indices, neighbours: Indices, distances: Floats
) -> tuple[Indices, Floats]:
    """The nearest-neighbour chain algorithm on a sparse graph, whose missing distances are infinite.

    It follows nearest neighbours until two clusters are each other's nearest, merges those, and goes on.

    The graph is in CSR form: offsets (clusters + 1,); neighbours and distances (edges,). The distances are
    overwritten. Returns the merged pairs (merges, 2) and their distances (merges,).
    """
    count = len(offsets) - 1
    chain = np.empty(count, np.int64)
    pairs = np.empty((count, 2), np.int64)
    heights = np.empty(count)
    merged = start = length = 0
    while start < count:
        if length == 0:
            chain[0], length = start, 1
        tip = chain[length - 1]
        previous = chain[length - 2] if length > 1 else -1
        nearest, least = previous, _distance(offsets, neighbours, distances, tip, previous)
        for entry in range(offsets[tip], offsets[tip + 1]):
            if distances[entry] < least:
                nearest, least = neighbours[entry], distances[entry]
        if nearest < 0:
            start, length = start + 1, 0
        elif nearest != previous:
            chain[length] = nearest
            length += 1
        else:
            pairs[merged, 0], pairs[merged, 1], heights[merged] = tip, previous, least
            _merge(offsets, neighbours, distances, min(tip, previous), max(tip, previous))
            merged += 1
            length -= 2
    return pairs[:merged], heights[:merged]


@helper
def _distance(offsets: Indices, neighbours: Indices, distances: Floats, a: int, b: int) -> float:
    """The distance between clusters a and b, which is infinite if the graph has no such edge."""
    for entry in range(offsets[a], offsets[a + 1]):
        if neighbours[entry] == b:
            return distances[entry]
    return np.inf


@helper
def _merge(offsets: Indices, neighbours: Indices, distances: Floats, gone: int, kept: int) -> None:
    """Set d(kept, c) = max(d(kept, c), d(gone, c)) and d(gone, c) = ∞, for every neighbour c."""
    for cluster in (kept, gone):
        for entry in range(offsets[cluster], offsets[cluster + 1]):
            other = neighbours[entry]
            through_gone = _distance(offsets, neighbours, distances, gone, other)
            distances[entry] = max(distances[entry], through_gone) if cluster == kept else np.inf
            for back in range(offsets[other], offsets[other + 1]):
                if neighbours[back] == cluster and (cluster == gone or other != gone):
                    distances[back] = distances[entry]

"""Nodes that are one node: at the same place, or lying on another cell's edge."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hhobench.mesh.repair.boxes import meeting
from hhobench.mesh.repair.loops import Loops, dots, edge_keys, norms
from hhobench.mesh.repair.state import RepairState
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of, take_lists

# No row of a grid is normal to this direction, so only points that are close project close together on it.
_SKEW = np.array([0.5773215664, 0.3183098861, 0.1042893218])


def components(count: int, first: Indices, second: Indices) -> tuple[int, Indices]:
    """The number of connected parts of a graph, and each vertex's part."""
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)


def _lowest_linked(count: int, first: Indices, second: Indices) -> Indices:
    if not len(first):
        return np.arange(count, dtype=np.int32)
    _, part = components(count, first, second)
    return np.unique(part, return_index=True)[1].astype(np.int32)[part]


def _crowded(points: Floats, nodes: Indices, distance: float) -> Indices:
    """Those of the nodes that may have another within `distance`."""
    along = (points[nodes] - points[nodes[0]]) @ _SKEW[: points.shape[1]]
    order = np.argsort(along)
    close = np.diff(along[order]) <= 2 * distance
    return nodes[order[np.r_[close, False] | np.r_[False, close]]]


def _close_pairs(points: Floats, nodes: Indices, reach: Floats) -> tuple[Indices, Indices]:
    """The pairs of nodes that are each within the other's reach."""
    at, pairs = points[nodes], [np.empty((2, 0), int)]
    for i, j in meeting((at - reach[:, None], at + reach[:, None]), (at, at)):
        kept = (i < j) & (abs(at[i] - at[j]).max(axis=1) <= reach[j])
        pairs.append(np.stack([i[kept], j[kept]]))
    first, second = nodes[np.hstack(pairs)]
    return first, second


def coincident(points: Floats, nodes: Indices, distance: float) -> Indices:
    """For every point, the lowest of `nodes` within `distance` of it, or else itself."""
    nodes = _crowded(points, nodes, distance)
    nodes = nodes[np.lexsort(points[nodes].T)]
    repeats = np.flatnonzero((points[nodes[1:]] == points[nodes[:-1]]).all(axis=1)) + 1
    distinct = np.delete(nodes, repeats)
    if len(distinct):
        distinct = _crowded(points, distinct, distance)
    first, second = _close_pairs(points, distinct, np.full(len(distinct), distance))
    return _lowest_linked(len(points), np.r_[first, nodes[repeats]], np.r_[second, nodes[repeats - 1]])


def nearly_coincident(state: RepairState, faces: Loops, boundary: Loops) -> Indices:
    """As `coincident`, for boundary nodes that are far closer to each other than to any node of their edges."""
    points = state.points
    distance = state.resolution
    nodes = _crowded(points, np.flatnonzero(np.bincount(boundary.nodes)), distance)
    reach = np.zeros(len(points))
    reach[nodes] = distance
    if len(nodes):
        first, second = faces.nodes, faces.next_nodes()
        near = np.flatnonzero(reach[first] + reach[second])
        first, second, cells = first[near], second[near], faces.cells[owners_of(faces.offsets)[near]]
        limits = np.minimum(norms(points[first] - points[second]) / 10, state.slack(state.thickness[cells]))
        np.minimum.at(reach, first, limits)
        np.minimum.at(reach, second, limits)
    return _lowest_linked(len(points), *_close_pairs(points, nodes, reach[nodes]))


def hanging_nodes(points: Floats, edges: Loops, slack: Floats) -> tuple[Indices, Indices]:
    """Ends of these edges that lie inside others of them: the keys of those others, and the nodes in order."""
    keys, unique = np.unique(edge_keys(edges.nodes[::2], edges.nodes[1::2]), return_index=True)
    low, high = points[keys >> 32], points[keys & 0xFFFFFFFF]
    node_slack = np.full(len(points), np.inf)
    np.minimum.at(node_slack, edges.nodes, np.repeat(slack, 2))
    nodes, slack = np.unique(edges.nodes), slack[unique]
    boxes = np.minimum(low, high) - slack[:, None], np.maximum(low, high) + slack[:, None]
    found = [(keys[:0], nodes[:0], slack[:0])]
    for i, j in meeting(boxes, (points[nodes], points[nodes])):
        tangent, offset = high[i] - low[i], points[nodes[j]] - low[i]
        share = dots(offset, tangent) / dots(tangent, tangent)
        off = norms(offset - share[:, None] * tangent)
        # A node beside an end of the edge faces that end across a gap: it does not hang.
        inside = np.minimum(share, 1 - share) * norms(tangent) > 10 * off
        kept = inside & (off <= np.minimum(slack[i], node_slack[nodes[j]]))
        found.append((keys[i[kept]], nodes[j[kept]], share[kept]))
    keys, nodes, shares = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort([shares, keys])
    return keys[order], nodes[order]


def with_nodes_inserted(faces: Loops, keys: Indices, nodes: Indices) -> Loops:
    """Put `hanging_nodes` into each face that has their edge and lacks them. In 2D that splits the face."""
    owners, following = owners_of(faces.offsets), faces.next_nodes()
    wanted = edge_keys(faces.nodes, following)
    starts, ends = np.searchsorted(keys, wanted), np.searchsorted(keys, wanted, side="right")
    planar = (faces.sizes == 2).all()
    if planar:
        ends[1::2] = starts[1::2]
    offsets = offsets_of(ends - starts)
    entries = owners_of(offsets)
    step = np.arange(len(entries)) - offsets[entries]
    forward = faces.nodes[entries] < following[entries]
    added = nodes[np.where(forward, starts[entries] + step, ends[entries] - 1 - step)]
    listed, positions = take_lists(faces.offsets, owners[entries])
    new = np.ones(len(added), bool)
    new[owners_of(listed)[faces.nodes[positions] == added[owners_of(listed)]]] = False
    entries, added = entries[new], added[new]
    sizes = faces.sizes + np.bincount(owners[entries], minlength=len(faces.cells))
    grown = faces._replace(offsets=offsets_of(sizes), nodes=np.insert(faces.nodes, entries + 1, added))
    return grown.edges().without(grown.offsets[1:] - 1) if planar else grown

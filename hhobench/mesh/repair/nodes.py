"""Finding duplicated nodes, and hanging nodes that lie on another cell's edge."""

import numpy as np

from hhobench.linalg.components import components
from hhobench.mesh.repair.boxes import intersecting_pairs
from hhobench.mesh.repair.loops import Loops, dots, edge_keys, norms
from hhobench.mesh.repair.state import RepairState
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of, take_lists

# A direction that is normal to no row of a grid, so that distinct grid points have distinct projections on it.
_SKEW = np.array([0.5773215664, 0.3183098861, 0.1042893218])


def _lowest_in_component(count: int, first: Indices, second: Indices) -> Indices:
    """For each vertex of a graph, the lowest vertex that it is connected to."""
    if not len(first):
        return np.arange(count, dtype=np.int32)
    part = components(count, first, second)
    return np.unique(part, return_index=True)[1].astype(np.int32)[part]


def _merge_candidates(points: Floats, nodes: Indices, distance: float) -> Indices:
    """The nodes that may have another within `distance`, as judged from their projections on one line."""
    along = (points[nodes] - points[nodes[0]]) @ _SKEW[: points.shape[1]]
    order = np.argsort(along)
    close = np.diff(along[order]) <= 2 * distance
    return nodes[order[np.r_[close, False] | np.r_[False, close]]]


def _close_pairs(points: Floats, nodes: Indices, reach: Floats) -> tuple[Indices, Indices]:
    """The pairs of nodes that are within the `reach` of both, in the maximum norm."""
    at, pairs = points[nodes], [np.empty((2, 0), int)]
    for i, j in intersecting_pairs((at - reach[:, None], at + reach[:, None]), (at, at)):
        kept = (i < j) & (abs(at[i] - at[j]).max(axis=1) <= reach[j])
        pairs.append(np.stack([i[kept], j[kept]]))
    first, second = nodes[np.hstack(pairs)]
    return first, second


def node_round_offs(state: RepairState, loops: Loops) -> Floats:
    """For each node, the least round-off of its cells."""
    least = np.full(len(state.points), state.round_off)
    if len(state.cell_round_offs):
        np.minimum.at(least, loops.nodes, state.cell_round_offs[loops.cells[owners_of(loops.offsets)]])
    return least


def coincident(points: Floats, nodes: Indices, reach: Floats | float) -> Indices:
    """For every point, the lowest of `nodes` within the `reach` of both, or else itself."""
    distance, reaches = float(np.max(reach)), np.broadcast_to(reach, len(points))
    nodes = _merge_candidates(points, nodes, distance)
    nodes = nodes[np.lexsort(points[nodes].T)]
    repeats = np.flatnonzero((points[nodes[1:]] == points[nodes[:-1]]).all(axis=1)) + 1
    distinct = np.delete(nodes, repeats)
    if len(distinct):
        distinct = _merge_candidates(points, distinct, distance)
    first, second = _close_pairs(points, distinct, reaches[distinct])
    return _lowest_in_component(len(points), np.r_[first, nodes[repeats]], np.r_[second, nodes[repeats - 1]])


def nearly_coincident(state: RepairState, faces: Loops, boundary: Loops) -> Indices:
    """As `coincident`, for boundary nodes within the mesh's resolution of each other.

    Nodes are merged only if they are also much closer than the length of any edge at either of them.
    """
    points = state.points
    distance = state.resolution
    nodes = _merge_candidates(points, np.flatnonzero(np.bincount(boundary.nodes)), distance)
    reach = np.zeros(len(points))
    reach[nodes] = distance
    if len(nodes):
        first, second = faces.nodes, faces.next_nodes()
        near = np.flatnonzero(reach[first] + reach[second])
        first, second, cells = first[near], second[near], faces.cells[owners_of(faces.offsets)[near]]
        limits = np.minimum(
            norms(points[first] - points[second]) / 10, state.tolerance(state.thickness[cells])
        )
        np.minimum.at(reach, first, limits)
        np.minimum.at(reach, second, limits)
    return _lowest_in_component(len(points), *_close_pairs(points, nodes, reach[nodes]))


def hanging_nodes(points: Floats, edges: Loops, tolerance: Floats) -> tuple[Indices, Indices]:
    """Find the ends of these edges that lie inside another of them.

    Returns the `edge_keys` of those other edges, and the nodes, sorted by edge and then along it.
    """
    keys, unique = np.unique(edge_keys(edges.nodes[::2], edges.nodes[1::2]), return_index=True)
    low, high = points[keys >> 32], points[keys & 0xFFFFFFFF]
    node_tolerance = np.full(len(points), np.inf)
    np.minimum.at(node_tolerance, edges.nodes, np.repeat(tolerance, 2))
    nodes, tolerance = np.unique(edges.nodes), tolerance[unique]
    boxes = np.minimum(low, high) - tolerance[:, None], np.maximum(low, high) + tolerance[:, None]
    found = [(keys[:0], nodes[:0], tolerance[:0])]
    for i, j in intersecting_pairs(boxes, (points[nodes], points[nodes])):
        at, tangent = points[nodes[j]], high[i] - low[i]
        tangent /= np.maximum(norms(tangent), 1e-300)[:, None]
        # Distances are from the nearer end, and places from the origin, which keeps the digits of tiny cells there.
        after, before = dots(at - low[i], tangent), dots(high[i] - at, tangent)
        offset = at - np.where((after < before)[:, None], low[i], high[i])
        off = norms(offset - dots(offset, tangent)[:, None] * tangent)
        # A node next to an end of the edge is that end's counterpart across a gap, not a hanging node.
        inside = np.minimum(after, before) > 10 * off
        kept = inside & (off <= np.minimum(tolerance[i], node_tolerance[nodes[j]]))
        found.append((keys[i[kept]], nodes[j[kept]], dots(at, tangent)[kept]))
    keys, nodes, places = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort([places, keys])
    return keys[order], nodes[order]


def with_nodes_inserted(faces: Loops, keys: Indices, nodes: Indices) -> Loops:
    """Insert `hanging_nodes` into each face that has their edge and lacks them. In 2D this splits the face."""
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

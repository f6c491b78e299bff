"""Nested dissection: bisect a graph again and again, so that few edges join the halves.

The graph is that of a mesh's cells, whose edges are the faces. Each cut starts as the best of many planes, and
Fiduccia and Mattheyses's exchanges then smooth it, which on tetrahedra saves up to 40% of the factorisation.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import helper, inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, fill, fma, lane, larger, load
from hhobench.runtime.threads import in_ranges, worthwhile

_DIRECTIONS, _SLICES = 5, 32
_GAINS = 8  # Larger gains than this share a list.
_SAMPLE, _PER_THREAD = 3000, 2000  # vertices
_GOLDEN = (math.sqrt(5) - 1) / 2


class Graph(NamedTuple):
    offsets: Indices  # (vertices + 1,)
    neighbours: Indices
    points: Floats  # (vertices, 3)


class Dissection(NamedTuple):
    """Each part is a range of ``order``. The one that is cut at position s runs from ``firsts[s]`` to ``lasts[s]``."""

    order: Indices  # the vertex at each position
    positions: Indices  # the position of each vertex
    firsts: Indices
    lasts: Indices  # 0 where nothing is cut


class _Scratch(NamedTuple):
    """The first four are by vertex, and threads share them, as they work on different parts."""

    sides: Indices
    gains: Indices  # how many fewer edges are cut if the vertex changes sides
    links: (
        Indices  # (vertices, 2): the previous and next in its list of equal gains; or -2 unlisted, -3 moved
    )
    moves: Indices  # by position
    axes: Floats  # (3, WIDTH): a direction in each of the first lanes
    moments: Floats  # (4, 3): the covariance and the mean
    counts: (
        Indices  # (2, directions, slices + 1): the vertices in each slice, and the change in the cut there
    )
    heads: Indices  # (2, 2 gains + 1): the first vertex of each side and gain
    stack: Indices  # (parts, 2)


@helper
def _choose_axes(graph: Graph, members: Indices, work: _Scratch) -> None:
    """The coordinate axes and the two longest principal ones, scaled to slices of an eighth of a deviation."""
    axes, moments, stride = work.axes, work.moments, len(members) // 64 + 1
    moments[:] = 0.0
    count = (len(members) + stride - 1) // stride
    for i in range(0, len(members), stride):
        for a in range(3):
            moments[3, a] += graph.points[members[i], a] / count
    for i in range(0, len(members), stride):
        for a in range(3):
            for b in range(3):
                first, second = graph.points[members[i], a], graph.points[members[i], b]
                moments[a, b] += (first - moments[3, a]) * (second - moments[3, b]) / count
    for row in range(_DIRECTIONS):
        x, y, z = (1.0, 0.7, 0.4) if row == 3 else (-0.4, 0.7, 1.0)
        for _ in range(4 if row >= 3 else 0):
            u = moments[0, 0] * x + moments[0, 1] * y + moments[0, 2] * z
            v = moments[1, 0] * x + moments[1, 1] * y + moments[1, 2] * z
            w = moments[2, 0] * x + moments[2, 1] * y + moments[2, 2] * z
            if row == 4:
                along = (u * axes[0, 3] + v * axes[1, 3] + w * axes[2, 3]) / (
                    axes[0, 3] ** 2 + axes[1, 3] ** 2 + axes[2, 3] ** 2 + 1e-300
                )
                u, v, w = u - along * axes[0, 3], v - along * axes[1, 3], w - along * axes[2, 3]
            size = abs(u) + abs(v) + abs(w) + 1e-300
            x, y, z = u / size, v / size, w / size
        if row < 3:
            x, y, z = 1.0 * (row == 0), 1.0 * (row == 1), 1.0 * (row == 2)
        variance = x * x * moments[0, 0] + y * y * moments[1, 1] + z * z * moments[2, 2]
        variance += 2 * (x * y * moments[0, 1] + x * z * moments[0, 2] + y * z * moments[1, 2])
        scale = _SLICES / 3 / math.sqrt(variance) if variance > 0 else 0.0
        axes[0, row], axes[1, row], axes[2, row] = x * scale, y * scale, z * scale


@inlined
def _cost(cut: int, left: int, count: int) -> float:
    """Cut edges for each pair of vertices that they separate. A half counts, so that an even empty cut is best."""
    return (cut + 0.5) / (left * (count - left)) if 0 < left < count else math.inf


@inlined
def _slices_of(graph: Graph, vertex: int, mean: Floats, axes: Floats) -> Any:
    """A vertex's place along each axis, in slices from 0 to the last."""
    place = fill(_SLICES / 2)
    for a in range(3):
        place = fma(load(axes, a, 0), graph.points[vertex, a] - mean[a], place)
    return larger(larger(place, fill(0.0)) * -1.0, fill(1.0 - _SLICES)) * -1.0


@helper
def _cut_by_plane(graph: Graph, out: Dissection, first: int, last: int, work: _Scratch) -> None:
    """Set the ``sides``."""
    members, counts, mean, axes = out.order[first:last], work.counts, work.moments[3], work.axes
    _choose_axes(graph, members, work)
    counts[:] = 0
    # The cuts of a large part are counted on a sample of its vertices. Even steps would miss whole planes of a grid.
    stride = len(members) // _SAMPLE + 1
    for i in range(0, len(members), stride):
        vertex = members[min(i + int(i // stride * _GOLDEN % 1 * stride), len(members) - 1)]
        own = _slices_of(graph, vertex, mean, axes)
        for row in range(_DIRECTIONS):
            counts[0, row, np.uint64(lane(own, row))] += 1
        for other in graph.neighbours[graph.offsets[vertex] : graph.offsets[vertex + 1]]:
            if other < vertex and first <= out.positions[other] < last:
                theirs = _slices_of(graph, other, mean, axes)
                high = larger(own, theirs)
                low = own + theirs - high
                for row in range(_DIRECTIONS):
                    counts[1, row, np.uint64(lane(low, row))] += 1
                    counts[1, row, np.uint64(lane(high, row))] -= 1
    count = (len(members) + stride - 1) // stride
    best, best_row, best_slice = math.inf, -1, 0
    for row in range(_DIRECTIONS):
        left, cut = 0, 0
        for index in range(_SLICES - 1):
            left, cut = left + counts[0, row, index], cut + counts[1, row, index]
            cost = _cost(cut, left, count) * (1 if 4 * min(left, count - left) >= count else 4)
            if cost < best:
                best, best_row, best_slice = cost, row, index
    for i, vertex in enumerate(members):
        is_past = lane(_slices_of(graph, vertex, mean, axes), max(best_row, 0)) >= best_slice + 1
        work.sides[vertex] = is_past if best_row >= 0 else 2 * i >= len(members)


@inlined
def _list_of(work: _Scratch, vertex: int) -> int:
    return min(max(work.gains[vertex], -_GAINS), _GAINS) + _GAINS


@inlined
def _enlist(work: _Scratch, vertex: int) -> None:
    side, index = work.sides[vertex], _list_of(work, vertex)
    head = work.heads[side, index]
    work.links[vertex, 0], work.links[vertex, 1], work.heads[side, index] = -1, head, vertex
    if head >= 0:
        work.links[head, 0] = vertex


@inlined
def _unlist(work: _Scratch, vertex: int) -> None:
    before, after = work.links[vertex, 0], work.links[vertex, 1]
    if before >= 0:
        work.links[before, 1] = after
    elif before == -1:
        work.heads[work.sides[vertex], _list_of(work, vertex)] = after
    if before >= -1 and after >= 0:
        work.links[after, 0] = before


@helper
def _exchange(graph: Graph, out: Dissection, first: int, last: int, work: _Scratch) -> bool:
    """One pass: move the best vertex, even at a loss, and keep the best state. Returns whether that is much better."""
    count, left, cut = last - first, 0, 0
    work.heads[:] = -1
    for vertex in out.order[first:last]:
        side, across, within = work.sides[vertex], 0, 0
        for other in graph.neighbours[graph.offsets[vertex] : graph.offsets[vertex + 1]]:
            if first <= out.positions[other] < last:
                across += work.sides[other] != side
                within += work.sides[other] == side
        work.gains[vertex], work.links[vertex, 0] = across - within, -2
        left, cut = left + (side == 0), cut + across * (side == 0)
        if across:
            _enlist(work, vertex)
    least, patience = min(left, count - left, count // 3), 2 * cut + 10
    start = best = _cost(cut, left, count)
    moved, kept = 0, 0
    while moved - kept < patience:
        fuller, vertex = int(2 * left < count), -1
        can_shrink = min(left, count - left) > least
        for index in range(2 * _GAINS, -1, -1):
            vertex = work.heads[fuller, index]
            if vertex < 0 and can_shrink:
                vertex = work.heads[1 - fuller, index]
            if vertex >= 0:
                break
        if vertex < 0:
            break
        _unlist(work, vertex)
        side = 1 - work.sides[vertex]
        work.sides[vertex], work.links[vertex, 0], work.moves[first + moved] = side, -3, vertex
        left, cut, moved = left + 1 - 2 * side, cut - work.gains[vertex], moved + 1
        for other in graph.neighbours[graph.offsets[vertex] : graph.offsets[vertex + 1]]:
            if first <= out.positions[other] < last and work.links[other, 0] != -3:
                _unlist(work, other)
                work.gains[other] += 2 if work.sides[other] != side else -2
                _enlist(work, other)
        if _cost(cut, left, count) < best:
            best, kept = _cost(cut, left, count), moved
    for vertex in work.moves[first + kept : first + moved]:
        work.sides[vertex] = 1 - work.sides[vertex]
    return best < 0.98 * start


@lean_kernel
def _dissect(
    graph: Graph, out: Dissection, work: _Scratch, first: int, last: int, leaf: int, least_exchanged: int
) -> None:
    """Bisect this range until no part has more than ``leaf`` vertices."""
    work.stack[0, 0], work.stack[0, 1], depth = first, last, 1
    while depth:
        depth -= 1
        first, last = work.stack[depth, 0], work.stack[depth, 1]
        if last - first <= leaf:
            continue
        _cut_by_plane(graph, out, first, last, work)
        passes = 6 * (last - first >= least_exchanged)
        while passes and _exchange(graph, out, first, last, work):
            passes -= 1
        # The halves keep their order, and with it the mesh's locality.
        middle, right = first, first
        for vertex in out.order[first:last]:
            out.order[middle], work.moves[right] = vertex, vertex
            middle, right = middle + 1 - work.sides[vertex], right + work.sides[vertex]
        for i in range(last - middle):
            out.order[middle + i] = work.moves[first + i]
        for i in range(first, last):
            out.positions[out.order[i]] = i
        out.firsts[middle], out.lasts[middle] = first, last
        # The smaller half is taken first, which keeps the stack short.
        below = int(middle - first < last - middle)
        work.stack[depth + below, 0], work.stack[depth + below, 1] = first, middle
        work.stack[depth + 1 - below, 0], work.stack[depth + 1 - below, 1] = middle, last
        depth += 2


def dissect(graph: Graph, leaf: int, least_exchanged: int) -> Dissection:
    """Parts of fewer than ``least_exchanged`` vertices keep their plane cut. Threads do not change the result."""
    count, graph = len(graph.points), graph._replace(neighbours=graph.neighbours.astype(np.uint32))
    out = Dissection(*np.tile(np.arange(count, dtype=np.uint32), (2, 1)), *np.zeros((2, count + 1), np.int32))
    shared: tuple[Any, ...] = (
        *np.empty((2, count), np.int32),
        np.empty((count, 2), np.int32),
        np.empty(count, np.uint32),
    )

    def bisect(bounds: Indices, only_once: bool) -> None:
        def work(start: int, stop: int) -> None:
            counts, heads = (
                np.empty((2, _DIRECTIONS, _SLICES + 1), np.int64),
                np.empty((2, 2 * _GAINS + 1), np.int32),
            )
            own = np.zeros((3, WIDTH)), np.empty((4, 3)), counts, heads, np.empty((64, 2), np.int64)
            for first, last in zip(bounds[start:stop].tolist(), bounds[start + 1 :].tolist(), strict=False):
                smallest = max(last - first - 1, leaf) if only_once else leaf
                _dissect(graph, out, _Scratch._make(shared + own), first, last, smallest, least_exchanged)

        in_ranges(work, len(bounds) - 1)

    bounds = np.array([0, count])
    for _ in range((worthwhile(count // _PER_THREAD) - 1).bit_length()):
        bisect(bounds, only_once=True)
        bounds = np.array([0, *np.flatnonzero(out.lasts), count])
    bisect(bounds, only_once=False)
    return out

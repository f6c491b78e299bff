"""Finding the pairs of intersecting boxes from two sets, with a k-d tree that is searched one level at a time."""

from collections.abc import Iterator

import numpy as np

from hhobench.runtime.arrays import Floats, Indices

Boxes = tuple[Floats, Floats]  # lowest and highest corners, (n, dimension) each

_BATCH = 1 << 16


def _tree(low: Floats, high: Floats) -> tuple[Indices, list[Floats]]:
    """Build the tree. Returns the box at each leaf, and the bounds of each level from the root down.

    Bounds have the shape (2 dimension, branches): the low coordinates, then the negated high ones, so that one
    comparison tests for an intersection.
    """
    n, dimension = low.shape
    depth = (n - 1).bit_length()
    # Spare leaves are empty, and are spread among the real ones to keep the tree balanced.
    spread = np.r_[np.arange(n), np.linspace(0, n - 1, (1 << depth) - n).astype(int)]
    centres, leaves = np.ascontiguousarray((low + high)[spread].T), np.arange(1 << depth)
    for level in range(depth):
        groups = centres.take(leaves, axis=1).reshape(dimension, 1 << level, -1)
        along = groups[np.ptp(groups, axis=2).argmax(axis=0), np.arange(1 << level)]
        halves = np.argpartition(along, along.shape[1] // 2, axis=1)
        leaves = np.take_along_axis(leaves.reshape(along.shape), halves, axis=1).ravel()
    levels = [np.where(leaves < n, np.hstack([low, -high])[spread[leaves]].T, np.inf).copy()]
    for _ in range(depth):
        levels.append(np.minimum(levels[-1][:, ::2], levels[-1][:, 1::2]))
    return leaves, levels[::-1]


def intersecting_pairs(first: Boxes, second: Boxes) -> Iterator[tuple[Indices, Indices]]:
    """Batches of pairs (i, j) such that box i of `first` intersects or touches box j of `second`."""
    if not len(first[0]) or not len(second[0]):
        return
    leaves, levels = _tree(*second)
    limits = np.hstack([first[1], -first[0]]).T.copy()
    stack = [(0, np.arange(len(first[0])), np.zeros(len(first[0]), int))]
    while stack:
        level, queries, branches = stack.pop()
        if len(queries) > _BATCH:
            stack.append((level, queries[_BATCH:], branches[_BATCH:]))
            queries, branches = queries[:_BATCH], branches[:_BATCH]
        met = np.flatnonzero((levels[level].take(branches, 1) <= limits.take(queries, 1)).all(axis=0))
        queries, branches = queries[met], branches[met]
        if level == len(levels) - 1:
            yield queries, leaves[branches]
        elif len(met):
            stack.append((level + 1, np.tile(queries, 2), np.r_[2 * branches, 2 * branches + 1]))


def boxes_of(points: Floats, offsets: Indices, nodes: Indices, margins: Floats) -> Boxes:
    """The bounding box of each list of nodes, enlarged by its margin."""
    corners = points[nodes]
    low, high = np.minimum.reduceat(corners, offsets[:-1]), np.maximum.reduceat(corners, offsets[:-1])
    return low - margins[:, None], high + margins[:, None]

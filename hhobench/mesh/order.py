"""An ordering that puts points that are close in space close together in memory."""

import numpy as np

from hhobench.runtime.arrays import Floats, Indices, take_lists


def _keys(shifted: list[Floats], size: Floats | float) -> Indices:
    """The Morton keys of points with these coordinates, each from 0 to ``size``."""
    dimension = len(shifted)
    # spread[b] holds the bits of b, `dimension` places apart.
    spread = sum(((np.arange(1024) >> bit) & 1) << (bit * dimension) for bit in range(10))
    digits = 6 // dimension
    keys = np.zeros(len(shifted[0]), np.int64)
    for axis, coordinates in enumerate(shifted):
        steps = (coordinates * ((1024**digits - 1) / size)).astype(np.int64)
        for digit in range(digits):
            keys |= np.take(spread, (steps >> (10 * digit)) & 1023) << (10 * digit * dimension + axis)
    return keys


def z_order(points: Floats) -> Indices:
    """The points' indices in Morton order (the Z-order curve) within their bounding cube."""
    shifted = [axis - axis.min() for axis in points.T]
    keys = _keys(shifted, max(axis.max() for axis in shifted) or 1.0)
    order = np.argsort(keys, kind="stable").astype(np.int32)
    # On a strongly graded mesh many points share a key. Each such run is ordered within its own cube.
    places, is_first = np.arange(len(order)), np.diff(keys[order], prepend=-1) != 0
    while not is_first.all():
        runs = np.append(np.flatnonzero(is_first), len(places))
        offsets, kept = take_lists(runs, np.flatnonzero(np.diff(runs) > 1))
        places, counts = places[kept], np.diff(offsets)
        near = points[order[places]]
        near -= np.repeat(np.minimum.reduceat(near, offsets[:-1]), counts, axis=0)
        sizes = np.repeat(np.maximum.reduceat(near.max(axis=1), offsets[:-1]), counts)
        keys = _keys(list((near / np.where(sizes > 0, sizes, 1.0)[:, None]).T), 1.0)
        by_key = np.lexsort([keys, np.repeat(offsets[:-1], counts)])
        order[places] = order[places[by_key]]
        is_first = is_first[kept] | (np.diff(keys[by_key], prepend=-1) != 0) | ~(sizes > 0)
    return order

"""An ordering that puts points that are close in space close together in memory."""

import numpy as np

from hhobench.runtime.arrays import Floats, Indices


def z_order(points: Floats) -> Indices:
    """The points' indices in Morton order (the Z-order curve) within their bounding cube."""
    dimension = points.shape[1]
    shifted = [axis - axis.min() for axis in points.T]
    size = max(axis.max() for axis in shifted) or 1.0
    # spread[b] holds the bits of b, `dimension` places apart.
    spread = sum(((np.arange(1024) >> bit) & 1) << (bit * dimension) for bit in range(10))
    digits = 6 // dimension
    keys = np.zeros(len(points), np.int64)
    for axis, coordinates in enumerate(shifted):
        steps = (coordinates * ((1024**digits - 1) / size)).astype(np.int64)
        for digit in range(digits):
            keys |= np.take(spread, (steps >> (10 * digit)) & 1023) << (10 * digit * dimension + axis)
    return np.argsort(keys, kind="stable").astype(np.int32)

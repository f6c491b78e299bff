"""Grouping positions by an integer key."""

import numpy as np

from hhobench.runtime.arrays import Indices
from hhobench.runtime.jit import lean_kernel


@lean_kernel
def _group(keys: Indices, offsets: Indices, members: Indices) -> None:
    """Counting sort: fill ``members[offsets[k]:offsets[k + 1]]`` with the positions i at which keys[i] = k.

    Shapes: keys and members (n,); offsets (number of keys + 2,), zero on entry, whose last entry is work space.
    """
    for key in keys:
        if key >= 0:
            offsets[key + 2] += 1
    for key in range(2, len(offsets)):
        offsets[key] += offsets[key - 1]
    for position, key in enumerate(keys):
        if key >= 0:
            members[offsets[key + 1]] = position
            offsets[key + 1] += 1


def group_by(keys: Indices, count: int) -> tuple[Indices, Indices]:
    """Offsets and members, where list k holds the positions of key k in ascending order.

    Keys must be below ``count``. Negative keys are left out.
    """
    offsets = np.zeros(count + 2, np.int64)
    members = np.empty(len(keys), np.int32)
    _group(np.ascontiguousarray(keys, np.int32), offsets, members)
    return offsets[:-1], members[: offsets[-1]]

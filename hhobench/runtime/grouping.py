"""Counting sort."""

import numpy as np

from hhobench.runtime.arrays import Indices
from hhobench.runtime.jit import lean_kernel


@lean_kernel
def _group(keys: Indices, offsets: Indices, members: Indices) -> None:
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
    """Offsets and members: the ascending positions of each key below ``count``. Negative keys are left out."""
    offsets = np.zeros(count + 2, np.int64)
    members = np.empty(len(keys), np.int32)
    _group(np.ascontiguousarray(keys, np.int32), offsets, members)
    return offsets[:-1], members[: offsets[-1]]

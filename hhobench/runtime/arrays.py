"""Names for array types, and the offsets that turn a flat array into a list of lists."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

# In a kernel, gives every caller's index one type, so that the callee is compiled once.
as_index: Any = np.int64


def aligned(count: int, dtype: type) -> Floats:
    """An empty array that starts a cache line."""
    room: Floats = np.empty(count + 64, dtype)
    first = -room.ctypes.data % 64 // room.itemsize
    return room[first : first + count]


def offsets_of(counts: Indices) -> Indices:
    """Offsets such that list ``i`` is ``flat[offsets[i]:offsets[i + 1]]``."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, dtype=np.int64, out=offsets[1:])
    return offsets


def owners_of(offsets: Indices) -> Indices:
    """The list that each flat entry belongs to."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def take_lists(offsets: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """The offsets of the chosen lists, and the positions of their entries in the old flat array."""
    starts = offsets[chosen]
    counts = offsets[chosen + 1] - starts
    taken = offsets_of(counts)
    return taken, np.repeat(starts - taken[:-1], counts) + np.arange(taken[-1])

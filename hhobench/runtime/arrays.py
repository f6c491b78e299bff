"""Array types, and lists of lists stored as a flat array with offsets (as in the CSR format)."""

import ctypes
import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

# Kernels cast an index with this before passing it on, so that the callee is compiled for one integer type only.
as_index: Any = np.int64
# An index of this type saves numba's test for a negative one.
as_unsigned: Any = np.uint32

T = TypeVar("T")
_kept: dict[tuple[int, Hashable], Any] = {}


def kept_with(array: Any, name: Hashable, make: Callable[[], T]) -> T:
    """What ``make`` derives from an array that never changes. It is made once, and freed with the array."""
    if (key := (id(array), name)) not in _kept:
        _kept[key] = make()
        weakref.finalize(array, _kept.pop, key, None)
    return _kept[key]


def aligned(count: int, dtype: type, make: Callable[..., Floats] = np.empty) -> Floats:
    """A new array whose first entry is aligned to a 64-byte cache line."""
    buffer = make(count + 64, dtype)
    # This finds the address several times faster than ``buffer.ctypes``.
    first = -ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)) % 64 // buffer.itemsize
    return buffer[first : first + count]


def aligned_zeros(shape: tuple[int, int]) -> Floats:
    """A matrix for SIMD vectors. One that straddles two cache lines takes twice as long to load or store."""
    return aligned(shape[0] * shape[1], np.float64, np.zeros).reshape(shape)


def offsets_of(counts: Indices) -> Indices:
    """From the length of each list, offsets such that list ``i`` is ``flat[offsets[i]:offsets[i + 1]]``."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, dtype=np.int64, out=offsets[1:])
    return offsets


def owners_of(offsets: Indices) -> Indices:
    """For each entry of the flat array, the number of the list that it belongs to."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def take_lists(offsets: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """Select lists. Returns their new offsets, and the positions of their entries in the old flat array."""
    starts = offsets[chosen]
    counts = offsets[chosen + 1] - starts
    taken = offsets_of(counts)
    return taken, np.repeat(starts - taken[:-1], counts) + np.arange(taken[-1])

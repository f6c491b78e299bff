"""Parsing streams of integers in which each list is preceded by its length."""

from typing import NamedTuple

import numpy as np

from hhobench.runtime.arrays import Indices, offsets_of
from hhobench.runtime.jit import lean_kernel


class Records(NamedTuple):
    """The lists that were read. There are fewer than were asked for if the stream ends early."""

    offsets: Indices
    nodes: Indices
    owners: Indices  # the record of each list
    starts: Indices  # where each record begins; the last entry is where reading stopped

    @property
    def complete(self) -> int:
        return len(self.starts) - 1


def slices(values: Indices, starts: Indices, sizes: Indices) -> tuple[Indices, Indices]:
    """The offsets and entries of the lists ``values[start : start + size]``."""
    offsets = offsets_of(sizes)
    return offsets, values[np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])]


@lean_kernel
def _scan_records(
    values: Indices, nested: bool, skip: int, starts: Indices, lists: Indices
) -> tuple[int, int]:
    """Follow the lengths through the stream. Returns the numbers of complete records and of their lists.

    Shapes: values (n,); starts (records + 1,), which gets where each record begins; lists (n, 2), which gets the
    position of each list's first entry, and its record. See `records_of` for `nested` and `skip`.
    """
    at = n_lists = 0
    for record in range(len(starts) - 1):
        starts[record], before, count = at, n_lists, 1
        if nested:
            if at + skip >= len(values) or values[at + skip] < 0:
                return record, before
            count, at = values[at + skip], at + skip + 1
        for _ in range(count):
            at += skip + 1
            if at > len(values) or not 0 <= values[at - 1] <= len(values) - at:
                return record, before
            lists[n_lists, 0], lists[n_lists, 1] = at, record
            n_lists += 1
            at += values[at - 1]
    starts[-1] = at
    return len(starts) - 1, n_lists


def records_of(values: Indices, count: int, nested: bool = False, skip: int = 0) -> Records:
    """Read `count` records. Each is a list or, if `nested`, a list of lists.

    `skip` numbers before each length are ignored.
    """
    values = np.array(values, np.int64)
    starts, lists = np.empty(min(count, len(values) + 1) + 1, np.int64), np.empty((len(values), 2), np.int64)
    complete, n_lists = _scan_records(values, nested, skip, starts, lists)
    firsts, owners = lists[:n_lists].T.copy()
    return Records(*slices(values, firsts, values[firsts - 1]), owners, starts[: complete + 1])

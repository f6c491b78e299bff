"""The unknowns that a rank shares with its neighbours, each with exactly one.

A vector is whole on both sides of the border, with the same bits. A matrix is not: each rank has the part that its own
cells add, so a product ends by summing the two sides.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import exchange, rank


@dataclass(frozen=True, eq=False)
class Border:
    """The entries from ``offsets[i]`` to ``offsets[i + 1]`` are also on rank ``neighbours[i]``, in the same order."""

    neighbours: Indices  # ascending
    offsets: Indices
    own_rank: int

    @cached_property
    def entries(self) -> slice:
        return slice(int(self.offsets[0]), int(self.offsets[-1]))

    @cached_property
    def copies(self) -> slice:
        """Those that a lower rank owns. A sum over all ranks leaves them out."""
        return slice(int(self.offsets[0]), int(self.offsets[np.searchsorted(self.neighbours, self.own_rank)]))

    @cached_property
    def parts(self) -> dict[int, slice]:
        """For each neighbour, its share of the `entries`."""
        ends = (self.offsets - self.offsets[0]).tolist()
        return {other: slice(*ends[at : at + 2]) for at, other in enumerate(self.neighbours.tolist())}

    def swapped(self, own: Any) -> Any:
        """The other side's values, given this side's. Both have a row for each of the `entries`."""
        own = np.ascontiguousarray(own)
        theirs = np.empty_like(own)
        exchange(*({other: each[part] for other, part in self.parts.items()} for each in (own, theirs)))
        return theirs

    def add(self, vector: Floats) -> Floats:
        """Make a vector whole, of which each side has a part."""
        vector[self.entries] += self.swapped(vector[self.entries])
        return vector

    def agree(self, vector: Floats) -> Floats:
        """Give the copies their owners' values."""
        vector[self.copies] = self.swapped(vector[self.entries])[: self.copies.stop - self.copies.start]
        return vector


NO_BORDER = Border(np.zeros(0, np.int64), np.zeros(1, np.int64), 0)


def border_at(ranks: Indices, offsets: Indices) -> Border:
    """Of blocks that start at these ``offsets``, and are shared with these ascending ``ranks``."""
    neighbours, firsts = np.unique(ranks, return_index=True)
    return Border(neighbours, offsets[np.append(firsts, len(ranks))], rank())


@dataclass(frozen=True, eq=False)
class SharedMatrix:
    """The sum over the ranks of their ``local`` matrices. Its sizes are this rank's."""

    local: Any
    border: Border

    @property
    def shape(self) -> tuple[int, int]:
        return self.local.shape

    @property
    def entries(self) -> int:
        return self.local.entries

    def multiply(self, x: Floats, out: Floats, factor: float = 1.0, plus: Floats | None = None) -> Floats:
        """out = factor A x + plus. ``out`` may be ``plus``, but not ``x``."""
        twice = 0.0 if plus is None else plus[self.border.entries].copy()
        self.border.add(self.local.multiply(x, out, factor, plus))[self.border.entries] -= twice
        return out

    def __matmul__(self, x: Floats) -> Floats:
        return self.multiply(np.ascontiguousarray(x, np.float64), np.empty(len(x)))


def copies_in(matrix: Any) -> slice:
    """The entries of this matrix's vectors that another rank owns."""
    return getattr(matrix, "border", NO_BORDER).copies

"""Lists of node loops: the faces of cells, each seen from its own cell. In 2D a face is a list of two nodes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hhobench.mesh.elements import grouped
from hhobench.runtime.arrays import Flags, Floats, Indices, offsets_of, owners_of, take_lists

Hashes = NDArray[np.uint64]

_CHUNK = 1 << 17


class Loops(NamedTuple):
    offsets: Indices
    nodes: Indices
    cells: Indices
    # The loop that each one began as. Face tags follow it through every split.
    origins: Indices

    @property
    def sizes(self) -> Indices:
        return np.diff(self.offsets)

    def take(self, chosen: Indices) -> "Loops":
        offsets, entries = take_lists(self.offsets, chosen)
        return Loops(offsets, self.nodes[entries], self.cells[chosen], self.origins[chosen])

    def without(self, dropped: Indices | Flags) -> "Loops":
        kept = np.ones(len(self.cells), bool)
        kept[dropped] = False
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def turned(self, chosen: Flags) -> "Loops":
        nodes = self.nodes.copy()
        _, entries = take_lists(self.offsets, np.flatnonzero(chosen))
        mirrors = (self.offsets[:-1] + self.offsets[1:] - 1)[chosen]
        nodes[entries] = self.nodes[np.repeat(mirrors, self.sizes[chosen]) - entries]
        return self._replace(nodes=nodes)

    def next_nodes(self) -> Indices:
        """The node that follows each entry round its loop."""
        following = np.roll(self.nodes, -1)
        filled = self.sizes > 0
        following[self.offsets[1:][filled] - 1] = self.nodes[self.offsets[:-1][filled]]
        return following

    def collapsed(self) -> "Loops":
        """The same loops, with each run of one node reduced to one entry."""
        kept = self.nodes != self.next_nodes()
        if kept.all():
            return self
        sizes = np.bincount(owners_of(self.offsets)[kept], minlength=len(self.cells))
        return self._replace(offsets=offsets_of(sizes), nodes=self.nodes[kept])

    def edges(self) -> "Loops":
        owners = owners_of(self.offsets)
        nodes = np.stack([self.nodes, self.next_nodes()], axis=1).ravel()
        return Loops(2 * np.arange(len(owners) + 1), nodes, self.cells[owners], self.origins[owners])

    def tables(self) -> Iterator[tuple[Indices, Indices]]:
        """Loops of one size, a few at a time: their numbers, and their nodes as a (size, loops) table."""
        for size, members in grouped(self.sizes):
            step = max(1, _CHUNK // max(size, 1))
            for start in range(0, len(members), step):
                chosen = members[start : start + step]
                yield chosen, self.nodes[self.offsets[chosen] + np.arange(size)[:, None]]


def loops_of(offsets: Indices, nodes: Indices, cells: Indices) -> Loops:
    numbers = np.arange(len(cells), dtype=np.int32)
    return Loops(offsets, nodes.astype(np.int32, copy=False), cells.astype(np.int32, copy=False), numbers)


def concatenated(parts: list[Loops]) -> Loops:
    if len(parts) == 1:
        return parts[0]
    columns = zip(*((part.sizes, *part[1:]) for part in parts), strict=True)
    sizes, nodes, cells, origins = map(np.concatenate, columns)
    return Loops(offsets_of(sizes), nodes, cells, origins)


def scramble(values: Indices | Hashes) -> Hashes:
    """The finaliser of SplitMix64."""
    bits: NDArray[Any] = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def keys_of(loops: Loops) -> Hashes:
    """A hash of each loop's nodes, in any order."""
    keys = np.zeros(len(loops.cells), np.uint64)
    for chosen, table in loops.tables():
        keys[chosen] = scramble(table).sum(axis=0)
    return keys


def rims_of(loops: Loops) -> Hashes:
    """A hash of each face's oriented rim. It is additive, so the rims of a closed surface sum to zero."""
    rims = np.zeros(len(loops.cells), np.uint64)
    for chosen, table in loops.tables():
        bits = scramble(table)
        if len(table) == 2:
            rims[chosen] = bits[1] - bits[0]
        else:
            rims[chosen] = (scramble(bits) * (np.roll(bits, -1, 0) - np.roll(bits, 1, 0))).sum(axis=0)
    return rims


def sums_by(groups: Indices, hashes: Hashes, count: int) -> Hashes:
    sums = np.zeros(count, np.uint64)
    np.add.at(sums, groups, hashes)
    return sums


def edge_keys(first: Indices, second: Indices) -> Indices:
    """One integer for each undirected edge."""
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


def runs_of(keys: Hashes | Indices) -> tuple[Indices, Indices, Indices]:
    """The order that sorts the keys, and the start and length in it of each run of equal keys."""
    order = np.argsort(keys)
    ordered = keys[order]
    starts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]][: len(keys)])
    return order, starts, np.diff(starts, append=len(keys))


def norms(vectors: Floats) -> Floats:
    return np.sqrt(dots(vectors, vectors))


def dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("...i,...i->...", first, second)


def fan_vectors(corners: Floats) -> Floats:
    """Area vectors of the triangles between each edge and the origin. In 2D, of the one edge."""
    if corners.shape[-1] == 2:
        return (corners[1:] - corners[:1])[..., ::-1] * [1.0, -1.0]
    return np.cross(corners, np.roll(corners, -1, axis=0)) / 2


class Geometry(NamedTuple):
    middles: Floats  # the mean of each face's nodes
    vectors: Floats  # its normal times its measure
    radii: Floats  # from its middle to its farthest node


def geometry_of(points: Floats, loops: Loops) -> Geometry:
    shape = (len(loops.cells), points.shape[1])
    geometry = Geometry(np.empty(shape), np.empty(shape), np.empty(shape[0]))
    for chosen, table in loops.tables():
        corners = points.take(table, axis=0)
        geometry.middles[chosen] = middles = corners.mean(axis=0)
        corners -= middles
        geometry.vectors[chosen] = fan_vectors(corners).sum(axis=0)
        geometry.radii[chosen] = np.sqrt(dots(corners, corners).max(axis=0))
    return geometry

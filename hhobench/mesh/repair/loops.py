"""Faces as loops of nodes, with their hashes and geometry. In 2D a face is a list of two nodes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hhobench.mesh.elements import grouped
from hhobench.runtime.arrays import Flags, Floats, Indices, offsets_of, owners_of, take_lists

Hashes = NDArray[np.uint64]

_CHUNK = 1 << 17


class Loops(NamedTuple):
    """Loops of nodes. Each belongs to one cell, so an interior face appears twice."""

    offsets: Indices
    nodes: Indices
    cells: Indices
    # The original loop that each one was split from, so that face tags can be passed on to the pieces.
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

    def flipped(self, chosen: Flags) -> "Loops":
        """The same loops, with the chosen ones reversed."""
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
        """The same loops, with consecutive repeats of a node removed."""
        kept = self.nodes != self.next_nodes()
        if kept.all():
            return self
        sizes = np.bincount(owners_of(self.offsets)[kept], minlength=len(self.cells))
        return self._replace(offsets=offsets_of(sizes), nodes=self.nodes[kept])

    def edges(self) -> "Loops":
        """Every edge of every loop, as a loop of two nodes."""
        owners = owners_of(self.offsets)
        nodes = np.stack([self.nodes, self.next_nodes()], axis=1).ravel()
        return Loops(2 * np.arange(len(owners) + 1), nodes, self.cells[owners], self.origins[owners])

    def tables(self) -> Iterator[tuple[Indices, Indices]]:
        """Batches of loops of equal size: their numbers, and their nodes as a (size, loops) table."""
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


def splitmix64(values: Indices | Hashes) -> Hashes:
    """A 64-bit hash of each value: the output function of SplitMix64."""
    bits: NDArray[Any] = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def node_set_hashes(loops: Loops) -> Hashes:
    """A hash of each loop's nodes that does not depend on their order."""
    keys = np.zeros(len(loops.cells), np.uint64)
    for chosen, table in loops.tables():
        keys[chosen] = splitmix64(table).sum(axis=0)
    return keys


def boundary_hashes(loops: Loops) -> Hashes:
    """A hash of each face's oriented boundary.

    It is a sum over the directed edges (in 2D, over the two ends), and changes sign when the face is flipped. So
    the hashes of a closed, consistently oriented surface sum to zero.
    """
    boundaries = np.zeros(len(loops.cells), np.uint64)
    for chosen, table in loops.tables():
        bits = splitmix64(table)
        if len(table) == 2:
            boundaries[chosen] = bits[1] - bits[0]
        else:
            boundaries[chosen] = (splitmix64(bits) * (np.roll(bits, -1, 0) - np.roll(bits, 1, 0))).sum(axis=0)
    return boundaries


def sums_by(groups: Indices, hashes: Hashes, count: int) -> Hashes:
    """The sum of the hashes in each group, modulo 2⁶⁴."""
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


def positions_in(keys: Hashes | Indices, wanted: Hashes | Indices) -> Indices:
    """Where each wanted value is among the keys, or -1."""
    if not len(keys):
        return np.full(wanted.shape, -1)
    order = np.argsort(keys, kind="stable")
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def norms(vectors: Floats) -> Floats:
    return np.sqrt(dots(vectors, vectors))


def dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("...i,...i->...", first, second)


def fan_vectors(corners: Floats) -> Floats:
    """Area vectors of the triangles between each edge and the origin. In 2D, of the one edge."""
    if corners.shape[-1] == 2:
        return (corners[1:] - corners[:1])[..., ::-1] * [1.0, -1.0]
    return np.cross(corners, np.roll(corners, -1, axis=0)) / 2


class FaceGeometry(NamedTuple):
    centres: Floats  # the mean of each face's nodes
    vectors: Floats  # its normal times its measure
    radii: Floats  # from its centre to its farthest node


def geometry_of(points: Floats, loops: Loops) -> FaceGeometry:
    shape = (len(loops.cells), points.shape[1])
    geometry = FaceGeometry(np.empty(shape), np.empty(shape), np.empty(shape[0]))
    for chosen, table in loops.tables():
        corners = points.take(table, axis=0)
        geometry.centres[chosen] = centres = corners.mean(axis=0)
        corners -= centres
        geometry.vectors[chosen] = fan_vectors(corners).sum(axis=0)
        geometry.radii[chosen] = np.sqrt(dots(corners, corners).max(axis=0))
    return geometry

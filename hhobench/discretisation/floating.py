"""Parts of the domain with no Dirichlet boundary, on which the solution is known up to a constant."""

import numpy as np

from hhobench.geometry.border import beyond, border_cells
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import paired_faces
from hhobench.runtime.arrays import Floats, Indices, kept_with, offsets_of
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.ranks import everywhere, is_spread, rank, stacked, sums_by


@inlined
def _root(parents: Indices, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@lean_kernel
def _number_components(face_cells: Indices, n_free: int, parents: Indices) -> None:
    """Union-find, in which a parent precedes its children. It leaves each node's component in ``parents``."""
    for face in range(len(face_cells)):
        if face >= n_free or face_cells[face, 1] >= 0:
            first, second = _root(parents, face_cells[face, 0] + 1), _root(parents, face_cells[face, 1] + 1)
            parents[max(first, second)] = min(first, second)
    count = 0
    for node in range(len(parents)):
        is_root = parents[node] == node
        parents[node] = count if is_root else parents[parents[node]]
        count += is_root


def _joined_across(level: Level, parts: Indices) -> Indices:
    """The parts of the whole mesh, from those of each rank's piece."""
    firsts = offsets_of(stacked([int(parts.max())]))
    parts = np.where(parts > 0, parts + firsts[rank()], 0).astype(np.int32)
    own = parts[border_cells(level)]
    links = stacked(np.unique(np.column_stack([own, beyond(level, own)]), axis=0))
    numbers = np.arange(firsts[-1] + 1, dtype=np.int32)
    _number_components(np.ascontiguousarray(links - 1), 0, numbers)
    return numbers[parts]


def _own_parts(level: Level, face_cells: Indices, n_free: int) -> Indices:
    # Node 0 stands for the boundary that holds a part, and node c + 1 for cell c.
    parts = np.arange(level.n_cells + 1, dtype=np.int32)
    if len(level.periods):  # An image holds nothing, and joins the two cells of its pair.
        (firsts, images), face_cells = paired_faces(level), face_cells.copy()
        face_cells[images, 1] = face_cells[firsts, 0]
    _number_components(face_cells, n_free, parts)
    return parts[1:]


def _parts(level: Level, face_cells: Indices, n_free: int) -> Indices:
    name = "parts", n_free, len(level.periods)
    parts = kept_with(face_cells, name, lambda: _own_parts(level, face_cells, n_free))
    return _joined_across(level, parts) if is_spread() else parts.copy()


def floating_parts(level: Level) -> Indices:
    """For each cell 0 if its connected part has a Dirichlet face, else the number of that part, from 1."""
    if everywhere(level.face_cells[: level.n_free - len(level.border), 1] >= 0):
        return np.zeros(level.n_cells, np.int32)
    return _parts(level, level.face_cells, level.n_free)


def parts_without(level: Level, boundary_faces: Indices) -> Indices:
    """As `floating_parts`, with these faces in place of the Dirichlet ones."""
    return _parts(level, np.vstack([level.face_cells, level.face_cells[boundary_faces]]), level.n_faces)


def unknown_cells(level: Level, offsets: Indices) -> Indices:
    """The first cell of the face of each free unknown."""
    return np.repeat(level.face_cells[: level.n_free, 0], np.diff(offsets[: level.n_free + 1]))


def part_means(level: Level, parts: Indices, integrals: Floats) -> Floats:
    """For each cell, the mean over its part of a function with these integrals."""
    return sums_by(parts, integrals)[parts] / sums_by(parts, level.volumes)[parts]

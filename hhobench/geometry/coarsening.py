"""A coarser level from a finer one and the agglomerate of each of its cells."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.geometry.border import beyond, border_cells, border_faces
from hhobench.geometry.level import Level
from hhobench.geometry.measures import measured_level
from hhobench.geometry.periodic import coarse_pairs, paired_faces
from hhobench.runtime.arrays import Floats, Indices, offsets_of, take_lists
from hhobench.runtime.grouping import group_by
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.lanes import prefetch_past
from hhobench.runtime.ranks import rank
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.triples import minus, triple

# A file with ten decimals gives normals that are wrong by somewhat less than this.
_RANK_TOLERANCE = 1e-7
_LEAST_PER_THREAD = 500  # agglomerates


class _Faces(NamedTuple):
    """Coarse faces, with the meanings that `Level` gives these."""

    face_cells: Indices
    mesh_faces: Indices
    sizes: Indices  # the facets of each
    facets: Indices


@lean_kernel
def _merge_faces(
    fine: Level,
    parents: Indices,
    offsets: Indices,
    children: Indices,
    dirichlet: bool,
    pieces: Indices,
    out: _Faces,
    start: int,
    stop: int,
) -> tuple[np.uint64, np.uint64]:
    """One coarse face for all that an agglomerate shares with an earlier one, or with one kind of boundary.

    It lists the free or the ``dirichlet`` faces of the agglomerates from ``start`` to ``stop``, and returns the
    numbers of faces and facets. ``pieces`` (fine faces + 1, 3) is scratch, for each fine face of one agglomerate:
    the agglomerate beyond it, its number, and whether its facets must be flipped.
    """
    n_faces, n_facets, one = np.uint64(0), np.uint64(0), np.uint64(1)
    pairs = len(fine.periods)  # Periodic faces are merged apart, and so are those on the border.
    last = fine.n_free - pairs - len(fine.border)
    for cell in range(start, stop):
        count = np.uint64(0)
        for member in range(np.uint64(offsets[cell]), np.uint64(offsets[cell + 1])):
            child = np.uint32(children[member])
            prefetch_past(fine.cell_offsets, child)
            first, end = np.uint64(fine.cell_offsets[child]), np.uint64(fine.cell_offsets[child + one])
            if dirichlet and fine.cell_faces[end - one] < fine.n_free:
                continue
            for side in range(first, end):
                face = np.uint32(fine.cell_faces[side])
                prefetch_past(fine.cell_faces, side)
                prefetch_past(fine.face_cells, face)
                beyond = np.int64(fine.face_cells[face, 0] + fine.face_cells[face, 1] - child)
                other = parents[np.uint64(beyond)] if beyond >= 0 else -1
                pieces[count, 0], pieces[count, 1], pieces[count, 2] = (
                    other,
                    face,
                    fine.face_cells[face, 0] != child,
                )
                is_listed = face >= fine.n_free + pairs if dirichlet else face < last
                count += np.uint64((other < cell) & is_listed)
        while count:
            other, before, left = pieces[0, 0], n_facets, np.uint64(0)
            out.face_cells[n_faces, 0], out.face_cells[n_faces, 1] = cell, other
            out.mesh_faces[n_faces] = fine.mesh_faces[pieces[0, 1]]
            for piece in range(count):
                face, flip = np.uint32(pieces[piece, 1]), np.uint64(pieces[piece, 2])
                if pieces[piece, 0] != other:
                    pieces[left, 0], pieces[left, 1], pieces[left, 2] = pieces[piece, 0], face, flip
                    left += one
                    continue
                prefetch_past(fine.face_facets, face)
                prefetch_past(fine.facets, fine.face_facets[face])
                for facet in range(
                    np.uint64(fine.face_facets[face]), np.uint64(fine.face_facets[face + one])
                ):
                    out.facets[n_facets, flip] = fine.facets[facet, 0]
                    out.facets[n_facets, one - flip] = fine.facets[facet, 1]
                    if fine.facets.shape[1] == 3:
                        out.facets[n_facets, 2] = fine.facets[facet, 2]
                    n_facets += one
            out.sizes[n_faces], n_faces, count = n_facets - before, n_faces + one, left
    return n_faces, n_facets


def _merge_runs(fine: Level, parents: Indices, pieces: Indices, starts: Indices) -> _Faces:
    """A face for each run of these ``pieces``."""
    offsets, facets = take_lists(fine.face_facets, pieces)
    firsts = pieces[starts[:-1]]
    cells = np.column_stack([parents[fine.face_cells[firsts, 0]], np.full(len(firsts), -1)]).astype(np.int32)
    return _Faces(cells, fine.mesh_faces[firsts], np.diff(offsets[starts]), fine.facets[facets])


def border_runs(fine: Level, parents: Indices) -> tuple[Indices, Indices]:
    """An order of the border faces, and the offsets in it of those that each two agglomerates share."""
    own, is_higher = parents[border_cells(fine)], fine.border < rank()
    other = beyond(fine, own)
    keys = np.array([np.where(is_higher, own, other), np.where(is_higher, other, own), fine.border])
    order = np.lexsort(keys)
    return order, np.flatnonzero(np.diff(keys[:, order], prepend=-1, append=-1).any(axis=0))


def _merge_border(fine: Level, parents: Indices) -> tuple[_Faces, Indices]:
    """A face for all that two ranks' agglomerates share, and the rank beyond each. It points out of the lower rank."""
    faces, is_higher, (order, starts) = border_faces(fine), fine.border < rank(), border_runs(fine, parents)
    merged = _merge_runs(fine, parents, faces[order], starts)
    flips = np.repeat((fine.inward[faces] != is_higher)[order], np.diff(fine.face_facets)[faces[order]])
    merged.facets[flips, :2] = merged.facets[flips, 1::-1]
    return merged, fine.border[order[starts[:-1]]]


def _coarse_faces(
    fine: Level, parents: Indices, offsets: Indices, children: Indices, border: _Faces | None
) -> tuple[_Faces, int, Floats]:
    """The faces, how many of them are free, and the periods. Each thread lists its own, and the lists are joined."""
    found: dict[tuple[bool, int], _Faces] = {(False, len(offsets)): border} if border else {}
    periods = fine.periods
    if len(periods):
        pairs = coarse_pairs(fine, parents)
        starts, order = group_by(pairs, pairs.max() + 1)
        for key, faces in zip([(False, len(offsets)), (True, -1)], paired_faces(fine), strict=True):
            found[key] = _merge_runs(fine, parents, faces[order], starts)
        periods = periods[order[starts[:-1]]]

    def merge(start: int, stop: int) -> None:
        pieces = np.empty((fine.n_faces + 1, 3), np.int32)
        for dirichlet in (False, True):
            # Only the part of these that is written takes memory.
            mesh_faces, sizes = np.empty_like(fine.mesh_faces), np.empty(fine.n_faces, np.int64)
            out = _Faces(np.empty_like(fine.face_cells), mesh_faces, sizes, np.empty_like(fine.facets))
            faces, facets = _merge_faces(
                fine, parents, offsets, children, dirichlet, pieces, out, start, stop
            )
            found[dirichlet, start] = _Faces(
                out.face_cells[:faces], mesh_faces[:faces], sizes[:faces], out.facets[:facets]
            )

    in_ranges(merge, len(offsets) - 1, _LEAST_PER_THREAD)
    joined = _Faces(*map(np.concatenate, zip(*(found[key] for key in sorted(found)), strict=True)))
    return joined, sum(len(part.sizes) for (dirichlet, _), part in found.items() if not dirichlet), periods


@lean_kernel
def _merge_cells(
    fine: Level,
    offsets: Indices,
    children: Indices,
    moments: tuple[Floats, Floats, Floats],
    start: int,
    stop: int,
) -> None:
    """Each agglomerate's volume, centroid and covariance, from its children's by the parallel-axis theorem.

    ``moments`` are zeroed arrays of shapes (cells,), (cells, 3) and (cells, 3, 3).
    """
    volumes, centres, covariances = moments
    for cell in range(start, stop):
        members = children[offsets[cell] : offsets[cell + 1]]
        for child in members:
            volumes[cell] += fine.volumes[child]
            prefetch_past(fine.volumes, child)
            prefetch_past(fine.centres, child)
            prefetch_past(fine.covariances, child)
        for child in members:
            for i in range(3):
                centres[cell, i] += fine.volumes[child] / volumes[cell] * fine.centres[child, i]
        for child in members:
            share = fine.volumes[child] / volumes[cell]
            shift = minus(triple(fine.centres, child), triple(centres, cell))
            for i in range(3):
                for j in range(3):
                    covariances[cell, i, j] += share * (fine.covariances[child, i, j] + shift[i] * shift[j])


def coarsen(fine: Level, parents: Indices, noise: float) -> Level:
    """``parents`` numbers the agglomerates from 0 without gaps; ``noise`` is the mesh's `coordinate_noise`."""
    n_cells = int(parents.max()) + 1
    offsets, children = group_by(parents, n_cells)
    border, ranks = _merge_border(fine, parents) if len(fine.border) else (None, fine.border)
    faces, n_free, periods = _coarse_faces(fine, parents, offsets, children, border)
    inward = np.zeros(len(faces.sizes) if border else 0, bool)
    inward[n_free - len(ranks) : n_free] = ranks < rank()
    moments = np.zeros(n_cells), np.zeros((n_cells, 3)), np.zeros((n_cells, 3, 3))
    in_ranges(partial(_merge_cells, fine, offsets, children, moments), n_cells, _LEAST_PER_THREAD)
    return measured_level(
        points=fine.points,
        face_facets=offsets_of(faces.sizes),
        facets=faces.facets,
        face_cells=faces.face_cells,
        n_free=n_free,
        moments=moments,
        mesh_cells=fine.mesh_cells[children[offsets[:-1]]],
        mesh_faces=faces.mesh_faces,
        noise=noise,
        rank_tolerance=_RANK_TOLERANCE,
    )._replace(periods=periods, border=ranks, inward=inward)


@lean_kernel
def _add_shares(fine: Level, coarse: Level, parents: Indices, values: Floats, means: Floats) -> None:
    """means[parent] += |child| / |parent| values[child], for arrays of shape (cells, entries)."""
    for child, parent in enumerate(parents):
        share = fine.volumes[child] / coarse.volumes[parent]
        for i in range(values.shape[1]):
            means[np.uint64(parent), i] += share * values[child, i]


def agglomerate_means(fine: Level, coarse: Level, parents: Indices, values: Floats) -> Floats:
    """The mean over each coarse cell of ``values``, whose first axis is the fine cells."""
    means = np.zeros((coarse.n_cells, *values.shape[1:]))
    _add_shares(fine, coarse, parents, values.reshape(len(values), -1), means.reshape(len(means), -1))
    return means

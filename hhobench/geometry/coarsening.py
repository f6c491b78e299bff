"""A coarser level from a finer one and the agglomerate of each of its cells."""

from functools import partial

import numpy as np

from hhobench.geometry.level import Level
from hhobench.geometry.measures import measured_level
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.grouping import group_by
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.triples import minus, triple

# A file with ten decimals gives normals that are wrong by somewhat less than this.
_RANK_TOLERANCE = 1e-7


@lean_kernel
def _merge_faces(
    fine: Level,
    parents: Indices,
    offsets: Indices,
    children: Indices,
    face_parents: Indices,
    face_cells: Indices,
) -> tuple[int, int]:
    """One coarse face for all that two agglomerates share, and one for each kind of boundary of each.

    Fills ``face_parents`` (left at -1 inside an agglomerate) and ``face_cells``. Counts free and all faces.
    """
    count, n_free = 0, 0
    for dirichlet in (False, True):
        n_free = count
        for cell in range(len(offsets) - 1):
            first = count
            for child in children[offsets[cell] : offsets[cell + 1]]:
                for face in fine.cell_faces[fine.cell_offsets[child] : fine.cell_offsets[child + 1]]:
                    if (face >= fine.n_free) != dirichlet:
                        continue
                    beyond = fine.face_cells[face, 0] + fine.face_cells[face, 1] - child
                    other = parents[beyond] if beyond >= 0 else -1
                    if other >= cell:
                        continue
                    found = first
                    while found < count and face_cells[found, 1] != other:
                        found += 1
                    if found == count:
                        face_cells[found, 0], face_cells[found, 1] = cell, other
                        count += 1
                    face_parents[face] = found
    return n_free, count


@lean_kernel
def _gather_facets(
    fine: Level,
    parents: Indices,
    face_cells: Indices,
    offsets: Indices,
    pieces: Indices,
    face_facets: Indices,
    facets: Indices,
) -> None:
    """List each coarse face's facets, oriented out of its first cell.

    Coarse face f consists of the fine faces ``pieces[offsets[f]:offsets[f + 1]]``.
    """
    count = 0
    for face in range(len(face_cells)):
        for piece in pieces[offsets[face] : offsets[face + 1]]:
            flip = int(parents[fine.face_cells[piece, 0]] != face_cells[face, 0])
            for facet in range(fine.face_facets[piece], fine.face_facets[piece + 1]):
                facets[count, flip], facets[count, 1 - flip] = fine.facets[facet, 0], fine.facets[facet, 1]
                if facets.shape[1] == 3:
                    facets[count, 2] = fine.facets[facet, 2]
                count += 1
        face_facets[face + 1] = count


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
    face_parents = np.full(fine.n_faces, -1, np.int32)
    face_cells = np.empty((fine.n_faces, 2), np.int32)
    n_free, n_faces = _merge_faces(fine, parents, offsets, children, face_parents, face_cells)
    face_cells = face_cells[:n_faces]

    piece_offsets, pieces = group_by(face_parents, n_faces)
    face_facets, facets = np.zeros(n_faces + 1, np.int64), np.empty_like(fine.facets)
    _gather_facets(fine, parents, face_cells, piece_offsets, pieces, face_facets, facets)

    moments = np.zeros(n_cells), np.zeros((n_cells, 3)), np.zeros((n_cells, 3, 3))
    in_ranges(partial(_merge_cells, fine, offsets, children, moments), n_cells, 4000)
    return measured_level(
        points=fine.points,
        face_facets=face_facets,
        facets=facets[: face_facets[-1]],
        face_cells=face_cells,
        n_free=n_free,
        moments=moments,
        mesh_cells=fine.mesh_cells[children[offsets[:-1]]],
        mesh_faces=fine.mesh_faces[pieces[piece_offsets[:-1]]],
        noise=noise,
        rank_tolerance=_RANK_TOLERANCE,
    )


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

"""Periodic faces in a level.

Both faces of a pair stay in the geometry as boundary faces, so whatever is computed in one cell needs no change. The
first faces are the last ones with unknowns. Their images come next, before the Dirichlet faces, and are treated as
those are: their values are given, here by the first faces' and a jump. See `discretisation/periodic.py` for that.
"""

import numpy as np

from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Floats, Indices, owners_of, take_lists


def paired_faces(level: Level) -> tuple[Indices, Indices]:
    """The first face of each pair, and its image."""
    images = level.n_free + np.arange(len(level.periods))
    return images - len(images), images


def unpaired(level: Level) -> Level:
    """The level on which the images have unknowns of their own."""
    return level._replace(n_free=level.n_free + len(level.periods), periods=level.periods[:0])


def coupled_cells(level: Level) -> Indices:
    """(free faces, 2): the cells whose equations hold each face's unknowns, with -1 if there is only one."""
    cells, (firsts, images) = level.face_cells[: level.n_free], paired_faces(level)
    if len(images):
        cells, beyond = cells.copy(), level.face_cells[images, 0]
        cells[firsts, 1] = np.where(beyond == cells[firsts, 0], -1, beyond)
    return cells


def node_numbers(level: Level) -> Indices:
    """For each node, the lowest among it and its images."""
    numbers, links = np.arange(len(level.points), dtype=np.int32), []
    for period in np.unique(level.periods, axis=0):
        from scipy.spatial import KDTree  # Only now, as it is slow to load.

        chosen = (level.periods == period).all(axis=1)
        first, second = (
            np.unique(level.facets[take_lists(level.face_facets, faces[chosen])[1]])
            for faces in paired_faces(level)
        )
        links.append((first, second[KDTree(level.points[second]).query(level.points[first] + period)[1]]))
    while any((numbers[first] != numbers[second]).any() for first, second in links):
        for first, second in links:
            np.minimum.at(numbers, first, numbers[second])
            np.minimum.at(numbers, second, numbers[first])
    return numbers


def joined(level: Level) -> Level:
    """The level with each first face between its two cells. It serves only as a graph.

    The second cell lies elsewhere, and the face would get another rule and basis.
    An image is left in its cell only if that is also the first face's.
    """
    if not len(level.periods):
        return level
    cells, (firsts, images), numbers = coupled_cells(level), paired_faces(level), np.arange(level.n_faces)
    numbers[images] = np.where(cells[firsts, 1] >= 0, firsts, images)
    faces = numbers[level.cell_faces].astype(level.cell_faces.dtype)
    return level._replace(
        face_cells=np.vstack([cells, level.face_cells[level.n_free :]]),
        cell_faces=faces[np.lexsort((faces, owners_of(level.cell_offsets)))],
    )


def nearby_shifts(level: Level) -> Floats:
    """(shifts, d): zero, and the translations to the copies of the mesh that touch it."""
    d = level.dimension
    periods, shifts = np.unique(level.periods[:, :d], axis=0), np.zeros((1, d))
    for period in periods:
        shifts = np.vstack([shifts, shifts + period, shifts - period])
        gaps = np.linalg.norm(shifts[:, None] - shifts, axis=2)
        shifts = shifts[~np.tril(gaps < 1e-4 * np.linalg.norm(period), -1).any(axis=1)]
    return shifts


def coarse_pairs(fine: Level, parents: Indices) -> Indices:
    """The coarse pair of each fine one. That has all that two agglomerates share across one translation."""
    cells = [parents[fine.face_cells[faces, 0]] for faces in paired_faces(fine)]
    return np.unique(np.column_stack([*cells, fine.periods]), axis=0, return_inverse=True)[1]

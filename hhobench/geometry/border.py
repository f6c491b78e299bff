"""The faces of a level that lie between this rank's cells and another's.

They are the last free faces, and have one cell, as boundary faces do. Both sides hold the same facets in the same
order and sense, so they build the same basis to the last bit. On one side the facets therefore point ``inward``.
"""

from typing import Any

import numpy as np

from hhobench.geometry.level import Level
from hhobench.linalg.border import Border, border_at
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import is_spread, rank, total


def border_faces(level: Level) -> Indices:
    return np.arange(level.n_free - len(level.border), level.n_free)


def border_cells(level: Level) -> Indices:
    return level.face_cells[border_faces(level), 0]


def free_faces(level: Level) -> int:
    """How many faces have unknowns, on all ranks."""
    return total(level.n_free - int(np.count_nonzero(level.border < rank())))


def on_boundary(level: Level) -> Flags:
    """The faces on the boundary of the whole mesh."""
    flags = level.face_cells[:, 1] < 0
    flags[border_faces(level)] = False
    return flags


def outward_signs(level: Level, faces: Indices, cells: Indices) -> Floats:
    """`outward_sign` for arrays."""
    is_first = level.face_cells[faces, 0] == cells
    return np.where(is_first != level.inward[faces] if len(level.inward) else is_first, 1.0, -1.0)


def beyond(level: Level, values: Any) -> Any:
    """The other side's values, given this side's. Both have a row for each border face."""
    return border_at(level.border, np.arange(len(level.border) + 1)).swapped(values)


def agree_on(level: Level, faces: Indices, array: Any, rows: Indices, counts: Any = 1) -> None:
    """Give some ``rows`` of an array the lower rank's values. Each of these border ``faces`` has ``counts`` of them."""
    if is_spread():
        ranks = np.repeat(level.border[faces - level.n_free], counts)
        array[rows] = border_at(ranks, np.arange(len(ranks) + 1)).agree(array[rows])


def border_of(level: Level, offsets: Indices) -> Border | None:
    """That of the unknowns, which start at these ``offsets`` on each face. None on one rank."""
    if not is_spread():
        return None
    return border_at(level.border, offsets[level.n_free - len(level.border) : level.n_free + 1])


def with_interior_border(level: Level) -> Level:
    """The level on which a border face has its cell on both sides, and so gets an interior face's quadrature rule."""
    if not len(level.border):
        return level
    face_cells = level.face_cells.copy()
    face_cells[border_faces(level), 1] = border_cells(level)
    return level._replace(face_cells=face_cells)


def inner_level(level: Level) -> Level:
    """The level on which the border faces are fixed, as Dirichlet faces are."""
    return level._replace(n_free=level.n_free - len(level.border), border=level.border[:0])

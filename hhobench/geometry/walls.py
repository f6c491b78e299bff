"""Finding the walls that have few cells through their thickness, by a ray from each boundary face."""

import math
from typing import NamedTuple

import numpy as np

from hhobench.geometry.level import Level, face_centroid, facet_frame, outward_sign
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.triples import ZERO, Triple, dot, minus, plus_scaled, scaled, triple

_LONGEST_PATH = 64  # cells
_LEAST_COSINE = 0.7  # The two sides of a wall are within 45° of parallel.


class Walls(NamedTuple):
    """For each cell, two walls that it lies in, as a cell of a bar does. All is zero where there is none.

    ``layers`` is the thickness over the root mean square of the cells' depths along the normal. For equal boxes it is
    their number.
    """

    normals: Floats  # (2, cells, 3)
    thickness: Floats  # (2, cells)
    layers: Floats  # (2, cells)


@inlined
def _normal(level: Level, face: int) -> Triple:
    total = ZERO
    for facet in range(level.face_facets[face], level.face_facets[face + 1]):
        total = plus_scaled(total, facet_frame(level.points, level.facets, facet)[3], 1.0)
    return scaled(total, 1 / level.areas[face])


@inlined
def _cross(level: Level, cell: int, start: Triple, direction: Triple) -> tuple[int, float, float]:
    """The face by which a ray leaves the cell, how far along the ray that is, and the cell's depth along the ray."""
    leaves, distance, low, high = -1, math.inf, math.inf, -math.inf
    for face in level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]:
        sign = outward_sign(level, face, cell)
        for facet in range(level.face_facets[face], level.face_facets[face + 1]):
            origin, first, second, vector = facet_frame(level.points, level.facets, facet)
            offset, slope = minus(origin, start), sign * dot(vector, direction)
            for edge in (ZERO, first, second):
                along = dot(plus_scaled(offset, edge, 1.0), direction)
                low, high = min(low, along), max(high, along)
            if slope > 1e-6 * level.areas[face] and sign * dot(vector, offset) < distance * slope:
                leaves, distance = face, sign * dot(vector, offset) / slope
    return leaves, distance, high - low


@inlined
def _record(out: Walls, cell: int, normal: Triple, thickness: float, layers: float) -> None:
    """The first ray across each of a cell's two walls counts."""
    for which in range(2):
        if out.thickness[which, cell] == 0:
            out.thickness[which, cell], out.layers[which, cell] = thickness, layers
            for axis in range(3):
                out.normals[which, cell, axis] = normal[axis]
        if abs(dot(triple(out.normals[which], cell), normal)) > _LEAST_COSINE:
            return


@lean_kernel
def _cast_rays(level: Level, is_side: Flags, most_layers: float, path: Indices, out: Walls) -> None:
    for face in range(len(is_side)):
        if not is_side[face]:
            continue
        cell, direction = int(level.face_cells[face, 0]), scaled(_normal(level, face), -1.0)
        start = plus_scaled(triple(level.centres, cell), face_centroid(level, face, cell), 1.0)
        length, squares = 0.0, 0.0
        for step in range(len(path)):
            path[step] = cell
            leaves, distance, depth = _cross(level, cell, start, direction)
            if leaves < 0:
                break
            squares, length = squares + max(distance - length, 0.0) * depth**2, max(distance, length)
            if length**3 > most_layers**2 * squares:
                break
            if is_side[leaves] and length > 0 and dot(_normal(level, leaves), direction) > _LEAST_COSINE:
                layers = math.sqrt(length**3 / squares)
                for crossed in path[: step + 1]:
                    _record(out, crossed, direction, length, layers)
            if level.face_cells[leaves, 1] < 0:
                break
            cell = level.face_cells[leaves, 0] + level.face_cells[leaves, 1] - cell


def _fill_gaps(level: Level, walls: Walls) -> None:
    """The rays miss some simplices. A cell between two of a wall's cells joins it."""
    pairs = level.face_cells[level.face_cells[:, 1] >= 0]
    cells, neighbours = np.concatenate([pairs, pairs[:, ::-1]]).T
    beside = (walls.thickness[0, cells] == 0) & (walls.thickness[0, neighbours] > 0)
    chosen = beside & (np.bincount(cells[beside], minlength=level.n_cells)[cells] > 1)
    for array in walls:
        array[:, cells[chosen]] = array[:, neighbours[chosen]]


def find_walls(level: Level, is_side: Flags, most_layers: float) -> Walls:
    """The walls between two of the flagged boundary faces. Cells are taken to be convex."""
    shape = (2, level.n_cells)
    walls = Walls(np.zeros((*shape, 3)), np.zeros(shape), np.zeros(shape))
    if is_side.any():
        _cast_rays(level, is_side, float(most_layers), np.empty(_LONGEST_PATH, np.int64), walls)
        _fill_gaps(level, walls)
    return walls

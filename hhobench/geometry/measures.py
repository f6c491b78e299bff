"""What a level derives from its facets: areas, flatness, diameters and frames."""

import math

import numpy as np

from hhobench.geometry.level import Level, facet_frame
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.grouping import group_by
from hhobench.runtime.jit import helper, inlined, lean_kernel
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.triples import (
    ZERO,
    Triple,
    dot,
    inverse_root,
    matrix_of,
    minus,
    plus_scaled,
    scaled,
    triple,
)

_LEAST_PER_THREAD = 500


@lean_kernel
def _measure_faces(level: Level, noise: float, start: int, stop: int) -> None:
    """Fill ``areas`` and ``flat`` for the faces from ``start`` to ``stop``.

    A face is flat if its facets point one way and lie within ``noise`` of a plane.
    """
    points, facets = level.points, level.facets
    for face in range(start, stop):
        first, last = level.face_facets[face], level.face_facets[face + 1]
        area, normal = 0.0, ZERO
        for facet in range(first, last):
            vector = facet_frame(points, facets, facet)[3]
            area += math.sqrt(dot(vector, vector))
            normal = plus_scaled(normal, vector, 1.0)
        level.areas[face] = area
        flat = dot(normal, normal) >= (1 - 1e-9) * area * area
        if flat and last - first > 1:
            anchor = triple(points, facets[first, 0])
            for facet in range(first, last):
                for corner in range(facets.shape[1]):
                    height = dot(minus(triple(points, facets[facet, corner]), anchor), normal)
                    flat &= abs(height) <= noise * area
        level.flat[face] = flat


@helper
def _farthest(nodes: Floats, count: int, origin: Triple) -> tuple[int, float]:
    """Which of the first ``count`` of the (N, 3) ``nodes`` is farthest from ``origin``, and how far."""
    farthest, square = 0, 0.0
    for node in range(count):
        step = minus(triple(nodes, node), origin)
        if dot(step, step) > square:
            farthest, square = node, dot(step, step)
    return farthest, math.sqrt(square)


@inlined
def _diameter(nodes: Floats, count: int) -> float:
    """The largest distance between the first ``count`` of the (N, 3) ``nodes``, which lie around the origin.

    It starts from a good guess, and skips the nodes that are too near the origin to give a larger distance.
    """
    outermost, radius = _farthest(nodes, count, ZERO)
    diameter = _farthest(nodes, count, triple(nodes, outermost))[1]
    kept = 0
    for node in range(count):
        point = triple(nodes, node)
        if dot(point, point) > (1 + 1e-14) * (diameter - radius) ** 2:
            diameter = max(diameter, _farthest(nodes, kept, point)[1])
            nodes[kept, 0], nodes[kept, 1], nodes[kept, 2] = point
            kept += 1
    return diameter


@inlined
def _set_frame(frames: Floats, covariances: Floats, cell: int, dimension: int) -> None:
    """The inverse Cholesky factor of three times the covariance: it maps a box to [-1, 1]^d."""
    root = inverse_root(matrix_of(covariances, cell), dimension)
    for i in range(3):
        frames[cell, i, 0], frames[cell, i, 1], frames[cell, i, 2] = scaled(root[i], 1 / math.sqrt(3))


@lean_kernel
def _measure_cells(level: Level, seen_by: Indices, nodes: Floats, start: int, stop: int) -> None:
    """Fill ``diameters`` and ``frames`` for the cells from ``start`` to ``stop``.

    ``seen_by`` (nodes,) is zeroed scratch, and ``nodes`` (nodes, 3) is scratch.
    """
    dimension = level.facets.shape[1]
    for cell in range(start, stop):
        centre = triple(level.centres, cell)
        count = 0
        for side in range(level.cell_offsets[cell], level.cell_offsets[cell + 1]):
            face = level.cell_faces[side]
            for facet in range(level.face_facets[face], level.face_facets[face + 1]):
                for corner in range(dimension):
                    node = level.facets[facet, corner]
                    if seen_by[node] != cell + 1:
                        seen_by[node] = cell + 1
                        nodes[count, 0], nodes[count, 1], nodes[count, 2] = minus(
                            triple(level.points, node), centre
                        )
                        count += 1
        level.diameters[cell] = _diameter(nodes, count)
        _set_frame(level.frames, level.covariances, cell, dimension)


def coordinate_noise(points: Floats) -> float:
    """How far from a plane the nodes of a flat face may lie. Files often hold only ten decimals."""
    lowest, highest = (np.array([end(axis) for axis in points.T]) for end in (np.min, np.max))
    return float(2e-10 * (highest - lowest).max() + 1e-15 * max(highest.max(), -lowest.min()))


def measured_level(
    *,
    points: Floats,
    face_facets: Indices,
    facets: Indices,
    face_cells: Indices,
    n_free: int,
    moments: tuple[Floats, Floats, Floats],
    mesh_cells: Indices,
    mesh_faces: Indices,
    noise: float,
    rank_tolerance: float,
) -> Level:
    """The level with these faces, and with cells of these volumes, centres and covariances."""
    volumes, centres, covariances = moments
    n_cells, n_faces = len(volumes), len(face_cells)
    cell_offsets, sides = group_by(face_cells.ravel(), n_cells)
    level = Level(
        points=points,
        facets=facets,
        face_facets=face_facets,
        face_cells=face_cells,
        n_free=int(n_free),
        areas=np.empty(n_faces),
        flat=np.empty(n_faces, bool),
        cell_offsets=cell_offsets,
        cell_faces=sides >> 1,
        volumes=volumes,
        diameters=np.empty(n_cells),
        centres=centres,
        covariances=covariances,
        frames=np.zeros((n_cells, 3, 3)),
        mesh_cells=mesh_cells,
        mesh_faces=mesh_faces,
        rank_tolerance=rank_tolerance,
    )

    def measure_cells(start: int, stop: int) -> None:
        _measure_cells(level, np.zeros(len(points), np.int32), np.empty_like(points), start, stop)

    in_ranges(lambda start, stop: _measure_faces(level, noise, start, stop), n_faces, 4 * _LEAST_PER_THREAD)
    in_ranges(measure_cells, n_cells, _LEAST_PER_THREAD)
    return level

"""What a level derives from its facets: areas, flatness, diameters and frames."""

import math
from typing import Any

import numpy as np

from hhobench.geometry.level import Level, facet_frame
from hhobench.runtime.arrays import Floats, Indices, as_index, as_unsigned
from hhobench.runtime.grouping import group_by
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, fill, first_lanes, fma, larger, largest, load, padded, prefetch_past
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


@inlined
def _farthest(nodes: Floats, count: int, origin: Triple) -> Any:
    """Lanes whose largest is the greatest square distance from ``origin`` to the first ``count`` of the ``nodes``."""
    squares = fill(0.0)
    for q in range(0, count, WIDTH):
        x, y, z = load(nodes, 0, q) - origin[0], load(nodes, 1, q) - origin[1], load(nodes, 2, q) - origin[2]
        squares = larger(squares, first_lanes(fma(x, x, fma(y, y, z * z)), count - q))
    return squares


@inlined
def _node(nodes: Floats, index: int) -> Triple:
    return nodes[0, np.uint64(index)], nodes[1, np.uint64(index)], nodes[2, np.uint64(index)]


@inlined
def _diameter(nodes: Floats, count: int, outermost: int) -> float:
    """The largest distance between the first ``count`` of the (3, padded) ``nodes``, which lie around the origin.

    The distances from the ``outermost`` one give a good guess. It skips the nodes that are too near the origin to
    give a larger distance.
    """
    tip = _node(nodes, outermost)
    squares = _farthest(nodes, count, tip)
    least = (1 + 1e-14) * (math.sqrt(largest(squares)) - math.sqrt(dot(tip, tip))) ** 2
    kept = np.uint64(0)
    for node in range(count):
        point = _node(nodes, node)
        nodes[0, kept], nodes[1, kept], nodes[2, kept] = point
        kept += np.uint64(dot(point, point) > least)
    for node in range(1, np.int64(kept)):
        squares = larger(squares, _farthest(nodes, node, _node(nodes, node)))
    return math.sqrt(largest(squares))


@inlined
def _set_frame(frames: Floats, covariances: Floats, cell: int, dimension: int) -> None:
    """The inverse Cholesky factor of three times the covariance: it maps a box to [-1, 1]^d."""
    root = inverse_root(matrix_of(covariances, cell), dimension)
    for i in range(3):
        frames[cell, i, 0], frames[cell, i, 1], frames[cell, i, 2] = scaled(root[i], 1 / math.sqrt(3))


@lean_kernel
def _measure_cells(
    level: Level, corners: Indices, seen_by: Indices, nodes: Floats, start: int, stop: int
) -> None:
    """Fill ``diameters`` and ``frames`` for the cells from ``start`` to ``stop``.

    ``corners`` is the facets, flattened. ``seen_by`` (nodes,) is zeroed scratch, and ``nodes`` is (3, padded) scratch.
    """
    dimension = level.facets.shape[1]
    for cell in range(start, stop):
        centre = triple(level.centres, cell)
        count, outermost, radius = np.uint64(0), np.uint64(0), 0.0
        for side in range(np.uint64(level.cell_offsets[cell]), np.uint64(level.cell_offsets[cell + 1])):
            face = np.uint64(level.cell_faces[side])
            first, last = level.face_facets[face], level.face_facets[face + np.uint64(1)]
            prefetch_past(level.face_facets, face)
            prefetch_past(level.facets, first)
            prefetch_past(level.points, corners[np.uint64(dimension * first)])
            # Whether a node is new is as good as random, so each is written, and counted only if it is.
            for corner in range(np.uint64(dimension * first), np.uint64(dimension * last)):
                node = as_unsigned(corners[corner])
                point = nodes[0, count], nodes[1, count], nodes[2, count] = minus(
                    triple(level.points, node), centre
                )
                square = dot(point, point)
                outermost, radius = count if square > radius else outermost, max(square, radius)
                count, seen_by[node] = count + np.uint64(seen_by[node] != cell + 1), cell + 1
        level.diameters[cell] = _diameter(nodes, as_index(count), as_index(outermost))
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
        seen_by, nodes = np.zeros(len(points), np.int32), np.empty((3, padded(len(points))))
        _measure_cells(level, facets.ravel(), seen_by, nodes, start, stop)

    in_ranges(lambda start, stop: _measure_faces(level, noise, start, stop), n_faces, 4 * _LEAST_PER_THREAD)
    in_ranges(measure_cells, n_cells, _LEAST_PER_THREAD)
    return level

"""Delaunay tetrahedra on a randomly perturbed grid. Like most Delaunay meshes in 3D, they include slivers."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay

from hhobench.mesh.generators.structured import box_mesh
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices

_PERTURBATION = 0.3  # the largest move of a point along each axis, as a fraction of the grid's step
# The corners of each face of a positive tetrahedron, and whether they run clockwise as seen from outside.
_FACES, _IS_CLOCKWISE = np.array([(1, 2, 3), (0, 2, 3), (0, 1, 3), (0, 1, 2)]), np.array([0, 1, 0, 1], bool)


class Tetrahedra(NamedTuple):
    """They are ordered by their cubes, with x fastest, and then by their corners."""

    mesh: Mesh
    cubes: Indices  # (cells, 3): the place in the grid of each cell's centroid
    corners: Indices  # (cells, 4): ascending, and numbered in the whole grid


def _points(n: int, seed: int, places: Indices, numbers: Indices) -> Floats:
    """Those at these ``places``, with these ascending ``numbers``. Points on a side move only within it."""
    generator = np.random.Generator(np.random.PCG64(seed).advance(3 * int(numbers[0])))
    moves = generator.uniform(-_PERTURBATION, _PERTURBATION, (numbers[-1] - numbers[0] + 1, 3))
    return places / n + ((places > 0) & (places < n)) * moves[numbers - numbers[0]] / n


def _mesh(points: Floats, cells: Indices) -> Mesh:
    """Of tetrahedra with ascending corners. A face is taken from its first cell."""
    first, second, third = (points[cells[:, corner]] - points[cells[:, 0]] for corner in (1, 2, 3))
    is_negative = np.einsum("ci,ci->c", np.cross(first, second), third) < 0
    loops = cells[:, _FACES].reshape(-1, 3)
    order = np.lexsort((loops[:, 2], loops[:, 0] * len(points) + loops[:, 1]))
    pairs = np.flatnonzero(np.logical_and.reduce([np.diff(column[order]) == 0 for column in loops.T]))
    others = np.full(len(loops), -1)
    others[order[pairs]], others[order[pairs + 1]] = order[pairs + 1] // 4, -2
    faces = np.flatnonzero(others > -2)
    loops, turned = loops[faces], (is_negative[:, None] != _IS_CLOCKWISE).ravel()[faces]
    loops[turned] = loops[turned, ::-1]
    sides = np.column_stack([faces // 4, others[faces]])
    return box_mesh("random-tetrahedra", points, 3 * np.arange(len(faces) + 1), loops.ravel(), sides, True)


def tetrahedra_between(n: int, seed: int, low: Indices, high: Indices) -> Tetrahedra:
    """Those of the grid's points from ``low`` to ``high``. Near a side that is not the cube's, they are false."""
    places = low + np.indices(tuple(high + 1 - low)[::-1]).reshape(3, -1)[::-1].T
    numbers = places @ (n + 1) ** np.arange(3)
    points = _points(n, seed, places, numbers)
    cells = np.sort(Delaunay(points).simplices).astype(np.int64)
    # Qhull may add flat tetrahedra within the cube's sides.
    sides = np.column_stack([places == 0, places == n]) @ 2 ** np.arange(6)
    cells = cells[np.bitwise_and.reduce(sides[cells], axis=1) == 0]
    cubes = (points[cells.T].sum(axis=0) * (n / 4)).astype(np.int64)
    keys = cells[:, 2] * len(points) + cells[:, 3], cells[:, 0] * len(points) + cells[:, 1]
    order = np.lexsort((*keys, cubes @ n ** np.arange(3)))
    return Tetrahedra(_mesh(points, cells[order]), cubes[order], numbers[cells[order]])


def random_tetrahedra(n: int, seed: int) -> Mesh:
    """The unit cube, from a grid of `n` steps a side."""
    return tetrahedra_between(n, seed, np.zeros(3, int), np.full(3, n)).mesh

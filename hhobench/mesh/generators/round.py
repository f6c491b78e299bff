"""The families with curved boundaries: the disc, the annulus and the ball."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np

from hhobench.mesh import elements
from hhobench.mesh.elements import Elements, Shape, table_block
from hhobench.mesh.fitting import Surface, fitted
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.repair.build import build_mesh
from hhobench.mesh.repair.loops import norms
from hhobench.runtime.arrays import Floats, Indices

_ORDER = 6  # of the faces' maps, which keeps the order k + 2 up to the degree k = 5


def _sphere(name: str, faces: Indices, radius: float) -> Surface:
    return Surface(name, faces, lambda points: radius * points / norms(points)[:, None])


def _round_mesh(family: str, points: Floats, shape: Shape, cells: Indices, radii: dict[str, float]) -> Mesh:
    """The mesh with its boundary fitted to the spheres about the origin that have these tags and radii."""
    mesh = build_mesh(Elements(points, [table_block(shape, np.arange(len(cells)), cells)], len(cells)))
    outer = np.flatnonzero(mesh.face_cells[:, 1] < 0).astype(np.int32)
    distances = norms(mesh.points[mesh.face_nodes[mesh.face_offsets[outer]]])
    tags: dict[str, Indices] = {tag: outer[np.isclose(distances, radius)] for tag, radius in radii.items()}
    mesh = replace(mesh, face_tags=tags, repairs=(), family=family)
    return fitted(mesh, [_sphere(tag, tags[tag], radius) for tag, radius in radii.items()], _ORDER)


def annulus(n: int) -> Mesh:
    """`n` rings of 8 `n` quadrilaterals, between the radii 1 and 2."""
    # Quarter turns are exact, so the nodes on the axes have a coordinate of exactly zero.
    circle = np.outer([1, 1j, -1, -1j], np.exp(0.25j * np.pi * np.arange(2 * n) / n))
    points = np.outer(1 + np.arange(n + 1) / n, circle).ravel()
    node = np.arange(len(points)).reshape(n + 1, -1)
    turned = np.roll(node, -1, axis=1)
    cells = np.stack([node[:-1], node[1:], turned[1:], turned[:-1]], axis=-1).reshape(-1, 4)
    radii = {"inner": 1.0, "outer": 2.0}
    return _round_mesh("annulus", np.c_[points.real, points.imag] + 0.0, elements.QUADRILATERAL, cells, radii)


def ball(n: int, dimension: int) -> Mesh:
    """The unit disc or ball: the simplices of |x|₁ ≤ 1, each cut into `n`^dimension, and blown up."""
    # Kuhn's simplices of the cubes of a grid fill n ≥ s₁ ≥ ... ≥ 0, and the differences of s fill a corner simplex.
    cubes, units = np.indices((n,) * dimension).reshape(dimension, -1).T, np.eye(dimension, dtype=int)
    paths = np.array([np.cumsum([0 * units[0], *steps], axis=0) for steps in permutations(units)])
    cubes = cubes[(np.diff(cubes) <= 0).all(axis=1)]
    corners = -np.diff((cubes[:, None, None] + paths).reshape(-1, dimension + 1, dimension), append=0)
    corners = corners[corners.min(axis=(1, 2)) >= 0]
    corners = np.concatenate([corners * signs for signs in product((1, -1), repeat=dimension)])
    grid = (2 * n + 1,) * dimension
    used, cells = np.unique(np.ravel_multi_index(tuple((corners + n).T), grid).T, return_inverse=True)
    steps = np.column_stack(np.unravel_index(used, grid)) - n
    shells = abs(steps).sum(axis=1, keepdims=True)
    directions = np.sin(np.pi / 2 * steps / np.maximum(shells, 1))
    points = directions * shells / (n * np.maximum(norms(directions), 0.5)[:, None])
    family, shape = ("disc", elements.TRIANGLE) if dimension == 2 else ("ball", elements.TETRAHEDRON)
    return _round_mesh(family, points, shape, cells.reshape(-1, dimension + 1), {"outer": 1.0})

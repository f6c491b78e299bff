"""Delaunay tetrahedra on a randomly perturbed grid. Like most Delaunay meshes in 3D, they include slivers."""

import numpy as np
from scipy.spatial import Delaunay

from hhobench.mesh.arrays import mesh_from_arrays
from hhobench.mesh.generators.structured import box_mesh, cartesian
from hhobench.mesh.mesh import Mesh

_PERTURBATION = 0.3  # the largest move of a point along each axis, as a fraction of the grid's step


def random_tetrahedra(n: int, seed: int) -> Mesh:
    """The unit cube, from a grid of `n` steps a side. Points on a side move only within it."""
    points = cartesian(n, 3).points
    points = (
        points
        + ((points > 0) & (points < 1))
        * np.random.default_rng(seed).uniform(-_PERTURBATION, _PERTURBATION, points.shape)
        / n
    )
    cells = Delaunay(points).simplices
    # Qhull may add flat tetrahedra within the cube's sides.
    corners = points[cells]
    in_a_side = ((corners == 0).all(axis=1) | (corners == 1).all(axis=1)).any(axis=1)
    mesh = mesh_from_arrays(points, cells[~in_a_side])
    return box_mesh("random-tetrahedra", mesh.points, mesh.face_offsets, mesh.face_nodes, mesh.face_cells)

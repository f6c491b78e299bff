from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh

from hhobench.geometry.conductance import measure_conductances
from hhobench.mesh.load import load_mesh
from tests.support import with_strengths


def test_a_box_has_the_finite_volume_conductances():
    level, tensors = with_strengths(load_mesh("box:1x1x1:20x10x2"), np.diag([3.0, 5.0, 0.001]))
    found = measure_conductances(level, tensors)
    expected = [3 * 20 / 10, 5 * 40 / 5, 0.001 * 200 / 1]
    np.testing.assert_allclose(np.sort(found.through[:, 0]), np.sort(2 * expected))
    np.testing.assert_allclose(np.sort(found.normal[:, 0]), [0.001, 0.001, 3, 3, 5, 5])
    np.testing.assert_allclose(found.along[0], [6 * expected[2], 6 * expected[0]])
    np.testing.assert_allclose(found.weakest_axis[0], [0, 0, np.sqrt(3)], atol=1e-14)
    np.testing.assert_allclose([found.third[0], found.skewness[0]], [expected[0], 1])


@pytest.mark.parametrize("shear", [0.5, 3])
def test_the_skewness_of_a_parallelogram(shear):
    mesh = load_mesh("cartesian2d:1")
    level, tensors = with_strengths(replace(mesh, points=mesh.points @ [[1, 0], [shear, 1]]))
    assert measure_conductances(level, tensors).skewness[0] == pytest.approx(1 + 2 * shear**2)


@pytest.mark.parametrize("spec", ["random-voronoi2d:30", "random-voronoi3d:30"])
def test_the_axes_solve_their_eigenproblem(spec):
    mesh = load_mesh(spec)
    d = mesh.dimension
    roots = np.random.default_rng(0).standard_normal((30, d, d))
    level, tensors = with_strengths(mesh, roots @ roots.transpose(0, 2, 1) + 1e-3 * np.eye(d))
    found = measure_conductances(level, tensors)
    for cell in range(30):
        values, axes = eigh(tensors[cell, :d, :d], level.covariances[cell, :d, :d])
        np.testing.assert_allclose(found.along[cell], values[:2] * level.volumes[cell], rtol=1e-8)
        axis = axes[:, 0] * np.sign(axes[:, 0] @ [1, 0.7, 0.45][:d])
        np.testing.assert_allclose(found.weakest_axis[cell, :d], axis, atol=1e-7 * np.abs(axis).max())

"""The integrals over plane faces, which need no quadrature, against those by quadrature."""

import numpy as np
import pytest

import hhobench
from hhobench.discretisation import plane_faces
from tests.support import shaken

K = np.array([[3.0, 1.0, 0.5], [1.0, 2.0, 0.0], [0.5, 0.0, 1.0]])


def matrix_of(mesh, **settings):
    return hhobench.setup(mesh, diffusion=K, levels=1, **settings).matrix().toarray()


@pytest.mark.parametrize(("degree", "method"), [(0, "hho"), (1, "hho"), (2, "hho"), (1, "wg"), (1, "hdg")])
def test_a_warp_that_calls_for_quadrature_hardly_changes_the_matrix(degree, method):
    plane, warped = (
        np.linalg.eigvalsh(matrix_of(shaken("random-voronoi3d:12", amount), degree=degree, method=method))
        for amount in (0, 2e-11)
    )
    np.testing.assert_allclose(warped, plane, rtol=1e-7)


def test_the_matrix_does_not_depend_on_how_many_faces_are_kept(monkeypatch):
    expected = matrix_of("random-voronoi3d:30", degree=1)
    monkeypatch.setattr(plane_faces, "_MOST_BYTES", 1)
    assert np.array_equal(matrix_of("random-voronoi3d:30", degree=1), expected)

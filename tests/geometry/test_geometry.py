from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from hhobench import load_mesh
from hhobench.discretisation.face_basis import face_offsets
from hhobench.discretisation.scheme import Scheme
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.triangulation import facets_of
from tests.support import levels_of, shaken


@pytest.mark.parametrize("spec", ["voronoi:12", "reptile:3", "cartesian3d:6"])
def test_every_level_has_the_moments_of_the_domain(spec):
    mesh = load_mesh(spec)
    d, sides = mesh.dimension, mesh.points.max(axis=0)
    for level in levels_of(mesh):
        shares, centres = level.volumes / sides.prod(), level.centres[:, :d] - sides / 2
        covariance = np.einsum(
            "c,cab->ab", shares, level.covariances[:, :d, :d] + centres[:, None] * centres[:, :, None]
        )
        assert shares.sum() == pytest.approx(1)
        np.testing.assert_allclose(shares @ centres, 0, atol=1e-14)
        np.testing.assert_allclose(covariance, np.diag(sides**2 / 12), atol=1e-14)


@pytest.mark.parametrize("spec", ["voronoi:12", "cartesian3d:6"])
def test_diameters_and_frames(spec):
    mesh = shaken(spec)
    d = mesh.dimension
    for level in levels_of(mesh):
        for cell in range(level.n_cells):
            faces = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]
            nodes = np.unique(
                np.concatenate([level.facets[level.face_facets[f] : level.face_facets[f + 1]] for f in faces])
            )
            assert level.diameters[cell] == pytest.approx(pdist(level.points[nodes]).max(), rel=1e-12)
        whitened = 3 * level.frames @ level.covariances @ level.frames.transpose(0, 2, 1)
        np.testing.assert_allclose(
            whitened[:, :d, :d], np.broadcast_to(np.eye(d), (level.n_cells, d, d)), atol=1e-12
        )


@pytest.mark.parametrize("seed", range(20))
def test_a_non_convex_face_with_nodes_in_line_is_cut_into_proper_triangles(seed):
    random = np.random.default_rng(seed)
    angles = np.linspace(0, 2 * np.pi, 9, endpoint=False)
    star = random.uniform(0.1, 1, 9)[:, None] * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    loop = np.stack([star, (star + np.roll(star, -1, axis=0)) / 2], axis=1).reshape(-1, 3)
    rotation = np.linalg.qr(random.normal(size=(3, 3)))[0]
    points = loop @ rotation
    mesh = Mesh(points, np.array([0, 18]), np.arange(18, dtype=np.int32), np.array([[0, -1]], np.int32), 1)
    a, b, c = loop[facets_of(mesh, points)[1]].transpose(1, 0, 2)
    areas = np.cross(b - a, c - a)[:, 2] / 2
    assert areas.min() > 1e-9
    assert areas.sum() == pytest.approx(np.cross(star, np.roll(star, -1, axis=0))[:, 2].sum() / 2)


@pytest.mark.parametrize("spec", ["cartesian2d:12", "cartesian3d:6"])
def test_faces_that_are_flat_to_ten_decimals_get_no_extra_unknowns(spec):
    mesh = load_mesh(spec)
    rotation = np.linalg.qr(np.random.default_rng(1).normal(size=(mesh.dimension,) * 2))[0]
    rotation[0] *= np.linalg.det(rotation)
    rounded = replace(mesh, points=(mesh.points @ rotation).round(10))
    grid = (round(mesh.n_cells ** (1 / mesh.dimension)),) * mesh.dimension
    labels = np.ravel_multi_index(np.array(np.unravel_index(np.arange(mesh.n_cells), grid)) // 3, grid)
    sizes = [
        [face_offsets(level, Scheme(2))[level.n_free] for level in levels_of(each, labels)]
        for each in (mesh, rounded)
    ]
    assert sizes[0] == sizes[1]

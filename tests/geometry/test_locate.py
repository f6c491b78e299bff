import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.path import Path

from hhobench import fit_mesh
from hhobench.geometry import locate
from hhobench.mesh.bulges import loops_by_shape, weights_of
from hhobench.mesh.curved import curved_faces
from hhobench.mesh.load import load_mesh
from hhobench.report.pictures.outlines import outlines
from hhobench.runtime.arrays import kept_with
from tests.support import finest_of


def cells_of(mesh, points):
    level = finest_of(mesh)[0]
    return np.append(level.mesh_cells, -1)[locate.locate_points(level, np.asarray(points, float))]


@pytest.mark.parametrize("name", ["reptile:2", "random-voronoi2d:50", "cartesian2d:1"])
def test_polygons_agree_with_matplotlib(name):
    mesh = load_mesh(name)
    points = np.random.default_rng(0).uniform(-0.2, 1.1 * mesh.points.max(), (3000, 2))
    offsets, nodes = outlines(mesh, np.arange(mesh.n_cells))
    expected = np.full(len(points), -1)
    for cell, loop in enumerate(np.split(mesh.points[nodes], offsets[1:-1])):
        expected[Path(loop).contains_points(points)] = cell
    np.testing.assert_array_equal(cells_of(mesh, points), expected)


@pytest.mark.parametrize("d", [2, 3])
def test_thin_graded_cells_far_from_the_origin(d):
    random = np.random.default_rng(d)
    turn = np.linalg.qr(random.normal(size=(d, d)))[0]
    turn[0] *= np.linalg.det(turn)

    def moved(points):
        return (points**3 * [1e-3, 1, 1][:d]) @ turn + 100

    mesh, points = load_mesh(f"cartesian{d}d:7"), random.uniform(0.02, 1.1, (10_000, d))
    points = points[(np.abs(points - 1) > 0.01).all(axis=1)]
    expected = np.where((points < 1).all(axis=1), (7 * points).astype(int) @ 7 ** np.arange(d), -1)
    np.testing.assert_array_equal(cells_of(replace(mesh, points=moved(mesh.points)), moved(points)), expected)


@pytest.mark.parametrize("name", ["reptile:2", "cartesian3d:3", "random-voronoi3d:30"])
def test_points_on_nodes_and_faces_get_a_cell_that_they_touch(name):
    mesh = load_mesh(name)
    sizes = np.diff(mesh.face_offsets)
    middles = np.add.reduceat(mesh.points[mesh.face_nodes], mesh.face_offsets[:-1]) / sizes[:, None]
    found = cells_of(mesh, middles)
    assert (found >= 0).all() and (found[:, None] == mesh.face_cells).any(axis=1).all()
    touching = np.zeros((len(mesh.points), mesh.n_cells + 1), bool)
    touching[mesh.face_nodes[:, None], np.repeat(mesh.face_cells, sizes, axis=0)] = True
    touching[:, -1] = False
    assert touching[np.arange(len(mesh.points)), cells_of(mesh, mesh.points)].all()


def test_outside_and_not_finite():
    mesh = load_mesh("cartesian2d:2")
    points = [[np.nan, 0.5], [np.inf, 0.5], [1e300, -1e300], [1.0001, 0.2], [1 + 1e-8, 0.2]]
    assert cells_of(mesh, points).tolist() == [-1, -1, -1, -1, 1]
    assert len(cells_of(mesh, np.empty((0, 2)))) == 0


def test_a_tree_lives_as_long_as_its_level():
    level = finest_of(load_mesh("cartesian2d:2"))[0]
    locate.locate_points(level, np.zeros((1, 2)))
    boxes = weakref.ref(kept_with(level.centres, "tree", pytest.fail).boxes)
    assert boxes() is not None
    del level
    gc.collect()
    assert boxes() is None


def warped(points, sign):
    """A quadratic map, or with the other sign its inverse."""
    y, z = points[..., 1], points[..., 2:].sum(axis=-1)
    return points + sign * (y * (1 - y) + 0.7 * z * (y - z))[..., None] * np.eye(points.shape[-1])[0]


@pytest.mark.parametrize("thickness", [1, 1e-3])
@pytest.mark.parametrize("d", [2, 3])
def test_points_beside_curved_faces(d, thickness):
    """Every face of a grid is bent, and the points are from 1e-8 to 1e-1 of a cell from those across x."""
    mesh, random, scales = load_mesh(f"cartesian{d}d:3"), np.random.default_rng(d), [thickness, 1, 1][:d]
    ((faces, loops),) = loops_by_shape(mesh, np.arange(mesh.n_faces))
    nodes = warped(weights_of(loops.shape[1], 2) @ mesh.points[loops] * scales, 1)
    mesh = replace(mesh, points=warped(mesh.points * scales, 1), curved=curved_faces(2, [(faces, nodes)]))
    points, count = random.uniform(0, 1, (300, d)), 300
    steps = random.choice([-1, 1], count) * 10 ** random.uniform(-8 - np.log10(thickness), -1, count)
    points[:, 0] = (random.integers(1, 3, count) + steps) / 3
    expected = (3 * points).astype(int) @ 3 ** np.arange(d)
    np.testing.assert_array_equal(cells_of(mesh, warped(points * scales, 1)), expected)


@pytest.mark.parametrize("order", [2, 3, 6])
@pytest.mark.parametrize("name", ["disc:1", "disc:8", "ball:1", "ball:3"])
def test_points_on_the_true_sphere_are_found(name, order):
    straight = load_mesh(name, "straight")
    mesh = fit_mesh(straight, "x^2 + y^2 - 1" + " + z^2" * name.startswith("ball"), order)
    points = np.random.default_rng(0).normal(size=(200, mesh.dimension))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    cells, outer = cells_of(mesh, points), mesh.face_tags["outer"]
    assert np.isin(cells, mesh.face_cells[outer, 0]).all()
    if not name.endswith(":1"):  # Half the height of an arc away, a point is outside.
        height = 1 - np.linalg.norm(
            mesh.points[mesh.face_nodes.reshape(mesh.n_faces, -1)[outer]].mean(1), axis=1
        )
        assert (cells_of(mesh, (1 + height.max() / 2) * points) == -1).all()


def test_a_point_between_the_arc_of_a_hole_and_its_chord_is_outside():
    points = np.outer([0.99, 0.9999, 1, 1.0001, 1.9999, 2, 2.0001], [np.cos(0.2), np.sin(0.2)])
    assert cells_of(load_mesh("annulus:2"), points).tolist() == [-1, -1, 0, 0, 16, 16, -1]


def test_points_on_a_wavy_wall_are_found_at_its_inflections():
    mesh, x = (
        fit_mesh("box:16x2:1x1", {"top": "y - 1 - 0.02 * sin(2 * pi * (x + 0.03))"}, 2),
        np.arange(1, 500) / 500,
    )
    assert (cells_of(mesh, np.c_[x, 1 + 0.02 * np.sin(2 * np.pi * (x + 0.03))]) >= 16).all()

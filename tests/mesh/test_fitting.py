"""The curved families, and fitting a mesh to surfaces."""

import numpy as np
import pytest

from hhobench import InputError, fit_mesh, load_mesh, mesh_from_arrays, refine
from hhobench.mesh.bulges import loops_by_shape, node_keys
from hhobench.mesh.spec import parse_family


def assert_watertight(mesh):
    """A node of an edge is in one place for all faces, straight or curved, and so is a corner."""
    order, keys, places = mesh.curved.order, [], []
    curved = {
        face: nodes
        for _, faces, table in mesh.curved.by_shape()
        for face, nodes in zip(faces, table, strict=True)
    }
    for faces, loops in loops_by_shape(mesh, np.arange(mesh.n_faces)):
        ends = np.stack([loops, np.roll(loops, -1, axis=1)], axis=-1)
        for face, loop, edges in zip(faces, loops, ends, strict=True):
            t = np.linspace(0, 1, order + 1)[:, None]
            straight = (1 - t) * mesh.points[edges[:, :1]] + t * mesh.points[edges[:, 1:]]
            keys.append(node_keys(loop[None] if face in curved else edges, order).ravel())
            places.append(curved.get(face, straight.reshape(-1, mesh.dimension)))
    _, firsts, nodes = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    assert np.vstack(places) == pytest.approx(np.vstack(places)[firsts[nodes]], abs=1e-12)


@pytest.mark.parametrize(
    ("name", "volume", "error", "radii"),
    [
        ("disc:8", np.pi, 2e-11, {"outer": 1}),
        ("annulus:3", 3 * np.pi, 1e-9, {"inner": 1, "outer": 2}),
        ("ball:3", 4 * np.pi / 3, 4e-6, {"outer": 1}),
    ],
)
def test_families(name, volume, error, radii, measure, curved_volumes):
    mesh, family = load_mesh(name), parse_family(name)
    assert (len(measure(mesh)[0]), mesh.n_faces, mesh.repairs) == (family.n_cells, family.n_faces, ())
    assert curved_volumes(mesh).sum() == pytest.approx(volume, abs=error)
    ((_, faces, nodes),) = mesh.curved.by_shape()
    assert sum(map(len, mesh.face_tags.values())) == (mesh.face_cells[:, 1] < 0).sum()
    for tag, radius in radii.items():
        assert np.linalg.norm(nodes[np.isin(faces, mesh.face_tags[tag])], axis=2) == pytest.approx(radius)
    assert_watertight(mesh)
    assert load_mesh(name, geometry="straight").curved is None


@pytest.mark.parametrize(("order", "rate"), [(2, 4), (3, 4), (4, 6)])
@pytest.mark.parametrize(
    "surface",
    [
        "x^2 + y^2 + z^2 - 1",
        lambda x, y, z: np.hypot(np.hypot(x, y), z) - 1,
        lambda x, y, z: np.array([x, y, z]) / np.sqrt(x**2 + y**2 + z**2),
    ],
)
def test_the_volume_of_a_fitted_ball_converges(surface, order, rate, curved_volumes):
    meshes = [fit_mesh(load_mesh(f"ball:{n}", "straight"), surface, order) for n in (2, 4)]
    coarse, fine = (curved_volumes(mesh).sum() - 4 * np.pi / 3 for mesh in meshes)
    assert np.log2(coarse / fine) == pytest.approx(rate, abs=0.2)


@pytest.mark.parametrize("name", ["cartesian3d:3", "random-tetrahedra:2", "random-voronoi3d:20"])
def test_cells_of_any_shape_stay_watertight(name, curved_volumes):
    straight = load_mesh(name)
    mesh = fit_mesh(straight, {"top": lambda x, y, z: (x, 1 + 0.1 * x * (1 - x) + 0.05 * x * z, z)}, 2)
    assert_watertight(mesh)
    assert curved_volumes(mesh).sum() == pytest.approx(1 + 0.1 / 6 + 0.05 / 4, abs=1e-13)
    assert (straight.curved, straight.points.max()) == (None, 1)


def test_nodes_stay_on_every_surface_that_they_are_on(curved_volumes):
    dome = "y - 1 - 0.3 * x * (1 - x)"
    mesh = fit_mesh("cartesian3d:2", {"top": f"{dome} - 0.1 * z", "back": "z", "z > 0.99": "z - 1"}, 6)
    assert mesh.curved.nodes[:, 2].min() == pytest.approx(0, abs=1e-12)
    assert mesh.curved.nodes[:, 2].max() == pytest.approx(1, abs=1e-12)
    assert_watertight(mesh)


def test_an_interface_in_millimetres_far_from_the_origin(curved_volumes):
    grid = np.indices((5, 3)).reshape(2, -1).T / [4, 2]
    cells = [[3 * i + j, 3 * i + j + 3, 3 * i + j + 4, 3 * i + j + 1] for i in range(4) for j in range(2)]
    mesh = mesh_from_arrays(
        1e-3 * grid + 10,
        cells,
        cell_tags=["a", "b"] * 4,
        face_tags={"joint": [[i, i + 3] for i in (1, 4, 7, 10)]},
    )
    for key in ("joint", ("b", "a")):
        fitted = fit_mesh(mesh, {key: "y - 10.0005 - 300 * (x - 10) * (10.001 - x)"}, 6)
        assert curved_volumes(fitted)[::2].sum() == pytest.approx(0.55e-6, rel=1e-8)


def test_a_second_fit_keeps_the_first(curved_volumes):
    mesh = fit_mesh(load_mesh("annulus:2", "straight"), {"inner": "hypot(x, y) - 1"}, 6)
    mesh = fit_mesh(mesh, {"outer": "x^2 + y^2 - 4.41"}, 8)
    assert curved_volumes(mesh).sum() == pytest.approx(3.41 * np.pi, abs=1e-8)


@pytest.mark.parametrize(("name", "radius"), [("disc:2", "hypot(x, y)"), ("ball:2", "sqrt(x^2 + y^2 + z^2)")])
def test_a_refined_mesh_with_hanging_nodes_is_fitted_and_refined_again(name, radius, curved_volumes):
    mesh = fit_mesh(refine(name, range(0, 16, 3)), f"{radius} - 1.02", 6)
    volume = (np.pi if mesh.dimension == 2 else 4 * np.pi / 3) * 1.02**mesh.dimension
    for each in (mesh, refine(mesh, range(0, 16, 2))):
        assert curved_volumes(each).sum() == pytest.approx(volume, rel=1e-4)


def test_a_plane_leaves_the_faces_straight():
    assert fit_mesh("cartesian3d:2", {"top": "y - 1"}).curved is None


@pytest.mark.parametrize(
    ("surfaces", "message"),
    [
        ({"tpo": "y - 1"}, "no boundary face tag 'tpo'"),
        ({("a", "b"): "y - 1"}, "no cell tag 'a'"),
        ({"top": "y - 2"}, "does not pass near"),
        ({"top": "y^2 + 1"}, "does not pass near"),
        ({"top": "y == 1"}, "zero on the surface"),
        ({"top": lambda x, y: (x, y, x)}, "the 2 arrays x, y"),
        ({"top": "y - 1", "y > 0.99": "y - 1.01"}, "do not meet"),
        ({"top": "y - 1 + 0.4 * x * (1 - x)"}, "tangled, such as cell"),
        ({}, "empty"),
    ],
)
def test_refusals(surfaces, message):
    with pytest.raises(InputError, match=message):
        fit_mesh("box:2x20:1x1", surfaces)

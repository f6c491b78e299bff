from dataclasses import replace

import numpy as np
import pytest

from hhobench import load_mesh
from hhobench.discretisation.scheme import Scheme
from tests.support import errors_on, grids_of, polynomial, shaken, simplices

SMOOTH = {2: "exp(x)*sin(2*y)", 3: "exp(x)*sin(2*y)*cos(z)"}
TENSOR = {2: [[3, 1], [1, 2]], 3: [[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 1]]}
DEGREES = [("voronoi:6", k) for k in range(7)] + [("cartesian3d:3", k) for k in range(5)]


@pytest.mark.parametrize(("spec", "degree"), DEGREES)
@pytest.mark.parametrize("face_space", ["gradient", "vector", "full"])
def test_polynomials_are_exact_on_fine_and_agglomerated_cells(spec, degree, face_space):
    mesh = shaken(spec)
    for grid in grids_of(mesh)[:2]:
        errors = errors_on(
            mesh, grid, Scheme(degree, face_space=face_space), polynomial(mesh.dimension, degree + 1)
        )
        assert errors["error_l2"] < 1e-10
        assert errors["error_h1"] < 1e-9


@pytest.mark.parametrize("spec", ["voronoi:6", "cartesian3d:3"])
def test_a_higher_degree_is_not_exact(spec):
    mesh = shaken(spec)
    errors = errors_on(mesh, grids_of(mesh)[0], Scheme(1), polynomial(mesh.dimension, 3))
    assert errors["error_h1"] > 1e-4


@pytest.mark.parametrize("spec", ["voronoi:6", "cartesian3d:3"])
@pytest.mark.parametrize(("method", "exact_to"), [("hho", 3), ("wg", 3), ("hdg", 2)])
@pytest.mark.parametrize("stabilisation", ["diameter", "ratio", 1.0])
def test_every_method_is_exact_with_a_full_tensor(spec, method, exact_to, stabilisation):
    mesh = shaken(spec)
    for grid in grids_of(mesh, diffusion=TENSOR[mesh.dimension])[:2]:
        scheme = Scheme(2, method, "full", stabilisation)
        assert max(errors_on(mesh, grid, scheme, polynomial(mesh.dimension, exact_to)).values()) < 1e-10


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
@pytest.mark.parametrize("spec", ["voronoi:6", "cartesian3d:3"])
def test_size_and_place_change_nothing(spec, scale, shift):
    mesh = shaken(spec)
    moved = replace(mesh, points=mesh.points * scale + shift)
    solution = "exp({x})*sin(2*{y})"
    errors = [
        errors_on(each, grids_of(each)[0], Scheme(1), solution.format(x=f"(x-{b})/{a}", y=f"(y-{b})/{a}"))[
            "error_l2"
        ]
        for each, a, b in ((mesh, 1, 0), (moved, scale, shift))
    ]
    assert errors[1] / scale ** (mesh.dimension / 2) == pytest.approx(errors[0], rel=1e-4)


def orders(specs, scheme, depth=0, agglomeration="auto"):
    errors, sizes = [], []
    for spec in specs:
        mesh = load_mesh(spec)
        grid = grids_of(mesh, agglomeration(mesh) if callable(agglomeration) else agglomeration)[depth]
        errors.append(errors_on(mesh, grid, scheme, SMOOTH[mesh.dimension]))
        sizes.append(grid[0].diameters.max())
    return {
        name: np.log(errors[0][name] / errors[1][name]) / np.log(sizes[0] / sizes[1]) for name in errors[0]
    }


def notched(mesh):
    """Each 2×2×2 block of cubes as one corner and the non-convex rest, with a bent face between them."""
    side = round(mesh.n_cells ** (1 / 3))
    k, j, i = np.unravel_index(np.arange(mesh.n_cells), (side,) * 3)
    return 2 * np.ravel_multi_index((i // 2, j // 2, k // 2), (side // 2,) * 3) + (i & j & k & 1)


MESHES = {
    "polygons": (("voronoi:32", "voronoi:64"), 0, "auto"),
    "agglomerated polygons": (("reptile:5", "reptile:6"), 1, "tiles"),
    "polyhedra": (("cartesian3d:6", "cartesian3d:9"), 0, "auto"),
    "agglomerated polyhedra": (("cartesian3d:8", "cartesian3d:12"), 1, notched),
}


@pytest.mark.parametrize("kind", MESHES)
@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("method", ["hho", "wg"])
def test_errors_fall_at_orders_k_plus_two_and_k_plus_one(kind, degree, method):
    specs, depth, agglomeration = MESHES[kind]
    found = orders(
        specs, Scheme(degree, method, "gradient" if method == "hho" else "full"), depth, agglomeration
    )
    # The coarse 3D meshes are not yet asymptotic, and converge a little faster.
    assert degree + 1.9 < found["error_l2"] < degree + 2.6
    assert degree + 0.9 < found["error_h1"] < degree + 1.4


@pytest.mark.parametrize(("dimension", "sides"), [(2, (12, 24)), (3, (4, 6))])
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_hdg_with_a_unit_penalty_is_optimal_on_simplices(dimension, sides, degree):
    found = orders([simplices(dimension, side) for side in sides], Scheme(degree, "hdg", "full", 1.0))
    assert found["error_cell"] == pytest.approx(degree + 1, abs=0.1)
    assert found["error_flux"] == pytest.approx(degree + 1, abs=0.1)
    assert found["error_l2"] == pytest.approx(degree + 2 if degree else 1, abs=0.15)


@pytest.mark.parametrize("kind", ["polygons", "polyhedra"])
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_hdg_with_a_unit_penalty_loses_at_most_half_an_order_on_other_cells(kind, degree):
    found = orders(MESHES[kind][0], Scheme(degree, "hdg", "full", 1.0))
    assert found["error_cell"] == pytest.approx(degree + 1, abs=0.15)
    assert found["error_flux"] > degree + 0.45
    assert found["error_l2"] > (degree + 1.45 if degree else 0.9)
    # Where the optimal order is reached, it is required.
    if kind == "polygons" and degree >= 1:
        assert found["error_flux"] == pytest.approx(degree + 1, abs=0.15)
    if kind == "polygons" and degree == 2:
        assert found["error_l2"] == pytest.approx(degree + 2, abs=0.15)

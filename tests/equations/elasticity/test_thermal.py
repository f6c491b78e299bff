"""Thermal strain, against closed forms."""

from functools import partial

import numpy as np
import pytest

import hhobench

E, STRAIN = 2e11, 1e-3
solve = partial(hhobench.solve, equation="elasticity", young=E)
ASKED = {"mises": "max von_mises", "energy": "mean strain_energy"}
# The mesh, the plane model, ν and the degree.
MODELS = [
    ("voronoi:4", "stress", 0.3, 0),
    ("voronoi:4", "stress", 0.5, 1),
    ("voronoi:4", "strain", 0.3, 2),
    ("voronoi:4", "strain", 0.49999, 1),
    ("random-voronoi3d:12", None, 0.3, 1),
    ("cartesian3d:2", None, 0.49999, 0),
]


def points_in(result):
    return np.random.default_rng(0).random((30, result.solution.mesh.dimension))


@pytest.mark.parametrize(("mesh", "plane", "poisson", "degree"), [*MODELS, ("voronoi:4", "strain", 0.5, 1)])
def test_a_free_body_has_no_stress_except_that_which_holds_it_in_its_plane(mesh, plane, poisson, degree):
    result = solve(
        mesh, plane=plane, poisson=poisson, degree=degree, neumann=0, thermal_strain=STRAIN, quantities=ASKED
    )
    u, points, held = result.solution, points_in(result), plane == "strain"
    assert (result.status, result.reason) == ("converged", "")
    assert u(points) == pytest.approx((1 + held * poisson) * STRAIN * (points - 0.5), abs=1e-9 * STRAIN)
    assert np.abs(u.stress(points)).max() < 1e-9 * E * STRAIN
    assert result.quantities["mises"] == pytest.approx(held * E * STRAIN, abs=1e-9 * E * STRAIN)
    assert result.quantities["energy"] == pytest.approx(held * E * STRAIN**2 / 2, abs=1e-9 * E * STRAIN**2)


@pytest.mark.parametrize(("mesh", "plane", "poisson", "degree"), MODELS)
def test_a_body_that_is_held_all_round(mesh, plane, poisson, degree):
    result = solve(mesh, plane=plane, poisson=poisson, degree=degree, thermal_strain=STRAIN, quantities=ASKED)
    d, held = result.solution.mesh.dimension, 2 if plane == "stress" else 3
    stress = E * STRAIN / (1 - (held - 1) * poisson)
    assert (result.status, result.reason) == ("converged", "")
    assert result.solution.stress(points_in(result)) / stress == pytest.approx(
        np.tile(-np.eye(d), (30, 1, 1)), abs=1e-8
    )
    assert result.boundary_force["left"][0] == pytest.approx(stress, rel=1e-8)
    assert result.quantities["mises"] == pytest.approx(stress * (plane == "stress"), abs=1e-8 * E * STRAIN)
    assert result.quantities["energy"] == pytest.approx(held * stress * STRAIN / 2, rel=1e-8)


@pytest.mark.parametrize(("plane", "curvature"), [("stress", 1.5e-3), ("strain", 1.3 * 1.5e-3)])
def test_the_curvature_of_a_bimetal_strip(plane, curvature):
    mesh = hhobench.load_mesh("box:40x4:10x1")
    for upper in ({"y > 0.5": STRAIN}, STRAIN * (np.arange(160) >= 80)):
        u = solve(mesh, plane=plane, neumann=0, thermal_strain=upper).solution
        assert u([[4, 0.5], [5, 0.5], [6, 0.5]])[:, 1] @ [-1, 2, -1] == pytest.approx(curvature, rel=1e-6)


@pytest.mark.parametrize(
    ("poisson", "settings"),
    [
        (0.3, {}),
        (0.5, {}),
        (0.499, {"formulation": "displacement"}),
        (0.499, {"solver": "scipy"}),
        (0.3, {"load": "pressure-robust"}),
    ],
)
def test_a_layer_between_slip_walls_has_the_order_of_the_stress(poisson, settings):
    """With no strain along x or z, and no stress along y, σ_xx is -Eθ / (1 - ν)."""
    walls, errors = dict.fromkeys(("left", "right", "bottom"), "slip"), []
    for n in (8, 16):
        u = solve(
            f"voronoi:{n}", poisson=poisson, dirichlet=walls, thermal_strain="1e-3*sin(3*y)", **settings
        ).solution
        points = np.random.default_rng(0).random((2000, 2))
        exact = E * STRAIN * np.sin(3 * points[:, 1]) / (1 - poisson)
        misses = [u.stress(points)[:, 0, 0] + exact, u.von_mises(points) - exact]
        errors.append(np.std(misses, axis=1) / (E * STRAIN))
    assert (np.log2(errors[0] / errors[1]) > 1.8).all() and errors[1].max() < 5e-3


@pytest.mark.parametrize("mesh", ["voronoi:4", "random-voronoi3d:12"])
def test_a_computed_temperature_is_the_polynomial_that_it_reproduces(mesh):
    text, alpha = "(300 + 80*x*y + 40*y^2)", {"x < 0.5": "1e-5*({} - 293)", "default": "2e-5*({} - 293)"}
    heat = hhobench.solve(mesh, solution=text, rtol=1e-13).solution

    def stresses(strain, **given):
        result = solve(mesh, dirichlet={"left": 0}, thermal_strain=strain, **given)
        return result.solution.stress(points_in(result))

    expected = stresses({key: value.format(text) for key, value in alpha.items()})
    found = stresses({key: value.format("T") for key, value in alpha.items()}, fields={"T": heat})
    assert found == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())
    assert stresses(heat) == pytest.approx(stresses(text), abs=1e-6 * E * 300)


def test_refusals():
    heat, moved = hhobench.solve("cartesian2d:2", source=1).solution, solve("cartesian2d:2").solution
    for given, message in (
        ({"thermal_strain": 1, "poisson": 0.5}, "changes its volume by 3 more than dirichlet allows"),
        ({"thermal_strain": 1, "solution": "[x, y]"}, "cannot go with solution"),
        ({"thermal_strain": 1, "equation": "stokes", "young": None}, "not a parameter of equation 'stokes'"),
        ({"thermal_strain": np.ones(5)}, "thermal_strain has 5 values for 4 cells"),
        ({"thermal_strain": moved}, "Only a solution with one component"),
        ({"thermal_strain": heat, "mesh": "box:2x2:1x2"}, "computed on another mesh"),
        (
            {"thermal_strain": "T", "fields": {"T": heat}, "mesh": "box:2x2:1x2"},
            "field t was computed on another mesh",
        ),
    ):
        with pytest.raises(hhobench.InputError, match=message):
            solve(**{"mesh": "cartesian2d:2"} | given)

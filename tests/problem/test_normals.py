"""The outward normal in boundary expressions."""

from dataclasses import replace

import numpy as np
import pytest
import sympy

import hhobench
from hhobench import InputError
from tests.support import shaken

FLUX = "nx + 2*ny"


@pytest.mark.parametrize(
    ("mesh", "more"),
    [
        (shaken("voronoi:3"), {}),
        (shaken("cartesian3d:2", 0.3), {}),
        (shaken("voronoi:3"), {"stabilisation": "tests.hho.test_conditions:own_penalty"}),
    ],
    ids=["polygons", "warped", "form"],
)
def test_a_linear_solution_is_exact_with_the_normal_in_each_condition(mesh, more):
    result = hhobench.solve(
        mesh,
        dirichlet={"left": "x + 2*y + nx^2 + ny^2 - 1" + " + nz^2" * (mesh.dimension == 3)},
        robin={"top": {"coefficient": "2 + ny", "ambient": f"x + 2*y + ({FLUX}) / (2 + ny)"}},
        neumann=FLUX,
        rtol=1e-12,
        **more,
    )
    np.testing.assert_allclose(result.solution(mesh.points), mesh.points[:, :2] @ [1, 2], atol=1e-9)


@pytest.mark.parametrize(
    ("neumann", "flux"),
    [
        ("NX", [1, -1, 0]),
        (sympy.Symbol("nx") * 2, [2, -2, 0]),
        ({"nx == 1": 3, "nx < 0": -3, "default": 0}, [3, -3, 0]),
        ("where(nx > 0, 1, 0) - max(-nx, 0)", [1, -1, 0]),
    ],
)
def test_the_normal_is_a_value_or_a_place_and_its_round_off_does_not_count(neumann, flux):
    mesh = shaken("cartesian2d:4", 1e-12)
    result = hhobench.solve(mesh, neumann=neumann, reaction=1)
    assert [result.boundary_flux[tag] for tag in ("left", "right", "top")] == pytest.approx(flux, abs=1e-9)
    assert not result.notes


def test_data_with_the_normal_are_checked_against_a_solution():
    assert hhobench.solve("voronoi:3", solution="x + 2*y", neumann=FLUX).error_l2 < 1e-7
    with pytest.raises(InputError, match="contradicts solution"):
        hhobench.solve("voronoi:3", solution="x + y", neumann=FLUX)


@pytest.mark.parametrize(
    "case",
    [
        {"source": "nx"},
        {"solution": "x*ny"},
        {"diffusion": "[[1, 0], [0, 2 + nx]]"},
        {"reaction": {"nx > 0": 1}},
        {"equation": "elasticity", "young": "2 + nx"},
        {"equation": "stokes", "source": [0, "ny"]},
    ],
)
def test_the_normal_is_refused_off_the_boundary(case):
    with pytest.raises(
        InputError, match="is the outward normal, which only dirichlet, neumann and robin have"
    ):
        hhobench.solve("cartesian2d:2", **case)


def test_there_is_no_nz_in_2d():
    with pytest.raises(InputError, match="uses nz, and the mesh is 2D"):
        hhobench.solve("cartesian2d:2", dirichlet="2*nz")


def test_a_constant_a_field_or_an_array_of_the_mesh_hides_the_normal():
    mesh, fives = hhobench.load_mesh("cartesian2d:2"), np.full(4, 5.0)
    for case in (
        {"mesh": mesh, "constants": {"nx": 5}},
        {"mesh": mesh, "fields": {"NX": fives}},
        {"mesh": replace(mesh, cell_arrays={"nx": fives})},
    ):
        assert hhobench.solve(**case, dirichlet="nx", reaction=1, source="nx").solution(
            [0.3, 0.4]
        ) == pytest.approx(5)


def test_the_normal_turns_along_a_curved_face():
    assert hhobench.solve("disc:2", degree=2, dirichlet="nx").solution([0.3, 0.4]) == pytest.approx(
        0.3, abs=1e-5
    )
    result = hhobench.solve("disc:2", neumann="1*(nx > 0.3)", reaction=1)
    assert result.boundary_flux["outer"] == pytest.approx(-2 * np.arccos(0.3), rel=1e-3)

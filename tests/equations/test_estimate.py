"""The energy error and its estimate."""

import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import hhobench
from hhobench import InputError

SMOOTH, TWISTED = "exp(x)*sin(3*y)", ["sin(2*x + y)", "exp(x*y)"]
SWIRL = ["sin(2*x)*cos(2*y)", "-cos(2*x)*sin(2*y)"]
SOLID = {"equation": "elasticity", "young": 1, "poisson": 0.3}


def solve(mesh, **parameters):
    return hhobench.solve(mesh, threads=1, **parameters)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def test_the_energy_error_weights_the_gradient_and_the_value():
    result = solve("voronoi:4", solution=SMOOTH, diffusion=5, reaction=300)
    assert result.error_energy**2 == pytest.approx(5 * result.error_h1**2 + 300 * result.error_l2**2)


@pytest.mark.parametrize(
    ("material", "modulus"),
    [
        ({"equation": "elasticity", "lame_mu": 3, "lame_lambda": 20}, 20),
        ({"equation": "stokes", "viscosity": 3}, 6),
    ],
)
def test_a_vectors_energy_error_weights_the_strain_and_the_pressure(material, modulus):
    result = solve("voronoi:4", **material)
    assert result.error_energy**2 == pytest.approx(
        6 * result.error_h1**2 + result.error_pressure**2 / modulus
    )


def test_the_energy_error_of_a_strong_singularity_agrees_with_an_integral_along_rays():
    """With p linear in the cell, |∇(u - p)|² has a closed integral along each ray from the singular corner."""
    result = solve("cartesian2d:1", degree=0, solution="(x^2 + y^2)^0.05 * cos(atan2(y, x)/10)")
    slope = result.solution.gradient([0.5, 0.5])

    def along(angle):
        end, direction = 1 / max(np.cos(angle), np.sin(angle)), [np.cos(0.9 * angle), np.sin(0.9 * angle)]
        return 0.05 * end**0.2 - 0.2 / 1.1 * end**1.1 * (slope @ direction) + slope @ slope * end**2 / 2

    assert result.error_energy == pytest.approx(
        quad(along, 0, np.pi / 2, points=[np.pi / 4])[0] ** 0.5, rel=3e-3
    )


@pytest.mark.parametrize(
    ("mesh", "parameters"),
    [
        *(("voronoi:8", {"degree": degree}) for degree in range(4)),
        ("reptile:2", {"solution": "exp(x)*sin(y)"}),
        ("voronoi:8", {"method": "wg"}),
        ("voronoi:8", {"method": "hdg", "degree": 0}),
        ("voronoi:8", {"solution": "exp(-1000*x)", "reaction": 1e6}),
        ("voronoi:8", {"solution": "300 + " + SMOOTH, "neumann": "x > 0.5"}),
        *(("voronoi:8", {"solution": SMOOTH, "robin": {"coefficient": alpha}}) for alpha in (1e-3, 1e8)),
        ("cartesian2d:8", {"solution": "sin(2*x - 1)*exp(y)", "diffusion": "where(x > 0.5, 1e8, 1)"}),
        ("cartesian3d:3", {}),
        ("voronoi:8", SOLID | {"solution": TWISTED, "neumann": "x > 0"}),
        ("voronoi:8", SOLID | {"poisson": 0.499999}),
        (
            "voronoi:8",
            {"equation": "stokes", "viscosity": 1e-5, "solution": SWIRL, "pressure": "sin(3*x + y)"},
        ),
        (
            "voronoi:8",
            {"equation": "stokes", "solution": SWIRL, "dirichlet": {"bottom": "slip", "top": "solution"}},
        ),
        slow("voronoi:8", {"cell_degree": "k"}),
        slow("voronoi:8", {"diffusion": "1 + 9*x*y", "coefficients": "pointwise"}),
        slow("random-tetrahedra:3", SOLID | {"degree": 2}),
        slow("annulus:4", {"solution": "sin(2*x + y)", "neumann": "x > 0", "degree": 3}),
        slow("disc:6", {"equation": "stokes", "solution": SWIRL, "neumann": "x > 0", "degree": 2}),
        slow(
            "cartesian2d:8",
            {
                "solution": "x + sin(2*pi*x + 1)*exp(y)",
                "periodic": {"left": {"to": "right", "jump": 1}},
                "degree": 3,
            },
        ),
        # Data that the mesh does not resolve: a source, a boundary value and a flux.
        ("cartesian2d:4", {"solution": "exp(-((x - 0.41)^2 + (y - 0.43)^2) / 0.01^2)"}),
        slow("cartesian2d:4", {"solution": "(y + 0.005) / ((x - 0.41)^2 + (y + 0.005)^2)", "degree": 0}),
        slow(
            "cartesian2d:4",
            {"solution": "log((x - 0.41)^2 + (y + 0.001)^2)", "neumann": "bottom", "degree": 0},
        ),
    ],
    ids=str,
)
def test_the_estimate_is_one_to_six_times_the_error(mesh, parameters):
    result = solve(mesh, **parameters)
    assert 1 < result.error_estimate / result.error_energy < 6


def test_an_anisotropy_of_a_hundred_across_the_cells_raises_the_ratio_to_eight():
    result = solve("voronoi:8", diffusion=[[50.5, 49.5], [49.5, 50.5]])
    assert 1 < result.error_estimate / result.error_energy < 8


@pytest.mark.parametrize(
    "parameters",
    [
        {"source": -2, "dirichlet": {"left": "x*y + x^2"}, "neumann": "(y + 2*x)*nx + x*ny"},
        SOLID | {"thermal_strain": "x + 2*y", "neumann": [0, 0]},
        SOLID
        | {"dirichlet": {"left": [0, "free"], "bottom": {"normal": 0}}, "neumann": {"top": {"pressure": 1}}},
    ],
    ids=str,
)
def test_the_estimate_vanishes_where_the_method_is_exact(parameters):
    assert solve("voronoi:4", solver="direct", **parameters).error_estimate < 1e-11


def test_the_estimate_needs_no_exact_solution_and_scales_as_the_energy():
    known = solve("voronoi:6", solution=SMOOTH)
    given = solve("voronoi:6", source=f"8e6*{SMOOTH}", dirichlet=f"300 + 1e-3*{SMOOTH}", diffusion=1e9)
    assert given.error_energy is None
    assert given.solution.indicators == pytest.approx(1e-3 * 1e9**0.5 * known.solution.indicators, rel=1e-3)
    assert known.error_estimate == pytest.approx(np.linalg.norm(known.solution.indicators))


def test_the_indicators_are_in_the_order_of_the_meshs_cells():
    solution = solve("lshape:5", source=1).solution
    assert np.abs(solution.centres[solution.indicators.argmax()]) == pytest.approx([0.1, 0.1])


def test_the_estimate_is_computed_only_when_it_is_read():
    result = solve("voronoi:4")
    assert result.to_dict()["error_estimate"] is None
    with pytest.raises(InputError, match="before pickling"):
        _ = pickle.loads(pickle.dumps(result)).error_estimate
    estimate = result.error_estimate
    assert result.to_dict()["error_estimate"] == pickle.loads(pickle.dumps(result)).error_estimate == estimate


def test_a_point_source_has_no_estimate():
    result = solve("voronoi:4", point_sources={"well": {"at": [0.4, 0.4], "value": 1}})
    with pytest.raises(InputError, match="point_sources"):
        _ = result.error_estimate

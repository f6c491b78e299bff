"""Coefficients that vary inside cells, and cell unknowns of degree k."""

import numpy as np
import pytest

import hhobench
from tests.support import polynomial, shaken

METHODS = [{"method": "hho"}, {"cell_degree": "k"}, {"method": "wg"}, {"method": "hdg", "tau": "1/h"}]
# u = 1 - log(1 + 3x) / log(4) carries the flux 3 / log(4) through K = 1 + 3x.
GRADED_BAR = {"diffusion": "1 + 3*x", "dirichlet": {"left": 1, "right": 0}, "neumann": 0}


def orders(specs, **problem):
    """Fitted against the mean size of a cell, for the L² and H¹ errors."""
    results = [hhobench.solve(spec, **problem) for spec in specs]
    sizes = [result.cells[0] ** (-1 / result.solution.mesh.dimension) for result in results]
    return np.polyfit(np.log(sizes), np.log([(each.error_l2, each.error_h1) for each in results]), 1)[0]


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("choice", METHODS)
def test_pointwise_coefficients_keep_the_orders(degree, choice):
    found = orders(
        ("cartesian2d:16", "cartesian2d:32"),
        degree=degree,
        solution="exp(x)*sin(2*y)",
        diffusion="[[2 + sin(3*x*y), x/2], [x/2, exp(y)]]",
        reaction="10*exp(x*y)",
        robin={"right": {"coefficient": "1 + y^2"}},
        neumann="top",
        coefficients="pointwise",
        **choice,
    )
    lost = choice.get("method") == "hdg"  # as it is with a constant K, for this penalty
    assert found + lost == pytest.approx([degree + 2, degree + 1], abs=0.15)


@pytest.mark.parametrize("choice", METHODS[:2])
def test_they_do_so_in_3d(choice):
    problem = {"solution": "exp(x)*sin(2*y)*cos(z)", "diffusion": "exp(x*y - z)", "reaction": "1 + z^2"}
    found = orders(("cartesian3d:4", "cartesian3d:8"), **problem, coefficients="pointwise", **choice)
    assert found == pytest.approx([3, 2], abs=0.2)


def test_the_default_is_second_order_and_says_so():
    def errors(**choice):
        results = [hhobench.solve(f"cartesian2d:{n}", degree=2, **GRADED_BAR, **choice) for n in (8, 16)]
        return [abs(result.boundary_flux["right"] - 3 / np.log(4)) for result in results], results[0].notes

    (coarse, fine), (note,) = errors()
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.05) and 'coefficients = "pointwise"' in note
    (coarse, fine), notes = errors(coefficients="pointwise")
    assert np.log2(coarse / fine) > 5 and fine < 1e-8 and not notes


@pytest.mark.parametrize(
    "problem",
    [
        {"degree": 0},
        {"coefficients": "cell"},
        {"diffusion": "1 + (x > 0.5)"},
        {"reaction": {"y < 0.5": 3}, "diffusion": 2},
    ],
)
def test_no_note_where_nothing_is_lost_or_the_user_has_chosen(problem):
    assert not hhobench.solve("cartesian2d:4", **GRADED_BAR | problem).notes


def test_the_flux_at_points_has_the_pointwise_coefficient():
    result = hhobench.solve("voronoi:8", degree=3, coefficients="pointwise", **GRADED_BAR)
    points = np.random.default_rng(0).random((20, 2))
    assert result.solution.flux(points)[:, 0] == pytest.approx(3 / np.log(4), rel=1e-3)


@pytest.mark.parametrize("spec", ["voronoi:4", "cartesian3d:2"])
@pytest.mark.parametrize("choice", METHODS)
def test_a_polynomial_flux_of_degree_k_is_exact(spec, choice):
    """The source is worked out by hand, and is refused if it differs from the derived one."""
    problem = {"diffusion": "2 + x + y", "solution": "x^2 - y", "source": "-3 - 4*x - 2*y"}
    result = hhobench.solve(shaken(spec), degree=2, coefficients="pointwise", **problem, **choice)
    assert result.error_l2 < 1e-11 and result.error_flux < 1e-10


def test_a_coefficient_that_is_constant_in_cells_gives_the_same_matrix_either_way():
    problem = {
        "mesh": "cartesian2d:4",
        "degree": 2,
        "diffusion": "1 + 9*(x > 0.5)",
        "reaction": "3*(y > 0.5)",
    }
    first, second = (hhobench.setup(**problem, coefficients=each).matrix() for each in ("cell", "pointwise"))
    assert abs(first - second).max() < 1e-11 * abs(first).max()


@pytest.mark.parametrize(("spec", "degree"), [("voronoi:4", 0), ("voronoi:4", 3), ("cartesian3d:2", 1)])
def test_equal_order_is_exact_to_degree_k_plus_one(spec, degree):
    mesh = shaken(spec)
    result = hhobench.solve(
        mesh, degree=degree, cell_degree="k", solution=polynomial(mesh.dimension, degree + 1)
    )
    assert result.error_l2 < 1e-11 < 1e-7 < result.error_cell


@pytest.mark.parametrize("degree", [1, 2])
def test_equal_order_has_the_same_orders_on_polygons(degree):
    found = orders(("voronoi:16", "voronoi:32"), degree=degree, cell_degree="k", solution="exp(x)*sin(2*y)")
    assert found == pytest.approx([degree + 2, degree + 1], abs=0.25)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"diffusion": "x - 0.1"}, "diffusion is not positive"),
        ({"diffusion": "1 + (x > 0.3)", "solution": "x"}, "diffusion jumps at"),
        ({"method": "wg", "cell_degree": "k"}, "is for method 'hho'"),
    ],
)
def test_refusals(problem, message):
    with pytest.raises(hhobench.InputError, match=message):
        hhobench.solve("cartesian2d:4", coefficients="pointwise", **problem)

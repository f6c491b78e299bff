"""Narrow, singular and discontinuous data and solutions, against closed forms and graded rules."""

import math

import numpy as np
import pytest

import hhobench
from hhobench.problem.expressions.intervals import bounds
from hhobench.problem.expressions.parser import parse
from hhobench.problem.expressions.program import Program
from tests.support import shaken

BUMP = "1 - 1e6*((x - 0.3)^2 + (y - 0.4)^2)"


def peak(width, **centre):
    """A Gaussian of integral 1 in these coordinates."""
    square = " + ".join(f"({axis} - {place})^2" for axis, place in centre.items())
    return f"exp(-({square})/{2 * width**2})/{(2 * math.pi * width**2) ** (len(centre) / 2)}"


def doubts(result):
    return [note for note in result.notes if "quadrature" in note]


def outflow(result):
    return sum(result.boundary_flux.values())


@pytest.mark.parametrize("degree", range(4))
def test_a_well_in_a_coarse_mesh_gives_all_its_water(degree):
    result = hhobench.solve("box:16x16:160x160", degree=degree, source=peak(1, x=85, y=85))
    assert (outflow(result), doubts(result)) == (pytest.approx(1, rel=1e-3), [])


@pytest.mark.parametrize(
    ("mesh", "source", "integral"),
    [
        ("voronoi:6", f"1 + {peak(1e-5, x=0.37, y=0.5)}", 2),
        ("cartesian2d:4", f"{peak(1e-4, x=0.5, y=0.5)} + {peak(1e-3, x=0.1, y=0.83)}", 2),
        ("reptile:1", peak(1e-3, x=0.37), 1),
        ("random-voronoi3d:20", peak(1e-3, x=0.37, y=0.5, z=0.61), 1),
        ("cartesian2d:8", "1 + 1e-8/pi/(1e-8 + (x - 0.3)^2 + (y - 0.4)^2)^2", 2),
        ("cartesian2d:7", "1/hypot(x - 0.5, y - 0.5)", 4 * math.asinh(1)),
        ("cartesian2d:8", "where(hypot(x - 0.41, y - 0.53) < 0.3, 1, 0)", 0.09 * math.pi),
        ("voronoi:5", "where(hypot(x - 0.41, y - 0.53) < 1e-3, 1e6, 0)", math.pi),
        ("cartesian3d:2", "where(hypot(x - 0.41, y - 0.53, z - 0.5) < 0.01, 1e6, 0)", 4 / 3 * math.pi),
        ("cartesian2d:4", f"where({BUMP} > 0, 1e6*exp(-1/({BUMP})), 0)", 0.4665123932),
        ("cartesian3d:4", "where(x < 0.5, 1, 0)", 0.5),
        ("cartesian2d:8", {"x < 0.5": peak(1e-3, x=0.3, y=0.3), "default": 2}, 2),
        ("cartesian2d:8", lambda x, y: np.exp(-((x - 0.3) ** 2 + (y - 0.3) ** 2) / 1e-8) / 1e-8, math.pi),
        # This function cannot be traced, so only the two rules can find its peak.
        (
            "cartesian2d:8",
            lambda x, y: np.exp(-((x.copy() - 0.3) ** 2 + (y - 0.3) ** 2) / 1e-4) / 1e-4,
            math.pi,
        ),
    ],
)
def test_the_integral_of_a_rough_source(mesh, source, integral):
    result = hhobench.solve(mesh, degree=0, source=source)
    assert (outflow(result), doubts(result)) == (pytest.approx(integral, rel=2e-3), [])


@pytest.mark.parametrize(
    ("mesh", "given", "inflow"),
    [
        ("cartesian2d:8", {"neumann": {"right": peak(1e-4, y=0.3)}}, 1),
        ("cartesian2d:8", {"neumann": {"right": "abs(y - 0.3)^-0.5"}}, 2 * (0.3**0.5 + 0.7**0.5)),
        ("random-voronoi3d:20", {"neumann": {"right": peak(1e-3, y=0.3, z=0.4)}}, 1),
        ("cartesian2d:8", {"dirichlet": {"left": 300, "right": f"300 + {peak(1e-4, y=0.3)}"}}, 1),
        ("cartesian3d:2", {"dirichlet": {"left": 300, "right": f"300 + {peak(1e-3, y=0.3, z=0.4)}"}}, 1),
        ("voronoi:5", {"robin": {"right": {"coefficient": 1, "ambient": f"300 + {peak(1e-4, y=0.3)}"}}}, 0.5),
    ],
)
def test_rough_data_on_the_boundary(mesh, given, inflow):
    result = hhobench.solve(mesh, **{"dirichlet": {"left": 300}} | given, rtol=1e-12)
    assert (result.boundary_flux["left"], doubts(result)) == (pytest.approx(inflow, rel=2e-3), [])


@pytest.mark.parametrize("equation", ["elasticity", "stokes"])
@pytest.mark.parametrize("degree", [0, 1])
def test_narrow_forces_reach_the_support(equation, degree):
    result = hhobench.solve(
        "voronoi:4",
        equation=equation,
        degree=degree,
        source=[peak(1e-3, x=0.3, y=0.6), 0],
        dirichlet={"left": 0},
        neumann={"right": [0, f"-2*{peak(1e-4, y=0.3)}"]},
    )
    assert result.boundary_force["left"] == pytest.approx([-1, 2], rel=2e-3)


def test_narrow_data_that_balance_are_not_refused():
    source, jet = peak(1e-3, x=0.3, y=0.5), peak(1e-3, y=0.3)
    assert (
        hhobench.solve("voronoi:4", source=source, neumann={"right": -1, "default": 0}).status == "converged"
    )
    free = {"equation": "elasticity", "source": [source, 0]}
    assert hhobench.solve("voronoi:4", **free, neumann={"right": [-1, 0], "default": 0}).status == "converged"
    flow = hhobench.solve(
        "voronoi:4", equation="stokes", dirichlet={"left": [jet, 0], "right": [1, 0], "default": 0}
    )
    assert flow.boundary_flux["left"] == pytest.approx(-1, rel=1e-3)
    with pytest.raises(hhobench.InputError, match="do not balance"):
        hhobench.solve("voronoi:4", **free, neumann={"right": [-0.98, 0], "default": 0})


def test_a_sheet_too_thin_to_integrate_is_flagged():
    result = hhobench.solve("cartesian3d:2", degree=0, source="where(abs(x + y/3 - 0.37) < 1e-5, 1, 0)")
    assert "quadrature of the source did not converge" in doubts(result)[0]


def graded_rule(cells, singular):
    """Gauss rules on [0, 1], in each of these equal cells, and on intervals that shrink towards 0 if it is singular."""
    ends = np.union1d(np.linspace(0, 1, cells + 1), 0.25 ** np.arange(45 * singular) / cells)
    nodes, weights = np.polynomial.legendre.leggauss(5)
    return (ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2).ravel(), np.outer(
        np.diff(ends), weights / 2
    ).ravel()


def corner_gradient(power, x, y):
    slope = power * (x + 1j * y) ** (power - 1)
    return slope.imag, slope.real


def corner_solution(power, x="x", part="sin"):
    return f"hypot({x}, y)^{power}*{part}({power}*atan2(y, {x}))"


def graded_points(cells, dimension):
    """Points, their weights and the points moved into their cells' insides, for a singularity at x = y = 0."""
    rules = [graded_rule(cells, axis < 2) for axis in range(dimension)]
    points, weights = (
        np.stack(np.meshgrid(*each), -1).reshape(-1, dimension) for each in zip(*rules, strict=True)
    )
    return points, weights.prod(axis=1)


@pytest.mark.parametrize(
    ("dimension", "cells", "power", "mirrored"),
    [(2, 8, 0.1, False), (2, 4, 0.1, True), (2, 8, 2 / 3, False), (3, 1, 2 / 3, False), (3, 1, 0.1, False)],
)
def test_the_error_at_a_singular_corner_or_edge(dimension, cells, power, mirrored):
    solution = corner_solution(power, "1 - x" if mirrored else "x")
    result = hhobench.solve(f"cartesian{dimension}d:{cells}", solution=solution)
    points, weights = graded_points(cells, dimension)
    inside = np.maximum(points, 1e-9)
    inside[:, 0] = 1 - inside[:, 0] if mirrored else inside[:, 0]
    error = -result.solution.flux(inside) * [-1 if mirrored else 1, 1, 1][:dimension]
    error[:, :2] -= np.transpose(corner_gradient(power, *points.T[:2]))
    assert result.error_h1 == pytest.approx(np.sqrt(weights @ (error**2).sum(axis=1)), rel=3e-3)
    assert (result.errors_limited_by, doubts(result)) == ("", [])


def test_the_error_of_a_singular_strain():
    solution = [corner_solution(0.3), corner_solution(0.3, part="cos")]
    result = hhobench.solve("cartesian2d:3", equation="stokes", solution=solution)
    points, weights = graded_points(3, 2)
    inside, (a, b) = np.maximum(points, 1e-9), corner_gradient(0.3, *points.T)
    pressure = result.solution.pressure(inside)
    error = (result.solution.stress(inside) + pressure[:, None, None] * np.eye(2)) / 2 - np.array(
        [[a, b], [b, -a]]
    ).T
    assert result.error_h1 == pytest.approx(np.sqrt(weights @ (error**2).sum(axis=(1, 2))), rel=3e-3)
    assert result.error_pressure == pytest.approx(np.sqrt(weights @ pressure**2), rel=3e-3)


def test_the_error_of_a_bump_that_no_point_sees():
    result = hhobench.solve("cartesian2d:4", solution="x + exp(-((x - 0.3)^2 + (y - 0.3)^2)/1e-6)")
    assert result.error_h1 == pytest.approx(math.sqrt(math.pi), rel=3e-3)


@pytest.mark.parametrize("x", ["x - 0.5", "1 - x"])
def test_an_error_beyond_double_precision_is_flagged(x):
    """Only near the origin can points come close enough to such a pole."""
    result = hhobench.solve("cartesian2d:2", solution=corner_solution(0.05, x), rtol=1e-10)
    assert result.errors_limited_by == "quadrature"
    assert any("quadrature of the errors did not converge" in note for note in result.notes)


def test_a_narrow_flux_through_a_warped_face():
    result = hhobench.solve(
        shaken("cartesian3d:2", 0.01), dirichlet={"left": 0}, neumann={"right": peak(1e-3, y=0.3, z=0.4)}
    )
    assert result.boundary_flux["left"] == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{name}(3*x - y)"
            for name in [
                "sin",
                "cos",
                "tan",
                "sinh",
                "cosh",
                "tanh",
                "exp",
                "atan",
                "asinh",
                "erf",
                "abs",
                "sign",
                "floor",
            ]
        ),
        *(f"{name}(x*y/5)" for name in ["asin", "acos", "atanh", "cbrt"]),
        "log(x*x + 0.1) - sqrt(abs(y)) + acosh(1 + x^2)",
        "x/(y - 0.3) + atan2(y, x)",
        "abs(x)^y + (x - y)^35",
        "where(x < y and not y <= 0 or x == 2, x^9, max(x, y))",
    ],
)
def test_intervals_hold_every_value(text):
    node, random = parse(text, "f"), np.random.default_rng(0)
    corners = random.uniform(-1.5, 1.5, (2, 1, 300)) + random.uniform(-0.3, 0.3, (2, 3, 300))
    points = np.einsum("acn,qc->anq", corners, random.dirichlet([0.3] * 3, 40))
    ranges = np.ptp(Program([node])(points.reshape(2, -1)).reshape(300, -1), axis=1)
    widths = bounds([node], corners, {}).widths[0]
    assert not (ranges > widths * (1 + 1e-12)).any()
    assert np.isfinite(widths).mean() > 0.5

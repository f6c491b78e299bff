"""Every solver stops by the same rule."""

import numpy as np
import pytest

import hhobench
from hhobench.errors import NotApplicable
from hhobench.linalg.stopping import Tolerance, accepted, round_off_floor
from hhobench.parameters import DEFAULT_RTOL, HIGHEST_FLOOR
from hhobench.solvers.peers import PEERS

DEFAULT = Tolerance(DEFAULT_RTOL, HIGHEST_FLOOR)
ISLAND = {
    "mesh": "cartesian2d:40",
    "source": 1,
    "diffusion": "1 + 1e7*(abs(x - 0.5) < 0.2)*(abs(y - 0.5) < 0.2)",
}


def solve_or_skip(**case):
    try:
        return hhobench.solve(**case)
    except NotApplicable as error:
        pytest.skip(str(error))


@pytest.mark.parametrize("solver", ["multigrid", *PEERS])
def test_the_round_off_floor_counts_unless_rtol_is_given(solver):
    result = solve_or_skip(solver=solver, threads=1, **ISLAND)
    assert result.status == "converged" and 1e-8 < result.residual < 1e-5
    assert f"{result.residual:.1e}, is at the round-off floor" in result.reason
    strict = solve_or_skip(solver=solver, threads=1, rtol=1e-8, **ISLAND)
    assert strict.status == "not_converged"
    if strict.iterations:  # It went on from the true residual before it gave up.
        assert strict.iterations > result.iterations


def test_the_floor_is_its_formula_and_excuses_nothing_else():
    solver = hhobench.setup(**ISLAND)
    matrix, rhs, x = solver._finest.operator.matrix, solver.rhs(), solver.solve().solution.unknowns
    expected = np.finfo(float).eps * np.linalg.norm(abs(solver.matrix()) @ np.abs(x)) / np.linalg.norm(rhs)
    assert round_off_floor(matrix, rhs, x) == pytest.approx(expected, rel=1e-12)
    assert (
        accepted(matrix, rhs, x, 0.99 * expected, DEFAULT)
        and accepted(matrix, rhs, x, 1.01 * expected, DEFAULT) is None
    )
    # A huge and wrong answer has a high floor.
    assert accepted(matrix, rhs, 1e12 * x, 0.01, DEFAULT) is None
    assert hhobench.solve(**ISLAND, max_iterations=3).status == "not_converged"


@pytest.mark.parametrize("solver", ["multigrid", "pyamg", "boomeramg", "gamg"])
def test_every_history_is_the_euclidean_residual(solver):
    result = solve_or_skip(mesh="voronoi:24", solver=solver, source=1, max_iterations=3, threads=1)
    assert len(result.residual_history) == 4 and result.residual_history[0] == 1
    assert result.residual_history[-1] == pytest.approx(result.residual, rel=1e-6)
    library = {"multigrid": "", "pyamg": "pyamg"}.get(solver, "PETSc")
    assert result.solver_version.partition(" ")[0] == library


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("mesh", ["cartesian2d:48", "voronoi:60", "cartesian3d:8"])
def test_cg_reaches_round_off_on_a_singular_system(mesh, degree):
    result = hhobench.solve(mesh, degree=degree, solution="cos(x)*y", neumann="solution", rtol=1e-15)
    assert "stalled" in result.reason
    assert result.residual < 1e-12
    assert result.iterations <= 20


@pytest.mark.parametrize("mesh", ["cartesian2d:32", "voronoi:30"])
def test_so_it_does_on_a_free_elastic_body(mesh):
    problem = {"equation": "elasticity", "solution": ["cos(x)*y", "x*x"], "neumann": "solution"}
    result = hhobench.solve(mesh, rtol=1e-15, **problem)
    assert "stalled" in result.reason
    assert result.residual < 1e-12

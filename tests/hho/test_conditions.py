"""Forms take the boundary conditions that the built-in equations do."""

import numpy as np
import pytest

import hhobench
from hhobench import InputError, hho
from tests.hho.test_library import elasticity

MODEL = {"equation": "elasticity", "lame_mu": 1, "lame_lambda": 3}
OWN = "tests.hho.test_conditions:vector_form"


@hho.form(components="vector")
def vector_form(cells):
    return elasticity(cells)


def own_penalty(cells, weight):
    jump = cells.faces.projection(cells.faces.unknown() - cells.faces.trace(cells.unknown()))
    return cells.faces.integral(jump, jump, weight / cells.diameters[:, None])


DATA = {
    "dirichlet": {
        "left": [0, "free"],
        "bottom": "slip",
        "right": {"normal": "0.1*y"},
        "top": {"tangential": 0},
    },
    "neumann": {"top": {"pressure": "x"}, "right": [0, "0.2*nx"]},
    "source": [1, "x"],
}


def test_a_form_gives_the_built_in_answer_with_partly_fixed_faces():
    expected = hhobench.solve("voronoi:24", **MODEL, **DATA, stabilisation="diameter")
    found = hho.assemble(hho.Space("voronoi:24", components="vector"), elasticity, **DATA).solve()
    points = np.random.default_rng(0).uniform(size=(9, 2))
    np.testing.assert_allclose(found(points), expected.solution(points), atol=1e-7)
    for tag, force in expected.boundary_force.items():
        assert found.result.boundary_force[tag] == pytest.approx(force, abs=1e-6)


@pytest.mark.parametrize(
    "case",
    [{"equation": OWN}, MODEL | {"stabilisation": "tests.hho.test_conditions:own_penalty"}],
    ids=["equation", "stabilisation"],
)
def test_a_tensile_test_with_code_of_ones_own(case):
    grips = {"left": [0, "free"], "bottom": ["free", 0], "right": ["pull", "free"]}
    solver = hhobench.setup("voronoi:24", **case, dirichlet=grips, constants={"pull": 1}, solver="multigrid")
    result = solver.solve(constants={"pull": 2})
    assert len(result.cells) > 1 and result.iterations < 20
    assert result.boundary_force["right"] == pytest.approx([2 * (5 - 9 / 5), 0], abs=1e-6)


def test_an_own_equation_takes_fixed_parts_from_its_solution_but_no_tractions():
    case = {"equation": OWN, "source": 0, "solution": "[x, 1 - 0.6*y]"}
    case["dirichlet"] = {"left": "solution", "right": ["solution", "free"]}
    with pytest.raises(InputError, match="cannot derive Neumann data"):
        hhobench.solve("cartesian2d:3", **case, neumann={"default": 0})
    assert hhobench.solve("cartesian2d:3", **case, neumann={"right": 0, "default": 0}).error_l2 < 1e-7

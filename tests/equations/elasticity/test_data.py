"""The forms that the data of a vector equation may take, and the refusals."""

import numpy as np
import pytest

import hhobench
from hhobench import InputError

ELASTIC, STOKES = {"equation": "elasticity"}, {"equation": "stokes"}


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (ELASTIC | {"poisson": 0.51}, "poisson must be above -1 and at most 0.5, not 0.51"),
        (ELASTIC | {"poisson": -1}, "poisson must be above -1"),
        (ELASTIC | {"poisson": "x"}, r"poisson must be .* in cell \d+"),
        (ELASTIC | {"young": {"x < 0.5": 1, "default": 0}}, r"young\['default'\] must be positive"),
        (ELASTIC | {"young": {"x < 0.5": 1}}, "young has no entry"),
        (ELASTIC | {"young": 1, "lame_mu": 1}, "young and lame_mu are both given"),
        (ELASTIC | {"lame_mu": 1}, "lame_mu is given alone"),
        (ELASTIC | {"lame_mu": 1, "lame_lambda": -1}, "lame_lambda must be above -2/3 of lame_mu"),
        (ELASTIC | {"viscosity": 1}, "viscosity is not a parameter of equation 'elasticity'"),
        (STOKES | {"poisson": 0.3}, "poisson is not a parameter of equation 'stokes'"),
        (STOKES | {"diffusion": 1}, "diffusion is not a parameter"),
        ({"young": 1}, "young is not a parameter of equation 'diffusion'"),
        ({"formulation": "mixed"}, "formulation 'mixed' does not apply"),
        ({"dirichlet": {"left": "slip"}}, "slip is a value of dirichlet, for elasticity and Stokes"),
        (STOKES | {"neumann": {"left": "slip"}}, "slip is a value of dirichlet"),
        (STOKES | {"method": "hdg"}, "method 'hdg' does not apply to equation 'stokes'"),
        (STOKES | {"viscosity": -1}, "viscosity must be positive"),
        (STOKES | {"formulation": "displacement"}, "an incompressible material needs them"),
        (ELASTIC | {"lame_mu": 1, "lame_lambda": 1e14, "formulation": "displacement"}, "round-off swamps"),
        (STOKES | {"krylov": "cg"}, "krylov 'cg' needs a definite system"),
        (STOKES | {"solver": "pyamg"}, "solver 'pyamg' needs a definite system"),
        (STOKES | {"source": 1}, "source must be a vector"),
        (STOKES | {"source": [1, 2, 3]}, "3 components, and the mesh is 2D"),
        (STOKES | {"source": [0, 1], "pressure": "x"}, "pressure is the exact one that goes with solution"),
        (STOKES | {"solution": "[x, y]"}, "solution must have no divergence"),
        (ELASTIC | {"poisson": 0.5, "solution": "[x, y]"}, "solution must have no divergence"),
        (STOKES | {"dirichlet": {"left": [1, 0], "default": 0}}, "net flux of 1 into it"),
        (STOKES | {"dirichlet": {"left": [-1e-20, 0], "default": "slip"}}, "net flux of 1e-20 out of it"),
        (STOKES | {"dirichlet": {"left": [1, 0], "right": [1.00001, 0], "default": 0}}, "net flux"),
        (ELASTIC | {"neumann": 0, "source": [0, -2]}, r"free to move.* force \(0, -2\) and the torque 0 "),
        (
            ELASTIC | {"neumann": {"left": [0, -1], "right": [0, 1], "default": 0}},
            r"\(0, 0\) and the torque 1 ",
        ),
        (ELASTIC | {"dirichlet": {"bottom": "slip"}, "source": [1e-3, -1]}, "free to move"),
        (ELASTIC | {"solution": "[y, x]", "source": [1, 0]}, "source contradicts solution"),
        (ELASTIC | {"solution": "[y, x]", "dirichlet": 0}, "dirichlet contradicts solution"),
        (ELASTIC | {"solution": "[y, x]", "neumann": {"top": 0}}, "contradicts solution"),
        (ELASTIC | {"solution": "[y, 0]", "dirichlet": {"top": "slip"}}, "tangential traction"),
        (ELASTIC | {"solution": "[0, y]", "dirichlet": {"top": "slip"}}, "normal motion"),
        (ELASTIC | {"solution": "[abs(x - 0.3), 0]"}, "has a kink"),
    ],
)
def test_refusals(case, words):
    with pytest.raises(InputError, match=words):
        hhobench.solve("cartesian2d:4", **case)


def test_a_plane_model_is_refused_in_3d():
    with pytest.raises(InputError, match="plane 'stress' is a model for 2D"):
        hhobench.solve("cartesian3d:2", **ELASTIC, plane="stress")


def test_a_flux_that_balances_up_to_quadrature_is_accepted():
    sides = {"left": "[sin(pi*y)*pi/2, 0]", "right": [1, 0], "default": 0}
    assert hhobench.solve("cartesian2d:3", **STOKES, degree=0, dirichlet=sides).status == "converged"


@pytest.mark.parametrize(
    "forms",
    [
        {"source": "[a*y, -1]", "young": "2 + 3*(x > 0.5)", "dirichlet": {"left": [0, 0]}},
        {"source": lambda x, y: (2 * y, -1), "young": lambda x, y: 2 + 3 * (x > 0.5), "dirichlet": "left"},
        {"source": {"default": ("2*y", -1)}, "young": np.tile([2, 2, 5, 5], 4), "dirichlet": ["left"]},
        {"source": ["a*y", "g"], "young": "stiff", "dirichlet": ["x == 0"]},
    ],
)
def test_the_forms_of_the_data_agree(forms):
    fields = {"stiff": np.tile([2.0, 2, 5, 5], 4), "g": -np.ones(16)}
    plain = {"source": ["2*y", -1], "young": {"x < 0.5": 2, "x > 0.5": 5}, "dirichlet": {"left": 0}}
    first, second = (
        hhobench.solve("box:4x4:1x1", **ELASTIC, **each, constants={"a": 2}, fields=fields)
        for each in (plain, forms)
    )
    assert second.solution.unknowns == pytest.approx(first.solution.unknowns, rel=1e-9, abs=1e-12)


def test_a_pressure_may_jump_across_faces():
    case = {"solution": "[y*y, x]", "pressure": "where(x < 0.5, 1 + y, -3)", "rtol": 1e-12}
    assert hhobench.solve("cartesian2d:4", **STOKES, **case).error_pressure < 1e-9


def test_a_set_up_solves_other_loads_but_keeps_its_slip_faces():
    held = {"left": 0, "top": "slip"}
    solver = hhobench.setup("voronoi:6", **STOKES, dirichlet=held, source=[0, "x"])
    moved = held | {"left": [0, "y*(1-y)"]}
    fresh = hhobench.solve("voronoi:6", **STOKES, dirichlet=moved, source=[0, "x"])
    assert solver.solve(dirichlet=moved).solution.unknowns == pytest.approx(fresh.solution.unknowns)
    assert solver.matrix() @ solver.solve().solution.unknowns == pytest.approx(solver.rhs(), abs=1e-8)
    with pytest.raises(InputError, match="call setup again"):
        solver.solve(dirichlet={"left": 0, "bottom": "slip"})

"""An equation or a stabilisation given as module:callable, in `solve` and on the command line."""

import json
import sys

import numpy as np
import pytest

import hhobench
from hhobench.cli import main
from hhobench.errors import InputError, NotApplicable

FORMS = """
import numpy as np
from hhobench import hho

def copy(cells, weight):
    faces = cells.faces
    residual = faces.projection(faces.unknown() - faces.trace(cells.unknown()))
    return faces.integral(residual, residual, weight / cells.diameters[:, None])

def named(cells, weight):
    return cells.coefficient("gamma")[:, :, None] * copy(cells, weight)

def lopsided(cells, weight):
    return np.triu(copy(cells, weight))

def vector_only(cells, weight):
    return weight

def poisson(cells):
    K = cells.coefficient("kappa")
    G = cells.gradient(cells.potential_reconstruction())
    return cells.integral(G, G, K) + cells.stabilisation(K)

@hho.form(components=4)
def chain(cells):
    u, G = cells.unknown(), cells.gradient_reconstruction()
    return cells.integral(G, G) + cells.stabilisation() - cells.integral(u[:, 1:], u[:, :-1], cells.coefficient("rate"))

def drift(cells):
    u, G = cells.unknown(), cells.gradient_reconstruction()
    return cells.integral(G, G) + cells.stabilisation() + cells.integral(u, G, cells.coefficient([8, 0]))

@hho.form(components="vector")
def shear(cells):
    E = cells.strain_reconstruction()
    return cells.integral(E, E, 2) + cells.stabilisation(2)
"""
HEAT = {
    "diffusion": "[[3, 1], [1, 2 + x]]",
    "reaction": "x",
    "source": "y",
    "dirichlet": {"left": 300},
    "robin": {"right": {"coefficient": 5, "ambient": 290}},
    "quantities": {"probe": [0.3, 0.4], "top": "max"},
}
BEAM = {"equation": "elasticity", "poisson": 0.3, "dirichlet": "left", "source": [0, -1]}
CHAIN = {"equation": "my_forms:chain", "source": [2, 0, 0, 0], "dirichlet": {"left": 0, "right": 0}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "my_forms.py").write_text(FORMS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    yield tmp_path
    sys.modules.pop("my_forms", None)


def assert_same_outputs(result, expected, errors):
    assert result.status == "converged"
    for name in ("boundary_flux", "boundary_force", "quantities"):
        ours, theirs = getattr(result, name), getattr(expected, name)
        assert list(ours) == list(theirs)
        np.testing.assert_allclose(list(ours.values()), list(theirs.values()), rtol=2e-6, atol=1e-9)
    found, wanted = ([getattr(each, name) or np.nan for name in errors] for each in (result, expected))
    np.testing.assert_allclose(found, wanted, rtol=2e-3)


@pytest.mark.parametrize(
    "case",
    [
        HEAT,
        BEAM,
        {
            "stabilisation_scale": 5,
            "diffusion": "1 + x^2",
            "coefficients": "pointwise",
            "neumann": "top",
            "solution": "exp(x - y)",
        },
        {"equation": "elasticity", "poisson": 0.4, "degree": 0},
        {"preset": "published", "levels": 3, "solution": "exp(x - y)"},
    ],
)
def test_a_copy_of_the_stabilisation_gives_the_built_in_results(case):
    own, expected = (
        hhobench.solve("voronoi:16", stabilisation=name, **case) for name in ("my_forms:copy", "diameter")
    )
    assert_same_outputs(own, expected, ("error_l2", "error_h1", "error_cell", "error_flux", "error_pressure"))
    assert own.iterations <= expected.iterations + (0 if "preset" in case else 3)


def test_a_stabilisation_reads_constants_and_the_scale_multiplies_it():
    own = hhobench.setup(
        "voronoi:6", stabilisation="my_forms:named", stabilisation_scale=2, constants={"gamma": 3}
    )
    built_in = hhobench.setup("voronoi:6", stabilisation_scale=6)
    assert abs(own.matrix() - built_in.matrix()).max() < 1e-12 * abs(built_in.matrix()).max()
    assert not any("gamma" in note for note in own.solve().notes)


@pytest.mark.parametrize("scale", [0.1, 10])
@pytest.mark.parametrize("equation", ["diffusion", "elasticity"])
def test_the_multigrid_follows_the_scale(equation, scale):
    result = hhobench.solve("voronoi:24", equation=equation, stabilisation_scale=scale)
    assert result.status == "converged" and result.iterations <= 25


@pytest.mark.parametrize("settings", [{}, {"solver": "scipy"}, {"coarse_operator": "rediscretised"}])
def test_an_equation_with_a_field_and_a_solution(settings):
    """The exact solution has the same flux on both sides of a jump of 1e6."""
    mesh = hhobench.load_mesh("cartesian2d:24")
    kappa = np.where(hhobench.solve(mesh, degree=0).solution.centres[:, 0] < 0.5, 1e6, 1.0)
    exact = {"x < 0.5": "300 + sin(2*x - 1) / 1e6", "default": "300 + sin(2*x - 1)"}
    data = {"fields": {"kappa": kappa}, "solution": exact, "source": "4*sin(2*x - 1)", "neumann": {"top": 0}}
    own = hhobench.solve(mesh, equation="my_forms:poisson", **data, **settings)
    assert_same_outputs(own, hhobench.solve(mesh, diffusion="kappa", **data), ("error_l2", "error_h1"))


@pytest.mark.parametrize("settings", [{}, {"solver": "scipy"}, {"coarse_operator": "rediscretised"}])
def test_each_of_several_scalars_has_its_outputs(settings):
    """u₀ = x (1 - x), and -u₁'' = 3 u₀."""
    case = CHAIN | {
        "constants": {"rate": 3},
        "quantities": {"middle": [0.5, 0.2], "mean": "mean"},
        "degree": 3,
    }
    solver = hhobench.setup("cartesian2d:16", **case, **settings)
    for factor, result in (1, solver.solve()), (2, solver.solve(source=[4, 0, 0, 0])):
        assert result.quantities["mean_0"] == pytest.approx(factor / 6, rel=1e-6)
        assert result.quantities["middle_1"] == pytest.approx(factor * 5 / 64, rel=1e-6)
        assert result.boundary_flux["left_1"] == pytest.approx(factor / 4, rel=1e-6)
    with pytest.raises(InputError, match="call setup again"):
        solver.solve(constants={"rate": 4})


@pytest.mark.parametrize("solver", ["multigrid", "scipy"])
def test_a_nonsymmetric_equation_is_not_solved_for_its_transpose(solver):
    data = {
        "source": 0,
        "dirichlet": {"left": 0, "right": 1},
        "quantities": {"probe": [0.8, 0.3]},
        "degree": 4,
    }
    result = hhobench.solve("cartesian2d:8", equation="my_forms:drift", solver=solver, **data)
    assert result.quantities["probe"] == pytest.approx(np.expm1(6.4) / np.expm1(8), rel=1e-4)


def test_a_vector_equation_on_the_command_line(capsys):
    data = ["--source", "[0, -1]", "--dirichlet", "left", "--json"]
    assert main(["solve", "voronoi:12", "--equation", "my_forms:shear", *data]) == 0
    assert json.loads(capsys.readouterr().out)["boundary_force"]["left"] == pytest.approx([0, 1], abs=1e-6)
    assert main(["mesh", "voronoi:12", "--equation", "my_forms:shear"]) == 0


@pytest.mark.parametrize(
    ("case", "error", "words"),
    [
        ({"equation": "my_forms:shear"}, InputError, "needs its source"),
        (
            {"equation": "my_forms:shear", "solution": ["x", 0], "source": 0, "neumann": "top"},
            InputError,
            "Neumann data",
        ),
        ({"equation": "my_forms:shear", "source": 0, "young": 2}, NotApplicable, "young is not a parameter"),
        (
            {"equation": "my_forms:poisson", "source": 0, "method": "hdg"},
            NotApplicable,
            "method 'hdg' does not apply",
        ),
        ({"equation": "my_forms:poison", "source": 0}, InputError, "cannot be loaded"),
        (CHAIN | {"constants": {"rate": 1}, "solver": "cholmod"}, NotApplicable, "symmetric"),
        ({"stabilisation": "my_forms:lopsided"}, InputError, "must be symmetric"),
        ({"stabilisation": "my_forms:vector_only"}, InputError, "The stabilisation must return an array"),
        ({"stabilisation": "my_forms:copy", "equation": "stokes"}, NotApplicable, "compressible"),
        ({"stabilisation": "my_forms:copy", "method": "hdg"}, NotApplicable, "tau = '1/h'"),
        ({"stabilisation_scale": 0}, InputError, "above 0"),
    ],
)
def test_refusals(case, error, words):
    with pytest.raises(error, match=words):
        hhobench.solve("cartesian2d:3", **case)

"""Diffusion with a velocity."""

import pickle

import numpy as np
import pytest

import hhobench
from hhobench import multigrid
from hhobench.errors import InputError, NotApplicable

slow = pytest.mark.slow
VORTEX = "[sin(pi*x)*cos(pi*y), -cos(pi*x)*sin(pi*y)]"
SMOOTH = "sin(3*x)*cos(2*y) + x"
RANGE = {"least": "min", "most": "max"}


def solve(mesh, **case):
    result = hhobench.solve(mesh, threads=1, **case)
    assert result.status == "converged", result.reason
    return result


def order(coarse, fine):
    return np.log2(coarse.error_l2 / fine.error_l2) / np.log2(coarse.h / fine.h)


@pytest.mark.parametrize("degree", [0, 1, pytest.param(2, marks=slow), pytest.param(3, marks=slow)])
@pytest.mark.parametrize(("diffusion", "gain"), [(1, 1.87), (1e-6, 0.5)])
def test_orders(degree, diffusion, gain):
    case = {"velocity": "[1 + x*y, 0.5 - x]", "diffusion": diffusion, "solution": SMOOTH, "degree": degree}
    assert order(*(solve(f"voronoi:{n}", **case, solver="direct") for n in (12, 24))) > degree + gain


@slow
@pytest.mark.parametrize(("diffusion", "least"), [(1, 2.8), (1e-6, 1.5)])
@pytest.mark.parametrize(
    ("meshes", "velocity"),
    [
        (("annulus:8", "annulus:16"), "[x - y, x + y]"),
        (("cartesian3d:4", "cartesian3d:8"), "[1 + y*z, 0.5, x]"),
        (("ball:4", "ball:8"), "[1, 0.5, x]"),
    ],
)
def test_orders_on_curved_meshes_and_in_3d(meshes, velocity, diffusion, least):
    case = {"velocity": velocity, "diffusion": diffusion, "solution": "sin(x)*cos(y) + x"}
    assert order(*(solve(mesh, **case) for mesh in meshes)) > least


@pytest.mark.parametrize(("diffusion", "solution"), [(1, "x*y - x^2 + 300"), (1e-6, "2*x - y + 300")])
def test_polynomials_are_exact_with_every_term(diffusion, solution):
    walls = {"dirichlet": {"left": "solution", "bottom": "solution"}, "robin": {"top": {"coefficient": 2}}}
    case = {"velocity": "[1 + x, 0.5]", "diffusion": diffusion, "reaction": 0.5, "solution": solution}
    assert solve("voronoi:6", **case, **walls).error_l2 < 1e-11


def test_a_zero_velocity_is_diffusion():
    case = {"solution": SMOOTH, "diffusion": [[2, 1], [1, 3]], "neumann": {"top": "solution"}}
    plain, still = solve("voronoi:8", **case), solve("voronoi:8", **case, velocity=[0, 0])
    assert still.error_l2 == pytest.approx(plain.error_l2, rel=1e-5)
    assert still.boundary_flux == pytest.approx(plain.boundary_flux, rel=1e-6)


def test_a_reactor_in_si_units_has_the_closed_form():
    """Danckwerts' conditions. The Robin condition with the speed for its coefficient gives the whole inflow."""
    speed, K, rate, length, feed = 2e-3, 1e-5, 0.04, 0.1, 300.0
    case = {"velocity": [speed, 0], "diffusion": K, "reaction": rate, "neumann": 0, "source": 0, "degree": 2}
    result = solve("box:60x2:0.1x0.01", **case, robin={"left": {"coefficient": speed, "ambient": feed}})
    a, peclet = np.sqrt(1 + 4 * rate * K / speed**2), speed * length / K
    left = (
        4
        * a
        * np.exp(peclet / 2)
        / ((1 + a) ** 2 * np.exp(a * peclet / 2) - (1 - a) ** 2 * np.exp(-a * peclet / 2))
    )
    assert result.boundary_flux["left"] == pytest.approx(-speed * feed * 0.01, rel=1e-9)
    assert result.boundary_flux["right"] == pytest.approx(speed * feed * 0.01 * left, rel=1e-6)
    assert result.solution.flux([0.1, 0.005])[0] == pytest.approx(speed * feed * left, rel=1e-4)


def test_an_unresolved_layer_at_a_dirichlet_outflow_does_not_spread():
    case = {"velocity": [1, 0], "diffusion": 1e-6, "source": 0, "dirichlet": {"left": 1, "right": 0}}
    result = solve("voronoi:10", **case, quantities=RANGE)
    assert result.quantities == pytest.approx({"least": 1, "most": 1}, abs=1e-3)
    assert result.boundary_flux["right"] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("diffusion", [1, 1e-6])
@pytest.mark.parametrize("kind", ["expression", "table", "array", "function"])
def test_the_boundary_flux_balances_the_sources(kind, diffusion):
    velocity = {
        "expression": "[2 + sin(3*x*y), exp(x)]",
        "table": {"x < 0.5": [1, 0.2], "default": "[2, y]"},
        "array": np.random.default_rng(0).uniform(0.8, 1.2, (64, 2)),
        "function": lambda x, y: (2 + np.interp(y, [0, 0.37, 1], [0, 1, 0]), 1 + 0 * x),
    }[kind]
    case = {
        "velocity": velocity,
        "diffusion": diffusion,
        "source": 3,
        "reaction": 2,
        "quantities": {"u": "mean"},
    }
    walls = {
        "dirichlet": {"left": 1},
        "robin": {"bottom": {"coefficient": 2, "ambient": 5}},
        "neumann": {"top": 0},
    }
    result = solve("cartesian2d:8", **case, **walls, point_sources={"well": {"at": [0.3, 0.4], "value": 0.5}})
    assert sum(result.boundary_flux.values()) == pytest.approx(3.5 - 2 * result.quantities["u"], abs=1e-6)
    assert any("normal velocity jumps" in note for note in result.notes) == (kind in ("table", "array"))


def test_an_offset_changes_nothing_in_a_closed_flow():
    case = {"velocity": VORTEX, "diffusion": 1e-6, "source": 0, "degree": 0, "solver": "direct"}
    points = np.random.default_rng(0).uniform(size=(50, 2))
    low, high = (solve("voronoi:8", **case, dirichlet=f"{base} + x").solution(points) for base in (0, 300))
    assert np.abs(high - 300 - low).max() < 1e-8


def darcy(mesh, **case):
    return solve(mesh, diffusion="exp(6*sin(9*x)*cos(7*y))", **case)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("equation", ["darcy", pytest.param("stokes", marks=slow)])
def test_a_computed_flow_keeps_a_constant(equation, degree):
    if equation == "darcy":
        flow = darcy("voronoi:12", dirichlet={"left": 1, "right": 0}, source=0, rtol=1e-6)
    else:
        flow = solve(
            "voronoi:12", equation="stokes", dirichlet={"left": "[y*(1 - y), 0]", "top": 0, "bottom": 0}
        )
    case = {
        "velocity": flow.solution,
        "diffusion": 1e-6,
        "dirichlet": {"left": 7},
        "source": 0,
        "degree": degree,
    }
    result = solve("voronoi:12", **case, quantities=RANGE)
    assert result.quantities == pytest.approx({"least": 7, "most": 7}, rel=1e-12)
    assert result.boundary_flux == pytest.approx(
        {k: 7 * v for k, v in flow.boundary_flux.items()}, rel=1e-4, abs=1e-14
    )
    assert abs(sum(result.boundary_flux.values())) < 1e-12 * result.boundary_flux["right"]


def test_a_darcy_source_brings_what_the_transport_source_says():
    flow = darcy("voronoi:8", dirichlet=0, source="1 + x*y")
    case = {"velocity": flow.solution, "diffusion": 1e-3, "dirichlet": 2, "source": "2*(1 + x*y)"}
    assert solve("voronoi:8", **case, quantities=RANGE).quantities == pytest.approx(
        {"least": 2, "most": 2}, rel=1e-9
    )


def test_a_computed_flow_keeps_the_order():
    def error(n):
        flow = solve(f"voronoi:{n}", solution="-exp(x)*cos(y)").solution
        source = "exp(x)*(cos(y)*cos(x + y) - sin(y)*cos(x + y)) + 2*sin(x + y)"
        u = solve(f"voronoi:{n}", velocity=flow, source=source, dirichlet="sin(x + y)").solution
        return u.integral(lambda x, value, _: (value - np.sin(x.sum(axis=1))) ** 2) ** 0.5

    assert np.log2(error(8) / error(16)) > 2.8


def test_periodic_faces_with_a_jump():
    case = {"velocity": "[1 + y, 0]", "diffusion": 0.1, "periodic": {"left": {"to": "right", "jump": 1}}}
    coarse, fine = (solve(f"cartesian2d:{n}", **case, solution="x + sin(2*pi*x)*y") for n in (8, 16))
    assert order(coarse, fine) > 2.8
    # The flow carries the jump, and diffusion carries the same through both faces.
    assert fine.boundary_flux["left"] + fine.boundary_flux["right"] == pytest.approx(1.5, rel=1e-6)


def test_a_result_can_be_pictured():
    result = solve("voronoi:4", velocity=[1, 0], source=1)
    assert {"u", "flux", "velocity"} <= set(result.solution.fields([0.5, 0.5]))
    assert len(hhobench.plot_solution(result).axes) >= 3


def test_an_inflow_without_a_value_is_noted():
    def notes(**walls):
        return " ".join(solve("cartesian2d:4", velocity=[1, 0], source=1, **walls).notes)

    assert "flow enters" in notes(dirichlet={"right": 0}) and "flow enters" not in notes(
        dirichlet={"left": 0}
    )


@pytest.mark.parametrize("diffusion", [1, 1e-3, 1e-6])
@pytest.mark.parametrize("velocity", ["[1, 0.6]", VORTEX])
def test_the_multigrid_is_quick_and_its_answer_is_right(velocity, diffusion):
    case = {"velocity": velocity, "diffusion": diffusion, "source": "x*diffusion", "dirichlet": "300 + x*y"}
    case |= {"constants": {"diffusion": diffusion}, "quantities": {"probe": [0.4, 0.45]}}
    ours, direct = (solve("voronoi:32", **case, solver=name) for name in ("multigrid", "direct"))
    assert len(ours.dofs) == 2 and ours.iterations <= 15 and ours.solver_error <= 1e-6
    assert ours.quantities["probe"] - 300 == pytest.approx(direct.quantities["probe"] - 300, rel=1e-6)
    assert ours.boundary_flux == pytest.approx(direct.boundary_flux, rel=1e-6)


@pytest.mark.slow
def test_a_vortex_in_a_large_cube_takes_few_iterations():
    velocity = ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)", 0]
    case = {"velocity": velocity, "diffusion": 1e-6, "source": "exp(-30*((x - 0.3)^2 + (y - 0.6)^2))"}
    result = solve("cartesian3d:36", **case, dirichlet="x*(1 + y)", solver="multigrid", rtol=1e-8)
    assert result.status == "converged" and result.iterations <= 19


def test_the_coarse_matrix_is_galerkins_and_the_settings_can_be_passed_back():
    case = {"velocity": VORTEX, "diffusion": 1e-3, "source": 1}
    solver = hhobench.setup("voronoi:16", **case, threads=1)
    P, coarse = solver.prolongation(), solver.matrix(2)
    assert abs(P.T @ solver.matrix() @ P - coarse).max() < 1e-9 * abs(coarse).max()
    result = solver.solve()
    assert solve("voronoi:16", **case, **result.settings).iterations == result.iterations
    assert multigrid.build(solver, threads=1).solve(solver.rhs()).iterations == result.iterations


@pytest.mark.parametrize(
    "peer", ["scipy", *(pytest.param(name, marks=slow) for name in ("pardiso", "pyamg", "boomeramg", "gamg"))]
)
@pytest.mark.parametrize("diffusion", [1, 1e-5])
def test_peers(peer, diffusion):
    case = {"velocity": [1, 0.3], "diffusion": diffusion, "source": 1, "dirichlet": {"left": 0, "bottom": 0}}
    try:
        found = solve("voronoi:20", **case, solver=peer)
    except NotApplicable as error:
        assert "cannot be loaded" in str(error)
        pytest.skip(f"{peer} is not installed")
    assert found.boundary_flux == pytest.approx(solve("voronoi:20", **case).boundary_flux, rel=2e-6)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({"krylov": "cg"}, "krylov 'cg' needs a symmetric"),
        ({"smoother": "incomplete-cholesky"}, "needs a symmetric"),
        ({"relaxation": "additive", "smoother": "face"}, "needs a symmetric"),
        ({"relaxation": "additive"}, "needs a symmetric"),
        ({"coarse_space": "cell"}, "needs a symmetric"),
        ({"diagnostics": True}, "need a symmetric"),
        ({"solver": "cholmod"}, "needs a symmetric"),
        ({"preset": "published"}, "with a velocity"),
        ({"face_space": "gradient"}, "with a velocity"),
        ({"coarse_space": "polynomial", "coarse_operator": "rediscretised"}, "galerkin"),
        ({"refinements": 1}, "no error estimate with a velocity"),
        ({"equation": "stokes"}, "velocity is not a parameter"),
        ({"velocity": [1, 0, 0]}, "3 components"),
        ({"velocity": "[1/x - 1/x, log(x - 2)]"}, "not finite"),
        ({"velocity": VORTEX, "neumann": 0, "source": "x - 0.5"}, "singular"),
        ({"velocity": None, "coarse_space": "aggregate"}, "nonsymmetric"),
        ({"velocity": None, "smoother": "incomplete-lu"}, "not symmetric"),
    ],
)
def test_refusals(case, words):
    with pytest.raises(InputError, match=words):
        hhobench.solve("voronoi:8", threads=1, **({"velocity": [1, 0]} | case))


def test_a_flow_must_be_one_and_on_the_same_mesh():
    with pytest.raises(InputError, match="another mesh"):
        solve("voronoi:5", velocity=solve("voronoi:4").solution)
    with pytest.raises(InputError, match="viscous flow"):
        solve("voronoi:4", velocity=solve("voronoi:4", velocity=[1, 0]).solution)


@slow
def test_a_sweep_stores_and_reuses_its_cases(tmp_path):
    case = {"mesh": "voronoi:12", "diffusion": 1e-3, "source": 1}
    block = case | {"velocity": [[1, 0.5], VORTEX], "solver": ["multigrid", "cholmod"]}
    for blocks in ([block], [block, case | {"velocity": [1, 0.5], "smoothing_steps": 2}]):
        results = hhobench.run({"name": "study", "cases": blocks}, tmp_path / "store.zarr", workers=1)
    assert (results.status == "converged").sum() == 3 and (results.status == "not_run").sum() >= 2
    alone = solve(**case, velocity=[1, 0.5]).boundary_flux["right"]
    assert np.isclose(results.boundary_flux.values, alone, rtol=1e-6).sum() == 2


def test_a_result_can_be_pickled():
    result = hhobench.solve("voronoi:6", velocity=[1, 0], source=1, threads=1)
    assert pickle.loads(pickle.dumps(result)).solution([0.4, 0.5]) == result.solution([0.4, 0.5])

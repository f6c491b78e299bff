"""Navier-Stokes flow against closed forms, and Newton's method against its own claims."""

import math
import pickle

import numpy as np
import pytest

import hhobench
from hhobench.discretisation.cell_batch import Method
from hhobench.discretisation.cells import Cells
from hhobench.discretisation.facets import FacetTables
from hhobench.equations.navier_stokes.form import convection
from hhobench.errors import InputError
from hhobench.problem.coefficients import CoefficientReader
from hhobench.problem.expressions.names import Names
from hhobench.solvers import newton

slow = pytest.mark.slow
LID = {"top": [1, 0], "default": 0}
RATE = 20 - math.sqrt(400 + 4 * math.pi**2)
KOVASZNAY = {
    "solution": [f"1 - exp({RATE}*x)*cos(2*pi*y)", f"{RATE}/(2*pi)*exp({RATE}*x)*sin(2*pi*y)"],
    "pressure": f"-exp(2*{RATE}*x)/2",
    "viscosity": 1 / 40,
    "source": 0,
}


def solve(mesh, **parameters):
    result = hhobench.solve(mesh, **{"equation": "navier-stokes", "threads": 1} | parameters)
    assert result.status == "converged", result.reason
    return result


def batches(mesh, degree):
    solver = hhobench.setup(mesh, equation="stokes", degree=degree, solver="direct", threads=1)
    level, space = solver._finest.level, solver._finest.operator.space
    reader = CoefficientReader(solver._mesh, Names())
    return map(
        Cells, Method(level, space.scheme, FacetTables(level, space), degree + 1, 1, reader, None).batches()
    )


@pytest.mark.parametrize(("mesh", "degree"), [("voronoi:2", 0), ("voronoi:2", 2), ("cartesian3d:1", 1)])
def test_newtons_matrix_is_the_derivative_of_picards(mesh, degree):
    for cells in batches(mesh, degree):
        wind, step = np.random.default_rng(0).normal(size=(2, len(cells.volumes), cells.unknown().shape[-1]))
        above, below = (
            convection(cells, at, False, True) @ at[..., None]
            for at in (wind + 1e-7 * step, wind - 1e-7 * step)
        )
        derivative = convection(cells, wind, True, True) @ step[..., None]
        assert np.abs((above - below) / 2e-7 - derivative).max() < 1e-6 * np.abs(derivative).max()


@pytest.mark.parametrize(("mesh", "degree"), [("voronoi:2", 1), ("cartesian3d:1", 0)])
def test_the_form_conserves_momentum(mesh, degree):
    for cells in batches(mesh, degree):
        faces, u = cells.faces, cells.unknown()
        wind = np.random.default_rng(1).normal(size=(len(u), u.shape[-1]))
        on_faces = (faces.unknown() @ wind[:, None, :, None])[..., 0]
        outflow = np.einsum("cq,cqb,cbq,caq->ca", faces.weights, faces.normals, on_faces, on_faces)
        term = (convection(cells, wind, False, True) @ wind[..., None])[
            :, : u.shape[1] * u.shape[2] : u.shape[2], 0
        ]
        assert term * np.sqrt(cells.volumes)[:, None] == pytest.approx(outflow, rel=1e-10)


@pytest.mark.parametrize("degree", [0, 1])
def test_a_rigid_turn_is_exact_although_its_pressure_is_not(degree):
    turn = {
        "solution": ["-y", "x"],
        "pressure": "1.5*(x^2 + y^2)",
        "source": 0,
        "density": 3,
        "viscosity": 0.02,
    }
    assert solve("voronoi:4", degree=degree, **turn).error_l2 < 1e-10
    assert solve("voronoi:4", degree=degree, load="cell", **turn).error_l2 > 1e-4


def test_the_forces_balance_the_source_and_the_momentum_that_leaves():
    # For u = (x, -y) on the unit square, ∮ u (u·n) = (1/2, 1/2).
    found = solve(
        "voronoi:4", density=2, viscosity=0.1, source=["y", 3], dirichlet=["x", "-y"]
    ).boundary_force
    assert np.sum(list(found.values()), axis=0) == pytest.approx([1 - 0.5, 1 - 3], rel=1e-6)


def test_without_density_it_is_stokes_flow():
    points, data = [[0.3, 0.6], [0.8, 0.9]], {"dirichlet": LID, "source": ["y^2", 0]}
    stokes, flow = (
        solve("voronoi:5", equation="stokes", **data),
        solve("voronoi:5", density=0, solver="direct", **data),
    )
    assert flow.solution.stress(points) == pytest.approx(stokes.solution.stress(points), rel=1e-6)
    assert flow.boundary_force["top"] == pytest.approx(stokes.boundary_force["top"], rel=1e-6)
    assert (stokes.nonlinear_iterations, flow.nonlinear_iterations) == (None, 2)


def test_the_multigrid_and_the_factorisation_agree_in_few_steps():
    case = {"viscosity": 0.01, "dirichlet": LID, "quantities": {"u": [0.5, 0.5], "p": "max pressure"}}
    cycle, direct = (solve("voronoi:12", solver=name, **case) for name in ("multigrid", "direct"))
    assert cycle.quantities == pytest.approx(direct.quantities, rel=1e-6)
    assert len(cycle.cells) > 1 and cycle.nonlinear_iterations <= 7 and cycle.iterations <= 80
    assert len(cycle.residual_history) == cycle.iterations + 1 and cycle.residual < 1e-8
    assert pickle.loads(pickle.dumps(cycle.solution))([0.5, 0.5])[0] == cycle.quantities["u_x"]


def test_one_cell_has_no_residual_on_faces_and_still_converges():
    result = solve("cartesian2d:1", viscosity=0.01, dirichlet=LID)
    assert result.nonlinear_iterations > 2 and "Newton" not in result.reason


def test_a_failure_is_explained_and_has_no_outputs(monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 3)
    result = hhobench.solve("voronoi:4", equation="navier-stokes", viscosity=1e-3, dirichlet=LID, threads=1)
    assert (result.status, result.nonlinear_iterations, result.solution) == ("not_converged", 3, None)
    assert "Reynolds number is about" in result.reason and not result.boundary_force


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"density": -1}, "density must be"),
        ({"equation": "stokes", "density": 2}, "density is not a parameter"),
        ({"formulation": "mixed"}, "formulation 'mixed' does not apply"),
        ({"solver": "cholmod"}, "cholmod"),
        ({"krylov": "cg"}, "krylov 'cg' needs"),
        ({"end_time": 1, "time_steps": 2}, "navier-stokes"),
        ({"refinements": 1}, "no error estimate"),
        ({"neumann": 0, "source": 0}, "free to turn"),
        ({"dirichlet": {"top": "slip", "bottom": "slip"}, "source": 0}, "open boundary"),
    ],
)
def test_refusals_name_their_cause(parameters, words):
    with pytest.raises(InputError, match=words):
        solve("cartesian2d:3", **parameters)


@slow
@pytest.mark.parametrize(
    ("degree", "orders"), [(0, (1.8, 1.06, 1.2)), (1, (2.86, 1.9, 2.21)), (2, (3.89, 3, 3.32))]
)
def test_kovasznays_flow_has_the_orders_in_the_manual(degree, orders):
    coarse, fine = (solve(f"cartesian2d:{n}", degree=degree, **KOVASZNAY) for n in (32, 64))
    for name, order in zip(("error_l2", "error_h1", "error_pressure"), orders, strict=True):
        assert math.log2(getattr(coarse, name) / getattr(fine, name)) > order - 0.01


def test_a_derived_source_that_is_all_round_off_is_not_called_rough():
    derived = solve("cartesian2d:8", **KOVASZNAY | {"source": None})
    assert not any("not smooth" in note for note in derived.notes)
    assert derived.error_l2 == pytest.approx(solve("cartesian2d:8", **KOVASZNAY).error_l2, rel=1e-6)


@slow
@pytest.mark.parametrize("mesh", ["random-voronoi3d:20", "cartesian3d:2"])
def test_a_quadratic_is_exact_in_3d_with_an_open_boundary(mesh):
    flow = {"solution": ["1 + y^2", "z^2", "x*y"], "pressure": "x*z", "viscosity": 0.1, "density": 2}
    result = solve(mesh, degree=2, neumann={"right": "solution"}, **flow)
    assert result.error_l2 < 1e-8 and result.error_pressure < 1e-7


@slow
def test_water_in_a_thin_channel_under_gravity_and_the_atmosphere():
    # Poiseuille's flow at Re = 67 in a gap of 1 mm. Gravity and the ambient pressure must change nothing.
    ends = {"left": {"pressure": "101325 + 16 - 9810*y"}, "right": {"pressure": "101325 - 9810*y"}}
    held = {"left": {"tangential": 0}, "right": {"tangential": 0}, "default": 0}
    water = {"density": 1000, "viscosity": 1e-3, "source": [0, -9810], "dirichlet": held, "neumann": ends}
    for solver in ("multigrid", "direct"):
        result = solve("box:40x6:0.02x0.001", degree=2, solver=solver, **water)
        assert result.boundary_flux["right"] == pytest.approx(1e-9 * 16 / 0.02 / 12e-3, rel=1e-6)
        assert result.boundary_force["top"][0] == pytest.approx(-16 * 0.001 / 2, rel=1e-6)


@slow
def test_a_huge_gradient_changes_only_the_pressure():
    plain, pushed = (
        solve("voronoi:8", viscosity=0.01, dirichlet=LID, source=source, solver="multigrid")
        for source in (0, ["1e5*cos(x)*y^3", "3e5*sin(x)*y^2"])
    )
    assert pushed.solution([0.4, 0.7]) == pytest.approx(plain.solution([0.4, 0.7]), rel=1e-6)


@slow
def test_a_slow_flow_in_a_deep_tank_is_not_mistaken_for_round_off():
    # Water at Re = 100, whose weight is 1e11 times its viscous stress.
    water = {"density": 1000, "viscosity": 1e-3, "dirichlet": {"top": [1e-4, 0], "default": 0}}
    plain, heavy = (solve("voronoi:8", source=[0, g], solver="direct", **water) for g in (0, -9810))
    assert heavy.solution([0.4, 0.7]) == pytest.approx(plain.solution([0.4, 0.7]), rel=1e-4)


@slow
def test_couette_flow_between_curved_walls_has_its_torque_and_pressure():
    # u = (4 / r - r) / 3 around the axis, and dp/dr = u² / r.
    result = solve("annulus:4", degree=3, viscosity=0.02, dirichlet={"inner": ["-y", "x"], "outer": 0})
    inner, outer = result.solution.pressure([[1.2, 0.1], [1.8, 0.1]])
    rise = np.diff([(-8 / r**2 - 8 * math.log(r) + r**2 / 2) / 9 for r in np.hypot([1.2, 1.8], 0.1)])[0]
    assert outer - inner == pytest.approx(rise, rel=1e-3)
    assert result.solution([1.5, 0])[1] == pytest.approx((4 / 1.5 - 1.5) / 3, rel=1e-4)


@slow
def test_layers_of_high_contrast_with_slip_and_periodic_faces():
    # A film on a wall, under a layer that is 1e4 times as viscous and slips at the top. Each adds to u(1).
    layers = {
        "viscosity": "where(y < 0.5, 0.01, 100)",
        "density": "where(y < 0.5, 1, 3)",
        "source": [0.01, 0],
    }
    result = solve(
        "cartesian2d:8",
        degree=2,
        dirichlet={"bottom": 0, "top": "slip"},
        periodic={"left": "right"},
        **layers,
    )
    assert result.solution([0.3, 1])[0] == pytest.approx(0.375 + 0.125e-4, rel=1e-6)


@slow
@pytest.mark.parametrize("solver", ["multigrid", "direct"])
def test_a_periodic_box_keeps_the_mean_velocity_of_its_solution(solver):
    vortices = ["0.7 + sin(2*pi*x)*cos(2*pi*y)", "-cos(2*pi*x)*sin(2*pi*y)"]
    box = {
        "solution": vortices,
        "viscosity": 0.05,
        "periodic": {"left": "right", "bottom": "top"},
        "degree": 2,
    }
    coarse, fine = (solve(f"cartesian2d:{n}", solver=solver, **box).error_l2 for n in (8, 16))
    assert fine < 1e-4 and coarse / fine > 12


@slow
def test_only_the_default_changes_to_a_factorisation():
    case = {"equation": "navier-stokes", "viscosity": 3e-4, "dirichlet": LID, "threads": 1}
    default, named = (hhobench.solve("voronoi:24", solver=name, **case) for name in ("auto", "multigrid"))
    assert (
        default.status == "converged"
        and default.settings["levels"] == 1
        and "factorised" in default.notes[-1]
    )
    assert named.status == "not_converged" and named.settings["levels"] > 1 and '"direct"' in named.reason


@slow
@pytest.mark.parametrize("mesh", ["cartesian2d:16", "random-voronoi2d:600", "reptile:4"])
def test_the_cavity_at_re_1000_starts_from_rest(mesh):
    assert solve(mesh, viscosity=1e-3, dirichlet=LID).nonlinear_iterations <= 20


@slow
@pytest.mark.parametrize("peer", ["scipy", "pardiso"])
def test_the_peers_agree(peer):
    pytest.importorskip({"pardiso": "pypardiso"}.get(peer, peer))
    ours, theirs = (solve("voronoi:6", solver=name, **KOVASZNAY).error_l2 for name in ("direct", peer))
    assert theirs == pytest.approx(ours, rel=1e-8)


@slow
def test_a_set_up_solves_for_new_data_and_its_flow_carries_a_tracer():
    solver = hhobench.setup("voronoi:6", equation="navier-stokes", viscosity=0.02, dirichlet=LID, threads=1)
    faster = {"top": [2, 0], "default": 0}
    flow, fresh = solver.solve(dirichlet=faster), solve("voronoi:6", viscosity=0.02, dirichlet=faster)
    assert flow.boundary_force["top"] == pytest.approx(fresh.boundary_force["top"], rel=1e-6)
    tracer = hhobench.solve(
        "voronoi:6", velocity=flow.solution, diffusion=1e-3, dirichlet={"left": 5}, threads=1
    )
    assert tracer.solution([0.6, 0.4]) == pytest.approx(5, rel=1e-6)


@slow
def test_a_sweep_stores_the_steps(tmp_path):
    case = {"equation": "navier-stokes", "mesh": "voronoi:6", "viscosity": 0.02, "dirichlet": LID}
    case["quantities"] = {"probe": [0.5, 0.2]}
    pipeline = {"name": "flow", "cases": [case | {"density": [1, 2]}]}
    found = hhobench.run(pipeline, tmp_path / "store", workers=1, progress=False).sel(density=2)
    alone = solve(density=2, **case)
    assert found["nonlinear_iterations"].item() == alone.nonlinear_iterations
    assert found["probe_x"].item() == pytest.approx(alone.quantities["probe_x"], rel=1e-9)

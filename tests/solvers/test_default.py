"""The default solver factorises where that is quicker, or where the multigrid goes badly, and says so."""

import numpy as np
import pytest

import hhobench
from hhobench.cli import main

STRIP = {"mesh": "box:300x4:150x1", "equation": "elasticity", "source": [0, -1], "dirichlet": {"left": 0}}
# No measure of the mesh or the material foretells that this cycle is slow.
SLOW = {
    "mesh": "box:30x8:300x1",
    "equation": "stokes",
    "dirichlet": 0,
    "neumann": {"left": [1, 0], "right": 0},
}


def solve(case, **more):
    return hhobench.solve(**case | more, threads=1)


@pytest.fixture
def no_forecast(monkeypatch):
    monkeypatch.setattr("hhobench.multigrid.factorising._LEAST_SAVING", np.inf)


def test_a_slender_body_is_factorised_and_its_settings_repeat_that():
    result = solve(STRIP)
    assert (result.status, result.settings["levels"], result.coarse_solver) == ("converged", 1, "direct")
    assert result.iterations <= 2 and len(result.dofs) == 1 and "factorised" in result.notes[0]
    assert result.boundary_force["left"][1] == pytest.approx(150, rel=1e-6)
    levels = hhobench.setup(**STRIP, solver="multigrid")
    assert result.settings.keys() == levels.solve().settings.keys()
    assert (hhobench.setup(**STRIP).prolongation(2) != levels.prolongation(2)).nnz == 0
    again = solve(STRIP, **result.settings)
    assert again.residual_history == result.residual_history


@pytest.mark.parametrize(
    "given", [{"solver": "multigrid"}, {"levels": "auto"}, {"smoother": "cell"}, {"max_iterations": 20}]
)
@pytest.mark.parametrize("case", [STRIP, SLOW])
def test_a_solver_that_the_user_specified_is_never_changed(case, given):
    result = solve(case, rtol=1e-8, **given)
    assert result.settings["levels"] > 1 and not any("factoris" in note for note in result.notes)


def test_solid_and_smooth_problems_keep_the_multigrid():
    assert solve({"mesh": "cartesian2d:100"}).settings["levels"] > 1
    assert solve({"mesh": "cartesian3d:10", "equation": "elasticity"}).settings["levels"] > 1


def test_many_steps_in_time_pay_for_a_factorisation():
    case = {
        "mesh": "voronoi:48",
        "diffusion": "1 + 1e6*mod(floor(4*x) + floor(4*y), 2)",
        "source": 1,
        "end_time": 0.01,
    }
    case |= {"initial": 293.15, "dirichlet": {"left": 293.15}, "quantities": {"mean": "mean"}}
    one, many = (solve(case, time_steps=count) for count in (1, 40))
    assert one.settings["levels"] > 1 == many.settings["levels"] and many.iterations <= 2
    cycled = solve(case, time_steps=40, solver="multigrid")
    assert many.quantities["mean"] - 293.15 == pytest.approx(cycled.quantities["mean"] - 293.15, rel=1e-6)


def test_a_slow_iteration_gives_way_early(no_forecast):
    solver = hhobench.setup(**SLOW, threads=1)
    result, direct = solver.solve(), solve(SLOW, solver="direct")
    assert (result.status, result.settings["levels"], len(result.cells)) == ("converged", 1, 1)
    assert 8 < result.iterations <= 20 and len(result.residual_history) == result.iterations + 1
    assert any("so the system was factorised" in note for note in result.notes)
    assert result.boundary_flux["right"] == pytest.approx(direct.boundary_flux["right"], rel=1e-6)
    assert result.seconds["setup"] > solver.seconds["smoothers"] and result.seconds["solve"] > 0
    assert solver.solve(source=[1, 0]).iterations <= 2 and solver.levels > 1


def test_a_slow_one_sided_cycle_gives_way_to_the_v_cycle_unless_it_was_asked_for(monkeypatch):
    monkeypatch.setattr("hhobench.solvers.fallback.MANY_ITERATIONS", 12)
    values = np.exp(3 * np.random.default_rng(0).standard_normal(100**2))
    case = {"mesh": "cartesian2d:100", "diffusion": values, "source": 1, "quantities": {"mean": "mean"}}
    result, asked = solve(case, solver="multigrid"), solve(case, cycle="slash")
    assert (result.settings["cycle"], result.settings["krylov"], result.status) == ("v", "cg", "converged")
    assert (
        "the V-cycle took over" in result.notes[0] and len(result.residual_history) == result.iterations + 1
    )
    assert result.quantities == pytest.approx(solve(case, solver="direct").quantities, rel=1e-6)
    assert (asked.settings["cycle"], asked.notes) == ("slash", ())


def test_it_does_not_give_way_to_factors_that_do_not_fit(no_forecast, monkeypatch):
    monkeypatch.setattr("hhobench.solvers.fallback.spare_memory", lambda limit: 1000)
    result = solve(SLOW)
    assert result.settings["levels"] > 1 and result.iterations > 45
    assert any("A factorisation would need" in note for note in result.notes)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_residual_that_round_off_keeps_large_converges_by_refinement(degree):
    result = solve(STRIP, mesh="box:1000x6:500x1", degree=degree)
    assert result.status == "converged" and result.residual > 1e-3 and result.solver_error <= 1e-6
    assert result.boundary_force["left"][1] == pytest.approx(500, rel=1e-6)


def test_a_sweep_tells_the_default_from_the_multigrid_and_marks_its_counts(tmp_path, capsys):
    case = 'mesh = "box:300x4:150x1"\nequation = "elasticity"\nsource = [0, -1]\ndirichlet = {left = 0}\n'
    (tmp_path / "strip.toml").write_text(f'[[cases]]\n{case}solver = ["auto", "multigrid", "direct"]\n')
    store = tmp_path / "runs.zarr"
    results = hhobench.run(tmp_path / "strip.toml", store=store)
    assert results.used_levels.sel(solver="auto") == 1 < results.used_levels.sel(solver="multigrid")
    assert hhobench.load_operator(store, "box:300x4:150x1", 1, solver="auto").shape[0] == results.dofs.max()
    main(["table", str(store)])
    assert "1 case took a factorisation" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    "case",
    [
        {"equation": "stokes", "dirichlet": {"top": ["x*(1 - x)", 0], "default": 0}, "source": [0, -10]},
        {"equation": "stokes", "dirichlet": "slip", "source": [0, "x"]},
        {"equation": "elasticity", "poisson": 0.49999, "dirichlet": {"top": [0, "x*(x - 1)"], "default": 0}},
        {"equation": "elasticity", "neumann": {"left": [-1, 0], "right": [1, 0], "default": 0}},
        {"source": "x - 0.5", "neumann": 0},
    ],
)
@pytest.mark.parametrize("given", [{"solver": "direct"}, {"levels": 1}])
def test_the_factorisation_solves_singular_systems(case, given):
    result, other = (solve(case, mesh="voronoi:10", **each).solution for each in (given, {"solver": "scipy"}))
    expected = other(other.centres)
    assert np.abs(result(other.centres) - expected).max() <= 1e-6 * np.abs(expected).max()

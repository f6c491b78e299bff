"""Each example runs as a script does, and gives the right answer."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    return lambda name: runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def test_every_example_has_a_test():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == {
        "own_mesh",
        "convective_plate",
        "cooks_membrane",
        "driven_cavity",
        "cylinder_in_channel",
        "fast_cavity",
        "lame_ring",
        "elliptic_membrane",
        "periodic_cell",
        "preconditioner",
        "sweep",
        "own_solver",
        "own_smoother",
        "own_prolongation",
        "own_equation",
        "own_stabilisation",
        "own_agglomeration",
    }


def test_own_mesh_gives_the_flow_through_resistances_in_series(run):
    found = run("own_mesh")
    flow = 22 / (0.2 / 0.8 + 0.1 / 0.04)
    assert found["heat_flow"] == pytest.approx(flow, rel=1e-4)
    assert found["temperature"] == pytest.approx(20 - flow * 0.2 / 0.8, rel=1e-5)


def test_convective_plate_gives_the_nafems_value(run):
    result = run("convective_plate")["result"]
    assert result.quantities["probe"] == pytest.approx(18.25, rel=1e-3)
    # By separation of variables, with the roots of λ tan(0.6 λ) = 750 / 52.
    ratio = 750 / 52
    brackets = np.pi * (np.arange(40)[:, None] + [0, 0.5])
    roots = (
        np.array([brentq(lambda s: s * np.sin(s) - 0.6 * ratio * np.cos(s), *at) for at in brackets]) / 0.6
    )
    amplitudes = 400 * np.sin(0.6 * roots) / (1.2 * roots + np.sin(1.2 * roots))

    def profile(y):
        return roots * np.cosh(roots * (1 - y)) + ratio * np.sinh(roots * (1 - y))

    weights = amplitudes / profile(0)
    assert result.quantities["probe"] == pytest.approx(
        weights @ (np.cos(0.6 * roots) * profile(0.2)), rel=1e-4
    )
    assert result.boundary_flux["top"] == pytest.approx(750 * weights @ np.sin(0.6 * roots), rel=1e-6)


def test_cooks_membrane(run):
    result = run("cooks_membrane")["result"]
    assert result.quantities["tip_y"] == pytest.approx(16.45, rel=5e-3)
    assert result.boundary_force["clamp"] == pytest.approx([0, -1], abs=1e-6)


def test_lame_ring(run):
    result = run("lame_ring")["result"]
    assert result.quantities["probe_x"] == pytest.approx(1.41556, abs=1e-5)
    assert result.solution.stress([1, 0]).diagonal() == pytest.approx([-1, 5 / 3], rel=1e-3)


def test_elliptic_membrane_gives_the_nafems_value(run):
    found = run("elliptic_membrane")
    assert found["stress"] == pytest.approx(92.7e6, abs=0.05e6)
    assert found["result"].boundary_force["bottom"] == pytest.approx([0, -3.25 * 10e6], rel=1e-6, abs=1e-3)


def test_driven_cavity(run):
    assert run("driven_cavity")["velocity"] == pytest.approx([-0.20519, 0], abs=1e-4)


def test_preconditioner(run):
    found = run("preconditioner")
    assert found["code"] == 0 and found["residual"] <= 1e-8 and len(found["steps"]) < 25
    assert found["centre_values"] == pytest.approx(np.array([1, 2, 3]) / (2 * np.pi**2), rel=1e-4)


def test_sweep(run):
    assert run("sweep")["orders"].sel(mesh="voronoi:32").values == pytest.approx([2, 3], abs=0.2)
    assert Path("convergence.pdf").read_bytes().startswith(b"%PDF")


def test_own_smoother(run):
    built_in, own = run("own_smoother")["results"].values()
    assert own.status == "converged" and own.iterations <= 2 * built_in.iterations
    assert own.error_l2 == pytest.approx(built_in.error_l2, rel=1e-3)


def test_own_prolongation(run):
    results = run("own_prolongation")["results"].values()
    assert [(each.status, each.iterations <= 7) for each in results] == [("converged", True)] * 3
    assert len({each.residual_history for each in results}) == 3


def test_own_agglomeration(run):
    built_in, own = run("own_agglomeration")["results"].values()
    assert own.status == "converged" and own.iterations <= 2 * built_in.iterations
    assert own.cells[1:] == (256, 64)


def test_own_solver(run):
    multigrid, own = run("own_solver")["results"].values()
    assert own.status == "converged" and own.iterations > 3 * multigrid.iterations
    assert own.error_l2 == pytest.approx(multigrid.error_l2, rel=1e-3)


def test_own_equation(run):
    found = run("own_equation")
    share = 30 / (0.2 * np.pi**2 + 2)
    assert found["amounts"] == pytest.approx(4 / np.pi**2 * np.array([1, share]), rel=1e-3)
    coarse, fine = found["results"]
    assert coarse.error_l2 == pytest.approx(found["errors"]["error_l2"], rel=1e-3)
    assert np.log2(coarse.error_l2 / fine.error_l2) == pytest.approx(3, abs=0.15)
    assert fine.status == "converged" and fine.iterations <= 15
    assert b'Name="u_1"' in Path("species.vtu").read_bytes()


def test_own_stabilisation(run):
    results = run("own_stabilisation")["results"].values()
    assert all(result.status == "converged" and result.iterations <= 20 for result in results)
    errors = [result.error_l2 for result in results]
    assert len(set(errors)) == 4 and max(errors) < 5 * min(errors)


def test_periodic_cell_gives_the_series_value_and_kellers_duality(run):
    found = run("periodic_cell")
    assert found["conductivity"] == pytest.approx(1 + 2 * found["share"] / found["series"], rel=5e-6)
    assert found["conductivity"] == pytest.approx(1.98062, abs=5e-6)
    assert found["conductivity"] * found["swapped"] == pytest.approx(10, rel=1e-5)


@pytest.mark.slow
def test_cylinder_in_channel_gives_schaefer_and_tureks_values(run):
    found = run("cylinder_in_channel")
    assert found["drag"] == pytest.approx(5.57953523, rel=1e-5)
    assert found["lift"] == pytest.approx(0.01061895, rel=1e-4)
    assert found["front"] - found["back"] == pytest.approx(0.11752017, rel=3e-4)


@pytest.mark.slow
def test_fast_cavity_gives_botella_and_peyrets_value(run):
    result = run("fast_cavity")["result"]
    assert result.quantities["return_flow_x"] == pytest.approx(-0.38857, rel=3e-4)
    assert result.nonlinear_iterations <= 10

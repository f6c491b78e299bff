"""Each example runs as a script does, and gives the right answer."""

import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    return lambda name: runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def test_every_example_has_a_test():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == {
        "own_mesh",
        "preconditioner",
        "sweep",
        "own_solver",
        "own_smoother",
        "own_agglomeration",
    }


def test_own_mesh_gives_the_flow_through_resistances_in_series(run):
    found = run("own_mesh")
    flow = 22 / (0.2 / 0.8 + 0.1 / 0.04)
    assert found["heat_flow"] == pytest.approx(flow, rel=1e-4)
    assert found["temperature"] == pytest.approx(20 - flow * 0.2 / 0.8, rel=1e-5)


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


def test_own_agglomeration(run):
    built_in, own = run("own_agglomeration")["results"].values()
    assert own.status == "converged" and own.iterations <= 2 * built_in.iterations
    assert own.cells[1:] == (256, 64)


def test_own_solver(run):
    multigrid, own = run("own_solver")["results"].values()
    assert own.status == "converged" and own.iterations > 3 * multigrid.iterations
    assert own.error_l2 == pytest.approx(multigrid.error_l2, rel=1e-3)

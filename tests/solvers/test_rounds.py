import numpy as np
import pytest

import hhobench
from hhobench import InputError
from hhobench.solvers.fallback import Fallback
from hhobench.solvers.rounds import bulk_marking

CORNER = {"source": 1, "dirichlet": 0}


def test_marking_takes_the_fewest_cells_and_those_that_tie():
    indicators = np.sqrt([1.0, 6, 2, 1])
    marked = [bulk_marking(1e-200 * indicators, share).sum() for share in (0.1, 0.6, 0.61, 0.85)]
    assert marked == [1, 1, 2, 4] and not bulk_marking(np.zeros(3), 0.5).any()


def test_the_loop_is_that_of_a_user_who_marks_by_hand():
    mesh, conductivity = hhobench.load_mesh("lshape:2"), 1.0 + np.arange(12) % 3
    data = {"diffusion": conductivity, "source": "f", "dirichlet": 0}
    result = hhobench.solve(mesh, refinements=4, marking=0.4, fields={"f": conductivity**2}, **data)
    for _ in range(4):
        answer = hhobench.solve(mesh, fields={"f": conductivity**2}, **data)
        mesh = hhobench.refine(mesh, bulk_marking(answer.solution.indicators, 0.4))
    final, taken = result.solution.mesh, conductivity[mesh.origins]
    assert np.array_equal(final.points, mesh.points) and np.array_equal(final.parents, mesh.origins)
    again = hhobench.solve(mesh, diffusion=taken, source=taken**2, dirichlet=0)
    assert result.to_dict()["error_estimate"] == pytest.approx(again.error_estimate, rel=1e-9)


@pytest.mark.parametrize("equation", ["diffusion", "elasticity"])
def test_only_the_counts_that_are_not_reported_start_from_the_last_answer(equation, monkeypatch):
    counts, iterate = [], Fallback.iterate

    def counted(self, rhs, tolerance, limit, guess=None):
        found = iterate(self, rhs, tolerance, limit, guess)
        if guess is not None:
            counts.append((found.iterations, iterate(self, rhs, tolerance, limit).iterations))
        return found

    monkeypatch.setattr(Fallback, "iterate", counted)
    monkeypatch.setattr(hhobench.parameters.Case, "leaves_method_open", False)
    case = {"equation": equation, "solver": "multigrid"}
    result = hhobench.solve("cartesian2d:12", refinements=3, **case)
    assert len(counts) == 2 and all(warm < cold for warm, cold in counts)
    assert result.residual_history == hhobench.solve(result.solution.mesh, **case).residual_history


def test_the_solver_has_no_say_in_the_mesh():
    solvers = [{}, {"preset": "published"}, {"solver": "scipy"}, {"rtol": 1e-2, "solver": "multigrid"}]
    results = [hhobench.solve("cartesian2d:8", refinements=3, **CORNER, **each) for each in solvers]
    assert all(each.status == "converged" for each in results)
    assert all(np.array_equal(each.solution.mesh.points, results[0].solution.mesh.points) for each in results)


def test_a_marking_of_one_is_uniform():
    refined, grid = hhobench.solve("cartesian2d:2", refinements=2, marking=1), hhobench.solve("cartesian2d:8")
    assert refined.error_h1 == pytest.approx(grid.error_h1, rel=1e-4) and refined.dofs[0] == grid.dofs[0]


def test_a_temperature_follows_the_mesh_on_which_it_strains_a_body():
    heat = hhobench.solve("lshape:1", solution="x + 2 * y").solution
    held = {"equation": "elasticity", "dirichlet": {"left": 0}, "source": 0, "refinements": 2}
    given, written = (hhobench.solve("lshape:1", thermal_strain=each, **held) for each in (heat, "x + 2 * y"))
    assert given.cells[0] > 3 and given.error_estimate == pytest.approx(written.error_estimate, rel=1e-6)


def test_a_zero_estimate_ends_the_loop():
    assert hhobench.solve("lshape:1", source=0, dirichlet=0, refinements=250).cells[0] == 3


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"refinements": -1}, "a whole number from 0 to 250"),
        ({"marking": 0}, "above 0 and at most 1"),
        ({"marking": 1.01}, "above 0 and at most 1"),
        ({"refinements": 250, "marking": 1}, "This case needs about"),
        ({"refinements": 1, "diffusion": np.ones(4)}, "4 values for 3 cells"),
    ],
)
def test_bad_input_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        hhobench.solve("lshape:1", **given)

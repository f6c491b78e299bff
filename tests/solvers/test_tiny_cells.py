"""Meshes with cells of 1e-30 at the origin beside cells of size 1, and the sequences that lead to them."""

from functools import cache

import numpy as np
import pytest

import hhobench
from benchmarks.targets.adaptive_figures import SEQUENCES, problem, sequence, summary
from hhobench import InputError
from hhobench.mesh.order import z_order

KELLOGG, LSHAPE = (
    {key: value for key, value in problem(name).items() if key != "mesh"} for name in ("quadrants", "lshape")
)
SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
CORNERS = {2: SQUARE, 3: np.array([(*corner, z) for z in (0, 1) for corner in SQUARE])}


def boxes(d, levels, graded, kept):
    """The corners of the boxes in the ``kept`` orthants of (-1, 1)^d. The first few are halved towards the origin."""
    unit, found = CORNERS[d], []
    rings = [(unit[1:, None] + unit) / 2**level for level in range(1, levels + 1)]
    for index, signs in enumerate(kept):
        found.append(
            (np.concatenate([*rings, unit[None] / 2**levels]) if index < graded else unit[None]) * signs
        )
    return np.concatenate(found)


@cache
def mesh(d=2, levels=100, graded=8, notched=False):
    """Each cell has its own nodes, and lists no hanging one."""
    orthants = [signs for signs in 1 - 2.0 * CORNERS[d] if not (notched and (signs[:2] == (1, -1)).all())]
    corners = boxes(d, levels, graded, orthants)
    return hhobench.mesh_from_arrays(
        corners.reshape(-1, d), np.arange(corners.size // d).reshape(len(corners), -1)
    )


@pytest.mark.parametrize(
    ("d", "graded", "boundary"),
    [(2, 4, 16), (2, 1, 10), (3, 1, 33), pytest.param(3, 8, 96, marks=pytest.mark.slow)],
)
def test_hanging_nodes_are_joined_at_every_scale(d, graded, boundary):
    built = mesh(d, graded=graded)
    assert built.n_cells == 2**d + 100 * graded * (2**d - 1)
    assert np.count_nonzero(built.face_cells[:, 1] < 0) == boundary


def test_points_are_ordered_at_every_scale():
    line = np.outer(2.0 ** -np.arange(120, 0, -1), [1, 1])
    shuffled = np.random.default_rng(0).permutation(np.vstack([line, line[:3]]))
    assert (np.diff(shuffled[z_order(shuffled), 0]) >= 0).all()


@pytest.mark.parametrize("solver", ["auto", "multigrid", "direct"])
def test_kelloggs_problem_is_solved_in_the_tiny_cells_too(solver):
    data = {"diffusion": KELLOGG["diffusion"], "dirichlet": "x + y", "threads": 1}
    result = hhobench.solve(mesh(), solver=solver, **data)
    assert (result.status, result.reason) == ("converged", "")
    assert (result.iterations or 0) <= 15 and result.residual <= 1e-8
    # Away from both ends of the grading, u goes as r^0.1.
    near, far = result.solution(np.outer([2.0**-60, 2.0**-30], [0.7, 0.6]))
    assert np.log2(far / near) / 30 == pytest.approx(0.1, abs=0.003)


def test_an_exact_solution_is_checked_and_integrated_at_every_scale():
    result = hhobench.solve(mesh(), source=0, degree=2, threads=1, **KELLOGG)
    assert (result.status, result.reason, result.errors_limited_by) == ("converged", "", "")
    assert not any("jumps" in note for note in result.notes)
    assert 1 < result.error_estimate / result.error_energy < 6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source": 1e-3}, "source contradicts"),
        ({"solution": LSHAPE["solution"] + " + where(x > -0.5, 1e-4, 0)"}, "jumps"),
        ({"solution": LSHAPE["solution"] + " + 1e-3*abs(x + 0.3)"}, "kink"),
    ],
)
def test_a_singularity_excuses_no_fault_elsewhere(change, message):
    with pytest.raises(InputError, match=message):
        hhobench.setup(mesh(notched=True), threads=1, **(LSHAPE | change))


def test_a_large_cell_may_touch_a_singularity_through_tiny_faces():
    result = hhobench.solve(mesh(graded=1), solution="(x^2 + y^2)^0.25 + abs(x)", threads=1)
    assert (result.status, result.reason) == ("converged", "")


def test_a_point_in_the_notch_is_outside_however_near_the_corner():
    solution = hhobench.solve(mesh(notched=True), source=1, threads=1).solution
    inside, outside = solution([[1e-25, 1e-25], [1e-25, -1e-25]])
    assert 0 < inside < 1e-16 and np.isnan(outside)


def test_a_flux_that_round_off_hides_in_tiny_cells_is_reported():
    result = hhobench.solve(mesh(), source=1, threads=1)
    assert result.status == "converged" and "Round-off leaves an error: the flux" in result.reason
    assert result.solution([0, 0]) == pytest.approx(0.2947, rel=0.02)


@pytest.mark.slow
def test_the_count_stays_flat_in_3d():
    result = hhobench.solve(mesh(3, notched=True), source=1, solver="multigrid", threads=1)
    assert (result.status, result.reason) == ("converged", "") and result.iterations <= 15


@pytest.mark.parametrize(
    ("name", "degree", "unknowns"),
    [
        ("lshape", 0, 2000),
        *(pytest.param("lshape", degree, 20_000, marks=pytest.mark.slow) for degree in (1, 2, 3)),
        *(pytest.param("quadrants", degree, 50_000, marks=pytest.mark.slow) for degree in (1, 2)),
        *(pytest.param(name, 1, 12_000, marks=pytest.mark.slow) for name in ("solid", "flow")),
    ],
)
def test_an_adapted_sequence_has_the_best_rate_a_steady_estimate_and_flat_counts(name, degree, unknowns):
    figures = summary(list(sequence(name, degree, unknowns, SEQUENCES[name][2])))
    assert figures["rate"] >= 0.9 * (degree + 1) / 2
    assert 1 <= figures["least ratio"] <= figures["largest ratio"] <= min(10, 3 * figures["least ratio"])
    assert max(figures["default"], figures["multigrid"]) <= (36 if name == "flow" else 15)


@pytest.mark.slow
def test_ficheras_corner_has_a_rate_that_uniform_cells_cannot_reach():
    """Uniform cells give 2/9, from the edges, and a smooth solution 2/3."""
    figures = summary(list(sequence("fichera", 1, 100_000, 1)))
    assert figures["rate"] > 0.58 and max(figures["default"], figures["multigrid"]) <= 15

"""The tuned smoothers and cycles against a plain version in dense NumPy."""

from itertools import pairwise

import numpy as np
import pytest

import hhobench
from hhobench.linalg import schedule
from hhobench.multigrid.smoothers.patches import PATCHES
from hhobench.runtime.threads import using_threads
from tests.support import dense, shaken


def patch_unknowns(solver, index, kind):
    grid = solver._levels.grids[index]
    patches, offsets = (
        PATCHES[kind](grid.level),
        grid.operator.face_offsets,
    )
    return [
        np.concatenate([np.arange(offsets[face], offsets[face + 1]) for face in patches.faces[start:stop]])
        for start, stop in pairwise(patches.offsets)
    ]


def sweep_order(smoother):
    """The patches, in the order of a forward sweep."""
    return np.argsort(~smoother.half.slots if hasattr(smoother, "half") else smoother.schedule.places())


def plain_smoother(matrix, patches, relaxation, damping):
    """The error propagation of one step before the coarse correction."""
    errors = np.eye(len(matrix))
    for patch in patches:
        seen = errors if relaxation == "multiplicative" else np.eye(len(matrix))
        errors[patch] -= damping * np.linalg.solve(matrix[np.ix_(patch, patch)], matrix[patch] @ seen)
    return errors


def plain_cycle(solver, level, steps, settings):
    """The error propagation I - BA of the cycle from this level down."""
    matrix = solver.matrix(level).toarray()
    if level == solver.levels:
        return np.zeros_like(matrix)
    patches = patch_unknowns(solver, level - 1, settings["smoother"])
    cycle = solver._levels.cycle
    for _ in range(level - 1):
        cycle = cycle.corrections[0].coarse
    if settings["relaxation"] == "multiplicative":
        patches = [patches[each] for each in sweep_order(cycle.smoother)]
    before, after = (
        np.linalg.matrix_power(
            plain_smoother(matrix, order, settings["relaxation"], settings["damping"]), steps
        )
        for order in (patches, patches[::-1])
    )
    if settings["cycle"] == "sawtooth":
        before, after = np.eye(len(matrix)), after @ after
    if settings["cycle"] == "slash":
        before = np.eye(len(matrix))
    below = plain_cycle(solver, level + 1, steps * (2 if settings["cycle"] == "variable-v" else 1), settings)
    below = below @ below if settings["cycle"] == "w" else below
    prolongation = solver.prolongation(level + 1).toarray()
    correction = np.linalg.solve(solver.matrix(level + 1).toarray(), prolongation.T @ matrix)
    return after @ (np.eye(len(matrix)) - prolongation @ (correction - below @ correction)) @ before


CASES = [
    ("voronoi:7", 1, "face", "additive", "v"),
    ("voronoi:7", 1, "vertex", "additive", "variable-v"),
    ("voronoi:7", 0, "face", "multiplicative", "w"),
    ("voronoi:7", 1, "cell", "multiplicative", "v"),
    ("voronoi:7", 2, "face", "multiplicative", "variable-v"),
    ("voronoi:7", 1, "vertex", "multiplicative", "w"),
    ("cartesian3d:5", 0, "edge", "additive", "w"),
    ("cartesian3d:5", 0, "vertex", "multiplicative", "v"),
]


@pytest.mark.parametrize(("spec", "degree", "smoother", "relaxation", "cycle"), CASES)
def test_the_cycle_is_the_plain_one(spec, degree, smoother, relaxation, cycle):
    settings = {"smoother": smoother, "relaxation": relaxation, "cycle": cycle}
    settings["damping"] = 0.15 if relaxation == "additive" else 0.9
    solver = hhobench.setup(
        shaken(spec), degree=degree, preset="published", levels=3, smoothing_steps=2, **settings
    )
    cycle_matrix, matrix = dense(solver.preconditioner()), solver.matrix().toarray()
    np.testing.assert_allclose(cycle_matrix, cycle_matrix.T, atol=1e-12)
    np.testing.assert_allclose(
        np.eye(len(matrix)) - cycle_matrix @ matrix, plain_cycle(solver, 1, 2, settings), atol=1e-9
    )


@pytest.mark.parametrize(
    ("degree", "smoother", "relaxation"),
    [(0, "face", "multiplicative"), (1, "vertex", "multiplicative"), (1, "face", "additive")],
)
@pytest.mark.parametrize("cycle", ["sawtooth", "slash"])
def test_a_one_sided_cycle_is_the_plain_one_and_the_preconditioner_its_v_cycle(
    cycle, degree, smoother, relaxation
):
    settings = {"smoother": smoother, "relaxation": relaxation, "cycle": cycle, "damping": 0.4}
    solver = hhobench.setup(
        shaken("voronoi:7"), degree=degree, preset="published", levels=3, smoothing_steps=2, **settings
    )
    matrix = solver.matrix().toarray()
    identity, images = np.eye(len(matrix)), np.full_like(matrix, np.nan)
    for column, image in zip(matrix, images, strict=True):
        solver._levels.cycle(column, image)
    np.testing.assert_allclose(identity - images.T, plain_cycle(solver, 1, 2, settings), atol=1e-9)
    v_cycle = plain_cycle(solver, 1, 2, settings | {"cycle": "v"})
    np.testing.assert_allclose(identity - dense(solver.preconditioner()) @ matrix, v_cycle, atol=1e-9)


@pytest.mark.parametrize(
    "case",
    [
        {"levels": 2},
        {"neumann": "solution"},
        {"diffusion": "1e4^sin(40*x*y)", "source": 1},
        {"equation": "elasticity"},
        {"equation": "elasticity", "levels": 2},
        {"equation": "stokes"},
    ],
)
@pytest.mark.parametrize("cycle", ["sawtooth", "slash"])
def test_a_one_sided_cycle_can_be_asked_for_on_any_problem(monkeypatch, cycle, case):
    monkeypatch.setattr("hhobench.multigrid.coarsening.geometric._LARGEST_DIRECT", {2: 100})
    one_sided, other = (hhobench.solve("voronoi:24", cycle=each, **case) for each in (cycle, "v"))
    assert one_sided.status == "converged"
    assert one_sided.residual_history != other.residual_history
    assert one_sided.iterations <= 2 * other.iterations


def test_single_precision_barely_changes_the_cycle():
    single, double = (hhobench.setup("voronoi:20", precision=precision) for precision in ("single", "double"))
    first, second = (solver.preconditioner() @ solver.rhs() for solver in (single, double))
    assert 1e-12 < np.linalg.norm(first - second) / np.linalg.norm(second) < 1e-5


@pytest.mark.parametrize(("diffusion", "size"), [(1.0, 1e-60), (1.0, 1e60), (1e-19, 1.0), (1e19, 1e-30)])
def test_single_precision_is_blind_to_the_size_of_matrix_and_vector(diffusion, size):
    plain, other = (
        hhobench.setup("voronoi:20", precision="single", diffusion=each) for each in (1.0, diffusion)
    )
    expected = plain.preconditioner() @ plain.rhs()
    found = other.preconditioner() @ (size * plain.rhs()) * diffusion / size
    assert np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize("krylov", ["cg", "fcg", "none"])
def test_a_tolerance_below_the_range_of_single_precision_stalls_at_round_off(krylov):
    result = hhobench.solve("voronoi:20", precision="single", krylov=krylov, rtol=1e-60)
    assert result.status == "not_converged"
    assert "round-off" in result.reason
    assert result.residual < 1e-12


@pytest.mark.parametrize(
    ("smoother", "degree"), [("face", 0), ("face", 1), ("face", 2), ("face", 5), ("cell", 1)]
)
def test_threaded_sweeps_are_sor_in_the_schedule_s_order(monkeypatch, smoother, degree):
    monkeypatch.setattr(schedule, "_ENTRIES_PER_CHUNK", 100)
    monkeypatch.setattr(schedule, "_ROWS_PER_CHUNK", 8)
    solver = hhobench.setup("voronoi:16", degree=degree, smoother=smoother, damping=1.2, precision="double")
    sweeps, matrix, rhs = solver._levels.cycle.smoother, solver.matrix(), solver.rhs()
    assert len(sweeps.schedule.bounds) > 64
    assert sweeps.schedule.threads >= 4
    patches = patch_unknowns(solver, 0, smoother)
    order = [patches[each] for each in sweep_order(sweeps)]
    expected, (x, residual) = np.zeros_like(rhs), np.full((2, len(rhs)), np.nan)
    rows = matrix.toarray()

    def relax(patches):
        for patch in patches:
            expected[patch] += 1.2 * np.linalg.solve(
                rows[np.ix_(patch, patch)], rhs[patch] - rows[patch] @ expected
            )

    with using_threads(4):
        sweeps.presmooth(rhs, x, residual, 3)
        relax(3 * order)
        np.testing.assert_allclose(residual, rhs - rows @ expected, atol=1e-12)
        sweeps.postsmooth(rhs, x, 2)
        relax(2 * order[::-1])
    np.testing.assert_allclose(x, expected, atol=1e-13)


@pytest.mark.parametrize(
    ("spec", "preset"), [("voronoi:120", "fast"), ("cartesian3d:20", "fast"), ("reptile:6", "published")]
)
def test_the_answer_does_not_depend_on_the_threads(spec, preset):
    one, *others = (hhobench.solve(spec, preset=preset, threads=threads) for threads in (1, 2, 5))
    for other in others:
        assert (other.residual_history, other.error_l2) == (one.residual_history, one.error_l2)
        np.testing.assert_array_equal(other.solution.unknowns, one.solution.unknowns)

"""The cell space and the vertex space, and the cycles on them."""

import numpy as np
import pytest

import hhobench
from hhobench.discretisation.data import project_on_faces
from hhobench.errors import NotApplicable
from hhobench.multigrid.coarsening.auxiliary.levels import build_vertex_levels
from hhobench.multigrid.coarsening.auxiliary.vertex_space import vertex_space
from tests.support import dense, shaken

ROUGH = "1e4^sin(900*x*x + 7001*y)"
PLATES = np.diag([1, 1, 1e-4])


def projected(solver, function):
    level, operator = solver._finest.level, solver._finest.operator
    out, faces = np.zeros(len(solver.rhs())), np.arange(level.n_free)
    project_on_faces(level, operator.scheme, operator.face_offsets, faces, lambda x, _n, _f: function(x), out)
    return out


def test_the_cell_space_has_the_finite_volume_matrix():
    values = np.array([1.0, 4.0, 12.0])
    solver = hhobench.setup("box:3x1:3x2", diffusion=values, dirichlet={"left": 0}, coarse_space="cell")
    first, second = 2 * 2 * 1 * 4 / (1 + 4), 2 * 2 * 4 * 12 / (4 + 12)
    expected = [[4 + first, -first, 0], [-first, first + second, -second], [0, -second, second]]
    np.testing.assert_allclose(solver.matrix(2).toarray(), expected)
    # A face between two cells takes their mean, weighted by conductance.
    on_faces = solver.prolongation(2) @ np.array([1.0, 0.0, 0.0])
    np.testing.assert_allclose(np.sort(on_faces)[::-1][:4], [1, 1, np.sqrt(2) / 5, 0], atol=1e-15)


@pytest.mark.parametrize("degree", [1, 2])
def test_plates_get_the_legendre_polynomials_across_them(degree):
    solver = hhobench.setup("box:3x3x1:1x1x1", degree=degree, diffusion=PLATES, dirichlet={"left": 0})
    prolongation, matrix = solver.prolongation(2).toarray(), solver.matrix(2).toarray()
    assert prolongation.shape[1] == 9 * (degree + 1)
    for mode in range(degree + 1):
        legendre = np.sqrt(2 * mode + 1) * np.polynomial.Legendre.basis(mode, domain=[0, 1])
        upright = mode < degree  # The last mode leaves the faces' means alone, and so the top and the bottom.
        expected = projected(
            solver, lambda x, p=legendre, all_faces=upright: p(x[2]) * (all_faces or x[2] % 1 > 0)
        )
        unknowns = slice(9 * mode, 9 * mode + 9)
        np.testing.assert_allclose(prolongation[:, unknowns].sum(axis=1), expected, atol=1e-12)
        # Within the plate every mode has the constants' matrix, but for the weak conduction across it.
        np.testing.assert_allclose(matrix[unknowns, unknowns], matrix[:9, :9], atol=1e-3)


@pytest.mark.parametrize(
    "mesh", ["random-voronoi2d:40", "random-voronoi3d:20", shaken("cartesian3d:3")], ids=range(3)
)
def test_the_vertex_space_holds_linear_functions_and_has_the_galerkin_matrix(mesh):
    solver = hhobench.setup(mesh, diffusion=ROUGH, source=0, neumann=0, coarse_space="cell-vertex")
    level, vertices = solver._finest.level, build_vertex_levels(*solver._finest[:3])
    prolongation, slope = vertices.prolongations[0].to_scipy(), np.array([0.3, -0.7, 0.5])[: level.dimension]
    values = 1 + vertex_space(level, solver._finest.operator)[2] @ slope
    np.testing.assert_allclose(prolongation @ values, projected(solver, lambda x: 1 + slope @ x), atol=1e-12)
    expected = (prolongation.T @ solver.matrix() @ prolongation).toarray()
    differing = ~np.isclose(vertices.matrices[0].to_scipy().toarray(), expected, atol=1e-12 * expected.max())
    assert (
        differing.sum() == differing.trace() == 1
    )  # the pin, since no Dirichlet boundary fixes the constant


@pytest.mark.parametrize(
    "settings",
    [
        {"coarse_space": "cell", "smoother": "auto"},
        {"coarse_space": "cell", "smoother": "incomplete-cholesky", "cycle": "w"},
        {"coarse_space": "cell-vertex", "smoother": "incomplete-cholesky", "smoothing_steps": 3},
        {"coarse_space": "constant", "smoother": "incomplete-cholesky"},
    ],
)
def test_the_cycle_is_symmetric_and_positive(settings):
    solver = hhobench.setup("voronoi:21", degree=0, diffusion=ROUGH, precision="double", **settings)
    assert solver.levels >= (3 if "cell" in settings["coarse_space"] else 2)
    root = np.linalg.cholesky(solver.matrix().toarray())
    cycle = root.T @ dense(solver.preconditioner()) @ root
    np.testing.assert_allclose(cycle, cycle.T, atol=1e-8)
    assert np.linalg.eigvalsh(cycle)[0] > 0


@pytest.mark.parametrize(
    ("mesh", "diffusion", "chosen"),
    [
        ("cartesian2d:300", ROUGH, ("cell", "auto")),
        ("cartesian3d:24", PLATES, ("cell", "incomplete-cholesky")),
        ("voronoi:150", [[50.5, 49.5], [49.5, 50.5]], ("vertex", "incomplete-cholesky")),
        (
            "cartesian3d:12",
            [[50.5, 49.5, 0], [49.5, 50.5, 0], [0, 0, 1]],
            ("cell-vertex", "incomplete-cholesky"),
        ),
    ],
)
def test_the_settings_name_the_choice_and_repeat_it_on_any_threads(mesh, diffusion, chosen):
    first = hhobench.solve(mesh, diffusion=diffusion, source=1, threads=1)
    assert (first.settings["coarse_space"], first.settings["smoother"]) == chosen
    for threads in (2, 5):
        again = hhobench.solve(mesh, diffusion=diffusion, source=1, threads=threads, **first.settings)
        assert (again.settings, again.residual_history) == (first.settings, first.residual_history)
        np.testing.assert_array_equal(again.solution.unknowns, first.solution.unknowns)


@pytest.mark.parametrize(
    "given",
    [
        {"levels": 2},
        {"agglomeration": "auto"},
        {"prolongation": "cell"},
        {"coarse_degree": 0},
        {"diagnostics": True},
    ],
)
def test_a_parameter_of_agglomerated_levels_keeps_them(given):
    settings = hhobench.solve("cartesian2d:8", diffusion="1 + 99*(x < 0.5)", source=1, **given).settings
    assert settings["coarse_space"] in ("constant", "polynomial") and settings["agglomeration"] == "auto"


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"coarse_space": "cell", "agglomeration": "metis"}, "agglomeration 'metis' belongs to agglomerated"),
        ({"coarse_space": "constant", "prolongation": "algebraic"}, "coarse_space 'constant' belongs"),
        ({"coarse_space": "cell", "vertex_cycles": 2}, "vertex_cycles is for"),
        ({"smoother": "face", "drop_tolerance": 0.1}, "drop_tolerance is for"),
        ({"smoother": "incomplete-cholesky", "relaxation": "additive"}, "is multiplicative"),
        ({"coarse_space": "cell", "levels": 3}, "it has 2, of 224, 64 unknowns"),
    ],
)
def test_impossible_combinations_are_named(given, words):
    with pytest.raises(NotApplicable, match=words):
        hhobench.solve("cartesian2d:8", **given)


def test_the_levels_can_be_read_and_cut_short():
    solver = hhobench.setup("cartesian2d:80", diffusion=ROUGH, source=1, levels="auto")
    result = solver.solve()
    assert result.dofs == tuple(solver.matrix(level + 1).shape[0] for level in range(solver.levels))
    assert len(repr(solver).splitlines()) == 1 + solver.levels == 2 + len(solver.agglomerates)
    prolongation = solver.prolongation(3)
    galerkin = prolongation.T @ solver.matrix(2) @ prolongation
    assert abs(solver.matrix(3) - galerkin).max() < 1e-12 * galerkin.max()
    for labels, count in zip(result.solution.agglomerates, result.cells[1:], strict=True):
        assert len(labels) == 6400 and count <= len(set(labels)) <= count + 1
    for levels, coarsest in ((2, "multigrid"), (3, "direct")):
        short = hhobench.solve(
            "cartesian2d:80", diffusion=ROUGH, source=1, coarse_space="cell", levels=levels
        )
        assert (short.dofs, short.coarse_solver) == (result.dofs[:levels], coarsest)
        assert short.iterations <= result.iterations


def test_a_large_level_without_strong_couplings_is_only_smoothed():
    result = hhobench.solve("box:80x80x1:1x1x0.001", degree=0, source=1, coarse_space="cell")
    assert (result.dofs[1:], result.coarse_solver) == ((6400,), "smoother")
    assert result.status == "converged" and result.iterations <= 10


@pytest.mark.parametrize("space", ["cell", "cell-vertex"])
@pytest.mark.parametrize(
    "mesh", ["cartesian2d:1", "cartesian2d:2", "cartesian3d:2", "reptile:1", "voronoi:25"]
)
@pytest.mark.parametrize(
    "data",
    [{}, {"neumann": "x > -1"}, {"dirichlet": {"left": "2*x + y"}, "neumann": {"right": 2}}],
    ids=range(3),
)
def test_tiny_meshes_and_floating_parts(space, mesh, data):
    for degree in (0, 1):
        case = {"degree": degree, "solution": "2*x + y", "coarse_space": space, "drop_tolerance": 0.1, **data}
        result = hhobench.solve(mesh, **case)
        assert result.status == "converged" and result.iterations <= 15 and result.error_h1 < 1e-6

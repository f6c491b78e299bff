from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy.special import j0, j1

import hhobench
from hhobench.equations.diffusion.coefficient import cell_diffusion
from hhobench.equations.diffusion.problem import make_problem
from hhobench.equations.diffusion.varying import Materials
from hhobench.errors import InputError
from hhobench.mesh.load import load_mesh
from hhobench.problem.boundary import divide_boundary
from hhobench.problem.conditions import is_all_dirichlet
from hhobench.problem.shapes import Shapes
from tests.support import finest_of

SQUARE = load_mesh("cartesian2d:4")
POINTS, CELLS = Shapes(SQUARE).samples
x, y = POINTS


def problem(mesh=SQUARE, diffusion=None, **given):
    tensors = cell_diffusion(mesh, diffusion, Shapes(mesh).cells.centres.T)
    return make_problem(mesh, tensors, given, Materials())


def faces_of(*tags, mesh=SQUARE):
    return sorted(face for tag in tags for face in mesh.face_tags[tag])


@pytest.mark.parametrize("name", ["reptile:1", "random-voronoi3d:20"])
def test_shapes_agree_with_the_discretisation(name):
    mesh = load_mesh(name)
    level, shapes = finest_of(mesh)[0], Shapes(mesh)
    np.testing.assert_allclose(shapes.cells.centres.T[level.mesh_cells], level.centres[:, : mesh.dimension])
    np.testing.assert_allclose(shapes.faces.areas[level.mesh_faces], level.areas)


@pytest.mark.parametrize(
    ("dirichlet", "neumann", "expected"),
    [
        (None, None, ""),
        ("sin(x)", None, ""),
        ("1*(y == 1)", None, ""),
        ("solution", None, ""),
        (None, 0, "left right bottom top"),
        (None, "solution", "left right bottom top"),
        (None, "Right", "right"),
        (None, "right, top", "right top"),
        (None, ["right", "y == 0"], "right bottom"),
        (None, "x > 0.999 or y >= 1", "right top"),
        (None, {"x == 1": "y", "right": "y"}, "right"),
        (1, {"top": 2}, "top"),
        ("left", None, "right bottom top"),
        ("x < 1", None, "right"),
        ({"left": 0, "right": 1}, None, "bottom top"),
        ({"left": 0, "default": 1}, None, ""),
        ({"left": 0}, {"right": 1}, "right bottom top"),
        ({"left": 0}, 3, "right bottom top"),
    ],
)
def test_kinds_of_boundary(dirichlet, neumann, expected):
    flags = divide_boundary(Shapes(SQUARE), dirichlet, neumann).neumann
    assert np.flatnonzero(flags).tolist() == faces_of(*expected.split())
    assert not (flags.any() and is_all_dirichlet(dirichlet=dirichlet, neumann=neumann))


@pytest.mark.parametrize(("scale", "shift", "noise"), [(1e-6, 0, 1e-7), (1e6, 0, 1e-12), (0.3, 1e6, 0)])
def test_equality_is_relative_to_the_mesh(scale, shift, noise):
    shaken = SQUARE.points + noise * np.random.default_rng(0).uniform(-1, 1, SQUARE.points.shape)
    mesh = replace(SQUARE, points=shaken * scale + shift)
    for condition in (f"x == {scale + shift}", f"1e9*x >= 1e9*{scale + shift}"):
        flags = divide_boundary(Shapes(mesh), None, condition).neumann
        assert np.flatnonzero(flags).tolist() == faces_of("right")


def test_equality_finds_a_curved_boundary():
    radius, angle = 1 + SQUARE.points[:, 0], SQUARE.points[:, 1]
    mesh = replace(SQUARE, points=(radius * np.array([np.cos(angle), np.sin(angle)])).T)
    for condition in ("x^2 + y^2 == 4", "hypot(x, y) == 2"):
        flags = divide_boundary(Shapes(mesh), None, condition).neumann
        assert np.flatnonzero(flags).tolist() == faces_of("right")


def test_data_go_to_their_places_and_the_rest_is_zero():
    made = problem(source={"x < 0.5": "y"}, dirichlet={"left": 2, "top": "x"}, neumann={"right": np.add})
    faces = np.array([SQUARE.face_tags[tag][0] for tag in ("left", "top", "right", "bottom")])
    points = np.array([[0, 0.1, 1, 0.1], [0.1, 1, 0.1, 0]])
    assert made.exact is None
    assert made.dirichlet(points[:, :2], faces[:2]).tolist() == [[2, 0.1]]
    assert made.flux(points[:, 2:], np.eye(2), faces[2:]).tolist() == [[1.1, 0]]
    np.testing.assert_array_equal(made.source(POINTS, CELLS)[0], y * (x < 0.5))


def test_equality_in_data_allows_for_round_off():
    made, points = problem(dirichlet="where(y == 1, 5, 0)"), np.array([[0.1, 0], [1 - 2e-16, 0.999]])
    assert made.dirichlet(points, np.array(faces_of("top")[:2])).tolist() == [[5, 0]]


def test_notes_say_what_may_not_be_meant():
    inner = np.flatnonzero(SQUARE.face_cells[:, 1] >= 0)[:3]
    tags = {"wall": np.append(inner, faces_of("left")), "E": np.array(faces_of("right")), "cut": inner}
    mesh = replace(SQUARE, face_tags=tags)
    rest, ignored = problem(mesh, dirichlet={"wall": 1}).notes
    assert "Neumann condition with no flux" in rest and "12 boundary faces" in rest
    assert "3 faces of that tag inside the mesh" in ignored
    assert "Dirichlet condition with u = 0" in problem(neumann={"top": 1}).notes[0]
    assert "read as a value" in problem(mesh, dirichlet="E").notes[0]
    assert "not used" in problem(dirichlet=1, neumann={"x > -1": 0}).notes[0]
    assert problem().notes == problem(dirichlet=1, neumann={"top": 0}).notes == ()
    with pytest.raises(InputError, match="matches no boundary faces"):
        problem(mesh, dirichlet={"cut": 1})


@pytest.mark.parametrize(
    ("sides", "corner", "unit"), [((1, 1), 0, 1), ((2, 1), -1, 1), ((5e-6, 1e-6), 1e-3, 5e-6)]
)
def test_the_default_solution(sides, corner, unit):
    sides = np.array(sides)[:, None]
    made, t = problem(replace(SQUARE, points=SQUARE.points * sides.T + corner)), POINTS * sides / unit
    expected = np.prod(np.sin(2 * np.pi * t) * t * (t - sides / unit), axis=0)
    np.testing.assert_allclose(made.solution.value(POINTS * sides + corner, CELLS)[0], expected, atol=1e-13)


def _in_place(x, y):
    u = np.exp(x)
    y *= 2
    u *= np.sin(y)
    return u


@pytest.mark.parametrize(
    "solution",
    ["exp(x)*sin(2*y)", sympy.sympify("exp(x)*sin(2*y)"), lambda x, y: np.exp(x) * np.sin(2 * y), _in_place],
)
def test_the_source_follows_from_the_solution(solution):
    made = problem(solution=solution, diffusion=[[2, 1], [1, 3]])
    u, u_y = np.exp(x) * np.sin(2 * y), 2 * np.exp(x) * np.cos(2 * y)
    np.testing.assert_allclose(made.solution.gradient(POINTS, CELLS), [u, u_y], rtol=0, atol=1e-14)
    np.testing.assert_allclose(made.source(POINTS, CELLS)[0], -(2 * u + 2 * u_y - 12 * u), atol=1e-13)
    assert made.notes == ()


def test_a_function_that_cannot_be_traced_is_differenced():
    made = problem(solution=lambda x, y: j0(5 * x) * y, diffusion=[[1, 0.5], [0.5, 1]])
    expected = 25 * (j0(5 * x) - j1(5 * x) / (5 * x)) * y + 5 * j1(5 * x)
    np.testing.assert_allclose(made.source(POINTS, CELLS)[0], expected, atol=1e-8)
    assert "differentiated numerically" in made.notes[0]


def test_a_trace_that_differs_from_the_function_is_not_used():
    made = problem(solution=lambda x, y: x * x if isinstance(x, np.ndarray) else x)
    np.testing.assert_allclose(made.source(POINTS, CELLS)[0], -2, rtol=1e-9)


@pytest.mark.parametrize(
    "given",
    [
        {"solution": "sin(pi*x)*sin(pi*y)", "source": "2*pi^2*sin(pi*x)*sin(pi*y)", "dirichlet": 0},
        {"solution": "sin(4*pi*x)*sin(4*pi*y)", "dirichlet": 0},
        {"solution": "exp(x)*sin(y)", "source": 0},
        {"solution": "x", "diffusion": 3, "neumann": {"left": -3, "top": 0}},
        {"solution": 1, "source": 0, "dirichlet": 1},
        {"solution": "abs(x - 0.3)^3"},
        {"solution": "max(0, 0.1 - (x - 0.4)^2 - (y - 0.6)^2)^2"},
        {"solution": "hypot(x, y)^0.1*sin(0.1*atan2(y, x))"},
        {"solution": "log(hypot(x + 0.01, y - 0.3))"},
        {"solution": "x*log(x) + (1 - cos(y))/y^2"},
        {"solution": "atan(100*(hypot(x + 0.05, y + 0.05) - 0.7)) + 1/(1 + x^2)"},
        {"solution": "where(x < 0.5, x, 0.45 + x/10)", "diffusion": "1 + 9*(x > 0.5)"},
    ],
)
def test_true_solutions_pass_without_remark(given):
    assert [note for note in problem(**given).notes if "none was given" not in note] == []


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"dirichlet": 0, "neumann": 0}, "both claim the whole boundary"),
        ({"dirichlet": {"left": 0}, "neumann": {"x < 0.1": 0}}, "both claim 4 boundary faces"),
        ({"dirichlet": {"left": 0, "x == 0": 1}}, "both claim 4 boundary faces"),
        ({"dirichlet": {"default": 0}, "neumann": 1}, "both claim all that is left"),
        ({"neumann": "rihgt"}, "no boundary face tag 'rihgt'. Did you mean 'right'"),
        ({"neumann": {7: 0}}, "no boundary face tag '7'"),
        ({"neumann": "x == 0.3"}, "matches no boundary faces"),
        ({"neumann": {"(x > 1) + 1": 0}}, "true or false"),
        ({"neumann": {"top": "solution"}, "source": 1}, "no solution is given"),
        ({"source": [1, 2]}, "source must be a number"),
        ({"solution": "x^2", "source": 2}, "source contradicts solution.* is 2, and the solution gives -2"),
        ({"solution": "x", "source": "1e-5*(x > 0.9)"}, "source contradicts"),
        ({"solution": "x", "source": -1, "diffusion": "1 + x"}, "K is constant in each cell"),
        ({"solution": "x", "dirichlet": 0}, "dirichlet contradicts"),
        ({"solution": "1e-12*x", "dirichlet": "1e-12*(x + sin(8*pi*y))"}, "dirichlet contradicts"),
        ({"solution": "x", "neumann": {"left": 1}}, r"neumann\['left'\] contradicts"),
        ({"solution": {"x < 0.5": "x"}}, "no entry for 8 cells"),
        ({"solution": {"x < 0.5": "x", "default": "2*x"}}, r"jumps from 0.5 to 1 across the face at \(0.5,"),
        ({"solution": "floor(2*y)"}, "jumps from 0 to 1"),
        ({"solution": "atan2(y - 0.5, x - 0.5)"}, "jumps from"),
        ({"solution": "atan(y/(x - 0.3))"}, "is not continuous"),
        ({"solution": "x > 0.3"}, r"is not continuous at \(0.3,"),
        ({"solution": "abs(x - 0.3)"}, r"has a kink at \(0.3,"),
        ({"solution": "min(x, y)"}, "has a kink"),
        ({"solution": "sqrt((x - 0.3)^2)"}, "has a kink"),
        ({"solution": "max(0, 0.03 - hypot(x - 0.37, y - 0.37))"}, "has a kink"),
        ({"solution": lambda x, y: np.maximum(x, 0.3)}, "has a kink"),
        ({"solution": lambda x, y: np.interp(x, [0, 0.3, 1], [0, 1, 0])}, "cannot be differentiated"),
        ({"solution": "log(x^2 + y^2)"}, r"not finite at \(0, 0\)"),
        ({"solution": "log(hypot(x - 0.33, y - 0.41))"}, r"not finite at \(0.33, 0.41\)"),
        ({"solution": "1/hypot(x - 0.33, y - 0.41)"}, r"not finite at \(0.33, 0.41\)"),
        ({"solution": "1/(x - 0.5)"}, "not finite"),
        ({"solution": "sqrt(x - 0.3)"}, "not finite"),
    ],
)
def test_refusals(given, cause):
    with pytest.raises(InputError, match=cause):
        problem(**given)


@pytest.mark.parametrize("name", ["cartesian2d:80", "cartesian3d:4"])
def test_kinks_are_found_on_fine_meshes_and_in_3d(name):
    mesh = load_mesh(name)
    made = problem(mesh, solution="abs(x - 0.5)")
    on_the_kink = np.abs(Shapes(mesh).faces.centres[0] - 0.5) < 1e-9
    np.testing.assert_array_equal(made.flux_faces, on_the_kink)
    assert "flux of the solution jumps" in made.notes[0]
    with pytest.raises(InputError, match="has a kink"):
        problem(mesh, solution="abs(x - 0.503)")


def test_values_that_are_not_finite_name_a_point():
    with pytest.raises(InputError, match=r"source is not finite at \(0.25, 0.5\)"):
        problem(source="log(x - 0.5)").source(np.array([[0.75, 0.25], [0.5, 0.5]]), np.array([7, 5]))


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("name", ["reptile:1", "random-voronoi3d:20"])
def test_the_shorter_rule_for_a_constant_source_is_exact(name, degree):
    constant, pointwise = (
        hhobench.setup(name, degree=degree, source=source, levels=1).rhs()
        for source in (3.0, "3 + 1e-300 * x")
    )
    np.testing.assert_allclose(constant, pointwise, atol=1e-13 * np.abs(pointwise).max())


def test_only_a_source_without_coordinates_counts_as_constant_in_cells():
    assert problem(source="2 * pi").has_cellwise_source
    assert not problem(source="x > 0.3").has_cellwise_source
    assert not problem(source=lambda *x: x[0]).has_cellwise_source

"""Pressures, and displacements or velocities that are fixed in some directions only."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hhobench
from hhobench import InputError
from tests.support import shaken, simplices

ELASTIC, STOKES = {"equation": "elasticity"}, {"equation": "stokes"}
ENDS = {"left": {"tangential": 0}, "right": {"tangential": 0}}
TURN = Rotation.from_rotvec([0.3, -0.4, 0.5]).as_matrix()


def fixing(axis, value, dimension):
    return [value if each == axis else "free" for each in range(dimension)]


def turned(name):
    """The mesh, and the matrix that has turned it."""
    mesh = hhobench.load_mesh(name)
    turn = TURN if mesh.dimension == 3 else Rotation.from_rotvec([0, 0, 0.5]).as_matrix()[:2, :2]
    return replace(mesh, points=mesh.points @ turn.T, family=""), turn


@pytest.mark.parametrize(
    ("name", "degree", "poisson"),
    [
        ("voronoi:5", 0, 0.3),
        ("voronoi:5", 2, 0.5),
        ("cartesian3d:2", 0, 0.4999),
        ("random-voronoi3d:20", 1, 0.3),
    ],
)
def test_a_tensile_test_has_the_uniform_stress_and_its_force(name, degree, poisson):
    d = hhobench.load_mesh(name).dimension
    grips = {"left": fixing(0, 0, d), "right": fixing(0, 1e-3, d)}
    result = hhobench.solve(
        name, **ELASTIC, degree=degree, young=2e11, poisson=poisson, dirichlet=grips, rtol=1e-12
    )
    stress, across = (2e8, poisson) if d == 3 else (2e8 / (1 - poisson**2), poisson / (1 - poisson))
    points = np.random.default_rng(0).uniform(size=(9, d))
    expected = np.zeros((9, d, d))
    expected[:, 0, 0] = stress
    np.testing.assert_allclose(result.solution.stress(points), expected, atol=1e-9 * stress)
    # The specimen may slide and turn on its grips, and the answer does neither.
    moved = 1e-3 * np.column_stack([points[:, 0], -across * (points[:, 1:] - 0.5)])
    np.testing.assert_allclose(result.solution(points), moved, atol=1e-12)
    for tag, sign in (("left", -1), ("right", 1), ("top", 0)):
        assert result.boundary_force[tag] == pytest.approx(sign * expected[0, 0], abs=1e-9 * stress)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("name", ["voronoi:4", "cartesian3d:2"])
def test_any_uniform_strain_is_exact_with_any_directions_fixed_on_tilted_faces(name, degree):
    mesh, _ = turned(name)
    d = mesh.dimension
    slopes = np.random.default_rng(1).uniform(-1, 1, (d, d))
    stress = slopes + slopes.T + np.trace(slopes) * np.eye(d)
    u = ["7" + "".join(f" + {a}*{x}" for a, x in zip(row, "xyz", strict=False)) for row in slopes]
    traction = [" + ".join(f"{a}*n{x}" for a, x in zip(row, "xyz", strict=False)) for row in stress]
    dirichlet = {
        "left": fixing(0, u[0], d),
        "right": ["free", *u[1:]],
        "bottom": {"normal": " + ".join(f"({each})*n{x}" for each, x in zip(u, "xyz", strict=False))},
        "top": {"tangential": u},
    }
    neumann = dict.fromkeys([*dirichlet, "default"], traction)
    case = ELASTIC | {
        "lame_mu": 1,
        "lame_lambda": 1,
        "degree": degree,
        "dirichlet": dirichlet,
        "neumann": neumann,
    }
    result = hhobench.solve(mesh, **case, rtol=1e-12)
    np.testing.assert_allclose(result.solution(mesh.points), 7 + mesh.points @ slopes.T, atol=1e-9)
    np.testing.assert_allclose(np.sum([*result.boundary_force.values()], axis=0), 0, atol=1e-9)
    assert sum("That part has no effect" in note for note in result.notes) == 1
    assert hhobench.solve(mesh, **case, solution=u).error_h1 < 1e-7


@pytest.mark.parametrize(("name", "solver"), [("voronoi:12", "multigrid"), ("cartesian2d:3", "scipy")])
def test_a_pressure_drop_drives_a_twelfth_through_the_channel(name, solver):
    mesh, turn = turned(name)
    result = hhobench.solve(
        mesh,
        **STOKES,
        solver=solver,
        dirichlet=ENDS | {"default": 0},
        neumann={"left": {"pressure": 1e5 + 1}, "right": {"pressure": 1e5}},
    )
    assert not [note for note in result.notes if "zero mean" in note]
    assert [result.boundary_flux[end] for end in ENDS] == pytest.approx([-1 / 12, 1 / 12], rel=1e-6)
    assert result.solution.pressure(turn @ [0.25, 0.4]) == pytest.approx(1e5 + 0.75, abs=1e-5)
    assert result.boundary_force["top"] @ turn == pytest.approx([-0.5, -1e5 - 0.5], abs=1e-5)


@pytest.mark.parametrize(
    "walls",
    [
        {"left": {"normal": -2}, "right": {"normal": 2}, "default": "slip"},
        {"left": [2, "free"], "right": [2, 0], "default": ["free", 0]},
    ],
)
def test_a_domain_is_closed_if_its_normal_flow_is_given_all_round(walls):
    result = hhobench.solve("voronoi:5", **STOKES, dirichlet=walls, source=[0, -1])
    assert "zero mean" in result.notes[0]
    assert result.solution([0.3, 0.2]) == pytest.approx([2, 0], abs=1e-7)
    assert result.solution.pressure([0.3, 0.2]) == pytest.approx(0.3, abs=1e-6)
    assert result.boundary_flux == pytest.approx({"left": -2, "right": 2, "top": 0, "bottom": 0}, abs=1e-14)
    with pytest.raises(InputError, match="net flux of 1 into it"):
        hhobench.solve("voronoi:5", **STOKES, dirichlet=walls | {"right": {"normal": 1}})


def test_a_piston_compresses_a_closed_nearly_incompressible_body():
    walls = {"top": {"normal": -1e-3}, "default": "slip"}
    result = hhobench.solve("voronoi:5", **ELASTIC, lame_mu=1, lame_lambda=1e9, dirichlet=walls)
    assert result.boundary_force["top"] == pytest.approx([0, -1e6 - 2e-3], abs=1e-6)


@pytest.mark.parametrize("mesh", ["reptile:2", shaken("cartesian3d:2", 0.3)], ids=["polygons", "warped"])
def test_a_free_body_under_pressure_is_balanced_and_shrinks_evenly(mesh):
    result = hhobench.solve(mesh, **ELASTIC, degree=0, neumann={"pressure": 3}, rtol=1e-12)
    points = result.solution.mesh.points
    assert np.abs(result.solution.stress(points) + 3 * np.eye(points.shape[1])).max() < 1e-8


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("equation", ["elasticity", "stokes"])
def test_the_orders_are_those_of_full_dirichlet_data(equation, degree):
    dirichlet = {
        "left": ["solution", "free"],
        "right": ["free", "solution"],
        "bottom": {"normal": "solution"},
        "top": {"tangential": "solution"},
    }
    coarse, fine = (
        hhobench.solve(
            turned(f"cartesian2d:{n}")[0],
            equation=equation,
            degree=degree,
            dirichlet=dirichlet,
            solution="[sin(2*x)*cos(2*y), -cos(2*x)*sin(2*y)]",
        )
        for n in (8, 16)
    )
    assert np.log2(coarse.error_l2 / fine.error_l2) > degree + 1.8
    assert np.log2(coarse.error_h1 / fine.error_h1) > degree + 0.9


@pytest.mark.parametrize(
    ("dirichlet", "count"),
    [
        ({"left": [0, "free", "free"]}, 3),
        ({"left": ["free", 0, "free"]}, 4),
        ({"left": {"tangential": 0}}, 3),
        (ENDS, 1),
        ([0, "free", "free"], 3),
        ({"left": [0, "free", "free"], "right": ["free", 0, 0]}, 0),
    ],
)
def test_the_motions_that_stay_free_are_the_null_space(dirichlet, count):
    solver = hhobench.setup("cartesian3d:2", **ELASTIC, degree=0, dirichlet=dirichlet, source=0)
    values = np.linalg.eigvalsh(solver.matrix().toarray())
    assert np.count_nonzero(values < 1e-12 * values[-1]) == count and values[count] > 1e-4 * values[-1]
    assert any("without rigid motion" in note for note in solver.solve().notes) == (count > 0)


def test_a_stiff_body_that_is_carried_far_keeps_its_small_force():
    grips = {"left": [1e3, "free"], "right": [1e3 + 2**-20, "free"], "bottom": ["free", -50]}
    young = {"x < 0.5": 1e10, "default": 1}
    result = hhobench.solve("cartesian2d:8", **ELASTIC, young=young, poisson=0, dirichlet=grips)
    assert result.boundary_force["left"][0] == pytest.approx(-(2**-19), rel=1e-6)


def test_a_set_up_takes_new_values_but_not_new_directions():
    solver = hhobench.setup(
        "cartesian2d:3", **ELASTIC, poisson=0, dirichlet={"left": 0, "right": [1, "free"]}
    )
    result = solver.solve(dirichlet={"left": 0, "right": [3, "free"]})
    assert result.boundary_force["right"] == pytest.approx([3, 0], abs=1e-6)
    with pytest.raises(InputError, match="changes the matrix"):
        solver.solve(dirichlet={"left": 0, "right": ["free", 3]})


def test_neumann_loads_the_free_directions_where_it_names_them_or_holds_nowhere_else():
    case = STOKES | {"mesh": "cartesian2d:2", "dirichlet": ENDS | {"top": 0, "bottom": 0}}
    assert hhobench.solve(**case, neumann={"pressure": "1 - x"}).boundary_flux["right"] == pytest.approx(
        1 / 12
    )
    case["dirichlet"] = ENDS | {"bottom": 0}
    assert any("does not load the free" in note for note in hhobench.solve(**case, neumann=[1, 0]).notes)


def test_a_slip_wall_takes_a_load_only_by_name():
    case = STOKES | {"mesh": "cartesian2d:2", "dirichlet": {"top": "slip", "default": 0}}
    assert hhobench.solve(**case, neumann={"top": [1, 0]}).solution([0.5, 0.99])[0] > 0.05
    case["dirichlet"] = {"top": "slip", "x*(1 - x)*y == 0": 0}
    result = hhobench.solve(**case, neumann=[1, 0])
    assert not result.solution([0.5, 0.99]).any() and "neumann is not used" in result.notes[0]


def test_a_plain_part_holds_where_neumann_does_not_or_else_everywhere():
    case = STOKES | {"mesh": "annulus:3", "degree": 2, "dirichlet": {"tangential": 0}}
    result = hhobench.solve(**case, neumann={"inner": {"pressure": 1}, "outer": 0})
    # The flow is q / (2π r), whose normal stresses on the walls differ by 3q / (4π).
    assert result.boundary_flux["outer"] == pytest.approx(4 * np.pi / 3, rel=1e-3)
    assert not any("dirichlet" in note or "rigid" in note for note in result.notes)
    notes = hhobench.solve(**case, neumann={"inner": {"pressure": 1}}).notes
    assert "dirichlet does not hold on 24 boundary faces" in notes[0]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({"dirichlet": {"left": [0, "free"]}, "source": [0, 1]}, "free to move"),
        ({"dirichlet": {"left": ["free", "free"]}}, "fixes no component"),
        ({"dirichlet": {"left": ["2*free", 0]}}, "unknown name 'free'"),
        ({"dirichlet": {"left": [0, "free", 0]}}, "3 components, and the mesh is 2D"),
        ({"dirichlet": {"left": {"tangential": 1}}}, "must be 0, or a vector"),
        ({"dirichlet": {"left": {"normal": [1, 0]}}}, "The normal part of .* must be a number"),
        ({"dirichlet": {"left": {"normel": 0}}}, "unknown key 'normel'.*normal"),
        ({"dirichlet": {"left": {"pressure": 1}}}, "is a value of neumann"),
        ({"neumann": {"left": {"normal": 1}}}, "is a value of dirichlet"),
        ({"neumann": {"left": [1, "free"]}}, '"free" is for dirichlet'),
        ({"neumann": {"left": [1, 0], "pressure": 2}}, "the other keys are places"),
        ({"dirichlet": {"left": 0, "top": "slip"}, "neumann": {"left": [0, 1]}}, "both claim"),
        ({"dirichlet": {"left": [0, "free"], "x == 0": ["free", 0]}}, "both claim"),
        ({"dirichlet": {"left": ["solution", "free"]}, "source": 0}, "no solution is given"),
        ({"dirichlet": {"left": [1, "free"]}, "solution": "[x, 1]"}, "differ by 1 in the fixed directions"),
        (
            {"dirichlet": {"left": [0, "free"]}, "neumann": {"left": [0, 2]}, "solution": "[x, 1]"},
            r"neumann\['left'\] contradicts solution: .* by 2 in the free directions",
        ),
        ({"equation": "diffusion", "neumann": {"left": {"pressure": 1}}}, "for elasticity and Stokes flow"),
    ],
)
def test_refusals(case, words):
    with pytest.raises(InputError, match=words):
        hhobench.solve("cartesian2d:2", **ELASTIC | case)


def renamed(**tags):
    mesh = hhobench.load_mesh("cartesian2d:2")
    return replace(mesh, face_tags={tags.get(tag, tag): faces for tag, faces in mesh.face_tags.items()})


@pytest.mark.parametrize(
    ("tags", "case", "same"),
    [
        ({"left": "normal"}, {"dirichlet": {"normal": 0}}, {"dirichlet": {"left": 0}}),
        ({"left": "Tangential"}, {"dirichlet": {"tangential": 0}}, {"dirichlet": {"left": 0}}),
        ({"left": "pressure"}, {"neumann": {"pressure": 0}}, {"neumann": {"left": 0}}),
        ({"left": "pressure"}, {"neumann": {"pressure": {"pressure": 2}}}, {"neumann": {"left": [2, 0]}}),
        ({"left": "free", "top": "3"}, {"dirichlet": ["free", 3]}, {"dirichlet": "left, top"}),
        ({"left": "nx", "top": "ny"}, {"neumann": ["nx", "ny"]}, {"neumann": "left, top"}),
        ({"left": "free"}, {"dirichlet": ["free", 0], "source": 0}, {"dirichlet": 0, "source": 0}),
        ({}, {"dirichlet": {"normal": 0}}, {"dirichlet": "slip"}),
        ({}, {"dirichlet": {"normal": 1, "tangential": 0}}, {"dirichlet": ["nx", "ny"]}),
        ({}, {"dirichlet": {"left": "[0, FREE]", "top": 0}}, {"dirichlet": {"left": "slip", "top": 0}}),
        ({}, {"dirichlet": [0, "free"], "constants": {"free": 2}}, {"dirichlet": [0, 2]}),
    ],
)
def test_a_tag_or_a_constant_keeps_its_meaning(tags, case, same):
    common = ELASTIC | {"source": ["y", 1]}
    found = hhobench.solve(renamed(**tags), **common | case).solution([0.3, 0.4])
    assert found == pytest.approx(hhobench.solve(renamed(), **common | same).solution([0.3, 0.4]), abs=1e-7)


def test_a_pressure_that_might_be_for_a_tag_of_that_name_is_refused():
    with pytest.raises(InputError, match="the mesh has a tag of that name"):
        hhobench.solve(renamed(left="pressure"), **ELASTIC, neumann={"pressure": 1})


@pytest.mark.parametrize(
    ("outer", "words"),
    [({"normal": 1}, "is faceted"), ({"tangential": 0}, "holds their corners"), ([0, "free"], None)],
)
def test_facets_get_a_note_if_the_condition_depends_on_their_normals(outer, words):
    walls = {"inner": 0, "outer": outer}
    notes = hhobench.solve("annulus:2", **ELASTIC, geometry="straight", dirichlet=walls).notes
    assert [words in note for note in notes if "curve" in note] == [True] * bool(words)


@pytest.mark.parametrize("outer", [{"normal": "solution"}, {"tangential": "solution"}, ["solution", "free"]])
@pytest.mark.parametrize("degree", [0, 1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_orders_hold_on_a_curved_wall(outer, degree):
    case = ELASTIC | {"degree": degree, "solution": "[sin(x)*cos(y) + y, -cos(x)*sin(y)]"}
    coarse, fine = (
        hhobench.solve(f"annulus:{n}", **case, dirichlet={"inner": "solution", "outer": outer})
        for n in (4, 8)
    )
    assert np.log2(coarse.error_l2 / fine.error_l2) > degree + 1.9
    assert np.log2(coarse.error_h1 / fine.error_h1) > degree + 0.95


@pytest.mark.parametrize(
    ("name", "turn"), [("voronoi:32", False), ("cartesian3d:8", True), ("simplices", False)]
)
def test_the_multigrid_takes_few_more_iterations_than_with_a_clamp(name, turn):
    mesh = simplices(2, 24) if name == "simplices" else turned(name)[0] if turn else hhobench.load_mesh(name)
    case = ELASTIC | {"degree": 0, "solver": "multigrid", "source": ["sin(3*y)", 0, 0][: mesh.dimension]}
    clamped = hhobench.solve(mesh, **case, dirichlet={"nx < -0.8": 0})
    for walls in ({"tangential": 0}, {"nx < -0.8": ["x", 0, "free"][-mesh.dimension :], "default": "slip"}):
        result = hhobench.solve(mesh, **case, dirichlet=walls)
        assert len(result.cells) > 1 and result.iterations <= clamped.iterations + 5


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 40))]
)
def test_any_mix_of_conditions_is_exact_on_a_quadratic(seed):
    random = np.random.default_rng(seed)
    name = random.choice(["voronoi:14", "cartesian2d:16", "cartesian3d:4", "random-voronoi3d:40"])
    mesh = turned(name)[0] if random.random() < 0.5 else hhobench.load_mesh(name)
    d, parts = mesh.dimension, [{"normal": "solution"}, {"tangential": "solution"}]
    parts += [fixing(axis, "solution", d) for axis in range(d)] + [["free", *["solution"] * (d - 1)]]
    tags = [tag for tag in mesh.face_tags if random.random() < 0.8] or ["left"]
    kinds = random.integers(len(parts), size=len(tags)) * (random.random() < 0.7)
    result = hhobench.solve(
        mesh,
        **[STOKES | {"pressure": "x - 2*y"}, ELASTIC, ELASTIC | {"poisson": 0.4999}][random.integers(3)],
        solver=random.choice(["multigrid", "direct", "scipy"]),
        solution=["x^2 + y^2 + 3", "x - 2*x*y", "x*y"][:d],
        dirichlet={tag: parts[kind] for tag, kind in zip(tags, kinds, strict=True)},
        rtol=1e-12,
    )
    assert result.status == "converged" and max(result.error_l2, result.error_h1) < 1e-8

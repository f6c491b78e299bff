"""Solving on curved faces, against closed forms on the true curve."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import hhobench
from hhobench.discretisation.scheme import Scheme
from hhobench.errors import InputError
from hhobench.geometry.finest import finest_level
from hhobench.mesh.curved import curved_faces, lattice, shape_functions
from hhobench.problem.shapes import Shapes
from tests.equations.test_forms import assert_same_system
from tests.support import simplices

HOLE = Path(__file__).parents[3] / "shared" / "parts" / "hole_order2.msh.gz"
SQUARES = {2: "(x^2 + y^2)", 3: "(x^2 + y^2 + z^2)"}


def mapped(mesh, function, order):
    """The mesh's image, with every face that the function bends listed as curved."""
    corners = int(mesh.face_offsets[1])
    tips = mesh.points[mesh.face_nodes.reshape(-1, corners)][:, [0, 1, 3, 2] if corners == 4 else slice(None)]
    shares = shape_functions(corners, 1, lattice(corners, order) / order)[0]
    nodes = function(shares @ tips)
    faces = np.flatnonzero(np.abs(nodes - shares @ function(tips)).max(axis=(1, 2)) > 1e-13)
    curved = curved_faces(order, [(faces, nodes[faces])])
    return replace(mesh, points=function(mesh.points), curved=curved, family="")


def shell(points, thickness=1.0):
    """From the unit box to part of a ring or a hollow sphere. Its inner side, at radius 1, is the box's left."""
    radius, angle = 1 + thickness * points[..., :1], points[..., 1] * np.pi / 2
    directions = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    if points.shape[-1] == 2:
        return radius * directions
    latitude = points[..., 2:] - 0.5
    return radius * np.concatenate([directions * np.cos(latitude), np.sin(latitude)], axis=-1)


@cache
def sector(dimension, side, order):
    mesh = hhobench.load_mesh(f"cartesian{dimension}d:{side}")
    inner = Shapes(mesh).cells.centres[0] < 0.5
    tags = {"inner": np.flatnonzero(inner), "outer": np.flatnonzero(~inner)}
    return replace(mapped(mesh, shell, order), cell_tags=tags)


@cache
def fitted(spec, order):
    mesh = hhobench.load_mesh(spec, "straight")
    square = SQUARES[mesh.dimension]
    radii = {"inner": 1, "outer": 2} if "annulus" in spec else {"outer": 1}
    return hhobench.fit_mesh(mesh, {tag: f"{square} - {radius**2}" for tag, radius in radii.items()}, order)


def test_measures_follow_the_curve():
    for mesh, volume, area, spread in (
        (hhobench.load_mesh("annulus:2"), 3 * np.pi, 6 * np.pi, 5 / 4),
        (hhobench.load_mesh("ball:3"), 4 * np.pi / 3, 4 * np.pi, 1 / 5),
    ):
        level, d = finest_level(mesh, np.zeros(mesh.n_faces, bool)), mesh.dimension
        assert level.volumes.sum() == pytest.approx(volume, rel=1e-6)
        assert level.areas[level.n_free :].sum() == pytest.approx(area, rel=1e-6)
        squares = level.covariances + level.centres[:, :, None] * level.centres[:, None]
        found = np.average(squares, axis=0, weights=level.volumes)[:d, :d]
        np.testing.assert_allclose(found, spread * np.eye(d), atol=1e-6)
        np.testing.assert_allclose(
            Shapes(mesh).cells.centres.T[level.mesh_cells], level.centres[:, :d], atol=1e-9
        )


@pytest.mark.parametrize("degree", [0, 2])
@pytest.mark.parametrize("shape", ["squares", "cubes", pytest.param("tetrahedra", marks=pytest.mark.slow)])
def test_polynomials_are_exact(shape, degree):
    mesh = (
        mapped(simplices(3, 2), shell, 3) if shape == "tetrahedra" else sector(2 + (shape == "cubes"), 2, 3)
    )
    d, bound = mesh.dimension, 1e-12 if shape == "squares" else 1e-8
    u = f"(0.3*x + 0.5*y + {'0.2*z' if d == 3 else 0})^{degree + 1} + x"
    given = {"degree": degree, "neumann": {"x > 0.8": "solution"}}
    for choice in (
        {},
        {"method": "wg"},
        {"cell_degree": "k"},
        {"diffusion": np.diag([1, 5, 2][:d]).tolist()},
    ):
        assert hhobench.solve(mesh, solution=u, **given, **choice).error_h1 < bound
    vector = [u, f"(x - y)^{degree + 1}", "z - x"][:d]
    assert hhobench.solve(mesh, equation="elasticity", solution=vector, **given).error_h1 < 10 * bound


@pytest.mark.parametrize("bulge", [1e-3, 1e-6, 1e-9])
def test_nearly_flat_faces_lose_no_digits(bulge):
    mesh = mapped(hhobench.load_mesh("cartesian2d:4"), lambda x: x + bulge * np.sin(x + 2 * x[..., ::-1]), 3)
    assert (
        hhobench.solve(mesh, degree=3, solution="(x + y/2)^4", neumann={"right": "solution"}).error_h1 < 1e-11
    )


def orders(results):
    coarse, fine = ((each.error_l2, each.error_h1) for each in results)
    return np.log2(np.divide(coarse, fine))


@pytest.mark.parametrize(
    ("dimension", "side", "degree"),
    [(2, 8, 1), (2, 8, 2), (2, 8, 3), *(pytest.param(3, 4, k, marks=pytest.mark.slow) for k in (1, 2))],
)
def test_orders_with_values_on_the_true_curve_and_a_curved_interface(dimension, side, degree):
    """K is 1 inside the radius 1.5 and 100 outside it. The boundary values are constants."""
    profile = (lambda r: np.log(r / 1.5)) if dimension == 2 else (lambda r: 1 / 1.5 - 1 / r)
    text = f"log(sqrt({SQUARES[2]}) / 1.5)" if dimension == 2 else f"(1 / 1.5 - 1 / sqrt({SQUARES[3]}))"
    given = {
        "diffusion": {"inner": 1, "outer": 100},
        "solution": {"inner": text, "outer": f"{text} / 100"},
        "dirichlet": {"left": profile(1), "right": profile(2) / 100},
        "neumann": {"default": 0},
    }
    results = [
        hhobench.solve(sector(dimension, n, degree + 1), degree=degree, **given) for n in (side, 2 * side)
    ]
    assert (orders(results) > np.add(degree, [1.85, 0.85])).all()


@pytest.mark.parametrize("equation", ["diffusion", "elasticity", "stokes"])
@pytest.mark.parametrize(
    ("spec", "sides", "degree"),
    [("disc", (8, 16), 2), ("disc", (6, 12), 3), pytest.param("ball", (3, 6), 1, marks=pytest.mark.slow)],
)
def test_orders_with_a_wall_fixed_on_the_true_sphere(equation, spec, sides, degree):
    d = 2 if spec == "disc" else 3
    wall = f"(1 - {SQUARES[d]})"
    solution = {
        "diffusion": f"{wall} * exp(x + y/2)",
        "elasticity": [f"{wall} * exp(x)", f"{wall} * sin(x + y)", f"{wall} * cos(x + z)"][:d],
        "stokes": [f"-4*y*{wall} * exp(x)", f"(4*x - {wall}) * {wall} * exp(x)", 0][:d],
    }[equation]
    given = {
        "equation": equation,
        "solution": solution,
        "dirichlet": 0 if equation == "diffusion" else [0] * d,
    }
    results = [hhobench.solve(fitted(f"{spec}:{n}", degree + 1), degree=degree, **given) for n in sides]
    # On simplices a vector's orders come slowly, even with exact data on a polygon.
    del given["dirichlet"]
    polygons = [hhobench.solve(f"{spec}:{n}", degree=degree, geometry="straight", **given) for n in sides]
    assert (orders(results) > np.minimum(np.add(degree, [1.9, 0.9]), orders(polygons) - 0.05)).all()


@pytest.mark.parametrize("shape", ["squares", "tetrahedra"])
def test_curved_periodic_faces(shape):
    def wave(points):
        bends = 0.05 * np.sin(2 * np.pi * points + 1)
        return np.pi / 3 * (points + np.roll(bends, 1, axis=-1) + np.roll(bends, -1, axis=-1) / 2)

    box = hhobench.load_mesh("cartesian2d:8") if shape == "squares" else simplices(3, 3)
    x, d = Shapes(box).faces.centres[0], box.dimension
    tags = {"left": np.flatnonzero(x < 1e-9), "right": np.flatnonzero(x > 1 - 1e-9)}
    mesh, given = replace(mapped(box, wave, 2), face_tags=tags), {"periodic": {"left": "right"}}
    assert hhobench.solve(mesh, solution="y^2", **given).error_h1 < 1e-9
    # A uniform pressure pushes nothing only if rounding leaves both sides alike.
    mesh = replace(
        mesh, points=mesh.points.round(6), curved=replace(mesh.curved, nodes=mesh.curved.nodes.round(6))
    )
    given |= {"source": [1, 0, 0][:d], "dirichlet": [0] * d, "solver": "multigrid", "max_iterations": 20}
    assert hhobench.solve(mesh, equation="stokes", **given).status == "converged"


def test_data_that_contradict_the_solution_on_a_curve_are_refused():
    given = {"mesh": fitted("disc:4", 2), "solution": "301 - x^2 - y^2"}
    assert hhobench.solve(dirichlet=300, **given).error_l2 < 1e-4
    with pytest.raises(InputError, match="contradicts solution"):
        hhobench.solve(dirichlet=300.02, **given)


def test_straight_geometry_is_the_polygon():
    given = {"source": 1, "dirichlet": 0}
    assert hhobench.solve("disc:2", **given).boundary_flux["outer"] == pytest.approx(np.pi, rel=1e-6)
    polygon = hhobench.solve("disc:2", geometry="straight", **given)
    sides = np.count_nonzero(polygon.solution.mesh.face_cells[:, 1] < 0)
    assert polygon.boundary_flux["outer"] == pytest.approx(sides / 2 * np.sin(2 * np.pi / sides), rel=1e-12)


@pytest.mark.parametrize(
    ("spec", "given", "total"),
    [
        ("disc:3", {"source": "1 / sqrt(1 - x^2 - y^2)", "dirichlet": 0}, 2 * np.pi),
        # This peak lies between a chord and its arc.
        ("disc:2", {"source": "exp(-((x - 0.974)^2 + (y - 0.194)^2) / 1e-6)", "dirichlet": 0}, np.pi * 1e-6),
        ("disc:3", {"source": 0, "reaction": 1, "neumann": "-1*(x > 0.3)"}, 2 * np.arccos(0.3)),
        ("disc:3", {"source": 0, "reaction": 1, "neumann": "-abs(nx)"}, 4),
        pytest.param(
            "ball:2",
            {"source": "1*(x > 0.3)", "dirichlet": 0},
            np.pi * 0.49 * 2.3 / 3,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_rough_data_are_integrated_up_to_the_curve(spec, given, total):
    assert hhobench.solve(spec, **given).boundary_flux["outer"] == pytest.approx(total, rel=1e-3)


def test_extremes_lie_on_the_curve():
    result = hhobench.solve("disc:4", solution="x + 2*y", quantities={"top": "max"})
    assert result.quantities["top"] == pytest.approx(5**0.5, rel=1e-8)


def test_a_pure_neumann_problem_is_compatible_to_within_the_fit():
    given = {"mesh": fitted("disc:3", 2), "source": 4}
    assert hhobench.solve(neumann=-2, **given).solution([0, 0]) == pytest.approx(0.5, rel=1e-3)
    with pytest.raises(InputError, match="incompatible"):
        hhobench.solve(neumann=-2.02, **given)


@pytest.mark.parametrize("dimension", [2, 3])
def test_forms_give_the_tuned_systems(dimension):
    mesh, square = fitted("disc:2" if dimension == 2 else "ball:1", 2), SQUARES[dimension]
    given = {"source": square, "neumann": {"x > 0": "1 + x"}, "reaction": 3, "diffusion": "2 + x"}
    assert_same_system(mesh, Scheme(1, face_space="full"), "diffusion", 1e-8, **given)
    given = {"source": [square] * dimension, "neumann": {"x > 0": {"pressure": "1 + y"}}}
    assert_same_system(mesh, Scheme(1, formulation="displacement"), "elasticity", 1e-8, **given)


@pytest.mark.parametrize("spec", ["disc:2", pytest.param("ball:3", marks=pytest.mark.slow)])
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("slip", [False, True])
def test_a_gradient_drives_no_flow(spec, degree, slip):
    d = 2 if "disc" in spec else 3
    given = {"source": ["2*cos(2*x + y)", "cos(2*x + y)", 0][:d], "dirichlet": "slip" if slip else [0] * d}
    result = hhobench.solve(spec, equation="stokes", degree=degree, viscosity=1e-6, **given)
    speed = np.abs(result.solution(np.array([[0.3, 0.2, 0.1], [0.9, 0.3, 0.1]])[:, :d])).max()
    assert speed * 1e-6 < (1e-13 if d == 2 else 1e-10)


@pytest.mark.parametrize("degree", [0, 1, 2, 4])
def test_slip_on_a_ring_gives_the_rigid_turn(degree):
    given = {"source": [0, 0], "dirichlet": {"inner": ["-y", "x"], "outer": "slip"}}
    result = hhobench.solve(fitted("annulus:4", 2), equation="stokes", degree=degree, **given)
    assert result.solution([1.5, 0.1])[1] == pytest.approx(1.5, rel=1e-5)
    assert not any("faceted" in note for note in result.notes)


@pytest.mark.parametrize("equation", ["elasticity", "stokes"])
def test_the_error_of_a_round_wall_holds_no_rotation(equation):
    """The nodes are unevenly spread, so that no symmetry keeps the rotation out of the answer."""

    def ring(points):
        angles = np.arctan2(points[..., 1], points[..., 0])
        angles += 0.2 * np.sin(angles + 1) + 0.1 * np.sin(2 * angles)
        return np.hypot(*points.T).T[..., None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)

    straight = hhobench.load_mesh("annulus:4", "straight")
    straight = replace(straight, points=ring(straight.points))
    radii = {"inner": "x^2 + y^2 - 1", "outer": "x^2 + y^2 - 4"}
    given = {
        "source": ["x*cos(3*x + y)", "y*cos(3*x + y)"],
        "dirichlet": "slip",
        "degree": 2,
        "equation": equation,
    }
    rough, fine = (hhobench.solve(hhobench.fit_mesh(straight, radii, order), **given) for order in (2, 8))
    np.testing.assert_allclose(rough.solution([1.5, 0.3]), fine.solution([1.5, 0.3]), rtol=2e-3)
    assert any("without rigid motion" in note for note in rough.notes)


def test_an_ellipse_holds_the_rotation():
    mesh = hhobench.load_mesh("disc:4")
    curved = replace(mesh.curved, nodes=mesh.curved.nodes * [1.02, 1])
    mesh = replace(mesh, points=mesh.points * [1.02, 1], curved=curved)
    result = hhobench.solve(mesh, equation="elasticity", source=["-y", "x"], dirichlet="slip")
    assert not any("rigid motion" in note for note in result.notes)


def test_a_rough_sphere_that_slips_all_round_is_refused_for_a_fluid():
    with pytest.raises(InputError, match="higher order"):
        hhobench.solve(fitted("ball:2", 2), equation="stokes", source=[0, 0, 1], dirichlet="slip")


@pytest.mark.skipif(not HOLE.exists(), reason="it needs ../shared")
@pytest.mark.parametrize("degree", [2, 3])
def test_the_stress_at_a_hole(degree):
    given = {
        "dirichlet": {"x == 0": "slip", "y == 0": "slip"},
        "neumann": {"x == 40": [1, 0], "default": [0, 0]},
    }
    result = hhobench.solve(HOLE, equation="elasticity", degree=degree, source=[0, 0], **given)
    assert result.solution.stress([0, 1])[0, 0] == pytest.approx(3, rel=2e-3)


def extra_iterations(mesh, **given):
    curved, straight = (
        hhobench.solve(mesh, solver="multigrid", geometry=each, **given) for each in ("curved", "straight")
    )
    assert curved.status == "converged"
    return curved.iterations - straight.iterations


@pytest.mark.parametrize("spec", ["annulus:6", pytest.param("ball:4", marks=pytest.mark.slow)])
def test_the_multigrid_takes_at_most_two_more_iterations(spec):
    zero = [0] * (2 if "annulus" in spec else 3)
    for space in ("constant", "polynomial", "cell", "vertex"):
        assert extra_iterations(spec, degree=2, source="x", neumann=0, coarse_space=space) <= 2
    for equation in ("elasticity", "stokes"):
        given = {"source": ["y", *zero[1:]], "dirichlet": {"x < -0.5": zero}, "neumann": {"default": zero}}
        assert extra_iterations(spec, equation=equation, **given) <= 2


@pytest.mark.parametrize("degree", [1, 2])
def test_the_multigrid_on_a_thin_arch(degree):
    mesh = mapped(hhobench.load_mesh("box:8x64:1x1"), lambda x: shell(x, 0.01), degree + 1)
    given = {"source": [0, -1], "dirichlet": {"bottom": [0, 0]}, "neumann": {"default": [0, 0]}}
    assert extra_iterations(mesh, equation="elasticity", degree=degree, **given) <= 2


@pytest.mark.slow
def test_a_sweep_keeps_curved_and_straight_cases_apart(tmp_path):
    cases = {"mesh": "disc:4", "degree": 2, "source": 4, "dirichlet": 0, "quantities": {"top": "max"}}
    cases |= {"geometry": ["curved", "straight"], "solver": ["multigrid", "scipy"]}
    results = hhobench.run({"name": "disc", "cases": [cases]}, tmp_path / "a.zarr", workers=1, progress=False)
    np.testing.assert_allclose(results.top.sel(geometry="curved"), 1, rtol=1e-7)
    assert (results.top.sel(geometry="straight") < 0.98).all()

"""Periodic faces, against closed forms, exact polynomials, and the same problem on a domain that is cut elsewhere."""

from dataclasses import replace

import numpy as np
import pytest

import hhobench
from hhobench import hho
from hhobench.errors import InputError

X = {"left": "right"}
XY = X | {"bottom": "top"}
XYZ = XY | {"back": "front"}
WAVE = "sin(2*pi*x + 1) * cos(2*pi*y + 0.3)"
FLOW = ["sin(2*pi*y + 1) * cos(2*pi*x)", "-sin(2*pi*x) * cos(2*pi*y + 1)"]
slow = pytest.mark.slow


def jumps(*values):
    """Across the first few axes of a grid. None leaves an axis out."""
    pairs = zip(XYZ.items(), values, strict=False)
    return {first: {"to": to, "jump": value} for (first, to), value in pairs if value is not None}


def wavy(family):
    """A grid under a periodic map, so that its sides are wavy and, in 3D, its faces are warped."""
    mesh = hhobench.load_mesh(family)
    waves = np.sin(2 * np.pi * mesh.points + 1)
    return replace(mesh, points=mesh.points + 0.05 * np.roll(waves, 1, 1) * np.roll(waves, 2, 1), family="")


def solved(mesh, **parameters):
    result = hhobench.solve(mesh, **parameters)
    assert (result.status, result.reason) == ("converged", "")
    return result


@pytest.mark.parametrize("cells", [1, 2, 5])
@pytest.mark.parametrize("degree", [0, 1])
def test_a_uniform_gradient_is_exact_with_any_number_of_cells_across(cells, degree):
    result = solved(f"cartesian2d:{cells}", degree=degree, diffusion=[[3, 1], [1, 2]], periodic=jumps(1, -2))
    assert result.boundary_flux == pytest.approx({"left": 1, "right": -1, "bottom": -3, "top": 3}, rel=1e-6)
    assert result.solution([[0.9, 0.2]]) == pytest.approx(0.4 + 0.6, rel=1e-6)
    assert result.dofs[0] == 2 * cells**2 * (degree + 1)


@pytest.mark.parametrize("method", [{}, {"method": "wg"}, {"method": "hdg"}, {"cell_degree": "k"}])
def test_a_laminate_has_the_harmonic_and_the_arithmetic_mean(method):
    # The materials also meet at the periodic faces.
    result = solved("cartesian2d:8", diffusion="where(x < 0.25, 1e6, 1)", periodic=jumps(-1, -1), **method)
    assert result.boundary_flux["right"] == pytest.approx(1 / (0.25e-6 + 0.75), rel=1e-6)
    assert result.boundary_flux["top"] == pytest.approx(0.25e6 + 0.75, rel=1e-6)
    assert result.boundary_flux["left"] == pytest.approx(-result.boundary_flux["right"], rel=1e-14)


def test_the_answer_does_not_depend_on_where_the_cell_is_cut():
    random = np.random.default_rng(0)
    diffusion, source = 10 ** random.uniform(0, 4, (6, 6)), random.normal(size=(6, 6))
    mesh = hhobench.load_mesh("cartesian2d:6")
    centres = solved(mesh).solution.centres
    found = []
    for step in (0, 2):
        i, j = ((6 * centres).astype(int).T + step) % 6
        well = {
            "at": [(1 - step / 6) % 1, (0.55 - step / 6)],
            "value": 3,
        }  # on a periodic face, and then inside
        data = {"diffusion": diffusion[i, j], "source": source[i, j], "point_sources": {"well": well}}
        solution = solved(mesh, degree=2, reaction=0.5, periodic=XY, **data).solution
        found.append(solution((centres + 0.01 - step / 6) % 1))
    assert found[0] - found[0].mean() == pytest.approx(found[1] - found[0].mean(), abs=1e-6 * np.ptp(found))


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_errors_keep_their_orders_and_their_estimate(degree):
    given = {"degree": degree, "solution": f"{WAVE} + 2*x"}
    coarse, fine = (solved(wavy(f"cartesian2d:{n}"), periodic=jumps(2, 0), **given) for n in (16, 32))
    assert np.log2(coarse.error_h1 / fine.error_h1) == pytest.approx(degree + 1, abs=0.15)
    assert np.log2(coarse.error_l2 / fine.error_l2) > degree + 1.9
    fixed = solved(wavy("cartesian2d:32"), **given)
    assert fine.error_estimate / fine.error_energy == pytest.approx(
        fixed.error_estimate / fixed.error_energy, rel=0.1
    )


def test_refinement_finds_a_checkerboards_corners_on_the_periodic_faces():
    board = {"diffusion": "where((x < 0.5) == (y < 0.5), 10, 1)", "periodic": jumps(-1, 0)}
    solution = solved("cartesian2d:8", **board).solution
    moved = np.argmin(
        np.linalg.norm((solution.centres[:, None] + 0.5) % 1 - solution.centres, axis=2), axis=1
    )
    assert solution.indicators[moved] == pytest.approx(solution.indicators, rel=1e-4)
    # Dykhne's value is the geometric mean.
    assert solved("cartesian2d:8", refinements=6, **board).boundary_flux["right"] == pytest.approx(
        10**0.5, rel=0.015
    )


def test_a_jump_may_vary_and_a_flux_that_is_not_periodic_becomes_a_source():
    result = solved("cartesian2d:3", solution="x^2 + x*y", periodic=jumps("1 + y"))
    assert result.error_l2 < 1e-9 and any("not periodic" in note for note in result.notes)
    assert [result.boundary_flux[side] for side in ("left", "right")] == pytest.approx([0.5, -2.5])


@pytest.mark.parametrize("gradient", [(1, None, None), (1, 2, None), (1, 2, 3)])
def test_warped_faces_in_3d(gradient):
    result = solved(wavy("cartesian3d:3"), solution="x + 2*y + 3*z", periodic=jumps(*gradient))
    assert result.error_h1 < 1e-6


def test_an_offset_and_a_stiff_material_at_the_periodic_faces_lose_nothing():
    walls = {"bottom": 300, "top": 300.001}
    layers = "where(abs(y - 0.5) < 0.25, 1e9, 1)"
    result = hhobench.solve("cartesian2d:8", diffusion=layers, dirichlet=walls, periodic=X)
    assert result.solver_error < 1e-6
    assert result.boundary_flux["bottom"] == pytest.approx(0.001 / (0.5 + 0.5e-9), rel=1e-6)
    assert abs(result.boundary_flux["left"]) < 1e-9


def test_a_robin_condition_holds_on_what_is_left():
    robin = {"coefficient": 2, "ambient": 5}
    result = solved("cartesian2d:16", source=1, robin=robin, periodic=X, solver="multigrid")
    assert result.solution([[0.01, 0.5]]) == pytest.approx(5 + 1 / 4 + 1 / 8, rel=1e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"coarse_space": "polynomial"},
        {"coarse_operator": "galerkin"},
        {"coarse_space": "cell"},
        {"coarse_space": "vertex"},
        {"coarse_space": "cell-vertex"},
        {"smoother": "vertex"},
        {"smoother": "incomplete-cholesky"},
        {"degree_coarsening": "decrement"},
        {"diffusion": "where(x < 0.5, 1, 1e6)"},
        {"equation": "elasticity", "solution": FLOW},
        {"equation": "elasticity", "solution": FLOW, "coarse_space": "vertex"},
        {"equation": "stokes", "solution": FLOW},
    ],
    ids=str,
)
def test_the_counts_are_within_two_of_the_dirichlet_problems(settings):
    mesh, given = wavy("cartesian2d:24"), {"solver": "multigrid", "solution": WAVE, "rtol": 1e-8} | settings
    fixed, *others = (hhobench.solve(mesh, periodic=each, **given) for each in (None, X, XY))
    assert max(each.iterations for each in others) <= fixed.iterations + 2
    assert {each.status for each in others} == {"converged"}


@slow
def test_the_cell_space_keeps_its_higher_modes_across_periodic_faces():
    given = {"diffusion": np.diag([1, 1, 1e-4]), "source": "1 + x*y*z", "solver": "multigrid"}
    periodic = solved("cartesian3d:8", periodic=XY, **given)
    assert (
        periodic.iterations
        <= solved("cartesian3d:8", neumann="left, right, bottom, top", **given).iterations + 2
    )


@pytest.mark.parametrize("solver", ["direct", "scipy"])
def test_other_solvers_take_the_singular_system(solver):
    result = solved("cartesian2d:8", diffusion="1 + 9*(x < 0.5)", periodic=jumps(-1, 0), solver=solver)
    assert result.boundary_flux["right"] == pytest.approx(1 / 0.55, rel=1e-6)


def test_a_set_up_takes_new_jumps_but_no_new_places():
    solver = hhobench.setup("cartesian2d:4", diffusion=[[3, 1], [1, 2]], periodic=jumps(-1, 0))
    assert solver.solve(periodic=jumps(0, -1)).boundary_flux["right"] == pytest.approx(1)
    with pytest.raises(InputError, match="move the periodic faces"):
        solver.solve(periodic=X, source=1, neumann="bottom")


# Vector equations


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("cells", [2, 8])
def test_a_sheared_laminate_has_the_harmonic_mean(degree, cells):
    material = {"lame_mu": "where(x < 0.5, 1, 1000)", "lame_lambda": 2}
    result = solved(
        f"cartesian2d:{cells}", equation="elasticity", degree=degree, periodic=jumps([0, 1], 0), **material
    )
    stress = 1 / (0.5 + 0.5e-3)
    for side, force in {"right": (0, stress), "left": (0, -stress), "top": (stress, 0)}.items():
        assert result.boundary_force[side] == pytest.approx(force, abs=1e-6)


def test_periodic_faces_hold_rotations_and_take_a_thermal_stress():
    given = {"equation": "elasticity", "young": 2, "poisson": 0.3, "plane": "stress", "periodic": X}
    result = solved("cartesian2d:4", thermal_strain=1e-3, neumann=0, **given)
    assert result.boundary_force["right"] == pytest.approx((-2e-3, 0), abs=1e-9)
    # This load has a torque, which the periodic faces carry.
    sheared = solved("cartesian2d:4", neumann={"top": [1, 0], "bottom": [-1, 0]}, **given)
    assert sheared.boundary_force["right"] == pytest.approx((0, 1), abs=1e-6)
    sliding = solved("cartesian2d:4", dirichlet={"bottom": "slip"}, neumann={"top": {"pressure": 1}}, **given)
    assert sliding.boundary_force["right"] == pytest.approx((-0.3, 0), abs=1e-6)


@slow
def test_a_periodic_bar_may_turn_about_its_axis():
    given = {"equation": "elasticity", "young": 5, "poisson": 0.3, "neumann": 0}
    result = solved("cartesian3d:3", periodic=jumps([0.1, 0, 0]), solver="multigrid", **given)
    assert result.boundary_force["right"] == pytest.approx((0.5, 0, 0), abs=1e-6)
    assert result.solution([[0.5, 1, 0.5]])[0] == pytest.approx([0, -0.015, 0], abs=1e-7)
    with pytest.raises(InputError, match="do not balance"):
        hhobench.solve("cartesian3d:3", periodic=X, source="[0, z - 0.5, 0.5 - y]", **given)


@pytest.mark.parametrize("solver", ["multigrid", "direct"])
@pytest.mark.parametrize("mesh", ["box:1x4:2x1", "box:8x8:2x1"])
@pytest.mark.parametrize(
    "drive",
    [{"source": [12, 0], "periodic": X}, {"periodic": {"left": {"to": "right", "pressure_jump": -24}}}],
    ids=["force", "pressure"],
)
def test_poiseuille_flow(mesh, drive, solver):
    result = solved(mesh, equation="stokes", viscosity=2, solver=solver, **drive)
    assert [result.boundary_flux[side] for side in ("left", "right")] == pytest.approx([-0.5, 0.5], rel=1e-6)
    assert result.boundary_force["top"][0] == pytest.approx(-12, rel=1e-6)
    drop = -np.diff(result.solution.pressure([[0.25, 0.3], [1.25, 0.3]]))
    assert drop == pytest.approx(0 if "source" in drive else 12, abs=1e-5)


@pytest.mark.parametrize("degree", [0, 1])
def test_a_periodic_gradient_force_moves_nothing(degree):
    force = ["2*pi*cos(2*pi*x + 1)*y", "sin(2*pi*x + 1)"]
    result = hhobench.solve(wavy("cartesian2d:6"), equation="stokes", degree=degree, source=force, periodic=X)
    assert np.abs(result.solution(result.solution.centres)).max() < 1e-9


# Forms


def diffusing(cells):
    gradient = cells.gradient_reconstruction()
    return cells.integral(gradient, gradient) + cells.stabilisation()


def carried(cells):
    """Diffusion and advection along x, which is not symmetric."""
    gradient, u = cells.gradient_reconstruction(), cells.unknown()
    return diffusing(cells) + cells.integral(u, gradient[:, 0])


def strained(cells):
    strain = cells.strain_reconstruction()
    return cells.integral(strain, strain) + cells.stabilisation()


def test_a_form_of_two_scalars():
    space, walls = hho.Space(wavy("cartesian2d:12"), components=2), ["x + y", "-2*x"]
    u = hho.assemble(space, diffusing, dirichlet=walls, periodic=jumps([1, -2])).solve()
    assert u([0.3, 0.6]) == pytest.approx([0.9, -0.6], rel=1e-6)
    fluxes = u.result.boundary_flux
    assert [fluxes["left_1"], fluxes["right_1"]] == pytest.approx([-2, 2], rel=1e-6)


def test_a_form_that_is_not_symmetric():
    u = hho.assemble(hho.Space("cartesian2d:8"), carried, source=1, dirichlet="x", periodic=jumps(1)).solve()
    assert u([0.3, 0.6]) == pytest.approx(0.3, rel=1e-6)


def test_a_form_does_not_see_periodic_faces_as_boundary():
    def cooled(cells):
        faces, trace = cells.faces, cells.faces.unknown()
        return diffusing(cells) + faces.integral(trace, trace, 2.0 * faces.on_boundary())

    u = hho.assemble(hho.Space("cartesian2d:12"), cooled, source=1, neumann=0, periodic=X).solve()
    assert u([0.01, 0.5]) == pytest.approx(1 / 4 + 1 / 8, rel=1e-6)


def test_a_form_of_a_vector():
    space = hho.Space("cartesian2d:12", components="vector")
    u = hho.assemble(space, strained, dirichlet=[0, "x"], periodic=jumps([0, 1])).solve()
    assert u([0.3, 0.6]) == pytest.approx([0, 0.3], abs=1e-6)
    assert u.result.boundary_force["left"] == pytest.approx((0, -0.5), abs=1e-6)


# Matching


@pytest.mark.parametrize(
    "change",
    [
        lambda points: points.astype(np.float32),
        lambda points: np.char.mod("%.6g", points).astype(float),
        lambda points: np.add(points, [5e5, 4e6]),
        lambda points: np.add(points, [700, 300]).round(5),
    ],
    ids=["single", "six digits", "far", "far and rounded"],
)
def test_rounded_and_distant_nodes_match(change):
    mesh, turn = (
        hhobench.load_mesh("cartesian2d:7"),
        np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]]),
    )
    mesh = replace(mesh, points=change(mesh.points @ turn + 0.1).astype(float), family="")
    assert solved(mesh, periodic=jumps(-1, 0)).boundary_flux["right"] == pytest.approx(1, rel=1e-4)
    flow = solved(mesh, equation="stokes", periodic={"left": {"to": "right", "pressure_jump": -12}})
    assert flow.boundary_flux["right"] == pytest.approx(1, rel=1e-4)
    assert flow.boundary_flux["left"] == pytest.approx(-flow.boundary_flux["right"], rel=1e-7)


def test_a_tilted_and_rounded_channel_still_slides_along_its_walls():
    mesh, turn = (
        hhobench.load_mesh("cartesian2d:7"),
        np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]]),
    )
    mesh = replace(mesh, points=np.char.mod("%.6g", mesh.points @ turn + 0.1).astype(float), family="")
    with pytest.raises(InputError, match="do not balance"):
        hhobench.solve(mesh, equation="stokes", dirichlet="slip", source=list(turn[0]), periodic=X)


def test_pieces_that_only_periodic_faces_join():
    points = [(x, y) for x in (0, 1, 3, 4) for y in (0, 1)]
    mesh, across = hhobench.mesh_from_arrays(points, [[0, 2, 3, 1], [4, 6, 7, 5]]), {"x == 0": "x == 4"}
    result = solved(mesh, periodic=across, dirichlet={"x == 1": 1, "x == 3": 0})
    assert result.solution([[0, 0.5]]) == pytest.approx(0.5)
    pressed = {"equation": "elasticity", "neumann": {"pressure": 1}}
    result = solved(mesh, periodic=across | {"y == 0": "y == 1"}, **pressed)
    assert result.solution.stress([0.5, 0.5])[0, 0] == pytest.approx(-1)
    with pytest.raises(InputError, match="free to turn"):
        hhobench.solve(mesh, periodic=across, **pressed)


def test_faces_that_do_not_match_are_refused_by_place():
    mesh = hhobench.load_mesh("cartesian2d:4")
    moved = mesh.points + [0, 1e-4] * (mesh.points == [1, 0.25]).all(axis=1, keepdims=True)
    with pytest.raises(
        InputError, match=r"translation \(1, 0\) there is no partner for 2 .* at \(0, 0.125\)"
    ):
        hhobench.solve(replace(mesh, points=moved), periodic=X)


def test_curved_faces_must_match_too():
    mesh = hhobench.load_mesh("cartesian2d:4")
    left, right = "x - 0.05*sin(4*pi*y)^2", "x - 1 - 0.05*sin(4*pi*y)^2"
    both = hhobench.fit_mesh(mesh, {"left": left, "right": right})
    assert solved(both, degree=1, solution="2*x + y^2", periodic=jumps(2)).error_h1 < 1e-6
    with pytest.raises(InputError, match="do not match"):
        hhobench.solve(hhobench.fit_mesh(mesh, {"left": left}), periodic=X)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"periodic": {"left": "top"}}, "Rotational periodicity is not supported"),
        ({"periodic": {"left": "left"}}, "both sides hold"),
        ({"periodic": {"left": "rigth"}}, "no boundary face tag 'rigth'"),
        ({"periodic": {"left": "right", "right": "left"}}, "both claim"),
        ({"periodic": {"left": {"jump": 1}}}, "must name the opposite faces"),
        ({"periodic": {"left": {"to": "right", "jumps": 1}}}, "unknown key 'jumps'"),
        ({"periodic": {"left": {"to": "right", "pressure_jump": 1}}}, "is for Stokes flow"),
        ({"periodic": "left"}, "periodic must be"),
        ({"periodic": {"to": "right", "jump": 1}}, "periodic must be"),
        ({"periodic": "file"}, "no links of its own"),
        ({"periodic": {"x == 0 and y < 0.5": "right"}}, "2 and 4 faces"),
        (
            {"periodic": X, "dirichlet": {"right": 1}},
            r"periodic\['left'\] and dirichlet\['right'\] both claim",
        ),
        ({"periodic": X, "solution": "x"}, "jumps by 1, and not by 0"),
        ({"periodic": XY, "source": 1}, "must sum to zero"),
        ({"periodic": X, "diagnostics": True}, "no periodic faces"),
        ({"periodic": XY, "equation": "stokes", "source": [1, 0]}, "do not balance"),
        ({"periodic": jumps([1, 0]), "equation": "stokes"}, "net flux of 1"),
        ({"periodic": jumps(1), "equation": "elasticity"}, "must be a vector"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_input(parameters, message):
    with pytest.raises(InputError, match=message):
        hhobench.solve("cartesian2d:4", **parameters)


# Gmsh's links


def written(gmsh, path, dimension, version=4.1, binary=0):
    gmsh.model.mesh.generate(dimension)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(path))
    gmsh.clear()
    return hhobench.load_mesh(path)


def polygon(gmsh, corners, size):
    points = [gmsh.model.geo.addPoint(*corner, 0, size) for corner in corners]
    lines = [gmsh.model.geo.addLine(a, b) for a, b in zip(points, np.roll(points, -1), strict=True)]
    gmsh.model.geo.addPlaneSurface([gmsh.model.geo.addCurveLoop(lines)])
    gmsh.model.geo.synchronize()
    return lines


def translation(vector):
    matrix = np.eye(4)
    matrix[: len(vector), 3] = vector
    return matrix.ravel().tolist()


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_the_links_of_a_hexagon(gmsh, tmp_path, version, binary):
    angles = np.arange(6) * np.pi / 3
    corners = np.column_stack([np.cos(angles), np.sin(angles)])
    lines = polygon(gmsh, corners, 0.3)
    for side in range(3):
        gmsh.model.mesh.setPeriodic(
            1, [lines[side]], [lines[side + 3]], translation(corners[side : side + 2].sum(0))
        )
    mesh = written(gmsh, tmp_path / "hexagon.msh", 2, version, binary)
    # The links are used only on request.
    assert solved(mesh, source=1).solution([[0, 0.86]]) < 0.01
    assert solved(mesh, source=1, reaction=2, periodic="file").solution([[0, 0.86]]) == pytest.approx(0.5)
    # u = x. The three translations must still sum to zero when the nodes are rounded.
    slanted = {"x < -0.5": {"to": "file", "jump": 1.5}, "default": "file"}
    result = solved(replace(mesh, points=mesh.points.round(6)), periodic=slanted)
    assert result.solution.flux([[0.2, 0.3]])[0] == pytest.approx([-1, 0], abs=1e-5)
    finer = hhobench.refine(mesh, np.arange(0, mesh.n_cells, 3))
    assert solved(finer, periodic=slanted).solution.flux([[0.2, 0.3]])[0] == pytest.approx([-1, 0], abs=1e-6)


def test_rotational_links_are_refused_by_name(gmsh, tmp_path):
    lines = polygon(gmsh, [(0, 0), (1, 0), (0, 1)], 0.3)
    gmsh.model.mesh.setPeriodic(1, [lines[2]], [lines[0]], [0, -1, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    with pytest.raises(InputError, match=r"link of curve 3: .* Rotational periodicity is not supported"):
        hhobench.solve(written(gmsh, tmp_path / "sector.msh", 2), periodic="file")


@slow
@pytest.mark.parametrize(("version", "binary"), [(2.2, 1), (4.1, 0)])
def test_the_links_of_a_box_of_tetrahedra(gmsh, tmp_path, version, binary):
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    for axis in range(3):
        gmsh.model.mesh.setPeriodic(2, [2 * axis + 2], [2 * axis + 1], translation(np.eye(3)[axis]))
    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 0.15)
    mesh = written(gmsh, tmp_path / "box.msh", 3, version, binary)
    given = {"solution": f"{WAVE} * sin(2*pi*z) + x", "solver": "multigrid"}
    fixed = solved(mesh, **given)
    result = solved(mesh, periodic={"x == 0": {"to": "file", "jump": 1}, "default": "file"}, **given)
    assert result.dofs[0] == 3 * 2 * mesh.n_cells
    assert result.iterations <= fixed.iterations + 2 and result.error_h1 < 1.1 * fixed.error_h1


@slow
def test_a_sweep_over_jumps_and_refinements(tmp_path):
    block = {
        "mesh": "cartesian2d:8",
        "diffusion": "1 + 9*(x < 0.5)",
        "refinements": [0, 1],
        "solver": "multigrid",
    }
    block |= {
        "constants": {"g": [1, 3]},
        "periodic": {"left": {"to": "right", "jump": "-g"}, "bottom": "top"},
    }
    for _ in range(2):  # The second run reads the store.
        results = hhobench.run({"cases": [block]}, tmp_path / "store", workers=1, progress=False)
        assert np.allclose(results.boundary_flux.sel(tag="right") / results.g, 1 / 0.55, rtol=1e-6)

"""Point sources and forces, against Green's functions."""

import numpy as np
import pytest

import hhobench
from hhobench import hho

NODE, FACE, INSIDE = (0.5, 0.5), (0.5, 0.43), (0.41, 0.43)


def one(at, value=1):
    return {"well": {"at": at, "value": value}}


def far_from(at):
    points = np.random.default_rng(0).random((400, len(at)))
    return points[np.linalg.norm(points - at, axis=1) > 0.35]


def far_error(result, at, green):
    points = far_from(at)
    return np.abs(result.solution(points) - np.transpose(green(*points.T))).max()


def logarithm(at, factor=1.0):
    return lambda x, y: -factor * np.log(np.hypot(x - at[0], y - at[1])) / (2 * np.pi)


@pytest.mark.parametrize("at", [NODE, FACE, INSIDE])
@pytest.mark.parametrize(
    ("settings", "order"),
    [
        ({"degree": 0}, 2),
        ({}, 3),
        ({"degree": 2}, 4),
        ({"method": "wg"}, 3),
        ({"method": "hdg", "tau": "1/h"}, 2),
    ],
)
def test_the_far_field_converges_and_the_source_is_conserved(at, settings, order):
    errors = []
    for n in (8, 32):
        result = hhobench.solve(
            f"cartesian2d:{n}", point_sources=one(at), dirichlet=logarithm(at), **settings
        )
        assert sum(result.boundary_flux.values()) == pytest.approx(1, abs=1e-14)
        errors.append(far_error(result, at, logarithm(at)))
    assert np.log(errors[0] / errors[1]) / np.log(4) > order - 0.25


@pytest.mark.parametrize(
    ("at", "cells"), [((0.5, 0.5, 0.5), 8), ((0.5, 0.5, 0.43), 4), ((0.5, 0.41, 0.43), 2)]
)
def test_the_cells_at_a_node_an_edge_or_a_face_share_it_in_3d(at, cells):
    def green(x, y, z):
        return 1 / (4 * np.pi * np.sqrt((x - at[0]) ** 2 + (y - at[1]) ** 2 + (z - at[2]) ** 2))

    result = hhobench.solve("cartesian3d:8", point_sources=one(at), dirichlet=green)
    sources = result.solution.net_sources
    assert sources[sources != 0] == pytest.approx([1 / cells] * cells, abs=1e-14)
    assert sum(result.boundary_flux.values()) == pytest.approx(1, abs=1e-14)
    assert far_error(result, at, green) < 6e-3


@pytest.mark.parametrize("contrast", [1e6, 1e-8])
@pytest.mark.parametrize("at", [NODE, FACE])
def test_on_a_jump_the_weak_side_gets_only_what_it_carries(at, contrast):
    green = logarithm(at, 2 / (1 + contrast))
    given = {"diffusion": {"x < 0.5": 1, "default": contrast}, "quantities": {"peak": "max"}}
    result = hhobench.solve("cartesian2d:16", point_sources=one(at), dirichlet=green, **given)
    assert far_error(result, at, green) * (1 + contrast) < 3e-4
    assert result.quantities["peak"] * (1 + contrast) < 2
    assert any("may not converge: peak" in note for note in result.notes)
    left = result.solution.net_sources[result.solution.centres[:, 0] < 0.5].sum()
    assert left == pytest.approx(1 / (1 + contrast), rel=1e-12)


def test_on_the_boundary():
    at, green = (0, 0.5), logarithm((0, 0.5), 2)
    insulated = hhobench.solve("voronoi:16", point_sources=one(at), neumann={"left": 0}, dirichlet=green)
    assert far_error(insulated, at, green) < 4e-4 and insulated.boundary_flux["left"] == 0
    fixed = hhobench.solve("voronoi:16", point_sources=one(at))
    assert fixed.boundary_flux["left"] == pytest.approx(1, abs=1e-3)
    for result in (insulated, fixed):
        assert sum(result.boundary_flux.values()) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("poisson", [0.3, 0.4999, None])
@pytest.mark.parametrize("at", [NODE, INSIDE])
def test_kelvins_solution_and_the_stokeslet(at, poisson):
    nu = poisson or 0.5

    def kelvin(x, y):
        x, y = x - at[0], y - at[1]
        squares = x * x + y * y
        return np.array([x * x / squares - (3 - 4 * nu) * np.log(squares) / 2, x * y / squares]) / (
            8 * np.pi * (1 - nu)
        )

    material = (
        {"equation": "elasticity", "young": 2 + 2 * nu, "poisson": nu} if poisson else {"equation": "stokes"}
    )
    result = hhobench.solve("cartesian2d:16", point_sources=one(at, [1, 0]), dirichlet=kelvin, **material)
    assert far_error(result, at, kelvin) < 5e-4
    assert np.sum(list(result.boundary_force.values()), axis=0) == pytest.approx([-1, 0], abs=1e-14)


def test_the_brazilian_test_on_a_curved_disc():
    """Two opposite unit forces on the rim give the centre the principal stresses -3/π and 1/π."""
    rim = np.array([np.cos(0.3), np.sin(0.3)])
    forces = {"a": {"at": rim, "value": -rim}, "b": {"at": -rim, "value": rim}}
    u = hhobench.solve("disc:8", equation="elasticity", degree=2, neumann=0, point_sources=forces).solution
    assert np.pi * np.linalg.eigvalsh(u.stress([0, 0])) == pytest.approx([-3, 1], abs=2e-4)


def test_on_periodic_faces_it_is_as_inside_the_mesh():
    def solve(shift):
        wells = {
            "in": {"at": [shift, shift], "value": 1},
            "out": {"at": [shift + 0.3, shift + 0.2], "value": -1},
        }
        given = {"diffusion": f"1e-3 if (x - {shift}) % 1 < 0.25 else 1"}
        return hhobench.solve(
            "cartesian2d:8", periodic={"left": "right", "bottom": "top"}, point_sources=wells, **given
        ).solution

    points = np.random.default_rng(0).random((200, 2))
    expected = solve(0.5)((points + 0.5) % 1)
    assert solve(0)(points) == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


def test_a_free_body_needs_forces_whose_torques_balance_too():
    def solve(height):
        forces = {"a": {"at": [0, 0.3], "value": [-1, 0]}, "b": {"at": [1, height], "value": [1, 0]}}
        asked = {"stress": "mean stress_xx"}
        return hhobench.solve(
            "voronoi:6", equation="elasticity", neumann=0, point_sources=forces, quantities=asked
        )

    # The integral of the stress is the first moment of the forces.
    assert solve(0.3).quantities["stress"] == pytest.approx(1, abs=1e-6)
    with pytest.raises(hhobench.InputError, match=r"point_sources and neumann sum to .* torque -0\.1 "):
        solve(0.4)


def test_a_form_gets_the_loads_of_the_built_in_equation():
    def form(cells):
        K, G = (
            cells.coefficient({"x < 0.5": 1, "default": 1e4}),
            cells.gradient(cells.potential_reconstruction()),
        )
        return cells.integral(G, G, K) + cells.stabilisation(K)

    source = np.random.default_rng(1).random(16)
    given = {
        "mesh": "cartesian2d:4",
        "diffusion": {"x < 0.5": 1, "default": 1e4},
        "stabilisation": "diameter",
    }
    expected = hhobench.solve(point_sources=one(FACE), source=source, **given).solution
    found = hho.assemble(hho.Space("cartesian2d:4"), form, point_sources=one(FACE), source=source).solve()
    assert found(expected.centres) == pytest.approx(expected(expected.centres), rel=1e-6)


def test_a_set_up_takes_other_places_and_constants():
    solver = hhobench.setup("cartesian2d:4", point_sources=one(["a", 0.5], "2*a"), constants={"a": 0.25})
    first, second = solver.solve().boundary_flux, solver.solve(constants={"a": 0.75}).boundary_flux
    assert second["right"] == pytest.approx(3 * first["left"], rel=1e-6)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"point_sources": one([2, 0.5])}, r"point_sources\['well'\], at \(2, 0.5\), is outside the mesh"),
        ({"point_sources": one([0.5, 0.5, 0.5])}, "3 components, and the mesh is 2D"),
        ({"point_sources": one(["x", 0.5])}, "not the coordinates"),
        ({"point_sources": one(0)}, "must be a point"),
        ({"point_sources": one(NODE)["well"]}, "a name for each"),
        ({"point_sources": {"well": {"at": NODE}}}, "the keys at and value"),
        ({"point_sources": one(NODE), "equation": "stokes"}, "must be a vector"),
        ({"point_sources": one(NODE), "neumann": 0}, "point_sources and neumann must sum to zero, not 1"),
        ({"point_sources": one(NODE), "solution": "x"}, "cannot go with solution"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(hhobench.InputError, match=message):
        hhobench.solve("cartesian2d:2", **given)

"""Elasticity and Stokes flow on real ranks give one rank's answer."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hhobench
from tests.ranks.running import assert_as_on_one_rank, on_ranks
from tests.ranks.test_diffusion import separate_squares
from tests.support import shaken, simplices

SOLID, FLOW = {"equation": "elasticity"}, {"equation": "stokes"}
SLIP = {"normal": 0}
ASKED = {"tip": [1, 0.5], "worst": "max von_mises", "mean": "mean", "energy": "mean strain_energy"}
STEEL = SOLID | {"young": 2.1e11, "dirichlet": {"left": [1e-2, 0]}, "neumann": {"right": [0, -1e6]}}
CAVITY = FLOW | {"dirichlet": {"top": [1, 0], "default": 0}, "quantities": {"middle": [0.5, 0.5]}}
INERTIA = {"equation": "navier-stokes", "viscosity": 0.01}
SWIRL = FLOW | {"source": ["-y", "x"], "dirichlet": SLIP}


def turned(mesh, digits):
    """Out of line with the axes, and with rounded nodes."""
    turn = Rotation.from_rotvec([0.3, 0.4, 0.5] if mesh.dimension == 3 else [0, 0, 0.5]).as_matrix()
    return replace(mesh, points=(mesh.points @ turn[: mesh.dimension, : mesh.dimension]).round(digits))


def polygonal_ring():
    """It is distorted, so that one corner is the sharpest."""
    mesh = hhobench.load_mesh("annulus:4", geometry="straight")
    return replace(mesh, points=mesh.points + 0.05 * np.exp(mesh.points[:, ::-1] * [0.9, 0.6]))


QUICK = {
    "a loaded plate with an offset": (3, {"mesh": "cartesian2d:24", "quantities": ASKED, **STEEL}),
    "a cavity": (3, {"mesh": "cartesian2d:24", **CAVITY}),
    "a free body": (2, {"mesh": "voronoi:20", "neumann": "solution", **SOLID}),
}
SLOW = {
    "again": QUICK["a cavity"],
    "polyhedra": (4, {"mesh": "random-voronoi3d:600", **SOLID}),
    "flow in polyhedra": (3, {"mesh": "random-voronoi3d:400", **FLOW}),
    "flow with warped faces": (2, {"mesh": shaken("cartesian3d:5"), **FLOW}),
    "triangles": (5, {"mesh": simplices(2, 24), **SOLID}),
    "free tetrahedra": (3, {"mesh": simplices(3, 5), "neumann": "solution", **SOLID}),
    "aggregates across the borders": (
        3,
        {"mesh": "random-voronoi3d:500", "degree": 0, "coarse_space": "vertex", **SOLID},
    ),
    "aggregates of a free body": (
        5,
        {"mesh": "voronoi:30", "degree": 0, "coarse_space": "vertex", "neumann": "solution", **SOLID},
    ),
    "degree 0": (3, {"mesh": "voronoi:24", "degree": 0, **FLOW}),
    "degree 3": (2, {"mesh": "voronoi:10", "degree": 3, "plane": "stress", **SOLID}),
    "rubber": (3, {"mesh": "voronoi:20", "poisson": 0.4999, **SOLID}),
    "rubber without pressures": (
        2,
        {"mesh": "voronoi:12", "poisson": 0.49, "formulation": "displacement", **SOLID},
    ),
    "squeezed rubber": (
        3,
        {"mesh": "cartesian2d:16", "poisson": 0.49999, "dirichlet": ["x*y*y", 0], **SOLID},
    ),
    "rubber on one rank": (
        3,
        {"mesh": "cartesian2d:18", "poisson": "0.3 + 0.2 * (x > 0.8) * (y > 0.8)", **STEEL},
    ),
    "mean pressures": (3, {"mesh": "voronoi:16", "formulation": "mean-pressure", **FLOW}),
    "a stiff layer": (2, {"mesh": "cartesian2d:24", **STEEL, "young": "1e7 + 1e11 * (x > 0.5)"}),
    "a viscous layer": (4, {"mesh": "cartesian2d:24", "viscosity": "1 + 1e3 * (y < 0.5)", **CAVITY}),
    "a jump on the border": (
        2,
        {
            "mesh": "cartesian2d:12",
            "solution": ["x^2 + sin(y)", "x*y"],
            "young": "1 + 5 * (x > 0.5)",
            **SOLID,
        },
    ),
    "free parts": (
        2,
        {"mesh": separate_squares(), "solution": ["sin(x) * y", "x^2"], "dirichlet": "x == 0", **SOLID},
    ),
    "closed parts": (5, {"mesh": separate_squares(), "source": ["y", "sin(x) * y"], "dirichlet": 0, **FLOW}),
    "a free fluid": (3, {"mesh": "voronoi:16", "neumann": "solution", **FLOW}),
    "rollers on one rank": (
        3,
        {
            "mesh": "cartesian2d:18",
            "dirichlet": {"left": [0, "free"]},
            "neumann": {"right": ["y", 0]},
            **SOLID,
        },
    ),
    "a channel with an ambient pressure": (
        3,
        {
            "mesh": "box:36x12:3x1",
            "dirichlet": {"left": {"tangential": 0}, "right": {"tangential": 0}, "default": 0},
            "neumann": {"left": {"pressure": 1e5 + 1}, "right": {"pressure": 1e5}},
            **FLOW,
        },
    ),
    "slip on rounded planes": (4, {"mesh": turned(hhobench.load_mesh("cartesian2d:16"), 6), **SWIRL}),
    "slip on rounded planes in 3D": (
        3,
        {"mesh": turned(hhobench.load_mesh("cartesian3d:5"), 6), **SWIRL, "source": ["-y", "x", "x*y"]},
    ),
    "slip on a faceted wall": (3, {"mesh": polygonal_ring(), **SWIRL}),
    "slip on a round wall": (
        3,
        {"mesh": "annulus:4", "degree": 2, **FLOW, "dirichlet": {"inner": ["-y", "x"], "outer": SLIP}},
    ),
    "free to turn in a round wall": (
        3,
        {"mesh": "disc:4", **SWIRL, "equation": "elasticity", "source": ["x^2 - y^2", "x*y"]},
    ),
    "a free ring under pressure": (
        5,
        {
            "mesh": "annulus:4",
            "degree": 2,
            "neumann": {"inner": {"pressure": 1}, "outer": 0},
            "quantities": {"u": [1.2, 0.9]},
            **SOLID,
        },
    ),
    "flow in a ball": (3, {"mesh": "ball:2", **FLOW}),
    "a heated strip": (
        3,
        {
            "mesh": "box:40x4:10x1",
            "thermal_strain": "1e-3 * (y > 0.5) * x",
            "neumann": 0,
            "quantities": {"worst": "max von_mises"},
            **SOLID,
        },
    ),
    "forces on the border": (
        4,
        {
            "mesh": "cartesian2d:16",
            "point_sources": {
                "a": {"at": [0.5, 0.5], "value": [1, 0]},
                "b": {"at": [1, 0.5], "value": [-1, 0]},
            },
            "neumann": 0,
            **SOLID,
        },
    ),
    "a large gradient force": (
        3,
        {
            "mesh": "voronoi:16",
            "viscosity": 1e-6,
            "solution": ["sin(y)", "sin(x)"],
            "pressure": "sin(5*x) * exp(y)",
            **FLOW,
        },
    ),
    "a force that jumps": (
        3,
        {"mesh": "voronoi:16", "source": [0, "1 * (x + y > 1.5)"], "dirichlet": 0, **FLOW},
    ),
    "a wall too thin for degree 0": (
        5,
        {"mesh": "box:24x2:12x1", "degree": 0, "source": [0, -1], "dirichlet": {"left": 0}, **SOLID},
    ),
    "a load on a fixed direction": (
        3,
        {
            "mesh": "cartesian2d:12",
            "dirichlet": {"left": 0, "top": SLIP},
            "neumann": {"top": [1, 1], "default": [0, 1]},
            **SOLID,
        },
    ),
    "Navier-Stokes in a cavity": (3, {"mesh": "voronoi:32", **CAVITY, **INERTIA}),
    "Navier-Stokes with a solution": (
        5,
        {"mesh": "cartesian2d:20", "density": "1 + (x > 0.5)", **INERTIA, "viscosity": 0.1},
    ),
    "Navier-Stokes in a ring": (
        2,
        {
            "mesh": "annulus:4",
            "dirichlet": {"inner": ["-y", "x"], "outer": 0},
            "source": ["y^2", "x + 1"],
            **INERTIA,
            "viscosity": 0.2,
        },
    ),
    "Navier-Stokes in an open duct": (
        3,
        {
            "mesh": "box:10x4x4:2x1x1",
            "dirichlet": {"left": ["16*y*z*(1-y)*(1-z)", 0, 0], "default": 0},
            "neumann": {"right": 0},
            **INERTIA,
            "viscosity": 0.05,
        },
    ),
    "stars": (3, {"mesh": "voronoi:20", "smoother": "vertex", **SOLID}),
    "additive faces": (
        3,
        {"mesh": "voronoi:20", "relaxation": "additive", "damping": 0.2, "smoothing_steps": 5, **SOLID},
    ),
    "a direct solve": (3, {"mesh": "voronoi:12", "levels": 1, **CAVITY}),
    "four cells each": (5, {"mesh": "cartesian2d:5", "neumann": "solution", **FLOW}),
}
FAULTS = {
    "unbalanced loads": (3, {"mesh": "cartesian2d:9", "neumann": {"right": [1, 0], "default": 0}, **SOLID}),
    "a net flux": (3, {"mesh": "cartesian2d:9", "dirichlet": {"left": [1, 0], "default": 0}, **FLOW}),
    "a material on one rank": (
        3,
        {"mesh": "cartesian2d:9", "young": "1 - 2 * (x > 0.9) * (y > 0.9)", **SOLID},
    ),
}
ROUGH = {"mesh": "cartesian2d:12", "viscosity": 10.0 ** (3 * (np.arange(144) % 5 < 2)), **CAVITY}
OTHERS = {
    "empty ranks": (5, {"mesh": "cartesian2d:3", **CAVITY}),
    "rough": (2, ROUGH),
    "left open": (2, {"mesh": "box:400x8:50x1", "solver": None, **STEEL}),
}


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    return on_ranks(QUICK, tmp_path_factory.mktemp("ranks"))


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    return on_ranks(QUICK | SLOW | FAULTS | OTHERS, tmp_path_factory.mktemp("ranks"))


@pytest.mark.parametrize("name", QUICK)
def test_the_answer_and_the_count_are_one_ranks(quick, name):
    one = assert_as_on_one_rank(quick[name], QUICK[name][1])
    assert quick[name].iterations <= 1.25 * one.iterations + 2


@pytest.mark.slow
@pytest.mark.parametrize("name", SLOW)
def test_the_answer_is_one_ranks(slow, name):
    assert_as_on_one_rank(slow[name], SLOW[name][1])
    assert slow[name].ranks == SLOW[name][0]


@pytest.mark.slow
def test_a_solve_repeats_to_the_last_bit(slow):
    first, second = (replace(slow[each], seconds={}, extra_seconds=0) for each in ("a cavity", "again"))
    assert first == second
    assert np.array_equal(first.solution, second.solution)


@pytest.mark.slow
@pytest.mark.parametrize("name", FAULTS)
def test_bad_input_gets_one_ranks_message(slow, name):
    with pytest.raises(hhobench.InputError) as raised:
        hhobench.solve(**FAULTS[name][1])
    assert (type(slow[name]), str(slow[name])) == (raised.type, str(raised.value))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("empty ranks", "3 of the 5 ranks had no cells"),
        ("rough", "cannot be spread: the factorisation"),
        ("left open", "might factorise"),
    ],
)
def test_a_note_says_what_the_ranks_did(slow, name, words):
    notes = [note for note in slow[name].notes if words not in note]
    assert len(notes) == len(slow[name].notes) - 1
    assert_as_on_one_rank(replace(slow[name], notes=notes), OTHERS[name][1] | {"solver": "multigrid"})

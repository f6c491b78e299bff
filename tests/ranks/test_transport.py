"""Transport on real ranks gives one rank's answer."""

from dataclasses import replace

import pytest

import hhobench
from tests.ranks.running import assert_as_on_one_rank, on_ranks

pytestmark = pytest.mark.slow
STRAIGHT = {"velocity": [1, 0.6], "source": "x * y", "dirichlet": {"left": "y", "bottom": 0}, "neumann": 0}
ROUND = {"velocity": ["sin(pi*x) * cos(pi*y)", "-cos(pi*x) * sin(pi*y)"], "source": "x", "dirichlet": 0}
ASKED = {"quantities": {"mean": "mean", "at": [0.5, 0.5], "flux": "max flux"}}
SLOW = {
    "diffusion leads": (3, {"mesh": "voronoi:64", **STRAIGHT, **ASKED}),
    "straight": (4, {"mesh": "voronoi:100", "diffusion": 1e-6, **STRAIGHT}),
    "round": (4, {"mesh": "cartesian2d:100", "diffusion": 1e-3, **ROUND}),
    "round and fast": (4, {"mesh": "voronoi:100", "diffusion": 1e-6, **ROUND}),
    "round on an odd number": (
        5,
        {"mesh": "cartesian3d:14", "diffusion": 1e-6, **ROUND, "velocity": [*ROUND["velocity"], 0]},
    ),
    "a solution": (
        3,
        {"mesh": "random-voronoi2d:900", "diffusion": 0.01, "velocity": ["1 + x^2", "sin(x*y)"]},
    ),
    "polyhedra": (2, {"mesh": "random-voronoi3d:500", "diffusion": 0.01, "velocity": ["y", "z", "1 - x*z"]}),
    "curved faces": (3, {"mesh": "annulus:6", "diffusion": 0.01, "velocity": ["-y", "x"], "degree": 2}),
    "an open inflow": (
        3,
        {"mesh": "cartesian2d:20", "velocity": [1, 0], "source": 1, "dirichlet": {"right": 0}, "neumann": 0},
    ),
    "in time": (
        3,
        {
            "mesh": "voronoi:20",
            "diffusion": 0.01,
            "end_time": 0.5,
            "time_steps": 4,
            "capacity": "1 + x",
            "initial": "x*y",
            **STRAIGHT,
        },
    ),
    "agglomerates": (3, {"mesh": "voronoi:32", "diffusion": 0.05, "levels": 3, **ROUND}),
}
BY_CELL = {"mesh": "cartesian2d:8", **STRAIGHT, "velocity": {"y < 0.5": [1, 0], "default": [2, 0]}}


@pytest.fixture(scope="module")
def computed():
    flow = hhobench.solve("cartesian2d:8", equation="stokes", dirichlet={"top": [1, 0], "default": 0})
    return {"mesh": flow.solution.mesh, **ROUND, "velocity": flow.solution}


@pytest.fixture(scope="module")
def found(tmp_path_factory, computed):
    cases = SLOW | {"by cell": (2, BY_CELL), "computed": (2, computed)}
    return on_ranks(cases, tmp_path_factory.mktemp("ranks"))


@pytest.mark.parametrize("name", SLOW)
def test_the_answer_is_one_ranks(found, name):
    one = assert_as_on_one_rank(found[name], SLOW[name][1])
    assert found[name].ranks == SLOW[name][0] and found[name].iterations <= 1.25 * one.iterations + 2


@pytest.mark.parametrize("name", ["by cell", "computed"])
def test_a_velocity_with_two_sides_is_gathered(found, computed, name):
    *notes, last = found[name].notes
    assert last.startswith("The case was solved on one rank") and "velocity" in last
    assert_as_on_one_rank(replace(found[name], notes=notes), BY_CELL if name == "by cell" else computed)


def test_a_flow_in_pieces_is_refused_as_a_velocity():
    pytest.importorskip("mpi4py")
    flow = hhobench.solve("cartesian2d:8", source=1, dirichlet=0, ranks=2)
    with pytest.raises(hhobench.InputError, match="must be solved with ranks = 1"):
        hhobench.solve("cartesian2d:8", velocity=flow.solution, source=1, dirichlet=0)

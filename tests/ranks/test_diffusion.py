"""Diffusion on real ranks gives one rank's answer."""

from dataclasses import replace

import numpy as np
import pytest

import hhobench
from tests.ranks.running import assert_as_on_one_rank, on_ranks
from tests.support import shaken, simplices

WALLS = {"source": 1, "dirichlet": {"left": 300, "right": 301}}
ASKED = {"centre": [0.5, 0.5], "mean": "mean", "hottest": "max"}
SLIVERS = "random-tetrahedra:7:2"
ISLANDS = "1 + 1e9 * (sin(9*x) * sin(9*y) > 0.4)"


def separate_squares():
    """Three that do not touch. The cut between two ranks goes through the middle one."""
    square = simplices(2, 8)
    corners = np.array(
        [
            np.unique(square.face_nodes.reshape(-1, 2)[(square.face_cells == cell).any(axis=1)])
            for cell in range(square.n_cells)
        ]
    )
    points = np.vstack([square.points + np.array([1.5 * at, 0]) for at in range(3)])
    return hhobench.mesh_from_arrays(
        points, np.vstack([corners + at * len(square.points) for at in range(3)])
    )


QUICK = {
    "generated in pieces": (3, {"mesh": "voronoi:40"}),
    "an offset, and a point on the border": (2, {"mesh": "cartesian2d:32", "quantities": ASKED, **WALLS}),
    "no Dirichlet boundary": (3, {"mesh": "voronoi:30", "neumann": "solution"}),
    "high contrast": (3, {"mesh": "cartesian2d:40", "diffusion": ISLANDS, **WALLS}),
    "an incomplete factor": (3, {"mesh": "graded2d:40", "source": 1}),
    "the paper's cycle": (2, {"mesh": "cartesian2d:32", "preset": "published"}),
}
OTHERS = {
    "again": QUICK["generated in pieces"],
    "empty ranks": (3, {"mesh": "cartesian2d:3", "solution": "exp(x + 2*y)"}),
    "periodic": (2, {"mesh": "cartesian2d:8", "periodic": {"left": "right"}, "source": "sin(2*pi*x)"}),
    "a fault on one rank": (3, {"mesh": "cartesian2d:9", "diffusion": "1 - 2 * (x > 0.9) * (y > 0.9)"}),
    "a place on no rank": (3, {"mesh": "cartesian2d:9", "dirichlet": {"x > 2": 0}}),
    "after a fault": QUICK["generated in pieces"],
}
SLOW = {
    "polyhedra": (4, {"mesh": "random-voronoi3d:1500"}),
    "warped faces": (3, {"mesh": shaken("cartesian3d:8"), "degree": 2}),
    "curved faces": (3, {"mesh": "ball:3", "solution": "exp(x) * y + z^2"}),
    "a curved ring": (5, {"mesh": "annulus:8", "degree": 2, "dirichlet": {"inner": 1, "outer": 0}}),
    "tetrahedra": (3, {"mesh": simplices(3, 12)}),
    "slivers": (2, {"mesh": "random-tetrahedra:8"}),
    "slivers in five pieces": (5, {"mesh": "random-tetrahedra:9:1", "degree": 0}),
    "slivers with an array by cell": (
        3,
        {"mesh": SLIVERS, "degree": 0, "source": np.sin(np.arange(hhobench.load_mesh(SLIVERS).n_cells))},
    ),
    "thin cells": (4, {"mesh": "graded2d:48", "source": 1}),
    "plates": (3, {"mesh": "cartesian3d:12", "diffusion": np.diag([1, 1, 1e-4]).tolist(), "source": 1}),
    "floating parts": (2, {"mesh": separate_squares(), "solution": "sin(x) * y", "dirichlet": "x == 0"}),
    "floating parts at high contrast": (
        5,
        {
            "mesh": separate_squares(),
            "solution": "sin(x) * y",
            "neumann": "solution",
            "diffusion": "1 + 1e4 * (y > 0.5)",
        },
    ),
    "a jump on the border": (
        2,
        {"mesh": "cartesian2d:16", "solution": "x^2 + sin(y)", "diffusion": "1 + 5 * (x > 0.5)"},
    ),
    "a kink on the border": (2, {"mesh": "cartesian2d:16", "solution": "abs(x - 0.5) * exp(y)"}),
    "a weak reaction on one rank": (
        3,
        {"mesh": "voronoi:24", "reaction": "1e-8 * (x < 0.2)", "source": 1, "neumann": 0},
    ),
    "Robin on one rank": (
        3,
        {
            "mesh": "voronoi:24",
            "robin": {"left": {"coefficient": 1e4, "ambient": 300}},
            "neumann": {"right": 1},
        },
    ),
    "a source on the border": (
        4,
        {
            "mesh": "cartesian2d:16",
            "point_sources": {"well": {"at": [0.5, 0.5], "value": 1}},
            "quantities": {"mean": "mean"},
        },
    ),
    "arrays by cell": (
        3,
        {
            "mesh": "cartesian2d:20",
            "diffusion": 1 + np.arange(400.0) % 7,
            "fields": {"f": np.arange(400.0)},
            "source": "f",
            "quantities": {"q": "max flux"},
        },
    ),
    "a given tolerance": (3, {"mesh": "voronoi:24", "rtol": 1e-12, "krylov": "cg", **WALLS}),
    "pointwise": (
        2,
        {"mesh": "voronoi:16", "diffusion": "1 + x*y", "coefficients": "pointwise", "degree": 2},
    ),
    "singular data": (4, {"mesh": "cartesian2d:16", "solution": "(x^2 + y^2)^0.3"}),
    "a narrow source": (
        3,
        {
            "mesh": "voronoi:16",
            "source": "exp(-1e4 * ((x-0.5)^2 + (y-0.3)^2))",
            "dirichlet": "sqrt(x) * 1e-4",
        },
    ),
    "singular data on one rank's boundary": (
        4,
        {"mesh": "voronoi:16", "dirichlet": {"left": "sqrt(y)", "right": 0}, "neumann": {"top": "x^-0.3"}},
    ),
    "hdg": (3, {"mesh": "voronoi:24", "method": "hdg"}),
    "wg at degree 0": (3, {"mesh": "voronoi:24", "method": "wg", "degree": 0}),
    "the paper's tiles": (3, {"mesh": "reptile:5", "preset": "published", "levels": 3}),
    "the paper's stars": (2, {"mesh": "voronoi:24", "preset": "published", "smoother": "vertex"}),
    "a W-cycle in double precision": (
        4,
        {"mesh": "voronoi:60", "cycle": "w", "precision": "double", "smoother": "cell"},
    ),
}


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    return on_ranks(QUICK | OTHERS, tmp_path_factory.mktemp("ranks"))


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    return on_ranks(SLOW, tmp_path_factory.mktemp("ranks"))


@pytest.mark.parametrize("name", QUICK)
def test_the_answer_and_the_count_are_one_ranks(quick, name):
    one = assert_as_on_one_rank(quick[name], QUICK[name][1])
    assert quick[name].iterations <= 1.25 * one.iterations + 2


@pytest.mark.slow
@pytest.mark.parametrize("name", SLOW)
def test_the_answer_is_one_ranks(slow, name):
    one = assert_as_on_one_rank(slow[name], SLOW[name][1])
    assert slow[name].iterations <= 1.25 * one.iterations + 2


@pytest.mark.parametrize("name", ["again", "after a fault"])
def test_a_solve_repeats_to_the_last_bit(quick, name):
    first, second = (
        replace(quick[each], seconds={}, extra_seconds=0) for each in ("generated in pieces", name)
    )
    assert first == second
    assert np.array_equal(first.solution, second.solution)


def test_ranks_may_be_empty(quick):
    found = quick["empty ranks"]
    assert found.notes == ("The mesh is so small that 1 of the 3 ranks had no cells.",)
    assert_as_on_one_rank(replace(found, notes=()), OTHERS["empty ranks"][1])


def test_what_cannot_be_spread_is_solved_on_one_rank_with_a_note(quick):
    *others, note = quick["periodic"].notes
    assert note == "The case was solved on one rank, because this cannot be spread: periodic."
    assert_as_on_one_rank(replace(quick["periodic"], notes=others), OTHERS["periodic"][1])


@pytest.mark.parametrize("name", ["a fault on one rank", "a place on no rank"])
def test_bad_input_gets_one_ranks_message(quick, name):
    with pytest.raises(hhobench.InputError) as raised:
        hhobench.solve(**OTHERS[name][1])
    assert (type(quick[name]), str(quick[name])) == (raised.type, str(raised.value))

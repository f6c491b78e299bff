"""Forms of the user's own on real ranks give one rank's answer."""

import re

import numpy as np
import pytest

import hhobench
from hhobench import hho
from tests.ranks.running import assert_as_on_one_rank, on_ranks
from tests.ranks.test_diffusion import separate_squares

pytestmark = pytest.mark.slow
OWN = "tests.ranks.test_forms:"
BY_CELL = 1 + np.arange(900.0) % 7


def poisson(cells, K=1.0):
    G = cells.gradient_reconstruction()
    return cells.integral(G, G, K) + cells.stabilisation(K)


def by_number(cells):
    return poisson(cells, BY_CELL[cells.numbers])


def cooled(cells):
    """Only the ranks at the left wall ask for the second place."""
    faces, matrices = cells.faces, poisson(cells, cells.coefficient({"x < 0.2": 3, "default": 1}))
    if (left := faces.on_boundary("left")).any():
        matrices += faces.integral(
            faces.unknown(), faces.unknown(), left * (1.0 + faces.on_boundary("y > 0.5"))
        )
    return matrices


def misplaced(cells):
    return poisson(cells, cells.coefficient({"x > 2": 3, "default": 1}))


@hho.form(components=2)
def species(cells):
    u, rates = cells.unknown(), cells.coefficient("[[30, -2], [-30, 2]]")
    return poisson(cells, cells.coefficient("[1, 0.1]")) + cells.integral(u, u, rates)


def drift(cells):
    u = cells.unknown()
    return poisson(cells) + cells.integral(u, cells.gradient_reconstruction(), cells.coefficient("[20, 10]"))


@hho.form(components="vector")
def shear(cells):
    E = cells.strain_reconstruction()
    return cells.integral(E, E) + cells.stabilisation(1.0)


def by_face(cells, weight):
    faces = cells.faces
    residual = faces.projection(faces.unknown() - faces.trace(cells.unknown()))
    return faces.integral(residual, residual, weight / faces.areas ** (1 / (cells.dimension - 1)))


HEATED = {"source": "1 + x", "dirichlet": {"right": 300}, "quantities": {"mean": "mean", "at": [0.5, 0.5]}}
SLOW = {
    "a scalar": (
        3,
        {"mesh": "voronoi:64", "equation": OWN + "poisson", "solution": "sin(x) * y", "source": "sin(x) * y"},
    ),
    "polyhedra": (
        4,
        {"mesh": "random-voronoi3d:800", "equation": OWN + "poisson", "source": 1, "dirichlet": 0},
    ),
    "curved faces": (
        3,
        {
            "mesh": "annulus:8",
            "equation": OWN + "poisson",
            "source": 1,
            "dirichlet": {"inner": 0, "outer": 1},
        },
    ),
    "an array by cell": (3, {"mesh": "cartesian2d:30", "equation": OWN + "by_number", **HEATED}),
    "places on some ranks": (5, {"mesh": "cartesian2d:30", "equation": OWN + "cooled", **HEATED}),
    "two species": (
        3,
        {"mesh": "voronoi:48", "equation": OWN + "species", "source": [1, 0], "dirichlet": {"left": 0}},
    ),
    "not symmetric": (4, {"mesh": "voronoi:64", "equation": OWN + "drift", "source": 1, "dirichlet": 0}),
    "not symmetric on thin cells": (
        3,
        {"mesh": "graded2d:32", "equation": OWN + "drift", "source": 1, "dirichlet": 0},
    ),
    "a vector on rollers": (
        3,
        {
            "mesh": "voronoi:40",
            "equation": OWN + "shear",
            "source": [1, "x"],
            "dirichlet": {"left": [0, "free"], "bottom": {"normal": 0}},
            "neumann": {"top": 0, "right": 0},
        },
    ),
    "rediscretised": (
        3,
        {
            "mesh": "voronoi:40",
            "equation": OWN + "drift",
            "coarse_operator": "rediscretised",
            "source": 1,
            "dirichlet": 0,
        },
    ),
    "a stabilisation": (
        3,
        {"mesh": "voronoi:40", "stabilisation": OWN + "by_face", "diffusion": "1 + 3 * (x > 0.5)"},
    ),
    "a stabilisation of a vector": (
        2,
        {"mesh": "voronoi:24", "stabilisation": OWN + "by_face", "equation": "elasticity"},
    ),
    "in time": (
        3,
        {"mesh": "cartesian2d:30", "equation": OWN + "by_number", "end_time": 0.1, "time_steps": 3, **HEATED},
    ),
    "lower degrees": (3, {"mesh": "voronoi:24", "degree": 3, "degree_coarsening": "halve"}),
    "lower degrees on curved faces": (
        3,
        {"mesh": "annulus:6", "degree": 3, "degree_coarsening": "decrement"},
    ),
}
FAULTS = {
    "a place on no rank": (3, {"mesh": "cartesian2d:9", "equation": OWN + "misplaced", **HEATED}),
    "a floating part": (
        5,
        {"mesh": separate_squares(), "equation": OWN + "poisson", "source": 1, "dirichlet": {"x < 3": 0}},
    ),
}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return on_ranks(SLOW | FAULTS, tmp_path_factory.mktemp("ranks"))


@pytest.mark.parametrize("name", SLOW)
def test_the_answer_and_the_count_are_one_ranks(found, name):
    one = assert_as_on_one_rank(found[name], SLOW[name][1])
    assert found[name].ranks == SLOW[name][0]
    assert found[name].iterations <= 1.25 * one.iterations + 2


@pytest.mark.parametrize("name", FAULTS)
def test_bad_input_gets_one_ranks_message(found, name):
    """Each names a point of its own in the part that floats."""
    with pytest.raises(hhobench.InputError) as raised:
        hhobench.solve(**FAULTS[name][1])
    first, second = (re.sub(r"around \(3\..*?\)", "", str(each)) for each in (found[name], raised.value))
    assert (type(found[name]), first) == (raised.type, second)

"""Steps in time on real ranks give one rank's history."""

import numpy as np
import pytest

import hhobench
from tests.ranks.running import assert_as_on_one_rank, on_ranks

pytestmark = pytest.mark.slow
STEPS = {
    "end_time": 0.1,
    "time_steps": 4,
    "quantities": {"centre": [0.5, 0.5], "mean": "mean", "hottest": "max"},
}
CASES = {
    "walls": {
        "mesh": "voronoi:24",
        "initial": 293.15,
        "dirichlet": {"left": "294 + t"},
        "neumann": 0,
        "reaction": 1,
    }
    | {"robin": {"top": {"coefficient": 3, "ambient": 290}}, "capacity": "1 + (x > 0.6)"},
    "insulated": {"mesh": "cartesian2d:24", "initial": "x > 0.5", "neumann": 0, "source": "t"},
    "exact": {"mesh": "voronoi:16", "solution": "sin(x + 9*t)*y", "time_scheme": "sdirk3", "degree": 2},
    "carried": {"mesh": "cartesian2d:24", "velocity": [5, 2], "diffusion": 0.01, "dirichlet": "t*y"},
    "solid": {"mesh": "cartesian3d:6", "initial": "x*z", "dirichlet": 0, "quantities": {"mean": "mean"}},
}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return on_ranks(
        {name: (2, STEPS | case) for name, case in CASES.items()}, tmp_path_factory.mktemp("ranks")
    )


@pytest.mark.parametrize("name", CASES)
def test_two_ranks_give_the_history_of_one(found, name):
    one = assert_as_on_one_rank(found[name], STEPS | CASES[name])
    assert found[name].ranks == 2 and found[name].iterations <= 12
    for series in ("content", "supplied", "escaped"):
        assert found[name].history[series] == pytest.approx(one.history[series], rel=1e-7, abs=1e-10)


def test_a_joined_solution_has_its_earlier_times(tmp_path):
    pytest.importorskip("mpi4py")
    result = hhobench.solve("cartesian2d:24", solution="x + t", end_time=1, time_steps=2, ranks=2)
    assert result.ranks == 2
    assert result.solution.at(0.5)([[0.1, 0.1], [0.9, 0.9]]) == pytest.approx(np.array([0.6, 1.4]))
    hhobench.write_vtu(result, tmp_path / "u.pvd")
    assert len(list(tmp_path.glob("u_*.vtu"))) == 3

"""Steps in time: their iterations, their errors, and the time of a march with constant data."""

from dataclasses import fields
from functools import cache

import hhobench

from .convergence import in_units
from .solver import Timed, loaded

HEATED = {"initial": 293.15, "dirichlet": {"left": 303.15}, "neumann": 0, "solver": "multigrid", "threads": 1}


def _skip_without_time():
    if "history" not in [each.name for each in fields(hhobench.Result)]:
        raise NotImplementedError("This commit has no steps in time.")


@cache
def marched(mesh):
    solver = hhobench.setup(loaded(mesh), end_time=0.01, time_steps=10, **HEATED)
    solver.solve()
    return solver


class StepSizes:
    param_names = ("step",)
    params = ([1e-8, 1e-3, 1e3],)

    def setup(self, step):
        _skip_without_time()

    @in_units("iterations")
    def track_step_iterations(self, step):
        return hhobench.solve("voronoi:32", end_time=4 * step, time_steps=4, **HEATED).iterations


class Schemes:
    param_names = ("scheme",)
    params = (["bdf1", "bdf2", "sdirk3"],)

    def setup(self, scheme):
        _skip_without_time()

    @in_units("L2 error")
    def track_error_in_time(self, scheme):
        given = {"solution": "(1 + x*y)*cos(3*t)", "end_time": 1, "time_steps": 8, "time_scheme": scheme}
        return hhobench.solve("voronoi:4", threads=1, **given).error_l2


class March(Timed):
    def setup(self, mesh):
        _skip_without_time()
        marched(mesh)

    def time_ten_steps(self, mesh):
        marched(mesh).solve()

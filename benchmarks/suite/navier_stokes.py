"""Steady Navier-Stokes flow in the driven cavity at Re = 100."""

import hhobench

from .convergence import figure, in_units, measure_all
from .solver import Timed, loaded


def solve(mesh, degree):
    lid = {"top": [1, 0, 0][: loaded(mesh).dimension], "default": 0}
    flow = {"equation": "navier-stokes", "viscosity": 0.01, "dirichlet": lid}
    return hhobench.solve(loaded(mesh), degree=degree, solver="multigrid", threads=1, **flow)


class Flows:
    param_names = ("mesh", "degree")
    params = (["voronoi:20", "cartesian3d:5"], [0, 1])

    def applies(self, mesh, degree):
        return mesh == "voronoi:20" or degree == 0

    def setup(self, table, mesh, degree):
        if not self.applies(mesh, degree):
            raise NotImplementedError

    def setup_cache(self):
        return measure_all(self, solve)

    @in_units("iterations")
    def track_flow_iterations(self, table, *values):
        return figure(table, values, "iterations")

    @in_units("steps")
    def track_flow_steps(self, table, *values):
        return figure(table, values, "nonlinear_iterations")


class FlowTimes(Timed):
    """The timer advances by what hhobench reports for the phase, over all of Newton's steps."""

    param_names = ("phase",)
    params = (["assemble", "setup", "solve"],)
    elapsed = 0.0

    def timer(self):
        return FlowTimes.elapsed

    def setup(self, phase):
        self.time_flow(phase)

    def time_flow(self, phase):
        FlowTimes.elapsed += solve("voronoi:30", 1).seconds[phase]

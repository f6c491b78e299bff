"""Straight and recirculating flows."""

import hhobench

from .convergence import SOLUTION, figure, in_units, measure_all
from .solver import Timed, loaded

FLOWS = {"straight": "[1, 0.6]", "recirculating": "[sin(pi*x)*cos(pi*y), -cos(pi*x)*sin(pi*y)]"}


def solve(flow, peclet, mesh="voronoi:32", **data):
    problem = {"velocity": FLOWS[flow], "diffusion": 1 / peclet}
    return hhobench.solve(loaded(mesh), solver="multigrid", threads=1, **problem, **data)


class Transport:
    param_names = ("flow", "peclet")
    params = (list(FLOWS), [1, 1000, 1_000_000])

    def applies(self, flow, peclet):
        return True

    def setup_cache(self):
        return measure_all(self, lambda flow, peclet: solve(flow, peclet, solution=SOLUTION))

    @in_units("iterations")
    def track_transport_iterations(self, table, *values):
        return figure(table, values, "iterations")

    @in_units("work units")
    def track_transport_work(self, table, *values):
        return figure(table, values, "work_units")

    @in_units("L2 error")
    def track_transport_error(self, table, *values):
        return figure(table, values, "error_l2")


class TransportTimes(Timed):
    param_names = ("flow",)
    params = (list(FLOWS),)

    def setup(self, flow):
        self.time_transport(flow)

    def time_transport(self, flow):
        solve(flow, 1e6, "cartesian2d:96", source=1)

"""The reaction, the Robin condition, pointwise coefficients, equal order, and what is measured of a solution."""

import hhobench

from .convergence import SOLUTION, figure, in_units, measure_all
from .solver import Timed, loaded

PROBLEMS = {
    "reaction": {"reaction": 1e4},
    "reaction-jump": {"reaction": "1e8*(x > 0.43)"},
    "narrow-sinks": {"reaction": "1e8*(mod(977*sin(9001*x*x + 70001*y), 1) < 0.02)"},
    "weak-robin": {"robin": {"coefficient": 1e-6}},
    "strong-robin": {"robin": {"coefficient": 1e6}},
    "pointwise": {"diffusion": "2 + sin(5*x*y)", "reaction": "1 + x", "coefficients": "pointwise"},
    "equal-order": {"cell_degree": "k"},
}


def solve(problem, mesh, **data):
    return hhobench.solve(loaded(mesh), degree=1, threads=1, **PROBLEMS[problem], **data)


class Terms:
    param_names = ("problem", "mesh")
    params = (list(PROBLEMS), ["voronoi:40", "cartesian3d:8"])

    def applies(self, problem, mesh):
        return True

    def setup_cache(self):
        return measure_all(self, lambda problem, mesh: solve(problem, mesh, solution=SOLUTION))

    @in_units("iterations")
    def track_terms_iterations(self, table, *values):
        return figure(table, values, "iterations")

    @in_units("L2 error")
    def track_terms_error(self, table, *values):
        return figure(table, values, "error_l2")


class TermTimes(Timed):
    param_names = ("problem",)
    params = (["reaction", "strong-robin", "pointwise", "equal-order"],)

    def setup(self, problem):
        self.time_terms(problem)

    def time_terms(self, problem):
        solve(problem, "cartesian2d:128", source=1)


class OutputTimes(Timed):
    """Each time includes the solve."""

    param_names = ("output",)
    params = (["face_fluxes", "quantities"],)

    def setup(self, output):
        self.solver = hhobench.setup(loaded("cartesian2d:128"), source=1, threads=1)
        self.time_outputs(output)

    def time_outputs(self, output):
        if output == "face_fluxes":
            return self.solver.solve().solution.face_fluxes
        return self.solver.solve(quantities={"probe": [0.3, 0.3], "average": "mean", "peak": "max"})

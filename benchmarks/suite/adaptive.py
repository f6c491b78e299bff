"""Adaptive refinement: small versions of the `adaptive` pipeline's problems, and the time of `refine`."""

import hhobench

from .convergence import figure, in_units, measure_all
from .solver import Timed, loaded

_SOURCE = {"source": 1, "dirichlet": 0}
PROBLEMS = {
    "lshape": ("lshape:2", {"refinements": 10, **_SOURCE}),
    "checkerboard": (
        "quadrants:2",
        {"refinements": 30, "diffusion": "where(x*y > 0, 161.4476387975881, 1)", "dirichlet": "x + y"},
    ),
    "fichera": ("fichera:1", {"refinements": 6, **_SOURCE}),
}


def _skip_without_refinement():
    if not hasattr(hhobench, "refine"):
        raise NotImplementedError("This commit has no adaptive refinement.")


def solve(problem, **settings):
    mesh, data = PROBLEMS[problem]
    return hhobench.solve(mesh, threads=1, solver="multigrid", **data, **settings)


class Adapted:
    param_names = ("problem", "preset")
    params = (list(PROBLEMS), ["fast", "published"])

    def applies(self, problem, preset):
        return True

    def setup_cache(self):
        return measure_all(self, solve)

    def setup(self, table, *values):
        _skip_without_refinement()

    @in_units("iterations")
    def track_adapted_iterations(self, table, *values):
        return figure(table, values, "iterations")


class AdaptedErrors:
    param_names = ("problem",)
    params = (list(PROBLEMS),)

    def setup(self, problem):
        _skip_without_refinement()

    @in_units("estimate times unknowns^(2/d)")
    def track_adapted_error_constant(self, problem):
        """It stays the same along a sequence that has the best rate, so it does not depend on where that ends."""
        result = solve(problem)
        return result.error_estimate * result.dofs[0] ** (2 / result.solution.mesh.dimension)


class Refine(Timed):
    param_names = ("mesh",)
    params = (["cartesian2d:100", "random-voronoi2d:10000", "random-tetrahedra:8", "random-voronoi3d:1000"],)

    def setup(self, mesh):
        _skip_without_refinement()
        self.time_refine(mesh)

    def time_refine(self, mesh):
        hhobench.refine(loaded(mesh), range(0, loaded(mesh).n_cells, 5))

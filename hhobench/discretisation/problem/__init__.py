"""The problem −div(K ∇u) = f: its coefficient, boundary conditions and data, from what users write."""

from hhobench.discretisation.problem.boundary import is_all_dirichlet, neumann_faces
from hhobench.discretisation.problem.diffusion import cell_diffusion
from hhobench.discretisation.problem.problem import Problem, check_problem, make_problem

__all__ = ["Problem", "cell_diffusion", "check_problem", "is_all_dirichlet", "make_problem", "neumann_faces"]

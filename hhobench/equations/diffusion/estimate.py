"""Diffusion, as the error estimate sees it."""

import numpy as np

from hhobench.discretisation.monomials import gradients
from hhobench.equations.cellwise import CellwiseSolution, values_in_cells
from hhobench.equations.diffusion.equation import Diffusion
from hhobench.equations.diffusion.materials import read_materials
from hhobench.equations.diffusion.varying import times
from hhobench.equations.estimate.strong_form import StrongForm
from hhobench.equations.interface import Values
from hhobench.runtime.arrays import Floats, Indices


def strong_form(equation: Diffusion, values: Values, solution: CellwiseSolution) -> StrongForm:
    """Whatever the method, u is the reconstruction and the flux is K times its gradient."""
    mesh, level, degree, u = solution.mesh, solution._level, solution._degree, solution._coefficients_of_u
    problem = equation._problem(
        mesh, level, values, read_materials(mesh, level, equation.coefficients, values)
    )
    d, diffusion, pointwise = level.dimension, equation.strengths, problem.materials.diffusion_function()

    def polynomials(cells: Indices) -> Floats:
        slopes = level.frames[cells, :d, :d].mT @ np.tensordot(u[cells, 0], gradients(d, degree), 1)
        return slopes if pointwise else diffusion[cells, :d, :d] @ slopes

    def flux(points: Floats, owners: Indices) -> Floats:
        values = values_in_cells(level, degree - 1, polynomials, points, owners)
        return (times(pointwise(points, level.mesh_cells[owners]), values) if pointwise else values)[None]

    return StrongForm(problem, u, flux, diffusion, problem.materials.reaction, equation.robin)

"""Elasticity and Stokes flow, as the error estimate sees them."""

from typing import Any

import numpy as np

from hhobench.discretisation.data import cell_moments
from hhobench.discretisation.monomials import gradients
from hhobench.discretisation.vector_faces import symmetric_tensors
from hhobench.equations.cellwise import values_in_cells
from hhobench.equations.elasticity.equation import Elasticity
from hhobench.equations.elasticity.recovery import Recovered
from hhobench.equations.estimate.cell_terms import in_chunks, orthonormal
from hhobench.equations.estimate.strong_form import StrongForm
from hhobench.equations.interface import Values
from hhobench.geometry.level import Level
from hhobench.linalg.batched import factor_each
from hhobench.runtime.arrays import Floats, Indices


def _fitted(level: Level, degree: int, u: Floats, strain: Floats) -> Floats:
    """The displacement whose strain is nearest to the method's, with the rigid motion of the cell unknown ``u``.

    The cell unknown's own strain is several times less accurate, and its jumps would overstate the error.
    """
    d, low, size = level.dimension, strain.shape[3], u.shape[2]
    moments = cell_moments(level, lambda _x, cells: np.ones(len(cells)), 2 * degree, 2 * degree + 1)
    table, out = gradients(d, degree).transpose(1, 2, 0).reshape(d, -1), u.copy()

    def fit(cells: Indices) -> None:
        n, (factor, basis) = len(cells), orthonormal(moments[cells], d, degree)
        slopes = factor[:, None, :low, :low] @ (level.frames[cells, :d, :d].mT @ table).reshape(n, d, low, -1)
        gradient = u[cells, None] @ slopes.mT
        misfit = strain[cells] @ factor[:, None, :low, :low].mT - (gradient + gradient.swapaxes(1, 2)) / 2
        of_basis = np.einsum("cbij,ae->cabiej", slopes @ basis[:, None, 1:].mT, np.eye(d))
        # The mean gradient keeps its skew part, which holds the mean rotation where it is.
        of_basis[:, :, :, 1:] = (of_basis + of_basis.swapaxes(1, 2))[:, :, :, 1:] / 2
        of_basis = of_basis.reshape(n, -1, d * (size - 1))
        # A sliver's strain says little of its displacement, so the change itself has a cost too.
        anchors = (2 / level.diameters[cells, None, None]) ** 2 * np.eye(d * (size - 1))
        inverses = factor_each(of_basis.mT @ of_basis + anchors)[1]
        out[cells] += (misfit.reshape(n, 1, -1) @ of_basis @ inverses.mT @ inverses).reshape(
            n, d, -1
        ) @ basis[:, 1:]

    in_chunks(fit, level.n_cells, d**2 * table.size)
    return out


def strong_form(equation: Elasticity, values: Values, solution: Any) -> StrongForm:
    """The stiffness is 2μ I. It has no λ, so the estimate holds however incompressible the material is."""
    level, degree, found, d = solution._level, solution._degree, solution._polynomials, equation.dimension
    identity = np.eye(d)[..., None]
    if isinstance(found, Recovered):
        elastic, pressure = (
            np.einsum("sab,csm->cabm", symmetric_tensors(d)[:, :d, :d], found.strain),
            found.pressure,
        )
        strain = elastic + identity * found.thermal[:, None, None] if found.thermal.size else elastic
    else:  # It is a form's, with a stabilisation of the user's own.
        strain = elastic = found.strain.reshape(level.n_cells, d, d, -1)
        pressure = -equation.lame_lambda[:, None] * np.einsum("caam->cm", strain)

    def polynomials(cells: Indices) -> Floats:
        shear = 2 * equation.mu[cells, None, None, None] * elastic[cells]
        return (shear - identity * pressure[cells, None, None]).reshape(len(cells), d * d, -1)

    def stress(points: Floats, owners: Indices) -> Floats:
        return values_in_cells(level, degree - 1, polynomials, points, owners).reshape(d, d, -1)

    u = _fitted(level, degree, solution._coefficients_of_u, strain)
    return StrongForm(equation._problem(solution.mesh, level, values), u, stress, equation.strengths)

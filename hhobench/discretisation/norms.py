"""The errors of a discrete solution against an exact one."""

import math

import numpy as np

from hhobench.discretisation.cell_rule import Batch, evaluate_polynomials, for_each_batch
from hhobench.discretisation.geometry.level import Level
from hhobench.discretisation.monomials import gradients
from hhobench.discretisation.problem import Problem
from hhobench.discretisation.recovery import Polynomials
from hhobench.discretisation.scheme import Scheme, gradient_fields
from hhobench.runtime.arrays import Floats, Indices

ERRORS = ("error_l2", "error_h1", "error_cell", "error_flux")


def field_coefficients(level: Level, scheme: Scheme, polynomials: Polynomials, cells: Indices) -> Floats:
    """(cells, 2 + 2d, monomials): the reconstruction, the cell unknown, the reconstruction's gradient, and G."""
    d = level.dimension
    potential, own = polynomials.reconstruction[cells], polynomials.cell[cells]
    out = np.zeros((len(cells), 2 + 2 * d, potential.shape[1]))
    out[:, 0], out[:, 1, : own.shape[1]] = potential, own
    bases = gradients(d, scheme.degree + 1), gradient_fields(scheme, d)
    for row, values, basis in zip((2, 2 + d), (potential, polynomials.gradient[cells]), bases, strict=True):
        in_frame = np.zeros((len(cells), *basis.shape[1:]))
        for i, axis, monomial in zip(*np.nonzero(basis), strict=True):
            in_frame[:, axis, monomial] += basis[i, axis, monomial] * values[:, i]
        out[:, row : row + d, : basis.shape[2]] = np.einsum(
            "cba,cbm->cam", level.frames[cells, :d, :d], in_frame
        )
    return out


def measure_errors(
    level: Level, scheme: Scheme, polynomials: Polynomials, problem: Problem, shifts: Floats
) -> dict[str, float]:
    """The `ERRORS`, against the exact solution less ``shifts`` in each cell."""
    d = level.dimension
    squares = np.empty((len(ERRORS), level.n_cells))

    def integrate(batch: Batch) -> None:
        cells = batch.first + np.arange(len(batch.offsets) - 1)
        coefficients = field_coefficients(level, scheme, polynomials, cells)
        coefficients[:, :2, 0] += shifts[cells, None]
        errors = evaluate_polynomials(
            level, scheme.degree + 1, coefficients, cells, batch.offsets, batch.rule
        )
        errors[:2] -= problem.solution(batch.points(d), batch.mesh_cells)
        gradient = problem.gradient(batch.points(d), batch.mesh_cells)
        tensors = np.repeat(level.diffusion[cells, :d, :d].transpose(1, 2, 0), np.diff(batch.offsets), axis=2)
        flux = np.einsum("abq,bq->aq", tensors, errors[2 + d :] - gradient)
        for row, error in enumerate((errors[:1], errors[2 : 2 + d] - gradient, errors[1:2], flux)):
            density = np.einsum("aq,aq,q->q", error, error, batch.weights)
            squares[row, cells] = np.add.reduceat(density, batch.offsets[:-1])

    for_each_batch(level, 2 * scheme.degree + 5, integrate)
    # Signed cones can leave a sum of round-off just below zero.
    return {name: math.sqrt(abs(square)) for name, square in zip(ERRORS, squares.sum(axis=1), strict=True)}


def exact_integrals(level: Level, scheme: Scheme, problem: Problem) -> Floats:
    """The integral of the exact solution over each cell."""
    integrals = np.empty(level.n_cells)

    def integrate(batch: Batch) -> None:
        values = batch.weights * problem.solution(batch.points(level.dimension), batch.mesh_cells)
        integrals[batch.first : batch.first + len(batch.offsets) - 1] = np.add.reduceat(
            values, batch.offsets[:-1]
        )

    for_each_batch(level, 2 * scheme.degree + 5, integrate)
    return integrals

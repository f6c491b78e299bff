"""The errors of a discrete solution against an exact one."""

import math
from typing import Any

import numpy as np

from hhobench.discretisation.cell_rule import Batch, evaluate_polynomials, for_each_batch
from hhobench.discretisation.monomials import gradients, in_frame
from hhobench.discretisation.recovery import Polynomials
from hhobench.discretisation.scheme import Scheme, gradient_fields
from hhobench.equations.diffusion.problem import Problem
from hhobench.equations.diffusion.varying import times
from hhobench.geometry.level import Level
from hhobench.geometry.quadrature import simplex_rule
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, fill, first_lanes, fma, load, total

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


@inlined
def _gradient_error(found: Floats, row: int, exact: Floats, q: int) -> tuple[Any, Any, Any]:
    third = load(found, row + 2, q) - load(exact, 3, q) if len(found) == 8 else fill(0.0)
    return load(found, row, q) - load(exact, 1, q), load(found, row + 1, q) - load(exact, 2, q), third


@inlined
def _square(vector: tuple[Any, Any, Any]) -> Any:
    return fma(vector[0], vector[0], fma(vector[1], vector[1], vector[2] * vector[2]))


@lean_kernel
def _integrate_squares(batch: Batch, diffusion: Floats, found: Floats, exact: Floats, out: Floats) -> None:
    """out[e, cell] = the integral of the square of each of the `ERRORS`, for the cells of the batch.

    ``found`` (2 + 2d, points) has the rows of `field_coefficients`, and ``exact`` (4, points) the solution and
    its gradient.
    """
    for index in range(len(batch.offsets) - 1):
        cell, end = batch.first + index, batch.offsets[index + 1]
        l2 = h1 = own = flux = fill(0.0)
        for q in range(batch.offsets[index], end, WIDTH):
            weights, count = load(batch.rule, 3, q), end - q
            potential_error, own_error = (
                load(found, 0, q) - load(exact, 0, q),
                load(found, 1, q) - load(exact, 0, q),
            )
            flux_error = in_frame(diffusion, cell, _gradient_error(found, 1 + len(found) // 2, exact, q))
            l2 = l2 + first_lanes(potential_error * potential_error * weights, count)
            h1 = h1 + first_lanes(_square(_gradient_error(found, 2, exact, q)) * weights, count)
            own = own + first_lanes(own_error * own_error * weights, count)
            flux = flux + first_lanes(_square(flux_error) * weights, count)
        out[0, cell], out[1, cell], out[2, cell], out[3, cell] = total(l2), total(h1), total(own), total(flux)


def measure_errors(
    level: Level,
    diffusion: Floats,
    scheme: Scheme,
    polynomials: Polynomials,
    problem: Problem,
    shifts: Floats,
) -> dict[str, float]:
    """The `ERRORS`, against the exact solution less ``shifts`` in each cell."""
    d, pointwise = level.dimension, problem.materials.diffusion_function()
    squares = np.empty((len(ERRORS), level.n_cells))
    if pointwise is not None:
        # The kernel applies a scalar in each cell, and the rest of K is applied to the error beforehand.
        scales = np.einsum("caa->c", diffusion)
        diffusion = scales[:, None, None] * np.eye(3)

    def integrate(batch: Batch) -> None:
        cells = batch.first + np.arange(len(batch.offsets) - 1)
        coefficients = field_coefficients(level, scheme, polynomials, cells)
        coefficients[:, :2, 0] += shifts[cells, None]
        found = evaluate_polynomials(level, scheme.degree + 1, coefficients, cells, batch.offsets, batch.rule)
        exact = np.zeros((4, found.shape[1]))
        points, count = batch.points(d), len(batch.mesh_cells)
        exact[0, :count] = problem.solution(points, batch.mesh_cells)
        exact[1 : 1 + d, :count] = problem.gradient(points, batch.mesh_cells)
        if pointwise is not None:
            slopes = exact[1 : 1 + d, :count]
            errors = times(pointwise(points, batch.mesh_cells), found[2 + d :, :count] - slopes)
            found[2 + d :, :count] = slopes + errors / np.repeat(scales[cells], np.diff(batch.offsets))
        _integrate_squares(batch, diffusion, found, exact, squares)

    for_each_batch(level, simplex_rule(level.dimension, 2 * scheme.degree + 5), integrate)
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

    for_each_batch(level, simplex_rule(level.dimension, 2 * scheme.degree + 5), integrate)
    return integrals

"""The errors of a discrete solution against an exact one."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hhobench.discretisation.adaptive_quadrature import Refined, Size
from hhobench.discretisation.cell_integrals import RoughCells
from hhobench.discretisation.cell_rule import Batch, box_rule, for_each_batch
from hhobench.discretisation.monomials import (
    evaluate_monomials,
    factor_pairs,
    gradients,
    in_frame,
    shifted_points,
)
from hhobench.discretisation.quadrature_accuracy import error_outputs
from hhobench.discretisation.recovery import Polynomials
from hhobench.discretisation.scheme import Scheme, field_terms, gradient_fields
from hhobench.equations.diffusion.problem import DiffusionProblem
from hhobench.geometry.level import Level
from hhobench.geometry.quadrature import simplex_rule
from hhobench.linalg.dense import clear
from hhobench.runtime.arrays import Floats, Indices, aligned_zeros
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, fill, first_lanes, fma, load, padded, total
from hhobench.runtime.triples import scaled, triple

ERRORS = ("error_l2", "error_h1", "error_cell", "error_flux", "error_energy")
Vectors = tuple[Any, Any, Any]  # a vector in each lane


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


class _Discrete(NamedTuple):
    """The discrete solution, as the kernel takes it."""

    polynomials: Polynomials
    shifts: Floats  # (cells,): added to it
    diffusion: Floats  # (cells, 3, 3)
    pairs: Indices  # `factor_pairs` of the reconstruction
    slope_terms: Indices  # `field_terms` of the monomials' gradients
    field_terms: Indices  # and of the fields that span G
    n_slopes: int  # the monomials in either


@inlined
def _add_field(frames: Floats, cell: int, terms: Indices, values: Floats, out: Floats, row: int) -> None:
    """Add the Cartesian components of Σ_i values[cell, i] v_i to three rows of ``out``, by monomial."""
    for term in range(len(terms)):
        value = terms[term, 3] * values[cell, terms[term, 0]]
        for axis in range(3):
            out[row + axis, terms[term, 2]] += value * frames[cell, terms[term, 1], axis]


@inlined
def _gradient_error(found: Floats, row: int, count: int, powers: Floats, exact: Floats, q: int) -> Vectors:
    x = y = z = fill(0.0)
    for i in range(count):
        power = load(powers, i, 0)
        x, y, z = (
            fma(power, found[row, i], x),
            fma(power, found[row + 1, i], y),
            fma(power, found[row + 2, i], z),
        )
    return x - load(exact, 1, q), y - load(exact, 2, q), z - load(exact, 3, q)


@inlined
def _dot(a: Vectors, b: Vectors) -> Any:
    return fma(a[0], b[0], fma(a[1], b[1], a[2] * b[2]))


@inlined
def _rows(array: Floats, row: int, q: int) -> Vectors:
    return load(array, row, q), load(array, row + 1, q), load(array, row + 2, q)


@inlined
def _times_pointwise(exact: Floats, q: int, v: Vectors) -> Vectors:
    return _dot(_rows(exact, 4, q), v), _dot(_rows(exact, 7, q), v), _dot(_rows(exact, 10, q), v)


@lean_kernel
def _integrate_squares(
    level: Level, batch: Batch, discrete: _Discrete, exact: Floats, found: Floats, powers: Floats, out: Floats
) -> None:
    """out[index, e] = the integral of the square of each of the `ERRORS`, for each row of the batch.

    ``exact`` has rows by point: the solution, its gradient, the nine entries of K if that varies in cells, and c.
    ``found`` is scratch for the coefficients of the cell unknown, the reconstruction's gradient and G.
    """
    polynomials, count = discrete.polynomials, len(discrete.pairs) + 1
    for index in range(len(batch.offsets) - 1):
        cell, end = batch.cells[index], batch.offsets[index + 1]
        clear(found, len(found), count)
        for i in range(polynomials.cell.shape[1]):
            found[0, i] = polynomials.cell[cell, i]
        _add_field(level.frames, cell, discrete.slope_terms, polynomials.reconstruction, found, 1)
        _add_field(level.frames, cell, discrete.field_terms, polynomials.gradient, found, 4)
        shift = scaled(triple(level.centres, cell), -1.0)
        l2 = h1 = own = flux = energy = fill(0.0)
        for q in range(batch.offsets[index], end, WIDTH):
            coordinates = in_frame(level.frames, cell, shifted_points(batch.rule, q, shift))
            evaluate_monomials(powers, discrete.pairs, count, coordinates)
            potential = inside = fill(discrete.shifts[cell])
            for i in range(count):
                potential = fma(load(powers, i, 0), polynomials.reconstruction[cell, i], potential)
                inside = fma(load(powers, i, 0), found[0, i], inside)
            potential, inside = potential - load(exact, 0, q), inside - load(exact, 0, q)
            slope = _gradient_error(found, 1, discrete.n_slopes, powers, exact, q)
            g = _gradient_error(found, 4, discrete.n_slopes, powers, exact, q)
            if len(exact) > 5:
                g, conducted = _times_pointwise(exact, q, g), _times_pointwise(exact, q, slope)
            else:
                g, conducted = (
                    in_frame(discrete.diffusion, cell, g),
                    in_frame(discrete.diffusion, cell, slope),
                )
            density = fma(potential * potential, load(exact, len(exact) - 1, q), _dot(slope, conducted))
            weights = load(batch.rule, 3, q)
            l2 = l2 + first_lanes(potential * potential * weights, end - q)
            h1 = h1 + first_lanes(_dot(slope, slope) * weights, end - q)
            own = own + first_lanes(inside * inside * weights, end - q)
            flux = flux + first_lanes(_dot(g, g) * weights, end - q)
            energy = energy + first_lanes(density * weights, end - q)
        out[index, 0], out[index, 1], out[index, 2] = total(l2), total(h1), total(own)
        out[index, 3], out[index, 4] = total(flux), total(energy)


def _integrate(
    level: Level,
    scheme: Scheme,
    problem: DiffusionProblem,
    integrate: Callable[[Batch], Floats],
    count: int,
    size: Size,
) -> Refined:
    """The ``count`` integrals that ``integrate`` gives for each row of a batch, in all cells."""
    d, degree, first = level.dimension, 2 * scheme.degree + 5, np.empty((count, level.n_cells)).T

    def keep(batch: Batch) -> None:
        first[batch.first : batch.first + len(batch.cells)] = integrate(batch)

    for_each_batch(level, simplex_rule(d, degree), keep, box_rule(d, degree))
    return RoughCells(level, problem.source_fields).refine(first, integrate, degree, size)


def measure_errors(
    level: Level,
    diffusion: Floats,
    scheme: Scheme,
    polynomials: Polynomials,
    problem: DiffusionProblem,
    shifts: Floats,
) -> dict[str, Any]:
    """The `ERRORS`, against the exact solution less ``shifts`` in each cell."""
    d, pointwise = level.dimension, problem.materials.diffusion_function()
    pairs = factor_pairs(d, scheme.degree + 1)
    slopes, fields = gradients(d, scheme.degree + 1), gradient_fields(scheme, d)
    terms = field_terms(slopes), field_terms(fields), max(slopes.shape[2], fields.shape[2])
    discrete = _Discrete(polynomials, shifts, diffusion, pairs, *terms)

    def integrate(batch: Batch) -> Floats:
        points, count = batch.points(d), len(batch.mesh_cells)
        exact = np.zeros((5 if pointwise is None else 14, padded(count)))
        exact[: 1 + d, :count] = problem.solution.value_and_gradient(points, batch.mesh_cells)
        if problem.materials.reaction is not None:
            exact[-1, :count] = problem.materials.reaction(points, batch.mesh_cells)
        if pointwise is not None:
            tensors = pointwise(points, batch.mesh_cells)
            if len(tensors) == 1:
                exact[4:13:4, :count] = tensors[0]
            else:
                exact[4:13].reshape(3, 3, -1)[:d, :d, :count] = tensors
        found, powers = aligned_zeros((7, padded(len(pairs) + 1))), aligned_zeros((len(pairs) + 4, WIDTH))
        squares = np.empty((len(batch.cells), len(ERRORS)))
        _integrate_squares(level, batch, discrete, exact, found, powers, squares)
        return squares

    @cache
    def floors() -> Floats:
        value, flux = problem.noise(0), problem.noise(1)
        slope = value / problem.solution.shapes.length
        return (
            np.multiply([value, slope, value, flux, slope], [value, slope, value, flux, flux])
            * level.volumes.sum()
        )

    found = _integrate(
        level,
        scheme,
        problem,
        integrate,
        len(ERRORS),
        lambda squares, _: np.abs(squares.sum(axis=0)) + floors(),
    )
    return error_outputs(ERRORS, found.integrals.sum(axis=0), found)


def exact_integrals(level: Level, scheme: Scheme, problem: DiffusionProblem) -> Floats:
    """The integral of the exact solution over each cell."""

    def integrate(batch: Batch) -> Floats:
        values = batch.weights * problem.solution.value(batch.points(level.dimension), batch.mesh_cells)[0]
        return np.add.reduceat(values, batch.offsets[:-1])[:, None]

    # The mean shifts the error, which is far smaller than the solution.
    def size(_integrals: Floats, measures: Floats) -> float:
        return 1e5 * problem.noise(0) * measures.sum()

    return _integrate(level, scheme, problem, integrate, 1, size).integrals[:, 0]

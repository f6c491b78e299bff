"""The errors of a discrete displacement or velocity against an exact one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hhobench.discretisation.cell_integrals import RoughCells
from hhobench.discretisation.cell_rule import Batch, for_each_batch
from hhobench.discretisation.floating import part_means
from hhobench.discretisation.free_motions import enclosed_parts
from hhobench.discretisation.quadrature_accuracy import error_outputs
from hhobench.discretisation.vector_faces import VectorSpace
from hhobench.equations.elasticity.exact import ExactDisplacement
from hhobench.geometry.level import Level
from hhobench.geometry.quadrature import simplex_rule
from hhobench.problem.solution import ExactSolution
from hhobench.runtime.arrays import Floats, Indices


def measure_errors(
    level: Level,
    space: VectorSpace,
    exact: ExactSolution,
    difference: Callable[[Floats, Indices], Floats],
    strain_and_pressure: Callable[[Floats, Indices], tuple[Floats, Floats]],
) -> dict[str, Any]:
    """The errors of u, of the strain, of the pressure less its mean, and in the energy.

    The last is the root of ∫ 2μ |E - ε(u)|² + (p_h - p)² / λ, with 2μ for λ where that is infinite.
    Both functions take (d, N) points and their cells of the level, which ascend. ``difference`` is the error of u.
    """
    assert isinstance(exact, ExactDisplacement)
    d, degree, parts = level.dimension, 2 * space.scheme.degree + 5, enclosed_parts(level, space)

    mu, lame_lambda = exact.strengths[level.mesh_cells], exact.lame_lambda[level.mesh_cells]
    moduli = np.where(np.isinf(lame_lambda) | (lame_lambda == 0), 2 * mu, lame_lambda)

    def integrate(batch: Batch, shifts: Floats | None = None) -> Floats:
        """By row: the squared errors of u, of E, and of p less a shift, and the integral of that last error.

        Without ``shifts`` by cell, each cell's mean is taken out of the square alone.
        """
        starts, counts = batch.offsets[:-1], np.diff(batch.offsets)
        points, owners = batch.points(d), np.repeat(batch.cells, counts)
        strain, pressure = strain_and_pressure(points, owners)
        slopes = exact.gradient(points, batch.mesh_cells)
        strain = strain[:d, :d] - (slopes + slopes.transpose(1, 0, 2)) / 2
        pressure = (
            pressure
            - exact.pressure(points, batch.mesh_cells, slopes)
            - (0 if shifts is None else shifts[owners])
        )
        sums = np.add.reduceat(pressure * batch.weights, starts)
        if shifts is None:
            pressure -= np.repeat(sums / level.volumes[batch.cells], counts)
        errors = difference(points, owners), strain.reshape(d * d, -1), pressure[None]
        squares = [
            np.add.reduceat(np.einsum("an,an->n", each, each) * batch.weights, starts) for each in errors
        ]
        return np.column_stack([*squares, sums])

    def keep(batch: Batch) -> None:
        first[batch.cells] = integrate(batch)

    first = np.empty((level.n_cells, 4))
    for_each_batch(level, simplex_rule(d, degree), keep)
    shifts = part_means(level, parts, first[:, 3])
    first[:, 3] -= shifts * level.volumes
    first[:, 2] += first[:, 3] ** 2 / level.volumes
    floors = np.array([exact.noise(0), exact.noise(0) / exact.shapes.length, exact.noise(1), np.inf]) ** 2

    def size(integrals: Floats, measures: Floats) -> Floats:
        return np.abs(integrals.sum(axis=0)) + floors * level.volumes.sum()

    found = RoughCells(level, exact.fields).refine(first, partial(integrate, shifts=shifts), degree, size)
    of_u, of_strain, of_pressure, sums = found.integrals.T
    means = part_means(level, parts, sums)
    of_pressure = of_pressure - means * (2 * sums - means * level.volumes)
    squares = np.sum([of_u, of_strain, of_pressure, 2 * mu * of_strain + of_pressure / moduli], axis=1)
    return error_outputs(("error_l2", "error_h1", "error_pressure", "error_energy"), squares, found)

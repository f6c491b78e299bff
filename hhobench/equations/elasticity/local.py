"""The local operator of a cell, and its static condensation.

With u the cell unknown, w the face unknowns, and r = w - T u the face residual, the strain E and the form are

    (E, σ) = (ε(u), σ) + (r, σn)  for every symmetric σ of degree k,        a = 2μ (E, E) + λ (tr E, tr E) + τ (r, r).

A mixed system applies only a small part λ₀ of λ in this way. The rest is a constraint on each mode of tr E, with the
compliance 1 / (λ - λ₀) and a pressure as its multiplier, so that λ may be infinite. The mean pressure must stay an
unknown of the system. The others can be eliminated here, or kept.

The load is kept as an extra last column, so the matrices below act on the vector (w, 1). A thermal strain θ is
subtracted from E in that column, so all that follows sees only the elastic strain.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.face_rule import NORMAL, WEIGHT, face_anchor
from hhobench.discretisation.monomials import (
    evaluate_monomials,
    exponents,
    factor_pairs,
    gradients,
    in_frame,
    monomial_count,
    monomial_index,
    shifted_points,
)
from hhobench.discretisation.scheme import field_terms
from hhobench.discretisation.vector_faces import VectorScratch, VectorTables, fill_vector_basis
from hhobench.geometry.level import Level, outward_sign
from hhobench.linalg.dense import add_product, clear, factorise, multiply, solve_lower
from hhobench.runtime.arrays import Floats, Indices, aligned_zeros, as_index
from hhobench.runtime.jit import helper, inlined
from hhobench.runtime.lanes import WIDTH, fma, load, padded, store, total
from hhobench.runtime.triples import dot, matrix_row, minus, transformed, triple


class Material(NamedTuple):
    """Each has the shape (cells,)."""

    mu: Floats
    lame_lambda: Floats  # infinite in an incompressible cell
    primal_lambda: Floats  # λ₀, which is λ itself unless the system is mixed


class CellTables(NamedTuple):
    """The spaces of a cell. The displacement's unknown a n_cell + i is monomial i along axis a, and the strain's
    unknown s n_strain + m is monomial m times tensor s.
    """

    dimension: int
    n_cell: int  # the dimension of P^(k+1)
    n_strain: int  # of P^k
    n_constraints: (
        int  # n_strain in a mixed system, else 0. They are the modes of tr E in reverse, the mean last.
    )
    n_eliminated: int  # the first of those, whose multipliers are no unknowns of the system
    pairs: Indices  # `factor_pairs`
    homogeneity: Floats  # 1 / (dimension + degree) of each monomial that is integrated
    products: Indices  # (n_strain, n_strain): the monomial that is the product of two
    derivatives: Indices  # rows (i, axis, monomial, coefficient) of the gradients of the monomials
    weights: tuple[float, float]  # τ / 2μ, as multiples of 1 / diameter and of |∂T| / |T|


@cache
def cell_tables(degree: int, dimension: int, weights: tuple[float, float], pressures: int) -> CellTables:
    """The system has this many ``pressures`` in each cell: none, one, or all of P^k."""
    integrated, powers = max(2 * degree, degree + 1), exponents(dimension, degree)
    products = monomial_index((powers[:, None] + powers).reshape(-1, dimension))
    return CellTables(
        dimension=dimension,
        n_cell=monomial_count(dimension, degree + 1),
        n_strain=len(powers),
        n_constraints=len(powers) if pressures else 0,
        n_eliminated=len(powers) - pressures if pressures else 0,
        pairs=factor_pairs(dimension, integrated),
        homogeneity=1 / (dimension + exponents(dimension, integrated).sum(axis=1)),
        products=products.reshape(len(powers), -1),
        derivatives=field_terms(gradients(dimension, degree + 1)),
        weights=weights,
    )


class CellScratch(NamedTuple):
    """One cell's matrices. φ span the displacements, σ the strains, ψ the faces, and R is a Cholesky factor."""

    moments: Floats  # the integrals of the monomials: summed by lane, then whole in column 0
    traces: Floats  # (φ, ψ); then R_cell⁻ᵀ times the cell's rows of the form
    columns: Floats  # (ψ, φ)
    mass: Floats  # of P^k; then its factor
    from_faces: Floats  # (σn, ψ); then the faces' part of E, in an orthonormal basis, times ``roots``
    from_cell: Floats  # the cell's part of the same
    roots: Floats  # the root of each strain's weight in the form
    block: Floats  # the form on the cell unknowns; then its factor
    constraint_cell: Floats  # the cell's part of the constraints, transposed; then R_cell⁻ᵀ times that
    constraint_faces: (
        Floats  # the faces' part; then with u eliminated, and the first rows times R_multipliers⁻ᵀ
    )
    multipliers: Floats  # the compliance with u eliminated; then the factor of its first rows
    schur: Floats  # the cell's part of the face equations


def cell_scratch(tables: CellTables, most_unknowns: int) -> CellScratch:
    d = tables.dimension
    rows = max(d * (d + 1) // 2 * tables.n_strain, d * tables.n_cell) + 1
    wide, narrow = padded(most_unknowns + 1), padded(rows)
    return CellScratch(
        moments=aligned_zeros((len(tables.homogeneity), WIDTH)),
        traces=aligned_zeros((rows, wide)),
        columns=aligned_zeros((wide, narrow)),
        mass=aligned_zeros((tables.n_strain + 1, narrow)),
        from_faces=aligned_zeros((rows, wide)),
        from_cell=aligned_zeros((rows, narrow)),
        roots=np.zeros(rows),
        block=aligned_zeros((rows, narrow)),
        constraint_cell=aligned_zeros((rows, narrow)),
        constraint_faces=aligned_zeros((tables.n_strain + 1, wide)),
        multipliers=aligned_zeros((tables.n_strain + 1, narrow)),
        schur=aligned_zeros((wide, wide)),
    )


@inlined
def _integrate_face(
    level: Level,
    tables: CellTables,
    tensors: Floats,
    cell: int,
    face: int,
    column: int,
    count: int,
    size: int,
    on_face: VectorScratch,
    local: CellScratch,
) -> None:
    """Add a face's part of the moments, (φ, ψ) and (σn, ψ)."""
    sign = outward_sign(level, face, cell)
    shift = minus(face_anchor(level, face), triple(level.centres, cell))
    rule, powers, basis = on_face.scalar.rule, on_face.scalar.powers, on_face.basis
    for first in range(0, count, WIDTH):
        x = shifted_points(rule, first, shift)
        evaluate_monomials(powers, tables.pairs, len(local.moments), in_frame(level.frames, cell, x))
        # Euler's identity: a homogeneous polynomial's integral is a multiple of that of p x·n on the boundary.
        heights = x[2] * load(rule, NORMAL + 2, first)
        heights = fma(x[0], load(rule, NORMAL, first), fma(x[1], load(rule, NORMAL + 1, first), heights))
        heights = heights * load(rule, WEIGHT, first) * sign
        for i in range(len(local.moments)):
            store(local.moments, i, 0, fma(load(powers, i, 0), heights, load(local.moments, i, 0)))
        for q in range(first, min(first + WIDTH, count)):
            normal = sign * rule[NORMAL, q], sign * rule[NORMAL + 1, q], sign * rule[NORMAL + 2, q]
            for j in range(0, size, WIDTH):
                psi = load(basis, 3 * q, j), load(basis, 3 * q + 1, j), load(basis, 3 * q + 2, j)
                for a in range(tables.dimension):
                    component = load(basis, 3 * q + a, j)
                    for i in range(tables.n_cell):
                        row = a * tables.n_cell + i
                        old = load(local.traces, row, column + j)
                        store(local.traces, row, column + j, fma(component, powers[i, q - first], old))
                for s in range(len(tensors)):
                    traction = transformed(tensors, s, normal)
                    work = fma(psi[0], traction[0], fma(psi[1], traction[1], psi[2] * traction[2]))
                    for m in range(tables.n_strain):
                        row = s * tables.n_strain + m
                        old = load(local.from_faces, row, column + j)
                        store(local.from_faces, row, column + j, fma(work, powers[m, q - first], old))


@helper
def integrate_cell(
    level: Level,
    tables: CellTables,
    face_tables: VectorTables,
    cell: int,
    width: int,
    on_face: VectorScratch,
    local: CellScratch,
) -> None:
    """Fill the moments, (φ, ψ) and (σn, ψ) of a cell with ``width`` face unknowns, by quadrature on its faces."""
    clear(local.moments, len(local.moments), WIDTH)
    clear(local.traces, tables.dimension * tables.n_cell, width + WIDTH)
    clear(local.from_faces, len(face_tables.tensors) * tables.n_strain, width + WIDTH)
    column = 0
    for side in range(level.cell_offsets[cell], level.cell_offsets[cell + 1]):
        face = as_index(level.cell_faces[side])
        count, size = fill_vector_basis(level, face_tables, face, on_face)
        _integrate_face(level, tables, face_tables.tensors, cell, face, column, count, size, on_face, local)
        column += size
    for i in range(len(local.moments)):
        local.moments[i, 0] = total(load(local.moments, i, 0)) * tables.homogeneity[i]


@inlined
def penalty(level: Level, material: Material, tables: CellTables, cell: int) -> float:
    """τ."""
    surface = 0.0
    for face in level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]:
        surface += level.areas[face]
    by_diameter, by_ratio = tables.weights
    return (
        2
        * material.mu[cell]
        * (by_diameter / level.diameters[cell] + by_ratio * surface / level.volumes[cell])
    )


@inlined
def _form_strain(
    frames: Floats,
    tables: CellTables,
    tensors: Floats,
    cell: int,
    width: int,
    loads: Floats,
    local: CellScratch,
) -> bool:
    """Make ``from_cell`` and ``from_faces`` the two parts of E. Returns whether P^k's mass matrix was definite."""
    n_strain, n_u, terms = tables.n_strain, tables.dimension * tables.n_cell, tables.derivatives
    multiply(local.from_cell, 0, local.from_faces, local.columns, 0, len(tensors) * n_strain, width, n_u)
    for row in range(len(tensors) * n_strain):
        for j in range(0, n_u, WIDTH):
            store(local.from_cell, row, j, load(local.from_cell, row, j) * -1.0)
    for s in range(len(tensors)):
        for a in range(tables.dimension):
            for term in range(len(terms)):
                slope = terms[term, 3] * dot(
                    matrix_row(tensors, s, a), matrix_row(frames, cell, terms[term, 1])
                )
                for m in range(n_strain):
                    integral = local.moments[tables.products[m, terms[term, 2]], 0]
                    local.from_cell[s * n_strain + m, a * tables.n_cell + terms[term, 0]] += slope * integral
    for m in range(n_strain):
        for other in range(n_strain):
            local.mass[m, other] = local.moments[tables.products[m, other], 0]
    definite, is_heated = factorise(local.mass, n_strain), loads.shape[1] > n_u
    for m in range(n_strain if is_heated else 0):  # The first tensor is I / √d.
        local.from_faces[m, width] = -math.sqrt(tables.dimension) * loads[cell, n_u + m]
    for s in range(len(tensors)):
        solve_lower(local.mass, local.from_cell[s * n_strain :], n_strain, n_u)
        solve_lower(local.mass, local.from_faces[s * n_strain :], n_strain, width + is_heated)
    return definite


@helper
def factor_cell(
    frames: Floats,
    material: Material,
    tables: CellTables,
    tensors: Floats,
    cell: int,
    width: int,
    tau: float,
    loads: Floats,
    local: CellScratch,
) -> bool:
    """Eliminate E, u and the multipliers, given what `integrate_cell` fills.

    ``loads`` is empty, or has (f, φ) by cell and then the moments of any thermal strain.
    Returns whether the cell's polynomials could be told apart.
    """
    d, mu, primal = tables.dimension, material.mu[cell], material.primal_lambda[cell]
    n_u, n_e, n_c = d * tables.n_cell, len(tensors) * tables.n_strain, tables.n_constraints
    for i in range(n_u):
        for j in range(width):
            local.columns[j, i] = local.traces[i, j]
            local.traces[i, j] *= -tau
        local.traces[i, width] = -loads[cell, i] if len(loads) else 0.0
    definite = _form_strain(frames, tables, tensors, cell, width, loads, local)
    loaded_width = width + (loads.shape[1] > n_u)

    for m in range(n_c):
        for j in range(0, width + 1, WIDTH):
            store(local.constraint_faces, m, j, load(local.from_faces, n_c - 1 - m, j))
        for i in range(n_u):
            local.constraint_cell[i, m] = local.from_cell[n_c - 1 - m, i]
    for row in range(n_e):
        root = local.roots[row] = math.sqrt(2 * mu + (d * primal if row < tables.n_strain else 0.0))
        for j in range(0, loaded_width, WIDTH):
            store(local.from_faces, row, j, load(local.from_faces, row, j) * root)
        for j in range(0, n_u, WIDTH):
            store(local.from_cell, row, j, load(local.from_cell, row, j) * root)

    clear(local.block, n_u + 1, n_u)
    add_product(local.block, tau, local.columns, local.columns, n_u, width, n_u)
    add_product(local.block, 1.0, local.from_cell, local.from_cell, n_u, n_e, n_u)
    add_product(local.traces, 1.0, local.from_cell, local.from_faces, n_u, n_e, loaded_width)
    definite &= factorise(local.block, n_u)
    solve_lower(local.block, local.traces, n_u, width + 1)
    if n_c:
        solve_lower(local.block, local.constraint_cell, n_u, n_c)
        clear(local.multipliers, n_c + 1, n_c)
        add_product(local.multipliers, 1.0, local.constraint_cell, local.constraint_cell, n_c, n_u, n_c)
        for m in range(n_c):
            local.multipliers[m, m] += 1 / (d * (material.lame_lambda[cell] - primal))
        add_product(local.constraint_faces, -1.0, local.constraint_cell, local.traces, n_c, n_u, width + 1)
        definite &= factorise(local.multipliers, tables.n_eliminated)
        solve_lower(local.multipliers, local.constraint_faces, tables.n_eliminated, width + 1)
    return definite


@helper
def condense(tables: CellTables, width: int, tau: float, local: CellScratch) -> None:
    """After `factor_cell`: the cell's part of the face equations, ``local.schur @ (w, 1)``, without the
    pressures that are kept.
    """
    d, schur = tables.dimension, local.schur
    clear(schur, width + 1, width + 1)
    is_heated = False  # The load's column may start another SIMD vector, so it is left out if it is zero.
    for m in range(tables.n_strain):
        is_heated |= local.from_faces[m, width] != 0
    n_e = d * (d + 1) // 2 * tables.n_strain
    add_product(schur, 1.0, local.from_faces, local.from_faces, width, n_e, width + is_heated)
    add_product(schur, -1.0, local.traces, local.traces, width, d * tables.n_cell, width + 1)
    if tables.n_eliminated:
        add_product(
            schur, 1.0, local.constraint_faces, local.constraint_faces, width, tables.n_eliminated, width + 1
        )
    for j in range(width):
        schur[j, j] += tau

"""The local operator of a cell, and its static condensation.

With u the cell unknown, λ the face unknowns, and r = λ - T u the face residual, the gradient G and the form are

    (K G, v) = (K ∇u, v) + (r, K v·n)  for every field v,        a = (K G, G) + τ (r, r) + (c u, u).

Every integral is taken over the faces, so a cell may have any shape. The load is kept as an extra last column,
so the matrices below act on the vector (λ, 1).
"""

from typing import NamedTuple

import numpy as np

from hhobench.discretisation.face_basis import fill_basis
from hhobench.discretisation.face_rule import NORMAL, WEIGHT, FaceScratch, FaceTables, face_anchor
from hhobench.discretisation.monomials import evaluate_monomials, in_frame, shifted_points
from hhobench.discretisation.plane_faces import fill_traces, keep_if_plane
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.equal_order import stabilise_equal_order
from hhobench.equations.diffusion.scratch import CellScratch
from hhobench.equations.diffusion.tables import CellTables, cell_tables
from hhobench.equations.diffusion.weighted_gradient import weigh_gradient
from hhobench.geometry.level import Level, outward_sign
from hhobench.linalg.dense import (
    add_product,
    clear,
    factorise,
    gram_difference,
    multiply,
    solve_lower,
    solve_upper,
    transpose,
)
from hhobench.runtime.arrays import Floats, Indices, as_index
from hhobench.runtime.jit import helper, inlined
from hhobench.runtime.lanes import WIDTH, fill, fma, load, store, total
from hhobench.runtime.triples import ZERO, Triple, dot, matrix_row, minus, scaled, transformed, triple


class Coefficients(NamedTuple):
    """The equation's coefficients on a level, as the kernels take them. An empty array stands for a missing term.

    The moments depend on the degree, so they are filled in only for assembly and recovery.
    """

    diffusion: Floats  # (cells, 3, 3): K or its mean, with zeros in the last row and column in 2D
    reaction: Floats = np.zeros(0)  # (cells,): c or its mean
    equal_order: bool = False  # whether HHO's cell unknowns have the degree of the faces
    reaction_moments: Floats = np.zeros((0, 0))  # (cells, monomials): (c, φ)
    diffusion_moments: Floats = np.zeros((0, 0, 0))  # (cells, 9, monomials): (K, φ) in the cell's coordinates


def tables_of(level: Level, coefficients: Coefficients, scheme: Scheme) -> CellTables:
    varying = len(coefficients.diffusion_moments) > 0
    return cell_tables(scheme, level.dimension, coefficients.equal_order and scheme.method == "hho", varying)


@inlined
def _integrate_face(
    level: Level,
    coefficients: Coefficients,
    tables: CellTables,
    cell: int,
    shift: Triple,
    sign: float,
    column: int,
    count: int,
    size: int,
    on_face: FaceScratch,
    local: CellScratch,
) -> float:
    """Add a face's part of the moments, (φ, ψ) and (K v·n, ψ). Returns the integral of n·Kn on it."""
    fluxes, terms, axes = local.fluxes, tables.field_terms, tables.n_tests
    conductance = fill(0.0)
    for q in range(0, count, WIDTH):
        x, weights = shifted_points(on_face.rule, q, shift), load(on_face.rule, WEIGHT, q)
        n = (
            load(on_face.rule, NORMAL, q) * sign,
            load(on_face.rule, NORMAL + 1, q) * sign,
            load(on_face.rule, NORMAL + 2, q) * sign,
        )
        evaluate_monomials(on_face.powers, tables.pairs, len(local.moments), in_frame(level.frames, cell, x))
        # Euler's identity: a homogeneous polynomial's integral is a multiple of that of p x·n on the boundary.
        heights = fma(x[0], n[0], fma(x[1], n[1], x[2] * n[2])) * weights
        for i in range(len(local.moments)):
            store(local.moments, i, 0, fma(load(on_face.powers, i, 0), heights, load(local.moments, i, 0)))

        conormal = in_frame(coefficients.diffusion, cell, n)
        conductance = fma(
            fma(conormal[0], n[0], fma(conormal[1], n[1], conormal[2] * n[2])), weights, conductance
        )
        conormal = in_frame(level.frames, cell, conormal)
        clear(fluxes, axes, WIDTH)
        store(fluxes, axes, 0, conormal[0])
        store(fluxes, axes + 1, 0, conormal[1])
        store(fluxes, axes + 2, 0, conormal[2])
        for term in range(len(terms)):
            part = load(on_face.powers, terms[term, 2], 0) * load(fluxes, axes + terms[term, 1], 0)
            store(fluxes, terms[term, 0], 0, fma(part, terms[term, 3], load(fluxes, terms[term, 0], 0)))

        lanes = min(WIDTH, count - q)
        multiply(local.traces, column, on_face.powers, on_face.basis, q, tables.n_potential, lanes, size)
        multiply(local.from_faces, column, fluxes, on_face.basis, q, tables.n_tests, lanes, size)
    return total(conductance)


@inlined
def _add_plane_faces(tables: CellTables, local: CellScratch, width: int) -> None:
    """From their traces, add the plane faces' part of the moments and of (K v·n, ψ)."""
    traces, terms, halves = local.traces, tables.field_terms, tables.halves
    for j in range(0, width, WIDTH):
        heights = load(local.sides, 3, j)
        for i in range(len(halves)):
            product = load(traces, halves[i, 0], j) * load(traces, halves[i, 1], j)
            store(local.moments, i, 0, fma(product, heights, load(local.moments, i, 0)))
        for term in range(len(terms)):
            i, part = terms[term, 0], load(traces, terms[term, 2], j) * load(local.sides, terms[term, 1], j)
            store(local.from_faces, i, j, fma(part, terms[term, 3], load(local.from_faces, i, j)))


@helper
def integrate_products(
    out: Floats, rows: int, columns: int, terms: Indices, metric: Floats, moments: Floats
) -> None:
    """The matrix of K-weighted products of fields that ``terms`` describes."""
    clear(out, rows, columns)
    for term in range(len(terms)):
        out[terms[term, 0], terms[term, 1]] += (
            terms[term, 4] * metric[terms[term, 2]] * moments[terms[term, 3], 0]
        )


@inlined
def _integrate_cell(
    level: Level,
    coefficients: Coefficients,
    tables: CellTables,
    face_tables: FaceTables,
    cell: int,
    on_face: FaceScratch,
    local: CellScratch,
) -> int:
    """Fill all that needs quadrature, and return the number of face unknowns."""
    clear(local.moments, len(local.moments), WIDTH)
    planes, width, surface = local.planes, as_index(0), 0.0
    for side in range(level.cell_offsets[cell], level.cell_offsets[cell + 1]):
        face = as_index(level.cell_faces[side])
        area, sign = level.areas[face], outward_sign(level, face, cell)
        shift = minus(face_anchor(level, face), triple(level.centres, cell))
        slot, count, size = face & (len(planes.faces) - 1), as_index(0), face_tables.n_flat
        if planes.faces[slot] != face:
            count, size = fill_basis(level, face_tables, face, on_face)
            if level.flat[face]:
                keep_if_plane(level, face, count, size, on_face, planes, slot)
        if planes.faces[slot] == face:
            fill_traces(
                level, cell, shift, area, planes.products, slot, size, tables.raised, local.traces, width
            )
            for j in range(width, width + size, WIDTH):
                for i in range(tables.n_tests):
                    store(local.from_faces, i, j, fill(0.0))
            normal = scaled(triple(planes.normals, slot), sign)
            conormal = transformed(coefficients.diffusion, cell, normal)
            conductance, height = dot(conormal, normal), dot(shift, normal)
            conormal = transformed(level.frames, cell, conormal)
        else:
            integral = _integrate_face(
                level, coefficients, tables, cell, shift, sign, width, count, size, on_face, local
            )
            conductance, conormal, height = integral / area, ZERO, 0.0
        for j in range(width, width + size, WIDTH):
            store(local.sides, 0, j, fill(conormal[0]))
            store(local.sides, 1, j, fill(conormal[1]))
            store(local.sides, 2, j, fill(conormal[2]))
            store(local.sides, 3, j, fill(height))
            store(local.penalties, 0, j, fill(conductance))
        width, surface = width + size, surface + area
    for i in range(tables.n_potential):
        store(local.traces, i, width, fill(0.0))
    store(local.penalties, 0, width, fill(0.0))
    _add_plane_faces(tables, local, width)
    constant, by_diameter, by_ratio = tables.weights
    weight = constant + by_diameter / level.diameters[cell] + by_ratio * surface / level.volumes[cell]
    for j in range(0, width, WIDTH):
        store(local.penalties, 0, j, load(local.penalties, 0, j) * weight)
    for i in range(len(local.moments)):
        local.moments[i, 0] = total(load(local.moments, i, 0)) * tables.homogeneity[i]
    for a in range(3):
        conducted = transformed(coefficients.diffusion, cell, matrix_row(level.frames, cell, a))
        for b in range(3):
            local.metric[3 * a + b] = dot(conducted, matrix_row(level.frames, cell, b))
    return width


@inlined
def _weigh(
    varying: bool | None, tables: CellTables, local: CellScratch, moments: Floats, cell: int, width: int
) -> bool:
    # numba drops a branch on None only if it tests an argument.
    if varying is None:
        return True
    return weigh_gradient(tables, local, moments[cell], width)


@inlined
def _stabilise(
    equal_order: bool | None, level: Level, tables: CellTables, local: CellScratch, cell: int, width: int
) -> bool:
    """Set ``block`` to the cell unknowns' part of τ (r, r). Returns whether it could be computed."""
    if equal_order is not None:
        return stabilise_equal_order(tables, local, width)
    n_cell = tables.n_cell
    multiply(local.block, 0, local.traces, local.columns, 0, n_cell, width, n_cell)
    for i in range(n_cell):
        for j in range(0, n_cell, WIDTH):
            store(local.block, i, j, load(local.block, i, j) * -1.0)
    # The space "vector" has no constant on a closed face. A cell with only such faces leaves its mean
    # undetermined, and this pivot then fixes it at zero.
    natural = local.penalties[0, 0] * level.volumes[cell] / level.diameters[cell]
    if local.block[0, 0] < 1e-18 * natural:
        local.block[0, 0] = natural
    return True


@helper
def factor_cell(
    level: Level,
    coefficients: Coefficients,
    tables: CellTables,
    face_tables: FaceTables,
    cell: int,
    loads: Floats,
    on_face: FaceScratch,
    local: CellScratch,
) -> tuple[int, bool]:
    """Eliminate G and u. ``loads`` is (f, φ) by cell, or empty.

    Returns the number of face unknowns, and whether the cell's polynomials could be told apart.
    """
    width = _integrate_cell(level, coefficients, tables, face_tables, cell, on_face, local)
    n_cell, n_fields, n_tests = tables.n_cell, tables.n_fields, tables.n_tests
    transpose(local.columns, local.traces, n_cell, width)
    for i in range(n_tests):
        store(local.from_faces, i, width, fill(0.0))
    for i in range(n_cell):
        for j in range(0, width, WIDTH):
            store(local.traces, i, j, load(local.traces, i, j) * load(local.penalties, 0, j) * -1.0)
        if len(loads):
            local.traces[i, width] = -loads[cell, i]

    integrate_products(local.mass, n_tests, n_tests, tables.mass_terms, local.metric, local.moments)
    integrate_products(
        local.from_cell, n_tests, tables.n_potential, tables.coupling_terms, local.metric, local.moments
    )
    multiply(local.block, 0, local.from_faces, local.columns, 0, n_tests, width, n_cell)
    for i in range(n_tests):
        for j in range(0, n_cell, WIDTH):
            store(local.from_cell, i, j, load(local.from_cell, i, j) - load(local.block, i, j))
    definite = factorise(local.mass, n_tests)
    solve_lower(local.mass, local.from_cell, n_tests, n_cell)
    solve_lower(local.mass, local.from_faces, n_tests, width)
    definite &= _weigh(tables.varying, tables, local, coefficients.diffusion_moments, cell, width)
    definite &= _stabilise(tables.equal_order, level, tables, local, cell, width)
    if len(coefficients.reaction_moments):
        for i in range(n_cell):
            for j in range(n_cell):
                local.block[i, j] += coefficients.reaction_moments[cell, tables.products[i, j]]
    add_product(local.block, 1.0, local.from_cell, local.from_cell, n_cell, n_fields, n_cell)
    add_product(local.traces, 1.0, local.from_cell, local.from_faces, n_cell, n_fields, width)
    definite &= factorise(local.block, n_cell)
    solve_lower(local.block, local.traces, n_cell, width + 1)
    return width, definite


@inlined
def condense(tables: CellTables, local: CellScratch, width: int, schur: Floats) -> None:
    """After `factor_cell`: the cell's part of the face equations, ``schur @ (λ, 1) = 0``."""
    gram_difference(schur, local.from_faces, tables.n_fields, local.traces, tables.n_cell, width + 1)
    if tables.equal_order is None:
        for j in range(width):
            schur[j, j] += local.penalties[0, j]
    else:
        add_product(schur, 1.0, local.residuals, local.residuals, width, width, width)


@helper
def lift(tables: CellTables, local: CellScratch, columns: int, potential: Floats) -> None:
    """After `factor_cell`: u in ``local.traces``, G in ``local.from_faces``, and the reconstruction.

    The reconstruction has the mean of u, and its gradient is the projection of G.
    """
    n_cell, n_fields, n_potential = tables.n_cell, tables.n_fields, tables.n_potential
    cell, gradient = local.traces, local.from_faces
    solve_upper(local.block, cell, n_cell, columns)
    multiply(potential, 0, local.from_cell, cell, 0, n_fields, n_cell, columns)
    for j in range(0, columns, WIDTH):
        for i in range(n_fields):
            store(gradient, i, j, load(gradient, i, j) - load(potential, i, j))
        for i in range(n_cell):
            store(cell, i, j, load(cell, i, j) * -1.0)
    solve_upper(local.mass, gradient, n_fields, columns)

    if len(tables.stiffness_terms):
        count = n_potential - 1
        integrate_products(
            local.from_cell, n_fields, n_potential, tables.coupling_terms, local.metric, local.moments
        )
        integrate_products(local.mass, count, count, tables.stiffness_terms, local.metric, local.moments)
        clear(potential, n_potential + 1, columns)
        add_product(potential, 1.0, local.from_cell, gradient, n_potential, n_fields, columns)
        factorise(local.mass, count)
        solve_lower(local.mass, potential[1:], count, columns)
        solve_upper(local.mass, potential[1:], count, columns)
    for j in range(0, columns, WIDTH):
        constant = load(cell, 0, j)
        for i in range(1, n_potential):
            if not len(tables.stiffness_terms):
                store(potential, i, j, load(gradient, i - 1, j))
            own = load(cell, i, j) if i < n_cell else fill(0.0)
            constant = fma(own - load(potential, i, j), local.moments[i, 0] / local.moments[0, 0], constant)
        store(potential, 0, j, constant)

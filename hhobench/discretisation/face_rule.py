"""Quadrature on one face, and the scratch space that holds it."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.monomials import exponents, factor_pairs, gradients, monomial_count
from hhobench.discretisation.scheme import Scheme, field_terms, gradient_fields
from hhobench.geometry.curves import curved_face_flags
from hhobench.geometry.level import Level, curved_point, facet_frame, is_curved
from hhobench.geometry.quadrature import curved_rule, simplex_rule
from hhobench.runtime.arrays import Floats, Indices, aligned_zeros
from hhobench.runtime.jit import helper, inlined
from hhobench.runtime.lanes import WIDTH, fill, load, padded, store
from hhobench.runtime.triples import Triple, dot, minus, plus_scaled, scaled, triple

# Rows of `FaceScratch.rule`, after the three coordinates.
NORMAL, WEIGHT = 3, 6
CURVED = 2  # the rule of a curved face


class FaceTables(NamedTuple):
    """The space of a face. Rule 0 is for inner faces. Rule 1 is for the boundary, and is finer since it
    integrates data. Rule 2 is for curved faces.
    """

    rules: Floats  # (3, points, 4), as `simplex_rule`
    rule_rows: Floats  # (3 × 4, padded points): each rule transposed
    rule_sizes: tuple[int, int, int]
    simplex_basis: Floats  # (3 × points, functions): weight times orthonormal basis, on a facet of measure 1
    n_flat: int  # the dimension of P^k on a flat face
    flat_pairs: Indices  # `factor_pairs` in the plane of a face
    pairs: Indices  # and in space
    n_constant: int  # 1 if a bent face's space is given the constant, else 0
    n_spanning: int  # the functions that span it: that constant, then v_i · n
    field_terms: Indices  # rows (i, axis, monomial, coefficient) that sum to v_i


class FaceScratch(NamedTuple):
    rule: Floats  # (7, points): position from the face's anchor, unit normal, weight; weight 0 after the last
    functions: Floats  # (functions, points), times the root of the weight
    basis: Floats  # (points, functions): the orthonormal basis times the weight; 0 after the last function
    powers: Floats  # for `evaluate_monomials`


@cache
def face_tables(scheme: Scheme, dimension: int) -> FaceTables:
    degree = scheme.degree
    rules = [simplex_rule(dimension - 1, 2 * degree + extra) for extra in (1, 3)]
    rules.append(curved_rule(dimension, 2 * degree + 3))
    powers = exponents(dimension - 1, degree)
    all_rules = np.zeros((3, len(rules[CURVED]), 4))
    bases = np.zeros((3, len(rules[CURVED]), padded(len(powers))))
    for kind, rule in enumerate(rules):
        roots = np.sqrt(rule[:, 3:])
        values = np.prod((rule[:, None, : dimension - 1] - 1 / dimension) ** powers, axis=2)
        basis, triangle = np.linalg.qr(roots * values)
        all_rules[kind, : len(rule)] = rule
        bases[kind, : len(rule), : len(powers)] = roots * basis * np.sign(np.diag(triangle))
    if scheme.face_space == "gradient":
        fields = gradients(dimension, degree + 1)[1:]
    else:
        fields = gradient_fields(Scheme(degree, "wg"), dimension)
    if scheme.face_space == "constant":
        fields = fields[:0]
    n_constant = int(scheme.face_space != "vector")
    return FaceTables(
        rules=all_rules,
        rule_rows=np.pad(np.vstack([rule.T for rule in all_rules]), ((0, 0), (0, WIDTH))).copy(),
        rule_sizes=(len(rules[0]), len(rules[1]), len(rules[CURVED])),
        simplex_basis=bases.reshape(-1, bases.shape[2]),
        n_flat=len(powers),
        flat_pairs=factor_pairs(dimension - 1, degree),
        pairs=factor_pairs(dimension, degree),
        n_constant=n_constant,
        n_spanning=n_constant + len(fields),
        field_terms=field_terms(fields),
    )


def rule_kinds(level: Level) -> Indices:
    """(faces,): the number of each one's rule."""
    kinds = (level.face_cells[:, 1] < 0).astype(np.int8)
    kinds[curved_face_flags(level)] = CURVED
    return kinds


@inlined
def rule_kind(level: Level, face: int) -> int:
    """One of the `rule_kinds`."""
    return CURVED if is_curved(level, face) else int(level.face_cells[face, 1] < 0)


def point_counts(level: Level, tables: FaceTables) -> Indices:
    """The size of each face's rule."""
    return np.diff(level.face_facets) * np.take(tables.rule_sizes, rule_kinds(level))


def face_scratch(level: Level, scheme: Scheme) -> FaceScratch:
    tables = face_tables(scheme, level.dimension)
    points = padded(point_counts(level, tables).max())
    return FaceScratch(
        rule=aligned_zeros((7, points)),
        functions=aligned_zeros((tables.n_spanning + 1, points)),
        basis=aligned_zeros((points, padded(tables.n_spanning))),
        powers=aligned_zeros((monomial_count(level.dimension, 2 * scheme.degree + 1) + 3, WIDTH)),
    )


@inlined
def face_anchor(level: Level, face: int) -> Triple:
    """The node from which positions on a face are measured, to avoid cancellation when the origin is far away."""
    return triple(level.points, level.facets[level.face_facets[face], 0])


@helper
def _fill_curved(level: Level, places: Floats, face: int, rule: Floats) -> None:
    anchor, count, area = face_anchor(level, face), 0, 0.0
    for facet in range(level.face_facets[face], level.face_facets[face + 1]):
        origin, edge, other_edge, _ = facet_frame(level.points, level.facets, facet)
        bulge = level.bulges[level.facet_bulges[facet]]
        for q in range(len(places)):
            step, vector = curved_point(bulge, edge, other_edge, places[q, 0], places[q, 1])
            position, measure = plus_scaled(step, minus(origin, anchor), 1.0), math.sqrt(dot(vector, vector))
            for axis in range(3):
                rule[axis, count] = position[axis]
                rule[NORMAL + axis, count] = vector[axis] / measure if measure else 0.0
            rule[WEIGHT, count] = places[q, 3] * measure
            area, count = area + rule[WEIGHT, count], count + 1
    # No rule gives the area exactly. This makes all agree on it, and keeps each weight times its normal.
    for q in range(count):
        rule[WEIGHT, q] *= level.areas[face] / area
        for axis in range(3):
            rule[NORMAL + axis, q] *= area / level.areas[face]


@inlined
def fill_rule(level: Level, tables: FaceTables, face: int, rule: Floats) -> int:
    """Write the face's quadrature into ``rule``, and return the number of points."""
    kind = rule_kind(level, face)
    size = tables.rule_sizes[kind]
    first, last = level.face_facets[face], level.face_facets[face + 1]
    count = (last - first) * size
    anchor = face_anchor(level, face)
    if kind == CURVED:
        _fill_curved(level, tables.rules[CURVED, :size], face, rule)
    for facet in range(first, first if kind == CURVED else last):
        origin, edge, other_edge, vector = facet_frame(level.points, level.facets, facet)
        measure = math.sqrt(dot(vector, vector))
        corner, normal = minus(origin, anchor), scaled(vector, 1 / measure if measure > 0 else 0.0)
        for q in range(0, size, WIDTH):
            point = (facet - first) * size + q
            s, t = load(tables.rule_rows, 4 * kind, q), load(tables.rule_rows, 4 * kind + 1, q)
            for axis in range(3):
                store(rule, axis, point, s * edge[axis] + corner[axis] + t * other_edge[axis])
                store(rule, NORMAL + axis, point, fill(normal[axis]))
            store(rule, WEIGHT, point, load(tables.rule_rows, 4 * kind + 3, q) * measure)
    for row in range(7):
        store(rule, row, count, fill(0.0))
    return count

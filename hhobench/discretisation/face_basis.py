"""The L²-orthonormal basis of a face, flat or bent.

No basis is stored. Each kernel that needs one rebuilds it here, with identical results. That is faster than
reading it from memory. On a flat face it is hierarchical, with the positive constant first.
"""

import math
from typing import Any

import numpy as np

from hhobench.discretisation.face_rule import (
    NORMAL,
    WEIGHT,
    FaceScratch,
    FaceTables,
    face_scratch,
    face_tables,
    fill_rule,
)
from hhobench.discretisation.monomials import along, evaluate_monomials, shifted_points
from hhobench.discretisation.scheme import Scheme
from hhobench.geometry.level import Level, is_curved
from hhobench.runtime.arrays import Floats, Indices, as_index, offsets_of
from hhobench.runtime.jit import helper, inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, fill, first_lanes, fma, load, root, store, store_transposed, total
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.triples import ZERO, Triple, cross, dot, plus_scaled, scaled


@inlined
def _inner(rows: Floats, i: int, j: int, count: int) -> float:
    """The sum over ``count`` points of the product of rows i and j."""
    sums = fill(0.0)
    for q in range(0, count, WIDTH):
        sums = fma(load(rows, i, q), load(rows, j, q), sums)
    return total(sums)


@inlined
def weighted_sums(rule: Floats, row: int, count: int) -> Triple:
    """The integrals over the face of the rule's three rows from ``row`` on."""
    return (
        _inner(rule, row, WEIGHT, count),
        _inner(rule, row + 1, WEIGHT, count),
        _inner(rule, row + 2, WEIGHT, count),
    )


@helper
def eliminate(functions: Floats, pivot: int, size: int, count: int) -> float:
    """A step of modified Gram-Schmidt: normalise one function, and remove it from the later ones.

    Returns the square of its norm.
    """
    square = _inner(functions, pivot, pivot, count)
    for i in range(pivot + 1, size):
        share = -_inner(functions, pivot, i, count) / square
        for q in range(0, count, WIDTH):
            store(functions, i, q, fma(load(functions, pivot, q), share, load(functions, i, q)))
    for q in range(0, count, WIDTH):
        store(functions, pivot, q, load(functions, pivot, q) * (1 / math.sqrt(square)))
    return square


@helper
def reveal_rank(functions: Floats, norms: Floats, size: int, count: int, negligible: float) -> int:
    """Move a basis of the functions' span to the front, and return its size. ``negligible`` is a square.

    Each pivot is the earliest function within a factor of the largest, so low degrees tend to come first.
    """
    for rank in range(size):
        largest = 0.0
        for i in range(rank, size):
            norms[i] = _inner(functions, i, i, count)
            largest = max(largest, norms[i])
        if not largest > negligible:
            return rank
        pivot = rank
        while not norms[pivot] >= 0.03 * largest:
            pivot += 1
        for q in range(0, count, WIDTH):
            chosen = load(functions, pivot, q)
            store(functions, pivot, q, load(functions, rank, q))
            store(functions, rank, q, chosen)
        eliminate(functions, rank, size, count)
    return size


@inlined
def face_frame(rule: Floats, count: int, area: float, flat: bool) -> tuple[Triple, Triple, Triple, Triple]:
    """A shift and three axes that bring the face to unit size: within its plane, if it is flat."""
    shift = scaled(weighted_sums(rule, 0, count), -1 / area)
    longest, square = ZERO, 0.0
    for q in range(count):
        position = plus_scaled(shift, (rule[0, q], rule[1, q], rule[2, q]), 1.0)
        if dot(position, position) > square:
            longest, square = position, dot(position, position)
    square = max(square, 1e-300)
    if not flat:
        scale = 1 / math.sqrt(square)
        return shift, (scale, 0.0, 0.0), (0.0, scale, 0.0), (0.0, 0.0, scale)
    across, width = cross(weighted_sums(rule, NORMAL, count), longest), 1e-300
    for q in range(count):
        width = max(width, abs(dot(plus_scaled(shift, (rule[0, q], rule[1, q], rule[2, q]), 1.0), across)))
    return shift, scaled(longest, 1 / square), scaled(across, 1 / width), ZERO


@inlined
def _set_normal_components(tables: FaceTables, scratch: FaceScratch, q: int, roots: Any) -> None:
    """Fill the functions that span a bent face, 1 and v_i · n, times ``roots`` at the points from q on."""
    for i in range(tables.n_spanning):
        store(scratch.functions, i, q, roots if i < tables.n_constant else fill(0.0))
    terms = tables.field_terms
    for term in range(len(terms)):
        i = tables.n_constant + terms[term, 0]
        part = load(scratch.powers, terms[term, 2], 0) * load(scratch.rule, NORMAL + terms[term, 1], q)
        store(scratch.functions, i, q, fma(part * roots, terms[term, 3], load(scratch.functions, i, q)))


@inlined
def _weighted(functions: Floats, i: int, size: int, q: int, roots: Any) -> Any:
    return load(functions, i, q) * roots if i < size else fill(0.0)


@helper
def _orthonormalise(
    tables: FaceTables, scratch: FaceScratch, count: int, area: float, flat: bool, tolerance: float
) -> int:
    """Fill ``scratch.basis`` (points, functions) by Gram-Schmidt on the face's rule, and return its size."""
    rule, functions, powers = scratch.rule, scratch.functions, scratch.powers
    shift, first, second, third = face_frame(rule, count, area, flat)
    pairs = tables.flat_pairs if flat else tables.pairs
    roots_row = len(functions) - 1
    for q in range(0, count, WIDTH):
        positions, roots = shifted_points(rule, q, shift), root(load(rule, WEIGHT, q))
        store(functions, roots_row, q, roots)
        coordinates = along(first, positions), along(second, positions), along(third, positions)
        evaluate_monomials(powers, pairs, len(pairs) + 1, coordinates)
        if flat:
            for i in range(tables.n_flat):
                store(functions, i, q, load(powers, i, 0) * roots)
        else:
            _set_normal_components(tables, scratch, q, roots)
    size = tables.n_flat
    if not flat:
        size = reveal_rank(functions, scratch.basis[0], tables.n_spanning, count, tolerance**2 * area)
    # Gram-Schmidt loses orthogonality when little is left of a function, and a second pass restores it.
    for _ in range(2):
        least = area
        for pivot in range(size):
            least = min(least, eliminate(functions, pivot, size, count))
        if not flat or size <= 3 or least > 1e-4 * area:
            break
    for top in range(0, size + (-size) % WIDTH, 4):
        for q in range(0, count, WIDTH):
            roots = load(functions, roots_row, q)
            a, b = _weighted(functions, top, size, q, roots), _weighted(functions, top + 1, size, q, roots)
            c, d = (
                _weighted(functions, top + 2, size, q, roots),
                _weighted(functions, top + 3, size, q, roots),
            )
            store_transposed(scratch.basis, q, top, (a, b, c, d))
    return size


@inlined
def fill_basis(level: Level, tables: FaceTables, face: int, scratch: FaceScratch) -> tuple[int, int]:
    """Fill ``scratch.rule`` and ``scratch.basis``. Returns the numbers of points and of functions."""
    count = fill_rule(level, tables, face, scratch.rule)
    area, flat = level.areas[face], level.flat[face]
    if tables.n_flat == 1 and (flat or tables.n_spanning == 1):
        scale = 1 / math.sqrt(area)
        for q in range(count):
            store(scratch.basis, q, 0, first_lanes(fill(scratch.rule[WEIGHT, q] * scale), 1))
    elif level.face_facets[face + 1] - level.face_facets[face] == 1 and not is_curved(level, face):
        first = tables.rules.shape[1] if level.face_cells[face, 1] < 0 else 0
        for q in range(count):
            for i in range(0, tables.n_flat, WIDTH):
                store(scratch.basis, q, i, load(tables.simplex_basis, first + q, i) * math.sqrt(area))
    else:
        return count, _orthonormalise(tables, scratch, count, area, flat, level.rank_tolerance)
    return count, tables.n_flat


@lean_kernel
def _count_functions(
    level: Level, tables: FaceTables, scratch: FaceScratch, faces: Indices, sizes: Indices
) -> None:
    """sizes[face] = the dimension of the space of each of these ``faces``."""
    for face in faces:
        sizes[face] = fill_basis(level, tables, as_index(face), scratch)[1]


def face_offsets(level: Level, scheme: Scheme) -> Indices:
    """Where each face's coefficients start in a vector over all faces. The unknowns come first."""
    tables = face_tables(scheme, level.dimension)
    sizes = np.full(level.n_faces, tables.n_flat)
    bent = np.flatnonzero(~level.flat)

    def count(start: int, stop: int) -> None:
        _count_functions(level, tables, face_scratch(level, scheme), bent[start:stop], sizes)

    if len(bent) and tables.n_spanning > 1:
        in_ranges(count, len(bent), 1000)
    return offsets_of(sizes)

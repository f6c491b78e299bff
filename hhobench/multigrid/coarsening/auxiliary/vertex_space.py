"""An auxiliary coarse space of continuous functions that are linear on each facet, with the Galerkin operator.

It holds the linear functions exactly, which the two-point operator does not on skewed cells. For a vector equation
it has each component, and so holds bending, which the rigid motions of agglomerates do not. On a curved facet
each function is linear along the chord, and a vector follows the chord's rotation across it.
"""

import math

import numpy as np

from hhobench.discretisation.assembly import Operator
from hhobench.discretisation.face_basis import fill_basis
from hhobench.discretisation.face_rule import (
    CURVED,
    FaceScratch,
    FaceTables,
    face_anchor,
    face_scratch,
    face_tables,
    rule_kind,
)
from hhobench.discretisation.vector_faces import (
    PartlyFixed,
    VectorScratch,
    VectorTables,
    fill_vector_basis,
    vector_scratch,
    vector_tables,
)
from hhobench.discretisation.vector_operator import VectorOperator
from hhobench.geometry.level import Level, facet_frame
from hhobench.geometry.periodic import node_numbers
from hhobench.linalg.blocks import BlockMatrix, GeneralRows, zero_matrix
from hhobench.linalg.galerkin import galerkin_product
from hhobench.runtime.arrays import Floats, Indices, as_index
from hhobench.runtime.jit import helper, inlined, lean_kernel
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.triples import ZERO, cross, dot, minus, plus_scaled, scaled

_FACES_PER_THREAD = 5000


@inlined
def _list_vertices(level: Level, numbers: Indices, face: int, listed: Indices) -> int:
    """List the numbers of the face's vertices that have one, ascending, and count them."""
    count = 0
    for facet in range(level.face_facets[face], level.face_facets[face + 1]):
        for corner in range(level.facets.shape[1]):
            number, place = numbers[level.facets[facet, corner]], 0
            while place < count and listed[place] < number:
                place += 1
            if number >= 0 and (place == count or listed[place] != number):
                for later in range(count, place, -1):
                    listed[later] = listed[later - 1]
                listed[place] = number
                count += 1
    return count


@lean_kernel
def _count_vertices(
    level: Level, numbers: Indices, listed: Indices, counts: Indices, start: int, stop: int
) -> None:
    """counts[face] = how many of its vertices have one of the (nodes,) ``numbers``. ``listed`` is scratch."""
    for face in range(start, stop):
        counts[face] = _list_vertices(level, numbers, face, listed)


@helper
def _add_curved_hat(
    level: Level,
    face: int,
    facet: int,
    corner: int,
    rule: Floats,
    points: int,
    basis: Floats,
    run: int,
    out: Floats,
) -> None:
    """Add to ``out``, the (run, functions) block of one corner of a curved facet, for which `_add_hats` is called."""
    origin, first, second, vector = facet_frame(level.points, level.facets, facet)
    normal, size = scaled(vector, 1 / math.sqrt(dot(vector, vector))), len(out) // run
    if level.facets.shape[1] == 2:
        by_s, by_t = scaled(first, 1 / dot(first, first)), ZERO
    else:
        dual = scaled(vector, 0.5 / dot(vector, vector))
        by_s, by_t = cross(second, dual), cross(dual, first)
    slope = by_s if corner == 1 else by_t if corner == 2 else minus(scaled(by_s, -1.0), by_t)
    shift, start = minus(face_anchor(level, face), origin), (facet - level.face_facets[face]) * points
    for q in range(start, start + points):
        x = plus_scaled(shift, (rule[0, q], rule[1, q], rule[2, q]), 1.0)
        hat, height = dot(slope, x) + (corner == 0), dot(normal, x)
        for i in range(size):
            if run == 1:
                out[i] += hat * basis[q, i]
                continue
            turn = height * dot(slope, (basis[3 * q, i], basis[3 * q + 1, i], basis[3 * q + 2, i]))
            for a in range(run):
                out[a * size + i] += hat * basis[3 * q + a, i] - turn * normal[a]


@inlined
def _add_hats(
    level: Level,
    tables: FaceTables,
    numbers: Indices,
    face: int,
    rule: Floats,
    basis: Floats,
    step: int,
    rows: GeneralRows,
) -> None:
    """Row F, column V is (ψ_F, the function that is 1 at V and 0 at the other vertices), for each component.

    ``basis`` has the weighted ψ_F, with ``step`` rows for each point of the face's rule.
    """
    listed = rows.columns[rows.pointers[face] : rows.pointers[face + 1]]
    _list_vertices(level, numbers, face, listed)
    size, kind = rows.offsets[face + 1] - rows.offsets[face], rule_kind(level, face)
    points = tables.rule_sizes[kind]
    for facet in range(level.face_facets[face], level.face_facets[face + 1]):
        for corner in range(level.facets.shape[1]):
            number, place = numbers[level.facets[facet, corner]], 0
            if number < 0:
                continue
            for other in listed:
                place += other < number
            if kind == CURVED:
                block = rows.values[rows.starts[face] + place * rows.run * size :][: rows.run * size]
                _add_curved_hat(level, face, facet, corner, rule, points, basis, rows.run, block)
                continue
            for q in range(points):
                s, t = tables.rules[kind, q, 0], tables.rules[kind, q, 1]
                hat = 1 - s - t if corner == 0 else s if corner == 1 else t
                point = (facet - level.face_facets[face]) * points + q
                for a in range(rows.run):
                    first = rows.starts[face] + (place * rows.run + a) * size
                    for i in range(size):
                        rows.values[np.uint64(first + i)] += (
                            hat * basis[np.uint64(step * point + a), np.uint64(i)]
                        )


@lean_kernel
def _project_scalars(
    level: Level,
    tables: FaceTables,
    numbers: Indices,
    on_face: FaceScratch,
    rows: GeneralRows,
    start: int,
    stop: int,
) -> None:
    for face in range(start, stop):
        fill_basis(level, tables, face, on_face)
        _add_hats(level, tables, numbers, face, on_face.rule, on_face.basis, as_index(1), rows)


@lean_kernel
def _project_vectors(
    level: Level,
    tables: VectorTables,
    numbers: Indices,
    on_face: VectorScratch,
    rows: GeneralRows,
    start: int,
    stop: int,
) -> None:
    for face in range(start, stop):
        fill_vector_basis(level, tables, face, on_face)
        _add_hats(level, tables.scalar, numbers, face, on_face.scalar.rule, on_face.basis, as_index(3), rows)


@lean_kernel
def _keep_free(fixed: PartlyFixed, rows: GeneralRows, column: Floats) -> None:
    """Project the rows of the partly fixed faces on their free functions. ``column`` is scratch."""
    for face in range(len(rows.offsets) - 1):
        number, size = fixed.numbers[face], rows.offsets[face + 1] - rows.offsets[face]
        for first in range(rows.starts[face], rows.starts[face + 1] if number >= 0 else 0, size):
            for i in range(size):
                column[i] = 0.0
                for j in range(size):
                    column[i] += fixed.free[number, i, j] * rows.values[first + j]
            for i in range(size):
                rows.values[first + i] = column[i]


@lean_kernel
def _number_vertices(level: Level, numbers: Indices) -> int:
    """In the order in which the faces meet them, which keeps neighbours near. Returns how many there are.

    ``numbers`` (nodes,) starts as -1, and is left negative on Dirichlet faces.
    """
    split, count = level.face_facets[level.n_free], 0
    for facet in range(level.face_facets[level.n_free + len(level.periods)], len(level.facets)):
        for node in level.facets[facet]:
            numbers[node] = -2
    for facet in range(split):
        for node in level.facets[facet]:
            if numbers[node] == -1:
                numbers[node], count = count, count + 1
    return count


def vertex_numbers(level: Level) -> Indices:
    """(nodes,): the unknown of each, or a negative number if it has none."""
    numbers = np.full(len(level.points), -1)
    if len(level.periods):  # A vertex and its images are one.
        nodes = node_numbers(level)
        _number_vertices(level._replace(facets=nodes[level.facets]), numbers)
        return numbers[nodes]
    _number_vertices(level, numbers)
    return numbers


def vertex_space(
    level: Level, operator: Operator, numbers: Indices | None = None
) -> tuple[BlockMatrix, BlockMatrix, Floats]:
    """The prolongation P to the faces, Pᵀ A P, and the vertices. The matrix is singular if P has dependent columns."""
    numbers = vertex_numbers(level) if numbers is None else numbers
    count, widths = max(int(numbers.max()) + 1, 0), np.empty(level.n_free, np.int64)
    scheme, d = operator.scheme, level.dimension
    components, most = d if isinstance(operator, VectorOperator) else 1, 3 * np.diff(level.face_facets).max()
    in_ranges(
        lambda start, stop: _count_vertices(level, numbers, np.empty(most, np.uint32), widths, start, stop),
        level.n_free,
        _FACES_PER_THREAD,
    )
    columns = components * np.arange(count + 1)
    prolongation = zero_matrix(operator.matrix.row_offsets, columns, components * widths)
    rows, firsts = prolongation.general, components * numbers

    def project(start: int, stop: int) -> None:
        if components == 1:
            _project_scalars(
                level, face_tables(scheme, d), firsts, face_scratch(level, scheme), rows, start, stop
            )
        else:
            tables, scratch = vector_tables(scheme.degree, d), vector_scratch(level, scheme.degree)
            _project_vectors(level, tables, firsts, scratch, rows, start, stop)

    in_ranges(project, level.n_free, _FACES_PER_THREAD)
    if isinstance(operator, VectorOperator) and len(operator.partly_fixed.free):
        _keep_free(operator.partly_fixed, rows, np.empty(prolongation.tallest))
    points = np.empty((count, d))
    points[numbers[numbers >= 0]] = level.points[numbers >= 0, :d]
    return prolongation, galerkin_product(operator.matrix, prolongation), points

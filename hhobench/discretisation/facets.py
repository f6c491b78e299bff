"""The boundaries of a batch of cells as arrays, with the same face bases as the tuned kernels have.

On each facet, a segment or a triangle, a face's basis functions are polynomials. They are held as their integrals
against the facet's own orthonormal polynomials χ, which lets any quadrature rule evaluate them. On a curved
face they are known only at the points of its rule. So in a cell with such a face, each point is a facet of its own.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hhobench.discretisation.assembly import FaceSpace
from hhobench.discretisation.cell_rule import ray_rule
from hhobench.discretisation.face_basis import fill_basis
from hhobench.discretisation.face_rule import (
    CURVED,
    NORMAL,
    WEIGHT,
    FaceScratch,
    FaceTables,
    face_anchor,
    face_scratch,
    face_tables,
    point_counts,
)
from hhobench.discretisation.monomials import exponents, factor_pairs
from hhobench.discretisation.vector_faces import (
    VectorScratch,
    VectorSpace,
    VectorTables,
    fill_vector_basis,
    vector_scratch,
    vector_tables,
)
from hhobench.geometry.curves import curved_cell_flags, curved_face_flags
from hhobench.geometry.level import Level, facet_frame, is_curved, outward_sign
from hhobench.geometry.quadrature import short_simplex_rule
from hhobench.runtime.arrays import Flags, Floats, Indices, as_index
from hhobench.runtime.jit import helper, inlined, kernel, lean_kernel
from hhobench.runtime.triples import Triple, dot, minus, triple


class Facets(NamedTuple):
    """A cell with fewer facets than the others repeats its last one, with no measure."""

    corners: Floats  # (cells, d, facets, d): [cell, axis, facet, corner], from the cell's centroid
    normals: Floats  # (cells, d, facets), outward
    measures: Floats  # (cells, facets)
    sides: Indices  # (cells, facets): the place of each facet's face in ``level.cell_faces``
    columns: Indices  # (cells, facets, 2): the range of each facet's face among the cell's face unknowns
    bases: Floats  # (cells, 1 or d, facets, χ, ψ of that face): (ψ, χ) for each component of ψ
    unknown_sides: Indices  # (cells, face unknowns): as ``sides``
    dofs: Indices  # (cells, face unknowns): their places in a vector over all faces


class FacetRules(NamedTuple):
    """Both are exact to degree 2k + 3."""

    facet: Floats  # as `simplex_rule`
    polynomials: Floats  # (its points, χ)
    cone: Floats


def monomials_at(coordinates: Floats, degree: int) -> Floats:
    """(cells, monomials, points), from the (cells, d, points) ``coordinates``."""
    pairs = factor_pairs(coordinates.shape[1], degree)
    values = np.empty((len(pairs) + 1, len(coordinates), coordinates.shape[2]))
    values[0] = 1
    for row, (earlier, axis) in enumerate(pairs, 1):
        np.multiply(values[earlier], coordinates[:, axis], out=values[row])
    return values.swapaxes(0, 1)


def barycentric(rule: Floats, dimension: int) -> Floats:
    """(dimension + 1, points): the share of each corner in the points of a `simplex_rule`."""
    return np.vstack([1 - rule[:, :dimension].sum(axis=1), rule[:, :dimension].T])


def facet_polynomials(dimension: int, degree: int, points: Floats) -> Floats:
    """(..., χ): the polynomials that are orthonormal on a facet of measure 1, at the points of a `simplex_rule`."""
    rule, powers = short_simplex_rule(dimension - 1, 2 * degree), exponents(dimension - 1, degree)

    def monomials(at: Floats) -> Floats:
        return np.prod((at[..., None, : dimension - 1] - 1 / dimension) ** powers, axis=-1)

    return monomials(points) @ np.linalg.inv(np.linalg.qr(np.sqrt(rule[:, 3:]) * monomials(rule), "r"))


@inlined
def _add_point(rule: Floats, q: int, shift: Triple, sign: float, index: int, row: int, out: Facets) -> None:
    out.measures[index, row] = rule[WEIGHT, q]
    for axis in range(out.normals.shape[1]):
        out.normals[index, axis, row] = sign * rule[NORMAL + axis, q]
        for corner in range(out.normals.shape[1]):
            out.corners[index, axis, row, corner] = rule[axis, q] + shift[axis]


@inlined
def _add_facet(level: Level, facet: int, cell: int, sign: float, index: int, row: int, out: Facets) -> None:
    vector = facet_frame(level.points, level.facets, facet)[3]
    measure = out.measures[index, row] = np.sqrt(dot(vector, vector))
    for corner in range(level.facets.shape[1]):
        node = minus(triple(level.points, level.facets[facet, corner]), triple(level.centres, cell))
        out.normals[index, corner, row] = sign * vector[corner] / measure if measure else 0.0
        for axis in range(level.facets.shape[1]):
            out.corners[index, axis, row, corner] = node[axis]


@helper
def _add_face(
    level: Level,
    offsets: Indices,
    polynomials: Floats,
    rule: Floats,
    basis: Floats,
    count: int,
    stride: int,
    place: tuple[int, int, int, int, int],
    out: Facets,
) -> tuple[int, int]:
    """Append a face whose weighted ``basis`` has ``stride`` rows for each point. Returns the next row and column."""
    index, cell, side, row, column = place
    face = as_index(level.cell_faces[side])
    first, size = level.face_facets[face], offsets[face + 1] - offsets[face]
    n_facets, kind = level.face_facets[face + 1] - first, int(level.face_cells[face, 1] < 0)
    if is_curved(level, face):
        n_facets, kind = count, CURVED
    sign, points = outward_sign(level, face, cell), count // n_facets
    for facet in range(n_facets):
        if kind == CURVED:
            shift = minus(face_anchor(level, face), triple(level.centres, cell))
            _add_point(rule, facet, shift, sign, index, row, out)
        else:
            _add_facet(level, first + facet, cell, sign, index, row, out)
        for a in range(out.bases.shape[1]):
            for i in range(1 if kind == CURVED else out.bases.shape[3]):
                for j in range(size):
                    total = 0.0
                    for q in range(points):
                        total += polynomials[kind, q, i] * basis[stride * (facet * points + q) + a, j]
                    out.bases[index, a, row, i, j] = total
        out.sides[index, row] = side
        out.columns[index, row, 0], out.columns[index, row, 1] = column, column + size
        row += 1
    for j in range(size):
        out.unknown_sides[index, column + j], out.dofs[index, column + j] = side, offsets[face] + j
    return row, column + size


@lean_kernel
def _fill_scalar(
    level: Level,
    tables: FaceTables,
    scratch: FaceScratch,
    offsets: Indices,
    polynomials: Floats,
    cells: Indices,
    out: Facets,
) -> None:
    for index, cell in enumerate(cells):
        row = column = as_index(0)
        for side in range(level.cell_offsets[cell], level.cell_offsets[cell + 1]):
            count = fill_basis(level, tables, as_index(level.cell_faces[side]), scratch)[0]
            place = index, cell, as_index(side), row, column
            row, column = _add_face(
                level, offsets, polynomials, scratch.rule, scratch.basis, count, 1, place, out
            )


@lean_kernel
def _fill_vector(
    level: Level,
    tables: VectorTables,
    scratch: VectorScratch,
    offsets: Indices,
    polynomials: Floats,
    cells: Indices,
    out: Facets,
) -> None:
    for index, cell in enumerate(cells):
        row = column = as_index(0)
        for side in range(level.cell_offsets[cell], level.cell_offsets[cell + 1]):
            count = fill_vector_basis(level, tables, as_index(level.cell_faces[side]), scratch)[0]
            place = index, cell, as_index(side), row, column
            row, column = _add_face(
                level, offsets, polynomials, scratch.scalar.rule, scratch.basis, count, 3, place, out
            )


@kernel
def sum_over_facets(facets: Facets, means: Floats, out: Floats) -> None:
    """out[cell, a, b, j, i] += ∫ ψ_j[a] f_i on the boundary, for b = 0, and else the same times n[b - 1].

    ``means`` (cells, facets, χ, i) has the mean of each f_i χ.
    """
    products, d = np.empty(means.shape[3]), facets.normals.shape[1]
    for cell in range(len(means)):
        for facet in range(means.shape[1]):
            first, last = facets.columns[cell, facet, 0], facets.columns[cell, facet, 1]
            for a in range(out.shape[1]):
                for j in range(last - first):
                    products.fill(0.0)
                    for m in range(means.shape[2]):
                        share = facets.bases[cell, a, facet, m, j]
                        for i in range(len(products) if share else 0):
                            products[i] += share * means[cell, facet, m, i]
                    for b in range(d + 1):
                        factor = facets.normals[cell, b - 1, facet] if b else 1.0
                        for i in range(len(products)):
                            out[cell, a, b, first + j, i] += factor * products[i]


@cache
def facet_rules(dimension: int, degree: int, face_degree: int) -> tuple[FacetRules, FacetRules]:
    """Those of whole facets, and of single points."""
    rule, cone = (short_simplex_rule(m, 2 * degree + 3) for m in (dimension - 1, dimension))
    of_points = FacetRules(np.eye(1, 4, 3), np.ones((1, 1)), ray_rule(dimension, 2 * degree + 3))
    return FacetRules(rule, facet_polynomials(dimension, face_degree, rule), cone), of_points


def _as_points(facets: Facets, rules: FacetRules, is_point: Flags) -> Facets:
    """The same, with the points of the rule in the place of each facet that is not a point yet."""
    size, cells = len(rules.facet), np.arange(len(is_point))[:, None]
    weights = np.where(is_point[..., None], np.arange(size) == 0, rules.facet[:, 3])
    weights = (weights * (facets.measures > 0)[..., None]).reshape(len(cells), -1)
    kept = np.argsort(weights == 0, axis=1, kind="stable")[:, : np.count_nonzero(weights, axis=1).max()]
    (rows, q), weights, d = np.divmod(kept, size), weights[cells, kept], facets.normals.shape[1]
    points = np.einsum("cfax,xcf->caf", facets.corners[cells, :, rows], barycentric(rules.facet, d - 1)[:, q])
    bases = np.einsum(
        "cfm,cfamj->cafj", rules.polynomials[q] * weights[..., None], facets.bases[cells, :, rows]
    )
    return facets._replace(
        corners=np.repeat(points[..., None], d, axis=3),
        normals=np.take_along_axis(facets.normals, rows[:, None], axis=2),
        measures=facets.measures[cells, rows] * weights,
        sides=facets.sides[cells, rows],
        columns=facets.columns[cells, rows],
        bases=np.ascontiguousarray(bases[:, :, :, None]),
    )


class FacetTables:
    """Makes the `Facets` of any cells of a level. ``space`` is that of one scalar, or of a vector."""

    def __init__(self, level: Level, space: FaceSpace) -> None:
        self._level, self.offsets, d, k = level, space.face_offsets, level.dimension, space.scheme.degree
        self._kernel: Any
        self._tables: tuple[Any, Any]
        if isinstance(space, VectorSpace):  # The rotations are linear, also at degree 0.
            self._kernel, self._tables = _fill_vector, (vector_tables(k, d), vector_scratch(level, k))
            scalar, face_degree, self.width = self._tables[0].scalar, max(k, 1), d
        else:
            self._tables = face_tables(space.scheme, d), face_scratch(level, space.scheme)
            self._kernel, scalar, face_degree, self.width = _fill_scalar, self._tables[0], k, 1
        self._polynomials = facet_polynomials(d, face_degree, scalar.rules)
        self.rules = facet_rules(d, k, face_degree)
        self._is_curved, self.curved_cells = curved_face_flags(level), curved_cell_flags(level)
        self.largest_face = int(np.diff(self.offsets).max())
        rows = np.where(self._is_curved, point_counts(level, scalar), np.diff(level.face_facets))
        self.facet_counts, self.unknown_counts = (
            np.add.reduceat(counts[level.cell_faces], level.cell_offsets[:-1])
            for counts in (rows, np.diff(self.offsets))
        )

    def of(self, cells: Indices) -> tuple[Facets, FacetRules]:
        """The cells must have the same number of face unknowns."""
        d, counts = self._level.dimension, self.facet_counts[cells]
        n, most, unknowns = len(cells), counts.max(), self.unknown_counts[cells[0]]
        out = Facets(
            corners=np.empty((n, d, most, d)),
            normals=np.empty((n, d, most)),
            measures=np.zeros((n, most)),
            sides=np.empty((n, most), np.int64),
            columns=np.zeros((n, most, 2), np.int64),
            bases=np.zeros((n, self.width, most, self._polynomials.shape[2], self.largest_face)),
            unknown_sides=np.empty((n, unknowns), np.int64),
            dofs=np.empty((n, unknowns), np.int64),
        )
        self._kernel(self._level, *self._tables, self.offsets, self._polynomials, cells, out)
        short, spare = np.nonzero(np.arange(most) >= counts[:, None])
        for array in (out.corners, out.normals, out.sides[:, None]):
            array[short, :, spare] = array[short, :, counts[short] - 1]
        if not self.curved_cells[cells].any():
            return out, self.rules[0]
        return _as_points(out, self.rules[0], self._is_curved[self._level.cell_faces[out.sides]]), self.rules[
            1
        ]

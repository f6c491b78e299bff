"""Integrals of a problem's source and boundary data against the bases of a level."""

import numpy as np

from hhobench.discretisation.cell_rule import Batch, for_each_batch, set_moments
from hhobench.discretisation.face_basis import fill_basis
from hhobench.discretisation.face_rule import (
    NORMAL,
    WEIGHT,
    FaceScratch,
    FaceTables,
    face_anchor,
    face_scratch,
    face_tables,
    point_counts,
)
from hhobench.discretisation.monomials import exponents, monomial_count, monomial_index
from hhobench.discretisation.scheme import Scheme
from hhobench.geometry.level import Level
from hhobench.geometry.quadrature import short_simplex_rule
from hhobench.problem.fields import CellFunction, FaceFunction
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import lean_kernel

_FACES_AT_ONCE = 20_000


@lean_kernel
def _visit_faces(
    level: Level,
    tables: FaceTables,
    scratch: FaceScratch,
    faces: Indices,
    offsets: Indices,
    rule: Floats,
    values: Floats,
    out: Floats,
) -> None:
    """Write the quadrature of these ``faces`` to ``rule`` (7, points): positions, normals and weights.

    If ``values`` (points,) is not empty, also add (values, ψ_i) to ``out``, a vector over all faces.
    """
    point = 0
    for face in faces:
        count, size = fill_basis(level, tables, face, scratch)
        anchor = face_anchor(level, face)
        for q in range(count):
            for row in range(WEIGHT + 1):
                rule[row, point] = scratch.rule[row, q] + (anchor[row] if row < NORMAL else 0.0)
            for i in range(size if len(values) else 0):
                out[offsets[face] + i] += scratch.basis[q, i] * values[point]
            point += 1


def face_quadrature(level: Level, scheme: Scheme, faces: Indices) -> tuple[Indices, Floats]:
    """The number of points on each of these faces, and their (7, points) positions, normals and weights."""
    tables, none = face_tables(scheme, level.dimension), np.empty(0)
    counts = point_counts(level, tables)[faces]
    rule = np.empty((WEIGHT + 1, counts.sum()))
    _visit_faces(level, tables, face_scratch(level, scheme), faces.astype(np.int64), counts, rule, none, none)
    return counts, rule


def project_on_faces(
    level: Level, scheme: Scheme, offsets: Indices, faces: Indices, function: FaceFunction, out: Floats
) -> None:
    """Add the function's L² projection on these faces to ``out``, a vector over all faces."""
    if not len(faces):
        return
    dimension = level.dimension
    tables, scratch = face_tables(scheme, dimension), face_scratch(level, scheme)
    counts = point_counts(level, tables)
    for start in range(0, len(faces), _FACES_AT_ONCE):
        some = faces[start : start + _FACES_AT_ONCE].astype(np.int64)
        rule = np.empty((WEIGHT + 1, counts[some].sum()))
        _visit_faces(level, tables, scratch, some, offsets, rule, np.empty(0), out)
        normals, owners = rule[NORMAL : NORMAL + dimension], np.repeat(level.mesh_faces[some], counts[some])
        values = np.array(function(rule[:dimension], normals, owners), np.float64).ravel()
        _visit_faces(level, tables, scratch, some, offsets, rule, values, out)


def constant_function(level: Level, scheme: Scheme, offsets: Indices) -> Floats:
    """The coefficients of the function 1 on the free faces."""
    flat = level.flat[: level.n_free]
    out = np.zeros(offsets[level.n_free])
    out[offsets[: level.n_free][flat]] = np.sqrt(level.areas[: level.n_free][flat])
    project_on_faces(
        level, scheme, offsets, np.flatnonzero(~flat), lambda _x, _n, faces: np.ones(len(faces)), out
    )
    return out


def cell_moments(
    level: Level,
    function: CellFunction,
    degree: int,
    rule_degree: int,
    cells: Indices | None = None,
    components: int = 1,
) -> Floats:
    """(f, φ) for the monomials up to ``degree``, by a rule that is exact to ``rule_degree``.

    The shape is (cells, monomials), or (cells, components, monomials) if there are several.
    """
    d = level.dimension
    moments = np.empty(
        (components, level.n_cells if cells is None else len(cells), monomial_count(d, degree))
    )

    def integrate(batch: Batch) -> None:
        for values, out in zip(
            np.atleast_2d(function(batch.points(d), batch.mesh_cells)), moments, strict=True
        ):
            set_moments(level, batch, degree, values, out)

    for_each_batch(level, short_simplex_rule(d, rule_degree), integrate, cells=cells)
    return moments[0] if components == 1 else np.ascontiguousarray(moments.transpose(1, 0, 2))


def with_moments(level: Level, degree: int, moments: Floats, cells: Indices | None = None) -> Floats:
    """The polynomials that have these `cell_moments`. Both are (cells, rows, monomials).

    Given only the first moments, it finds polynomials of that lower degree, and pads them with zeros.
    """
    powers = exponents(level.dimension, degree)[: moments.shape[2]]
    of_one = cell_moments(level, lambda _x, owners: np.ones(len(owners)), 2 * degree, 2 * degree, cells)
    mass = of_one[:, monomial_index((powers[:, None] + powers).reshape(-1, level.dimension))]
    out = np.zeros((*moments.shape[:2], monomial_count(level.dimension, degree)))
    out[..., : len(powers)] = np.linalg.solve(mass.reshape(-1, len(powers), len(powers)), moments.mT).mT
    return out

"""Projections on faces that are refined where the function is rough.

A face's basis is known only at the points of its own rule, but on each facet it is a polynomial. So a function is
first projected on the polynomials of each facet, by any rule, and the face's rule is then exact. On a curved
facet the basis is no polynomial of the reference coordinates. There the function is kept, and a polynomial is added
that corrects its moments.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from hhobench.discretisation.adaptive_quadrature import Refined, Regions, refine, roughness, simplex_points
from hhobench.discretisation.cell_rule import Simplices
from hhobench.discretisation.face_rule import CURVED, FaceTables, rule_kinds
from hhobench.discretisation.monomials import exponents, monomial_count
from hhobench.discretisation.quadrature_accuracy import size_of_data
from hhobench.geometry.curves import FacetMaps, curved_face_flags, facet_maps
from hhobench.geometry.level import Level
from hhobench.geometry.quadrature import simplex_rule
from hhobench.problem.data import FaceData, Problem
from hhobench.problem.expressions.intervals import BROKEN
from hhobench.problem.fields import FaceFunction
from hhobench.problem.formula import Formula
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of, take_lists
from hhobench.runtime.ranks import among, anywhere

_POINTS_AT_ONCE = 200_000


def _legendre(degree: int, coordinates: Floats) -> Floats:
    powers = exponents(coordinates.shape[-1], degree)
    values = legvander(2 * coordinates - 1, degree)
    return np.prod([values[..., axis, column] for axis, column in enumerate(powers.T)], axis=0)


@cache
def _to_orthonormal(m: int, degree: int) -> Floats:
    rule = simplex_rule(m, 2 * degree)
    triangle = np.linalg.qr(np.sqrt(rule[:, 3:]) * _legendre(degree, rule[:, :m]), mode="r")
    return np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])


def facet_basis(degree: int, coordinates: Floats) -> Floats:
    """(..., functions): polynomials that are orthonormal on a facet of measure 1, at (..., m) points. 1 is first."""
    return _legendre(degree, coordinates) @ _to_orthonormal(coordinates.shape[-1], degree)


def facet_geometry(level: Level, facets: Indices) -> tuple[Floats, Floats]:
    """Their corners (facets, d, d), and their normals times their measures (facets, d), as if they were straight."""
    corners = level.points[level.facets[facets], : level.dimension]
    edges = corners[:, 1:] - corners[:, :1]
    vectors = np.cross(edges[:, 0], edges[:, 1]) / 2 if level.dimension == 3 else edges[:, 0, ::-1] * (1, -1)
    return corners, vectors


def values_on_faces(
    level: Level, tables: FaceTables, degree: int, faces: Indices, polynomials: Floats
) -> Floats:
    """(..., points): at the points of these faces' rules, polynomials (their facets, ..., `facet_basis`)."""
    counts = level.face_facets[faces + 1] - level.face_facets[faces]
    kinds = np.repeat(rule_kinds(level)[faces], counts)
    starts = offsets_of(np.take(tables.rule_sizes, kinds))
    out = np.empty((*polynomials.shape[1:-1], starts[-1]))
    for kind, size in enumerate(tables.rule_sizes):
        chosen = np.flatnonzero(kinds == kind)
        basis = facet_basis(degree, tables.rules[kind, :size, : level.dimension - 1])
        out[..., starts[chosen, None] + np.arange(size)] = np.einsum(
            "f...i,qi->...fq", polynomials[chosen], basis
        )
    return out


class _Facets:
    """The facets of some faces, as regions of integration."""

    def __init__(self, level: Level, faces: Indices, data: FaceData, degree: int) -> None:
        self.offsets, facets = take_lists(level.face_facets, faces)
        self._corners, vectors = facet_geometry(level, facets)
        self._bulges = facet_maps(level, facets).bulges
        measures, self.faces = np.linalg.norm(vectors, axis=1), faces[owners_of(self.offsets)]
        self._normals, self._mesh_faces = (
            vectors.T / np.maximum(measures, 1e-300),
            level.mesh_faces[self.faces],
        )
        self.is_curved = curved_face_flags(level)[self.faces]
        self._function, self._degree = data.function, degree
        owners = level.mesh_cells[level.face_cells[self.faces, 0]] if data.in_cells else self._mesh_faces
        formulas = [Formula(field, self._corners.mean(axis=1).T, owners) for field in data.fields]
        formulas = [formula for formula in formulas if not formula.is_polynomial]
        self.regions = Regions(
            measures,
            lambda some: Simplices(self._corners[some], measures[some], some, self._bulges[some]),
            formulas,
            owners,
        )

    def _maps(self, facets: Indices) -> FacetMaps:
        return FacetMaps(self._corners[facets], self._bulges[facets])

    def _weighted(self, facets: Indices, places: Floats, points: Floats, weights: Floats) -> Floats:
        normals, owners = (
            np.repeat(each[..., facets], weights.shape[1], -1) for each in (self._normals, self._mesh_faces)
        )
        if self.is_curved[facets].any():
            vectors = self._maps(facets).at(places)[1].reshape(-1, len(points)).T
            normals = vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)
        values = self._function(points.reshape(len(points), -1), normals, owners)
        return np.reshape(values, (-1, *weights.shape)) * weights

    def moments(self, facets: Indices, points: Floats, weights: Floats) -> Floats:
        """(facets, components × functions): an `Integrand`, against the `facet_basis`."""
        coordinates = self._maps(facets).places_of(points.transpose(1, 2, 0))
        weighted = self._weighted(facets, coordinates, points, weights).transpose(1, 0, 2)
        return (weighted @ facet_basis(self._degree, coordinates)).reshape(len(facets), -1)

    def moments_by(self, rule: Floats, facets: Indices) -> Floats:
        count, parts = len(facets), []
        basis = facet_basis(self._degree, rule[:, : self._corners.shape[1] - 1])
        for some in np.array_split(facets, min(count * len(rule) // _POINTS_AT_ONCE + 1, count)):
            weighted = self._weighted(some, rule, *simplex_points(self.regions.simplices(some), rule))
            parts.append((weighted @ basis).transpose(1, 0, 2).reshape(len(some), -1))
        return np.concatenate(parts)

    def masses(self, rule: Floats, facets: Indices) -> Floats:
        """(facets, functions, functions), of the `facet_basis`."""
        basis = facet_basis(self._degree, rule[:, : self._corners.shape[1] - 1])
        return (basis.T * simplex_points(self.regions.simplices(facets), rule)[1][:, None]) @ basis


def project_refined(
    level: Level,
    tables: FaceTables,
    degree: int,
    faces: Indices,
    data: FaceData,
    project: Callable[[Indices, FaceFunction], None],
    rule_degree: int | None = None,
) -> Refined:
    """Call ``project`` for these ascending faces, with the function or else with its projection on their facets.

    That is of this ``degree``, which the faces' own ``tables`` must have. It is used where the function is rough, or
    on all straight faces if a ``rule_degree`` is given. The result has the facets' moments.
    """
    with among(len(faces) > 0):
        if not len(faces):
            return Refined(np.zeros((0, 0)), faces)
        return _project_refined(level, tables, degree, faces, data, project, rule_degree)


def _project_refined(
    level: Level,
    tables: FaceTables,
    degree: int,
    faces: Indices,
    data: FaceData,
    project: Callable[[Indices, FaceFunction], None],
    rule_degree: int | None,
) -> Refined:
    found, facets = Refined(np.zeros((0, 0)), faces[:0]), _Facets(level, faces, data, degree)
    measures = facets.regions.measures
    candidates = np.flatnonzero(measures > 0) if facets.regions.formulas else faces[:0]
    grades = roughness(facets.regions, candidates)
    # An exact solution may change its formula at an interface. Bounds around a curved one take that for a jump on it.
    grades[(grades == BROKEN) & facets.is_curved & (level.face_cells[facets.faces, 1] >= 0)] = 0
    rough, count = np.flatnonzero(grades), tables.n_flat
    curved, own_rule = np.flatnonzero(facets.is_curved), tables.rules[CURVED]
    if rule_degree or anywhere(len(rough)):
        first_degree = rule_degree or 2 * degree + 3
        first = facets.moments_by(simplex_rule(level.dimension - 1, first_degree), np.arange(len(measures)))
        if len(curved):
            first[curved] = facets.moments_by(own_rule, curved)
        size = size_of_data(first, measures, count, data.noise())
        found = refine(facets.regions, rough, first, facets.moments, min(first_degree, 2 * degree + 3), size)
    replaced = np.union1d(facets.faces[found.changed], facets.faces[~facets.is_curved & bool(rule_degree)])
    project(np.setdiff1d(faces, replaced, assume_unique=True), data.function)
    if len(replaced):
        polynomials = (
            found.integrals.reshape(len(measures), -1, count) / np.maximum(measures, 1e-300)[:, None, None]
        )
        if len(curved):
            missing = (found.integrals - first)[curved].reshape(len(curved), -1, count)
            polynomials[curved] = np.linalg.solve(facets.masses(own_rule, curved), missing.mT).mT
        places = np.zeros(level.mesh_faces.max() + 1, np.int64)
        places[level.mesh_faces[faces]] = np.arange(len(faces))

        def projection(points: Floats, normals: Floats, owners: Indices) -> Floats:
            some = places[owners[np.diff(owners, prepend=-1) != 0]]
            rows = take_lists(facets.offsets, some)[1]
            values = values_on_faces(level, tables, degree, faces[some], polynomials[rows])
            if (kept := facets.is_curved[facets.offsets[places[owners]]]).any():
                values[:, kept] += data.function(points[:, kept], normals[:, kept], owners[kept])
            return values

        project(replaced, projection)
    return found


def roughly(integrals: Floats, _measures: Floats) -> Floats:
    """The `Size` of integrals that are needed to only a tenth."""
    return 100 * np.abs(integrals).sum(axis=0)


def unresolved_norms(
    level: Level, faces: Indices, data: FaceData, degree: int, powers: Floats
) -> tuple[Indices, Floats]:
    """Those of these faces on which the data need subdivision, and their (faces, powers) Lᵖ norms there.

    The norms are of the data less their projection, of this ``degree``, on each facet.
    """
    none = faces[:0], np.zeros((0, len(powers)))
    if not len(faces) or not (facets := _Facets(level, faces, data, degree)).regions.formulas:
        return none
    measures, rule = facets.regions.measures, simplex_rule(level.dimension - 1, 2 * degree + 1)
    if not len(rough := np.flatnonzero(roughness(facets.regions, np.flatnonzero(measures > 0)))):
        return none
    first = facets.moments_by(rule, np.arange(len(measures)))
    count = monomial_count(level.dimension - 1, degree)
    size = size_of_data(first, measures, count, data.noise())
    moments, changed = refine(facets.regions, rough, first, facets.moments, 2 * degree + 1, size)[:2]
    if not len(changed):
        return none
    projections = np.linalg.solve(
        facets.masses(rule, changed), moments[changed].reshape(len(changed), -1, count).mT
    )

    def integrate(some: Indices, points: Floats, weights: Floats) -> Floats:
        places = facets._maps(some).places_of(points.transpose(1, 2, 0))
        fitted = facet_basis(degree, places) @ projections[np.searchsorted(changed, some)]
        values = facets._weighted(some, places, points, np.ones_like(weights)).transpose(1, 2, 0)
        return np.einsum("fqp,fq->fp", np.linalg.norm(values - fitted, axis=2)[..., None] ** powers, weights)

    first = np.zeros((len(measures), len(powers)))
    first[changed] = integrate(changed, *simplex_points(facets.regions.simplices(changed), rule))
    integrals = refine(facets.regions, changed, first, integrate, 2 * degree + 1, roughly).integrals
    found, starts = np.unique(facets.faces[changed], return_index=True)
    return found, np.abs(np.add.reduceat(integrals[changed], starts)) ** (1 / powers)


def project_face_data(
    level: Level,
    tables: FaceTables,
    degree: int,
    problem: Problem,
    project: Callable[[Indices, FaceFunction], None],
    flux_rule: int | None = None,
) -> tuple[Refined, Refined]:
    """`project_refined` for the problem's flux, and for its Dirichlet data."""
    loaded = np.flatnonzero(problem.flux_faces[level.mesh_faces[: level.n_free]])
    flux = project_refined(level, tables, degree, loaded, problem.flux_data, project, flux_rule)
    fixed = np.arange(level.n_free, level.n_faces)
    return flux, project_refined(level, tables, degree, fixed, problem.dirichlet_data, project)

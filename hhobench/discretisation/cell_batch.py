"""The HHO operators of a batch of cells in NumPy, for one scalar or one vector.

A polynomial is held as its coefficients in an L²-orthonormal basis φ of its cell, ordered by degree. An array that
ends in the axes (φ, unknowns) maps a cell's unknowns, its own and then its faces', to polynomials.

A form sees the face unknowns as differences from the cell's mean. So the first unknown of each component stands for a
constant on the cell and its faces, whose gradient is exactly zero, and a weak reaction survives beside a strong
diffusion. `Cells._on_face_values` converts to the level's unknowns.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hhobench.discretisation.facets import FacetTables, barycentric, monomials_at, sum_over_facets
from hhobench.discretisation.monomials import exponents, gradients, monomial_count
from hhobench.discretisation.scheme import Scheme
from hhobench.geometry.level import Level
from hhobench.linalg.batched import factor_each
from hhobench.problem.coefficients import CoefficientReader
from hhobench.runtime.arrays import Floats, Indices, owners_of

_BATCH_ENTRIES = (
    300_000  # in a batch's largest array. More would leave the cache, and fewer spend longer in Python.
)


def component_places(offsets: Indices, components: int) -> Indices:
    """(components, unknowns of one), in a vector with these ``offsets``. A face has one component after another."""
    owners = owners_of(of_one := offsets // components)
    firsts = np.arange(of_one[-1]) + (components - 1) * of_one[owners]
    return firsts + np.arange(components)[:, None] * np.diff(of_one)[owners]


@dataclass(frozen=True, eq=False)
class Method:
    """What all the batches of a level share."""

    level: Level
    scheme: Scheme
    facets: FacetTables
    cell_degree: int
    components: int  # that are scalars
    coefficients: CoefficientReader
    stabilisation: Callable[..., Floats] | None  # the user's own

    def batches(self, chosen: Indices | None = None) -> Iterator["CellBatch"]:
        """All the cells or the ``chosen``, always in the same order. Those in a batch have about as many facets."""
        tables, own = self.facets, self.facets.width * monomial_count(self.level.dimension, self.cell_degree)
        kinds = 2 * tables.unknown_counts + tables.curved_cells
        order = np.lexsort((tables.facet_counts, kinds))
        order = order if chosen is None else order[np.isin(order, chosen)]
        for group in filter(len, np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)):
            size = own + int(tables.unknown_counts[group[0]])
            by_facet = 2 * own * len(tables.rules[0].facet)
            entries = np.cumsum(
                np.maximum(tables.facet_counts[group] * by_facet, (self.components * size) ** 2)
            )
            for cells in np.split(group, np.flatnonzero(np.diff(entries // _BATCH_ENTRIES)) + 1):
                yield CellBatch(self, cells)


class CellBatch:
    """Cells of a level that have the same number of face unknowns."""

    def __init__(self, method: Method, cells: Indices) -> None:
        self.method, self.cells, (self.facets, self.rules) = method, cells, method.facets.of(cells)
        level, k = method.level, method.scheme.degree
        self.count, self.dimension, self.width = len(cells), level.dimension, method.facets.width
        d, n = self.dimension, self.count
        self.n_cell, self.n_gradient = monomial_count(d, method.cell_degree), monomial_count(d, k)
        self.n_own = self.width * self.n_cell
        self.n_unknowns = self.n_own + self.facets.dofs.shape[1]
        self.centres, self.frames = level.centres[cells, :d], level.frames[cells, :d, :d]
        self.volumes, self.heights = (
            level.volumes[cells],
            (self.facets.corners[..., 0] * self.facets.normals).sum(1),
        )

        corners = self.frames @ self.facets.corners.reshape(n, d, -1)
        self.face_monomials = monomials_at(self.on_facets(corners), k + 1)
        # Euler's identity: a homogeneous polynomial's integral is a multiple of that of p x·n on the boundary.
        weights = ((self.heights * self.facets.measures)[..., None] * self.rules.facet[:, 3]).reshape(
            n, 1, -1
        )
        degrees = exponents(d, k + 1).sum(axis=1)
        mass = (self.face_monomials * weights) @ self.face_monomials.mT / (d + degrees + degrees[:, None])
        # The monomials are ``factor.mT`` times φ, and φ is ``basis`` times the monomials.
        self.factor, self.basis, self.definite = factor_each(mass)

    def on_facets(self, corners: Floats) -> Floats:
        """(cells, d, points): the quadrature points of the facets with these corners."""
        d = self.dimension
        shares = barycentric(self.rules.facet, d - 1)
        return (corners.reshape(-1, d) @ shares).reshape(self.count, d, -1)

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """(cells, d, points) from the centroid, and the weights, on the cones over the facets."""
        d, rule = self.dimension, self.rules.cone
        points = (self.facets.corners.reshape(-1, d) @ rule[:, :d].T).reshape(self.count, d, -1)
        weights = (self.heights * self.facets.measures / d)[..., None] * rule[:, 3]
        return points, weights.reshape(self.count, -1)

    @cached_property
    def derivatives(self) -> Floats:
        """(cells, d, φ of degree k, φ of degree k + 1)."""
        d, low = self.dimension, self.n_gradient
        table = gradients(d, self.method.scheme.degree + 1).transpose(1, 2, 0).reshape(d, -1)
        of_monomials = (self.frames.mT.reshape(-1, d) @ table).reshape(self.count, d * low, -1)
        return self.factor[:, None, :low, :low] @ (of_monomials @ self.basis.mT).reshape(
            self.count, d, low, -1
        )

    @cached_property
    def _boundary_integrals(self) -> Floats:
        """(cells, components, 1 + d, ψ, monomials): the integrals of their products, plain and times the normal."""
        rules, (n, size, _) = self.rules, self.face_monomials.shape
        by_facet = self.face_monomials.reshape(n, size, -1, len(rules.facet)).transpose(0, 2, 3, 1)
        out = np.zeros((n, self.width, self.dimension + 1, self.facets.dofs.shape[1], size))
        sum_over_facets(
            self.facets, np.matmul((rules.facet[:, 3:] * rules.polynomials).T, by_facet, order="C"), out
        )
        return out

    @cached_property
    def traces(self) -> Floats:
        """(cells, components, φ, ψ): (φ, ψ) on the boundary."""
        return self.basis[:, None] @ self._boundary_integrals[:, :, 0].mT

    @cached_property
    def own_traces(self) -> Floats:
        """(cells, the cell's own unknowns, ψ). The face residual is λ less the transpose of this times u."""
        traces = self.traces[:, :, : self.n_cell] * (np.arange(self.n_cell) > 0)[:, None]
        return traces.reshape(self.count, self.n_own, -1)

    @property
    def unknown(self) -> Floats:
        """(cells, components, φ, unknowns): the cell unknown."""
        one = np.eye(self.n_own, self.n_unknowns).reshape(self.width, self.n_cell, -1)
        return np.broadcast_to(one, (self.count, *one.shape))

    @cached_property
    def gradient(self) -> Floats:
        """(cells, components, d, φ, unknowns): G, with (G, v) = (∇u, v) + (residual, v·n) for all v of degree k."""
        n, d, low, own = self.count, self.dimension, self.n_gradient, self.n_cell
        fluxes = self.basis[:, None, None, :low, :low] @ self._boundary_integrals[:, :, 1:, :, :low].mT
        fluxes = fluxes.reshape(n, -1, fluxes.shape[4])
        out = np.concatenate([-(fluxes @ self.own_traces.mT), fluxes], axis=2).reshape(
            n, self.width, d, low, -1
        )
        for a in range(self.width):
            out[:, a, :, :, a * own : (a + 1) * own] += self.derivatives[..., :own]
        return out

    @cached_property
    def affine_moments(self) -> Floats:
        """(cells, 1 + d, 1 + d): the coefficients of 1 and of x less the centroid, in the first φ."""
        d = self.dimension
        moments = np.zeros((self.count, d + 1, d + 1))
        moments[:, 0, 0], linear = self.factor[:, 0, 0], self.basis[:, 1 : d + 1, 1 : d + 1] @ self.frames
        moments[:, 1:, 1:] = (
            self.method.level.covariances[self.cells, :d, :d] @ linear.mT * self.volumes[:, None, None]
        )
        return moments

    @cached_property
    def affine_fields(self) -> Floats:
        """(cells, components, 1 + d, unknowns): those functions in each component, in the level's unknowns."""
        d, own, moments = self.dimension, self.n_cell, self.affine_moments
        out = np.zeros((self.count, self.width, d + 1, self.n_unknowns))
        out[..., self.n_own :] = moments[:, None] @ self.traces[:, :, : d + 1]
        for a in range(self.width):
            out[:, a, :, a * own : a * own + min(own, d + 1)] = moments[..., :own]
        return out

    def in_monomials(self, coefficients: Floats) -> Floats:
        """(cells, components, monomials, columns), from (cells, components × φ, columns). The degree is k + 1."""
        return self.basis[:, None].mT @ coefficients.reshape(
            self.count, -1, self.basis.shape[1], coefficients.shape[2]
        )

    def face_sums(self, values: Floats, sides: Indices) -> Floats:
        """The sums over each face of (cells, facets) ``values``, at the faces that ``sides`` name."""
        first = self.facets.sides[:, :1] - self.facets.sides.shape[1] * np.arange(self.count)[:, None]
        return np.bincount((self.facets.sides - first).ravel(), values.ravel())[sides - first]

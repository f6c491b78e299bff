"""What a form is given: a batch of cells, and their faces. docs/forms.md is the reference."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hhobench.discretisation.cell_batch import CellBatch
from hhobench.discretisation.facets import monomials_at
from hhobench.discretisation.scheme import penalty_weights
from hhobench.errors import InputError
from hhobench.linalg.batched import solve_each
from hhobench.mesh.messages import point_text
from hhobench.runtime.arrays import Flags, Floats, Indices

_LEAST_PIVOT = 1e-9  # of its diagonal entry. The bending of a cell has the fourth power of its aspect ratio.


def _read_weight(weight: ArrayLike, count: int, n_points: Callable[[], int]) -> Floats:
    """The weight with the axes (cells, points, ...). It has one point if it is constant in each cell."""
    array = np.asarray(weight)
    if array.dtype.kind not in "biuf":
        raise InputError("A weight must be real numbers. For an expression, use coefficient(...).")
    shaped = array.reshape(-1, 1) if array.ndim < 2 else array
    if len(shaped) not in (1, count) or (shaped.shape[1] != 1 and shaped.shape[1] != n_points()):
        raise InputError(
            f"A weight must be a number, or have the shape (cells,) or (cells, points, ...), which here is "
            f"({count}, {n_points()} or 1, ...), not {array.shape}. coefficient(...) gives that shape."
        )
    return np.broadcast_to(shaped.astype(np.float64, copy=False), (count, *shaped.shape[1:]))


def _scaled(weight: Floats, u: Floats) -> Floats:
    return u if (weight == 1).all() and weight.shape[1:3] == (1, 1) else weight[..., None] * u


def _product(v: Floats, u: Floats, weight: Floats, multiply: Callable[[Floats, Floats], Floats]) -> Floats:
    """Σ v · weight u. ``multiply`` takes a weight (..., points) and a function (..., rows, unknowns)."""
    (count, *left, _, columns), right, tail = v.shape, list(u.shape[1:-2]), list(weight.shape[2:])
    weight = np.moveaxis(weight, 1, -1)
    if left == right and tail in ([], left[:1]):
        parts = math.prod(tail)
        weighted = multiply(weight.reshape(count, parts, 1, -1), u.reshape(count, parts, -1, *u.shape[-2:]))
    elif tail == left + right:
        weight = weight.reshape(count, math.prod(left), math.prod(right), -1)
        weighted = multiply(weight, u.reshape(count, 1, -1, *u.shape[-2:])).sum(axis=2)
    else:
        raise InputError(
            f"integral: values of the shapes {tuple(left)} and {tuple(right)} need a weight of the shape "
            f"{('cells', 'points', *left, *right)}, not {('cells', 'points', *tail)}.".replace("'", "")
        )
    return v.reshape(count, -1, columns).mT @ weighted.reshape(count, -1, u.shape[-1])


def as_matrices(returned: Any, cells: "Cells", name: str) -> Floats:
    """What a form or a stabilisation returned, checked."""
    count, size = len(cells.volumes), cells._components * cells._batch.n_unknowns
    if not isinstance(returned, np.ndarray) or returned.shape != (count, size, size):
        found = f"the shape {returned.shape}" if isinstance(returned, np.ndarray) else type(returned).__name__
        raise InputError(
            f"The {name} must return an array (cells, unknowns, unknowns), here {(count, size, size)}, not {found}."
        )
    if returned.dtype.kind not in "iuf":
        raise InputError(f"The {name} must return real numbers, not {returned.dtype}.")
    if not np.isfinite(returned).all():
        raise InputError(f"The {name} is not finite {cells._place(~np.isfinite(returned).all(axis=(1, 2)))}.")
    return returned.astype(np.float64, copy=False)


class _Region:
    """What cells and faces have in common. A function is an array (cells, ..., rows, unknowns)."""

    points: Any

    def __init__(self, batch: CellBatch, components: int) -> None:
        self._batch, self._components = batch, components

    def coefficient(self, value: Any) -> Floats:
        """(cells, points, ...): an expression, a list or a matrix of them, or a table by tag, at the points.

        The second axis has length 1 if the value is constant in each cell.
        """
        batch = self._batch
        numbers = batch.method.level.mesh_cells[batch.cells]
        return batch.method.coefficients.values(value, numbers, batch.centres, lambda: self.points)

    def _places(self, component: int) -> Indices:
        """Where one component's unknowns lie. Those of the cell come first, for all components."""
        own, faces = self._batch.n_own, self._batch.n_unknowns - self._batch.n_own
        return np.append(
            component * own + np.arange(own), self._components * own + component * faces + np.arange(faces)
        )

    def _shaped(self, *parts: Floats) -> Floats:
        """A function as users see it, from the batch's. One part may stand for all the components."""
        m, (count, width, *shape, size) = self._components, parts[0].shape
        if m == 1:
            return np.array(parts[0] if width > 1 else parts[0][:, 0])
        out = np.zeros((count, m, *shape, m * size))
        for a in range(m):
            out[:, a][..., self._places(a)] = parts[a % len(parts)][:, 0]
        return out

    def _function(self, u: Any, most: int, least: int, rows: str) -> Floats:
        shape: Any = getattr(u, "shape", ())
        if len(shape) < 3 or shape[0] != self._batch.count or not least <= shape[-2] <= most:
            raise InputError(
                f"Here a function has the shape (cells, ..., {rows}, unknowns), with {self._batch.count} cells and "
                f"{'at most ' * (least < most)}{most} {rows}, not {shape}. "
                "The cells take polynomials, and their faces take values, such as faces.trace(u)."
            )
        return np.asarray(u)

    def _polynomial(self, u: Any) -> Floats:
        return self._function(u, self._batch.basis.shape[1], 1, "polynomials")


class Faces(_Region):
    """The boundary of each cell of a batch. A function on it is given by its values at the quadrature points."""

    def _at_points(self, by_facet: Any) -> Any:
        return np.repeat(by_facet, len(self._batch.rules.facet), axis=1)

    @cached_property
    def points(self) -> Floats:
        """(cells, points, d). The rule is exact to degree 2k + 3."""
        return self._batch.on_facets(self._batch.facets.corners).mT + self._batch.centres[:, None]

    @cached_property
    def weights(self) -> Floats:
        """(cells, points)."""
        batch = self._batch
        return (batch.facets.measures[..., None] * batch.rules.facet[:, 3]).reshape(batch.count, -1)

    @cached_property
    def normals(self) -> Floats:
        """(cells, points, d), out of the cell."""
        return self._at_points(self._batch.facets.normals.mT)

    @cached_property
    def _faces(self) -> Indices:
        return self._at_points(self._batch.method.level.cell_faces[self._batch.facets.sides])

    @property
    def areas(self) -> Floats:
        """(cells, points): the length or area of each point's face."""
        return self._batch.method.level.areas[self._faces]

    def on_boundary(self, place: str = "default") -> Flags:
        """(cells, points): which lie on the boundary of the mesh, or on the part with this tag or condition."""
        method = self._batch.method
        return method.coefficients.boundary(place)[method.level.mesh_faces[self._faces]]

    @cached_property
    def _basis(self) -> Floats:
        """(cells, components, points, ψ)."""
        batch, measures = self._batch, self._batch.facets.measures
        scales = np.divide(1, measures, out=np.zeros_like(measures), where=measures > 0)
        values = batch.rules.polynomials @ batch.facets.bases * scales[:, None, :, None, None]
        # Each face's functions go to its own columns. The spare ones are zero.
        size, firsts = batch.facets.dofs.shape[1], batch.facets.columns[:, None, :, None, :1]
        out = np.zeros((*values.shape[:4], size + values.shape[4]))
        np.put_along_axis(out, firsts + np.arange(values.shape[4]), values, axis=4)
        return out[..., :size].reshape(batch.count, batch.width, -1, size)

    def _values(self, u: Any) -> Floats:
        return self._function(u, self.weights.shape[1], self.weights.shape[1], "points")

    def unknown(self) -> Floats:
        """The face unknown."""
        batch, values = self._batch, np.pad(self._basis, [(0, 0)] * 3 + [(self._batch.n_own, 0)])
        for a in range(batch.width):
            values[:, a, :, a * batch.n_cell] = batch.basis[:, :1, 0]
        if (
            batch.width == 1 and batch.method.scheme.face_space == "vector"
        ):  # Its bent faces lack the constant.
            values[..., :1] = self._basis @ batch.traces[:, :, 0, :, None]
        return self._shaped(values)

    def trace(self, u: Floats) -> Floats:
        """The values of a polynomial of the cells."""
        u, batch = self._polynomial(u), self._batch
        values = (batch.basis[:, : u.shape[-2]] @ batch.face_monomials).mT
        return np.expand_dims(values, tuple(range(1, u.ndim - 2))) @ u

    def projection(self, u: Floats) -> Floats:
        """The L² projection on the space of the face unknown."""
        u, (count, width, points, size) = self._values(u), self._basis.shape
        if width > 1 and u.shape[1:-2] != (width,):
            raise InputError(f"projection: the faces hold vectors, not values of the shape {u.shape[1:-2]}.")
        basis = self._basis.reshape(count, 1, -1, size)
        weighted = u.reshape(count, -1, points, u.shape[-1]) * self.weights[:, None, :, None]
        return (basis @ (basis.mT @ weighted.reshape(count, -1, width * points, u.shape[-1]))).reshape(
            u.shape
        )

    def integral(self, v: Floats, u: Floats, weight: ArrayLike = 1.0) -> Floats:
        """(cells, unknowns, unknowns): ∫ v · weight u over each cell's boundary. The rows are those of v."""
        given = _read_weight(weight, self._batch.count, lambda: self.weights.shape[1])
        return _product(self._values(v), self._values(u), (given.T * self.weights.T).T, _scaled)


class Cells(_Region):
    """A batch of cells. A function in them is given by its coefficients in `basis`."""

    def __init__(self, batch: CellBatch, components: int = 1, own_stabilisation: bool = True) -> None:
        super().__init__(batch, components)
        level = batch.method.level
        self.degree, self.dimension = batch.method.scheme.degree, batch.dimension
        self._numbers, self.diameters = level.mesh_cells[batch.cells], level.diameters[batch.cells]
        # A user's arrays are by cell of the whole mesh. A built-in form may have no reader.
        piece = batch.method.coefficients and batch.method.coefficients.piece
        self.numbers = piece.cells[self._numbers] if piece else self._numbers
        self.volumes, self.centres = batch.volumes.copy(), batch.centres.copy()
        self.faces = Faces(batch, components)
        self._own = batch.method.stabilisation if own_stabilisation else None

    @cached_property
    def points(self) -> Floats:
        """(cells, points, d). The rule is exact to degree 2k + 3."""
        return self._batch.quadrature[0].mT + self._batch.centres[:, None]

    @property
    def weights(self) -> Floats:
        """(cells, points)."""
        return self._batch.quadrature[1]

    @cached_property
    def basis(self) -> Floats:
        """(cells, polynomials, points): the L²-orthonormal basis of degree k + 1, with the lower degrees first."""
        batch = self._batch
        return batch.basis @ monomials_at(batch.frames @ batch.quadrature[0], self.degree + 1)

    def _place(self, faulty: Any) -> str:
        first = faulty.argmax()
        return f"in cell {self._numbers[first]}, at {point_text(self._batch.centres[first])}"

    def _dofs(self) -> tuple[Indices, Indices]:
        """The face unknowns' places among the level's, ascending, and the order of all unknowns that matches it."""
        batch, m, level = self._batch, self._components, self._batch.method.level
        faces, offsets = level.cell_faces[batch.facets.unknown_sides], batch.method.facets.offsets
        first, sizes = offsets[faces], offsets[faces + 1] - offsets[faces]
        dofs = np.hstack([batch.facets.dofs + (m - 1) * first + a * sizes for a in range(m)])
        own = np.broadcast_to(np.arange(m * batch.n_own), (batch.count, m * batch.n_own))
        return np.sort(dofs), np.hstack([own, m * batch.n_own + np.argsort(dofs)])

    @cached_property
    def _means(self) -> tuple[slice, Floats]:
        """The unknowns that stand for constants, and (cells, those, unknowns): the face values that each includes."""
        batch = self._batch
        on_faces = self._shaped(np.pad(batch.traces[:, :, :1], [(0, 0)] * 3 + [(batch.n_own, 0)]))
        return slice(0, self._components * batch.n_own, batch.n_cell), on_faces.reshape(
            batch.count, -1, on_faces.shape[-1]
        )

    def _on_face_values(self, rows: Floats) -> Floats:
        """Make (cells, rows, unknowns) act on the faces' values, and not on their differences. This is in place."""
        rows[..., self._means[0]] -= rows @ self._means[1].mT
        return rows

    def _weight(self, weight: ArrayLike) -> Floats:
        return _read_weight(weight, self._batch.count, lambda: self.weights.shape[1])

    def _by_component(self, weight: ArrayLike) -> list[Floats]:
        """The weight of each scalar component, or one for them all."""
        given, m, d = self._weight(weight), self._components, self.dimension
        parts = list(np.moveaxis(given, 2, 0)) if m > 1 and given.shape[2:3] == (m,) else [given]
        if m > 1 and given.shape[2:] == (d, d):
            raise InputError(
                "Each component needs its own tensor: the shape (cells, points, components, d, d)."
            )
        if parts[0].shape[2:] not in ([()] if self._batch.width > 1 else [(), (d,), (d, d)]):
            raise InputError(
                f"This weight must be a scalar, or for a scalar unknown a tensor, not of the shape {given.shape[2:]}."
            )
        return parts

    def integral(self, v: Floats, u: Floats, weight: ArrayLike = 1.0) -> Floats:
        """(cells, unknowns, unknowns): ∫ v · weight u over each cell. The rows are those of v."""
        v, u, given = self._polynomial(v), self._polynomial(u), self._weight(weight)
        if given.shape[1] == 1:
            common = min(v.shape[-2], u.shape[-2])
            return _product(v[..., :common, :], u[..., :common, :], given, _scaled)
        tests = (self.basis[:, : v.shape[-2]] * self.weights[:, None])[:, None, None]
        trials = self.basis[:, None, None, : u.shape[-2]].mT
        return _product(v, u, given, lambda weight, u: (tests * weight[..., None, :]) @ trials @ u)

    def unknown(self) -> Floats:
        """The cell unknown."""
        return self._shaped(self._batch.unknown)

    def gradient(self, u: Floats) -> Floats:
        """The gradient of a polynomial. Its direction is a new axis, before the last two."""
        u = self._polynomial(u)
        derivatives = self._batch.derivatives[..., : u.shape[-2]]
        return np.expand_dims(derivatives, tuple(range(1, u.ndim - 2))) @ u[..., None, :, :]

    def gradient_reconstruction(self) -> Floats:
        """G of degree k, with (G, v) = (∇u, v) + (λ - u, v·n) for every field v of that degree."""
        return self._shaped(self._batch.gradient)

    def strain_reconstruction(self) -> Floats:
        """The symmetric part of a vector's G."""
        if self._batch.width == 1:
            raise InputError('Only a vector has a strain. Give the space components="vector".')
        return (self._batch.gradient + self._batch.gradient.swapaxes(1, 2)) / 2

    def _potential(self, weight: Floats) -> Floats:
        batch, d, (count, size, _) = self._batch, self.dimension, self._batch.basis.shape
        if batch.width == 1:
            slopes, target = batch.derivatives[..., 1:], batch.gradient[:, 0]
        else:  # The strains are matched, and of the skew parts only the means.
            each = np.eye(batch.width)[:, None, None, :, None] * batch.derivatives[:, None, :, :, None, 1:]
            skew = np.arange(batch.n_gradient)[:, None] == 0
            slopes, target = (
                G + G.swapaxes(1, 2) + skew * (G - G.swapaxes(1, 2))
                for G in (each.reshape(*each.shape[:4], -1), batch.gradient)
            )
        stiffness = self.integral(slopes, slopes, weight)
        found, pivots = solve_each(stiffness, self.integral(slopes, target, weight))
        if (
            batch.width > 1
            and (thin := np.abs(pivots) < _LEAST_PIVOT * np.einsum("cii->ci", stiffness)).any()
        ):
            raise InputError(
                f"A vector's potential cannot be reconstructed {self._place(thin.any(axis=1))}: the cell is too thin. "
                'With cell_degree "k+1", the stabilisation does not need it.'
            )
        found = found.reshape(count, batch.width, size - 1, -1)
        if (
            batch.width > 1
        ):  # On a thin cell, round-off would give a rotation some strain. So linear fields are made exact.
            fields = batch.affine_fields[:, :, 1:].reshape(count, d * d, -1)
            misfits = -(found @ fields.mT[:, None])
            for a in range(d):
                misfits[:, a, :d, a * d : (a + 1) * d] += batch.affine_moments[:, 1:, 1:].mT
            found += misfits @ solve_each(fields @ fields.mT, fields)[0][:, None]
        return np.concatenate([batch.unknown[:, :, :1], found], axis=2)

    def potential_reconstruction(self, weight: ArrayLike = 1.0) -> Floats:
        """p of degree k + 1, with the cell unknown's mean, whose gradient is nearest to G in the weighted norm."""
        return self._shaped(*map(self._potential, self._by_component(weight)))

    def _penalty(self, weight: Floats) -> Floats:
        """Of one scalar or vector."""
        batch, scheme, facets = self._batch, self._batch.method.scheme, self._batch.facets
        mean = (
            weight[:, 0]
            if weight.shape[1] == 1
            else np.einsum("cq,cq...->c...", self.weights / self.volumes[:, None], weight)
        )
        sides = facets.sides if self._own else facets.unknown_sides
        if mean.ndim == 1:
            conductances = mean[:, None] * np.ones(sides.shape[1])
        else:
            conormals = mean[..., None] * facets.normals if mean.ndim == 2 else mean @ facets.normals
            sums = batch.face_sums((conormals * facets.normals).sum(axis=1) * facets.measures, sides)
            conductances = sums / batch.method.level.areas[batch.method.level.cell_faces[sides]]
        if self._own:
            one = Cells(batch, own_stabilisation=False)
            returned = self._own(one, one.faces._at_points(conductances))
            return scheme.stabilisation_scale * as_matrices(returned, one, "stabilisation")
        constant, by_diameter, by_ratio = (0, 1, 0) if batch.method.stabilisation else penalty_weights(scheme)
        tau = constant + by_diameter / self.diameters + by_ratio * facets.measures.sum(axis=1) / self.volumes
        weights, traces, n = tau[:, None] * conductances, batch.own_traces, batch.n_own
        if batch.n_cell == batch.n_gradient and scheme.method == "hho":
            # The cell unknown lacks the highest degree, which the reconstruction supplies.
            highest = batch.traces[:, :, batch.n_cell :].mT @ self._potential(weight)[:, :, batch.n_cell :]
            residual = np.eye(weights.shape[1], batch.n_unknowns, n) - highest.sum(axis=1)
            residual[..., :n] -= traces.mT
            return residual.mT @ (weights[..., None] * residual)
        # The same product for the residual λ - traces.mT u, block by block.
        out, mixed = np.zeros((batch.count, batch.n_unknowns, batch.n_unknowns)), -traces * weights[:, None]
        out[:, :n, :n], out[:, :n, n:], out[:, n:, :n] = -(mixed @ traces.mT), mixed, mixed.mT
        np.einsum("cii->ci", out)[:, n:] = weights
        return out

    def stabilisation(self, weight: ArrayLike = 1.0) -> Floats:
        """(cells, unknowns, unknowns): the case's stabilisation, for a form with the term ∫ G · weight G."""
        parts, m = [self._penalty(part) for part in self._by_component(weight)], self._components
        if m == 1:
            return parts[0]
        out = np.zeros((len(self.volumes), m * self._batch.n_unknowns, m * self._batch.n_unknowns))
        for a in range(m):
            out[:, self._places(a)[:, None], self._places(a)] = parts[a % len(parts)]
        return out

"""The convective term as a form. With the unknown (u, λ), the test function (v, ν), and jumps [u] = λ - u, it is

    c = ((u·∇)u, v) + ⟨(λ·n) [u], (v + ν) / 2⟩ + (div u, g) + ⟨[u]·n, g⟩ + s,    g = u·v̄ + (u - ū)·(v - v̄) / 2,
    s = ⟨|λ·n| π[u], π[v]⟩ / 2 + |u| ⟨[u]·n, [v]·n⟩.

Bars are means over the cell, |u| is the root mean square, and π projects on the faces' space. The terms in g vanish for
a field without divergence. With them, c conserves momentum, and only the upwinding s changes the energy.

Where (u·∇)u is a gradient, as in a potential flow, only the pressure should answer it. So with r(f, v), the extra term
of the pressure-robust load, c also gets r((u·∇)u, v) - r((u·∇)v, u). The second of these cancels the energy of the
first, and the last term of s keeps both small where the mesh does not resolve the flow. Without it, Newton's method
finds no answer at the corners of a driven cavity.

The cell's own unknowns come first, one component after another.
"""

import numpy as np

from hhobench.discretisation.cells import Cells
from hhobench.discretisation.facets import monomials_at
from hhobench.discretisation.monomials import exponents
from hhobench.runtime.arrays import Flags, Floats


def _by_component(matrices: Floats, d: int) -> Floats:
    """Those of a vector, from a scalar's."""
    count, rows, columns = matrices.shape
    return (np.eye(d)[:, None, :, None] * matrices[:, None, :, None]).reshape(count, d * rows, d * columns)


class _Convection:
    """The terms of c about the ``wind``. Each method adds some to ``matrices``."""

    def __init__(self, cells: Cells, wind: Floats, is_newton: bool) -> None:
        faces, d, (count, size, points) = cells.faces, cells.dimension, cells.basis.shape
        self.cells, self.wind, self.is_newton, self.own = cells, wind, is_newton, d * size
        self.matrices = np.zeros((count, wind.shape[1], wind.shape[1]))
        self.velocity, self.is_varying = wind[:, : self.own].reshape(count, d, size), np.arange(size) > 0

        scalar = np.broadcast_to(np.eye(size), (count, size, size))
        self.slopes, self.traces = cells.gradient(scalar), faces.trace(scalar)
        self.gradient = np.einsum("cblj,caj->cabl", self.slopes, self.velocity)
        pairs = (cells.basis[:, : self.slopes.shape[2]] * cells.weights[:, None])[:, :, None] * cells.basis[
            :, None
        ]
        # ∫ φ_l φ_i φ_j, where the first has degree k.
        self.products = (pairs.reshape(count, -1, points) @ cells.basis.mT).reshape(count, -1, size, size)

        # A face's unknowns hold λ less the cell's mean.
        face_normals = np.einsum("caqi,cqa->cqi", faces._basis, faces.normals)
        self.normal_jump = np.concatenate(
            [-self._along(faces.normals, self.is_varying), face_normals], axis=2
        )
        self.outflow = np.concatenate([self._along(faces.normals, ~self.is_varying), face_normals], axis=2)

    def _along(self, vectors: Floats, factors: Flags | Floats) -> Floats:
        """(cells, points, own unknowns): the vectors at those points times u, whose polynomials get these factors."""
        return (vectors[..., None] * (self.traces * factors)[:, :, None]).reshape(len(vectors), -1, self.own)

    def _times_mass(self, polynomials: Floats) -> Floats:
        """(cells, ..., i, j): ∫ p φ_i φ_j, for polynomials p of degree k."""
        count, low, size, _ = self.products.shape
        found = polynomials.reshape(count, -1, low) @ self.products.reshape(count, low, -1)
        return found.reshape(*polynomials.shape[:-1], size, size)

    def _times_slopes(self, vector: Floats) -> Floats:
        """(cells, a, i, b, j): ∫ vector_a φ_i ∂_b φ_j."""
        count, d, size = vector.shape
        moments = (self.products @ vector.mT[:, None]).transpose(0, 3, 2, 1).reshape(count, self.own, -1)
        slopes = self.slopes.transpose(0, 2, 1, 3).reshape(count, -1, self.own)
        return (moments @ slopes).reshape(count, d, size, d, size)

    def _robust_term(self) -> Floats:
        """(cells, unknowns, own unknowns): r(f, v) for each f of degree k + 1. See `elasticity/robust_load.py`."""
        cells, batch, low = self.cells, self.cells._batch, self.slopes.shape[2]
        along_rays = batch.basis / (exponents(cells.dimension, cells.degree + 1).sum(axis=1) + 1)

        def potentials(arms: Floats, monomials: Floats) -> Floats:
            return (arms[:, :, None] * (along_rays @ monomials)[:, None]).reshape(batch.count, self.own, -1)

        arms = batch.quadrature[0]
        inside = potentials(arms, monomials_at(batch.frames @ arms, cells.degree + 1))
        projections = inside @ (cells.basis[:, :low] * cells.weights[:, None]).mT
        rests = potentials((cells.faces.points - cells.centres[:, None]).mT, batch.face_monomials)
        return cells.faces.integral(self.normal_jump, rests.mT - self.traces[..., :low] @ projections.mT)

    def add_advection(self, is_robust: bool) -> None:
        """((u·∇)u, v), with the terms in r."""
        own, shape = self.own, (-1, self.own, self.own)
        along = _by_component(
            np.einsum("caiaj->cij", self._times_slopes(self.velocity)), self.cells.dimension
        )
        both = along + self.is_newton * self._times_mass(self.gradient).swapaxes(2, 3).reshape(shape)
        self.matrices[:, :own, :own] += both
        if is_robust:
            extra = self._robust_term()
            self.matrices[..., :own] += extra @ both
            self.matrices[:, :own] -= (extra @ along).mT
            if self.is_newton:
                rest = self._times_slopes((self.wind[:, None] @ extra).reshape(self.velocity.shape))
                self.matrices[:, :own, :own] -= rest.swapaxes(2, 4).reshape(shape)

    def add_divergence(self) -> None:
        """The terms in g."""
        own, faces, d = self.own, self.cells.faces, self.cells.dimension
        shares = np.where(self.is_varying[:, None], self.is_varying / 2, 1.0)  # by v's polynomial and by u's
        defect = self._times_mass(np.einsum("caal->cl", self.gradient))
        defect += faces.integral(self.traces, self.traces, (self.normal_jump @ self.wind[..., None])[..., 0])
        self.matrices[:, :own, :own] += _by_component(defect * shares, d)
        if self.is_newton:
            for part, rows in (
                (self.velocity, ~self.is_varying),
                (self.velocity * shares[1], self.is_varying),
            ):
                in_cell = self._times_slopes(part) * rows[:, None, None]
                self.matrices[:, :own, :own] += in_cell.reshape(-1, own, own)
                self.matrices[:, :own] += faces.integral(
                    self._along(self.traces @ part.mT, rows), self.normal_jump
                )

    def add_faces(self) -> None:
        """The central term and the upwinding."""
        cells, faces, own, wind, traces = self.cells, self.cells.faces, self.own, self.wind, self.traces
        basis, (count, d, _, width) = faces._basis, faces._basis.shape
        speeds, doubled = (
            (self.outflow @ wind[..., None])[..., 0],
            2.0 - self.is_varying,
        )  # as v + ν has the mean twice
        mixed = ((traces * (speeds * faces.weights / 2)[..., None]).mT[:, None] @ basis).reshape(
            count, own, width
        )
        self.matrices[:, own:, own:] += faces.integral(basis, basis, speeds / 2)
        self.matrices[:, :own, own:] += np.tile(doubled, d)[:, None] * mixed
        self.matrices[:, own:, :own] -= np.tile(self.is_varying, d) * mixed.mT
        inner = faces.integral(traces * doubled, traces * self.is_varying, speeds / 2)
        self.matrices[:, :own, :own] -= _by_component(inner, d)

        # π[u], in the faces' basis.
        jump = np.concatenate(
            [-cells._batch.own_traces.mT, np.broadcast_to(np.eye(width), (count, width, width))], 2
        )
        tested = faces.integral(basis, basis, np.abs(speeds) / 2) @ jump
        if self.is_newton:
            projected = jump @ wind[..., None]
            values = (basis @ np.concatenate([wind[:, own:, None], projected], axis=2)[:, None]).swapaxes(
                1, 2
            )
            whole = values[..., 0] - traces @ (self.velocity * self.is_varying).mT
            tests = np.concatenate(
                [self._along(whole, doubled), np.einsum("caqi,cqa->cqi", basis, whole)], axis=2
            )
            self.matrices += faces.integral(tests, self.outflow, 0.5)
            tests = np.einsum("caqi,cqa->cqi", basis, values[..., 1])
            tested += faces.integral(tests, self.outflow, np.sign(speeds) / 2)
        self.matrices[:, own:] += tested
        self.matrices[:, :own] += jump[..., :own].mT @ tested

    def add_penalty(self) -> None:
        """That of the normal jump."""
        volumes, penalty = self.cells.volumes, self.cells.faces.integral(self.normal_jump, self.normal_jump)
        speed = np.sqrt((self.velocity**2).sum(axis=(1, 2)) / volumes)
        self.matrices += speed[:, None, None] * penalty
        if self.is_newton:
            directions = self.wind[:, : self.own] / np.where(speed > 0, speed * volumes, 1.0)[:, None]
            self.matrices[..., : self.own] += (penalty @ self.wind[..., None]) * directions[:, None]


def convection(cells: Cells, wind: Floats, is_newton: bool, is_robust: bool) -> Floats:
    """The derivative of c at the (cells, unknowns) ``wind``, or for Picard's method c with that as the carrier."""
    terms = _Convection(cells, wind, is_newton)
    terms.add_advection(is_robust)
    terms.add_divergence()
    terms.add_faces()
    terms.add_penalty()
    return terms.matrices

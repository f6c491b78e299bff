"""The pressure-robust load, with which a force that is a gradient changes only the pressure.

In a cell with centroid c, the source's potential along rays is φ(x) = ∫₀¹ f(c + s(x − c)) · (x − c) ds. The load is

    (f, v_T) + (φ − πφ, (v_F − v_T) · n) on the cell's boundary,    where π projects on P^k of the cell.

If f is a gradient this is −(πφ, tr E(v)), up to terms that cancel between neighbours. That holds only as far as the
integrals are exact, and a small viscosity magnifies what is left, so the order of the rules is raised until they are.
All of a cell's integrals use the same points, on the rays to its facets.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.data import with_moments
from hhobench.discretisation.face_integrals import facet_basis, facet_geometry, values_on_faces
from hhobench.discretisation.face_rule import CURVED
from hhobench.discretisation.monomials import exponents, factor_pairs, gradients, monomial_count
from hhobench.discretisation.partly_fixed import open_faces
from hhobench.discretisation.periodic import Identification
from hhobench.discretisation.vector_faces import VectorSpace, tabulate, vector_tables
from hhobench.errors import InputError
from hhobench.geometry.border import outward_signs
from hhobench.geometry.curves import centroid_cones, curved_cell_flags, curved_face_flags
from hhobench.geometry.level import Level
from hhobench.geometry.quadrature import curved_rule, simplex_rule
from hhobench.problem.expressions.intervals import BROKEN, SMOOTH
from hhobench.problem.fields import CellFunction
from hhobench.runtime.arrays import Flags, Floats, Indices, offsets_of, owners_of, take_lists
from hhobench.runtime.ranks import greatest, total
from hhobench.runtime.threads import in_ranges

_POINTS_AT_ONCE = 60_000
_TRIAL_CELLS = 64  # The order that these need serves all cells in which the source is smooth.
_MOST_RAISES = 14
# Relative to the size of the force: round-off, and the most that round-off in the source itself can explain.
_ROUND_OFF, _NOISE = 1e-14, 1e-8
_MISSED = (
    1e-3  # Rays have missed a feature if they differ from refined moments by this share of all the force.
)


class RobustLoad(NamedTuple):
    cells: Floats  # (cells, d, monomials), as `Data.cells`
    faces: Floats  # over all faces, and zero on the Dirichlet ones
    sides: Floats  # see `VectorLoad.side_loads`
    rule_degree: int  # a traction needs this rule to balance the potential
    projected: Indices  # the cells in which a polynomial stands for the source


class _Integrals(NamedTuple):
    """Those of some cells. v spans (P^(k+1))^d."""

    moments: Floats  # (cells, d, monomials): (f, v)
    boundary: Floats  # likewise: (φ − πφ, v · n)
    rotational: Floats  # (cells,): the largest (f − ∇φ, v)
    terms: Floats  # (cells,): the size of the terms that cancel in that
    on_facets: Floats  # (their facets, 2, `facet_basis`): the projections of φ − πφ and of πφ
    at_points: Floats  # (their facets, 2, points): in curved cells, the same two at the points of a curved face's rule


class _Rays:
    """The integrals of a level's cells, by Gauss rules with ``order`` points along each axis of a facet."""

    def __init__(self, level: Level, degree: int) -> None:
        self.level, self.degree, self.face_degree = level, degree, max(degree, 1)
        # A cone joins a cell's centroid to one of its facets. They are listed by cell, and in that by side.
        self.side_offsets, self._facets = take_lists(level.face_facets, level.cell_faces)
        self.offsets = self.side_offsets[level.cell_offsets]
        self.is_second = outward_signs(level, level.cell_faces, owners_of(level.cell_offsets)) < 0
        self._signs = np.repeat(1.0 - 2 * self.is_second, np.diff(self.side_offsets))
        self.is_curved = curved_cell_flags(level)
        self.face_rule = vector_tables(degree, level.dimension).scalar.rules[CURVED]

    def _facet_rule(self, cells: Indices, order: int) -> Floats:
        """For cells that are all curved or all straight. The former also get the `face_rule`'s points, unweighted."""
        if not self.is_curved[cells[0]]:
            return simplex_rule(self.level.dimension - 1, 2 * order - 1)
        return np.vstack([curved_rule(self.level.dimension, 2 * order - 1), self.face_rule * (1, 1, 1, 0)])

    def _tips(self, cells: Indices, rule: Floats) -> tuple[Floats, Floats]:
        """(cones, d, q): the steps from the centroids to the rule's points, and the outward normals times measures."""
        level, d = self.level, self.level.dimension
        if self.is_curved[cells[0]]:
            maps, signs, _ = centroid_cones(level, cells)
            steps, vectors = maps.at(rule)
            return steps.mT, vectors.mT * signs[:, None, None]
        starts, cones = take_lists(self.offsets, cells)
        corners, vectors = facet_geometry(level, self._facets[cones])
        corners -= level.centres[cells[owners_of(starts)], None, :d]
        steps = corners.mT @ np.vstack([1 - rule[:, : d - 1].sum(axis=1), rule.T[: d - 1]])
        return steps, (vectors * self._signs[cones, None])[..., None]

    def _monomials(self, cells: Indices, steps: Floats) -> Floats:
        """(cones, monomials, q), at the (cones, d, q) steps from the centroids of these cells."""
        d, pairs = self.level.dimension, factor_pairs(self.level.dimension, self.degree + 1)
        coordinates = self.level.frames[cells, :d, :d] @ steps
        out = np.ones((len(cells), len(pairs) + 1, steps.shape[2]))
        for index, (earlier, axis) in enumerate(pairs, 1):
            np.multiply(out[:, earlier], coordinates[:, axis], out=out[:, index])
        return out

    def _integrate(self, cells: Indices, source: CellFunction | Floats, order: int) -> _Integrals:
        level, d, n_low = self.level, self.level.dimension, monomial_count(self.level.dimension, self.degree)
        starts, cones = take_lists(self.offsets, cells)
        rows, rule, line = owners_of(starts), self._facet_rule(cells, order), simplex_rule(1, 2 * order + 1)
        owners, degrees, s = cells[rows], exponents(d, self.degree + 1).sum(axis=1), line[:, :1]
        steps, vectors = self._tips(cells, rule)
        heights, monomials = (
            (steps[..., : vectors.shape[2]] * vectors).sum(axis=1),
            self._monomials(owners, steps),
        )

        def by_cell(values: Floats) -> Floats:
            return np.add.reduceat(values, starts[:-1])

        # The source on the rays, as (d, s, cones, q).
        if callable(source):
            points = (
                level.centres.T[:d, None, owners, None] + s[..., None] * steps.transpose(1, 0, 2)[:, None]
            )
            in_cells = np.broadcast_to(level.mesh_cells[owners, None], points.shape[1:]).ravel()
            forces = source(points.reshape(d, -1), in_cells).reshape(points.shape)
        else:
            forces = np.einsum("nai,si,niq->asnq", source[owners], s**degrees, monomials, optimize=True)
        # A monomial of degree j is s^j times its value on the facet, and the cone's measure has s^(d - 1).
        powers = d + np.arange(self.degree + 2)
        weights = line[:, 3:] * np.hstack([s ** (powers - 1), (1 - s ** powers[:-1]) / powers[:-1], s**0])
        along = (weights.T @ forces.reshape(d, len(s), -1)).reshape(d, -1, *forces.shape[2:])
        # ∫ φ s^(p - 1) ds is ∫ φ' (1 - s^p) / p ds. The last row is φ itself.
        potentials = np.einsum("ajnq,naq->jnq", along[:, len(powers) :], steps)
        weighted = monomials * (heights * rule[:, 3])[:, None]
        moments: Floats = np.empty((len(cones), d, len(degrees)))
        low: Floats = np.empty((len(cones), n_low))
        for j in range(self.degree + 2):
            some = slice(*np.searchsorted(degrees, (j, j + 1)))
            moments[:, :, some] = np.einsum("anq,niq->nai", along[:, j], weighted[:, some])
            if j <= self.degree:
                low[:, some] = np.einsum("nq,niq->ni", potentials[j], weighted[:, some])
        moments, low = by_cell(moments), by_cell(low)
        mass = by_cell(weighted[:, :n_low] @ monomials[:, :n_low].mT)
        coefficients = np.linalg.solve(mass / (d + degrees[:n_low, None] + degrees[:n_low]), low[..., None])
        projection = np.einsum("ni,niq->nq", coefficients[rows, :, 0], monomials[:, :n_low])
        parts = np.stack([potentials[-1] - projection, projection], axis=1)
        on_boundary = by_cell(((parts * rule[:, 3])[:, :, None] * vectors[:, None]) @ monomials.mT[:, None])
        divergences = np.einsum("ibj,cj->cbi", gradients(d, self.degree + 1), low)
        rest = (
            moments + level.frames[cells, :d, :d].transpose(0, 2, 1) @ divergences - on_boundary.sum(axis=1)
        )
        return _Integrals(
            moments,
            on_boundary[:, 0],
            np.abs(rest).max(axis=(1, 2)),
            by_cell(np.abs(potentials[-1]).max(axis=1) * np.abs(vectors).sum(axis=1).mean(axis=1)),
            parts @ (rule[:, 3:] * facet_basis(self.face_degree, rule[:, : d - 1])),
            parts[..., rule[:, 3] == 0],
        )

    def integrate(self, cells: Indices, source: CellFunction | Floats, order: int) -> _Integrals:
        """``source`` may be a polynomial in each cell of the level, as (cells, d, monomials)."""
        points = (
            offsets_of(np.diff(self.offsets)[cells])[:-1] * len(self._facet_rule(cells, order)) * (order + 1)
        )
        batches = np.split(cells, np.flatnonzero(np.diff(points // _POINTS_AT_ONCE)) + 1)
        found: dict[int, _Integrals] = {}

        def work(start: int, stop: int) -> None:
            found.update(
                {index: self._integrate(batches[index], source, order) for index in range(start, stop)}
            )

        in_ranges(work, len(batches))
        return _Integrals(*map(np.concatenate, zip(*(found[index] for index in sorted(found)), strict=True)))

    def inside_out(self) -> Flags:
        """The cells that some of their rays leave."""
        level, owners = self.level, owners_of(self.offsets)
        corners, vectors = facet_geometry(level, np.arange(len(level.facets)))
        steps = corners[self._facets, 0] - level.centres[owners, : level.dimension]
        heights = np.einsum("na,na->n", steps, vectors[self._facets]) * self._signs
        if self.is_curved.any():
            steps, vectors = self._tips(np.flatnonzero(self.is_curved), simplex_rule(level.dimension - 1, 7))
            heights[self.is_curved[owners]] = (steps * vectors).sum(axis=1).min(axis=1)
        return np.minimum.reduceat(heights, self.offsets[:-1]) < -1e-12 * level.volumes


class _Accumulated:
    """The latest integrals of every cell."""

    def __init__(self, rays: _Rays, moments: Floats, noise: Callable[[], float]) -> None:
        self._noise = noise
        self._rays, self.moments, self.loads = rays, moments.copy(), moments.copy()
        self.on_facets = np.zeros(
            (rays.offsets[-1], 2, monomial_count(rays.level.dimension - 1, rays.face_degree))
        )
        self.rotational, self.terms = np.zeros((2, len(moments)))
        # The row of ``at_points`` for each cone of a curved cell.
        self.rows = np.cumsum(np.repeat(rays.is_curved, np.diff(rays.offsets))) - 1
        self.at_points = np.zeros((self.rows[-1] + 1, 2, len(rays.face_rule)))
        self._force = greatest((np.abs(moments).max(axis=(1, 2)) / rays.level.volumes).max())

    def integrate(self, cells: Indices, source: CellFunction | Floats, order: int) -> None:
        for is_curved in (False, True):
            if not len(some := cells[self._rays.is_curved[cells] == is_curved]):
                continue
            found, cones = self._rays.integrate(some, source, order), take_lists(self._rays.offsets, some)[1]
            self.moments[some], self.loads[some] = found.moments, found.moments - found.boundary
            self.rotational[some], self.terms[some], self.on_facets[cones] = (
                found.rotational,
                found.terms,
                found.on_facets,
            )
            if is_curved:
                self.at_points[self.rows[cones]] = found.at_points

    def converge(self, cells: Indices, source: CellFunction) -> Indices:
        """Raise the order in each of these cells until its load stops changing. Returns those orders, or else 0."""
        degree, orders = self._rays.degree, np.zeros(len(cells), np.int64)
        active, changes = np.arange(len(cells)), np.full((3, len(cells)), np.inf)
        self.integrate(cells, source, degree + 2)
        for order in range(degree + 3, degree + 3 + _MOST_RAISES):
            if not len(active):
                break
            before = self.loads[cells[active]]
            self.integrate(cells[active], source, order)
            changes = np.vstack([np.abs(self.loads[cells[active]] - before).max(axis=(1, 2)), changes[:2]])
            size = self.terms[cells[active]] + self._force * self._rays.level.volumes[cells[active]]
            # The part that is no gradient needs only to be well within the method's own error.
            is_exact = (
                changes[0] <= 10.0 ** (-4 - 2 * degree) * self.rotational[cells[active]] + _ROUND_OFF * size
            )
            has_stalled = changes[0] > 0.3 * changes[2]
            is_noise = changes[0] <= _NOISE * size
            if (has_stalled & ~is_exact & ~is_noise).any():  # A derived source may be all round-off.
                is_noise |= changes[0] <= self._noise() * self._rays.level.volumes[cells[active]]
            orders[active] = np.select([is_exact, is_noise], [order - 1, order - 2 * has_stalled])
            going = ~(is_exact | has_stalled)
            active, changes = active[going], changes[:, going]
        return orders


def _on_faces(rays: _Rays, space: VectorSpace, integrals: _Accumulated) -> tuple[Floats, Floats]:
    """`RobustLoad.faces` and `RobustLoad.sides`."""
    level, offsets, fixed = rays.level, space.face_offsets, space.partly_fixed
    tables = vector_tables(rays.degree, level.dimension).scalar
    starts, dofs = take_lists(offsets, level.cell_faces)
    sides, face_sides = np.zeros(starts[-1]), np.empty((level.n_faces, 2), np.int64)
    face_sides[level.cell_faces] = np.arange(len(level.cell_faces))[:, None]
    face_sides[level.cell_faces, rays.is_second.astype(int)] = np.arange(len(level.cell_faces))

    is_curved = curved_face_flags(level)

    def of_cones(faces: Indices, side: int, part: int, at_points: bool) -> Floats:
        cones = take_lists(rays.side_offsets, face_sides[faces, side])[1]
        found = (
            integrals.at_points[integrals.rows[cones], part]
            if at_points
            else integrals.on_facets[cones, part]
        )
        return found * (1 - 2 * side)

    def shares(faces: Indices, columns: list[tuple[int, int]]) -> Iterator[tuple[Indices, Floats]]:
        """Batches of faces, with (faces, columns, functions): (p, v_F · n) for each side and part p."""
        for batch in tabulate(level, rays.degree, offsets, faces):
            polynomials = [of_cones(batch.faces, side, part, False) for side, part in columns]
            values = values_on_faces(
                level, tables, rays.face_degree, batch.faces, np.stack(polynomials, axis=1)
            )
            if len(curved := batch.faces[is_curved[batch.faces]]):
                values[:, is_curved[batch.owners]] = [
                    of_cones(curved, *column, True).ravel() for column in columns
                ]
            normal_parts = np.einsum("qai,aq->qi", batch.basis, batch.normals)
            yield batch.faces, np.add.reduceat(values.T[:, :, None] * normal_parts[:, None], batch.starts)

    for faces, found in shares(np.arange(level.n_faces), [(0, 0), (1, 0)]):
        is_real = np.arange(found.shape[2]) < (offsets[faces + 1] - offsets[faces])[:, None]
        for side in (0, 1):  # A face with one cell lists its one side twice.
            has = rays.is_second[face_sides[faces, side]] == side
            sides[take_lists(starts, face_sides[faces[has], side])[1]] = found[has, side][is_real[has]]
    sums = np.bincount(dofs, sides, offsets[-1]).astype(float)
    # On a warped slip face v · n is not quite zero. Leaving φ out there gives it the traction that balances φ.
    for faces, found in shares(np.flatnonzero((fixed.numbers >= 0) & ~open_faces(level, space)), [(0, 1)]):
        size = found.shape[2]
        loads = -np.einsum("fij,fj->fi", fixed.free[fixed.numbers[faces], :size, :size], found[:, 0])
        sums[take_lists(offsets, faces)[1]] = loads[
            np.arange(size) < (offsets[faces + 1] - offsets[faces])[:, None]
        ]
    sums[: offsets[level.n_free]] = Identification(level, space).folded(sums)
    sums[offsets[level.n_free] :] = 0
    return sums, sides


def robust_load(
    level: Level,
    space: VectorSpace,
    source: CellFunction,
    moments: Floats,
    roughness: Indices,
    noise: Callable[[], float],
) -> RobustLoad:
    """``moments`` are the source's own, (cells, d, monomials), and ``roughness`` is its roughness in each cell.

    ``noise`` gives the size below which its values mean nothing.
    """
    degree = space.scheme.degree
    rays = _Rays(level, degree)
    found, orders = _Accumulated(rays, moments, noise), np.zeros(level.n_cells, np.int64)
    is_steep = (roughness > SMOOTH) & (roughness < BROKEN)
    is_left = rays.inside_out() & (roughness < BROKEN)
    smooth = np.flatnonzero((roughness == SMOOTH) & ~is_left)
    by_size = smooth[np.argsort(level.diameters[smooth], kind="stable")]
    trial = np.union1d(by_size[-_TRIAL_CELLS // 2 :], smooth[:: len(smooth) // _TRIAL_CELLS + 1])
    for cells in (trial, np.flatnonzero(is_steep & ~is_left)):
        orders[cells] = found.converge(cells, source)
    with suppress(InputError):  # The source need not be defined outside the mesh.
        orders[is_left] = found.converge(np.flatnonzero(is_left), source)
    others = np.setdiff1d(smooth, trial)
    orders[others] = order = greatest(int(orders[trial].max(initial=degree + 2)))
    found.integrate(others, source, order)

    missed = np.abs(found.moments - moments).max(axis=(1, 2)) > _MISSED * total(
        np.abs(moments).max(axis=(1, 2)).sum()
    )
    projected = np.flatnonzero((orders == 0) | (missed & is_steep))
    if len(projected):
        polynomials = np.zeros_like(moments)
        polynomials[projected] = with_moments(level, degree + 1, moments[projected], projected)
        found.integrate(projected, polynomials, degree + 2)
    on_faces = _on_faces(rays, space, found)
    return RobustLoad(found.loads, *on_faces, 2 * max(greatest(int(orders.max())), degree + 2) + 3, projected)

"""Quadrature inside cells, for data and errors, in batches that NumPy can evaluate functions on."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.monomials import evaluate_monomials, factor_pairs, in_frame, shifted_points
from hhobench.geometry.curves import centroid_cones, curved_cell_flags
from hhobench.geometry.level import Level, curved_point, facet_frame, is_curved, outward_sign
from hhobench.geometry.quadrature import curved_rule, simplex_rule
from hhobench.linalg.dense import clear
from hhobench.runtime.arrays import Floats, Indices, aligned_zeros, offsets_of, take_lists
from hhobench.runtime.jit import helper, inlined, lean_kernel
from hhobench.runtime.lanes import (
    WHOLE_VECTOR,
    WIDTH,
    fill,
    first_lanes,
    fma,
    load,
    load_first,
    padded,
    store,
    total,
)
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.tiles import repeat_entry
from hhobench.runtime.triples import Triple, dot, minus, plus_scaled, scaled, triple

# Points. Fewer would spend more time in Python, and more would push an expression's temporaries out of the cache.
_BATCH = 32_000
# A cell is a box if its bounding box is at most this many times its volume.
_FULL = 1 + 1e-12


class Batch(NamedTuple):
    """The quadrature of some cells, or of parts of them. Their results go in the rows from ``first`` on."""

    first: int
    cells: Indices
    offsets: Indices  # of each cell's points
    rule: Floats  # rows x, y, z and weight, padded
    mesh_cells: Indices  # of each point

    @property
    def weights(self) -> Floats:
        return self.rule[3, : len(self.mesh_cells)]

    def points(self, dimension: int) -> Floats:
        return self.rule[:dimension, : len(self.mesh_cells)]


class Simplices(NamedTuple):
    """Segments, triangles or tetrahedra that make up some cells or facets.

    One with a bulge is a curved facet, or the cone from its second corner to such a facet on the others.
    """

    corners: Floats  # (simplices, corners, d)
    measures: Floats  # negative for a cone that is inside out
    regions: Indices  # the cell or facet of each, ascending
    bulges: Floats  # as in `FacetMaps`


class _Rules(NamedTuple):
    simplex: Floats  # (4, padded points), for the cone over a straight facet
    cube: Floats  # likewise, for cells that are boxes along the axes. It may have no points.
    facet: Floats  # (points, 4), on a curved facet
    ray: Floats  # (points, 4), from the apex to each of those


@helper
def _add_curved_cone(
    level: Level, facet: int, share: float, apex: Triple, rules: _Rules, rule: Floats, count: int
) -> tuple[int, bool]:
    origin, edge, other_edge, _ = facet_frame(level.points, level.facets, facet)
    bulge, star_shaped = level.bulges[level.facet_bulges[facet]], True
    for place in rules.facet:
        step, normal = curved_point(bulge, edge, other_edge, place[0], place[1])
        radial = plus_scaled(step, minus(origin, apex), 1.0)
        volume = share * dot(radial, normal) * place[3]
        star_shaped &= volume > 0
        for along in rules.ray:
            rule[0, count], rule[1, count], rule[2, count] = plus_scaled(apex, radial, along[0])
            rule[3, count], count = volume * along[3], count + 1
    return count, star_shaped


@inlined
def _add_cones(
    level: Level, cell: int, apex: Triple, rules: _Rules, rule: Floats, count: int
) -> tuple[int, bool]:
    """Append a rule on the cone over each facet. Returns the new count, and whether no cone was inside out."""
    star_shaped, outward, simplex = True, 1 / level.facets.shape[1], rules.simplex
    for face in level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]:
        share = outward * outward_sign(level, face, cell)
        for facet in range(level.face_facets[face], level.face_facets[face + 1]):
            if is_curved(level, face):
                count, is_upright = _add_curved_cone(level, facet, share, apex, rules, rule, count)
                star_shaped &= is_upright
                continue
            origin, edge, other_edge, normal = facet_frame(level.points, level.facets, facet)
            radial = minus(apex, origin)
            volume = -share * dot(radial, normal)
            if abs(volume) <= 1e-14 * level.volumes[cell]:
                continue
            star_shaped &= volume > 0
            for q in range(0, simplex.shape[1] - WIDTH + 1, WIDTH):
                for axis in range(3):
                    step = fma(load(simplex, 2, q), other_edge[axis], load(simplex, 1, q) * edge[axis])
                    store(rule, axis, count + q, fma(load(simplex, 0, q), radial[axis], step) + origin[axis])
                store(rule, 3, count + q, load(simplex, 3, q) * volume)
            count += simplex.shape[1] - WIDTH + 1
    return count, star_shaped


@inlined
def _add_box(level: Level, cell: int, cube: Floats, rule: Floats, count: int) -> int:
    """Append the cube's rule if the cell fills its bounding box. Returns the new count."""
    faces = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]
    low = high = triple(level.centres, cell)
    for face in faces:
        for facet in range(level.face_facets[face], level.face_facets[face + 1]):
            for corner in range(level.facets.shape[1]):
                x, y, z = triple(level.points, level.facets[facet, corner])
                low = min(low[0], x), min(low[1], y), min(low[2], z)
                high = max(high[0], x), max(high[1], y), max(high[2], z)
        sides = minus(high, low)
        if is_curved(level, face) or (
            sides[0] * sides[1] * (sides[2] if level.facets.shape[1] == 3 else 1.0)
            > _FULL * level.volumes[cell]
        ):
            return count
    for q in range(0, cube.shape[1] - WIDTH + 1, WIDTH):
        for axis in range(3):
            store(rule, axis, count + q, fma(load(cube, axis, q), high[axis] - low[axis], low[axis]))
        store(rule, 3, count + q, load(cube, 3, q) * level.volumes[cell])
    return count + cube.shape[1] - WIDTH + 1


@inlined
def _first_node(level: Level, cell: int) -> Triple:
    """Of the cell's first face in the mesh's order, which is the same face in any piece of the mesh."""
    first = level.cell_faces[level.cell_offsets[cell]]
    for face in level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]:
        first = face if level.mesh_faces[face] < level.mesh_faces[first] else first
    return triple(level.points, level.facets[level.face_facets[first], 0])


@lean_kernel
def _fill_batch(level: Level, rules: _Rules, start: int, stop: int, batch: Batch) -> int:
    """Append the rules of ``batch.cells[start:stop]`` until the batch is full. Returns the first index left out."""
    count, cube = 0, rules.cube
    for index in range(start, stop):
        if count >= _BATCH:
            return index
        cell = batch.cells[index]
        # With a node as the apex there are fewest cones. If one of them leaves the cell, the centroid is used.
        apex = _first_node(level, cell)
        end = _add_box(level, cell, cube, batch.rule, count) if cube.shape[1] >= WIDTH else count
        for _ in range(2 if end == count else 0):
            end, star_shaped = _add_cones(level, cell, apex, rules, batch.rule, count)
            if star_shaped:
                break
            apex = triple(level.centres, cell)
        for point in range(count, end, WIDTH):
            repeat_entry(batch.mesh_cells, point, level.mesh_cells[cell])
        count = batch.offsets[index - start + 1] = end
    return stop


@cache
def box_rule(dimension: int, degree: int) -> Floats:
    """As `simplex_rule`, for the unit square or cube: the product of Gauss's rules, with as many points."""
    line = simplex_rule(1, degree)
    places = np.indices((len(line),) * dimension).reshape(dimension, -1).T
    rule = np.zeros((len(places), 4))
    rule[:, :dimension], rule[:, 3] = line[places, 0], line[places, 3].prod(axis=1)
    return rule


def _facet_counts(level: Level, cells: Indices | None) -> Indices:
    if cells is None:
        return np.diff(offsets_of(np.diff(level.face_facets)[level.cell_faces])[level.cell_offsets])
    starts, sides = take_lists(level.cell_offsets, cells)
    faces = level.cell_faces[sides]
    return np.add.reduceat(level.face_facets[faces + 1] - level.face_facets[faces], starts[:-1])


def _degree_of(rule: Floats, dimension: int) -> int:
    """The degree to which a simplex's rule is exact, judged by the powers of its first coordinate."""
    powers = np.arange(1, 40)
    exact = np.cumprod(powers / (powers + dimension))
    return int(np.append(np.abs(rule[:, 3] @ rule[:, :1] ** powers - exact) < 1e-13, False).argmin())


def ray_rule(dimension: int, degree: int) -> Floats:
    """As `simplex_rule`, on a ray from the apex of a cone, whose sections grow along it."""
    rule = simplex_rule(1, degree + dimension - 1).copy()
    rule[:, 3] *= dimension * rule[:, 0] ** (dimension - 1)
    return rule


def for_each_batch(
    level: Level,
    rule: Floats,
    work: Callable[[Batch], None],
    in_boxes: Floats | None = None,
    cells: Indices | None = None,
) -> None:
    """Call ``work``, from several threads, on copies of the simplex's ``rule`` that cover the level, or its ``cells``.

    Cells that are boxes along the axes take one copy of ``in_boxes`` instead, if that `box_rule` is given. The cone
    over a curved facet takes a finer rule, which stands for the same degree.
    """
    simplex, cube = (
        np.pad(each.T, ((0, 0), (0, WIDTH - 1))).copy()
        for each in (rule, rule[:0] if in_boxes is None else in_boxes)
    )
    rules, d = _Rules(simplex, cube, rule[:0], rule[:0]), level.dimension
    if len(level.facet_bulges):
        degree = _degree_of(rule, d)
        rules = rules._replace(facet=curved_rule(d, degree), ray=ray_rule(d, degree))
    largest = max(len(rule), len(rules.facet) * len(rules.ray))
    capacity = padded(_BATCH + max(_facet_counts(level, cells).max() * largest, cube.shape[1]))
    chosen = np.arange(level.n_cells) if cells is None else cells.astype(np.int64)

    def run(start: int, stop: int) -> None:
        whole = Batch(
            0,
            chosen,
            np.zeros(_BATCH + 1, np.int64),
            aligned_zeros((4, capacity)),
            np.empty(capacity, np.int32),
        )
        while start < stop:
            end = _fill_batch(level, rules, start, stop, whole)
            offsets = whole.offsets[: end - start + 1]
            work(Batch(start, chosen[start:end], offsets, whole.rule, whole.mesh_cells[: offsets[-1]]))
            start = end

    in_ranges(run, len(chosen), _BATCH // len(rule))


def cones(level: Level, cells: Indices) -> Simplices:
    """The simplices that make up these ascending cells."""
    d, found = level.dimension, {}

    def keep(batch: Batch) -> None:
        corners = batch.points(d).T.reshape(-1, d + 1, d).copy()
        owners = np.repeat(batch.cells, np.diff(batch.offsets) // (d + 1))
        found[batch.first] = (
            corners,
            batch.weights[:: d + 1].copy(),
            owners,
            level.bulges[np.full(len(owners), -1), :d],
        )

    curved = curved_cell_flags(level)[cells] if len(level.facet_bulges) else np.zeros(len(cells), bool)
    if not curved.all():
        at_corners = np.column_stack([np.eye(d + 1, 3, -1), np.ones(d + 1)])
        for_each_batch(level, at_corners, keep, cells=cells[~curved])
    if curved.any():
        (corners, bulges), signs, places = centroid_cones(level, cells[curved])
        owners = cells[curved][places]
        # A curved cone's weights come from its map, and take only their sign from this.
        volumes = signs * np.where(bulges.any(axis=(1, 2, 3)), 1, np.linalg.det(corners) / math.factorial(d))
        found[-1] = (
            np.insert(corners, 1, 0, axis=1) + level.centres[owners, None, :d],
            volumes,
            owners,
            bulges,
        )
    joined = Simplices(*map(np.concatenate, zip(*(found[first] for first in sorted(found)), strict=True)))
    order = np.argsort(joined.regions, kind="stable")
    return Simplices._make(array[order] for array in joined)


def batch_of(level: Level, cells: Indices, points: Floats, weights: Floats) -> Batch:
    """The batch with these (d, N, q) points and (N, q) weights, in N cells that may repeat."""
    rule = aligned_zeros((4, padded(weights.size)))
    rule[: len(points), : weights.size], rule[3, : weights.size] = (
        points.reshape(len(points), -1),
        weights.ravel(),
    )
    offsets, owners = np.arange(len(cells) + 1) * weights.shape[1], level.mesh_cells[cells].astype(np.int32)
    return Batch(0, cells.astype(np.int64), offsets, rule, np.repeat(owners, weights.shape[1]))


@lean_kernel
def _add_moments(
    level: Level, batch: Batch, pairs: Indices, values: Floats, scratch: Floats, out: Floats
) -> None:
    """out[row, i] = Σ_q w_q values[q] φ_i(x_q) for the rows of the batch.

    ``scratch`` has a row for each monomial, with its term and then its sum, and three more for the coordinates.
    """
    count = len(pairs) + 1
    for index in range(len(batch.offsets) - 1):
        row, cell, end = batch.first + index, batch.cells[index], batch.offsets[index + 1]
        shift, integral = scaled(triple(level.centres, cell), -1.0), fill(0.0)
        clear(scratch, count, 2 * WIDTH)
        for q in range(batch.offsets[index], end, WIDTH):
            coordinates = in_frame(level.frames, cell, shifted_points(batch.rule, q, shift))
            for axis in range(3):
                store(scratch, count + axis, 0, coordinates[axis])
            term = first_lanes(load(batch.rule, 3, q), end - q) * load_first(values, q, end - q, WHOLE_VECTOR)
            store(scratch, 0, 0, term)
            integral = integral + term
            for i in range(1, count):
                term = load(scratch, pairs[i - 1, 0], 0) * load(scratch, count + pairs[i - 1, 1], 0)
                store(scratch, i, 0, term)
                store(scratch, i, WIDTH, load(scratch, i, WIDTH) + term)
        out[row, 0] = total(integral)
        for i in range(1, count):
            out[row, i] = total(load(scratch, i, WIDTH))


def set_moments(level: Level, batch: Batch, degree: int, values: Floats, out: Floats) -> None:
    """``out[row, i]`` becomes the integral of ``values`` times monomial i, for the rows of the batch."""
    pairs, values = factor_pairs(level.dimension, degree), np.require(values, np.float64, ["C", "W"])
    _add_moments(level, batch, pairs, values, aligned_zeros((len(pairs) + 4, 2 * WIDTH)), out)


@lean_kernel
def _evaluate(
    level: Level,
    cells: Indices,
    offsets: Indices,
    points: Floats,
    pairs: Indices,
    coefficients: Floats,
    powers: Floats,
    out: Floats,
) -> None:
    """out[row, q] = Σ_i coefficients[index, row, i] φ_i(x_q), where point q lies in ``cells[index]``."""
    for index, cell in enumerate(cells):
        shift = scaled(triple(level.centres, cell), -1.0)
        for q in range(offsets[index], offsets[index + 1], WIDTH):
            evaluate_monomials(
                powers, pairs, len(pairs) + 1, in_frame(level.frames, cell, shifted_points(points, q, shift))
            )
            for row in range(len(out)):
                values = fill(0.0)
                for i in range(len(pairs) + 1):
                    values = fma(load(powers, i, 0), coefficients[index, row, i], values)
                store(out, row, q, values)


def evaluate_polynomials(
    level: Level, degree: int, coefficients: Floats, cells: Indices, offsets: Indices, points: Floats
) -> Floats:
    """(polynomials, padded points): ``coefficients[i]``, a row a polynomial, in cell ``cells[i]`` at its points.

    ``points`` has three padded rows, and its columns from ``offsets[i]`` on belong to ``cells[i]``.
    """
    pairs = factor_pairs(level.dimension, degree)
    out = np.empty((coefficients.shape[1], padded(offsets[-1])))
    powers = aligned_zeros((len(pairs) + 4, WIDTH))
    _evaluate(
        level, cells.astype(np.int64), offsets, points, pairs, np.ascontiguousarray(coefficients), powers, out
    )
    return out

"""Adaptive quadrature on cells or on facets, for functions that one Gauss rule cannot integrate.

A region is a cell or a facet, and is a union of simplices. Interval arithmetic tells the regions where the integrand
is rough, and a second rule checks the first in those. Where the two disagree, each simplex is taken as a collapsed
cube, which is halved again and again along the axis that changes its integral most. The edges of a simplex follow the
axes of its cube, so a singular edge costs little more than a singular point.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from hhobench.discretisation.cell_rule import Simplices, box_rule
from hhobench.errors import InputError
from hhobench.geometry.curves import FacetMaps
from hhobench.geometry.quadrature import simplex_rule
from hhobench.problem.expressions.intervals import BROKEN, PEAKED
from hhobench.problem.formula import Formula
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import alone, among, anywhere, from_all, greatest, total

TARGET = 1e-3  # the error to aim for, relative to the size of the whole integral
# At a singularity the error is several times the difference of two rules: 7 times for the gradient of r^0.1.
_SAFETY = 10.0
_MOST_ROUNDS, _LEAST_BOXES, _POINTS_TO_SPEND = 300, 4000, 5_000_000
_POINTS_AT_ONCE, _REGIONS_AT_ONCE = 100_000, 2000
_SHORTEST = 1e-13  # of an edge, relative to its coordinates
_INSET = 1e-5  # A jump this close to the boundary of a box, relative to its size, counts as outside it.
_OVERESTIMATE = (
    16.0  # Interval arithmetic may exceed the sampled range by this, with no peak between the samples.
)
_JUMP_ERROR = 0.05  # Two rules can agree about a jump, and both be wrong by this share of it.

# Of ascending regions (N,), with points (d, N, q) and weights (N, q) in each: their integrals, (N, outputs).
Integrand = Callable[[Indices, Floats, Floats], Floats]
# Of the integrals over some parts, and their measures: the size against which each output's error is judged.
Size = Callable[[Floats, Floats], Floats | float]
_Rows = TypeVar("_Rows", "_Boxes", "_Estimates")


@dataclass(frozen=True, eq=False)
class Regions:
    measures: Floats
    simplices: Callable[[Indices], Simplices]  # of some ascending regions
    formulas: Sequence[Formula]  # the integrand is rough only where one of these is
    owners: Indices  # the cell or face of the mesh that the formulas take for each region


class Refined(NamedTuple):
    integrals: Floats  # (regions, outputs)
    changed: Indices  # the regions that were subdivided
    error: float = 0.0  # an estimate, relative to the size. Zero if no region is rough.
    place: Floats | None = None  # a point where most of it arises


class _Boxes(NamedTuple):
    """Parts of the cubes of simplices."""

    corners: Floats  # (boxes, m + 1, d), of the simplex
    measures: Floats  # of the simplex
    regions: Indices
    bulges: Floats
    low: Floats  # (boxes, m)
    widths: Floats  # (boxes, m)


class _Estimates(NamedTuple):
    """What is known of some regions or boxes."""

    integrals: Floats  # (N, outputs)
    measures: Floats
    differences: Floats  # (N, axes, outputs): what a better rule changes. A whole region has one axis.
    means: Floats  # (N, formulas): the mean size of each formula's values
    # (N, formulas, 3): the integral of each that may lie between the points; the same, but only if it is `PEAKED`;
    # and the measure in which a branch without bounds may lie between them.
    unseen: Floats
    is_singular: Flags  # whether a formula may be unbounded there
    centres: Floats  # (N, d)
    # (N, outputs): in a singular box, half the difference in its parent. Its own can be small by chance.
    inherited: Floats


def _chosen(rows: _Rows, choice: Indices | Flags | slice) -> _Rows:
    return type(rows)._make(array[choice] for array in rows)


def _joined(parts: Sequence[_Rows]) -> _Rows:
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def _slices(count: int, step: int) -> Iterator[slice]:
    return (slice(start, start + max(step, 1)) for start in range(0, count, max(step, 1)))


def _whole(simplices: Simplices) -> _Boxes:
    shape = len(simplices.measures), simplices.corners.shape[1] - 1
    return _Boxes(*simplices, np.zeros(shape), np.ones(shape))


def _halves(boxes: _Boxes, axes: Indices) -> _Boxes:
    """Each box's two halves, one after the other."""
    halves, rows = _chosen(boxes, np.repeat(np.arange(len(axes)), 2)), 2 * np.arange(len(axes))
    halves.widths[rows, axes] = halves.widths[rows + 1, axes] = boxes.widths[rows // 2, axes] / 2
    halves.low[rows + 1, axes] += halves.widths[rows, axes]
    return halves


def _follow_curves(simplices: Simplices | _Boxes, places: Floats, points: Floats, weights: Floats) -> None:
    """Correct the points and weights of the curved ones. ``places`` (simplices, q, m) are as in a `simplex_rule`."""
    if not len(curved := np.flatnonzero(simplices.bulges.any(axis=(1, 2, 3)))):
        return
    corners, bulges, places = simplices.corners[curved], simplices.bulges[curved], places[curved]
    if (d := len(points)) > places.shape[2]:
        found, vectors = FacetMaps(corners, bulges).at(places)
        weights[curved] *= np.linalg.norm(vectors, axis=2) / simplices.measures[curved, None]
    else:
        apexes, radii = corners[:, 1:2], 1 - places[..., :1]
        maps = FacetMaps(np.delete(corners, 1, axis=1) - apexes, bulges)
        steps, vectors = maps.at(places[..., 1:] / np.maximum(radii, 1e-300))
        found = apexes + radii * steps
        weights[curved] *= (steps * vectors).sum(axis=2) / d
    points[:, curved] = found.transpose(2, 0, 1)


def _mapped(boxes: _Boxes, rule: Floats) -> tuple[Floats, Floats]:
    """A `box_rule` in each box: points (d, boxes, q) and weights (boxes, q)."""
    m = boxes.low.shape[1]
    corners = boxes.corners.T[..., None]
    points, left = corners[:, 0], np.ones((len(boxes.low), len(rule)))
    weights = (boxes.measures * boxes.widths.prod(axis=1))[:, None] * rule[:, 3]
    places = []
    for axis in range(m):
        along = boxes.low[:, axis, None] + boxes.widths[:, axis, None] * rule[:, axis]
        places.append(left * along)
        points = points + places[-1] * (corners[:, axis + 1] - corners[:, 0])
        weights, left = weights * left * (axis + 1), left * (1 - along)
    if boxes.bulges.size:
        _follow_curves(boxes, np.stack(places, axis=2), points, weights)
    return points, weights


@cache
def _cube_grid(m: int, count: int) -> Floats:
    return np.pad(list(product(np.linspace(0, 1, count), repeat=m)), ((0, 0), (0, 4 - m)))


def _hulls(boxes: _Boxes, inset: float = _INSET) -> Floats:
    """(d, corners, boxes): points whose convex hull holds each box, moved inwards by this share.

    For curved boxes they are the Bézier points of the quadratic map that interpolates them.
    """
    m, is_curved = boxes.low.shape[1], bool(boxes.bulges.any())
    points = _mapped(boxes, _cube_grid(m, 2 + is_curved))[0]
    if is_curved:
        points = points @ reduce(np.kron, [np.array([[1, -0.5, 0], [0, 2, 0], [0, -0.5, 1]])] * m)
    points += inset * (points.mean(axis=2, keepdims=True) - points)
    return np.ascontiguousarray(points.transpose(0, 2, 1))


def roughness(regions: Regions, candidates: Indices) -> Indices:
    """For each region, the greatest roughness of the formulas in it. Only the ``candidates`` are examined."""
    found = np.zeros(len(regions.measures), np.int8)
    for some in _slices(len(candidates), _REGIONS_AT_ONCE):
        boxes = _whole(regions.simplices(candidates[some]))
        hulls = _hulls(boxes)
        for formula in regions.formulas:
            np.maximum.at(found, boxes.regions, formula.roughness(hulls, regions.owners[boxes.regions]))
    return found


def _look_between(
    regions: Regions, boxes: _Boxes, points: Floats, measures: Floats
) -> tuple[Floats, Floats, Flags]:
    """``means``, ``unseen`` and ``is_singular`` of `_Estimates`, from the formulas' bounds and values."""
    hulls, owners = (
        np.concatenate([_hulls(boxes), _hulls(boxes, -_INSET)], axis=2),
        regions.owners[boxes.regions],
    )
    means = np.zeros((len(owners), len(regions.formulas)))
    unseen = np.zeros((*means.shape, 3))
    is_singular = np.zeros(len(owners), bool)
    for column, formula in enumerate(regions.formulas):
        values = formula.field.unchecked(points.reshape(len(points), -1), np.repeat(owners, points.shape[2]))
        values = np.where(np.isfinite(values), values, 0.0).reshape(-1, *points.shape[1:])
        (rough, _), (width, wider) = (
            each.reshape(2, -1) for each in formula.bounds(hulls, np.tile(owners, 2))
        )
        is_bounded = np.isfinite(width + wider)
        # A singularity in the box or on its boundary shows in the difference of the rules.
        width, seen = np.where(is_bounded, width, 0.0), np.ptp(values, axis=2).max(axis=0)
        missed = np.where(width > _OVERESTIMATE * seen, width, _JUMP_ERROR * seen * (rough == BROKEN))
        means[:, column] = np.abs(values).sum(axis=0).mean(axis=1)
        is_unknown = ~is_bounded & (rough == BROKEN) & (seen == 0)
        unseen[:, column] = (
            np.abs(measures) * [missed * (rough > 0), missed * (rough >= PEAKED), is_unknown]
        ).T
        is_singular |= ~is_bounded & (seen > 0)
    return means, unseen, is_singular


def simplex_points(simplices: Simplices, rule: Floats) -> tuple[Floats, Floats]:
    """A `simplex_rule` in each: points (d, simplices, q) and weights (simplices, q)."""
    corners = simplices.corners.T[..., None]
    steps = sum(
        (corners[:, axis + 1] - corners[:, 0]) * rule[:, axis] for axis in range(corners.shape[1] - 1)
    )
    points, weights, m = corners[:, 0] + steps, simplices.measures[:, None] * rule[:, 3], corners.shape[1] - 1
    _follow_curves(simplices, np.broadcast_to(rule[:, :m], (*weights.shape, m)), points, weights)
    return points, weights


def _even(degree: int) -> int:
    """A degree at least as high, whose Gauss rule has no point in the middle, where a singularity often lies."""
    return degree // 4 * 4 + 3


def _check_regions(
    regions: Regions, some: Indices, first: Floats, integrand: Integrand, degree: int
) -> _Estimates:
    """Compare the ``first`` integrals of some regions with those by a rule of a higher degree."""
    boxes = _whole(simplices := regions.simplices(some))
    m, rows = boxes.low.shape[1], np.searchsorted(some, boxes.regions)
    rule = simplex_rule(m, _even(degree + 2) if m == 1 else degree + 2)
    differences, centres = -first[some], np.zeros((len(some), boxes.corners.shape[2]))
    means = np.zeros((len(some), len(regions.formulas)))
    unseen, is_singular = np.zeros((*means.shape, 3)), np.zeros(len(some), bool)
    centres[rows] = boxes.corners.mean(axis=1)
    for part in _slices(len(rows), _POINTS_AT_ONCE // len(rule)):
        points, weights = simplex_points(Simplices._make(array[part] for array in simplices), rule)
        np.add.at(differences, rows[part], integrand(boxes.regions[part], points, weights))
        found = _look_between(regions, _chosen(boxes, part), points, weights.sum(axis=1))
        np.add.at(means, rows[part], found[0] * weights.sum(axis=1, keepdims=True))
        np.add.at(unseen, rows[part], found[1])
        is_singular[rows[part][found[2]]] = True
    measures = regions.measures[some]
    between = means / measures[:, None], unseen, is_singular
    return _Estimates(first[some], measures, differences[:, None], *between, centres, 0 * differences)


def _check_boxes(regions: Regions, boxes: _Boxes, integrand: Integrand, rule: Floats) -> _Estimates:
    """Compare each box's integrals with those of its halves along each axis. The boxes' regions must ascend."""
    count, m = boxes.low.shape
    points, weights = _mapped(boxes, rule)
    whole, measures = integrand(boxes.regions, points, weights), weights.sum(axis=1)
    halves = _halves(_chosen(boxes, np.repeat(np.arange(count), m)), np.tile(np.arange(m), count))
    parts = integrand(halves.regions, *_mapped(halves, rule)).reshape(count, m, 2, -1)
    differences = parts.sum(axis=2) - whole[:, None]
    between = _look_between(regions, boxes, points, measures)
    return _Estimates(
        whole + differences.mean(axis=1), measures, differences, *between, points.mean(axis=2).T, 0 * whole
    )


def _edges(boxes: _Boxes) -> Floats:
    """(boxes, m): the longest edge along each axis, or zero if round-off forbids halving it."""
    count, m = boxes.low.shape
    hulls = _mapped(boxes, _cube_grid(m, 2))[0].transpose(0, 2, 1)
    cube = hulls.reshape(len(hulls), *(2,) * m, count)
    lengths = np.column_stack(
        [np.abs(np.diff(cube, axis=axis + 1)).reshape(-1, count).max(axis=0) for axis in range(m)]
    )
    is_long = lengths > _SHORTEST * np.abs(hulls).max(axis=(0, 1))[:, None]
    return lengths * (is_long & (boxes.widths > _SHORTEST * (boxes.low + boxes.widths)))


def _relative_errors(
    parts: Sequence[_Estimates], size: Floats | float, typical: Floats
) -> tuple[list[Floats], float]:
    """For each part, (N, axes + 1): the error by each axis, and then the unseen one. Also the error of their sum.

    Differences of one sign add up, and others partly cancel, so both the sum and the root of the squares count.
    """
    spread = total(sum(np.abs(part.measures) @ np.abs(part.means - typical) for part in parts))
    # Near a singularity, the bounds of a quotient are far too wide.
    kind = int(anywhere([part.is_singular.any() for part in parts]))
    highest = greatest(np.vstack([part.means for part in parts]).max(axis=0))
    unseen = [
        part.unseen[..., kind] + part.unseen[..., 2] * np.where(highest > 0, highest, 1.0) for part in parts
    ]
    spread = np.maximum(spread, 1e-12 * greatest(np.vstack(unseen).max(axis=0)) + 1e-300)
    largest = greatest(max(np.abs(part.differences).max(initial=0) for part in parts))
    size = np.maximum(size, 1e-100 * largest + 1e-300) / _SAFETY
    errors = [
        np.column_stack([(np.abs(part.differences) / size).max(axis=2), (between / spread).max(axis=1)])
        for part, between in zip(parts, unseen, strict=True)
    ]
    for part, each in zip(parts, errors, strict=True):
        places = np.arange(len(each)), each[:, :-1].argmax(axis=1)
        each[places] = np.maximum(each[places], (part.inherited / size).max(axis=1))
    net = np.abs(total(sum(part.differences.sum(axis=(0, 1)) for part in parts)))
    net = np.maximum(net, total(sum(part.inherited.sum(axis=0) for part in parts))) / size
    return errors, max(float(net.max()), float(np.sqrt(total(sum((each**2).sum() for each in errors)))))


class _Subdivision:
    """The rough regions that are still whole, and the boxes into which the others were divided."""

    def __init__(
        self, regions: Regions, rough: Indices, first: Floats, integrand: Integrand, degree: int
    ) -> None:
        self._regions, self._integrand, self.whole_regions = regions, integrand, rough
        chunks = [rough[some] for some in _slices(len(rough), _REGIONS_AT_ONCE)]
        self.of_regions = _joined(
            [_check_regions(regions, some, first, integrand, degree) for some in chunks]
        )
        sample = _whole(regions.simplices(rough[:16]))
        m, self._simplices_each = sample.low.shape[1], len(sample.low) / len(rough[:16])
        self.boxes, self._edges = _chosen(sample, slice(0)), np.zeros((0, m))
        self.of_boxes = _chosen(self.of_regions, slice(0))._replace(
            differences=np.zeros((0, m, first.shape[1]))
        )
        self._rule = box_rule(m, degree + 2 if m == 3 else _even(degree + 2))
        self._points_each = len(self._rule) * (2 * m + 1)
        self._boxes_left = max(_LEAST_BOXES, _POINTS_TO_SPEND // (self._points_each + 100)) + len(first) // 10

    def divide_worst(self, region_errors: Floats, box_errors: Floats) -> bool:
        """Divide those with the largest `_relative_errors`. False if the work allowed, or round-off, forbids it."""
        by_axis, unseen = box_errors[:, :-1] * (self._edges > 0), box_errors[:, -1] * self._edges.any(axis=1)
        axes = np.where(unseen > by_axis.max(axis=1), self._edges.argmax(axis=1), by_axis.argmax(axis=1))
        gains = np.concatenate([region_errors.max(axis=1), np.maximum(unseen, by_axis.max(axis=1))])
        best = greatest(gains.max())
        marked, count = np.flatnonzero(gains > 0.1 * best), len(region_errors)
        marked = marked[np.argsort(-gains[marked], kind="stable")]
        marked = np.sort(
            marked[np.cumsum(np.where(marked < count, self._simplices_each, 2)) <= self._boxes_left]
        )
        if not anywhere(len(marked)) or best < 0.01 * greatest(box_errors.max(initial=0)):
            return False
        is_stuck = False
        try:
            if len(marked):
                self._divide(marked[marked < count], marked[marked >= count] - count, axes)
        except InputError:  # A point fell on the singularity itself.
            is_stuck = True
        return not anywhere(is_stuck)

    def _divide(self, regions: Indices, boxes: Indices, axes: Indices) -> None:
        new = _halves(_chosen(self.boxes, boxes), axes[boxes])
        parents = np.repeat(np.abs(self.of_boxes.differences[boxes]).max(axis=1), 2, axis=0)
        if len(regions):
            simplices = _whole(self._regions.simplices(self.whole_regions[regions]))
            rows = np.searchsorted(self.whole_regions, simplices.regions)
            new, parents = (
                _joined([new, simplices]),
                np.vstack([parents, np.abs(self.of_regions.differences[rows, 0])]),
            )
        order = np.argsort(new.regions, kind="stable")
        new, chunks = _chosen(new, order), _slices(len(order), _POINTS_AT_ONCE // self._points_each)
        found = _joined(
            [_check_boxes(self._regions, _chosen(new, some), self._integrand, self._rule) for some in chunks]
        )
        found.inherited[:] = parents[order] / 2 * found.is_singular[:, None]

        stay = np.delete(np.arange(len(self.whole_regions)), regions)
        self.whole_regions, self.of_regions = self.whole_regions[stay], _chosen(self.of_regions, stay)
        stay = np.delete(np.arange(len(self._edges)), boxes)
        self.boxes = _joined([_chosen(self.boxes, stay), new])
        self.of_boxes = _joined([_chosen(self.of_boxes, stay), found])
        self._edges, self._boxes_left = (
            np.vstack([self._edges[stay], _edges(new)]),
            self._boxes_left - len(order),
        )


def refine(
    regions: Regions,
    rough: Indices,
    first: Floats,
    integrand: Integrand,
    degree: int,
    size: Size,
    kept: Flags | None = None,
) -> Refined:
    """Improve the ``first`` integrals, by a rule of this ``degree``, in those ``rough`` regions that need it.

    The regions that are ``kept`` only count in the error. Several ranks divide the regions that one would.
    """
    if not anywhere(len(rough)):
        return Refined(first, rough)
    is_smooth = np.bincount(rough, minlength=len(first)) == 0
    smooth_size = total(size(first[is_smooth], regions.measures[is_smooth]))
    with among(len(rough) > 0):
        if not len(rough):
            return Refined(first, rough)
        state = _Subdivision(regions, rough, first, integrand, degree)
        # Ranks on which other formulas are rough cannot compare their errors.
        with nullcontext() if len(set(from_all(state.of_regions.means.shape[1]))) == 1 else alone():
            return _refined(state, first, size, smooth_size, kept)


def _refined(
    state: _Subdivision, first: Floats, size: Size, smooth_size: Floats | float, kept: Flags | None
) -> Refined:
    typical = np.median(np.vstack(from_all(state.of_regions.means)), axis=0)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        parts = state.of_regions, state.of_boxes
        whole = smooth_size + total(sum(size(part.integrals, part.measures) for part in parts))
        (of_regions, of_boxes), error = _relative_errors(parts, whole, typical)
        free = of_regions if kept is None else of_regions * ~kept[state.whole_regions, None]
        if error <= TARGET or not rounds_left or not state.divide_worst(free, of_boxes):
            break
    if error > TARGET:  # At a strong singularity, more is missing than was found there.
        at_singularities = total(np.abs(state.of_boxes.integrals[state.of_boxes.is_singular]).sum(axis=0))
        error = max(error, float(np.max(2 * at_singularities / np.maximum(whole, 1e-300))))

    integrals, changed = first.copy(), np.unique(state.boxes.regions)
    integrals[changed] = 0
    np.add.at(integrals, state.boxes.regions, state.of_boxes.integrals)
    errors = np.concatenate([of_regions.max(axis=1), of_boxes.max(axis=1)])
    places = from_all((errors.max(), np.concatenate([part.centres for part in parts])[errors.argmax()]))
    return Refined(integrals, changed, error, max(places, key=lambda pair: pair[0])[1])

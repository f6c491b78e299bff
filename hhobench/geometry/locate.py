"""The cell that holds a point, found in a binary tree of bounding boxes over the cells' Morton order."""

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from hhobench.geometry.curves import FacetMaps, facet_maps
from hhobench.geometry.level import Level, curved_point, facet_frame, is_curved, outward_sign
from hhobench.mesh.curved import lattice
from hhobench.mesh.order import z_order
from hhobench.runtime.arrays import Floats, Indices, kept_with, owners_of
from hhobench.runtime.jit import helper, inlined, lean_kernel
from hhobench.runtime.ranks import greatest, is_spread, least, rank, rank_count
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.triples import Triple, cross, dot, minus, plus_scaled, triple

# A point outside a cell by this share of its diameter counts as on its boundary, since files round coordinates.
_BOUNDARY_TOLERANCE = 1e-6
# A part of a curved facet counts as straight from this many times its height away, or at this depth of halving.
_FAR, _SMALLEST_PART = 6, 2.0**-16


_NUDGE = 1e-7  # of a cell's width


class _Tree(NamedTuple):
    tolerances: Floats  # (cells,)
    boxes: Floats  # (nodes, 2, 3) lower and upper corners. Node i has the children 2i and 2i + 1.
    bends: Floats  # by row of `Level.bulges`: a part of the size h is within bend · h² of its chord


def _bends(level: Level) -> Floats:
    """From how far the middles of small parts' edges are from their chords, doubled for safety."""
    d, h = level.dimension, 1 / 3
    maps = FacetMaps(np.zeros((len(level.bulges), d, d)), level.bulges[:, :d])
    bends = np.zeros(len(level.bulges))
    for start, end in combinations(lattice(d, 1), 2):
        first, middle, last = (maps.at(h * (lattice(d, 2) + at))[0] for at in (start, (start + end) / 2, end))
        bends = np.maximum(bends, np.linalg.norm(first + last - 2 * middle, axis=2).max(axis=1) / h**2)
    return bends


def _misses(level: Level) -> Floats:
    """By facet, about the most by which a curved boundary misses the true one that it interpolates.

    That is a share of its height, which falls with the order. Its neighbours' heights stand in at an inflection.
    """
    d, order = level.dimension, level.bulges.shape[2] - 1
    outer = np.flatnonzero(
        (level.facet_bulges >= 0) & (level.face_cells[owners_of(level.face_facets), 1] < 0)
    )
    corners, bulges = facet_maps(level, outer)
    corners, places = corners - corners[:, :1], lattice(d, 6) / 6
    normals = FacetMaps(corners, 0 * bulges).at(places[:1])[1]
    heights = abs(FacetMaps(corners, bulges).at(places)[0] @ normals.mT).max(axis=(1, 2))
    heights /= np.linalg.norm(normals[:, 0], axis=1)
    angles = 10 * heights / np.linalg.norm(corners, axis=2).max(axis=1)
    by_node, misses = np.zeros(len(level.points)), np.zeros(len(level.facets))
    shares = np.minimum((0.3 * angles.clip(1)) ** order, 0.5)
    np.maximum.at(by_node, level.facets[outer], (shares * heights)[:, None])
    misses[outer] = by_node[level.facets[outer]].max(axis=1)
    return misses


def _tree(level: Level) -> _Tree:
    def by_cell(outermost: np.ufunc, values: Floats, per_facet: int = 1) -> Floats:
        of_faces = outermost.reduceat(values, level.face_facets[:-1] * per_facet)
        return outermost.reduceat(of_faces[level.cell_faces], level.cell_offsets[:-1])

    tolerances = _BOUNDARY_TOLERANCE * level.diameters + 8 * np.spacing(np.abs(level.centres).max(axis=1))
    margins = tolerances
    bends: Floats = np.zeros(1)
    if len(level.facet_bulges):
        bends = _bends(level)
        tolerances = tolerances + by_cell(np.maximum, _misses(level))
        margins = tolerances + by_cell(np.maximum, bends[level.facet_bulges])
    leaves = 1 << (level.n_cells - 1).bit_length()
    boxes = np.empty((2 * leaves, 2, 3))
    for side, (outermost, sign) in enumerate(((np.minimum, -1), (np.maximum, 1))):
        corners = boxes[:, side]
        corners[leaves + level.n_cells :] = -sign * np.inf
        for axis in range(3):
            of_cells = by_cell(outermost, level.points[:, axis][level.facets.ravel()], level.dimension)
            corners[leaves : leaves + level.n_cells, axis] = of_cells + sign * margins
        row = leaves
        while row > 1:
            corners[row // 2 : row] = outermost(corners[row : 2 * row : 2], corners[row + 1 : 2 * row : 2])
            row //= 2
    return _Tree(tolerances, boxes, bends)


@inlined
def _corners(level: Level, facet: int, point: Triple) -> tuple[Triple, Triple, Triple]:
    """A facet's nodes as seen from the point. A segment's second comes twice."""
    return (
        minus(triple(level.points, level.facets[facet, 0]), point),
        minus(triple(level.points, level.facets[facet, 1]), point),
        minus(triple(level.points, level.facets[facet, -1]), point),
    )


@inlined
def _angle(a: Triple, b: Triple, c: Triple, dimension: int) -> float:
    """That of a segment as seen from the origin, or half the solid angle of a triangle."""
    if dimension == 2:
        return math.atan2(cross(a, b)[2], dot(a, b))
    la, lb, lc = math.sqrt(dot(a, a)), math.sqrt(dot(b, b)), math.sqrt(dot(c, c))
    return math.atan2(dot(a, cross(b, c)), la * lb * lc + dot(a, b) * lc + dot(b, c) * la + dot(c, a) * lb)


@inlined
def _to_segment(a: Triple, b: Triple) -> float:
    along = minus(b, a)
    nearest = plus_scaled(a, along, min(max(-dot(a, along) / (dot(along, along) + 1e-300), 0.0), 1.0))
    return math.sqrt(dot(nearest, nearest))


@helper
def _to_triangle(a: Triple, b: Triple, c: Triple) -> float:
    normal = cross(minus(b, a), minus(c, a))
    if min(dot(cross(a, b), normal), dot(cross(b, c), normal), dot(cross(c, a), normal)) > 0:
        return abs(dot(a, normal)) / math.sqrt(dot(normal, normal))
    return min(_to_segment(a, b), _to_segment(b, c), _to_segment(c, a))


@helper
def _curved(level: Level, bends: Floats, facet: int, point: Triple) -> tuple[float, float]:
    """The `_angle` and the distance of a curved facet, from parts that are halved until they are nearly straight.

    A part has the corners (s, t), (s + h, t) and (s, t + h). Its middle child is turned round, so there h changes
    sign. ``path`` has a digit in base 4 for each halving.
    """
    origin, first, second, _ = facet_frame(level.points, level.facets, facet)
    row, dimension = level.facet_bulges[facet], level.facets.shape[1]
    bulge, origin, last_child = level.bulges[row], minus(origin, point), 1 if dimension == 2 else 3
    angle, least, s, t, h, path = 0.0, math.inf, 0.0, 0.0, 1.0, 1
    while True:
        a = plus_scaled(origin, curved_point(bulge, first, second, s, t)[0], 1.0)
        b = plus_scaled(origin, curved_point(bulge, first, second, s + h, t)[0], 1.0)
        c = b if dimension == 2 else plus_scaled(origin, curved_point(bulge, first, second, s, t + h)[0], 1.0)
        distance = _to_triangle(a, b, c)
        if distance < _FAR * bends[row] * h * h and abs(h) > _SMALLEST_PART:
            h, path = h / 2, 4 * path
            continue
        angle, least = angle + _angle(a, b, c, dimension), min(least, distance)
        while path > 1 and path % 4 == last_child:
            s, t, h = (s - h, t, 2 * h) if dimension == 2 else (s + h, t + h, -2 * h)
            path //= 4
        if path == 1:
            return angle, least
        path += 1
        s, t, h = (s - h, t + h, h) if path % 4 == 2 else (s + h, t, h if path % 4 == 1 else -h)


@helper
def _winding(level: Level, bends: Floats, cell: int, point: Triple) -> float:
    """How often the cell's boundary goes round the point: 1 inside and 0 outside, whatever its shape."""
    total = 0.0
    for entry in range(level.cell_offsets[cell], level.cell_offsets[cell + 1]):
        face = level.cell_faces[entry]
        sign = outward_sign(level, face, cell)
        for facet in range(level.face_facets[face], level.face_facets[face + 1]):
            if is_curved(level, face):
                total += sign * _curved(level, bends, facet, point)[0]
            else:
                a, b, c = _corners(level, facet, point)
                total += sign * _angle(a, b, c, level.facets.shape[1])
    return total / (2 * math.pi)


@helper
def _distance(level: Level, bends: Floats, cell: int, point: Triple) -> float:
    """From the point to the cell's boundary."""
    least = math.inf
    for entry in range(level.cell_offsets[cell], level.cell_offsets[cell + 1]):
        face = level.cell_faces[entry]
        for facet in range(level.face_facets[face], level.face_facets[face + 1]):
            a, b, c = _corners(level, facet, point)
            curved = is_curved(level, face)
            least = min(least, _curved(level, bends, facet, point)[1] if curved else _to_triangle(a, b, c))
    return least


@lean_kernel
def _search(level: Level, tree: _Tree, points: Floats, exactly: bool, out: Indices) -> None:
    """out[i] = the cell that contains point i of the (N, 3) ``points``, by a depth-first search of the ``tree``.

    Unless ``exactly``, it finds instead the nearest cell whose boundary is within its tolerance of the point.
    """
    tolerances, boxes, bends = tree
    leaves = len(boxes) // 2
    for index in range(len(points)):
        point, node, nearest = triple(points, index), 1, math.inf
        while node:
            inside = True
            for axis in range(3):
                inside &= (boxes[node, 0, axis] <= point[axis]) & (point[axis] <= boxes[node, 1, axis])
            if inside and node < leaves:
                node *= 2
                continue
            cell = node - leaves
            if inside and exactly and _winding(level, bends, cell, point) > 0.75:
                out[index] = cell
                break
            if inside and not exactly:
                distance = _distance(level, bends, cell, point)
                if distance <= min(nearest, tolerances[cell]):
                    out[index], nearest = cell, distance
            while node % 2:
                node //= 2
            node += node > 0


def locate_points(level: Level, points: Floats, exactly: bool = False) -> Indices:
    """The cell of each of the (N, d) points, or -1 outside. A point on a face gets one of its cells.

    ``exactly`` leaves out the points that are on a face, or just outside the mesh.
    """
    # Users may call a solution point by point.
    tree = kept_with(level.centres, "tree", lambda: _tree(level))
    cells = np.full(len(points), -1, np.int32)

    def search(chosen: Indices, exactly: bool) -> None:
        padded, found = np.zeros((len(chosen), 3)), cells[chosen]
        padded[:, : level.dimension] = points[chosen]
        in_ranges(
            lambda a, b: _search(level, tree, padded[a:b], exactly, found[a:b]),
            len(chosen),
            4096,
        )
        cells[chosen] = found

    low, high = tree.boxes[1, :, : level.dimension]
    near = np.flatnonzero(((low <= points) & (points <= high)).all(axis=1))
    if len(near) > 1024:  # In this order, consecutive points visit the same boxes.
        near = near[z_order(points[near])]
    search(near, True)
    if not exactly:
        search(near[cells[near] < 0], False)
    return cells


def locate_once(level: Level, points: Floats) -> Indices:
    """`locate_points` on all ranks together. At most one of them finds each point."""
    cells = locate_points(level, points)
    if not is_spread():
        return cells
    claims = np.where(cells < 0, np.inf, rank() + rank_count() * (locate_points(level, points, True) < 0))
    return np.where(least(claims) == claims, cells, -1)


def locate_in_any_order(level: Level, point: Floats) -> int:
    """`locate_once` for one point. On a face, its cell does not depend on how the cells are numbered or split."""
    home = int(locate_once(level, point[None])[0])
    width = greatest(1 / np.linalg.norm(level.frames[home]) if home >= 0 else 0.0)
    steps = np.array(list(product((1, -1), repeat=len(point)))) * (1.0, 0.7, 0.45)[: len(point)]
    cells = locate_points(level, point + (_NUDGE * width + 4 * np.spacing(np.abs(point))) * steps, True)
    found = np.flatnonzero(greatest(cells) >= 0)
    return int(cells[found[0]]) if len(found) and width else home

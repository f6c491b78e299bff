"""The cell that holds a point, found in a binary tree of bounding boxes over the cells' Morton order."""

import math
import weakref

import numpy as np

from hhobench.geometry.level import Level
from hhobench.mesh.order import z_order
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import helper, inlined, lean_kernel
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.triples import Triple, cross, dot, minus, plus_scaled, triple

# A point outside a cell by this share of its diameter counts as on its boundary, since files round coordinates.
_BOUNDARY_TOLERANCE = 1e-6
# Users may call a solution point by point, so a level's tree is kept while its array of centres exists.
_TREES: dict[int, tuple[Floats, Floats]] = {}


def _tree(level: Level) -> tuple[Floats, Floats]:
    """Each cell's tolerance, and the (nodes, 2, 3) corners of the boxes. Node i has the children 2i and 2i + 1."""
    tolerances = _BOUNDARY_TOLERANCE * level.diameters + 8 * np.spacing(np.abs(level.centres).max(axis=1))
    leaves = 1 << (level.n_cells - 1).bit_length()
    boxes = np.empty((2 * leaves, 2, 3))
    starts = level.face_facets[:-1] * level.dimension
    for side, (outermost, sign) in enumerate(((np.minimum, -1), (np.maximum, 1))):
        corners = boxes[:, side]
        corners[leaves + level.n_cells :] = -sign * np.inf
        for axis in range(3):
            of_faces = outermost.reduceat(level.points[:, axis][level.facets.ravel()], starts)
            of_cells = outermost.reduceat(of_faces[level.cell_faces], level.cell_offsets[:-1])
            corners[leaves : leaves + level.n_cells, axis] = of_cells + sign * tolerances
        row = leaves
        while row > 1:
            corners[row // 2 : row] = outermost(corners[row : 2 * row : 2], corners[row + 1 : 2 * row : 2])
            row //= 2
    return tolerances, boxes


@inlined
def _corners(level: Level, facet: int, point: Triple) -> tuple[Triple, Triple, Triple]:
    """A facet's nodes as seen from the point. A segment's second comes twice."""
    return (
        minus(triple(level.points, level.facets[facet, 0]), point),
        minus(triple(level.points, level.facets[facet, 1]), point),
        minus(triple(level.points, level.facets[facet, -1]), point),
    )


@helper
def _winding(level: Level, cell: int, point: Triple) -> float:
    """How often the cell's boundary goes round the point: 1 inside and 0 outside, whatever its shape."""
    total = 0.0
    for entry in range(level.cell_offsets[cell], level.cell_offsets[cell + 1]):
        face = level.cell_faces[entry]
        sign = 1.0 if level.face_cells[face, 0] == cell else -1.0
        for facet in range(level.face_facets[face], level.face_facets[face + 1]):
            a, b, c = _corners(level, facet, point)
            if level.facets.shape[1] == 2:
                sine, cosine = cross(a, b)[2], dot(a, b)
            else:  # of half the solid angle
                la, lb, lc = math.sqrt(dot(a, a)), math.sqrt(dot(b, b)), math.sqrt(dot(c, c))
                sine = dot(a, cross(b, c))
                cosine = la * lb * lc + dot(a, b) * lc + dot(b, c) * la + dot(c, a) * lb
            total += sign * math.atan2(sine, cosine)
    return total / (2 * math.pi)


@inlined
def _to_segment(a: Triple, b: Triple) -> float:
    along = minus(b, a)
    nearest = plus_scaled(a, along, min(max(-dot(a, along) / (dot(along, along) + 1e-300), 0.0), 1.0))
    return math.sqrt(dot(nearest, nearest))


@helper
def _distance(level: Level, cell: int, point: Triple) -> float:
    """From the point to the cell's boundary."""
    least = math.inf
    for entry in range(level.cell_offsets[cell], level.cell_offsets[cell + 1]):
        face = level.cell_faces[entry]
        for facet in range(level.face_facets[face], level.face_facets[face + 1]):
            a, b, c = _corners(level, facet, point)
            least = min(least, _to_segment(a, b), _to_segment(b, c), _to_segment(c, a))
            normal = cross(minus(b, a), minus(c, a))
            if min(dot(cross(a, b), normal), dot(cross(b, c), normal), dot(cross(c, a), normal)) > 0:
                least = min(least, abs(dot(a, normal)) / math.sqrt(dot(normal, normal)))
    return least


@lean_kernel
def _search(
    level: Level, tolerances: Floats, boxes: Floats, points: Floats, exactly: bool, out: Indices
) -> None:
    """out[i] = the cell that contains point i of the (N, 3) ``points``, by a depth-first search of the ``boxes``.

    Unless ``exactly``, it finds instead the nearest cell whose boundary is within its tolerance of the point.
    """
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
            if inside and exactly and _winding(level, cell, point) > 0.75:
                out[index] = cell
                break
            if inside and not exactly:
                distance = _distance(level, cell, point)
                if distance <= min(nearest, tolerances[cell]):
                    out[index], nearest = cell, distance
            while node % 2:
                node //= 2
            node += node > 0


def locate_points(level: Level, points: Floats) -> Indices:
    """The cell of each of the (N, d) points, or -1 outside. A point on a face gets one of its cells."""
    key = id(level.centres)
    if key not in _TREES:
        _TREES[key] = _tree(level)
        weakref.finalize(level.centres, _TREES.pop, key, None)
    tolerances, boxes = _TREES[key]
    cells = np.full(len(points), -1, np.int32)

    def search(chosen: Indices, exactly: bool) -> None:
        padded, found = np.zeros((len(chosen), 3)), cells[chosen]
        padded[:, : level.dimension] = points[chosen]
        in_ranges(
            lambda a, b: _search(level, tolerances, boxes, padded[a:b], exactly, found[a:b]),
            len(chosen),
            4096,
        )
        cells[chosen] = found

    low, high = boxes[1, :, : level.dimension]
    near = np.flatnonzero(((low <= points) & (points <= high)).all(axis=1))
    if len(near) > 1024:  # In this order, consecutive points visit the same boxes.
        near = near[z_order(points[near])]
    search(near, True)
    search(near[cells[near] < 0], False)
    return cells

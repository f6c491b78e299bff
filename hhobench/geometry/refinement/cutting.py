"""Cutting one cell by a plane, which in 2D is a line. The cell need not be convex, and may fall into many pieces.

A node near the plane counts as lying on it. From there on only the sides of the nodes matter, so the pieces are
closed whatever the rounding. The faces that a cut makes inside the cell are its caps.
"""

from typing import NamedTuple

import numpy as np

from hhobench.geometry.refinement.draft import (
    CELLS,
    FACES,
    NEIGHBOUR,
    OWNER,
    SIZE,
    Draft,
    area_vector,
    edge_vector,
    new_cell,
    new_face,
    new_loop,
    node_at,
    opening,
    refresh,
    split_edge,
    split_face,
    unit,
)
from hhobench.runtime.arrays import Floats, Indices, as_index
from hhobench.runtime.jit import helper, inlined
from hhobench.runtime.triples import Triple, cross, dot, minus, triple

_TOOTH = 0.15  # of the volume of the largest part on its side of the cut


class Plane(NamedTuple):
    origin: Triple
    normal: Triple  # of unit length
    tolerance: float  # a node or an edge's midpoint that is this near lies on the plane
    convex: bool  # whether the cell is, or nearly. Only then may the tolerance be large.


class Scratch(NamedTuple):
    """Work space for the descendants of one cell of the old mesh."""

    family: (
        Indices  # the number of its faces before the first cut, the number of all faces then, and its faces
    )
    piece: Indices  # the faces of one descendant, each as 2 face + its column in `Mesh.face_cells`
    heights: Floats  # by node, above the plane
    labels: Indices  # by node
    rim: Indices  # (n, 3) the edges around the caps, each with whether its face leaves the plane


@helper
def gather(draft: Draft, scratch: Scratch, cell: int) -> int:
    """Fill ``scratch.piece`` with the faces of this cell, and return their number."""
    count, old = 0, as_index(scratch.family[0])
    for place in range(old + draft.counts[FACES] - scratch.family[1]):
        face = as_index(scratch.family[2 + place]) if place < old else scratch.family[1] + place - old
        if draft.faces[face, OWNER] == cell or draft.faces[face, NEIGHBOUR] == cell:
            if draft.dimension == 3:
                refresh(draft, face)
            scratch.piece[count] = 2 * face + (draft.faces[face, OWNER] != cell)
            count += 1
    return count


@inlined
def _height(points: Floats, node: int, plane: Plane) -> float:
    return dot(minus(triple(points, node), plane.origin), plane.normal)


@inlined
def _set_heights(draft: Draft, scratch: Scratch, count: int, plane: Plane) -> float:
    """Returns how far the cell reaches from the plane, on the side where that is less."""
    lowest = highest = 0.0
    for entry in scratch.piece[:count]:
        for corner in range(draft.faces[entry >> 1, SIZE]):
            node = node_at(draft, entry >> 1, corner)
            height = _height(draft.points, node, plane)
            scratch.heights[node] = height if abs(height) > plane.tolerance else 0.0
            lowest, highest = min(lowest, height), max(highest, height)
    return min(-lowest, highest)


@inlined
def _sides(draft: Draft, heights: Floats, face: int, first: int, last: int) -> int:
    """1 if some of these corners are above the plane, plus 2 if some are below."""
    sides = 0
    for corner in range(first, last):
        height = heights[node_at(draft, face, corner)]
        sides |= (height > 0) + 2 * (height < 0)
    return sides


@helper
def _cut_polygon(draft: Draft, heights: Floats, face: int) -> bool:
    """Split a polygon by the shortest chord in the plane that runs inside it."""
    size, normal = as_index(draft.faces[face, SIZE]), unit(area_vector(draft, face))
    shortest, first, last = np.inf, -1, -1
    for i in range(size):
        a = node_at(draft, face, i)
        for j in range(i + 2, size if heights[a] == 0 else 0):
            b = node_at(draft, face, j)
            if heights[b] != 0:
                continue
            between, beyond = _sides(draft, heights, face, i, j), _sides(draft, heights, face, j, i + size)
            length = dot(edge_vector(draft.points, a, b), edge_vector(draft.points, a, b))
            if not between or not beyond or length >= shortest:
                continue
            inside = between * beyond == 2 and size <= 6 and _count_zeros(draft, heights, face) == 2
            if inside or min(opening(draft, face, i, b, normal), opening(draft, face, j, a, normal)) > 1e-9:
                shortest, first, last = length, a, b
    if first >= 0:
        split_face(draft, face, first, last)
    return first >= 0


@inlined
def _count_zeros(draft: Draft, heights: Floats, face: int) -> int:
    count = 0
    for corner in range(draft.faces[face, SIZE]):
        count += heights[node_at(draft, face, corner)] == 0
    return count


@helper
def _cut_face(draft: Draft, heights: Floats, face: int, plane: Plane) -> bool:
    """Split a face that has nodes on both sides. The parts of one that is not convex may still have."""
    for corner in range(draft.faces[face, SIZE] if draft.dimension == 3 else 1):
        a, b = node_at(draft, face, corner), node_at(draft, face, corner + 1)
        if min(heights[a], heights[b]) < 0 < max(heights[a], heights[b]):
            halfway = abs(heights[a] + heights[b]) <= 2 * plane.tolerance
            node = split_edge(draft, a, b, 0.5 if halfway else heights[a] / (heights[a] - heights[b]))
            heights[node] = 0.0
            if draft.dimension == 2:
                split_face(draft, face, node, b)
                return True
    refresh(draft, face)
    return _cut_polygon(draft, heights, face)


@inlined
def _side_of(draft: Draft, heights: Floats, entry: int, plane: Plane) -> int:
    """1 for a face of the part above the plane, and 2 for one below. It is negative if the face lies in the plane."""
    sides = _sides(draft, heights, entry >> 1, 0, draft.faces[entry >> 1, SIZE])
    if sides:
        return sides
    outwards = dot(area_vector(draft, entry >> 1), plane.normal) * (1 - 2 * (entry & 1))
    return -2 if outwards > 0 and not plane.convex else -1


@inlined
def _toggle(rim: Indices, count: int, a: int, b: int, leaves: bool) -> int:
    """Add an edge to the rim, or cancel its reverse. Returns the new count, or -1 if two faces that leave the plane
    meet there, so that the cell would be pinched.
    """
    for place in range(count):
        if rim[place, 0] == b and rim[place, 1] == a:
            if leaves and rim[place, 2]:
                return -1
            for column in range(3):
                rim[place, column] = rim[count - 1, column]
            return count - 1
    rim[count, 0], rim[count, 1], rim[count, 2] = a, b, leaves
    return count + 1


@helper
def _find_rim(draft: Draft, scratch: Scratch, count: int, plane: Plane, side: int) -> int:
    """The edges that bound the faces on one side. In 2D they are (node, -1) at a start and (-1, node) at an end.

    Returns their number, or -1 if that side would be pinched.
    """
    edges, heights = 0, scratch.heights
    for entry in scratch.piece[:count]:
        face, found = entry >> 1, _side_of(draft, heights, entry, plane)
        for corner in range(draft.faces[face, SIZE] if abs(found) == side else 0):
            a, b = node_at(draft, face, corner), node_at(draft, face, corner + 1)
            if heights[a] == 0 and (heights[b] == 0 or draft.dimension == 2):
                if draft.dimension == 2:
                    a, b = (-1, a) if corner else (a, -1)
                a, b = (b, a) if entry & 1 else (a, b)
                edges = _toggle(scratch.rim, edges, a, b, found > 0 and not plane.convex)
                if edges < 0:
                    return -1
    return edges


@inlined
def _swap(rim: Indices, i: int, j: int) -> None:
    for column in range(2):
        rim[i, column], rim[j, column] = rim[j, column], rim[i, column]


@helper
def _sort_ends(points: Floats, rim: Indices, count: int, normal: Triple) -> bool:
    """Order a 2D rim along the line. Returns whether starts and ends then take turns."""
    along = (-normal[1], normal[0], 0.0)
    for i in range(count):
        for j in range(i + 1, count):
            if dot(edge_vector(points, max(rim[i, 0], rim[i, 1]), max(rim[j, 0], rim[j, 1])), along) < 0:
                _swap(rim, i, j)
        if rim[i, i % 2] < 0:
            return False
    return True


@helper
def _sort_loops(points: Floats, rim: Indices, count: int, normal: Triple) -> int:
    """Order a 3D rim into loops. Returns 0 if it has none, 2 if they touch or one is a hole, and else 1."""
    outcome, start, area = 1, 0, 0.0
    for i in range(count):
        for j in range(i + 1, count):
            if rim[j, 0] == rim[i, 0]:
                return 2
    for i in range(count):
        radial = edge_vector(points, rim[start, 0], rim[i, 0])
        area += dot(cross(radial, edge_vector(points, rim[i, 0], rim[i, 1])), normal)
        if rim[i, 1] == rim[start, 0]:
            outcome, start, area = outcome if area > 0 else 2, i + 1, 0.0
            continue
        for j in range(i + 1, count):
            if rim[j, 0] == rim[i, 1]:
                _swap(rim, i + 1, j)
                break
        else:
            return 0
    return outcome


@inlined
def _turn(points: Floats, a: int, b: int, c: int, normal: Triple) -> float:
    """The sine of the angle from b to c, seen from a. It is 0 if they are nearly in line."""
    sine = dot(cross(unit(edge_vector(points, a, b)), unit(edge_vector(points, a, c))), normal)
    return sine if abs(sine) > 1e-9 else 0.0


@helper
def _is_blocked(points: Floats, rim: Indices, count: int, a: int, b: int, normal: Triple) -> bool:
    """Whether the segment from a to b crosses the rim."""
    for place in range(count):
        c, d = rim[place, 0], rim[place, 1]
        if (
            _turn(points, a, b, c, normal) * _turn(points, a, b, d, normal) < 0
            and _turn(points, c, d, a, normal) * _turn(points, c, d, b, normal) < 0
        ):
            return True
    return False


@helper
def _cap_by_triangles(draft: Draft, rim: Indices, count: int, below: int, above: int, normal: Triple) -> bool:
    """Fill a rim that has holes, since a face can have none. Each edge takes the visible node that sees it widest."""
    points = draft.points
    while count:
        count -= 1
        a, b, apex, least = as_index(rim[count, 0]), as_index(rim[count, 1]), -1, np.inf
        for place in range(count):
            c = as_index(rim[place, 0])
            cosine = dot(unit(edge_vector(points, c, a)), unit(edge_vector(points, c, b)))
            if _turn(points, a, b, c, normal) > 0 and cosine < least:
                blocked = _is_blocked(points, rim, count, a, c, normal)
                if not (blocked or _is_blocked(points, rim, count, b, c, normal)):
                    apex, least = c, cosine
        if apex < 0:
            return False
        entry = new_loop(draft, new_face(draft, below, above), 3)
        draft.loops[entry], draft.loops[entry + 1], draft.loops[entry + 2] = a, b, apex
        count = _toggle(rim, _toggle(rim, count, apex, b, False), a, apex, False)
    return True


@inlined
def _root(labels: Indices, node: int) -> int:
    while labels[node] != node and labels[node] >= 0:
        node = labels[node]
    return node


@helper
def _separate(draft: Draft, scratch: Scratch, cell: int, first_cap: int) -> None:
    """Make a cell of each connected part of this one. One with a cavity stays whole, until a later cut opens that.

    A small part is the tip of a tooth, and may be a sliver. It goes back to the cell beyond its cap.
    """
    piece, labels, volumes = scratch.piece[: gather(draft, scratch, cell)], scratch.labels, scratch.heights
    faces, apex = draft.faces, node_at(draft, piece[0] >> 1, 0)
    for joining in range(2):
        for entry in piece:
            for corner in range(draft.faces[entry >> 1, SIZE]):
                node = node_at(draft, entry >> 1, corner)
                if joining:
                    labels[_root(labels, node)] = _root(labels, node_at(draft, entry >> 1, 0))
                else:
                    labels[node], volumes[node] = node, 0.0
    for entry in piece:
        node = node_at(draft, entry >> 1, 0)
        cone = dot(edge_vector(draft.points, apex, node), area_vector(draft, entry >> 1))
        volumes[_root(labels, node)] += cone * (1 - 2 * (entry & 1))
        if entry >> 1 >= first_cap:
            labels[_root(labels, node)] = -1
    largest = _root(labels, apex)
    for entry in piece:
        root = _root(labels, node_at(draft, entry >> 1, 0))
        if labels[root] >= 0:
            return
        largest = root if volumes[root] > volumes[largest] else largest
    labels[largest] = -2 - cell  # From here on, a root's label gives its cell.
    for entry in piece:
        root = _root(labels, node_at(draft, entry >> 1, 0))
        if labels[root] == -1 and entry >> 1 >= first_cap:
            beyond = faces[entry >> 1, NEIGHBOUR - (entry & 1)]
            labels[root] = -2 - (
                beyond if volumes[root] < _TOOTH * volumes[largest] else new_cell(draft, cell)
            )
    for entry in piece:
        faces[entry >> 1, OWNER + (entry & 1)] = -2 - labels[_root(labels, node_at(draft, entry >> 1, 0))]
    for cap in range(draft.counts[FACES] - 1, first_cap - 1, -1):
        if faces[cap, OWNER] == faces[cap, NEIGHBOUR]:
            draft.counts[FACES] -= 1
            for column in range(faces.shape[1]):
                faces[cap, column] = faces[draft.counts[FACES], column]


@helper
def cut(draft: Draft, scratch: Scratch, cell: int, plane: Plane, reach: float) -> bool:
    """Cut the cell, if it reaches this far on both sides. A cut that would pinch a piece only splits faces."""
    count, heights, rim = gather(draft, scratch, cell), scratch.heights, scratch.rim
    if _set_heights(draft, scratch, count, plane) <= reach:
        return False
    place = 0
    while place < count:
        face = as_index(scratch.piece[place] >> 1)
        if _sides(draft, heights, face, 0, draft.faces[face, SIZE]) < 3:
            place += 1
            continue
        scratch.piece[count] = 2 * draft.counts[FACES] + (scratch.piece[place] & 1)
        count += 1
        if not _cut_face(draft, heights, face, plane):
            return False
        if draft.images.shape[1]:  # The cell may also have the face's partner, or an edge of it.
            count, place = gather(draft, scratch, cell), 0
            _set_heights(draft, scratch, count, plane)

    if not plane.convex and _find_rim(draft, scratch, count, plane, as_index(2)) < 0:
        return False
    edges = _find_rim(draft, scratch, count, plane, as_index(1))
    if draft.dimension == 2:
        outcome = as_index(_sort_ends(draft.points, rim, edges, plane.normal))
    else:
        outcome = _sort_loops(draft.points, rim, edges, plane.normal)
    if edges < 0 or not outcome or (plane.convex and (outcome == 2 or not edges)):
        return False
    first_cap, start = draft.counts[FACES], 0
    if outcome == 2 and not _cap_by_triangles(draft, rim, edges, cell, draft.counts[CELLS], plane.normal):
        draft.counts[FACES] = first_cap
        return False

    above = new_cell(draft, cell)
    for entry in scratch.piece[:count]:
        if abs(_side_of(draft, heights, entry, plane)) == 1:
            draft.faces[entry >> 1, OWNER + (entry & 1)] = above
    for last in range(edges if outcome == 1 else 0):
        if rim[last, 1] == rim[start, 0] or (draft.dimension == 2 and last > start):
            entry = new_loop(draft, new_face(draft, cell, above), last + 1 - start)
            for place in range(start, last + 1):
                draft.loops[entry + place - start] = rim[place, 0] if rim[place, 0] >= 0 else rim[place, 1]
            start = last + 1
    if draft.counts[FACES] > first_cap + 1:
        _separate(draft, scratch, cell, first_cap)
        _separate(draft, scratch, above, first_cap)
    return True

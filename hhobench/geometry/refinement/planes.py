"""Where to cut a cell.

A triangle, quadrilateral, tetrahedron, prism or hexahedron is cut through the midpoints of its edges, into 2^d cells
like itself. It is known by its sides and corners, so it may have hanging nodes, or sides that are a little bent.
Any other cell is halved across its length, again and again, which makes its pieces no thinner than it is.
"""

from typing import NamedTuple

import numpy as np

from hhobench.geometry.refinement.cutting import Plane, Scratch, cut, gather
from hhobench.geometry.refinement.draft import CELLS, FACES, NEXT, SIZE, Draft, area_vector, node_at, unit
from hhobench.runtime.arrays import Floats, Indices, as_index
from hhobench.runtime.jit import helper, inlined, lean_kernel
from hhobench.runtime.triples import (
    ZERO,
    Matrix,
    Triple,
    applied,
    cross,
    dot,
    minus,
    plus_outer,
    plus_scaled,
    product,
    scaled,
    triple,
)

MOST_SIDES = 30
_SAME_SIDE = 0.9  # the least cosine between the normals of one side, in coordinates where the cell is round
# In a convex cell a cut goes through any node that is this near, against half the cell's width. So it continues its
# neighbours' cuts, and leaves no tiny face. In 3D that may warp the cap, as in any mesh of hexahedra.
_LOOSE = 0.2
_DEEP_DENT = 0.4  # of half the cell's thickness
_ATTEMPTS = 8


class Outline(NamedTuple):
    """Work space for the shape of one cell."""

    sides: Floats  # (MOST_SIDES, 3) the outward `area_vector` of the largest face of each side
    nodes: Indices
    corners: Indices  # (8,)
    planes: Floats  # (2 planes, 3) origins and normals
    reaches: Floats  # (planes,) the least distance of a corner


@inlined
def _outward(draft: Draft, entry: int) -> Triple:
    return scaled(area_vector(draft, entry >> 1), 1.0 - 2 * (entry & 1))


@inlined
def _store(vectors: Floats, row: int, vector: Triple) -> None:
    vectors[row, 0], vectors[row, 1], vectors[row, 2] = vector


@helper
def _moments(draft: Draft, piece: Indices) -> tuple[float, Triple, Matrix]:
    """The volume, centroid and covariance of the cell that has these faces, summed over cones from one node."""
    points, d = draft.points, draft.dimension
    apex = triple(points, node_at(draft, piece[0] >> 1, 0))
    volume, first, second = 0.0, ZERO, (ZERO, ZERO, ZERO)
    for entry in piece:
        a = minus(triple(points, node_at(draft, entry >> 1, 0)), apex)
        for corner in range(1, draft.faces[entry >> 1, SIZE] + 2 - d):
            b = minus(triple(points, node_at(draft, entry >> 1, corner)), apex)
            c = minus(triple(points, node_at(draft, entry >> 1, corner + 1)), apex) if d == 3 else ZERO
            cone = (1 - 2 * (entry & 1)) * (dot(cross(a, b), c) / 6 if d == 3 else cross(a, b)[2] / 2)
            summed = plus_scaled(plus_scaled(a, b, 1.0), c, 1.0)
            volume, first = volume + cone, plus_scaled(first, summed, cone)
            second = plus_outer(plus_outer(second, a, a, cone), b, b, cone)
            second = plus_outer(plus_outer(second, c, c, cone), summed, summed, cone)
    shift, weight = scaled(first, 1 / (volume * (d + 1))), 1 / (volume * (d + 1) * (d + 2))
    second = scaled(second[0], weight), scaled(second[1], weight), scaled(second[2], weight)
    return volume, plus_scaled(apex, shift, 1.0), plus_outer(second, shift, shift, -1.0)


@lean_kernel
def measure_cells(
    draft: Draft, offsets: Indices, entries: Indices, volumes: Floats, spreads: Floats, start: int, stop: int
) -> None:
    """Fill ``volumes``, and ``spreads[entry]``: the standard deviation of the cell along that face's normal."""
    for cell in range(start, stop):
        piece = entries[offsets[cell] : offsets[cell + 1]]
        volumes[cell], _, covariance = _moments(draft, piece)
        for entry in piece:
            normal = unit(area_vector(draft, entry >> 1))
            spreads[entry] = np.sqrt(max(dot(normal, applied(covariance, normal)), 0.0))


@helper
def _find_sides(
    draft: Draft, labels: Indices, outline: Outline, piece: Indices, covariance: Matrix
) -> tuple[int, int]:
    """Fill the outline's sides and nodes, and return their numbers. A node's label has a bit for each of its sides."""
    n_sides = n_nodes = 0
    for entry in piece:
        for corner in range(draft.faces[entry >> 1, SIZE]):
            labels[node_at(draft, entry >> 1, corner)] = 0
    for entry in piece:
        normal = _outward(draft, entry)
        stretched, side = applied(covariance, unit(normal)), 0
        stretched = scaled(stretched, 1 / np.sqrt(dot(stretched, unit(normal))))
        while side < n_sides:
            other = triple(outline.sides, side)
            along = dot(other, stretched)
            if side == MOST_SIDES - 1 or (
                along > 0 and along * along > _SAME_SIDE**2 * dot(other, applied(covariance, other))
            ):
                break
            side += 1
        if side == n_sides or dot(normal, normal) > dot(
            triple(outline.sides, side), triple(outline.sides, side)
        ):
            _store(outline.sides, side, normal)
        n_sides = max(n_sides, side + 1)
        for corner in range(draft.faces[entry >> 1, SIZE]):
            node = node_at(draft, entry >> 1, corner)
            if not labels[node]:
                outline.nodes[n_nodes] = node
                n_nodes += 1
            labels[node] |= 1 << side
    return n_sides, n_nodes


@inlined
def _bits(mask: int) -> int:
    count, rest = 0, as_index(mask)
    while rest:
        count, rest = count + 1, rest & (rest - 1)
    return count


@helper
def _midplane(
    points: Floats, labels: Indices, outline: Outline, d: int, n_corners: int, chosen: int, row: int
) -> bool:
    """Store the plane through the midpoints of the edges that leave the corners whose bits are in ``chosen``.

    Returns whether it passes well between those corners and the others.
    """
    corners, base = outline.corners, triple(points, outline.corners[0])
    count, total, p, q, r, s = 0, ZERO, ZERO, ZERO, ZERO, ZERO
    for i in range(n_corners):
        for j in range(n_corners if chosen >> i & 1 else 0):
            if not chosen >> j & 1 and _bits(labels[corners[i]] & labels[corners[j]]) == d - 1:
                middle = plus_scaled(
                    minus(triple(points, corners[i]), base), minus(triple(points, corners[j]), base), 1.0
                )
                count, total, p, q, r, s = count + 1, plus_scaled(total, middle, 0.5), middle, p, q, r
    if not d <= count <= 2 * d - 2:
        return False
    normal = cross(minus(p, q), (0.0, 0.0, 1.0) if d == 2 else minus(r, s if count == 4 else p))
    if count == 4:  # The diagonals have the largest product.
        for other in (cross(minus(p, r), minus(q, s)), cross(minus(p, s), minus(q, r))):
            normal = other if dot(other, other) > dot(normal, normal) else normal
    origin, normal = plus_scaled(base, total, 1 / count), unit(normal)
    least, most = np.inf, -np.inf
    for i in range(n_corners):
        height = dot(minus(triple(points, corners[i]), origin), normal) * (1 - 2 * (chosen >> i & 1))
        least, most = min(least, height), max(most, height)
    _store(outline.planes, 2 * row, origin)
    _store(outline.planes, 2 * row + 1, normal)
    outline.reaches[row] = max(least, -most)
    return 3 * outline.reaches[row] > max(most, -least)


@helper
def _regular_planes(
    points: Floats, labels: Indices, outline: Outline, d: int, n_sides: int, n_nodes: int
) -> int:
    """Store the planes that cut one of the usual shapes into its like, and return their number, or 0 for any other."""
    corners, n_corners, count = outline.corners, 0, 0
    if n_sides > 2 * d:
        return 0
    for node in outline.nodes[:n_nodes]:
        if _bits(labels[node]) >= d:
            if _bits(labels[node]) > d or n_corners == 8:
                return 0
            corners[n_corners] = node
            n_corners += 1
    if n_corners != (n_sides if d == 2 else 2 * n_sides - 4) or n_sides <= d:
        return 0
    for side in range(n_sides):
        chosen = others = 0
        for i in range(n_corners):
            chosen |= (labels[corners[i]] >> side & 1) << i
            others |= labels[corners[i]] * (labels[corners[i]] >> side & 1)
        if ~others & ((1 << side) - 1):  # An earlier side lies opposite, and has the same plane.
            continue
        if not _midplane(points, labels, outline, d, n_corners, chosen, count):
            return 0
        count += 1
    if d == 3 and n_sides == 4:  # An octahedron is left in a tetrahedron. Cutting along its shortest diagonal
        total, shortest, mate = ZERO, np.inf, 0  # keeps the shapes bounded.
        base = triple(points, corners[0])
        for i in range(1, 4):
            total = plus_scaled(total, minus(triple(points, corners[i]), base), 1.0)
        for i in range(1, 4):
            diagonal = plus_scaled(total, minus(triple(points, corners[i]), base), -2.0)
            if dot(diagonal, diagonal) < shortest:
                shortest, mate = dot(diagonal, diagonal), i
        for i in range(1, 4):
            if i != mate:
                count += _midplane(points, labels, outline, d, n_corners, 1 + (1 << i), count)
    return count


@inlined
def _longest_axis(covariance: Matrix) -> Triple:
    power = covariance
    for _ in range(5):
        factor = 1 / (power[0][0] + power[1][1] + power[2][2])
        power = scaled(power[0], factor), scaled(power[1], factor), scaled(power[2], factor)
        power = product(power, power)
    axis = power[0] if power[0][0] >= power[1][1] else power[1]
    return unit(power[2] if power[2][2] > max(power[0][0], power[1][1]) else axis)


@helper
def _is_convex(draft: Draft, piece: Indices, nodes: Indices) -> bool:
    for entry in piece:
        normal, base = _outward(draft, entry), triple(draft.points, node_at(draft, entry >> 1, 0))
        for node in nodes:
            radial = minus(triple(draft.points, node), base)
            height = dot(radial, normal)
            if height > 0 and height**2 > 1e-6 * dot(radial, radial) * dot(normal, normal):
                return False
    return True


@helper
def _grazing(draft: Draft, piece: Indices, origin: Triple, normal: Triple, tolerance: float) -> float:
    """Near 1 if the plane meets a face at a small angle, which would leave a knife's edge, and 0 from 25 degrees."""
    largest = 0.9
    for entry in piece:
        cosine = abs(dot(unit(area_vector(draft, entry >> 1)), normal))
        lowest, highest = np.inf, -np.inf
        for corner in range(draft.faces[entry >> 1, SIZE] if cosine > largest else 0):
            height = dot(minus(triple(draft.points, node_at(draft, entry >> 1, corner)), origin), normal)
            lowest, highest = min(lowest, height), max(highest, height)
        if lowest < tolerance and highest > -tolerance and highest - lowest > tolerance:
            largest = cosine
    return 10 * (largest - 0.9)


@helper
def _halving_plane(
    draft: Draft,
    piece: Indices,
    heights: Floats,
    nodes: Indices,
    sides: Floats,
    centre: Triple,
    covariance: Matrix,
    attempt: int,
) -> tuple[Triple, Triple, float]:
    """The origin and normal of a plane across the cell's length, near its centroid, and the cell's deviation along it.

    A plane that is parallel to a side is preferred, above all if it goes through nodes: that removes a notch, or
    continues a neighbour's cut. One that only just misses a node would leave a tiny edge. Later attempts take other
    planes, which touch no node.
    """
    axis = _longest_axis(covariance)
    longest, best, found = dot(axis, applied(covariance, axis)), -np.inf, (centre, axis, 0.0)
    for side in range(-1, 0 if attempt else len(sides)):
        normal = axis if side < 0 else unit(triple(sides, side))
        variance = dot(normal, applied(covariance, normal))
        merit, deviation = variance / longest + 0.25 * (side >= 0), np.sqrt(variance)
        if variance < 0.45 * longest or merit + 0.2 <= best:
            continue
        for place, node in enumerate(nodes):
            heights[place] = dot(minus(triple(draft.points, node), centre), normal) / deviation
        for place in range(-7, 0 if side < 0 else len(nodes)):
            offset = (
                heights[place]
                if place >= 0
                else 0.1 * (-place // 2) * (1 - 2 * (place & 1)) + 0.037 * attempt
            )
            score = merit - 0.8 * offset * offset
            if abs(offset) > 0.7 or score + 0.2 * (place >= 0) <= best:
                continue
            touched, clearance = 0, 0.15
            for height in heights[: len(nodes)]:
                if place >= 0 and abs(height - offset) < 1e-5:
                    touched += 1
                else:
                    clearance = min(clearance, abs(height - offset))
            score += 0.2 * (touched > 1) - 4 * (0.15 - clearance)
            origin = plus_scaled(centre, normal, offset * deviation)
            if score > best:
                score -= _grazing(draft, piece, origin, normal, 1e-5 * deviation)
            if score > best:
                best, found = score, (origin, normal, deviation)
    return found


@inlined
def _rounding(point: Triple) -> float:
    return 2e-15 * max(abs(point[0]), abs(point[1]), abs(point[2]))


@helper
def _halve(draft: Draft, scratch: Scratch, outline: Outline, cell: int, largest: float) -> None:
    """Halve the cell until its volume is at most ``largest``."""
    attempt = 0
    while attempt < _ATTEMPTS:
        piece = scratch.piece[: gather(draft, scratch, cell)]
        volume, centre, covariance = _moments(draft, piece)
        if not volume > largest:
            return
        n_sides, n_nodes = _find_sides(draft, scratch.labels, outline, piece, covariance)
        nodes = outline.nodes[:n_nodes]
        origin, normal, deviation = _halving_plane(
            draft, piece, scratch.heights, nodes, outline.sides[:n_sides], centre, covariance, attempt
        )
        loose = draft.dimension == 2 and not attempt and _is_convex(draft, piece, nodes)
        tolerance = (1.7 * _LOOSE if loose else 1e-5) * deviation + _rounding(origin)
        attempt = (
            0
            if cut(draft, scratch, cell, Plane(origin, normal, tolerance, loose), tolerance)
            else attempt + 1
        )


@lean_kernel
def cut_cells(
    draft: Draft,
    scratch: Scratch,
    outline: Outline,
    offsets: Indices,
    entries: Indices,
    cells: Indices,
    dents: Floats,
) -> None:
    """Refine these cells, whose faces in the old mesh are ``entries[offsets[cell]:offsets[cell + 1]]``.

    ``dents`` is (cells, 3): the bulge of a curved face into each. A thin cell is not cut along such a face, which the
    cut would meet. A simplex is safe, or else its own sides would meet it.
    """
    d, family = draft.dimension, scratch.family
    for cell in cells:
        family[0], family[1], first_child = 0, draft.counts[FACES], draft.counts[CELLS]
        for entry in entries[offsets[cell] : offsets[cell + 1]]:
            face = entry >> 1
            while face >= 0:
                family[2 + family[0]], face = face, draft.faces[face, NEXT]
                family[0] += 1
        piece = scratch.piece[: gather(draft, scratch, cell)]
        volume, _, covariance = _moments(draft, piece)
        n_sides, n_nodes = _find_sides(draft, scratch.labels, outline, piece, covariance)
        count = _regular_planes(draft.points, scratch.labels, outline, d, n_sides, n_nodes)
        dent, done = triple(dents, cell), count > 0
        for row in range(count):
            origin, normal, reach = (
                triple(outline.planes, 2 * row),
                triple(outline.planes, 2 * row + 1),
                outline.reaches[row],
            )
            if n_sides > d + 1 and abs(dot(dent, normal)) > _DEEP_DENT * reach:
                continue
            plane, before = (
                Plane(origin, normal, _LOOSE * reach + _rounding(origin), True),
                draft.counts[CELLS],
            )
            for child in range(first_child - 1, before):
                cut(draft, scratch, child if child >= first_child else cell, plane, 0.5 * reach)
            done &= draft.counts[CELLS] > before
        if done and draft.counts[CELLS] > first_child:
            continue
        dented = dot(dent, dent) ** 2 > 3 * _DEEP_DENT**2 * dot(dent, applied(covariance, dent))
        child, largest = first_child - 1, 1.45 * volume / 2 ** (d - dented)
        while child < draft.counts[CELLS]:
            _halve(draft, scratch, outline, child if child >= first_child else cell, largest)
            child += 1

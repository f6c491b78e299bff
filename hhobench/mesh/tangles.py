"""Finding cells whose curved faces cross each other, fold over, or turn the cell inside out.

The method integrates over a cell by its faces, so no map of the cell's inside is needed, and none is tested.
"""

import math

import numpy as np

from hhobench.mesh.faceting import sampled
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Flags, Floats, Indices, offsets_of, take_lists
from hhobench.runtime.jit import helper, inlined, lean_kernel
from hhobench.runtime.triples import ZERO, Triple, cross, dot, minus, plus_scaled, scaled, triple

# Facets along each edge, by dimension. Coarse facets can cross where the faces do not, so finer ones must confirm it.
_STEPS = {2: (31, 127), 3: (7, 17, 41)}
_FACETS_AT_ONCE = 2**19
_GROUP = 48  # Consecutive facets lie close together, so one box around this many spares most comparisons.
# A crossing counts from this share of the cell's thickness, and a fold from this share of its face.
_LEAST_DEPTH, _LEAST_FOLD = 1e-6, 1e-3


@inlined
def _triangle(points: Floats, facets: Indices, facet: int) -> tuple[Triple, Triple, Triple]:
    """A segment is given a third corner above its first, so that the same tests serve in 2D."""
    a, b = triple(points, facets[facet, 0]), triple(points, facets[facet, 1])
    if facets.shape[1] == 3:
        return a, b, triple(points, facets[facet, -1])
    return a, b, (a[0], a[1], math.sqrt(dot(minus(b, a), minus(b, a))))


@inlined
def _area_vector(points: Floats, facets: Indices, facet: int) -> Triple:
    a, b, c = _triangle(points, facets, facet)
    return cross(minus(b, a), minus(c, a) if facets.shape[1] == 3 else (0.0, 0.0, 1.0))


@helper
def _pierces(points: Floats, facets: Indices, first: int, second: int, depth: float) -> bool:
    """Whether an edge of the first facet goes through the second, by more than ``depth`` at both ends."""
    ends, (a, b, c) = _triangle(points, facets, first), _triangle(points, facets, second)
    normal = cross(minus(b, a), minus(c, a))
    square = dot(normal, normal)
    for edge in range(3):
        start, end = ends[edge], ends[(edge + 1) % 3]
        above, below = dot(minus(start, a), normal), dot(minus(a, end), normal)
        if above * below > 0 and min(above**2, below**2) > depth**2 * square:
            at = plus_scaled(start, minus(end, start), above / (above + below))
            p, q, r = minus(a, at), minus(b, at), minus(c, at)
            u, v, w = dot(cross(p, q), normal), dot(cross(q, r), normal), dot(cross(r, p), normal)
            # Not at a corner, where a long straight edge passes the small facets beside it.
            if min(u, v, w) > -1e-9 * square and max(u, v, w) < (1 - 1e-4) * square:
                return True
    return False


@helper
def _folds(points: Floats, facets: Indices, start: int, stop: int) -> bool:
    """Whether a face lies in a plane, and covers some of it twice. Out of a plane, it may turn back on itself."""
    total, area, covered = ZERO, 0.0, 0.0
    for facet in range(start, stop):
        total = plus_scaled(total, _area_vector(points, facets, facet), 1.0)
    net = math.sqrt(dot(total, total))
    for facet in range(start, stop):
        vector = _area_vector(points, facets, facet)
        area, covered = area + math.sqrt(dot(vector, vector)), covered + abs(dot(vector, total)) / net
    return covered > (1 - 1e-7) * area and covered > (1 + 2 * _LEAST_FOLD) * net


@inlined
def _overlap(boxes: Floats, row: int, others: Floats, other: int) -> bool:
    apart = False
    for axis in range(3):
        apart |= (boxes[row, axis] > others[other, 3 + axis]) | (others[other, axis] > boxes[row, 3 + axis])
    return not apart


@helper
def _crosses_earlier(
    points: Floats, facets: Indices, facet: int, count: int, depth: float, boxes: Floats, groups: Floats
) -> bool:
    """Add the facet to the ``count`` earlier ones in ``boxes`` and ``groups``, and say whether it crosses one."""
    (a, b, c), (group, place) = _triangle(points, facets, facet), divmod(count, _GROUP)
    for axis in range(3):
        low, high = min(a[axis], b[axis], c[axis]) - depth, max(a[axis], b[axis], c[axis])
        boxes[count, axis], boxes[count, 3 + axis] = low, high
        groups[group, axis] = min(groups[group, axis], low) if place else low
        groups[group, 3 + axis] = max(groups[group, 3 + axis], high) if place else high
    boxes[count, 6] = facet
    for earlier in range(group + 1):
        if not _overlap(groups, earlier, boxes, count):
            continue
        for row in range(earlier * _GROUP, min((earlier + 1) * _GROUP, count)):
            other = int(boxes[row, 6])
            if _overlap(boxes, row, boxes, count) and (
                _pierces(points, facets, facet, other, depth) or _pierces(points, facets, other, facet, depth)
            ):
                return True
    return False


@lean_kernel
def _check(
    points: Floats,
    facets: Indices,
    face_facets: Indices,
    cell_offsets: Indices,
    sides: Indices,
    round_off: float,
    scratch: Floats,
    out: Flags,
) -> None:
    """out[cell] = whether it is tangled.

    ``sides`` is (cell_offsets[-1], 3): a face of the cell, 1 if its normal points outwards or else -1, and whether it
    is curved. ``scratch`` is (2, facets of a cell, 7): the corners of each facet's box and its number, and the boxes
    of their groups.
    """
    boxes, groups = scratch[0], scratch[1]
    for cell in range(len(out)):
        centre, count, out[cell] = ZERO, 0, False
        for face, _, _ in sides[cell_offsets[cell] : cell_offsets[cell + 1]]:
            own, count = facets[face_facets[face] : face_facets[face + 1]], count + 1
            for node in own.flat:
                centre = plus_scaled(centre, triple(points, int(node)), 1 / own.size)
        centre, volume, surface, star_shaped = scaled(centre, 1 / count), 0.0, 0.0, True
        for face, sign, _ in sides[cell_offsets[cell] : cell_offsets[cell + 1]]:
            for facet in range(face_facets[face], face_facets[face + 1]):
                vector = _area_vector(points, facets, facet)
                cone = sign * dot(minus(triple(points, facets[facet, 0]), centre), vector)
                volume, surface = volume + cone, surface + math.sqrt(dot(vector, vector))
                star_shaped &= cone > 0
        if star_shaped:  # Nearly all are, and their faces cannot cross.
            continue
        tangled, count, depth = volume <= 0, 0, _LEAST_DEPTH * volume / surface + round_off
        for face, _, curved in sides[cell_offsets[cell] : cell_offsets[cell + 1]]:
            if curved and facets.shape[1] == 3:
                tangled |= _folds(points, facets, face_facets[face], face_facets[face + 1])
            for facet in range(face_facets[face], face_facets[face + 1]):
                tangled = tangled or _crosses_earlier(points, facets, facet, count, depth, boxes, groups)
                count += 1
        out[cell] = tangled


def signed_measures(mesh: Mesh) -> tuple[Floats, Floats]:
    """Each cell's signed volume and its surface. Every face must have one cell only."""
    d, cells, volumes, areas = (
        mesh.dimension,
        mesh.face_cells[:, 0],
        np.zeros(mesh.n_faces),
        np.zeros(mesh.n_faces),
    )
    origins = np.zeros((mesh.n_cells, d))
    origins[cells] = mesh.points[mesh.face_nodes[mesh.face_offsets[:-1]]]
    steps = _STEPS[d][0]
    for faces in np.array_split(
        np.arange(mesh.n_faces), 1 + mesh.n_faces * steps ** (d - 1) // _FACETS_AT_ONCE
    ):
        points, facets, offsets = sampled(mesh, faces, steps)
        corners = points[facets] - origins[cells[faces].repeat(np.diff(offsets)), None]
        edges = corners[:, 1:] - corners[:, :1]
        vectors = edges[:, 0] if d == 2 else np.cross(edges[:, 0], edges[:, 1]) / 2
        volumes[faces] = np.add.reduceat(np.linalg.det(corners), offsets[:-1]) / math.factorial(d)
        areas[faces] = np.add.reduceat(np.linalg.norm(vectors, axis=1), offsets[:-1])
    volume, area = (np.bincount(cells, each, mesh.n_cells).astype(float) for each in (volumes, areas))
    return volume, area


def tangled_cells(mesh: Mesh, faces: Indices) -> Indices:
    """The tangled ones among the cells of these faces, in ascending order."""
    cells, listed = np.setdiff1d(mesh.face_cells[faces], -1), mesh.face_cells.ravel()
    entries = np.flatnonzero(np.isin(listed, cells))
    entries = entries[listed[entries].argsort(kind="stable")]
    offsets = offsets_of(np.bincount(listed[entries], minlength=mesh.n_cells))
    is_curved = np.isin(np.arange(mesh.n_faces), [] if mesh.curved is None else mesh.curved.faces)
    round_off = 64 * np.spacing(abs(mesh.points).max())

    def tangled_among(chosen: Indices, steps: int) -> Indices:
        cell_offsets, taken = take_lists(offsets, chosen)
        own, second = np.divmod(entries[taken], 2)
        distinct, numbers = np.unique(own, return_inverse=True)
        points, facets, face_facets = sampled(mesh, distinct, steps)
        most = np.add.reduceat(np.diff(face_facets)[numbers], cell_offsets[:-1]).max()
        sides, out = np.column_stack([numbers, 1 - 2 * second, is_curved[own]]), np.empty(len(chosen), bool)
        points = np.pad(points, [(0, 0), (0, 3 - mesh.dimension)])
        _check(points, facets, face_facets, cell_offsets, sides, round_off, np.empty((2, most, 7)), out)
        return chosen[out]

    for steps in _STEPS[mesh.dimension]:
        if len(cells):
            parts = 1 + np.diff(offsets)[cells].sum() * steps ** (mesh.dimension - 1) // _FACETS_AT_ONCE
            cells = np.concatenate(
                [tangled_among(chosen, steps) for chosen in np.array_split(cells, min(parts, len(cells)))]
            )
    return cells

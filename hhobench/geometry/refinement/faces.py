"""Faces that need more than a cut: a warped one keeps its surface, and a curved one its map."""

from itertools import product

import numpy as np

from hhobench.geometry.refinement.draft import (
    FACES,
    NEXT,
    ORIGIN,
    PARTNER,
    SIZE,
    START,
    Draft,
    area_vector,
    edge_vector,
    node_at,
    opening,
    refresh,
    split_face,
    unit,
)
from hhobench.mesh.curved import CurvedFaces, curved_faces, evaluate_map, lattice, shape_functions
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices, as_index, take_lists
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.triples import cross, dot

_LATTICE_ORDER = {
    2: [0, 1],
    3: [0, 1, 2],
    4: [0, 1, 3, 2],
}  # a face's corners, as the nodes of a map of order 1


@lean_kernel
def measure_warps(draft: Draft, faces: Indices, warps: Floats) -> None:
    """How far the nodes of each of these polygons are from one plane."""
    for place, face in enumerate(faces):
        normal, first = unit(area_vector(draft, face)), node_at(draft, face, 0)
        for corner in range(1, draft.faces[face, SIZE]):
            height = dot(edge_vector(draft.points, first, node_at(draft, face, corner)), normal)
            warps[place] = max(warps[place], abs(height))


@lean_kernel
def split_into_facets(draft: Draft, faces: Indices, face_facets: Indices, facets: Indices) -> None:
    """Replace each of these polygons by the triangles that the method takes it to be, which are ears in turn."""
    for face in faces:
        if draft.faces[face, NEXT] < 0:  # Or else it was split with its periodic partner.
            for facet in range(face_facets[face], face_facets[face + 1] - 1):
                split_face(draft, as_index(face), as_index(facets[facet, 0]), as_index(facets[facet, 2]))


@lean_kernel
def refresh_all(draft: Draft) -> None:
    for face in range(draft.counts[FACES]):
        refresh(draft, face)


@lean_kernel
def _split_for_maps(draft: Draft, faces: Indices) -> None:
    """Split these polygons into triangles and convex quadrilaterals, which are the shapes that can be curved.

    Each chord starts at the flattest corner, so that a hanging node makes no sliver.
    """
    first_new = draft.counts[FACES]
    place = 0
    while place < len(faces) + draft.counts[FACES] - first_new:
        face = as_index(faces[place]) if place < len(faces) else first_new + place - len(faces)
        size, normal, flattest, least = (
            as_index(draft.faces[face, SIZE]),
            unit(area_vector(draft, face)),
            0,
            np.inf,
        )
        for corner in range(size):
            here = node_at(draft, face, corner)
            before = unit(edge_vector(draft.points, node_at(draft, face, corner + size - 1), here))
            after = unit(edge_vector(draft.points, here, node_at(draft, face, corner + 1)))
            turn = np.arctan2(dot(cross(before, after), normal), dot(before, after))
            flattest, least = (corner, turn) if turn < least else (flattest, least)
        target, best = -1, -np.inf
        for step in range(2, size - 1 if size > 4 or least < 0.5 else 0):
            other, here = (flattest + step) % size, node_at(draft, face, flattest)
            there = node_at(draft, face, other)
            width = min(
                opening(draft, face, flattest, there, normal), opening(draft, face, other, here, normal)
            )
            target, best = (there, width) if width > best else (target, best)
        if target < 0:
            place += 1
        else:
            split_face(draft, face, node_at(draft, face, flattest), target)


def _corners(draft: Draft, faces: Indices, count: int) -> Indices:
    return draft.loops[draft.faces[faces, START, None] + np.arange(count)]


def straight_nodes(corners: Floats, order: int) -> Floats:
    """The nodes of the maps of straight faces, from their (faces, corners, n) corners."""
    count = corners.shape[1]
    weights = shape_functions(count, 1, lattice(count, order) / order)[0][:, _LATTICE_ORDER[count]]
    return corners[:, :1] + weights @ (corners - corners[:, :1])


def _reference_places(corners: Floats, points: Floats) -> Floats:
    """Where (faces, n, d) points lie in the straight faces with these corners, by the Gauss-Newton method."""
    count = corners.shape[1]
    nodes, targets = (each - corners[:, :1] for each in (corners[:, _LATTICE_ORDER[count]], points))
    places = np.full((*points.shape[:2], min(count - 1, 2)), 0.5)
    for _ in range(8 if count == 4 else 1):
        values, derivatives = shape_functions(count, 1, places)
        tangents = derivatives @ nodes[:, None]
        misfits = tangents @ (targets - values @ nodes)[..., None]
        places = places + np.linalg.solve(tangents @ tangents.swapaxes(-1, -2), misfits)[..., 0]
    return places


def _edge_places(count: int, order: int) -> Indices:
    """(edges, order + 1): the nodes of a map along each edge of a triangle or quadrilateral."""
    number = {tuple(place): i for i, place in enumerate(lattice(count, order))}
    ends = lattice(count, 1)[_LATTICE_ORDER[count]]
    edges = zip(ends, np.roll(ends, -1, axis=0), strict=True)
    return np.array([[number[tuple((order - i) * a + i * b)] for i in range(order + 1)] for a, b in edges])


def _blending(count: int, order: int) -> Floats:
    """(edges, nodes, order + 1): how a face's nodes move when those of one edge do."""
    s, t = (lattice(count, order) / order).T
    if count == 4:
        along, weights = np.array([s, t, 1 - s, 1 - t]), np.array([1 - t, s, t, 1 - s])
    else:
        shares = np.array([1 - s - t, s, t])
        following = np.roll(shares, -1, axis=0)
        along = (1 + following - shares) / 2
        weights = shares * following / np.maximum(along * (1 - along), 1e-9)
    return weights[..., None] * shape_functions(2, order, along[..., None])[0]


def _is_bent(bulges: Floats, corners: Floats) -> Indices:
    """Whether (n, nodes, d) offsets from the straight shapes that have these corners are more than rounding."""
    sizes, magnitudes = np.ptp(corners, axis=1).max(axis=1), abs(corners).max(axis=(1, 2))
    return abs(bulges).max(axis=(1, 2)) > 1e-12 * sizes + 1e-15 * magnitudes


def _edge_keys(a: Indices, b: Indices) -> Indices:
    return (a.astype(np.int64) << 32) + b


def _cap_bulges(
    draft: Draft, order: int, parts: list[tuple[Indices, Floats]]
) -> list[tuple[Indices, Floats]]:
    """The new faces that have an edge of these curved ones, each with offsets that blend those of its edges."""
    keys, bulges = [np.array([np.iinfo(np.int64).max])], [np.zeros((1, order + 1, 3))]
    for faces, offsets in parts:
        count = int(draft.faces[faces[0], SIZE])
        starts = _corners(draft, faces, count)
        ends = np.stack([starts, np.roll(starts, -1, axis=1)], axis=-1).reshape(-1, 2)
        along = offsets[:, _edge_places(count, order)].reshape(len(ends), order + 1, 3)
        bent = _is_bent(along, draft.points[ends])
        keys += [_edge_keys(*ends[bent].T), _edge_keys(*ends[bent, ::-1].T)]
        bulges += [along[bent], along[bent, ::-1]]
    known, first = np.unique(np.concatenate(keys), return_index=True)
    table = np.concatenate(bulges)[first]

    def rows(starts: Indices, ends: Indices) -> Indices:
        """Each edge's row of the table. The last is that of a straight edge."""
        wanted = _edge_keys(starts, ends)
        found = np.searchsorted(known, wanted)
        return np.where(known[found] == wanted, found, -1)

    def touching() -> Indices:
        caps = np.flatnonzero(draft.faces[: draft.counts[FACES], ORIGIN] < 0)
        offsets, nodes = loops_of(draft, caps)
        following = np.roll(nodes, -1)
        following[offsets[1:] - 1] = nodes[offsets[:-1]]
        return caps[np.maximum.reduceat(rows(nodes, following), offsets[:-1]) >= 0] if len(caps) else caps

    _split_for_maps(draft, touching())
    caps, found = touching(), []
    for count in (3, 4):
        faces = caps[draft.faces[caps, SIZE] == count]
        starts = _corners(draft, faces, count)
        along = table[rows(starts, np.roll(starts, -1, axis=1))]
        found.append((faces, np.einsum("eni,feid->fnd", _blending(count, order), along)))
    return found


def loops_of(draft: Draft, faces: Indices) -> tuple[Indices, Indices]:
    """The offsets and the nodes of these faces, as a `Mesh` has them."""
    starts = draft.faces[faces, START].astype(np.int64)
    bounds = np.column_stack([starts, starts + draft.faces[faces, SIZE]]).ravel()
    offsets, entries = take_lists(bounds, 2 * np.arange(len(faces)))
    return offsets, draft.loops[entries]


def follow_curves(draft: Draft, mesh: Mesh, curved: CurvedFaces) -> CurvedFaces | None:
    """Move the new nodes of curved faces onto their maps, and return the maps of the draft's faces.

    The cells were cut as if they were straight. A part of a curved face takes the same part of its map.
    """
    d, order, points = mesh.dimension, curved.order, draft.points[:, : mesh.dimension]
    if d == 3:
        table = draft.faces[: draft.counts[FACES]]
        changed = (table[:, NEXT] >= 0) | (table[:, START] >= len(mesh.face_nodes))
        first = (table[:, PARTNER] < 0) | (table[:, PARTNER] > np.arange(len(table)))
        _split_for_maps(draft, np.flatnonzero(np.isin(table[:, ORIGIN], curved.faces) & changed & first))
    table, parts, moves = draft.faces[: draft.counts[FACES]], [], []
    for (shape, parents, nodes), count in product(curved.by_shape(), (2,) if d == 2 else (3, 4)):
        faces = np.flatnonzero(np.isin(table[:, ORIGIN], parents) & (table[:, SIZE] == count))
        if len(faces):
            origins, corners = table[faces, ORIGIN], _corners(draft, faces, count)
            ends = mesh.points[mesh.face_nodes[mesh.face_offsets[origins, None] + np.arange(shape)]]
            places = straight_nodes(_reference_places(ends, points[corners]), order)
            mapped = evaluate_map(shape, order, nodes[np.searchsorted(parents, origins)], places)[0]
            moved = mapped[:, [0, -1] if d == 2 else _edge_places(count, order)[:, 0]]
            parts.append((faces, mapped - straight_nodes(moved, order)))
            moves.append((corners[corners >= len(mesh.points)], moved[corners >= len(mesh.points)]))
    if d == 3:
        parts += _cap_bulges(draft, order, parts)
    for new, positions in moves:
        points[new] = positions
    groups = []
    for faces, bulges in parts:
        if len(faces):
            ends = points[_corners(draft, faces, int(draft.faces[faces[0], SIZE]))]
            bent = _is_bent(bulges, ends)
            groups.append((faces[bent], (straight_nodes(ends, order) + bulges)[bent]))
    return curved_faces(order, groups)

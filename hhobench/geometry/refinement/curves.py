"""Refining a mesh that has curved faces.

The cells are cut as if they were straight, in the mesh's `Reference`. Each part of a curved face then takes that part
of the face's map, and a new face is curved only if it shares an edge with one.
"""

import zlib
from dataclasses import replace
from itertools import product

import numpy as np

from hhobench.geometry.refinement.draft import (
    FACES,
    HIGH_END,
    LOW_END,
    NODES,
    ORIGIN,
    SIZE,
    START,
    Draft,
    area_vector,
    edge_vector,
    loops_of,
    node_at,
    opening,
    split_face,
    unit,
)
from hhobench.mesh.bulges import straight_nodes
from hhobench.mesh.curved import (
    CurvedFaces,
    curved_faces,
    evaluate_map,
    lattice,
    shape_functions,
    shape_values,
)
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.refined import Reference, RefinedMesh
from hhobench.runtime.arrays import Flags, Floats, Indices, as_index
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.triples import cross, dot

_LATTICE_ORDER = {
    2: [0, 1],
    3: [0, 1, 2],
    4: [0, 1, 3, 2],
}  # a face's corners, as the nodes of a map of order 1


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


def _straight_nodes(corners: Floats, order: int) -> Floats:
    """The nodes of the maps of straight faces, from their (faces, corners, n) corners."""
    count = corners.shape[1]
    weights = shape_values(count, 1, lattice(count, order) / order)[:, _LATTICE_ORDER[count]]
    return straight_nodes(weights, corners)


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
    return weights[..., None] * shape_values(2, order, along[..., None])


def _is_bent(bulges: Floats, corners: Floats) -> Flags:
    """Whether (n, nodes, d) offsets from the straight shapes that have these corners are more than rounding."""
    sizes, magnitudes = np.ptp(corners, axis=1).max(axis=1), abs(corners).max(axis=(1, 2))
    return abs(bulges).max(axis=(1, 2)) > 1e-12 * sizes + 1e-15 * magnitudes


def _edge_keys(a: Indices, b: Indices) -> Indices:
    return (a.astype(np.int64) << 32) + b


def _cap_bulges(
    draft: Draft, order: int, roots: Indices, parts: list[tuple[Indices, Floats]]
) -> list[tuple[Indices, Floats]]:
    """The other faces that have an edge of these curved ones, each with offsets that blend those of its edges."""
    keys = [np.array([np.iinfo(np.int64).max])]
    bulges: list[Floats] = [np.zeros((1, order + 1, 3))]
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
        caps = np.flatnonzero(roots_of(draft, roots) < 0)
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


def roots_of(draft: Draft, roots: Indices) -> Indices:
    """For each face of the draft, its entry of the old faces' ``roots``, or -1."""
    return np.append(roots, -1)[draft.faces[: draft.counts[FACES], ORIGIN]]


@lean_kernel
def _place_between(draft: Draft, first: int, placed: Flags, points: Floats) -> None:
    """Put each new node that is not yet placed at the same share of its edge as in the draft."""
    for node in range(first, len(points)):
        a, b = draft.splits[node, LOW_END], draft.splits[node, HIGH_END]
        whole = edge_vector(draft.points, a, b)
        share = dot(edge_vector(draft.points, a, node), whole) / dot(whole, whole)
        for axis in range(0 if placed[node] else points.shape[1]):
            points[node, axis] = points[a, axis] + share * (points[b, axis] - points[a, axis])


def _corner_places(count: int, order: int) -> Indices:
    return np.array([0, order]) if count == 2 else _edge_places(count, order)[:, 0]


def _checksum(points: Floats, curved: CurvedFaces | None) -> int:
    return zlib.crc32(points.tobytes() + (curved.nodes.tobytes() + curved.faces.tobytes() if curved else b""))


def reference_of(mesh: Mesh) -> Reference | None:
    """None for a straight mesh."""
    if mesh.curved is None:
        return None
    kept = mesh.reference if isinstance(mesh, RefinedMesh) else None
    if kept is not None and kept.checksum == _checksum(mesh.points, mesh.curved):
        return kept
    roots = np.full(mesh.n_faces, -1, np.int32)
    roots[mesh.curved.faces] = mesh.curved.faces
    return Reference(mesh.points, mesh.face_offsets, mesh.face_nodes, roots, mesh.curved, 0)


def straightened(mesh: Mesh, reference: Reference | None) -> Mesh:
    """The mesh that is cut."""
    if reference is None:
        return mesh
    count, (points, offsets, nodes, *_) = len(reference.roots), reference
    tags, links = (
        {name: at[at < count] for name, at in each.items()} for each in (mesh.face_tags, mesh.periodic_links)
    )
    mesh = replace(mesh, face_offsets=offsets, face_nodes=nodes, face_cells=mesh.face_cells[:count])
    return replace(mesh, points=points, face_tags=tags, periodic_links=links, curved=None)


def dents_of(mesh: Mesh) -> Floats:
    """(cells, 3): how far, and along which normal, a curved face bulges into each cell at most."""
    dents, d = np.zeros((mesh.n_cells + 1, 3)), mesh.dimension
    for count, faces, nodes in mesh.curved.by_shape() if mesh.curved else ():
        order = mesh.curved.order  # type: ignore[union-attr]
        straight = _straight_nodes(nodes[:, _corner_places(count, order)], order)
        normals = evaluate_map(count, order, straight, np.full((1, d - 1), 0.5))[1]
        normals /= np.linalg.norm(normals, axis=2, keepdims=True)
        heights = ((nodes - straight) * normals).sum(axis=2)
        for cells, depths in zip(
            mesh.face_cells[faces].T, (-heights.min(axis=1), heights.max(axis=1)), strict=True
        ):
            deeper = np.flatnonzero(depths > np.linalg.norm(dents[cells], axis=1))
            deeper = deeper[depths[deeper].argsort()]
            dents[cells[deeper], :d] = depths[deeper, None] * normals[deeper, 0]
    return dents[:-1]


def follow_curves(
    draft: Draft, old: Reference, old_points: Floats
) -> tuple[Floats, CurvedFaces | None, Reference]:
    """The true places of the draft's nodes, the maps of its faces, and the draft as it was before any were split."""
    d, order = draft.dimension, old.maps.order
    roots: Indices = roots_of(draft, old.roots).astype(np.int32)
    flat = draft.points[: draft.counts[NODES], :d].copy()
    reference = Reference(flat, *loops_of(draft, np.arange(len(roots))), roots, old.maps, 0)
    if d == 3:
        _split_for_maps(draft, np.flatnonzero(roots >= 0))
    roots, points = roots_of(draft, old.roots), np.concatenate([old_points, flat[len(old_points) :]])
    parts: list[tuple[Indices, Floats]] = []
    placed = np.arange(len(points)) < len(old_points)
    for (shape, parents, nodes), count in product(old.maps.by_shape(), (2,) if d == 2 else (3, 4)):
        faces = np.flatnonzero(np.isin(roots, parents) & (draft.faces[: len(roots), SIZE] == count))
        if len(faces):
            maps, corners = nodes[np.searchsorted(parents, roots[faces])], _corners(draft, faces, count)
            places = _reference_places(maps[:, _corner_places(shape, order)], flat[corners])
            weights = shape_values(shape, order, _straight_nodes(places, order))
            mapped = straight_nodes(weights, maps)
            moved, new = mapped[:, _corner_places(count, order)], ~placed[corners]
            parts.append((faces, mapped - _straight_nodes(moved, order)))
            points[corners[new]], placed[corners] = moved[new], True
    _place_between(draft, len(old_points), placed, points)
    if d == 3:
        parts += _cap_bulges(draft, order, old.roots, parts)
    groups: list[tuple[Indices, Floats]] = []
    for alike, bulges in parts:
        if len(alike):
            ends = points[_corners(draft, alike, int(draft.faces[alike[0], SIZE]))]
            bent = _is_bent(bulges, ends)
            groups.append((alike[bent], (_straight_nodes(ends, order) + bulges)[bent]))
    curved = curved_faces(order, groups)
    return points, curved, reference._replace(checksum=_checksum(points, curved))

"""Curved faces as many small straight ones, for checks and pictures."""

from functools import cache

import numpy as np

from hhobench.mesh.bulges import loops_by_shape, node_keys, sides_of, straight_nodes, weights_of
from hhobench.mesh.curved import CurvedFaces, evaluate_map, lattice, shape_values
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.repair.loops import concatenated, dots, edge_keys, loops_of, norms, positions_in
from hhobench.mesh.repair.nodes import with_nodes_inserted
from hhobench.mesh.triangulation import facets_of
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of, take_lists

# In pictures and files, a curve turns by about this angle from one facet to the next, by dimension.
_TURN, _MOST_STEPS = {2: np.radians(2), 3: np.radians(8)}, {2: 32, 3: 8}
_MOST_FACETS = 2_000_000


@cache
def small_facets(corners: int, steps: int) -> Indices:
    """The segments or triangles between the nodes of a `lattice`, oriented as its face is."""
    if corners == 2:
        return np.column_stack([np.arange(steps), np.arange(steps) + 1])
    node = np.full((steps + 1, steps + 1), -1)
    node[*lattice(corners, steps).T] = np.arange(len(lattice(corners, steps)))
    lower, upper = (
        (node[:-1, :-1], node[1:, :-1], node[:-1, 1:]),
        (node[1:, 1:], node[:-1, 1:], node[1:, :-1]),
    )
    triangles = np.vstack([np.stack(each, axis=-1).reshape(-1, 3) for each in (lower, upper)])
    return triangles[triangles.min(axis=1) >= 0]


def places_of(weights: Floats) -> Floats:
    """The reference points that have these (..., corners) weights."""
    return weights[..., 1:] if weights.shape[-1] < 4 else weights[..., [1, 3]] + weights[..., 2:3]


def positions(mesh: Mesh, faces: Indices, loops: Indices, weights: Floats) -> Floats:
    """(faces, places, dimension): points on faces of one shape, straight or curved, given by weights on the corners."""
    found = straight_nodes(weights, mesh.points[loops])
    if (curved := mesh.curved) is not None:
        at = np.searchsorted(curved.faces, faces).clip(max=len(curved.faces) - 1)
        listed = curved.faces[at] == faces
        values = shape_values(loops.shape[1], curved.order, places_of(weights))
        nodes = curved.nodes[curved.offsets[at[listed], None] + np.arange(values.shape[1])]
        found[listed] = straight_nodes(values, nodes)
    return found


def sampled(mesh: Mesh, faces: Indices, steps: int) -> tuple[Floats, Indices, Indices]:
    """Points, the facets between them, and each face's offset among those. The faces ascend."""
    is_curved = np.isin(faces, [] if mesh.curved is None else mesh.curved.faces)
    offsets, entries = take_lists(mesh.face_offsets, faces[~is_curved])
    points, nodes = [mesh.points[mesh.face_nodes[entries]]], np.arange(len(entries), dtype=np.int32)
    straight = Mesh(points[0], offsets, nodes, mesh.face_cells[faces[~is_curved]], mesh.n_cells)
    firsts, triangles = facets_of(straight, straight.points) if len(nodes) else (offsets, nodes)
    facets, owners = [triangles.reshape(-1, mesh.dimension)], [faces[~is_curved][owners_of(firsts)]]
    for chosen, loops in loops_by_shape(mesh, faces[is_curved]):
        weights, pattern = weights_of(loops.shape[1], steps), small_facets(loops.shape[1], steps)
        # Finer at the ends. In 3D that makes slivers, whose normals are not the face's.
        if mesh.dimension == 2:
            weights = np.sin(np.pi / 2 * weights) ** 2
        starts = sum(map(len, points)) + len(weights) * np.arange(len(chosen))
        points.append(positions(mesh, chosen, loops, weights).reshape(-1, mesh.dimension))
        facets.append((starts[:, None, None] + pattern).reshape(-1, mesh.dimension))
        owners.append(chosen.repeat(len(pattern)))
    owner = np.searchsorted(faces, np.concatenate(owners))
    ordered = np.vstack(facets)[owner.argsort(kind="stable")].astype(np.int64)
    return np.vstack(points), ordered, offsets_of(np.bincount(owner))


def _steps(mesh: Mesh, curved: CurvedFaces) -> int:
    """Facets along each curved edge: enough for the face whose normal turns the most."""
    turn = 0.0
    for corners, _, nodes in curved.by_shape():
        normals = evaluate_map(corners, curved.order, nodes, lattice(corners, 4) / 4)[1]
        normals /= norms(normals)[..., None] + 1e-300
        turn = max(turn, np.arccos(dots(normals, normals[:, :1]).clip(-1, 1)).max())
    most = min(_MOST_STEPS[mesh.dimension], (_MOST_FACETS / len(curved.faces)) ** (1 / (mesh.dimension - 1)))
    return int(max(min(np.ceil(turn / _TURN[mesh.dimension]), most), 2))


def faceted(mesh: Mesh) -> Mesh:
    """The same cells and nodes, with each curved face cut into straight ones on further nodes. It has no tags."""
    if mesh.curved is None:
        return mesh
    steps, groups = _steps(mesh, mesh.curved), list(loops_by_shape(mesh, mesh.curved.faces))
    # A node's key is the same from all its faces. The mesh's own nodes come first, and keep their numbers.
    own = node_keys(np.arange(len(mesh.points))[:, None].repeat(2, axis=1), steps)[:, 0]
    keys = np.concatenate([own, *(node_keys(loops, steps).ravel() for _, loops in groups)])
    kept = np.sort(np.unique(keys, return_index=True)[1])
    points, pieces, edges = [mesh.points], [], [np.empty((0, 2), int)]
    for faces, loops in groups:
        corners = loops.shape[1]
        points.append(positions(mesh, faces, loops, weights_of(corners, steps)).reshape(-1, mesh.dimension))
        facets = positions_in(keys[kept], node_keys(loops, steps))[:, small_facets(corners, steps)]
        starts = np.arange(0, facets.size + 1, mesh.dimension)
        pieces.append(loops_of(starts, facets.ravel(), faces.repeat(facets.shape[1])))
        edges += [np.sort(loops[:, side]) for side in sides_of(corners)]
    # The straight faces take the new nodes on their edges, so that the cells stay closed.
    straight = loops_of(mesh.face_offsets, mesh.face_nodes, np.arange(mesh.n_faces)).without(
        mesh.curved.faces
    )
    if mesh.dimension == 3 and len(straight.cells):
        ends = np.unique(np.vstack(edges), axis=0)
        added = positions_in(keys[kept], node_keys(ends, steps)[:, 1:-1]).ravel()
        straight = with_nodes_inserted(straight, edge_keys(*ends.T).repeat(steps - 1), added)
    offsets, nodes, origins, _ = concatenated([straight, *pieces])
    return Mesh(
        np.vstack(points)[kept], offsets, nodes.astype(np.int32), mesh.face_cells[origins], mesh.n_cells
    )

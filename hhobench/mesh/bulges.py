"""Curved faces, put together from how far their edges and their insides bulge.

A face's map is the straight one, plus each edge's bulge blended over the face, plus a bulge of its own that vanishes on
the edges. So all the faces round a curved edge agree on it, and a face that is given only its edges gets a shape.
The blending is that of Szabó and Babuška on a triangle, and Coons's on a quadrilateral.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from hhobench.mesh.curved import CurvedFaces, curved_faces
from hhobench.mesh.elements import grouped
from hhobench.mesh.layouts import lattice_weights, nodes_on
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.repair.loops import Hashes, dots, fan_vectors, norms, positions_in, splitmix64
from hhobench.runtime.arrays import Flags, Floats, Indices

# However many digits the nodes have, a bulge is nothing below this share of its edge, and is real above that.
_NEGLIGIBLE, _REAL = 1e-9, 1e-3


class Bulges(NamedTuple):
    """The bulges of some edges, or of some faces that have the same number of corners."""

    loops: Indices  # (count, corners) nodes of the mesh
    vectors: Floats  # (count, inner nodes of the lattice, dimension)

    def take(self, chosen: Indices | Flags) -> "Bulges":
        return Bulges(self.loops[chosen], self.vectors[chosen])


def weights_of(corners: int, order: int) -> Floats:
    return lattice_weights(corners, order) / order**2


def is_inner(corners: int, order: int) -> Flags:
    return lattice_weights(corners, order).min(axis=1) > 0


def sides_of(corners: int) -> list[list[int]]:
    """The edges of a face in 3D. A segment has none."""
    return [[at, (at + 1) % corners] for at in range(corners if corners > 2 else 0)]


def node_keys(loops: Indices, order: int) -> Hashes:
    """(count, nodes): a hash of each node of the lattice, which is the same from every edge and face that has it."""
    return splitmix64(loops) @ lattice_weights(loops.shape[1], order).T.astype(np.uint64)


def loops_by_shape(mesh: Mesh, faces: Indices) -> Iterator[tuple[Indices, Indices]]:
    """These faces by their number of corners: each group's numbers, and its table of nodes."""
    for corners, members in grouped(np.diff(mesh.face_offsets)[faces]):
        yield faces[members], mesh.face_nodes[mesh.face_offsets[faces[members], None] + np.arange(corners)]


def _bubbles(along: Floats, count: int) -> Floats:
    """(places, count): polynomials that vanish where ``along`` is 0 or 1."""
    return (along * (1 - along))[:, None] * legvander(2 * along - 1, count)[:, :count]


def _modes(known: Floats, at: Floats) -> tuple[Floats, Floats]:
    """As many polynomials as there are ``known`` nodes: their values ``at`` other nodes, for the edges and the inside.

    Both arguments are weights on the corners, and no known node is a corner.
    """
    corners, of_edges = at.shape[1], [at[:, :0]]
    for a, b in sides_of(corners):
        count = int(nodes_on(known, [a, b]).sum())
        if corners == 3:
            across = legvander(at[:, b] - at[:, a], count)[:, :count]
            of_edges.append((at[:, a] * at[:, b])[:, None] * across)
        else:
            of_edges.append((at[:, a] + at[:, b])[:, None] * _bubbles(at[:, b] + at[:, (b + 1) % 4], count))
    count = int((known.min(axis=1) > 1e-9).sum())
    if corners == 2:
        return at[:, :0], _bubbles(at[:, 1], count)
    if corners == 3:
        rows = round(np.sqrt(2 * count + 0.25) - 0.5)
        u, v = (legvander(2 * at[:, axis] - 1, rows) for axis in (1, 2))
        i, j = np.nonzero(np.add.outer(np.arange(rows), np.arange(rows)) < rows)
        return np.hstack(of_edges), at.prod(axis=1)[:, None] * u[:, i] * v[:, j]
    u, v = (_bubbles(at[:, 2] + at[:, other], round(np.sqrt(count))) for other in (1, 3))
    return np.hstack(of_edges), (u[:, :, None] * v[:, None]).reshape(len(at), count)


def bulges_of(
    parts: Sequence[Sequence[int]], layout: Floats, loops: Indices, offsets: Floats, order: int
) -> Iterator[Bulges]:
    """The bulges of these edges and faces of some elements, each part being a list of the elements' corners.

    ``loops`` is (elements, corners), and ``offsets`` (elements, nodes, dimension) from the straight ``layout``.
    """
    for part in map(list, parts):
        on = nodes_on(layout, part) & (layout.max(axis=1) < 1 - 1e-9)
        known = layout[on][:, part]
        inner = _modes(known, weights_of(len(part), order)[is_inner(len(part), order)])[1]
        if inner.size:
            coefficients = np.linalg.inv(np.hstack(_modes(known, known)))[-inner.shape[1] :]
            yield Bulges(loops[:, part], inner @ coefficients @ offsets[:, on])


def looked_up(bulges: Sequence[Bulges], loops: Indices, order: int) -> Floats:
    """(count, nodes, dimension): the bulge at each node of these loops' lattices. The first that is given holds."""
    keys = [node_keys(each.loops, order)[:, is_inner(each.loops.shape[1], order)].ravel() for each in bulges]
    vectors = [each.vectors.reshape(-1, each.vectors.shape[2]) for each in bulges]
    table = np.vstack([*vectors, np.zeros(vectors[0].shape[1])])
    return table[positions_in(np.concatenate(keys), node_keys(loops, order))]


def blended(corners: int, order: int, vectors: Floats) -> Floats:
    """The offsets of faces' nodes from the straight faces, given the bulges that were `looked_up`."""
    weights, inner = weights_of(corners, order), is_inner(corners, order)
    on_edges = ~inner & (weights.max(axis=1) < 1)
    known, offsets = weights[on_edges], vectors.copy()
    if corners > 2:
        blend = _modes(known, weights[inner])[0] @ np.linalg.inv(_modes(known, known)[0])
        offsets[:, inner] += blend @ vectors[:, on_edges]
    return offsets


def straight_nodes(weights: Floats, corners: Floats) -> Floats:
    """Measuring from a corner keeps a constant coordinate exactly constant."""
    return corners[:, :1] + weights @ (corners - corners[:, :1])


def heights(points: Floats, bulges: Bulges) -> Floats:
    """How far each bulge is across its edge or face. Nodes that only slide along it leave it straight."""
    corners = points[bulges.loops] - points[bulges.loops[:, :1]]
    along = corners[:, 1] if corners.shape[1] == 2 else fan_vectors(corners.swapaxes(0, 1)).sum(axis=0)
    unit = (along / np.maximum(norms(along), 1e-300)[:, None])[:, None]
    parallel = dots(bulges.vectors, unit)[..., None] * unit
    return norms(bulges.vectors - parallel if corners.shape[1] == 2 else parallel).max(axis=1, initial=0)


def sizes_of(points: Floats, loops: Indices) -> Floats:
    return norms(np.ptp(points[loops], axis=1))


def tolerances(points: Floats, loops: Indices, rounding: float) -> Floats:
    """The height up to which each edge or face is straight, if `rounding` explains that much."""
    sizes = sizes_of(points, loops)
    return np.clip(rounding, _NEGLIGIBLE * sizes, _REAL * sizes) + 16 * np.spacing(abs(points).max())


def significant(points: Floats, bulges: Sequence[Bulges], rounding: float) -> list[Bulges]:
    """Without the straight edges, and the faces that have no bulge of their own."""
    kept = []
    for each in bulges:
        is_edge = each.loops.shape[1] == 2
        sizes = heights(points, each) if is_edge else norms(each.vectors).max(axis=1, initial=0)
        kept.append(each.take(sizes > tolerances(points, each.loops, rounding)))
    return kept


def faces_at(mesh: Mesh, nodes: Indices, least: int = 1) -> Indices:
    """The faces that have at least so many of these nodes."""
    marked = np.bincount(nodes, minlength=len(mesh.points)) > 0
    return np.flatnonzero(
        np.add.reduceat(marked[mesh.face_nodes], mesh.face_offsets[:-1], dtype=int) >= least
    )


def curved_by(
    mesh: Mesh, order: int, bulges: Sequence[Bulges], rounding: float, surface: Indices
) -> CurvedFaces | None:
    """The faces that these `significant` bulges make curved. No polygon of over four corners may have a curved edge.

    A warped quadrilateral with straight edges counts as curved only if it is among the faces of ``surface``.
    """
    near = faces_at(mesh, np.concatenate([each.loops.ravel() for each in bulges]), 2)
    groups: list[tuple[Indices, Floats]] = []
    for faces, loops in loops_by_shape(mesh, np.union1d(near, surface)):
        if (corners := loops.shape[1]) > 4:
            continue
        vectors, inner, at = looked_up(bulges, loops, order), is_inner(corners, order), mesh.points[loops]
        least = tolerances(mesh.points, loops, rounding)
        curved = vectors[:, ~inner].any(axis=(1, 2))
        curved |= heights(mesh.points, Bulges(loops, vectors[:, inner])) > least
        if corners == 4:
            twists = (at[:, :1] - at[:, 1:2] + at[:, 2:3] - at[:, 3:]) / 4
            curved |= (heights(mesh.points, Bulges(loops, twists)) > least) & np.isin(faces, surface)
        nodes = straight_nodes(weights_of(corners, order), at[curved])
        groups.append((faces[curved], nodes + blended(corners, order, vectors[curved])))
    return curved_faces(order, groups)

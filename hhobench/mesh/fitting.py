"""Fitting some faces of a mesh to surfaces, each given by a function that takes points to it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.bulges import (
    Bulges,
    blended,
    bulges_of,
    curved_by,
    is_inner,
    looked_up,
    loops_by_shape,
    node_keys,
    sides_of,
    significant,
    sizes_of,
    straight_nodes,
    weights_of,
)
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import point_text
from hhobench.mesh.repair.loops import norms
from hhobench.runtime.arrays import Floats, Indices

_MOST_ROUNDS = 500


class Surface(NamedTuple):
    name: str  # for messages
    faces: Indices  # none has over four corners
    project: Callable[[Floats], Floats]  # from (N, d) points to points on the surface


def _moves(surfaces: Sequence[Surface], keys: Indices, at: Floats, owners: Indices, sizes: Floats) -> Floats:
    """The vectors that take points to their surfaces. Points with one key are one node, which must lie on them all.

    ``owners`` has each point's surface, and ``sizes`` the size of its face.
    """
    _, firsts, nodes = np.unique(keys, return_index=True, return_inverse=True)
    moved, members = at[firsts], [np.unique(nodes[owners == number]) for number in range(len(surfaces))]
    shared = np.bincount(np.concatenate(members)) > 1
    active, least = np.ones(len(moved), bool), 1e-12 * sizes[firsts] + 16 * np.spacing(abs(at).max())
    for _ in range(_MOST_ROUNDS):  # Projecting on each in turn converges to where they meet.
        steps = np.zeros(len(moved))
        for surface, own in zip(surfaces, members, strict=True):
            if len(own := own[active[own]]):
                projected = surface.project(moved[own])
                steps[own] += norms(projected - moved[own])
                moved[own] = projected
                if (far := ~(norms(projected - at[firsts[own]]) <= sizes[firsts[own]] / 2)).any():
                    raise InputError(
                        f"{surface.name} does not pass near the faces: from {point_text(at[firsts[own[far][0]]])} "
                        "it is not reached within half a face's size."
                    )
        if not (active := shared & (steps > least)).any():
            break
    for node in np.flatnonzero(active & (steps > 1e-6 * sizes[firsts]))[:1]:
        names = " and ".join(surfaces[number].name for number in np.unique(owners[nodes == node]))
        raise InputError(f"{names} do not meet near {point_text(moved[node])}, where their faces do.")
    return moved[nodes] - at


def _present_bulges(mesh: Mesh, order: int) -> list[Bulges]:
    """Those of the faces that are curved already."""
    found = [Bulges(np.empty((0, 2), int), np.empty((0, order - 1, mesh.dimension)))]
    if mesh.curved is not None:
        for corners, faces, nodes in mesh.curved.by_shape():
            layout, ((_, loops),) = weights_of(corners, mesh.curved.order), loops_by_shape(mesh, faces)
            offsets = nodes - straight_nodes(layout, mesh.points[loops])
            found += bulges_of([*sides_of(corners), range(corners)], layout, loops, offsets, order)
    return found


def fitted(mesh: Mesh, surfaces: Sequence[Surface], order: int) -> Mesh:
    """Move the faces' corners to the surfaces, then the nodes of their edges, and then those inside them.

    Faces that are curved already keep their bulges, so ``order`` must be at least theirs.
    """
    faces = [(at, loops) for at, each in enumerate(surfaces) for _, loops in loops_by_shape(mesh, each.faces)]
    points, bulges = mesh.points.copy(), _present_bulges(mesh, order)

    def moves(
        parts: list[tuple[int, Indices]], keys: Sequence[Indices], at: Sequence[Floats]
    ) -> list[Floats]:
        """The `_moves` of the (loops, nodes, dimension) points of each part."""
        sizes = [
            sizes_of(points, loops).repeat(each.shape[1]) for (_, loops), each in zip(parts, at, strict=True)
        ]
        counts = [len(each) for each in sizes]
        found = _moves(
            surfaces,
            np.concatenate([each.ravel() for each in keys]),
            np.vstack([each.reshape(-1, mesh.dimension) for each in at]),
            np.repeat([owner for owner, _ in parts], counts),
            np.concatenate(sizes),
        )
        return [
            each.reshape(a.shape) for each, a in zip(np.split(found, np.cumsum(counts)), at, strict=False)
        ]

    corners = [loops for _, loops in faces]
    for loops, vectors in zip(
        corners, moves(faces, corners, [points[each] for each in corners]), strict=True
    ):
        points[loops] = mesh.points[loops] + vectors
    edges = [(owner, loops[:, side]) for owner, loops in faces for side in sides_of(loops.shape[1])]
    for parts in (edges, faces):
        if parts := [part for part in parts if is_inner(part[1].shape[1], order).any()]:
            keys, at, present = [], [], []
            for _, loops in parts:
                count, vectors = loops.shape[1], looked_up(bulges, loops, order)
                nodes = straight_nodes(weights_of(count, order), points[loops]) + blended(
                    count, order, vectors
                )
                keys.append(node_keys(loops, order)[:, inner := is_inner(count, order)])
                at.append(nodes[:, inner])
                present.append(vectors[:, inner])
            found = zip(parts, present, moves(parts, keys, at), strict=True)
            bulges = [Bulges(loops, before + move) for (_, loops), before, move in found] + bulges
    # An old bulge must not hold again where a new one is dropped as straight.
    bulges = [
        Bulges(loops, looked_up(bulges, loops, order)[:, is_inner(loops.shape[1], order)])
        for loops, _ in bulges
    ]
    surface = np.concatenate([each.faces for each in [*surfaces, mesh.curved] if each is not None])
    mesh = replace(mesh, points=points)
    return replace(mesh, curved=curved_by(mesh, order, significant(points, bulges, 0), 0, surface))

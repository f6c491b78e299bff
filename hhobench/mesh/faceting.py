"""Curved faces as many small straight ones, for checks and pictures."""

from functools import cache

import numpy as np

from hhobench.mesh.bulges import loops_by_shape, straight_nodes, weights_of
from hhobench.mesh.curved import lattice, shape_functions
from hhobench.mesh.layouts import square_weights
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices, offsets_of


@cache
def small_facets(corners: int, steps: int) -> Indices:
    """The segments or triangles between the nodes of a `lattice`, oriented as its face is."""
    if corners == 2:
        return np.arange(steps)[:, None] + [0, 1]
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
        values = shape_functions(loops.shape[1], curved.order, places_of(weights))[0]
        nodes = curved.nodes[curved.offsets[at[listed], None] + np.arange(values.shape[1])]
        found[listed] = straight_nodes(values, nodes)
    return found


def sampled(mesh: Mesh, faces: Indices, steps: int) -> tuple[Floats, Indices, Indices]:
    """Points, the facets between them, and each face's offset among those. They are finest at the faces' edges."""
    points, facets, owners, count = [], [], [], 0
    for chosen, loops in loops_by_shape(mesh, faces):
        if (corners := loops.shape[1]) > 4:
            at, pattern = mesh.points[loops], np.arange(1, corners - 1)[:, None] * [0, 1, 1] + [0, 0, 1]
        else:
            weights = weights_of(corners, steps)
            if corners == 4:
                weights = square_weights(np.sin(np.pi / 2 * places_of(weights)) ** 2)
            else:
                weights = np.sin(np.pi / 2 * weights) ** 2
            at = positions(mesh, chosen, loops, weights / weights.sum(axis=1, keepdims=True))
            pattern = small_facets(corners, steps)
        points.append(at.reshape(-1, mesh.dimension))
        firsts = count + at.shape[1] * np.arange(len(chosen))
        facets.append((firsts[:, None, None] + pattern).reshape(-1, mesh.dimension))
        owners.append(np.searchsorted(faces, chosen).repeat(len(pattern)))
        count += len(points[-1])
    owner = np.concatenate(owners)
    return np.vstack(points), np.vstack(facets)[owner.argsort(kind="stable")], offsets_of(np.bincount(owner))

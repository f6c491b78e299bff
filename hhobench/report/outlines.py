"""Polygons from a 2D mesh, which knows only its edges."""

import numpy as np

from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Flags, Indices
from hhobench.runtime.jit import lean_kernel


@lean_kernel
def _walk(
    groups: Indices, tails: Indices, following: Indices, seen: Flags, nodes: Indices, ends: Indices
) -> None:
    size, home = 0, 0
    for first in range(len(groups)):
        opens = first == 0 or groups[first] != groups[first - 1]
        if opens:
            home = tails[first]
        if seen[first]:
            continue
        if not opens:
            nodes[size] = home
            size += 1
        edge = first
        while not seen[edge]:
            seen[edge], nodes[size] = True, tails[edge]
            edge, size = following[edge], size + 1
        if not opens:
            nodes[size] = tails[first]
            size += 1
        ends[groups[first]] = size


def outlines(mesh: Mesh, labels: Indices) -> tuple[Indices, Indices]:
    """The offsets and nodes of an anticlockwise loop round each group of cells, numbered from 0.

    A hole, or a further piece, is joined to the loop by a bridge that is walked both ways.
    """
    sides = np.append(labels, -1)[mesh.face_cells]
    faces, columns = np.nonzero((sides >= 0) & (sides != sides[:, ::-1]))
    groups = sides[faces, columns].astype(np.int64)
    tails, heads = (mesh.face_nodes[2 * faces + end].astype(np.int64) for end in (columns, 1 - columns))
    order = np.argsort(groups * len(mesh.points) + tails, kind="stable")
    groups, tails, heads = groups[order], tails[order], heads[order]
    # As many edges of a group reach a node as leave it, so sorting pairs them.
    following = np.empty(len(order), np.int64)
    following[np.argsort(groups * len(mesh.points) + heads, kind="stable")] = np.arange(len(order))
    nodes, offsets = np.empty(2 * len(order), np.int64), np.zeros(labels.max() + 2, np.int64)
    _walk(groups, tails, following, np.zeros(len(order), bool), nodes, offsets[1:])
    return offsets, nodes[: offsets[-1]]


def next_in_loop(offsets: Indices) -> Indices:
    """For each entry of a list of loops, the position of the one after it."""
    following = np.arange(1, offsets[-1] + 1)
    following[offsets[1:] - 1] = offsets[:-1]
    return following

"""A mesh that is being refined, and the edits that keep it valid: splitting an edge, and splitting a face.

An edit to a periodic face is repeated on its partner. When an array is full, an edit raises `DraftFull`.
"""

from typing import NamedTuple

import numpy as np

from hhobench.runtime.arrays import Floats, Indices, as_index, take_lists
from hhobench.runtime.jit import helper, inlined, lean_kernel
from hhobench.runtime.triples import ZERO, Triple, cross, dot, minus, plus_scaled, scaled, triple

NODES, FACES, ENTRIES, CELLS = range(4)  # of `Draft.counts`
# The columns of `Draft.faces`. OWNER and the next are `Mesh.face_cells`. ORIGIN is the face of the old mesh that this
# is a part of, or -1, and NEXT is its next part. SHIFT is the column of `Draft.images` that leads to the PARTNER.
START, SIZE, OWNER, NEIGHBOUR, ORIGIN, NEXT, PARTNER, SHIFT = range(8)
# The columns of `Draft.splits`. The nodes that split the edges from a node to lower ones form a chain.
FIRST_SPLIT, NEXT_SPLIT, LOW_END, HIGH_END = range(4)


class DraftFull(Exception):
    """The work must start again with larger arrays."""


class Draft(NamedTuple):
    """Arrays with room to grow. In 3D a face's loop lacks the nodes that were added to its edges, until `refresh`."""

    dimension: int
    counts: Indices  # (4,) how much of each array is in use
    points: Floats  # (nodes, 3)
    splits: Indices  # (nodes, 4)
    images: Indices  # (nodes, shifts) the node at the other end of each periodic shift, or -1
    faces: Indices  # (faces, 8)
    loops: Indices  # the nodes of the faces
    parents: Indices  # (cells,) the cell of the old mesh that each lies in


@inlined
def _allocate(counts: Indices, kind: int, amount: int, capacity: int) -> int:
    first = counts[kind]
    if first + amount > capacity:
        raise DraftFull
    counts[kind] += amount
    return first


@inlined
def new_loop(draft: Draft, face: int, size: int) -> int:
    """Give the face room for another loop, and return where it starts."""
    start = _allocate(draft.counts, ENTRIES, size, len(draft.loops))
    draft.faces[face, START], draft.faces[face, SIZE] = start, size
    return start


@inlined
def new_face(draft: Draft, owner: int, neighbour: int) -> int:
    face = _allocate(draft.counts, FACES, 1, len(draft.faces))
    for column in range(ORIGIN, SHIFT + 1):
        draft.faces[face, column] = -1
    draft.faces[face, OWNER], draft.faces[face, NEIGHBOUR] = owner, neighbour
    return face


@inlined
def new_cell(draft: Draft, sibling: int) -> int:
    cell = _allocate(draft.counts, CELLS, 1, len(draft.parents))
    draft.parents[cell] = draft.parents[sibling]
    return cell


@inlined
def node_at(draft: Draft, face: int, corner: int) -> int:
    """A node of the face's loop. ``corner`` may go round once more."""
    size = draft.faces[face, SIZE]
    return as_index(draft.loops[draft.faces[face, START] + (corner if corner < size else corner - size)])


@inlined
def edge_vector(points: Floats, a: int, b: int) -> Triple:
    return minus(triple(points, b), triple(points, a))


@inlined
def unit(vector: Triple) -> Triple:
    return scaled(vector, 1 / np.sqrt(dot(vector, vector)))


@inlined
def area_vector(draft: Draft, face: int) -> Triple:
    """The integral of the face's normal."""
    first = node_at(draft, face, 0)
    total, previous = ZERO, edge_vector(draft.points, first, node_at(draft, face, 1))
    for corner in range(2, draft.faces[face, SIZE]):
        radial = edge_vector(draft.points, first, node_at(draft, face, corner))
        total, previous = plus_scaled(total, cross(previous, radial), 0.5), radial
    return total if draft.dimension == 3 else (previous[1], -previous[0], 0.0)


@inlined
def _splitting(splits: Indices, a: int, b: int) -> int:
    """The node that splits this edge, or -1."""
    node = splits[max(a, b), FIRST_SPLIT]
    while node >= 0 and splits[node, LOW_END] != min(a, b):
        node = splits[node, NEXT_SPLIT]
    return as_index(node)


@inlined
def _node_between(draft: Draft, a: int, b: int, step: Triple) -> int:
    """The node that splits this edge. If there is none, it is made at ``step`` from a."""
    splits, high = draft.splits, max(a, b)
    node = _splitting(splits, a, b)
    if node < 0:
        node = _allocate(draft.counts, NODES, 1, len(splits))
        for axis in range(3):
            draft.points[node, axis] = draft.points[a, axis] + step[axis]
        splits[node, FIRST_SPLIT], splits[node, NEXT_SPLIT] = -1, splits[high, FIRST_SPLIT]
        splits[node, LOW_END], splits[node, HIGH_END], splits[high, FIRST_SPLIT] = min(a, b), high, node
        for shift in range(draft.images.shape[1]):
            draft.images[node, shift] = -1
    return node


@helper
def split_edge(draft: Draft, a: int, b: int, fraction: float) -> int:
    """The node that splits this edge. A new one lies at this fraction of the way from a to b."""
    node, images = draft.counts[NODES], draft.images
    middle = _node_between(draft, a, b, scaled(edge_vector(draft.points, a, b), fraction))
    while node < draft.counts[NODES]:  # An image may have images of its own.
        low, high = draft.splits[node, LOW_END], draft.splits[node, HIGH_END]
        for shift in range(images.shape[1]):
            if min(images[low, shift], images[high, shift]) >= 0:
                ends = as_index(images[low, shift]), as_index(images[high, shift])
                share = _length(draft.points, low, node) / _length(draft.points, low, high)
                step = scaled(edge_vector(draft.points, ends[0], ends[1]), share)
                images[node, shift] = _node_between(draft, ends[0], ends[1], step)
        node += 1
    return middle


@inlined
def _length(points: Floats, a: int, b: int) -> float:
    return np.sqrt(dot(edge_vector(points, a, b), edge_vector(points, a, b)))


@helper
def refresh(draft: Draft, face: int) -> None:
    """Put the nodes that split a polygon's edges into its loop."""
    while draft.dimension == 3:
        start, size, added = draft.faces[face, START], draft.faces[face, SIZE], 0
        for corner in range(size):
            added += (
                _splitting(draft.splits, node_at(draft, face, corner), node_at(draft, face, corner + 1)) >= 0
            )
        if not added:
            return
        entry = new_loop(draft, face, size + added)
        for corner in range(size):
            a, b = draft.loops[start + corner], draft.loops[start + (corner + 1) % size]
            draft.loops[entry], middle = a, _splitting(draft.splits, as_index(a), as_index(b))
            entry += 1
            if middle >= 0:
                draft.loops[entry] = middle
                entry += 1


@lean_kernel
def refresh_all(draft: Draft) -> None:
    for face in range(draft.counts[FACES]):
        refresh(draft, face)


def loops_of(draft: Draft, faces: Indices) -> tuple[Indices, Indices]:
    """The offsets and the nodes of these faces, as a `Mesh` has them."""
    starts = draft.faces[faces, START].astype(np.int64)
    bounds = np.column_stack([starts, starts + draft.faces[faces, SIZE]]).ravel()
    offsets, entries = take_lists(bounds, 2 * np.arange(len(faces)))
    return offsets, draft.loops[entries]


@helper
def _part_of(draft: Draft, face: int, first: int, last: int) -> int:
    """Make a new face of the nodes from ``first`` to ``last``, and leave the rest to this one."""
    faces, loops = draft.faces, draft.loops
    refresh(draft, face)
    part = new_face(draft, faces[face, OWNER], faces[face, NEIGHBOUR])
    for column in range(ORIGIN, SHIFT + 1):
        faces[part, column] = faces[face, column]
    faces[face, NEXT] = part
    start, size = as_index(faces[face, START]), as_index(faces[face, SIZE])
    if draft.dimension == 2:
        entry = new_loop(draft, part, 2)
        loops[entry], loops[entry + 1] = first, last
        if loops[start] == first:
            loops[start] = last
        else:
            loops[start + 1] = first
        return part
    begin = end = 0
    for corner in range(size):
        begin += corner * (loops[start + corner] == first)
        end += corner * (loops[start + corner] == last)
    for each in (part, face):
        entry = new_loop(draft, each, (end - begin) % size + 1)
        for corner in range(faces[each, SIZE]):
            loops[entry + corner] = loops[start + (begin + corner) % size]
        begin, end = end, begin
    return part


@inlined
def split_face(draft: Draft, face: int, first: int, last: int) -> None:
    """Cut off the part of a face from the node ``first`` to the node ``last``.

    In 3D they are the ends of a chord. In 2D one is an end of the face, and the other is from `split_edge`.
    """
    part, partner = _part_of(draft, face, first, last), as_index(draft.faces[face, PARTNER])
    if partner >= 0:  # Its loop runs the other way.
        images = draft.images[:, draft.faces[face, SHIFT]]
        image = _part_of(draft, partner, as_index(images[last]), as_index(images[first]))
        draft.faces[part, PARTNER], draft.faces[image, PARTNER] = image, part


@inlined
def opening(draft: Draft, face: int, corner: int, target: int, normal: Triple) -> float:
    """How far the direction from a polygon's corner to a node points inside: a sine, which is negative outside."""
    points, here = draft.points, node_at(draft, face, corner)
    ahead = unit(edge_vector(points, here, node_at(draft, face, corner + 1)))
    behind = unit(edge_vector(points, here, node_at(draft, face, corner + draft.faces[face, SIZE] - 1)))
    chord = unit(edge_vector(points, here, target))
    left, right = dot(cross(ahead, chord), normal), dot(cross(chord, behind), normal)
    return min(left, right) if dot(cross(ahead, behind), normal) >= 0 else max(left, right)

"""Curved faces: each is the image of a reference segment, triangle or square under a polynomial map.

A shape is named by its number of corners: 2, 3 or 4. In the order of a face's nodes, the reference corners are
0 and 1; (0, 0), (1, 0) and (0, 1); and (0, 0), (1, 0), (1, 1) and (0, 1).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

from hhobench.runtime.arrays import Floats, Indices

# Among the repairs of a mesh that must not be straightened.
NEEDS_CURVES = (
    "The cells are valid only with their curves: by their corners alone, some would be inverted or twisted."
)


@cache
def lattice(corners: int, order: int) -> Indices:
    """(nodes, 1 or 2): the reference points of a map's nodes, times ``order``. The first coordinate runs fastest."""
    steps = range(order + 1)
    if corners == 2:
        return np.array([[i] for i in steps])
    return np.array([[i, j] for j in steps for i in steps if corners == 4 or i + j <= order])


@cache
def _factor(index: int, order: int, ends: int) -> Polynomial:
    """The polynomial that is 1 at index / order, and 0 at i / order for each other i below ``ends``."""
    factor = Polynomial([1.0], domain=[0, 1])
    for root in set(range(ends)) - {index}:
        factor *= Polynomial([order / 2 - root, order / 2], domain=[0, 1]) / (index - root)
    return factor


def _factors(corners: int, order: int, places: Floats, derivative: int = 0) -> Floats:
    """(..., coordinates, nodes): the factors of the Lagrange functions, or their derivatives."""
    indices = lattice(corners, order)
    if corners == 3:  # Each function is a product over the three barycentric coordinates.
        indices = np.column_stack([indices, order - indices.sum(axis=1)])
        places = np.concatenate([places, 1 - places.sum(axis=-1, keepdims=True)], axis=-1)
    factors = [_factor(index, order, index if corners == 3 else order + 1) for index in range(order + 1)]
    values = np.stack([factor.deriv(derivative)(places) for factor in factors], axis=-1)
    return values[..., np.arange(indices.shape[1])[:, None], indices.T]


def shape_values(corners: int, order: int, places: Floats) -> Floats:
    """(..., nodes): the Lagrange basis at (..., 1 or 2) reference points."""
    return _factors(corners, order, places).prod(axis=-2)


def shape_functions(corners: int, order: int, places: Floats) -> tuple[Floats, Floats]:
    """The `shape_values`, and their derivatives, (..., 1 or 2, nodes)."""
    values, rates = _factors(corners, order, places), _factors(corners, order, places, derivative=1)
    slopes = np.vstack([np.eye(2), [-1, -1]]) if corners == 3 else np.eye(places.shape[-1])
    axes = np.arange(len(slopes))[:, None]
    partials = [np.where(axes == axis, rates, values).prod(axis=-2) for axis in axes]
    return values.prod(axis=-2), slopes.T @ np.stack(partials, axis=-2)


def evaluate_map(corners: int, order: int, nodes: Floats, places: Floats) -> tuple[Floats, Floats]:
    """The positions and normals, each (faces, points, dimension), of faces with (faces, nodes, dimension) ``nodes``.

    ``places`` are reference points: (points, 1 or 2), or (faces, points, 1 or 2) if they differ by face. A normal
    points out of the face's first cell, and its length is the ratio of the face's measure to the reference one.
    """
    values, derivatives = shape_functions(corners, order, places)
    # Measuring from a node keeps the digits of a small face that is far from the origin.
    origins = nodes[:, :1]
    tangents = [derivatives[..., axis, :] @ (nodes - origins) for axis in range(places.shape[-1])]
    normals = tangents[0][..., 1::-1] * [1, -1] if corners == 2 else np.cross(tangents[0], tangents[1])
    return origins + values @ (nodes - origins), normals


@dataclass(frozen=True, eq=False)
class CurvedFaces:
    """The faces of a mesh that are not straight, with the nodes of their maps.

    Face ``faces[i]`` has the nodes ``nodes[offsets[i]:offsets[i + 1]]``, corners included, in the order of `lattice`.
    Faces must agree on the edges that they share, so in 3D every face with a curved edge is listed.
    """

    order: int  # of every map, 2 or more
    faces: Indices  # (curved,) int32, ascending
    offsets: Indices  # (curved + 1,) int64
    nodes: Floats  # (offsets[-1], dimension)

    def by_shape(self) -> Iterator[tuple[int, Indices, Floats]]:
        """For each shape that occurs: its number of corners, its faces, and their (faces, nodes, dimension) nodes."""
        for corners in (2,) if self.nodes.shape[1] == 2 else (3, 4):
            count = len(lattice(corners, self.order))
            chosen = np.flatnonzero(np.diff(self.offsets) == count)
            if len(chosen):
                yield corners, self.faces[chosen], self.nodes[self.offsets[chosen, None] + np.arange(count)]


def curved_faces(order: int, groups: list[tuple[Indices, Floats]]) -> CurvedFaces | None:
    """Gather groups of faces, each with its (faces, nodes, dimension) nodes. With no face at all, it is None."""
    if not any(len(faces) for faces, _ in groups):
        return None
    faces = np.concatenate([faces for faces, _ in groups])
    counts = np.concatenate([np.full(len(nodes), nodes.shape[1]) for _, nodes in groups])
    nodes = np.concatenate([nodes.reshape(-1, nodes.shape[2]) for _, nodes in groups])
    ascending = np.argsort(faces)
    return CurvedFaces(
        order=order,
        faces=faces[ascending].astype(np.int32),
        offsets=np.append(0, np.cumsum(counts[ascending])),
        nodes=nodes[np.argsort(np.repeat(faces, counts), kind="stable")],
    )

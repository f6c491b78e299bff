"""One rank's piece of a structured family, generated without the rest of the mesh."""

from dataclasses import replace

import numpy as np

from hhobench.mesh.generators.parsing import Family
from hhobench.mesh.generators.structured import SIDES, grid_axes, tensor_grid, voronoi
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.pieces import cut_out
from hhobench.runtime.arrays import Floats, Indices

_GRIDS = ("cartesian2d", "cartesian3d", "graded2d", "graded3d", "box")
_MOST_IMBALANCE = 0.02  # that is accepted for a cut at a multiple of a larger power of two


def _axes(family: Family) -> list[Floats]:
    """The edges of the cells along each axis. A Voronoi mesh has a cell for each node of a grid."""
    return [np.linspace(0, 1, family.size + 2)] * 2 if family.name == "voronoi" else grid_axes(family)


def _boxes(axes: list[Floats], low: Indices, high: Indices, count: int) -> list[tuple[Indices, Indices]]:
    """The first and last indices of ``count`` boxes, by recursive bisection. A box may come out empty."""
    if count == 1:
        return [(low, high)]
    sides, share = high - low, (count // 2) / count
    # Cutting across the longest side parts the fewest cells, and no stack of thin ones.
    lengths = [
        (edges[b] - edges[a]) * (b - a >= count or b - a == sides.max())
        for edges, a, b in zip(axes, low, high, strict=True)
    ]
    axis = int(np.argmax(np.round(lengths / np.maximum(max(lengths), 1e-300), 6)))
    # Agglomerates are then the same blocks as on one rank.
    cuts = [round(share * sides[axis] / 2**bits) * 2**bits for bits in range(8)]
    near = [cut for cut in cuts if abs(cut - share * sides[axis]) <= _MOST_IMBALANCE * share * sides[axis]]
    step = (np.arange(len(axes)) == axis) * (near or cuts[:1])[-1]
    return _boxes(axes, low, np.where(np.arange(len(axes)) == axis, low + step, high), count // 2) + _boxes(
        axes, low + step, high, count - count // 2
    )


def _all_boxes(family: Family, ranks: int) -> Indices:
    """(ranks, 2, d)."""
    axes = _axes(family)
    return np.array(_boxes(axes, np.zeros(len(axes), int), np.array([len(each) - 1 for each in axes]), ranks))


def is_made_in_pieces(family: Family, ranks: int) -> bool:
    """Whether it is structured, and large enough for each rank to get a box of two cells a side."""
    return family.name in (*_GRIDS, "voronoi") and bool(np.diff(_all_boxes(family, ranks), axis=1).min() >= 2)


def family_piece(family: Family, rank: int, ranks: int) -> Mesh:
    """It has the cells, the nodes and the tags that the whole mesh has there."""
    axes, boxes = _axes(family), _all_boxes(family, ranks)
    shape = np.array([len(each) - 1 for each in axes])
    low, high = np.maximum(boxes[rank, 0] - 1, 0), np.minimum(boxes[rank, 1] + 1, shape)
    if family.name == "voronoi":
        mesh = voronoi(family.size, list(zip(low.tolist(), (high - 1).tolist(), strict=True)))
    else:
        mesh = tensor_grid(
            family.name, *(each[a : b + 1] for each, a, b in zip(axes, low, high, strict=True))
        )
    owners = np.empty(high - low, np.int32)
    for other in np.flatnonzero(((boxes[:, 0] < high) & (boxes[:, 1] > low)).all(axis=1)):
        owners[tuple(map(slice, *np.maximum(boxes[other] - low, 0)))] = other
    numbers = np.ravel_multi_index(np.ix_(*map(range, low, high)), tuple(shape), order="F")
    is_outer = np.column_stack([low == 0, high == shape]).ravel()
    tags = {
        side: mesh.face_tags[side][: None if outer else 0]
        for side, outer in zip(SIDES, is_outer, strict=False)
    }
    box = np.array([(each[0], each[-1]) for each in axes]).T
    whole = int(shape.prod()), box, np.zeros(len(axes))
    return cut_out(replace(mesh, face_tags=tags), owners.ravel("F"), rank, numbers.ravel("F"), whole)

"""One rank's piece of a family, generated without the rest of the mesh."""

from dataclasses import replace
from functools import lru_cache
from itertools import count

import numpy as np

from hhobench.mesh.generators.parsing import Family
from hhobench.mesh.generators.random_tetrahedra import Tetrahedra, tetrahedra_between
from hhobench.mesh.generators.random_voronoi import cells_of_sites, sites_around
from hhobench.mesh.generators.structured import SIDES, grid_axes, tensor_grid, voronoi
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.pieces import cut_out
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import anywhere, total

_GRIDS = ("cartesian2d", "cartesian3d", "graded2d", "graded3d", "box")
_OF_SITES = ("random-voronoi2d", "random-voronoi3d")
_STEPS = 2**14  # of the grid on which their boxes end
_FEWEST_SITES = 100  # for each rank
_MOST_IMBALANCE = 0.02  # that is accepted for a cut at a multiple of a larger power of two


def _axes(family: Family) -> list[Floats]:
    """The edges of the cells along each axis. A Voronoi mesh has a cell for each node of a grid."""
    if family.name in _GRIDS:
        return grid_axes(family)
    steps = _STEPS if family.name in _OF_SITES else family.size + (family.name == "voronoi")
    return [np.linspace(0, 1, steps + 1)] * family.dimension


def _boxes(axes: list[Floats], box: list[tuple[int, int]], count: int) -> list[list[tuple[int, int]]]:
    """``count`` boxes, each with its ends along the axes, by recursive bisection. A box may come out empty."""
    if count == 1:
        return [box]
    sides = [high - low for low, high in box]
    # Cutting across the longest side parts the fewest cells, and no stack of thin ones.
    lengths = [
        float(edges[high] - edges[low]) * (high - low >= min(count, max(sides)))
        for edges, (low, high) in zip(axes, box, strict=True)
    ]
    axis = next(axis for axis, length in enumerate(lengths) if length >= (1 - 1e-6) * max(lengths))
    (low, high), share = box[axis], sides[axis] * (count // 2) / count
    # Agglomerates are then the same blocks as on one rank.
    cuts = [round(share / 2**bits) * 2**bits for bits in range(8)]
    middle = low + ([cut for cut in cuts if abs(cut - share) <= _MOST_IMBALANCE * share] or cuts[:1])[-1]
    below, above = ([*box[:axis], ends, *box[axis + 1 :]] for ends in ((low, middle), (middle, high)))
    return _boxes(axes, below, count // 2) + _boxes(axes, above, count - count // 2)


@lru_cache(1)
def _all_boxes(family: Family, ranks: int) -> Indices:
    """(ranks, 2, d)."""
    axes = _axes(family)
    return np.array(_boxes(axes, [(0, len(each) - 1) for each in axes], ranks)).transpose(0, 2, 1)


def is_made_in_pieces(family: Family, ranks: int) -> bool:
    """Whether it fills a box, and is large enough for each rank to get two cells a side."""
    if family.name in _OF_SITES:
        return family.size >= _FEWEST_SITES * ranks
    names = *_GRIDS, "voronoi", "random-tetrahedra"
    return family.name in names and bool(np.diff(_all_boxes(family, ranks), axis=1).min() >= 2)


def _owners(boxes: Indices, places: Indices) -> Indices:
    """The box of each of these (cells, d) places."""
    owners, columns = np.empty(len(places), np.int32), np.ascontiguousarray(places.T)
    is_near = (boxes[:, 0] <= columns.max(axis=1)) & (boxes[:, 1] > columns.min(axis=1))
    for box in np.flatnonzero(is_near.all(axis=1)):
        owners[((columns >= boxes[box, 0, :, None]) & (columns < boxes[box, 1, :, None])).all(axis=0)] = box
    return owners


def _of_unit_box(cells: int, dimension: int) -> tuple[int, Floats, Floats]:
    return cells, np.outer([0, 1], np.ones(dimension)), np.zeros(dimension)


def _voronoi_piece(family: Family, rank: int, boxes: Indices) -> Mesh:
    sites, numbers = sites_around(family.size, family.seed, boxes[rank] / _STEPS)
    owners = _owners(boxes, (sites * _STEPS).astype(np.int32))
    mesh = cells_of_sites(sites, owners == rank, family.size, family.seed)
    return cut_out(mesh, owners, rank, numbers, _of_unit_box(family.size, family.dimension))


def _mismatch(found: Tetrahedra, is_own: Indices) -> Floats:
    """Sums that cancel over the ranks if each has found the true neighbours of its cells."""
    cells, faces = found.mesh.face_cells, np.concatenate(list(found.mesh.face_tags.values()))
    sides = np.append(is_own, False)[cells]
    unpaired = np.count_nonzero(sides[cells[:, 1] < 0, 0]) - np.count_nonzero(sides[faces, 0])
    border = (cells[:, 1] >= 0) & (sides[:, 0] != sides[:, 1])
    hashes = found.corners[cells[border]].reshape(-1, 8) ** 2 % 1_000_003 @ np.arange(1, 9)
    return np.array([unpaired, np.where(sides[border, 0], hashes, -hashes).sum()], np.float64)


def _tetrahedral_piece(family: Family, rank: int, boxes: Indices) -> Mesh:
    n, (low, high) = family.size, boxes[rank]
    for margin in count(2):
        found = tetrahedra_between(n, family.seed, np.maximum(low - margin, 0), np.minimum(high + margin, n))
        owners = _owners(boxes, found.cubes)
        if not anywhere(total(_mismatch(found, owners == rank))):
            break
    # The boxes' sides cut each row of cubes into stretches, and each stretch has one owner.
    starts, (x, y, z) = np.unique(boxes[:, 0, 0]), found.cubes.T
    stretches = (y + n * z) * len(starts) + np.searchsorted(starts, x, "right") - 1
    counts = total(np.bincount(stretches[owners == rank], minlength=n * n * len(starts)))
    along = np.arange(len(stretches)) - np.searchsorted(stretches, stretches)
    piece = cut_out(found.mesh, owners, rank, np.arange(len(owners)), _of_unit_box(int(counts.sum()), 3))
    assert piece.piece is not None
    numbers = (np.cumsum(counts) - counts)[stretches] + along
    return replace(piece, piece=replace(piece.piece, cells=numbers[piece.piece.cells]))


def family_piece(family: Family, rank: int, ranks: int) -> Mesh:
    """It has the cells, the nodes and the tags that the whole mesh has there. All ranks call this together."""
    axes, boxes = _axes(family), _all_boxes(family, ranks)
    if family.name in _OF_SITES:
        return _voronoi_piece(family, rank, boxes)
    if family.name == "random-tetrahedra":
        return _tetrahedral_piece(family, rank, boxes)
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

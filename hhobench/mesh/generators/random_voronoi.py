"""The Voronoi cells of uniformly random points in the unit square or cube."""

import numpy as np

from hhobench.mesh.generators.clipping import Diagram, Sites, empty_cell, tessellate
from hhobench.mesh.generators.structured import box_mesh
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Flags, Floats, Indices, offsets_of, take_lists

_SITES_PER_BIN = 2
# The radius of the search for neighbours, in bins, by dimension. A neighbour could be farther away only across
# an empty ball in which over 100 sites are expected.
_REACH = {2: 24, 3: 12}
# A 2D diagram is computed in a 3D slab of this height. Its cells are the bases of the resulting prisms.
_SLAB = 2.0**-30
_DRAWN_AT_ONCE = 50_000


def _bins_a_side(n: int, dimension: int) -> int:
    return max(1, round((n / _SITES_PER_BIN) ** (1 / dimension)))


def sites_around(n: int, seed: int, box: Floats) -> tuple[Floats, Indices]:
    """The sites that can shape the cells in a ``box`` (2, d), and their numbers.

    Sites are sorted by bin, so that nearby cells have nearby numbers.
    """
    d, generator, kept = box.shape[1], np.random.default_rng(seed), []
    side = _bins_a_side(n, d)
    (low, high), strides = (box * side).astype(int) + _REACH[d] * np.c_[[-1, 1]], side ** np.arange(d)
    skipped = np.zeros(2 * strides[-1], int)  # in each row of bins, before the kept sites and after them
    for start in range(0, n, _DRAWN_AT_ONCE):
        points = generator.random((min(_DRAWN_AT_ONCE, n - start), d))
        bins = (points.T * side).astype(int, order="C")
        is_near = ((bins >= low[:, None]) & (bins <= high[:, None])).all(axis=0)
        stretches = 2 * (strides[:-1] @ bins[1:]) + (bins[0] >= low[0])
        skipped += np.bincount(stretches[~is_near], minlength=len(skipped))
        kept.append(points.compress(is_near, axis=0))
    keys = ((points := np.vstack(kept)) * side).astype(int) @ strides
    order = np.argsort(keys * len(keys) + np.arange(len(keys)))
    return points.take(order, 0), np.arange(len(order)) + np.cumsum(skipped)[2 * (keys[order] // side)]


def random_sites(n: int, dimension: int, seed: int) -> Floats:
    """The site of each cell."""
    return sites_around(n, seed, np.outer([0, 1], np.ones(dimension)))[0]


def _binned(points: Floats, n: int) -> Sites:
    dimension = points.shape[1]
    side, flat = _bins_a_side(n, dimension), 3 - dimension
    points = np.pad(points, [(0, 0), (0, flat)])
    bins = (points * side).astype(int)
    bins -= [column.min() for column in bins.T]
    shape = np.array([column.max() + 1 for column in bins.T])
    counts = np.bincount(np.ravel_multi_index(tuple(bins.T), tuple(shape), order="F"), minlength=shape.prod())
    reach = _REACH[dimension]
    steps = np.pad(np.argwhere(np.ones((2 * reach + 1,) * dimension)) - reach, [(0, 0), (0, flat)])
    least_distances = (np.maximum(abs(steps) - 1, 0) ** 2).sum(axis=1)
    order = np.lexsort([(steps**2).sum(axis=1), least_distances])
    order = order[least_distances[order] < reach**2]
    box = np.array([1.0] * dimension + [_SLAB] * flat)
    return Sites(points, bins, shape, offsets_of(counts), steps[order], least_distances[order] / side**2, box)


def random_voronoi(n: int, dimension: int, seed: int = 0) -> Mesh:
    """Exactly `n` convex cells with planar faces."""
    return cells_of_sites(random_sites(n, dimension, seed), np.ones(n, bool), n, seed)


def cells_of_sites(sites: Floats, is_wanted: Flags, whole: int, seed: int) -> Mesh:
    """The faces of some cells, of a mesh that has ``whole`` cells. They are numbered as these ``sites`` are."""
    (n, dimension), wanted = sites.shape, int(is_wanted.sum())
    capacity = wanted + 200 + 10 * round(wanted ** (2 / 3))
    nodes, faces, entries = (
        (8 * capacity, 9 * capacity, 46 * capacity)
        if dimension == 3
        else (4 * capacity, 5 * capacity, 25 * capacity)
    )
    out = Diagram(
        np.empty((nodes, 3)),
        np.empty((nodes, 3), np.int32),
        np.full(n, -1, np.int64),
        np.empty(nodes, np.int32),
        np.zeros(2, np.int64),
        np.zeros(faces + 1, np.int64),
        np.empty(entries, np.int32),
        np.empty((faces, 2), np.int32),
    )
    is_done = tessellate(_binned(sites, whole), empty_cell(), out, is_wanted.astype(np.int8))
    points, offsets = out.points[: out.counts[0]], out.face_offsets[: out.counts[1] + 1]
    loops, cells = out.face_nodes[: offsets[-1]], out.face_cells[: out.counts[1]]
    if not is_done or np.isnan(points[:, 0]).any() or loops.min() < 0:
        raise RuntimeError(f"The sites of seed {seed} are degenerate to round-off. Choose another seed.")
    if dimension == 2:  # Keep the bottom edge of each vertical face.
        upright = np.flatnonzero(cells[:, 1] < n + 4)
        quads, cells = loops[offsets[upright, None] + np.arange(4)], cells[upright]
        on_floor = points[:, 2] == 0
        start = (on_floor[quads] & np.roll(on_floor[quads], -1, axis=1)).argmax(axis=1)
        edges = np.take_along_axis(quads, (start[:, None] + np.arange(2)) % 4, axis=1)
        loops, points = (np.cumsum(on_floor) - 1)[edges.ravel()], points[on_floor, :2]
        offsets = 2 * np.arange(len(cells) + 1)
    if wanted < n:  # The order of a cell's faces shapes its quadrature rule.
        order = np.argsort(cells[:, 0], kind="stable")
        offsets, places = take_lists(offsets, order)
        loops, cells = loops.take(places), cells.take(order, 0)
    cells[cells >= n] = -1
    return box_mesh(f"random-voronoi{dimension}d", points, offsets, loops, cells, is_unit=True)

"""The Voronoi cells of uniformly random points in the unit square or cube."""

import numpy as np

from hhobench.mesh.generators.clipping import Diagram, Sites, empty_cell, tessellate
from hhobench.mesh.generators.structured import box_mesh
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, offsets_of

_SITES_PER_BIN = 2
# The radius of the search for neighbours, in bins, by dimension. A neighbour could be farther away only across
# an empty ball in which over 100 sites are expected.
_REACH = {2: 24, 3: 12}
# A 2D diagram is computed in a 3D slab of this height. Its cells are the bases of the resulting prisms.
_SLAB = 2.0**-30


def _bins_a_side(n: int, dimension: int) -> int:
    return max(1, round((n / _SITES_PER_BIN) ** (1 / dimension)))


def random_sites(n: int, dimension: int, seed: int) -> Floats:
    """The site of each cell. Sites are sorted by bin, so that nearby cells have nearby numbers."""
    points = np.random.default_rng(seed).random((n, dimension))
    return points[np.lexsort((points * _bins_a_side(n, dimension)).astype(int).T)]


def _binned(points: Floats) -> Sites:
    n, dimension = points.shape
    side, flat = _bins_a_side(n, dimension), 3 - dimension
    points = np.pad(points, [(0, 0), (0, flat)])
    shape = np.array([side] * dimension + [1] * flat)
    bins = (points * side).astype(int)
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
    capacity = n + 200
    nodes, faces, entries = (
        (8 * capacity, 9 * capacity, 46 * capacity)
        if dimension == 3
        else (4 * capacity, 5 * capacity, 25 * capacity)
    )
    out = Diagram(
        np.empty((nodes, 3)),
        np.empty((nodes, 3), np.int32),
        np.zeros(n + 1, np.int64),
        np.zeros(faces + 1, np.int64),
        np.empty(entries, np.int32),
        np.empty((faces, 2), np.int32),
    )
    n_faces = tessellate(_binned(random_sites(n, dimension, seed)), empty_cell(), out)
    if n_faces < 0:
        raise RuntimeError(f"The sites of seed {seed} are degenerate to round-off. Choose another seed.")
    points, offsets = out.points[: out.first_node[n]], out.face_offsets[: n_faces + 1]
    loops, cells = out.face_nodes[: offsets[-1]], out.face_cells[:n_faces]
    if dimension == 2:  # Keep the bottom edge of each vertical face.
        upright = np.flatnonzero(cells[:, 1] < n + 4)
        quads, cells = loops[offsets[upright, None] + np.arange(4)], cells[upright]
        on_floor = points[:, 2] == 0
        start = (on_floor[quads] & np.roll(on_floor[quads], -1, axis=1)).argmax(axis=1)
        edges = np.take_along_axis(quads, (start[:, None] + np.arange(2)) % 4, axis=1)
        loops, points = (np.cumsum(on_floor) - 1)[edges.ravel()], points[on_floor, :2]
        offsets = 2 * np.arange(len(cells) + 1)
    cells[cells >= n] = -1
    return box_mesh(f"random-voronoi{dimension}d", points, offsets, loops, cells)

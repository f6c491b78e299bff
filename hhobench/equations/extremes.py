"""The greatest value of a function that is smooth in each cell.

The cells are ranked by their values at their nodes and centroids. The best are cut into cones, from the centroid to
each facet, and a pattern search climbs in each cone. So an extreme between the nodes keeps the solution's order.
"""

from collections.abc import Callable
from itertools import permutations

import numpy as np

from hhobench.geometry.curves import FacetMaps, centroid_cones
from hhobench.geometry.level import Level
from hhobench.geometry.locate import locate_points
from hhobench.geometry.quadrature import simplex_rule
from hhobench.runtime.arrays import Flags, Floats, Indices

# Of (N, d) points, and the cell of the mesh that each lies in.
Function = Callable[[Floats, Indices], Floats]

_CELLS_AT_ONCE, _SEARCHED_CELLS, _FEWEST_CONES = 20_000, 256, 24
# In barycentric coordinates. At a smooth maximum, the value's error is the square of the step.
_LAST_STEP, _MOST_MOVES = 1e-8, 300


def _cones(level: Level, cells: Indices) -> tuple[FacetMaps, Indices, Flags]:
    """Each cone's facet, from the centroid; its cell's place in ``cells``; and whether it may leave that cell."""
    maps, signs, owners = centroid_cones(level, cells)
    volumes, curved = signs * np.linalg.det(maps.corners), np.flatnonzero(maps.bulges.any(axis=(1, 2, 3)))
    if len(curved):
        steps, normals = maps.take(curved).at(simplex_rule(level.dimension - 1, 9))
        volumes[curved] = (signs[curved, None] * (steps * normals).sum(axis=2)).min(axis=1)
    inside_out = volumes < -1e-12 * level.volumes[cells[owners]]
    return maps, owners, (np.bincount(owners, inside_out) > 0)[owners]


def _steps(maps: FacetMaps, shares: Floats) -> Floats:
    """From the centroid to the (cones, count, d + 1) barycentric coordinates, of which the last is the centroid's."""
    if not maps.bulges.size:
        return shares[..., :-1] @ maps.corners
    radii = shares[..., :-1].sum(axis=2, keepdims=True)
    return radii * maps.at(shares[..., 1:-1] / np.maximum(radii, 1e-300))[0]


def _values(level: Level, function: Function, steps: Floats, cells: Indices, doubtful: Flags) -> Floats:
    """The values at (cones, count, d) steps from the centroids. ``doubtful`` cones give NaN outside the mesh."""
    points = level.centres[cells, None, : level.dimension] + steps
    flat, owners = points.reshape(-1, level.dimension), np.repeat(cells, points.shape[1])
    if len(lost := np.flatnonzero(np.repeat(doubtful, points.shape[1]))):
        owners[lost] = locate_points(level, flat[lost])
    values = function(flat, level.mesh_cells[owners])
    return np.where(owners >= 0, values, np.nan).reshape(points.shape[:2])


def _promising_cells(level: Level, function: Function) -> Indices:
    """The cells with the best samples, and those that would be best if they rose by their samples' range."""
    highest, lowest = np.empty((2, level.n_cells))
    for start in range(0, level.n_cells, _CELLS_AT_ONCE):
        cells = np.arange(start, min(start + _CELLS_AT_ONCE, level.n_cells))
        maps, owners, doubtful = _cones(level, cells)
        corners = np.pad(maps.corners, ((0, 0), (0, 1), (0, 0)))
        values = _values(level, function, corners, cells[owners], doubtful).ravel()
        firsts = np.searchsorted(owners, np.arange(len(cells))) * corners.shape[1]
        highest[cells], lowest[cells] = np.fmax.reduceat(values, firsts), np.fmin.reduceat(values, firsts)
    reach = 2 * highest - lowest
    possible = np.flatnonzero(reach >= np.nanmax(highest))
    ranks = (
        np.argsort(-score[possible], kind="stable")[: _SEARCHED_CELLS // 2] for score in (highest, reach)
    )
    return possible[np.union1d(*ranks)]


def greatest_value(level: Level, function: Function) -> float:
    candidates, count = _promising_cells(level, function), level.dimension + 1
    maps, owners, doubtful = _cones(level, candidates)
    cells = candidates[owners]

    def best_of(trials: Floats) -> tuple[Floats, Floats]:
        """The best of each cone's (trials, d + 1) barycentric coordinates, and its value."""
        values = np.nan_to_num(_values(level, function, _steps(maps, trials), cells, doubtful), nan=-np.inf)
        chosen = np.arange(len(cells)), values.argmax(axis=1)
        return trials[chosen], values[chosen]

    starts = np.vstack([np.eye(count), np.full(count, 1 / count)])
    places, values = best_of(np.broadcast_to(starts, (len(cells), *starts.shape)))
    # A move passes weight from one corner to another, so it can follow a cone's edges and sides.
    givers, takers = np.array(list(permutations(range(count), 2))).T
    directions, steps = np.eye(count)[takers] - np.eye(count)[givers], np.full(len(cells), 0.5)
    for move in range(_MOST_MOVES):
        lengths = np.minimum(steps[:, None], places[:, givers])
        trials, found = best_of(places[:, None] + lengths[..., None] * directions)
        better = found > values
        places[better], values[better] = trials[better], found[better]
        steps[~better] /= 2
        if steps.max() < _LAST_STEP:
            break
        if move >= 4:
            kept = np.argsort(-values, kind="stable")[: max(len(cells) * 3 // 4, _FEWEST_CONES)]
            maps, cells, doubtful = maps.take(kept), cells[kept], doubtful[kept]
            places, values, steps = places[kept], values[kept], steps[kept]
    return float(values.max())

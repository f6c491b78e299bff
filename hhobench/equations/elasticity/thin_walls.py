"""The note that a wall bends too far at degree 0.

There a cell's strain is constant, whereas bending strain is linear through the wall. With n layers of cells the
method misses 1/n² of the bending energy, and the deflection is too large by about as much.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hhobench.equations.elasticity.recovery import Recovered
from hhobench.geometry.level import Level
from hhobench.geometry.walls import Walls, find_walls
from hhobench.runtime.arrays import Floats, Indices

_NOTED_ERROR = 0.1
_MOST_LAYERS = 3.9
_LEAST_SPAN = 4  # in thicknesses. Anything shorter is a coarsely meshed solid.
# A wall whose rotation varies this many times as much as the solid's bends on its own, as a fin does. Any other matters
# only by the walls' share of the energy.
_OWN_TURN = 3
_ROUND_OFF = 1e-6


class BentWall(NamedTuple):
    error: float  # the bending energy that is missed, as a share of the energy
    cell: int  # where most is missed
    thickness: float
    layers: float


def _spread(values: Floats) -> float:
    return float(np.linalg.norm(np.ptp(values, axis=0)))


def _slender_walls(level: Level, walls: Walls, pairs: Indices) -> Iterator[Indices]:
    """The cells of each, as connected by ``pairs``."""
    graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(level.n_cells,) * 2)
    labels, members = connected_components(graph, directed=False)[1], np.unique(pairs)
    members = members[np.argsort(labels[members])]
    for cells in np.split(members, np.flatnonzero(np.diff(labels[members])) + 1):
        if len(cells) and _spread(level.centres[cells]) > _LEAST_SPAN * np.median(
            walls.thickness[:, cells].max(axis=0)
        ):
            yield cells


def _squared_curvatures(level: Level, normals: Floats, rotations: Floats, pairs: Indices) -> Floats:
    """By cell: how fast the wall's normal turns along it, from the differences to the neighbours' rotations."""
    d, (own, other) = level.dimension, np.concatenate([pairs, pairs[:, ::-1]]).T
    normals, steps = normals[own, :d], (level.centres[other] - level.centres[own])[:, :d]
    turns = np.einsum("pab,pb->pa", rotations[other] - rotations[own], normals)
    along = steps - normals * (steps * normals).sum(axis=1, keepdims=True)
    turned, travelled = (np.bincount(own, (each**2).sum(axis=1), level.n_cells) for each in (turns, along))
    # A step sees one of the wall's d - 1 directions. The floor is for cells whose neighbours lie only across the wall.
    return (d - 1) * turned / np.maximum(travelled, 0.1 * level.diameters**2)


def _deviation(values: Floats, weights: Floats) -> float:
    """The weighted root mean square about the mean. It is zero for no values."""
    if not len(values):
        return 0.0
    squares = (values - np.average(values, axis=0, weights=weights)) ** 2
    return float(np.average(squares, axis=0, weights=weights).sum() ** 0.5)


def bent_walls(level: Level, walls: Walls, mu: Floats, found: Recovered) -> Iterator[BentWall]:
    d, in_wall = level.dimension, walls.thickness[0] > 0
    gradients = found.displacement[:, :, 1 : d + 1] @ level.frames[:, :d, :d]
    rotations = (gradients - gradients.transpose(0, 2, 1)) / 2
    pairs = level.face_cells[level.face_cells[:, 1] >= 0]
    pairs = pairs[in_wall[pairs].all(axis=1)]
    curvatures = np.array([_squared_curvatures(level, each, rotations, pairs) for each in walls.normals])
    layers = np.where(walls.layers > 0, walls.layers, np.inf)
    # The strain that a cell lacks is the curvature times the distance from its centre along the wall's normal.
    variances = np.einsum("wca,cab,wcb->wc", walls.normals, level.covariances, walls.normals)
    missed = mu * level.volumes * curvatures * variances
    energies = mu * level.volumes * (found.strain[:, :, 0] ** 2).sum(axis=1) + missed.sum(axis=0)
    noise = _ROUND_OFF * np.abs(found.displacement[:, :, 0]).max() / _spread(level.points)
    turn_elsewhere = _deviation(rotations[~in_wall], level.volumes[~in_wall])
    for cells in _slender_walls(level, walls, pairs):
        turn, own = _deviation(rotations[cells], level.volumes[cells]), missed[:, cells]
        # Rotations are noisy on tetrahedra, but n layers cannot miss more than 1/n².
        if not turn > noise or (own / layers[:, cells] ** 2).sum() <= _NOTED_ERROR * own.sum():
            continue
        error = own.sum() / energies[cells].sum()
        if turn < _OWN_TURN * turn_elsewhere:
            error *= energies[in_wall].sum() / energies.sum()
        which, at = divmod(own.argmax(), len(cells))
        yield BentWall(error, cells[at], walls.thickness[which, cells[at]], layers[which, cells[at]])


def notes_on_walls(
    level: Level, mu: Floats, partial_faces: Indices, recovered: Callable[[], Recovered]
) -> tuple[str, ...]:
    """For a solution of degree 0. It is recovered only if there is a wall."""
    is_free = level.face_cells[:, 1] < 0
    is_free[level.n_free - len(level.periods) :] = is_free[partial_faces] = False
    walls = find_walls(level, is_free, _MOST_LAYERS)
    if not walls.thickness.any():
        return ()
    worst = max(bent_walls(level, walls, mu, recovered()), default=None)
    if worst is None or worst.error < _NOTED_ERROR:
        return ()
    place = ", ".join(f"{x:.4g}" for x in level.centres[worst.cell, : level.dimension])
    # Where most of the energy is missed, only the stabilisation resists bending.
    amount = (
        "up to several times"
        if worst.error > 0.4
        else f"roughly {round(worst.error / (1 - worst.error), 1):.0%}"
    )
    return (
        f"Degree 0 is too low for the wall that bends near ({place}). It is {worst.thickness:.3g} thick, or about "
        f"{worst.layers:.1f} cells, and its deflection may be {amount} too large. "
        "Use degree 1, or four layers of cells.",
    )

"""The note that a wall bends too far at degree 0.

There a cell's strain is constant, whereas bending strain is linear through the wall. With n layers of cells the
method misses 1/n² of the bending energy, and the deflection is too large by about as much.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hhobench.equations.elasticity.recovery import Recovered
from hhobench.geometry.border import border_cells, on_boundary
from hhobench.geometry.level import Level
from hhobench.geometry.walls import Walls, find_walls
from hhobench.geometry.whole import extents
from hhobench.linalg.components import components, joined_labels
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import alone, anywhere, deliver, from_first, greatest, total

_NOTED_ERROR = 0.1
_MOST_LAYERS = 3.9
_LEAST_SPAN = 4  # in thicknesses. Anything shorter is a coarsely meshed solid.
# A wall whose rotation varies this many times as much as the solid's bends on its own, as a fin does. Any other matters
# only by the walls' share of the energy.
_OWN_TURN = 3
_ROUND_OFF = 1e-6


class BentWall(NamedTuple):
    error: float  # the bending energy that is missed, as a share of the energy
    place: Floats  # where most is missed
    thickness: float
    layers: float


def _spread(values: Floats) -> float:
    return float(np.linalg.norm(np.ptp(values, axis=0)))


class _WallCells(NamedTuple):
    """The first axis is the cells that lie in a wall. The last three have a column for each of a cell's two walls."""

    labels: Indices  # of the connected walls
    centres: Floats
    volumes: Floats
    rotations: Floats
    energies: Floats
    missed: Floats
    thickness: Floats
    layers: Floats


def _slender_walls(cells: _WallCells) -> Iterator[Indices]:
    """The cells of each."""
    members = np.argsort(cells.labels, kind="stable")
    for some in np.split(members, np.flatnonzero(np.diff(cells.labels[members])) + 1):
        if _spread(cells.centres[some]) > _LEAST_SPAN * np.median(cells.thickness[some].max(axis=1)):
            yield some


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
    if not (weight := total(weights.sum())):
        return 0.0
    squares = (values - total(np.tensordot(weights, values, 1)) / weight) ** 2
    return float(total(np.tensordot(weights, squares, 1).sum()) / weight) ** 0.5


def bent_walls(level: Level, walls: Walls, mu: Floats, found: Recovered) -> list[BentWall]:
    """On several ranks, the first judges the walls of all."""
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
    noise = _ROUND_OFF * greatest(np.abs(found.displacement[:, :, 0]).max()) / np.linalg.norm(extents(level))
    turn_elsewhere = _deviation(rotations[~in_wall], level.volumes[~in_wall])
    in_walls, in_all = total([energies[in_wall].sum(), energies.sum()])
    ends = np.where(in_wall[border_cells(level)], border_cells(level), -1)
    labels = joined_labels(components(level.n_cells, *pairs.T), ends, level.border)
    arrays = labels, level.centres, level.volumes, rotations, energies, missed.T, walls.thickness.T, layers.T
    if not (by_rank := deliver({0: [each[in_wall] for each in arrays]})):
        return []
    cells, bent = _WallCells(*map(np.concatenate, zip(*by_rank.values(), strict=True))), []
    for some in _slender_walls(cells):
        with alone():
            turn, own = _deviation(cells.rotations[some], cells.volumes[some]), cells.missed[some]
        # Rotations are noisy on tetrahedra, but n layers cannot miss more than 1/n².
        if not turn > noise or (own / cells.layers[some] ** 2).sum() <= _NOTED_ERROR * own.sum():
            continue
        error = own.sum() / cells.energies[some].sum()
        if turn < _OWN_TURN * turn_elsewhere:
            error *= in_walls / in_all
        # Cells tie in a symmetric wall, and round-off must not choose among them.
        rows, sides = np.nonzero(own >= 0.999 * own.max())
        lowest = np.argmin(cells.centres[some[rows]] @ (1.0, 0.7, 0.45))
        at, which = some[rows[lowest]], sides[lowest]
        bent.append(
            BentWall(error, cells.centres[at, :d], cells.thickness[at, which], cells.layers[at, which])
        )
    return bent


def notes_on_walls(
    level: Level, mu: Floats, partial_faces: Indices, recovered: Callable[[], Recovered]
) -> tuple[str, ...]:
    """For a solution of degree 0. It is recovered only if there is a wall."""
    is_free = on_boundary(level)
    is_free[level.n_free - len(level.periods) :] = is_free[partial_faces] = False
    walls = find_walls(level, is_free, _MOST_LAYERS)
    if not anywhere(walls.thickness):
        return ()
    worst = from_first(
        max(bent_walls(level, walls, mu, recovered()), key=lambda each: each.error, default=None)
    )
    if worst is None or worst.error < _NOTED_ERROR:
        return ()
    place = ", ".join(f"{x:.4g}" for x in worst.place)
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

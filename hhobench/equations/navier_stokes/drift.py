"""Flows that no wall holds, such as that in a periodic box.

In Stokes flow a free rigid motion can simply be added. Here each mean velocity has a steady flow of its own, so the
mean is a condition of the problem: it is that of any exact solution, and else zero.
"""

from collections.abc import Callable

import numpy as np

from hhobench.discretisation.balance import part_name
from hhobench.discretisation.data import cell_moments
from hhobench.discretisation.free_motions import FreeMotions, enclosed_parts, free_motions
from hhobench.discretisation.vector_faces import VectorSpace
from hhobench.equations.cellwise import values_in_cells
from hhobench.errors import InputError, NotSpread
from hhobench.geometry.level import Level
from hhobench.problem.solution import ExactSolution
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import is_spread

_ROUNDING = 1e-6  # of a free motion's speed, below which it does not turn


def check_free_motions(level: Level, space: VectorSpace, density: Floats) -> None:
    """The method conserves only linear momentum, and only where none leaves. Any other free motion has no balance."""
    if (free := free_motions(level, space)) is None:
        return
    if is_spread():
        raise NotSpread("a Navier-Stokes flow that no wall holds")
    d, parts, motions = level.dimension, free.parts, np.abs(free.combinations)
    is_free = motions.max(axis=(1, 2))[parts] > 0
    turns = motions[:, :, d:].max(axis=(1, 2)) * np.ptp(level.points) > _ROUNDING * motions.max(axis=(1, 2))
    lightest = np.full(len(motions), np.inf)
    np.minimum.at(lightest, parts, density)
    faults = {
        "is free to turn": turns[parts],
        "is free to drift through an open boundary": enclosed_parts(level, space) == 0,
        "is free to drift and varies in density": density > lightest[parts],
    }
    for fault, cells in faults.items():
        for part in parts[cells & is_free][:1]:
            raise InputError(
                f"{part_name(level, parts, part, 'The fluid')} {fault}, so its steady Navier-Stokes flow is not "
                "determined. Give the velocity on a part of its boundary.",
                "dirichlet",
            )


class Drift:
    """The mean velocity of a flow along the free motions, less the one that is wanted."""

    def __init__(self, level: Level, degree: int, free: FreeMotions, exact: ExactSolution | None) -> None:
        self._level, self._degree, self._free = level, degree, free
        self._wanted = self._amounts(exact.value) if exact else 0.0

    def _amounts(self, function: Callable[..., Floats]) -> Floats:
        level, free, d = self._level, self._free, self._level.dimension
        integrals = cell_moments(level, function, 1, 2 * self._degree + 5, components=d)[:, :, 0]
        sums = np.column_stack([np.bincount(free.parts, each) for each in integrals.T])
        return np.einsum("pia,pa->pi", free.combinations[:, :, :d], sums)[free.combinations.any(axis=2)]

    def __call__(self, velocity: Floats) -> Floats:
        """``velocity`` is (cells, d, monomials)."""
        level, numbers = self._level, np.argsort(self._level.mesh_cells)

        def at(points: Floats, cells: Indices) -> Floats:
            return values_in_cells(level, self._degree + 1, velocity.__getitem__, points, numbers[cells])

        return self._amounts(at) - self._wanted

"""Integrals over cells that are refined where the integrand is rough."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np

from hhobench.discretisation.adaptive_quadrature import Refined, Regions, Size, refine, roughness
from hhobench.discretisation.cell_rule import Batch, batch_of, cones, set_moments
from hhobench.discretisation.quadrature_accuracy import size_of_data
from hhobench.geometry.level import Level
from hhobench.problem.fields import CellFunction, Field
from hhobench.problem.formula import Formula
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import anywhere

_GRID = {2: 32, 3: 10}  # boxes along each axis, for a first look at the whole mesh
_CELLS_AT_ONCE = 20_000


def _boxes(centres: Floats, reach: Floats) -> Floats:
    """(d, corners, N): the boxes around (d, N) centres."""
    signs = np.array(list(product((-1.0, 1.0), repeat=len(centres)))).T
    return centres[:, None] + signs[:, :, None] * reach[:, None]


def _grid(level: Level) -> Floats:
    """Overlapping boxes, such that each cell lies inside one."""
    d = level.dimension
    low, high = (np.array([[end(axis)] for axis in level.centres.T[:d]]) for end in (np.min, np.max))
    step = (high - low) / _GRID[d]
    return _boxes(
        low + step * (np.indices((_GRID[d],) * d).reshape(d, -1) + 0.5), step / 2 + level.diameters.max()
    )


class RoughCells:
    """The cells in which some of the ``fields`` may be too rough for a Gauss rule, and integrals refined there.

    If they are smooth everywhere, finding that out takes almost no work for each cell.
    """

    def __init__(self, level: Level, fields: Sequence[Field]) -> None:
        centres, owners = level.centres.T[: level.dimension], level.mesh_cells
        formulas = [each for field in fields if not (each := Formula(field, centres, owners)).is_polynomial]
        grid = _grid(level) if formulas else np.empty(0)
        formulas = [formula for formula in formulas if not formula.is_smooth_on(grid)]
        self._level, self._regions = level, Regions(level.volumes, partial(cones, level), formulas, owners)
        near = np.zeros(level.n_cells, bool)
        for formula, start in product(formulas, range(0, level.n_cells, _CELLS_AT_ONCE)):
            some = slice(start, start + _CELLS_AT_ONCE)
            near[some] |= (
                formula.roughness(_boxes(centres[:, some], level.diameters[None, some]), owners[some]) > 0
            )
        self.roughness = roughness(self._regions, np.flatnonzero(near))  # of each cell
        self.cells = np.flatnonzero(self.roughness > 0)

    def refine(
        self,
        first: Floats,
        integrate: Callable[[Batch], Floats],
        degree: int,
        size: Size,
        kept: Flags | None = None,
    ) -> Refined:
        """As `adaptive_quadrature.refine`. ``integrate`` gives a row of integrals for each row of a batch."""

        def integrand(cells: Indices, points: Floats, weights: Floats) -> Floats:
            return integrate(batch_of(self._level, cells, points, weights))

        return refine(self._regions, self.cells, first, integrand, degree, size, kept)

    def refine_moments(
        self,
        first: Floats,
        function: CellFunction,
        degree: int,
        rule_degree: int,
        noise: Callable[[], float],
        kept: Flags | None = None,
    ) -> Refined:
        """Improve the `cell_moments`. Values of the function below ``noise`` mean nothing."""
        level, count = self._level, first.shape[-1]
        if not anywhere(len(self.cells)):
            return Refined(first, self.cells)

        def integrate(batch: Batch) -> Floats:
            values = np.atleast_2d(function(batch.points(level.dimension), batch.mesh_cells))
            moments = np.empty((len(values), len(batch.cells), count))
            for component, out in zip(values, moments, strict=True):
                set_moments(level, batch, degree, component, out)
            return moments.transpose(1, 0, 2).reshape(len(batch.cells), -1)

        rows = first.reshape(len(first), -1)
        found = self.refine(
            rows, integrate, rule_degree, size_of_data(rows, level.volumes, count, noise()), kept
        )
        return found._replace(integrals=found.integrals.reshape(first.shape))

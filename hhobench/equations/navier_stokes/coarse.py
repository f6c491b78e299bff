"""The coarse operators of one step. The agglomerates and the prolongations stay those of Stokes flow."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array

from hhobench.discretisation.assembly import Operator
from hhobench.equations.navier_stokes.linearisation import Linearisation
from hhobench.geometry.coarsening import agglomerate_means
from hhobench.geometry.level import Level
from hhobench.linalg.conversion import from_scipy
from hhobench.multigrid.coarsening.geometric import rediscretised
from hhobench.multigrid.hierarchy import Hierarchy
from hhobench.runtime.arrays import Floats

# Sweeps diverge on a level with a larger Péclet number, so its viscosity is raised to keep to this one.
_MOST_PECLET = 8.0


def _with_convection(level: Level, stokes: Operator, momentum: Floats, slopes: Floats) -> Operator:
    """Add ((β·∇)u + (u·∇)β, v) on the cells' linear velocities, by the midpoint rule."""
    assert stokes.cell is not None
    count, d = momentum.shape
    blocks = np.zeros((count, d, d + 1, d, d + 1))
    along = np.einsum("cmb,cb->cm", level.frames[:, :d, :d], momentum)
    blocks[:, :, 0, :, 1:], blocks[:, :, 0, :, 0] = np.eye(d)[..., None] * along[:, None, None], slopes
    blocks = (level.volumes * blocks.T).T.reshape(count, d * (d + 1), -1)
    in_cells, lifting = (
        csr_array(bsr_array((blocks, np.arange(count), np.arange(count + 1)))),
        stokes.cell.to_scipy(),
    )
    in_cells.eliminate_zeros()
    matrix, offsets = stokes.matrix.to_scipy() + lifting.T @ (in_cells @ lifting), stokes.matrix.row_offsets
    return replace(stokes, matrix=from_scipy(matrix, offsets, offsets, square=True))


def coarse_operators(about: Linearisation, hierarchy: Hierarchy, transfers: Sequence[Any]) -> list[Operator]:
    finest = about.discretised.level
    d, levels = finest.dimension, hierarchy.levels(finest)
    momenta = about.density[:, None, None] * about.wind.cells
    slopes = momenta[:, :, 1 : d + 1] @ finest.frames[:, :d, :d] * about.is_newton
    speeds = np.linalg.norm(momenta[:, :, 0], axis=1)
    means, operators = np.column_stack([speeds, momenta[:, :, 0], slopes.reshape(-1, d * d)]), []
    for number, transfer in enumerate(transfers):
        level, equation = levels[number + 1], hierarchy.equations[number]
        means = agglomerate_means(levels[number], level, hierarchy.parents[number], means)
        mu = np.maximum(equation.mu, means[:, 0] * level.volumes ** (1 / d) / _MOST_PECLET)
        stokes = rediscretised(level, replace(equation, mu=mu), transfer.coarse, model=False)
        operators.append(
            _with_convection(level, stokes, means[:, 1 : d + 1], means[:, d + 1 :].reshape(-1, d, d))
        )
    return operators

"""The coarse operators of one step. The agglomerates and the prolongations stay those of Stokes flow.

Convection acts on the mean velocities ū of the cells, and λ̄ of the faces. With the finest level's mass flux b out of
each face, it is Σ b (λ̄ - ū)·(ν̄ + v̄) / 2, which creates no energy. Newton's method adds ρ (ū·∇)β·v̄ for the wind β.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array

from hhobench.discretisation.assembly import Operator
from hhobench.discretisation.vector_faces import projected_normals
from hhobench.equations.elasticity.equation import Stokes
from hhobench.equations.navier_stokes.linearisation import Linearisation
from hhobench.geometry.coarsening import agglomerate_means
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import paired_faces
from hhobench.linalg.conversion import from_scipy
from hhobench.multigrid.coarsening.geometric import rediscretised
from hhobench.multigrid.coarsening.rigid_transfer import face_groups
from hhobench.multigrid.hierarchy import Hierarchy
from hhobench.runtime.arrays import Floats, owners_of

# Sweeps diverge on a level with a larger Péclet number, so its viscosity is raised to keep to this one.
_MOST_PECLET = 8.0


def _mass_fluxes(about: Linearisation) -> Floats:
    """Through each face of the finest level, out of its first cell."""
    level, space = about.discretised.level, about.discretised.space
    offsets, normals = space.face_offsets, projected_normals(level, space, np.arange(level.n_faces))
    return about.density[level.face_cells[:, 0]] * np.add.reduceat(normals * about.wind.faces, offsets[:-1])


def _with_convection(level: Level, stokes: Operator, fluxes: Floats, slopes: Floats) -> Operator:
    assert stokes.cell is not None
    d, offsets, cells, faces = (
        level.dimension,
        stokes.matrix.row_offsets,
        owners_of(level.cell_offsets),
        level.cell_faces,
    )
    outflows = np.where(level.face_cells[faces, 0] == cells, fluxes[faces], -fluxes[faces]).repeat(d)
    in_cells, (firsts, images), owners = (
        stokes.cell.to_scipy()[:: d + 1],
        paired_faces(level),
        np.arange(level.n_faces),
    )
    owners[images] = firsts
    # A face's first functions are the translations.
    rows = np.flatnonzero((owners[faces] < level.n_free).repeat(d))
    columns = (stokes.face_offsets[owners[faces], None] + np.arange(d)).ravel()[rows]
    on_faces = csr_array(
        ((level.areas[faces] ** -0.5).repeat(d)[rows], (rows, columns)), (len(outflows), offsets[-1])
    )
    inside = in_cells[(d * cells[:, None] + np.arange(d)).ravel()]
    numbers = np.arange(level.n_cells + 1)
    reaction = bsr_array((level.volumes[:, None, None] * slopes, numbers[:-1], numbers))
    added = (on_faces + inside).T @ diags_array(outflows / 2) @ (
        on_faces - inside
    ) + in_cells.T @ reaction @ in_cells
    return replace(stokes, matrix=from_scipy(stokes.matrix.to_scipy() + added, offsets, offsets, square=True))


def coarse_operators(about: Linearisation, hierarchy: Hierarchy, transfers: Sequence[Any]) -> list[Operator]:
    finest = about.discretised.level
    d, levels, fluxes = finest.dimension, hierarchy.levels(finest), _mass_fluxes(about)
    momenta = about.density[:, None, None] * about.wind.cells
    slopes = momenta[:, :, 1 : d + 1] @ finest.frames[:, :d, :d] * about.is_newton
    means, operators = (
        np.column_stack([np.linalg.norm(momenta[:, :, 0], axis=1), slopes.reshape(-1, d * d)]),
        [],
    )
    for fine, level, parents, equation, transfer in zip(
        levels, levels[1:], hierarchy.parents, hierarchy.equations, transfers, strict=False
    ):
        means, groups = agglomerate_means(fine, level, parents, means), face_groups(fine, level, parents)
        outer = groups < level.n_faces
        is_along = parents[fine.face_cells[outer, 0]] == level.face_cells[groups[outer], 0]
        fluxes = np.bincount(
            groups[outer], np.where(is_along, fluxes[outer], -fluxes[outer]), level.n_faces
        ).astype(float)
        assert isinstance(equation, Stokes)
        mu = np.maximum(equation.mu, means[:, 0] * level.volumes ** (1 / d) / _MOST_PECLET)
        stokes = rediscretised(level, replace(equation, mu=mu), transfer.coarse, model=False)
        operators.append(_with_convection(level, stokes, fluxes, means[:, 1:].reshape(-1, d, d)))
    return operators

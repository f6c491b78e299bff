"""The few facts about a hierarchy that decide the rest of a case's work."""

from dataclasses import dataclass

import numpy as np

from hhobench.discretisation.floating import floating_parts
from hhobench.discretisation.geometry.level import Level, is_isotropic
from hhobench.discretisation.geometry.quality import cell_quality
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.hierarchy import Hierarchy
from hhobench.runtime.arrays import Floats


@dataclass(frozen=True)
class Outline:
    dimension: int
    cells: tuple[int, ...]  # by level, finest first
    faces: tuple[int, ...]  # those with unknowns
    warped: bool  # whether the mesh has a face that is not flat
    anisotropic: bool
    contrast: float  # the largest conductivity over the smallest
    fits_single: bool  # whether the cycle can round its matrices to single precision


def _fits_single(level: Level, conductivities: Floats, isotropic: bool) -> bool:
    """Rounding must neither overflow nor swamp the weak couplings: of jumps, of slivers, of floating parts."""
    stiffness = conductivities / level.diameters**2
    thinness = cell_quality(level, isotropic)[0]
    return bool(
        1e-20 < stiffness.min() <= stiffness.max() < 1e20
        and conductivities.max() / conductivities.min() * thinness.max() ** 2 < 2e4
        and not floating_parts(level).any()
    )


def build_outline(_mesh: Mesh, finest: Level, hierarchy: Hierarchy | None = None) -> Outline:
    d = finest.dimension
    isotropic = is_isotropic(finest.diffusion, d)
    conductivities = np.einsum("caa->c", finest.diffusion)
    levels = [finest, *(hierarchy.coarse if hierarchy else ())]
    return Outline(
        dimension=d,
        cells=tuple(level.n_cells for level in levels),
        faces=tuple(level.n_free for level in levels),
        warped=not finest.flat.all(),
        anisotropic=not isotropic,
        contrast=float(conductivities.max() / conductivities.min()),
        fits_single=_fits_single(finest, conductivities, isotropic),
    )

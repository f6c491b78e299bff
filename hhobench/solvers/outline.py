"""The few facts about a hierarchy that decide the rest of a case's work."""

from dataclasses import dataclass

from hhobench.discretisation.geometry.level import Level, is_isotropic
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.hierarchy import Hierarchy


@dataclass(frozen=True)
class Outline:
    dimension: int
    cells: tuple[int, ...]  # by level, finest first
    faces: tuple[int, ...]  # those with unknowns
    warped: bool  # whether the mesh has a face that is not flat
    anisotropic: bool
    contrast: float  # the largest conductivity over the smallest


def build_outline(_mesh: Mesh, finest: Level, hierarchy: Hierarchy | None = None) -> Outline:
    d = finest.dimension
    levels = [finest, *(hierarchy.coarse if hierarchy else ())]
    scales = finest.diffusion[:, 0, 0]
    return Outline(
        dimension=d,
        cells=tuple(level.n_cells for level in levels),
        faces=tuple(level.n_free for level in levels),
        warped=not finest.flat.all(),
        anisotropic=not is_isotropic(finest.diffusion, d),
        contrast=float(scales.max() / scales.min()),
    )

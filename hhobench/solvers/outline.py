"""The few facts about a hierarchy that decide the rest of a case's work."""

from dataclasses import dataclass

import numpy as np

from hhobench.discretisation.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.hierarchy import Hierarchy


@dataclass(frozen=True)
class Outline:
    dimension: int
    cells: tuple[int, ...]  # by level, finest first
    faces: tuple[int, ...]  # those with unknowns
    family: str
    warped: bool  # whether the mesh has a face that is not flat
    anisotropic: bool
    contrast: float  # the largest conductivity over the smallest


def build_outline(mesh: Mesh, finest: Level, hierarchy: Hierarchy | None = None) -> Outline:
    d = finest.dimension
    levels = [finest, *(hierarchy.coarse if hierarchy else ())]
    tensors = finest.diffusion[:, :d, :d]
    scales = tensors[:, 0, 0]
    return Outline(
        dimension=d,
        cells=tuple(level.n_cells for level in levels),
        faces=tuple(level.n_free for level in levels),
        family=mesh.family,
        warped=not finest.flat.all(),
        anisotropic=not np.array_equal(tensors, scales[:, None, None] * np.eye(d)),
        contrast=float(scales.max() / scales.min()),
    )

"""The few facts about a problem and its hierarchy that decide the rest of a case's work."""

from dataclasses import dataclass, replace

from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.hierarchy import Hierarchy, build_hierarchy
from hhobench.multigrid.survey import Survey

# Past this `Survey.stiffness_ratio`, rounding to single precision swamps the weak couplings.
_SINGLE_STIFFNESS = 2e4


@dataclass(frozen=True)
class Outline:
    dimension: int
    cells: tuple[int, ...]  # by level, finest first
    faces: tuple[int, ...]  # those with unknowns
    warped: bool  # whether the mesh has a face that is not flat
    anisotropic: bool
    fits_single: bool  # whether a cycle on agglomerates can round its matrices to single precision
    # Stores of format 1 may lack these.
    contrast: float = 1.0  # the largest conductivity over the smallest
    survey: Survey | None = None


def build_hierarchy_unless_hard(mesh: Mesh, finest: Level, survey: Survey) -> Hierarchy:
    """For a case that leaves the choice to us: a hard problem gets algebraic levels, and no agglomerates."""
    return Hierarchy() if survey.is_hard else build_hierarchy(mesh, finest, "auto")


def build_outline(_mesh: Mesh, finest: Level, survey: Survey, hierarchy: Hierarchy | None = None) -> Outline:
    levels = [finest, *(hierarchy.coarse if hierarchy else ())]
    return Outline(
        dimension=finest.dimension,
        cells=tuple(level.n_cells for level in levels),
        faces=tuple(level.n_free for level in levels),
        warped=not finest.flat.all(),
        anisotropic=survey.anisotropic,
        contrast=survey.contrast,
        fits_single=survey.in_single_range and survey.stiffness_ratio < _SINGLE_STIFFNESS,
        survey=replace(survey, conductances=None),
    )

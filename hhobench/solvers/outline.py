"""The sizes of a hierarchy and the survey of its problem: all that is needed to choose the settings.

It is small, so a sweep's driver can read it and plan the rest of the case without loading the mesh.
"""

from dataclasses import dataclass, replace

from hhobench.equations.interface import Equation
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.hierarchy import Hierarchy, build_hierarchy
from hhobench.multigrid.survey import Survey


@dataclass(frozen=True)
class Outline:
    dimension: int
    cells: tuple[int, ...]  # by level, finest first
    faces: tuple[int, ...]  # those with unknowns
    warped: bool = False  # whether the mesh has a face that is not flat
    survey: Survey = Survey()  # noqa: RUF009 (it is frozen)


def build_hierarchy_unless_hard(
    mesh: Mesh, finest: Level, equation: Equation, survey: Survey, agglomeration: str
) -> Hierarchy:
    """For a case that leaves the choice to the preset. A hard problem gets algebraic levels, and no agglomerates."""
    return Hierarchy() if survey.is_hard else build_hierarchy(mesh, finest, equation, agglomeration)


def build_outline(finest: Level, survey: Survey, hierarchy: Hierarchy | None = None) -> Outline:
    levels = [finest, *(hierarchy.coarse if hierarchy else ())]
    return Outline(
        dimension=finest.dimension,
        cells=tuple(level.n_cells for level in levels),
        faces=tuple(level.n_free for level in levels),
        warped=not finest.flat.all(),
        survey=replace(survey, conductances=None),
    )

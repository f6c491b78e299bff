"""The sizes of a hierarchy and the survey of its problem: all that is needed to choose the settings.

It is small, so a sweep's driver can read it and plan the rest of the case without loading the mesh.
"""

from dataclasses import dataclass, replace

import numpy as np

from hhobench.geometry.border import free_faces
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import coupled_cells
from hhobench.mesh.generators.parsing import Family
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.factorising import FactorPlan, curved_growth
from hhobench.multigrid.hierarchy import Hierarchy, build_hierarchy
from hhobench.multigrid.interface import LevelEquation
from hhobench.multigrid.survey import Survey
from hhobench.runtime.arrays import Indices
from hhobench.runtime.ranks import everywhere, greatest, total


@dataclass(frozen=True)
class Outline:
    dimension: int
    cells: tuple[int, ...]  # by level, finest first
    faces: tuple[int, ...]  # those with unknowns
    warped: bool = False  # whether the mesh has a face that is not flat
    survey: Survey = Survey()  # noqa: RUF009 (it is frozen)
    # Each cell has a dense block, which is quadratic in its faces. Both are zero if they are not known.
    face_pairs: int = 0  # the sum over the cells of the square of their faces with unknowns
    most_faces: int = 0  # of any one cell
    factor_bytes: int = 0  # of the finest system's factors, if the default solver is to take those
    coarsest_faces: int = 0  # With ``levels = "auto"``, the first level with at most this many is the last.
    curved_growth: float = 1.0  # the factor by which curved faces enlarge the matrix


def share_of(outline: Outline, ranks: int) -> Outline:
    """The sizes on each of this many ranks."""
    cells, faces = (tuple(-(-count // ranks) for count in each) for each in (outline.cells, outline.faces))
    return replace(outline, cells=cells, faces=faces, face_pairs=outline.face_pairs // ranks)


def _face_pairs(face_cells: Indices) -> int:
    return int(np.square(np.bincount(face_cells[face_cells >= 0])).sum())


def family_outline(family: Family) -> Outline:
    """What is known before the mesh is generated."""
    return Outline(family.dimension, (family.n_cells,), (family.n_faces,))


def mesh_outline(mesh: Mesh) -> Outline:
    """What the mesh alone tells. Only its interior faces are sure to have unknowns."""
    interior = mesh.face_cells[mesh.face_cells[:, 1] >= 0]
    most = int(np.bincount(mesh.face_cells[mesh.face_cells >= 0]).max())
    return Outline(
        mesh.dimension, (mesh.n_cells,), (len(interior),), face_pairs=_face_pairs(interior), most_faces=most
    )


def build_hierarchy_unless_hard(
    mesh: Mesh, finest: Level, equation: LevelEquation, survey: Survey, agglomeration: str
) -> Hierarchy:
    """For a case that leaves the choice to the preset. A hard problem gets algebraic levels, and no agglomerates."""
    return (
        build_hierarchy(mesh, finest, equation, agglomeration)
        if equation.preset.takes_agglomerates(survey)
        else Hierarchy()
    )


def build_outline(finest: Level, survey: Survey, *others: Hierarchy | FactorPlan) -> Outline:
    hierarchy = next((each for each in others if isinstance(each, Hierarchy)), None)
    levels = [finest, *(hierarchy.coarse if hierarchy else ())]
    preset = hierarchy.equations[0].model.preset if hierarchy and hierarchy.coarse else None
    return Outline(
        dimension=finest.dimension,
        cells=tuple(total([level.n_cells for level in levels])),
        faces=tuple(map(free_faces, levels)),
        warped=not everywhere(finest.flat),
        survey=replace(survey, conductances=None),
        face_pairs=total(_face_pairs(coupled_cells(finest))),
        most_faces=greatest(int(np.diff(finest.cell_offsets).max())),
        factor_bytes=sum(each.memory for each in others if isinstance(each, FactorPlan)),
        coarsest_faces=preset.coarsest_faces(levels, survey) if preset else 0,
        curved_growth=curved_growth(finest),
    )

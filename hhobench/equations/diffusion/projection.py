"""A problem's data, projected on the bases of the cells and the faces."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.assembly import Data
from hhobench.discretisation.cell_integrals import RoughCells
from hhobench.discretisation.data import cell_moments, project_on_faces
from hhobench.discretisation.face_integrals import project_face_data
from hhobench.discretisation.face_rule import face_tables
from hhobench.discretisation.point_loads import add_point_moments
from hhobench.discretisation.quadrature_accuracy import quadrature_notes
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.problem import DiffusionProblem
from hhobench.equations.diffusion.tables import cell_degree
from hhobench.geometry.border import border_of, with_interior_border
from hhobench.geometry.level import Level
from hhobench.problem.fields import FaceFunction
from hhobench.runtime.arrays import Indices


class Projected(NamedTuple):
    data: Data
    notes: tuple[str, ...]
    error: float  # the largest relative error of a refined quadrature, or zero


def project_data(
    level: Level, scheme: Scheme, offsets: Indices, problem: DiffusionProblem, equal_order: bool = False
) -> Projected:
    faces, whole = np.zeros(offsets[-1]), with_interior_border(level)

    def project(some: Indices, function: FaceFunction) -> None:
        project_on_faces(whole, scheme, offsets, some, function, faces)

    tables = face_tables(scheme, level.dimension)
    flux, fixed = project_face_data(whole, tables, scheme.degree, problem, project)
    # Each side takes half of a jump in the flux, and not its own flux.
    if border := border_of(level, offsets):
        border.add(faces)[border.entries] /= 2
    found = {"the boundary's flux": flux, "the Dirichlet data": fixed}

    degree, reaction = cell_degree(scheme, equal_order), problem.materials.reaction
    rule = degree if problem.has_cellwise_source else 2 * scheme.degree + 3
    first, rough = cell_moments(level, problem.source, degree, rule), RoughCells(level, problem.source_fields)
    # Where c is rough, f keeps the same rule, so that c u and f still cancel.
    kept = RoughCells(level, [reaction.field]).roughness > 0 if reaction and len(rough.cells) else None
    found["the source"] = rough.refine_moments(
        first, problem.source, degree, rule, partial(problem.noise, 2), kept
    )
    add_point_moments(level, degree, problem.point_loads, found["the source"].integrals[:, None])
    notes = tuple(note for subject, each in found.items() for note in quadrature_notes(subject, each))
    return Projected(
        Data(found["the source"].integrals, faces), notes, max(each.error for each in found.values())
    )

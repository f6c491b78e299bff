"""The reaction, the Robin condition and a pointwise K in the finest system.

The first two can give a right-hand side whose size says nothing about the accuracy that is needed. So two known parts
of the solution are taken out of it, and the linear system is solved for the rest:

- With no Dirichlet face and a weak absorption, u is a huge constant plus a small variation, which would drown in the
  constant's round-off. That constant, the base, follows from the balance of the whole part: see `balance.py`.
- A large Robin coefficient times the ambient value would outweigh all other loads. The lifting is the ambient value
  on such faces, and leaves a load like that of Dirichlet faces.
"""

from typing import NamedTuple

import numpy as np

from hhobench.discretisation.assembly import Data, FaceSpace, Operator
from hhobench.discretisation.data import cell_moments, constant_function, project_on_faces
from hhobench.discretisation.floating import unknown_cells
from hhobench.equations.diffusion.absorption import parts_without
from hhobench.equations.diffusion.local import Coefficients
from hhobench.equations.diffusion.moments import in_cell_coordinates, tensor_moments
from hhobench.equations.diffusion.problem import DiffusionProblem
from hhobench.equations.diffusion.tables import cell_degree
from hhobench.geometry.level import Level
from hhobench.linalg.cliques import Cliques
from hhobench.linalg.patch_inverses import patch_operator
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import anywhere


class Terms(NamedTuple):
    """An empty array stands for zeros."""

    reaction_moments: Floats = np.zeros((0, 0))  # as in `Coefficients`
    diffusion_moments: Floats = np.zeros((0, 0, 0))
    robin_moments: Floats = np.zeros(0)  # (unknowns,): (α, ψ), with α the Robin coefficient
    base: Floats = np.zeros(0)  # (cells,)
    robin_lifting: Floats = np.zeros(0)  # (unknowns,)

    def complete(self, coefficients: Coefficients) -> Coefficients:
        return coefficients._replace(
            reaction_moments=self.reaction_moments, diffusion_moments=self.diffusion_moments
        )

    def same_matrix(self, other: "Terms") -> bool:
        return all(map(np.array_equal, self[:3], other[:3]))

    def absorption(self, level: Level, space: FaceSpace) -> Floats:
        """∫ c in each cell, plus ∫ α on its faces."""
        amounts = self.reaction_moments[:, 0] if len(self.reaction_moments) else np.zeros(level.n_cells)
        if not len(self.robin_moments):
            return amounts
        constant = constant_function(level, space.scheme, space.face_offsets)
        return amounts + np.bincount(
            unknown_cells(level, space.face_offsets), self.robin_moments * constant, level.n_cells
        )

    def undetermined(self, level: Level, space: FaceSpace, parts: Indices) -> Indices:
        """Those of the floating ``parts`` that absorb nothing, where u is known only up to a constant."""
        return parts_without(parts, self.absorption(level, space) > 0) if anywhere(parts) else parts


def robin_faces(level: Level, problem: DiffusionProblem) -> Indices:
    return np.flatnonzero(problem.boundary.robin[level.mesh_faces])


def integrate_terms(
    level: Level, coefficients: Coefficients, space: FaceSpace, problem: DiffusionProblem
) -> Terms:
    """The cells' rule is that of the source, so that c u and f cancel to round-off however large c is."""
    scheme, offsets, terms = space.scheme, space.face_offsets, Terms()
    rule = 2 * scheme.degree + 3
    if (reaction := problem.materials.reaction) is not None:
        degree = 2 * cell_degree(scheme, coefficients.equal_order)
        terms = terms._replace(reaction_moments=cell_moments(level, reaction, degree, rule))
    if (diffusion := problem.materials.diffusion_function()) is not None:
        moments = tensor_moments(level, diffusion, 2 * scheme.degree, rule)
        terms = terms._replace(diffusion_moments=in_cell_coordinates(level, moments))
    if anywhere(len(faces := robin_faces(level, problem))):
        moments = np.zeros(offsets[level.n_free])
        project_on_faces(level, scheme, offsets, faces, problem.boundary.robin_coefficient, moments)
        terms = terms._replace(robin_moments=moments) if anywhere(moments) else terms
    return terms


def robin_lifting(
    level: Level, coefficients: Coefficients, robin: Floats, operator: Operator, data: Data
) -> Floats:
    """A block Jacobi step on the faces whose mean ``robin`` coefficient exceeds the conductance of their cell."""
    faces = np.flatnonzero(robin)
    cells = level.face_cells[faces, 0]
    conductances = (
        np.einsum("caa->c", coefficients.diffusion[cells]) * level.areas[faces] / level.volumes[cells]
    )
    faces = faces[robin[faces] > conductances]
    if not len(faces):
        return np.zeros(0)
    inverses = patch_operator(operator.matrix, Cliques(np.arange(len(faces) + 1), faces.astype(np.int32)))
    return inverses @ data.faces[: operator.matrix.shape[0]]

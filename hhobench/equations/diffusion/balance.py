"""The balance of each part of the mesh that has no Dirichlet face: it must absorb all that enters it.

With no absorption, that is a condition on the data. Otherwise it fixes the constant in u.
"""

from functools import cache

import numpy as np

from hhobench.discretisation.assembly import Data, FaceSpace
from hhobench.discretisation.balance import part_name, unbalanced_part
from hhobench.discretisation.data import cell_moments, constant_function, project_on_faces
from hhobench.discretisation.face_basis import face_offsets
from hhobench.discretisation.floating import unknown_cells
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.problem import DiffusionProblem
from hhobench.equations.diffusion.projection import project_data
from hhobench.equations.diffusion.terms import Terms, robin_faces
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import anywhere, greatest, sums_by

# An absorption below this share of its part's conductance magnifies the error of the data's quadrature.
_WEAK = 1e-2


def _by_part(
    level: Level, space: FaceSpace, parts: Indices, in_cells: Floats, on_faces: Floats
) -> tuple[Floats, Floats]:
    """For each part, the sum of these integrals by cell and by unknown, and that of their sizes."""
    owners = np.concatenate([parts, parts[unknown_cells(level, space.face_offsets)]])
    terms = np.concatenate([in_cells, on_faces])
    return sums_by(owners, terms), sums_by(owners, np.abs(terms))


def _inflows(level: Level, space: FaceSpace, data: Data, parts: Indices) -> tuple[Floats, Floats]:
    """For each part, the integral of the source and the fluxes, and that of their sizes."""
    constant = constant_function(level, space.scheme, space.face_offsets)
    return _by_part(level, space, parts, data.cells[:, 0], constant * data.faces[: len(constant)])


def _better_inflows(level: Level, space: FaceSpace, problem: DiffusionProblem, parts: Indices) -> Floats:
    """The first of `_inflows`, by a finer quadrature."""
    scheme = Scheme(space.scheme.degree + 2, face_space="gradient")
    finer = FaceSpace(scheme, face_offsets(level, scheme))
    return _inflows(level, finer, project_data(level, scheme, finer.face_offsets, problem).data, parts)[0]


def check_compatible(
    level: Level, space: FaceSpace, problem: DiffusionProblem, data: Data, parts: Indices, error: float
) -> None:
    """On ``parts`` that absorb nothing, the source and the inflow must sum to zero, up to the quadrature's error.

    ``error`` is the relative one where the quadrature was refined.
    """
    balance, size = _inflows(level, space, data, parts)
    better = cache(lambda: _better_inflows(level, space, problem, parts)[:, None])
    if (
        part := unbalanced_part((balance[:, None], size, greatest(error)), better, problem.rounding)
    ) is not None:
        raise InputError(
            f"{part_name(level, parts, part, 'The problem')} has no Dirichlet boundary, and its data are "
            f"incompatible: the integrals of {problem.load_names} must sum to zero, not {better()[part, 0]:.3g}."
        )


def _constants(level: Level, space: FaceSpace, terms: Terms, parts: Indices, amounts: Floats) -> Floats:
    """For each cell, the constant of which its floating part absorbs that part's amount."""
    absorption = sums_by(parts, terms.absorption(level, space))
    with np.errstate(over="ignore"):
        constants = np.divide(amounts, absorption, out=np.zeros(len(amounts)), where=absorption > 0)
    return np.where(parts > 0, constants[parts], 0.0)


def _absorbed_of_solution(
    level: Level, space: FaceSpace, problem: DiffusionProblem, parts: Indices
) -> Floats:
    """∫ c u + ∫ α u on each part, for the exact solution."""
    scheme, offsets, reaction = space.scheme, space.face_offsets, problem.materials.reaction
    in_cells: Floats = np.zeros(level.n_cells)
    on_faces = np.zeros(offsets[level.n_free])
    if reaction is not None:
        in_cells = cell_moments(
            level,
            lambda x, cells: reaction(x, cells) * problem.solution.value(x, cells),
            0,
            2 * scheme.degree + 3,
        )[:, 0]

    def product(points: Floats, normals: Floats, faces: Indices) -> Floats:
        return problem.boundary.robin_coefficient(points, normals, faces) * problem.dirichlet(points, faces)

    project_on_faces(level, scheme, offsets, robin_faces(level, problem), product, on_faces)
    return _by_part(level, space, parts, in_cells, on_faces * constant_function(level, scheme, offsets))[0]


def _without_base(
    level: Level, space: FaceSpace, terms: Terms, data: Data, parts: Indices
) -> tuple[Floats, Data]:
    base, data = np.zeros(level.n_cells), Data(data.cells.copy(), data.faces.copy())
    # If u is nearly constant, one pass leaves data that are mostly round-off. The second balances those too.
    for _ in range(2):
        constants = _constants(level, space, terms, parts, _inflows(level, space, data, parts)[0])
        base += constants
        with np.errstate(all="ignore"):
            if len(terms.reaction_moments):
                data.cells[:] -= constants[:, None] * terms.reaction_moments[:, : data.cells.shape[1]]
            if len(terms.robin_moments):
                data.faces[: len(terms.robin_moments)] -= (
                    constants[unknown_cells(level, space.face_offsets)] * terms.robin_moments
                )
    return base, data


def take_out_base(
    level: Level,
    diffusion: Floats,
    space: FaceSpace,
    problem: DiffusionProblem,
    terms: Terms,
    data: Data,
    parts: Indices,
) -> tuple[Terms, Data, tuple[str, ...]]:
    """The terms with their base, the data of u less the base, and a note if the base is in doubt."""
    if not anywhere(parts) or not (len(terms.reaction_moments) or len(terms.robin_moments)):
        return terms, data, ()
    base, rest = _without_base(level, space, terms, data, parts)
    absorption, volumes = (sums_by(parts, each) for each in (terms.absorption(level, space), level.volumes))
    integrals = sums_by(parts, np.einsum("caa->c", diffusion) * level.volumes)
    conductances = integrals / np.maximum(volumes, 1e-300) ** (2 / level.dimension)
    weak = (absorption > 0) & (absorption < _WEAK * conductances) & (np.arange(len(volumes)) > 0)
    if weak.any() and problem.exact is not None:
        # This equals the inflow, but is no small difference of large integrals.
        amounts = _absorbed_of_solution(level, space, problem, parts)
        base = np.where(weak[parts], _constants(level, space, terms, parts, amounts), base)
        return terms._replace(base=base), rest, ()

    notes: tuple[str, ...] = ()
    balance, size = _inflows(level, space, data, parts)
    if (weak & (np.abs(balance) < 1e-2 * size)).any():
        doubt = np.abs(_better_inflows(level, space, problem, parts) - balance) + 1e-16 * size
        scale = np.abs(balance) + size * absorption / np.maximum(conductances, 1e-300)
        for part in np.flatnonzero(weak & (doubt > 1e-3 * scale))[:1]:
            notes = (
                f"{part_name(level, parts, part, 'The problem')} has no Dirichlet boundary and absorbs very little, "
                "and its data nearly cancel. So u is uncertain by a constant of about "
                f"{doubt[part] / absorption[part]:.0e}.",
            )
    return terms._replace(base=base), rest, notes


def with_base(
    level: Level, space: FaceSpace, terms: Terms, parts: Indices, in_cells: Floats, on_faces: Floats
) -> Floats:
    """The constant to add in each cell to the rest of u, given by its cell unknowns and its free faces.

    The base absorbs all that enters, so the rest must absorb nothing. A nearly singular system hardly sees to that.
    """
    moments = terms.reaction_moments[:, : in_cells.shape[1]]
    by_cell = np.einsum("ci,ci->c", moments, in_cells) if len(moments) else np.zeros(level.n_cells)
    by_unknown = terms.robin_moments * on_faces if len(terms.robin_moments) else np.zeros(len(on_faces))
    absorbed = _by_part(level, space, parts, by_cell, by_unknown)[0]
    return terms.base - _constants(level, space, terms, parts, absorbed)

"""The right-hand side: a problem's data projected on the bases, and the checks of what comes of them."""

from dataclasses import dataclass

import numpy as np

from hhobench.discretisation.assembly import Data, Load, Operator
from hhobench.discretisation.data import cell_moments, constant_function, project_on_faces
from hhobench.discretisation.face_basis import face_offsets
from hhobench.discretisation.face_mass import add_face_mass
from hhobench.discretisation.floating import floating_parts
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.absorption import constants_on
from hhobench.equations.diffusion.assembly import assemble
from hhobench.equations.diffusion.local import Coefficients
from hhobench.equations.diffusion.problem import Problem
from hhobench.equations.diffusion.tables import cell_degree
from hhobench.equations.diffusion.terms import Terms, integrate_terms, robin_faces, robin_guess, without_base
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class DiffusionLoad(Load):
    """A load with the fields of `Terms`."""

    reaction_moments: Floats
    diffusion_moments: Floats
    walls: Floats
    base: Floats
    guess: Floats


def terms_of(load: Load | None) -> Terms:
    return (
        Terms(*(getattr(load, name) for name in Terms._fields))
        if isinstance(load, DiffusionLoad)
        else Terms()
    )


def project_data(
    level: Level, scheme: Scheme, offsets: Indices, problem: Problem, equal_order: bool = False
) -> Data:
    faces = np.zeros(offsets[-1])
    loaded = np.flatnonzero(problem.flux_faces[level.mesh_faces[: level.n_free]])
    project_on_faces(level, scheme, offsets, loaded, problem.flux, faces)
    dirichlet = np.arange(level.n_free, level.n_faces)
    project_on_faces(
        level, scheme, offsets, dirichlet, lambda x, _n, owners: problem.dirichlet(x, owners), faces
    )
    moments = cell_moments(level, problem.source, cell_degree(scheme, equal_order), 2 * scheme.degree + 3)
    return Data(moments, faces)


def _balances(
    level: Level, scheme: Scheme, offsets: Indices, data: Data, parts: Indices
) -> tuple[Floats, Floats]:
    """For each part, the integral of the source and the fluxes, and that of their sizes."""
    constant = constant_function(level, scheme, offsets)
    fluxes = np.add.reduceat(constant * data.faces[: len(constant)], offsets[: level.n_free])
    owners = np.concatenate([parts, parts[level.face_cells[: level.n_free, 0]]])
    terms = np.concatenate([data.cells[:, 0], fluxes])
    return np.bincount(owners, terms).astype(float), np.bincount(owners, np.abs(terms)).astype(float)


def _check_compatible(level: Level, operator: Operator, problem: Problem, data: Data, parts: Indices) -> None:
    """With no Dirichlet face, the source and the inflow must sum to zero, up to the error of the quadrature."""
    balance, size = _balances(level, operator.scheme, operator.face_offsets, data, parts)
    if (np.abs(balance) <= 1e-9 * size)[1:].all():
        return
    finer = Scheme(operator.scheme.degree + 2, face_space="gradient")
    offsets = face_offsets(level, finer)
    better = _balances(level, finer, offsets, project_data(level, finer, offsets, problem), parts)[0]
    wrong = np.flatnonzero((np.abs(better) > 1e-9 * size + 4 * np.abs(better - balance))[1:]) + 1
    if len(wrong):
        cell = level.mesh_cells[parts == wrong[0]].min()
        where = "The problem" if (parts == wrong[0]).all() else f"The part of the mesh with cell {cell}"
        raise InputError(
            f"{where} has no Dirichlet boundary, and its data are incompatible: the integrals of source and "
            f"neumann must sum to zero, not {better[wrong[0]]:.3g}."
        )


def assemble_load(
    level: Level, coefficients: Coefficients, robin: Floats, operator: Operator, problem: Problem
) -> Load:
    """The load. The same pass fills the operator's matrix, unless it has a load already.

    ``robin`` is the mean coefficient of each face, or empty.
    """
    first = operator.load is None
    data = project_data(level, operator.scheme, operator.face_offsets, problem, coefficients.equal_order)
    terms, parts = integrate_terms(level, coefficients, operator, problem), floating_parts(level)
    if not first and not terms.same_matrix(terms_of(operator.load)):
        raise InputError("These data change a coefficient, and with it the matrix: call setup again.")
    terms, data = without_base(level, operator, terms, data, parts)
    rhs = assemble(level, terms.complete(coefficients), operator, data, operator.matrix if first else None)
    if len(terms.walls):
        walls = robin_faces(level, problem)
        if first:
            add_face_mass(level, operator, walls, problem.conditions.coefficient)
        guess = robin_guess(level, coefficients, robin, operator, data)
        if len(guess):
            terms, rhs = terms._replace(guess=guess), rhs - operator.matrix @ guess

    notes, undetermined = problem.notes, terms.undetermined(level, operator, parts)
    if undetermined.any():
        if not problem.has_solution:
            _check_compatible(level, operator, problem, data, undetermined)
        notes += ("Where no Dirichlet boundary fixes the solution, it is the one with zero mean.",)
    if not np.isfinite(rhs).all():
        raise InputError("The right-hand side overflows: scale the data, the coefficient or the mesh.")
    rhs = constants_on(level, operator, undetermined).removed_from(rhs)
    return DiffusionLoad(rhs, data, notes, *terms) if any(map(len, terms)) else Load(rhs, data, notes)

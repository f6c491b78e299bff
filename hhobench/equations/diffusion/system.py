"""The linear system of a problem: the finest operator, and the load that its data make."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hhobench.discretisation.assembly import Data, Operator, assemble_rhs, assemble_system
from hhobench.discretisation.data import constant_function, project_data
from hhobench.discretisation.face_basis import face_offsets
from hhobench.discretisation.floating import floating_parts, null_space
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.problem import Problem, make_problem
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Load:
    rhs: Floats
    data: Data  # what recovering the cell unknowns needs
    notes: tuple[str, ...]


def problem_on(mesh: Mesh, level: Level, given: dict[str, Any]) -> Problem:
    """``given`` holds the user's solution, source, dirichlet and neumann, or some of them."""
    d = level.dimension
    diffusion = np.empty((mesh.n_cells, d, d))
    diffusion[level.mesh_cells] = level.diffusion[:, :d, :d]
    names = ("solution", "source", "dirichlet", "neumann")
    return make_problem(mesh, diffusion, **{name: given.get(name) for name in names})


def _balances(
    level: Level, scheme: Scheme, offsets: Indices, data: Data, parts: Indices
) -> tuple[Floats, Floats]:
    """For each part, the integral of the source and the fluxes, and that of their sizes."""
    constant = constant_function(level, scheme, offsets)
    fluxes = np.add.reduceat(constant * data.faces[: len(constant)], offsets[: level.n_free])
    owners = np.concatenate([parts, parts[level.face_cells[: level.n_free, 0]]])
    terms = np.concatenate([data.cells[:, 0], fluxes])
    return np.bincount(owners, terms).astype(float), np.bincount(owners, np.abs(terms)).astype(float)


def _check_compatible(level: Level, operator: Operator, problem: Problem, data: Data) -> None:
    """With no Dirichlet face, what the source puts in must flow out, up to the error of the quadrature."""
    parts = floating_parts(level)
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


def _finish_load(level: Level, operator: Operator, problem: Problem, data: Data, rhs: Floats) -> Load:
    notes, constants = problem.notes, null_space(level, operator)
    if len(constants.parts):
        if not problem.has_solution:
            _check_compatible(level, operator, problem, data)
        notes += ("Where no Dirichlet boundary fixes the solution, it is the one with zero mean.",)
    if not np.isfinite(rhs).all():
        raise InputError("The right-hand side overflows: scale the data, the coefficient or the mesh.")
    return Load(constants.removed_from(rhs), data, notes)


def build_operator(level: Level, **scheme: Any) -> Operator:
    return assemble_system(level, Scheme(**scheme), face_offsets(level, Scheme(**scheme)), None)[0]


def build_load(mesh: Mesh, level: Level, operator: Operator, **given: Any) -> Load:
    problem = problem_on(mesh, level, given)
    data = project_data(level, operator.scheme, operator.face_offsets, problem)
    return _finish_load(
        level, operator, problem, data, assemble_rhs(level, operator.scheme, operator.face_offsets, data)
    )


def build_system(mesh: Mesh, level: Level, scheme: Scheme, given: dict[str, Any]) -> tuple[Operator, Load]:
    """`build_operator` and `build_load` in one pass over the cells."""
    problem, offsets = problem_on(mesh, level, given), face_offsets(level, scheme)
    data = project_data(level, scheme, offsets, problem)
    operator, rhs = assemble_system(level, scheme, offsets, data)
    return operator, _finish_load(level, operator, problem, data, rhs)

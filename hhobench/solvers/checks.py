"""The checks of a case that need no work."""

import os
from dataclasses import replace

from hhobench.errors import InputError, NotApplicable, about_parameter
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.spec import mesh_files, parse_family
from hhobench.parameters import PROBLEM_PARAMETERS, Case, check_combination, values_of
from hhobench.problem.expressions.names import Names, names_on, read_constants
from hhobench.problem.field_files import field_names
from hhobench.solvers.peers import PEERS, check_solver_name
from hhobench.solvers.problem_steps import bound
from hhobench.solvers.time_cases import OF_TIME, check_time, with_time


def names_before_reading(case: Case) -> Names:
    """The names of a case, as far as they are known without opening a file."""
    return Names(read_constants(case.constants), complete=False)


def check_on_mesh(case: Case, dimension: int | None, names: Names | None = None) -> None:
    check_combination(case, dimension)
    equation = case.kind.load()
    own = equation.matrix_parameters + equation.load_parameters
    check_time(case, dimension, names := with_time(case, names or names_before_reading(case)))
    for name in PROBLEM_PARAMETERS:
        if name not in own + OF_TIME and getattr(case, name) is not None:
            raise NotApplicable(f"{name} is not a parameter of equation {case.equation!r}.", name)
    equation.check(bound(values_of(case, own), names), dimension)
    if case.diagnostics and case.solver != "multigrid":
        raise NotApplicable(
            f"diagnostics measure the multigrid, not the solver {case.solver!r}.", "diagnostics"
        )


def check_peer(case: Case, symmetric: bool) -> None:
    if not symmetric and case.solver in PEERS and PEERS[case.solver]().needs_symmetry:
        raise NotApplicable(
            f"solver {case.solver!r} needs a symmetric matrix, and this one is not. Use 'direct' or 'pardiso'.",
            "solver",
        )


def _declared_names(case: Case, is_family: bool) -> Names:
    constants = read_constants(case.constants)
    given = () if case.fields is None else field_names(case.fields)
    for name in given:
        if name.lower() in constants:
            raise InputError(f"{name!r} is in both constants and fields.", "constants")
    in_mesh = names_on(case.mesh, None, constants).arrays if isinstance(case.mesh, Mesh) else {}
    arrays = dict.fromkeys([*in_mesh, *(name.lower() for name in given)])
    return Names(constants, arrays, complete=is_family or isinstance(case.mesh, Mesh))


def check_case(case: Case) -> Case:
    """The case with its mesh and solver under their standard names."""
    if not isinstance(case.mesh, str | os.PathLike | Mesh):
        raise InputError(
            f"mesh must be a family such as 'cartesian2d:64', a file or a Mesh, not {case.mesh!r}."
        )
    with about_parameter("solver"):
        case = replace(case, solver=check_solver_name(case.solver))
    family = parse_family(case.mesh) if isinstance(case.mesh, str) else None
    if family:
        case = replace(case, mesh=family.text)
    elif not isinstance(case.mesh, Mesh):
        mesh_files(case.mesh)
    known = family or (case.mesh if isinstance(case.mesh, Mesh) else None)
    check_on_mesh(case, known.dimension if known else None, _declared_names(case, bool(family)))
    return case

"""The checks of a case that need no work."""

import os
from dataclasses import replace

from hhobench.equations.table import EQUATIONS
from hhobench.errors import InputError, NotApplicable, about_parameter
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.spec import mesh_files, parse_family
from hhobench.parameters import Case, check_combination, values_of
from hhobench.solvers.peers import check_solver_name


def check_on_mesh(case: Case, dimension: int | None) -> None:
    check_combination(case, dimension)
    equation = EQUATIONS[case.equation]
    equation.check(values_of(case, equation.matrix_parameters + equation.load_parameters), dimension)
    if case.diagnostics and case.solver != "multigrid":
        raise NotApplicable(
            f"diagnostics measure the multigrid, not the solver {case.solver!r}.", "diagnostics"
        )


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
    check_on_mesh(case, known.dimension if known else None)
    return case

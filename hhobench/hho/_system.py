"""A space, and the linear system of a form on it."""

import warnings
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from hhobench.discretisation.condensation import Form
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.forms.own import OwnEquation
from hhobench.equations.forms.solution import FormSolution
from hhobench.equations.interface import finest_level_of
from hhobench.errors import InputError
from hhobench.mesh.load import load_mesh
from hhobench.mesh.messages import PERIODIC
from hhobench.multigrid.api import Multigrid, build
from hhobench.multigrid.interface import Grid
from hhobench.parameters import Case, check_combination, make_case
from hhobench.problem import declaration
from hhobench.problem.expressions.names import names_on, read_constants
from hhobench.problem.field_files import load_fields
from hhobench.runtime.arrays import Floats
from hhobench.solvers.problem_steps import bound
from hhobench.solvers.solver_error import ACCURACY
from hhobench.solvers.system_solver import SystemSolver

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Space:
    """Polynomials of this ``degree`` on the faces of a mesh, and of ``cell_degree``, "k+1" or "k", in its cells.

    ``mesh`` is a family such as ``"voronoi:32"``, a file or a `Mesh`. ``components`` is a number of scalars, or
    ``"vector"`` for a displacement or a velocity, whose faces also carry the rigid motions.
    """

    mesh: Any
    degree: int = 1
    _: KW_ONLY
    components: int | str = 1
    cell_degree: str = "k+1"

    def __post_init__(self) -> None:
        case = make_case({"mesh": self.mesh, "degree": self.degree, "cell_degree": self.cell_degree})
        components, mesh = declaration.check_components(self.components), load_mesh(self.mesh)
        check_combination(case, mesh.dimension)
        vars(self).update(mesh=mesh, degree=case.degree, components=components, cell_degree=case.cell_degree)


class System:
    """The equations on the faces that have no Dirichlet condition, with the cell unknowns eliminated."""

    def __init__(self, space: Space, grid: Grid, values: dict[str, Any]) -> None:
        self._mesh, self._grid, self._values = space.mesh, grid, values

    @cached_property
    def matrix(self) -> "csr_array":
        return self._grid.operator.matrix.to_scipy()

    @property
    def rhs(self) -> Floats:
        assert self._grid.operator.load is not None
        return self._grid.operator.load.rhs.copy()

    def solve(self, cycle: Multigrid | None = None) -> FormSolution:
        """The solution as a function, checked as those of `hhobench.solve` are. Its ``result`` has the details.

        ``cycle`` is from `multigrid.build`, which also makes the default one.
        """
        case = Case(self._mesh, levels=None if cycle is None else "auto")
        cycle, load = build(self) if cycle is None else cycle, self._grid.operator.load
        if not isinstance(cycle, Multigrid) or cycle._finest.operator is not self._grid.operator:
            raise InputError("The cycle must be one that multigrid.build made for this system.")
        assert load is not None
        seconds = {"solve": 0.0, "recover": 0.0}
        result = SystemSolver(case, self._mesh, self._grid, cycle).solve(load, self._values, seconds)
        if result.status != "converged":
            raise ArithmeticError(f"The multigrid did not solve the system. {result.reason}")
        if result.solver_error is None or result.solver_error > ACCURACY:
            warnings.warn(result.reason, RuntimeWarning, stacklevel=2)
        repairs = (
            note for note in self._mesh.repairs if note != PERIODIC or self._values["periodic"] is None
        )
        notes = tuple(repairs) + load.notes + result.notes
        levels, h = cycle._levels, float(self._grid.level.diameters.max())
        sizes: Any = {
            "cells": tuple(levels.cells),
            "dofs": tuple(each.shape[0] for each in levels.matrices),
            "h": h,
        }
        result.solution.result = replace(
            result, seconds=seconds, settings=cycle.settings, notes=notes, **sizes
        )
        return result.solution


def assemble(
    space: Space,
    form: Form,
    *,
    source: Any = 0,
    point_sources: Any = None,
    dirichlet: Any = None,
    neumann: Any = None,
    periodic: Any = None,
    constants: Any = None,
    fields: Any = None,
) -> System:
    """The system of ``form(cells)``, which returns the matrices of a batch of cells. The data are as in `solve`."""
    if not isinstance(space, Space) or not callable(form):
        raise InputError("assemble takes a Space, and a function from cells to their matrices.")
    if (declared := declaration.components_of(form, space.components)) != space.components:
        raise InputError(f"The form is for components={declared!r}, and the space has {space.components!r}.")
    mesh, data = (
        space.mesh,
        {
            "source": 0 if source is None else source,
            "dirichlet": dirichlet,
            "neumann": neumann,
            "periodic": periodic,
        },
    )
    names = names_on(mesh, None if fields is None else load_fields(fields), read_constants(constants))
    values = bound(data | {"point_sources": point_sources}, names) | {"solution": None, "quantities": None}
    values |= {
        "equation": declaration.form(components=declared)(partial(form)),
        "cell_degree": space.cell_degree,
    }
    OwnEquation.check(values, mesh.dimension)
    level = finest_level_of(OwnEquation, mesh, values)
    # Cells share a point source by the form's strength in them, so then that is measured first.
    make = OwnEquation.unmeasured if point_sources is None else OwnEquation.on_level
    equation = make(mesh, level, values | {"degree": space.degree})
    kind = ("vector", "diameter", "displacement") if equation.is_vector else ("full", "diameter")
    operator, measures = equation.assembled(
        level, equation.face_space(level, Scheme(space.degree, "hho", *kind)), values
    )
    return System(space, Grid(level, equation.measured(measures), operator), values)

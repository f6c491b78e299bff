"""A case whose operators are built. It solves any number of loads, and reports on each."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from hhobench.discretisation.assembly import Load, Operator
from hhobench.equations.interface import Equation, hold_same_numbers
from hhobench.equations.quantities import notes_on_poles
from hhobench.errors import InputError, suggest
from hhobench.geometry.level import Level
from hhobench.linalg.amg.levels import AlgebraicLevels
from hhobench.linalg.exact_solvers import CoarsestFailure
from hhobench.linalg.mixed import face_unknowns
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import PERIODIC
from hhobench.multigrid.api import OF_SYSTEM, HasLevels, Multigrid, build
from hhobench.multigrid.cycles import build_levels, single_level
from hhobench.multigrid.factorising import FactorPlan, plan_factorisation
from hhobench.multigrid.hierarchy import Hierarchy, allows_aggressive
from hhobench.multigrid.interface import Grid
from hhobench.multigrid.settings import Settings, agglomeration_of, notes_on_settings
from hhobench.multigrid.survey import Survey
from hhobench.multigrid.theory import measure_theory
from hhobench.multigrid.transfer import Transfer
from hhobench.parameters import Case, values_of
from hhobench.problem.expressions.names import Names, names_on, read_constants
from hhobench.problem.field_files import load_fields
from hhobench.problem.periodic import find_pairs
from hhobench.problem.point_sources import read_point_sources
from hhobench.problem.shapes import Shapes
from hhobench.runtime.arrays import Floats
from hhobench.runtime.clock import timed
from hhobench.runtime.ranks import greatest, is_spread
from hhobench.runtime.threads import thread_count, using_threads
from hhobench.solvers.checks import check_on_mesh
from hhobench.solvers.measured import WITH_ERRORS
from hhobench.solvers.newton import NewtonSolver
from hhobench.solvers.problem_steps import bound, notes_on_names, words_of
from hhobench.solvers.result import PHASES, Result
from hhobench.solvers.system_solver import SystemSolver


def _updated(old: Mapping[str, Any] | None, new: Mapping[str, Any] | None) -> dict[str, Any]:
    """A table of names with new entries, which replace old ones in any letter case. None removes them all."""
    if new is None:
        return {}
    replaced = {name.lower() for name in new}
    return {name: value for name, value in (old or {}).items() if name.lower() not in replaced} | dict(new)


class Solver(HasLevels):
    """A problem with its hierarchy, operators and smoothers built. Level 1 is the finest. Made by `setup`.

    ``seconds`` has the times of mesh, assemble, and the parts of the set-up.
    """

    # At a singularity they take longer than the solve, and a round of refinement needs none.
    _with_errors = True

    def __init__(
        self,
        case: Case,
        settings: Settings,
        seconds: dict[str, float],
        threads: int | None,
        *,
        mesh: Mesh,
        finest: Level,
        equation: Equation,
        survey: Survey,
        hierarchy: Hierarchy | None,
        factor_plan: FactorPlan | None,
        operator: Operator,
        operators: list[Operator],
        transfers: list[Transfer],
        auxiliary: list[AlgebraicLevels],
        fields: dict[str, Floats] | None = None,
    ) -> None:
        self._case, self._mesh, self._threads = replace(case, fields=fields), mesh, threads
        repairs = tuple(note for note in mesh.repairs if note != PERIODIC or case.periodic is None)
        self._notes = (
            repairs + (hierarchy.notes if hierarchy else ()) + notes_on_settings(case, settings, survey)
        )
        if factor_plan:
            self._notes += (
                'The system was factorised, as that is expected to be quicker than solver "multigrid".',
            )
        elif (
            is_spread()
            and case.leaves_method_open
            and plan_factorisation(finest, equation, survey, case.degree, case.time_steps or 1).memory
        ):
            self._notes += (
                "Several ranks take the multigrid. One rank might factorise this system, and be quicker.",
            )
        self._was_planned = factor_plan is not None
        self._finest, self.seconds = (
            Grid(finest, equation, operator, survey.conductances),
            seconds | {"smoothers": 0.0},
        )
        self._levels, self._multigrid, self._failure = single_level(self._finest), None, ""
        if case.solver == "multigrid":
            try:
                with timed(self.seconds, "smoothers"):
                    self._levels = build_levels(
                        self._finest,
                        settings,
                        hierarchy,
                        operators,
                        transfers,
                        auxiliary,
                        (factor_plan or FactorPlan()).dissection,
                    )
                self._multigrid = Multigrid(self._finest, self._levels, settings, threads)
            except CoarsestFailure as failure:
                self._failure = str(failure)
        self._settings = replace(settings, levels=self.levels)
        given = self._case, mesh, self._finest, self._multigrid
        is_linear = not hasattr(equation, "linearised")
        self._system = SystemSolver(*given) if is_linear else NewtonSolver(*given, hierarchy, transfers)

    @property
    def _grid(self) -> Grid:
        """For `multigrid.build`."""
        return self._finest

    @property
    def _load(self) -> Load:
        assert self._finest.operator.load is not None
        return self._finest.operator.load

    @cached_property
    def _coarse(self) -> Multigrid:
        """A default solver that factorises has no coarse levels, so they are built when a user asks for one."""
        return build(self, threads=self._threads)

    def matrix(self, level: int = 1) -> csr_array:
        return super().matrix(level) if level == 1 or not self._was_planned else self._coarse.matrix(level)

    def prolongation(self, level: int = 2) -> csr_array:
        return self._coarse.prolongation(level) if self._was_planned else super().prolongation(level)

    def rhs(self) -> Floats:
        """The right-hand side of the finest system."""
        return self._load.rhs.copy()

    def preconditioner(self) -> LinearOperator:
        """One cycle from a zero start, which approximates the inverse of `matrix`. It is never one-sided."""
        if (cycle := self._multigrid) is None:
            raise InputError(
                self._failure or f"Only the solver 'multigrid' has a cycle, not {self._case.solver!r}."
            )
        transposed = cycle.matvec if self._finest.equation.symmetric else None
        return LinearOperator(cycle.shape, matvec=cycle.matvec, rmatvec=transposed, dtype=cycle.dtype)

    def solve(self, **data: Any) -> Result:
        """Solve the problem, or one with other data, such as ``source``, ``dirichlet``, ``constants`` or ``fields``.

        Data that are not named stay as they were, and None removes one. The matrix must stay the same.
        """
        mesh, (level, equation, _, _) = self._mesh, self._finest
        names = (*self._data_names, "constants", "fields")
        for name in data.keys() - names:
            raise InputError(
                f"A set-up can be solved again with new data, but not {name!r}. {suggest(name, names)}"
            )
        case, seconds = self._with_data(data), dict.fromkeys(PHASES, 0.0)
        values = self._values(case, equation.matrix_parameters + equation.load_parameters)
        values[WITH_ERRORS] = self._with_errors
        with using_threads(self._threads):
            if data:
                load = self._new_load(case, data, seconds)
            else:
                load = self._load
                for part, spent in self.seconds.items():
                    seconds[part if part in PHASES else "setup"] += spent
            result = (
                Result("failed", self._failure)
                if self._failure
                else self._answer(case, load, values, seconds)
            )
            if self._case.diagnostics and self._multigrid and result.iterations is not None:
                with self._multigrid._lock:
                    result = replace(result, diagnostics=measure_theory(self._levels, self._settings))
            poles = [
                each.position for each in read_point_sources(values, mesh.dimension, case.kind.components)
            ]
            on_poles = notes_on_poles(level, case.quantities, np.array(poles))
            used = self._system.multigrid._levels if self._system.multigrid else self._levels
            return replace(
                result,
                cells=used.totals(used.cells),
                dofs=used.totals([face_unknowns(matrix) for matrix in used.matrices]),
                h=greatest(float(level.diameters.max())),
                seconds=seconds,
                threads=thread_count(),
                settings=self._reported_settings(),
                notes=self._notes
                + notes_on_names(case, mesh, case.fields)
                + load.notes
                + on_poles
                + result.notes,
            )

    @property
    def _data_names(self) -> tuple[str, ...]:
        return self._finest.equation.load_parameters

    def _answer(self, case: Case, load: Load, values: dict[str, Any], seconds: dict[str, float]) -> Result:
        return self._system.solve(load, values, seconds)

    def _with_data(self, data: dict[str, Any]) -> Case:
        changes = dict(data)
        if "constants" in data:
            read_constants(data["constants"])
            changes["constants"] = _updated(self._case.constants, data["constants"])
        if data.get("fields") is not None:
            changes["fields"] = _updated(self._case.fields, load_fields(data["fields"]))
        return replace(self._case, **changes)

    def _names(self, case: Case) -> Names:
        return names_on(self._mesh, case.fields, read_constants(case.constants))

    def _values(self, case: Case, parameters: tuple[str, ...]) -> dict[str, Any]:
        return bound(values_of(case, parameters), self._names(case))

    def _check_same_places(self, case: Case) -> dict[str, Any]:
        """Returns the case's values."""
        mesh, equation = self._mesh, self._finest.equation
        check_on_mesh(case, mesh.dimension, self._names(case))
        parameters = equation.matrix_parameters + equation.load_parameters
        old, new = (self._values(each, parameters) for each in (self._case, case))
        before, after = (find_pairs(Shapes(mesh), each["periodic"]).faces for each in (old, new))
        if not np.array_equal(before, after):
            raise InputError(
                "These data move the periodic faces, which changes the matrix: call setup again."
            )
        if not np.array_equal(equation.natural_faces(mesh, old), equation.natural_faces(mesh, new)):
            raise InputError(
                "These data move the Neumann boundary, which changes the matrix: call setup again."
            )
        return new

    def _new_load(self, case: Case, data: dict[str, Any], seconds: dict[str, float]) -> Load:
        mesh, (level, equation, operator, _), new = self._mesh, self._finest, self._check_same_places(case)
        coefficients = self._values(case, equation.matrix_parameters)
        causes = [name for name in data if name in coefficients]
        if not words_of(coefficients).isdisjoint(self._names(case)):
            causes += [name for name in data if name in ("constants", "fields")]
        # A form also holds the user's names, and its own `load` finds out whether those change its matrix.
        both = (equation, equation.on_level(mesh, level, coefficients)) if causes else ()
        if both and not hold_same_numbers(*(getattr(each, "model", each) for each in both)):
            raise InputError(f"This change of {' and '.join(causes)} changes the matrix: call setup again.")
        with timed(seconds, "assemble"):
            return equation.load(mesh, level, operator, new)

    def _reported_settings(self) -> dict[str, Any]:
        settings = {name: value for name, value in asdict(self._settings).items() if value is not None}
        if self._case.solver != "multigrid":
            return {name: settings[name] for name in OF_SYSTEM if name in settings}
        if multigrid := self._system.multigrid:  # The method may have changed during a solve.
            settings |= {name: multigrid.settings[name] for name in ("cycle", "krylov")}
            settings["levels"] = 1 if multigrid.levels == 1 else settings["levels"]
        agglomeration = (
            "algebraic"
            if self._settings.algebraic
            else agglomeration_of(self._case, self._case.kind.preset())
        )
        name = agglomeration if isinstance(agglomeration, str) else "labels"
        if name == "aggressive" and not allows_aggressive(self._finest.level):
            name = "auto"
        return settings | {"agglomeration": name}

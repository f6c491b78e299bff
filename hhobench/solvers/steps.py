"""One case from mesh to answer, as a graph of steps. Read `plan` first.

`hhobench.solve` evaluates the steps in this process. A sweep makes each a Dask task, and stores its result.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hhobench.discretisation.assembly import Load
from hhobench.equations.forms.equation import FormEquation
from hhobench.errors import InputError
from hhobench.mesh.load import load_mesh
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.outline import Outline, mesh_outline
from hhobench.multigrid.plan import coarse_steps, first_steps
from hhobench.multigrid.settings import Settings, check_settings, choose_settings, finest_scheme
from hhobench.parameters import PARAMETERS, Case, values_of
from hhobench.problem.expressions.names import names_on, read_constants
from hhobench.problem.field_files import load_fields
from hhobench.problem.periodic import periodic_places
from hhobench.runtime.memory import memory_limit
from hhobench.runtime.steps import Evaluation, Step
from hhobench.solvers.accuracy import Checked
from hhobench.solvers.checks import check_case, check_on_mesh, check_peer, names_before_reading
from hhobench.solvers.estimates import Estimate, MemoryLimit, estimate
from hhobench.solvers.problem_steps import (
    Fields,
    bound,
    build_equation,
    build_face_space,
    build_form_equation,
    build_geometry,
    build_operator,
    words_of,
)
from hhobench.solvers.result import Result
from hhobench.solvers.rounds import Round, bulk_marking, mesh_after
from hhobench.solvers.solver import Solver
from hhobench.solvers.time_cases import at_time, has_time, shift_of
from hhobench.solvers.transient.solver import TransientSolver
from hhobench.solvers.transient.steps import build_stage_equation, build_stage_operator

__all__ = ["Estimate", "Plan", "Step", "check_case", "estimate", "finish", "outline_step", "plan"]

# What a round of refinement reads: the problem and its discretisation. It always takes the default solver.
_NAMES = [*PARAMETERS]
_OF_ROUNDS = [
    name
    for name in _NAMES[: _NAMES.index("solver")]
    if name not in ("mesh", "geometry", "refinements", "fields", "quantities")
]
# Each lasts for as long as a sweep's worker keeps the system that it belongs to.
_REFERENCES: WeakKeyDictionary[Load, Checked | None] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Plan:
    """A `Solver` whose arguments are still steps."""

    case: Case
    settings: Settings
    arguments: dict[str, Any]  # each a step, a list of steps, or None
    memory: int  # the estimated peak of the solve, in bytes

    @property
    def inputs(self) -> tuple[Step, ...]:
        lists = (each if isinstance(each, list) else [each] for each in self.arguments.values() if each)
        return tuple(step for steps in lists for step in steps)

    def matrix_sources(self, levels: int) -> list[Step]:
        """The step that holds each level's matrix. One step holds all the algebraic levels."""
        return [self.arguments["operator"], *self.arguments["operators"]] + self.arguments["auxiliary"][
            :1
        ] * (levels - 1)

    def solver(self, values: Sequence[Any], seconds: dict[str, float], threads: int | None = None) -> Solver:
        """The solver, given the values of `inputs` and the time that they took."""
        value_of = dict(zip(self.inputs, values, strict=True))
        arguments: dict[str, Any] = {
            name: [value_of[step] for step in each] if isinstance(each, list) else value_of.get(each)
            for name, each in self.arguments.items()
        }
        kind = Solver if self.case.end_time is None else TransientSolver
        return kind(self.case, self.settings, seconds, threads, **arguments)


def mesh_step(case: Case) -> Step:
    shape = {"geometry": "straight"} if case.geometry == "straight" else {}
    return Step("mesh", load_mesh, (), {"mesh": case.mesh, **shape}, "mesh")


class _ProblemSteps:
    """The steps of a case that do not depend on its settings."""

    def __init__(self, case: Case) -> None:
        self._is_timed, case = has_time(case), at_time(case)
        kind, name, self._names = case.kind.load(), case.variant, names_before_reading(case)
        coefficients, data = values_of(case, kind.matrix_parameters), values_of(case, kind.load_parameters)
        self._values = coefficients | data
        self.fields = (
            None if case.fields is None else Step("fields", load_fields, (), {"fields": case.fields}, "mesh")
        )
        mesh = _refined(case, mesh_step(case), self.fields) if case.refinements else mesh_step(case)
        given = bound(self._values, self._names)
        places = kind.boundary_values(given)
        if case.periodic is not None:
            places["periodic"] = periodic_places(given["periodic"])
        finest = self._reading(places, "geometry", build_geometry, mesh, equation=name)
        equation = self._reading(
            coefficients,
            "equation",
            build_equation,
            mesh,
            finest,
            equation=name,
            all_names=case.has_form and issubclass(kind, FormEquation),
        )
        if case.has_form and not issubclass(kind, FormEquation):
            equation = self._reading({}, "equation", build_form_equation, mesh, equation, all_names=True)
        self.steady = None if case.end_time is None else equation
        if self.steady:
            self._shift, storage = shift_of(case), values_of(case, ("capacity", "coefficients"))
            self._values |= storage
            equation = self._reading(
                storage, "equation", build_stage_equation, mesh, finest, equation, shift=self._shift
            )
        self.first = first_steps(case, case.kind.preset(), mesh, finest, equation)

    def _reading(
        self,
        values: dict[str, Any],
        kind: str,
        function: Any,
        *inputs: Step,
        all_names: bool = False,
        **parameters: Any,
    ) -> Step:
        """A step that reads expressions. It depends only on the names in them, so more cases share it.

        The user's own code may use ``all_names``.
        """
        words, names = words_of(values) | set(self._names.constants if all_names else ()), self._names
        if used := {word: names.constants[word] for word in sorted(words) if word in names.constants}:
            parameters["constants"] = used
        arrays = [self.fields] if self.fields and (all_names or any(map(names.may_be_array, words))) else []
        return Step(kind, function, (*inputs, *arrays), parameters | {"values": values}, "mesh")

    def operator(self, space: Step) -> Step:
        inputs = self.first.mesh, self.first.finest, self.steady or self.first.equation, space
        function = build_stage_operator if self.steady else build_operator
        time: dict[str, Any] = {"shift": self._shift, "is_timed": self._is_timed} if self.steady else {}
        return replace(self._reading(self._values, "operator", function, *inputs, **time), phase="assemble")


def _refined(case: Case, mesh: Step, fields: Step | None) -> Step:
    """A chain of rounds. Cases with fewer rounds, or with another solver, share its start."""
    given = {name: value for name, value in values_of(case, _OF_ROUNDS).items() if value is not None}
    if case.marking == 1 and given.get("periodic") is None:  # Nothing is solved, so all problems share these.
        given, fields = {"marking": 1.0}, None
    for _ in range(case.refinements):
        mesh = Step("round", next_round, (mesh, *filter(None, [fields])), given, "mesh")
    return Step("refined_mesh", mesh_after, (mesh,), {}, "mesh")


def next_round(before: Mesh | Round, fields: Fields = None, *, marking: float, **given: Any) -> Round:
    """Solve from the last round's answer, estimate the error, mark cells and refine them."""
    from hhobench.solvers.adaptivity import refine_flagged

    done = before if isinstance(before, Round) else Round.first(before)
    if done.is_final:
        return done
    mesh, solution = done.mesh, None
    case, marked = Case(mesh=mesh, fields=fields, **given), np.ones(mesh.n_cells, bool)
    MemoryLimit.of(memory_limit()).check(case, mesh_outline(mesh))
    if marking < 1:
        planned = plan(case, evaluate := Evaluation())
        solver = planned.solver([evaluate(step) for step in planned.inputs], {})
        if done.last is not None and solver.levels > 1:
            solver._system.guess = done.last.start(solver._finest)
        solver._with_errors = False
        result = solver.solve()
        if (solution := result.solution) is None or not np.isfinite(solution.indicators).all():
            cause = result.reason or "The error estimate overflows."
            raise InputError(
                f"The mesh cannot be refined past {mesh.n_cells:,} cells: {cause}", "refinements"
            )
        marked = bulk_marking(solution.indicators, marking)
    periodic = bound(given, names_on(mesh, fields, read_constants(case.constants))).get("periodic")
    return done.after(refine_flagged(mesh, marked, periodic), solution)


def outline_step(case: Case) -> Step:
    """The step that `plan` evaluates. A sweep computes these first, for all its cases at once."""
    return _ProblemSteps(case).first.outline


def plan(case: Case, evaluate: Callable[[Step], Outline]) -> Plan:
    """All the steps of a case. One of them, the outline, is evaluated on the way, because it decides the rest."""
    problem, preset = _ProblemSteps(case), case.kind.preset()
    first, outline = problem.first, evaluate(problem.first.outline)
    check_on_mesh(case, outline.dimension)
    settings = check_settings(case, preset, choose_settings(case, preset, outline), outline)
    check_peer(case, outline.survey.symmetric)

    scheme = finest_scheme(case, settings)
    space = Step("face_space", build_face_space, (first.finest, first.equation), asdict(scheme), "assemble")
    operator = problem.operator(space)
    coarse = coarse_steps(case, first, outline, settings, scheme, space, operator)

    # The solver builds the smoothers and the cycle from these. Its `solve` iterates and gives the result.
    arguments = {
        "mesh": first.mesh,
        "fields": problem.fields,
        "finest": first.finest,
        "equation": first.equation,
        "survey": first.survey,
        "hierarchy": None if settings.algebraic or outline.factor_bytes else first.hierarchy,
        "factor_plan": first.factor_plan if outline.factor_bytes else None,
        "operator": operator,
        "operators": list(coarse.operators),
        "transfers": list(coarse.transfers),
        "auxiliary": list(coarse.auxiliary),
        **({"steady": problem.steady} if problem.steady else {}),
    }
    return Plan(case, settings, arguments, estimate(case, outline, settings).memory)


def measured(result: Result, with_estimate: bool) -> Result:
    """The result, which computes its ``error_estimate`` only when that is read."""
    with suppress(InputError):  # Uniform refinement needs no estimate, and not every problem has one.
        _ = with_estimate and result.error_estimate
    return result


def finish(
    planned: Plan, values: Sequence[Any], seconds: dict[str, float], with_estimate: bool = False
) -> Result:
    """The result for a sweep, given the values of ``planned.inputs`` and the seconds of their phases."""
    solver = planned.solver(values, seconds)
    solver._system.references = None if with_estimate else _REFERENCES  # Those have no solution.
    return measured(solver.solve(), True) if with_estimate else replace(solver.solve(), solution=None)
